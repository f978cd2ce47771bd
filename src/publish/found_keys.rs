//! The keys of a zone file that is newer than the journal.

use jiff::Timestamp;

use super::baseline::{Baseline, BaselineSource};
use super::zone_run::ZoneRun;
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Ds, Record, Rrsig, Rtype};
use crate::dnssec::keys::{KeyUse, KnownVersion, VersionSource};
use crate::input;

/// The keys at the zone file's apex. No resolver depends on a signature that has expired.
pub(super) fn version_of_zone_file(
    settings: &Settings,
    zone: &ZoneSettings,
    now: Timestamp,
) -> KnownVersion {
    let path = settings.zone_file(&zone.origin);
    let has_expired = |record: &Record| {
        record.rtype == Rtype::RRSIG
            && Rrsig::parse(&record.rdata)
                .is_some_and(|rrsig| i64::from(rrsig.expiration) < now.as_second())
    };
    let mut apex = input::read_apex(&path).unwrap_or_default();
    apex.retain(|record| record.owner == zone.origin && !has_expired(record));
    KnownVersion {
        source: VersionSource::ZoneFile(path),
        keys: KeyUse::of_apex(&apex),
    }
}

/// The DNSKEY set of a zone file that is newer than the journal. A set that may be cut off counts
/// for nothing, since the missing part may have the KSK that the parent names.
pub(super) fn dnskeys_of_newer_file<'a>(run: ZoneRun<'a>) -> &'a [Record] {
    let found = &run.baseline.unknown_dnskeys;
    if found.is_empty() || run.baseline.is_recovered() {
        return found;
    }
    let path = run.settings.zone_file(run.zone.origin());
    let apex = input::read_apex(&path).unwrap_or_default();
    if apex.last().is_some_and(|last| last.rtype != Rtype::DNSKEY) {
        return found;
    }
    // A file that was written here has the set's signatures before it, and the KSKs at its end.
    let is_listed = |tag| found.iter().any(|key| Ds::key_tag_of(&key.rdata) == tag);
    let signatures = apex.iter().filter(|record| record.rtype == Rtype::RRSIG);
    let mut signatures = signatures.filter_map(|record| Rrsig::parse(&record.rdata));
    if signatures.any(|it| it.covered == Rtype::DNSKEY && !is_listed(it.key_tag)) {
        return &[];
    }
    found
}

/// The keys that a recovered zone file lists and can do without.
pub(super) fn idle_keys_of_file(baseline: &Baseline) -> Vec<Vec<u8>> {
    let BaselineSource::Recovered { file, .. } = &baseline.source else {
        return Vec::new();
    };
    let Some(apex) = file.version.records().names.nodes().next() else {
        return Vec::new();
    };
    let records: Vec<_> = apex.records().map(|record| record.to_record()).collect();
    KeyUse::of_apex(&records).idle_keys()
}
