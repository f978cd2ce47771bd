//! One question to one secondary over UDP, repeated for three seconds.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use hickory_proto::ProtoError;
use hickory_proto::op::{Edns, Message, MessageType, OpCode, Query, ResponseCode};
use hickory_proto::rr::rdata::NULL;
use hickory_proto::rr::{self, RData, RecordType};
use tokio::net::UdpSocket;
use tokio::time::{Instant, timeout_at};

use crate::config::serve::{Secondary, SecretFault};
use crate::dns::{Name, Record, Serial};
use crate::server::answer::{Reason, UDP_PAYLOAD};
use crate::server::tsig::{self, Key, Signer};

/// How long to wait after each sending, in milliseconds.
const WAITS: [u64; 3] = [500, 1000, 1500];

pub async fn notify(secondary: &Secondary, soa: &Record) -> Result<(), PeerError> {
    let mut request = soa_query(&soa.owner)?;
    request.metadata.op_code = OpCode::Notify;
    request.metadata.authoritative = true;
    // The rdata is in wire form already.
    let rdata = RData::Unknown {
        code: RecordType::SOA,
        rdata: NULL::with(soa.rdata.clone()),
    };
    let owner = request.queries[0].name.clone();
    request.add_answer(rr::Record::from_rdata(owner, soa.ttl, rdata));
    exchange(secondary, &request).await.map(drop)
}

pub async fn serial(secondary: &Secondary, origin: &Name) -> Result<Serial, PeerError> {
    let mut request = soa_query(origin)?;
    let mut edns = Edns::new();
    edns.set_max_payload(UDP_PAYLOAD);
    request.set_edns(edns);
    let response = exchange(secondary, &request).await?;
    let serial = response.answers.iter().find_map(|r| match &r.data {
        RData::SOA(soa) if r.name == request.queries[0].name => Some(Serial(soa.serial)),
        _ => None,
    });
    serial
        .filter(|_| response.authoritative)
        .ok_or(PeerError::NotAuthoritative)
}

fn soa_query(origin: &Name) -> Result<Message, ProtoError> {
    let name = rr::Name::from_labels(origin.view().labels())?;
    let mut request = Message::query();
    request.add_query(Query::query(name, RecordType::SOA));
    Ok(request)
}

async fn exchange(secondary: &Secondary, request: &Message) -> Result<Message, PeerError> {
    let mut bytes = request.to_vec()?;
    let key = secondary.grant.key.as_ref().map(Key::load).transpose()?;
    let signed = key.map(|key| {
        let mut signer = Signer::for_request(&key, request.id);
        signer.sign(&mut bytes, 0, tsig::now());
        (key, signer)
    });
    let socket = connect(secondary).await?;
    let mut buffer = vec![0; 4096];
    let mut failure = PeerError::Timeout;
    for wait in WAITS {
        socket.send(&bytes).await?;
        let deadline = Instant::now() + Duration::from_millis(wait);
        while let Ok(length) = timeout_at(deadline, socket.recv(&mut buffer)).await {
            let received = &buffer[..length?];
            let response = Message::from_vec(received).ok();
            let Some(response) = response.filter(|response| answers(response, request)) else {
                continue;
            };
            if let Some(error) = response.signature().and_then(|tsig| tsig.data.error) {
                return Err(PeerError::Tsig(error.into()));
            }
            if response.response_code != ResponseCode::NoError {
                return Err(PeerError::Code(response.response_code));
            }
            // A success that is not signed may be forged, so wait on (RFC 8945 §5.4).
            match &signed {
                Some((key, signer))
                    if (key.verify(received, Some(signer.mac()), tsig::now())).is_err() =>
                {
                    failure = PeerError::Unsigned;
                }
                _ => return Ok(response),
            }
        }
    }
    Err(failure)
}

fn answers(response: &Message, request: &Message) -> bool {
    response.message_type == MessageType::Response
        && (response.id, response.op_code) == (request.id, request.op_code)
        && (response.queries.is_empty() || response.queries == request.queries)
}

/// A connected socket hears only the secondary, and learns at once when its port is closed.
async fn connect(secondary: &Secondary) -> io::Result<UdpSocket> {
    let any: IpAddr = match secondary.address.is_ipv4() {
        true => Ipv4Addr::UNSPECIFIED.into(),
        false => Ipv6Addr::UNSPECIFIED.into(),
    };
    // On a standby the primary's address may be elsewhere; then the system chooses.
    let socket = match UdpSocket::bind((secondary.source.unwrap_or(any), 0)).await {
        Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {
            UdpSocket::bind((any, 0)).await?
        }
        bound => bound?,
    };
    socket.connect(secondary.address).await?;
    Ok(socket)
}

/// Why a secondary gave no good answer.
#[derive(Clone, Debug, thiserror::Error)]
pub enum PeerError {
    #[error("no answer")]
    Timeout,
    #[error("nothing listens on that port")]
    Closed,
    #[error("{0}")]
    Io(Arc<io::Error>),
    #[error("it answered {}", explain(*.0))]
    Code(ResponseCode),
    #[error("it rejected the TSIG key: {}", explain_tsig(*.0))]
    Tsig(Reason),
    #[error("its answer is not signed with the TSIG key")]
    Unsigned,
    #[error("it does not serve the zone")]
    NotAuthoritative,
    #[error(transparent)]
    Secret(#[from] SecretFault),
    #[error("cannot encode the request: {0}")]
    Encoding(#[from] ProtoError),
}

impl From<io::Error> for PeerError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::ConnectionRefused => Self::Closed,
            _ => Self::Io(Arc::new(error)),
        }
    }
}

fn explain(code: ResponseCode) -> String {
    match code {
        ResponseCode::Refused => "REFUSED; check that it has the zone and allows this host".into(),
        ResponseCode::NotAuth => "NOTAUTH; check that it has the zone and allows this host".into(),
        ResponseCode::ServFail => "SERVFAIL; it may not have loaded the zone yet".into(),
        other => format!("{other} (code {})", u16::from(other)),
    }
}

fn explain_tsig(reason: Reason) -> String {
    match reason {
        Reason::BadKey => "it does not know or allow that key (BADKEY)".into(),
        other => other.to_string(),
    }
}
