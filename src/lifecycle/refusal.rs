//! Why a command was not carried out.

use std::fmt::Display;

use crate::dns::Name;

/// An EPP result code (RFC 5730 §3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EppCode {
    ParameterMissing = 2003,
    OutOfRange = 2004,
    Syntax = 2005,
    Billing = 2104,
    NotTransferable = 2106,
    Unauthorised = 2201,
    WrongAuthInfo = 2202,
    TransferPending = 2300,
    NoTransferPending = 2301,
    Exists = 2302,
    Missing = 2303,
    Status = 2304,
    Association = 2305,
    Policy = 2306,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {rule} (EPP {})", name.view().friendly(), *code as u16)]
pub struct PolicyRefusal {
    pub name: Name,
    pub code: EppCode,
    /// In plain words, with the remedy where there is one.
    pub rule: String,
}

impl PolicyRefusal {
    pub fn new(name: &Name, code: EppCode, rule: impl Display) -> Self {
        Self {
            name: name.clone(),
            code,
            rule: rule.to_string(),
        }
    }

    pub fn not_registered(name: &Name) -> Self {
        Self::new(name, EppCode::Missing, "it is not registered")
    }

    pub fn no_host(name: &Name) -> Self {
        Self::new(name, EppCode::Missing, "there is no such host")
    }
}

/// The first few of `names`, for a sentence.
pub fn some_of(names: &[Name]) -> String {
    let shown: Vec<_> = names.iter().take(3).map(Name::to_string).collect();
    match names.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
