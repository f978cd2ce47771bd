//! One run of the pipeline, on a thread of its own. So a slow zone delays neither the loop nor the
//! next run for the other zones.

use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Instant;

use tracing::{error, info, warn};

use super::event::{FinishedZone, LoopEvent};
use crate::clock::CheckedTime;
use crate::config::Settings;
use crate::dns::Name;
use crate::publish::{
    Operation, PublishRequest, Publisher, Report, RunContext, SecondarySerials, SoaAnswers,
    TemplateResult, ZoneInputs,
};

/// How many of a run's warnings about one zone are logged.
const MOST_WARNINGS: usize = 20;

pub struct BackgroundRun {
    pub settings: Arc<Settings>,
    pub publisher: Arc<Publisher>,
    pub zones: Vec<(Name, TemplateResult)>,
    pub secondaries: SoaAnswers,
    /// Without the store, only signatures and keys move on.
    pub has_store: bool,
    pub time: CheckedTime,
}

impl BackgroundRun {
    /// Sends an event for each zone when it is through.
    pub fn start(self, events: &Sender<LoopEvent>) {
        let alarm = CrashAlarm(events.clone());
        let spawned = std::thread::Builder::new()
            .name("run".into())
            .spawn(move || self.publish(alarm.sender()));
        if let Err(cause) = spawned {
            error!("cannot start a thread to publish: {cause}");
            let _ = events.send(LoopEvent::RunCrashed);
        }
    }

    fn publish(self, events: &Sender<LoopEvent>) {
        let started = Instant::now();
        let operation = if self.has_store {
            Operation::Build
        } else {
            Operation::Resign
        };
        let context = RunContext {
            settings: &self.settings,
            request: &PublishRequest::new(operation, self.time),
            secondaries: &SecondarySerials::Known(self.secondaries),
        };
        let mut zones = Vec::new();
        for (origin, template) in self.zones {
            if let Some(settings) = self.settings.zone(&origin) {
                zones.push(ZoneInputs { settings, template });
            }
        }
        self.publisher.run(context, &zones, |outcome| {
            let finished = FinishedZone {
                outcome,
                started,
                publisher: Arc::clone(&self.publisher),
            };
            let _ = events.send(LoopEvent::ZoneFinished(Box::new(finished)));
        });
    }
}

/// Tells the loop of a panic, since it would wait for the run's zones for ever.
struct CrashAlarm(Sender<LoopEvent>);

impl CrashAlarm {
    fn sender(&self) -> &Sender<LoopEvent> {
        &self.0
    }
}

impl Drop for CrashAlarm {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let _ = self.0.send(LoopEvent::RunCrashed);
        }
    }
}

/// Logs a new version. Other runs stay silent, as a poll or a refused change meets the same
/// warnings again and again.
pub fn log_publication(report: &Report) {
    let Some(head) = report.published() else {
        return;
    };
    let zone = &report.origin;
    if let Some(warning) = report.unseen_version_warning() {
        warn!(%zone, "{warning}");
    }
    for warning in report.warnings.iter().take(MOST_WARNINGS) {
        warn!(%zone, "{warning}");
    }
    if report.warnings.len() > MOST_WARNINGS {
        warn!(%zone, "there are more warnings; `zonegen check` lists them all");
    }
    let entry = &head.entry;
    let notes: String = entry.notes.iter().map(|note| format!("; {note}")).collect();
    info!(
        %zone,
        serial = entry.serial.0,
        added = entry.added,
        removed = entry.removed,
        modified = entry.modified,
        "published{notes}"
    );
}
