//! What is worked out about a domain while its entry is at hand.
//!
//! Nearly every domain of a dump has one entry, and is in the store as that entry has it. With a
//! brief, counting and comparing such a domain needs neither its entry nor its parsed row.

use std::hash::{BuildHasher, RandomState};

use super::entry::ImportEntry;
use crate::config::{Settings, ZoneSettings};
use crate::dns::Name;
use crate::registry::judge;
use crate::store::lifecycle::imports::{StoredRow, intact_line};

#[derive(Clone, Copy)]
pub struct DomainBrief {
    /// An index into [`Settings::zones`].
    zone: u32,
    pub is_withheld: bool,
    /// Of the row that the store has if the entry changes nothing.
    fingerprint: u64,
}

impl DomainBrief {
    pub fn zone(self, settings: &Settings) -> &ZoneSettings {
        &settings.zones[self.zone as usize]
    }
}

/// Its clones make the same fingerprints.
#[derive(Clone, Default)]
pub struct BriefMaker {
    /// New in each run, so that nobody can craft a row with another's fingerprint. By chance, a
    /// changed row keeps its fingerprint once in 2⁶⁴.
    secret: RandomState,
    /// It is a field so that its memory is reused.
    line: Vec<u8>,
}

impl BriefMaker {
    /// `None` for an entry that needs a closer look. Its values must be sorted.
    pub fn brief_of(
        &mut self,
        settings: &Settings,
        zone: &ZoneSettings,
        name: Name,
        entry: ImportEntry,
    ) -> Option<DomainBrief> {
        if entry.contradiction().is_some() {
            return None;
        }
        let index = settings
            .zones
            .iter()
            .position(|it| it.origin == zone.origin)?;
        let registration = entry.into_registration(name);
        let line = intact_line(&registration, &mut self.line)?;
        Some(DomainBrief {
            zone: index as u32,
            is_withheld: !judge(&registration.domain, zone.rules.nameservers).is_empty(),
            fingerprint: self.secret.hash_one(line),
        })
    }

    /// Whether the row is that of the brief's domain, and has its data already.
    pub fn matches(&self, brief: DomainBrief, row: StoredRow<'_>) -> bool {
        self.secret.hash_one(row.line()) == brief.fingerprint
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use jiff::Timestamp;

    use crate::config::Settings;
    use crate::import::buffer::SearchHint;
    use crate::import::staging::Staging;
    use crate::import::{ImportOptions, import, read};
    use crate::input::Source;
    use crate::store::lifecycle::imports::RowSelection;
    use crate::store::load::Load;

    const HEADER: &str = "name,status,rgp,nameservers,ds,registrar,created,expires\n";

    fn source(rows: &[String]) -> Source {
        let text = format!("{HEADER}{}\n", rows.join("\n"));
        Source::from_stream("input", Cursor::new(text)).unwrap()
    }

    /// The domains whose rows in the store match the briefs of `rows`.
    fn matching(settings: &Settings, rows: &[String]) -> Vec<String> {
        let mut staging = Staging::new(settings, true);
        read(source(rows), &mut staging).unwrap();
        assert_eq!(staging.faults.count(), 0, "{}", staging.faults);
        staging.domains.sort();
        let mut names = Vec::new();
        let scan = |load: &Load<'_>| {
            load.scan_domains(
                &RowSelection::All,
                |row, hint: &mut SearchHint| {
                    let key = row.parse()?.key;
                    let brief = staging.domains.find(key, hint)?.brief()?;
                    staging.briefs.matches(brief, row).then(|| key.to_owned())
                },
                |name| names.push(name),
            )
        };
        Load::run(&settings.store, scan).unwrap();
        names
    }

    #[test]
    fn a_row_matches_the_entry_that_it_was_written_from_and_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let settings = Settings::sample(folder.path(), "");
        let ds = |tag: u8| format!("{tag} 13 2 {}", "ab".repeat(32));
        let cells = [
            "serverHold clientUpdateProhibited unknown:odd".to_owned(),
            "addPeriod".to_owned(),
            "NS2.example a.z.example ns1.example".to_owned(),
            format!("{};{}", ds(9), ds(10)),
            "Bäcker & Co".to_owned(),
            "2020-01-31".to_owned(),
            "2040-01-31T12:00:00Z".to_owned(),
        ];
        let full = format!("full.koeln,{}", cells.join(","));
        let bare = "bare.koeln,,,,,,,".to_owned();
        let rows = [full, bare.clone()];
        let options = ImportOptions::default();
        import(
            &settings,
            [Ok(source(&rows))],
            &options,
            Timestamp::UNIX_EPOCH,
        )
        .unwrap();
        assert_eq!(matching(&settings, &rows), ["bare.koeln", "full.koeln"]);

        for emptied in 0..cells.len() {
            let mut fewer = cells.clone();
            fewer[emptied].clear();
            let rows = [format!("full.koeln,{}", fewer.join(",")), bare.clone()];
            assert_eq!(matching(&settings, &rows), ["bare.koeln"], "{emptied}");
        }
        // The second entry may add to the first.
        assert!(matching(&settings, &[bare.clone(), bare]).is_empty());
    }
}
