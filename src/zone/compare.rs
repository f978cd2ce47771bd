//! What changed between two zones, by domain and without the noise of signing.

use std::collections::BTreeMap;

use super::{Changeset, Node, NodeChange, NodeWriter, Records, Rrset, Tree, TreeBuilder};
use crate::dns::{Name, NameRef, Rtype, Serial, Soa};
use crate::registry::Reasons;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ChangeKind {
    Added,
    Removed,
    /// Its NS, DS or glue differ, if only in the TTL.
    Modified,
}

/// What a change does to one domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effect {
    pub kind: ChangeKind,
    /// It has other nameservers. This and the fields below are set only for a modification.
    pub moved: bool,
    pub lost_ds: bool,
    pub gained_ds: bool,
    /// It has other DS records than before.
    pub rekeyed: bool,
    /// Not one of its DS records stays.
    pub replaced_ds: bool,
    /// An address at or below it changed.
    pub glue: bool,
    /// It has nameservers below it, and the last of their addresses went.
    pub lost_glue: bool,
}

impl Effect {
    pub const fn plain(kind: ChangeKind) -> Self {
        Self {
            kind,
            moved: false,
            lost_ds: false,
            gained_ds: false,
            rekeyed: false,
            replaced_ds: false,
            glue: false,
            lost_glue: false,
        }
    }

    /// Whether addresses changed or went, and the delegation itself has the same records.
    pub fn is_glue_only(self) -> bool {
        let glue_only = Self {
            glue: true,
            lost_glue: self.lost_glue,
            ..Self::plain(ChangeKind::Modified)
        };
        self == glue_only
    }

    /// `None` if neither node is a delegation.
    fn between(old: Option<Node<'_>>, new: Option<Node<'_>>) -> Option<Self> {
        let is_delegation = |node: &Node<'_>| node.has(Rtype::NS);
        match (old.filter(is_delegation), new.filter(is_delegation)) {
            (None, None) => None,
            (None, Some(_)) => Some(Self::plain(ChangeKind::Added)),
            (Some(_), None) => Some(Self::plain(ChangeKind::Removed)),
            (Some(old), Some(new)) => Some(Self::modification(old, new)),
        }
    }

    fn modification(old: Node<'_>, new: Node<'_>) -> Self {
        let mut effect = Self::plain(ChangeKind::Modified);
        effect.moved = !old.nameservers().eq(new.nameservers());
        match (old.rrset(Rtype::DS), new.rrset(Rtype::DS)) {
            (None, None) => {}
            (Some(_), None) => effect.lost_ds = true,
            (None, Some(_)) => effect.gained_ds = true,
            (Some(old), Some(new)) => {
                effect.rekeyed = !old.same_data(new);
                effect.replaced_ds = !old.rdatas().any(|ds| new.rdatas().any(|it| it == ds));
            }
        }
        // A domain that is its own nameserver has its glue at its own name.
        effect.glue = [Rtype::A, Rtype::AAAA]
            .into_iter()
            .any(|rtype| old.rrset(rtype) != new.rrset(rtype));
        effect
    }
}

/// What a version did to a domain.
#[derive(Clone, Debug, PartialEq)]
pub struct ChangedDomain {
    pub name: Name,
    pub effect: Effect,
    /// For a removed domain, why; for an added one, what had kept it out. Empty if not known.
    pub reasons: Reasons,
}

/// A domain whose records differ between two zones.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DomainChange {
    pub name: Name,
    pub effect: Effect,
    /// The names below it whose records changed.
    pub hosts: Vec<Name>,
}

impl DomainChange {
    fn new(name: NameRef<'_>, effect: Effect) -> Self {
        Self {
            name: name.to_name(),
            effect,
            hosts: Vec::new(),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Comparison {
    /// In canonical order.
    pub domains: Vec<DomainChange>,
    /// Changed names that belong to no domain: the apex, fixed records and orphan glue.
    pub others: Vec<Name>,
}

impl Comparison {
    /// `is_fixed` tells the template's names, which count as no domain even when delegated.
    pub fn of(
        old: &Tree,
        new: &Tree,
        origin: &Name,
        is_fixed: impl Fn(NameRef<'_>) -> bool,
    ) -> Self {
        let mut domains = BTreeMap::<NameRef<'_>, DomainChange>::new();
        let mut others = Vec::new();
        for change in old.changes(new).filter(|change| !same_content(*change)) {
            let name = change.name;
            if name == origin.view() || is_fixed(name) {
                others.push(name.to_name());
                continue;
            }
            if let Some(effect) = Effect::between(change.old, change.new) {
                domains.insert(name, DomainChange::new(name, effect));
                continue;
            }
            // This is a host. Its change counts for the domain above it, old or new.
            let above = [new, old].map(|tree| tree.delegations_over(name, origin.view()));
            let mut parents = above.into_iter().flatten().map(Node::name);
            let Some(parent) = parents.find(|&parent| !is_fixed(parent)) else {
                others.push(name.to_name());
                continue;
            };
            let modified = || DomainChange::new(parent, Effect::plain(ChangeKind::Modified));
            let domain = domains.entry(parent).or_insert_with(modified);
            domain.hosts.push(name.to_name());
            domain.effect.glue = domain.effect.kind == ChangeKind::Modified;
        }
        for (&name, domain) in &mut domains {
            domain.effect.lost_glue = domain.effect.glue
                && has_own_glue(old, name) == Some(true)
                && has_own_glue(new, name) == Some(false);
        }
        let domains = domains.into_values().collect();
        Self { domains, others }
    }

    pub fn is_empty(&self) -> bool {
        self.domains.is_empty() && self.others.is_empty()
    }

    pub fn count(&self, kind: ChangeKind) -> u64 {
        self.domains
            .iter()
            .filter(|d| d.effect.kind == kind)
            .count() as u64
    }
}

/// Whether any of the nameservers below a domain has an address; `None` if it has none such.
fn has_own_glue(names: &Tree, domain: NameRef<'_>) -> Option<bool> {
    let own = names
        .get(domain)?
        .nameservers()
        .filter(|host| host.is_within(domain));
    own.map(|host| names.get(host).is_some_and(Node::has_address))
        .max()
}

/// Whether the nodes differ only in what signing adds, or in the serial.
pub(super) fn same_content(change: NodeChange<'_>) -> bool {
    let mut old = change.old.into_iter().flat_map(Node::content);
    let mut new = change.new.into_iter().flat_map(Node::content);
    loop {
        match (old.next(), new.next()) {
            (None, None) => return true,
            (Some(a), Some(b)) if a == b || is_same_soa_but_for_serial(a, b) => {}
            _ => return false,
        }
    }
}

fn is_same_soa_but_for_serial(a: Rrset<'_>, b: Rrset<'_>) -> bool {
    if a.rtype != Rtype::SOA || b.rtype != Rtype::SOA || a.ttl != b.ttl {
        return false;
    }
    match (Soa::parse(a.first()), Soa::parse(b.first())) {
        (Some(a), Some(b)) => a.with_serial(Serial(0)) == b.with_serial(Serial(0)),
        _ => false,
    }
}

/// The changeset between two trees of names, without DNSSEC records and ZONEMD.
pub fn content_changeset(old: &Tree, new: &Tree) -> Changeset {
    let mut before = TreeBuilder::default();
    let mut after = TreeBuilder::default();
    let mut writer = NodeWriter::default();
    for change in old.changes(new) {
        if let Some(node) = change.old {
            before.push_unless_empty(writer.start(change.name).copy(node.content()).finish());
        }
        if let Some(node) = change.new {
            after.push_unless_empty(writer.start(change.name).copy(node.content()).finish());
        }
    }
    let before = Records::without_nsec3(before.finish());
    let after = Records::without_nsec3(after.finish());
    Changeset::between(&before, &after)
}
