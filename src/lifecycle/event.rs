//! The lines of a domain's history.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Event {
    /// For a timer, when it was due.
    pub time: Timestamp,
    pub actor: Actor,
    pub action: Action,
    pub detail: String,
    /// Who is charged, refunded or told.
    pub registrar: Option<String>,
    /// What a charge or a refund is for.
    pub item: Option<BilledItem>,
    /// The domain-years of a charge or a refund.
    pub years: u32,
    #[serde(skip)]
    pub booking: Booking,
}

/// Whether a charge or a refund goes into the history. An import can put a domain back to an
/// earlier state, and then only the history knows what has been booked since.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Booking {
    #[default]
    Always,
    /// Unless the history has such a line from this time on.
    OnceSince(Timestamp),
    /// For a refund: only if the history has its charge from this time on, and no refund yet.
    IfChargedSince(Timestamp),
}

impl Booking {
    pub fn is_always(&self) -> bool {
        *self == Self::Always
    }
}

impl Event {
    pub fn new(time: Timestamp, actor: Actor, action: Action, detail: impl fmt::Display) -> Self {
        Self {
            time,
            actor,
            action,
            detail: detail.to_string(),
            registrar: None,
            item: None,
            years: 0,
            booking: Booking::Always,
        }
    }

    /// Whether this line goes into a history that has the `earlier` charges and refunds.
    pub fn is_booked_after(&self, earlier: &[Event]) -> bool {
        let is_charge = |event: &Event| event.action == Action::Charge;
        let any_since = |time: Timestamp, charge: bool| {
            let mut lines = earlier.iter();
            lines.any(|it| it.item == self.item && it.time >= time && is_charge(it) == charge)
        };
        match self.booking {
            Booking::Always => true,
            Booking::OnceSince(time) => !any_since(time, is_charge(self)),
            Booking::IfChargedSince(time) => any_since(time, true) && !any_since(time, false),
        }
    }

    /// A registrar sees no other's bills or notices, and only the reasons that it gave itself.
    pub fn is_visible_to(&self, registrar: &str) -> bool {
        if self.action == Action::Reason {
            return self.actor.registrar() == Some(registrar);
        }
        self.registrar.as_deref().is_none_or(|id| id == registrar)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", from = "String")]
pub enum Actor {
    Registry,
    Registrar(String),
    Timer,
}

impl Actor {
    pub fn registrar(&self) -> Option<&str> {
        match self {
            Self::Registrar(id) => Some(id),
            Self::Registry | Self::Timer => None,
        }
    }
}

impl From<Actor> for String {
    fn from(actor: Actor) -> Self {
        match actor {
            Actor::Registry => "registry".to_owned(),
            Actor::Registrar(id) => format!("registrar {id}"),
            Actor::Timer => "timer".to_owned(),
        }
    }
}

impl From<String> for Actor {
    fn from(text: String) -> Self {
        match text.strip_prefix("registrar ") {
            Some(id) => Self::Registrar(id.to_owned()),
            None if text == "timer" => Self::Timer,
            None => Self::Registry,
        }
    }
}

/// What happened. The store keeps these by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Action {
    Create,
    Update,
    Renew,
    AutoRenew,
    Delete,
    RestoreRequest,
    RestoreReport,
    RestoreLapse,
    Restore,
    RedemptionEnd,
    Release,
    TransferRequest,
    Transfer,
    TransferReject,
    TransferCancel,
    BulkTransfer,
    /// A command that awaits the registry's review.
    Request,
    Approve,
    Reject,
    GraceEnd,
    LockEnd,
    Host,
    /// Another domain's release left it with too few nameservers.
    Stranded,
    /// Something that another program did to the domain's row.
    Repair,
    /// An import changed its statuses or removed it.
    Import,
    Charge,
    Refund,
    /// An add-grace refund beyond the monthly limit.
    RefundWithheld,
    Notice,
    /// Why the actor ran the command of the lines before.
    Reason,
}

/// What a registrar pays for. Each has its grace period.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum BilledItem {
    Create,
    Renew,
    AutoRenew,
    Transfer,
}

impl BilledItem {
    pub(super) const ALL: [Self; 4] = [Self::Create, Self::Renew, Self::AutoRenew, Self::Transfer];
}

/// These print as serde names them.
macro_rules! display_as_serialized {
    ($($type:ty),*) => {
        $(impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.serialize(f)
            }
        })*
    };
}

display_as_serialized!(Actor, Action, BilledItem);

/// `1 year`, `2 years`.
pub(super) fn in_years(years: u32) -> String {
    match years {
        1 => "1 year".to_owned(),
        _ => format!("{years} years"),
    }
}
