//! The master-file form of records.

use std::fmt;

use super::{RecordRef, Rtype};

/// Appends one line: absolute ASCII owner, TTL, `IN`, type and rdata, and a newline.
pub fn write_record(_record: RecordRef<'_>, _out: &mut Vec<u8>) {
    todo!()
}

/// The rdata alone.
pub fn rdata_text(_rtype: Rtype, _rdata: &[u8]) -> String {
    todo!()
}

impl fmt::Display for Rtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TYPE{}", self.0)
    }
}
