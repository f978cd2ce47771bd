//! Runs the pipeline for many zones, so that none of them waits long for another.

use std::collections::BTreeSet;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use tracing::debug;

use super::baseline::Baseline;
use super::error::PublishError;
use super::inputs::ZoneInputs;
use super::load::Loader;
use super::observed::SecondarySerials;
use super::publish_zone;
use super::report::{Report, ZoneOutcome};
use super::request::{Operation, PublishRequest};
use super::rollback::load_rollback;
use super::store_view::StoreView;
use super::unsigned::LoadedZone;
use crate::config::{Settings, StoreSettings};
use crate::db::Access;
use crate::journal::{JournalError, SharedJournal};
use crate::output::RunFailure;
use crate::store::{ReportedDelay, Store, StoreError};
use crate::sync::{Pool, Pooled};

/// How often a zone is loaded anew because another process published it first.
const MOST_RETRIES: usize = 20;

/// Zones go one after the other, which saves memory and files. But one that takes longer than
/// this, as with a hook that hangs, goes on beside the next.
const HEAD_START: Duration = Duration::from_millis(50);

/// The registry's database should see few connections of ours.
const MOST_STORE_CONNECTIONS: usize = 2;

type LoadResult<'z> = Result<LoadedZone<'z>, PublishError>;

/// What the zones of one run share.
#[derive(Clone, Copy)]
pub struct RunContext<'a> {
    pub settings: &'a Settings,
    pub request: &'a PublishRequest<'a>,
    pub secondaries: &'a SecondarySerials,
}

/// The connections and the cached versions, which outlast a run.
pub struct Publisher {
    pub journal: SharedJournal,
    pub reported_delay: ReportedDelay,
    stores: Pool<Store>,
    open_store: fn(&StoreSettings) -> Result<Store, StoreError>,
}

impl Publisher {
    /// For a command that runs once.
    pub fn for_command(settings: &Settings) -> Self {
        Self::new(settings, Access::Create, |it| {
            Store::open(it, Access::Write)
        })
    }

    /// For `serve`, which makes the journal only if it follows the store.
    pub fn for_daemon(settings: &Settings) -> Self {
        let access = if settings.serve.follow_store {
            Access::Create
        } else {
            Access::Read
        };
        Self::new(settings, access, Store::follow)
    }

    fn new(
        settings: &Settings,
        access: Access,
        open_store: fn(&StoreSettings) -> Result<Store, StoreError>,
    ) -> Self {
        Self {
            journal: SharedJournal::new(&settings.journal, access),
            reported_delay: ReportedDelay::default(),
            stores: Pool::new(MOST_STORE_CONNECTIONS, Store::is_stale),
            open_store,
        }
    }

    pub(super) fn store(&self, settings: &Settings) -> Result<Pooled<'_, Store>, StoreError> {
        self.stores.borrow(|| (self.open_store)(&settings.store))
    }

    pub fn close_idle_store_connections(&self) {
        self.stores.close_idle();
    }

    /// Publishes what is due, and calls `done` for each zone as soon as it is through.
    pub fn run(
        &self,
        context: RunContext<'_>,
        zones: &[ZoneInputs<'_>],
        done: impl Fn(ZoneOutcome) + Sync,
    ) {
        let started = Instant::now();
        let loaded = self.load(context, zones);
        debug!(zones = zones.len(), took = ?started.elapsed(), "loaded");
        // Zones with a change go first. The others only note how far the store has been read.
        let mut queue: Vec<_> = zones.iter().zip(loaded).collect();
        queue.sort_by_key(|(_, loaded)| !loaded.as_ref().is_ok_and(LoadedZone::has_change));
        std::thread::scope(|scope| {
            for (zone, loaded) in queue {
                let (running, finished) = mpsc::channel::<()>();
                let done = &done;
                scope.spawn(move || {
                    let _running = running;
                    let outcome = ZoneOutcome {
                        head_after_failure: None,
                        origin: zone.origin().clone(),
                        result: self.publish_or_reload(context, zone, loaded),
                    };
                    note_failure(context, &outcome);
                    done(outcome);
                });
                // This returns early when the thread ends and drops its sender.
                let _ = finished.recv_timeout(HEAD_START);
            }
        });
    }

    fn publish_or_reload<'z>(
        &self,
        context: RunContext<'_>,
        zone: &ZoneInputs<'z>,
        mut loaded: LoadResult<'z>,
    ) -> Result<Report, PublishError> {
        for _ in 0..MOST_RETRIES {
            match publish_zone(context, &self.journal, loaded?) {
                Err(PublishError::Journal(JournalError::Raced(_))) => {
                    debug!(zone = %zone.origin(), "another process published first; loading again");
                    loaded = self.load(context, std::slice::from_ref(zone)).remove(0);
                }
                result => return result,
            }
        }
        publish_zone(context, &self.journal, loaded?)
    }

    /// Gives one result for each zone.
    fn load<'z>(&self, context: RunContext<'_>, zones: &[ZoneInputs<'z>]) -> Vec<LoadResult<'z>> {
        let settings = context.settings;
        match context.request.operation {
            Operation::Build | Operation::Only(_) => self.load_for_build(context, zones),
            Operation::Rollback(serial) => zones
                .iter()
                .map(|zone| load_rollback(settings, &self.journal, zone, serial))
                .collect(),
            Operation::Resign | Operation::Keys(_) => zones
                .iter()
                .map(|zone| self.load_baseline(settings, zone))
                .collect(),
        }
    }

    fn load_baseline<'z>(&self, settings: &Settings, zone: &ZoneInputs<'z>) -> LoadResult<'z> {
        let head = self.journal.connect()?.head(zone.origin())?;
        let baseline = Baseline::read(settings, zone, head, |head| {
            Ok(self.journal.version(head)?)
        })?;
        Ok(LoadedZone::new(zone.clone(), baseline))
    }

    fn load_for_build<'z>(
        &self,
        context: RunContext<'_>,
        zones: &[ZoneInputs<'z>],
    ) -> Vec<LoadResult<'z>> {
        let results = self
            .load_from_store(context, zones)
            .unwrap_or_else(|error| {
                let error = Arc::new(error);
                let shared = |_| Err(PublishError::Shared(Arc::clone(&error)));
                zones.iter().map(shared).collect()
            });
        let mut loaded = Vec::new();
        for (zone, result) in zones.iter().zip(results) {
            loaded.push(match result {
                // Signatures must not wait for the store or the template to be fixed.
                Err(error) if !matches!(error, PublishError::Journal(_)) => {
                    self.load_what_remains(context, zone).map(|mut zone| {
                        zone.errors.push(error);
                        zone
                    })
                }
                other => other,
            });
        }
        loaded
    }

    /// For a zone whose store or template cannot be read.
    fn load_what_remains<'z>(
        &self,
        context: RunContext<'_>,
        zone: &ZoneInputs<'z>,
    ) -> LoadResult<'z> {
        let mut loaded = self.load_baseline(context.settings, zone)?;
        // Holds do not depend on the template, so they can still be found in the store.
        if zone.template.is_err()
            && let Some(published) = loaded.baseline.version(|head| self.journal.version(head))?
        {
            loaded.inputs = zone.with_stand_in_template(&published.records().names);
            let stand_in = std::slice::from_ref(&loaded.inputs);
            if let Ok(mut results) = self.load_from_store(context, stand_in)
                && let Some(Ok(mut with_holds)) = results.pop()
            {
                with_holds.warnings.clear();
                return Ok(with_holds);
            }
        }
        Ok(loaded)
    }

    /// The outer error is one that all zones share.
    fn load_from_store<'z>(
        &self,
        context: RunContext<'_>,
        zones: &[ZoneInputs<'z>],
    ) -> Result<Vec<LoadResult<'z>>, PublishError> {
        let RunContext {
            settings, request, ..
        } = context;
        let store = self.store(settings)?;
        let timers = store.apply_due(settings, request.time.for_timers(), &self.reported_delay);

        let named = match request.operation {
            Operation::Only(domains) => domains,
            _ => &BTreeSet::new(),
        };

        // The journal is read first, so that the store is never the older of the two.
        let connection = self.journal.connect()?;
        let journal = connection.read()?;
        let loader = Loader {
            settings,
            store: StoreView::of(settings, &store)?,
            journal: Some(&journal),
            cache: &self.journal.cache,
            now: request.time.now,
            full: request.full,
            named,
        };
        let mut loaded = loader.load(zones)?;
        for zone in loaded.iter_mut().flatten() {
            loader.refuse_unknown_names(zone)?;
        }

        // A timer that cannot be written holds nothing back. The first zone reports it.
        if let Some(first) = loaded.iter_mut().flatten().next() {
            match timers {
                Ok(warnings) => first.warnings.extend(warnings),
                Err(error) => first.errors.push(error.into()),
            }
        }
        Ok(loaded)
    }
}

/// Leaves the outcome of a routine run for `status` and `/health`.
fn note_failure(context: RunContext<'_>, outcome: &ZoneOutcome) {
    let request = context.request;
    let failure = outcome.failure();
    let tells_of_zone = match request.operation {
        Operation::Build | Operation::Resign => true,
        // A key command that has published has also ended a fault of the keys.
        Operation::Keys(_) => {
            failure.is_none() && outcome.result.as_ref().is_ok_and(|report| report.changed)
        }
        _ => false,
    };
    if !tells_of_zone {
        return;
    }
    // This fails on a full disk, say. The run's own error, or a late change, then tells.
    if let Err(error) =
        RunFailure::note(context.settings, &outcome.origin, failure, request.time.now)
    {
        debug!(zone = %outcome.origin, "cannot save the result of this run for `zonegen status`: {error}");
    }
}
