//! Which names the denial chain holds, and what it says of each (RFC 4034 §4, RFC 5155 §7.1).

use aws_lc_rs::digest::{Context, SHA1_FOR_LEGACY_USE_ONLY};
use data_encoding::BASE32_DNSSEC;
use rayon::prelude::*;

use super::SignError;
use crate::dns::{Name, NameRef, Rtype, type_bitmap};
use crate::zone::{Node, NodeWriter, Tree, TreeBuilder};

/// SHA-1, no flags, no extra iterations, no salt (RFC 9276 §3.1).
pub(super) const NSEC3PARAM: [u8; 5] = [1, 0, 0, 0, 0];

/// Where the next hash lies in the NSEC3 rdata made here.
const NEXT_HASH: std::ops::Range<usize> = 6..26;

type Hash = [u8; 20];

/// RFC 5155 §5.
pub(super) fn nsec3_hash(name: NameRef<'_>, salt: &[u8], iterations: u16) -> Hash {
    let round = |input: &[u8]| {
        let mut context = Context::new(&SHA1_FOR_LEGACY_USE_ONLY);
        context.update(input);
        context.update(salt);
        let mut hash = Hash::default();
        hash.copy_from_slice(context.finish().as_ref());
        hash
    };
    (0..iterations).fold(round(name.wire()), |hash, _| round(&hash))
}

/// The owner that an NSEC or NSEC3 record of this zone points to.
pub fn next_in_chain(rtype: Rtype, rdata: &[u8], origin: &Name) -> Option<Name> {
    match rtype {
        Rtype::NSEC => Some(NameRef::split(rdata)?.0.to_name()),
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
pub(super) struct Names<'a> {
    pub tree: &'a Tree,
    pub origin: &'a Name,
}

impl Names<'_> {
    /// Whether a name lies below a zone cut or a DNAME, like glue.
    pub fn is_occluded(self, name: NameRef<'_>) -> bool {
        let above = name.ancestors_below(self.origin.view()).skip(1);
        above
            .filter_map(|name| self.tree.get(name))
            .any(|node| node.has(Rtype::NS) || node.has(Rtype::DNAME))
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

/// The NSEC3 chain of a zone whose names are signed.
pub(super) struct Nsec3Chain<'a> {
    pub names: Names<'a>,
    pub opt_out: bool,
    pub ttl: u32,
}

/// A name's hash and its bitmap; no bitmap if the chain leaves it out.
type Link = (Hash, Option<Box<[u8]>>);

impl Nsec3Chain<'_> {
    /// Every NSEC3 record, not yet linked or signed.
    pub fn whole(&self) -> Result<Tree, SignError> {
        let Names { tree, origin } = self.names;
        let links = tree.par_nodes().flat_map_iter(|node| {
            let above = node.name().ancestors_below(origin.view()).skip(1);
            let empty = above.filter(|&name| tree.get(name).is_none());
            let names = empty
                .map(|name| (name, None))
                .chain([(node.name(), Some(node))]);
            names.filter_map(|(name, node)| {
                let bitmap = self.bitmap(name, node)?;
                Some((nsec3_hash(name, &[], 0), Some(bitmap)))
            })
        });
        self.tree_of(links.collect())
    }

    /// The edits that bring the records of these names up to date, not yet linked or signed.
    pub fn edits(&self, names: &[NameRef<'_>]) -> Result<Tree, SignError> {
        let link = |&name: &NameRef<'_>| {
            let bitmap = self.bitmap(name, self.names.tree.get(name));
            (nsec3_hash(name, &[], 0), bitmap)
        };
        self.tree_of(names.par_iter().map(link).collect())
    }

    fn bitmap(&self, name: NameRef<'_>, node: Option<Node<'_>>) -> Option<Box<[u8]>> {
        let mut bitmap = Vec::new();
        match node {
            Some(n) if self.opt_out && self.names.is_delegation(n) && !n.has(Rtype::DS) => {
                return None;
            }
            Some(node) => self.names.write_bitmap(node, &[], &mut bitmap),
            // Opt-out may skip an empty non-terminal above insecure delegations, but validators
            // disagree on the denials that result. With its record, all of them agree.
            None => drop(self.names.tree.below(name).next()?),
        }
        (!self.names.is_occluded(name)).then(|| bitmap.into())
    }

    fn tree_of(&self, mut links: Vec<Link>) -> Result<Tree, SignError> {
        links.par_sort_unstable_by_key(|link| link.0);
        links.dedup_by_key(|link| link.0);
        let mut fixed = [0; NEXT_HASH.end];
        fixed[..NEXT_HASH.start].copy_from_slice(&[1, self.opt_out.into(), 0, 0, 0, 20]);
        let parts = links.par_chunks(1 << 14).map(|links| {
            let (mut tree, mut writer) = (TreeBuilder::default(), NodeWriter::default());
            for (hash, bitmap) in links {
                let rdata = bitmap.as_deref().map(|bitmap| [&fixed, bitmap].concat());
                writer.start(hashed_name(hash, self.names.origin)?.view());
                tree.push(writer.rrset(Rtype::NSEC3, self.ttl, rdata).finish());
            }
            Ok(tree.finish())
        });
        Ok(Tree::concat(parts.collect::<Result<Vec<_>, SignError>>()?))
    }
}

/// Makes NSEC3 rdata from [`Nsec3Chain`] point to the record at `next`.
pub(super) fn link_nsec3(rdata: &mut [u8], next: NameRef<'_>) {
    let hash = BASE32_DNSSEC.decode(next.first_label()).unwrap_or_default();
    let field = rdata.iter_mut().skip(NEXT_HASH.start);
    field.zip(hash).for_each(|(byte, new)| *byte = new);
}
