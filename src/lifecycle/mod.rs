//! The life of a domain: (policy, domain, command, time) → new domain and events. No I/O.
//!
//! A domain's statuses say where it stands, and its [`LifecycleData`] adds what they cannot: when
//! each timer ends, and what a pending command asked for. [`advance`] brings a domain up to a time,
//! and [`execute()`] runs a command on the result.

mod adopt;
mod auth;
mod billing;
mod calendar;
mod command;
mod create;
mod delete;
mod event;
mod execute;
pub mod host;
mod label;
mod lock;
mod locking;
mod machine;
mod names;
mod overdue;
mod policy;
#[cfg(test)]
mod properties;
mod reason;
mod refusal;
mod renew;
mod review;
mod state;
mod ties;
mod timers;
mod transfer;
mod update;

pub use adopt::{ImportFacts, ImportedTransfer, first_look};
pub use auth::{AuthHash, AuthSecret};
pub use billing::{AddGraceTally, Arrears, BillingStatement};
pub use calendar::Month;
pub use command::{CreateRequest, DomainCommand, DomainUpdate, HostChange, StatusName, TransferOp};
pub use delete::may_release_at_once;
pub use event::{Action, Actor, BilledItem, Booking, Event};
pub use execute::execute;
pub use machine::{DomainTransition, LifecycleRules};
pub use overdue::{OverdueKind, first_overdue};
pub use policy::{BUILT_IN, POLICY_FORMAT, Policy};
pub use reason::ChangeReason;
pub use refusal::{EppCode, PolicyRefusal, some_of};
pub use state::{DomainState, LifecycleData, LifecycleDataError};
pub use ties::{DomainTies, HostUser, names_of};
pub use timers::{UpcomingEvent, advance, next_due, upcoming};
