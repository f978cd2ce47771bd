//! The folder `keys/`: how it is backed up, lost and restored.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crate::model::site::ModelSite;

/// Files by their paths.
#[derive(Clone, Default, PartialEq)]
pub struct KeyFiles(BTreeMap<PathBuf, Vec<u8>>);

impl KeyFiles {
    pub fn read(site: &ModelSite) -> Self {
        let mut files = Self::default();
        files.add_folder(&site.path("keys"));
        files
    }

    fn add_folder(&mut self, folder: &Path) {
        let Ok(entries) = folder.read_dir() else {
            return;
        };
        for entry in entries {
            let path = entry.unwrap().path();
            if path.is_dir() {
                self.add_folder(&path);
            } else {
                self.0.insert(path.clone(), std::fs::read(path).unwrap());
            }
        }
    }

    /// The files of the keys that are in use.
    pub fn private_keys(&self) -> Vec<PathBuf> {
        let is_in_use = |path: &&PathBuf| path.parent().unwrap().ends_with("keys/koeln");
        self.0.keys().filter(is_in_use).cloned().collect()
    }

    /// Writes the files over what is there.
    pub fn copy_back(&self) {
        for (path, content) in &self.0 {
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, content).unwrap();
            std::fs::set_permissions(path, Permissions::from_mode(0o600)).unwrap();
        }
    }

    /// Takes in the files of `newer`. A key that has moved to another folder is kept only there.
    pub fn update(&mut self, newer: &Self) {
        let names = newer.names();
        self.0.retain(|path, _| !names.contains(&name_of(path)));
        self.0.extend(newer.0.clone());
    }

    /// Those of which `present` has none by that name.
    pub fn missing_from(&self, present: &Self) -> Self {
        let names = present.names();
        let mut missing = self.clone();
        missing.0.retain(|path, _| !names.contains(&name_of(path)));
        missing
    }

    fn names(&self) -> Vec<OsString> {
        self.0.keys().map(|path| name_of(path)).collect()
    }
}

fn name_of(path: &Path) -> OsString {
    path.file_name().unwrap().to_owned()
}

pub fn lose_all(site: &ModelSite) {
    let folder = site.path("keys");
    if folder.exists() {
        std::fs::remove_dir_all(folder).unwrap();
    }
}
