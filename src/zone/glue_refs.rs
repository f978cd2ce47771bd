//! Which hosts in the zone are used as nameservers. Only these can have glue.

use std::collections::BTreeMap;
use std::ops::Bound;

use rayon::prelude::*;

use super::node::Node;
use super::tree::Tree;
use crate::dns::{Name, NameRef};

/// How many NS records name each host in the zone.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct GlueRefs(BTreeMap<Name, u32>);

impl GlueRefs {
    pub fn of(names: &Tree, origin: &Name) -> Self {
        let mut hosts: Vec<NameRef<'_>> = names
            .par_nodes()
            .flat_map_iter(|node| nameservers_in_zone(node, origin))
            .collect();
        hosts.par_sort_unstable();
        let same_hosts = hosts.chunk_by(|a, b| a == b);
        let counts = same_hosts.map(|same| (same[0].to_name(), same.len() as u32));
        Self(counts.collect())
    }

    pub fn contains(&self, host: NameRef<'_>) -> bool {
        self.0.contains_key(&host.to_name())
    }

    pub(super) fn hosts(&self) -> impl Iterator<Item = &Name> {
        self.0.keys()
    }

    /// The hosts at and below `domain`.
    pub(super) fn hosts_within<'a>(&'a self, domain: &'a Name) -> impl Iterator<Item = &'a Name> {
        // Canonical order keeps them together, right after the domain.
        let from_domain = (Bound::Included(domain), Bound::Unbounded);
        let later = self.0.range::<Name, _>(from_domain).map(|(host, _)| host);
        later.take_while(|host| host.view().is_within(domain.view()))
    }

    pub(super) fn add(&mut self, host: NameRef<'_>) {
        *self.0.entry(host.to_name()).or_default() += 1;
    }

    pub(super) fn remove(&mut self, host: NameRef<'_>) {
        let host = host.to_name();
        if let Some(count @ 2..) = self.0.get_mut(&host) {
            *count -= 1;
        } else {
            self.0.remove(&host);
        }
    }
}

pub(super) fn nameservers_in_zone<'a>(
    node: Node<'a>,
    origin: &'a Name,
) -> impl Iterator<Item = NameRef<'a>> {
    // Comparing the bytes first is quicker, and rules out most hosts.
    node.nameservers()
        .filter(|host| host.wire().ends_with(origin.wire()) && host.is_within(origin.view()))
}
