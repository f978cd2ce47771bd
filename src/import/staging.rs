//! What the readers gather before anything is written.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use super::buffer::{EntryBuffer, SourcePos};
use super::deposit::Deposit;
use super::entry::ImportEntry;
use super::warnings::ImportWarnings;
use crate::config::Settings;
use crate::dns::{Name, NameRef, Serial};
use crate::dnssec::keys::TakenOverZone;
use crate::input::{Faults, MAX_RECORDS_PER_NAME, Place};
use crate::store::load::ObjectKind;

pub struct Staging<'a> {
    pub settings: &'a Settings,
    /// Whether `--replace` was given.
    pub replace: bool,
    /// The one being read is last.
    pub inputs: Vec<ImportInput>,
    /// What [`SourcePos::file`] indexes.
    files: Vec<StagedFile>,
    pub domains: EntryBuffer,
    pub hosts: EntryBuffer,
    pub faults: Faults,
    pub warnings: ImportWarnings,
}

/// One file of the command line.
pub struct ImportInput {
    /// Its first line.
    pub place: Place,
    pub kind: InputKind,
    /// The zones whose domains it lists. `--replace` removes their other domains.
    pub domain_zones: BTreeSet<Name>,
    /// The same for hosts.
    pub host_zones: BTreeSet<Name>,
    /// Whether it is a list of domains that has no column for DS records.
    pub lacks_ds_column: bool,
    /// How a zone file is signed, if it is.
    pub signing: Option<TakenOverZone>,
}

pub enum InputKind {
    Csv,
    /// A zone file, with the owner and the serial of its SOA.
    Zone {
        apex: Name,
        serial: Serial,
    },
    /// A zone file without an SOA.
    PartOfZone,
    Deposit(Box<Deposit>),
}

/// An input, or a file that it includes.
struct StagedFile {
    path: Arc<Path>,
    /// An index into [`Staging::inputs`].
    input: usize,
}

impl<'a> Staging<'a> {
    pub fn new(settings: &'a Settings, replace: bool) -> Self {
        Self {
            settings,
            replace,
            inputs: Vec::new(),
            files: Vec::new(),
            domains: EntryBuffer::default(),
            hosts: EntryBuffer::default(),
            faults: Faults::default(),
            warnings: ImportWarnings::default(),
        }
    }

    /// Makes a new input the current one.
    pub fn begin_input(&mut self, path: &Arc<Path>, kind: InputKind) {
        self.files.push(StagedFile {
            path: path.clone(),
            input: self.inputs.len(),
        });
        self.inputs.push(ImportInput {
            place: Place {
                path: path.clone(),
                line: 1,
            },
            kind,
            domain_zones: BTreeSet::new(),
            host_zones: BTreeSet::new(),
            lacks_ds_column: false,
            signing: None,
        });
    }

    pub fn current_input(&mut self) -> &mut ImportInput {
        let input = self.inputs.last_mut();
        input.expect("readers call `begin_input` first")
    }

    /// Adds an entry to the current input.
    pub fn add(
        &mut self,
        kind: ObjectKind,
        name: NameRef<'_>,
        place: &Place,
        mut entry: ImportEntry,
    ) {
        entry.sort_and_dedup();
        if let Err(cause) = name.check_host_name() {
            self.faults.push(place.bad_value(&name.to_string(), cause));
            return;
        }
        if entry.record_count() > MAX_RECORDS_PER_NAME {
            self.faults.push(place.too_many_records(name));
            return;
        }
        // Only the root zone's own apex has this name.
        if name.is_root() {
            return;
        }
        if let Some(zone) = self.settings.zone_of(name) {
            let zones = match kind {
                ObjectKind::Domain => &mut self.current_input().domain_zones,
                ObjectKind::Host => &mut self.current_input().host_zones,
            };
            // Looking first saves a copy of the origin for nearly every entry.
            if !zones.contains(&zone.origin) {
                zones.insert(zone.origin.clone());
            }
        }
        let pos = self.pos_of(place);
        match kind {
            ObjectKind::Domain => self.domains.push(name, pos, &entry),
            ObjectKind::Host => self.hosts.push(name, pos, &entry),
        }
    }

    /// The compact form of a place in the current input.
    pub fn pos_of(&mut self, place: &Place) -> SourcePos {
        let last_file = self.files.last();
        if !last_file.is_some_and(|file| Arc::ptr_eq(&file.path, &place.path)) {
            // The reader has entered or left an included file.
            self.files.push(StagedFile {
                path: place.path.clone(),
                input: self.inputs.len() - 1,
            });
        }
        SourcePos {
            file: self.files.len() as u32 - 1,
            line: place.line.try_into().unwrap_or(u32::MAX),
        }
    }

    /// The first line of an input.
    pub fn start_of(&self, input: usize) -> SourcePos {
        SourcePos {
            file: self.files.partition_point(|file| file.input < input) as u32,
            line: 1,
        }
    }

    pub fn place(&self, pos: SourcePos) -> Place {
        Place {
            path: self.files[pos.file as usize].path.clone(),
            line: pos.line.into(),
        }
    }

    pub fn input_index(&self, pos: SourcePos) -> usize {
        self.files[pos.file as usize].input
    }

    pub fn buffer(&self, kind: ObjectKind) -> &EntryBuffer {
        match kind {
            ObjectKind::Domain => &self.domains,
            ObjectKind::Host => &self.hosts,
        }
    }

    /// Notes that a file lacks a part. Editing by hand leaves the same signs, so that is a fault
    /// only under `--replace`, which would remove that part from the store.
    pub fn note_missing_part(&mut self, place: &Place, doubt: &str) {
        if self.replace {
            let cause = format!("{doubt}; fetch the file again, or import it without --replace");
            self.faults.push(place.fault(cause));
        } else {
            self.warnings.alert(place.fault(doubt));
        }
    }

    /// The zones in which `--replace` removes the objects that no file lists.
    pub fn replaced_zones(&self, kind: ObjectKind) -> BTreeSet<&Name> {
        if !self.replace {
            return BTreeSet::new();
        }
        let zones = self.inputs.iter().flat_map(|input| match kind {
            ObjectKind::Domain => &input.domain_zones,
            ObjectKind::Host => &input.host_zones,
        });
        zones.collect()
    }

    /// The configured zones, for a message.
    pub fn zone_list(&self) -> String {
        let zones = self.settings.zones.iter().map(|z| z.origin.to_string());
        zones.collect::<Vec<_>>().join(", ")
    }
}
