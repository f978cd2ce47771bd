//! ZONEMD (RFC 8976 §4).

use std::collections::BTreeMap;

use aws_lc_rs::digest::{Context, SHA384, SHA512};

use super::zone::{Node, Slot, canonical};
use super::{Digest, Report};
use crate::dns::{Rtype, Serial};

const SIMPLE: u8 = 1;

/// The zone's digest under each known hash algorithm that its ZONEMD records name.
pub fn compute(apex: Node<'_>) -> BTreeMap<u8, Vec<u8>> {
    let zone = apex.zone;
    let mut hashes = BTreeMap::new();
    for &slot in apex.rrset(Rtype::ZONEMD) {
        match zone.get(slot).rdata.get(4..6) {
            Some([SIMPLE, 1]) => hashes.insert(1, Context::new(&SHA384)),
            Some([SIMPLE, 2]) => hashes.insert(2, Context::new(&SHA512)),
            _ => None,
        };
    }
    if hashes.is_empty() {
        return BTreeMap::new();
    }
    let mut wire = Vec::new();
    for (index, &slot) in zone.slots.iter().enumerate() {
        let record = zone.get(slot);
        let is_digest = record.rtype == Rtype::ZONEMD
            || record.rtype == Rtype::RRSIG
                && record.rdata.starts_with(&Rtype::ZONEMD.0.to_be_bytes());
        if !(is_digest && index < apex.slots.len()) {
            wire.clear();
            canonical(record, &mut wire);
            hashes.values_mut().for_each(|hash| hash.update(&wire));
        }
    }
    let finish = |(number, hash): (u8, Context)| (number, hash.finish().as_ref().to_vec());
    hashes.into_iter().map(finish).collect()
}

/// One record that matches is enough.
pub fn judge(apex: Node<'_>, digests: &BTreeMap<u8, Vec<u8>>, report: &mut Report) {
    let (zone, records) = (apex.zone, apex.rrset(Rtype::ZONEMD));
    let method = |slot: Slot| zone.get(slot).rdata.get(4..6);
    let (mut wrong, mut unknown) = (Vec::new(), Vec::new());
    for &slot in records {
        let Some((&[a, b, c, d, scheme, algorithm], stated)) =
            zone.get(slot).rdata.split_first_chunk()
        else {
            continue;
        };
        let serial = Serial(u32::from_be_bytes([a, b, c, d]));
        let Some(digest) = digests.get(&algorithm).filter(|_| scheme == SIMPLE) else {
            let cause =
                format!("scheme {scheme} with hash algorithm {algorithm} cannot be checked");
            unknown.push(zone.fault(slot, cause));
            continue;
        };
        let cause = if records
            .iter()
            .filter(|&&r| method(r) == method(slot))
            .count()
            > 1
        {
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
            report.zonemd = Digest::Valid;
            continue;
        };
        wrong.push(zone.fault(slot, cause));
    }
    if report.zonemd == Digest::Valid {
        report
            .warnings
            .extend(wrong.iter().map(ToString::to_string));
    } else if !records.is_empty() {
        report.zonemd = Digest::Invalid;
        wrong
            .into_iter()
            .chain(unknown)
            .for_each(|f| report.faults.push(f));
    }
}
