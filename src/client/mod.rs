//! What zonegen asks of other servers: SOA and DNSKEY queries, NOTIFY (RFC 1996), and AXFR.
//!
//! [`SecondaryClient`] puts questions to one secondary. `ask` puts one to all of them and waits.
//! [`SourceOpener`] lets a `transfer` stand wherever a zone file is read.

mod ask;
mod error;
mod exchange;
mod opener;
mod secondary;
#[cfg(test)]
pub mod simulated;
mod soa;
mod socket;
mod tcp;
mod transfer;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use ask::{PeerAnswer, notify_now, query_keys, query_soas};
pub use error::PeerError;
pub use opener::{SourceOpener, open_secondary};
pub use secondary::{NotifyAnswer, SecondaryClient};
pub use soa::SoaAnswer;
pub use transfer::is_transfer_url;

/// The largest datagram that needs no fragments on any IPv6 path.
pub const UDP_PAYLOAD: u16 = 1232;

/// A panic in one task must not stop the others.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
