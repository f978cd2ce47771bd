//! From a request to its response, with no socket and no clock.

mod catalog;
mod envelope;
mod records;
mod refusal;
#[cfg(test)]
mod tests;
mod transfer;

use std::net::IpAddr;

use hickory_proto::op::{Header, Message, MessageType, OpCode, Query};
use hickory_proto::rr::rdata::tsig::TsigError;
use hickory_proto::rr::{DNSClass, RData, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};

use super::tsig::{Key, Rejection, Signer};
use crate::dns::{Name, Rtype, Serial};
use crate::zone::Version;
pub use catalog::{Access, Catalog};
pub use envelope::{Envelope, UDP_PAYLOAD};
pub use refusal::{Reason, Refusal};
pub use transfer::{Kind, Transfer};

/// No request that is answered comes near this size.
pub const MAX_REQUEST: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
}

#[derive(Clone, Copy)]
pub struct Client {
    pub address: IpAddr,
    pub transport: Transport,
}

pub enum Response {
    /// What is no request gets no answer, so that two servers cannot echo for ever.
    Silence,
    /// One message: the SOA, or the refusal.
    Message(Vec<u8>, Option<Refusal>),
    /// Never over UDP.
    Transfer(Transfer, Box<Envelope>),
}

/// What a request that is not refused gets.
enum Granted<'a> {
    Soa { version: &'a Version, signed: bool },
    Transfer(Transfer),
}

/// Answers one request at `now`, in seconds since 1970.
pub fn respond(catalog: &Catalog, bytes: &[u8], client: Client, now: u64) -> Response {
    let Some((request, well_formed)) = parse(bytes) else {
        return Response::Silence;
    };
    let mut envelope = Envelope::new(&request, client.transport);
    let key = match well_formed {
        true => authenticate(catalog, &request, bytes, &mut envelope, now),
        false => Err(Reason::Malformed),
    };
    match key.and_then(|key| decide(catalog, &request, client, key)) {
        Ok(Granted::Transfer(transfer)) => Response::Transfer(transfer, Box::new(envelope)),
        Ok(Granted::Soa { version, signed }) => {
            let apex = version.records().names.nodes().next().filter(|_| signed);
            let signatures = apex.and_then(|apex| apex.signatures(Rtype::SOA));
            let owner = version.origin().view();
            let signatures = signatures.into_iter().flat_map(|set| set.records(owner));
            let records = [version.soa()].into_iter().chain(signatures);
            Response::Message(envelope.answer(records, now), None)
        }
        Err(reason) => {
            let question = request.queries.into_iter().next();
            let refusal = Refusal { reason, question };
            Response::Message(envelope.refuse(reason, now), Some(refusal))
        }
    }
}

/// The request and `true`, or as much of a malformed one as its answer echoes.
fn parse(bytes: &[u8]) -> Option<(Message, bool)> {
    let mut decoder = BinDecoder::new(bytes);
    let Header { metadata, counts } = Header::read(&mut decoder).ok()?;
    if metadata.message_type != MessageType::Query {
        return None;
    }
    let mut whole = BinDecoder::new(bytes);
    if let Ok(request) = Message::read(&mut whole)
        && whole.is_empty()
    {
        return Some((request, true));
    }
    let mut start = Message::new(metadata.id, MessageType::Query, metadata.op_code);
    start.metadata = metadata;
    if counts.queries == 1 {
        start.queries.extend(Query::read(&mut decoder));
    }
    Some((start, false))
}

/// The key that signed the request, if any. Has the response signed, or the TSIG error sent.
fn authenticate<'a>(
    catalog: &'a Catalog,
    request: &Message,
    bytes: &[u8],
    envelope: &mut Envelope,
    now: u64,
) -> Result<Option<&'a Key>, Reason> {
    let Some(record) = request.signature() else {
        return Ok(None);
    };
    let key = catalog.keys().find(|key| key.is_named_by(record));
    let error = match key.map(|key| key.verify(bytes, None, now)) {
        None => Some(TsigError::BadKey),
        Some(Ok(())) => None,
        Some(Err(Rejection::Error(error))) => Some(error),
        Some(Err(Rejection::Malformed)) => return Err(Reason::Malformed),
    };
    envelope.sign_with(Signer::for_response(key, request.id, record, error));
    error.map_or(Ok(key), |error| Err(error.into()))
}

fn decide<'a>(
    catalog: &'a Catalog,
    request: &Message,
    client: Client,
    key: Option<&Key>,
) -> Result<Granted<'a>, Reason> {
    if request.version() != 0 {
        return Err(Reason::EdnsVersion);
    }
    match request.op_code {
        OpCode::Query => {}
        OpCode::Notify | OpCode::Update => return Err(Reason::NotOffered),
        _ => return Err(Reason::NotImplemented),
    }
    let [question] = &request.queries[..] else {
        return Err(Reason::Malformed);
    };
    if question.query_class != DNSClass::IN {
        return Err(Reason::NotOffered);
    }
    let origin = Name::from_labels(question.name.iter()).map_err(|_| Reason::Malformed)?;
    let incremental = match question.query_type {
        RecordType::SOA => {
            let zone = catalog.zone(&origin).ok_or(Reason::NotOffered)??;
            let signed = request.edns.as_ref().is_some_and(|e| e.flags().dnssec_ok);
            let version = zone.version();
            return Ok(Granted::Soa { version, signed });
        }
        RecordType::AXFR => false,
        RecordType::IXFR => true,
        _ => return Err(Reason::NotOffered),
    };
    catalog.authorize(client, key, &origin)?;
    let zone = catalog.zone(&origin).ok_or(Reason::UnknownZone)??;
    let version = zone.version();
    let over_udp = client.transport == Transport::Udp;
    if !incremental {
        return match over_udp {
            true => Err(Reason::NotImplemented),
            false => Ok(Granted::Transfer(Transfer::new(zone.clone(), None))),
        };
    }
    // RFC 1995 §2: one SOA says "you are current", or over UDP "come back over TCP".
    let theirs = client_serial(request, question).ok_or(Reason::Malformed)?;
    if over_udp || theirs == version.serial() || theirs.is_newer_than(version.serial()) {
        let signed = false;
        return Ok(Granted::Soa { version, signed });
    }
    Ok(Granted::Transfer(Transfer::new(zone.clone(), Some(theirs))))
}

/// The serial in the authority section of an IXFR request (RFC 1995 §3).
fn client_serial(request: &Message, question: &Query) -> Option<Serial> {
    let record = request.authorities.first()?;
    match &record.data {
        RData::SOA(soa) if record.name == question.name => Some(Serial(soa.serial)),
        _ => None,
    }
}
