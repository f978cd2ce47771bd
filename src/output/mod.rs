//! What follows from a committed version: its files, `after_publish` and NOTIFY.
//!
//! All of it is derived from the journal. Notes under `state/` say what is done, so any run of
//! `build` or `serve` makes up for what an earlier one left undone.

mod fetch;
mod file_hash;
mod files;
mod freeze_file;
mod hooks;
mod ixfr;
mod notify;
mod on_disk;
mod process_tree;
mod progress;
mod reported;
mod run_failure;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use tracing::debug;

pub use fetch::{FetchedZone, fetch_zone};
pub use files::{RenderedBody, RenderedZone, is_as_written};
pub use freeze_file::{follow_freeze, has_lost_freeze, remove_freeze_file};
pub use hooks::{
    HookError, HookFailures, ask_before_publish, begin_delivery, forget_veto, last_hook_success,
    note_veto, wait_for_deliveries,
};
pub use notify::{claim_notifying, is_serve_running, mark_notified, send_owed_notifies};
pub use on_disk::OnDiskState;
pub use progress::RunFailure;
pub use reported::{ReportSubject, Reporter, due_reports};

use self::files::ZoneFiles;
use self::hooks::run_after_publish;
use crate::client::PeerError;
use crate::config::{Settings, ZoneSettings};
use crate::files::FileError;
use crate::journal::{Head, JournalError, SharedJournal};
use crate::note::NewerNoteError;
use crate::zone::Version;

/// Which files a build writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Emit {
    Zone,
    Ixfr,
    #[default]
    Both,
}

impl Emit {
    pub fn wants_zone_file(self) -> bool {
        self != Self::Ixfr
    }

    fn wants_ixfr_files(self) -> bool {
        self != Self::Zone
    }
}

/// A committed version whose files are to be brought up to date.
pub struct Delivery<'a> {
    pub settings: &'a Settings,
    pub zone: &'a ZoneSettings,
    pub journal: &'a SharedJournal,
    pub head: &'a Head,
    pub emit: Emit,
}

/// Where the zone file's text comes from, if the file needs writing.
pub enum ZoneText<'a> {
    /// It was written before the commit, and only needs its name.
    Rendered(Box<RenderedZone<'a>>),
    InMemory(Arc<Version>),
    InJournal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FilesOutcome {
    ZoneFileWritten,
    /// The zone file was right already, or is not wanted.
    ZoneFileKept,
    /// The files are of a later version, and stay. Either another process wrote them meanwhile,
    /// or they are all that is left of versions that a restored journal lacks.
    NewerOnDisk,
}

/// Writes the files and runs `after_publish`, for `build` and `serve` alike.
pub fn deliver(delivery: &Delivery<'_>, text: ZoneText<'_>) -> Result<FilesOutcome, OutputError> {
    let started = Instant::now();
    let outcome = write_files(delivery, text)?;
    follow_freeze(delivery.settings, delivery.head)?;
    debug!(zone = %delivery.zone.origin, ?outcome, took = ?started.elapsed(), "files done");
    if outcome != FilesOutcome::NewerOnDisk {
        run_after_publish(delivery.settings, delivery.zone, delivery.head.entry.serial)?;
    }
    Ok(outcome)
}

fn write_files(delivery: &Delivery<'_>, text: ZoneText<'_>) -> Result<FilesOutcome, OutputError> {
    let Delivery {
        settings,
        zone,
        journal,
        head,
        emit,
    } = *delivery;
    let mut outcome = FilesOutcome::ZoneFileKept;
    let mut files;
    if let ZoneText::Rendered(rendered) = text {
        if emit.wants_zone_file() {
            files = rendered.install(&head.entry)?;
            outcome = FilesOutcome::ZoneFileWritten;
        } else {
            files = rendered.discard();
        }
    } else {
        files = ZoneFiles::lock(settings, zone)?;
        if OnDiskState::read(settings, &zone.origin)?.is_ahead_of(head.entry.serial) {
            return Ok(FilesOutcome::NewerOnDisk);
        }
        if emit.wants_zone_file() && !files.has_zone_file(&head.entry)? {
            let version = match text {
                ZoneText::InMemory(version) => version,
                _ => journal.version(head)?,
            };
            files = files.render(&version)?.install(&head.entry)?;
            outcome = FilesOutcome::ZoneFileWritten;
        }
    }
    files.write_ixfr_files(journal, &head.entry, emit)?;
    Ok(outcome)
}

/// Begins the temporary file of a version that is not committed yet.
pub fn render_body<'a>(
    settings: &'a Settings,
    zone: &'a ZoneSettings,
    version: &Version,
) -> Result<RenderedBody<'a>, OutputError> {
    Ok(ZoneFiles::lock(settings, zone)?.render_body(version)?)
}

#[derive(Debug, thiserror::Error)]
pub enum OutputError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Journal(#[from] JournalError),
    #[error(transparent)]
    Note(#[from] NewerNoteError),
    #[error("after_publish failed: {0}. The next run tries it again")]
    AfterPublish(HookError),
    #[error("NOTIFY to {0} failed: {1}. The next run sends it again")]
    Notify(SocketAddr, PeerError),
}
