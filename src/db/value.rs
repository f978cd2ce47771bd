//! Parameters and result rows, the same for both engines.

use std::borrow::Cow;

use sqlx::postgres::{PgRow, Postgres};
use sqlx::query::Query;
use sqlx::sqlite::{Sqlite, SqliteRow};
use sqlx::{Database, Decode, Encode, Row as _, Type};

use super::{DbError, Location};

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

pub(super) fn bind<'q, D>(
    query: Query<'q, D, D::Arguments>,
    params: &'q [Param<'_>],
) -> Query<'q, D, D::Arguments>
where
    D: Database,
    Option<i64>: Encode<'q, D> + Type<D>,
    Option<&'q str>: Encode<'q, D> + Type<D>,
    &'q [u8]: Encode<'q, D> + Type<D>,
{
    params.iter().fold(query, |query, param| match param {
        Param::Int(value) => query.bind(*value),
        Param::Text(value) => query.bind(value.as_deref()),
        Param::Blob(value) => query.bind(*value),
    })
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
}
