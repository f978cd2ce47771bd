//! The life of a domain: (policy, domain, command, time) → new domain and events. No I/O.
//!
//! A domain's statuses say where it stands, and its [`State`] adds what they cannot: when each
//! timer ends, and what a pending command asked for. [`advance`] brings a domain up to a time,
//! and [`execute`] runs a command on the result.

mod adopt;
mod auth;
mod billing;
mod calendar;
mod command;
mod create;
mod delete;
mod event;
pub mod host;
mod locks;
mod machine;
mod policy;
#[cfg(test)]
mod properties;
mod refusal;
mod renew;
mod review;
mod state;
mod timers;
mod transfer;
mod update;

pub use adopt::first_look;
pub use auth::{AuthHash, Secret};
pub use billing::{AddGraceTally, Arrears, Statement};
pub use calendar::Month;
pub use command::{Application, Changes, Command, StatusName, TransferOp};
pub use event::{Action, Actor, Event, Item};
pub use machine::{Rules, Step, execute};
pub use policy::{BUILT_IN, POLICY_FORMAT, Policy};
pub use refusal::{Code, Refusal, some_of};
pub use state::{Life, State};
pub use timers::{Upcoming, advance, next_due, upcoming};
