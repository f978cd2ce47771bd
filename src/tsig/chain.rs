//! Checks the signatures of a response that has many messages (RFC 8945 §5.3.1).

use aws_lc_rs::hmac;
use hickory_proto::rr;
use hickory_proto::rr::rdata::tsig::{TSIG, TsigError};

use super::{HmacKey, TsigVerifyError, add_variables, check_record, start_mac};

/// A client must accept this many unsigned messages between two signed ones.
const MAX_UNSIGNED: usize = 99;

const HEADER_BYTES: usize = 12;

pub struct TsigChain<'a> {
    key: &'a HmacKey,
    /// Has the prior MAC, and the unsigned messages since.
    mac: hmac::Context,
    is_first: bool,
    unsigned_in_a_row: usize,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum TsigChainError {
    #[error("the answer is not signed with the TSIG key; check that the server has the key")]
    FirstUnsigned,
    #[error("the last message is not signed with the TSIG key, so the zone may be forged")]
    LastUnsigned,
    #[error(
        "over {MAX_UNSIGNED} messages in a row are not signed with the TSIG key, so the zone may \
         be forged"
    )]
    LongGap,
    #[error("the answer and the request are signed with different TSIG keys")]
    OtherKey,
    #[error("a TSIG signature is wrong, so the zone was changed on the way or the secrets differ")]
    WrongMac,
    #[error("the clocks are too far apart for TSIG; set the clock here or on the server")]
    WrongTime,
    #[error("the server shortens its TSIG signatures; give it a key without truncation")]
    ShortMac,
}

impl<'a> TsigChain<'a> {
    pub fn new(key: &'a HmacKey, request_mac: &[u8]) -> Self {
        Self {
            key,
            mac: start_mac(&key.hmac, request_mac),
            is_first: true,
            unsigned_in_a_row: 0,
        }
    }

    /// The next signature will cover this message.
    pub fn add_unsigned(&mut self, message: &[u8]) -> Result<(), TsigChainError> {
        if self.is_first {
            return Err(TsigChainError::FirstUnsigned);
        }
        self.unsigned_in_a_row += 1;
        if self.unsigned_in_a_row > MAX_UNSIGNED {
            return Err(TsigChainError::LongGap);
        }
        self.mac.update(message);
        Ok(())
    }

    /// `before_record` is the message as it was received, up to its TSIG `record`.
    pub fn add_signed(
        &mut self,
        before_record: &[u8],
        record: &rr::Record<TSIG>,
        now: u64,
    ) -> Result<(), TsigChainError> {
        if !self.key.is_named_by(record) {
            return Err(TsigChainError::OtherKey);
        }
        let Some((&header, body)) = before_record.split_first_chunk::<HEADER_BYTES>() else {
            return Err(TsigChainError::WrongMac);
        };
        let next = start_mac(&self.key.hmac, &record.data.mac);
        let mut mac = std::mem::replace(&mut self.mac, next);
        mac.update(&header_as_signed(header, record.data.oid));
        mac.update(body);
        add_variables(&mut mac, &record.name, &record.data, self.is_first);
        self.is_first = false;
        self.unsigned_in_a_row = 0;
        check_record(record, mac.sign().as_ref(), now).map_err(|error| match error {
            TsigVerifyError::Rejected(TsigError::BadTime) => TsigChainError::WrongTime,
            TsigVerifyError::Rejected(TsigError::BadTrunc) => TsigChainError::ShortMac,
            _ => TsigChainError::WrongMac,
        })
    }

    /// To be called after the last message.
    pub fn check_end(&self) -> Result<(), TsigChainError> {
        if self.is_first || self.unsigned_in_a_row > 0 {
            return Err(TsigChainError::LastUnsigned);
        }
        Ok(())
    }
}

/// The header had its original ID, and did not count the TSIG record yet (§4.3.2).
fn header_as_signed(mut header: [u8; HEADER_BYTES], original_id: u16) -> [u8; HEADER_BYTES] {
    let additionals = u16::from_be_bytes([header[10], header[11]]);
    header[..2].copy_from_slice(&original_id.to_be_bytes());
    header[10..].copy_from_slice(&additionals.saturating_sub(1).to_be_bytes());
    header
}
