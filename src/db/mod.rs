//! A blocking SQL connection to SQLite or PostgreSQL, through sqlx.
//!
//! The work around the SQL is CPU-bound, so callers are plain threads and each connection drives
//! sqlx on a runtime of its own. Never use or drop a [`Db`] inside an async task.
//! SQL is written once for both engines, with `?` for parameters.

mod connect;
mod location;
mod schema;
mod value;

use std::cell::RefCell;
use std::ops::Deref;

use sqlx::{AssertSqlSafe, Connection as _, PgConnection, SqliteConnection};
use tokio::runtime::Runtime;

pub use location::{Location, LocationError};
pub use schema::Schema;
pub use value::{Param, Row};

/// How many values go into one `IN (…)` list, or rows into one `INSERT`.
const BATCH: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    Sqlite,
    Postgres,
}

/// What a connection may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
    /// Write, and make the database if it is not there.
    Create,
}

enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

pub struct Db {
    /// Empty only while it is being dropped.
    connection: RefCell<Option<Connection>>,
    runtime: Runtime,
    location: Location,
    /// The SQLite file's inode, to notice when another file takes its place.
    inode: Option<u64>,
}

/// Runs the same sqlx code on whichever engine is connected.
macro_rules! on_engine {
    ($db:expr, |$connection:ident| $body:expr) => {
        match &mut *$db.connection.borrow_mut() {
            Some(Connection::Sqlite($connection)) => $db.runtime.block_on($body),
            Some(Connection::Postgres($connection)) => $db.runtime.block_on($body),
            None => Err(sqlx::Error::PoolClosed),
        }
        .map_err(|cause| DbError::sql(&$db.location, cause))
    };
}

impl Db {
    pub fn location(&self) -> &Location {
        &self.location
    }

    pub fn engine(&self) -> Engine {
        self.location.engine()
    }

    /// Runs several statements that take no parameters.
    pub fn script(&self, sql: &str) -> Result<(), DbError> {
        on_engine!(self, |connection| async {
            let script = sqlx::raw_sql(AssertSqlSafe(sql));
            script.execute(connection).await.map(drop)
        })
    }

    /// Runs one statement, and gives the number of rows that it changed.
    pub fn execute(&self, sql: &str, params: &[Param<'_>]) -> Result<u64, DbError> {
        let sql = self.numbered(sql, params);
        on_engine!(self, |connection| async {
            let query = value::bind(sqlx::query(sql), params);
            Ok::<_, sqlx::Error>(query.execute(connection).await?.rows_affected())
        })
    }

    pub fn query(&self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>, DbError> {
        let sql = self.numbered(sql, params);
        on_engine!(self, |connection| async {
            let rows = value::bind(sqlx::query(sql), params)
                .fetch_all(connection)
                .await?;
            let wrap = |row| Row::new(row, &self.location);
            Ok::<_, sqlx::Error>(rows.into_iter().map(wrap).collect())
        })
    }

    /// The first row, if there is one.
    pub fn query_one(&self, sql: &str, params: &[Param<'_>]) -> Result<Option<Row>, DbError> {
        Ok(self.query(sql, params)?.into_iter().next())
    }

    /// Runs `sql` for batches of `list`, which take the place of `(...)` after all of `params`.
    pub fn query_in(
        &self,
        sql: &str,
        params: &[Param<'_>],
        list: &[String],
    ) -> Result<Vec<Row>, DbError> {
        let mut rows = Vec::new();
        for batch in list.chunks(BATCH) {
            let sql = sql.replace("(...)", &placeholders(batch.len()));
            let mut params = params.to_vec();
            params.extend(batch.iter().map(Param::from));
            rows.extend(self.query(&sql, &params)?);
        }
        Ok(rows)
    }

    /// Runs `sql` for batches of `rows`, which take the place of `(...)` after `VALUES`.
    pub fn insert<'a, const N: usize>(
        &self,
        sql: &str,
        rows: impl IntoIterator<Item = [Param<'a>; N]>,
    ) -> Result<u64, DbError> {
        let (mut rows, mut changed) = (rows.into_iter().peekable(), 0);
        while rows.peek().is_some() {
            let params: Vec<_> = rows.by_ref().take(BATCH).flatten().collect();
            let values = vec![placeholders(N); params.len() / N].join(",");
            changed += self.execute(&sql.replace("(...)", &values), &params)?;
        }
        Ok(changed)
    }

    /// Begins a transaction that sees one state of the database throughout.
    pub fn read(&self) -> Result<Transaction<'_>, DbError> {
        self.begin(match self.engine() {
            Engine::Sqlite => "BEGIN",
            Engine::Postgres => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
        })
    }

    /// Begins a transaction that waits for zonegen's other writers of the same schema.
    pub fn write(&self, schema: &Schema) -> Result<Transaction<'_>, DbError> {
        match self.engine() {
            Engine::Sqlite => self.begin("BEGIN IMMEDIATE"),
            Engine::Postgres => {
                let transaction = self.begin("BEGIN ISOLATION LEVEL READ COMMITTED")?;
                let lock = "SELECT pg_advisory_xact_lock(hashtext(current_schema()), hashtext(?))";
                transaction.execute(lock, &[schema.name.into()])?;
                Ok(transaction)
            }
        }
    }

    fn begin(&self, sql: &str) -> Result<Transaction<'_>, DbError> {
        self.script(sql)?;
        Ok(Transaction {
            db: self,
            open: true,
        })
    }

    /// PostgreSQL numbers its parameters.
    fn numbered(&self, sql: &str, params: &[Param<'_>]) -> AssertSqlSafe<String> {
        if self.engine() == Engine::Sqlite || params.is_empty() {
            return AssertSqlSafe(sql.to_owned());
        }
        let mut parts = sql.split('?');
        let mut numbered = parts.next().unwrap_or_default().to_owned();
        for (index, part) in parts.enumerate() {
            numbered.extend(["$", itoa::Buffer::new().format(index + 1), part]);
        }
        AssertSqlSafe(numbered)
    }
}

fn placeholders(count: usize) -> String {
    format!("({})", vec!["?"; count].join(","))
}

impl Drop for Db {
    fn drop(&mut self) {
        // A clean close lets SQLite fold its log into the file. Nothing depends on it.
        let _ = match self.connection.take() {
            Some(Connection::Sqlite(connection)) => self.runtime.block_on(connection.close()),
            Some(Connection::Postgres(connection)) => self.runtime.block_on(connection.close()),
            None => Ok(()),
        };
    }
}

/// Rolls back unless it is committed.
pub struct Transaction<'a> {
    db: &'a Db,
    open: bool,
}

impl Transaction<'_> {
    pub fn commit(mut self) -> Result<(), DbError> {
        self.db.script("COMMIT")?;
        self.open = false;
        Ok(())
    }
}

impl Deref for Transaction<'_> {
    type Target = Db;

    fn deref(&self) -> &Db {
        self.db
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        if self.open {
            // This fails only when the engine has ended the transaction itself.
            let _ = self.db.script("ROLLBACK");
        }
    }
}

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
    #[error("{location} is locked by another program; try again when that has finished")]
    Locked { location: Location },
    #[error("{location} is damaged or no database ({cause}); restore it from a backup")]
    Damaged {
        location: Location,
        cause: Box<sqlx::Error>,
    },
    #[error("{location}: {cause}")]
    Sql {
        location: Location,
        cause: Box<sqlx::Error>,
    },
}

impl DbError {
    fn sql(location: &Location, cause: sqlx::Error) -> Self {
        const BUSY: u32 = 5;
        const CORRUPT: u32 = 11;
        const NOT_A_DATABASE: u32 = 26;
        let code = cause
            .as_database_error()
            .filter(|_| location.engine() == Engine::Sqlite)
            .and_then(|error| error.code()?.parse::<u32>().ok());
        let (location, cause) = (location.clone(), Box::new(cause));
        match code.map(|extended| extended & 0xff) {
            Some(BUSY) => Self::Locked { location },
            Some(CORRUPT | NOT_A_DATABASE) => Self::Damaged { location, cause },
            _ => Self::Sql { location, cause },
        }
    }
}
