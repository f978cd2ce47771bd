//! A state as the operator sees it: what each key does, and what happens next.

use jiff::Timestamp;
use serde::Serialize;

use super::dnskey::Dnskey;
use super::state::{KeyState, Laggard, Phase, Unsigning, ZoneKey};
use super::{KeySettings, Role};
use crate::dns::{Ds, Name};
use crate::dnssec::Algorithm;

/// One line of `keys list`.
#[derive(Debug, Serialize)]
pub struct KeyView {
    pub tag: u16,
    pub role: Role,
    pub algorithm: Algorithm,
    pub state: &'static str,
    pub since: Timestamp,
    /// Whether its DNSKEY is in the zone.
    pub published: bool,
    pub signing: bool,
    pub in_module: bool,
    /// Whether it is a KSK on another machine.
    pub offline: bool,
    pub compromised: bool,
    pub next: Option<NextStep>,
}

#[derive(Clone, Debug, Serialize)]
pub struct NextStep {
    /// A sentence without the time.
    pub what: String,
    /// The first build from then on takes the step, or from then on the operator can.
    pub when: Timestamp,
    pub by_operator: bool,
    /// Whether a change is held up until the operator takes this step.
    pub must_act: bool,
}

/// A KSK as the parent needs it.
pub struct ParentKey {
    pub ds: Ds,
    pub dnskey: Dnskey,
    /// Before this time, the parent's DS set must not rest on it.
    pub not_before: Option<Timestamp>,
    /// Whether it is the one that the parent should have now, or will be the zone's first.
    pub wanted: bool,
}

impl ParentKey {
    pub fn wanted_now(origin: &Name, dnskey: Dnskey) -> Self {
        Self {
            ds: dnskey.ds(origin),
            dnskey,
            not_before: None,
            wanted: true,
        }
    }
}

/// A zone's state at one moment.
#[derive(Clone, Copy)]
pub struct KeyStatus<'a> {
    pub origin: &'a Name,
    pub settings: &'a KeySettings,
    pub state: &'a KeyState,
    pub now: Timestamp,
}

impl<'a> KeyStatus<'a> {
    /// KSKs first, and older keys before newer ones.
    pub fn keys(self) -> Vec<KeyView> {
        let keys = [Role::Ksk, Role::Zsk].map(|role| self.all_with_role(role));
        let view = |key: &ZoneKey| KeyView {
            tag: key.tag(),
            role: key.role,
            algorithm: key.algorithm(),
            state: self.state_of(key),
            since: key.since,
            published: key.is_listed(),
            signing: key.signs(),
            in_module: key.public.module_id.is_some(),
            offline: key.role == Role::Ksk && self.state.follows_response(),
            compromised: key.is_compromised,
            next: self.step_of(key),
        };
        let needed = keys.into_iter().flatten().map(view);
        needed.chain(self.unneeded_keys()).collect()
    }

    /// Every step that can be foreseen, the earliest first.
    pub fn steps(self) -> Vec<NextStep> {
        let mut steps: Vec<_> = self
            .state
            .keys
            .iter()
            .filter_map(|key| self.step_of(key))
            .collect();
        steps.extend(self.unsigning());
        steps.extend(self.offline_steps());
        steps.extend(self.stray_ds());
        steps.extend(self.pause());
        steps.sort_by_key(|step| step.when);
        steps
    }

    /// The step that waits for the operator, else the earliest.
    pub fn next_step(self) -> Option<NextStep> {
        let steps = self.steps();
        let blocking = steps.iter().find(|step| step.must_act);
        blocking.or(steps.first()).cloned()
    }

    /// After a loss of the journal, the older of two offline KSKs may be one that was replaced and
    /// that the response is about to drop. The newer one may not be in all caches yet.
    pub fn can_name_ds(self) -> bool {
        let is_in_doubt = self.state.is_ds_in_doubt && self.state.follows_response();
        !is_in_doubt || self.state.parent_ksk(self.now).is_some()
    }

    /// The KSKs that are in the zone.
    pub fn parent_keys(self) -> Vec<ParentKey> {
        let Self { origin, state, .. } = self;
        let wanted = state.parent_ksk(self.now).or(state.newest_ksk());
        let listed = self
            .all_with_role(Role::Ksk)
            .into_iter()
            .filter(|key| key.signs());
        let describe = |key: &ZoneKey| ParentKey {
            ds: key.public.dnskey.ds(origin),
            dnskey: key.public.dnskey.clone(),
            not_before: self.known_from(key),
            wanted: wanted == Some(key) && state.unsigning.is_none(),
        };
        listed.map(describe).collect()
    }

    /// The earliest time at which all resolvers can know a new key; `None` if they do.
    fn known_from(self, key: &ZoneKey) -> Option<Timestamp> {
        let is_new = key.awaits_ds() || key.is_standby();
        if !is_new || key.is_due(self.now) {
            return None;
        }
        self.earliest_end(key)
    }

    /// When a key's wait ends, if the nameservers get a version that they lack right now.
    pub(super) fn earliest_end(self, key: &ZoneKey) -> Option<Timestamp> {
        if key.is_held() {
            let mut arrived = self.state.clone();
            arrived.note_arrival(self.settings, self.now);
            let same = |other: &&ZoneKey| other.public == key.public && other.role == key.role;
            return arrived.keys.iter().find(same)?.until();
        }
        key.until()
    }

    fn all_with_role(self, role: Role) -> Vec<&'a ZoneKey> {
        let keys = self.state.keys.iter();
        keys.filter(|key| key.role == role).collect()
    }

    fn state_of(self, key: &ZoneKey) -> &'static str {
        if key.is_ready(self.now) {
            return "ready";
        }
        match key.phase {
            Phase::Introduced { .. } => "introduced",
            Phase::Published { .. } => "published",
            Phase::Active => "active",
            Phase::Covering { .. } => "covering",
            Phase::Retiring { .. } => "retiring",
            Phase::Retired { .. } => "retired",
            Phase::Withdrawn { .. } => "withdrawn",
            Phase::Standby { .. } => "standby",
            Phase::Lost => "lost",
        }
    }

    fn step_of(self, key: &ZoneKey) -> Option<NextStep> {
        let tag = key.tag();
        let is_ksk = self.state.is_ksk_in_zsk_role(key);
        let what = match (key.role, key.phase) {
            (_, Phase::Retired { .. }) if is_ksk => {
                "no longer has signatures over the zone in any cache"
            }
            (Role::Ksk, Phase::Active) => return self.compromised_step(key),
            (_, Phase::Lost) => {
                let zone = self.origin;
                return Some(self.urgent(format!(
                    "restore the private key of KSK {tag}, or replace it with `zonegen keys roll \
                     {zone} ksk`; until then, do not give its DS to the parent"
                )));
            }
            (Role::Ksk, Phase::Published { .. }) => {
                return self.ds_step(key, self.earliest_end(key)?);
            }
            // A response brings the successor.
            (_, Phase::Active) if self.settings.offline_ksk => return None,
            (Role::Zsk, Phase::Active) => {
                let when = self.state.zsk_roll_due(self.settings)?;
                return Some(NextStep::automatic(
                    format!("ZSK {tag} gets a successor"),
                    when,
                ));
            }
            (_, Phase::Standby { .. }) if key.is_due(self.now) => return None,
            (_, Phase::Standby { .. }) => "is known to all caches",
            (_, Phase::Introduced { .. }) => "enters the DNSKEY set",
            (_, Phase::Published { .. }) => "begins to sign",
            (_, Phase::Covering { .. }) if key.is_compromised && !is_ksk => "is removed",
            (_, Phase::Covering { .. }) => "stops signing the zone",
            (Role::Zsk, Phase::Retiring { .. }) => "loses its last signatures",
            (_, Phase::Retiring { .. } | Phase::Retired { .. } | Phase::Withdrawn { .. }) => {
                "is removed"
            }
        };
        let role = self.state.named_role(key);
        let what = format!("{role} {tag} {what}");
        Some(NextStep::automatic(what, self.earliest_end(key)?))
    }

    /// A compromised KSK is left without a successor if its rollover was taken back.
    fn compromised_step(self, key: &ZoneKey) -> Option<NextStep> {
        if !key.is_compromised || self.state.newest_ksk() != Some(key) {
            return None;
        }
        let zone = self.origin;
        let tag = key.tag();
        Some(self.urgent(format!(
            "replace the compromised KSK {tag} with `zonegen keys roll {zone} ksk --emergency`"
        )))
    }

    /// What the waits that have not begun are waiting for.
    fn pause(self) -> Option<NextStep> {
        let rollout = self.state.rollout.as_ref()?;
        if !self.state.keys.iter().any(ZoneKey::is_held) {
            return None;
        }
        let serial = rollout.serial;
        if rollout.overdue.is_empty() {
            let what = format!(
                "the nameservers should have serial {serial}; the keys' waits begin when they \
                 have it"
            );
            return Some(NextStep::automatic(what, rollout.deadline(self.settings)));
        }
        let remedy = |laggard: &Laggard| match laggard {
            Laggard::Secondary(address) => format!(
                "fix the transfer to secondary {address}. If no resolver uses that secondary, add \
                 it to pass_over in the key settings"
            ),
            Laggard::AfterPublish => "make after_publish succeed".to_owned(),
        };
        let remedies: Vec<_> = rollout.overdue.iter().map(remedy).collect();
        let mut step = self.urgent(format!(
            "key changes are paused until the nameservers have serial {serial}: {}",
            remedies.join("; ")
        ));
        step.when = rollout.since;
        Some(step)
    }

    fn stray_ds(self) -> Option<NextStep> {
        // Without the servers, nothing would ever take this back.
        if self.state.stray_ds.is_empty() || self.settings.parent_servers.is_empty() {
            return None;
        }
        let zone = self.origin;
        let tags: Vec<_> = self.state.stray_ds.iter().map(u16::to_string).collect();
        Some(self.urgent(format!(
            "have the parent correct its DS for key {}, which matches no key that signs the \
             DNSKEY set; `zonegen keys ds {zone}` prints the right DS. But if keys/ was restored \
             from a backup, the parent's DS may be right. In that case, restore that newer key \
             instead",
            tags.join(" and ")
        )))
    }

    fn urgent(self, what: String) -> NextStep {
        NextStep {
            what,
            when: self.now,
            by_operator: true,
            must_act: true,
        }
    }

    fn ds_step(self, key: &ZoneKey, when: Timestamp) -> Option<NextStep> {
        if self.state.unsigning.is_some() {
            return None;
        }
        let zone = self.origin;
        let tag = key.tag();
        let replaces = self.state.with_role(Role::Ksk).count() > 1;
        let change = if replaces {
            "replace the parent's DS with that"
        } else {
            "give the parent the DS"
        };
        Some(NextStep {
            what: format!("{change} of KSK {tag}, then run `zonegen keys ds-seen {zone}`"),
            when,
            by_operator: true,
            must_act: replaces && key.is_ready(self.now),
        })
    }

    fn unsigning(self) -> Option<NextStep> {
        let zone = self.origin;
        Some(match self.state.unsigning? {
            Unsigning::AwaitingParent => NextStep {
                what: format!(
                    "have the parent remove its DS, then run `zonegen keys ds-gone {zone}`"
                ),
                when: self.now,
                by_operator: true,
                must_act: true,
            },
            Unsigning::DsCached { until } => {
                NextStep::automatic("the zone goes unsigned".into(), until)
            }
        })
    }
}

impl NextStep {
    fn automatic(what: String, when: Timestamp) -> Self {
        Self {
            what,
            when,
            by_operator: false,
            must_act: false,
        }
    }
}
