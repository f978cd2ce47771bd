//! The one pipeline that `build`, `serve`, `rollback` and `keys` share.
//!
//! ```text
//! baseline ─┐
//!           ├─▶ load ─▶ review ─▶ sign ─▶ commit ─▶ output
//! store ────┘
//! ```
//!
//! [`Publisher::run`] loads all zones from one snapshot, and takes each through [`publish_zone`].

mod assessment;
mod baseline;
mod candidate;
mod command;
mod commit;
mod continuity;
mod error;
mod found_keys;
mod inputs;
mod key_commands;
mod key_source;
mod key_watch;
mod load;
mod observed;
mod offline_keys;
mod params;
mod partial;
mod preview;
mod published_domains;
mod publisher;
mod recovery;
mod renderer;
mod report;
mod request;
mod review;
mod rollback;
mod serial;
mod sign;
mod store_view;
mod summary;
#[cfg(test)]
mod tests;
mod turn;
mod unsigned;
mod zone_run;

use tracing::debug;

pub use command::{publish_and_notify, set_frozen};
pub use error::PublishError;
pub use inputs::{TemplateFile, TemplateResult, ZoneInputs};
pub use key_commands::{
    KeyImport, WaitingKey, committed_keys, has_outdated_keys, import_keys, record_takeover,
    recovered_ksks, waiting_keys,
};
pub use key_watch::{KeyWatch, apply_answers_to_keys};
pub use observed::{SecondarySerials, SoaAnswers};
pub use offline_keys::OfflineKeys;
pub use preview::{PreviewSources, ZonePreview, preview, preview_of_holds, preview_on};
pub use published_domains::PublishedDomains;
pub use publisher::{Publisher, RunContext};
pub use report::{Report, ZoneOutcome};
pub use request::{Operation, Override, PublishRequest};
pub use store_view::StoreView;

use self::baseline::BaselineSource;
use self::candidate::{Candidate, CandidateKind};
use self::commit::commit;
use self::renderer::Renderer;
use self::review::Review;
use self::sign::sign;
use self::turn::{lock_zone, take_turn};
use self::unsigned::LoadedZone;
use self::zone_run::ZoneRun;
use crate::guard::Refusal;
use crate::journal::{JournalError, RecordedRefusal, SharedJournal};
use crate::output::{self, Delivery, Emit, FilesOutcome, OutputError, ZoneText};

/// Takes one loaded zone through review, signing and the commit, and writes its files.
fn publish_zone(
    context: RunContext<'_>,
    journal: &SharedJournal,
    loaded: LoadedZone<'_>,
) -> Result<Report, PublishError> {
    let run = ZoneRun {
        settings: context.settings,
        request: context.request,
        journal,
        secondaries: context.secondaries,
        zone: &loaded.inputs,
        baseline: &loaded.baseline,
    };
    let origin = run.zone.origin();
    let mut report = Report::new(origin, run.baseline.head());
    report.is_recovery = run.baseline.is_recovered();
    report.warnings = loaded.warnings;
    report.errors = loaded.errors;
    report.add_refusals(loaded.refusals);
    report.changed_at = loaded.unsigned.as_ref().and_then(|it| it.changed_at);

    let lock = take_turn(run)?;
    let recorded = recorded_refusal(run)?;

    let review = Review {
        zone: run.zone,
        baseline: run.baseline,
        request: run.request,
        recorded: recorded.as_ref(),
    };
    let verdict = review.verdict(loaded.unsigned);
    let kinds = Vec::from_iter(verdict.candidates.iter().map(|it| it.terms.kind));
    debug!(zone = %origin, candidates = ?kinds, refusals = verdict.refusals.len(), "reviewed");
    if let Some(dispute) = verdict.refusals.iter().find_map(Refusal::dispute) {
        let record = Some(review.record_of(dispute));
        if record != recorded {
            journal.connect()?.set_refusal(origin, record.as_ref())?;
        }
    }
    report.add_refusals(verdict.refusals);
    report.waiting_holds = verdict.waiting_holds;
    if verdict.candidates.is_empty() {
        if report.refusals.is_empty()
            && !matches!(run.request.operation, Operation::Build | Operation::Resign)
        {
            return Err(PublishError::Unpublished(origin.clone()));
        }
        // With any other baseline, the files on disk may be newer than the journal's head.
        if !matches!(run.baseline.source, BaselineSource::Journal(_)) {
            return Ok(report);
        }
    }

    let _delivery = output::begin_delivery(run.settings, run.zone.settings)?;
    let (published, text) = publish_first_accepted(run, verdict.candidates, &mut report)?;
    // After a rollback the refused change is still in the store, so its record stays.
    if published == Some(CandidateKind::Whole)
        && matches!(run.request.operation, Operation::Build)
        && recorded.is_some()
        && let Ok(connection) = journal.connect()
    {
        // A record that stays behind only makes `--force` stricter, and the next run removes it.
        let _ = connection.set_refusal(origin, None);
    }
    // The next version must not wait for this one's `after_publish`.
    drop(lock);

    if let Some(emit) = run.request.emit {
        deliver(run, emit, text, &mut report)?;
    }
    Ok(report)
}

/// Loading takes no lock, so this first checks that no other process has published since.
fn recorded_refusal(run: ZoneRun<'_>) -> Result<Option<RecordedRefusal>, JournalError> {
    let origin = run.zone.origin();
    let connection = run.journal.connect()?;
    let journal = connection.read()?;
    if journal.head(origin)?.as_ref() != run.baseline.head() {
        return Err(JournalError::Raced(origin.clone()));
    }
    journal.refusal(origin)
}

/// Signs and commits the first candidate that `before_publish` does not veto. Gives its kind, and
/// the text for the zone file.
fn publish_first_accepted<'a>(
    run: ZoneRun<'a>,
    candidates: Vec<Candidate>,
    report: &mut Report,
) -> Result<(Option<CandidateKind>, ZoneText<'a>), PublishError> {
    let zone = run.zone.settings;
    let mut is_vetoed = false;
    for candidate in candidates {
        let kind = candidate.terms.kind;
        let asks_hook = candidate.terms.asks_hook;
        match sign_and_commit(run, candidate, report) {
            Ok(text) => {
                // A veto is over once the hook agrees to a version, or the change is taken back.
                let ends_veto = kind == CandidateKind::Whole || (asks_hook && report.changed);
                if ends_veto && !is_vetoed {
                    let forgotten = output::forget_veto(run.settings, zone);
                    report.failures.extend(forgotten.err());
                }
                return Ok((Some(kind), text));
            }
            // The first veto is the one about the change that was asked for.
            Err(PublishError::Guard(Refusal::Veto(_))) if is_vetoed => {}
            Err(PublishError::Guard(Refusal::Veto(veto))) => {
                is_vetoed = true;
                output::note_veto(run.settings, zone, veto.clone())?;
                report.add_refusals([Refusal::Veto(veto)]);
            }
            Err(PublishError::Guard(refusal @ Refusal::Overtaken(_))) => {
                report.add_refusals([refusal]);
                break;
            }
            Err(error) => return Err(error),
        }
    }
    Ok((None, ZoneText::InJournal))
}

fn sign_and_commit<'a>(
    run: ZoneRun<'a>,
    candidate: Candidate,
    report: &mut Report,
) -> Result<ZoneText<'a>, PublishError> {
    std::thread::scope(|scope| {
        let needs_file = Renderer::is_needed(run, &candidate.terms);
        let mut renderer = None;
        let signed = sign(run, candidate, report, |draft| {
            if needs_file {
                renderer = Some(Renderer::start(scope, run, draft.clone()));
            }
        })?;
        commit(run, signed, renderer, report)
    })
}

/// Brings the files up to the head, whether this run published it or not.
fn deliver(
    run: ZoneRun<'_>,
    emit: Emit,
    text: ZoneText<'_>,
    report: &mut Report,
) -> Result<(), PublishError> {
    let Some(head) = &report.head else {
        return Ok(());
    };
    let delivery = Delivery {
        settings: run.settings,
        zone: run.zone.settings,
        journal: run.journal,
        head,
        emit,
    };
    match output::deliver(&delivery, text) {
        Ok(outcome) => {
            report.repaired = outcome == FilesOutcome::ZoneFileWritten && !report.changed;
        }
        // An error would say that nothing changed, but the version is out.
        Err(error) if report.changed => report.failures.push(error),
        Err(error @ OutputError::AfterPublish(_)) => report.failures.push(error),
        Err(error) => return Err(error.into()),
    }
    Ok(())
}
