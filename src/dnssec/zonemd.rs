//! The zone digest of RFC 8976: scheme SIMPLE, with SHA-384. hickory has none.

use std::convert::Infallible;

use aws_lc_rs::digest::{Context, SHA384};

use crate::dns::{Name, Rtype, Serial};
use crate::zone::{Node, Records, Version};

/// The rdata of the apex's ZONEMD record.
pub(super) fn rdata(records: &Records, origin: &Name, serial: Serial) -> Vec<u8> {
    let render = |node: Node<'_>, out: &mut Vec<u8>| {
        let at_apex = node.name() == origin.view();
        for rrset in node.rrsets() {
            // RFC 8976 §3.3.1.1: the digest leaves out itself and its signature.
            if !at_apex || !matches!(rrset.key(), (Rtype::ZONEMD, _) | (_, Rtype::ZONEMD)) {
                let records = rrset.records(node.name());
                records.for_each(|record| record.write_canonical(out));
            }
        }
    };
    let mut context = Context::new(&SHA384);
    let Ok(()) = records.stream(render, |bytes| {
        context.update(bytes);
        Ok::<_, Infallible>(())
    });
    [
        &serial.0.to_be_bytes()[..],
        &[1, 1],
        context.finish().as_ref(),
    ]
    .concat()
}

/// Whether the version has a digest of the kind made here, and it does not match.
pub fn has_wrong_digest(version: &Version) -> bool {
    let (records, origin) = (version.records(), version.origin());
    let digests = records
        .names
        .get(origin.view())
        .and_then(|apex| apex.rrset(Rtype::ZONEMD));
    let mut digests = digests.into_iter().flat_map(|rrset| rrset.rdatas());
    digests.any(|found| {
        found.get(4..6) == Some(&[1, 1]) && found != rdata(records, origin, version.serial())
    })
}
