//! The domains that a run changed, as lines of text.

use crate::cli::groups::{ChangeGrouper, RARE};
use crate::cli::table::change_line;
use crate::config::Settings;
use crate::inspect::{Difference, DomainDifference, Ignored, RecordChanges};
use crate::publish::Report;
use crate::zone::ChangedDomain;

/// How many domains are listed without `--all` or groups.
const SHOWN: usize = 10;

fn line(change: &ChangedDomain) -> String {
    change_line(&change.name, change.effect, change.reasons)
}

pub fn all_changes(report: &Report) -> Vec<String> {
    report.changes.iter().map(line).collect()
}

pub fn first_changes(report: &Report) -> Vec<String> {
    let mut lines: Vec<_> = report.changes.iter().take(SHOWN).map(line).collect();
    if report.changes.len() > SHOWN
        && let Some(from) = report.previous_serial
    {
        let more = report.changes.len() - SHOWN;
        let origin = &report.origin;
        lines.push(format!(
            "and {more} more: zonegen diff {origin} --from {from}"
        ));
    }
    lines
}

pub fn grouped_changes(report: &Report, settings: &Settings) -> Vec<String> {
    let difference = difference_for_nameservers(report, settings);
    let mut grouper = ChangeGrouper::default();
    for change in &report.changes {
        let mut records = RecordChanges::default();
        if let Some(difference) = &difference
            && change.effect.moved
        {
            records = difference.records_at([&change.name].into_iter());
        }
        grouper.add(&DomainDifference {
            name: &change.name,
            effect: change.effect,
            reasons: change.reasons,
            records,
            causes: &[],
        });
    }
    let groups = grouper.finish();
    let mut lines = Vec::new();
    for group in &groups {
        if !group.is_rare() {
            lines.extend(group.lines());
            continue;
        }
        for &index in &group.members {
            lines.push(line(&report.changes[index]));
            lines.extend(group.details().iter().map(|it| format!("    {it}")));
        }
    }
    if groups.iter().any(|group| !group.is_rare())
        && let Some(from) = report.previous_serial
    {
        let origin = &report.origin;
        lines.push(format!(
            "to list every domain: zonegen diff {origin} --from {from} --all"
        ));
    }
    lines
}

/// The report does not say which nameservers a domain had, so that is read from the journal.
/// The zone is published by now, so a failure only makes the groups coarser.
fn difference_for_nameservers(report: &Report, settings: &Settings) -> Option<Difference> {
    // Reading two versions takes time, and a few moved domains are listed in any case.
    if report.changes.iter().filter(|it| it.effect.moved).count() <= RARE {
        return None;
    }
    // After a recovery, the changes are not those between two of the journal's versions.
    if report.is_recovery {
        return None;
    }
    let zone = settings.zone(&report.origin)?;
    let from = report.previous_serial?;
    let to = report.published()?.entry.serial;
    let compared =
        Difference::published(settings, &[zone], true, from, Some(to), Ignored::default());
    compared.ok()?.pop()?.result.ok()
}
