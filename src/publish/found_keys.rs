//! The keys of a zone file that is newer than the journal.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::baseline::{Baseline, BaselineSource};
use super::zone_run::ZoneRun;
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Ds, Record, Rrsig, Rtype};
use crate::dnssec::keys::{KeySet, KeySigning, KeyUse, KnownVersion, VersionSource};
use crate::input;
use crate::zone::Version;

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

/// The apex of a recovered zone file, unless the recovery note tells of the same or a later version.
pub(super) fn apex_of_newer_file(baseline: &Baseline) -> Vec<Record> {
    let BaselineSource::Recovered { file, .. } = &baseline.source else {
        return Vec::new();
    };
    if baseline.later_keys.is_some()
        && let Some(noted) = &baseline.key_note.published
        && !file.version.serial().is_newer_than(noted.serial)
    {
        return Vec::new();
    }
    apex_of(&file.version)
}

/// When a recovered zone file was signed; `None` if it is unsigned.
pub(super) fn signing_time_of_file(run: ZoneRun<'_>) -> Option<Timestamp> {
    let BaselineSource::Recovered { file, .. } = &run.baseline.source else {
        return None;
    };
    let apex = apex_of(&file.version);
    let signatures = apex.iter().filter_map(signature_in);
    let inception = signatures.map(|it| it.inception).max()?;
    // Signatures begin a fixed time before they are made.
    let lead = inception - run.zone.settings.lifetimes.inception(inception);
    Timestamp::from_second(i64::from(inception) + i64::from(lead)).ok()
}

/// No signature is reused after a recovery or a rollback. But that of a lost KSK cannot be made
/// again, so it is taken from the `last` version, if it covers the same DNSKEY set and is valid.
pub(super) fn carry_over_key_signatures(set: &mut KeySet, last: &Version, now: Timestamp) {
    let apex = apex_of(last);
    let is_dnskey = |record: &&Record| record.rtype == Rtype::DNSKEY;
    let old: BTreeSet<_> = apex.iter().filter(is_dnskey).collect();
    let new: BTreeSet<_> = set.apex.iter().filter(is_dnskey).collect();
    let mut signatures = apex.clone();
    signatures.retain(|record| signature_in(record).is_some_and(|it| it.covered == Rtype::DNSKEY));
    let is_valid = |rrsig: Rrsig| i64::from(rrsig.expiration) > now.as_second();
    let are_valid = signatures.iter().filter_map(signature_in).all(is_valid);
    if old == new && are_valid && !signatures.is_empty() {
        set.key_signing = KeySigning::Offline(signatures);
    }
}

fn signature_in(record: &Record) -> Option<Rrsig> {
    if record.rtype != Rtype::RRSIG {
        return None;
    }
    Rrsig::parse(&record.rdata)
}

fn apex_of(version: &Version) -> Vec<Record> {
    let Some(apex) = version.records().names.nodes().next() else {
        return Vec::new();
    };
    apex.records().map(|record| record.to_record()).collect()
}
