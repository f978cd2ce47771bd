//! Where a database is.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::Password;
use super::location_error::LocationError;
use super::mysql::MySqlAddress;
use super::postgres::PgAddress;

/// A database's address. It never prints a password.
#[derive(Clone, PartialEq, Eq)]
pub enum Location {
    Sqlite(Arc<Path>),
    Postgres(Arc<PgAddress>),
    /// MariaDB or MySQL. The settings permit it only for a store with a mapping.
    MySql(Arc<MySqlAddress>),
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
                PgAddress::parse(rest, password, folder).map(|it| Self::Postgres(it.into()))
            }
            Some(("mysql" | "mariadb", rest)) => {
                MySqlAddress::parse(rest, password, folder).map(|it| Self::MySql(it.into()))
            }
            _ => Err(LocationError::Scheme),
        }
    }

    pub fn is_sqlite(&self) -> bool {
        matches!(self, Self::Sqlite(_))
    }

    /// The file of an SQLite database.
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Sqlite(path) => Some(path),
            Self::Postgres(_) | Self::MySql(_) => None,
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(f),
            Self::Postgres(address) => address.fmt(f),
            Self::MySql(address) => address.fmt(f),
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
