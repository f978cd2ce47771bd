//! Where a database is.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::Engine;

/// A database's address. It never prints a password.
#[derive(Clone, PartialEq, Eq)]
pub enum Location {
    Sqlite(Arc<Path>),
    Postgres(Arc<str>),
}

impl Location {
    /// Reads a `url` setting. A relative SQLite path starts at `folder`.
    pub fn parse(url: &str, folder: &Path) -> Result<Self, LocationError> {
        match url.split_once(':') {
            Some(("sqlite", path)) => match path.strip_prefix("//").unwrap_or(path) {
                "" | ":memory:" => Err(LocationError::NoFile),
                path => Ok(Self::Sqlite(folder.join(path).into())),
            },
            Some(("postgres" | "postgresql", _)) => Ok(Self::Postgres(url.into())),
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
            Self::Postgres(url) => match url.parse::<sqlx::postgres::PgConnectOptions>() {
                Ok(options) => {
                    let (host, port) = (options.get_host(), options.get_port());
                    let database = options.get_database().unwrap_or_default();
                    write!(f, "postgres://{host}:{port}/{database}")
                }
                Err(_) => f.write_str("postgres://…"),
            },
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum LocationError {
    #[error("a database URL begins with `sqlite:` or `postgres://`")]
    Scheme,
    #[error("the URL names no file; write it like `sqlite:registry.db`")]
    NoFile,
}
