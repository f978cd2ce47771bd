//! The DNSKEY, CDS and CDNSKEY records that follow from a state and the template.

use super::dnskey::has_ksk_flags;
use super::state::{Cds, KeyState};
use super::{KeyContext, KeyRefusal, Role};
use crate::dns::{Ds, Record, Rtype};

pub struct ApexKeys {
    /// Sorted, and each once.
    pub records: Vec<Record>,
    /// Why one of the template's records was left out, if one was.
    pub refusal: Option<KeyRefusal>,
}

pub fn records(state: &KeyState, context: &KeyContext<'_>) -> ApexKeys {
    // An unsigned zone publishes no keys, not even the template's.
    if !state.is_signed() {
        return ApexKeys {
            records: Vec::new(),
            refusal: None,
        };
    }
    let origin = context.origin;
    let record = |rtype, rdata: &[u8]| Record {
        owner: origin.clone(),
        rtype,
        rdata: rdata.to_vec(),
        ttl: state.dnskey_caches.ttl,
    };
    let listed = state.keys.iter().filter(|key| key.is_listed());
    let mut records: Vec<_> = listed
        .map(|key| record(Rtype::DNSKEY, key.public.dnskey.rdata()))
        .collect();
    match state.cds {
        None => {}
        Some(Cds::Key(tag)) => {
            for key in state.with_role(Role::Ksk).filter(|key| key.tag() == tag) {
                let dnskey = &key.public.dnskey;
                records.push(record(Rtype::CDS, dnskey.ds(origin).rdata()));
                records.push(record(Rtype::CDNSKEY, dnskey.rdata()));
            }
        }
        // RFC 8078 §4.
        Some(Cds::Delete) => {
            records.push(record(Rtype::CDS, &[0; 5]));
            records.push(record(Rtype::CDNSKEY, &[0, 0, 3, 0, 0]));
        }
    }
    let mut first_refusal = None;
    for external in context.template_keys {
        if let Err(refusal) = check_external(external, &records, state) {
            first_refusal = first_refusal.or(Some(refusal));
            continue;
        }
        records.push(record(external.rtype, &external.rdata));
        // CDS replaces the parent's whole DS set (RFC 7344 §3), so it names every signer's KSK
        // (RFC 8901 §8).
        if matches!(state.cds, Some(Cds::Key(_)))
            && is_ksk(external)
            && let Ok(ds) = Ds::of_dnskey(origin.view(), &external.rdata)
        {
            records.push(record(Rtype::CDS, ds.rdata()));
            records.push(record(Rtype::CDNSKEY, &external.rdata));
        }
    }
    records.sort();
    records.dedup();
    ApexKeys {
        records,
        refusal: first_refusal,
    }
}

fn is_ksk(record: &Record) -> bool {
    record.rtype == Rtype::DNSKEY && has_ksk_flags(&record.rdata)
}

/// Whether another signer's record, from the template, can be published beside `records`.
fn check_external(
    external: &Record,
    records: &[Record],
    state: &KeyState,
) -> Result<(), KeyRefusal> {
    if external.rtype != Rtype::DNSKEY {
        // The delete records must stand alone (RFC 8078 §4).
        if state.cds == Some(Cds::Delete) {
            return Err(KeyRefusal::ExternalCds);
        }
        return Ok(());
    }
    let tag = Ds::key_tag_of(&external.rdata);
    let algorithm = external.rdata.get(3).copied().unwrap_or(0);
    // Every algorithm in the DNSKEY set has to sign the whole zone (RFC 4035 §2.2).
    let mut listed = state.keys.iter().filter(|key| key.is_listed());
    if !listed.any(|key| key.algorithm().number() == algorithm) {
        return Err(KeyRefusal::ExternalAlgorithm { tag, algorithm });
    }
    let clashes = |other: &[u8]| other != external.rdata && Ds::key_tag_of(other) == tag;
    let mut own = state.keys.iter().map(|key| key.public.dnskey.rdata());
    let mut dnskeys = records.iter().filter(|other| other.rtype == Rtype::DNSKEY);
    if own.any(clashes) || dnskeys.any(|other| clashes(&other.rdata)) {
        return Err(KeyRefusal::ExternalTag { tag });
    }
    Ok(())
}
