//! `keys ksr`.

use super::{OfflineZone, has_key, usable_zsks};
use crate::dns::{Ds, Rtype};
use crate::dnssec::Algorithm;
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::error::OfflineError;
use crate::dnssec::keys::horizon::{CacheHorizon, after, seconds_between};
use crate::dnssec::keys::offline::plan::{KsrTerms, PlannedZsk, ZskOutlook, ZskPlanner, before};
use crate::dnssec::keys::offline::store::OfflineFile;
use crate::dnssec::keys::offline::text::{KsrDocument, KsrFormat, KsrKind};
use crate::dnssec::keys::offline::timetable::Timetable;
use crate::dnssec::keys::state::{KeyState, Phase};
use crate::dnssec::keys::vault::{KeyStore, StoredKey, Vault};
use crate::dnssec::keys::{KeyError, KeyRefusal, Role, TakenOverZone};

const TEN_YEARS: u32 = 3653 * 86_400;

/// How many requests a response may answer. Writing another one does not void those under way.
const MAX_OPEN_REQUESTS: usize = 16;

impl OfflineZone<'_> {
    /// Makes the ZSKs that are needed until the end of `terms`, and records the request.
    pub fn request(
        &self,
        state: &KeyState,
        terms: &KsrTerms<'_>,
        format: KsrFormat,
    ) -> Result<KsrDocument, KeyError> {
        let now = self.now;
        let algorithm = self.offline_algorithm(state)?;
        if terms.until <= now || terms.until > after(now, TEN_YEARS) {
            let until = terms.until;
            return Err(OfflineError::Until { until, now }.into());
        }
        let terms = &KsrTerms {
            new_zsk: terms.new_zsk || state.unreplaced_zsk().is_some(),
            ..*terms
        };
        let mut file = OfflineFile::read(self.folder)?;
        let mut vault = Vault::new(self.folder, self.settings);
        let stored = vault.list()?;
        let mut unused = usable_zsks(&mut vault, algorithm)?;
        unused.retain(|key| !state.has_tag(key.tag()) && !state.former.contains(&key.tag()));

        let dnskey_ttl = self.settings.dnskey_ttl.unwrap_or(terms.soa_ttl);
        let dnskey_wait = self.wait(&state.dnskey_caches, dnskey_ttl);
        let standby_from = if !self.settings.standby {
            None
        } else if state.is_signed() {
            Some(now)
        } else {
            // All ZSKs that a first version lists have to sign, so the spare comes after it.
            Some(after(now, dnskey_wait))
        };
        let planner = ZskPlanner {
            terms,
            settings: self.settings,
            lifetimes: self.lifetimes,
            dnskey_wait,
            standby_from,
            zone_wait: self.wait(&state.zone_caches, terms.max_ttl.max(dnskey_ttl)),
            now,
        };
        let mut zsks = self.zsks_in_use(state, terms, &file, &unused);
        if zsks.is_empty() && !self.settings.generate {
            let zone = self.origin.clone();
            return Err(KeyRefusal::NotImported { zone }.into());
        }
        let mut spares = Vec::new();
        if !terms.new_zsk {
            self.add_promised_zsks(&mut zsks, state, &file, &unused);
            // Asking again makes no more keys.
            let last_request = file.requests.last().map(Timetable::zsk_spans);
            for span in last_request.unwrap_or_default() {
                if has_key(&unused, &span.dnskey) && zsks.iter().all(|z| z.dnskey != span.dnskey) {
                    spares.push(span.dnskey);
                }
            }
        }

        if !state.is_signed()
            && unused.iter().any(|key| key.imported)
            && let Some(taken) = vault.taken_over()?
        {
            self.add_former_signers_zsks(&mut zsks, &taken, terms, algorithm);
        }

        let mut taken_tags = state.former.clone();
        taken_tags.extend(zsks.iter().map(|zsk| zsk.dnskey.tag()));
        taken_tags.extend(state.keys.iter().map(|key| key.tag()));
        taken_tags.extend(stored.iter().map(StoredKey::tag));
        taken_tags.extend(file.ksks.iter().map(Dnskey::tag));
        for external in terms.template_keys {
            if external.rtype == Rtype::DNSKEY {
                check_external(&external.rdata, algorithm)?;
                taken_tags.push(Ds::key_tag_of(&external.rdata));
            }
        }
        let mut spec = self.key_spec(Role::Zsk, algorithm, taken_tags);
        let mut spares = spares.into_iter();
        let request = planner.plan(zsks, || {
            if let Some(spare) = spares.next() {
                return Ok(spare);
            }
            let dnskey = vault.unused_key(&spec)?.dnskey;
            spec.taken_tags.push(dnskey.tag());
            Ok(dnskey)
        })?;

        file.requests.push(request.clone());
        let surplus = file.requests.len().saturating_sub(MAX_OPEN_REQUESTS);
        file.requests.drain(..surplus);
        file.write(self.folder)?;
        Ok(KsrDocument {
            kind: KsrKind::Request,
            format,
            periods: request.periods,
        })
    }

    /// The ZSKs that are published, here or by the signer that the zone comes from.
    fn zsks_in_use(
        &self,
        state: &KeyState,
        terms: &KsrTerms<'_>,
        file: &OfflineFile,
        unused: &[StoredKey],
    ) -> Vec<PlannedZsk> {
        let mut zsks = Vec::new();
        if !state.is_signed() && file.response.periods.is_empty() {
            let mut imported: Vec<_> = unused.iter().filter(|key| key.imported).collect();
            imported.sort_by_key(|key| key.created);
            for key in imported {
                let dnskey = key.public.dnskey.clone();
                let from = self.now;
                zsks.push(PlannedZsk::serving(dnskey, from));
            }
        }
        let mut keys: Vec<_> = state.with_role(Role::Zsk).collect();
        // The keys that are leaving, then the active one, then its successors.
        keys.sort_by_key(|key| (key.is_coming(), key.phase == Phase::Active));
        let keeps_active = !terms.new_zsk && !keys.iter().any(|key| key.is_coming());
        if self.settings.standby || state.follows_response() {
            let spares = state.keys.iter().filter(|key| key.is_standby());
            keys.extend(spares.filter(|key| key.role == Role::Zsk));
        }
        for key in keys {
            let from = match key.phase {
                // It was listed for this long before it took over.
                Phase::Active => {
                    let ttl = state.dnskey_caches.ttl;
                    before(key.since, ttl.saturating_add(self.settings.propagation))
                }
                _ => key.since,
            };
            let dnskey = key.public.dnskey.clone();
            let from = from.min(self.now);
            let outlook = match key.phase {
                _ if key.is_compromised => ZskOutlook::Compromised,
                Phase::Active if keeps_active => ZskOutlook::Serving,
                Phase::Published { .. } | Phase::Standby { .. } => ZskOutlook::Serving,
                _ => ZskOutlook::Leaving,
            };
            zsks.push(PlannedZsk {
                dnskey,
                from,
                outlook,
            });
        }
        if !state.is_signed() {
            for span in file.response.zsk_spans() {
                if span.covers(self.now) && has_key(unused, &span.dnskey) {
                    let dnskey = span.dnskey;
                    let from = span.from;
                    zsks.push(PlannedZsk::serving(dnskey, from));
                }
            }
        }
        zsks
    }

    /// Those that were not imported stay listed too, while their signatures may be cached.
    fn add_former_signers_zsks(
        &self,
        zsks: &mut Vec<PlannedZsk>,
        taken: &TakenOverZone,
        terms: &KsrTerms<'_>,
        algorithm: Algorithm,
    ) {
        if taken.is_superseded {
            return;
        }
        for dnskey in taken.zsks().filter(|key| key.algorithm() == algorithm) {
            let is_planned = zsks.iter().any(|zsk| zsk.dnskey.tag() == dnskey.tag());
            let mut external = terms.template_keys.iter();
            if !is_planned && !external.any(|record| record.rdata == dnskey.rdata()) {
                let leaving = PlannedZsk {
                    dnskey,
                    from: self.now,
                    outlook: ZskOutlook::Leaving,
                };
                zsks.insert(0, leaving);
            }
        }
    }

    /// The response in force goes on bringing in its keys while the request is being signed. So
    /// the new one has them too, from the same times.
    fn add_promised_zsks(
        &self,
        zsks: &mut Vec<PlannedZsk>,
        state: &KeyState,
        file: &OfflineFile,
        unused: &[StoredKey],
    ) {
        for span in file.response.zsk_spans() {
            let is_over = span.until.is_some_and(|until| until <= self.now);
            let is_planned = zsks.iter().any(|zsk| zsk.dnskey == span.dnskey);
            // A zone that went back online has left its response behind.
            let is_in_force = state.offline.is_some() || !state.is_signed();
            if is_in_force && !is_over && !is_planned && has_key(unused, &span.dnskey) {
                let dnskey = span.dnskey;
                let from = span.from;
                zsks.push(PlannedZsk::serving(dnskey, from));
            }
        }
    }

    /// How long what is published with `ttl`, or was published before, can stay in a cache.
    fn wait(&self, caches: &CacheHorizon, ttl: u32) -> u32 {
        let cached = seconds_between(self.now, caches.expiry(self.now));
        cached.max(ttl).saturating_add(self.settings.propagation)
    }
}

/// Every algorithm in the DNSKEY set has to sign the whole zone (RFC 4035 §2.2).
fn check_external(rdata: &[u8], own: Algorithm) -> Result<(), KeyRefusal> {
    let algorithm = rdata.get(3).copied().unwrap_or(0);
    if algorithm != own.number() {
        let tag = Ds::key_tag_of(rdata);
        return Err(KeyRefusal::ExternalAlgorithm { tag, algorithm });
    }
    Ok(())
}
