//! The note that says which of a zone's files are written and which hooks have run.

use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::OutputError;
use super::file_hash::FileHash;
use crate::config::Settings;
use crate::dns::{Name, Serial};
use crate::files::Lock;
use crate::note::{self, NewerNoteError};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct OutputProgress {
    pub zone_file: Option<WrittenZoneFile>,
    /// The last serial whose IXFR file was written or not wanted.
    pub ixfr: Option<Serial>,
    /// The last serial for which `after_publish` succeeded.
    pub hook: Option<Serial>,
    /// What `before_publish` said when it last ran, if it failed.
    pub veto: Option<String>,
    /// The same for `after_publish`.
    pub hook_failure: Option<String>,
    #[serde(default)]
    pub run_failure: Option<RunFailure>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct WrittenZoneFile {
    /// The `id` of its journal entry.
    pub version: u64,
    #[serde(flatten)]
    pub hash: FileHash,
    pub stamp: FileStamp,
}

/// Why a zone's last run failed.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct RunFailure {
    pub message: String,
    /// When the first of the runs failed that have failed in a row.
    pub since: Timestamp,
}

/// A file's size, and its change time in seconds and nanoseconds. Any write alters it.
pub(super) type FileStamp = (u64, i64, i64);

impl OutputProgress {
    pub fn read(settings: &Settings, origin: &Name) -> Result<Self, NewerNoteError> {
        note::read(&path(settings, origin))
    }

    /// Edits the note. Files and hooks do so from different processes, so it has its own lock.
    pub fn update(
        settings: &Settings,
        origin: &Name,
        edit: impl FnOnce(&mut Self),
    ) -> Result<(), OutputError> {
        let _lock = Lock::take(&note::path(settings, origin, "note.lock"))?;
        let before = Self::read(settings, origin)?;
        let mut after = before.clone();
        edit(&mut after);
        if after != before {
            note::write(&path(settings, origin), &after)?;
        }
        Ok(())
    }
}

fn path(settings: &Settings, origin: &Name) -> PathBuf {
    note::path(settings, origin, "files.json")
}
