//! A DNS client in which hickory does all decoding and TSIG checking, independently of zonegen.

use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, UdpSocket};
use std::time::Duration;

use hickory_proto::op::{Message, Query, ResponseCode};
use hickory_proto::rr::rdata::SOA;
use hickory_proto::rr::rdata::tsig::TsigAlgorithm;
use hickory_proto::rr::{Name, RData, Record, RecordType, TSigVerifier, TSigner};
use hickory_proto::serialize::binary::BinEncodable;
use socket2::{Domain, Socket, Type};

use crate::harness::wait_for;

/// A record that, unlike hickory's, compares with its TTL.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rr {
    /// ASCII with the final dot.
    pub name: String,
    pub rtype: RecordType,
    pub ttl: u32,
    pub rdata: Vec<u8>,
}

impl Rr {
    fn of(record: &Record) -> Self {
        Self {
            name: record.name.to_ascii(),
            rtype: record.record_type(),
            ttl: record.ttl,
            rdata: record.data.to_bytes().unwrap(),
        }
    }

    pub fn serial(&self) -> Option<u32> {
        let numbers = self.rdata.last_chunk::<20>()?;
        (self.rtype == RecordType::SOA).then(|| u32::from_be_bytes(*numbers.first_chunk().unwrap()))
    }
}

/// The answer to AXFR or IXFR.
#[derive(Debug, Default)]
pub struct Transfer {
    pub records: Vec<Rr>,
    pub messages: usize,
    pub without_aa: usize,
}

impl Transfer {
    pub fn serial(&self) -> u32 {
        self.records[0].serial().unwrap()
    }

    pub fn is_incremental(&self) -> bool {
        self.records.len() > 2 && self.records[1].serial().is_some()
    }

    /// The whole zone, which must have come with no record twice.
    #[track_caller]
    pub fn zone(&self) -> BTreeSet<Rr> {
        assert!(!self.is_incremental());
        assert_eq!(self.records.first(), self.records.last());
        let zone: BTreeSet<_> = self.records.iter().cloned().collect();
        assert_eq!(zone.len() + 1, self.records.len());
        zone
    }

    /// Applies an IXFR, which must delete only what is there and add only what is not.
    #[track_caller]
    pub fn apply(&self, zone: &mut BTreeSet<Rr>) {
        assert!(self.is_incremental(), "the whole zone came");
        let mut adding = true;
        for record in &self.records[1..self.records.len() - 1] {
            adding ^= record.serial().is_some();
            match adding {
                true => assert!(zone.insert(record.clone()), "added twice: {record:?}"),
                false => assert!(zone.remove(record), "not there: {record:?}"),
            }
        }
    }

    fn is_complete(&self) -> bool {
        let Some(first) = self.records.first() else {
            return false;
        };
        let same = self.records.iter().filter(|record| *record == first);
        self.records.len() == 1
            || self.records.last() == Some(first)
                && same.count() == 2 + usize::from(self.is_incremental())
    }
}

/// A query for a name in ASCII.
pub fn question(name: &str, rtype: RecordType) -> Message {
    let mut name = Name::from_ascii(name).unwrap();
    name.set_fqdn(true);
    let mut message = Message::query();
    message.add_query(Query::query(name, rtype));
    message
}

#[derive(Clone)]
pub struct Client {
    server: SocketAddr,
    source: IpAddr,
    key: Option<TSigner>,
}

impl Client {
    pub fn new(server: SocketAddr) -> Self {
        let server = SocketAddr::new(server.ip().to_canonical(), server.port());
        let (source, key) = (server.ip(), None);
        Self {
            server,
            source,
            key,
        }
    }

    /// Signs with the key `xfr`, and requires each good answer to be signed.
    pub fn signed(self) -> Self {
        self.with_key("xfr", super::SECRET)
    }

    pub fn with_key(mut self, name: &str, secret: &[u8]) -> Self {
        self.key = Some(signer(name, secret));
        self
    }

    /// Sends from another loopback address.
    pub fn from(mut self, source: [u8; 4]) -> Self {
        self.source = source.into();
        self
    }

    /// `None` unless the server answers the zone's SOA with AA.
    pub fn serial(&self, zone: &str) -> Option<u32> {
        let response = self.udp(question(zone, RecordType::SOA)).ok()?;
        let soa = response.answers.first().filter(|_| response.authoritative);
        Rr::of(soa?).serial()
    }

    /// Waits until the zone is served under a serial that `wanted` accepts.
    #[track_caller]
    pub fn wait_for_serial(&self, zone: &str, wanted: impl Fn(u32) -> bool) -> u32 {
        let mut serial = None;
        wait_for(&format!("a serial of {zone} at {}", self.server), || {
            serial = self.serial(zone);
            serial.is_some_and(&wanted)
        });
        serial.unwrap()
    }

    #[track_caller]
    pub fn axfr(&self, zone: &str) -> Transfer {
        self.try_axfr(zone).unwrap()
    }

    #[track_caller]
    pub fn try_axfr(&self, zone: &str) -> Result<Transfer, ResponseCode> {
        let mut connection = self.connect();
        connection.send(question(zone, RecordType::AXFR));
        connection.transfer()
    }

    #[track_caller]
    pub fn ixfr(&self, zone: &str, serial: u32) -> Transfer {
        let mut request = question(zone, RecordType::IXFR);
        let soa = SOA::new(Name::root(), Name::root(), serial, 0, 0, 0, 0);
        let owner = request.queries[0].name.clone();
        request.add_authority(Record::from_rdata(owner, 0, RData::SOA(soa)));
        let mut connection = self.connect();
        connection.send(request);
        connection.transfer().unwrap()
    }

    pub fn udp(&self, request: Message) -> io::Result<Message> {
        let (bytes, mut verifier) = self.encode(request);
        let socket = UdpSocket::bind((self.source, 0))?;
        socket.connect(self.server)?;
        socket.set_read_timeout(Some(Duration::from_secs(10)))?;
        socket.send(&bytes)?;
        let mut buffer = [0; 4096];
        let length = socket.recv(&mut buffer)?;
        Ok(decode(&buffer[..length], &mut verifier))
    }

    /// Its receive buffer is small, so that a transfer soon waits for a client that does not read.
    #[track_caller]
    pub fn connect(&self) -> Connection {
        let socket = Socket::new(Domain::for_address(self.server), Type::STREAM, None).unwrap();
        socket.set_recv_buffer_size(64 << 10).unwrap();
        let source = SocketAddr::new(self.source, 0);
        socket.bind(&source.into()).unwrap();
        socket.connect(&self.server.into()).unwrap();
        let patience = Duration::from_secs(90);
        socket.set_read_timeout(Some(patience)).unwrap();
        Connection {
            stream: socket.into(),
            client: self.clone(),
            verifier: None,
        }
    }

    fn encode(&self, mut request: Message) -> (Vec<u8>, Option<TSigVerifier>) {
        let key = self.key.as_ref();
        let verifier = key.and_then(|key| request.finalize(key, now()).unwrap());
        (request.to_vec().unwrap(), verifier)
    }
}

pub struct Connection {
    pub stream: TcpStream,
    client: Client,
    verifier: Option<TSigVerifier>,
}

impl Connection {
    #[track_caller]
    pub fn send(&mut self, request: Message) {
        let (bytes, verifier) = self.client.encode(request);
        self.verifier = verifier;
        let framed = [&(bytes.len() as u16).to_be_bytes()[..], &bytes].concat();
        self.stream.write_all(&framed).unwrap();
    }

    /// The next message, undecoded.
    pub fn frame(&mut self) -> io::Result<Vec<u8>> {
        let mut length = [0; 2];
        self.stream.read_exact(&mut length)?;
        let mut bytes = vec![0; u16::from_be_bytes(length).into()];
        self.stream.read_exact(&mut bytes).map(|()| bytes)
    }

    #[track_caller]
    pub fn receive(&mut self) -> Message {
        let bytes = self.frame().unwrap();
        decode(&bytes, &mut self.verifier)
    }

    /// Reads the answer to the AXFR or IXFR that was sent.
    #[track_caller]
    pub fn transfer(&mut self) -> Result<Transfer, ResponseCode> {
        let mut transfer = Transfer::default();
        while !transfer.is_complete() {
            let message = self.receive();
            if message.response_code != ResponseCode::NoError {
                return Err(message.response_code);
            }
            transfer.without_aa += usize::from(!message.authoritative);
            transfer.records.extend(message.answers.iter().map(Rr::of));
            transfer.messages += 1;
        }
        Ok(transfer)
    }
}

#[track_caller]
fn decode(bytes: &[u8], verifier: &mut Option<TSigVerifier>) -> Message {
    let message = Message::from_vec(bytes).unwrap();
    if let Some(verifier) = verifier
        && message.response_code == ResponseCode::NoError
    {
        verifier.verify(bytes).unwrap();
    }
    message
}

pub(super) fn signer(name: &str, secret: &[u8]) -> TSigner {
    let name = Name::from_ascii(name).unwrap();
    TSigner::new(secret.to_vec(), TsigAlgorithm::HmacSha256, name, 300).unwrap()
}

pub(super) fn now() -> u64 {
    jiff::Timestamp::now().as_second().unsigned_abs()
}
