//! Hands published versions to the server, whoever published them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use tracing::{info, warn};

use super::databases::ConnectedJournal;
use super::deliver::{DeliveryThread, NotifyStage, PendingDelivery, PendingNotify};
use super::monitor::Monitor;
use crate::config::{Settings, ZoneSettings};
use crate::dns::Name;
use crate::journal::{Head, JournalEntry, JournalError, JournalReader};
use crate::publish::Publisher;
use crate::server::{PublishedSerial, ServedZone, Server};
use crate::zone::Changeset;

/// How many times of publication are kept, to measure a secondary's lag.
const MOST_PUBLICATIONS: usize = 2000;

/// Changesets larger than their zone are worth less than an AXFR, but small ones cost nothing.
const LEAST_BUDGET_BYTES: usize = 8 << 20;

/// Dropping it waits until the files of the last versions are written.
pub struct ServedZones {
    server: Arc<Server>,
    monitor: Arc<Monitor>,
    zones: HashMap<Name, InstalledZone>,
    deliveries: HashMap<Name, DeliveryThread>,
}

struct InstalledZone {
    head: Head,
    served: ServedZone,
    /// Of the journal that has this version.
    publisher: Arc<Publisher>,
}

impl ServedZones {
    pub fn new(server: Arc<Server>, monitor: Arc<Monitor>) -> Self {
        Self {
            server,
            monitor,
            zones: HashMap::new(),
            deliveries: HashMap::new(),
        }
    }

    pub fn head(&self, origin: &Name) -> Option<&Head> {
        self.zones.get(origin).map(|zone| &zone.head)
    }

    /// Serves the version of `head`, and has it written and notified, unless that is done already.
    /// `changed_at` is when its changes were made.
    pub fn serve(
        &mut self,
        settings: &Arc<Settings>,
        zone: &ZoneSettings,
        journal: &ConnectedJournal,
        head: &Head,
        changed_at: Option<Instant>,
    ) -> Result<(), JournalError> {
        let origin = &zone.origin;
        match self.zones.get_mut(origin) {
            Some(installed) if installed.head.entry.id == head.entry.id => {
                installed.head.clone_from(head);
            }
            _ => {
                let installed = self.load(journal, head, settings.journal.keep_versions)?;
                self.server.install(installed.served.clone());
                self.monitor.set_version(head, &installed.served.version);
                info!(zone = %origin, serial = head.entry.serial.0, "serving");
                self.zones.insert(origin.clone(), installed);
                self.deliver(settings, zone, changed_at);
            }
        }
        self.monitor.set_head(origin, head);
        Ok(())
    }

    fn load(
        &self,
        journal: &ConnectedJournal,
        head: &Head,
        keep_versions: u32,
    ) -> Result<InstalledZone, JournalError> {
        let reader = journal.connection.read()?;
        let version = journal.publisher.journal.cache.version(&reader, head)?;
        let budget = version.records().size().max(LEAST_BUDGET_BYTES);
        let publications = self.publications(&reader, head);
        let changesets = self.changesets(&reader, head, keep_versions, budget);
        drop(reader);
        let changesets = match changesets {
            Ok(changesets) => changesets,
            // The next connection loads it again. Going on would end IXFR from all older serials.
            Err(error) if journal.connection.is_stale() => return Err(error),
            Err(error) => {
                warn!("{error}. Secondaries get the whole zone instead");
                Vec::new()
            }
        };
        Ok(InstalledZone {
            head: head.clone(),
            served: ServedZone {
                version,
                diffs: changesets,
                publications,
            },
            publisher: Arc::clone(&journal.publisher),
        })
    }

    /// When each version went out, oldest first. Without the older ones, a secondary's lag is only
    /// measured too short.
    fn publications(&self, journal: &JournalReader<'_>, head: &Head) -> Vec<PublishedSerial> {
        let origin = &head.soa.owner;
        let published = |entry: &JournalEntry| PublishedSerial {
            serial: entry.serial,
            at: entry.at,
            soa_signatures: entry.soa_signatures.clone(),
        };
        let mut publications = match self.zones.get(origin) {
            Some(last) if Some(last.head.entry.serial) == head.entry.previous_serial => {
                last.served.publications.clone()
            }
            _ => {
                let mut entries = journal.entries(origin, head).unwrap_or_default();
                entries.retain(|entry| entry.seq < head.entry.seq);
                entries.iter().map(published).collect()
            }
        };
        publications.push(published(&head.entry));
        let excess = publications.len().saturating_sub(MOST_PUBLICATIONS);
        publications.split_off(excess)
    }

    /// The latest changesets that fit `budget`, oldest first. Those in memory are not read again.
    fn changesets(
        &self,
        journal: &JournalReader<'_>,
        head: &Head,
        keep_versions: u32,
        budget: usize,
    ) -> Result<Vec<Arc<Changeset>>, JournalError> {
        let origin = &head.soa.owner;
        let mut read_after = head.entry.seq - i64::from(keep_versions);
        let mut in_memory: &[Arc<Changeset>] = &[];
        if let Some(last) = self.zones.get(origin)
            && (read_after..head.entry.seq).contains(&last.head.entry.seq)
            && journal.contains(origin, &last.head.entry)?
        {
            read_after = last.head.entry.seq;
            in_memory = &last.served.diffs;
        }
        let mut stored = journal.changesets_after(origin, read_after)?;
        stored.retain(|stored| stored.entry.seq <= head.entry.seq);
        // If some are pruned already, those in memory do not join up with the rest.
        if stored.len() as i64 != head.entry.seq - read_after {
            in_memory = &[];
        }
        // Earlier serials may name another primary's content, so no IXFR starts from them.
        if let Some(restart) = stored.iter().rposition(|it| it.entry.restarts_ixfr) {
            stored.drain(..=restart);
            in_memory = &[];
        }

        let from_journal = stored.iter().rev();
        let from_journal = from_journal.map(|it| journal.changeset(origin, it).map(Arc::new));
        let newest_first = from_journal.chain(in_memory.iter().rev().cloned().map(Ok));
        let mut changesets = Vec::new();
        let mut size = 0;
        for changeset in newest_first.take(keep_versions as usize) {
            let changeset = changeset?;
            size += changeset.size();
            if size > budget {
                break;
            }
            changesets.push(changeset);
        }
        changesets.reverse();
        Ok(changesets)
    }

    /// Checks the served version's files, and notifies the secondaries of it once more.
    pub fn deliver_again(&mut self, settings: &Arc<Settings>, zone: &ZoneSettings) {
        self.deliver(settings, zone, None);
    }

    fn deliver(
        &mut self,
        settings: &Arc<Settings>,
        zone: &ZoneSettings,
        changed_at: Option<Instant>,
    ) {
        let Some(installed) = self.zones.get(&zone.origin) else {
            return;
        };
        let notify = PendingNotify {
            server: Arc::clone(&self.server),
            settings: Arc::clone(settings),
            origin: zone.origin.clone(),
            changed_at,
        };
        let mut delivery = PendingDelivery {
            settings: Arc::clone(settings),
            publisher: Arc::clone(&installed.publisher),
            head: installed.head.clone(),
            version: Arc::clone(&installed.served.version),
            notify: NotifyStage::Sent,
        };
        if zone.after_publish.is_empty() {
            notify.send();
        } else {
            delivery.notify = NotifyStage::WaitsForHook(notify);
        }
        let start = || DeliveryThread::start(Arc::clone(&self.monitor));
        let thread = self.deliveries.entry(zone.origin.clone());
        thread.or_insert_with(start).send(delivery);
    }

    pub fn retain(&mut self, origins: &[Name]) {
        self.zones.retain(|origin, _| origins.contains(origin));
        // A removed zone's hook may hang, so its thread is left to end by itself.
        let is_removed = |origin: &Name, _: &mut _| !origins.contains(origin);
        for (_, thread) in self.deliveries.extract_if(is_removed) {
            thread.detach();
        }
    }
}
