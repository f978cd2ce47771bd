//! Running the lifecycle on the store.
//!
//! Every write puts the domain and its history into one transaction. Every read brings domains up
//! to the present in memory, so that it does not matter when the timers were last applied.

mod batch;
mod caller;
mod commands;
mod context;
mod domain_row;
mod due;
mod history;
mod host_site;
mod host_statuses;
mod host_ties;
mod hosts;
pub mod imports;
mod links;
mod overdue;
#[cfg(test)]
mod properties;
mod put_back;
mod registrars;
mod reserved;
mod save;
mod templates;
#[cfg(test)]
mod tests;
mod tick;
mod unsaved;
mod view;
mod write;

pub use caller::Caller;
pub use commands::{CommandOutcome, FailedName};
pub use domain_row::UnreadableRowError;
pub use due::DueTimers;
pub use history::HistoryLine;
pub use hosts::{HostOptions, HostView};
pub use overdue::{DomainTrouble, OverdueDomains};
pub use put_back::{PublishedDomain, PublishedLookup};
pub use registrars::{BulkSelection, Ledger};
pub use view::{DomainFilter, DomainView};

use super::StoreError;
use crate::db::DbError;
use crate::lifecycle::{EppCode, PolicyRefusal};

#[derive(Debug, thiserror::Error)]
pub enum LifecycleError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Refused(#[from] PolicyRefusal),
    #[error("only the registry can {0} (EPP {code})", code = EppCode::Unauthorised as u16)]
    Reserved(&'static str),
    #[error("{0} has no such domains (EPP {code})", code = EppCode::Missing as u16)]
    NoDomains(String),
    #[error("name two different registrars")]
    SameRegistrar,
    #[error(transparent)]
    Unreadable(#[from] UnreadableRowError),
    #[error(transparent)]
    Template(#[from] templates::BrokenTemplateError),
    /// In the order of the list, and never empty.
    #[error("no name of the list was changed")]
    List(Vec<FailedName>),
}

impl LifecycleError {
    fn is_locked(&self) -> bool {
        matches!(self, Self::Store(StoreError::Db(DbError::Locked { .. })))
    }

    /// The EPP result code, if this is a refusal.
    pub fn code(&self) -> Option<EppCode> {
        match self {
            Self::Refused(refusal) => Some(refusal.code),
            Self::Reserved(_) => Some(EppCode::Unauthorised),
            Self::NoDomains(_) => Some(EppCode::Missing),
            Self::List(failed) => failed.first()?.cause.code(),
            Self::Store(_) | Self::SameRegistrar | Self::Unreadable(_) | Self::Template(_) => None,
        }
    }
}

impl From<DbError> for LifecycleError {
    fn from(error: DbError) -> Self {
        Self::Store(error.into())
    }
}
