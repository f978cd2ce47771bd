//! What the readers gather before anything is written.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use super::entry::Entry;
use super::escrow::Deposit;
use super::pile::{Mark, Pile};
use crate::config::Settings;
use crate::dns::{Name, NameRef, Serial};
use crate::input::{Faults, MAX_RECORDS_PER_NAME, Place};
use crate::store::load::Table;

/// How many warnings of one kind are listed.
const LISTED: usize = 10;

pub struct Stage<'a> {
    pub settings: &'a Settings,
    pub replace: bool,
    pub inputs: Vec<Input>,
    /// Every file, included ones too, with the index of its input.
    files: Vec<(Arc<Path>, usize)>,
    pub domains: Pile,
    pub hosts: Pile,
    pub faults: Faults,
    pub warnings: Warnings,
}

/// One file of the command line.
pub struct Input {
    /// Its first line.
    pub place: Place,
    pub kind: Kind,
    /// The zones whose domains it lists, and those whose hosts it lists.
    pub domain_zones: BTreeSet<Name>,
    pub host_zones: BTreeSet<Name>,
}

pub enum Kind {
    Csv,
    /// With the owner and the serial of its SOA.
    Zone(Option<(Name, Serial)>),
    Deposit(Deposit),
}

impl<'a> Stage<'a> {
    pub fn new(settings: &'a Settings, replace: bool) -> Self {
        Self {
            settings,
            replace,
            inputs: Vec::new(),
            files: Vec::new(),
            domains: Pile::default(),
            hosts: Pile::default(),
            faults: Faults::default(),
            warnings: Warnings::default(),
        }
    }

    /// Makes a new input the present one.
    pub fn begin(&mut self, path: &Arc<Path>, kind: Kind) {
        self.files.push((path.clone(), self.inputs.len()));
        self.inputs.push(Input {
            place: Place {
                path: path.clone(),
                line: 1,
            },
            kind,
            domain_zones: BTreeSet::new(),
            host_zones: BTreeSet::new(),
        });
    }

    pub fn input(&mut self) -> &mut Input {
        self.inputs.last_mut().expect("readers call `begin` first")
    }

    /// Adds an entry to the present input.
    pub fn add(&mut self, table: Table, name: NameRef<'_>, place: &Place, mut entry: Entry) {
        entry.tidy();
        if let Err(cause) = name.check_host_name() {
            return self.faults.push(place.bad_value(&name.to_string(), cause));
        }
        if entry.record_count() > MAX_RECORDS_PER_NAME {
            return self.faults.push(place.too_many_records(name));
        }
        if name.is_root() {
            return;
        }
        if let Some(zone) = self.settings.zone_of(name) {
            let zones = match table {
                Table::Domain => &mut self.input().domain_zones,
                Table::Host => &mut self.input().host_zones,
            };
            if !zones.contains(&zone.origin) {
                zones.insert(zone.origin.clone());
            }
        }
        let mark = self.mark(place);
        match table {
            Table::Domain => self.domains.push(name, mark, &entry),
            Table::Host => self.hosts.push(name, mark, &entry),
        }
    }

    /// Packs a place in the present input.
    pub fn mark(&mut self, place: &Place) -> Mark {
        if !matches!(self.files.last(), Some((path, _)) if Arc::ptr_eq(path, &place.path)) {
            self.files.push((place.path.clone(), self.inputs.len() - 1));
        }
        Mark {
            file: self.files.len() as u32 - 1,
            line: place.line.try_into().unwrap_or(u32::MAX),
        }
    }

    pub fn place(&self, mark: Mark) -> Place {
        Place {
            path: self.files[mark.file as usize].0.clone(),
            line: mark.line.into(),
        }
    }

    pub fn input_index(&self, mark: Mark) -> usize {
        self.files[mark.file as usize].1
    }

    pub fn pile(&self, table: Table) -> &Pile {
        match table {
            Table::Domain => &self.domains,
            Table::Host => &self.hosts,
        }
    }

    /// The configured zones, for a message.
    pub fn zone_list(&self) -> String {
        let zones = self.settings.zones.iter().map(|z| z.origin.to_string());
        zones.collect::<Vec<_>>().join(", ")
    }
}

#[derive(Default)]
pub struct Warnings {
    listed: Vec<String>,
    counts: BTreeMap<&'static str, usize>,
}

impl Warnings {
    pub fn push(&mut self, warning: impl Display) {
        self.listed.push(warning.to_string());
    }

    /// One of a kind that may come in thousands; `kind` completes "and 7 more …".
    pub fn push_kind<W: Display>(&mut self, kind: &'static str, warning: impl FnOnce() -> W) {
        let count = self.counts.entry(kind).or_default();
        *count += 1;
        if *count <= LISTED {
            self.push(warning());
        }
    }

    pub fn into_list(mut self) -> Vec<String> {
        for (kind, count) in self.counts.into_iter().filter(|entry| entry.1 > LISTED) {
            let rest = count - LISTED;
            self.listed.push(format!("and {rest} more {kind}"));
        }
        self.listed
    }
}
