//! What `check` finds about an offline KSK.

use super::{OfflineZone, has_key};
use crate::dnssec::keys::error::OfflineError;
use crate::dnssec::keys::offline::store::{OfflineFile, response_fault};
use crate::dnssec::keys::state::{KeyState, PublicKey};
use crate::dnssec::keys::vault::{KeyStore, Vault};
use crate::dnssec::keys::{KeyError, Role};

impl OfflineZone<'_> {
    /// For the online machine. [`Vault::faults`] covers the keys that are in use.
    pub fn faults(&self, state: &KeyState) -> Vec<KeyError> {
        if !state.follows_response() {
            return Vec::new();
        }
        let mut faults = Vec::from_iter(response_fault(self.folder, state));
        let file = OfflineFile::read(self.folder).unwrap_or_default();
        let mut vault = Vault::new(self.folder, self.settings);
        let stored = match vault.list() {
            Ok(stored) => stored,
            Err(fault) => {
                faults.push(fault);
                return faults;
            }
        };
        for span in file.response.zsk_spans() {
            if span.from <= self.now {
                continue;
            }
            let planned = stored.iter().find(|key| key.public.dnskey == span.dnskey);
            let public = match planned {
                Some(key) => key.public.clone(),
                None => PublicKey::without_module(&span.dnskey),
            };
            if let Err(fault) = vault.signer(&public) {
                faults.push(fault);
            }
        }
        for ksk in state.with_role(Role::Ksk) {
            if self.settings.offline_ksk && has_key(&stored, &ksk.public.dnskey) {
                let folder = self.folder.to_owned();
                let tag = ksk.tag();
                faults.push(OfflineError::KskIsOnline { tag, folder }.into());
            }
        }
        faults
    }
}
