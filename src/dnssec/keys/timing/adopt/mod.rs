//! Starting without a state to go by: a zone's first keys, imported ones, or a lost history.
//!
//! What resolvers hold is known only in part then. So every key that may be in use is listed and
//! signs, and the usual steps lead from there to one KSK and one ZSK.

mod lineup;

use super::KeyScheduler;
use crate::dns::{Ds, Record, Rtype};
use crate::dnssec::Algorithm;
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::horizon::{after, seconds_between};
use crate::dnssec::keys::state::{Phase, PublicKey, ZoneKey};
use crate::dnssec::keys::vault::{FormerUse, StoredKey};
use crate::dnssec::keys::{KeyAction, KeyError, KeyRefusal, Role, TakenOverZone};
use lineup::KeyLineup;

/// Whether the parent is taken to have a DS for one of the adopted keys.
#[derive(Clone, Copy, PartialEq)]
enum ChainOfTrust {
    Exists,
    NotYet,
}

impl KeyScheduler<'_> {
    /// Goes on from the zone file's DNSKEYs, if the state does not explain them.
    pub(super) fn recover_from_zone_file(&mut self) -> Result<(), KeyError> {
        let found = self.context.found_dnskeys;
        if self.context.found_file_lacks(Rtype::DNSKEY) {
            self.outwait_unsigned_file();
        }
        if found.is_empty() {
            return Ok(());
        }
        for record in found {
            self.state
                .dnskey_caches
                .raise_ttl(record.ttl, self.context.now);
        }
        if self.state_explains(found) {
            return Ok(());
        }
        let is_found = |key: &StoredKey| {
            found
                .iter()
                .any(|record| record.rdata == key.public.dnskey.rdata())
        };
        let (mut in_use, unused): (Vec<_>, Vec<_>) =
            self.store.list()?.into_iter().partition(is_found);
        let replaced_role = self.replaced_role(&in_use);
        let lost = self.lost_keys(replaced_role, &in_use);
        let replaces_lost_ksk = replaced_role == Some(Role::Ksk) && !lost.is_empty();
        in_use.extend(lost);
        // The zone file shows what went out last, so a damaged record need not stop a recovery.
        let taken = self.taken_over_with(&in_use).unwrap_or_default();
        self.check_accounted_for(found, &in_use, taken.as_ref())?;
        let chain = self.chain_of_recovered(&in_use);
        let known_ksks = self.ksks_with_standby(&in_use);
        self.state.keys.clear();
        self.state.unsigning = None;
        self.state.last_removal = None;
        // Any other stored key may have been published and removed, so none is used again.
        self.state.former.extend(unused.iter().map(StoredKey::tag));
        self.state.former.sort_unstable();
        self.state.former.dedup();
        let step = "the history does not have the zone file's keys; continuing with those keys";
        self.steps.push(step.into());
        self.note_ttls();
        let mut lineup = KeyLineup::all_signing(in_use, taken.as_ref(), self.context.algorithm);
        if let Some(taken) = &taken {
            self.outwait_former_signer(taken);
            let is_listed = |key: &Dnskey| found.iter().any(|record| record.rdata == key.rdata());
            lineup.list_too(taken.usable_dnskeys().filter(is_listed));
        }
        let found_idle = self.context.found_idle();
        lineup.rest_idle_zsks(&found_idle, self.context.settings.standby);
        // A key that signs nothing needs no private half to stay listed for a while.
        let is_idle =
            |record: &&Record| found_idle.contains(&record.rdata) && !self.is_external(record);
        let idle = found.iter().filter(is_idle);
        lineup.list_too(idle.filter_map(|record| Dnskey::from_rdata(&record.rdata).ok()));
        if let Some(known) = known_ksks {
            lineup.known_ksks = known;
        } else if replaces_lost_ksk {
            // The parent may have had the DS of any of them, and the request says which stays.
            let now = self.context.now;
            let active =
                |key: &StoredKey| ZoneKey::new(Role::Ksk, key.public.clone(), Phase::Active, now);
            lineup.known_ksks = lineup.ksks.iter().map(active).collect();
        }
        self.adopt(&lineup, chain)
    }

    /// The zone was unsigned after the state's last version. So the parent may have no DS, and a
    /// new one would meet cached unsigned answers (RFC 7583 §3.3.5).
    fn outwait_unsigned_file(&mut self) {
        let listed = self.state.newest_ksk().filter(|key| key.is_listed());
        if let Some(ksk) = listed.or(self.state.active(Role::Ksk)).cloned() {
            let until = self.dnskeys_renewed().max(self.signatures_renewed());
            self.set_phase(&ksk, Phase::Published { until });
        }
    }

    /// The state's KSKs, if one is a standby and the zone file has just the same ones. A rollover
    /// to the standby would have brought another.
    fn ksks_with_standby(&self, in_use: &[StoredKey]) -> Option<Vec<ZoneKey>> {
        let known = self.all_ksks();
        let found = in_use.iter().filter(|key| key.role() == Role::Ksk);
        let is_as_found = |ksk: &ZoneKey| {
            let is_found = found.clone().any(|key| key.public == ksk.public);
            is_found && ksk.signs() && !ksk.is_retiring_ksk()
        };
        let are_same = found.clone().count() == known.len() && known.iter().all(is_as_found);
        if are_same && self.state.standby(Role::Ksk).is_some() && self.state.unsigning.is_none() {
            return Some(known);
        }
        None
    }

    /// Unless an older state shows that one of `keys` has had a DS, the zone may have been unsigned
    /// a moment ago. Its first DS would then meet cached unsigned answers (RFC 7583 §3.3.5).
    fn chain_of_recovered(&self, keys: &[StoredKey]) -> ChainOfTrust {
        if keys.iter().any(|key| key.imported) {
            return ChainOfTrust::Exists;
        }
        // With no state at all, a zone that was signed long ago is the usual case.
        if self.context.state.is_none() && !self.may_await_first_ds(keys) {
            return ChainOfTrust::Exists;
        }
        let is_known = keys.iter().any(|key| self.state.uses(&key.public));
        if is_known && self.state.active(Role::Ksk).is_some() {
            ChainOfTrust::Exists
        } else {
            ChainOfTrust::NotYet
        }
    }

    /// Whether the keys are too young for a DS, or the zone file has not asked for one yet.
    fn may_await_first_ds(&self, keys: &[StoredKey]) -> bool {
        let context = self.context;
        let is_young =
            |key: &StoredKey| self.propagated(after(key.created, context.max_ttl)) > context.now;
        keys.iter().all(is_young) || (context.settings.cds && context.found_file_lacks(Rtype::CDS))
    }

    /// The role in which this run's request does without lost keys, given the `stored` ones.
    fn replaced_role(&self, stored: &[StoredKey]) -> Option<Role> {
        match self.context.request?.action {
            KeyAction::Emergency(Role::Zsk) if !stored.is_empty() => Some(Role::Zsk),
            KeyAction::DsSeen(Some(tag)) if stored.iter().any(|key| key.tag() == tag) => {
                Some(Role::Ksk)
            }
            _ => None,
        }
    }

    /// The zone file's signing keys of a role that are not `stored`. They are adopted only to be
    /// replaced.
    fn lost_keys(&self, role: Option<Role>, stored: &[StoredKey]) -> Vec<StoredKey> {
        let idle = self.context.found_idle();
        let mut lost = Vec::new();
        for record in self.context.found_dnskeys {
            if let Ok(dnskey) = Dnskey::from_rdata(&record.rdata)
                && Some(dnskey.role()) == role
                && stored.iter().all(|key| key.public.dnskey != dnskey)
                && !idle.contains(&record.rdata)
                && !self.is_external(record)
            {
                lost.push(StoredKey {
                    public: PublicKey {
                        dnskey,
                        module_id: None,
                    },
                    created: self.context.now,
                    imported: false,
                    former_use: FormerUse::Signing,
                    shelved: false,
                });
            }
        }
        lost
    }

    /// A state that lists the same keys as the zone file is at worst behind it, which only makes
    /// waits longer.
    fn state_explains(&self, found: &[Record]) -> bool {
        // Without a state, a zone that is to be signed has only the file to go by.
        if self.context.state.is_none() && self.context.dnssec {
            return false;
        }
        let listed: Vec<_> = self
            .state
            .keys
            .iter()
            .filter(|key| key.is_listed())
            .collect();
        // The rollover may have been taken back since, which the DNSKEYs would not show.
        if listed.iter().any(|key| key.is_retiring_ksk()) {
            return false;
        }
        // Its ZSK has stopped signing since, perhaps because it was stolen. A successor that the
        // state knows takes over by itself.
        if let Some(zsk) = self.state.active(Role::Zsk)
            && self
                .context
                .found_idle()
                .iter()
                .any(|it| it == zsk.public.dnskey.rdata())
            && !self.state.with_role(Role::Zsk).any(ZoneKey::is_coming)
        {
            return false;
        }
        let same = |key: &ZoneKey, record: &Record| key.public.dnskey.rdata() == record.rdata;
        let is_found = |key: &&ZoneKey| found.iter().any(|record| same(key, record));
        let is_known = |record: &Record| {
            self.is_external(record) || listed.iter().any(|key| same(key, record))
        };
        listed.iter().all(is_found) && found.iter().all(is_known)
    }

    /// Each DNSKEY of the zone file must be stored here, sign nothing, stand in the template, or be
    /// one of the former signer's that may never have been here. At least one must be stored.
    fn check_accounted_for(
        &self,
        found: &[Record],
        stored: &[StoredKey],
        taken: Option<&TakenOverZone>,
    ) -> Result<(), KeyError> {
        for record in found {
            let rdata = &record.rdata;
            let is_stored = stored.iter().any(|key| key.public.dnskey.rdata() == rdata);
            let is_inherited = taken.is_some_and(|taken| {
                // Without that key, an imported KSK has to sign the zone for a while.
                let can_cover =
                    |key: &StoredKey| key.imported && key.role_in(Some(taken)) == Role::Ksk;
                taken.key(rdata).is_some()
                    && !taken.is_entry_key(rdata)
                    && stored.iter().any(can_cover)
            });
            let is_idle = self.context.found_idle().contains(rdata);
            let is_needed = !(is_idle || is_inherited || self.is_external(record));
            if stored.is_empty() || (is_needed && !is_stored) {
                return Err(KeyError::Unaccounted {
                    role: Dnskey::from_rdata(rdata).map_or(Role::Ksk, |key| key.role()),
                    tag: Ds::key_tag_of(&record.rdata),
                    folder: self.context.folder.to_owned(),
                    remedy: String::new(),
                });
            }
        }
        Ok(())
    }

    fn is_external(&self, dnskey: &Record) -> bool {
        self.external_dnskeys()
            .any(|external| external.rdata == dnskey.rdata)
    }

    /// Signs a zone that was not signed here before.
    pub(super) fn begin_signing(&mut self) -> Result<(), KeyError> {
        let mut keys = self.store.list()?;
        keys.retain(|key| !key.shelved && !self.state.former.contains(&key.tag()));
        // With a journal, keys made here are known never to have been published. Without one,
        // they may be all that is left of a signed zone.
        if self.context.state.is_some() {
            keys.retain(|key| key.imported);
        }
        if keys.is_empty() && !self.context.settings.generate {
            let zone = self.context.origin.clone();
            return Err(KeyRefusal::NotImported { zone }.into());
        }
        self.check_algorithms(&keys)?;
        self.note_ttls();
        // Unsigned answers are cached too, and a DS would make them bogus.
        let now = self.context.now;
        let unsigned_ttl = seconds_between(now, self.state.zone_caches.expiry(now));
        self.state.dnskey_caches.outwait(unsigned_ttl, now);
        let chain = if keys.iter().any(|key| key.imported) {
            ChainOfTrust::Exists
        } else {
            ChainOfTrust::NotYet
        };
        if keys.is_empty() {
            keys.push(StoredKey {
                public: self.unused_key(Role::Ksk, self.context.algorithm)?,
                created: self.context.now,
                imported: false,
                former_use: FormerUse::Signing,
                shelved: false,
            });
        }
        let lineup = self.first_lineup(keys)?;
        self.adopt(&lineup, chain)?;
        self.give_up_noted_keys();
        self.update_cds();
        Ok(())
    }

    /// The former signer's zone, if one of `keys` signs it. Otherwise the zone starts afresh, or
    /// has long left those keys behind.
    fn taken_over_with(&mut self, keys: &[StoredKey]) -> Result<Option<TakenOverZone>, KeyError> {
        let taken = self.store.taken_over()?;
        Ok(taken.filter(|taken| {
            keys.iter()
                .any(|key| taken.is_signed_by(&key.public.dnskey))
        }))
    }

    /// Its answers may have been given until now, with longer TTLs than the zone has here.
    fn outwait_former_signer(&mut self, taken: &TakenOverZone) {
        let now = self.context.now;
        self.state.dnskey_caches.outwait(taken.dnskey_ttl, now);
        self.state.zone_caches.outwait(taken.max_ttl, now);
    }

    /// Also notes how long the former signer's answers are cached.
    fn first_lineup(&mut self, keys: Vec<StoredKey>) -> Result<KeyLineup, KeyError> {
        let now = self.context.now;
        let wanted = self.context.algorithm;
        let Some(taken) = self.taken_over_with(&keys)? else {
            return Ok(KeyLineup::by_files(keys, wanted));
        };
        self.outwait_former_signer(&taken);
        let is_own = |key: &StoredKey| !key.imported && taken.is_signed_by(&key.public.dnskey);
        if !taken.is_superseded && !keys.iter().any(is_own) {
            return Ok(KeyLineup::by_zone(keys, &taken, wanted));
        }
        // The zone was signed here, and both the journal and the zone file are lost.
        let mut lineup = KeyLineup::all_signing(keys, Some(&taken), wanted);
        if taken.signatures_expire > now {
            // A key that has left through the vault may have been given up as compromised.
            let stored = self.store.list()?;
            let was_never_here = |key: &Dnskey| stored.iter().all(|it| it.public.dnskey != *key);
            lineup.list_too(taken.usable_dnskeys().filter(was_never_here));
        }
        Ok(lineup)
    }

    /// A first version with another algorithm than the parent knows would be bogus.
    fn check_algorithms(&self, keys: &[StoredKey]) -> Result<(), KeyRefusal> {
        let wanted = self.context.algorithm;
        let mut algorithms: Vec<_> = keys.iter().map(StoredKey::algorithm).collect();
        if algorithms.is_empty() {
            algorithms.push(wanted);
        }
        if !algorithms.contains(&wanted) {
            return Err(KeyRefusal::FirstAlgorithm {
                folder: self.context.folder.to_owned(),
                present: algorithms[0],
                wanted,
            });
        }
        for external in self.external_dnskeys() {
            let algorithm = external.rdata.get(3).copied().unwrap_or(0);
            if !algorithms.iter().any(|own| own.number() == algorithm) {
                let tag = Ds::key_tag_of(&external.rdata);
                return Err(KeyRefusal::ExternalAlgorithm { tag, algorithm });
            }
        }
        Ok(())
    }

    fn adopt(&mut self, lineup: &KeyLineup, chain: ChainOfTrust) -> Result<(), KeyError> {
        let ksks = &lineup.ksks;
        let has_ksk = |algorithm| ksks.iter().any(|ksk| ksk.algorithm() == algorithm);
        let mut needing_ksk: Vec<_> = lineup.zsks.iter().map(|zsk| &zsk.public).collect();
        // Keys that do not sign can be left out, but not if nothing would remain.
        if ksks.is_empty() {
            needing_ksk.extend(lineup.spares.iter().map(|spare| &spare.public));
            needing_ksk.extend(&lineup.retired);
        }
        if let Some(zsk) = needing_ksk
            .iter()
            .find(|zsk| !has_ksk(zsk.dnskey.algorithm()))
        {
            return Err(KeyError::NoKsk {
                tag: zsk.dnskey.tag(),
                folder: self.context.folder.to_owned(),
            });
        }
        self.context
            .note
            .prolong_waits(&mut self.state, self.context.now);
        if lineup.known_ksks.is_empty() {
            self.adopt_ksks(ksks, chain);
        }
        for ksk in &lineup.known_ksks {
            self.state.add(ksk.clone());
        }
        // These come before any new key, so that it avoids their tags. A DNSKEY of an algorithm
        // that does not sign must not be listed (RFC 4035 §2.2).
        for key in &lineup.retired {
            if has_ksk(key.dnskey.algorithm()) {
                self.retire_adopted(key.clone());
            }
        }
        let mut spares: Vec<_> = lineup.spares.iter().collect();
        spares.retain(|spare| has_ksk(spare.algorithm()));
        for algorithm in Algorithm::ALL {
            if has_ksk(algorithm) {
                self.adopt_zsks(algorithm, lineup, &mut spares)?;
            }
        }
        self.adopt_spares(spares);
        Ok(())
    }

    /// Of several KSKs, only the operator can tell which one the parent has. So the last one waits
    /// for its DS to be confirmed, and the others are active until then.
    fn adopt_ksks(&mut self, ksks: &[StoredKey], chain: ChainOfTrust) {
        let until = self.dnskeys_renewed().max(self.signatures_renewed());
        let has_known_ds = ksks.len() == 1 && chain == ChainOfTrust::Exists;
        for (index, ksk) in ksks.iter().enumerate() {
            let is_last = index + 1 == ksks.len();
            let phase = if is_last && !has_known_ds {
                Phase::Published { until }
            } else {
                Phase::Active
            };
            self.add(Role::Ksk, ksk.public.clone(), phase);
        }
    }

    /// The last ZSK of an algorithm stays. The others sign beside it until all caches know it.
    fn adopt_zsks(
        &mut self,
        algorithm: Algorithm,
        lineup: &KeyLineup,
        spares: &mut Vec<&StoredKey>,
    ) -> Result<(), KeyError> {
        let has_algorithm = |key: &&StoredKey| key.algorithm() == algorithm;
        let mut covering: Vec<_> = lineup.zsks.iter().filter(has_algorithm).collect();
        let is_spare_zsk = |key: &&StoredKey| has_algorithm(key) && key.role() == Role::Zsk;
        let active = if let Some(zsk) = covering.pop() {
            zsk.public.clone()
        } else if let Some(index) = spares.iter().rposition(is_spare_zsk) {
            spares.remove(index).public.clone()
        } else {
            self.unused_key(Role::Zsk, algorithm)?
        };
        self.add(Role::Zsk, active, Phase::Active);
        if lineup.needs_ksks_to_cover(algorithm) {
            let ksks = lineup.ksks.iter().filter(has_algorithm);
            covering.extend(ksks.filter(|ksk| ksk.imported));
        }
        let until = self.dnskeys_renewed();
        for key in covering {
            self.add(Role::Zsk, key.public.clone(), Phase::Covering { until });
        }
        Ok(())
    }

    /// The newest spare of each role stands by.
    fn adopt_spares(&mut self, spares: Vec<&StoredKey>) {
        // An algorithm rollover has no place for standby keys, and a response brings its own.
        let can_stand_by = !self.state.has_two_algorithms() && !self.context.settings.offline_ksk;
        for spare in spares.into_iter().rev() {
            let role = spare.role();
            if can_stand_by && self.state.standby(role).is_none() {
                self.add_standby(role, spare.public.clone());
            } else {
                self.retire_adopted(spare.public.clone());
            }
        }
    }

    /// Lists a key for as long as its signatures may be cached, which is a ZSK's part whatever its
    /// flags are.
    fn retire_adopted(&mut self, key: PublicKey) {
        let until = self.signatures_renewed();
        self.add(Role::Zsk, key, Phase::Retired { until });
    }
}
