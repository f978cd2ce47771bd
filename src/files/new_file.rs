//! Writing a file under a temporary name, and renaming it once it is whole.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::folder::{FileSlot, create_folder};
use super::rights::FileRights;
use super::{FileError, Readers, folder_of};

/// After this many bytes the disk is asked to start writing.
const WRITEBACK_STEP: usize = 16 << 20;

/// A file that appears under its name only when it is whole. Callers hold a lock on that name,
/// so the fixed temporary name is theirs, and what a crash left there is cleared by the next run.
pub struct NewFile {
    file: File,
    /// As the caller gave it, for messages.
    path: PathBuf,
    slot: FileSlot,
    /// In the folder of `slot`.
    temporary: PathBuf,
    readers: Readers,
    /// What the file has taken over from the one that it will replace.
    kept_rights: Option<FileRights>,
    bytes_since_writeback: usize,
}

impl NewFile {
    pub fn create(path: &Path, readers: Readers) -> Result<Self, FileError> {
        create_folder(folder_of(path))?;
        Self::open(path, readers).map_err(FileError::of("write", path))
    }

    fn open(path: &Path, readers: Readers) -> io::Result<Self> {
        let slot = FileSlot::find(path)?;
        let temporary_name = format!(".{}.tmp", slot.name.to_string_lossy());
        let old_rights = rights_to_keep(&slot, readers)?;
        let mode = match old_rights {
            // Until it has the old file's rights, nobody else may open it.
            Some(_) => Readers::Owner.file_mode(),
            None => readers.file_mode(),
        };
        slot.folder.remove_file(temporary_name.as_ref());
        let mut new = Self {
            file: slot.folder.create_file(temporary_name.as_ref(), mode)?,
            path: path.to_owned(),
            temporary: slot.path().with_file_name(temporary_name),
            slot,
            readers,
            kept_rights: None,
            bytes_since_writeback: 0,
        };
        // Now rather than at the end, so that a failure comes before the caller commits anything.
        new.keep_rights(old_rights)?;
        Ok(new)
    }

    fn keep_rights(&mut self, old_rights: Option<FileRights>) -> io::Result<()> {
        if let Some(rights) = &old_rights
            && old_rights != self.kept_rights
        {
            rights.give_to(&self.file, &self.path)?;
        }
        self.kept_rights = old_rights;
        Ok(())
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<(), FileError> {
        let written = self.file.write_all(bytes);
        self.bytes_since_writeback += bytes.len();
        if self.bytes_since_writeback > WRITEBACK_STEP {
            self.bytes_since_writeback = 0;
            // Linux takes this advice as the cue to start writing, so the final sync has little left.
            #[cfg(target_os = "linux")]
            let _ = rustix::fs::fadvise(&self.file, 0, None, rustix::fs::Advice::DontNeed);
        }
        written.map_err(FileError::of("write", &self.path))
    }

    /// Replaces the first bytes that were written.
    pub fn write_at_start(&mut self, bytes: &[u8]) -> Result<(), FileError> {
        let written = self.file.write_all_at(bytes, 0);
        written.map_err(FileError::of("write", &self.path))
    }

    /// Where the content is until it is installed.
    pub fn temporary_path(&self) -> &Path {
        &self.temporary
    }

    fn temporary_name(&self) -> &OsStr {
        self.temporary.file_name().unwrap_or_default()
    }

    /// Waits until what was written is on disk.
    pub fn sync(&self) -> Result<(), FileError> {
        let synced = self.file.sync_all();
        synced.map_err(FileError::of("write", &self.path))
    }

    /// Durably gives the file its name.
    pub fn install(mut self) -> Result<(), FileError> {
        let renamed = self.rename_into_place();
        renamed.map_err(FileError::of("write", &self.path))
    }

    fn rename_into_place(&mut self) -> io::Result<()> {
        // Someone may have changed the old file's rights while this one was written.
        self.keep_rights(rights_to_keep(&self.slot, self.readers)?)?;
        self.file.sync_all()?;
        self.slot
            .folder
            .rename(self.temporary_name(), &self.slot.name)
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        self.slot.folder.remove_file(self.temporary_name());
    }
}

fn rights_to_keep(slot: &FileSlot, readers: Readers) -> io::Result<Option<FileRights>> {
    match readers {
        Readers::Anyone => FileRights::of(slot),
        // A secret is for its owner alone, whatever had its name before.
        Readers::Owner => Ok(None),
    }
}

/// Writes a whole file through a [`NewFile`].
pub fn write(path: &Path, readers: Readers, bytes: &[u8]) -> Result<(), FileError> {
    let mut file = NewFile::create(path, readers)?;
    file.write(bytes)?;
    file.install()
}
