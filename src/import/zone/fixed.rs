//! The records of a zone file that a template has, so that the import need not mention them.

use std::collections::HashSet;

use crate::config::Settings;
use crate::dns::{Record, RecordRef};
use crate::input::read_zone;

pub struct FixedRecords {
    /// Without their TTLs.
    records: HashSet<Record>,
    /// What to say about a record that is not among them.
    pub(super) advice: &'static str,
}

impl FixedRecords {
    /// For a template that was made from the zone file, and has all that it can have.
    pub fn of_new_template<'a>(records: impl Iterator<Item = RecordRef<'a>>) -> Self {
        Self {
            records: records.map(without_ttl).collect(),
            advice: "a delegation hides the record",
        }
    }

    pub(super) fn of_templates(settings: &Settings) -> Self {
        let mut records = HashSet::new();
        for zone in &settings.zones {
            // A broken template is for `check` and `build` to report.
            if let Ok(file) = read_zone(&zone.template, Some(&zone.origin)) {
                let fixed = file.records.iter();
                records.extend(fixed.map(|(record, _)| without_ttl(record.view())));
            }
        }
        Self {
            records,
            advice: "put it in the template",
        }
    }

    pub(super) fn contains(&self, record: RecordRef<'_>) -> bool {
        self.records.contains(&without_ttl(record))
    }
}

fn without_ttl(record: RecordRef<'_>) -> Record {
    RecordRef { ttl: 0, ..record }.to_record()
}
