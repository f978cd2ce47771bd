//! The loop that notices changes, starts runs, and hands their versions to the server.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tracing::{debug, info};

use super::activity::{Topic, Work};
use super::databases::Databases;
use super::election::{Election, Fitness, KeyCoverage, ServeRole};
use super::event::{FinishedZone, LoopEvent};
use super::key_watcher::{KeyWatcher, WatchedZones};
use super::monitor::Monitor;
use super::reload::LiveSettings;
use super::run::{BackgroundRun, log_publication};
use super::schedule::{Moment, RunEnd, RunResult, Schedule, StorePosition};
use super::serials::SecondaryAnswers;
use super::served::ServedZones;
use super::{Clock, DaemonError, systemd};
use crate::client::SoaAnswer;
use crate::config::{Settings, ZoneSettings};
use crate::dns::Name;
use crate::dnssec::keys;
use crate::files::Lock;
use crate::journal::JournalError;
use crate::output;
use crate::publish::{PublishError, Report};
use crate::server::Server;

/// The databases are looked at this often even when nothing tells of a change.
const POLL: Duration = Duration::from_secs(1);

/// What the loop shares with the rest of the process.
pub struct Services {
    pub server: Arc<Server>,
    pub monitor: Arc<Monitor>,
    pub clock: Clock,
    pub events: Sender<LoopEvent>,
}

#[derive(Clone, Copy, PartialEq)]
enum LoopPhase {
    /// Until the zones are served, or their first run has failed.
    Starting,
    /// It has done what it can, and has no zone to serve.
    Empty,
    Running,
    /// It starts no more runs, and waits for those under way.
    Stopping,
    Crashed,
}

pub struct PublishLoop {
    services: Services,
    phase: LoopPhase,
    live: LiveSettings,
    databases: Databases,
    election: Election,
    schedule: Schedule,
    secondaries: SecondaryAnswers,
    served: ServedZones,
    key_watcher: KeyWatcher,
    /// When a database was last written, as far as the loop has heard.
    last_write: Instant,
    /// When the secondaries' answers were last looked at.
    last_heard: Instant,
    /// Whether the last run could read the store.
    runs_read_store: bool,
    _notifying: Lock,
}

impl PublishLoop {
    /// `settings` were read from `config`.
    pub fn new(
        config: &Path,
        settings: Arc<Settings>,
        services: Services,
    ) -> Result<Self, DaemonError> {
        let mut databases = Databases::new(&settings, &services.events);
        // PostgreSQL may be back in a moment, but a file that cannot be opened needs a person.
        if settings.journal.location.is_sqlite() {
            let connected = databases.connect_journal(&settings);
            connected.map_err(PublishError::from)?;
        }
        let mut schedule = Schedule::default();
        schedule.set_zones(&settings.origins());
        Ok(Self {
            phase: LoopPhase::Starting,
            _notifying: output::claim_notifying(&settings).map_err(PublishError::from)?,
            live: LiveSettings::new(config, settings, &services.monitor, services.events.clone()),
            databases,
            election: Election::new(services.events.clone()),
            schedule,
            secondaries: SecondaryAnswers::default(),
            served: ServedZones::new(Arc::clone(&services.server), Arc::clone(&services.monitor)),
            key_watcher: KeyWatcher::default(),
            last_write: Instant::now(),
            last_heard: Instant::now(),
            runs_read_store: true,
            services,
        })
    }

    pub fn run(mut self, events: &Receiver<LoopEvent>) {
        // What is published already is served before the store is even looked at.
        self.follow_journal();
        self.report_readiness(false);
        while !matches!(self.phase, LoopPhase::Stopping | LoopPhase::Crashed) {
            self.services.monitor.begin(Work::Loop);
            self.reload_if_due();
            self.follow_journal();
            self.update_role();
            let has_tried = match self.election.role() {
                ServeRole::Leader => self.start_due_runs(),
                _ => true,
            };
            self.report_readiness(has_tried && !self.schedule.is_any_running());
            self.services.monitor.end(Work::Loop, false);
            self.receive(events);
        }
        while self.phase == LoopPhase::Stopping && self.schedule.is_any_running() {
            self.receive(events);
        }
        // A standby need not wait for our last files, which dropping `served` does.
        self.election.withdraw();
    }

    /// Waits for events, or until it is time to look again.
    fn receive(&mut self, events: &Receiver<LoopEvent>) {
        let mut pause = POLL;
        if self.phase != LoopPhase::Stopping {
            pause = pause.min(self.live.idle_time());
        }
        // While no run could start, looking would only slow those under way. Their end is an event.
        if self.has_sqlite() && !self.schedule.are_all_running() {
            // SQLite writes its log a little before the commit shows, so look often at first.
            pause = pause.min((self.last_write.elapsed() / 4).max(Duration::from_millis(1)));
        }
        let first = events.recv_timeout(pause).ok();
        for event in first.into_iter().chain(events.try_iter()) {
            match event {
                LoopEvent::DatabaseWritten => self.last_write = Instant::now(),
                LoopEvent::FileEdited => self.live.look_soon(),
                LoopEvent::Reload => self.live.ask_for_reload(),
                // The next turn of the loop hears them.
                LoopEvent::SecondariesAnswered => {}
                LoopEvent::ZoneFinished(finished) => self.finish_zone(*finished),
                LoopEvent::RunCrashed => self.phase = LoopPhase::Crashed,
                LoopEvent::Stop => self.phase = LoopPhase::Stopping,
            }
        }
    }

    fn has_sqlite(&self) -> bool {
        let Settings { store, journal, .. } = &*self.live.settings;
        store.location.is_sqlite() || journal.location.is_sqlite()
    }

    /// `has_done_what_it_can` tells that the first runs are over, or that there are none to wait for.
    fn report_readiness(&mut self, has_done_what_it_can: bool) {
        if self.phase == LoopPhase::Running {
            return;
        }
        let zones = &self.live.settings.zones;
        let served = zones
            .iter()
            .filter(|it| self.served.head(&it.origin).is_some())
            .count();
        if self.phase == LoopPhase::Starting && (served == zones.len() || has_done_what_it_can) {
            self.phase = LoopPhase::Empty;
            info!("ready");
            self.services.monitor.set_ready();
        }
        // systemd ends a service that never gets ready, so one zone that fails must not prevent it.
        if self.phase == LoopPhase::Empty && served > 0 {
            self.phase = LoopPhase::Running;
            systemd::tell(sd_notify::NotifyState::Ready);
        }
    }

    fn reload_if_due(&mut self) {
        let Services {
            server, monitor, ..
        } = &self.services;
        let Some(old) = self.live.reload_if_due(server, monitor) else {
            return;
        };
        let new = &self.live.settings;
        let origins = new.origins();
        if old.store != new.store
            || old.journal != new.journal
            || old.serve.follow_store != new.serve.follow_store
        {
            self.election.withdraw();
            self.databases = Databases::new(new, &self.services.events);
        }
        self.served.retain(&origins);
        self.schedule.set_zones(&origins);
        if let Some(journal) = &self.databases.journal {
            let cache = &journal.publisher.journal.cache;
            cache.retain(|origin| origins.contains(origin));
        }
        // The first version of a new zone must be above what its secondaries have.
        if origins.iter().any(|origin| old.zone(origin).is_none()) {
            self.secondaries = SecondaryAnswers::default();
        }
        for zone in &new.zones {
            let old_hook = old.zone(&zone.origin).map(|zone| &zone.after_publish);
            // A secondary may be new, or a failed hook may be fixed.
            if old.serve != new.serve
                || old.origins() != origins
                || old_hook != Some(&zone.after_publish)
            {
                self.served.deliver_again(new, zone);
            }
        }
    }

    /// A secondary that is ahead, or has other content, calls for a new version.
    fn hear_secondaries(&mut self) {
        // With many zones and secondaries this takes a while, and the loop can turn very often.
        if self.last_heard.elapsed() < POLL / 4 {
            return;
        }
        self.last_heard = Instant::now();
        let is_ahead = |origin: &Name, soa: &SoaAnswer| {
            let head = self.served.head(origin);
            head.is_none_or(|head| soa.serial.is_newer_than(head.entry.serial))
        };
        let heard = self.services.server.secondary_serials();
        for origin in self.secondaries.update(heard, is_ahead) {
            self.schedule.make_due(&origin);
        }
    }

    /// Serves what other processes have published.
    fn follow_journal(&mut self) {
        let settings = &self.live.settings;
        let monitor = &self.services.monitor;
        if self.databases.needs_journal() {
            let connected = self.databases.connect_journal(settings);
            monitor.check(Topic::Journal, connected);
            // It may be a restored one, which the secondaries are ahead of.
            self.secondaries = SecondaryAnswers::default();
            self.schedule.make_all_due();
            if self.databases.journal.is_some() {
                self.live.watch();
            }
        }
        let settings = &self.live.settings;
        let Some(journal) = &self.databases.journal else {
            return;
        };
        for zone in &settings.zones {
            let origin = &zone.origin;
            // A run of our own reports its version, along with when its changes were made.
            if self.schedule.is_running(origin) {
                continue;
            }
            let result = match journal.connection.head(origin) {
                Ok(Some(head)) if self.served.head(origin) != Some(&head) => {
                    let served = self.served.serve(settings, zone, journal, &head, None);
                    if served.is_ok() {
                        // A thaw or a forced build may have cleared the way.
                        self.schedule.make_due(origin);
                        monitor.check_soon();
                    }
                    served
                }
                Ok(_) => Ok(()),
                Err(error @ JournalError::Db(_)) => {
                    monitor.set_error(Topic::Journal, Some(error));
                    self.databases.journal = None;
                    return;
                }
                Err(error) => Err(error),
            };
            monitor.check(Topic::Loading(origin.clone()), result);
        }
    }

    fn update_role(&mut self) {
        let before = self.election.role();
        let settings = &self.live.settings;
        let monitor = &self.services.monitor;
        if before != ServeRole::Leader && settings.serve.follow_store {
            // The leader looks at the store anyway. A standby must know whether it could take over.
            self.databases.look_at_store(settings, monitor, None);
        } else if !settings.serve.follow_store {
            monitor.set_error(Topic::Store, None::<String>);
        }
        if self.databases.journal.is_some() {
            let fitness = Fitness {
                all_runs_went_well: self.schedule.is_all_well(),
                reads_store: self.runs_read_store && !self.databases.has_lost_store(),
            };
            let check_keys = || key_coverage(settings, &self.served);
            self.election.update(settings, fitness, check_keys);
        } else {
            // Another process may still reach the journal.
            self.election.withdraw();
        }
        let role = self.election.role();
        monitor.set_leader(role == ServeRole::Leader);
        if role != before {
            // The last leader may have published more than the journal shows.
            self.secondaries = SecondaryAnswers::default();
            self.schedule.make_all_due();
        }
    }

    /// Tells whether it got as far as starting what is due.
    fn start_due_runs(&mut self) -> bool {
        if !self
            .secondaries
            .are_in(&self.live.settings, &self.services.events)
        {
            return false;
        }
        self.hear_secondaries();
        let settings = &self.live.settings;
        let services = &self.services;
        let Some(time) = services
            .monitor
            .check(Topic::Clock, services.clock.checked(settings))
        else {
            return true;
        };
        let latest = time.for_signing().latest;
        let now = Moment {
            store: self.databases.look_at_store(
                settings,
                &services.monitor,
                Some(time.for_timers()),
            ),
            instant: Instant::now(),
            // Signatures fall due by the latest time that it may be.
            time: Timestamp::from_second(latest.into()).unwrap_or(time.now),
        };
        let Some(journal) = &self.databases.journal else {
            return true;
        };
        if time.allows_key_steps() {
            let zones = WatchedZones {
                settings,
                publisher: &journal.publisher,
                served: &self.served,
                server: &services.server,
            };
            self.key_watcher.look_if_due(zones, time.now);
        }
        for origins in self.schedule.start_due(&now) {
            debug!(zones = origins.len(), store = ?now.store, "starting a run");
            for origin in &origins {
                services.monitor.begin(Work::Run(origin.clone()));
            }
            let run = BackgroundRun {
                settings: Arc::clone(settings),
                publisher: Arc::clone(&journal.publisher),
                zones: self.live.with_templates(origins),
                secondaries: self.secondaries.answers(),
                has_store: now.store != StorePosition::Unreachable,
                time,
            };
            run.start(&services.events);
        }
        true
    }

    fn finish_zone(&mut self, finished: FinishedZone) {
        let origin = &finished.outcome.origin;
        let monitor = Arc::clone(&self.services.monitor);
        let settings = Arc::clone(&self.live.settings);
        let Some(zone) = settings.zone(origin) else {
            // The zone left the settings during the run.
            monitor.end(Work::Run(origin.clone()), false);
            self.schedule.remove(origin);
            return;
        };
        let mut failure = finished.outcome.failure();
        let mut next_due = None;
        let mut result = RunResult::Unwell;
        if let Ok(report) = &finished.outcome.result {
            next_due = next_due_time(zone, report);
            self.runs_read_store = !report.errors.iter().any(PublishError::is_about_store);
            match self.serve_report(zone, report, &finished) {
                Err(error) => failure = Some(error.to_string()),
                Ok(()) if report.errors.is_empty() && report.refusals.is_empty() => {
                    result = RunResult::Well;
                }
                Ok(()) => {}
            }
        }
        monitor.end_run(origin, matches!(result, RunResult::Well));
        monitor.set_error(Topic::Publishing(origin.clone()), failure);
        let end = RunEnd {
            result,
            at: Instant::now(),
            next_due,
            poll: settings.store.poll,
            reconcile: settings.store.reconcile,
        };
        self.schedule.finish(origin, end);
    }

    /// Serves, counts and logs what a run did.
    fn serve_report(
        &mut self,
        zone: &ZoneSettings,
        report: &Report,
        finished: &FinishedZone,
    ) -> Result<(), JournalError> {
        let mut changed_at = None;
        if !report.changes.is_empty() {
            changed_at = Some(instant_of(report.changed_at).unwrap_or(finished.started));
        }
        // If the journal was replaced during the run, the loop reads the new one's head instead.
        if let Some(head) = &report.head
            && let Some(journal) = &self.databases.journal
            && Arc::ptr_eq(&journal.publisher, &finished.publisher)
        {
            self.served
                .serve(&self.live.settings, zone, journal, head, changed_at)?;
        }
        let latency = changed_at.map(|at| at.elapsed());
        self.services.monitor.count(report, latency);
        log_publication(report);
        if report.changed {
            self.secondaries.forget_signatures(&zone.origin);
        }
        Ok(())
    }
}

fn key_coverage(settings: &Settings, served: &ServedZones) -> KeyCoverage {
    let can_sign = |zone: &&ZoneSettings| match served.head(&zone.origin) {
        Some(head) => keys::can_sign(&settings.key_folder(&zone.origin), &zone.keys, &head.keys),
        // Its first build makes the keys.
        None => true,
    };
    match settings.zones.iter().filter(can_sign).count() {
        0 => KeyCoverage::NoZone,
        count if count == settings.zones.len() => KeyCoverage::AllZones,
        _ => KeyCoverage::SomeZones,
    }
}

/// When the zone's next signature or key step is due.
fn next_due_time(zone: &ZoneSettings, report: &Report) -> Option<Timestamp> {
    let renewal = report
        .head
        .as_ref()
        .and_then(|head| head.next_renewal(zone));
    let renewal = renewal.and_then(|renewal| Timestamp::from_second(renewal.due().into()).ok());
    renewal.into_iter().chain(report.next_key_step).min()
}

/// When the store wrote a change, on the monotonic clock; `None` if that cannot be told.
fn instant_of(written: Option<Timestamp>) -> Option<Instant> {
    let age = Timestamp::now().duration_since(written?).try_into().ok()?;
    Instant::now().checked_sub(age)
}
