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

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct KeyRecoveryNote {
    format: KeyFormat,
    /// Every key that was given up with `--emergency`.
    pub compromised: Vec<Dnskey>,
    /// As in the key state. They tell of longer TTLs than the zone file has now.
    dnskey_caches: CacheHorizon,
    zone_caches: CacheHorizon,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    published: Option<PublishedKeys>,
}

/// The last key state that went out. It stands in for that of a journal from an older backup.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct PublishedKeys {
    /// The first version that had it.
    pub serial: Serial,
    pub state: KeyState,
}

impl PublishedKeys {
    /// `None` also if the note cannot be read, which [`super::prepare`] reports.
    pub fn read(folder: &Path) -> Option<Self> {
        KeyRecoveryNote::read(folder).ok()?.published
    }

    /// Call it after the commit, so that the note never has a state that did not go out.
    /// `previous` is the state of the version before.
    pub fn note(self, folder: &Path, previous: Option<&KeyState>) -> Result<(), KeyError> {
        let mut note = KeyRecoveryNote::read(folder)?;
        let is_needed = match &note.published {
            Some(noted) => noted.state != self.state || noted.serial.is_newer_than(self.serial),
            // Until the keys first change, every backup of the journal has them.
            None => previous
                .is_some_and(|it| *it != self.state && (it.is_signed() || self.state.is_signed())),
        };
        if is_needed {
            note.published = Some(self);
            note.write_to(&KeyRecoveryNote::path(folder))?;
        }
        Ok(())
    }
}

impl KeyJsonFile for KeyRecoveryNote {
    fn damaged(path: &Path) -> KeyError {
        KeyError::DamagedRecoveryNote(path.to_owned())
    }
}

impl KeyRecoveryNote {
    fn path(folder: &Path) -> PathBuf {
        folder.with_added_extension("recovery.json")
    }

    /// An absent file reads as an empty one.
    pub fn read(folder: &Path) -> Result<Self, KeyError> {
        Ok(Self::read_if_present(&Self::path(folder))?.unwrap_or_default())
    }

    /// Brings the file, which this was read from, up to date with `state`.
    pub fn update(&self, folder: &Path, state: &KeyState) -> Result<(), FileError> {
        let mut note = Self {
            dnskey_caches: state.dnskey_caches.clone(),
            zone_caches: state.zone_caches.clone(),
            ..self.clone()
        };
        for key in &state.keys {
            if key.is_compromised && !note.compromised.contains(&key.public.dnskey) {
                note.compromised.push(key.public.dnskey.clone());
            }
        }
        if note == *self {
            return Ok(());
        }
        note.write_to(&Self::path(folder))
    }

    /// Lets the waits of a recovered `state` allow for the noted TTLs.
    pub fn prolong_waits(mut self, state: &mut KeyState, now: Timestamp) {
        for (noted, own) in [
            (&mut self.dnskey_caches, &mut state.dnskey_caches),
            (&mut self.zone_caches, &mut state.zone_caches),
        ] {
            // It may have been written under a clock that was ahead.
            noted.pull_back(now);
            if noted.expiry(now) > own.expiry(now) {
                own.outwait(seconds_between(now, noted.expiry(now)), now);
            }
        }
    }
}
