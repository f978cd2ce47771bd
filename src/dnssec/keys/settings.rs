//! The settings that shape a zone's keys. Lengths of time are in seconds.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;

use super::dnskey::Role;
use crate::dnssec::Lifetimes;

#[derive(Clone, Debug, PartialEq)]
pub struct KeySettings {
    /// Whether a zone without keys gets new ones, rather than waiting for an import.
    pub generate: bool,
    /// How long a ZSK signs; `None` if only the operator replaces it.
    pub zsk_lifetime: Option<u32>,
    /// `None` for the TTL of the SOA.
    pub dnskey_ttl: Option<u32>,
    /// How long a change takes to reach every nameserver, here or at the parent.
    pub propagation: u32,
    /// Secondaries whose version neither a wait nor the choice of keys depends on.
    pub pass_over: Vec<SocketAddr>,
    /// Whether a spare KSK and ZSK are kept in the zone.
    pub standby: bool,
    pub cds: bool,
    pub new_ksks: NewKeySettings,
    pub new_zsks: NewKeySettings,
    pub parent_ds_ttl: Option<u32>,
    pub parent_servers: Vec<SocketAddr>,
    /// The token of the keys that are not in files.
    pub module: Option<ModuleSettings>,
    /// The token of the KSKs, if they have their own.
    pub ksk_module: Option<ModuleSettings>,
    /// Of the signatures over DNSKEY, CDS and CDNSKEY; `None` for those of all others.
    pub ksk_lifetimes: Option<Lifetimes>,
    /// Whether those signatures are made ahead, on another machine.
    pub offline_ksk: bool,
    /// How long before the end of that machine's response a new one is asked for.
    pub skr_warning: u32,
}

impl Default for KeySettings {
    fn default() -> Self {
        Self {
            generate: true,
            zsk_lifetime: Some(90 * 86_400),
            dnskey_ttl: None,
            propagation: 3600,
            pass_over: Vec::new(),
            standby: false,
            cds: false,
            new_ksks: NewKeySettings::default(),
            new_zsks: NewKeySettings::default(),
            parent_ds_ttl: None,
            parent_servers: Vec::new(),
            module: None,
            ksk_module: None,
            ksk_lifetimes: None,
            offline_ksk: false,
            skr_warning: 28 * 86_400,
        }
    }
}

impl KeySettings {
    pub fn has_module(&self) -> bool {
        self.module.is_some() || self.ksk_module.is_some()
    }

    /// The tokens that may have a key of this role. New keys are made in the first.
    pub fn modules(&self, role: Role) -> impl Iterator<Item = &ModuleSettings> {
        let modules = match role {
            Role::Ksk => [&self.ksk_module, &self.module],
            // A key that was taken over can be the KSK without having its flags.
            Role::Zsk => [&self.module, &self.ksk_module],
        };
        modules.into_iter().flatten()
    }

    pub fn new_keys(&self, role: Role) -> NewKeySettings {
        match role {
            Role::Ksk => self.new_ksks,
            Role::Zsk => self.new_zsks,
        }
    }
}

/// How the keys of one role are made. Keys that exist stay as they are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NewKeySettings {
    pub rsa_bits: u32,
    pub place: KeyPlace,
}

impl Default for NewKeySettings {
    fn default() -> Self {
        Self {
            rsa_bits: 2048,
            place: KeyPlace::File,
        }
    }
}

/// Where a private key is kept.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum KeyPlace {
    File,
    Pkcs11,
}

/// A token in a PKCS#11 module.
#[derive(Clone, Debug, PartialEq)]
pub struct ModuleSettings {
    pub library: PathBuf,
    pub token: String,
    pub pin: Pin,
}

/// Where the PIN is read from, each time it is needed.
#[derive(Clone, Debug, PartialEq)]
pub enum Pin {
    File(PathBuf),
    Variable(String),
}
