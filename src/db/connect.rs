//! Opening a connection.

use std::cell::RefCell;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use sqlx::ConnectOptions;
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteSynchronous};

use super::{Access, Connection, Db, DbError, Location};

/// How long to wait for another program's lock on an SQLite file.
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

impl Db {
    /// Connects without looking at the tables; [`super::Schema::open`] does both.
    pub fn connect(location: &Location, access: Access) -> Result<Self, DbError> {
        let failed = |cause| DbError::sql(location, cause);
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(|cause| failed(cause.into()))?;
        let connection = runtime.block_on(async {
            match location {
                Location::Sqlite(path) => sqlite(path, access).await,
                Location::Postgres(url) => postgres(url).await,
            }
        });
        Ok(Self {
            connection: RefCell::new(Some(connection.map_err(failed)?)),
            runtime,
            location: location.clone(),
            inode: inode(location),
        })
    }

    /// Whether the SQLite file that is open has been removed or replaced.
    pub fn is_stale(&self) -> bool {
        inode(&self.location) != self.inode
    }
}

fn inode(location: &Location) -> Option<u64> {
    Some(location.path()?.metadata().ok()?.ino())
}

async fn sqlite(path: &Path, access: Access) -> Result<Connection, sqlx::Error> {
    if let (Access::Create, Some(folder)) = (access, path.parent()) {
        std::fs::create_dir_all(folder)?;
    }
    let options = SqliteConnectOptions::new()
        .filename(path)
        .create_if_missing(access == Access::Create)
        .busy_timeout(BUSY_TIMEOUT)
        .synchronous(SqliteSynchronous::Full)
        .pragma("journal_size_limit", (16 << 20).to_string())
        .disable_statement_logging();
    let options = match access {
        // Unlike a read-only connection, this one can clear away the log files that it made.
        Access::Read => options.pragma("query_only", "true"),
        Access::Write | Access::Create => options,
    };
    options.connect().await.map(Connection::Sqlite)
}

async fn postgres(url: &str) -> Result<Connection, sqlx::Error> {
    let options = url.parse::<PgConnectOptions>()?.disable_statement_logging();
    options.connect().await.map(Connection::Postgres)
}
