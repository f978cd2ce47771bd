//! The master-file form of records (RFC 1035 §5, RFC 3597 §5).
//!
//! Written by hand: hickory's parser refuses DNSKEY, RRSIG, NSEC3 and `TYPEnnn`, and its printer
//! turns `xn--` labels into Unicode. One table, in [`format`], drives reading and writing.

pub mod append;
mod encoding;
mod error;
mod fields;
mod format;
mod lexer;
mod obsolete;
mod parser;
mod rdata;
mod scalar;
mod special;
#[cfg(test)]
mod tests;
mod write;

pub use encoding::undo_double_decoding;
pub use error::{SyntaxError, TextError};
pub use format::bitmap_types;
pub use parser::{ParsedLine, Parser};
pub use write::{rdata_text, write_record, write_rrset};
