//! What follows from the parent's DS set when zonegen asks for it unaided.
//!
//! It confirms only what leaves no doubt. The rest stays with `keys ds-seen` and `keys ds-gone`.

use jiff::Timestamp;

use super::dnskey::ds_names;
use super::horizon::after;
use super::state::{KeyState, Phase, Unsigning, ZoneKey};
use super::{KeySettings, ParentDs, Role};
use crate::dns::{Ds, Name, Record, Rtype};

/// What the parent's servers answered at one moment.
pub struct DsSighting<'a> {
    pub origin: &'a Name,
    pub settings: &'a KeySettings,
    /// Other signers' keys, which the parent may name too.
    pub template_keys: &'a [Record],
    pub parent: &'a ParentDs,
    pub now: Timestamp,
}

impl KeyState {
    /// Whether the parent is expected to change its DS set any time now.
    pub fn awaits_parent(&self, now: Timestamp) -> bool {
        self.unsigning == Some(Unsigning::AwaitingParent)
            || self.keys.iter().any(|key| key.is_ready(now))
            || !self.stray_ds.is_empty()
    }
}

impl DsSighting<'_> {
    /// Gives the steps taken, as sentences. No record of the zone changes by them.
    pub fn apply(&self, state: &mut KeyState) -> Vec<String> {
        let mut steps = Vec::new();
        self.note_strays(state);
        self.note_old_ttl(state);
        // A silent server may still hand out the old DS.
        if self.is_complete() {
            match state.unsigning {
                None => {
                    steps.extend(self.call_up_standby(state));
                    steps.extend(self.confirm_ds(state));
                }
                Some(Unsigning::AwaitingParent) => steps.extend(self.confirm_removal(state)),
                Some(Unsigning::DsCached { .. }) => {}
            }
        }
        let dated = steps
            .iter()
            .map(|step| format!("seen at {}: {step}", self.now));
        state.findings.extend(dated);
        steps
    }

    fn is_complete(&self) -> bool {
        let answered = self.parent.answers.len();
        answered > 0 && answered == self.settings.parent_servers.len()
    }

    fn all_ds(&self) -> impl Iterator<Item = &Ds> {
        self.parent.answers.iter().flat_map(|(_, set)| set)
    }

    fn names(&self, ds: &Ds, key: &ZoneKey) -> bool {
        ds_names(self.origin, ds, key.public.dnskey.rdata())
    }

    fn note_strays(&self, state: &mut KeyState) {
        let is_known = |ds: &Ds| {
            let mut own = state
                .keys
                .iter()
                .filter(|key| key.role == Role::Ksk && key.signs());
            let mut external = self
                .template_keys
                .iter()
                .filter(|it| it.rtype == Rtype::DNSKEY);
            own.any(|key| self.names(ds, key))
                || external.any(|key| ds_names(self.origin, ds, &key.rdata))
        };
        let strays = self.all_ds().filter(|ds| !is_known(ds));
        let mut tags: Vec<_> = strays.map(Ds::key_tag).collect();
        if !self.is_complete() {
            tags.extend(&state.stray_ds);
        }
        tags.sort_unstable();
        tags.dedup();
        state.stray_ds = tags;
    }

    /// The wait after a change is for the old DS, whose TTL can be read only before it.
    fn note_old_ttl(&self, state: &mut KeyState) {
        let is_changing = state.with_role(Role::Ksk).count() > 1 || state.unsigning.is_some();
        let is_old = |key: &ZoneKey| key.phase == Phase::Active || state.unsigning.is_some();
        let mut old = state.with_role(Role::Ksk).filter(|key| is_old(key));
        let shows_old = old.any(|key| self.all_ds().any(|ds| self.names(ds, key)));
        drop(old);
        if is_changing && shows_old {
            state.ds_ttl = state.ds_ttl.max(self.parent.ttl);
        }
    }

    /// When the old DS has left all caches; `None` if its TTL is not known.
    fn outwait_old_ds(&self, state: &mut KeyState) -> Option<Timestamp> {
        let old_ttl = state.ds_ttl.max(self.settings.parent_ds_ttl)?;
        let ttl = old_ttl.max(self.parent.ttl.unwrap_or(0));
        state.ds_ttl = Some(ttl);
        Some(after(after(self.now, ttl), self.settings.propagation))
    }

    /// If the parent has only the DS of the standby KSK, a rollover to that key is under way. A
    /// restored journal may not know of it.
    fn call_up_standby(&self, state: &mut KeyState) -> Option<String> {
        let spare = state.standby(Role::Ksk)?.clone();
        let has_ds = |key: &ZoneKey| self.all_ds().any(|ds| self.names(ds, key));
        let in_service: Vec<_> = state.with_role(Role::Ksk).collect();
        // A rollover that is known asks the operator for a DS anyway.
        let is_rolling = in_service.len() > 1 && in_service.iter().any(|key| key.is_coming());
        if !has_ds(&spare) || is_rolling || in_service.into_iter().any(has_ds) {
            return None;
        }
        let until = spare.until()?;
        for key in &mut state.keys {
            if *key == spare {
                key.phase = Phase::Published { until };
                key.since = self.now;
            } else if key.awaits_ds() {
                // The parent may have had the first KSK's DS although nobody confirmed it.
                key.phase = Phase::Active;
                key.since = self.now;
            }
        }
        Some(format!(
            "the parent has only the DS of standby KSK {}, so a rollover to that key begins",
            spare.tag()
        ))
    }

    fn confirm_ds(&self, state: &mut KeyState) -> Option<String> {
        let new = state
            .keys
            .iter()
            .find(|key| key.is_ready(self.now))?
            .clone();
        let has_new = |set: &[Ds]| {
            set.iter()
                .any(|ds| new.public.dnskey.has_ds(self.origin, ds))
        };
        let others: Vec<_> = state
            .with_role(Role::Ksk)
            .filter(|key| **key != new)
            .cloned()
            .collect();
        let is_old = |ds: &Ds| {
            ds.algorithm() != new.algorithm().number()
                || others.iter().any(|key| self.names(ds, key))
        };
        if !self.parent.answers.iter().all(|(_, set)| has_new(set)) || self.all_ds().any(is_old) {
            return None;
        }
        let mut step = format!(
            "the parent has the DS of KSK {}, which is active",
            new.tag()
        );
        if !others.is_empty() {
            let until = self.outwait_old_ds(state)?;
            for key in state.keys.iter_mut().filter(|key| others.contains(key)) {
                key.phase = Phase::Retiring { until };
                key.since = self.now;
                step += &format!("; KSK {} stays until {until}", key.tag());
            }
        }
        for key in state.keys.iter_mut().filter(|key| **key == new) {
            key.phase = Phase::Active;
            key.since = self.now;
        }
        state.is_ds_in_doubt = false;
        Some(step)
    }

    fn confirm_removal(&self, state: &mut KeyState) -> Option<String> {
        if self.all_ds().next().is_some() {
            return None;
        }
        let until = self.outwait_old_ds(state)?;
        state.unsigning = Some(Unsigning::DsCached { until });
        Some(format!(
            "the parent has removed the DS; the zone goes unsigned at {until}"
        ))
    }
}
