//! Setting up a folder: plain, as a demo, or by taking over running zones.

pub mod demo;
mod original;
mod sample;
pub mod takeover;

use std::path::{Path, PathBuf};

use crate::config::ConfigError;
use crate::dns::Name;
use crate::files::{self, FileError, Readers};
use crate::import::ImportError;
use crate::input::InputError;
use crate::publish::PublishError;
use crate::store::StoreError;

const SETTINGS: &str = include_str!("../../zonegen.toml");
const TEMPLATES: [(&str, &str); 2] = [
    ("koeln", include_str!("../../templates/koeln.zone")),
    ("cologne", include_str!("../../templates/cologne.zone")),
];

/// Writes the settings for .koeln and .cologne and their templates, and gives the paths written.
/// Templates that exist stay as they are.
pub fn init(config: &Path) -> Result<Vec<PathBuf>, SetupError> {
    refuse_existing(config)?;
    let mut files = Vec::new();
    for (stem, text) in TEMPLATES {
        let path = config.with_file_name(template_path(stem));
        if !path.exists() {
            files.push((path, text));
        }
    }
    // The settings come last, so that a run that was stopped can be repeated.
    files.push((config.to_owned(), SETTINGS));
    write_all(&files)
}

fn template_path(stem: &str) -> String {
    format!("templates/{stem}.zone")
}

/// A link counts, even if it leads nowhere.
fn refuse_existing(path: &Path) -> Result<(), SetupError> {
    match path.symlink_metadata() {
        Ok(_) => Err(SetupError::Exists(path.to_owned())),
        Err(_) => Ok(()),
    }
}

fn write_all(files: &[(PathBuf, impl AsRef<[u8]>)]) -> Result<Vec<PathBuf>, SetupError> {
    for (path, content) in files {
        files::write(path, Readers::Anyone, content.as_ref())?;
    }
    Ok(files.iter().map(|(path, _)| path.clone()).collect())
}

#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error("{} exists already and was not changed; move it elsewhere, or use another folder", .0.display())]
    Exists(PathBuf),
    #[error(
        "this folder has {0}, which the demo did not make and will not change; run the demo in \
         an empty folder"
    )]
    NotTheDemos(String),
    #[error(
        "the demo needs the zones koeln and cologne, which are not in these settings; run the \
         demo in an empty folder"
    )]
    OtherZones,
    #[error("{} is not a whole zone: it needs an SOA, and all other records must be at or below the \
         SOA's name", .0.display())]
    NoZone(PathBuf),
    #[error("two of the files contain the zone {0}; name only the newer one")]
    Twice(Name),
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Import(#[from] ImportError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Publish(#[from] PublishError),
}

impl SetupError {
    pub fn is_refusal(&self) -> bool {
        matches!(
            self,
            Self::Exists(_) | Self::NotTheDemos(_) | Self::OtherZones
        )
    }
}
