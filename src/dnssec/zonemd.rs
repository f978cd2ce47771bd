//! The zone digest of RFC 8976: scheme SIMPLE, with SHA-384. hickory has none.

use std::convert::Infallible;

use aws_lc_rs::digest::{Context, SHA384, SHA384_OUTPUT_LEN};

use crate::dns::{Name, Rtype, Serial};
use crate::zone::{Node, Records, Version};

/// Scheme SIMPLE and hash algorithm SHA-384, which follow the serial in the rdata.
const METHOD: [u8; 2] = [1, 1];

/// The rdata of the apex's ZONEMD record.
pub(super) fn rdata(records: &Records, origin: &Name, serial: Serial) -> Vec<u8> {
    let render = |node: Node<'_>, out: &mut Vec<u8>| {
        let at_apex = node.name() == origin.view();
        for rrset in node.rrsets() {
            // RFC 8976 §3.3.1.1: the digest leaves out itself and its signature.
            let (rtype, covered) = rrset.key();
            if at_apex && (rtype == Rtype::ZONEMD || covered == Rtype::ZONEMD) {
                continue;
            }
            for record in rrset.records(node.name()) {
                record.write_canonical(out);
            }
        }
    };
    let mut context = Context::new(&SHA384);
    let Ok(()) = records.stream(render, |bytes| {
        context.update(bytes);
        Ok::<_, Infallible>(())
    });
    rdata_of(serial, context.finish().as_ref())
}

/// As long as [`rdata`], as text too.
pub(super) fn blank_rdata(serial: Serial) -> Vec<u8> {
    rdata_of(serial, &[0; SHA384_OUTPUT_LEN])
}

fn rdata_of(serial: Serial, digest: &[u8]) -> Vec<u8> {
    [&serial.0.to_be_bytes()[..], &METHOD, digest].concat()
}

/// Whether the version has a digest of the kind made here, and it does not match.
pub fn has_wrong_digest(version: &Version) -> bool {
    let records = version.records();
    let origin = version.origin();
    let apex = records.names.get(origin.view());
    let Some(digests) = apex.and_then(|apex| apex.rrset(Rtype::ZONEMD)) else {
        return false;
    };
    digests.rdatas().any(|found| {
        found.get(4..6) == Some(&METHOD) && found != rdata(records, origin, version.serial())
    })
}
