//! Gathering a CSV file's entries on several threads.

use std::collections::BTreeSet;

use super::sink::EntrySink;
use super::{InputKind, Staging};
use crate::config::Settings;
use crate::dns::{Name, NameRef};
use crate::import::brief::BriefMaker;
use crate::import::buffer::{EntryBuffer, SourcePos};
use crate::import::entry::ImportEntry;
use crate::input::{Faults, Place};
use crate::store::load::ObjectKind;

/// Some entries of a CSV file, which another thread gathers for [`Staging::append`].
#[derive(Clone)]
pub struct StagingPart<'a> {
    settings: &'a Settings,
    /// See [`SourcePos::file`].
    file: u32,
    domains: EntryBuffer,
    hosts: EntryBuffer,
    briefs: BriefMaker,
    domain_zones: BTreeSet<Name>,
    host_zones: BTreeSet<Name>,
    pub faults: Faults,
}

impl StagingPart<'_> {
    /// Like [`Staging::add`].
    pub fn add(&mut self, kind: ObjectKind, name: NameRef<'_>, place: &Place, entry: ImportEntry) {
        let (buffer, zones) = match kind {
            ObjectKind::Domain => (&mut self.domains, &mut self.domain_zones),
            ObjectKind::Host => (&mut self.hosts, &mut self.host_zones),
        };
        let sink = EntrySink {
            settings: self.settings,
            input: &InputKind::Csv,
            kind,
            buffer,
            zones,
            briefs: &mut self.briefs,
        };
        if let Err(fault) = sink.put(name, place, SourcePos::new(self.file, place.line), entry) {
            self.faults.push(fault);
        }
    }
}

impl<'a> Staging<'a> {
    /// For entries of the CSV file that is being read.
    pub fn empty_part(&self) -> StagingPart<'a> {
        StagingPart {
            settings: self.settings,
            file: self.files.len() as u32 - 1,
            domains: EntryBuffer::default(),
            hosts: EntryBuffer::default(),
            briefs: self.briefs.clone(),
            domain_zones: BTreeSet::new(),
            host_zones: BTreeSet::new(),
            faults: Faults::default(),
        }
    }

    /// Adds a part to the current input. Parts must come in the order of their lines.
    pub fn append(&mut self, part: StagingPart<'_>) {
        self.domains.append(&part.domains);
        self.hosts.append(&part.hosts);
        self.faults.append(part.faults);
        let input = self.current_input();
        input.domain_zones.extend(part.domain_zones);
        input.host_zones.extend(part.host_zones);
    }
}
