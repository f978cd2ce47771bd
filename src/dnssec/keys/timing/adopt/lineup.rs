//! Sorts the keys at hand by the part that each has in the first version.
//!
//! The former signer's zone shows best what each key did, and that signer's key files come next.
//! Where the two disagree or say nothing, more keys sign rather than fewer.

use jiff::Timestamp;

use crate::dnssec::Algorithm;
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::horizon::is_ahead;
use crate::dnssec::keys::state::{PublicKey, ZoneKey};
use crate::dnssec::keys::vault::{FormerUse, StoredKey};
use crate::dnssec::keys::{Role, TakenOverKey, TakenOverZone};

/// In each list, the key that is to stay comes last.
#[derive(Default)]
pub struct KeyLineup {
    pub ksks: Vec<StoredKey>,
    /// The same keys with their phases, where those are known.
    pub known_ksks: Vec<ZoneKey>,
    /// They sign the zone.
    pub zsks: Vec<StoredKey>,
    /// They do not sign yet.
    pub spares: Vec<StoredKey>,
    /// They are only listed, while signatures that they may have made are cached.
    pub retired: Vec<PublicKey>,
    /// For these algorithms, a cached DNSKEY set may lack all of `zsks`.
    doubtful: Vec<Algorithm>,
}

impl KeyLineup {
    /// For keys that were published here, when the journal is lost: every one signs.
    pub fn all_signing(
        keys: Vec<StoredKey>,
        taken: Option<&TakenOverZone>,
        wanted: Algorithm,
    ) -> Self {
        let mut lineup = Self::default();
        for key in oldest_first(keys, wanted) {
            match key.role_in(taken) {
                Role::Ksk => lineup.ksks.push(key),
                Role::Zsk => lineup.zsks.push(key),
            }
        }
        if let Some(taken) = taken {
            lineup.doubt_unless_all_signers_are_here(taken);
        }
        lineup
    }

    /// A ZSK that is `idle` in the zone file, and no newer than the one that signs there, may have
    /// been stolen. So it never signs again. A newer one is a successor, or the standby.
    pub fn rest_idle_zsks(&mut self, idle: &[Vec<u8>], has_standby: bool) {
        let is_idle = |key: &StoredKey| idle.iter().any(|it| it == key.public.dnskey.rdata());
        let (resting, signing): (Vec<_>, Vec<_>) = std::mem::take(&mut self.zsks)
            .into_iter()
            .partition(is_idle);
        self.zsks.clone_from(&signing);
        for key in resting {
            let rivals = signing
                .iter()
                .filter(|it| it.algorithm() == key.algorithm());
            match rivals.map(|it| it.created).max() {
                Some(newest) if key.created <= newest => self.retired.push(key.public),
                Some(_) if has_standby => self.spares.push(key),
                _ => self.zsks.push(key),
            }
        }
    }

    /// For keys of which only their files tell.
    pub fn by_files(keys: Vec<StoredKey>, wanted: Algorithm) -> Self {
        let mut lineup = Self::default();
        for key in oldest_first(keys, wanted) {
            // Whatever the files say of a KSK, the parent's DS may name it.
            if key.role() == Role::Ksk {
                lineup.ksks.push(key);
                continue;
            }
            // The former signer need not have acted on the times in its files.
            if !key.former_use.is_signing() {
                lineup.doubtful.push(key.algorithm());
            }
            lineup.add_by_former_use(key);
        }
        lineup
    }

    /// For keys of which at least one signs `taken`.
    pub fn by_zone(mut keys: Vec<StoredKey>, taken: &TakenOverZone, wanted: Algorithm) -> Self {
        keys.retain(|key| taken.signs_with(key.algorithm()));
        let is_outdated = keys.iter().any(|key| shows_later_state(key, taken));
        let mut lineup = Self::default();
        let mut idle = Vec::new();
        for key in oldest_first(keys, wanted) {
            match listing(&key, taken) {
                Some(listed) if taken.is_entry_key(&listed.rdata) => lineup.ksks.push(key),
                Some(listed) if listed.signs_data => lineup.zsks.push(key),
                Some(_) if !is_outdated => idle.push(key),
                _ => lineup.add_by_former_use(key),
            }
        }
        lineup.zsks.sort_by_key(|key| {
            let signs_soa = listing(key, taken).is_some_and(|listed| listed.signs_soa);
            (
                key.former_use != FormerUse::Retired,
                signs_soa && !is_outdated,
            )
        });
        for key in idle {
            if lineup.has_served(&key) {
                lineup.retired.push(key.public);
            } else {
                lineup.spares.push(key);
            }
        }
        if is_outdated {
            lineup.doubtful.extend(Algorithm::ALL);
        }
        lineup.doubt_unless_all_signers_are_here(taken);
        lineup.list_too(taken.usable_dnskeys());
        lineup
    }

    fn add_by_former_use(&mut self, key: StoredKey) {
        match (key.former_use, key.role()) {
            (FormerUse::Signing, Role::Ksk) => self.ksks.push(key),
            (FormerUse::Signing, Role::Zsk) => self.zsks.push(key),
            (FormerUse::Waiting, _) => self.spares.push(key),
            (FormerUse::Retired, _) => self.retired.push(key.public),
        }
    }

    /// Whether a key that signs nothing is past its use, rather than before it.
    fn has_served(&self, key: &StoredKey) -> bool {
        match key.former_use {
            FormerUse::Retired => true,
            FormerUse::Waiting => false,
            // Its files do not say, so it has if the key that does its job is clearly newer.
            FormerUse::Signing => {
                let signers = match key.role() {
                    Role::Ksk => &self.ksks,
                    Role::Zsk => &self.zsks,
                };
                let newest: Option<Timestamp> = signers.iter().map(|it| it.created).max();
                newest.is_some_and(|newest| is_ahead(newest, key.created))
            }
        }
    }

    /// Each cached DNSKEY set has one of the keys that signed the former signer's data, but not
    /// necessarily a particular one.
    fn doubt_unless_all_signers_are_here(&mut self, taken: &TakenOverZone) {
        for signer in taken.keys.iter().filter(|key| key.signs_data) {
            let is_here = |zsk: &StoredKey| zsk.public.dnskey.rdata() == signer.rdata;
            if !self.zsks.iter().any(is_here)
                && let Some(algorithm) = Algorithm::from_number(signer.algorithm())
            {
                self.doubtful.push(algorithm);
            }
        }
    }

    /// Keeps DNSKEYs listed whose private halves are not here. Even one that signs nothing may
    /// have signed a moment ago (RFC 7583 §3.2.1).
    pub fn list_too(&mut self, dnskeys: impl Iterator<Item = Dnskey>) {
        for dnskey in dnskeys {
            let stored = self.ksks.iter().chain(&self.zsks).chain(&self.spares);
            let mut own = stored.map(|key| &key.public).chain(&self.retired);
            if own.all(|key| key.dnskey.tag() != dnskey.tag()) {
                let module_id = None;
                self.retired.push(PublicKey { dnskey, module_id });
            }
        }
    }

    /// Whether the KSKs have to sign the zone at first, as the only keys that all caches know.
    pub fn needs_ksks_to_cover(&self, algorithm: Algorithm) -> bool {
        let is_known = |zsk: &StoredKey| zsk.imported && zsk.algorithm() == algorithm;
        self.doubtful.contains(&algorithm) || !self.zsks.iter().any(is_known)
    }
}

/// Keys of the wanted algorithm count as newer than all others.
fn oldest_first(mut keys: Vec<StoredKey>, wanted: Algorithm) -> Vec<StoredKey> {
    keys.sort_by_key(|key| (key.algorithm() == wanted, key.created));
    keys
}

fn listing<'t>(key: &StoredKey, taken: &'t TakenOverZone) -> Option<&'t TakenOverKey> {
    taken.key(key.public.dnskey.rdata())
}

/// Whether a key's files suggest that the former signer has gone on since it wrote the zone file.
fn shows_later_state(key: &StoredKey, taken: &TakenOverZone) -> bool {
    match listing(key, taken) {
        Some(listed) => listed.signs_soa && key.former_use == FormerUse::Retired,
        None => key.imported && key.former_use.is_signing(),
    }
}
