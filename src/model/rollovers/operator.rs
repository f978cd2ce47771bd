//! The `keys` commands, called as the command line calls them, and what they print.

use jiff::Timestamp;

use super::parent::DS_TTL;
use crate::clock;
use crate::dns::Ds;
use crate::dnssec::keys::{KeyAction, KeyRequest, KeyStatus, NextStep, Role, Roll, ask_parent};
use crate::model::operator::{CommandReply, publish_one};
use crate::model::site::ModelSite;
use crate::output::Emit;
use crate::publish::{self, Operation, PublishRequest};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ModelKeyCommand {
    Roll(Roll),
    Emergency(Role),
    DsSeen,
    Unsign,
    DsGone,
}

/// The commands that messages name, with the longer of two that begin alike first.
const NAMED: [(&str, ModelKeyCommand); 6] = [
    ("keys ds-seen koeln", ModelKeyCommand::DsSeen),
    ("keys ds-gone koeln", ModelKeyCommand::DsGone),
    ("keys unsign koeln", ModelKeyCommand::Unsign),
    (
        "keys roll koeln algorithm",
        ModelKeyCommand::Roll(Roll::Algorithm),
    ),
    (
        "keys roll koeln ksk --emergency",
        ModelKeyCommand::Emergency(Role::Ksk),
    ),
    ("keys roll koeln ksk", ModelKeyCommand::Roll(Roll::Ksk)),
];

impl ModelKeyCommand {
    pub fn named_in(message: &str) -> Option<Self> {
        // That is the last resort for a KSK without a backup, and this operator has one.
        if message.contains("--key") {
            return None;
        }
        let named = NAMED.iter().find(|(text, _)| message.contains(text));
        named.map(|(_, command)| *command)
    }

    pub fn run(self, site: &ModelSite) -> CommandReply {
        let zone = site.zone();
        let mut parent = ask_parent(&zone.origin, &zone.keys.parent_servers).unwrap();
        if matches!(self, Self::DsSeen | Self::DsGone) {
            parent.ttl = Some(DS_TTL);
            parent.is_given = true;
        }
        let action = match self {
            Self::Roll(roll) => KeyAction::Roll(roll),
            Self::Emergency(role) => KeyAction::Emergency(role),
            Self::DsSeen => KeyAction::DsSeen(None),
            Self::Unsign => KeyAction::Unsign,
            Self::DsGone => KeyAction::DsGone,
        };
        let request = KeyRequest { action, parent };
        let time = clock::read_and_note(&site.settings).unwrap();
        let mut request = PublishRequest::new(Operation::Keys(&request), time);
        request.emit = Some(Emit::Both);
        publish_one(site, request)
    }
}

/// What `keys list` and `keys ds` print.
pub struct KeyListing {
    /// Each key's role and state, such as `KSK active, ZSK published`. Standby keys are left out.
    pub stage: String,
    pub steps: Vec<NextStep>,
    /// The DS that the parent should have, if it comes without a warning.
    pub ds: Option<Ds>,
}

pub fn list_keys(site: &ModelSite, now: i64) -> KeyListing {
    let zone = site.zone();
    let state = publish::committed_keys(&site.settings, &zone.origin).unwrap();
    let status = KeyStatus {
        origin: &zone.origin,
        settings: &zone.keys,
        state: &state.unwrap_or_default(),
        now: Timestamp::from_second(now).unwrap(),
    };
    let mut keys = status.keys();
    keys.retain(|key| key.state != "standby");
    let keys = Vec::from_iter(keys.iter().map(|key| format!("{} {}", key.role, key.state)));
    let mut parent_keys = status.parent_keys().into_iter();
    let wanted = parent_keys.find(|key| key.wanted && key.not_before.is_none());
    let mut listing = KeyListing {
        stage: keys.join(", "),
        steps: Vec::new(),
        ds: None,
    };
    if !publish::has_outdated_keys(&site.settings, zone).unwrap() {
        listing.steps = status.steps();
        listing.ds = wanted.map(|key| key.ds);
    }
    listing
}
