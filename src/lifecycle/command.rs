//! What a registrar or the registry can ask for.

use std::fmt;
use std::net::IpAddr;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{AuthHash, AuthSecret};
use crate::dns::{Ds, Name};
use crate::registry::Status;

#[derive(Clone, Debug)]
pub enum DomainCommand {
    Create(CreateRequest),
    Update {
        changes: DomainUpdate,
        /// The registry overrides the registrar's statuses, update prohibitions and review.
        force: bool,
    },
    Renew {
        years: Option<u32>,
        /// The day, in UTC, on which the sender takes the domain to expire.
        current_expiry: Option<Date>,
    },
    Delete,
    /// Releases a deleted domain at once.
    Purge,
    Restore {
        report: bool,
    },
    Transfer(TransferOp),
    /// This domain's part in a bulk transfer.
    Reassign {
        to: String,
    },
    Approve,
    Reject,
}

impl DomainCommand {
    /// Whether it would go wrong without the domain's dates and timers. Holding a domain, deleting
    /// it and clearing the way for that do not.
    pub fn needs_timers(&self) -> bool {
        match self {
            Self::Renew { .. }
            | Self::Restore { .. }
            | Self::Approve
            | Self::Transfer(TransferOp::Request(_) | TransferOp::Approve) => true,
            Self::Create(_)
            | Self::Update { .. }
            | Self::Delete
            | Self::Purge
            | Self::Reject
            | Self::Reassign { .. }
            | Self::Transfer(TransferOp::Reject | TransferOp::Cancel) => false,
        }
    }

    pub fn places_hold(&self) -> bool {
        self.adds(Status::ServerHold) || self.adds(Status::ClientHold)
    }

    pub fn places_server_hold(&self) -> bool {
        self.adds(Status::ServerHold)
    }

    fn adds(&self, status: Status) -> bool {
        matches!(self, Self::Update { changes, .. } if changes.adds(status))
    }
}

#[derive(Clone, Debug)]
pub enum TransferOp {
    Request(Option<AuthSecret>),
    Approve,
    Reject,
    Cancel,
}

#[derive(Clone, Debug, Default)]
pub struct CreateRequest {
    pub nameservers: Vec<Name>,
    pub ds: Vec<Ds>,
    pub years: Option<u32>,
    pub auth: Option<AuthHash>,
    /// Await approval, whatever the policy.
    pub pending: bool,
}

/// Removals take effect before additions. One that awaits review is stored as JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DomainUpdate {
    pub add_ns: Vec<Name>,
    pub remove_ns: Vec<Name>,
    pub add_ds: Vec<Ds>,
    pub remove_ds: Vec<Ds>,
    pub add_status: Vec<StatusName>,
    pub remove_status: Vec<StatusName>,
    pub auth: Option<AuthHash>,
}

impl DomainUpdate {
    pub(super) fn touch_nameservers(&self) -> bool {
        !self.add_ns.is_empty() || !self.remove_ns.is_empty()
    }

    pub(super) fn touch_delegation(&self) -> bool {
        self.touch_nameservers() || !self.add_ds.is_empty() || !self.remove_ds.is_empty()
    }

    pub(super) fn touch_only_statuses(&self) -> bool {
        !self.touch_delegation() && self.auth.is_none()
    }

    pub(super) fn adds(&self, status: Status) -> bool {
        self.add_status.contains(&StatusName::Known(status))
    }

    pub(super) fn statuses(&self) -> impl Iterator<Item = &StatusName> {
        self.add_status.iter().chain(&self.remove_status)
    }
}

impl fmt::Display for DomainUpdate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn describe(parts: &mut Vec<String>, verb: &str, values: &[impl fmt::Display]) {
            for value in values {
                parts.push(format!("{verb} {value}"));
            }
        }
        let mut parts = Vec::new();
        describe(&mut parts, "remove nameserver", &self.remove_ns);
        describe(&mut parts, "add nameserver", &self.add_ns);
        describe(&mut parts, "remove DS", &self.remove_ds);
        describe(&mut parts, "add DS", &self.add_ds);
        describe(&mut parts, "remove", &self.remove_status);
        describe(&mut parts, "add", &self.add_status);
        if self.auth.is_some() {
            parts.push("set auth info".to_owned());
        }
        f.write_str(&parts.join(", "))
    }
}

/// A change of a host that can reach the zone. One that awaits review is stored as JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HostChange {
    /// Makes the host, or replaces all its addresses.
    Set {
        name: Name,
        addresses: Vec<IpAddr>,
    },
    Rename {
        name: Name,
        to: Name,
    },
    Delete {
        name: Name,
    },
}

impl HostChange {
    pub fn host(&self) -> &Name {
        match self {
            Self::Set { name, .. } | Self::Rename { name, .. } | Self::Delete { name } => name,
        }
    }
}

impl fmt::Display for HostChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Set { name, addresses } => {
                let addresses: Vec<_> = addresses.iter().map(IpAddr::to_string).collect();
                write!(f, "set {name} to [{}]", addresses.join(" "))
            }
            Self::Rename { name, to } => write!(f, "renamed {name} to {to}"),
            Self::Delete { name } => write!(f, "deleted {name}"),
        }
    }
}

/// A status as it was typed. An unknown one can be removed from a row that has it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", from = "String")]
pub enum StatusName {
    Known(Status),
    Other(String),
}

impl StatusName {
    pub(super) fn is_client_status(&self) -> bool {
        matches!(self, Self::Known(status) if status.is_client_status())
    }

    pub(super) fn is_server_status(&self) -> bool {
        matches!(self, Self::Known(status) if status.is_server_status())
    }
}

impl From<String> for StatusName {
    fn from(text: String) -> Self {
        match Status::from_name(&text) {
            Some(status) => Self::Known(status),
            None => Self::Other(text),
        }
    }
}

impl From<StatusName> for String {
    fn from(status: StatusName) -> Self {
        status.to_string()
    }
}

impl fmt::Display for StatusName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Known(status) => status.fmt(f),
            Self::Other(text) => text.fmt(f),
        }
    }
}
