//! Domains after the publishability rule: delegations, and the withheld rest.

use super::position::NodePosition;
use super::{Node, NodeWriter, Template, Tree, TreeBuilder, Warning, ZoneRules};
use crate::dns::{Ds, Name, Rtype};
use crate::registry::{Domain, MAX_RECORDS_PER_TYPE, Reasons, lint};

/// Some domains of one zone.
#[derive(Default)]
pub struct Delegations {
    /// Without the unchanged ones.
    pub(super) published: Tree,
    /// The nodes of the old names that hold just what their domains ask for. See
    /// [`DelegationsBuilder::against`].
    pub(super) unchanged: Vec<NodePosition>,
    pub(super) withheld: Vec<(Name, Reasons)>,
    pub(super) warnings: Vec<Warning>,
}

/// Takes domains in any order. Many of these are filled in parallel.
#[derive(Default)]
pub struct DelegationsBuilder<'a> {
    old: Option<&'a Tree>,
    unchanged: Vec<NodePosition>,
    /// The delegations as packed nodes, and where each ends.
    bytes: Vec<u8>,
    ends: Vec<usize>,
    writer: NodeWriter,
    withheld: Vec<(Name, Reasons)>,
    warnings: Vec<Warning>,
}

impl<'a> DelegationsBuilder<'a> {
    /// For [`Draft::whole`](super::Draft::whole) with the same `old` names. A delegation that they
    /// have already is only ticked off, so that the zone is not in memory twice.
    pub fn against(old: &'a Tree) -> Self {
        Self {
            old: Some(old),
            ..Self::default()
        }
    }

    pub fn add(&mut self, mut domain: Domain, template: &Template, rules: &ZoneRules) {
        if template.has(domain.name.view()) {
            self.warnings.push(Warning::Shadowed { name: domain.name });
            return;
        }
        let reasons = template.judge(&domain, rules.nameservers);
        if !reasons.is_empty() {
            if let Some(warning) = template.bars(domain.name.view()) {
                self.warnings.push(warning);
            }
            for status in domain.unknown_statuses {
                let domain = domain.name.clone();
                self.warnings
                    .push(Warning::UnknownStatus { domain, status });
            }
            self.withheld.push((domain.name, reasons));
            return;
        }
        limit_records(&mut domain, &mut self.warnings);
        let name = domain.name.view();
        for host in &domain.nameservers {
            if let Some(warning) = Warning::lost_dot(name, host.view(), &template.origin) {
                self.warnings.push(warning);
            }
            if lint::has_underscore(host) {
                self.warnings.push(Warning::Underscore {
                    domain: domain.name.clone(),
                    host: host.clone(),
                });
            }
        }
        let hosts = domain.nameservers.iter();
        let node = self
            .writer
            .start(name)
            .rrset(Rtype::NS, rules.ns_ttl, hosts.map(Name::wire))
            .rrset(Rtype::DS, rules.ds_ttl, domain.ds.iter().map(Ds::rdata))
            .finish();
        let near = self.unchanged.last().copied().unwrap_or_default();
        if let Some((position, old)) = self.old.and_then(|old| old.find_near(name, near))
            && old.content().eq(node.content())
        {
            self.unchanged.push(position);
            return;
        }
        self.bytes.extend_from_slice(node.bytes());
        self.ends.push(self.bytes.len());
    }

    /// Adds the delegation that a node of another zone has, if it has one.
    pub fn add_node(&mut self, node: Node<'_>) {
        if !node.has(Rtype::NS) {
            return;
        }
        let delegation = node
            .rrsets()
            .filter(|it| matches!(it.rtype, Rtype::NS | Rtype::DS));
        let node = self.writer.start(node.name()).copy(delegation).finish();
        self.bytes.extend_from_slice(node.bytes());
        self.ends.push(self.bytes.len());
    }

    /// Of two delegations with one name, the first stays.
    pub fn finish(self) -> Delegations {
        let mut nodes = Vec::with_capacity(self.ends.len());
        let mut start = 0;
        for &end in &self.ends {
            nodes.push(Node::from_checked(&self.bytes[start..end]));
            start = end;
        }
        nodes.sort_by(|a, b| a.name().cmp(&b.name()));
        nodes.dedup_by(|a, b| a.name() == b.name());
        let mut published = TreeBuilder::default();
        for node in nodes {
            published.push(node);
        }
        Delegations {
            published: published.finish(),
            unchanged: self.unchanged,
            withheld: self.withheld,
            warnings: self.warnings,
        }
    }
}

/// Leaves a domain with the nameservers and DS records that a zone takes, in canonical order.
pub fn limit_records(domain: &mut Domain, warnings: &mut Vec<Warning>) {
    // Rdata sorts by its bytes, which is not the order of names.
    domain
        .nameservers
        .sort_unstable_by(|a, b| a.wire().cmp(b.wire()));
    domain.ds.sort_unstable();
    limit_rrset(&domain.name, Rtype::NS, &mut domain.nameservers, warnings);
    limit_rrset(&domain.name, Rtype::DS, &mut domain.ds, warnings);
}

/// Keeps the first values of an RRset. As they are sorted, every build keeps the same ones.
pub(super) fn limit_rrset<T>(
    owner: &Name,
    rtype: Rtype,
    sorted: &mut Vec<T>,
    warnings: &mut Vec<Warning>,
) {
    if sorted.len() > MAX_RECORDS_PER_TYPE {
        warnings.push(Warning::TooManyRecords {
            name: owner.clone(),
            rtype,
            count: sorted.len(),
        });
        sorted.truncate(MAX_RECORDS_PER_TYPE);
    }
}
