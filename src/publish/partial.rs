//! The baseline with only some domains changed. No I/O.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::inputs::ZoneInputs;
use super::summary::summarise;
use super::unsigned::NewContent;
use crate::dns::Name;
use crate::registry::Host;
use crate::zone::{Amendment, ChangeKind, DelegationsBuilder, Draft, GlueRefs, Node, Tree};

/// Takes `domains` from `whole`, and all else from the baseline. `None` if none of them differs.
pub(super) fn with_only(
    zone: &ZoneInputs<'_>,
    whole: &NewContent,
    domains: &BTreeSet<Name>,
) -> Option<NewContent> {
    let template = &zone.template.as_ref().ok()?.template;
    let previous = whole.previous.as_ref()?;
    let old = &previous.records().names;
    let changed = whole.summary.changes.iter().map(|change| &change.name);
    let changed: BTreeSet<_> = changed.filter(|it| domains.contains(it)).cloned().collect();
    if changed.is_empty() {
        return None;
    }

    let mut found = DelegationsBuilder::default();
    for domain in &changed {
        if let Some(node) = whole.names.get(domain.view()) {
            found.add_node(node);
        }
    }
    let amendment = Amendment {
        domains: &changed,
        found: found.finish(),
        hosts: BTreeSet::new(),
    };
    let glue_refs = GlueRefs::of(old, zone.origin());
    let draft = Draft::amend(template, &zone.settings.rules, old, glue_refs, amendment);
    let host = |name: &Name| host_of(name, zone, old, whole, &changed);
    let hosts = draft.hosts().iter().map(host).collect();
    let mut content = draft.finish(hosts);

    let mut withheld_before = HashMap::new();
    for change in &whole.summary.withheld {
        if changed.contains(&change.name) {
            let with_name = |reasons| (change.name.clone(), reasons);
            withheld_before.extend(change.before.map(with_name));
            content.withheld.extend(change.after.map(with_name));
        }
    }
    let mut partial = summarise(zone, content, Some(Arc::clone(previous)), &withheld_before);
    let comparison = &partial.summary.comparison;
    let with_added = whole.summary.published_before() + comparison.count(ChangeKind::Added);
    partial.summary.published = with_added.saturating_sub(comparison.count(ChangeKind::Removed));
    // After a rollback the journal may know a domain as withheld already, so that only `whole` has
    // its reasons.
    let reasons = whole
        .summary
        .changes
        .iter()
        .filter(|it| changed.contains(&it.name));
    let reasons: HashMap<_, _> = reasons.map(|it| (&it.name, it.reasons)).collect();
    for change in &mut partial.summary.changes {
        if let Some(&reasons) = reasons.get(&change.name) {
            change.reasons = reasons;
        }
    }
    Some(partial)
}

/// A host below a changed domain gets its new addresses. Any other keeps those it has, because its
/// new ones are part of the change that waits.
fn host_of(
    name: &Name,
    zone: &ZoneInputs<'_>,
    old: &Tree,
    whole: &NewContent,
    changed: &BTreeSet<Name>,
) -> Host {
    let addresses_in = |names: &Tree| -> Vec<_> {
        let records = names.get(name.view()).into_iter().flat_map(Node::records);
        records.filter_map(|record| record.address()).collect()
    };
    let mut parents = whole
        .names
        .delegations_over(name.view(), zone.origin().view());
    let is_below_changed = parents.any(|parent| changed.contains(&parent.name().to_name()));
    // Of a host that only waiting domains stop using, `whole` has no addresses to give.
    let glue_refs = whole.summary.glue_refs.as_ref();
    let is_used = glue_refs.is_some_and(|refs| refs.contains(name.view()));
    let mut addresses = addresses_in(old);
    let takes_new_addresses = addresses.is_empty() || (is_below_changed && is_used);
    if takes_new_addresses {
        addresses = addresses_in(&whole.names);
    }
    let name = name.clone();
    Host { name, addresses }
}
