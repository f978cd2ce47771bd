//! Goes on without a private key that no resolver depends on.
//!
//! | Lost key                                 | Remedy                                          |
//! |------------------------------------------|-------------------------------------------------|
//! | A ZSK that does not sign yet, a standby  | A new one takes its place                       |
//! | A key of a new algorithm, not yet listed | The same, and the rollover begins again         |
//! | The active ZSK                           | A standby that all caches know takes over       |
//! | A new KSK whose DS the parent lacks      | The operator decides, as its DS may be on order |

use super::KeyScheduler;
use crate::dnssec::keys::state::{Phase, ZoneKey};
use crate::dnssec::keys::{KeyError, Role, Roll};

impl KeyScheduler<'_> {
    pub(super) fn replace_lost_keys(&mut self) {
        self.resume_with_restored_ksk();
        self.stand_in_for_lost_zsk();
        for key in self.state.keys.clone() {
            let is_unchanged = self.state.keys.contains(&key);
            if !is_unchanged || !self.can_do_without(&key) || !self.is_lost(&key) {
                continue;
            }
            // Without the folder or the module, nothing is published and no key is made.
            if !self.has_needed_keys() {
                return;
            }
            self.note_loss(&key);
            if let Err(fault) = self.replace(&key) {
                self.faults.push(fault);
            }
        }
    }

    fn replace(&mut self, key: &ZoneKey) -> Result<(), KeyError> {
        match (key.role, key.phase) {
            (_, Phase::Introduced { .. }) => self.introduce_another(key)?,
            (Role::Ksk, Phase::Published { .. }) => self.set_phase(key, Phase::Lost),
            (Role::Zsk, Phase::Published { .. }) => {
                self.dismiss(key);
                if !self.state.has_two_algorithms() {
                    self.roll(Roll::Zsk, &[])?;
                }
            }
            // A standby key, which is replaced at the end of the run.
            _ => self.dismiss(key),
        }
        Ok(())
    }

    /// Replaces a key of a new algorithm that no resolver has seen in the DNSKEY set.
    pub(super) fn introduce_another(&mut self, key: &ZoneKey) -> Result<(), KeyError> {
        let new = self.unused_key(key.role, key.algorithm())?;
        self.remove(key);
        // Both keys of the algorithm are listed together, once the new signatures have spread.
        let phase = Phase::Introduced {
            until: self.signatures_renewed(),
        };
        for partner in self.state.keys.clone() {
            if matches!(partner.phase, Phase::Introduced { .. }) {
                self.set_phase(&partner, phase);
            }
        }
        self.add(key.role, new, phase);
        Ok(())
    }

    fn stand_in_for_lost_zsk(&mut self) {
        if let Some(spare) = self.state.standby(Role::Zsk).cloned()
            && let Some(active) = self.state.active(Role::Zsk).cloned()
            && spare.is_due(self.context.now)
            && self.is_lost(&active)
            && self.store.can_sign_with(&spare.public)
        {
            self.note_loss(&active);
            self.activate_zsk(&spare);
        }
    }

    /// DNSKEY sets that it did not sign are cached, so its wait begins again.
    fn resume_with_restored_ksk(&mut self) {
        for key in self.state.keys.clone() {
            if key.phase == Phase::Lost && self.store.can_sign_with(&key.public) {
                let until = self.dnskeys_renewed();
                self.set_phase(&key, Phase::Published { until });
            }
        }
    }

    /// By asking for another KSK, the operator says that the parent lacks the lost one's DS.
    pub(super) fn give_up_lost_ksk(&mut self) {
        for key in self.state.keys.clone() {
            if key.phase == Phase::Lost || (self.is_next_ksk(&key) && self.is_lost(&key)) {
                self.remove(&key);
            }
        }
    }

    /// Whether it is a listed KSK that is to replace the one which the parent is known to have.
    fn is_next_ksk(&self, key: &ZoneKey) -> bool {
        key.awaits_ds()
            && self.state.active(Role::Ksk).is_some()
            && !self.state.has_two_algorithms()
            && !self.state.is_ds_in_doubt
    }

    fn can_do_without(&self, key: &ZoneKey) -> bool {
        match (key.role, key.phase) {
            (_, Phase::Standby { .. } | Phase::Introduced { .. }) => true,
            (Role::Zsk, Phase::Published { .. }) => true,
            _ => self.is_next_ksk(key) && (!key.is_ready(self.context.now) || self.asks_parent()),
        }
    }

    /// The parent may have the DS of a KSK that is ready. So that key is given up only in a run
    /// in which `continuity` asks the parent, and stops the step unless the DS is absent.
    fn asks_parent(&self) -> bool {
        !self.context.settings.parent_servers.is_empty() && self.context.request.is_none()
    }

    /// Whether the committed keys that resolvers depend on can all sign.
    pub(super) fn has_needed_keys(&mut self) -> bool {
        for key in self.state.keys.clone() {
            // A key that this run has added is at hand, or in a rehearsal will be.
            let is_needed = key.signs() && !self.can_do_without(&key);
            if self.is_out(&key) && is_needed && !self.store.can_sign_with(&key.public) {
                return false;
            }
        }
        true
    }

    /// A key in `retired/` is not lost: it shows that the journal is out of date.
    pub(super) fn is_lost(&mut self, key: &ZoneKey) -> bool {
        if !self.is_out(key) || self.store.can_sign_with(&key.public) {
            return false;
        }
        let stored = self.store.list().unwrap_or_default();
        !stored
            .iter()
            .any(|it| it.shelved && it.public == key.public)
    }

    /// Whether the journal or the zone file has the key, so that this run has not made it.
    fn is_out(&self, key: &ZoneKey) -> bool {
        let mut found = self.context.found_dnskeys.iter();
        self.context.state.is_some_and(|it| it.uses(&key.public))
            || found.any(|record| record.rdata == key.public.dnskey.rdata())
    }

    pub(super) fn note_loss(&mut self, key: &ZoneKey) {
        let role = key.role;
        let tag = key.tag();
        self.steps.push(format!(
            "the private key of {role} {tag} is missing or unusable"
        ));
    }
}
