//! Opening a connection.

use std::cell::{Cell, RefCell};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use sqlx::ConnectOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteSynchronous};
use tokio::runtime::Runtime;

use super::postgres::PgSession;
use super::{Access, Db, DbError, Engine, EngineConnection, Location};

impl Db {
    /// Connects without looking at the tables; [`super::Schema::open`] does both.
    pub fn connect(location: &Location, access: Access) -> Result<Self, DbError> {
        let runtime = runtime(location)?;
        let (engine, connection) = match location {
            Location::Sqlite(path) => (Engine::Sqlite, runtime.block_on(sqlite(path, access))),
            Location::Postgres(address) => {
                let session = runtime.block_on(PgSession::open(address, access));
                (Engine::Postgres, session.map(EngineConnection::Postgres))
            }
            Location::MySql(_) => {
                let location = location.clone();
                return Err(DbError::NoOwnTables { location });
            }
        };
        let connection = connection.map_err(|cause| DbError::sql(location, cause))?;
        Ok(Self {
            connection: RefCell::new(Some(connection)),
            runtime,
            location: location.clone(),
            engine,
            inode: inode(location),
            limits_pauses: false,
            lock_timeout: Cell::new(engine.lock_timeout()),
        })
    }

    /// Whether the connection is lost, or its SQLite file has been removed or replaced.
    pub fn is_stale(&self) -> bool {
        self.connection.borrow().is_none() || inode(&self.location) != self.inode
    }
}

pub(super) fn runtime(location: &Location) -> Result<Runtime, DbError> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    runtime.map_err(|cause| DbError::sql(location, cause.into()))
}

fn inode(location: &Location) -> Option<u64> {
    Some(location.path()?.metadata().ok()?.ino())
}

async fn sqlite(path: &Path, access: Access) -> Result<EngineConnection, sqlx::Error> {
    if access == Access::Create {
        // SQLite takes an empty file for a new database. Made here, it gets the right owner.
        crate::files::create_empty(path).map_err(std::io::Error::other)?;
    }
    let options = SqliteConnectOptions::new()
        .filename(path)
        .busy_timeout(Engine::Sqlite.lock_timeout())
        .synchronous(SqliteSynchronous::Full)
        // A large import leaves a write-ahead log of at most 16 MiB behind.
        .pragma("journal_size_limit", (16 << 20).to_string())
        .disable_statement_logging();
    let options = match access {
        // Unlike a read-only connection, this one can clear away the log files that it made.
        Access::Read => options.pragma("query_only", "true"),
        Access::Write | Access::Create => options,
    };
    options.connect().await.map(EngineConnection::Sqlite)
}
