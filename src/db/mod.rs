//! A blocking SQL connection to SQLite or PostgreSQL, through sqlx.
//!
//! The work around the SQL is CPU-bound, so callers are plain threads and each connection drives
//! sqlx on a runtime of its own. Never use or drop a [`Db`] inside an async task.
//! SQL is written once for both engines, with `?` for parameters. MariaDB and MySQL are only read,
//! through a [`MySqlDb`].

mod arguments;
mod cause;
mod clock;
mod connect;
mod copy;
mod error;
mod incarnation;
mod lease;
mod listen;
mod location;
mod location_error;
mod locks;
mod mysql;
mod password;
mod patience;
mod postgres;
mod replica;
mod rights;
mod schema;
mod tls;
mod url;
mod value;
mod values_list;

use std::cell::{Cell, RefCell};
use std::io;
use std::ops::Deref;
use std::time::Duration;

use futures_util::TryStreamExt;
use futures_util::future::join;
use sqlx::{AssertSqlSafe, Connection as _, SqliteConnection};
use tokio::runtime::Runtime;

use self::arguments::EncodedParams;
use self::postgres::PgSession;
use self::values_list::ValuesList;
pub use copy::{CellValue, TableColumn};
pub use error::DbError;
pub use lease::Lease;
pub use listen::listen;
pub use location::Location;
pub use mysql::{MySqlDb, TextRow};
pub use password::Password;
pub use replica::ReplicaLag;
pub use rights::TableAccess;
pub use schema::Schema;
pub use value::{NULL_TEXT, Param, Row};

/// How many rows go into one `INSERT`.
const BATCH: usize = 500;

/// The databases that can hold zonegen's own tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    Sqlite,
    Postgres,
}

impl Engine {
    /// How long to wait for another program's lock, as a rule.
    pub fn lock_timeout(self) -> Duration {
        match self {
            Self::Sqlite => Duration::from_secs(10),
            Self::Postgres => Duration::from_secs(30),
        }
    }

    /// How many values go into one `IN (…)` list.
    fn list_length(self) -> usize {
        match self {
            Self::Sqlite => 500,
            // It may read the whole table for each list.
            Self::Postgres => 4000,
        }
    }

    /// Fits table definitions that are written once to this engine.
    pub fn tables(self, sql: &str) -> String {
        match self {
            Self::Sqlite => sql
                .replace("/* WITHOUT ROWID */", "WITHOUT ROWID")
                .replace("BYTEA", "BLOB"),
            // Text sorts by its bytes, as in SQLite, whatever the database's locale.
            Self::Postgres => sql.replace(" TEXT ", " TEXT COLLATE \"C\" "),
        }
    }
}

/// What a connection may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
    /// Write, and make the database if it is not there.
    Create,
}

enum EngineConnection {
    Sqlite(SqliteConnection),
    Postgres(PgSession),
}

/// One connection. It can move between threads, and serves one at a time.
pub struct Db {
    /// `None` once it is lost.
    connection: RefCell<Option<EngineConnection>>,
    runtime: Runtime,
    location: Location,
    engine: Engine,
    /// The SQLite file's inode, to notice when another file takes its place.
    inode: Option<u64>,
    /// See [`Db::limit_pauses`].
    limits_pauses: bool,
    /// See [`Db::with_lock_timeout`].
    lock_timeout: Cell<Duration>,
}

/// Runs the same sqlx code on whichever engine is connected.
macro_rules! on_engine {
    ($db:expr, |$connection:ident| $body:expr) => {{
        let result = match &mut *$db.connection.borrow_mut() {
            Some(EngineConnection::Sqlite($connection)) => $db.runtime.block_on($body),
            Some(EngineConnection::Postgres(session)) => {
                let $connection = &mut session.connection;
                $db.runtime.block_on(session.backend.wait_for($body))
            }
            None => Err(io::Error::other("the connection is lost").into()),
        };
        result.map_err(|cause| $db.failed(cause))
    }};
}

impl Db {
    pub fn location(&self) -> &Location {
        &self.location
    }

    pub fn engine(&self) -> Engine {
        self.engine
    }

    /// Runs several statements that take no parameters.
    pub fn script(&self, sql: &str) -> Result<(), DbError> {
        on_engine!(self, |connection| async {
            let script = sqlx::raw_sql(AssertSqlSafe(sql));
            script.execute(connection).await?;
            Ok::<_, sqlx::Error>(())
        })
    }

    /// Runs one statement, and gives the number of rows that it changed.
    pub fn execute(&self, sql: &str, params: &[Param<'_>]) -> Result<u64, DbError> {
        let sql = self.numbered(sql, params);
        on_engine!(self, |connection| async {
            let query = sqlx::query_with(sql, EncodedParams::of(self.engine, params)?);
            Ok::<_, sqlx::Error>(query.execute(connection).await?.rows_affected())
        })
    }

    pub fn query(&self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>, DbError> {
        let sql = self.numbered(sql, params);
        on_engine!(self, |connection| async {
            let query = sqlx::query_with(sql, EncodedParams::of(self.engine, params)?);
            Ok::<_, sqlx::Error>(self.rows(query.fetch_all(connection).await?))
        })
    }

    /// Runs SQL that is PostgreSQL's alone, with `lists` as the text arrays `$1`, `$2` and so on.
    pub fn query_lists(&self, sql: &str, lists: &[&[String]]) -> Result<Vec<Row>, DbError> {
        let mut query = sqlx::query(AssertSqlSafe(sql));
        for list in lists {
            query = query.bind(*list);
        }
        let rows = match &mut *self.connection.borrow_mut() {
            Some(EngineConnection::Postgres(session)) => {
                let work = query.fetch_all(&mut session.connection);
                self.runtime.block_on(session.backend.wait_for(work))
            }
            _ => Err(io::Error::other("there is no connection to PostgreSQL").into()),
        };
        Ok(self.rows(rows.map_err(|cause| self.failed(cause))?))
    }

    fn rows(&self, rows: Vec<impl Into<value::EngineRow>>) -> Vec<Row> {
        let wrap = |row| Row::new(row, &self.location);
        rows.into_iter().map(wrap).collect()
    }

    /// Lets go of a connection that can no longer be trusted, so that nothing waits on it again.
    fn failed(&self, cause: sqlx::Error) -> DbError {
        let is_broken = matches!(cause, sqlx::Error::Io(_) | sqlx::Error::Protocol(_));
        let error = DbError::sql(&self.location, cause);
        let is_read_only = matches!(error, DbError::ReadOnly { .. });
        self.connection.borrow_mut().take_if(|it| match it {
            EngineConnection::Sqlite(_) => false,
            EngineConnection::Postgres(session) => {
                is_broken || (is_read_only && session.must_be_writable)
            }
        });
        error
    }

    /// Hands over each row as it arrives, until `visit` fails. It must not use this connection.
    fn stream<E: From<DbError>>(
        &self,
        sql: &str,
        mut visit: impl FnMut(Row) -> Result<(), E>,
    ) -> Result<(), E> {
        on_engine!(self, |connection| async {
            let mut rows = sqlx::query(AssertSqlSafe(sql)).fetch(connection);
            while let Some(row) = rows.try_next().await? {
                if let Err(error) = visit(Row::new(row, &self.location)) {
                    return Ok(Err(error));
                }
            }
            Ok::<_, sqlx::Error>(Ok(()))
        })?
    }

    /// The first row, if there is one.
    pub fn query_one(&self, sql: &str, params: &[Param<'_>]) -> Result<Option<Row>, DbError> {
        Ok(self.query(sql, params)?.into_iter().next())
    }

    /// Like [`Db::query_one`], and calls `meanwhile` while the database works. That must not use a
    /// connection.
    pub fn query_one_while<T>(
        &self,
        sql: &str,
        params: &[Param<'_>],
        meanwhile: impl FnOnce() -> T,
    ) -> Result<(Option<Row>, T), DbError> {
        let sql = self.numbered(sql, params);
        on_engine!(self, |connection| async {
            let query = sqlx::query_with(sql, EncodedParams::of(self.engine, params)?);
            // The statement is polled first, which sends it off.
            let (rows, result) = join(query.fetch_all(connection), async { meanwhile() }).await;
            Ok::<_, sqlx::Error>((self.rows(rows?).into_iter().next(), result))
        })
    }

    /// Runs `sql` once for each batch of `list`, with the batch in the place of `(...)`.
    /// The `?` of `params` must all come before that.
    pub fn query_in(
        &self,
        sql: &str,
        params: &[Param<'_>],
        list: &[String],
    ) -> Result<Vec<Row>, DbError> {
        let mut rows = Vec::new();
        for batch in list.chunks(self.engine.list_length()) {
            let sql = sql.replace("(...)", &placeholders(batch.len()));
            let mut params = params.to_vec();
            params.extend(batch.iter().map(Param::from));
            rows.extend(self.query(&sql, &params)?);
        }
        Ok(rows)
    }

    /// Runs `sql` once for each batch of `rows`, with the batch in the place of `VALUES (...)`.
    /// The next rows are made while a batch is written, so `rows` must not use this connection.
    pub fn insert<'a, const N: usize>(
        &self,
        sql: &str,
        rows: impl IntoIterator<Item = [Param<'a>; N]>,
    ) -> Result<u64, DbError> {
        let mut rows = rows.into_iter().fuse();
        let mut next_batch = || {
            let values = ValuesList::of(self.engine, rows.by_ref().take(BATCH))?;
            let sql = self.numbered(&sql.replace("(...)", &values.sql), &values.params);
            Some((sql, EncodedParams::of(self.engine, &values.params)))
        };
        let mut batch = next_batch();
        let mut changed = 0;
        while let Some((sql, params)) = batch {
            let (count, next) = on_engine!(self, |connection| async {
                let query = sqlx::query_with(sql, params?);
                // The statement is polled first, which sends it off.
                let (done, next) = join(query.execute(connection), async { next_batch() }).await;
                Ok::<_, sqlx::Error>((done?.rows_affected(), next))
            })?;
            changed += count;
            batch = next;
        }
        Ok(changed)
    }

    /// Has PostgreSQL end a transaction in which this process falls silent, so that a paused
    /// publisher does not keep its successor waiting.
    pub fn limit_pauses(mut self) -> Self {
        self.limits_pauses = true;
        self
    }

    /// Begins a transaction that sees one state of the database throughout.
    pub fn read(&self) -> Result<Transaction<'_>, DbError> {
        match self.engine() {
            Engine::Sqlite => self.begin("BEGIN"),
            // A read stays open while a large zone is planned, and keeps no writer waiting.
            Engine::Postgres => self.begin_at("REPEATABLE READ READ ONLY", "15min"),
        }
    }

    /// Begins a transaction that waits for zonegen's other writers of the same schema.
    pub fn write(&self, schema: &Schema) -> Result<Transaction<'_>, DbError> {
        let transaction = match self.engine() {
            Engine::Sqlite => self.begin("BEGIN IMMEDIATE")?,
            Engine::Postgres => self.begin_at("READ COMMITTED", "5s")?,
        };
        transaction.lock(schema.name)?;
        Ok(transaction)
    }

    fn begin_at(&self, isolation: &str, longest_pause: &str) -> Result<Transaction<'_>, DbError> {
        let mut sql = format!("BEGIN ISOLATION LEVEL {isolation}");
        if self.limits_pauses {
            sql += &format!("; SET LOCAL idle_in_transaction_session_timeout = '{longest_pause}'");
        }
        self.begin(&sql)
    }

    fn begin(&self, sql: &str) -> Result<Transaction<'_>, DbError> {
        self.script(sql)?;
        Ok(Transaction {
            db: self,
            open: true,
        })
    }

    /// Turns each `?` into `$1`, `$2` and so on for PostgreSQL.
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
            Some(EngineConnection::Sqlite(connection)) => self.runtime.block_on(connection.close()),
            Some(EngineConnection::Postgres(session)) => self.runtime.block_on(session.close()),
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
    /// Waits for the other transactions that took this lock. In SQLite, writers always wait.
    fn lock(&self, name: &str) -> Result<(), DbError> {
        let keys = postgres::lock_keys(name);
        self.on_postgres(&format!("SELECT pg_advisory_xact_lock({keys})"))
    }

    /// Has the commit wake those who [`listen`]. An SQLite file is watched instead.
    pub fn announce(&self) -> Result<(), DbError> {
        self.on_postgres(&format!("NOTIFY {}", postgres::CHANNEL))
    }

    /// Runs statements that SQLite has no need of.
    pub fn on_postgres(&self, sql: &str) -> Result<(), DbError> {
        match self.engine() {
            Engine::Sqlite => Ok(()),
            Engine::Postgres => self.script(sql),
        }
    }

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
