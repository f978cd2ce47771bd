//! What a recovery must know, and neither the key files nor a zone file show.
//!
//! It is kept as `keys/koeln.recovery.json`, so that it outlives the journal. It only makes a
//! recovery more careful, so a zone goes on without it.

use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::KeyError;
use super::dnskey::Dnskey;
use super::horizon::{CacheHorizon, seconds_between};
use super::json_file::KeyJsonFile;
use super::state::{KeyFormat, KeyState};
use crate::dns::Serial;
use crate::files::FileError;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct KeyRecoveryNote {
    format: KeyFormat,
    /// Every key that was given up with `--emergency`.
    pub(super) compromised: Vec<Dnskey>,
    /// As in the key state. They tell of longer TTLs than the zone file has now.
    dnskey_caches: CacheHorizon,
    zone_caches: CacheHorizon,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub published: Option<PublishedKeys>,
    #[serde(skip)]
    is_unreadable: bool,
}

/// The last key state that went out. It stands in for that of a lost or restored journal.
#[derive(Clone, Serialize, Deserialize)]
pub struct PublishedKeys {
    /// The first version that had it.
    pub serial: Serial,
    pub state: KeyState,
}

impl KeyJsonFile for KeyRecoveryNote {
    fn damaged(path: &Path) -> KeyError {
        KeyError::DamagedRecoveryNote(path.to_owned())
    }
}

impl KeyRecoveryNote {
    pub(super) fn path(folder: &Path) -> PathBuf {
        folder.with_added_extension("recovery.json")
    }

    /// An absent file reads as an empty one.
    pub(super) fn read(folder: &Path) -> Result<Self, KeyError> {
        Ok(Self::read_if_present(&Self::path(folder))?.unwrap_or_default())
    }

    /// The note matters only after a loss of the journal, so one that cannot be read counts as
    /// empty. [`super::prepare`] reports it.
    pub fn read_or_empty(folder: &Path) -> Self {
        Self::read(folder).unwrap_or_else(|_| Self {
            is_unreadable: true,
            ..Self::default()
        })
    }

    /// Why the file could not be read; `None` if it could.
    pub(super) fn fault(&self, folder: &Path) -> Option<KeyError> {
        if !self.is_unreadable {
            return None;
        }
        Self::read(folder).err()
    }

    pub fn lacks_compromised_key(&self, state: &KeyState) -> bool {
        let mut marked = state.keys.iter().filter(|key| key.is_compromised);
        marked.any(|key| !self.compromised.contains(&key.public.dnskey))
    }

    /// Brings the file, which this was read from, up to the `state` of version `serial`. Call it
    /// after the commit, so that the note never has a state that did not go out.
    pub fn record(&self, folder: &Path, serial: Serial, state: &KeyState) -> Result<(), FileError> {
        let is_needed = match &self.published {
            Some(noted) => noted.state != *state || noted.serial.is_newer_than(serial),
            // A zone that never had keys gets no `keys/`.
            None => state.is_signed() || !state.former.is_empty(),
        };
        // The operator may still be able to fix a damaged file.
        if self.is_unreadable || !(is_needed || self.lacks_compromised_key(state)) {
            return Ok(());
        }
        let mut note = Self {
            dnskey_caches: state.dnskey_caches.clone(),
            zone_caches: state.zone_caches.clone(),
            published: Some(PublishedKeys {
                serial,
                state: state.clone(),
            }),
            ..self.clone()
        };
        for key in &state.keys {
            if key.is_compromised && !note.compromised.contains(&key.public.dnskey) {
                note.compromised.push(key.public.dnskey.clone());
            }
        }
        note.write_to(&Self::path(folder))
    }

    /// Removes the key state from the file. The compromised keys and the TTLs stay.
    pub fn forget_state(mut self, folder: &Path) -> Result<(), FileError> {
        self.published = None;
        self.write_to(&Self::path(folder))
    }

    /// Lets the waits of a recovered `state` allow for the noted TTLs.
    pub(super) fn prolong_waits(&self, state: &mut KeyState, now: Timestamp) {
        for (mut noted, own) in [
            (self.dnskey_caches.clone(), &mut state.dnskey_caches),
            (self.zone_caches.clone(), &mut state.zone_caches),
        ] {
            // It may have been written under a clock that was ahead.
            noted.pull_back(now);
            if noted.expiry(now) > own.expiry(now) {
                own.outwait(seconds_between(now, noted.expiry(now)), now);
            }
        }
    }
}
