//! The JSON files under `keys/`. Each has a field `format`, and is for its owner alone.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::KeyError;
use super::state::KeyFormat;
use crate::files::{self, FileError, Readers, create_private_folder};

pub trait KeyJsonFile: Serialize + DeserializeOwned {
    /// The error for a file of this kind that cannot be understood, with its remedy.
    fn damaged(path: &Path) -> KeyError;

    fn read_from(path: &Path) -> Result<Self, KeyError> {
        let bytes = fs::read(path).map_err(FileError::of("read", path))?;
        parse(&bytes, path)
    }

    fn read_if_present(path: &Path) -> Result<Option<Self>, KeyError> {
        match fs::read(path) {
            Ok(bytes) => parse(&bytes, path).map(Some),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(FileError::of("read", path)(error).into()),
        }
    }

    fn write_to(&self, path: &Path) -> Result<(), FileError> {
        let json = serde_json::to_string_pretty(self);
        let json = json.map_err(|cause| FileError::of("write", path)(cause.into()))?;
        create_private_folder(files::folder_of(path))?;
        files::write(path, Readers::Owner, (json + "\n").as_bytes())
    }
}

fn parse<T: KeyJsonFile>(bytes: &[u8], path: &Path) -> Result<T, KeyError> {
    #[derive(Deserialize)]
    struct FormatField {
        format: u32,
    }
    // The parser's message is dropped, since it can quote a private key.
    let damaged = |_| T::damaged(path);
    // The format is read alone first, so that a newer file is not called damaged.
    let field: FormatField = serde_json::from_slice(bytes).map_err(damaged)?;
    if let Err(cause) = KeyFormat::try_from(field.format) {
        let path = path.to_owned();
        return Err(KeyError::Format { path, cause });
    }
    serde_json::from_slice(bytes).map_err(damaged)
}
