//! A zone's keys through their whole life.
//!
//! [`timing`] decides, as a pure state machine, which keys are listed and which sign. [`vault`]
//! keeps their private halves. [`prepare`] joins the two for one run of the pipeline.

mod apex;
mod continuity;
mod decision;
mod dnskey;
mod error;
mod horizon;
mod json_file;
mod loss;
mod offline;
mod parent;
mod period;
mod progress;
mod recovery_note;
mod rehearsal;
mod request;
mod rollout;
mod settings;
mod sighting;
mod state;
mod status;
mod takeover;
#[cfg(test)]
mod tests;
mod timing;
mod vault;

use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;

use super::{Algorithm, Lifetimes};
use crate::dns::{Name, Record, Rtype};
pub use continuity::{
    BlindSpot, ContinuityRefusal, KeyUse, KnownVersion, LaterKeys, OutThere, VersionSource,
};
use decision::KeyDecision;
pub use dnskey::Role;
pub use error::{KeyError, KeyRefusal, OfflineRefusal};
pub use offline::{KskChoice, KsrDocument, KsrFormat, KsrKind, KsrSummary, KsrTerms, OfflineZone};
pub use parent::{ask_parent, glance_at_parent};
pub use progress::RolloverProgress;
pub use recovery_note::KeyRecoveryNote;
pub use rehearsal::{KeyPast, KeyRehearsal, rehearse};
pub use request::{KeyAction, KeyRequest, ParentDs, Roll};
pub use settings::{KeyPlace, KeySettings, ModuleSettings, NewKeySettings, Pin};
pub use sighting::DsSighting;
pub use state::{KeyState, Laggard};
use state::{Phase, ZoneKey};
pub use status::{KeyStatus, KeyView, NextStep, ParentKey};
pub use takeover::{TakenOverKey, TakenOverZone, TakenOverZoneBuilder};
use timing::SchedulerMode;
pub use vault::{ExportedKey, KeyFile, KeyHoldings, StoredKey, Vault};

/// Something that makes signatures: a private key in memory or in a hardware module.
pub trait Sign: Send + Sync {
    /// Signs `data` and appends the signature in its DNSSEC wire form. Called from all cores.
    fn sign(&self, data: &[u8], out: &mut Vec<u8>) -> Result<(), KeyError>;
}

/// A key that signs the version at hand.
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
    /// The DNSKEYs that sign without being in the zone, at both ends of an algorithm rollover.
    pub unlisted: Vec<Record>,
    pub key_signing: KeySigning,
    /// Each of these signs DNSKEY, CDS and CDNSKEY. Empty if they are offline.
    pub ksks: Vec<SigningKey>,
    /// Each of these signs everything else.
    pub zsks: Vec<SigningKey>,
}

/// Where the signatures over DNSKEY, CDS and CDNSKEY come from.
#[derive(Clone)]
pub enum KeySigning {
    /// The KSKs make them, with these lifetimes if they differ from the zone's.
    Online(Option<Lifetimes>),
    /// These RRSIGs of a response. Empty before the first response, when the published ones stay.
    Offline(Vec<Record>),
    /// The published ones stay, while the DS of a lost KSK leaves the caches.
    Kept {
        /// The tag of the KSK that has taken over.
        active: u16,
    },
}

/// What the keys' next step depends on.
pub struct KeyContext<'a> {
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
    /// The last state that is known to have gone out; `None` if there is none.
    pub state: Option<&'a KeyState>,
    pub note: &'a KeyRecoveryNote,
    /// The DNSKEY records of a zone file that is newer than that state.
    pub found_dnskeys: &'a [Record],
    /// All records at the apex of such a file, if the file is sound. It may be unsigned.
    pub found_apex: &'a [Record],
    /// What an operator asks of this run.
    pub request: Option<&'a KeyRequest>,
    /// Whether the steps that are due wait, because `now` is in doubt.
    pub is_paused: bool,
    /// Times of the state that are later than this are taken to stem from a wrong clock.
    pub now: Timestamp,
}

impl KeyContext<'_> {
    /// Whether there is a newer zone file, and it has no record of this type at its apex.
    fn found_file_lacks(&self, rtype: Rtype) -> bool {
        !self.found_apex.is_empty() && self.found_apex.iter().all(|it| it.rtype != rtype)
    }

    /// The rdata of that file's DNSKEYs that sign neither its DNSKEY set nor its SOA.
    fn found_idle(&self) -> Vec<Vec<u8>> {
        KeyUse::of_apex(self.found_apex).idle_keys()
    }
}

/// The keys of a version that is published now.
pub struct PreparedKeys {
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
    /// What is wrong with keys that this version can do without.
    pub faults: Vec<KeyError>,
    pub key_use: KeyUse,
}

/// Takes the steps that are due, making keys where a step needs them, and loads the private keys.
/// Called on every build, so it is cheap and writes no file when nothing is due.
pub fn prepare(context: &KeyContext<'_>) -> Result<PreparedKeys, KeyError> {
    let note_fault = match context.note.fault(context.folder) {
        // A newer zonegen may have noted something that forbids this version.
        Some(error @ KeyError::Format { .. }) => return Err(error),
        fault => fault,
    };
    let mut vault = Vault::new(context.folder, context.settings);
    let with_remedy = |error| loss::add_remedy(error, context);
    let decision = decide(context, &mut vault, SchedulerMode::Real).map_err(with_remedy)?;
    let mut prepared = carry_out(decision, context, &mut vault).map_err(with_remedy)?;
    prepared.faults.extend(note_fault);
    Ok(prepared)
}

fn decide(
    context: &KeyContext<'_>,
    vault: &mut Vault<'_>,
    mode: SchedulerMode,
) -> Result<KeyDecision, KeyError> {
    if offline::applies(context) {
        offline::decide(context, vault, mode)
    } else {
        KeyDecision::online(context, vault, mode)
    }
}

/// Tidies the key folder, and loads the keys that sign.
fn carry_out(
    decision: KeyDecision,
    context: &KeyContext<'_>,
    vault: &mut Vault<'_>,
) -> Result<PreparedKeys, KeyError> {
    let timing::ScheduledKeys {
        state,
        steps,
        mut faults,
        ..
    } = decision.scheduled;
    for key in state.keys.iter().filter(|key| key.phase == Phase::Lost) {
        faults.extend(vault.signer(&key.public).err());
    }
    if let Some(committed) = context.state
        && *committed != state
    {
        vault.shelve_former(committed, &state)?;
        // The times only put keys in order, so a read-only folder must not stop the zone.
        if let Err(error) = vault.pull_back_creation_times(context.now) {
            tracing::warn!("cannot correct a key's creation time, which is in the future: {error}");
        }
    } else if has_long_been_unsigned(&state, context)
        && let Err(error) = vault.shelve_former(&state, &state)
    {
        tracing::warn!("cannot move the zone's old keys to retired/: {error}");
    }
    let mut set = None;
    if state.is_signed() {
        set = Some(KeySet::load(
            context.origin,
            &state,
            decision.apex,
            decision.key_signing,
            vault,
        )?);
    }
    Ok(PreparedKeys {
        set,
        key_use: KeyUse::of_state(&state, context),
        state,
        steps,
        refusal: decision.refusal,
        next_step: decision.next_step,
        faults,
    })
}

/// An unsigned zone has no next key step that would shelve its keys. They stay for a TTL, in case
/// they were removed under a wrong clock.
fn has_long_been_unsigned(state: &KeyState, context: &KeyContext<'_>) -> bool {
    let Some(removal) = &state.last_removal else {
        return false;
    };
    let is_over = horizon::after(removal.at, state.zone_caches.ttl) <= context.now;
    !state.is_signed() && !context.is_paused && is_over
}

/// Whether this machine has the private keys that `state` signs with, or soon will.
pub fn can_sign(folder: &Path, settings: &KeySettings, state: &KeyState) -> bool {
    let mut vault = Vault::new(folder, settings);
    // The last signatures of a retiring KSK can stay in its place.
    let mut signing = state
        .needed_here(settings)
        .filter(|key| !key.is_retiring_ksk());
    signing.all(|key| vault.signer(&key.public).is_ok())
}

/// What is wrong with the files beside the keys: an offline KSK's response, and the recovery note.
pub fn side_file_fault(folder: &Path, state: &KeyState) -> Option<KeyError> {
    offline::response_fault(folder, state).or_else(|| KeyRecoveryNote::read(folder).err())
}

impl KeySet {
    /// The public keys, from the committed state, against which new signatures are verified.
    pub fn dnskeys(&self) -> impl Iterator<Item = &Record> {
        let all = self.apex.iter().chain(&self.unlisted);
        all.filter(|record| record.rtype == Rtype::DNSKEY)
    }

    /// Loads the private half of each key that signs in `state`.
    fn load(
        origin: &Name,
        state: &KeyState,
        apex: Vec<Record>,
        key_signing: KeySigning,
        vault: &mut Vault<'_>,
    ) -> Result<Self, KeyError> {
        let mut set = Self {
            apex,
            unlisted: Vec::new(),
            key_signing,
            ksks: Vec::new(),
            zsks: Vec::new(),
        };
        for key in state.keys.iter().filter(|key| key.signs()) {
            if key.role == Role::Ksk && !matches!(set.key_signing, KeySigning::Online(_)) {
                continue;
            }
            let predecessors = state.with_role(Role::Zsk).filter(|old| {
                key.role == Role::Zsk
                    && old.algorithm() == key.algorithm()
                    && matches!(old.phase, Phase::Retiring { .. })
            });
            let signing = SigningKey {
                algorithm: key.algorithm(),
                tag: key.tag(),
                signer: vault.signer(&key.public)?,
                succeeds: predecessors.map(ZoneKey::tag).collect(),
            };
            match key.role {
                Role::Ksk => set.ksks.push(signing),
                Role::Zsk => set.zsks.push(signing),
            }
            if !key.is_listed() {
                let dnskey = &key.public.dnskey;
                set.unlisted.push(dnskey.record(origin, Rtype::DNSKEY, 0));
            }
        }
        Ok(set)
    }

    /// A KSK and a ZSK in memory.
    #[cfg(test)]
    pub fn generate(origin: &Name, algorithm: Algorithm) -> Self {
        let make = |role| {
            let private = vault::PrivateKey::generate(algorithm, 2048).unwrap();
            let dnskey = dnskey::Dnskey::new(role, algorithm, &private.public_key());
            let signing = SigningKey {
                algorithm,
                tag: dnskey.tag(),
                signer: Arc::new(private),
                succeeds: Vec::new(),
            };
            (dnskey.record(origin, Rtype::DNSKEY, 3600), signing)
        };
        let (ksk_record, ksk) = make(Role::Ksk);
        let mut zsks = std::iter::repeat_with(|| make(Role::Zsk));
        let (zsk_record, zsk) = zsks.find(|(_, zsk)| zsk.tag != ksk.tag).unwrap();
        Self {
            apex: vec![zsk_record, ksk_record],
            unlisted: Vec::new(),
            key_signing: KeySigning::Online(None),
            ksks: vec![ksk],
            zsks: vec![zsk],
        }
    }
}
