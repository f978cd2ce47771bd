//! Corrects the state after the clock has gone back.
//!
//! A time in the future shows that some run's clock was wrong, but not by how much or for how
//! long. All that is certain is that the step has happened by now. So its wait begins again now,
//! and what it may have taken away too early is put back:
//!
//! | Step of the earlier run       | Remedy                                                     |
//! |-------------------------------|------------------------------------------------------------|
//! | A ZSK stopped signing         | It signs beside its successor until all caches know that   |
//! | Keys were removed             | They return for the rest of their wait                     |
//! | A new algorithm was listed    | It stays, as the parent may have its DS; the DS waits more |
//!
//! It may also be the present clock that is wrong. Then waits that began again would end too soon
//! once it is set right. So if the clock reaches the old time again while they run, they count
//! from there.

use jiff::{SignedDuration, Timestamp};

use super::KeyScheduler;
use crate::dnssec::keys::Role;
use crate::dnssec::keys::horizon::{CacheHorizon, after, is_ahead, seconds_between};
use crate::dnssec::keys::state::{ClockSetback, KeyRemoval, Phase, Unsigning, ZoneKey};

/// No cache is expected to keep an unsigned answer for longer.
const WEEK: u32 = 7 * 86_400;

impl KeyScheduler<'_> {
    /// Ends an earlier setback, because its waits are over or the clock has come forward again.
    pub(super) fn review_setback(&mut self) {
        let now = self.context.now;
        let Some(setback) = self.state.setback else {
            return;
        };
        let old_time = after(setback.at, setback.seconds);
        if is_ahead(old_time, now) {
            if setback.waits_end <= now {
                self.state.setback = None;
            }
            return;
        }
        self.state.setback = None;
        self.state.dnskey_caches.push_forward(setback.at, old_time);
        self.state.zone_caches.push_forward(setback.at, old_time);
        for key in &mut self.state.keys {
            if key.since == setback.at
                && let Some(until) = key.until()
            {
                key.since = old_time;
                key.set_until(after(until, setback.seconds));
            }
        }
        if let Some(Unsigning::DsCached { until }) = &mut self.state.unsigning
            && *until <= setback.waits_end
        {
            *until = after(*until, setback.seconds);
        }
        self.steps.push(format!(
            "the clock has reached {old_time} again, so the keys' waits count from then"
        ));
    }

    /// Moves changes of a TTL that lie in the future to the present.
    pub(super) fn pull_back_horizons(&mut self) {
        let now = self.context.now;
        if let Some(at) = self.infer_future_ttl_change(&self.state.dnskey_caches) {
            self.state.dnskey_caches.explain(at);
        }
        if let Some(at) = self.infer_future_ttl_change(&self.state.zone_caches) {
            self.state.zone_caches.explain(at);
        }
        let of_dnskeys = self.state.dnskey_caches.pull_back(now);
        let of_zone = self.state.zone_caches.pull_back(now);
        if let Some(time) = of_dnskeys.max(of_zone) {
            self.note_setback(time, self.dnskeys_renewed().max(self.signatures_renewed()));
            self.steps.push(
                "a TTL change had a time in the future, and now counts from the present".into(),
            );
        }
    }

    /// The first release stored only when an old TTL runs out, not when it was replaced. This gives
    /// that time, or an earlier one, if it must lie in the future.
    fn infer_future_ttl_change(&self, horizon: &CacheHorizon) -> Option<Timestamp> {
        let now = self.context.now;
        let expiry = horizon.unexplained_expiry()?;
        let zone_ttl = self.state.zone_caches.ttl;
        let steps = self.state.keys.iter().map(|key| key.since);
        let future_step = steps
            .filter(|&since| is_ahead(since, now) && since <= expiry)
            .max();
        // A zone's first signing leaves exactly these two times.
        if let Some(step) = future_step
            && (expiry == step || expiry == after(step, zone_ttl))
        {
            return Some(step);
        }
        // A validator keeps nothing beyond its signature's expiry.
        let longest_ttl = self.context.lifetimes.validity.max(zone_ttl).max(WEEK);
        let earliest_change = expiry
            .checked_sub(SignedDuration::from_secs(longest_ttl.into()))
            .ok()?;
        if !is_ahead(earliest_change, now) {
            return None;
        }
        future_step.max(Some(earliest_change))
    }

    /// Puts back the keys that a run in the future removed before their wait was over.
    pub(super) fn undo_early_removal(&mut self) {
        let now = self.context.now;
        let Some(removal) = self
            .state
            .last_removal
            .take_if(|removal| is_ahead(removal.at, now))
        else {
            return;
        };
        let mut wait_ends = removal
            .keys
            .iter()
            .filter_map(ZoneKey::until)
            .chain(removal.unsigned_from);
        if !wait_ends.any(|until| until > now) {
            return;
        }
        for key in removal.keys.iter().filter(|key| key.needs_private_key()) {
            // A zone that cannot be signed would be worse than one that fails for a TTL.
            if !self.store.can_sign_with(&key.public) {
                return;
            }
        }
        self.reinstate(removal);
    }

    fn reinstate(&mut self, removal: KeyRemoval) {
        if let Some(until) = removal.unsigned_from {
            self.state.unsigning = Some(Unsigning::DsCached { until });
        }
        self.state.ds_ttl = self.state.ds_ttl.max(removal.ds_ttl);
        for key in &removal.keys {
            self.state.former.retain(|&tag| tag != key.tag());
            self.steps.push(format!(
                "{} {} is back, because it was removed too early",
                key.role,
                key.tag()
            ));
        }
        // Older keys come first.
        self.state.keys.splice(..0, removal.keys);
        // A ZSK that was withdrawn along with the last KSK of its algorithm returns with it.
        for zsk in self.select(Role::Zsk, |key| {
            matches!(key.phase, Phase::Withdrawn { .. })
        }) {
            let has_its_algorithm = |key: &ZoneKey| key.algorithm() == zsk.algorithm();
            if !self.state.with_role(Role::Ksk).any(has_its_algorithm) {
                continue;
            }
            if self.active_zsk_beside(&zsk).is_none() {
                self.set_phase(&zsk, Phase::Active);
            } else {
                let until = self.dnskeys_renewed();
                self.set_phase(&zsk, Phase::Covering { until });
            }
        }
    }

    /// Lets a ZSK that stopped signing in the future sign again, if some caches may not know its
    /// successor yet.
    pub(super) fn cover_early_takeover(&mut self) {
        let now = self.context.now;
        let has_stopped =
            |key: &ZoneKey| matches!(key.phase, Phase::Retiring { .. } | Phase::Retired { .. });
        for old in self.select(Role::Zsk, |key| {
            has_stopped(key) && is_ahead(key.since, now)
        }) {
            let Some(successor) = self.active_zsk_beside(&old) else {
                continue;
            };
            let known_to_all = self.propagated(self.state.dnskey_caches.expiry(successor.since));
            if known_to_all > now && self.store.can_sign_with(&old.public) {
                let until = self.dnskeys_renewed();
                self.note_setback(old.since, until);
                self.set_phase(&old, Phase::Covering { until });
            }
        }
    }

    fn active_zsk_beside(&self, zsk: &ZoneKey) -> Option<&ZoneKey> {
        self.state
            .with_role(Role::Zsk)
            .find(|key| key.phase == Phase::Active && key.algorithm() == zsk.algorithm())
    }

    /// Lets no phase begin in the future, and no wait end later than if it began now. The second
    /// also follows from shorter lifetimes or a shorter `propagation` in the settings.
    pub(super) fn limit_waits(&mut self) {
        let now = self.context.now;
        for index in 0..self.state.keys.len() {
            let mut key = self.state.keys[index].clone();
            let limit = self.wait_from_now(&key);
            if is_ahead(key.since, now) {
                if let Some(limit) = limit {
                    self.note_setback(key.since, limit);
                }
                key.since = now;
            } else if !self.waits_too_long(&key) {
                continue;
            }
            if let Some(limit) = limit {
                key.set_until(limit);
            }
            self.steps.push(format!(
                "a time that was too far in the future is corrected: {}",
                self.state.describe(&key)
            ));
            self.state.keys[index] = key;
        }
        if let Some(Unsigning::DsCached { until }) = self.state.unsigning
            && let Ok(limit) = self.ds_renewed()
            && is_ahead(until, limit)
        {
            self.note_setback(after(now, seconds_between(limit, until)), limit);
            self.state.unsigning = Some(Unsigning::DsCached { until: limit });
            self.steps.push(format!(
                "a time that was too far in the future is corrected: the zone goes unsigned at \
                 {limit}"
            ));
        }
    }

    fn waits_too_long(&self, key: &ZoneKey) -> bool {
        let Some(mut limit) = self.wait_from_now(key) else {
            return false;
        };
        // An adopted KSK waits for all answers, even beside another KSK.
        if key.awaits_ds() {
            limit = limit.max(self.signatures_renewed());
        }
        key.until().is_some_and(|until| is_ahead(until, limit))
    }

    /// When the wait of a key's phase would end if the phase began now.
    fn wait_from_now(&self, key: &ZoneKey) -> Option<Timestamp> {
        match (key.role, key.phase) {
            (Role::Ksk, Phase::Retiring { .. }) => self.ds_renewed().ok(),
            (Role::Zsk, Phase::Retiring { .. }) => Some(self.signatures_replaced()),
            _ => {
                let expiry = self.state.cache_expiry_for(key, self.context.now)?;
                Some(self.propagated(expiry))
            }
        }
    }

    /// Notes that a wait which began at `old_time` now runs from the present until `until`.
    fn note_setback(&mut self, old_time: Timestamp, until: Timestamp) {
        let now = self.context.now;
        let mut setback = ClockSetback {
            at: now,
            seconds: seconds_between(now, old_time),
            waits_end: until,
        };
        if let Some(other) = self.state.setback {
            // Of a clock that goes back in several steps, the first reading counts.
            if other.at >= now {
                let other_time = after(other.at, other.seconds);
                setback.seconds = setback.seconds.max(seconds_between(now, other_time));
            }
            if other.at == now {
                setback.waits_end = until.max(other.waits_end);
            }
        }
        self.state.setback = Some(setback);
    }

    /// Replaces the record of the last removal whenever the state changes. It could not be used
    /// for longer, since that change also moves the keys' files to `retired/`.
    pub(super) fn note_removal(&mut self) {
        if self.context.state == Some(&self.state) {
            return;
        }
        self.state.last_removal = self.removal.take();
    }

    /// The record of what this run removes.
    pub(super) fn removal(&mut self) -> &mut KeyRemoval {
        self.removal.get_or_insert(KeyRemoval {
            at: self.context.now,
            keys: Vec::new(),
            unsigned_from: None,
            ds_ttl: self.state.ds_ttl,
        })
    }
}
