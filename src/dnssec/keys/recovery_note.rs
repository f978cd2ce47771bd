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
use crate::files::FileError;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct KeyRecoveryNote {
    format: KeyFormat,
    /// Every key that was given up with `--emergency`.
    pub compromised: Vec<Dnskey>,
    /// As in the key state. They tell of longer TTLs than the zone file has now.
    dnskey_caches: CacheHorizon,
    zone_caches: CacheHorizon,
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
