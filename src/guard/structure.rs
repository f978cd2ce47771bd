//! The guard against zones that are malformed, whatever their domains.

use rayon::prelude::*;

use crate::dns::{Name, NameRef, Rtype, Serial};
use crate::dnssec::next_in_chain;
use crate::zone::{Node, Records, Tree, Version};

/// Checks for one SOA, and for apex nameservers that can be reached.
pub fn check_apex(names: &Tree, origin: &Name) -> Result<(), StructureError> {
    let apex = names.nodes().next().filter(|n| n.name() == origin.view());
    let soa = apex.and_then(|apex| apex.rrset(Rtype::SOA));
    let (Some(apex), Some(1)) = (apex, soa.map(|soa| soa.rdatas().count())) else {
        return Err(StructureError::Soa);
    };
    if !apex.has(Rtype::NS) {
        return Err(StructureError::NoNameservers);
    }
    let needs_address = |host: &NameRef<'_>| {
        // Below a delegation that does not use it, the host is found through that delegation.
        let cut = names.delegations_over(*host, origin.view()).last();
        host.is_within(origin.view())
            && cut.is_none_or(|cut| cut.nameservers().any(|other| other == *host))
    };
    let mut hosts = apex.nameservers().filter(needs_address);
    match hosts.find(|&host| !names.get(host).is_some_and(Node::has_address)) {
        Some(host) => Err(StructureError::NoAddress(host.to_name())),
        None => Ok(()),
    }
}

/// Checks a signed version that is to follow `old`, whose own chain was checked in its time.
pub fn check_version(
    old: &Records,
    last: Option<Serial>,
    new: &Version,
) -> Result<(), StructureError> {
    let origin = new.origin();
    let records = new.records();
    if let Some(last) = last
        && !new.serial().is_newer_than(last)
    {
        return Err(StructureError::Serial(new.serial(), last));
    }
    let apex_has = |rtype| records.names.nodes().next().is_some_and(|n| n.has(rtype));
    match (
        apex_has(Rtype::NSEC),
        apex_has(Rtype::NSEC3PARAM),
        records.nsec3.is_empty(),
    ) {
        (true, false, true) => check_chain(&old.names, &records.names, Rtype::NSEC, origin),
        (false, true, false) => check_chain(&old.nsec3, &records.nsec3, Rtype::NSEC3, origin),
        (false, false, true) if !apex_has(Rtype::RRSIG) => Ok(()),
        _ => Err(StructureError::Chain(origin.clone())),
    }
}

/// Checks that each link points to the next one and is signed, around every changed name.
fn check_chain(old: &Tree, new: &Tree, rtype: Rtype, origin: &Name) -> Result<(), StructureError> {
    let is_link = |node: &Node<'_>| node.has(rtype);
    let first = new.nodes().find(is_link);
    let check_from = |start: NameRef<'_>, count: usize| {
        let links = new.from(start).filter(is_link);
        let mut pairs = links.clone().zip(links.skip(1).chain(first)).take(count);
        let broken = pairs.find(|(link, next)| {
            let rdata = link.rrset(rtype).map(|rrset| rrset.first());
            let target = rdata.and_then(|rdata| next_in_chain(rtype, rdata, origin));
            target.is_none_or(|name| name.view() != next.name()) || link.signatures(rtype).is_none()
        });
        match broken {
            Some((link, _)) => Err(StructureError::Chain(link.name().to_name())),
            None => Ok(()),
        }
    };
    // With this many changes, one walk along the whole chain is quicker.
    const MANY: usize = if cfg!(test) { 20 } else { 2000 };
    let changes: Vec<_> = old.changes(new).take(MANY).collect();
    if changes.len() == MANY {
        let chunks = new.chunks().par_iter();
        let broken = chunks.find_map_first(|chunk| {
            let links = chunk.nodes().filter(is_link).count();
            check_from(chunk.first().name(), links).err()
        });
        return broken.map_or(Ok(()), Err);
    }
    for change in changes {
        // The chain is a ring, so the last link comes before the first.
        if let Some(previous) = new.before(change.name).find(is_link).or(new.last()) {
            check_from(previous.name(), 1)?;
        }
        check_from(change.name, 1)?;
    }
    Ok(())
}

#[derive(Debug, thiserror::Error)]
pub enum StructureError {
    #[error("the zone would not have exactly one SOA; check the template")]
    Soa,
    #[error("the apex would have no NS record; check the template")]
    NoNameservers,
    #[error(
        "the zone's own nameserver {0} would have no address; add its A or AAAA record to the \
         template, or add the final dot if the name is outside the zone"
    )]
    NoAddress(Name),
    #[error("serial {0} would not be newer than {1}")]
    Serial(Serial, Serial),
    #[error(
        "the denial chain would be broken at {0}; run `zonegen build --full` to rebuild the chain"
    )]
    Chain(Name),
}
