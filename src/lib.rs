//! A DNS zone generator, signer and hidden primary for domain registries.
//!
//! zonegen's interface is its command line, which [`run`] offers to other programs. The library
//! also exports [`Name`], so that they can spell names exactly as the store does.
//!
//! ```
//! let name: zonegen::Name = "Straße.KOELN.".parse()?;
//! assert_eq!(name.to_string(), "xn--strae-oqa.koeln");
//! # Ok::<(), zonegen::NameError>(())
//! ```

mod backup;
mod cli;
mod client;
mod clock;
mod config;
mod daemon;
mod db;
mod dns;
mod dnssec;
mod export;
mod files;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod guard;
mod health;
mod import;
mod input;
mod inspect;
mod journal;
mod lifecycle;
mod mapping;
#[cfg(test)]
mod model;
mod note;
mod output;
mod parallel;
mod publish;
mod registry;
mod secondary_config;
mod server;
mod setup;
mod store;
mod sync;
mod tsig;
mod verify;
mod zone;

pub use cli::run;
pub use dns::{Name, NameError};
