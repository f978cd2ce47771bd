//! A zone's next content, from its template, its domains and the glue rules.
//!
//! It takes two steps, as the delegations decide which hosts must be read from the store.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::net::IpAddr;

use rayon::prelude::*;

use super::compare::same_content;
use super::delegations::limit_rrset;
use super::glue_refs::{GlueRefs, nameservers_in_zone};
use super::{
    Delegations, Glue, Node, NodeChange, NodeWriter, Template, Tree, TreeBuilder, Warning,
    ZoneRules,
};
use crate::dns::{Name, NameRef, Rtype};
use crate::registry::{Host, Reasons, is_too_long_for_owner};

/// How many hosts one core takes at a time.
const HOSTS_PER_TASK: usize = 2000;

/// A zone whose delegations are settled, and whose glue is not.
pub struct Draft<'a> {
    template: &'a Template,
    rules: &'a ZoneRules,
    old: &'a Tree,
    /// The delegations that changed; `None` if all were read.
    changed: Option<Tree>,
    /// The hosts whose glue must be decided.
    hosts: BTreeSet<Name>,
    content: Content,
}

/// What a zone is to hold.
pub struct Content {
    /// The names. Those that did not change are the old version's, signatures and all.
    pub names: Tree,
    pub glue_refs: GlueRefs,
    /// The withheld among the domains that were read.
    pub withheld: Vec<(Name, Reasons)>,
    pub warnings: Vec<Warning>,
}

/// What was decided for some hosts.
struct GlueDecisions<'h> {
    /// They give hosts their addresses, or take them away.
    edits: Tree,
    /// The hosts that are used, and have no address.
    glueless: Vec<NameRef<'h>>,
    /// About the addresses.
    warnings: Vec<Warning>,
}

/// What changed in the store.
pub struct Amendment<'a> {
    pub domains: &'a BTreeSet<Name>,
    /// Those of `domains` that the store still holds.
    pub found: Delegations,
    pub hosts: BTreeSet<Name>,
}

impl<'a> Draft<'a> {
    /// Starts from all of the zone's domains, which were judged against `old`.
    pub fn whole(
        template: &'a Template,
        rules: &'a ZoneRules,
        old: &'a Tree,
        domains: Vec<Delegations>,
    ) -> Self {
        let mut published = Vec::new();
        let mut unchanged = Vec::new();
        let mut withheld = Vec::new();
        let mut warnings = template.warnings.clone();
        for part in domains {
            published.push(part.published);
            unchanged.push(part.unchanged);
            withheld.extend(part.withheld);
            warnings.extend(part.warnings);
        }
        // Of the other old names, only glue may stay for now. `finish` decides it anew.
        let others = old.nodes_except(unchanged.into_iter().flatten());
        let (old_glue, outdated): (Vec<_>, Vec<_>) = others.partition(|&it| has_only_addresses(it));
        let names = old
            .overlay(&removal_of(outdated))
            // A read of the store gives each domain once, so there is nothing to combine.
            .into_overlay(&Tree::merge(published, |first, _, _| first))
            .into_overlay(&template.tree);
        let glue_refs = GlueRefs::of(&names, &template.origin);
        let is_unused = |node: &Node<'_>| {
            let name = node.name();
            !glue_refs.contains(name)
                && !template.has(name)
                && names.get(name).is_some_and(has_only_addresses)
        };
        let unused = removal_of(old_glue.into_par_iter().filter(is_unused).collect());
        let content = Content {
            names: names.into_overlay(&unused),
            glue_refs,
            withheld,
            warnings,
        };
        Self {
            template,
            rules,
            old,
            changed: None,
            hosts: content.glue_refs.hosts().cloned().collect(),
            content,
        }
    }

    /// Starts from `old`, which was made with the same template and rules, and its `glue_refs`.
    pub fn amend(
        template: &'a Template,
        rules: &'a ZoneRules,
        old: &'a Tree,
        mut glue_refs: GlueRefs,
        amendment: Amendment<'_>,
    ) -> Self {
        let origin = &template.origin;
        let delegations = amendment.found.published;
        let mut hosts = amendment.hosts;
        hosts.retain(|host| glue_refs.contains(host.view()));
        let mut edits = TreeBuilder::default();
        let mut writer = NodeWriter::default();
        for name in amendment.domains {
            if template.has(name.view()) {
                continue;
            }
            // Whether a host gets glue depends on the domain above it, and on who uses it.
            hosts.extend(glue_refs.hosts_within(name).cloned());
            if let Some(before) = old.get(name.view()) {
                for host in nameservers_in_zone(before, origin) {
                    glue_refs.remove(host);
                    hosts.insert(host.to_name());
                }
            }
            // If the name has addresses too, it is among `hosts` and gets them anew.
            match delegations.get(name.view()) {
                Some(after) => {
                    for host in nameservers_in_zone(after, origin) {
                        glue_refs.add(host);
                        hosts.insert(host.to_name());
                    }
                    edits.push(after);
                }
                None => edits.push(writer.removal(name.view())),
            }
        }
        let content = Content {
            names: old.overlay(&edits.finish()),
            glue_refs,
            withheld: amendment.found.withheld,
            warnings: amendment.found.warnings,
        };
        Self {
            template,
            rules,
            old,
            changed: Some(delegations),
            hosts,
            content,
        }
    }

    /// The hosts whose addresses [`Draft::finish`] needs.
    pub fn hosts(&self) -> &BTreeSet<Name> {
        &self.hosts
    }

    /// Adds the glue. `found` has those of [`Draft::hosts`] that the store holds.
    pub fn finish(mut self, found: Vec<Host>) -> Content {
        let addresses: HashMap<_, _> = found.into_iter().map(|h| (h.name, h.addresses)).collect();
        let shadowed = self.shadowed_hosts(&addresses);
        let hosts = Vec::from_iter(std::mem::take(&mut self.hosts));
        let parts = hosts.par_chunks(HOSTS_PER_TASK);
        let parts: Vec<_> = parts.map(|it| self.decide_glue(it, &addresses)).collect();
        let mut edits = Vec::new();
        let mut glueless = HashSet::new();
        for part in parts {
            edits.push(part.edits);
            glueless.extend(part.glueless);
            self.content.warnings.extend(part.warnings);
        }
        let names = std::mem::take(&mut self.content.names);
        self.content.names = names.into_overlay(&Tree::concat(edits));

        let warnings = self.warnings(&glueless);
        self.content.warnings.extend(shadowed);
        self.content.warnings.extend(warnings);
        self.content.warnings.sort();
        self.content.warnings.dedup();
        // A name whose content came out as before keeps its signatures.
        let differs = |change: NodeChange<'_>| !same_content(change);
        self.content.names = self.old.updated_to(&self.content.names, differs);
        self.content
    }

    /// Warns of hosts to which the template gives other addresses than the store does.
    fn shadowed_hosts(&self, addresses: &HashMap<Name, Vec<IpAddr>>) -> Vec<Warning> {
        let mut warnings = Vec::new();
        for node in self.template.tree.nodes() {
            let name = node.name().to_name();
            let Some(in_store) = addresses.get(&name) else {
                continue;
            };
            let fixed: BTreeSet<_> = node.records().filter_map(|it| it.address()).collect();
            if !in_store.is_empty() && fixed != in_store.iter().copied().collect() {
                warnings.push(Warning::Shadowed { name });
            }
        }
        warnings
    }

    /// `hosts` are in order.
    fn decide_glue<'h>(
        &self,
        hosts: &'h [Name],
        addresses: &HashMap<Name, Vec<IpAddr>>,
    ) -> GlueDecisions<'h> {
        let mut edits = TreeBuilder::default();
        let mut glueless = Vec::new();
        let mut warnings = Vec::new();
        let mut writer = NodeWriter::default();
        for host in hosts {
            let before = self.content.names.get(host.view());
            let old_content = before.into_iter().flat_map(Node::content);
            writer.start(host.view());
            if self.template.has(host.view()) {
                writer.copy(old_content.clone());
            } else {
                // A host can be a domain too, and keeps its delegation.
                writer.copy(old_content.clone().filter(|it| !it.rtype.is_address()));
                if let Some(addresses) = addresses.get(host)
                    && self.gets_glue(host)
                {
                    let ttl = self.rules.glue_ttl;
                    write_addresses(&mut writer, host, ttl, addresses, &mut warnings);
                }
            }
            let after = writer.finish();
            if !old_content.eq(after.content()) {
                edits.push(after);
            }
            if !after.has_address() && self.is_used(host.view()) {
                glueless.push(host.view());
            }
        }
        GlueDecisions {
            edits: edits.finish(),
            glueless,
            warnings,
        }
    }

    /// Whether an NS record names this host, which is one of [`Draft::hosts`] or has only addresses.
    fn is_used(&self, host: NameRef<'_>) -> bool {
        // A full read takes no other hosts, and leaves no other glue than the template's.
        if self.changed.is_none() && !self.template.has(host) {
            debug_assert!(self.content.glue_refs.contains(host));
            return true;
        }
        self.content.glue_refs.contains(host)
    }

    fn gets_glue(&self, host: &Name) -> bool {
        if !self.is_used(host.view()) {
            return false;
        }
        if self.template.bars(host.view()).is_some() {
            return false;
        }
        let origin = self.template.origin.view();
        let mut parents = self.content.names.delegations_over(host.view(), origin);
        match self.rules.glue {
            Glue::Own => parents.any(|parent| parent.nameservers().any(|ns| ns == host.view())),
            Glue::Sibling => parents.next().is_some(),
            Glue::Orphan => true,
        }
    }

    /// Warns about the delegations that changed, and about those that lost glue.
    fn warnings(&self, glueless: &HashSet<NameRef<'_>>) -> Vec<Warning> {
        let names = &self.content.names;
        // A host that lost its glue affects every domain that uses it, changed or not.
        let examined = match &self.changed {
            Some(changed) if !glueless.iter().any(|&it| has_address(self.old, it)) => changed,
            _ => names,
        };
        let origin = &self.template.origin;
        let of_node = |node| {
            let hosts = nameservers_in_zone(node, origin).filter(|host| glueless.contains(host));
            let glue = hosts.filter_map(move |host| self.missing_glue(node.name(), host));
            glue.chain(self.hidden(node))
        };
        let mut warnings: Vec<_> = examined.par_nodes().flat_map_iter(of_node).collect();
        let fixed = self.template.tree.nodes();
        warnings.extend(fixed.filter_map(|node| self.hidden(node)));
        warnings
    }

    fn missing_glue(&self, domain: NameRef<'_>, host: NameRef<'_>) -> Option<Warning> {
        let origin = self.template.origin.view();
        let mut parents = self.content.names.delegations_over(host, origin);
        let has_parent = parents.next().is_some();
        let is_own = host.is_within(domain);
        let is_alias = self.template.is_alias(host);
        let domain = domain.to_name();
        let host = host.to_name();
        match self.rules.glue {
            // The other domain's nameservers answer for it.
            Glue::Own if has_parent && !is_own => None,
            _ if is_alias => Some(Warning::Alias { domain, host }),
            _ if is_too_long_for_owner(host.view()) => Some(Warning::TooLong { name: host }),
            Glue::Own | Glue::Sibling if !has_parent => Some(Warning::NoParent { domain, host }),
            _ => Some(Warning::NoAddress { domain, host }),
        }
    }

    /// Warns if a node that is more than glue lies below a delegation.
    fn hidden(&self, node: Node<'_>) -> Option<Warning> {
        let name = node.name();
        let is_glue = has_only_addresses(node) && self.is_used(name);
        if is_glue {
            return None;
        }
        let origin = self.template.origin.view();
        let mut cuts = self.content.names.delegations_over(name.parent()?, origin);
        let delegation = cuts.next()?.name().to_name();
        let name = name.to_name();
        Some(Warning::Hidden { name, delegation })
    }
}

fn has_only_addresses(node: Node<'_>) -> bool {
    node.content().all(|rrset| rrset.rtype.is_address())
}

/// The edits that remove these nodes, which are in order.
fn removal_of(nodes: Vec<Node<'_>>) -> Tree {
    let mut edits = TreeBuilder::default();
    let mut writer = NodeWriter::default();
    for node in nodes {
        edits.push(writer.removal(node.name()));
    }
    edits.finish()
}

fn has_address(names: &Tree, host: NameRef<'_>) -> bool {
    names.get(host).is_some_and(Node::has_address)
}

fn write_addresses(
    writer: &mut NodeWriter,
    host: &Name,
    ttl: u32,
    addresses: &[IpAddr],
    warnings: &mut Vec<Warning>,
) {
    let mut v4 = Vec::new();
    let mut v6 = Vec::new();
    for address in BTreeSet::from_iter(addresses) {
        match address {
            IpAddr::V4(address) => v4.push(address.octets()),
            IpAddr::V6(address) => v6.push(address.octets()),
        }
    }
    limit_rrset(host, Rtype::A, &mut v4, warnings);
    limit_rrset(host, Rtype::AAAA, &mut v6, warnings);

    let kept_v4 = v4.iter().map(|&octets| IpAddr::from(octets));
    let kept_v6 = v6.iter().map(|&octets| IpAddr::from(octets));
    for address in kept_v4.chain(kept_v6) {
        if let Some(warning) = Warning::unroutable(host.view(), address) {
            warnings.push(warning);
        }
    }
    writer.rrset(Rtype::A, ttl, v4).rrset(Rtype::AAAA, ttl, v6);
}
