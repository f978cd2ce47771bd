//! From the entries of all files to one object per name, and those into the store.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::entry::Entry;
use super::pile::{Group, Mark};
use super::stage::{Input, Kind, Stage, Warnings};
use super::{Summary, ZoneSummary, escrow};
use crate::dns::Name;
use crate::input::{Fault, Faults, MAX_RECORDS_PER_NAME};
use crate::lifecycle::some_of;
use crate::registry::{Host, Registration, judge};
use crate::store::StoreError;
use crate::store::load::{Load, Table};

/// How many objects are unpacked at a time.
const BATCH: usize = 10_000;

/// Files that were found free of faults.
pub struct Plan<'a> {
    stage: Stage<'a>,
    summary: Summary,
}

/// What becomes of a name.
enum Fate {
    Put(Mark, Entry),
    Remove,
    /// In no configured zone, or not in the zone of its file.
    Outside(Mark),
    /// A zone's apex, or from a deposit that a later one supersedes.
    Skip,
}

impl<'a> Plan<'a> {
    pub fn new(mut stage: Stage<'a>) -> Result<Self, Faults> {
        escrow::link(&mut stage);
        stage.domains.sort();
        stage.hosts.sort();
        let mut faults = std::mem::take(&mut stage.faults);
        let mut warnings = std::mem::take(&mut stage.warnings);
        let mut summary = Summary {
            zones: zone_summaries(&stage),
            ..Summary::default()
        };
        for table in [Table::Domain, Table::Host] {
            survey(&stage, table, &mut summary, &mut faults, &mut warnings);
        }
        faults.into_result()?;
        summary.warnings = warnings.into_list();
        Ok(Self { stage, summary })
    }

    pub fn apply(self, now: Timestamp) -> Result<Summary, StoreError> {
        let Self { stage, mut summary } = self;
        let site = (stage.settings, now);
        Load::run(&stage.settings.store, |load| {
            let (replaces, mut lifted) = (load.has_domains()?, Vec::new());
            let remove_domains = |names: &[String]| {
                load.note_removals(site, names)?;
                load.remove(Table::Domain, names)
            };
            let remove_hosts = |names: &[String]| load.remove(Table::Host, names);
            let put_domains = |domains: &[Registration]| {
                if replaces {
                    lifted.extend(load.note_replacements(site, domains)?);
                }
                load.put_domains(domains)
            };
            summary.removed_domains = remove_domains(&rest(&stage, Table::Domain, load)?)?;
            summary.removed_hosts = remove_hosts(&rest(&stage, Table::Host, load)?)?;
            summary.removed_domains += load.sized(summary.domains as usize, || {
                write(
                    &stage,
                    Table::Domain,
                    Entry::into_registration,
                    put_domains,
                    remove_domains,
                )
            })?;
            let put_hosts = |hosts: &[Host]| load.put_hosts(hosts);
            summary.removed_hosts += write(
                &stage,
                Table::Host,
                Entry::into_host,
                put_hosts,
                remove_hosts,
            )?;
            if !lifted.is_empty() {
                let names = some_of(&lifted);
                summary.warnings.push(format!(
                    "the files do not have the hold of {names}, so it is lifted"
                ));
            }
            for zone in &summary.zones {
                if let Some(serial) = zone.serial {
                    load.raise_serial(&zone.zone, serial)?;
                }
            }
            Ok(summary)
        })
    }
}

fn zone_summaries(stage: &Stage<'_>) -> Vec<ZoneSummary> {
    let origins = stage.settings.zones.iter().map(|zone| &zone.origin);
    let mentions = |origin: &&Name| {
        let has = |i: &Input| i.domain_zones.contains(origin) || i.host_zones.contains(origin);
        stage.inputs.iter().any(has)
    };
    let summary = |origin: &Name| {
        let serials = stage.inputs.iter().filter_map(|input| match &input.kind {
            Kind::Zone(Some((apex, serial))) if apex == origin => Some(*serial),
            _ => None,
        });
        ZoneSummary {
            zone: origin.clone(),
            domains: 0,
            hosts: 0,
            withheld: 0,
            serial: serials.reduce(|a, b| a.or_newer(b)),
        }
    };
    origins.filter(mentions).map(summary).collect()
}

/// Counts what the files hold, and finds what is wrong between their entries.
fn survey(
    stage: &Stage<'_>,
    table: Table,
    summary: &mut Summary,
    faults: &mut Faults,
    warnings: &mut Warnings,
) {
    let (mut inside, mut outside, mut first_outside) = (0, 0, None);
    for group in stage.pile(table).groups() {
        let name = group.name();
        let (mark, entry) = match fate(stage, table, &name, &group) {
            Ok(Fate::Put(mark, entry)) => (mark, entry),
            Ok(Fate::Remove | Fate::Skip) => continue,
            Ok(Fate::Outside(mark)) => {
                outside += 1;
                first_outside.get_or_insert((name, mark));
                continue;
            }
            Err(fault) => {
                faults.push(fault);
                continue;
            }
        };
        inside += 1;
        let contradiction = match entry.nameservers.is_empty() {
            true => entry.says_ok.then_some("ok, but it has no nameservers"),
            false => (entry.says_inactive).then_some("inactive, but it has nameservers"),
        };
        if let Some(text) = contradiction {
            warnings.push_kind("statuses that contradict the nameservers", || {
                let (place, name) = (stage.place(mark), name.view().friendly());
                format!("{place}: {name} is called {text}; the nameservers decide")
            });
        }
        let Some(zone) = stage.settings.zone_of(name.view()) else {
            continue;
        };
        match (
            summary.zones.iter_mut().find(|z| z.zone == zone.origin),
            table,
        ) {
            (None, _) => {}
            (Some(counts), Table::Host) => counts.hosts += 1,
            (Some(counts), Table::Domain) => {
                let reasons = judge(
                    &entry.into_registration(name).domain,
                    zone.rules.nameservers,
                );
                counts.domains += 1;
                counts.withheld += u64::from(!reasons.is_empty());
            }
        }
    }
    if let Some((name, mark)) = first_outside {
        let (kind, plural) = (table.name(), if outside == 1 { "" } else { "s" });
        warnings.push(format!(
            "left out {outside} {kind}{plural} outside the configured zones ({}), such as {} at {}",
            stage.zone_list(),
            name.view().friendly(),
            stage.place(mark),
        ));
    }
    match table {
        Table::Domain => (summary.domains, summary.outside_domains) = (inside, outside),
        Table::Host => (summary.hosts, summary.outside_hosts) = (inside, outside),
    }
}

fn fate(stage: &Stage<'_>, table: Table, name: &Name, group: &Group<'_>) -> Result<Fate, Fault> {
    let zone = stage.settings.zone_of(name.view()).map(|zone| &zone.origin);
    let mut fate = Fate::Skip;
    // The entries of each input that counts.
    let mut parts: Vec<(usize, Vec<(Mark, Entry)>)> = Vec::new();
    for (mark, entry) in group.entries() {
        let index = stage.input_index(mark);
        let input = &stage.inputs[index];
        let belongs = match (&input.kind, zone) {
            (Kind::Zone(Some((apex, _))), _) if apex == name => continue,
            (_, None) => false,
            (Kind::Zone(Some((apex, _))), _) => name.view().is_below(apex.view()),
            (Kind::Deposit(deposit), Some(_)) if deposit.superseded => continue,
            // Another registry's host has no addresses here, and must not lose its own.
            (Kind::Deposit(_), Some(zone)) if table == Table::Host => {
                input.host_zones.contains(zone)
            }
            (Kind::Csv | Kind::Zone(None) | Kind::Deposit(_), _) => true,
        };
        match parts.last_mut() {
            _ if !belongs => fate = Fate::Outside(mark),
            Some((last, entries)) if *last == index => entries.push((mark, entry)),
            _ => parts.push((index, vec![(mark, entry)])),
        }
    }
    let mut chosen: Option<(&Input, Mark, Entry)> = None;
    for (index, entries) in parts {
        let input = &stage.inputs[index];
        let (mark, entry) = combine(stage, table, name, input, entries)?;
        if let Some((earlier, earlier_mark, earlier_entry)) = &chosen {
            match (&earlier.kind, &input.kind) {
                (Kind::Deposit(a), Kind::Deposit(b)) if a.watermark > b.watermark => continue,
                (Kind::Deposit(_), Kind::Deposit(_)) => {}
                _ if *earlier_entry == entry => {}
                _ => {
                    let cause = format!(
                        "{} has it too, with other data; import the files one after the other",
                        stage.place(*earlier_mark)
                    );
                    return Err(stage.place(mark).bad_value(&name.to_string(), cause));
                }
            }
        }
        chosen = Some((input, mark, entry));
    }
    Ok(match chosen {
        Some((_, _, entry)) if entry.removed => Fate::Remove,
        Some((_, mark, entry)) => Fate::Put(mark, entry),
        None => fate,
    })
}

/// Joins the entries that one input has for a name.
fn combine(
    stage: &Stage<'_>,
    table: Table,
    name: &Name,
    input: &Input,
    mut entries: Vec<(Mark, Entry)>,
) -> Result<(Mark, Entry), Fault> {
    if entries.len() == 1 {
        return Ok(entries.remove(0));
    }
    let scattered = matches!(
        (&input.kind, table),
        (Kind::Zone(_), _) | (Kind::Deposit(_), Table::Host)
    );
    let first = entries[0].0;
    let mut distinct: Vec<(Mark, Entry)> = Vec::new();
    for (mark, entry) in entries {
        if distinct.iter().any(|(_, known)| *known == entry) {
            continue;
        }
        if distinct.len() == MAX_RECORDS_PER_NAME {
            return Err(stage.place(mark).too_many_records(name.view()));
        }
        let mut rows = distinct.iter().filter(|_| !scattered);
        if let Some((other, what)) = rows.find_map(|(at, row)| Some((at, row.conflict(&entry)?))) {
            let line = other.line;
            let cause = format!("line {line} has it too, and the {what} differ; keep only one");
            return Err(stage.place(mark).bad_value(&name.to_string(), cause));
        }
        distinct.push((mark, entry));
    }
    let mut whole = distinct.remove(0).1;
    distinct
        .into_iter()
        .for_each(|(_, part)| whole.absorb(part));
    whole.tidy();
    match whole.record_count() > MAX_RECORDS_PER_NAME {
        true => Err(stage.place(first).too_many_records(name.view())),
        false => Ok((first, whole)),
    }
}

/// Under `--replace`, what the files' zones have in the store but not in the files.
fn rest(stage: &Stage<'_>, table: Table, load: &Load<'_>) -> Result<Vec<String>, StoreError> {
    let zones = stage.inputs.iter().flat_map(|input| match table {
        Table::Domain => &input.domain_zones,
        Table::Host => &input.host_zones,
    });
    let zones: BTreeSet<_> = zones.collect();
    if !stage.replace || zones.is_empty() {
        return Ok(Vec::new());
    }
    let goes = |text: &str| {
        let Ok(name) = Name::from_ascii(text) else {
            return false;
        };
        let stays = |group| matches!(fate(stage, table, &name, &group), Ok(Fate::Put(..)));
        let zone = stage.settings.zone_of(name.view());
        zone.is_some_and(|zone| zones.contains(&zone.origin))
            && !stage.pile(table).find(text).is_some_and(stays)
    };
    load.names(table, goes)
}

/// Writes a table's objects, and tells how many the deposits removed.
fn write<T>(
    stage: &Stage<'_>,
    table: Table,
    convert: impl Fn(Entry, Name) -> T,
    mut put: impl FnMut(&[T]) -> Result<(), StoreError>,
    remove: impl Fn(&[String]) -> Result<u64, StoreError>,
) -> Result<u64, StoreError> {
    let (mut groups, mut removed) = (stage.pile(table).groups().peekable(), 0);
    while groups.peek().is_some() {
        let (mut objects, mut gone) = (Vec::new(), Vec::new());
        for group in groups.by_ref().take(BATCH) {
            let name = group.name();
            match fate(stage, table, &name, &group) {
                Ok(Fate::Put(_, entry)) => objects.push(convert(entry, name)),
                Ok(Fate::Remove) => gone.push(name.to_string()),
                Ok(Fate::Outside(_) | Fate::Skip) | Err(_) => {}
            }
        }
        put(&objects)?;
        removed += remove(&gone)?;
    }
    Ok(removed)
}
