//! `offline.json`: the open requests and the imported response.
//!
//! It lies beside the zone's key files, because operators back those up and copy them to a
//! standby, and because a response is of no use without the ZSKs that were planned for it.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::timetable::Timetable;
use crate::dnssec::keys::KeyError;
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::error::OfflineError;
use crate::dnssec::keys::json_file::KeyJsonFile;
use crate::dnssec::keys::state::{KeyFormat, KeyState};
use crate::files::FileError;

#[derive(Default, Serialize, Deserialize)]
pub struct OfflineFile {
    format: KeyFormat,
    /// The request that `response` answers and all that were written since, oldest first.
    pub requests: Vec<Timetable>,
    /// Without periods until one is imported.
    pub response: Timetable,
    /// Counts the responses, so that a file from an older backup shows.
    #[serde(default)]
    pub response_number: u64,
    /// Every KSK that the zone has had since it went offline, oldest first. After a loss of the
    /// journal, this tells which key of a rollover is the new one.
    pub ksks: Vec<Dnskey>,
}

impl KeyJsonFile for OfflineFile {
    fn damaged(path: &Path) -> KeyError {
        OfflineError::Damaged(path.to_owned()).into()
    }
}

impl OfflineFile {
    pub fn path(folder: &Path) -> PathBuf {
        folder.join("offline.json")
    }

    /// An absent file reads as an empty one.
    pub fn read(folder: &Path) -> Result<Self, KeyError> {
        let path = Self::path(folder);
        let file = Self::read_if_present(&path)?.unwrap_or_default();
        if !file.response.periods.is_sorted_by_key(|it| it.start) {
            return Err(Self::damaged(&path));
        }
        Ok(file)
    }

    pub fn is_older_than(&self, state: &KeyState) -> bool {
        self.response_number < state.response_number()
    }

    pub fn write(&self, folder: &Path) -> Result<(), FileError> {
        self.write_to(&Self::path(folder))
    }
}

impl KeyState {
    pub(super) fn response_number(&self) -> u64 {
        self.offline.as_ref().map_or(0, |it| it.response_number)
    }
}

/// Why the folder lacks the response that `state` follows; `None` if it has it, or needs none.
pub fn response_fault(folder: &Path, state: &KeyState) -> Option<KeyError> {
    let reach = state.offline.as_ref()?.reach;
    match OfflineFile::read(folder) {
        Ok(file) if file.response.end() >= Some(reach.last_start) && !file.is_older_than(state) => {
            None
        }
        Ok(_) => Some(OfflineError::Outdated(OfflineFile::path(folder)).into()),
        Err(fault) => Some(fault),
    }
}
