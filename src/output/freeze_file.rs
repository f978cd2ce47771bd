//! `zones/ZONE.frozen`, by which a freeze outlives the journal.
//!
//! It lies beside the zone file, which is what stands in for a lost journal.

use std::io::ErrorKind;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::OutputError;
use crate::config::Settings;
use crate::dns::Name;
use crate::files::{FileError, Lock};
use crate::journal::Head;
use crate::note::{self, NewerNoteError};

#[derive(Serialize, Deserialize)]
struct FreezeFile {
    /// As in the journal's head.
    freeze: i64,
}

impl Default for FreezeFile {
    /// A file that is damaged still keeps the zone frozen.
    fn default() -> Self {
        Self { freeze: i64::MAX }
    }
}

/// Whether the file tells of a freeze that the journal has lost.
pub fn has_lost_freeze(
    settings: &Settings,
    origin: &Name,
    head: Option<&Head>,
) -> Result<bool, NewerNoteError> {
    let Some(file) = read(settings, origin)? else {
        return Ok(false);
    };
    Ok(head.is_none_or(|head| head.last_freeze < Some(file.freeze)))
}

/// Brings the file up to date with the head. That of a lost freeze stays until the journal has it.
pub fn follow_freeze(settings: &Settings, head: &Head) -> Result<(), OutputError> {
    let origin = &head.soa.owner;
    let noted = read(settings, origin)?.map(|file| file.freeze);
    let Some(freeze) = head.last_freeze else {
        return Ok(());
    };
    if head.frozen && noted != Some(freeze) {
        let _lock = Lock::take(&note::path(settings, origin, "note.lock"))?;
        note::write(&path(settings, origin), &FreezeFile { freeze })?;
    } else if !head.frozen && noted.is_some_and(|noted| noted <= freeze) {
        remove_freeze_file(settings, origin)?;
    }
    Ok(())
}

pub fn remove_freeze_file(settings: &Settings, origin: &Name) -> Result<(), FileError> {
    let path = path(settings, origin);
    match std::fs::remove_file(&path) {
        Err(error) if error.kind() != ErrorKind::NotFound => {
            Err(FileError::of("remove", &path)(error))
        }
        _ => Ok(()),
    }
}

fn read(settings: &Settings, origin: &Name) -> Result<Option<FreezeFile>, NewerNoteError> {
    let path = path(settings, origin);
    if !path.exists() {
        return Ok(None);
    }
    note::read(&path).map(Some)
}

fn path(settings: &Settings, origin: &Name) -> PathBuf {
    settings.zone_file(origin).with_extension("frozen")
}
