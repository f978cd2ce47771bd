//! RRSIG records (RFC 4035 §2.2 and §5.3).

use std::collections::{BTreeMap, BTreeSet};

use hickory_proto::dnssec::rdata::DNSKEY;
use hickory_proto::dnssec::{Algorithm, PublicKey, PublicKeyBuf};
use jiff::Timestamp;
use rayon::prelude::*;

use super::VerifyReport;
use super::file::{FileNode, RecordSlot, write_canonical};
use crate::dns::{NameRef, RecordRef, Rtype};
use crate::input::{Fault, Faults};

/// How many keys with one tag are tried, so that a file cannot make the work quadratic.
const MAX_KEYS_PER_TAG: usize = 4;

/// One of the apex's DNSKEYs.
struct ApexKey {
    tag: u16,
    algorithm: u8,
    is_entry_point: bool,
    is_revoked: bool,
    /// `None` for an algorithm that cannot be checked.
    public: Option<PublicKeyBuf>,
}

impl ApexKey {
    /// `None` unless it is a zone key (RFC 4034 §2.1).
    fn parse(rdata: &[u8]) -> Option<Self> {
        const ZONE_KEY: u16 = 256;
        const REVOKED: u16 = 128;
        const ENTRY_POINT: u16 = 1;
        let (&[high, low, protocol, algorithm], key) = rdata.split_first_chunk()?;
        let flags = u16::from_be_bytes([high, low]);
        if flags & ZONE_KEY == 0 || protocol != 3 {
            return None;
        }
        let public = if can_check(algorithm) {
            Some(PublicKeyBuf::new(
                key.to_vec(),
                Algorithm::from_u8(algorithm),
            ))
        } else {
            None
        };
        Some(Self {
            tag: DNSKEY::calculate_key_tag_internal(rdata),
            algorithm,
            is_entry_point: flags & ENTRY_POINT != 0,
            is_revoked: flags & REVOKED != 0,
            public,
        })
    }
}

fn can_check(algorithm: u8) -> bool {
    Algorithm::from_u8(algorithm).is_supported()
}

struct RrsigFields<'a> {
    covered: Rtype,
    algorithm: u8,
    labels: u8,
    original_ttl: u32,
    expiration: u32,
    inception: u32,
    tag: u16,
    signer: NameRef<'a>,
    /// The rdata up to `value`, with which the signed data begins.
    signed_fields: &'a [u8],
    /// The signature itself.
    value: &'a [u8],
}

impl<'a> RrsigFields<'a> {
    fn parse(rdata: &'a [u8]) -> Option<Self> {
        let (fixed, rest) = rdata.split_first_chunk::<18>()?;
        let (signer, value) = NameRef::split(rest)?;
        let long = |at: usize| {
            u32::from_be_bytes([fixed[at], fixed[at + 1], fixed[at + 2], fixed[at + 3]])
        };
        Some(Self {
            covered: Rtype(u16::from_be_bytes([fixed[0], fixed[1]])),
            algorithm: fixed[2],
            labels: fixed[3],
            original_ttl: long(4),
            expiration: long(8),
            inception: long(12),
            tag: u16::from_be_bytes([fixed[16], fixed[17]]),
            signer,
            signed_fields: &rdata[..rdata.len() - value.len()],
            value,
        })
    }
}

enum SignatureStatus<'k> {
    Valid {
        key: &'k ApexKey,
        until: Timestamp,
        /// Whether it holds only for what [`lower_case_nsec`] gives.
        lower_cased: bool,
    },
    /// Made with an algorithm that cannot be checked.
    Unchecked,
    /// Harmless beside a valid one, as during a key roll.
    Unusable(String),
    /// A fault, whatever other signatures there are.
    Bad(&'static str),
}

#[derive(Default)]
struct SignatureFindings {
    valid: usize,
    earliest_expiry: Option<Timestamp>,
    faults: Faults,
    /// The first of each kind of warning.
    odd_ttl: Option<Fault>,
    lower_cased: Option<Fault>,
    idle_entry_point: Option<Fault>,
}

impl SignatureFindings {
    fn join(mut self, other: Self) -> Self {
        self.valid += other.valid;
        if let Some(time) = other.earliest_expiry {
            self.note_expiry(time);
        }
        self.faults.append(other.faults);
        self.odd_ttl = self.odd_ttl.or(other.odd_ttl);
        self.lower_cased = self.lower_cased.or(other.lower_cased);
        self.idle_entry_point = self.idle_entry_point.or(other.idle_entry_point);
        self
    }

    fn note_expiry(&mut self, time: Timestamp) {
        if self.earliest_expiry.is_none_or(|earliest| time < earliest) {
            self.earliest_expiry = Some(time);
        }
    }
}

struct SignatureChecker<'a> {
    origin: NameRef<'a>,
    keys: Vec<ApexKey>,
    /// Each RRset needs a signature of each of these.
    algorithms: BTreeSet<u8>,
    now: Timestamp,
}

pub fn check(nodes: &[FileNode<'_>], now: Timestamp, report: &mut VerifyReport) {
    let apex = nodes[0];
    let zone = apex.zone;
    let dnskeys = apex.rrset(Rtype::DNSKEY);
    let keys = dnskeys
        .iter()
        .filter_map(|&slot| ApexKey::parse(zone.get(slot).rdata));
    let keys: Vec<_> = keys.collect();
    // Validators use no revoked key, so its algorithm need not sign.
    let in_use = keys.iter().filter(|key| !key.is_revoked);
    let algorithms: BTreeSet<_> = in_use.map(|key| key.algorithm).collect();
    let can_check_any = algorithms.iter().any(|&algorithm| can_check(algorithm));
    for algorithm in algorithms
        .iter()
        .filter(|&&algorithm| !can_check(algorithm))
    {
        let cause = format!("signatures of algorithm {algorithm} cannot be checked");
        if !can_check_any {
            report.faults.push(zone.fault(dnskeys[0], cause));
            return;
        }
        report.warnings.push(cause);
    }
    if algorithms.is_empty() {
        let cause = if keys.is_empty() {
            "the zone has signatures, but no zone key at its apex"
        } else {
            "all of the zone's keys are revoked"
        };
        report.faults.push(zone.fault(zone.soa, cause));
        return;
    }
    let checker = SignatureChecker {
        origin: apex.name(),
        keys,
        algorithms,
        now,
    };
    let findings = nodes
        .par_iter()
        .fold(SignatureFindings::default, |findings, &node| {
            checker.check_node(node, findings)
        })
        .reduce(SignatureFindings::default, SignatureFindings::join);
    report.signatures = findings.valid;
    report.earliest_expiry = findings.earliest_expiry;
    report.faults.append(findings.faults);
    let warnings = findings.odd_ttl.iter().chain(&findings.lower_cased);
    let warnings = warnings.chain(&findings.idle_entry_point);
    report.warnings.extend(warnings.map(Fault::to_string));
}

impl SignatureChecker<'_> {
    fn check_node(&self, node: FileNode<'_>, mut findings: SignatureFindings) -> SignatureFindings {
        let parse =
            |&slot: &RecordSlot| Some((slot, RrsigFields::parse(node.zone.get(slot).rdata)?));
        let signatures: Vec<_> = node.rrset(Rtype::RRSIG).iter().filter_map(parse).collect();
        for (slot, RrsigFields { covered, .. }) in &signatures {
            if !node.has(*covered) {
                let cause = format!("it covers {covered}, but the name has no such records");
                findings.faults.push(node.zone.fault(*slot, cause));
            } else if !node.signs(*covered) {
                let cause =
                    format!("it covers {covered}, which the zone must not sign at this name");
                findings.faults.push(node.zone.fault(*slot, cause));
            }
        }
        for set in node.rrsets().filter(|set| node.signs(set.rtype)) {
            let own = signatures.iter().map(|(_, signature)| signature);
            let own: Vec<_> = own
                .filter(|signature| signature.covered == set.rtype)
                .collect();
            if let Err(cause) = self.check_rrset(node, set.slots, &own, &mut findings) {
                findings.faults.push(node.zone.fault(set.slots[0], cause));
            }
        }
        findings
    }

    fn check_rrset(
        &self,
        node: FileNode<'_>,
        set: &[RecordSlot],
        signatures: &[&RrsigFields<'_>],
        findings: &mut SignatureFindings,
    ) -> Result<(), String> {
        let records: Vec<_> = set.iter().map(|&slot| node.zone.get(slot)).collect();
        let mut signing_algorithms = BTreeSet::new();
        // For each algorithm, why its first unusable signature is so.
        let mut unusable = BTreeMap::new();
        let mut last_expiry = None;
        let mut is_signed_by_entry_point = false;
        for &signature in signatures {
            let RrsigFields { algorithm, tag, .. } = *signature;
            match self.judge(signature, &records) {
                // It proves the revocation, and nothing else (RFC 5011 §2.1).
                SignatureStatus::Valid { key, .. } if key.is_revoked => {
                    findings.valid += 1;
                    let cause = format!(
                        "the signature by key {tag} does not count, since that key is revoked"
                    );
                    unusable.entry(algorithm).or_insert(cause);
                }
                SignatureStatus::Valid {
                    key,
                    until,
                    lower_cased,
                } => {
                    if lower_cased && findings.lower_cased.is_none() {
                        let cause = "the signature is valid only with the next name in lower case, so \
                             validators that follow RFC 6840 reject it";
                        findings.lower_cased = Some(node.zone.fault(set[0], cause));
                    }
                    findings.valid += 1;
                    signing_algorithms.insert(algorithm);
                    last_expiry = last_expiry.max(Some(until));
                    is_signed_by_entry_point |= key.is_entry_point;
                }
                SignatureStatus::Unchecked => {
                    signing_algorithms.insert(algorithm);
                }
                SignatureStatus::Unusable(why) => {
                    let cause = format!("the signature by key {tag} {why}");
                    unusable.entry(algorithm).or_insert(cause);
                }
                SignatureStatus::Bad(why) => {
                    return Err(format!("the signature by key {tag} {why}"));
                }
            }
            if findings.odd_ttl.is_none() && records.iter().any(|r| r.ttl != signature.original_ttl)
            {
                let cause =
                    "the TTL is not the one that was signed; other RRsets may have the same fault";
                findings.odd_ttl = Some(node.zone.fault(set[0], cause));
            }
        }
        if let Some(time) = last_expiry {
            findings.note_expiry(time);
        }
        if let Some(missing) = self.algorithms.difference(&signing_algorithms).next() {
            let cause = match unusable.remove(missing) {
                Some(cause) => cause,
                None if signatures.is_empty() => "it has no signature".to_owned(),
                None => format!(
                    "it has no signature of algorithm {missing}, although a DNSKEY has that \
                     algorithm"
                ),
            };
            return Err(cause);
        }
        let is_key_set = records[0].rtype == Rtype::DNSKEY && node.name() == self.origin;
        // The flag is only a hint, and a DS may name a key without it (RFC 4034 §2.1.1).
        if is_key_set && !is_signed_by_entry_point && self.has_entry_point() {
            let cause = "no key-signing key signs it, so it validates only if the parent's DS \
                         names a key with flags 256";
            findings.idle_entry_point = Some(node.zone.fault(set[0], cause));
        }
        Ok(())
    }

    /// Whether there is a key-signing key whose signatures can be checked.
    fn has_entry_point(&self) -> bool {
        self.keys
            .iter()
            .any(|key| key.is_entry_point && key.public.is_some())
    }

    fn judge(&self, signature: &RrsigFields<'_>, records: &[RecordRef<'_>]) -> SignatureStatus<'_> {
        if signature.signer != self.origin {
            return SignatureStatus::Bad("names another zone as its signer");
        }
        // The count leaves out a wildcard's asterisk.
        let owner = records[0].owner;
        let labels = owner.labels().count() - usize::from(owner.first_label() == b"*");
        if usize::from(signature.labels) != labels {
            return SignatureStatus::Bad("has the wrong count of labels");
        }
        match self.keys_named_by(signature).next() {
            None => return SignatureStatus::Unusable("has no DNSKEY in the zone".to_owned()),
            Some(ApexKey { public: None, .. }) => return SignatureStatus::Unchecked,
            Some(_) => {}
        }
        let until = self.time(signature.expiration);
        if until < self.now {
            return SignatureStatus::Unusable(format!("expired at {until}"));
        }
        let from = self.time(signature.inception);
        if from > self.now {
            return SignatureStatus::Unusable(format!("is not valid before {from}"));
        }
        if let Some(key) = self.verifying_key(signature, records) {
            return SignatureStatus::Valid {
                key,
                until,
                lower_cased: false,
            };
        }
        if let &[record] = records
            && let Some(rdata) = &lower_case_nsec(record)
            && let Some(key) = self.verifying_key(signature, &[RecordRef { rdata, ..record }])
        {
            return SignatureStatus::Valid {
                key,
                until,
                lower_cased: true,
            };
        }
        SignatureStatus::Bad("does not match the records")
    }

    /// Tags need not be unique, so there can be several.
    fn keys_named_by(
        &self,
        signature: &RrsigFields<'_>,
    ) -> impl Iterator<Item = &ApexKey> + use<'_> {
        let RrsigFields { tag, algorithm, .. } = *signature;
        let keys = self
            .keys
            .iter()
            .filter(move |key| key.tag == tag && key.algorithm == algorithm);
        keys.take(MAX_KEYS_PER_TAG)
    }

    /// The key with which `signature` holds for `records`.
    fn verifying_key(
        &self,
        signature: &RrsigFields<'_>,
        records: &[RecordRef<'_>],
    ) -> Option<&ApexKey> {
        let mut data = signature.signed_fields.to_vec();
        let ttl = signature.original_ttl;
        for &record in records {
            write_canonical(RecordRef { ttl, ..record }, &mut data);
        }
        let verifies = |public: &PublicKeyBuf| public.verify(&data, signature.value).is_ok();
        self.keys_named_by(signature)
            .find(|key| key.public.as_ref().is_some_and(verifies))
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
    if record.rtype != Rtype::NSEC {
        return None;
    }
    let (next, bitmap) = NameRef::split(record.rdata)?;
    Some([&next.wire().to_ascii_lowercase(), bitmap].concat())
}
