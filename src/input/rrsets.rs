//! Making proper RRsets of a file's records.

use std::fmt::Display;

use rayon::slice::ParallelSliceMut;

use super::{Faults, MAX_RECORDS_PER_NAME, Place};
use crate::dns::{Name, Record, Rtype};

/// How many RRsets with mixed TTLs get a warning of their own.
const MAX_WARNINGS: usize = 20;

/// The warnings about RRsets with mixed TTLs.
#[derive(Default)]
pub(super) struct MixedTtls {
    listed: Vec<String>,
    unlisted: usize,
}

impl MixedTtls {
    pub fn add(&mut self, place: impl Display, owner: &Name, rtype: Rtype, lowest: u32) {
        if self.listed.len() == MAX_WARNINGS {
            self.unlisted += 1;
            return;
        }
        self.listed.push(format!(
            "{place}: the {rtype} records of {owner} have mixed TTLs; all get the lowest, {lowest}"
        ));
    }

    pub fn into_warnings(mut self) -> Vec<String> {
        if self.unlisted > 0 {
            let rest = self.unlisted;
            self.listed
                .push(format!("{rest} more RRsets have mixed TTLs"));
        }
        self.listed
    }
}

/// Drops repeated records, and gives each RRset its lowest TTL (RFC 2181 §5.2).
pub(super) fn merge_rrsets(
    records: &mut Vec<(Record, Place)>,
    faults: &mut Faults,
    mixed_ttls: &mut MixedTtls,
) {
    let record = |index: usize| {
        let (record, _) = &records[index];
        record
    };
    // Sorting indexes brings each RRset together, while the records keep the file's order.
    let mut order: Vec<usize> = (0..records.len()).collect();
    order.par_sort_by_key(|&i| (record(i).owner.wire(), record(i).rtype, &record(i).rdata));

    // Each record's new TTL. It stays `None` for a repeat, which is dropped.
    let mut new_ttls = vec![None; records.len()];
    // For each RRset with mixed TTLs: a record with a higher one, and the lowest.
    let mut mixed = Vec::new();
    for node in order.chunk_by(|&a, &b| record(a).owner == record(b).owner) {
        if let Some(&surplus) = node.get(MAX_RECORDS_PER_NAME) {
            let (record, place) = &records[surplus];
            faults.push(place.too_many_records(record.owner.view()));
        }
        for rrset in node.chunk_by(|&a, &b| share_a_ttl(record(a), record(b))) {
            let lowest = rrset.iter().map(|&i| record(i).ttl).min().unwrap_or(0);
            if let Some(&higher) = rrset.iter().find(|&&i| record(i).ttl != lowest) {
                mixed.push((higher, lowest));
            }
            for repeats in rrset.chunk_by(|&a, &b| record(a).rdata == record(b).rdata) {
                new_ttls[repeats[0]] = Some(lowest);
            }
        }
    }

    mixed.sort_unstable();
    for (index, lowest) in mixed {
        let (record, place) = &records[index];
        mixed_ttls.add(place, &record.owner, record.rtype, lowest);
    }

    let mut new_ttls = new_ttls.into_iter();
    records.retain_mut(|(record, _)| {
        let Some(ttl) = new_ttls.next().flatten() else {
            return false;
        };
        record.ttl = ttl;
        true
    });
}

/// Whether two records of one name must have the same TTL. A signature has the TTL of the type
/// that it covers, which is in its first two bytes.
fn share_a_ttl(a: &Record, b: &Record) -> bool {
    if a.rtype != b.rtype {
        return false;
    }
    a.rtype != Rtype::RRSIG || a.rdata.get(..2) == b.rdata.get(..2)
}
