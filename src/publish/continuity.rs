//! Gathers what is known to be out there, and holds the next version's keys against it.
//!
//! Others are asked once, and only for a new version. So an idle run sends no packet.

use std::net::SocketAddr;

use tracing::warn;

use super::baseline::BaselineSource;
use super::error::PublishError;
use super::found_keys::{signing_time_of_file, version_of_zone_file};
use super::zone_run::ZoneRun;
use crate::client;
use crate::config::ZoneSettings;
use crate::dns::Ds;
use crate::dnssec::keys::{
    self, BlindSpot, KeyAction, KeyContext, KeyError, KeyPast, KeyRefusal, KeyRehearsal, KeyState,
    KeyUse, KnownVersion, LaterKeys, OfflineRefusal, OutThere, PreparedKeys, Role, TakenOverZone,
    Vault, VersionSource,
};

/// The check of one candidate's keys.
pub(super) struct ContinuityCheck<'a> {
    run: ZoneRun<'a>,
    rehearsal: KeyRehearsal,
    taken: Option<TakenOverZone>,
    out_there: OutThere<'a>,
    knowledge: Knowledge,
}

#[derive(PartialEq)]
enum Knowledge {
    /// Only this machine's journal and files have been read.
    Local,
    /// There is nobody left to ask.
    Complete,
}

/// The secondaries of a zone by their answers, without those that are passed over.
#[derive(Default)]
struct SecondaryStandings {
    /// These have a newer version than any that this machine has.
    ahead: Vec<SocketAddr>,
    not_ahead: usize,
    silent: usize,
    /// These run, and tell no serial.
    others: usize,
}

impl<'a> ContinuityCheck<'a> {
    pub fn new(run: ZoneRun<'a>, context: &KeyContext<'_>) -> Result<Self, KeyError> {
        let rehearsal = keys::rehearse(context)?;
        let is_first = rehearsal.past != KeyPast::SignedHere;
        let taken = match TakenOverZone::read(context.folder) {
            Ok(taken) => taken,
            // Only the first signed version depends on it.
            Err(error) if is_first && rehearsal.last.as_ref() != Some(&rehearsal.next) => {
                return Err(error);
            }
            Err(_) => None,
        };
        let mut check = Self {
            run,
            rehearsal,
            taken: None,
            out_there: OutThere::new(run.zone.origin(), context.template_keys),
            knowledge: Knowledge::Local,
        };
        if let Some(taken) = &taken {
            check.out_there.add_former_signers_tags(taken);
            // Once it is superseded, the keys have moved on here, and only the journal is lost.
            if is_first && !taken.is_superseded {
                if starts_afresh(context, check.rehearsal.past) {
                    check.knowledge = Knowledge::Complete;
                    return Ok(check);
                }
                check.out_there.versions.push(KnownVersion {
                    source: VersionSource::TakenOver(TakenOverZone::path(context.folder)),
                    keys: KeyUse::of_taken_over(taken),
                });
            }
        }
        check.taken = taken;
        check
            .out_there
            .add_journal(context, check.rehearsal.last.as_ref());
        if !context.found_dnskeys.is_empty() {
            let mut file = version_of_zone_file(run.settings, run.zone.settings, context.now);
            // The operator tells which KSK the parent has, and the scheduler outwaits the others.
            if let Some(KeyAction::DsSeen(Some(tag))) = context.request.map(|it| &it.action) {
                let signers = &mut file.keys.dnskey_signers;
                if signers.iter().any(|key| Ds::key_tag_of(key) == *tag) {
                    signers.retain(|key| Ds::key_tag_of(key) == *tag);
                }
            }
            check.out_there.versions.push(file);
        }
        Ok(check)
    }

    /// Takes the key steps that are due, if resolvers can follow them. No key is made before that
    /// is clear.
    pub fn prepare_keys(&mut self, context: &KeyContext<'_>) -> Result<PreparedKeys, PublishError> {
        let is_unchanged = self.rehearsal.last.as_ref() == Some(&self.rehearsal.next);
        if is_unchanged {
            return Ok(keys::prepare(context)?);
        }
        self.ask_others();
        let Err(refusal) = self.out_there.check(&self.rehearsal.next) else {
            return Ok(keys::prepare(context)?);
        };
        let is_signed = context.state.is_some_and(|state| state.is_signed());
        if !is_signed || context.request.is_some() || !context.found_dnskeys.is_empty() {
            return Err(KeyRefusal::from(refusal).into());
        }
        // Only the steps wait, so that holds and renewed signatures still go out.
        let mut keys = keys::prepare(&KeyContext {
            is_paused: true,
            ..*context
        })?;
        keys.refusal = Some(refusal.into());
        Ok(keys)
    }

    /// For each new version. After a restore, even keys that have not changed may be out of date.
    pub fn check(&mut self, keys: &PreparedKeys) -> Result<(), KeyRefusal> {
        self.ask_others();
        // Expired signatures harm nobody only if they are what the nameservers have anyway.
        if keys.state.has_run_out(self.run.request.time.now) && !self.out_there.is_last_current {
            let zone = self.run.zone.origin().clone();
            return Err(OfflineRefusal::RunOut { zone }.into());
        }
        Ok(self.out_there.check(&keys.key_use)?)
    }

    fn ask_others(&mut self) {
        if self.knowledge == Knowledge::Complete {
            return;
        }
        self.knowledge = Knowledge::Complete;
        let standings = SecondaryStandings::of(self.run);
        self.out_there.is_last_current =
            standings.ahead.is_empty() && (standings.not_ahead > 0 || self.is_journal_recent());
        let of_secondaries = self.versions_on(&standings.ahead);
        let needs_parent = !of_secondaries.is_empty() || self.needs_parent();
        self.out_there.versions.extend(of_secondaries);
        if needs_parent {
            ask_parent(self.run.zone.settings, &mut self.out_there);
        }
        if self.rehearsal.past == KeyPast::Unknown {
            self.out_there.blind_spot = self.blind_spot(&standings);
        }
        if !self.out_there.is_last_current {
            self.out_there.later_keys = self.later_keys();
        }
    }

    fn later_keys(&self) -> Option<LaterKeys> {
        let baseline = self.run.baseline;
        let zone = self.run.zone.settings;
        let mut known_at = baseline.head().map(|head| head.entry.at);
        known_at = known_at.max(baseline.keys().and_then(KeyState::last_step));
        if baseline.is_recovered() {
            // An unsigned file does not tell its time, so it may be later than every key.
            known_at = known_at.max(Some(signing_time_of_file(self.run)?));
        }
        let folder = self.run.settings.key_folder(&zone.origin);
        let mut vault = Vault::new(&folder, &zone.keys);
        let mut tags = Vec::new();
        for key in self.rehearsal.later_keys(&mut vault, known_at) {
            let has_left = baseline.keys().is_some_and(|it| it.has_retired(key.tag()));
            // The parent's own answer tells better whether it has that key's DS.
            let is_ruled_out = key.role() == Role::Ksk && self.out_there.knows_parent;
            if !has_left && !is_ruled_out {
                tags.push(key.tag());
            }
        }
        if tags.is_empty() {
            return None;
        }
        Some(LaterKeys { folder, tags })
    }

    /// A new KSK is listed for a DNSKEY TTL before its DS goes to the parent (RFC 7583 §3.3.1). So
    /// within that time of the last version, the DS cannot name a key that the journal lacks.
    fn is_journal_recent(&self) -> bool {
        let BaselineSource::Journal(head) = &self.run.baseline.source else {
            return false;
        };
        let age = self.run.request.time.now.duration_since(head.entry.at);
        self.run.baseline.unknown_serials.is_empty()
            && age.abs().as_secs() < head.keys.dnskey_ttl().into()
    }

    /// The DS matters unless the same keys go on signing the DNSKEY set that is out there.
    fn needs_parent(&self) -> bool {
        let next = &self.rehearsal.next;
        let Some(last) = &self.rehearsal.last else {
            return true;
        };
        if last.listed.is_empty() {
            return !next.listed.is_empty();
        }
        let stays = |key| next.dnskey_signers.contains(key);
        !self.out_there.is_last_current || !last.dnskey_signers.iter().all(stays)
    }

    fn versions_on(&self, secondaries: &[SocketAddr]) -> Vec<KnownVersion> {
        let mut versions = Vec::new();
        if secondaries.is_empty() {
            return versions;
        }
        let origin = self.run.zone.origin();
        for answer in client::query_keys(&self.run.settings.serve, origin, secondaries) {
            let address = answer.secondary;
            match answer.result.map(|apex| KeyUse::of_apex(&apex)) {
                Ok(keys) if self.is_trial_beside(&keys) => {}
                Ok(keys) => versions.push(KnownVersion {
                    source: VersionSource::Secondary(address),
                    keys,
                }),
                Err(error) => {
                    warn!(zone = %origin, "cannot get the DNSKEY set from {address}: {error}");
                }
            }
        }
        versions
    }

    /// During a trial with other keys, the secondaries go on following the former signer.
    fn is_trial_beside(&self, theirs: &KeyUse) -> bool {
        let Some(taken) = &self.taken else {
            return false;
        };
        let is_former = |key: &Vec<u8>| taken.key(key).is_some();
        self.rehearsal.past == KeyPast::SignedHere
            && !self.rehearsal.next.dnskey_signers.iter().any(is_former)
            && theirs.dnskey_signers.iter().all(is_former)
    }

    /// What would show the keys of a zone that was signed before, and cannot be read.
    fn blind_spot(&self, standings: &SecondaryStandings) -> Option<BlindSpot> {
        let zone = self.run.zone.settings;
        if let BaselineSource::Damaged(_) = &self.run.baseline.source {
            let path = self.run.settings.zone_file(&zone.origin);
            return Some(BlindSpot::DamagedZoneFile(path.display().to_string()));
        }
        // Silent secondaries alone are usual for a new zone, as they are set up after the primary.
        if standings.are_all_silent()
            && !zone.keys.parent_servers.is_empty()
            && self.out_there.parent.is_empty()
        {
            return Some(BlindSpot::Silence);
        }
        None
    }
}

/// `init --from` writes generate = false and leaves the zone signed. Who changes either, and brings
/// no keys, means to start afresh.
fn starts_afresh(context: &KeyContext<'_>, past: KeyPast) -> bool {
    !context.dnssec || (context.settings.generate && past != KeyPast::Imported)
}

pub(super) fn ask_parent(zone: &ZoneSettings, out_there: &mut OutThere<'_>) {
    let servers = &zone.keys.parent_servers;
    out_there.parent = keys::glance_at_parent(&zone.origin, servers).answers;
    out_there.knows_parent = !servers.is_empty() && out_there.parent.len() == servers.len();
}

impl SecondaryStandings {
    fn of(run: ZoneRun<'_>) -> Self {
        let zone = run.zone.settings;
        let own = run.baseline.serial();
        let mut standings = Self::default();
        for answer in run.secondaries.answers_before_publishing(run.settings) {
            if answer.zone != zone.origin || zone.keys.pass_over.contains(&answer.secondary) {
                continue;
            }
            match &answer.result {
                Ok(soa) if own.is_none_or(|own| soa.serial.is_newer_than(own)) => {
                    standings.ahead.push(answer.secondary);
                }
                Ok(_) => standings.not_ahead += 1,
                Err(error) if error.is_silence() => standings.silent += 1,
                Err(_) => standings.others += 1,
            }
        }
        standings
    }

    fn are_all_silent(&self) -> bool {
        self.silent > 0 && self.ahead.len() + self.not_ahead + self.others == 0
    }
}
