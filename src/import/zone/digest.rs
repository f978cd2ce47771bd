//! Checks a ZONEMD (RFC 8976 §4) on records that come one at a time, in any order.

use aws_lc_rs::digest::{Algorithm, Context, SHA384, SHA512};
use rayon::slice::ParallelSliceMut;

use crate::dns::{Name, NameRef, Record, RecordRef, Rtype, Serial};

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
        let zonemds = std::mem::take(&mut self.zonemds);
        let mut result = DigestResult::Absent;
        // The scheme SIMPLE, with each of its hash algorithms.
        for (method, algorithm) in [([1, 1], &SHA384), ([1, 2], &SHA512)] {
            let has_method = |zonemd: &Record| {
                zonemd.owner == *origin && zonemd.rdata.get(4..6) == Some(&method)
            };
            if !zonemds.iter().any(has_method) {
                continue;
            }
            if self.has_given_up {
                return DigestResult::TooLate;
            }
            let digest = self.digest(origin, algorithm);
            let expected = [&serial.0.to_be_bytes()[..], &method, &digest].concat();
            // One record that matches is enough.
            if zonemds
                .iter()
                .any(|zonemd| has_method(zonemd) && zonemd.rdata == expected)
            {
                return DigestResult::Matches;
            }
            result = DigestResult::Differs;
        }
        result
    }

    /// RFC 8976 §3.3.1: in canonical order, each record once, and none from outside the zone.
    fn digest(&mut self, origin: &Name, algorithm: &'static Algorithm) -> Vec<u8> {
        let key = |packed: &PackedRecord| {
            let record = packed.unpack(&self.bytes);
            (record.owner, record.rtype, record.rdata)
        };
        self.records.par_sort_by_key(key);
        self.records.dedup_by_key(|packed| key(packed));
        let mut context = Context::new(algorithm);
        let mut wire = Vec::new();
        for packed in &self.records {
            let record = packed.unpack(&self.bytes);
            let is_own_digest = record.owner == origin.view() && is_or_signs_zonemd(record);
            if record.owner.is_within(origin.view()) && !is_own_digest {
                wire.clear();
                record.write_canonical(&mut wire);
                context.update(&wire);
            }
        }
        context.finish().as_ref().to_vec()
    }
}

fn is_or_signs_zonemd(record: RecordRef<'_>) -> bool {
    match record.rtype {
        Rtype::RRSIG => record.rdata.starts_with(&Rtype::ZONEMD.0.to_be_bytes()),
        rtype => rtype == Rtype::ZONEMD,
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
