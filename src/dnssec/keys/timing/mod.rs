//! The state machine: which keys are listed and which sign, at what time. No I/O and no clock.
//!
//! | Rollover  | Method                                  |
//! |-----------|-----------------------------------------|
//! | ZSK       | Pre-publication, RFC 7583 §3.2.1        |
//! | KSK       | Double-KSK, RFC 7583 §3.3.1             |
//! | Algorithm | The conservative way of RFC 6781 §4.1.4 |
//!
//! A key takes at most one step in a run. The wait for the next starts with that run, and again
//! when the nameservers turn out to have its version (see `rollout`).

mod adopt;
mod clock;
mod describe;
mod emergency;
mod grant;
mod lost;
mod lost_ksk;
mod roll;
mod standby;
mod steps;
mod waits;

use super::dnskey::Dnskey;
use super::state::{Cds, KeyRemoval, KeyState, Phase, PublicKey, Unsigning, ZoneKey};
use super::vault::{KeySpec, KeyStore};
use super::{KeyContext, KeyError, KeyRefusal, Role, Roll};
use crate::dns::{Ds, Record, Rtype};
use crate::dnssec::Algorithm;

pub struct ScheduledKeys {
    /// The state to publish now.
    pub state: KeyState,
    /// The steps that led to it, as sentences for the log.
    pub steps: Vec<String>,
    /// Why a key that can wait was not made.
    pub faults: Vec<KeyError>,
    /// Whether the DNSKEY set keeps its published signatures, because a KSK cannot make new ones.
    pub keeps_key_signatures: bool,
}

impl ScheduledKeys {
    pub fn unchanged(committed: &KeyState) -> Self {
        Self {
            state: committed.clone(),
            steps: Vec::new(),
            faults: Vec::new(),
            keeps_key_signatures: false,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum SchedulerMode {
    Real,
    /// Nothing is stored, and placeholders stand for new keys.
    Rehearsal,
    /// The KSK is offline, so only its response brings new keys.
    Offline,
}

/// Takes the steps that are due or that the operator asks for.
pub fn advance(
    context: &KeyContext<'_>,
    store: &mut dyn KeyStore,
    mode: SchedulerMode,
) -> Result<ScheduledKeys, KeyError> {
    let mut scheduler = KeyScheduler {
        state: context.state.cloned().unwrap_or_default(),
        steps: Vec::new(),
        faults: Vec::new(),
        removal: None,
        mode,
        context,
        store,
    };
    let is_recovery = !context.found_dnskeys.is_empty() || context.found_file_lacks(Rtype::DNSKEY);
    if !is_recovery && scheduler.outwaits_ds_of_lost_ksk()? {
        return Ok(scheduler.finish_with_kept_signatures());
    }
    // What an operator asks for, and what a recovery needs, cannot wait.
    let can_wait = context.request.is_none() && !is_recovery;
    if context.state.is_some() && context.is_paused && can_wait {
        return Ok(scheduler.finish());
    }
    scheduler.review_setback();
    scheduler.pull_back_horizons();
    let committed_ksks = scheduler.all_ksks();
    scheduler.recover_from_zone_file()?;
    if scheduler.all_ksks() != committed_ksks {
        scheduler.doubt_ds();
    }
    if is_recovery && scheduler.outwaits_ds_of_lost_ksk()? {
        return Ok(scheduler.finish_with_kept_signatures());
    }
    scheduler.undo_early_removal();
    if scheduler.state.is_signed() {
        scheduler.advance_signed()?;
    } else {
        scheduler.advance_unsigned()?;
    }
    scheduler.note_removal();
    Ok(scheduler.finish())
}

/// A setting that would break the chain of trust if it were simply followed.
pub fn refused_setting(state: &KeyState, context: &KeyContext<'_>) -> Option<KeyRefusal> {
    let zone = context.origin.clone();
    let present = state.newest_ksk()?.algorithm();
    let wanted = context.algorithm;
    if !context.dnssec && state.unsigning.is_none() {
        return Some(KeyRefusal::SwitchedOff { zone });
    }
    if context.dnssec && present != wanted {
        return Some(KeyRefusal::AlgorithmChanged {
            zone,
            present,
            wanted,
        });
    }
    None
}

/// One run of the state machine. The other files of this folder each add one kind of step to it.
struct KeyScheduler<'a> {
    context: &'a KeyContext<'a>,
    store: &'a mut dyn KeyStore,
    /// Begins as the committed state, and ends as the one to commit.
    state: KeyState,
    steps: Vec<String>,
    faults: Vec<KeyError>,
    mode: SchedulerMode,
    /// What this run has removed so far.
    removal: Option<KeyRemoval>,
}

impl KeyScheduler<'_> {
    fn finish(self) -> ScheduledKeys {
        ScheduledKeys {
            state: self.state,
            steps: self.steps,
            faults: self.faults,
            keeps_key_signatures: false,
        }
    }

    fn finish_with_kept_signatures(self) -> ScheduledKeys {
        ScheduledKeys {
            keeps_key_signatures: true,
            ..self.finish()
        }
    }

    fn advance_unsigned(&mut self) -> Result<(), KeyError> {
        // A first DS has to outwait unsigned answers, whose TTL may be lowered before then.
        self.state
            .zone_caches
            .raise_ttl(self.context.max_ttl, self.context.now);
        if self.context.request.is_some() {
            let zone = self.context.origin.clone();
            return Err(KeyRefusal::Unsigned { zone }.into());
        }
        if self.context.dnssec {
            self.doubt_ds();
            self.begin_signing()?;
            self.keep_standbys();
        }
        Ok(())
    }

    fn advance_signed(&mut self) -> Result<(), KeyError> {
        let KeyContext { now, settings, .. } = *self.context;
        self.note_ttls();
        self.cover_early_takeover();
        self.limit_waits();
        self.replace_lost_keys();
        self.take_due_steps();
        if self.context.dnssec {
            self.stay_signed();
        }
        if let Some(request) = self.context.request {
            self.grant(request)?;
        }
        self.give_up_noted_keys();
        if let Some(Unsigning::DsCached { until }) = self.state.unsigning
            && until <= now
        {
            self.removal().unsigned_from = Some(until);
            self.go_unsigned();
        }
        if let Some(due) = self.state.zsk_roll_due(settings)
            && due <= now
            && let Err(fault) = self.roll(Roll::Zsk, &[])
        {
            // The present ZSK can go on signing.
            self.faults.push(fault);
        }
        self.keep_standbys();
        // The parent's DS TTL is learnt anew for each change of the DS.
        if self.state.with_role(Role::Ksk).count() < 2 && self.state.unsigning.is_none() {
            self.state.ds_ttl = None;
        }
        self.update_cds();
        self.note_shorter_zone_ttl();
        Ok(())
    }

    fn go_unsigned(&mut self) {
        for key in self.state.keys.clone() {
            self.remove(&key);
        }
        self.state.unsigning = None;
        // The parent is not asked about an unsigned zone, so nothing would take this back.
        self.state.stray_ds.clear();
        self.steps.push("the zone is unsigned".into());
    }

    /// Switching `dnssec` back on ends the way to an unsigned zone.
    fn stay_signed(&mut self) {
        let Some(unsigning) = self.state.unsigning.take() else {
            return;
        };
        self.steps.push("the zone stays signed".into());
        // The parent has removed the DS already, so the KSK waits for one again.
        if matches!(unsigning, Unsigning::DsCached { .. })
            && let Some(ksk) = self.state.newest_ksk().cloned()
            && ksk.phase == Phase::Active
        {
            let until = self.context.now;
            self.set_phase(&ksk, Phase::Published { until });
        }
    }

    /// Adopted keys do not show which of them the parent's DS names.
    fn doubt_ds(&mut self) {
        self.state.is_ds_in_doubt = true;
    }

    /// Makes CDS and CDNSKEY say what the parent should have now.
    fn update_cds(&mut self) {
        if self.state.with_role(Role::Ksk).count() < 2 {
            self.state.is_ds_in_doubt = false;
        }
        let cds = if !self.context.settings.cds {
            None
        } else if self.state.unsigning.is_some() {
            Some(Cds::Delete)
        } else if self.state.is_ds_in_doubt {
            // The parent would act on a guess. Without CDS it changes nothing (RFC 7344 §4.1).
            None
        } else {
            self.state
                .parent_ksk(self.context.now)
                .map(|ksk| Cds::Key(ksk.tag()))
        };
        if cds == self.state.cds {
            return;
        }
        self.state.cds = cds;
        self.steps.push(match cds {
            Some(Cds::Key(tag)) => format!("CDS and CDNSKEY name KSK {tag}"),
            Some(Cds::Delete) => "CDS and CDNSKEY ask the parent to remove the DS".into(),
            None => "CDS and CDNSKEY are removed".into(),
        });
    }

    /// Copies of keys, so that the state can be changed while going through them.
    fn select(&self, role: Role, wanted: impl Fn(&ZoneKey) -> bool) -> Vec<ZoneKey> {
        let keys = self.state.with_role(role).filter(|key| wanted(key));
        keys.cloned().collect()
    }

    /// Standby and lost ones too.
    fn all_ksks(&self) -> Vec<ZoneKey> {
        let ksks = self.state.keys.iter().filter(|key| key.role == Role::Ksk);
        ksks.cloned().collect()
    }

    fn newest_ksk(&self) -> Result<&ZoneKey, KeyRefusal> {
        self.state.newest_ksk().ok_or_else(|| KeyRefusal::Unsigned {
            zone: self.context.origin.clone(),
        })
    }

    fn under_way(&self, what: &'static str) -> KeyRefusal {
        let zone = self.context.origin.clone();
        KeyRefusal::UnderWay { zone, what }
    }

    /// The DNSKEY records of other signers, from the template.
    fn external_dnskeys(&self) -> impl Iterator<Item = &Record> {
        let records = self.context.template_keys.iter();
        records.filter(|record| record.rtype == Rtype::DNSKEY)
    }

    /// A key that was never published, with a tag that the zone never had.
    fn unused_key(&mut self, role: Role, algorithm: Algorithm) -> Result<PublicKey, KeyError> {
        let mut taken_tags = self.state.former.clone();
        taken_tags.extend(self.state.keys.iter().map(ZoneKey::tag));
        taken_tags.extend(
            self.external_dnskeys()
                .map(|key| Ds::key_tag_of(&key.rdata)),
        );
        // The file of a compromised key may still be there, unknown to a restored journal.
        taken_tags.extend(self.context.note.compromised.iter().map(Dnskey::tag));
        if self.mode == SchedulerMode::Rehearsal {
            return placeholder(role, algorithm, &taken_tags);
        }
        self.store.unused_key(&KeySpec {
            origin: self.context.origin,
            role,
            algorithm,
            taken_tags,
            now: self.context.now,
        })
    }

    fn add(&mut self, role: Role, public: PublicKey, phase: Phase) {
        let key = ZoneKey::new(role, public, phase, self.context.now);
        self.steps.push(self.state.describe(&key));
        self.state.add(key);
    }

    fn set_phase(&mut self, key: &ZoneKey, phase: Phase) {
        if let Some(key) = self.state.keys.iter_mut().find(|other| *other == key) {
            key.phase = phase;
            key.since = self.context.now;
            let key = key.clone();
            self.steps.push(self.state.describe(&key));
        }
    }

    fn remove(&mut self, key: &ZoneKey) {
        let role = key.role;
        let tag = key.tag();
        self.state.keys.retain(|other| other != key);
        // Only the operator removes a key that was never listed, so no clock is to blame for it.
        if !matches!(key.phase, Phase::Introduced { .. }) || self.state.unsigning.is_some() {
            self.removal().keys.push(ZoneKey {
                in_transit: false,
                ..key.clone()
            });
        }
        // A key that did both jobs stays in its other role.
        if self.state.is_ksk_in_zsk_role(key) {
            self.steps.push(format!(
                "the signatures of KSK {tag} over the zone have left the caches"
            ));
        } else if self.state.has_tag(tag) {
            self.steps.push(format!("key {tag} is no longer a {role}"));
        } else {
            self.state.former.push(tag);
            let role = self.state.named_role(key);
            self.steps.push(format!("{role} {tag} is removed"));
        }
    }
}

/// A public key without a private half, whose tag is not taken.
fn placeholder(role: Role, algorithm: Algorithm, taken: &[u16]) -> Result<PublicKey, KeyError> {
    for number in 0..=u16::MAX {
        let dnskey = Dnskey::new(role, algorithm, &number.to_be_bytes());
        if !taken.contains(&dnskey.tag()) {
            return Ok(PublicKey {
                dnskey,
                module_id: None,
            });
        }
    }
    Err(KeyError::NoFreeTag)
}
