//! What goes into a zone, and the commands around it.

mod build;
mod commands;
mod daily;
mod follow;
mod reach;
mod records;
mod setup;
mod validators;

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::harness::{NS, Site, lines};

pub const NOON: &str = "--now 2027-01-31T12:00:00Z";

/// A site whose koeln zone has these rows, built once.
pub fn built(settings: &str, rows: &str) -> Site {
    let site = Site::new(settings);
    site.domains(rows);
    site.ok("build");
    site
}

/// Rows for the domains `d0.koeln` and so on, with `rest` as their other columns.
pub fn rows(numbers: std::ops::Range<usize>, rest: &str) -> String {
    numbers.map(|n| format!("d{n}.koeln,{rest}\n")).collect()
}

pub fn plain(count: usize) -> String {
    rows(0..count, &format!("ok,{NS},"))
}

pub fn field(line: &str, index: usize) -> &str {
    line.split(' ').nth(index).unwrap()
}

/// The koeln zone's records of one type.
pub fn of_type(site: &Site, rtype: &str) -> Vec<String> {
    let zone = site.zone("koeln").into_iter();
    zone.filter(|line| field(line, 3) == rtype).collect()
}

/// The koeln zone's records at and below a name, without signatures and NSEC.
pub fn under(site: &Site, name: &str) -> Vec<String> {
    let is_within = |line: &String| format!(".{}", field(line, 0)).ends_with(&format!(".{name}."));
    let zone = site.zone("koeln").into_iter().filter(is_within);
    zone.filter(|line| !["RRSIG", "NSEC"].contains(&field(line, 3)))
        .collect()
}

/// A zone without what differs between two signings of the same content.
pub fn content(zone: BTreeSet<String>) -> BTreeSet<String> {
    let varies = |line: &String| ["RRSIG", "SOA", "ZONEMD", "DNSKEY"].contains(&field(line, 3));
    zone.into_iter().filter(|line| !varies(line)).collect()
}

/// Applies the text of an IXFR. It may delete only what is there, and add only what is not.
#[track_caller]
pub fn apply_ixfr(zone: &mut BTreeSet<String>, ixfr: &str) {
    let records: Vec<_> = lines(ixfr).collect();
    assert_eq!(records.first(), records.last());
    let mut adding = true;
    for line in &records[1..records.len() - 1] {
        adding ^= field(line, 3) == "SOA";
        assert!(
            if adding {
                zone.insert(line.clone())
            } else {
                zone.remove(line)
            },
            "{line}"
        );
    }
}

/// Every file below a folder with its size and change time.
pub fn stamps(folder: &Path) -> BTreeMap<PathBuf, (u64, i64, i64)> {
    let mut found = BTreeMap::new();
    for entry in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        match entry.metadata().unwrap() {
            inner if inner.is_dir() => found.extend(stamps(&entry.path())),
            file => drop(found.insert(entry.path(), (file.len(), file.ctime(), file.ctime_nsec()))),
        }
    }
    found
}
