//! ZONEMD (RFC 8976 §4).

use std::collections::BTreeMap;

use aws_lc_rs::digest::{Context, SHA384, SHA512};

use super::file::{FileNode, RecordSlot, write_canonical};
use super::{VerifyReport, ZonemdStatus};
use crate::dns::{NameRef, RecordRef, Rtype, Serial};

/// The scheme and the hash algorithms that can be checked.
const SIMPLE: u8 = 1;
const HASH_SHA384: u8 = 1;
const HASH_SHA512: u8 = 2;

/// A zone's digests in the making, one for each known hash algorithm that its ZONEMD records name.
pub struct ZoneHasher<'a> {
    origin: NameRef<'a>,
    hashes: BTreeMap<u8, Context>,
    wire: Vec<u8>,
}

impl<'a> ZoneHasher<'a> {
    /// `zonemds` is the rdata of the apex's ZONEMD records. `None` if none can be checked.
    pub fn new<'r>(origin: NameRef<'a>, zonemds: impl Iterator<Item = &'r [u8]>) -> Option<Self> {
        let mut hashes = BTreeMap::new();
        for rdata in zonemds {
            let (number, algorithm) = match rdata.get(4..6) {
                Some([SIMPLE, HASH_SHA384]) => (HASH_SHA384, &SHA384),
                Some([SIMPLE, HASH_SHA512]) => (HASH_SHA512, &SHA512),
                _ => continue,
            };
            hashes.insert(number, Context::new(algorithm));
        }
        if hashes.is_empty() {
            return None;
        }
        let wire = Vec::new();
        Some(Self {
            origin,
            hashes,
            wire,
        })
    }

    /// The zone's records must come in canonical order, each of them once (RFC 8976 §3.3.1).
    pub fn add(&mut self, record: RecordRef<'_>) {
        // The apex's ZONEMD records and their signatures are left out (RFC 8976 §3.3.1.1).
        let covers_digest = record.rtype == Rtype::RRSIG
            && record.rdata.starts_with(&Rtype::ZONEMD.0.to_be_bytes());
        if (record.rtype == Rtype::ZONEMD || covers_digest) && record.owner == self.origin {
            return;
        }
        self.wire.clear();
        write_canonical(record, &mut self.wire);
        for hash in self.hashes.values_mut() {
            hash.update(&self.wire);
        }
    }

    /// The digests, by the number of their hash algorithm.
    pub fn finish(self) -> BTreeMap<u8, Vec<u8>> {
        let finish = |(number, hash): (u8, Context)| (number, hash.finish().as_ref().to_vec());
        self.hashes.into_iter().map(finish).collect()
    }

    /// Whether one of the ZONEMD records has this serial and the zone's digest.
    pub fn matches<'r>(self, serial: Serial, mut zonemds: impl Iterator<Item = &'r [u8]>) -> bool {
        let rdata = |(number, digest): (u8, Vec<u8>)| {
            [&serial.0.to_be_bytes()[..], &[SIMPLE, number], &digest].concat()
        };
        let right: Vec<_> = self.finish().into_iter().map(rdata).collect();
        zonemds.any(|stated| right.iter().any(|it| it == stated))
    }
}

/// The zone's digest under each known hash algorithm that its ZONEMD records name.
pub fn compute(apex: FileNode<'_>) -> BTreeMap<u8, Vec<u8>> {
    let zone = apex.zone;
    let zonemds = apex
        .rrset(Rtype::ZONEMD)
        .iter()
        .map(|&slot| zone.get(slot).rdata);
    let Some(mut hasher) = ZoneHasher::new(zone.get(zone.soa).owner, zonemds) else {
        return BTreeMap::new();
    };
    for &slot in &zone.slots {
        hasher.add(zone.get(slot));
    }
    hasher.finish()
}

/// One record that matches is enough.
pub fn judge(apex: FileNode<'_>, digests: &BTreeMap<u8, Vec<u8>>, report: &mut VerifyReport) {
    let zone = apex.zone;
    let records = apex.rrset(Rtype::ZONEMD);
    let method = |slot: RecordSlot| zone.get(slot).rdata.get(4..6);
    let mut wrong = Vec::new();
    let mut unknown = Vec::new();
    for &slot in records {
        let Some((&[a, b, c, d, scheme, algorithm], stated)) =
            zone.get(slot).rdata.split_first_chunk()
        else {
            continue;
        };
        let serial = Serial(u32::from_be_bytes([a, b, c, d]));
        let digest = match digests.get(&algorithm) {
            Some(digest) if scheme == SIMPLE => digest,
            _ => {
                let cause =
                    format!("scheme {scheme} with hash algorithm {algorithm} cannot be checked");
                unknown.push(zone.fault(slot, cause));
                continue;
            }
        };
        let alike = records
            .iter()
            .filter(|&&other| method(other) == method(slot));
        let cause = if alike.count() > 1 {
            "another ZONEMD has the same scheme and hash algorithm".to_owned()
        } else if serial != report.serial {
            format!("its serial is {serial}, but the SOA's is {}", report.serial)
        } else if stated.len() != digest.len() {
            format!(
                "the digest has {} bytes instead of {}",
                stated.len(),
                digest.len()
            )
        } else if stated != digest {
            "the digest does not match, so records were changed, added or lost".to_owned()
        } else {
            report.zonemd = ZonemdStatus::Valid;
            continue;
        };
        wrong.push(zone.fault(slot, cause));
    }
    if report.zonemd == ZonemdStatus::Valid {
        report
            .warnings
            .extend(wrong.iter().map(ToString::to_string));
    } else if !records.is_empty() {
        report.zonemd = ZonemdStatus::Invalid;
        for fault in wrong.into_iter().chain(unknown) {
            report.faults.push(fault);
        }
    }
}
