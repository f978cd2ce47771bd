//! Checking the signatures, denial chain and ZONEMD of any zone file.
//!
//! This is a second opinion on the signer, so it shares only names and the file reader with it:
//! hickory verifies and hashes, and the rules are written anew from the RFCs.

mod bitmap;
mod denial;
mod digest;
mod file;
mod nsec;
mod nsec3;
mod signatures;

use jiff::Timestamp;
use serde::Serialize;

use crate::dns::text::Parser;
use crate::dns::{Name, Rtype, Serial};
use crate::input::{Faults, InputError, Source, ZoneReader, origin_from_file_name};
pub use digest::ZoneHasher;
use file::FileZone;

/// What was checked in a zone file, and what is wrong with it.
#[derive(Debug, Serialize)]
pub struct VerifyReport {
    pub zone: Name,
    pub serial: Serial,
    pub records: usize,
    /// How many are valid at the given time.
    pub signatures: usize,
    /// When the first RRset loses its last valid signature.
    pub earliest_expiry: Option<Timestamp>,
    /// The chain that was checked, as the setting `denial` names it.
    pub denial: Option<&'static str>,
    pub zonemd: ZonemdStatus,
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub faults: Faults,
}

impl VerifyReport {
    pub fn is_valid(&self) -> bool {
        self.faults.count() == 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ZonemdStatus {
    Absent,
    Valid,
    Invalid,
}

/// Checks only the denial chain, which shows most of the ways in which a file can be cut off.
pub fn verify_denial(source: Source, origin: &Name) -> Result<VerifyReport, InputError> {
    let reader = ZoneReader::new(source, Parser::with_origin(origin));
    let (zone, mut report) = FileZone::read(reader, Some(origin))?;
    denial::check(&zone.nodes(), &mut report);
    Ok(report)
}

/// An error means that the file could not be read; what is wrong with the zone is in the report.
pub fn verify(
    source: Source,
    origin: Option<&Name>,
    now: Timestamp,
) -> Result<VerifyReport, InputError> {
    let parser = match origin {
        Some(origin) => Parser::with_origin(origin),
        None => Parser::with_guess(origin_from_file_name(&source.path)),
    };
    let (zone, mut report) = FileZone::read(ZoneReader::new(source, parser), origin)?;
    let nodes = zone.nodes();
    let apex = nodes[0];
    if !apex.has(Rtype::NS) {
        report
            .faults
            .push(zone.fault(zone.soa, "the apex has no NS records"));
    }
    let signed = apex.has(Rtype::DNSKEY) || nodes.iter().any(|node| node.has(Rtype::RRSIG));
    // The digest is one long sequence, so it runs beside the checks that use all cores.
    let (digests, ()) = rayon::join(
        || digest::compute(apex),
        || {
            if signed {
                signatures::check(&nodes, now, &mut report);
                denial::check(&nodes, &mut report);
            }
        },
    );
    digest::judge(apex, &digests, &mut report);
    if !signed && report.zonemd == ZonemdStatus::Absent {
        let cause = "the zone has neither signatures nor a ZONEMD, so nothing can be verified";
        report.faults.push(zone.fault(zone.soa, cause));
    }
    Ok(report)
}
