//! Grants or refuses an operator's request.

use super::{KeyScheduler, SchedulerMode};
use crate::dns::Ds;
use crate::dnssec::keys::state::{Phase, Unsigning, ZoneKey};
use crate::dnssec::keys::{KeyAction, KeyError, KeyRefusal, KeyRequest, ParentDs, Role};

impl KeyScheduler<'_> {
    pub(super) fn grant(&mut self, request: &KeyRequest) -> Result<(), KeyError> {
        self.note_ds_ttl(request);
        match &request.action {
            KeyAction::Roll(roll) => self.roll(*roll, &[])?,
            KeyAction::Import(files) => {
                let keys: Vec<_> = files.iter().map(|file| file.public.clone()).collect();
                self.roll_to_imported(&keys)?;
                if self.mode == SchedulerMode::Real {
                    self.store.keep(files)?;
                }
            }
            KeyAction::Emergency(Role::Ksk) => self.give_up_ksk()?,
            KeyAction::Emergency(Role::Zsk) => self.give_up_zsks()?,
            KeyAction::DsSeen(tag) => self.ds_seen(*tag, &request.parent)?,
            KeyAction::Unsign => self.unsign()?,
            KeyAction::DsGone => self.ds_gone(&request.parent)?,
        }
        Ok(())
    }

    /// Keeps the longest TTL that the parent's DS is known to have had during this change.
    pub(super) fn note_ds_ttl(&mut self, request: &KeyRequest) {
        // The wait is for the old DS, whose TTL may be longer than that of the new one. So the
        // new one's TTL must not be the only one known.
        if matches!(request.action, KeyAction::DsSeen(_))
            && self.state.ds_ttl.is_none()
            && !self.tells_old_ttl(&request.parent)
        {
            return;
        }
        self.state.ds_ttl = self.state.ds_ttl.max(request.parent.ttl);
    }

    /// Servers that have only the new DS say nothing about how long the old one is cached.
    fn tells_old_ttl(&self, parent: &ParentDs) -> bool {
        if parent.is_given || parent.answers.is_empty() {
            return true;
        }
        let old_ksks = self.select(Role::Ksk, |key| key.phase == Phase::Active);
        let is_old = |ds: &Ds| {
            old_ksks
                .iter()
                .any(|key| key.public.dnskey.has_ds(self.context.origin, ds))
        };
        parent.answers.iter().flat_map(|(_, set)| set).any(is_old)
    }

    /// Makes the KSK whose DS the parent has the active one, and retires every other. With the
    /// old KSK's tag, this takes a rollover back.
    fn ds_seen(&mut self, tag: Option<u16>, parent: &ParentDs) -> Result<(), KeyRefusal> {
        let ksk = self.check_ds_seen(tag, parent)?;
        for other in self.select(Role::Ksk, |key| key.tag() != ksk.tag()) {
            // A rollover to a key that has been lost can only be taken back without it.
            let is_lost = self.is_lost(&other);
            // `lost_ksk` outwaits the DS of a lost key, and this must not cut that short.
            if is_lost && !other.is_coming() && !parent.has_left_caches() {
                return Err(KeyRefusal::LostKskMayBeCached {
                    zone: self.context.origin.clone(),
                    lost: other.tag(),
                    tag: ksk.tag(),
                });
            }
            if other.is_listed() && !is_lost {
                let until = self.ds_renewed()?;
                self.set_phase(&other, Phase::Retiring { until });
            } else {
                self.remove_ksk(&other);
            }
        }
        self.activate_ksk(&ksk);
        Ok(())
    }

    /// Gives the KSK whose DS is confirmed, which is no longer a standby then.
    pub(super) fn check_ds_seen(
        &mut self,
        tag: Option<u16>,
        parent: &ParentDs,
    ) -> Result<ZoneKey, KeyRefusal> {
        let zone = self.context.origin.clone();
        if self.state.unsigning.is_some() {
            return Err(self.under_way("the change to an unsigned zone"));
        }
        let tag = tag.unwrap_or(self.newest_ksk()?.tag());
        if self
            .state
            .standby(Role::Ksk)
            .is_some_and(|key| key.tag() == tag)
        {
            self.call_up_standby(Role::Ksk);
        }
        let Some(ksk) = self.select(Role::Ksk, |key| key.tag() == tag).pop() else {
            return Err(KeyRefusal::NoSuchKsk { zone, tag });
        };
        let others = self.select(Role::Ksk, |key| key.tag() != tag);
        let is_early = ksk.is_coming() && !ksk.is_ready(self.context.now);
        if is_early && !others.is_empty() {
            return Err(KeyRefusal::TooEarly { zone, tag });
        }
        self.check_parent(&ksk, parent)?;
        // A first DS is a fact at the parent by now, so refusing it would fix nothing.
        if is_early && let Some(safe) = ksk.until() {
            self.steps.push(format!(
                "the DS came early: until {safe}, a resolver that has cached unsigned answers may fail"
            ));
        }
        Ok(ksk)
    }

    pub(super) fn activate_ksk(&mut self, ksk: &ZoneKey) {
        self.state.is_ds_in_doubt = false;
        match ksk.phase {
            Phase::Active => self.steps.push(format!("KSK {} stays active", ksk.tag())),
            _ => self.set_phase(ksk, Phase::Active),
        }
    }

    /// Every server that was asked must have the DS of `ksk`, and none of another algorithm.
    fn check_parent(&self, ksk: &ZoneKey, parent: &ParentDs) -> Result<(), KeyRefusal> {
        let dnskey = &ksk.public.dnskey;
        for &(server, ref set) in &parent.answers {
            if !set.iter().any(|ds| dnskey.has_ds(self.context.origin, ds)) {
                let tag = ksk.tag();
                return Err(KeyRefusal::DsAbsent { server, tag });
            }
            // Whoever has a stolen key can use it for as long as its DS is there.
            for stolen in self.select(Role::Ksk, |key| key.is_compromised && key != ksk) {
                let dnskey = &stolen.public.dnskey;
                if set.iter().any(|ds| dnskey.has_ds(self.context.origin, ds)) {
                    let tag = stolen.tag();
                    return Err(KeyRefusal::DsRemains { server, tag });
                }
            }
            // An algorithm that the DS set names has to go on signing (RFC 4035 §2.2).
            if let Some(old) = set
                .iter()
                .find(|ds| ds.algorithm() != ksk.algorithm().number())
            {
                let tag = old.key_tag();
                return Err(KeyRefusal::DsRemains { server, tag });
            }
        }
        Ok(())
    }

    fn unsign(&mut self) -> Result<(), KeyRefusal> {
        if self.context.dnssec {
            return Err(KeyRefusal::SwitchedOn);
        }
        if self.state.unsigning.is_none() {
            self.state.unsigning = Some(Unsigning::AwaitingParent);
        }
        self.steps.push(format!(
            "the zone stays signed while the parent's DS may be in use; have the parent remove it, \
             then run `zonegen keys ds-gone {}`",
            self.context.origin
        ));
        Ok(())
    }

    fn ds_gone(&mut self, parent: &ParentDs) -> Result<(), KeyRefusal> {
        if self.context.dnssec {
            return Err(KeyRefusal::SwitchedOn);
        }
        for &(server, ref set) in &parent.answers {
            if let Some(ds) = set.first() {
                let tag = ds.key_tag();
                return Err(KeyRefusal::DsRemains { server, tag });
            }
        }
        let until = self.ds_renewed()?;
        self.state.unsigning = Some(Unsigning::DsCached { until });
        self.steps
            .push(format!("the zone goes unsigned at {until}"));
        Ok(())
    }
}
