//! Every way to say no, with its response code, its metric label and its words for the log.

use std::fmt;

use hickory_proto::op::{Query, ResponseCode};
use hickory_proto::rr::rdata::tsig::TsigError;

use crate::dns::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum RefusalReason {
    // The first four are in the order in which a grant is checked.
    #[error("no [[secondary]] has this address")]
    UnknownAddress,
    #[error("the request is not signed with this secondary's TSIG key")]
    KeyRequired,
    #[error("the zone is not among this secondary's `zones`")]
    ZoneNotGranted,
    #[error("this secondary may transfer only over TLS")]
    TlsRequired,
    #[error("no [[tsig]] key has this name and algorithm (BADKEY)")]
    BadKey,
    #[error("the TSIG secrets differ (BADSIG)")]
    BadSignature,
    #[error("the clocks are too far apart for TSIG (BADTIME)")]
    BadTime,
    #[error("the TSIG MAC is truncated (BADTRUNC)")]
    BadTruncation,
    #[error("there is no such zone")]
    UnknownZone,
    #[error("the zone has no published version yet")]
    NotReady,
    #[error("only SOA, AXFR and IXFR of the zones are answered")]
    NotOffered,
    #[error("the request has an unknown opcode, or asks for AXFR over UDP")]
    NotImplemented,
    #[error("the request has an unknown EDNS version")]
    EdnsVersion,
    #[error("the request is malformed")]
    Malformed,
    #[error("max_connections is reached")]
    Busy,
    #[error("the TLS handshake failed")]
    Handshake,
}

/// Extended errors (RFC 8914 §4).
const NOT_READY: Option<u16> = Some(14);
const PROHIBITED: Option<u16> = Some(18);
const NOT_AUTHORITATIVE: Option<u16> = Some(20);
const NOT_SUPPORTED: Option<u16> = Some(21);

/// How a refusal shows in the metrics and on the wire.
pub struct RefusalCodes {
    pub label: &'static str,
    pub response_code: ResponseCode,
    pub extended_error: Option<u16>,
}

impl RefusalReason {
    pub fn codes(self) -> RefusalCodes {
        use ResponseCode::*;
        let (label, response_code, extended_error) = match self {
            Self::UnknownAddress => ("unknown_address", Refused, PROHIBITED),
            Self::KeyRequired => ("key_required", Refused, PROHIBITED),
            Self::ZoneNotGranted => ("zone_not_granted", Refused, PROHIBITED),
            Self::TlsRequired => ("tls_required", Refused, PROHIBITED),
            Self::BadKey => ("tsig_badkey", NotAuth, None),
            Self::BadSignature => ("tsig_badsig", NotAuth, None),
            Self::BadTime => ("tsig_badtime", NotAuth, None),
            Self::BadTruncation => ("tsig_badtrunc", NotAuth, None),
            Self::UnknownZone => ("unknown_zone", NotAuth, NOT_AUTHORITATIVE),
            Self::NotReady => ("not_ready", ServFail, NOT_READY),
            Self::NotOffered => ("not_offered", Refused, NOT_SUPPORTED),
            Self::NotImplemented => ("not_implemented", NotImp, NOT_SUPPORTED),
            Self::EdnsVersion => ("edns_version", BADVERS, None),
            Self::Malformed => ("malformed", FormErr, None),
            // These two close the connection before any request is read.
            Self::Busy => ("busy", Refused, None),
            Self::Handshake => ("tls_handshake", Refused, None),
        };
        RefusalCodes {
            label,
            response_code,
            extended_error,
        }
    }
}

impl From<TsigError> for RefusalReason {
    fn from(error: TsigError) -> Self {
        match error {
            TsigError::BadKey => Self::BadKey,
            TsigError::BadTime => Self::BadTime,
            TsigError::BadTrunc => Self::BadTruncation,
            TsigError::BadSig | TsigError::Unknown(_) => Self::BadSignature,
        }
    }
}

#[derive(Debug)]
pub struct RequestRefusal {
    pub reason: RefusalReason,
    pub question: Option<Query>,
}

/// What was asked, with the name escaped so that it cannot forge a log line.
impl fmt::Display for RequestRefusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(question) = &self.question
            && let Ok(name) = Name::from_labels(question.name.iter())
        {
            return write!(f, "{} {name}", question.query_type);
        }
        f.write_str("a request")
    }
}
