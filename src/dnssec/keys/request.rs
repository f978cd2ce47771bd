//! What an operator can ask of a zone's keys.

use std::net::SocketAddr;

use super::Role;
use super::vault::KeyFile;
use crate::dns::Ds;

pub struct KeyRequest {
    pub action: KeyAction,
    pub parent: ParentDs,
}

pub enum KeyAction {
    Roll(Roll),
    /// Give up the key that has this role, as fast as caches allow.
    Emergency(Role),
    /// Roll to these keys, or keep them as standby keys.
    Import(Vec<KeyFile>),
    /// The parent has the DS of the KSK with this tag, or else of the newest.
    DsSeen(Option<u16>),
    /// Begin the way to an unsigned zone.
    Unsign,
    /// The parent has no DS any more.
    DsGone,
}

impl From<KeyAction> for KeyRequest {
    fn from(action: KeyAction) -> Self {
        let parent = ParentDs::default();
        Self { action, parent }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Roll {
    Ksk,
    Zsk,
    Algorithm,
}

/// What is known of the DS set at the parent.
#[derive(Clone, Debug, Default)]
pub struct ParentDs {
    /// The longest TTL that the operator gave or a parent server showed.
    pub ttl: Option<u32>,
    /// Whether the operator gave one.
    pub is_given: bool,
    /// Each server that was asked, with its answer.
    pub answers: Vec<(SocketAddr, Vec<Ds>)>,
}

impl ParentDs {
    /// With a TTL of 0, the operator says that no resolver has the old DS set any more.
    pub(super) fn has_left_caches(&self) -> bool {
        self.is_given && self.ttl == Some(0)
    }
}
