//! An NSEC3 chain (RFC 5155 §7.1).

use std::collections::BTreeMap;

use data_encoding::BASE32_DNSSEC;
use hickory_proto::dnssec::{DigestType, crypto};
use rayon::prelude::*;

use super::bitmap;
use super::file::{Authority, FileNode, FileZone, RecordSlot};
use crate::dns::{NameRef, Rtype};
use crate::input::Faults;

/// The most that RFC 5155 §10.3 allows with any key.
const MAX_ITERATIONS: u16 = 2500;

/// The number of the only hash algorithm.
const SHA1: u8 = 1;

type OwnerHash = [u8; 20];

/// How names are hashed. The records of one chain agree in these.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Nsec3Parameters<'a> {
    algorithm: u8,
    iterations: u16,
    salt: &'a [u8],
}

/// The fields with which the rdata of NSEC3 and NSEC3PARAM both begin.
struct Nsec3Fields<'a> {
    parameters: Nsec3Parameters<'a>,
    flags: u8,
    /// In an NSEC3, the next hash and the bitmap.
    rest: &'a [u8],
}

impl<'a> Nsec3Fields<'a> {
    fn parse(rdata: &'a [u8]) -> Option<Self> {
        let (&[algorithm, flags, high, low, length], rest) = rdata.split_first_chunk()?;
        let (salt, rest) = rest.split_at_checked(length.into())?;
        let iterations = u16::from_be_bytes([high, low]);
        let parameters = Nsec3Parameters {
            algorithm,
            iterations,
            salt,
        };
        Some(Self {
            parameters,
            flags,
            rest,
        })
    }
}

impl<'a> Nsec3Parameters<'a> {
    /// The parameters that an NSEC3PARAM announces, or why its chain cannot be checked.
    pub fn of_nsec3param(rdata: &'a [u8]) -> Result<Self, String> {
        let parameters = match Nsec3Fields::parse(rdata) {
            Some(fields) if fields.parameters.algorithm == SHA1 && fields.flags == 0 => {
                fields.parameters
            }
            _ => return Err("its hash algorithm must be 1, and its flags 0".to_owned()),
        };
        if parameters.iterations > MAX_ITERATIONS {
            return Err(format!("it asks for more than {MAX_ITERATIONS} iterations"));
        }
        Ok(parameters)
    }

    fn hash(self, name: NameRef<'_>) -> OwnerHash {
        let hash =
            crypto::Digest::iterated(self.salt, name.wire(), DigestType::SHA1, self.iterations);
        let hash = hash.ok().and_then(|hash| hash.as_ref().try_into().ok());
        hash.expect("hickory has SHA-1")
    }
}

/// One NSEC3 record.
struct Nsec3Link<'a> {
    hash: OwnerHash,
    next: OwnerHash,
    opt_out: bool,
    bitmap: &'a [u8],
    slot: RecordSlot,
}

impl<'a> Nsec3Link<'a> {
    /// `None` unless its owner is a hash right below the apex, and opt-out is its only flag.
    fn new(zone: &FileZone, slot: RecordSlot, fields: &Nsec3Fields<'a>) -> Option<Self> {
        let owner = zone.get(slot).owner;
        if fields.flags > 1 || owner.parent() != Some(zone.get(zone.soa).owner) {
            return None;
        }
        let hash = BASE32_DNSSEC.decode(owner.first_label()).ok()?;
        // The next hash comes after its length.
        let (&next, bitmap) = fields.rest.strip_prefix(&[20])?.split_first_chunk()?;
        Some(Self {
            hash: hash.try_into().ok()?,
            next,
            opt_out: fields.flags == 1,
            bitmap,
            slot,
        })
    }
}

/// A name that the chain must or may have.
struct ChainName<'a> {
    name: NameRef<'a>,
    /// The name's own node, or for an empty non-terminal one below it.
    node: &'a FileNode<'a>,
    /// False where opt-out may leave it out.
    required: bool,
}

/// Where a name's hash falls, as an index of the chain's links.
#[derive(Clone, Copy)]
enum ChainPosition {
    MatchedBy(usize),
    CoveredBy(usize),
}

pub struct HashChain<'a> {
    zone: &'a FileZone,
    origin: NameRef<'a>,
    parameters: Nsec3Parameters<'a>,
    /// In the order of their hashes, which base32hex owners have in canonical order.
    links: Vec<Nsec3Link<'a>>,
}

impl<'a> HashChain<'a> {
    /// Collects the NSEC3 records that have these parameters.
    pub fn gather(
        nodes: &[FileNode<'a>],
        parameters: Nsec3Parameters<'a>,
        faults: &mut Faults,
    ) -> Self {
        let apex = nodes[0];
        let zone = apex.zone;
        let mut links = Vec::new();
        for &slot in nodes.iter().flat_map(|node| node.rrset(Rtype::NSEC3)) {
            if let Some(fields) = Nsec3Fields::parse(zone.get(slot).rdata)
                && fields.parameters == parameters
            {
                match Nsec3Link::new(zone, slot, &fields) {
                    Some(link) => links.push(link),
                    None => {
                        faults.push(zone.fault(slot, "its owner, flags or next hash is malformed"))
                    }
                }
            }
        }
        Self {
            zone,
            origin: apex.name(),
            parameters,
            links,
        }
    }

    pub fn opts_out(&self) -> bool {
        self.links.iter().any(|link| link.opt_out)
    }

    pub fn check(&self, nodes: &'a [FileNode<'a>], faults: &mut Faults) {
        if self.links.is_empty() {
            let cause = "the zone has no NSEC3 records with the parameters of its NSEC3PARAM";
            faults.push(self.zone.fault(self.zone.soa, cause));
            return;
        }
        self.check_ring(faults);
        let names = self.names(nodes);
        let positions: Vec<_> = names.par_iter().map(|name| self.find(name.name)).collect();
        let mut is_matched = vec![false; self.links.len()];
        for (name, position) in names.iter().zip(positions) {
            if let ChainPosition::MatchedBy(index) = position {
                is_matched[index] = true;
            }
            if let Err(cause) = self.check_name(name, position) {
                faults.push(self.zone.fault(name.node.slots[0], cause));
            }
        }
        for (link, is_matched) in self.links.iter().zip(is_matched) {
            if !is_matched {
                faults.push(
                    self.zone
                        .fault(link.slot, "no name of the zone has this hash"),
                );
            }
        }
    }

    /// Each record points to the next, and the last to the first.
    fn check_ring(&self, faults: &mut Faults) {
        for (link, following) in self.links.iter().zip(self.links.iter().cycle().skip(1)) {
            if link.next != following.hash {
                let [next, real] =
                    [link.next, following.hash].map(|hash| BASE32_DNSSEC.encode(&hash));
                let cause = format!("it points to {next}, but the next hash is {real}");
                faults.push(self.zone.fault(link.slot, cause));
            }
        }
    }

    /// The names that exist, and then the empty non-terminals above them.
    fn names(&self, nodes: &'a [FileNode<'a>]) -> Vec<ChainName<'a>> {
        let has_data = |name| {
            let found = nodes.binary_search_by_key(&name, |node| node.name());
            found.is_ok_and(|index| nodes[index].exists())
        };
        let mut names = Vec::new();
        let mut empty_non_terminals = BTreeMap::new();
        for node in nodes.iter().filter(|node| node.exists()) {
            let name = node.name();
            let required = node.authority != Authority::Delegation || node.has(Rtype::DS);
            names.push(ChainName {
                name,
                node,
                required,
            });
            for name in name.ancestors_below(self.origin).skip(1) {
                if !has_data(name) {
                    let first = ChainName {
                        name,
                        node,
                        required,
                    };
                    // It is required if any name below it is.
                    empty_non_terminals.entry(name).or_insert(first).required |= required;
                }
            }
        }
        names.extend(empty_non_terminals.into_values());
        names
    }

    /// The chain must not be empty.
    fn find(&self, name: NameRef<'_>) -> ChainPosition {
        let hash = self.parameters.hash(name);
        match self.links.binary_search_by_key(&hash, |link| link.hash) {
            Ok(index) => ChainPosition::MatchedBy(index),
            // The last record also covers what comes before the first.
            Err(0) => ChainPosition::CoveredBy(self.links.len() - 1),
            Err(after) => ChainPosition::CoveredBy(after - 1),
        }
    }

    fn check_name(&self, subject: &ChainName<'_>, position: ChainPosition) -> Result<(), String> {
        let ChainName {
            name,
            node,
            required,
        } = *subject;
        match position {
            ChainPosition::MatchedBy(index) => {
                if !self.has_parent_of(name) {
                    return Err(format!("{name} has an NSEC3, but its parent has none"));
                }
                let own_node = if node.name() == name {
                    Some(*node)
                } else {
                    None
                };
                if let Some(mismatch) = bitmap::mismatch(self.links[index].bitmap, own_node) {
                    return Err(format!("the NSEC3 of {name} {mismatch}"));
                }
            }
            ChainPosition::CoveredBy(index) => {
                if required {
                    return Err(format!("{name} has no NSEC3 record"));
                }
                // Only the name next below the closest hashed one has to be covered (§7.2.4).
                if !self.links[index].opt_out && self.has_parent_of(name) {
                    return Err(format!(
                        "{name} has no NSEC3 record, and the NSEC3 that covers it has no opt-out \
                         flag"
                    ));
                }
            }
        }
        Ok(())
    }

    /// The apex is not looked up: if it is missing, that is one fault and not one for each name.
    fn has_parent_of(&self, name: NameRef<'_>) -> bool {
        match name.ancestors_below(self.origin).nth(1) {
            Some(parent) => matches!(self.find(parent), ChainPosition::MatchedBy(_)),
            None => true,
        }
    }
}
