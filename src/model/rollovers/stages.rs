//! The stages and the losses that a long run must combine.

use crate::dnssec::keys::Role;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rollover {
    Zsk,
    Ksk,
    Algorithm,
    Emergency(Role),
    /// Going unsigned, or being signed again.
    SwitchDnssec,
}

/// Each rollover with its stages, from the tables of the manual's page on keys.
pub const ROLLOVERS: [(Rollover, &[&str]); 6] = [
    (
        Rollover::Zsk,
        &[
            "KSK active, ZSK active, ZSK published",
            "KSK active, ZSK retiring, ZSK active",
            "KSK active, ZSK retired, ZSK active",
        ],
    ),
    (
        Rollover::Ksk,
        &[
            "KSK active, KSK published, ZSK active",
            "KSK active, KSK ready, ZSK active",
            "KSK retiring, KSK active, ZSK active",
        ],
    ),
    (
        Rollover::Algorithm,
        &[
            "KSK active, KSK introduced, ZSK active, ZSK introduced",
            "KSK active, KSK published, ZSK active, ZSK active",
            "KSK active, KSK ready, ZSK active, ZSK active",
            "KSK retiring, KSK active, ZSK active, ZSK active",
            "KSK active, ZSK withdrawn, ZSK active",
        ],
    ),
    (
        Rollover::Emergency(Role::Zsk),
        &["KSK active, ZSK covering, ZSK active"],
    ),
    // Its stages are those of any KSK rollover.
    (Rollover::Emergency(Role::Ksk), &[]),
    (
        Rollover::SwitchDnssec,
        &[
            AT_REST,
            "",
            "KSK published, ZSK active",
            "KSK ready, ZSK active",
        ],
    ),
];

pub const AT_REST: &str = "KSK active, ZSK active";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LostPart {
    Keys,
    Journal,
    ZoneFile,
}

impl LostPart {
    pub const ALL: [Self; 3] = [Self::Keys, Self::Journal, Self::ZoneFile];
}

pub fn loss_at(part: LostPart, stage: &str) -> String {
    format!("{part:?} lost or restored at: {stage}")
}
