//! A zone's keys through their whole life.

use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Algorithm, Lifetimes};
use crate::config::keys::KeySettings;
use crate::dns::{Name, Record};

/// Something that makes signatures: a private key in memory or in a hardware module.
pub trait Sign: Send + Sync {
    /// Signs `data` and appends the signature in its DNSSEC wire form. Called from all cores.
    fn sign(&self, data: &[u8], out: &mut Vec<u8>) -> Result<(), KeyError>;
}

#[derive(Clone)]
pub struct SigningKey {
    pub algorithm: Algorithm,
    pub tag: u16,
    pub signer: Arc<dyn Sign>,
    /// Keys of the same algorithm whose signatures stand in for this key's until they are due.
    pub succeeds: Vec<u16>,
}

/// What the signer needs for one version.
#[derive(Clone)]
pub struct KeySet {
    /// DNSKEY, CDS and CDNSKEY records for the apex, the template's included.
    pub apex: Vec<Record>,
    /// Each of these signs DNSKEY, CDS and CDNSKEY.
    pub ksks: Vec<SigningKey>,
    /// Each of these signs everything else.
    pub zsks: Vec<SigningKey>,
}

/// A zone's keys and where each stands. It is committed with the version that uses it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct KeyState {}

/// What the keys' next step depends on.
pub struct Situation<'a> {
    pub origin: &'a Name,
    /// The zone's own folder under `keys/`.
    pub folder: &'a Path,
    pub dnssec: bool,
    pub algorithm: Algorithm,
    pub lifetimes: Lifetimes,
    pub settings: &'a KeySettings,
    /// The DNSKEY, CDS and CDNSKEY records of the template.
    pub template_keys: &'a [Record],
    /// The TTL of the SOA, which the DNSKEYs get unless the settings say otherwise.
    pub soa_ttl: u32,
    /// The longest TTL of any signed RRset in the last or the next version.
    pub max_ttl: u32,
    /// The state committed with the last version; `None` if the history has no version.
    pub state: Option<&'a KeyState>,
    /// Without a history: the DNSKEY records of the zone file that an earlier run wrote.
    pub found_dnskeys: &'a [Record],
    pub now: Timestamp,
}

/// The keys of a version that is published now.
pub struct Prepared {
    /// `None` for an unsigned zone.
    pub set: Option<KeySet>,
    /// The state to commit. If it differs from the last one, a version is published.
    pub state: KeyState,
    /// The steps taken, as sentences for the log.
    pub steps: Vec<String>,
    /// A change of settings that was refused; `set` and `state` carry on without it.
    pub refusal: Option<KeyRefusal>,
    /// When the next step is due by the clock alone.
    pub next_step: Option<Timestamp>,
}

/// Takes the steps that are due, making keys where a step needs them, and loads the private keys.
/// Called on every build, so it is cheap and touches no file when nothing is due.
pub fn prepare(_situation: &Situation<'_>) -> Result<Prepared, KeyError> {
    todo!()
}

/// Whether this machine has the private keys that `state` signs with.
pub fn can_sign(_folder: &Path, _settings: &KeySettings, _state: &KeyState) -> bool {
    todo!()
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum KeyRefusal {}

#[derive(Debug, thiserror::Error)]
pub enum KeyError {}
