//! Lets a wait begin only when the nameservers have the version that calls for it.
//!
//! RFC 7583 §3.2.1 counts from when a change has reached every nameserver. The setting
//! `propagation` only guesses at that, and a failed transfer or hook can take much longer.

use jiff::Timestamp;

use super::horizon::{CacheHorizon, after, seconds_between};
use super::state::{KeyState, Laggard, Phase, Rollout, ZoneKey};
use super::{KeySettings, Role};
use crate::dns::Serial;

/// However short `propagation` is, a transfer may take this long before a person is called.
const LEAST_PATIENCE: u32 = 300;

impl Rollout {
    pub(super) fn deadline(&self, settings: &KeySettings) -> Timestamp {
        after(self.since, settings.propagation.max(LEAST_PATIENCE))
    }
}

impl KeyState {
    /// Holds the waits that begin with this state, which is published as `serial`.
    pub fn begin_rollout(&mut self, last: Option<&Self>, serial: Serial, now: Timestamp) {
        let none = Self::default();
        let last = last.unwrap_or(&none);
        // A nameserver that is behind goes on handing out the longer TTL.
        let mut is_needed = self.dnskey_caches.ttl < last.dnskey_caches.ttl
            || self.zone_caches.ttl < last.zone_caches.ttl;
        for key in &mut self.keys {
            if !last.keys.contains(key) && key.waits_for_caches() && key.until() > Some(now) {
                key.in_transit = true;
                is_needed = true;
            }
        }
        if !is_needed {
            return;
        }
        let longest_ttl = |caches: &CacheHorizon| seconds_between(now, caches.expiry(now));
        let mut rollout = Rollout {
            serial,
            since: now,
            dnskey_ttl: longest_ttl(&self.dnskey_caches),
            zone_ttl: longest_ttl(&self.zone_caches),
            overdue: Vec::new(),
        };
        if let Some(earlier) = self.rollout.take() {
            rollout.since = now.min(earlier.since);
            rollout.dnskey_ttl = rollout.dnskey_ttl.max(earlier.dnskey_ttl);
            rollout.zone_ttl = rollout.zone_ttl.max(earlier.zone_ttl);
            rollout.overdue = earlier.overdue;
        }
        self.rollout = Some(rollout);
    }

    /// The serial that the nameservers have yet to be seen with.
    pub fn awaited_serial(&self) -> Option<Serial> {
        self.rollout.as_ref().map(|rollout| rollout.serial)
    }

    /// Whether the awaited serial should have arrived by now.
    pub fn is_rollout_late(&self, settings: &KeySettings, now: Timestamp) -> bool {
        let Some(rollout) = &self.rollout else {
            return false;
        };
        now > rollout.deadline(settings)
    }

    /// Notes who lacks the awaited serial. If nobody does, the waits begin. No record of the zone
    /// changes by this.
    pub fn note_laggards(
        &mut self,
        laggards: Vec<Laggard>,
        settings: &KeySettings,
        now: Timestamp,
    ) {
        if laggards.is_empty() {
            return self.note_arrival(settings, now);
        }
        let is_late = self.is_rollout_late(settings, now);
        if let Some(rollout) = &mut self.rollout {
            // A clock that was ahead must not put off the alarm.
            rollout.since = rollout.since.min(now);
            if is_late {
                rollout.overdue = laggards;
            }
        }
    }

    /// Like [`Self::note_laggards`], but it blames nobody anew. That is for a look from another
    /// machine, which knows nothing of the leader's hook.
    pub fn clear_laggards_except(
        &mut self,
        laggards: &[Laggard],
        settings: &KeySettings,
        now: Timestamp,
    ) {
        if laggards.is_empty() {
            return self.note_arrival(settings, now);
        }
        if let Some(rollout) = &mut self.rollout
            && rollout.overdue.iter().any(|it| laggards.contains(it))
        {
            rollout.overdue.retain(|it| laggards.contains(it));
        }
    }

    pub(super) fn note_arrival(&mut self, settings: &KeySettings, now: Timestamp) {
        let Some(rollout) = self.rollout.take() else {
            return;
        };
        if rollout.dnskey_ttl > self.dnskey_caches.ttl {
            self.dnskey_caches.outwait(rollout.dnskey_ttl, now);
        }
        if rollout.zone_ttl > self.zone_caches.ttl {
            self.zone_caches.outwait(rollout.zone_ttl, now);
        }
        for index in 0..self.keys.len() {
            let expiry = self.cache_expiry_for(&self.keys[index], now);
            let key = &mut self.keys[index];
            // `propagation` is still added, for the servers behind the ones that were asked.
            if key.in_transit
                && let Some(expiry) = expiry
                && let until = after(expiry, settings.propagation)
                && Some(until) > key.until()
            {
                key.set_until(until);
            }
            key.in_transit = false;
        }
    }

    /// When the answers that a key's phase has to outwait expire, if they were given until `now`.
    pub(super) fn cache_expiry_for(&self, key: &ZoneKey, now: Timestamp) -> Option<Timestamp> {
        let of_dnskeys = self.dnskey_caches.expiry(now);
        let of_signatures = self.zone_caches.expiry(now);
        let of_both = of_dnskeys.max(of_signatures);
        let expiry = match key.phase {
            Phase::Active | Phase::Lost | Phase::Retiring { .. } => return None,
            Phase::Published { .. } if key.role == Role::Ksk => {
                // A first DS outwaits unsigned answers, and that of a new algorithm outwaits
                // answers which only the old one has signed.
                let is_first = self.with_role(Role::Ksk).count() == 1;
                if is_first || self.has_two_algorithms() {
                    of_both
                } else {
                    of_dnskeys
                }
            }
            // It leaves along with its signatures (RFC 6781 §4.1.1.2).
            Phase::Covering { .. } if key.is_compromised => of_both,
            Phase::Introduced { .. } | Phase::Retired { .. } => of_signatures,
            Phase::Published { .. }
            | Phase::Standby { .. }
            | Phase::Covering { .. }
            | Phase::Withdrawn { .. } => of_dnskeys,
        };
        Some(expiry)
    }
}
