//! TSIG keys and other files whose content is never shown.
//!
//! They are read with the settings, so that a changed file makes the settings differ. A fault
//! in one shows only where it is used: a user who may not read the keys can still import.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;

use data_encoding::BASE64;
use serde::{Deserialize, Serialize};

use crate::dns::Name;

const MAX_FILE_BYTES: u64 = 1 << 20;

#[derive(Clone, PartialEq)]
pub struct SecretFile {
    pub path: PathBuf,
    content: Result<Vec<u8>, io::ErrorKind>,
}

impl SecretFile {
    pub fn read(path: PathBuf) -> Self {
        let mut bytes = Vec::new();
        let content =
            match File::open(&path).and_then(|f| f.take(MAX_FILE_BYTES).read_to_end(&mut bytes)) {
                Ok(_) => Ok(bytes),
                Err(error) => Err(error.kind()),
            };
        Self { path, content }
    }

    pub fn content(&self) -> Result<&[u8], SecretError> {
        self.content.as_deref().map_err(|&kind| match kind {
            io::ErrorKind::NotFound => SecretError::Missing(self.path.clone()),
            _ => SecretError::Unreadable(self.path.clone(), kind),
        })
    }
}

impl fmt::Debug for SecretFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.fmt(f)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct TsigKey {
    pub name: Name,
    pub algorithm: TsigAlgorithm,
    pub file: SecretFile,
}

impl TsigKey {
    pub fn secret(&self) -> Result<Vec<u8>, SecretError> {
        let content = self.file.content().map_err(|fault| match fault {
            SecretError::Missing(path) => SecretError::MissingKey(path, self.name.clone()),
            other => other,
        })?;
        // `decode` heeds a byte order mark, which editors on Windows add.
        let (text, _encoding, _had_errors) = encoding_rs::UTF_8.decode(content);
        let text: String = text.split_whitespace().collect();
        match BASE64.decode(text.as_bytes()) {
            Ok(secret) if !secret.is_empty() => Ok(secret),
            _ => Err(SecretError::NotBase64(self.file.path.clone())),
        }
    }
}

/// The HMACs of RFC 8945 §6, without MD5.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub enum TsigAlgorithm {
    #[serde(rename = "hmac-sha1")]
    Sha1,
    #[serde(rename = "hmac-sha224")]
    Sha224,
    #[default]
    #[serde(rename = "hmac-sha256")]
    Sha256,
    #[serde(rename = "hmac-sha384")]
    Sha384,
    #[serde(rename = "hmac-sha512")]
    Sha512,
}

impl fmt::Display for TsigAlgorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SecretError {
    #[error("there is no {}", .0.display())]
    Missing(PathBuf),
    #[error(
        "there is no {}. If a secondary already has this secret, restore it with `zonegen restore \
         FOLDER --only keys`, or copy it from the secondary's settings. Otherwise make a new \
         secret with `zonegen tsig {}`",
        .0.display(),
        .1
    )]
    MissingKey(PathBuf, Name),
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, io::ErrorKind),
    #[error("{} must contain a TSIG secret in base64, and nothing else", .0.display())]
    NotBase64(PathBuf),
}
