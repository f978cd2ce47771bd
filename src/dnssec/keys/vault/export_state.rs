//! The `.state` file that lets BIND's `dnssec-policy` go on with a key where zonegen stopped.
//!
//! BIND moves each key towards its goal at once, unless that breaks the chain of trust
//! (`lib/dns/keymgr.c`). So an old key only stays if the files name it as the predecessor of a key
//! whose records have not reached all caches. The files do not say when a record last changed, so
//! BIND's waits for the zone's records begin when BIND first reads them.

use jiff::Timestamp;

use super::bind_fields::TIME_FORMAT;
use super::bind_state::RecordSpread::{Hidden, Omnipresent, Rumoured, Unretentive};
use super::bind_state::{self, RecordSpread};
use crate::dnssec::keys::Role;
use crate::dnssec::keys::state::{Cds, KeyState, Phase, ZoneKey};

/// A key's place among the keys of its role and algorithm.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// The current key has replaced it.
    Previous,
    Current,
    /// It is going to replace the current key.
    Next,
    /// A standby key, or a lost key that never had a DS. No cache needs it.
    Spare,
    /// A further old key, after rollovers that overlap.
    Surplus,
}

/// The keys of one role and algorithm that BIND can follow through a rollover.
struct Succession<'a> {
    previous: Option<&'a ZoneKey>,
    current: Option<&'a ZoneKey>,
    next: Option<&'a ZoneKey>,
}

impl<'a> Succession<'a> {
    fn around(key: &ZoneKey, state: &'a KeyState) -> Self {
        let mut keys = Vec::from_iter(state.with_role(key.role));
        keys.retain(|it| it.algorithm() == key.algorithm() && !state.is_ksk_in_zsk_role(it));
        let mut next = keys.iter().copied().rfind(|it| it.is_coming());
        let mut current = keys.iter().copied().rfind(|it| it.phase == Phase::Active);
        if current.is_none() {
            current = next.take();
        }
        keys.retain(|&it| Some(it) != current && Some(it) != next);
        // Caches depend most on the key that was in use last.
        let previous = keys.into_iter().max_by_key(|it| {
            let is_retired = matches!(it.phase, Phase::Retired { .. });
            (it.signs(), !is_retired, it.since)
        });
        Self {
            previous,
            current,
            next,
        }
    }

    fn place_of(&self, key: &ZoneKey) -> Place {
        if self.previous == Some(key) {
            Place::Previous
        } else if self.current == Some(key) {
            Place::Current
        } else if self.next == Some(key) {
            Place::Next
        } else if key.is_standby() || key.phase == Phase::Lost {
            Place::Spare
        } else {
            Place::Surplus
        }
    }
}

/// One key as `dnssec-policy` has to see it.
pub struct BindKeyState<'a> {
    key: &'a ZoneKey,
    state: &'a KeyState,
    succession: Succession<'a>,
    place: Place,
}

impl<'a> BindKeyState<'a> {
    pub fn new(key: &'a ZoneKey, state: &'a KeyState) -> Self {
        let succession = Succession::around(key, state);
        Self {
            key,
            state,
            place: succession.place_of(key),
            succession,
        }
    }

    /// What the file cannot make BIND do.
    pub fn note(&self) -> Option<&'static str> {
        if self.key.is_standby() {
            return Some(
                "is a standby key, and BIND's dnssec-policy has no standby keys; BIND removes the \
                 key from the zone, which is safe",
            );
        }
        // When BIND signs an unsigned file, it can stop at as many signatures of an algorithm as
        // its policy has ZSKs (`signed_with_good_key` in `lib/dns/zone.c`).
        let newest = self.state.newest_ksk();
        if newest.is_some_and(|ksk| ksk.algorithm() != self.key.algorithm()) {
            return Some(
                "has the old algorithm, and BIND's dnssec-policy may leave out its signatures; \
                 export again when the algorithm rollover is over",
            );
        }
        if matches!(self.key.phase, Phase::Covering { .. }) {
            return Some(
                "signs beside the new ZSK, and BIND's dnssec-policy may sign with only one of \
                 the two; export again when the key has stopped signing",
            );
        }
        // While the previous key still signs, BIND sees no need for a key between it and the next.
        let is_skipped =
            self.place == Place::Current && self.succession.next.is_some() && self.is_covered();
        // Of several KSKs that may each have the parent's DS, BIND keeps only one.
        let is_second_active = self.place == Place::Previous && self.key.phase == Phase::Active;
        if self.place == Place::Surplus || is_skipped || is_second_active {
            return Some(
                "is one of several old keys, and BIND's dnssec-policy may remove it while caches \
                 need it; export again when the key has left the zone",
            );
        }
        None
    }

    pub fn text(&self) -> String {
        let dnskey = &self.key.public.dnskey;
        let yes_if = |role| if self.key.role == role { "yes" } else { "no" };
        // BIND skips the first line, and expects the next two in this order.
        let mut text = format!("; The state of key {}.\n", dnskey.tag());
        let mut add = |name: &str, value: &dyn std::fmt::Display| {
            text += &format!("{name}: {value}\n");
        };
        add(bind_state::ALGORITHM, &dnskey.algorithm().number());
        add("Length", &dnskey.bits());
        add("KSK", &yes_if(Role::Ksk));
        add("ZSK", &yes_if(Role::Zsk));
        if let Some(predecessor) = self.predecessor() {
            add("Predecessor", &predecessor.tag());
        }
        if let Some(successor) = self.successor() {
            add("Successor", &successor.tag());
        }
        add(bind_state::GOAL, &self.goal().name());
        add(bind_state::DNSKEY, &self.dnskey().name());
        if self.key.role == Role::Zsk {
            add(bind_state::ZONE_SIGNATURES, &self.zone_signatures().name());
            return text;
        }
        add(bind_state::KEY_SIGNATURES, &self.key_signatures().name());
        let ds = self.ds();
        add(bind_state::DS, &ds.name());
        // BIND waits for its `parent-ds-ttl` from these times on. That may be shorter than the
        // parent's real TTL, so the times are the end of zonegen's own wait.
        match (ds, self.old_ds_expiry()) {
            (Rumoured, Some(time)) => add("DSPublish", &time.strftime(TIME_FORMAT)),
            (Unretentive, Some(time)) => add("DSRemoved", &time.strftime(TIME_FORMAT)),
            _ => {}
        }
        text
    }

    fn predecessor(&self) -> Option<&ZoneKey> {
        match self.place {
            Place::Current => self.succession.previous,
            Place::Next => self.succession.current,
            _ => None,
        }
    }

    fn successor(&self) -> Option<&ZoneKey> {
        match self.place {
            Place::Previous => self.succession.current,
            Place::Current => self.succession.next,
            _ => None,
        }
    }

    /// Only one key may be meant to stay. Of two such keys, BIND would retire either one.
    fn goal(&self) -> RecordSpread {
        match self.place {
            Place::Next => Omnipresent,
            Place::Current if self.succession.next.is_none() => Omnipresent,
            _ => Hidden,
        }
    }

    fn dnskey(&self) -> RecordSpread {
        let is_new = match self.key.role {
            Role::Ksk => self.key.is_coming() && !self.may_have_ds(),
            Role::Zsk => {
                self.key.is_coming() || (self.place == Place::Current && self.is_covered())
            }
        };
        if is_new { Rumoured } else { Omnipresent }
    }

    fn key_signatures(&self) -> RecordSpread {
        if !self.key.signs() {
            return Hidden;
        }
        self.dnskey()
    }

    fn zone_signatures(&self) -> RecordSpread {
        match self.key.phase {
            Phase::Published { .. } | Phase::Standby { .. } | Phase::Lost => Hidden,
            Phase::Retiring { .. } | Phase::Retired { .. } => Unretentive,
            Phase::Introduced { .. } => Rumoured,
            Phase::Active if self.predecessor().is_some() || self.is_newly_signed() => Rumoured,
            Phase::Active | Phase::Covering { .. } | Phase::Withdrawn { .. } => Omnipresent,
        }
    }

    fn ds(&self) -> RecordSpread {
        match self.key.phase {
            Phase::Active if self.old_ds_expiry().is_some() => Rumoured,
            Phase::Active => Omnipresent,
            Phase::Retiring { .. } | Phase::Retired { .. } => Unretentive,
            // The zone's first KSK. For a next KSK, BIND itself asks for the DS.
            _ if self.may_have_ds() && self.state.active(Role::Ksk).is_none() => Omnipresent,
            _ => Hidden,
        }
    }

    /// Whether a previous ZSK signs too, because some caches do not know the current one.
    fn is_covered(&self) -> bool {
        let previous = self.succession.previous;
        previous.is_some_and(|key| key.role == Role::Zsk && key.signs())
    }

    /// Whether BIND has to assume a DS that nobody has confirmed for this KSK.
    fn may_have_ds(&self) -> bool {
        if !self.key.awaits_ds() {
            return false;
        }
        let is_first = self.place == Place::Current && self.state.active(Role::Ksk).is_none();
        self.state.cds == Some(Cds::Key(self.key.tag())) || (is_first && !self.is_newly_signed())
    }

    /// Whether the zone has only its first two keys and has not asked for a DS. With more keys
    /// BIND must assume a DS, because it keeps no old key in a zone without one.
    fn is_newly_signed(&self) -> bool {
        let state = self.state;
        state.cds.is_none()
            && state.with_role(Role::Ksk).all(ZoneKey::awaits_ds)
            && state.with_role(Role::Zsk).count() == 1
    }

    /// When the last DS that the parent has replaced is gone from all caches.
    fn old_ds_expiry(&self) -> Option<Timestamp> {
        let replaced = self.state.keys.iter().filter(|key| key.is_retiring_ksk());
        replaced.filter_map(ZoneKey::until).max()
    }
}
