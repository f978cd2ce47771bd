//! Turns a zone's content into a signed version.
//!
//! A first build is a change from the empty zone, so there is one signing path. It re-examines
//! the chunks that a change can affect, and keeps every signature that still serves.

use std::collections::BTreeSet;

use super::denial::{NSEC3PARAM, Nsec3Chain, ZoneNames, differs_beyond_link, link_nsec3};
use super::keys::KeySet;
use super::signatures::{RrsetSigner, SignatureSettings};
use super::{Denial, Lifetimes, SignError, SigningTime, Verify, zonemd};
use crate::dns::{Name, NameRef, Record, Rtype, Serial, Soa};
use crate::zone::{Chunk, Node, NodeWriter, Nodes, Records, Rrset, Tree, TreeBuilder, Version};

/// Signs one version of one zone.
pub struct Signer<'a> {
    pub origin: &'a Name,
    /// `None` for an unsigned zone.
    pub keys: Option<&'a KeySet>,
    pub denial: Denial,
    pub zonemd: bool,
    pub verify: Verify,
    pub lifetimes: Lifetimes,
    pub time: SigningTime,
}

/// Which names the signer examines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignScope {
    /// Those that changed or are due. The old version must have the same keys and settings, and
    /// no signature from a later time than this one.
    Changes,
    All,
}

impl Signer<'_> {
    /// Signs `content` under the old serial, so that the result equals `old` if nothing changed.
    pub fn sign(
        &self,
        old: &Records,
        content: Tree,
        scope: SignScope,
    ) -> Result<Records, SignError> {
        let apex = self.apex(old, &content)?;
        let staged = content.into_overlay(&apex);
        let ttl = denial_ttl(&staged).ok_or(SignError::NoSoa)?;
        // `None` stands for all names. A new denial TTL changes every record of the chain.
        let affected = match scope {
            SignScope::Changes if denial_ttl(&old.names) == Some(ttl) => {
                self.affected(old, &staged)
            }
            _ => None,
        };
        let affected: Option<Vec<NameRef<'_>>> = affected
            .as_ref()
            .map(|names| names.iter().map(Name::view).collect());
        let names = self.sign_names(&old.names, &staged, affected.as_deref(), ttl)?;
        // Frees the unsigned chunks before the second tree is built.
        drop(staged);
        let nsec3 = match self.keys {
            Some(_) if self.denial != Denial::Nsec => {
                let chain = Nsec3Chain {
                    names: self.names(&names),
                    opt_out: self.denial == Denial::Nsec3OptOut,
                    ttl,
                };
                self.sign_nsec3(&old.nsec3, &chain, affected.as_deref())?
            }
            _ => Tree::default(),
        };
        Ok(Records { names, nsec3 })
    }

    /// Gives what [`Signer::sign`] made its serial. Its digest is only zeros, so it must not be
    /// published without [`Signer::add_digest`].
    pub fn draft(&self, mut records: Records, serial: Serial) -> Result<Version, SignError> {
        let soa = records.soa().and_then(|soa| Soa::parse(soa.rdata));
        let soa = soa.ok_or(SignError::NoSoa)?.with_serial(serial);
        records.names = self.replace_at_apex(&records.names, Rtype::SOA, &soa)?;
        if self.zonemd {
            let blank = zonemd::blank_rdata(serial);
            records.names = self.replace_at_apex(&records.names, Rtype::ZONEMD, &blank)?;
        }
        Version::new(records).ok_or(SignError::NoSoa)
    }

    /// Completes a [`Signer::draft`]. That takes a pass over the whole zone, if it has a ZONEMD.
    pub fn add_digest(&self, draft: Version) -> Result<Version, SignError> {
        if !self.zonemd {
            return Ok(draft);
        }
        let mut records = draft.records().clone();
        let digest = zonemd::rdata(&records, self.origin, draft.serial());
        records.names = self.replace_at_apex(&records.names, Rtype::ZONEMD, &digest)?;
        Version::new(records).ok_or(SignError::NoSoa)
    }

    #[cfg(test)]
    pub fn seal(&self, records: Records, serial: Serial) -> Result<Version, SignError> {
        self.add_digest(self.draft(records, serial)?)
    }

    fn names<'a>(&'a self, tree: &'a Tree) -> ZoneNames<'a> {
        let origin = self.origin;
        ZoneNames { tree, origin }
    }

    /// The apex with its keys, and with the old serial and digest for now.
    fn apex(&self, old: &Records, content: &Tree) -> Result<Tree, SignError> {
        let origin = self.origin.view();
        let apex = content.get(origin).ok_or(SignError::NoSoa)?;
        let soa = apex.rrset(Rtype::SOA).ok_or(SignError::NoSoa)?;
        let record = |rtype, ttl, rdata: &[u8]| Record {
            owner: self.origin.clone(),
            rtype,
            rdata: rdata.to_vec(),
            ttl,
        };
        let rest = apex.content().filter(|rrset| rrset.rtype != Rtype::SOA);
        let rest = rest.flat_map(|rrset| rrset.records(origin));
        let mut records: Vec<_> = rest.map(|record| record.to_record()).collect();
        let old_soa = old.soa().and_then(|soa| Soa::parse(soa.rdata));
        let rdata = Soa::parse(soa.first()).ok_or(SignError::NoSoa)?;
        let rdata = rdata.with_serial(old_soa.map_or(Serial(0), |soa| soa.serial));
        records.push(record(Rtype::SOA, soa.ttl, &rdata));
        if self.zonemd {
            let digest = old
                .names
                .get(origin)
                .and_then(|old| old.rrset(Rtype::ZONEMD));
            // `draft` replaces it. The zeros have the length of serial, method and SHA-384.
            let digest = digest.map_or(&[0; 54][..], Rrset::first);
            records.push(record(Rtype::ZONEMD, soa.ttl, digest));
        }
        if let Some(keys) = self.keys {
            records.extend(keys.apex.iter().cloned());
            if self.denial != Denial::Nsec {
                let ttl = denial_ttl(content).ok_or(SignError::NoSoa)?;
                records.push(record(Rtype::NSEC3PARAM, ttl, &NSEC3PARAM));
            }
        }
        Ok(Tree::from_records(records))
    }

    /// The names whose place in the zone may have changed: those edited, those that they hide or
    /// uncover, and the empty non-terminals above. `None` if examining all is quicker.
    fn affected(&self, old: &Records, staged: &Tree) -> Option<Vec<Name>> {
        let origin = self.origin.view();
        let mut names = BTreeSet::from([origin]);
        let limit = 1000 + staged.len() / 8;
        for change in old.names.changes(staged).filter(|c| c.name != origin) {
            names.extend(change.name.ancestors_below(origin));
            for node in staged.below(change.name) {
                names.extend(node.name().ancestors_below(origin));
            }
            if names.len() > limit {
                return None;
            }
        }
        Some(names.into_iter().map(NameRef::to_name).collect())
    }

    /// Chooses the chunks that hold one of `names` or a signature that is due; all for `None`.
    fn chunks_to_examine(
        &self,
        tree: &Tree,
        names: Option<Vec<NameRef<'_>>>,
    ) -> impl Fn(usize, &Chunk) -> bool + Sync + use<> {
        let mut chosen = vec![names.is_none(); tree.chunks().len()];
        for name in names.unwrap_or_default() {
            if let Some(chosen) = chosen.get_mut(tree.chunk_of(name)) {
                *chosen = true;
            }
        }
        let Self {
            lifetimes, time, ..
        } = *self;
        move |index, chunk| {
            let is_due = |expiry| lifetimes.is_due(expiry, time.latest);
            chosen[index] || chunk.earliest_expiry().is_some_and(is_due)
        }
    }

    /// Signs the zone's own names, and links them by NSEC if that is the denial in use.
    fn sign_names(
        &self,
        old: &Tree,
        staged: &Tree,
        affected: Option<&[NameRef<'_>]>,
        ttl: u32,
    ) -> Result<Tree, SignError> {
        let names = self.names(staged);
        let with_nsec = self.keys.is_some() && self.denial == Denial::Nsec;
        let in_chain = |node: &Node<'_>| !names.is_occluded(node.name());
        let touched = affected.map(|affected| {
            let mut touched = affected.to_vec();
            if with_nsec {
                // The NSEC before a name may have to point elsewhere now.
                let before = affected
                    .iter()
                    .filter_map(|&name| staged.before(name).find(in_chain));
                touched.extend(before.map(Node::name));
            }
            touched
        });
        staged.rewrite(self.chunks_to_examine(staged, touched), |chunk, out| {
            let mut chunk_signer = ChunkSigner::new(self, old, staged, chunk);
            let mut stripped = NodeWriter::default();
            let mut nsec = Vec::new();
            for (node, is_occluded) in names.with_occlusion(chunk) {
                chunk_signer.ahead.next();
                // Most nodes of a TLD: a delegation with nothing to sign, and nothing to take away.
                let has_only_ns = node.rrsets().all(|rrset| rrset.rtype == Rtype::NS);
                if has_only_ns && !with_nsec && names.is_delegation(node) {
                    out.push(node);
                    continue;
                }
                let is_kept =
                    |rrset: &Rrset<'_>| !matches!(rrset.rtype, Rtype::RRSIG | Rtype::NSEC);
                let node = stripped
                    .start(node.name())
                    .copy(node.rrsets().filter(is_kept))
                    .finish();
                // Glue has neither signatures nor an NSEC (RFC 4035 §2.2, §2.3).
                if is_occluded {
                    out.push(node);
                    continue;
                }
                let mut link = None;
                if with_nsec {
                    // The last record points to the apex.
                    let next = chunk_signer.ahead.clone().find(in_chain);
                    nsec.clear();
                    nsec.extend(next.map_or(self.origin.view(), Node::name).wire());
                    names.write_bitmap(node, &[Rtype::RRSIG, Rtype::NSEC], &mut nsec);
                    link = Some(AddedRecord {
                        rtype: Rtype::NSEC,
                        ttl,
                        rdata: &nsec,
                    });
                }
                // At a zone cut, all else belongs to the child (RFC 4035 §2.2).
                let at_cut = names.is_delegation(node);
                let is_signed = |rtype| !at_cut || matches!(rtype, Rtype::DS | Rtype::NSEC);
                chunk_signer.push(node.name(), node.rrsets(), link, is_signed, out)?;
            }
            Ok(())
        })
    }

    /// Brings the NSEC3 chain up to date, links it and signs it.
    fn sign_nsec3(
        &self,
        old: &Tree,
        chain: &Nsec3Chain<'_>,
        affected: Option<&[NameRef<'_>]>,
    ) -> Result<Tree, SignError> {
        let edits = affected.map(|names| chain.edits(names)).transpose()?;
        let staged = match &edits {
            Some(edits) => old.overlay(edits),
            None => old.updated_to(&chain.whole()?, differs_beyond_link),
        };
        let touched = edits.as_ref().map(|edits| {
            let names = edits.nodes().map(Node::name);
            // The record before an edited one may have to point elsewhere now. The chain is a ring.
            let previous = |name| staged.before(name).next().or(staged.last());
            let previous = names.clone().filter_map(previous).map(Node::name);
            previous.chain(names).collect()
        });
        staged.rewrite(self.chunks_to_examine(&staged, touched), |chunk, out| {
            let mut chunk_signer = ChunkSigner::new(self, old, &staged, chunk);
            for node in chunk.nodes() {
                chunk_signer.ahead.next();
                // The last record points to the first, which may be itself.
                let next = chunk_signer
                    .ahead
                    .peek()
                    .or(staged.nodes().peek())
                    .unwrap_or(node);
                let rdata = node.rrset(Rtype::NSEC3).map(Rrset::first);
                let mut rdata = rdata.unwrap_or_default().to_vec();
                link_nsec3(&mut rdata, next.name());
                let link = Some(AddedRecord {
                    rtype: Rtype::NSEC3,
                    ttl: chain.ttl,
                    rdata: &rdata,
                });
                chunk_signer.push(node.name(), [], link, |_| true, out)?;
            }
            Ok(())
        })
    }

    /// Sets the apex's only record of a type, and signs it.
    fn replace_at_apex(&self, names: &Tree, rtype: Rtype, rdata: &[u8]) -> Result<Tree, SignError> {
        let chunk = names.chunks().first().ok_or(SignError::NoSoa)?;
        let apex = chunk.first();
        let ttl = apex.rrset(rtype).ok_or(SignError::NoSoa)?.ttl;
        let rest = apex.rrsets().filter(|rrset| {
            let (own, covered) = rrset.key();
            own != rtype && covered != rtype
        });
        let mut edit = TreeBuilder::default();
        let new = Some(AddedRecord { rtype, ttl, rdata });
        let only_new = |other| other == rtype;
        ChunkSigner::new(self, names, names, chunk).push(
            apex.name(),
            rest,
            new,
            only_new,
            &mut edit,
        )?;
        Ok(names.overlay(&edit.finish()))
    }
}

/// The TTL of NSEC and NSEC3 records (RFC 9077 §3).
fn denial_ttl(names: &Tree) -> Option<u32> {
    let soa = names.nodes().next()?.rrset(Rtype::SOA)?;
    Some(soa.ttl.min(Soa::parse(soa.first())?.minimum))
}

/// A record that signing adds to a node, as an RRset of its own.
struct AddedRecord<'a> {
    rtype: Rtype,
    ttl: u32,
    rdata: &'a [u8],
}

/// The signing of one chunk.
struct ChunkSigner<'a> {
    /// `None` for an unsigned zone.
    rrset_signer: Option<RrsetSigner<'a>>,
    /// The old version's nodes, moving in step with the new ones.
    old: Nodes<'a>,
    /// The new nodes, to look ahead in.
    ahead: Nodes<'a>,
    unsigned: NodeWriter,
    signed: NodeWriter,
}

impl<'a> ChunkSigner<'a> {
    fn new(signer: &'a Signer<'a>, old: &'a Tree, new: &'a Tree, chunk: &Chunk) -> Self {
        let start = chunk.first().name();
        Self {
            rrset_signer: signer.keys.map(|keys| {
                RrsetSigner::new(SignatureSettings {
                    origin: signer.origin,
                    keys,
                    verify: signer.verify,
                    lifetimes: signer.lifetimes,
                    time: signer.time,
                })
            }),
            old: old.from(start),
            ahead: new.from(start),
            unsigned: NodeWriter::default(),
            signed: NodeWriter::default(),
        }
    }

    /// Writes a node of `rrsets` and one `added` record, with signatures for the chosen types.
    fn push<'r>(
        &mut self,
        name: NameRef<'_>,
        rrsets: impl IntoIterator<Item = Rrset<'r>>,
        added: Option<AddedRecord<'_>>,
        is_signed: impl Fn(Rtype) -> bool,
        out: &mut TreeBuilder,
    ) -> Result<(), SignError> {
        self.unsigned.start(name).copy(rrsets);
        if let Some(AddedRecord { rtype, ttl, rdata }) = added {
            self.unsigned.rrset(rtype, ttl, [rdata]);
        }
        let node = self.unsigned.finish();
        let mut to_sign = node
            .rrsets()
            .filter(|rrset| is_signed(rrset.rtype))
            .peekable();
        let rrset_signer = match &mut self.rrset_signer {
            Some(rrset_signer) if to_sign.peek().is_some() => rrset_signer,
            _ => {
                out.push(node);
                return Ok(());
            }
        };
        let old = self.old.advance_to(name);
        self.signed.start(name).copy(node.rrsets());
        for rrset in to_sign {
            rrset_signer.sign(name, rrset, old, &mut self.signed)?;
        }
        out.push(self.signed.finish());
        Ok(())
    }
}
