//! Where a database is.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::Engine;
use super::postgres::{Address, Password};

/// A database's address. It never prints a password.
#[derive(Clone, PartialEq, Eq)]
pub enum Location {
    Sqlite(Arc<Path>),
    Postgres(Arc<Address>),
}

impl Location {
    /// Reads a `url` setting. Relative paths in it start at `folder`.
    pub fn parse(
        url: &str,
        password: Option<Password>,
        folder: &Path,
    ) -> Result<Self, LocationError> {
        match url.split_once(':') {
            Some(("sqlite", _)) if password.is_some() => Err(LocationError::NeedlessPassword),
            Some(("sqlite", path)) => match path.strip_prefix("//").unwrap_or(path) {
                "" | ":memory:" => Err(LocationError::NoFile),
                path => Ok(Self::Sqlite(folder.join(path).into())),
            },
            Some(("postgres" | "postgresql", rest)) => {
                Address::parse(rest, password, folder).map(|it| Self::Postgres(it.into()))
            }
            _ => Err(LocationError::Scheme),
        }
    }

    pub fn engine(&self) -> Engine {
        match self {
            Self::Sqlite(_) => Engine::Sqlite,
            Self::Postgres(_) => Engine::Postgres,
        }
    }

    /// The file of an SQLite database.
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Sqlite(path) => Some(path),
            Self::Postgres(_) => None,
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(f),
            Self::Postgres(address) => address.fmt(f),
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// None of these quotes the URL: in a malformed one, any part may be the password.
#[derive(Debug, thiserror::Error)]
pub enum LocationError {
    #[error("a database URL begins with `sqlite:` or `postgres://`")]
    Scheme,
    #[error("the URL names no file; write it like `sqlite:registry.db`")]
    NoFile,
    #[error("SQLite takes no password; remove the setting, or use a `postgres://` URL")]
    NeedlessPassword,
    #[error(
        "the URL is malformed; write it like `postgres://user@localhost:5432/database`, with \
         special characters percent-encoded, and put the password into `password_file`"
    )]
    Malformed,
    #[error("the URL has an unknown parameter; the known ones are {}", .0.join(", "))]
    Parameter(&'static [&'static str]),
    #[error("sslmode must be disable, prefer, require, verify-ca or verify-full")]
    SslMode,
}
