//! Making entries in a folder. When root does so in another user's folder, they become that user's.
//!
//! That user can change any name in the folder at any moment, for example to a link. So the folder
//! is held open and names are looked up in it, and only a descriptor of something just made is ever
//! given away.

use std::ffi::{OsStr, OsString};
use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use rustix::fs::{AtFlags, Dir, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::{FileError, Readers, folder_of};

pub(super) const ROOT: u32 = 0;

/// As many links in a row as Linux follows.
const MAX_LINKS: usize = 40;

/// Root's own umask says nothing about another user's files, so those get the usual one.
const USUAL_UMASK: u32 = 0o022;

/// Durably makes a folder and those above it.
pub(super) fn create_folder(path: &Path) -> Result<(), FileError> {
    create_folders(path, 0o777).map_err(FileError::of("make the folder", path))
}

/// Durably makes a folder and those above it, for the owner alone.
pub fn create_private_folder(path: &Path) -> Result<(), FileError> {
    create_folders(path, 0o700).map_err(FileError::of("make the folder", path))
}

fn create_folders(path: &Path, mode: u32) -> io::Result<()> {
    let missing: Vec<&Path> = path.ancestors().take_while(|p| !p.is_dir()).collect();
    for path in missing.into_iter().rev() {
        // The start of a relative path and a `..` have no name, and need not be made.
        let Some(name) = path.file_name() else {
            continue;
        };
        match OpenFolder::open(folder_of(path))?.create_folder(name, mode) {
            // Another process was quicker.
            Err(error) if error.kind() == ErrorKind::AlreadyExists && path.is_dir() => {}
            result => result?,
        }
    }
    Ok(())
}

/// Makes an empty file and its folder, unless the file exists. This is for locks and for SQLite,
/// which gives its `-wal`, `-shm` and `-journal` files the owner and mode of the database.
pub fn create_empty(path: &Path) -> Result<(), FileError> {
    // Closing a descriptor ends all of the process's POSIX locks on the file, which SQLite relies
    // on. So another thread must not go on to use a new file before it is closed here.
    static CREATING: Mutex<()> = Mutex::new(());
    let _creating = CREATING.lock().unwrap_or_else(PoisonError::into_inner);
    if path.exists() {
        return Ok(());
    }
    create_folder(folder_of(path))?;
    let FileSlot { folder, name } = FileSlot::find(path).map_err(FileError::of("make", path))?;
    match folder.create_file(&name, 0o644) {
        Ok(_) => Ok(()),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        Err(error) => Err(FileError::of("make", path)(error)),
    }
}

impl Readers {
    pub(super) fn file_mode(self) -> u32 {
        match self {
            Self::Anyone => 0o666,
            Self::Owner => 0o600,
        }
    }
}

/// Where a file really is or will be: a name that is no link, in an open folder.
pub(super) struct FileSlot {
    pub folder: OpenFolder,
    pub name: OsString,
}

impl FileSlot {
    /// Follows `path` if it is a link, also to a file that does not exist yet.
    pub fn find(path: &Path) -> io::Result<Self> {
        let mut slot = Self::at(path)?;
        for _ in 0..MAX_LINKS {
            match slot.stat()? {
                Some(link) if file_type(&link) == FileType::Symlink => slot = slot.follow(&link)?,
                _ => return Ok(slot),
            }
        }
        Err(Errno::LOOP.into())
    }

    fn at(path: &Path) -> io::Result<Self> {
        Ok(Self {
            folder: OpenFolder::open(folder_of(path))?,
            name: path.file_name().ok_or(Errno::ISDIR)?.to_owned(),
        })
    }

    fn follow(&self, link: &Stat) -> io::Result<Self> {
        let text = rustix::fs::readlinkat(&self.folder.handle, &self.name, Vec::new())?;
        let path = self.folder.path.join(OsStr::from_bytes(text.as_bytes()));
        let refuse =
            |why: &str| io::Error::other(format!("it is a link to {}, {why}", path.display()));
        let target = Self::at(&path)
            .map_err(|cause| refuse(&format!("whose folder cannot be opened: {cause}")))?;
        // Root writes for whoever may have put the link there, so only into that user's folders.
        for user in [link.st_uid, self.folder.uid] {
            if is_root() && user != ROOT && user != target.folder.uid {
                return Err(refuse(&format!(
                    "which is outside the folders of user {user}. For safety, root does not \
                     follow such a link; run the command as that user"
                )));
            }
        }
        // Renaming a file onto a device like /dev/null would replace the device.
        if let Some(stat) = target.stat()?
            && !matches!(file_type(&stat), FileType::RegularFile | FileType::Symlink)
        {
            return Err(refuse("which is not a regular file; remove the link"));
        }
        Ok(target)
    }

    pub fn path(&self) -> PathBuf {
        self.folder.path.join(&self.name)
    }

    /// `None` if nothing has the name.
    pub fn stat(&self) -> io::Result<Option<Stat>> {
        match rustix::fs::statat(&self.folder.handle, &self.name, AtFlags::SYMLINK_NOFOLLOW) {
            Ok(stat) => Ok(Some(stat)),
            Err(Errno::NOENT) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }
}

pub(super) fn file_type(stat: &Stat) -> FileType {
    FileType::from_raw_mode(stat.st_mode)
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

pub(super) struct OpenFolder {
    handle: File,
    path: PathBuf,
    uid: u32,
    gid: u32,
    /// Whether users other than the owner may write to it.
    is_shared: bool,
}

impl OpenFolder {
    fn open(path: &Path) -> io::Result<Self> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let handle = File::from(rustix::fs::open(path, flags, Mode::empty())?);
        let metadata = handle.metadata()?;
        Ok(Self {
            handle,
            path: path.to_owned(),
            uid: metadata.uid(),
            gid: metadata.gid(),
            is_shared: metadata.mode() & 0o022 != 0,
        })
    }

    /// Fails if anything has the name, a link included. `mode` is as for `open(2)`.
    pub fn create_file(&self, name: &OsStr, mode: u32) -> io::Result<File> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::openat(
            &self.handle,
            name,
            flags,
            raw_mode(mode),
        )?);
        if self.gets_roots_entries()
            && let Err(error) = self.give_to_owner(&file, mode)
        {
            self.remove_file(name);
            return Err(error);
        }
        Ok(file)
    }

    fn create_folder(&self, name: &OsStr, mode: u32) -> io::Result<()> {
        rustix::fs::mkdirat(&self.handle, name, raw_mode(mode))?;
        if self.gets_roots_entries()
            && let Err(error) = self.give_folder_to_owner(name, mode)
        {
            let _ = rustix::fs::unlinkat(&self.handle, name, AtFlags::REMOVEDIR);
            return Err(error);
        }
        self.handle.sync_all()
    }

    fn gets_roots_entries(&self) -> bool {
        is_root() && self.uid != ROOT
    }

    fn give_folder_to_owner(&self, name: &OsStr, mode: u32) -> io::Result<()> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let folder = File::from(rustix::fs::openat(
            &self.handle,
            name,
            flags,
            Mode::empty(),
        )?);
        // `mkdir` gives no descriptor, so the name may have gone to another folder since. The one
        // just made is empty.
        for entry in Dir::read_from(&folder)? {
            if !matches!(entry?.file_name().to_bytes(), b"." | b"..") {
                return Err(ErrorKind::AlreadyExists.into());
            }
        }
        // The set-group-ID bit, which it may have inherited, passes the group on to new files.
        let set_group_id = folder.metadata()?.mode() & 0o2000;
        self.give_to_owner(&folder, mode | set_group_id)
    }

    fn give_to_owner(&self, entry: &File, mode: u32) -> io::Result<()> {
        // Some file systems give everything to one user, and let nobody change that.
        if entry.metadata()?.uid() == self.uid {
            return Ok(());
        }
        entry.set_permissions(Permissions::from_mode(mode & !USUAL_UMASK))?;
        match fchown(entry, Some(self.uid), Some(self.gid)) {
            Ok(()) => Ok(()),
            // A root without its powers, as in a container, uses a shared folder as anyone would.
            Err(_) if self.is_shared => Ok(()),
            Err(cause) => Err(io::Error::other(format!(
                "root cannot change its owner to user {}, who owns the folder: {cause}; run the \
                 command as that user",
                self.uid
            ))),
        }
    }

    /// Durably gives a file another name, in place of any file that has it.
    pub fn rename(&self, from: &OsStr, to: &OsStr) -> io::Result<()> {
        rustix::fs::renameat(&self.handle, from, &self.handle, to)?;
        self.handle.sync_all()
    }

    /// For clearing up, so it does not matter if there is no such file.
    pub fn remove_file(&self, name: &OsStr) {
        let _ = rustix::fs::unlinkat(&self.handle, name, AtFlags::empty());
    }
}

fn raw_mode(mode: u32) -> Mode {
    Mode::from_raw_mode(mode as rustix::fs::RawMode)
}
