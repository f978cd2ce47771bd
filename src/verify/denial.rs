//! The NSEC chain (RFC 4035 §2.3) and the NSEC3 chain (RFC 5155 §7.1).

use std::collections::BTreeMap;

use data_encoding::BASE32_DNSSEC;
use hickory_proto::dnssec::{DigestType, crypto};
use rayon::prelude::*;

use super::Report;
use super::zone::{Node, Role, Slot, Zone};
use crate::dns::text::bitmap_types;
use crate::dns::{NameRef, Rtype};
use crate::input::Faults;

/// The most that RFC 5155 §10.3 allows with any key.
const MAX_ITERATIONS: u16 = 2500;

/// A zone has two chains while it changes its salt.
const MAX_CHAINS: usize = 2;

pub fn check(nodes: &[Node<'_>], report: &mut Report) {
    let (apex, zone) = (nodes[0], nodes[0].zone);
    let parameters = apex.rrset(Rtype::NSEC3PARAM);
    if apex.has(Rtype::NSEC) {
        report.denial = Some("nsec");
        check_nsec(nodes, &mut report.faults);
    } else if parameters.is_empty() {
        let cause = "the apex has neither NSEC nor NSEC3PARAM, so nothing can be denied";
        report.faults.push(zone.fault(zone.soa, cause));
    }
    for (index, &slot) in parameters.iter().enumerate() {
        let cause = match Parameters::split(zone.get(slot).rdata) {
            _ if index >= MAX_CHAINS => format!("at most {MAX_CHAINS} chains are checked"),
            Some((parameters, 0, _)) if parameters.algorithm == 1 => {
                if parameters.iterations <= MAX_ITERATIONS {
                    let chain = Chain::gather(nodes, parameters, &mut report.faults);
                    let opts_out = chain.links.iter().any(|link| link.opt_out);
                    report.denial = Some(if opts_out { "nsec3-opt-out" } else { "nsec3" });
                    chain.check(nodes, &mut report.faults);
                    continue;
                }
                format!("it asks for more than {MAX_ITERATIONS} iterations")
            }
            _ => "its hash algorithm must be 1, and its flags 0".to_owned(),
        };
        report.faults.push(zone.fault(slot, cause));
    }
}

/// Whether a name has more than what DNSSEC adds, and no cut hides it.
fn exists(node: Node<'_>) -> bool {
    let added = |rtype| matches!(rtype, Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3);
    node.role != Role::Occluded && node.rrsets().any(|set| !added(set.0))
}

/// How a bitmap differs from the types of its name; `None` for an empty non-terminal.
fn bitmap_fault(bitmap: &[u8], node: Option<Node<'_>>) -> Option<String> {
    let mut types = Vec::new();
    if let Some(node) = node {
        let all = node.rrsets().map(|set| set.0);
        types.extend(all.filter(|&t| t == Rtype::NS || t != Rtype::NSEC3 && node.signs(t)));
        if types.iter().any(|&rtype| node.signs(rtype)) {
            types.push(Rtype::RRSIG);
            types.sort_unstable();
        }
    }
    let list = |types: &[Rtype]| {
        types
            .iter()
            .take(20)
            .map(Rtype::to_string)
            .collect::<Vec<_>>()
            .join(" ")
    };
    let listed: Vec<_> = bitmap_types(bitmap).collect();
    (listed != types).then(|| {
        format!(
            "lists [{}], but the name has [{}]",
            list(&listed),
            list(&types)
        )
    })
}

fn check_nsec(nodes: &[Node<'_>], faults: &mut Faults) {
    let zone = nodes[0].zone;
    for (index, &node) in nodes.iter().enumerate() {
        let (slot, cause) = match (exists(node), node.rrset(Rtype::NSEC)) {
            (false, []) => continue,
            (false, [slot, ..]) => (
                *slot,
                "the zone has no data of its own at this name".to_owned(),
            ),
            (true, []) => (node.slots[0], "the name has no NSEC record".to_owned()),
            (true, [_, second, ..]) => (*second, "the name has more than one".to_owned()),
            (true, [slot]) => {
                let Some((next, bitmap)) = NameRef::split(zone.get(*slot).rdata) else {
                    continue;
                };
                let following = nodes[index + 1..].iter().find(|&&node| exists(node));
                let following = following.unwrap_or(&nodes[0]).name();
                if !next.wire().eq_ignore_ascii_case(following.wire()) {
                    (
                        *slot,
                        format!("it points to {next}, but the next name is {following}"),
                    )
                } else if let Some(fault) = bitmap_fault(bitmap, Some(node)) {
                    (*slot, format!("it {fault}"))
                } else {
                    continue;
                }
            }
        };
        faults.push(zone.fault(slot, cause));
    }
}

type Hash = [u8; 20];

#[derive(Clone, Copy, PartialEq, Eq)]
struct Parameters<'a> {
    algorithm: u8,
    iterations: u16,
    salt: &'a [u8],
}

impl<'a> Parameters<'a> {
    /// Splits the rdata of NSEC3 or NSEC3PARAM into parameters, flags and the rest.
    fn split(rdata: &'a [u8]) -> Option<(Self, u8, &'a [u8])> {
        let (&[algorithm, flags, high, low, length], rest) = rdata.split_first_chunk()?;
        let (salt, rest) = rest.split_at_checked(length.into())?;
        let iterations = u16::from_be_bytes([high, low]);
        Some((
            Self {
                algorithm,
                iterations,
                salt,
            },
            flags,
            rest,
        ))
    }

    fn hash(self, name: NameRef<'_>) -> Hash {
        let hash =
            crypto::Digest::iterated(self.salt, name.wire(), DigestType::SHA1, self.iterations);
        let hash = hash.ok().and_then(|hash| hash.as_ref().try_into().ok());
        hash.expect("hickory has SHA-1")
    }
}

struct Link<'a> {
    hash: Hash,
    next: Hash,
    opt_out: bool,
    bitmap: &'a [u8],
    slot: Slot,
}

/// A name that the chain must or may have.
struct Subject<'a> {
    name: NameRef<'a>,
    /// The name's own node, or for an empty non-terminal one below it.
    node: &'a Node<'a>,
    required: bool,
}

struct Chain<'a> {
    zone: &'a Zone,
    origin: NameRef<'a>,
    parameters: Parameters<'a>,
    /// In the order of their hashes, as base32hex keeps it.
    links: Vec<Link<'a>>,
}

impl<'a> Chain<'a> {
    fn gather(nodes: &[Node<'a>], parameters: Parameters<'a>, faults: &mut Faults) -> Self {
        let (zone, origin) = (nodes[0].zone, nodes[0].name());
        let mut links = Vec::new();
        for &slot in nodes.iter().flat_map(|node| node.rrset(Rtype::NSEC3)) {
            let record = zone.get(slot);
            let Some((_, flags, rest)) =
                Parameters::split(record.rdata).filter(|p| p.0 == parameters)
            else {
                continue;
            };
            let hash = BASE32_DNSSEC.decode(record.owner.first_label()).ok();
            let hash = hash.and_then(|hash| hash.try_into().ok());
            let next = rest.strip_prefix(&[20]).and_then(<[u8]>::split_first_chunk);
            match (hash, next, flags) {
                (Some(hash), Some((&next, bitmap)), 0 | 1)
                    if record.owner.parent() == Some(origin) =>
                {
                    links.push(Link {
                        hash,
                        next,
                        opt_out: flags == 1,
                        bitmap,
                        slot,
                    });
                }
                _ => faults.push(zone.fault(slot, "its owner, flags or next hash is malformed")),
            }
        }
        Self {
            zone,
            origin,
            parameters,
            links,
        }
    }

    fn check(&self, nodes: &'a [Node<'a>], faults: &mut Faults) {
        if self.links.is_empty() {
            let cause = "the zone has no NSEC3 records with the parameters of its NSEC3PARAM";
            return faults.push(self.zone.fault(self.zone.soa, cause));
        }
        for (link, following) in self.links.iter().zip(self.links.iter().cycle().skip(1)) {
            if link.next != following.hash {
                let [next, real] = [link.next, following.hash].map(|h| BASE32_DNSSEC.encode(&h));
                let cause = format!("it points to {next}, but the next hash is {real}");
                faults.push(self.zone.fault(link.slot, cause));
            }
        }
        let subjects = self.subjects(nodes);
        let places: Vec<_> = subjects.par_iter().map(|s| self.find(s.name)).collect();
        let mut used = vec![false; self.links.len()];
        for (subject, place) in subjects.iter().zip(places) {
            if let Ok(index) = place {
                used[index] = true;
            }
            if let Some(cause) = self.judge(subject, place) {
                faults.push(self.zone.fault(subject.node.slots[0], cause));
            }
        }
        for (link, _) in self.links.iter().zip(used).filter(|pair| !pair.1) {
            faults.push(
                self.zone
                    .fault(link.slot, "no name of the zone has this hash"),
            );
        }
    }

    fn subjects(&self, nodes: &'a [Node<'a>]) -> Vec<Subject<'a>> {
        let (mut subjects, mut empty) = (Vec::new(), BTreeMap::new());
        let has_data = |name| {
            nodes
                .binary_search_by_key(&name, |n| n.name())
                .is_ok_and(|i| exists(nodes[i]))
        };
        for node in nodes.iter().filter(|&&node| exists(node)) {
            let name = node.name();
            let required = node.role != Role::Delegation || node.has(Rtype::DS);
            subjects.push(Subject {
                name,
                node,
                required,
            });
            for name in name
                .ancestors_below(self.origin)
                .skip(1)
                .filter(|&name| !has_data(name))
            {
                empty
                    .entry(name)
                    .or_insert(Subject {
                        name,
                        node,
                        required,
                    })
                    .required |= required;
            }
        }
        subjects.extend(empty.into_values());
        subjects
    }

    /// The link that has the name's hash, or else the one that covers it.
    fn find(&self, name: NameRef<'_>) -> Result<usize, usize> {
        let (hash, count) = (self.parameters.hash(name), self.links.len());
        let found = self.links.binary_search_by_key(&hash, |link| link.hash);
        found.map_err(|after| (after + count - 1) % count)
    }

    fn judge(&self, subject: &Subject<'_>, place: Result<usize, usize>) -> Option<String> {
        let Subject {
            name,
            node,
            required,
        } = *subject;
        let parent = name.ancestors_below(self.origin).nth(1);
        let parent_is_hashed = || parent.is_none_or(|parent| self.find(parent).is_ok());
        match place {
            Ok(_) if !parent_is_hashed() => {
                Some(format!("{name} has an NSEC3, but its parent has none"))
            }
            Ok(index) => {
                let own = Some(*node).filter(|node| node.name() == name);
                let fault = bitmap_fault(self.links[index].bitmap, own)?;
                Some(format!("the NSEC3 of {name} {fault}"))
            }
            Err(_) if required => Some(format!("{name} has no NSEC3 record")),
            // Only the name next below the closest hashed one has to be covered (§7.2.4).
            Err(cover) if !self.links[cover].opt_out && parent_is_hashed() => Some(format!(
                "{name} has no NSEC3 record, and the one that covers it lacks opt-out"
            )),
            Err(_) => None,
        }
    }
}
