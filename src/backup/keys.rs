//! The files under `keys/`.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Component, Path};

use super::BackupError;
use super::folder::BackupReader;
use crate::files::{self, FileError, Readers};

pub const KEYS: &str = "keys";

/// Contents by their paths from the site's folder.
pub type KeyFileContents = BTreeMap<String, Vec<u8>>;

/// What a restore did with the backup's key files.
#[derive(Default, serde::Serialize)]
pub struct RestoredKeys {
    pub written: Vec<String>,
    /// The site has these already, or has retired them since.
    pub present: Vec<String>,
    /// The site has other files under these names, which stay.
    pub different: Vec<String>,
}

pub fn read_all(site: &Path) -> Result<KeyFileContents, BackupError> {
    let mut contents = KeyFileContents::new();
    read_into(site, KEYS, &mut contents)?;
    Ok(contents)
}

/// Links are followed. What goes away meanwhile is passed over, and the caller's second look
/// notices that.
fn read_into(site: &Path, name: &str, contents: &mut KeyFileContents) -> Result<(), BackupError> {
    let path = site.join(name);
    let unreadable = || FileError::of("read", &path);
    let metadata = match path.metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound && !path.is_symlink() => return Ok(()),
        result => result.map_err(unreadable())?,
    };
    if metadata.is_file() {
        match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            result => drop(contents.insert(name.to_owned(), result.map_err(unreadable())?)),
        }
    } else if metadata.is_dir() {
        for entry in path.read_dir().map_err(unreadable())? {
            let entry = entry.map_err(unreadable())?;
            let child = entry.file_name();
            let Some(child) = child.to_str().filter(|it| !it.contains(['\n', '\r', '\\'])) else {
                return Err(BackupError::OddName(entry.path()));
            };
            let is_half_written = child.starts_with('.') && child.ends_with(".tmp");
            if !is_half_written {
                read_into(site, &format!("{name}/{child}"), contents)?;
            }
        }
    }
    Ok(())
}

pub fn is_in_keys(name: &str) -> bool {
    let path = Path::new(name);
    let mut components = path.components();
    path.starts_with(KEYS)
        && name != KEYS
        && components.all(|it| matches!(it, Component::Normal(_)))
}

/// Adds the files that the site lacks.
pub fn restore(
    backup: &BackupReader,
    names: &[String],
    site: &Path,
) -> Result<RestoredKeys, BackupError> {
    let present = read_all(site)?;
    let mut restored = RestoredKeys::default();
    for name in names {
        let content = backup.read(name)?;
        if let Some(own) = present.get(name) {
            if *own == content {
                restored.present.push(name.clone());
            } else {
                restored.different.push(name.clone());
            }
        } else if present.contains_key(&when_retired(name)) {
            // In its old place, a recovery would take the key for one that is in use.
            restored.present.push(name.clone());
        } else {
            let path = site.join(name);
            files::create_private_folder(files::folder_of(&path))?;
            files::write(&path, Readers::Owner, &content)?;
            restored.written.push(name.clone());
        }
    }
    Ok(restored)
}

fn when_retired(name: &str) -> String {
    let (folder, file) = name.rsplit_once('/').unwrap_or_default();
    format!("{folder}/retired/{file}")
}
