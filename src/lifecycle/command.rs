//! What a registrar or the registry can ask for.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{AuthHash, Secret};
use crate::dns::{Ds, Name};
use crate::registry::Status;

#[derive(Clone, Debug)]
pub enum Command {
    Create(Application),
    Update {
        changes: Changes,
        /// The registry overrides the registrar's statuses, update prohibitions and review.
        force: bool,
    },
    Renew {
        years: Option<u32>,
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

#[derive(Clone, Debug)]
pub enum TransferOp {
    Request(Option<Secret>),
    Approve,
    Reject,
    Cancel,
}

#[derive(Clone, Debug, Default)]
pub struct Application {
    pub nameservers: Vec<Name>,
    pub ds: Vec<Ds>,
    pub years: Option<u32>,
    pub auth: Option<AuthHash>,
    /// Await approval, whatever the policy.
    pub pending: bool,
}

/// Removals take effect before additions.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Changes {
    pub add_ns: Vec<Name>,
    pub remove_ns: Vec<Name>,
    pub add_ds: Vec<Ds>,
    pub remove_ds: Vec<Ds>,
    pub add_status: Vec<StatusName>,
    pub remove_status: Vec<StatusName>,
    pub auth: Option<AuthHash>,
}

impl Changes {
    pub(super) fn touch_nameservers(&self) -> bool {
        !self.add_ns.is_empty() || !self.remove_ns.is_empty()
    }

    pub(super) fn touch_delegation(&self) -> bool {
        self.touch_nameservers() || !self.add_ds.is_empty() || !self.remove_ds.is_empty()
    }

    pub(super) fn touch_only_statuses(&self) -> bool {
        !self.touch_delegation() && self.auth.is_none()
    }

    pub(super) fn statuses(&self) -> impl Iterator<Item = &StatusName> {
        self.add_status.iter().chain(&self.remove_status)
    }
}

impl fmt::Display for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn each<'a>(
            verb: &'a str,
            values: &'a [impl fmt::Display],
        ) -> impl Iterator<Item = String> {
            values.iter().map(move |value| format!("{verb} {value}"))
        }
        let parts: Vec<_> = each("remove nameserver", &self.remove_ns)
            .chain(each("add nameserver", &self.add_ns))
            .chain(each("remove DS", &self.remove_ds))
            .chain(each("add DS", &self.add_ds))
            .chain(each("remove", &self.remove_status))
            .chain(each("add", &self.add_status))
            .chain(self.auth.iter().map(|_| "set auth info".to_owned()))
            .collect();
        f.write_str(&parts.join(", "))
    }
}

/// A status as it was typed. An unknown one can be removed from a row that has it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", from = "String")]
pub enum StatusName {
    Known(Status),
    Other(String),
}

impl From<String> for StatusName {
    fn from(text: String) -> Self {
        Status::from_name(&text).map_or(Self::Other(text), Self::Known)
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
