//! Asks `before_publish`, and writes a signed candidate to the journal.

use std::sync::Arc;
use std::time::Instant;

use tracing::{debug, warn};

use super::baseline::BaselineSource;
use super::error::PublishError;
use super::renderer::Renderer;
use super::report::Report;
use super::sign::SignedCandidate;
use super::turn::must_give_way;
use super::unsigned::ContentSummary;
use super::zone_run::ZoneRun;
use crate::client::SoaAnswer;
use crate::guard::Refusal;
use crate::journal::{Head, JournalEntry, JournalError, Publication};
use crate::output::{self, HookError, ZoneText};
use crate::zone::{ChangeKind, Changeset, Version};

/// Gives the text of the head's zone file. After an error, nothing has changed.
pub(super) fn commit<'scope, 'a: 'scope>(
    run: ZoneRun<'a>,
    mut signed: SignedCandidate,
    renderer: Option<Renderer<'scope, 'a>>,
    report: &mut Report,
) -> Result<ZoneText<'a>, PublishError> {
    let Some(version) = signed.version.take() else {
        record_progress(run, signed, report)?;
        return Ok(ZoneText::InJournal);
    };
    let zone = run.zone.settings;
    let Some(renderer) = renderer else {
        write_version(run, signed, &version, report, || Ok(()))?;
        return Ok(ZoneText::InMemory(version));
    };

    if signed.terms.runs_hook(zone) {
        // The hook comes before the transaction, which all zones take turns at.
        let rendered = renderer.finish(&version)?;
        let is_interrupted = || must_give_way(run);
        match output::ask_before_publish(
            run.settings,
            zone,
            &rendered,
            version.serial(),
            &is_interrupted,
        ) {
            Ok(()) => {}
            Err(HookError::Interrupted) => {
                return Err(JournalError::Raced(zone.origin.clone()).into());
            }
            Err(objection) => return Err(Refusal::Veto(objection.to_string()).into()),
        }
        write_version(run, signed, &version, report, || Ok(()))?;
        return Ok(ZoneText::Rendered(Box::new(rendered)));
    }

    // The file is written beside the transaction. The commit waits for it, so that a full disk
    // changes nothing.
    let mut renderer = Some(renderer);
    let mut rendered = None;
    let wait_for_file = || {
        if let Some(renderer) = renderer.take() {
            rendered = Some(renderer.finish(&version)?);
        }
        Ok(())
    };
    write_version(run, signed, &version, report, wait_for_file)?;
    Ok(match rendered {
        Some(rendered) => ZoneText::Rendered(Box::new(rendered)),
        None => ZoneText::InMemory(version),
    })
}

/// Stores how far the store has been followed, when that led to no new version.
fn record_progress(
    run: ZoneRun<'_>,
    signed: SignedCandidate,
    report: &mut Report,
) -> Result<(), PublishError> {
    let Some(head) = run.baseline.head() else {
        return Ok(());
    };
    // A run with nothing to do touches no file, unless the note has lost a compromised key.
    if run.baseline.key_note.lacks_compromised_key(&head.keys) {
        note_keys(run, head);
    }
    let summary = signed.summary.unwrap_or_default();
    let mut updated = head.clone();
    updated.sync = signed.terms.sync;
    if signed.terms.frozen != head.frozen {
        updated.set_frozen(signed.terms.frozen, run.request.time.now);
    }
    updated.signing = signed.signing;
    // This tells of the version's own time, which stays.
    updated.signing.system_clock = head.signing.system_clock;
    if updated != *head || !summary.withheld.is_empty() {
        let journal = run.journal.connect()?;
        report.head = Some(journal.update_head(updated, &summary.withheld, None)?);
    }
    let cache = &run.journal.cache;
    if summary.glue_refs.is_some()
        && let Some(version) = cache.get(head)
    {
        cache.insert(&head.entry, &version, summary.glue_refs);
    }
    Ok(())
}

fn write_version(
    run: ZoneRun<'_>,
    mut signed: SignedCandidate,
    version: &Arc<Version>,
    report: &mut Report,
    wait_until_ready: impl FnMut() -> Result<(), PublishError>,
) -> Result<(), PublishError> {
    let started = Instant::now();
    let head = run.baseline.head();
    // The journal's changesets must join up, even if the baseline is a newer zone file.
    let mut changeset = None;
    if let Some(head) = head {
        let previous = run.journal.version(head)?;
        changeset = Some(Changeset::between(previous.records(), version.records()));
    }
    let summary = match signed.summary.take() {
        Some(summary) => summary,
        None => summary_of_renewal(run, version),
    };
    let journal = run.journal.connect()?;
    let mut entry = journal_entry(run, &signed, &summary, version);
    entry.incarnation = Some(journal.incarnation()?);
    let mut sync = signed.terms.sync;
    if run.baseline.imported_serial.is_some() {
        sync.imported_serial = run.baseline.imported_serial;
    }
    let publication = Publication {
        version,
        changeset: changeset.as_ref(),
        entry,
        changes: &summary.changes,
        withheld: &summary.withheld,
        keys: signed.keys,
        signing: signed.signing,
        sync,
        frozen: signed.terms.frozen,
    };
    let new_head = journal.publish(head, publication, wait_until_ready)?;
    debug!(zone = %version.origin(), serial = version.serial().0, took = ?started.elapsed(), "committed");

    note_keys(run, &new_head);

    let cache = &run.journal.cache;
    cache.insert(&new_head.entry, version, summary.glue_refs);
    report.head = Some(new_head);
    report.changed = true;
    report.changes = summary.changes;
    Ok(())
}

/// The note matters only after a loss of the journal, so trouble with it is no failure.
fn note_keys(run: ZoneRun<'_>, head: &Head) {
    let zone = run.zone.origin();
    let folder = run.settings.key_folder(zone);
    let note = &run.baseline.key_note;
    if let Err(error) = note.record(&folder, head.entry.serial, &head.keys) {
        warn!(%zone, "cannot update the recovery note in keys/: {error}");
    }
}

fn summary_of_renewal(run: ZoneRun<'_>, version: &Version) -> ContentSummary {
    let published = match &run.baseline.source {
        BaselineSource::Journal(head) => head.entry.published,
        _ => run.zone.count_domains(&version.records().names),
    };
    ContentSummary {
        published,
        ..ContentSummary::default()
    }
}

fn journal_entry(
    run: ZoneRun<'_>,
    signed: &SignedCandidate,
    summary: &ContentSummary,
    version: &Version,
) -> JournalEntry {
    let head = run.baseline.head();
    let mut notes = signed.terms.notes.clone();
    if let Some(head) = head {
        let params = &signed.signing.params;
        notes.extend(params.describe_changes(&head.signing.params, signed.keys.is_signed()));
        if notes.is_empty() && summary.changes.is_empty() {
            notes.push("signatures renewed".to_owned());
        }
    }
    let added = match run.baseline.serial() {
        Some(_) => summary.comparison.count(ChangeKind::Added),
        // With nothing to compare with, every domain is new.
        None => summary.published,
    };
    JournalEntry {
        seq: head.map_or(1, |head| head.entry.seq + 1),
        id: fastrand::u64(..),
        serial: version.serial(),
        previous_serial: head.map(|head| head.entry.serial),
        at: run.request.time.now,
        published: summary.published,
        added,
        removed: summary.comparison.count(ChangeKind::Removed),
        modified: summary.comparison.count(ChangeKind::Modified),
        forced: signed.terms.forced,
        notes,
        reason: run.request.reason.map(str::to_owned),
        soa_signatures: SoaAnswer::of(version).signatures,
        restarts_ixfr: signed.restarts_ixfr,
        incarnation: None,
    }
}
