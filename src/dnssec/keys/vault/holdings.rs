//! Holds the files of a zone's key folder against a key state.

use super::{KeyStore, StoredKey, Vault};
use crate::dnssec::keys::state::Phase;
use crate::dnssec::keys::{KeyRecoveryNote, KeyState, Role};

/// How many of a state's keys have a file, in the folder or in `retired/`.
#[derive(Clone, Copy, PartialEq)]
pub enum KeyHoldings {
    /// No file is of a key that the state has or had.
    Nothing,
    /// A key is missing that resolvers may depend on.
    Part,
    All,
}

impl Vault<'_> {
    pub fn holdings(&mut self, state: &KeyState) -> KeyHoldings {
        // A damaged file is reported where the keys are adopted.
        let Ok(stored) = self.list() else {
            return KeyHoldings::All;
        };
        let is_related = |key: &StoredKey| state.uses(&key.public) || state.has_retired(key.tag());
        if !stored.iter().any(is_related) {
            return KeyHoldings::Nothing;
        }
        // The response tells which keys are out, and its KSK has no file here.
        if self.settings.offline_ksk || state.follows_response() {
            return KeyHoldings::All;
        }
        for key in &state.keys {
            let is_needed = key.is_listed() && !key.is_standby() && key.phase != Phase::Lost;
            if is_needed && stored.iter().all(|it| it.public != key.public) {
                return KeyHoldings::Part;
            }
        }
        KeyHoldings::All
    }

    /// The KSKs that have a file here, and are neither retired nor compromised.
    pub fn trusted_ksks(&mut self, note: &KeyRecoveryNote) -> Vec<StoredKey> {
        let mut keys = self.list().unwrap_or_default();
        keys.retain(|key| key.role() == Role::Ksk && !key.shelved);
        keys.retain(|key| !note.compromised.contains(&key.public.dnskey));
        keys
    }
}
