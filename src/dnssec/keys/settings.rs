//! The settings that shape a zone's keys. Lengths of time are in seconds.

use std::net::SocketAddr;
use std::path::PathBuf;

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
    pub cds: bool,
    pub rsa_bits: u32,
    pub parent_ds_ttl: Option<u32>,
    pub parent_servers: Vec<SocketAddr>,
    /// Where new keys are made; `None` for files.
    pub module: Option<ModuleSettings>,
}

impl Default for KeySettings {
    fn default() -> Self {
        Self {
            generate: true,
            zsk_lifetime: Some(90 * 86_400),
            dnskey_ttl: None,
            propagation: 3600,
            cds: false,
            rsa_bits: 2048,
            parent_ds_ttl: None,
            parent_servers: Vec::new(),
            module: None,
        }
    }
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
