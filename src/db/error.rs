//! What can go wrong with a database, in words for an operator.

use sqlx::mysql::MySqlDatabaseError;
use sqlx::postgres::PgDatabaseError;

use super::Location;
use super::cause::plain;

#[derive(Debug, thiserror::Error)]
pub enum DbError {
    #[error("there is no {what} at {location}; {remedy}")]
    Missing {
        what: &'static str,
        location: Location,
        remedy: &'static str,
    },
    #[error(
        "the {what} at {location} has format {found}, but this zonegen reads only up to \
         {known}; upgrade zonegen"
    )]
    Newer {
        what: &'static str,
        location: Location,
        found: i64,
        known: usize,
    },
    #[error("the database {location} does not exist; make it with `createdb`, or correct the url")]
    NoDatabase { location: Location },
    #[error(
        "{location}: {}; check the user in the url, and {}",
        plain(cause),
        password_sources(location)
    )]
    Login {
        location: Location,
        cause: Box<sqlx::Error>,
    },
    #[error("zonegen cannot keep its own tables in {location}; use SQLite or PostgreSQL")]
    NoOwnTables { location: Location },
    #[error("{location} is locked by another program; try again when that has finished")]
    Locked { location: Location },
    #[error(
        "{location} is a replica or is read-only; name the primary in the url, or list all hosts \
         and add target_session_attrs=read-write"
    )]
    ReadOnly { location: Location },
    #[error(
        "{location}: {}. zonegen must see every row, because a hidden row may be a hold; run \
         `ALTER ROLE … BYPASSRLS` for zonegen's role, or for the owner of the view that reads \
         the table",
        plain(cause)
    )]
    HiddenRows {
        location: Location,
        cause: Box<sqlx::Error>,
    },
    #[error("{location} is damaged or is not a database ({cause}); restore it from a backup")]
    Damaged {
        location: Location,
        cause: Box<sqlx::Error>,
    },
    #[error("{location}: {}", plain(cause))]
    Sql {
        location: Location,
        cause: Box<sqlx::Error>,
    },
}

impl DbError {
    pub(super) fn sql(location: &Location, cause: sqlx::Error) -> Self {
        // SQLite's result codes.
        const BUSY: u32 = 5;
        const CORRUPT: u32 = 11;
        const NOT_A_DATABASE: u32 = 26;
        // From "PostgreSQL Error Codes" in its manual.
        const INVALID_CATALOG_NAME: &str = "3D000";
        const INVALID_PASSWORD: &str = "28P01";
        const LOCK_NOT_AVAILABLE: &str = "55P03";
        const DEADLOCK_DETECTED: &str = "40P01";
        const READ_ONLY_TRANSACTION: &str = "25006";
        // MariaDB's and MySQL's error numbers.
        const ER_ACCESS_DENIED_ERROR: u16 = 1045;
        const ER_LOCK_WAIT_TIMEOUT: u16 = 1205;
        const ER_LOCK_DEADLOCK: u16 = 1213;
        const ER_TABLE_DEF_CHANGED: u16 = 1412;

        let code = cause.as_database_error().and_then(|error| error.code());
        let code = code.unwrap_or_default().into_owned();
        let location = location.clone();
        let cause = Box::new(cause);
        match location {
            // The low byte of an extended result code is the primary one.
            Location::Sqlite(_) => match code.parse().map(|extended: u32| extended & 0xff) {
                Ok(BUSY) => Self::Locked { location },
                Ok(CORRUPT | NOT_A_DATABASE) => Self::Damaged { location, cause },
                _ => Self::Sql { location, cause },
            },
            Location::Postgres(_) => match code.as_str() {
                INVALID_CATALOG_NAME => Self::NoDatabase { location },
                INVALID_PASSWORD => Self::Login { location, cause },
                LOCK_NOT_AVAILABLE | DEADLOCK_DETECTED => Self::Locked { location },
                READ_ONLY_TRANSACTION => Self::ReadOnly { location },
                _ if is_row_security(&cause) => Self::HiddenRows { location, cause },
                _ => Self::Sql { location, cause },
            },
            Location::MySql(_) => match mysql_number(&cause) {
                Some(ER_ACCESS_DENIED_ERROR) => Self::Login { location, cause },
                Some(ER_LOCK_WAIT_TIMEOUT | ER_LOCK_DEADLOCK | ER_TABLE_DEF_CHANGED) => {
                    Self::Locked { location }
                }
                _ => Self::Sql { location, cause },
            },
        }
    }
}

fn password_sources(location: &Location) -> &'static str {
    match location {
        Location::MySql(_) => "password_file or password_env, and whether the user needs TLS",
        _ => "password_file, password_env or PGPASSWORD",
    }
}

fn mysql_number(cause: &sqlx::Error) -> Option<u16> {
    let error: &MySqlDatabaseError = cause.as_database_error()?.try_downcast_ref()?;
    Some(error.number())
}

/// It has the code of any missing right, and its message may be in any language.
fn is_row_security(cause: &sqlx::Error) -> bool {
    let error = cause.as_database_error();
    let error = error.and_then(|it| it.try_downcast_ref::<PgDatabaseError>());
    error.and_then(PgDatabaseError::routine) == Some("check_enable_rls")
}
