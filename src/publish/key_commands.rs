//! The rules of the `keys` commands that need both the key files and the journal.

use super::error::PublishError;
use super::key_source::{KeyEvidence, KeyStateSource};
use super::lock_zone;
use crate::config::{Settings, ZoneSettings};
use crate::dns::Name;
use crate::dnssec::keys::{
    KeyError, KeyFile, KeyRecoveryNote, KeyState, KeyUse, ParentKey, Role, StoredKey,
    TakenOverZone, Vault,
};
use crate::input;
use crate::journal::{Head, Journal, JournalError};
use crate::output::OnDiskState;

/// Where imported key pairs went.
pub enum KeyImport {
    /// The zone is not signed here yet. Its first signed build adopts them.
    AwaitBuild {
        pairs: Vec<KeyFile>,
        /// What was left out, and what would keep that build from going on seamlessly.
        warnings: Vec<String>,
    },
    /// The zone uses them already, and their files are back in place.
    Restored(Vec<KeyFile>),
    /// These are new to a signed zone, so they must come in by a rollover.
    NeedRollover(Vec<KeyFile>),
}

/// The key state of the zone's last version; `None` if the journal has none.
pub fn committed_keys(
    settings: &Settings,
    origin: &Name,
) -> Result<Option<KeyState>, JournalError> {
    Ok(committed_head(settings, origin)?.map(|head| head.keys))
}

pub(super) fn committed_head(
    settings: &Settings,
    origin: &Name,
) -> Result<Option<Head>, JournalError> {
    match Journal::open_if_present(&settings.journal)? {
        Some(journal) => journal.head(origin),
        None => Ok(None),
    }
}

/// Whether files show a later version than the journal has, so that its key state may be out of date.
pub fn has_outdated_keys(settings: &Settings, zone: &ZoneSettings) -> Result<bool, PublishError> {
    let (evidence, _) = read_evidence(settings, zone)?;
    Ok(evidence.choose().is_journal_outdated())
}

fn read_evidence(
    settings: &Settings,
    zone: &ZoneSettings,
) -> Result<(KeyEvidence, KeyRecoveryNote), PublishError> {
    let origin = &zone.origin;
    // The files are read first, as a build writes them after its commit.
    let on_disk = OnDiskState::read(settings, origin)?;
    let note = KeyRecoveryNote::read_or_empty(&settings.key_folder(origin));
    let head = committed_head(settings, origin)?;
    let evidence = KeyEvidence::gather(settings, zone, head.as_ref(), &on_disk, &note);
    Ok((evidence, note))
}

/// The KSKs that went out after the journal's last version, and that can take over from a lost one.
pub fn recovered_ksks(
    settings: &Settings,
    zone: &ZoneSettings,
) -> Result<Vec<ParentKey>, PublishError> {
    let origin = &zone.origin;
    let (evidence, note) = read_evidence(settings, zone)?;
    let choice = evidence.choose();
    let apex = input::read_apex(&settings.zone_file(origin)).unwrap_or_default();
    let in_file = KeyUse::of_apex(&apex).dnskey_signers;
    let folder = settings.key_folder(origin);
    let mut ksks = Vec::new();
    for key in Vault::new(&folder, &zone.keys).trusted_ksks(&note) {
        let has_gone_out = match (choice.state, &note.published) {
            // Without a state, imported keys are taken to wait for the first build.
            (KeyStateSource::Nothing, _) if key.imported => false,
            _ if choice.is_file_newer => in_file.iter().any(|it| it == key.public.dnskey.rdata()),
            (KeyStateSource::Note, Some(noted)) => noted.state.uses(&key.public),
            _ => false,
        };
        if has_gone_out {
            ksks.push(ParentKey::wanted_now(origin, key.public.dnskey));
        }
    }
    Ok(ksks)
}

/// Puts into the zone's key folder those of `pairs` that need no rollover.
pub fn import_keys(
    settings: &Settings,
    zone: &ZoneSettings,
    vault: &mut Vault<'_>,
    mut pairs: Vec<KeyFile>,
) -> Result<KeyImport, PublishError> {
    let origin = &zone.origin;
    // A first build must see all of the keys or none.
    let _lock = lock_zone(settings, origin)?;
    let state = committed_keys(settings, origin)?;
    if let Some(state) = &state
        && state.is_signed()
    {
        let (in_use, mut new): (Vec<_>, Vec<_>) =
            pairs.into_iter().partition(|pair| state.uses(&pair.public));
        // Whoever brings back keys from an old set of files does not mean those that have left.
        if !in_use.is_empty() {
            new.retain(|pair| !state.has_retired(pair.public.dnskey.tag()));
        }
        vault.place(&in_use, Some(state))?;
        if new.is_empty() {
            return Ok(KeyImport::Restored(in_use));
        }
        return Ok(KeyImport::NeedRollover(new));
    }
    let taken = TakenOverZone::read(&settings.key_folder(origin))?;
    let mut warnings = Vec::new();
    if let Some(taken) = &taken {
        warnings = leave_out_idle_algorithms(&mut pairs, taken);
    }
    let (evidence, note) = read_evidence(settings, zone)?;
    vault.place(&pairs, state.as_ref())?;
    // A trial with the same keys would seem to go on, now that their files are back.
    if evidence.is_note_left_over {
        let forgotten = note.forget_state(&settings.key_folder(origin));
        forgotten.map_err(KeyError::from)?;
    }
    // Keys from a first build that never committed have not gone out, so they give way.
    if state.is_none() && !settings.zone_file(origin).exists() {
        vault.shelve_generated()?;
    }
    let waiting = vault.awaiting_adoption(&state.unwrap_or_default())?;
    warnings.extend(settings_warnings(zone, &waiting));
    if zone.keys.offline_ksk {
        warnings.extend(online_ksk_warnings(taken.as_ref(), &waiting));
    } else if let Some(taken) = &taken {
        warnings.extend(missing_ksk_warnings(taken, &waiting));
    } else {
        warnings.extend(role_warnings(&waiting));
    }
    if let Some(taken) = &taken {
        warnings.extend(old_zone_file_warnings(taken, &waiting));
    }
    Ok(KeyImport::AwaitBuild { pairs, warnings })
}

/// An imported key of a zone that is not signed here yet.
pub struct WaitingKey {
    pub key: StoredKey,
    pub role: Role,
    /// Whether the parent's DS can name it, as far as is known.
    pub is_entry_key: bool,
}

/// The keys that the zone's first signed build will adopt, KSKs first.
pub fn waiting_keys(
    settings: &Settings,
    zone: &ZoneSettings,
    state: &KeyState,
) -> Result<Vec<WaitingKey>, KeyError> {
    let folder = settings.key_folder(&zone.origin);
    let stored = Vault::new(&folder, &zone.keys).awaiting_adoption(state)?;
    let taken = TakenOverZone::read(&folder)?;
    let mut waiting = Vec::new();
    for key in stored {
        let role = key.role_in(taken.as_ref());
        let rdata = key.public.dnskey.rdata();
        let is_entry_key = match &taken {
            Some(taken) if taken.key(rdata).is_some() => taken.is_entry_key(rdata),
            _ => role == Role::Ksk,
        };
        waiting.push(WaitingKey {
            key,
            role,
            is_entry_key,
        });
    }
    waiting.sort_by_key(|key| key.role != Role::Ksk);
    Ok(waiting)
}

/// Notes what another signer has published of a zone, unless the zone is signed here already.
pub fn record_takeover(
    settings: &Settings,
    origin: &Name,
    taken: &TakenOverZone,
) -> Result<(), PublishError> {
    if committed_keys(settings, origin)?.is_some_and(|state| state.is_signed()) {
        return Ok(());
    }
    let folder = settings.key_folder(origin);
    // A superseded record shows that the zone was signed here, and the journal is lost. An older
    // file tells less of what resolvers hold. A damaged record is replaced.
    if let Ok(Some(known)) = TakenOverZone::read(&folder)
        && (known.is_superseded || known.serial.is_newer_than(taken.serial) || known == *taken)
    {
        return Ok(());
    }
    Ok(taken.write(&folder).map_err(KeyError::from)?)
}

/// Keys of an algorithm that signs nothing would begin an algorithm rollover. Gives the warnings.
fn leave_out_idle_algorithms(pairs: &mut Vec<KeyFile>, taken: &TakenOverZone) -> Vec<String> {
    let mut warnings = Vec::new();
    // With none of the zone's keys, this may be a fresh start.
    if !pairs
        .iter()
        .any(|pair| taken.is_signed_by(&pair.public.dnskey))
    {
        return warnings;
    }
    pairs.retain(|pair| {
        let tag = pair.public.dnskey.tag();
        let algorithm = pair.public.dnskey.algorithm();
        let signs = taken.signs_with(algorithm);
        if !signs {
            warnings.push(format!(
                "key {tag} is left out: nothing in the zone is signed with {algorithm}"
            ));
        }
        signs
    });
    warnings
}

fn settings_warnings(zone: &ZoneSettings, keys: &[StoredKey]) -> Vec<String> {
    let mut warnings = Vec::new();
    if !zone.dnssec {
        warnings
            .push("the settings say dnssec = false; set dnssec = true before you build".to_owned());
    }
    if let Some(first) = keys.first()
        && keys.iter().all(|key| key.algorithm() != zone.algorithm)
    {
        let algorithm = first.algorithm();
        warnings.push(format!(
            "set algorithm = \"{algorithm}\" for the zone before you build"
        ));
    }
    warnings
}

/// For a zone of which only the keys are known.
fn role_warnings(keys: &[StoredKey]) -> Vec<String> {
    let mut warnings = Vec::new();
    if keys.iter().all(|key| key.role() == Role::Ksk) {
        let warning = "if the zone has a ZSK, import it too, or put its DNSKEY into the template";
        warnings.push(warning.to_owned());
    }
    if keys.iter().all(|key| key.role() == Role::Zsk) {
        let warning = "the first build also needs the KSK that the parent's DS names";
        warnings.push(warning.to_owned());
    }
    warnings
}

fn online_ksk_warnings(taken: Option<&TakenOverZone>, keys: &[StoredKey]) -> Vec<String> {
    let mut warnings = Vec::new();
    for ksk in keys.iter().filter(|key| key.role_in(taken) == Role::Ksk) {
        warnings.push(format!(
            "the settings say offline_ksk = true; move the file of KSK {} to the offline machine",
            ksk.tag()
        ));
    }
    warnings
}

fn missing_ksk_warnings(taken: &TakenOverZone, keys: &[StoredKey]) -> Vec<String> {
    let mut warnings = Vec::new();
    for listed in &taken.keys {
        let is_here = keys
            .iter()
            .any(|key| key.public.dnskey.rdata() == listed.rdata);
        if taken.is_entry_key(&listed.rdata) && !is_here {
            warnings.push(format!(
                "key {} signs the zone's DNSKEY set, so the parent's DS may name it; import it too",
                listed.tag()
            ));
        }
    }
    warnings
}

fn old_zone_file_warnings(taken: &TakenOverZone, keys: &[StoredKey]) -> Vec<String> {
    let mut warnings = Vec::new();
    for key in keys {
        if key.former_use.is_signing() && taken.key(key.public.dnskey.rdata()).is_none() {
            warnings.push(format!(
                "the zone file with serial {} does not have key {}; if the zone has changed since \
                 then, run `zonegen fetch`, or `zonegen import` on a new zone file, before you \
                 build",
                taken.serial,
                key.tag()
            ));
        }
    }
    warnings
}
