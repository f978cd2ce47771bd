//! What `zonegen import` prints.

use crate::cli::table::count;
use crate::import::{ImportSummary, ImportedZone, ListedChange, RowChange, RowCounts, ZoneEffect};

/// How many changes of each zone a dry run lists.
const SHOWN: usize = 100;

pub fn done(summary: &ImportSummary) -> String {
    let mut text = headline(summary, "Imported", "removed", "left out");
    for zone in &summary.zones {
        text += &zone_lines(zone);
    }
    if !has_changes(summary) {
        return text + "The store had all of these domains and hosts already.";
    }
    text + "`zonegen diff` shows what this changes, and `zonegen build` publishes it."
}

pub fn dry_run(summary: &ImportSummary) -> String {
    let mut text = headline(summary, "Would import", "remove", "leave out");
    for zone in &summary.zones {
        let changes = zone.changes.as_deref().unwrap_or_default();
        text += &zone_lines(zone);
        text += &effect_line(changes);
        // Additions come last, as they are the least likely to do harm.
        let (added, others): (Vec<_>, Vec<_>) =
            changes.iter().partition(|it| it.store == RowChange::Added);
        for change in others.into_iter().chain(added).take(SHOWN) {
            text += &change_line(change);
        }
        if changes.len() > SHOWN {
            text += &format!(
                "    … and {} more; --json lists them all\n",
                changes.len() - SHOWN
            );
        }
    }
    text + "This was a dry run, so nothing was written."
}

fn has_changes(summary: &ImportSummary) -> bool {
    let mut zones = summary.zones.iter();
    zones.any(|zone| zone.domain_rows.has_changes() || zone.host_rows.has_changes())
}

fn headline(summary: &ImportSummary, imported: &str, removed: &str, left_out: &str) -> String {
    let both =
        |domains, hosts| format!("{} and {}", count(domains, "domain"), count(hosts, "host"));
    let mut text = format!("{imported} {}", both(summary.domains, summary.hosts));
    if summary.added_reserved_names > 0 {
        text += &format!(
            ", and {}",
            count(summary.added_reserved_names, "new reserved name")
        );
    }
    if summary.removed_domains + summary.removed_hosts > 0 {
        text += &format!(
            "; {removed} {}",
            both(summary.removed_domains, summary.removed_hosts)
        );
    }
    if summary.outside_domains + summary.outside_hosts > 0 {
        text += &format!(
            "; {left_out} {}",
            both(summary.outside_domains, summary.outside_hosts)
        );
    }
    text + ".\n"
}

fn zone_lines(zone: &ImportedZone) -> String {
    let name = zone.zone.view().friendly();
    let mut text = format!("  {name}: {}", count(zone.domains, "domain"));
    if zone.withheld > 0 {
        text += &format!(" ({} withheld by the files)", zone.withheld);
    }
    text += &format!(", {}", count(zone.hosts, "host"));
    if let Some(serial) = zone.serial {
        text += &format!(", serial {serial}");
    }
    text + "\n" + &row_line("domains", &zone.domain_rows) + &row_line("hosts", &zone.host_rows)
}

/// Empty if no row changes.
fn row_line(what: &str, rows: &RowCounts) -> String {
    if !rows.has_changes() {
        return String::new();
    }
    let RowCounts {
        added,
        changed,
        removed,
        ..
    } = rows;
    format!("    {what} in the store: {added} added, {changed} changed, {removed} removed\n")
}

fn effect_line(changes: &[ListedChange]) -> String {
    if changes.is_empty() {
        return "    no changes\n".to_owned();
    }
    let mut added = 0;
    let mut modified = 0;
    let mut removed = 0;
    for effect in changes.iter().filter_map(|change| change.zone) {
        match effect {
            ZoneEffect::Added => added += 1,
            ZoneEffect::Modified => modified += 1,
            ZoneEffect::Removed(_) => removed += 1,
        }
    }
    format!("    domains in the zone: {added} added, {modified} changed, {removed} removed\n")
}

fn change_line(change: &ListedChange) -> String {
    let sign = match change.store {
        RowChange::Added => '+',
        RowChange::Changed => '~',
        RowChange::Removed => '-',
    };
    let effect = match change.zone {
        None if change.object == "host" => "host".to_owned(),
        None => "no change in the zone".to_owned(),
        Some(ZoneEffect::Added) => "enters the zone".to_owned(),
        Some(ZoneEffect::Modified) => "gets other nameservers or DS records".to_owned(),
        Some(ZoneEffect::Removed(reasons)) => format!("leaves the zone: {reasons}"),
    };
    format!("    {sign} {}  {effect}\n", change.name.view().friendly())
}
