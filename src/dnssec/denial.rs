//! Which names the denial chain holds, and what it says of each (RFC 4034 §4, RFC 5155 §7.1).

use aws_lc_rs::digest::{Context, SHA1_FOR_LEGACY_USE_ONLY};
use data_encoding::BASE32_DNSSEC;
use rayon::prelude::*;

use super::SignError;
use crate::dns::{Name, NameRef, Rtype, type_bitmap};
use crate::zone::{Chunk, Node, NodeChange, NodeWriter, Tree, TreeBuilder};

/// SHA-1, no flags, no extra iterations, no salt (RFC 9276 §3.1).
pub(super) const NSEC3PARAM: [u8; 5] = [1, 0, 0, 0, 0];

/// Where the next hash lies in the NSEC3 rdata made here.
const NEXT_HASH: std::ops::Range<usize> = 6..26;

type Nsec3Hash = [u8; 20];

/// RFC 5155 §5.
pub(super) fn nsec3_hash(name: NameRef<'_>, salt: &[u8], iterations: u16) -> Nsec3Hash {
    let round = |input: &[u8]| {
        let mut context = Context::new(&SHA1_FOR_LEGACY_USE_ONLY);
        context.update(input);
        context.update(salt);
        let mut hash = Nsec3Hash::default();
        hash.copy_from_slice(context.finish().as_ref());
        hash
    };
    (0..iterations).fold(round(name.wire()), |hash, _| round(&hash))
}

/// The owner that an NSEC or NSEC3 record of this zone points to.
pub fn next_in_chain(rtype: Rtype, rdata: &[u8], origin: &Name) -> Option<Name> {
    match rtype {
        Rtype::NSEC => NameRef::split(rdata).map(|(next, _bitmap)| next.to_name()),
        _ => hashed_name(rdata.get(NEXT_HASH)?, origin).ok(),
    }
}

fn hashed_name(hash: &[u8], origin: &Name) -> Result<Name, SignError> {
    let label = BASE32_DNSSEC.encode(hash);
    let labels = [label.as_bytes()].into_iter().chain(origin.view().labels());
    Name::from_labels(labels).map_err(|_| SignError::LongOrigin)
}

/// A zone's names, with the questions that signing asks of them.
#[derive(Clone, Copy)]
pub(super) struct ZoneNames<'a> {
    pub tree: &'a Tree,
    pub origin: &'a Name,
}

impl ZoneNames<'_> {
    /// Whether a name lies below a zone cut or a DNAME, like glue.
    pub fn is_occluded(self, name: NameRef<'_>) -> bool {
        let above = name.ancestors_below(self.origin.view()).skip(1);
        above.filter_map(|name| self.tree.get(name)).any(occludes)
    }

    /// Each node of a chunk, and whether it [is occluded](Self::is_occluded).
    pub fn with_occlusion(self, chunk: &Chunk) -> impl Iterator<Item = (Node<'_>, bool)> {
        let mut last_visible: Option<Node<'_>> = None;
        chunk.nodes().map(move |node| {
            let name = node.name();
            // Glue comes right after its delegation, which then need not be searched for.
            let is_below_last = last_visible.is_some_and(|last| {
                name.is_below(last.name()) && last.name() != self.origin.view() && occludes(last)
            });
            let is_occluded = is_below_last || self.is_occluded(name);
            if !is_occluded {
                last_visible = Some(node);
            }
            (node, is_occluded)
        })
    }

    pub fn is_delegation(self, node: Node<'_>) -> bool {
        node.has(Rtype::NS) && node.name() != self.origin.view()
    }

    /// Appends the type bitmap of a node, given the types that signing has yet to add.
    pub fn write_bitmap(self, node: Node<'_>, coming: &[Rtype], out: &mut Vec<u8>) {
        let mut types: Vec<_> = node.rrsets().map(|rrset| rrset.rtype).collect();
        if self.is_delegation(node) {
            // Anything else at a cut is the child's (RFC 4035 §2.3).
            types.retain(|&rtype| matches!(rtype, Rtype::NS | Rtype::DS | Rtype::RRSIG));
        }
        types.extend(coming);
        types.sort_unstable();
        type_bitmap(&types, out);
    }
}

/// Whether a node other than the apex hides the names below it.
fn occludes(node: Node<'_>) -> bool {
    node.has(Rtype::NS) || node.has(Rtype::DNAME)
}

/// The NSEC3 chain of a zone whose names are signed.
pub(super) struct Nsec3Chain<'a> {
    pub names: ZoneNames<'a>,
    pub opt_out: bool,
    pub ttl: u32,
}

/// What the NSEC3 chain says of one name.
struct HashedName {
    hash: Nsec3Hash,
    /// `None` if the chain leaves the name out.
    bitmap: Option<Box<[u8]>>,
}

impl Nsec3Chain<'_> {
    /// Every NSEC3 record, not yet linked or signed.
    pub fn whole(&self) -> Result<Tree, SignError> {
        let ZoneNames { tree, origin } = self.names;
        let chunks = tree.chunks().par_iter();
        let nodes = chunks.flat_map_iter(|chunk| self.names.with_occlusion(chunk));
        let visible = nodes.filter(|&(_, is_occluded)| !is_occluded);
        let hashed = visible.flat_map_iter(|(node, _)| {
            let above = node.name().ancestors_below(origin.view()).skip(1);
            let empty_non_terminals = above.filter(|&name| tree.get(name).is_none());
            let names = empty_non_terminals
                .map(|name| (name, None))
                .chain([(node.name(), Some(node))]);
            names.filter_map(|(name, node)| {
                // The bitmap comes first, so that names which are left out cost no hash.
                let bitmap = self.bitmap(name, node)?;
                Some(HashedName {
                    hash: nsec3_hash(name, &[], 0),
                    bitmap: Some(bitmap),
                })
            })
        });
        self.tree_of(hashed.collect())
    }

    /// The edits that bring the records of these names up to date, not yet linked or signed.
    pub fn edits(&self, names: &[NameRef<'_>]) -> Result<Tree, SignError> {
        let hashed = names.par_iter().map(|&name| HashedName {
            hash: nsec3_hash(name, &[], 0),
            bitmap: self.bitmap(name, self.names.tree.get(name)),
        });
        self.tree_of(hashed.collect())
    }

    /// The type bitmap of a name; `None` if the chain leaves the name out.
    fn bitmap(&self, name: NameRef<'_>, node: Option<Node<'_>>) -> Option<Box<[u8]>> {
        let is_in_chain = match node {
            Some(node) => !self.is_opted_out(node),
            // Opt-out may skip an empty non-terminal above insecure delegations, but validators
            // disagree on the denials that result. With its record, all of them agree.
            None => self.names.tree.below(name).next().is_some(),
        };
        if !is_in_chain || self.names.is_occluded(name) {
            return None;
        }
        let mut bitmap = Vec::new();
        if let Some(node) = node {
            self.names.write_bitmap(node, &[], &mut bitmap);
        }
        Some(bitmap.into())
    }

    fn is_opted_out(&self, node: Node<'_>) -> bool {
        self.opt_out && self.names.is_delegation(node) && !node.has(Rtype::DS)
    }

    /// A name that is left out gets an empty node, which as an edit removes its record.
    fn tree_of(&self, mut names: Vec<HashedName>) -> Result<Tree, SignError> {
        names.par_sort_unstable_by_key(|name| name.hash);
        // An empty non-terminal comes once for each name below it.
        names.dedup_by_key(|name| name.hash);
        // SHA-1, the flags, no extra iterations, no salt, and room for a next hash of 20 bytes.
        let mut fixed = [0; NEXT_HASH.end];
        fixed[..NEXT_HASH.start].copy_from_slice(&[1, self.opt_out.into(), 0, 0, 0, 20]);
        let parts = names.par_chunks(1 << 14).map(|names| {
            let mut tree = TreeBuilder::default();
            let mut writer = NodeWriter::default();
            for HashedName { hash, bitmap } in names {
                let rdata = bitmap.as_deref().map(|bitmap| [&fixed, bitmap].concat());
                writer.start(hashed_name(hash, self.names.origin)?.view());
                tree.push(writer.rrset(Rtype::NSEC3, self.ttl, rdata).finish());
            }
            Ok(tree.finish())
        });
        Ok(Tree::concat(parts.collect::<Result<Vec<_>, SignError>>()?))
    }
}

/// Whether a hash comes or goes, or its NSEC3 record differs in more than what signing sets anew:
/// the next hash and the TTL.
pub(super) fn differs_beyond_link(change: NodeChange<'_>) -> bool {
    fn around_link(node: Option<Node<'_>>) -> Option<(&[u8], &[u8])> {
        let rdata = node?.rrset(Rtype::NSEC3)?.first();
        Some((rdata.get(..NEXT_HASH.start)?, rdata.get(NEXT_HASH.end..)?))
    }
    match (around_link(change.old), around_link(change.new)) {
        (Some(old), Some(new)) => old != new,
        _ => true,
    }
}

/// Makes NSEC3 rdata from [`Nsec3Chain`] point to the record at `next`.
pub(super) fn link_nsec3(rdata: &mut [u8], next: NameRef<'_>) {
    let hash = BASE32_DNSSEC.decode(next.first_label()).unwrap_or_default();
    let field = rdata.iter_mut().skip(NEXT_HASH.start);
    for (byte, new) in field.zip(hash) {
        *byte = new;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dns::Record;

    /// RFC 4035 §2.2 and RFC 6672 §2.4. The chunks are tiny here, so some begin below a cut.
    #[test]
    fn only_names_below_a_cut_or_a_dname_are_occluded() {
        let expected = [
            ("koeln", Rtype::NS, false),
            ("a.koeln", Rtype::A, false),
            ("ns.a.koeln", Rtype::A, false),
            ("b.koeln", Rtype::NS, false),
            ("c.b.koeln", Rtype::NS, true),
            ("ns.c.b.koeln", Rtype::A, true),
            ("ns.d.b.koeln", Rtype::A, true),
            ("ns.bb.koeln", Rtype::A, false),
            ("e.koeln", Rtype::DNAME, false),
            ("ns.e.koeln", Rtype::A, true),
            ("g.f.koeln", Rtype::NS, false),
            ("ns.g.f.koeln", Rtype::A, true),
            ("h.f.koeln", Rtype::A, false),
        ];
        // Records of other lengths move the seams.
        for length in 1..40 {
            let records = expected.map(|(name, rtype, _)| Record {
                owner: name.parse().unwrap(),
                rtype,
                rdata: vec![0; length],
                ttl: 60,
            });
            let tree = &Tree::from_records(records.into());
            let origin = &"koeln".parse().unwrap();
            let names = ZoneNames { tree, origin };
            let nodes = tree.chunks().iter().flat_map(|it| names.with_occlusion(it));
            let found = Vec::from_iter(nodes.map(|(_, is_occluded)| is_occluded));
            assert_eq!(found, expected.map(|(_, _, is_occluded)| is_occluded));
        }
    }
}
