//! One response of a transfer, split into its records.
//!
//! hickory reads the header, the names and the TSIG record. It does not read the other rdata,
//! since it refuses some that a zone may have, and writes some back with other bytes.

use hickory_proto::op::{Header, Metadata, Query};
use hickory_proto::rr::rdata::tsig::TSIG;
use hickory_proto::rr::{self, RData, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};

use crate::dns::{Name, Record, Rtype};

pub struct TransferMessage<'a> {
    pub metadata: Metadata,
    pub questions: Vec<Query>,
    pub answers: Vec<Answer>,
    /// The message up to its TSIG record, or all of it.
    pub before_tsig: &'a [u8],
    pub tsig: Option<rr::Record<TSIG>>,
}

pub struct Answer {
    /// The names in its rdata are not compressed, and keep their case.
    pub record: Record,
    pub class: u16,
}

impl<'a> TransferMessage<'a> {
    /// `None` if it is malformed.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut decoder = BinDecoder::new(bytes);
        let Header { metadata, counts } = Header::read(&mut decoder).ok()?;
        let mut message = Self {
            metadata,
            questions: Vec::new(),
            answers: Vec::new(),
            before_tsig: bytes,
            tsig: None,
        };
        for _ in 0..counts.queries {
            message.questions.push(Query::read(&mut decoder).ok()?);
        }
        for _ in 0..counts.answers {
            message.answers.push(read_record(&mut decoder)?);
        }
        for _ in 0..counts.authorities {
            read_record(&mut decoder)?;
        }
        for _ in 0..counts.additionals {
            // The TSIG record must be the last (RFC 8945 §5.2).
            if message.tsig.is_some() {
                return None;
            }
            let start = decoder.index();
            let mut again = decoder.clone(u16::try_from(start).ok()?);
            if read_record(&mut decoder)?.record.rtype == Rtype(RecordType::TSIG.into()) {
                message.before_tsig = &bytes[..start];
                message.tsig = Some(read_tsig(&mut again)?);
            }
        }
        if !decoder.is_empty() {
            return None;
        }
        Some(message)
    }
}

fn read_tsig(decoder: &mut BinDecoder<'_>) -> Option<rr::Record<TSIG>> {
    rr::Record::read(decoder).ok()?.map(|data| match data {
        RData::TSIG(tsig) => Some(tsig),
        _ => None,
    })
}

fn read_record(decoder: &mut BinDecoder<'_>) -> Option<Answer> {
    let owner = Name::from_labels(rr::Name::read(decoder).ok()?.iter()).ok()?;
    let rtype = Rtype(decoder.read_u16().ok()?.unverified());
    let class = decoder.read_u16().ok()?.unverified();
    let ttl = decoder.read_u32().ok()?.unverified();
    let length = decoder.read_u16().ok()?.unverified();
    let rdata = read_rdata(decoder, rtype, length.into())?;
    let record = Record {
        owner,
        rtype,
        rdata,
        ttl,
    };
    Some(Answer { record, class })
}

/// A stretch of rdata.
#[derive(Clone, Copy)]
enum RdataPart {
    Bytes(usize),
    CountedText,
    CompressedName,
}

/// The rdata up to its last name, for the types whose names may be compressed (RFC 3597 §4).
fn parts_of(rtype: Rtype) -> &'static [RdataPart] {
    use RdataPart::{Bytes, CompressedName, CountedText};
    match rtype.0 {
        // NS, MD, MF, CNAME; MB, MG, MR; PTR; NXT.
        2..=5 | 7..=9 | 12 | 30 => &[CompressedName],
        // SOA, MINFO, RP.
        6 | 14 | 17 => &[CompressedName, CompressedName],
        // MX, AFSDB, RT.
        15 | 18 | 21 => &[Bytes(2), CompressedName],
        // SIG.
        24 => &[Bytes(18), CompressedName],
        // PX.
        26 => &[Bytes(2), CompressedName, CompressedName],
        // SRV.
        33 => &[Bytes(6), CompressedName],
        // NAPTR.
        35 => &[
            Bytes(4),
            CountedText,
            CountedText,
            CountedText,
            CompressedName,
        ],
        _ => &[],
    }
}

fn read_rdata(decoder: &mut BinDecoder<'_>, rtype: Rtype, length: usize) -> Option<Vec<u8>> {
    let end = decoder.index() + length;
    let mut rdata = Vec::with_capacity(length);
    for &part in parts_of(rtype) {
        match part {
            RdataPart::Bytes(count) => rdata.extend(decoder.read_slice(count).ok()?.unverified()),
            RdataPart::CountedText => {
                push_counted(decoder.read_character_data().ok()?.unverified(), &mut rdata);
            }
            RdataPart::CompressedName => {
                for label in rr::Name::read(decoder).ok()?.iter() {
                    push_counted(label, &mut rdata);
                }
                rdata.push(0);
            }
        }
    }
    let rest = end.checked_sub(decoder.index())?;
    rdata.extend(decoder.read_slice(rest).ok()?.unverified());
    // With its names spelt out, it must still fit a record.
    u16::try_from(rdata.len()).ok()?;
    Some(rdata)
}

/// `bytes` was read after a length of one byte, so its length fits one.
fn push_counted(bytes: &[u8], out: &mut Vec<u8>) {
    out.push(bytes.len() as u8);
    out.extend(bytes);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One answer at `koeln`, whose name stands at offset 12.
    fn rdata_of(rtype: u8, rdata: &[u8]) -> Option<Vec<u8>> {
        let mut bytes = b"\0\0\x84\0\0\0\0\x01\0\0\0\0\x05koeln\0".to_vec();
        bytes.extend([0, rtype, 0, 1, 0, 0, 0, 0, 0, rdata.len() as u8]);
        bytes.extend(rdata);
        Some(TransferMessage::parse(&bytes)?.answers.pop()?.record.rdata)
    }

    #[test]
    fn only_the_types_of_rfc_3597_section_4_are_decompressed() {
        let srv = rdata_of(33, b"\0\x01\0\x02\0\x03\x01a\xc0\x0c");
        assert_eq!(srv.unwrap(), b"\0\x01\0\x02\0\x03\x01a\x05koeln\0");
        let naptr = rdata_of(35, b"\0\x01\0\x02\x01u\0\x02\xc0\x0c\xc0\x0c");
        assert_eq!(
            naptr.unwrap(),
            b"\0\x01\0\x02\x01u\0\x02\xc0\x0c\x05koeln\0"
        );
        assert_eq!(rdata_of(200, b"\xc0\x0c").unwrap(), b"\xc0\x0c");
        // An NS record whose name points at itself.
        assert_eq!(rdata_of(2, b"\xc0\x1d"), None);
    }
}
