//! Reading files as people save them. Every file that zonegen reads comes through here.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::dns::{Name, Record};

/// A whole small text file, such as the settings, decoded and with plain newlines.
pub fn read_text(path: &Path) -> Result<String, InputError> {
    std::fs::read_to_string(path).map_err(|cause| InputError::Io {
        path: path.to_owned(),
        cause,
    })
}

/// Where something stands in a file; prints as `file:line`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub path: Arc<Path>,
    pub line: u64,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.path.display(), self.line)
    }
}

/// A master file's records, in the order of the file.
#[derive(Debug, Default)]
pub struct ZoneFile {
    pub records: Vec<(Record, Place)>,
    /// Every file that was read, the included ones too.
    pub files: Vec<PathBuf>,
    /// Such as mixed TTLs in one RRset.
    pub warnings: Vec<String>,
}

/// Reads a whole master file. Without `origin`, the file must tell its own.
pub fn read_zone(_path: &Path, _origin: Option<&Name>) -> Result<ZoneFile, InputError> {
    todo!()
}

/// Reads only the records at the start of a master file that belong to its first owner.
pub fn read_apex(_path: &Path) -> Result<Vec<Record>, InputError> {
    todo!()
}

#[derive(Debug, thiserror::Error)]
pub enum InputError {
    #[error("cannot read {}: {cause}", path.display())]
    Io {
        path: PathBuf,
        cause: std::io::Error,
    },
}
