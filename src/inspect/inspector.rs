//! Gathers the facts for the health model, for `status` and for `serve` alike.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;

use jiff::Timestamp;

use crate::clock::CheckedTime;
use crate::config::serve::SecretError;
use crate::config::{Settings, ZoneSettings};
use crate::db::Access;
use crate::dns::Name;
use crate::dnssec::keys;
use crate::health::{InspectedZone, PendingChange, PendingRefusal, SiteFacts, WaitingHolds};
use crate::journal::{Head, Journal, JournalError, JournalReader, OperatorAction, VersionCache};
use crate::output::{self, HookFailures, RunFailure};
use crate::publish::{self, PublishError, ZoneInputs, ZonePreview};
use crate::server::{self, ServerError};
use crate::store::{Cursor, Store, StoreError};

/// It only reads, and keeps its connections from one look to the next.
#[derive(Default)]
pub struct Inspector {
    store: Option<Store>,
    journal: Option<Journal>,
}

/// A zone's head, and what else the journal and this machine's notes say about it.
#[derive(Default)]
pub struct ZoneRecord {
    pub head: Option<Head>,
    pub inspected: InspectedZone,
}

impl Inspector {
    /// Connects where that is needed, and checks what all zones share.
    pub fn inspect_site(&mut self, settings: &Settings, time: CheckedTime) -> SiteFacts {
        let mut site = SiteFacts::default();
        if let Err(error) = self.inspect_store(settings, time.for_timers(), &mut site) {
            self.store = None;
            site.store_error = Some(error.to_string());
        }
        if self.journal.as_ref().is_none_or(Journal::is_stale) {
            self.journal = None;
            match Journal::open_if_present(&settings.journal) {
                Ok(journal) => self.journal = journal,
                Err(error) => site.journal_error = Some(error.to_string()),
            }
        }
        if let Some(tls) = &settings.serve.tls {
            site.certificate_validity = server::certificate_validity(tls).ok();
        }
        site.secret_error = secret_error(settings);
        site
    }

    fn inspect_store(
        &mut self,
        settings: &Settings,
        now: Timestamp,
        site: &mut SiteFacts,
    ) -> Result<(), StoreError> {
        let store = self.connect_store(settings)?;
        site.store_faults = store.faults(now)?;
        site.overdue = store.overdue_domains(settings, now)?;
        Ok(())
    }

    fn connect_store(&mut self, settings: &Settings) -> Result<&Store, StoreError> {
        self.store.take_if(|store| store.is_stale());
        let store = match self.store.take() {
            Some(store) => store,
            None => Store::open(&settings.store, Access::Read)?,
        };
        Ok(self.store.insert(store))
    }

    pub fn journal(&self) -> Option<&Journal> {
        self.journal.as_ref()
    }

    /// The end of the store's feed; `None` if that cannot be told.
    pub fn store_cursor(&self) -> Option<Cursor> {
        self.store.as_ref()?.cursor().ok()?
    }

    /// What the next build would do to each zone. This reads as much of the store as that build would.
    pub fn pending_changes(
        &self,
        settings: &Settings,
        zones: &[ZoneInputs<'_>],
        cache: &VersionCache,
        time: CheckedTime,
        site: &mut SiteFacts,
    ) -> HashMap<Name, PendingChange> {
        let mut pending = HashMap::new();
        let Some(store) = &self.store else {
            return pending;
        };
        if zones.is_empty() || site.journal_error.is_some() {
            return pending;
        }
        let sources = publish::PreviewSources {
            store,
            journal: self.journal.as_ref(),
            cache,
        };
        match publish::preview_on(settings, sources, zones, time, false) {
            Ok(previews) => {
                for (zone, preview) in zones.iter().zip(previews) {
                    pending.insert(zone.origin().clone(), pending_change(store, zone, preview));
                }
            }
            Err(PublishError::Journal(error)) => site.journal_error = Some(error.to_string()),
            Err(error) => site.store_error = Some(error.to_string()),
        }
        pending
    }

    /// Leaves `pending` and `lacks_keys` to the caller, as they take longer to find.
    pub fn record_of(&self, settings: &Settings, zone: &ZoneSettings) -> ZoneRecord {
        let mut record = ZoneRecord::default();
        if let Some(journal) = &self.journal
            && let Err(error) = read_journal(journal, &zone.origin, &mut record)
        {
            record.inspected.journal_error = Some(error.to_string());
        }
        // The next build writes such a freeze into the journal.
        if let Some(head) = &mut record.head
            && let Ok(true) = output::has_lost_freeze(settings, &zone.origin, Some(head))
        {
            head.frozen = true;
        }
        // A note that cannot be read stops the builds too, which then shows as a late change.
        record.inspected.hooks = HookFailures::read(settings, zone).unwrap_or_default();
        record.inspected.run_failure = RunFailure::read(settings, &zone.origin).unwrap_or_default();
        if let Some(head) = &record.head
            && should_have_keys(settings, zone)
        {
            let fault = keys::side_file_fault(&settings.key_folder(&zone.origin), &head.keys);
            record.inspected.key_file_fault = fault.map(|fault| fault.to_string());
        }
        record
    }
}

fn secret_error(settings: &Settings) -> Option<String> {
    // The user who asks need not be the one who serves.
    let is_forbidden = |error: &ServerError| {
        matches!(
            error,
            ServerError::Secret(SecretError::Unreadable(_, ErrorKind::PermissionDenied))
        )
    };
    let errors = server::check(&settings.serve);
    Some(
        errors
            .iter()
            .find(|error| !is_forbidden(error))?
            .to_string(),
    )
}

fn read_journal(
    journal: &Journal,
    origin: &Name,
    record: &mut ZoneRecord,
) -> Result<(), JournalError> {
    record.head = journal.head(origin)?;
    if record.head.as_ref().is_some_and(|head| head.frozen) {
        record.inspected.frozen_since = last_freeze(&journal.read()?, origin)?;
    }
    Ok(())
}

/// `None` if the freeze came with a rollback.
fn last_freeze(
    journal: &JournalReader<'_>,
    origin: &Name,
) -> Result<Option<Timestamp>, JournalError> {
    let mut events = journal.events(origin)?;
    events.retain(|event| event.action != OperatorAction::AcceptClock);
    let freeze = events
        .pop()
        .filter(|event| event.action == OperatorAction::Freeze);
    Ok(freeze.map(|event| event.at))
}

fn pending_change(
    store: &Store,
    zone: &ZoneInputs<'_>,
    preview: Result<ZonePreview<'_>, PublishError>,
) -> PendingChange {
    let preview = match preview {
        Ok(preview) => preview,
        Err(error) if zone.template.is_err() => {
            return PendingChange::TemplateBroken(error.to_string());
        }
        Err(error) => return PendingChange::Unreadable(error.to_string()),
    };
    let changes = preview.count_changes();
    let refusal = preview.guard_refusal().map(|refusal| PendingRefusal {
        text: refusal.to_string(),
        id: refusal.id(),
    });
    if changes == 0 && refusal.is_none() {
        return PendingChange::Nothing;
    }
    PendingChange::Waiting {
        changes,
        since: store_edit(store, &preview).or_else(|| template_edit(&preview)),
        refusal,
        holds: WaitingHolds {
            names: preview.waiting_holds(),
        },
    }
}

/// When the oldest change that the last version lacks was written, if the feed can tell.
fn store_edit(store: &Store, preview: &ZonePreview<'_>) -> Option<Timestamp> {
    let head = preview.baseline.head()?;
    if let Some(cursor) = &head.sync.cursor {
        return store.snapshot().ok()?.oldest_change_since(cursor).ok()?;
    }
    // Any build that had followed the store since would have noted its place in the feed.
    let has_feed = matches!(store.cursor(), Ok(Some(_)));
    if has_feed { Some(head.entry.at) } else { None }
}

/// When the template was edited, if that was after the last version. The feed knows nothing of it.
fn template_edit(preview: &ZonePreview<'_>) -> Option<Timestamp> {
    let files = &preview.inputs.template.as_ref().ok()?.files;
    let change_times = files
        .iter()
        .filter_map(|path| Some(path.metadata().ok()?.ctime()));
    let edited = Timestamp::from_second(change_times.max()?).ok()?;
    if edited > preview.baseline.head()?.entry.at {
        Some(edited)
    } else {
        None
    }
}

/// Whether this machine should be able to sign the zone, and cannot.
pub fn lacks_keys(settings: &Settings, zone: &ZoneSettings, head: &Head) -> bool {
    let folder = settings.key_folder(&zone.origin);
    should_have_keys(settings, zone) && !keys::can_sign(&folder, &zone.keys, &head.keys)
}

fn should_have_keys(settings: &Settings, zone: &ZoneSettings) -> bool {
    let folder = settings.key_folder(&zone.origin);
    match folder.read_dir().map_err(|error| error.kind()) {
        // The user who asks need not be the one who signs.
        Err(ErrorKind::PermissionDenied) => false,
        // A machine that only serves needs no keys.
        Err(ErrorKind::NotFound) if is_serving_only(settings) => false,
        _ => true,
    }
}

/// Whether another machine may do all the publishing, so that this one needs neither keys nor store.
pub fn is_serving_only(settings: &Settings) -> bool {
    !settings.serve.follow_store && settings.journal.location.path().is_none()
}
