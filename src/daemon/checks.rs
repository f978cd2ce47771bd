//! The thread that looks at the databases and files for the health model. It has connections of its
//! own, so that it sees a hanging publisher from the outside.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::Clock;
use super::activity::Work;
use super::monitor::{CheckOrder, CheckedFacts, Monitor};
use crate::clock::CheckedTime;
use crate::config::{Settings, ZoneSettings};
use crate::dns::Name;
use crate::health::{PendingChange, SiteFacts};
use crate::inspect::{self, Inspector, ZoneRecord};
use crate::journal::Head;
use crate::publish::ZoneInputs;
use crate::store::Cursor;

const PAUSE: Duration = Duration::from_secs(2);

/// After a look the thread rests this many times as long, so that it takes a tenth of a core at most.
const REST_FACTOR: u32 = 9;

/// A preview stays good this long while neither the store nor the journal moves.
const PREVIEW_LIFE: Duration = Duration::from_secs(60);

/// Keys that were there are looked for again after this time. That may mean a login to a module.
const KEY_CHECK_LIFE: Duration = Duration::from_secs(10);

/// Runs until the process ends.
pub fn start(monitor: Arc<Monitor>, clock: Clock) -> std::io::Result<()> {
    let mut checks = HealthChecks::default();
    let work = move || {
        loop {
            let Some(order) = monitor.next_checks(PAUSE) else {
                continue;
            };
            let started = Instant::now();
            monitor.begin(Work::Checks);
            let facts = checks.look(order, clock);
            monitor.end(Work::Checks, false);
            monitor.set_checked(facts);
            std::thread::sleep((started.elapsed() * REST_FACTOR).min(PREVIEW_LIFE));
        }
    };
    std::thread::Builder::new()
        .name("checks".into())
        .spawn(work)?;
    Ok(())
}

#[derive(Default)]
struct HealthChecks {
    inspector: Inspector,
    settings: Option<Arc<Settings>>,
    last_preview: Option<LastPreview>,
    /// The fingerprint of each zone's keys when they were last found, and the time.
    keys_found: HashMap<Name, (u64, Instant)>,
    /// Where no feed tells a change's age: when it was first seen, and behind which version.
    waiting_since: HashMap<Name, (Option<u64>, Timestamp)>,
}

struct LastPreview {
    basis: PreviewBasis,
    at: Instant,
    pending: HashMap<Name, PendingChange>,
    store_error: Option<String>,
}

/// All that a preview depends on, but for the settings and the time.
#[derive(PartialEq)]
struct PreviewBasis {
    cursor: Option<Cursor>,
    heads: Vec<(Name, Option<Head>)>,
    /// The addresses of the templates, which a reload replaces.
    templates: Vec<usize>,
}

impl HealthChecks {
    fn look(&mut self, order: CheckOrder, clock: Clock) -> CheckedFacts {
        let settings = &order.settings;
        if !self
            .settings
            .as_ref()
            .is_some_and(|last| Arc::ptr_eq(last, settings))
        {
            *self = Self::default();
            self.settings = Some(Arc::clone(settings));
        }
        let time = clock.checked(settings).unwrap_or(clock.trusted());
        let mut site = self.inspector.inspect_site(settings, time);
        let mut records = BTreeMap::new();
        for zone in &settings.zones {
            let mut record = self.inspector.record_of(settings, zone);
            record.inspected.pending = PendingChange::Nothing;
            record.inspected.lacks_keys = self.lacks_keys(settings, zone, record.head.as_ref());
            records.insert(zone.origin.clone(), record);
        }
        let mut pending = self.preview(&order, &records, time, &mut site);
        for (origin, _) in &order.to_preview {
            if let Some(record) = records.get_mut(origin) {
                record.inspected.pending = pending.remove(origin).unwrap_or_default();
            }
        }
        for (origin, record) in &mut records {
            self.date_pending_change(origin, record, time.now);
        }
        if inspect::is_serving_only(settings) && settings.store.location.path().is_some() {
            // The publisher has its store on its own disk.
            site.store_error = None;
        }
        CheckedFacts {
            doubtful_time: time.jump().and(Some(time)),
            site,
            zones: records
                .into_iter()
                .map(|(zone, it)| (zone, it.inspected))
                .collect(),
        }
    }

    fn preview(
        &mut self,
        order: &CheckOrder,
        records: &BTreeMap<Name, ZoneRecord>,
        time: CheckedTime,
        site: &mut SiteFacts,
    ) -> HashMap<Name, PendingChange> {
        let settings = &order.settings;
        if site.store_error.is_some() || site.journal_error.is_some() {
            self.last_preview = None;
            return HashMap::new();
        }
        let mut basis = PreviewBasis {
            cursor: self.inspector.store_cursor(),
            heads: Vec::new(),
            templates: Vec::new(),
        };
        let mut zones = Vec::new();
        for (origin, template) in &order.to_preview {
            if let (Some(zone), Some(record)) = (settings.zone(origin), records.get(origin)) {
                basis.heads.push((origin.clone(), record.head.clone()));
                basis
                    .templates
                    .extend(template.iter().map(|it| Arc::as_ptr(it).addr()));
                zones.push(ZoneInputs {
                    settings: zone,
                    template: template.clone(),
                });
            }
        }
        if let Some(last) = &self.last_preview {
            let is_unreliable = basis.cursor.is_none() || last.store_error.is_some();
            let life = if is_unreliable {
                settings.store.poll
            } else {
                PREVIEW_LIFE
            };
            if last.basis == basis && last.at.elapsed() < life {
                site.store_error.clone_from(&last.store_error);
                return last.pending.clone();
            }
        }
        let pending = self
            .inspector
            .pending_changes(settings, &zones, &order.versions, time, site);
        self.last_preview = Some(LastPreview {
            basis,
            at: Instant::now(),
            pending: pending.clone(),
            store_error: site.store_error.clone(),
        });
        pending
    }

    fn date_pending_change(&mut self, origin: &Name, record: &mut ZoneRecord, now: Timestamp) {
        let PendingChange::Waiting {
            since: since @ None,
            ..
        } = &mut record.inspected.pending
        else {
            self.waiting_since.remove(origin);
            return;
        };
        let version = record.head.as_ref().map(|head| head.entry.id);
        match self.waiting_since.get(origin) {
            Some(&(behind, first_seen)) if behind == version => *since = Some(first_seen),
            _ => drop(self.waiting_since.insert(origin.clone(), (version, now))),
        }
    }

    fn lacks_keys(
        &mut self,
        settings: &Settings,
        zone: &ZoneSettings,
        head: Option<&Head>,
    ) -> bool {
        let Some(head) = head else {
            return false;
        };
        let keys = head.signing.apex_keys;
        if let Some(&(found_for, at)) = self.keys_found.get(&zone.origin)
            && found_for == keys
            && at.elapsed() < KEY_CHECK_LIFE
        {
            return false;
        }
        let lacks_keys = inspect::lacks_keys(settings, zone, head);
        if !lacks_keys {
            self.keys_found
                .insert(zone.origin.clone(), (keys, Instant::now()));
        }
        lacks_keys
    }
}
