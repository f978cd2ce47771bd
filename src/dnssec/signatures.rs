//! The signatures of one RRset: kept while they are good, else made and verified.

use aws_lc_rs::signature::ParsedPublicKey;

use super::keys::{KeyError, KeySet, KeySigning, OfflineRefusal, SigningKey};
use super::{Lifetimes, SignError, SigningTime, Verify, public_key};
use crate::dns::{Ds, Name, NameRef, Record, Rrsig, Rtype};
use crate::zone::{Node, NodeWriter, Rrset};

/// What all signatures of one version have in common.
#[derive(Clone, Copy)]
pub(super) struct SignatureSettings<'a> {
    pub origin: &'a Name,
    pub keys: &'a KeySet,
    pub verify: Verify,
    pub lifetimes: Lifetimes,
    pub time: SigningTime,
}

/// Signs the RRsets of one chunk, on one thread.
pub(super) struct RrsetSigner<'a> {
    settings: SignatureSettings<'a>,
    /// One for each key that has signed in this chunk.
    verifiers: Vec<KeyVerifier>,
    /// The data that the newest signature covers. It is a field so that its memory is reused.
    signed_data: Vec<u8>,
}

/// The published half of a signing key.
struct KeyVerifier {
    algorithm: u8,
    tag: u16,
    public: ParsedPublicKey,
}

impl<'a> RrsetSigner<'a> {
    pub fn new(settings: SignatureSettings<'a>) -> Self {
        Self {
            settings,
            verifiers: Vec::new(),
            signed_data: Vec::new(),
        }
    }

    /// Adds the signatures of `rrset` to `out`, taking from `old` those that can be kept.
    pub fn sign(
        &mut self,
        owner: NameRef<'_>,
        rrset: Rrset<'_>,
        old: Option<Node<'_>>,
        out: &mut NodeWriter,
    ) -> Result<(), SignError> {
        // An old signature holds only for the very same records and TTL.
        let old_signatures = match old {
            Some(old) if old.rrset(rrset.rtype) == Some(rrset) => old.signatures(rrset.rtype),
            _ => None,
        };
        let set = self.settings.keys;
        let mut keys = &set.zsks;
        let mut lifetimes = self.settings.lifetimes;
        if rrset.rtype.is_key() {
            match &set.key_signing {
                KeySigning::Online(own_lifetimes) => {
                    keys = &set.ksks;
                    lifetimes = own_lifetimes.unwrap_or(lifetimes);
                }
                KeySigning::Offline(given) => {
                    let signatures = self.offline_signatures(rrset.rtype, given, old_signatures)?;
                    out.rrset(Rtype::RRSIG, rrset.ttl, signatures);
                    return Ok(());
                }
                KeySigning::Kept { active } => {
                    let kept = self.offline_signatures(rrset.rtype, &[], old_signatures);
                    let signatures = kept.map_err(|_| KeyError::LostKskSignature {
                        zone: self.settings.origin.clone(),
                        active: *active,
                    })?;
                    out.rrset(Rtype::RRSIG, rrset.ttl, signatures);
                    return Ok(());
                }
            }
        }
        if keys.is_empty() {
            return Err(SignError::NoKey(rrset.rtype));
        }
        let mut signatures = Vec::with_capacity(keys.len());
        for key in keys {
            let can_keep = |rdata: &&[u8]| self.can_keep(rdata, key, lifetimes);
            let kept = old_signatures.and_then(|old| old.rdatas().find(can_keep));
            match kept {
                Some(kept) => signatures.push(kept.to_vec()),
                None => signatures.push(self.make(owner, rrset, key, lifetimes)?),
            }
        }
        signatures.sort_unstable();
        // Two keys can both have kept the signature of the key that they succeed.
        signatures.dedup();
        out.rrset(Rtype::RRSIG, rrset.ttl, signatures);
        Ok(())
    }

    /// The response's signatures over a type. Without a response, the old ones stay while they last.
    fn offline_signatures(
        &self,
        rtype: Rtype,
        given: &[Record],
        old: Option<Rrset<'_>>,
    ) -> Result<Vec<Vec<u8>>, KeyError> {
        let mut signatures = Vec::new();
        for record in given {
            if Rrsig::parse(&record.rdata).is_some_and(|rrsig| rrsig.covered == rtype) {
                signatures.push(record.rdata.clone());
            }
        }
        if given.is_empty()
            && let Some(old) = old
        {
            let now = self.settings.time.earliest;
            let is_valid =
                |rdata: &&[u8]| Rrsig::parse(rdata).is_some_and(|it| it.expiration > now);
            signatures.extend(old.rdatas().filter(is_valid).map(<[u8]>::to_vec));
        }
        if signatures.is_empty() {
            let zone = self.settings.origin.clone();
            return Err(OfflineRefusal::NoResponse { zone }.into());
        }
        signatures.sort_unstable();
        Ok(signatures)
    }

    /// Whether an old RRSIG can stand where `key` would otherwise sign anew.
    fn can_keep(&self, rdata: &[u8], key: &SigningKey, lifetimes: Lifetimes) -> bool {
        let Some(old) = Rrsig::parse(rdata) else {
            return false;
        };
        old.algorithm == key.algorithm.number()
            && (old.key_tag == key.tag || key.succeeds.contains(&old.key_tag))
            && lifetimes.can_keep(old, self.settings.time)
    }

    /// The rdata of a new RRSIG. It signs its own fields and then the RRset (RFC 4034 §3.1.8.1).
    fn make(
        &mut self,
        owner: NameRef<'_>,
        rrset: Rrset<'_>,
        key: &SigningKey,
        lifetimes: Lifetimes,
    ) -> Result<Vec<u8>, SignError> {
        let time = self.settings.time;
        let rrsig = Rrsig {
            covered: rrset.rtype,
            algorithm: key.algorithm.number(),
            expiration: lifetimes.expiration(time.latest, owner, rrset.rtype),
            inception: lifetimes.inception(time.earliest),
            key_tag: key.tag,
        };
        let mut rdata = rrsig_fields(rrsig, owner, rrset.ttl, self.settings.origin);
        self.signed_data.clone_from(&rdata);
        for record in rrset.records(owner) {
            record.write_canonical(&mut self.signed_data);
        }
        let signature_start = rdata.len();
        key.signer.sign(&self.signed_data, &mut rdata)?;
        if !self.verifies(key, &rdata[signature_start..])? {
            return Err(SignError::BadSignature {
                owner: owner.to_name(),
                rtype: rrset.rtype,
                tag: key.tag,
            });
        }
        Ok(rdata)
    }

    fn verifies(&mut self, key: &SigningKey, signature: &[u8]) -> Result<bool, SignError> {
        let is_of_key = |verifier: &KeyVerifier| {
            verifier.algorithm == key.algorithm.number() && verifier.tag == key.tag
        };
        let index = match self.verifiers.iter().position(is_of_key) {
            // The sample is each key's first signature in each chunk, and this is a later one.
            Some(_) if self.settings.verify == Verify::Sample => return Ok(true),
            Some(index) => index,
            None => {
                self.verifiers
                    .push(KeyVerifier::of(key, self.settings.keys)?);
                self.verifiers.len() - 1
            }
        };
        let public = &self.verifiers[index].public;
        Ok(public.verify_sig(&self.signed_data, signature).is_ok())
    }
}

/// An RRSIG's rdata up to the signature itself (RFC 4034 §3.1).
pub(super) fn rrsig_fields(rrsig: Rrsig, owner: NameRef<'_>, ttl: u32, origin: &Name) -> Vec<u8> {
    let mut rdata = Vec::with_capacity(128);
    rdata.extend(rrsig.covered.0.to_be_bytes());
    rdata.extend([rrsig.algorithm, owner.labels().count() as u8]);
    rdata.extend(ttl.to_be_bytes());
    rdata.extend(rrsig.expiration.to_be_bytes());
    rdata.extend(rrsig.inception.to_be_bytes());
    rdata.extend(rrsig.key_tag.to_be_bytes());
    rdata.extend_from_slice(origin.wire());
    rdata
}

impl KeyVerifier {
    /// Takes the DNSKEY that goes out and not the private key's own public half, so that a wrong
    /// private key is noticed.
    fn of(key: &SigningKey, keys: &KeySet) -> Result<Self, SignError> {
        let algorithm = key.algorithm.number();
        for dnskey in keys.dnskeys() {
            if dnskey.rdata.get(3) == Some(&algorithm)
                && Ds::key_tag_of(&dnskey.rdata) == key.tag
                && let Some(public) = public_key::parse(&dnskey.rdata)
            {
                return Ok(Self {
                    algorithm,
                    tag: key.tag,
                    public,
                });
            }
        }
        Err(SignError::NotPublished(key.tag))
    }
}
