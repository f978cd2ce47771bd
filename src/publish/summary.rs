//! Works out what new content does to each domain, and why. No I/O.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::inputs::ZoneInputs;
use super::unsigned::{ContentSummary, NewContent};
use crate::dns::Name;
use crate::journal::WithheldChange;
use crate::registry::Reasons;
use crate::store::FeedChanges;
use crate::zone::{ChangeKind, ChangedDomain, Comparison, Content, Version};

/// Compares `content` with `previous`. `withheld_before` covers the same domains as
/// `content.withheld`. The caller counts the published domains.
pub(super) fn summarise(
    zone: &ZoneInputs<'_>,
    content: Content,
    previous: Option<Arc<Version>>,
    withheld_before: &HashMap<Name, Reasons>,
) -> NewContent {
    let withheld_now: HashMap<Name, Reasons> = content.withheld.into_iter().collect();
    let comparison = match &previous {
        Some(old) => Comparison::of(
            &old.records().names,
            &content.names,
            zone.origin(),
            |name| zone.is_fixed(name),
        ),
        None => Comparison::default(),
    };
    let mut changes = Vec::with_capacity(comparison.domains.len());
    for domain in &comparison.domains {
        // A domain that is neither in the zone nor withheld is not registered.
        let reasons_in = |withheld: &HashMap<Name, Reasons>| match withheld.get(&domain.name) {
            Some(&reasons) => reasons,
            None => Reasons::NOT_REGISTERED,
        };
        changes.push(ChangedDomain {
            name: domain.name.clone(),
            effect: domain.effect,
            reasons: match domain.effect.kind {
                ChangeKind::Added => reasons_in(withheld_before),
                ChangeKind::Removed => reasons_in(&withheld_now),
                ChangeKind::Modified => Reasons::default(),
            },
        });
    }
    NewContent {
        names: content.names,
        previous,
        summary: ContentSummary {
            comparison,
            changes,
            withheld: withheld_changes(withheld_before, &withheld_now),
            published: 0,
            glue_refs: Some(content.glue_refs),
        },
    }
}

fn withheld_changes(
    before: &HashMap<Name, Reasons>,
    after: &HashMap<Name, Reasons>,
) -> Vec<WithheldChange> {
    let has_other_reasons =
        |&(name, reasons): &(&Name, &Reasons)| before.get(name) != Some(reasons);
    let is_released = |&(name, _): &(&Name, &Reasons)| !after.contains_key(name);
    let withheld_anew = after.par_iter().filter(has_other_reasons);
    let released = before.par_iter().filter(is_released);
    let change_of = |(name, _): (&Name, _)| WithheldChange {
        name: name.clone(),
        before: before.get(name).copied(),
        after: after.get(name).copied(),
    };
    let mut changes: Vec<_> = withheld_anew.chain(released).map(change_of).collect();
    // The journal inserts sorted rows faster.
    changes.par_sort_unstable_by(|a, b| a.name.cmp(&b.name));
    changes
}

/// Warns of changes that a full read found, although the feed had not named them.
pub(super) fn drift_warning(comparison: &Comparison, feed: &FeedChanges) -> Option<String> {
    let feed_has_changes = !feed.domains.is_empty() || !feed.hosts.is_empty();
    let mut missed = comparison.domains.iter().filter(|change| {
        // A domain's glue can follow from a change to any other domain.
        let may_follow_from_another = feed_has_changes && change.effect.is_glue_only();
        !feed.domains.contains(&change.name) && !may_follow_from_another
    });
    let example = missed.next()?.name.view().friendly();
    let domains = match 1 + missed.count() {
        1 => "1 changed domain".to_owned(),
        count => format!("{count} changed domains"),
    };
    Some(format!(
        "drift: the full read found {domains} that the change feed had missed, such as {example}"
    ))
}
