//! The checks that every entry passes on its way into a buffer.

use std::collections::BTreeSet;

use super::InputKind;
use crate::config::Settings;
use crate::dns::{Name, NameRef};
use crate::import::brief::BriefMaker;
use crate::import::buffer::{EntryBuffer, SourcePos};
use crate::import::entry::ImportEntry;
use crate::input::{Fault, MAX_RECORDS_PER_NAME, Place};
use crate::store::load::ObjectKind;

/// Where an input's entries of one kind go.
pub(super) struct EntrySink<'a> {
    pub settings: &'a Settings,
    pub input: &'a InputKind,
    pub kind: ObjectKind,
    pub buffer: &'a mut EntryBuffer,
    /// Those that the entries lie in.
    pub zones: &'a mut BTreeSet<Name>,
    pub briefs: &'a mut BriefMaker,
}

impl EntrySink<'_> {
    pub fn put(
        self,
        name: NameRef<'_>,
        place: &Place,
        pos: SourcePos,
        mut entry: ImportEntry,
    ) -> Result<(), Fault> {
        entry.sort_and_dedup();
        if let Err(cause) = name.check_host_name() {
            return Err(place.bad_value(&name.to_string(), cause));
        }
        if entry.record_count() > MAX_RECORDS_PER_NAME {
            return Err(place.too_many_records(name));
        }
        // Only the root zone's own apex has this name.
        if name.is_root() {
            return Ok(());
        }
        self.buffer.push(name, pos, &entry);
        let Some(zone) = self.settings.zone_of(name) else {
            return Ok(());
        };
        // Looking first saves a copy of the origin for nearly every entry.
        if !self.zones.contains(&zone.origin) {
            self.zones.insert(zone.origin.clone());
        }
        if self.kind == ObjectKind::Domain && self.input.is_sure_to_count(&zone.origin) {
            let brief = self
                .briefs
                .brief_of(self.settings, zone, name.to_name(), entry);
            self.buffer.add_brief(brief);
        }
        Ok(())
    }
}
