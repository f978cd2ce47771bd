//! The request of one transfer, and the checks on its responses (RFC 5936 §2.2). No I/O.

use hickory_proto::op::{Message, MessageType, OpCode, Query, ResponseCode};
use hickory_proto::rr::{self, DNSClass, RecordType};

use super::TransferError;
use super::message::{Answer, TransferMessage};
use crate::client::PeerError;
use crate::dns::{Name, Record, Rtype};
use crate::tsig::{HmacKey, TsigChain, TsigSigner};

pub struct TransferSession<'a> {
    zone: &'a Name,
    /// The encoded request, signed if there is a key.
    pub request: Vec<u8>,
    id: u16,
    question: Query,
    chain: Option<TsigChain<'a>>,
    stage: TransferStage,
    has_apex_nameserver: bool,
    /// How many records have come, without the closing SOA.
    pub count: u64,
}

enum TransferStage {
    BeforeSoa,
    /// With the opening SOA.
    Within(Record),
    Closed,
}

impl<'a> TransferSession<'a> {
    pub fn new(zone: &'a Name, key: Option<&'a HmacKey>, now: u64) -> Result<Self, PeerError> {
        let name = rr::Name::from_labels(zone.view().labels())?;
        let question = Query::query(name, RecordType::AXFR);
        let mut message = Message::query();
        message.add_query(question.clone());
        let mut request = message.to_vec()?;
        let mut chain = None;
        if let Some(key) = key {
            let mut signer = TsigSigner::for_request(key, message.id);
            signer.sign(&mut request, 0, now);
            chain = Some(TsigChain::new(key, signer.mac()));
        }
        Ok(Self {
            zone,
            request,
            id: message.id,
            question,
            chain,
            stage: TransferStage::BeforeSoa,
            has_apex_nameserver: false,
            count: 0,
        })
    }

    /// Whether the whole zone has come and passed every check.
    pub fn is_closed(&self) -> bool {
        matches!(self.stage, TransferStage::Closed)
    }

    /// Gives the records of the next response. They count only once the session is closed, and an
    /// error ends it.
    pub fn receive(&mut self, bytes: &[u8], now: u64) -> Result<Vec<Record>, TransferError> {
        let message = TransferMessage::parse(bytes).ok_or(TransferError::Malformed)?;
        self.check_header(&message)?;
        if let Some(chain) = &mut self.chain {
            match &message.tsig {
                Some(tsig) => chain.add_signed(message.before_tsig, tsig, now)?,
                None => chain.add_unsigned(bytes)?,
            }
        }
        let mut records = Vec::with_capacity(message.answers.len());
        for answer in message.answers {
            records.extend(self.take(answer)?);
        }
        match self.stage {
            TransferStage::BeforeSoa => return Err(TransferError::NoOpeningSoa),
            TransferStage::Within(_) => {}
            TransferStage::Closed => self.check_end()?,
        }
        Ok(records)
    }

    fn check_header(&self, message: &TransferMessage<'_>) -> Result<(), TransferError> {
        let header = &message.metadata;
        if header.id != self.id
            || header.message_type != MessageType::Response
            || header.op_code != OpCode::Query
        {
            return Err(TransferError::OtherQuestion);
        }
        // An error ends the transfer whether it is signed or not, so its signature is not checked.
        if let Some(error) = message.tsig.as_ref().and_then(|tsig| tsig.data.error) {
            return Err(PeerError::Tsig(error).into());
        }
        if header.response_code != ResponseCode::NoError {
            return Err(PeerError::Code(header.response_code).into());
        }
        if header.truncation {
            return Err(TransferError::Truncated);
        }
        // A message may leave the question out (§2.2.2). The SOA names the zone in any case.
        if message.questions.iter().any(|it| *it != self.question) {
            return Err(TransferError::OtherQuestion);
        }
        Ok(())
    }

    /// `None` for the closing SOA, which is not a record of its own.
    fn take(&mut self, answer: Answer) -> Result<Option<Record>, TransferError> {
        let Answer { record, class } = answer;
        if class != u16::from(DNSClass::IN) {
            return Err(TransferError::OtherClass(record.owner, record.rtype));
        }
        let is_soa = record.rtype == Rtype::SOA;
        match &self.stage {
            TransferStage::BeforeSoa if !is_soa => return Err(TransferError::NoOpeningSoa),
            TransferStage::BeforeSoa if record.owner != *self.zone => {
                return Err(TransferError::OtherZone(record.owner));
            }
            TransferStage::BeforeSoa => self.stage = TransferStage::Within(record.clone()),
            TransferStage::Within(opening) if is_soa => {
                if !is_same_soa(opening, &record) {
                    return Err(TransferError::SoaChanged);
                }
                self.stage = TransferStage::Closed;
                return Ok(None);
            }
            TransferStage::Within(_) => {}
            TransferStage::Closed => return Err(TransferError::AfterClosingSoa),
        }
        if !record.owner.view().is_within(self.zone.view()) {
            return Err(TransferError::OutsideZone(record.owner));
        }
        self.has_apex_nameserver |= record.rtype == Rtype::NS && record.owner == *self.zone;
        self.count += 1;
        Ok(Some(record))
    }

    fn check_end(&self) -> Result<(), TransferError> {
        if let Some(chain) = &self.chain {
            chain.check_end()?;
        }
        // A server that repeats the SOA too early would otherwise give an empty zone.
        if !self.has_apex_nameserver {
            return Err(TransferError::NoNameservers);
        }
        Ok(())
    }
}

/// Compression can change the case of the two names, which stand before five 32-bit numbers.
fn is_same_soa(a: &Record, b: &Record) -> bool {
    a.owner == b.owner
        && a.rdata.eq_ignore_ascii_case(&b.rdata)
        && a.rdata.last_chunk::<20>() == b.rdata.last_chunk::<20>()
}
