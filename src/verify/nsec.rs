//! The NSEC chain (RFC 4035 §2.3).

use super::bitmap;
use super::file::FileNode;
use crate::dns::{NameRef, Rtype};
use crate::input::{Fault, Faults};

pub fn check(nodes: &[FileNode<'_>], faults: &mut Faults) {
    for index in 0..nodes.len() {
        if let Err(fault) = check_node(nodes, index) {
            faults.push(fault);
        }
    }
}

fn check_node(nodes: &[FileNode<'_>], index: usize) -> Result<(), Fault> {
    let node = nodes[index];
    let zone = node.zone;
    let records = node.rrset(Rtype::NSEC);
    if !node.exists() {
        return match records.first() {
            Some(&slot) => Err(zone.fault(slot, "the zone has no data of its own at this name")),
            None => Ok(()),
        };
    }
    let slot = match *records {
        [] => return Err(zone.fault(node.slots[0], "the name has no NSEC record")),
        [slot] => slot,
        [_, second, ..] => return Err(zone.fault(second, "the name has more than one NSEC record")),
    };
    // The reader has checked the rdata already.
    let Some((next, types)) = NameRef::split(zone.get(slot).rdata) else {
        return Ok(());
    };
    // The last name points to the apex.
    let following = nodes[index + 1..].iter().find(|node| node.exists());
    let following = following.unwrap_or(&nodes[0]).name();
    if !next.wire().eq_ignore_ascii_case(following.wire()) {
        let cause = format!("it points to {next}, but the next name is {following}");
        return Err(zone.fault(slot, cause));
    }
    match bitmap::mismatch(types, Some(node)) {
        Some(mismatch) => Err(zone.fault(slot, format!("it {mismatch}"))),
        None => Ok(()),
    }
}
