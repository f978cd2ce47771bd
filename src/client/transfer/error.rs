//! The ways in which a transfer fails. None of them leaves a part of the zone.

use std::io;

use crate::client::PeerError;
use crate::dns::{Name, Rtype};
use crate::tsig::TsigChainError;

#[derive(Debug, thiserror::Error)]
pub enum TransferError {
    #[error("cannot find the address of {host}: {cause}")]
    UnknownHost { host: String, cause: io::Error },
    #[error("the server did not send the zone: {0}")]
    Peer(#[from] PeerError),
    #[error(
        "the server closed the connection without an answer; check that it allows this host and key"
    )]
    NoAnswer,
    #[error("the transfer was cut off after {0} records; try again, and read the server's log")]
    CutOff(u64),
    #[error("the transfer took too long and was stopped after {0} records; check the network")]
    TooSlow(u64),
    #[error(transparent)]
    Tsig(#[from] TsigChainError),
    #[error("the server sent a message that cannot be read; is it a DNS server?")]
    Malformed,
    #[error("the server's answer does not match the question that zonegen sent")]
    OtherQuestion,
    #[error("the server marked a message as truncated, so records may be missing")]
    Truncated,
    #[error("the transfer does not begin with an SOA; check that the server has this zone")]
    NoOpeningSoa,
    #[error("the server sent the zone {0} instead; check the zone's name")]
    OtherZone(Name),
    #[error("the transfer has a record for {0}, which lies outside the zone; fix it on the server")]
    OutsideZone(Name),
    #[error("the {1} record of {0} is not in class IN; fix it on the server")]
    OtherClass(Name, Rtype),
    #[error("the transfer has two different SOA records, so it is not one version; try again")]
    SoaChanged,
    #[error("the transfer has more records after its closing SOA; try again")]
    AfterClosingSoa,
    #[error("the transfer has no NS record at the apex, so it is not a whole zone")]
    NoNameservers,
    #[error(
        "cannot keep the transfer in a temporary file: {0}; set TMPDIR to a folder with free \
         space"
    )]
    TemporaryFile(io::Error),
}
