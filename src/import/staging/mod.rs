//! What the readers gather before anything is written.

mod part;
mod sink;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use self::sink::EntrySink;
use super::brief::BriefMaker;
use super::buffer::{EntryBuffer, SourcePos};
use super::deposit::Deposit;
use super::entry::ImportEntry;
use super::warnings::ImportWarnings;
use crate::config::Settings;
use crate::dns::{Name, NameRef, Serial};
use crate::dnssec::keys::TakenOverZone;
use crate::input::{Faults, Place};
use crate::store::load::ObjectKind;
pub use part::StagingPart;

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
    pub briefs: BriefMaker,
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

impl InputKind {
    /// Whether it is certain, while the input is still being read, that its entry for a domain in
    /// the zone `origin` counts.
    pub fn is_sure_to_count(&self, origin: &Name) -> bool {
        match self {
            Self::Csv => true,
            Self::Zone { apex, .. } => apex == origin,
            // An SOA or a newer deposit may follow.
            Self::PartOfZone | Self::Deposit(_) => false,
        }
    }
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
            briefs: BriefMaker::default(),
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
    pub fn add(&mut self, kind: ObjectKind, name: NameRef<'_>, place: &Place, entry: ImportEntry) {
        let pos = self.pos_of(place);
        let input = self
            .inputs
            .last_mut()
            .expect("readers call `begin_input` first");
        let (buffer, zones) = match kind {
            ObjectKind::Domain => (&mut self.domains, &mut input.domain_zones),
            ObjectKind::Host => (&mut self.hosts, &mut input.host_zones),
        };
        let sink = EntrySink {
            settings: self.settings,
            input: &input.kind,
            kind,
            buffer,
            zones,
            briefs: &mut self.briefs,
        };
        if let Err(fault) = sink.put(name, place, pos, entry) {
            self.faults.push(fault);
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
        SourcePos::new(self.files.len() as u32 - 1, place.line)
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
