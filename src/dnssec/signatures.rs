//! The signatures of one RRset: kept while they are good, else made and verified.

use aws_lc_rs::signature::ParsedPublicKey;

use super::keys::{KeyError, KeySet, SigningKey};
use super::{Signer, Verify, public_key};
use crate::dns::{Ds, Name, NameRef, Rrsig, Rtype};
use crate::zone::{Node, NodeWriter, Rrset};

/// Signs RRsets on one thread, for one run of names.
pub(super) struct Worker<'a> {
    signer: &'a Signer<'a>,
    keys: &'a KeySet,
    /// The published half of each key that has signed here, by algorithm and tag.
    verifiers: Vec<((u8, u16), ParsedPublicKey)>,
    data: Vec<u8>,
}

impl<'a> Worker<'a> {
    pub fn new(signer: &'a Signer<'a>, keys: &'a KeySet) -> Self {
        Self {
            signer,
            keys,
            verifiers: Vec::new(),
            data: Vec::new(),
        }
    }

    /// Adds the signatures of `rrset` to `out`, taking from `old` those that still serve.
    pub fn sign(
        &mut self,
        owner: NameRef<'_>,
        rrset: Rrset<'_>,
        old: Option<Node<'_>>,
        out: &mut NodeWriter,
    ) -> Result<(), SignError> {
        let keys = match rrset.rtype.is_key() {
            true => &self.keys.ksks,
            false => &self.keys.zsks,
        };
        if keys.is_empty() {
            return Err(SignError::NoKey(rrset.rtype));
        }
        let old = old.filter(|old| old.rrset(rrset.rtype) == Some(rrset));
        let old = old.and_then(|old| old.signatures(rrset.rtype));
        let mut signatures = Vec::with_capacity(keys.len());
        for key in keys {
            let mut existing = old.into_iter().flat_map(Rrset::rdatas);
            signatures.push(match existing.find(|rdata| self.still_serves(rdata, key)) {
                Some(kept) => kept.to_vec(),
                None => self.make(owner, rrset, key)?,
            });
        }
        signatures.sort_unstable();
        signatures.dedup();
        out.rrset(Rtype::RRSIG, rrset.ttl, signatures);
        Ok(())
    }

    fn still_serves(&self, rdata: &[u8], key: &SigningKey) -> bool {
        let Signer { now, lifetimes, .. } = *self.signer;
        Rrsig::parse(rdata).is_some_and(|old| {
            old.algorithm == key.algorithm.number()
                && (old.key_tag == key.tag || key.succeeds.contains(&old.key_tag))
                && old.inception <= now
                && !lifetimes.is_due(old.expiration, now)
        })
    }

    /// RFC 4034 §3.1.8.1.
    fn make(
        &mut self,
        owner: NameRef<'_>,
        rrset: Rrset<'_>,
        key: &SigningKey,
    ) -> Result<Vec<u8>, SignError> {
        let Signer { now, lifetimes, .. } = *self.signer;
        let mut rdata = Vec::with_capacity(128);
        rdata.extend(rrset.rtype.0.to_be_bytes());
        rdata.extend([key.algorithm.number(), owner.labels().count() as u8]);
        rdata.extend(rrset.ttl.to_be_bytes());
        rdata.extend(lifetimes.expiration(now, owner, rrset.rtype).to_be_bytes());
        rdata.extend(lifetimes.inception(now).to_be_bytes());
        rdata.extend(key.tag.to_be_bytes());
        rdata.extend_from_slice(self.signer.origin.wire());
        self.data.clone_from(&rdata);
        for record in rrset.records(owner) {
            record.write_canonical(&mut self.data);
        }
        let fields = rdata.len();
        key.signer.sign(&self.data, &mut rdata)?;
        if !self.verifies(key, &rdata[fields..])? {
            return Err(SignError::BadSignature {
                owner: owner.to_name(),
                rtype: rrset.rtype,
                tag: key.tag,
            });
        }
        Ok(rdata)
    }

    /// Checks against the DNSKEY that goes out, never against the signer's own idea of it.
    /// A sample is each key's first signature in each run of names.
    fn verifies(&mut self, key: &SigningKey, signature: &[u8]) -> Result<bool, SignError> {
        let id = (key.algorithm.number(), key.tag);
        let index = match self.verifiers.iter().position(|(known, _)| *known == id) {
            Some(_) if self.signer.verify == Verify::Sample => return Ok(true),
            Some(index) => index,
            None => {
                let mut published = self.keys.dnskeys().filter(|record| {
                    record.rdata.get(3) == Some(&id.0) && Ds::key_tag_of(&record.rdata) == id.1
                });
                let public = published.find_map(|record| public_key::parse(&record.rdata));
                let public = public.ok_or(SignError::NotPublished(key.tag))?;
                self.verifiers.push((id, public));
                self.verifiers.len() - 1
            }
        };
        let (_, public) = &self.verifiers[index];
        Ok(public.verify_sig(&self.data, signature).is_ok())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum SignError {
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(
        "the new signature over {owner} {rtype} does not verify with the published DNSKEY {tag}; \
         the private key is another one, or the signer is faulty. Nothing was published"
    )]
    BadSignature { owner: Name, rtype: Rtype, tag: u16 },
    #[error("key {0} would sign, but the zone would have no usable DNSKEY for it")]
    NotPublished(u16),
    #[error("no key signs {0} records")]
    NoKey(Rtype),
    #[error("the zone has no SOA record")]
    NoSoa,
    #[error("the zone's name is too long for NSEC3; set denial = \"nsec\"")]
    LongOrigin,
}
