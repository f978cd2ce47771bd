//! The journal and the files: how the model reads them, and how they are lost and restored.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::rc::Rc;

use fastrand::Rng;

use super::content::{ModelVersion, to_text};
use super::registry::DomainStatus;
use super::site::ModelSite;
use super::{weight_if, weighted};
use crate::db::Access;
use crate::dns::Serial;
use crate::guard::RefusalId;
use crate::journal::{Journal, SharedJournal};
use crate::zone::Changeset;

const JOURNAL: &[&str] = &["state/history.db", "state/history.db-wal"];
const JOURNAL_INDEX: &str = "state/history.db-shm";
const ZONE_FILE: &str = "zones/koeln.zone";
const FREEZE_FILE: &str = "zones/koeln.frozen";
const FILES_NOTE: &str = "state/koeln.files.json";
pub const NOTES: &[&str] = &[FILES_NOTE, "state/koeln.notify.json"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DiskPart {
    Journal,
    ZoneFile,
    Notes,
    /// As when another machine takes over.
    Everything,
}

#[derive(Clone, Copy, Debug)]
pub enum DiskStep {
    BackUp,
    Restore(DiskPart),
    Lose(DiskPart),
    CutZoneFile {
        keep_percent: usize,
        at_line_end: bool,
    },
}

/// What the journal should know.
#[derive(Clone, Default)]
pub struct ModelJournal {
    /// Oldest first.
    pub versions: Vec<Rc<ModelVersion>>,
    pub is_frozen: bool,
    pub withheld: BTreeMap<String, DomainStatus>,
    /// The refusal that `--force` may be meant for.
    pub refusal: Option<RefusalId>,
}

/// Files with their contents; `None` for one that was not there.
pub struct SavedFiles(Vec<(PathBuf, Option<Vec<u8>>)>);

impl SavedFiles {
    pub fn of(site: &ModelSite, names: &[&str]) -> Self {
        let paths = names.iter().map(|name| site.path(name));
        Self(
            paths
                .map(|path| (path.clone(), std::fs::read(path).ok()))
                .collect(),
        )
    }

    fn absent(site: &ModelSite, names: &[&str]) -> Self {
        Self(names.iter().map(|name| (site.path(name), None)).collect())
    }

    pub fn put_back(&self) {
        for (path, content) in &self.0 {
            if path.exists() {
                std::fs::remove_file(path).unwrap();
            }
            if let Some(content) = content {
                std::fs::write(path, content).unwrap();
            }
        }
    }
}

struct ModelBackup {
    journal: ModelJournal,
    journal_files: SavedFiles,
    zone_file: SavedFiles,
    freeze_file: SavedFiles,
    notes: SavedFiles,
}

pub struct ModelDisk {
    pub journal: ModelJournal,
    backup: Option<ModelBackup>,
    /// Reads the journal as a running server would.
    reader: SharedJournal,
}

impl ModelDisk {
    pub fn new(site: &ModelSite) -> Self {
        Self {
            journal: ModelJournal::default(),
            backup: None,
            reader: SharedJournal::new(&site.settings.journal, Access::Read),
        }
    }

    pub fn head(&self) -> Option<Rc<ModelVersion>> {
        self.journal.versions.last().cloned()
    }

    pub fn choose(&self, rng: &mut Rng) -> DiskStep {
        let parts = [
            (6, DiskPart::Journal),
            (2, DiskPart::ZoneFile),
            (1, DiskPart::Notes),
            (2, DiskPart::Everything),
        ];
        let part = weighted(rng, &parts);
        let cut = DiskStep::CutZoneFile {
            keep_percent: rng.usize(..100),
            at_line_end: rng.u8(..4) > 0,
        };
        let steps = [
            (1, DiskStep::BackUp),
            (weight_if(self.backup.is_some(), 5), DiskStep::Restore(part)),
            (3, DiskStep::Lose(part)),
            (2, cut),
        ];
        weighted(rng, &steps)
    }

    pub fn apply(&mut self, step: DiskStep, site: &ModelSite) {
        // An SQLite file that is in use may be neither copied nor replaced.
        self.reader = SharedJournal::new(&site.settings.journal, Access::Read);
        match step {
            DiskStep::BackUp => {
                self.backup = Some(ModelBackup {
                    journal: self.journal.clone(),
                    journal_files: SavedFiles::of(site, JOURNAL),
                    zone_file: SavedFiles::of(site, &[ZONE_FILE]),
                    freeze_file: SavedFiles::of(site, &[FREEZE_FILE]),
                    notes: SavedFiles::of(site, NOTES),
                });
            }
            DiskStep::Restore(part) => {
                let backup = self.backup.as_ref().unwrap();
                backup.restore(part, site, &mut self.journal);
            }
            DiskStep::Lose(part) => {
                let nothing = ModelBackup {
                    journal: ModelJournal::default(),
                    journal_files: SavedFiles::absent(site, JOURNAL),
                    zone_file: SavedFiles::absent(site, &[ZONE_FILE]),
                    freeze_file: SavedFiles::absent(site, &[FREEZE_FILE]),
                    notes: SavedFiles::absent(site, NOTES),
                };
                nothing.restore(part, site, &mut self.journal);
            }
            DiskStep::CutZoneFile {
                keep_percent,
                at_line_end,
            } => {
                let Some(mut text) = zone_file(site) else {
                    return;
                };
                text.truncate(text.len() * keep_percent / 100);
                if at_line_end {
                    text.truncate(text.rfind('\n').map_or(0, |end| end + 1));
                }
                std::fs::write(site.path(ZONE_FILE), text).unwrap();
            }
        }
        if matches!(step, DiskStep::Restore(_) | DiskStep::Lose(_)) {
            // A freeze lasts while either the journal or its file is left.
            let journal = Journal::open_if_present(&site.settings.journal).unwrap();
            let head = journal.and_then(|it| it.head(&site.zone().origin).unwrap());
            self.journal.is_frozen =
                head.is_some_and(|head| head.frozen) || site.path(FREEZE_FILE).exists();
        }
    }

    /// The real journal's last version, if the model does not have it yet.
    pub fn read_new_version(&self, site: &ModelSite) -> Option<ModelVersion> {
        let head = self.reader.connect().unwrap().head(&site.zone().origin);
        let head = head.unwrap()?;
        let known = self.journal.versions.len() as i64;
        if head.entry.seq == known {
            return None;
        }
        assert_eq!(head.entry.seq, known + 1, "one run made several versions");
        let version = self.reader.version(&head).unwrap();
        let records = std::iter::once(version.soa()).chain(version.records().body());
        Some(ModelVersion::parse(to_text(records)))
    }

    /// The IXFR from `serial` to the last version, as text; `None` if `serve` would send an AXFR.
    pub fn ixfr_since(&self, site: &ModelSite, serial: u32) -> Option<String> {
        let origin = &site.zone().origin;
        let connection = self.reader.connect().unwrap();
        let journal = connection.read().unwrap();
        let mut stored = journal.changesets_after(origin, 0).unwrap();
        if let Some(restart) = stored.iter().rposition(|it| it.entry.restarts_ixfr) {
            stored.drain(..=restart);
        }
        let from = Some(Serial(serial));
        let first = stored
            .iter()
            .rposition(|it| it.entry.previous_serial == from)?;
        let steps = stored[first..].iter();
        let steps = Vec::from_iter(steps.map(|it| journal.changeset(origin, it).unwrap()));
        Some(to_text(Changeset::condense(&Vec::from_iter(&steps)).ixfr()))
    }
}

impl ModelBackup {
    fn restore(&self, part: DiskPart, site: &ModelSite, journal: &mut ModelJournal) {
        let includes = |one| part == one || part == DiskPart::Everything;
        if includes(DiskPart::Journal) {
            self.journal_files.put_back();
            SavedFiles::absent(site, &[JOURNAL_INDEX]).put_back();
            journal.clone_from(&self.journal);
        }
        if includes(DiskPart::ZoneFile) {
            self.zone_file.put_back();
        }
        if includes(DiskPart::Notes) {
            self.notes.put_back();
        }
        if part == DiskPart::Everything {
            self.freeze_file.put_back();
        }
        let ixfr_files = site.path("zones/ixfr");
        if part == DiskPart::Everything && ixfr_files.exists() {
            std::fs::remove_dir_all(ixfr_files).unwrap();
        }
    }
}

pub fn zone_file(site: &ModelSite) -> Option<String> {
    std::fs::read_to_string(site.path(ZONE_FILE)).ok()
}

/// The serials that the zone file and the note about it name.
pub fn serials_on_disk(site: &ModelSite) -> BTreeSet<u32> {
    let mut serials = BTreeSet::new();
    if let Some(text) = zone_file(site) {
        serials.extend(super::content::serial_in(&text));
    }
    if let Ok(note) = std::fs::read(site.path(FILES_NOTE)) {
        let note: serde_json::Value = serde_json::from_slice(&note).unwrap();
        serials.extend(note["ixfr"].as_u64().map(|serial| serial as u32));
    }
    serials
}
