//! A statement's parameters, encoded for the connected engine.

use std::sync::Arc;

use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, Postgres};
use sqlx::sqlite::{Sqlite, SqliteArguments};
use sqlx::{Arguments, Database, Encode, IntoArguments, Type};

use super::{Engine, Param};

/// Only the connected engine's are filled.
#[derive(Default)]
pub struct EncodedParams {
    sqlite: SqliteArguments,
    postgres: PgArguments,
}

impl EncodedParams {
    pub fn of(engine: Engine, params: &[Param<'_>]) -> sqlx::Result<Self> {
        let mut encoded = Self::default();
        let result = match engine {
            Engine::Sqlite => encode::<Sqlite>(params, &mut encoded.sqlite),
            Engine::Postgres => encode::<Postgres>(params, &mut encoded.postgres),
        };
        result.map_err(sqlx::Error::Encode)?;
        Ok(encoded)
    }
}

fn encode<'a, D: Database>(
    params: &[Param<'a>],
    arguments: &mut D::Arguments,
) -> Result<(), BoxDynError>
where
    Option<i64>: Encode<'a, D> + Type<D>,
    Option<Arc<str>>: Encode<'a, D> + Type<D>,
    &'a [u8]: Encode<'a, D> + Type<D>,
{
    arguments.reserve(params.len(), 0);
    for param in params {
        match param {
            Param::Int(value) => arguments.add(*value)?,
            // sqlx passes this form on as it is, and SQLite's thread has only one block to free.
            Param::Text(value) => arguments.add(value.as_deref().map(Arc::<str>::from))?,
            Param::Blob(value) => arguments.add(*value)?,
        }
    }
    Ok(())
}

impl IntoArguments<Sqlite> for EncodedParams {
    fn into_arguments(self) -> SqliteArguments {
        self.sqlite
    }
}

impl IntoArguments<Postgres> for EncodedParams {
    fn into_arguments(self) -> PgArguments {
        self.postgres
    }
}
