//! A backup's files, and their checksums.

use std::collections::HashMap;
use std::fmt::Display;
use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{Context, SHA256};
use data_encoding::HEXLOWER;

use super::BackupError;
use crate::files::{self, FileError, NewFile, Readers};

pub const MANIFEST: &str = "manifest.json";
const CHECKSUMS: &str = "SHA256SUMS";

const BUFFER_BYTES: usize = 1 << 18;

/// Fills a new folder. If it is dropped unfinished, it takes back what it wrote.
pub struct BackupWriter {
    folder: PathBuf,
    is_new_folder: bool,
    /// The text of `SHA256SUMS`.
    checksums: String,
    is_finished: bool,
}

/// One file that is being written.
pub struct BackupFile {
    name: String,
    file: NewFile,
    buffer: Vec<u8>,
    digest: Context,
}

impl BackupWriter {
    pub fn create(folder: &Path) -> Result<Self, BackupError> {
        let is_new_folder = !folder.exists();
        if !is_new_folder {
            let mut entries = folder.read_dir().map_err(FileError::of("read", folder))?;
            if entries.next().is_some() {
                return Err(BackupError::FolderInUse(folder.to_owned()));
            }
            let closed = fs::set_permissions(folder, Permissions::from_mode(0o700));
            closed.map_err(FileError::of("set owner-only permissions on", folder))?;
        }
        files::create_private_folder(folder)?;
        // Of two backups that begin at once, only one gets past this.
        let path = folder.join(CHECKSUMS);
        match File::create_new(&path) {
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                return Err(BackupError::FolderInUse(folder.to_owned()));
            }
            Err(error) => return Err(FileError::of("write", &path)(error).into()),
        }
        Ok(Self {
            folder: folder.to_owned(),
            is_new_folder,
            checksums: String::new(),
            is_finished: false,
        })
    }

    pub fn begin_file(&self, name: &str) -> Result<BackupFile, FileError> {
        let path = self.folder.join(name);
        files::create_private_folder(files::folder_of(&path))?;
        Ok(BackupFile {
            name: name.to_owned(),
            file: NewFile::create(&path, Readers::Owner)?,
            buffer: Vec::new(),
            digest: Context::new(&SHA256),
        })
    }

    pub fn end_file(&mut self, mut file: BackupFile) -> Result<(), FileError> {
        file.flush()?;
        self.note_checksum(&file.name, file.digest);
        file.file.install()
    }

    pub fn add_file(&mut self, name: &str, content: &[u8]) -> Result<(), FileError> {
        let mut file = self.begin_file(name)?;
        file.write(content)?;
        self.end_file(file)
    }

    /// The manifest comes last, so a folder that has one is whole.
    pub fn finish(mut self, manifest: &[u8]) -> Result<(), FileError> {
        let mut digest = Context::new(&SHA256);
        digest.update(manifest);
        self.note_checksum(MANIFEST, digest);
        let checksums = self.checksums.as_bytes();
        files::write(&self.folder.join(CHECKSUMS), Readers::Owner, checksums)?;
        files::write(&self.folder.join(MANIFEST), Readers::Owner, manifest)?;
        self.is_finished = true;
        Ok(())
    }

    fn note_checksum(&mut self, name: &str, digest: Context) {
        self.checksums += &format!("{}  {name}\n", hex(digest));
    }
}

impl Drop for BackupWriter {
    fn drop(&mut self) {
        if self.is_finished {
            return;
        }
        // The folder was empty. What cannot be removed does no harm, as it has no manifest.
        for entry in self.folder.read_dir().into_iter().flatten().flatten() {
            let path = entry.path();
            let _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
        }
        if self.is_new_folder {
            let _ = fs::remove_dir(&self.folder);
        }
    }
}

impl BackupFile {
    pub fn write(&mut self, bytes: &[u8]) -> Result<(), FileError> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= BUFFER_BYTES {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), FileError> {
        self.digest.update(&self.buffer);
        self.file.write(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}

pub struct BackupReader {
    pub folder: PathBuf,
}

impl BackupReader {
    pub fn read_manifest(&self) -> Result<Vec<u8>, BackupError> {
        match self.read(MANIFEST) {
            Err(error) if error.cause.kind() == ErrorKind::NotFound => {
                Err(BackupError::NoBackup(self.folder.clone()))
            }
            result => Ok(result?),
        }
    }

    pub fn read(&self, name: &str) -> Result<Vec<u8>, FileError> {
        let path = self.folder.join(name);
        fs::read(&path).map_err(FileError::of("read", &path))
    }

    /// Hands over each line with its newline, and its number.
    pub fn read_lines(
        &self,
        name: &str,
        mut visit: impl FnMut(&[u8], u64) -> Result<(), BackupError>,
    ) -> Result<(), BackupError> {
        let path = self.folder.join(name);
        let file = match File::open(&path) {
            Ok(file) => file,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Err(self.damaged(name, "the file is missing"));
            }
            Err(error) => return Err(FileError::of("read", &path)(error).into()),
        };
        let mut reader = BufReader::with_capacity(BUFFER_BYTES, file);
        let mut line = Vec::new();
        for number in 1.. {
            line.clear();
            let length = reader.read_until(b'\n', &mut line);
            if length.map_err(FileError::of("read", &path))? == 0 {
                break;
            }
            visit(&line, number)?;
        }
        Ok(())
    }

    pub fn check_sums(&self, names: &[String]) -> Result<(), BackupError> {
        let mut listed = HashMap::new();
        self.read_lines(CHECKSUMS, |line, _| {
            let line = String::from_utf8_lossy(line);
            if let Some((checksum, name)) = line.trim_end_matches(['\r', '\n']).split_once("  ") {
                listed.insert(name.to_owned(), checksum.to_owned());
            }
            Ok(())
        })?;
        for name in names {
            let Some(checksum) = listed.get(name) else {
                return Err(self.damaged(CHECKSUMS, format!("it does not list {name}")));
            };
            let mut digest = Context::new(&SHA256);
            self.read_lines(name, |line, _| {
                digest.update(line);
                Ok(())
            })?;
            if hex(digest) != *checksum {
                return Err(self.damaged(name, "it does not match its checksum in SHA256SUMS"));
            }
        }
        Ok(())
    }

    pub fn refuse_newer(
        &self,
        what: &'static str,
        found: u64,
        known: u64,
    ) -> Result<(), BackupError> {
        if found <= known {
            return Ok(());
        }
        Err(BackupError::Newer {
            path: self.folder.join(MANIFEST),
            what,
            found,
            known,
        })
    }

    pub fn damaged(&self, name: &str, damage: impl Display) -> BackupError {
        BackupError::Damaged {
            path: self.folder.join(name),
            damage: damage.to_string(),
        }
    }
}

fn hex(digest: Context) -> String {
    HEXLOWER.encode(digest.finish().as_ref())
}
