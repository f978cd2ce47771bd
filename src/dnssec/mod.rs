//! Denial chain, signatures, ZONEMD and keys. Only key storage does I/O.

mod algorithm;
pub mod keys;
mod options;

pub use algorithm::Algorithm;
pub use options::{Denial, Lifetimes, Verify};
