//! Fetching a whole zone by AXFR (RFC 5936).
//!
//! `url` reads `axfr://` arguments, and `key_file` reads BIND's TSIG keys. `connection` does the
//! I/O. `message` splits one response into records, and `session` checks the series of responses.

mod connection;
mod error;
mod key_file;
mod message;
mod session;
#[cfg(test)]
mod tests;
mod url;

pub use connection::TransferRequest;
pub use error::TransferError;
pub use key_file::read_key_file;
pub use url::{TransferUrl, is_transfer_url};
