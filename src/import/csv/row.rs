//! The cells of one row to an entry.

use super::header::{CsvColumn, CsvLayout};
use super::stray_ds;
use crate::dns::Name;
use crate::import::cell::{
    self, StatusField, ValueError, is_separator, means_nothing, trim, words,
};
use crate::import::entry::ImportEntry;
use crate::import::staging::StagingPart;
use crate::import::{date, literal};
use crate::input::{Fault, Place};
use crate::registry::{Status, Statuses};
use crate::store::load::ObjectKind;

/// What a row shows about whether its file lists domains or hosts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RowShape {
    /// One host that lies under the domain, and nothing that only a domain has.
    HostOfDomain,
    /// Several nameservers, one elsewhere, or a status that no host has.
    Domain,
    Other,
}

impl RowShape {
    fn of(name: &Name, entry: &ImportEntry) -> Self {
        let is_of_domains =
            |status: Status| status.is_grace() || !(status.is_passing() || status.is_host_status());
        if entry.statuses.iter().any(is_of_domains) {
            return Self::Domain;
        }
        match &entry.nameservers[..] {
            [] => Self::Other,
            [host] if host.view().is_within(name.view()) => Self::HostOfDomain,
            _ => Self::Domain,
        }
    }
}

pub struct CsvRow<'r, 's> {
    pub layout: &'r CsvLayout,
    pub place: &'r Place,
    pub staging: &'r mut StagingPart<'s>,
    /// Statuses of hosts that are left out.
    pub unknown_statuses: &'r mut Vec<Fault>,
}

impl CsvRow<'_, '_> {
    /// Stages the row's domain or host, and a fault for each bad value.
    pub fn read(mut self, cells: &[&str]) -> RowShape {
        let mut entry = ImportEntry::default();
        if self.layout.kind == ObjectKind::Domain {
            self.check_for_ds(cells);
        }
        let mut ds_fields = [""; 4];
        for (&column, &text) in self.layout.columns.iter().zip(cells) {
            if means_nothing(text) {
                continue;
            }
            match column {
                CsvColumn::DsField(index) => ds_fields[index] = text,
                _ => self.read_cell(column, text, &mut entry),
            }
        }
        if ds_fields.iter().any(|field| !field.is_empty()) {
            self.read_cell(CsvColumn::Ds, &ds_fields.join(" "), &mut entry);
        }
        let name = cells[self.layout.name_index].trim_matches('"');
        // `export` gives hosts without a domain a row of their own, which has only `glue`.
        if name.is_empty() && self.layout.has(CsvColumn::Glue) && entry == ImportEntry::default() {
            return RowShape::Other;
        }
        if self.layout.kind == ObjectKind::Domain && !entry.addresses.is_empty() {
            self.move_addresses_to_host(&mut entry);
        }
        let Some(name) = self.parse(name, cell::name) else {
            return RowShape::Other;
        };
        let shape = RowShape::of(&name, &entry);
        self.add(self.layout.kind, &name, entry);
        shape
    }

    /// Addresses in a domain's row are those of its one nameserver.
    fn move_addresses_to_host(&mut self, domain: &mut ImportEntry) {
        let addresses = std::mem::take(&mut domain.addresses);
        if let [host] = &domain.nameservers[..] {
            self.add(ObjectKind::Host, host, ImportEntry::host(addresses));
        } else {
            self.staging.faults.push(self.place.bad_value(
                &addresses[0].to_string(),
                "an address needs a row with one nameserver, or a file with the header \
                 host,addresses",
            ));
        }
    }

    fn read_cell(&mut self, column: CsvColumn, text: &str, entry: &mut ImportEntry) {
        match column {
            CsvColumn::Status if self.layout.kind == ObjectKind::Host => {
                self.read_host_statuses(text, entry);
            }
            CsvColumn::Status => self.read_statuses(text, StatusField::Epp, entry),
            CsvColumn::Grace => self.read_statuses(text, StatusField::Grace, entry),
            CsvColumn::Nameservers => {
                let names = words(text).filter_map(|word| self.parse(word, cell::nameserver));
                entry.nameservers.extend(names);
            }
            CsvColumn::Addresses => {
                let addresses = words(text).filter_map(|word| self.parse(word, cell::address));
                entry.addresses.extend(addresses);
            }
            CsvColumn::Ds => {
                let records = parts(text).filter_map(|part| self.parse(part, cell::ds));
                entry.ds.extend(records);
            }
            CsvColumn::Glue => {
                for part in parts(text) {
                    self.read_glue(part);
                }
            }
            CsvColumn::Registrar => entry.registrar = self.parse(text, literal::read_registrar),
            CsvColumn::Created => entry.created = self.parse(text, date::parse),
            CsvColumn::Expires => entry.expires = self.parse(text, date::parse_expiry).flatten(),
            CsvColumn::Unknown if self.layout.kind == ObjectKind::Domain => {
                self.check_for_status(text);
            }
            _ => {}
        }
    }

    fn read_statuses(&mut self, text: &str, field: StatusField, entry: &mut ImportEntry) {
        if let Err(error) = cell::add_statuses(text, field, entry) {
            let fault = self.place.bad_value(error.value, &error);
            self.staging.faults.push(fault);
        }
    }

    /// A word that is not understood leaves the host's statuses as they are.
    fn read_host_statuses(&mut self, text: &str, entry: &mut ImportEntry) {
        match self.parse(text, cell::host_statuses) {
            Some(Some(statuses)) => entry.absorb(ImportEntry {
                host_statuses: Some(statuses),
                ..ImportEntry::default()
            }),
            Some(None) => {
                let cause = "unknown status, which is left out";
                self.unknown_statuses
                    .push(self.place.bad_value(text, cause));
            }
            None => {}
        }
    }

    /// A host's name, followed by its addresses and statuses.
    fn read_glue(&mut self, text: &str) {
        let (name, values) = text.split_once(cell::is_space).unwrap_or((text, ""));
        let mut host = ImportEntry::default();
        for word in words(values) {
            if Status::from_name(word).is_some() {
                self.read_host_statuses(word, &mut host);
            } else {
                host.addresses.extend(self.parse(word, cell::address));
            }
        }
        if let Some(name) = self.parse(name, cell::name) {
            self.add(ObjectKind::Host, &name, host);
        }
    }

    /// A hold must not get lost under a title that is not understood.
    fn check_for_status(&mut self, text: &str) {
        let mut found = ImportEntry::default();
        let is_status = cell::add_statuses(text, StatusField::Epp, &mut found).is_ok()
            && found.statuses != Statuses::default();
        // Beside a proper status column, only a status that keeps the domain out matters.
        if is_status && (found.statuses.withholds() || !self.layout.has(CsvColumn::Status)) {
            self.refuse_unknown_column(text, "status");
        }
    }

    /// Nor must a DS, or the domain would become insecure.
    fn check_for_ds(&mut self, cells: &[&str]) {
        let columns = self.layout.columns.iter().zip(cells);
        let unknown = columns.filter(|(column, _)| **column == CsvColumn::Unknown);
        let unknown: Vec<&str> = unknown.map(|(_, text)| *text).collect();
        let titled = self.layout.dnssec_indexes.iter();
        let mut titled = titled.filter_map(|&index| cells.get(index).copied());
        let found = titled.find(|text| stray_ds::has_digest(text));
        if let Some(text) = found.or_else(|| stray_ds::find(&unknown)) {
            self.refuse_unknown_column(
                text,
                "ds, or its four columns keytag, algorithm, digesttype and digest",
            );
        }
    }

    fn refuse_unknown_column(&mut self, text: &str, title: &str) {
        let cause = format!("this value is in an unknown column; call that column {title}");
        self.staging.faults.push(self.place.bad_value(text, cause));
    }

    fn add(&mut self, kind: ObjectKind, name: &Name, entry: ImportEntry) {
        self.staging.add(kind, name.view(), self.place, entry);
    }

    /// `None` after noting a fault.
    fn parse<T>(&mut self, text: &str, parse: impl Fn(&str) -> Result<T, ValueError>) -> Option<T> {
        match parse(text) {
            Ok(value) => Some(value),
            Err(cause) => {
                self.staging.faults.push(self.place.bad_value(text, cause));
                None
            }
        }
    }
}

/// The values of a cell, where each may hold spaces.
fn parts(text: &str) -> impl Iterator<Item = &str> {
    let parts = text.split(is_separator).map(trim);
    parts.filter(|part| !part.is_empty())
}
