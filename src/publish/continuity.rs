//! Gathers what is known to be out there, and holds the next version's keys against it.
//!
//! A version with the same keys as the last asks nobody, unless a secondary is ahead of it or the
//! key folder has a KSK that the journal lacks.

use jiff::Timestamp;
use tracing::warn;

use super::baseline::{Baseline, BaselineSource};
use super::error::PublishError;
use super::zone_run::ZoneRun;
use crate::client;
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Ds, Record, Rrsig, Rtype};
use crate::dnssec::keys::{
    self, ContinuityRefusal, KeyContext, KeyError, KeyRefusal, KeyRehearsal, KeyUse, KnownVersion,
    OutThere, PreparedKeys, TakenOverZone, VersionSource,
};
use crate::input;
use crate::journal::SigningParams;

/// Takes the key steps that are due, if resolvers can follow them. No key is made before that is
/// clear.
pub(super) fn prepare_checked(
    run: ZoneRun<'_>,
    context: &KeyContext<'_>,
) -> Result<PreparedKeys, PublishError> {
    let rehearsal = keys::rehearse(context)?;
    if rehearsal.last.as_ref() == Some(&rehearsal.next) {
        return Ok(keys::prepare(context)?);
    }
    let Err(refusal) = check(run, context, &rehearsal)? else {
        return Ok(keys::prepare(context)?);
    };
    let is_signed = context.state.is_some_and(|state| state.is_signed());
    if !is_signed || context.request.is_some() || !context.found_dnskeys.is_empty() {
        return Err(KeyRefusal::from(refusal).into());
    }
    // Only the steps wait, so that holds and renewed signatures still go out.
    let mut keys = keys::prepare(&KeyContext {
        is_paused: true,
        ..*context
    })?;
    keys.refusal = Some(refusal.into());
    Ok(keys)
}

/// Keys that follow from the journal may be out of date all the same, after a restore.
pub(super) fn check_against_secondaries(
    run: ZoneRun<'_>,
    params: &SigningParams,
    next: &KeyUse,
) -> Result<(), PublishError> {
    // Without a journal to go by, the keys were checked when they were chosen.
    if run.baseline.head().is_none() || !dnskeys_of_newer_file(run).is_empty() {
        return Ok(());
    }
    let zone = run.zone.settings;
    let mut versions = versions_of_secondaries(run);
    if versions.is_empty() {
        return Ok(());
    }
    // During a trial with other keys, the secondaries go on following the former signer.
    if let Some(taken) = TakenOverZone::read(&run.settings.key_folder(&zone.origin))?
        && !next
            .dnskey_signers
            .iter()
            .any(|key| taken.key(key).is_some())
    {
        versions.retain(|it| {
            it.keys
                .dnskey_signers
                .iter()
                .any(|key| taken.key(key).is_none())
        });
    }
    let mut out_there = out_there(zone, &params.template_key_records(&zone.origin), versions);
    if out_there.check(next).is_ok() {
        return Ok(());
    }
    // The parent may show that a missing key does not matter.
    ask_parent(zone, &mut out_there);
    Ok(out_there.check(next).map_err(KeyRefusal::from)?)
}

/// A journal and a zone file that were restored together agree, but the key folder and the parent
/// may both know a later KSK.
pub(super) fn check_against_parent(
    run: ZoneRun<'_>,
    params: &SigningParams,
    next: &KeyUse,
) -> Result<(), PublishError> {
    let zone = run.zone.settings;
    if zone.keys.parent_servers.is_empty() || next.listed.is_empty() {
        return Ok(());
    }
    let committed = run.baseline.head().map(|head| head.keys.clone());
    let folder = run.settings.key_folder(&zone.origin);
    let mut forgotten = keys::forgotten_ksks(&folder, &zone.keys, &committed.unwrap_or_default());
    forgotten.retain(|ksk| !next.dnskey_signers.contains(ksk));
    if forgotten.is_empty() {
        return Ok(());
    }
    let mut out_there = out_there(zone, &params.template_key_records(&zone.origin), Vec::new());
    ask_parent(zone, &mut out_there);
    let verdict = out_there.check_forgotten(next, &forgotten);
    Ok(verdict.map_err(KeyRefusal::from)?)
}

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

/// The outer error is one that keeps the check from being made.
fn check(
    run: ZoneRun<'_>,
    context: &KeyContext<'_>,
    rehearsal: &KeyRehearsal,
) -> Result<Result<(), ContinuityRefusal>, KeyError> {
    let next = &rehearsal.next;
    let mut versions = Vec::new();
    if rehearsal.is_first
        && let Some(taken) = TakenOverZone::read(context.folder)?
        // Otherwise the keys have moved on here since, and only the journal is lost.
        && !taken.is_superseded
    {
        // `init --from` writes generate = false and leaves the zone signed. Who changes either,
        // and brings no keys, means to start afresh.
        if !context.dnssec || (context.settings.generate && !rehearsal.has_imported_keys) {
            return Ok(Ok(()));
        }
        versions.push(KnownVersion {
            source: VersionSource::TakenOver(TakenOverZone::path(context.folder)),
            keys: KeyUse::of_taken_over(&taken),
        });
    }
    let mut drops_entry_key = true;
    if let Some(last) = &rehearsal.last {
        let stays = |key| next.dnskey_signers.contains(key);
        drops_entry_key = last.listed.is_empty() || !last.dnskey_signers.iter().all(stays);
        versions.push(KnownVersion {
            source: VersionSource::Journal,
            keys: last.clone(),
        });
    }
    let of_secondaries = versions_of_secondaries(run);
    if !context.found_dnskeys.is_empty() {
        let file = version_of_zone_file(run.settings, run.zone.settings, context.now);
        let stays = |key| next.dnskey_signers.contains(key);
        drops_entry_key = !file.keys.dnskey_signers.iter().all(stays);
        versions.push(file);
    }
    let needs_parent = drops_entry_key || !of_secondaries.is_empty();
    versions.extend(of_secondaries);
    let mut out_there = out_there(run.zone.settings, context.template_keys, versions);
    if needs_parent {
        ask_parent(run.zone.settings, &mut out_there);
    }
    Ok(out_there.check(next))
}

pub(super) fn out_there<'a>(
    zone: &'a ZoneSettings,
    template_keys: &[Record],
    versions: Vec<KnownVersion>,
) -> OutThere<'a> {
    OutThere {
        origin: &zone.origin,
        versions,
        parent: Vec::new(),
        knows_parent: false,
        external: keys::dnskeys_among(template_keys),
    }
}

pub(super) fn ask_parent(zone: &ZoneSettings, out_there: &mut OutThere<'_>) {
    let servers = &zone.keys.parent_servers;
    out_there.parent = keys::glance_at_parent(&zone.origin, servers).answers;
    out_there.knows_parent = !servers.is_empty() && out_there.parent.len() == servers.len();
}

/// The keys on each secondary whose version is newer than any that this machine has.
fn versions_of_secondaries(run: ZoneRun<'_>) -> Vec<KnownVersion> {
    let origin = run.zone.origin();
    let own = run.baseline.serial();
    let mut ahead = Vec::new();
    for answer in run.secondaries.answers_before_publishing(run.settings) {
        if let Ok(soa) = &answer.result
            && answer.zone == *origin
            && own.is_none_or(|own| soa.serial.is_newer_than(own))
            && !run.zone.settings.keys.pass_over.contains(&answer.secondary)
        {
            ahead.push(answer.secondary);
        }
    }
    if ahead.is_empty() {
        return Vec::new();
    }
    let mut versions = Vec::new();
    for answer in client::query_keys(&run.settings.serve, origin, &ahead) {
        let address = answer.secondary;
        match answer.result {
            Ok(apex) => versions.push(KnownVersion {
                source: VersionSource::Secondary(address),
                keys: KeyUse::of_apex(&apex),
            }),
            Err(error) => {
                warn!(zone = %origin, "cannot get the DNSKEY set from {address}: {error}")
            }
        }
    }
    versions
}
