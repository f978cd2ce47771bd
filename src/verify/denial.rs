//! Which denial chains a signed zone has. Each is checked.

use super::file::FileNode;
use super::nsec3::{HashChain, Nsec3Parameters};
use super::{VerifyReport, nsec};
use crate::dns::Rtype;

/// A zone has two chains while it changes its salt.
const MAX_CHAINS: usize = 2;

pub fn check(nodes: &[FileNode<'_>], report: &mut VerifyReport) {
    let apex = nodes[0];
    let zone = apex.zone;
    let nsec3params = apex.rrset(Rtype::NSEC3PARAM);
    if apex.has(Rtype::NSEC) {
        report.denial = Some("nsec");
        nsec::check(nodes, &mut report.faults);
    } else if nsec3params.is_empty() {
        let cause = "the apex has neither NSEC nor NSEC3PARAM, so the zone cannot prove that a name does \
             not exist";
        report.faults.push(zone.fault(zone.soa, cause));
    }
    for (index, &slot) in nsec3params.iter().enumerate() {
        if index >= MAX_CHAINS {
            let cause = format!("at most {MAX_CHAINS} chains are checked");
            report.faults.push(zone.fault(slot, cause));
            continue;
        }
        match Nsec3Parameters::of_nsec3param(zone.get(slot).rdata) {
            Ok(parameters) => {
                let chain = HashChain::gather(nodes, parameters, &mut report.faults);
                report.denial = Some(if chain.opts_out() {
                    "nsec3-opt-out"
                } else {
                    "nsec3"
                });
                chain.check(nodes, &mut report.faults);
            }
            Err(cause) => report.faults.push(zone.fault(slot, cause)),
        }
    }
}
