//! Parameters and result rows, the same for both engines.

use std::borrow::Cow;

use sqlx::postgres::{PgRow, Postgres};
use sqlx::sqlite::{Sqlite, SqliteRow};
use sqlx::{Decode, Row as _, Type};

use super::{DbError, Location};

/// How [`Row::text`] shows an SQL NULL. It is no valid name, status, address or DS.
pub const NULL_TEXT: &str = "(null)";

/// A statement's parameter. Nulls are typed, because PostgreSQL needs that.
#[derive(Clone, Debug)]
pub enum Param<'a> {
    Int(Option<i64>),
    Text(Option<Cow<'a, str>>),
    Blob(&'a [u8]),
}

macro_rules! param_from {
    ($($source:ty => |$value:ident| $param:expr),* $(,)?) => {
        $(impl<'a> From<$source> for Param<'a> {
            fn from($value: $source) -> Self {
                $param
            }
        })*
    };
}

param_from! {
    i64 => |value| Self::Int(Some(value)),
    u32 => |value| Self::Int(Some(value.into())),
    Option<i64> => |value| Self::Int(value),
    &'a str => |value| Self::Text(Some(value.into())),
    &'a String => |value| Self::Text(Some(value.into())),
    String => |value| Self::Text(Some(value.into())),
    Option<&'a str> => |value| Self::Text(value.map(Cow::from)),
    Option<String> => |value| Self::Text(value.map(Cow::from)),
    &'a [u8] => |value| Self::Blob(value),
}

pub(super) enum EngineRow {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

impl From<SqliteRow> for EngineRow {
    fn from(row: SqliteRow) -> Self {
        Self::Sqlite(row)
    }
}

impl From<PgRow> for EngineRow {
    fn from(row: PgRow) -> Self {
        Self::Postgres(row)
    }
}

pub struct Row {
    row: EngineRow,
    location: Location,
}

impl Row {
    pub(super) fn new(row: impl Into<EngineRow>, location: &Location) -> Self {
        Self {
            row: row.into(),
            location: location.clone(),
        }
    }

    /// Column `index` as `i64` (`BIGINT`), `&str`, `String`, `&[u8]` or an `Option` of one.
    pub fn get<'r, T>(&'r self, index: usize) -> Result<T, DbError>
    where
        T: Decode<'r, Sqlite> + Type<Sqlite> + Decode<'r, Postgres> + Type<Postgres>,
    {
        match &self.row {
            EngineRow::Sqlite(row) => row.try_get(index),
            EngineRow::Postgres(row) => row.try_get(index),
        }
        .map_err(|cause| DbError::sql(&self.location, cause))
    }

    /// A text column that another program may have written. Whatever it holds is read: a BLOB as
    /// its bytes, NULL as [`NULL_TEXT`], and a NUL or a byte that is not UTF-8 as U+FFFD.
    pub fn text(&self, index: usize) -> Result<Cow<'_, str>, DbError> {
        Ok(self.optional_text(index)?.unwrap_or(NULL_TEXT.into()))
    }

    /// Like [`Row::text`], for a column that may be NULL.
    pub fn optional_text(&self, index: usize) -> Result<Option<Cow<'_, str>>, DbError> {
        let Some(bytes) = self.bytes(index)? else {
            return Ok(None);
        };
        if let Some(text) = clean_text(bytes) {
            return Ok(Some(text.into()));
        }
        let text = String::from_utf8_lossy(bytes).replace('\0', "\u{fffd}");
        Ok(Some(text.into()))
    }

    /// Whether [`Row::text`] replaces bytes of this column.
    pub fn has_bad_bytes(&self, index: usize) -> Result<bool, DbError> {
        Ok(self
            .bytes(index)?
            .is_some_and(|bytes| clean_text(bytes).is_none()))
    }

    /// A column's text, if SQL finds the row again by it; not so for NULL, a BLOB or bad bytes.
    /// Call it first on its column, as SQLite calls a value a BLOB once its bytes were read.
    pub fn key(&self, index: usize) -> Option<&str> {
        let text = self.get::<Option<&str>>(index).ok()?;
        text.filter(|text| !text.contains('\0'))
    }

    pub(super) fn bytes(&self, index: usize) -> Result<Option<&[u8]>, DbError> {
        match &self.row {
            EngineRow::Sqlite(row) => row.try_get_unchecked(index),
            EngineRow::Postgres(row) => row.try_get_unchecked(index),
        }
        .map_err(|cause| DbError::sql(&self.location, cause))
    }
}

fn clean_text(bytes: &[u8]) -> Option<&str> {
    if memchr::memchr(0, bytes).is_some() {
        return None;
    }
    std::str::from_utf8(bytes).ok()
}
