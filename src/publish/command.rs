//! The pipeline as a command runs it: once, with the NOTIFYs sent before it ends.

use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use jiff::Timestamp;
use tracing::debug;

use super::error::PublishError;
use super::inputs::ZoneInputs;
use super::key_watch::watch_after_command;
use super::observed::SecondarySerials;
use super::publisher::{Publisher, RunContext};
use super::report::{Report, ZoneOutcome};
use super::request::{Override, PublishRequest};
use super::review::{Obstacles, aim_force, check_clock};
use crate::clock;
use crate::config::{Settings, ZoneSettings};
use crate::db::Access;
use crate::dns::Name;
use crate::journal::{Head, Journal, JournalError, OperatorAction, OperatorEvent};
use crate::output::{self, OutputError};

/// Zones that finish this close together are notified together, so that a silent secondary costs
/// its time-out once for all of them.
const NOTIFY_GATHERING: Duration = Duration::from_millis(200);

/// Gives the zones' outcomes in their order. The error is one that keeps the run from starting.
/// If `--force` accepts the clock, `request` gets the accepted time.
pub fn publish_and_notify(
    settings: &Settings,
    zones: &[&ZoneSettings],
    request: &mut PublishRequest<'_>,
) -> Result<Vec<ZoneOutcome>, PublishError> {
    let publisher = Publisher::for_command(settings);
    // Without the store a build can still renew signatures, but only of what has been published.
    if request.operation.reads_store() && !publisher.journal.exists() {
        publisher.store(settings)?;
    }
    let journal = publisher.journal.connect()?;
    if request.overrides == Override::Force {
        apply_force(settings, zones, &journal, request)?;
    }
    drop(journal);

    let secondaries = if request.full {
        SecondarySerials::ask_now(settings)
    } else {
        SecondarySerials::ask_before_publishing()
    };
    let context = RunContext {
        settings,
        request,
        secondaries: &secondaries,
    };
    let inputs: Vec<_> = zones.iter().map(|zone| ZoneInputs::read(zone)).collect();
    let (sender, finished) = mpsc::channel();
    let mut outcomes = std::thread::scope(|scope| {
        let publisher = &publisher;
        scope.spawn(move || {
            publisher.run(context, &inputs, |outcome| {
                // This process will not need the zone's version again.
                let cache = &publisher.journal.cache;
                cache.retain(|origin| *origin != outcome.origin);
                let _ = sender.send(outcome);
            });
        });
        notify_as_they_finish(settings, &finished)
    });
    if request.time.allows_key_steps() {
        let reports = outcomes.iter_mut().flat_map(|outcome| &mut outcome.result);
        watch_after_command(
            settings,
            &publisher.journal,
            reports.collect(),
            request.time.now,
        );
    }
    for failed in outcomes.iter_mut().filter(|it| it.result.is_err()) {
        // The journal may be what has failed, and the error says so already.
        if let Ok(journal) = publisher.journal.connect() {
            failed.head_after_failure = journal.head(&failed.origin).unwrap_or_default();
        }
    }
    outcomes.sort_by_key(|it| zones.iter().position(|zone| zone.origin == it.origin));
    Ok(outcomes)
}

/// Finds out what `--force` is meant for. If that is the clock, it is trusted from now on.
fn apply_force(
    settings: &Settings,
    zones: &[&ZoneSettings],
    journal: &Journal,
    request: &mut PublishRequest<'_>,
) -> Result<(), PublishError> {
    let mut obstacles = Obstacles::default();
    for zone in zones {
        // A zone whose journal is damaged fails by itself, in the run.
        let reader = journal.read()?;
        let head = reader.head(&zone.origin).unwrap_or_default();
        obstacles.clock_is_behind |= check_clock(zone, head.as_ref(), request.time).is_err();
        obstacles.has_recorded_refusal |= !matches!(reader.refusal(&zone.origin), Ok(None));
    }
    request.overrides = aim_force(request, &obstacles);
    if request.overrides != Override::Clock {
        return Ok(());
    }
    request.time = clock::accept(settings)?;
    for zone in zones {
        if let Ok(Some(head)) = journal.head(&zone.origin) {
            let event = OperatorEvent {
                at: request.time.now,
                serial: head.entry.serial,
                action: OperatorAction::AcceptClock,
                reason: request.reason.map(str::to_owned),
            };
            journal.add_event(&zone.origin, &event)?;
        }
    }
    Ok(())
}

fn notify_as_they_finish(
    settings: &Settings,
    finished: &Receiver<ZoneOutcome>,
) -> Vec<ZoneOutcome> {
    let mut outcomes = Vec::new();
    while let Ok(first) = finished.recv() {
        let mut batch = vec![first];
        while let Ok(next) = finished.recv_timeout(NOTIFY_GATHERING) {
            batch.push(next);
        }
        let reports = batch.iter_mut().flat_map(|outcome| &mut outcome.result);
        notify(settings, reports.collect());
        outcomes.extend(batch);
    }
    outcomes
}

fn notify(settings: &Settings, mut reports: Vec<&mut Report>) {
    // If the files or the hook failed, what the secondaries would pull is not there yet.
    reports.retain(|report| report.failures.is_empty());
    let heads: Vec<_> = reports.iter().filter_map(|it| it.head.as_ref()).collect();
    let mut outcomes = output::send_owed_notifies(settings, &heads);
    for report in reports {
        if let Some(outcome) = outcomes.remove(&report.origin) {
            report.notified = outcome.answered;
            report.failures = outcome.failures;
        }
    }
}

/// Where a published zone's freeze is recorded.
enum FreezeState {
    Thawed,
    Frozen,
    /// The journal has lost the freeze, and the file beside the zone file still has it.
    OnlyInFile,
    /// A freeze of format 1, which has no file.
    OnlyInJournal,
}

impl FreezeState {
    fn of(head: &Head, has_lost_freeze: bool) -> Self {
        if head.frozen {
            match head.last_freeze {
                Some(_) => Self::Frozen,
                None => Self::OnlyInJournal,
            }
        } else if has_lost_freeze {
            Self::OnlyInFile
        } else {
            Self::Thawed
        }
    }
}

/// Freezes or thaws a zone, and tells whether that changed anything.
pub fn set_frozen(
    settings: &Settings,
    origin: &Name,
    frozen: bool,
    reason: Option<&str>,
    now: Timestamp,
) -> Result<bool, PublishError> {
    let journal = Journal::open(&settings.journal, Access::Create)?;
    let has_lost_freeze =
        output::has_lost_freeze(settings, origin, journal.head(origin)?.as_ref())?;
    if !frozen {
        // This comes first, as a thaw that leaves the file would not last.
        output::remove_freeze_file(settings, origin).map_err(OutputError::from)?;
    }
    // No lock is needed, so a hook that hangs cannot delay this. A run that is under way fails its
    // commit, and starts again.
    loop {
        let Some(mut head) = journal.head(origin)? else {
            if has_lost_freeze {
                // The file is the only record: a thaw has removed it, and a freeze leaves it.
                return Ok(!frozen);
            }
            return Err(PublishError::Unpublished(origin.clone()));
        };
        let is_change = match (FreezeState::of(&head, has_lost_freeze), frozen) {
            (FreezeState::Frozen, true) | (FreezeState::Thawed, false) => return Ok(false),
            // Removing the file was the whole thaw.
            (FreezeState::OnlyInFile, false) => return Ok(true),
            // The freeze is made again, so that it gets its file.
            (FreezeState::OnlyInJournal, true) => false,
            (FreezeState::Thawed | FreezeState::OnlyInFile, true) => true,
            (FreezeState::Frozen | FreezeState::OnlyInJournal, false) => true,
        };
        head.set_frozen(frozen, now);
        let event = OperatorEvent {
            at: now,
            serial: head.entry.serial,
            action: if frozen {
                OperatorAction::Freeze
            } else {
                OperatorAction::Thaw
            },
            reason: reason.map(str::to_owned),
        };
        match journal.update_head(head, &[], Some(&event)) {
            Ok(head) => {
                // The freeze stands in the journal, and the next build writes the file or reports why not.
                if let Err(error) = output::follow_freeze(settings, &head) {
                    debug!(zone = %origin, "cannot write the freeze file next to the zone file: {error}");
                }
                return Ok(is_change);
            }
            Err(JournalError::Raced(_)) => {}
            Err(error) => return Err(error.into()),
        }
    }
}
