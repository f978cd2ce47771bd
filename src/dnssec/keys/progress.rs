//! How far each rollover has got, in the stages of the manual.

use jiff::Timestamp;
use serde::Serialize;

use super::state::{Phase, Unsigning, ZoneKey};
use super::{KeyStatus, Role};

const ZSK_STAGES: &[&str] = &[
    "The new ZSK spreads to the caches",
    "The new ZSK replaces the old signatures",
    "The old signatures leave the caches",
];
const COVERED_ZSK_STAGES: &[&str] = &["Two keys sign until all caches know the new ZSK"];
const UNUSED_KEY_STAGES: &[&str] = &["The key stays listed while its signatures may be cached"];
const FIRST_DS_STAGES: &[&str] = &[
    "Unsigned answers leave the caches",
    "The parent adds the DS",
];
const KSK_STAGES: &[&str] = &[
    "The new KSK spreads to the caches",
    "The parent replaces the DS",
    "The old DS leaves the caches",
];
const ALGORITHM_STAGES: &[&str] = &[
    "The new signatures spread to the caches",
    "The new keys spread to the caches",
    "The parent replaces the DS",
    "The old DS leaves the caches",
    "The old keys leave the caches",
];
const UNSIGNING_STAGES: &[&str] = &["The parent removes the DS", "The DS leaves the caches"];

#[derive(Debug, Serialize)]
pub struct RolloverProgress {
    pub name: &'static str,
    pub stages: &'static [&'static str],
    /// The index of the present stage.
    pub stage: usize,
    /// When that stage ends at the earliest; `None` if it waits for the operator.
    pub until: Option<Timestamp>,
}

impl KeyStatus<'_> {
    pub fn rollovers(self) -> Vec<RolloverProgress> {
        if self.state.has_two_algorithms() {
            return Vec::from_iter(self.algorithm_progress());
        }
        let ds_change = self.unsigning_progress().or_else(|| self.ksk_progress());
        ds_change.into_iter().chain(self.zsk_progress()).collect()
    }

    fn algorithm_progress(self) -> Option<RolloverProgress> {
        let stage_of = |key: &ZoneKey| match (key.role, key.phase) {
            (_, Phase::Introduced { .. }) => Some(0),
            (Role::Ksk, _) => self.ksk_stage(key).map(|stage| stage + 1),
            (_, Phase::Withdrawn { .. }) => Some(4),
            _ => None,
        };
        self.earliest("Algorithm rollover", ALGORITHM_STAGES, stage_of)
    }

    fn ksk_progress(self) -> Option<RolloverProgress> {
        let stage_of = |key: &ZoneKey| self.ksk_stage(key);
        if self.state.with_role(Role::Ksk).count() == 1 {
            return self.earliest("First DS", FIRST_DS_STAGES, stage_of);
        }
        self.earliest("KSK rollover", KSK_STAGES, stage_of)
    }

    fn ksk_stage(self, key: &ZoneKey) -> Option<usize> {
        match (key.role, key.phase) {
            _ if key.is_ready(self.now) => Some(1),
            (Role::Ksk, Phase::Published { .. }) => Some(0),
            (Role::Ksk, Phase::Retiring { .. }) => Some(2),
            _ => None,
        }
    }

    fn zsk_progress(self) -> Option<RolloverProgress> {
        let covering = |key: &ZoneKey| match key.phase {
            Phase::Covering { .. } => Some(0),
            _ => None,
        };
        let stage_of = |key: &ZoneKey| match (key.role, key.phase) {
            (Role::Zsk, Phase::Published { .. }) => Some(0),
            (Role::Zsk, Phase::Retiring { .. }) => Some(1),
            (Role::Zsk, Phase::Retired { .. }) if self.was_replaced(key) => Some(2),
            _ => None,
        };
        let unused = |key: &ZoneKey| match key.phase {
            Phase::Retired { .. } => Some(0),
            _ => None,
        };
        self.earliest("ZSK rollover", COVERED_ZSK_STAGES, covering)
            .or_else(|| self.earliest("ZSK rollover", ZSK_STAGES, stage_of))
            .or_else(|| self.earliest("Removing an unused key", UNUSED_KEY_STAGES, unused))
    }

    /// Whether a retired ZSK has handed over to the active one. If not, it was a successor that
    /// was given up, or both were adopted together.
    fn was_replaced(self, retired: &ZoneKey) -> bool {
        let Some(active) = self.state.active(Role::Zsk) else {
            return false;
        };
        let place = |key| self.state.keys.iter().position(|it| it == key);
        retired.is_compromised || (place(retired) < place(active) && retired.since != active.since)
    }

    fn unsigning_progress(self) -> Option<RolloverProgress> {
        let (stage, until) = match self.state.unsigning? {
            Unsigning::AwaitingParent => (0, None),
            Unsigning::DsCached { until } => (1, Some(until)),
        };
        Some(RolloverProgress {
            name: "Going unsigned",
            stages: UNSIGNING_STAGES,
            stage,
            until,
        })
    }

    /// Rollovers can overlap, and the one that has furthest to go is shown.
    fn earliest(
        self,
        name: &'static str,
        stages: &'static [&'static str],
        stage_of: impl Fn(&ZoneKey) -> Option<usize>,
    ) -> Option<RolloverProgress> {
        let keys = self.state.keys.iter();
        let staged = keys.filter_map(|key| Some((stage_of(key)?, key)));
        let (stage, key) = staged.min_by_key(|(stage, _)| *stage)?;
        let mut until = None;
        if !key.is_ready(self.now) {
            until = self.earliest_end(key);
        }
        Some(RolloverProgress {
            name,
            stages,
            stage,
            until,
        })
    }
}
