//! RRSIG records (RFC 4035 §2.2 and §5.3).

use std::collections::BTreeSet;

use hickory_proto::dnssec::rdata::DNSKEY;
use hickory_proto::dnssec::{Algorithm, PublicKey, PublicKeyBuf};
use jiff::Timestamp;
use rayon::prelude::*;

use super::Report;
use super::zone::{Node, Slot, canonical};
use crate::dns::{NameRef, RecordRef, Rtype};
use crate::input::{Fault, Faults};

/// How many keys with one tag are tried, so that a file cannot make the work quadratic.
const MAX_KEYS_PER_TAG: usize = 4;

struct Key {
    tag: u16,
    algorithm: u8,
    is_entry_point: bool,
    /// `None` for an algorithm that cannot be checked.
    public: Option<PublicKeyBuf>,
}

impl Key {
    /// `None` unless it is a zone key (RFC 4034 §2.1).
    fn parse(rdata: &[u8]) -> Option<Self> {
        let (&[high, low, protocol, algorithm], key) = rdata.split_first_chunk()?;
        let known = Some(Algorithm::from_u8(algorithm)).filter(Algorithm::is_supported);
        (high & 1 == 1 && protocol == 3).then(|| Self {
            tag: DNSKEY::calculate_key_tag_internal(rdata),
            algorithm,
            is_entry_point: low & 1 == 1,
            public: known.map(|algorithm| PublicKeyBuf::new(key.to_vec(), algorithm)),
        })
    }
}

struct Signature<'a> {
    covered: Rtype,
    algorithm: u8,
    labels: u8,
    original_ttl: u32,
    expiration: u32,
    inception: u32,
    tag: u16,
    signer: NameRef<'a>,
    /// The rdata before the signature, and the signature.
    head: &'a [u8],
    value: &'a [u8],
}

impl<'a> Signature<'a> {
    fn parse(rdata: &'a [u8]) -> Option<Self> {
        let (b, rest) = rdata.split_first_chunk::<18>()?;
        let (signer, value) = NameRef::split(rest)?;
        let long = |at: usize| u32::from_be_bytes([b[at], b[at + 1], b[at + 2], b[at + 3]]);
        Some(Self {
            covered: Rtype(u16::from_be_bytes([b[0], b[1]])),
            algorithm: b[2],
            labels: b[3],
            original_ttl: long(4),
            expiration: long(8),
            inception: long(12),
            tag: u16::from_be_bytes([b[16], b[17]]),
            signer,
            head: &rdata[..rdata.len() - value.len()],
            value,
        })
    }
}

enum Verdict<'k> {
    Valid {
        key: &'k Key,
        until: Timestamp,
        /// See [`lower_case_nsec`].
        old_rule: bool,
    },
    /// Made with an algorithm that cannot be checked.
    Unchecked,
    /// Harmless beside a valid one, as during a key roll.
    Unusable(String),
    Bad(&'static str),
}

#[derive(Default)]
struct Tally {
    valid: usize,
    earliest_expiry: Option<Timestamp>,
    faults: Faults,
    /// The first of each kind of warning.
    odd_ttl: Option<Fault>,
    old_rule: Option<Fault>,
}

impl Tally {
    fn join(mut self, other: Self) -> Self {
        self.valid += other.valid;
        self.expires(other.earliest_expiry);
        self.faults.append(other.faults);
        self.odd_ttl = self.odd_ttl.or(other.odd_ttl);
        self.old_rule = self.old_rule.or(other.old_rule);
        self
    }

    fn expires(&mut self, time: Option<Timestamp>) {
        self.earliest_expiry = self.earliest_expiry.into_iter().chain(time).min();
    }
}

struct Checker<'a> {
    origin: NameRef<'a>,
    keys: Vec<Key>,
    /// Each RRset needs a signature of each of these.
    algorithms: BTreeSet<u8>,
    now: Timestamp,
}

pub fn check(nodes: &[Node<'_>], now: Timestamp, report: &mut Report) {
    let (apex, zone) = (nodes[0], nodes[0].zone);
    let dnskeys = apex.rrset(Rtype::DNSKEY);
    let keys = dnskeys
        .iter()
        .filter_map(|&slot| Key::parse(zone.get(slot).rdata));
    let keys: Vec<_> = keys.collect();
    let algorithms: BTreeSet<_> = keys.iter().map(|key| key.algorithm).collect();
    let checkable = |algorithm: &u8| Algorithm::from_u8(*algorithm).is_supported();
    for algorithm in algorithms.iter().filter(|a| !checkable(a)) {
        let cause = format!("signatures of algorithm {algorithm} cannot be checked");
        match algorithms.iter().any(checkable) {
            true => report.warnings.push(cause),
            false => return report.faults.push(zone.fault(dnskeys[0], cause)),
        }
    }
    if keys.is_empty() {
        let cause = "the zone has signatures, but no zone key at its apex";
        return report.faults.push(zone.fault(zone.soa, cause));
    }
    let checker = Checker {
        origin: apex.name(),
        keys,
        algorithms,
        now,
    };
    let tally = (nodes.par_iter())
        .fold(Tally::default, |tally, &node| checker.node(node, tally))
        .reduce(Tally::default, Tally::join);
    report.signatures = tally.valid;
    report.earliest_expiry = tally.earliest_expiry;
    report.faults.append(tally.faults);
    let warnings = tally.odd_ttl.iter().chain(&tally.old_rule);
    report.warnings.extend(warnings.map(Fault::to_string));
}

impl Checker<'_> {
    fn node(&self, node: Node<'_>, mut tally: Tally) -> Tally {
        let parse = |&slot: &Slot| Some((slot, Signature::parse(node.zone.get(slot).rdata)?));
        let signatures: Vec<_> = node.rrset(Rtype::RRSIG).iter().filter_map(parse).collect();
        for (slot, Signature { covered, .. }) in &signatures {
            let cause = match (node.has(*covered), node.signs(*covered)) {
                (true, true) => continue,
                (false, _) => format!("it covers {covered}, but the name has no such records"),
                (true, false) => {
                    format!("it covers {covered}, which is not the zone's to sign here")
                }
            };
            tally.faults.push(node.zone.fault(*slot, cause));
        }
        for (rtype, set) in node.rrsets().filter(|set| node.signs(set.0)) {
            let own = signatures.iter().map(|(_, signature)| signature);
            let own: Vec<_> = own.filter(|s| s.covered == rtype).collect();
            if let Err(cause) = self.rrset(node, set, &own, &mut tally) {
                tally.faults.push(node.zone.fault(set[0], cause));
            }
        }
        tally
    }

    fn rrset(
        &self,
        node: Node<'_>,
        set: &[Slot],
        signatures: &[&Signature<'_>],
        tally: &mut Tally,
    ) -> Result<(), String> {
        let records: Vec<_> = set.iter().map(|&slot| node.zone.get(slot)).collect();
        let (mut proven, mut excuses) = (BTreeSet::new(), Vec::new());
        let (mut latest, mut by_entry_point) = (None, false);
        for &signature in signatures {
            let Signature { algorithm, tag, .. } = *signature;
            match self.judge(signature, &records) {
                Verdict::Valid {
                    key,
                    until,
                    old_rule,
                } => {
                    if old_rule {
                        let cause = "the signature holds only with the next name in lower case, so \
                                     validators that follow RFC 6840 reject it";
                        tally.old_rule.get_or_insert(node.zone.fault(set[0], cause));
                    }
                    tally.valid += 1;
                    proven.insert(algorithm);
                    latest = latest.max(Some(until));
                    by_entry_point |= key.is_entry_point;
                }
                Verdict::Unchecked => _ = proven.insert(algorithm),
                Verdict::Unusable(why) => {
                    excuses.push((algorithm, format!("the signature by key {tag} {why}")));
                }
                Verdict::Bad(why) => return Err(format!("the signature by key {tag} {why}")),
            }
            if tally.odd_ttl.is_none() && records.iter().any(|r| r.ttl != signature.original_ttl) {
                let cause = "the TTL is not the one that was signed; other RRsets may be alike";
                tally.odd_ttl = Some(node.zone.fault(set[0], cause));
            }
        }
        tally.expires(latest);
        if let Some(&missing) = self.algorithms.difference(&proven).next() {
            return Err(
                match excuses.into_iter().find(|excuse| excuse.0 == missing) {
                    Some((_, excuse)) => excuse,
                    None if signatures.is_empty() => "it has no signature".to_owned(),
                    None => {
                        format!("it has no signature of algorithm {missing}, which a DNSKEY has")
                    }
                },
            );
        }
        let is_key_set = records[0].rtype == Rtype::DNSKEY && node.name() == self.origin;
        let has_ksk = || {
            self.keys
                .iter()
                .any(|k| k.is_entry_point && k.public.is_some())
        };
        match is_key_set && !by_entry_point && has_ksk() {
            true => Err("no key-signing key signs it, so the parent's DS leads nowhere".to_owned()),
            false => Ok(()),
        }
    }

    fn judge(&self, signature: &Signature<'_>, records: &[RecordRef<'_>]) -> Verdict<'_> {
        let owner = records[0].owner;
        let labels = owner.labels().count() - usize::from(owner.first_label() == b"*");
        if signature.signer != self.origin {
            return Verdict::Bad("names another zone as its signer");
        }
        if usize::from(signature.labels) != labels {
            return Verdict::Bad("has the wrong count of labels");
        }
        let fits = |key: &&Key| (key.tag, key.algorithm) == (signature.tag, signature.algorithm);
        let mut keys = self
            .keys
            .iter()
            .filter(fits)
            .take(MAX_KEYS_PER_TAG)
            .peekable();
        match keys.peek() {
            None => return Verdict::Unusable("has no DNSKEY in the zone".to_owned()),
            Some(Key { public: None, .. }) => return Verdict::Unchecked,
            Some(_) => {}
        }
        let (from, until) = (
            self.time(signature.inception),
            self.time(signature.expiration),
        );
        if until < self.now {
            return Verdict::Unusable(format!("expired at {until}"));
        }
        if from > self.now {
            return Verdict::Unusable(format!("is not valid before {from}"));
        }
        let signer = |records: &[RecordRef<'_>]| {
            let (mut data, ttl) = (signature.head.to_vec(), signature.original_ttl);
            for &record in records {
                canonical(RecordRef { ttl, ..record }, &mut data);
            }
            let verifies = |public: &PublicKeyBuf| public.verify(&data, signature.value).is_ok();
            keys.clone()
                .find(|key| key.public.as_ref().is_some_and(verifies))
        };
        let by_old_rule = || {
            let rdata = &lower_case_nsec(records[0])?;
            signer(&[RecordRef {
                rdata,
                ..records[0]
            }])
            .filter(|_| records.len() == 1)
        };
        match signer(records)
            .map(|key| (key, false))
            .or_else(|| Some((by_old_rule()?, true)))
        {
            Some((key, old_rule)) => Verdict::Valid {
                key,
                until,
                old_rule,
            },
            None => Verdict::Bad("does not match the records"),
        }
    }

    /// The moment nearest to now that has these 32 bits (RFC 4034 §3.1.5).
    fn time(&self, bits: u32) -> Timestamp {
        let now = self.now.as_second();
        let ahead = bits.wrapping_sub(now as u32).cast_signed();
        Timestamp::from_second(now + i64::from(ahead)).unwrap_or(self.now)
    }
}

/// An NSEC's rdata as RFC 4034 §6.2 had it signed, before RFC 6840 §5.1 let the name keep its case.
fn lower_case_nsec(record: RecordRef<'_>) -> Option<Vec<u8>> {
    let (next, bitmap) = NameRef::split(record.rdata).filter(|_| record.rtype == Rtype::NSEC)?;
    Some([&next.wire().to_ascii_lowercase(), bitmap].concat())
}
