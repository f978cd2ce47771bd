//! A zone's files. They are written by rename, and written again when they are wrong.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::Xxh3;

use super::file_hash::FileHash;
use super::progress::{FileStamp, OutputProgress, WrittenZoneFile};
use super::{Emit, OutputError, ixfr};
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Name, Rtype, text};
use crate::files::{FileError, Lock, NewFile, Readers};
use crate::journal::{JournalEntry, SharedJournal};
use crate::note;
use crate::zone::{Node, Version};

/// The lock on a zone's files. No other process or thread writes them while this lives.
pub(super) struct ZoneFiles<'a> {
    settings: &'a Settings,
    origin: &'a Name,
    _lock: Lock,
}

/// A zone file under a temporary name, with a gap at its start. The apex belongs there, and its
/// digest takes about as long to make as the rest of the file.
pub struct RenderedBody<'a> {
    // Declared first, so that the temporary file is removed before the lock is released.
    file: NewFile,
    hasher: Box<Xxh3>,
    /// What it was made of.
    draft: Version,
    gap: usize,
    files: ZoneFiles<'a>,
}

/// A whole zone file under a temporary name, and the lock needed to rename it into place.
pub struct RenderedZone<'a> {
    // Declared first, so that the temporary file is removed before the lock is released.
    file: NewFile,
    hash: FileHash,
    files: ZoneFiles<'a>,
}

impl<'a> ZoneFiles<'a> {
    /// Waits for the lock.
    pub fn lock(settings: &'a Settings, zone: &'a ZoneSettings) -> Result<Self, FileError> {
        let origin = &zone.origin;
        Ok(Self {
            settings,
            origin,
            _lock: Lock::take(&note::path(settings, origin, "files.lock"))?,
        })
    }

    fn zone_file(&self) -> PathBuf {
        self.settings.zone_file(self.origin)
    }

    /// Whether the zone file is that of `entry`, byte for byte.
    pub fn has_zone_file(&self, entry: &JournalEntry) -> Result<bool, OutputError> {
        let Some(written) = OutputProgress::read(self.settings, self.origin)?.zone_file else {
            return Ok(false);
        };
        let Some(stamp) = stamp_of(&self.zone_file()) else {
            return Ok(false);
        };
        if written.version != entry.id {
            return Ok(false);
        }
        if stamp == written.stamp {
            return Ok(true);
        }
        // The file was touched, but perhaps only copied or given to another owner.
        if !written.hash.matches(&self.zone_file()) {
            return Ok(false);
        }
        OutputProgress::update(self.settings, self.origin, |progress| {
            progress.zone_file = Some(WrittenZoneFile { stamp, ..written });
        })?;
        Ok(true)
    }

    pub fn render(self, version: &Version) -> Result<RenderedZone<'a>, FileError> {
        self.render_body(version)?.finish(version)
    }

    pub fn render_body(self, draft: &Version) -> Result<RenderedBody<'a>, FileError> {
        let mut file = NewFile::create(&self.zone_file(), Readers::Anyone)?;
        let gap = apex_text(draft).len();
        file.write(&vec![b'\n'; gap])?;
        let render = |node: Node<'_>, out: &mut Vec<u8>| {
            if node.name() != draft.origin().view() {
                write_node(node, out);
            }
        };
        let mut hasher = Box::new(Xxh3::new());
        draft.records().stream(render, |bytes| {
            hasher.update(bytes);
            file.write(bytes)
        })?;
        Ok(RenderedBody {
            file,
            hasher,
            draft: draft.clone(),
            gap,
            files: self,
        })
    }

    /// Writes the IXFR files up to `entry` if `emit` wants them, and removes outdated ones.
    pub fn write_ixfr_files(
        &self,
        journal: &SharedJournal,
        entry: &JournalEntry,
        emit: Emit,
    ) -> Result<(), OutputError> {
        let last_done = OutputProgress::read(self.settings, self.origin)?.ixfr;
        if last_done == Some(entry.serial) {
            return Ok(());
        }
        let folder = self.settings.ixfr_folder(self.origin);
        let connection = journal.connect()?;
        let journal = connection.read()?;
        let oldest = entry.seq - i64::from(self.settings.journal.keep_versions);
        let kept = journal.changesets_after(self.origin, oldest)?;
        if emit.wants_ixfr_files() {
            let done = kept
                .iter()
                .rposition(|it| Some(it.entry.serial) == last_done);
            let first_new = done.map_or(0, |index| index + 1);
            for stored in &kept[first_new..] {
                let path = ixfr::path(&folder, stored);
                if stored.entry.seq <= entry.seq && !path.exists() {
                    ixfr::write(&path, &journal.changeset(self.origin, stored)?)?;
                }
            }
        }
        ixfr::remove_all_but(&folder, &kept)?;
        OutputProgress::update(self.settings, self.origin, |progress| {
            progress.ixfr = Some(entry.serial);
        })
    }
}

impl<'a> RenderedBody<'a> {
    /// Adds the apex, and waits until the file is on disk. It starts over if the version differs
    /// from the draft below the apex, or its apex does not fill the gap.
    pub fn finish(mut self, version: &Version) -> Result<RenderedZone<'a>, FileError> {
        let apex = apex_text(version);
        if apex.len() != self.gap || !have_same_body(&self.draft, version) {
            drop(self.file);
            return self.files.render(version);
        }
        self.file.write_at_start(&apex)?;
        self.file.sync()?;
        self.hasher.update(&apex);
        Ok(RenderedZone {
            file: self.file,
            hash: FileHash {
                hash: self.hasher.digest(),
                apex_bytes: apex.len() as u64,
            },
            files: self.files,
        })
    }
}

fn have_same_body(a: &Version, b: &Version) -> bool {
    let mut changes = a.records().names.changes(&b.records().names);
    changes.all(|change| change.name == b.origin().view()) && a.records().nsec3 == b.records().nsec3
}

fn apex_text(version: &Version) -> Vec<u8> {
    // The SOA comes first, where canonical order would put the NS records.
    let mut text = Vec::new();
    text::write_record(version.soa(), &mut text);
    if let Some(apex) = version.records().names.nodes().next() {
        write_node(apex, &mut text);
    }
    text
}

/// Leaves out the SOA.
fn write_node(node: Node<'_>, out: &mut Vec<u8>) {
    for rrset in node.rrsets().filter(|rrset| rrset.rtype != Rtype::SOA) {
        text::write_rrset(node.name(), rrset.rtype, rrset.ttl, rrset.rdatas(), out);
    }
}

impl<'a> RenderedZone<'a> {
    pub(super) fn temporary_path(&self) -> &Path {
        self.file.temporary_path()
    }

    /// Renames the file into place, as that of `entry`.
    pub(super) fn install(self, entry: &JournalEntry) -> Result<ZoneFiles<'a>, OutputError> {
        let Self { file, hash, files } = self;
        file.install()?;
        let written = stamp_of(&files.zone_file()).map(|stamp| WrittenZoneFile {
            version: entry.id,
            hash,
            stamp,
        });
        OutputProgress::update(files.settings, files.origin, |progress| {
            progress.zone_file = written;
            // Whatever reads the file must load it again, even under the same serial.
            progress.hook = None;
        })?;
        Ok(files)
    }

    pub(super) fn discard(self) -> ZoneFiles<'a> {
        self.files
    }
}

/// Whether the zone file is, byte for byte, the one that this machine wrote last.
pub fn is_as_written(settings: &Settings, origin: &Name) -> bool {
    let progress = OutputProgress::read(settings, origin).unwrap_or_default();
    let Some(written) = progress.zone_file else {
        return false;
    };
    written.hash.matches(&settings.zone_file(origin))
}

fn stamp_of(path: &Path) -> Option<FileStamp> {
    let file = path.metadata().ok()?;
    Some((file.len(), file.ctime(), file.ctime_nsec()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dns::text::Parser;

    fn zone_text(serial: u32, host: &str) -> String {
        format!(
            "koeln.\t60\tIN\tSOA\ta. b. {serial} 1 1 1 1\nkoeln.\t60\tIN\tNS\ta.\n\
             x.koeln.\t60\tIN\tNS\t{host}.\n"
        )
    }

    fn version(text: &str) -> Version {
        let mut parser = Parser::default();
        let records = text.lines().map(|line| {
            parser.line(line).unwrap();
            parser.record().unwrap().to_record()
        });
        Version::from_records(records).unwrap()
    }

    #[test]
    fn the_file_is_that_of_the_final_version_whatever_its_draft_was() {
        let folder = tempfile::tempdir().unwrap();
        let settings = Settings::sample(folder.path(), "");
        let expected = zone_text(55, "a");
        for (serial, host) in [(55, "a"), (10, "a"), (5, "a"), (555, "a"), (55, "b")] {
            let files = ZoneFiles::lock(&settings, &settings.zones[0]).unwrap();
            let body = files
                .render_body(&version(&zone_text(serial, host)))
                .unwrap();
            let rendered = body.finish(&version(&expected)).unwrap();
            let path = rendered.temporary_path();
            assert_eq!(std::fs::read_to_string(path).unwrap(), expected);
            assert!(rendered.hash.matches(path));
        }
    }
}
