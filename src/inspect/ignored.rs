//! The parts of a zone that a comparison can leave out.

use std::collections::BTreeSet;

use crate::dns::{Ds, Name, Rtype};
use crate::zone::{Node, NodeWriter, Rrset, Tree, TreeBuilder};

#[derive(Clone, Copy, Default)]
pub struct Ignored {
    /// The zone's own keys and signing. A domain's DS records are registry data, and still count.
    pub dnssec: bool,
    pub ttl: bool,
    /// Every record that has the zone's own name, its keys too.
    pub apex: bool,
}

impl Ignored {
    pub(super) fn covers_keys(self) -> bool {
        self.dnssec || self.apex
    }

    /// Says in words how the keys and the kind of denial differ between two apexes.
    pub(super) fn key_notes(self, old: Option<Node<'_>>, new: Option<Node<'_>>) -> Vec<String> {
        let mut notes = Vec::new();
        if self.covers_keys() {
            return notes;
        }
        for rtype in [Rtype::DNSKEY, Rtype::CDS, Rtype::NSEC3PARAM] {
            let old = old.and_then(|apex| apex.rrset(rtype));
            let new = new.and_then(|apex| apex.rrset(rtype));
            let is_same = match (old, new) {
                (Some(old), Some(new)) if self.ttl => old.same_data(new),
                _ => old == new,
            };
            if !is_same {
                notes.push(format!("the {rtype} records differ"));
            }
        }
        notes
    }
}

/// The tags of the DNSKEYs that only one of two apexes has.
#[derive(Default)]
pub struct KeyTagChanges {
    pub removed: Vec<u16>,
    pub added: Vec<u16>,
}

impl KeyTagChanges {
    /// The note of [`Ignored::key_notes`] that these tags explain.
    pub const NOTE: &str = "the DNSKEY records differ";

    pub(super) fn between(old: Option<Node<'_>>, new: Option<Node<'_>>) -> Self {
        let old = dnskeys(old);
        let new = dnskeys(new);
        Self {
            removed: old.difference(&new).map(|it| Ds::key_tag_of(it)).collect(),
            added: new.difference(&old).map(|it| Ds::key_tag_of(it)).collect(),
        }
    }
}

fn dnskeys(apex: Option<Node<'_>>) -> BTreeSet<&[u8]> {
    let rrset = apex.and_then(|apex| apex.rrset(Rtype::DNSKEY));
    rrset.into_iter().flat_map(Rrset::rdatas).collect()
}

/// Drops BIND's own signing records. The standard ones are no content, and so are never compared.
pub(super) fn without_signing_state(names: &Tree, origin: &Name) -> Tree {
    let Some(apex) = names.get(origin.view()) else {
        return names.clone();
    };
    let mut edits = TreeBuilder::default();
    let kept = apex
        .rrsets()
        .filter(|rrset| rrset.rtype != Rtype::BIND_SIGNING_STATE);
    edits.push(
        NodeWriter::default()
            .start(origin.view())
            .copy(kept)
            .finish(),
    );
    names.overlay(&edits.finish())
}

/// `old`, in which each RRset that `new` has too gets the TTL that it has there.
pub(super) fn with_ttls_of(old: &Tree, new: &Tree) -> Tree {
    let mut edits = TreeBuilder::default();
    let mut writer = NodeWriter::default();
    for change in old.changes(new) {
        let (Some(old), Some(new)) = (change.old, change.new) else {
            continue;
        };
        writer.start(change.name);
        for rrset in old.rrsets() {
            let is_twin = |other: &Rrset<'_>| other.key() == rrset.key();
            let twin = new.rrsets().find(is_twin).unwrap_or(rrset);
            writer.rrset(rrset.rtype, twin.ttl, rrset.rdatas());
        }
        edits.push(writer.finish());
    }
    old.overlay(&edits.finish())
}
