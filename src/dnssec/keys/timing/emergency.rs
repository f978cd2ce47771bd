//! Replaces a compromised key as fast as caches allow, with the chain of trust intact
//! (RFC 6781 §4.2.1.1 and §4.2.2).
//!
//! The first request gives up the active key and trusts a successor or standby that is there.
//! Each further request gives up the next key in line.

use super::{KeyScheduler, SchedulerMode};
use crate::dnssec::keys::state::{Phase, ZoneKey};
use crate::dnssec::keys::{KeyError, Role};

impl KeyScheduler<'_> {
    pub(super) fn give_up_zsks(&mut self) -> Result<(), KeyError> {
        let is_spare = |key: &&ZoneKey| {
            key.role == Role::Zsk
                && matches!(key.phase, Phase::Published { .. } | Phase::Standby { .. })
        };
        for spare in Vec::from_iter(self.state.keys.iter().filter(is_spare).cloned()) {
            if self.is_lost(&spare) {
                self.dismiss(&spare);
            }
        }
        // During an algorithm rollover, each algorithm has one.
        for active in self.select(Role::Zsk, |key| key.phase == Phase::Active) {
            self.mark_compromised(&active);
        }
        self.replace_compromised_zsks()?;
        if self.mode != SchedulerMode::Offline {
            self.cover_for_lost_zsks();
        }
        let is_introduced = |key: &ZoneKey| matches!(key.phase, Phase::Introduced { .. });
        for introduced in self.select(Role::Zsk, is_introduced) {
            self.introduce_another(&introduced)?;
        }
        // Signatures of a retired key are replaced at once, and not as they fall due.
        let until = self.signatures_renewed();
        for old in self.select(Role::Zsk, |key| matches!(key.phase, Phase::Retiring { .. })) {
            self.set_phase(&old, Phase::Retired { until });
        }
        Ok(())
    }

    /// Gives up again what was given up in versions that a lost or restored journal lacks.
    pub(super) fn give_up_noted_keys(&mut self) {
        let mut noted = self.context.note.compromised.clone();
        // A KSK that also signs the zone is marked in one role only.
        for marked in self.state.keys.iter().filter(|key| key.is_compromised) {
            noted.retain(|dnskey| *dnskey != marked.public.dnskey);
        }
        let mut forgotten = self.state.keys.clone();
        forgotten.retain(|key| noted.contains(&key.public.dnskey));
        for key in &forgotten {
            self.mark_again(key);
        }
        let is_ksk_in_use = |key: &ZoneKey| key.role == Role::Ksk && !key.is_retiring_ksk();
        if forgotten.iter().any(is_ksk_in_use)
            && !self.state.with_role(Role::Ksk).any(ZoneKey::is_coming)
            && self.state.unsigning.is_none()
            && let Err(fault) = self.give_up_ksk()
        {
            self.faults.push(fault);
        }
        if let Err(fault) = self.replace_compromised_zsks() {
            self.faults.push(fault);
        }
    }

    fn mark_again(&mut self, key: &ZoneKey) {
        let key = self.mark_compromised(key);
        match (key.role, key.phase) {
            // It leaves along with its signatures, so its successor's must have spread.
            (Role::Zsk, Phase::Covering { .. }) => {
                let until = self.dnskeys_renewed().max(self.signatures_renewed());
                self.set_phase(&key, Phase::Covering { until });
            }
            (Role::Zsk, Phase::Published { .. } | Phase::Standby { .. }) => self.dismiss(&key),
            // It is no successor any more, but its DS may be at the parent.
            (Role::Ksk, Phase::Published { .. } | Phase::Standby { .. }) => {
                self.set_phase(&key, Phase::Active);
            }
            _ => {}
        }
    }

    fn replace_compromised_zsks(&mut self) -> Result<(), KeyError> {
        for old in self.select(Role::Zsk, |key| {
            key.phase == Phase::Active && key.is_compromised
        }) {
            self.replace_zsk(&old)?;
        }
        Ok(())
    }

    fn replace_zsk(&mut self, old: &ZoneKey) -> Result<(), KeyError> {
        let successor = self.next_zsk_after(old);
        if let Some(new) = &successor
            && new.is_due(self.context.now)
        {
            let until = self.signatures_renewed();
            self.set_phase(old, Phase::Retired { until });
            self.set_phase(new, Phase::Active);
            return Ok(());
        }
        // With both signing, the new DNSKEY and the new signatures spread side by side. That takes
        // the longer of the two TTLs, where pre-publication takes their sum (RFC 6781 §4.1.1.2).
        match successor {
            Some(new) => self.set_phase(&new, Phase::Active),
            // It has to go on signing until a response brings a successor.
            None if self.mode == SchedulerMode::Offline => return Ok(()),
            None => {
                let new = self.unused_key(Role::Zsk, old.algorithm())?;
                self.add(Role::Zsk, new, Phase::Active);
            }
        }
        let until = self.dnskeys_renewed().max(self.signatures_renewed());
        self.set_phase(old, Phase::Covering { until });
        Ok(())
    }

    /// A lost ZSK cannot sign until all caches know its successor. They do know the KSK, and any
    /// zone key may sign any RRset (RFC 4035 §5.3.1), so that signs in its place.
    fn cover_for_lost_zsks(&mut self) {
        for old in self.select(Role::Zsk, |key| matches!(key.phase, Phase::Covering { .. })) {
            let mut ksks = self.select(Role::Ksk, |key| {
                key.signs() && key.algorithm() == old.algorithm()
            });
            ksks.retain(|ksk| self.store.can_sign_with(&ksk.public));
            if ksks.is_empty() || !self.is_lost(&old) {
                continue;
            }
            // An earlier step of this run has taken for granted that it can sign.
            let untrue = self.state.describe(&old);
            self.steps.retain(|step| *step != untrue);
            self.note_loss(&old);
            let until = self.signatures_renewed();
            self.set_phase(&old, Phase::Retired { until });
            let covering = Phase::Covering {
                until: self.dnskeys_renewed(),
            };
            for ksk in ksks {
                match self.select(Role::Zsk, |key| key.public == ksk.public).pop() {
                    Some(as_zsk) => self.set_phase(&as_zsk, covering),
                    None => self.add(Role::Zsk, ksk.public, covering),
                }
            }
        }
    }

    /// The listed ZSK that all caches know first.
    fn next_zsk_after(&self, old: &ZoneKey) -> Option<ZoneKey> {
        let is_successor = |key: &&ZoneKey| {
            key.role == Role::Zsk
                && key.algorithm() == old.algorithm()
                && matches!(key.phase, Phase::Published { .. } | Phase::Standby { .. })
        };
        let successors = self.state.keys.iter().filter(is_successor);
        successors
            .min_by_key(|key| (key.is_held(), key.until()))
            .cloned()
    }

    pub(super) fn give_up_ksk(&mut self) -> Result<(), KeyError> {
        // The parent is about to remove the DS, which is a remedy too (RFC 6781 §4.2.1.2).
        if self.state.unsigning.is_some() {
            return Err(self.under_way("the change to an unsigned zone").into());
        }
        self.give_up_lost_ksk();
        let newest = self.newest_ksk()?.clone();
        let trusted = self.select(Role::Ksk, |key| {
            key.phase == Phase::Active && !key.is_compromised
        });
        for key in &trusted {
            self.mark_compromised(key);
        }
        if newest.is_coming() {
            // In doubt, the parent may have the newest one, which is then the key in use.
            if !trusted.is_empty() && !self.state.is_ds_in_doubt {
                return Ok(());
            }
            if !newest.is_listed() {
                return self.introduce_another(&newest);
            }
            // Its DS may be at the parent, so it stays as long as an active key.
            let newest = self.mark_compromised(&newest);
            self.set_phase(&newest, Phase::Active);
        }
        // Whichever the parent has, it is to have the new one.
        self.state.is_ds_in_doubt = false;
        if !self.call_up_standby(Role::Ksk) {
            let new = self.unused_key(Role::Ksk, newest.algorithm())?;
            // It also waits for whatever the key that it overtakes was waiting for.
            let until = self
                .dnskeys_renewed()
                .max(newest.until().unwrap_or_default());
            self.add(Role::Ksk, new, Phase::Published { until });
        }
        Ok(())
    }

    /// Gives the key as it stands now.
    fn mark_compromised(&mut self, key: &ZoneKey) -> ZoneKey {
        let marked = ZoneKey {
            is_compromised: true,
            ..key.clone()
        };
        for own in self.state.keys.iter_mut().filter(|own| *own == key) {
            own.clone_from(&marked);
        }
        self.steps
            .push(format!("{} {} is compromised", key.role, key.tag()));
        marked
    }
}
