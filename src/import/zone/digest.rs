//! Checks a ZONEMD (RFC 8976 §4) on records that come one at a time, in any order.

use rayon::slice::ParallelSliceMut;

use crate::dns::{Name, NameRef, Record, RecordRef, Rtype, Serial};
use crate::verify::ZoneHasher;

/// After this many records, a file whose apex has come without a ZONEMD is taken to have none.
/// That saves holding a large zone in memory for nothing.
const PATIENCE: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DigestResult {
    /// The apex has no ZONEMD with a known scheme and hash algorithm.
    Absent,
    Matches,
    Differs,
    /// A ZONEMD came after the records were let go.
    TooLate,
}

#[derive(Default)]
pub struct DigestCheck {
    /// The owner and the rdata of each record.
    bytes: Vec<u8>,
    records: Vec<PackedRecord>,
    zonemds: Vec<Record>,
    soa_owner: Option<Name>,
    has_apex_nameservers: bool,
    has_given_up: bool,
}

#[derive(Clone, Copy)]
struct PackedRecord {
    start: usize,
    owner_length: u8,
    rdata_length: u16,
    rtype: Rtype,
    ttl: u32,
}

impl DigestCheck {
    pub fn add(&mut self, record: RecordRef<'_>) {
        match (record.rtype, &self.soa_owner) {
            (Rtype::ZONEMD, _) => self.zonemds.push(record.to_record()),
            (Rtype::SOA, None) => self.soa_owner = Some(record.owner.to_name()),
            (Rtype::NS, Some(apex)) => self.has_apex_nameservers |= apex.view() == record.owner,
            _ => {}
        }
        if self.records.len() == PATIENCE && self.has_apex_nameservers && self.zonemds.is_empty() {
            self.has_given_up = true;
            self.records = Vec::new();
            self.bytes = Vec::new();
        }
        if self.has_given_up {
            return;
        }
        self.records.push(PackedRecord {
            start: self.bytes.len(),
            owner_length: record.owner.wire().len() as u8,
            rdata_length: record.rdata.len() as u16,
            rtype: record.rtype,
            ttl: record.ttl,
        });
        self.bytes.extend_from_slice(record.owner.wire());
        self.bytes.extend_from_slice(record.rdata);
    }

    pub fn finish(mut self, origin: &Name, serial: Serial) -> DigestResult {
        self.zonemds.retain(|zonemd| zonemd.owner == *origin);
        let zonemds = || self.zonemds.iter().map(|zonemd| zonemd.view().rdata);
        let Some(mut hasher) = ZoneHasher::new(origin.view(), zonemds()) else {
            return DigestResult::Absent;
        };
        if self.has_given_up {
            return DigestResult::TooLate;
        }
        let key = |packed: &PackedRecord| {
            let record = packed.unpack(&self.bytes);
            (record.owner, record.rtype, record.rdata)
        };
        self.records.par_sort_by_key(key);
        self.records.dedup_by_key(|packed| key(packed));
        for packed in &self.records {
            let record = packed.unpack(&self.bytes);
            if record.owner.is_within(origin.view()) {
                hasher.add(record);
            }
        }
        if hasher.matches(serial, zonemds()) {
            DigestResult::Matches
        } else {
            DigestResult::Differs
        }
    }
}

impl PackedRecord {
    fn unpack(self, bytes: &[u8]) -> RecordRef<'_> {
        let (owner, rest) = bytes[self.start..].split_at(self.owner_length.into());
        RecordRef {
            owner: NameRef::from_checked(owner),
            rtype: self.rtype,
            rdata: &rest[..self.rdata_length.into()],
            ttl: self.ttl,
        }
    }
}
