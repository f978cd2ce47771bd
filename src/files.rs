//! Writing files so that a crash leaves the old one or the new one, never a part.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

/// Who may read a new file.
#[derive(Clone, Copy)]
pub enum Readers {
    Anyone = 0o666,
    Owner = 0o600,
}

/// A file that appears under its name only when it is whole. Callers hold a lock on that name,
/// so the fixed temporary name is theirs, and what a crash left there is cleared by the next run.
pub struct NewFile {
    file: File,
    /// How much has been written since the disk was last put to work.
    unsent: usize,
    temporary: PathBuf,
    path: PathBuf,
}

impl NewFile {
    pub fn create(path: &Path, readers: Readers) -> Result<Self, FileError> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let temporary = path.with_file_name(format!(".{name}.tmp"));
        create_folder(folder_of(path))?;
        let _ = fs::remove_file(&temporary);
        let file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(readers as u32)
            .open(&temporary)
            .map_err(FileError::of("write", path))?;
        let path = path.to_owned();
        Ok(Self {
            file,
            unsent: 0,
            temporary,
            path,
        })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<(), FileError> {
        let written = self.file.write_all(bytes);
        self.unsent += bytes.len();
        if self.unsent > 16 << 20 {
            self.unsent = 0;
            // Linux takes this advice as the cue to start writing, so the final sync has little left.
            #[cfg(target_os = "linux")]
            let _ = rustix::fs::fadvise(&self.file, 0, None, rustix::fs::Advice::DontNeed);
        }
        written.map_err(FileError::of("write", &self.path))
    }

    /// Where the content is until it is installed.
    pub fn temporary_path(&self) -> &Path {
        &self.temporary
    }

    /// Waits until what was written is on disk.
    pub fn sync(&self) -> Result<(), FileError> {
        let synced = self.file.sync_all();
        synced.map_err(FileError::of("write", &self.path))
    }

    /// Durably gives the file its name. A file that it replaces passes on its permissions.
    pub fn install(self) -> Result<(), FileError> {
        self.sync()?;
        let install = || {
            if let Ok(old) = self.path.metadata() {
                self.file.set_permissions(old.permissions())?;
            }
            fs::rename(&self.temporary, &self.path)?;
            File::open(folder_of(&self.path))?.sync_all()
        };
        install().map_err(FileError::of("write", &self.path))
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.temporary);
    }
}

/// Writes a whole file through a [`NewFile`].
pub fn write(path: &Path, readers: Readers, bytes: &[u8]) -> Result<(), FileError> {
    let mut file = NewFile::create(path, readers)?;
    file.write(bytes)?;
    file.install()
}

pub fn folder_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|p| !p.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

pub fn create_folder(path: &Path) -> Result<(), FileError> {
    fs::create_dir_all(path).map_err(FileError::of("make the folder", path))
}

/// A lock among processes. It ends when dropped, or when the process dies.
pub struct Lock {
    _file: File,
}

impl Lock {
    /// Waits for the lock.
    pub fn take(path: &Path) -> Result<Self, FileError> {
        let file = Self::open(path)?;
        file.lock().map_err(FileError::of("lock", path))?;
        Ok(Self { _file: file })
    }

    /// Waits for a share of the lock, which others can have at the same time.
    pub fn share(path: &Path) -> Result<Self, FileError> {
        let file = Self::open(path)?;
        file.lock_shared().map_err(FileError::of("lock", path))?;
        Ok(Self { _file: file })
    }

    /// `None` if another holds it.
    pub fn try_take(path: &Path) -> Result<Option<Self>, FileError> {
        let file = Self::open(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self { _file: file })),
            Err(fs::TryLockError::WouldBlock) => Ok(None),
            Err(fs::TryLockError::Error(cause)) => Err(FileError::of("lock", path)(cause)),
        }
    }

    fn open(path: &Path) -> Result<File, FileError> {
        create_folder(folder_of(path))?;
        // Reading suffices to lock, so users with different rights can share the file.
        File::open(path)
            .or_else(|_| OpenOptions::new().append(true).create(true).open(path))
            .map_err(FileError::of("lock", path))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("cannot {action} {}: {cause}", path.display())]
pub struct FileError {
    action: &'static str,
    path: PathBuf,
    pub cause: io::Error,
}

impl FileError {
    /// For `map_err`: "cannot `action` `path`: cause".
    pub fn of(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self {
            action,
            path: path.to_owned(),
            cause,
        }
    }
}
