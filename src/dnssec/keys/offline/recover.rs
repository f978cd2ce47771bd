//! A key state from a response alone: for a zone's first version, or after a loss of the journal.
//!
//! What resolvers hold is unknown then. So every ZSK at hand signs until all caches know the one
//! that stays, and of two KSKs the newer waits for its DS to be confirmed.

use super::store::OfflineFile;
use crate::dns::{Record, Rtype};
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::error::OfflineRefusal;
use crate::dnssec::keys::horizon::{after, seconds_between};
use crate::dnssec::keys::period::KeyPeriod;
use crate::dnssec::keys::state::{KeyState, Phase, PublicKey, ZoneKey};
use crate::dnssec::keys::vault::StoredKey;
use crate::dnssec::keys::{KeyContext, KeyError, Role, TakenOverZone};

/// Whether `state` knows the keys that are out there.
pub fn is_current(state: &KeyState, found: &[Record]) -> bool {
    if found.is_empty() {
        return state.is_signed();
    }
    // A rollover may have been taken back since, which the DNSKEYs would not show.
    if state.keys.iter().any(ZoneKey::is_retiring_ksk) {
        return false;
    }
    let offline = state.offline.as_ref();
    offline.is_some_and(|offline| lists_exactly(&offline.period, found))
}

fn lists_exactly(period: &KeyPeriod, found: &[Record]) -> bool {
    period.rrset(Rtype::DNSKEY).count() == found.len()
        && found.iter().all(|record| period.lists(&record.rdata))
}

/// Replaces the keys of `state`, and gives the period that goes with them. `taken` is the zone of
/// another signer that this one goes on from.
pub fn rebuild<'f>(
    state: &mut KeyState,
    context: &KeyContext<'_>,
    file: &'f OfflineFile,
    own_zsks: &[StoredKey],
    taken: Option<&TakenOverZone>,
) -> Result<&'f KeyPeriod, KeyError> {
    let now = context.now;
    let found = context.found_dnskeys;
    let run_out = || OfflineRefusal::RunOut {
        zone: context.origin.clone(),
    };
    let started = file.response.started(now).iter().rev();
    let valid: Vec<_> = started.filter(|period| period.is_valid_at(now)).collect();
    let as_found = valid.iter().find(|period| lists_exactly(period, found));
    let period = *as_found.or(valid.first()).ok_or_else(run_out)?;
    let is_out = |dnskey: &Dnskey| match taken {
        Some(taken) if dnskey.role() == Role::Ksk => taken.is_entry_key(dnskey.rdata()),
        Some(taken) => taken.key(dnskey.rdata()).is_some(),
        None => found.is_empty() || found.iter().any(|record| record.rdata == dnskey.rdata()),
    };
    if let Some(taken) = taken {
        state.dnskey_caches.outwait(taken.dnskey_ttl, now);
        state.zone_caches.outwait(taken.max_ttl, now);
    }

    let mut ksks = period.signers();
    if ksks.iter().any(is_out) {
        ksks.retain(is_out);
    } else if !found.is_empty() {
        // The parent's DS outlasts the file's signatures, which are all that `continuity` goes by.
        let zone = context.origin.clone();
        return Err(OfflineRefusal::OtherKskInZoneFile { zone }.into());
    }
    ksks.sort_by_key(|ksk| file.ksks.iter().position(|known| known == ksk));
    if ksks.is_empty() {
        return Err(run_out().into());
    }
    let mut zsks: Vec<&StoredKey> = Vec::new();
    for span in file.response.zsk_spans() {
        if span.covers(period.start) {
            zsks.extend(own_zsks.iter().find(|key| key.public.dnskey == span.dnskey));
        }
    }
    // A key that resolvers have not seen is published first. Only if they have seen none, there is
    // nothing to be gained by waiting.
    if zsks.iter().any(|zsk| is_out(&zsk.public.dnskey)) {
        zsks.retain(|zsk| is_out(&zsk.public.dnskey));
    }
    let Some(newest) = zsks.pop() else {
        return Err(run_out().into());
    };

    for record in found {
        state.dnskey_caches.raise_ttl(record.ttl, now);
    }
    state.dnskey_caches.set_ttl(period.dnskey_ttl(), now);
    let zone_ttl = context.max_ttl.max(period.dnskey_ttl());
    state.zone_caches.raise_ttl(zone_ttl, now);
    // Unsigned answers may be cached too, and a DS would make them bogus.
    let unsigned_ttl = seconds_between(now, state.zone_caches.expiry(now));
    state.dnskey_caches.outwait(unsigned_ttl, now);
    let until = state.dnskeys_renewed(context.settings, now);

    state.keys.clear();
    state.is_ds_in_doubt = ksks.len() > 1;
    state.unsigning = None;
    state.last_removal = None;
    let signatures_gone = after(state.zone_caches.expiry(now), context.settings.propagation);
    let mut add = |role, public, phase| state.add(ZoneKey::new(role, public, phase, now));
    // The response's CDS is held back only while the first DS is not safe.
    let is_cds_held = !period.cds_tags().is_empty() && context.found_file_lacks(Rtype::CDS);
    let was_signed = !found.is_empty() && !is_cds_held;
    let has_known_ds = ksks.len() == 1 && (was_signed || newest.imported);
    for (index, dnskey) in ksks.iter().enumerate() {
        let phase = if index + 1 == ksks.len() && !has_known_ds {
            Phase::Published { until }
        } else {
            Phase::Active
        };
        add(Role::Ksk, PublicKey::without_module(dnskey), phase);
    }
    for former in taken.into_iter().flat_map(TakenOverZone::zsks) {
        let is_own = own_zsks.iter().any(|key| key.public.dnskey == former);
        let mut external = context.template_keys.iter();
        let is_external = external.any(|record| record.rdata == former.rdata());
        if period.lists(former.rdata()) && !is_own && !is_external {
            let retired = Phase::Retired {
                until: signatures_gone,
            };
            add(Role::Zsk, PublicKey::without_module(&former), retired);
        }
    }
    for older in zsks {
        add(Role::Zsk, older.public.clone(), Phase::Covering { until });
    }
    add(Role::Zsk, newest.public.clone(), Phase::Active);
    Ok(period)
}

impl PublicKey {
    pub(super) fn without_module(dnskey: &Dnskey) -> Self {
        Self {
            dnskey: dnskey.clone(),
            module_id: None,
        }
    }
}
