//! Moves the parent's DS away from a KSK whose private key is lost.
//!
//! Resolvers that have cached the old DS need that key's signature over the DNSKEY set (RFC 4035
//! §5.2), and no new one can be made. So the set and its signatures stay as they are until that DS
//! has left the caches. All other key steps wait, and the rest of the zone goes on.

use super::KeyScheduler;
use crate::dnssec::keys::state::{Phase, ZoneKey};
use crate::dnssec::keys::{KeyAction, KeyError, KeyRefusal, KeyRequest, Role};

impl KeyScheduler<'_> {
    /// Whether this run must leave the DNSKEY set as it is. If so, its steps are taken.
    pub(super) fn outwaits_ds_of_lost_ksk(&mut self) -> Result<bool, KeyError> {
        let is_waiting = match self.context.request {
            Some(request) => self.retire_lost_ksk(request)?,
            None => self.has_lost_retiring_ksk(),
        };
        // CDS may name the lost key. Without CDS, the parent changes nothing (RFC 7344 §4.1).
        if is_waiting && self.state.cds.take().is_some() {
            self.steps.push("CDS and CDNSKEY are removed".into());
        }
        Ok(is_waiting)
    }

    fn has_lost_retiring_ksk(&mut self) -> bool {
        let now = self.context.now;
        let retiring = self.select(Role::Ksk, |key| key.is_retiring_ksk() && !key.is_due(now));
        retiring.iter().any(|key| self.is_lost(key)) && self.can_sign_with_active_ksk()
    }

    /// If no KSK can sign, the key folder or the module is missing, and that is an error.
    fn can_sign_with_active_ksk(&mut self) -> bool {
        let active = self.state.active(Role::Ksk);
        active.is_some_and(|key| self.store.can_sign_with(&key.public))
    }

    /// Grants a `keys ds-seen` for another KSK than a lost one. Gives `false` for any other request.
    fn retire_lost_ksk(&mut self, request: &KeyRequest) -> Result<bool, KeyError> {
        let KeyAction::DsSeen(tag) = request.action else {
            return Ok(false);
        };
        let Some(tag) = tag.or(self.state.newest_ksk().map(ZoneKey::tag)) else {
            return Ok(false);
        };
        let replaced = self.select(Role::Ksk, |key| key.tag() != tag && !key.is_coming());
        if request.parent.has_left_caches() || !replaced.iter().any(|key| self.is_lost(key)) {
            return Ok(false);
        }
        self.note_ds_ttl(request);
        let confirmed = self.check_ds_seen(Some(tag), &request.parent)?;
        let until = self.ds_renewed()?;
        for other in self.select(Role::Ksk, |key| key.tag() != tag) {
            if other.is_listed() {
                self.set_phase(&other, Phase::Retiring { until });
            } else {
                self.remove_ksk(&other);
            }
        }
        self.activate_ksk(&confirmed);
        if !self.can_sign_with_active_ksk() {
            let zone = self.context.origin.clone();
            return Err(KeyRefusal::KskCannotSign { zone, tag }.into());
        }
        self.steps.push(format!(
            "the old KSK cannot sign, so the DNSKEY set stays as it is until {until}"
        ));
        Ok(true)
    }
}
