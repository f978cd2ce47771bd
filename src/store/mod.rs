//! The registry in SQL: domains, hosts, and a feed of what changed.

mod delay;
mod demo;
mod faults;
mod feed;
mod foreign;
pub mod lifecycle;
pub mod load;
mod page;
mod paging;
mod poll;
mod registrations;
mod row;
mod snapshot;
#[cfg(test)]
mod tests;
mod triggers;

use std::sync::Arc;

use jiff::Timestamp;

pub use delay::ReportedDelay;
pub use faults::StoreFault;
pub use feed::{Cursor, FeedChanges, in_bulk};
pub use page::Page;
pub use poll::poll_feed;
pub use registrations::RegistrationPage;
pub use row::{BadValue, Batch, join};
pub use snapshot::Snapshot;

use self::foreign::{ForeignTables, RegistryCopy};
use self::snapshot::SnapshotSource;
use crate::config::StoreSettings;
use crate::db::{Access, Db, DbError, Engine, Location, MySqlDb, Schema, Transaction};
use crate::mapping::Mapping;

pub const SCHEMA: Schema = Schema {
    name: "store",
    remedy: "create the store with `zonegen import`, or correct [store] url or mapping",
    migrations: &[first_format, second_format],
    // The feed is left out. A reader whose cursor it does not know reads everything.
    tables: &[
        "domain",
        "domain_history",
        "domain_waiting",
        "host",
        "imported_deposit",
        "imported_serial",
        "lifecycle_seed",
        "registrar_arrears",
        "reserved_name",
        "store_mark",
    ],
};

fn first_format(engine: Engine) -> String {
    let tables = concat!(
        include_str!("migrations/1.sql"),
        include_str!("migrations/1-lifecycle.sql")
    );
    let feed = match engine {
        Engine::Sqlite => include_str!("migrations/1-feed-sqlite.sql"),
        Engine::Postgres => concat!(
            include_str!("migrations/1-feed-postgres.sql"),
            include_str!("migrations/1-feed-postgres-tables.sql")
        ),
    };
    engine.tables(tables) + feed
}

fn second_format(engine: Engine) -> String {
    let mut sql = String::new();
    let now = match engine {
        Engine::Sqlite => "strftime('%s', 'now')",
        Engine::Postgres => "CAST(extract(epoch FROM now()) AS BIGINT)",
    };
    sql += &engine.tables(&include_str!("migrations/2-lifecycle.sql").replace("/* NOW */", now));
    sql += &engine.tables(include_str!("migrations/2-imports.sql"));
    if engine == Engine::Postgres {
        sql += include_str!("migrations/2-feed-postgres.sql");
    }
    sql
}

pub struct Store {
    db: StoreDb,
}

/// Whose tables the connection leads to.
enum StoreDb {
    Own(Db),
    Postgres {
        db: Db,
        mapping: Arc<Mapping>,
    },
    MySql {
        db: Box<MySqlDb>,
        mapping: Arc<Mapping>,
    },
}

// Connections are handed from thread to thread. This fails to compile if they cannot be.
const _: () = {
    const fn assert_send<T: Send>() {}
    assert_send::<Db>();
    assert_send::<Store>();
};

impl Store {
    /// Another system's database is opened for reading, whatever `access` says.
    pub fn open(settings: &StoreSettings, access: Access) -> Result<Self, StoreError> {
        let db = match (settings.mapping.clone(), &settings.location) {
            (None, location) => StoreDb::Own(SCHEMA.open(location, access)?),
            (Some(mapping), Location::MySql(address)) => {
                let db = Box::new(MySqlDb::connect(address)?);
                StoreDb::MySql { db, mapping }
            }
            (Some(mapping), location) => {
                let db = Db::connect(location, Access::Read)?;
                StoreDb::Postgres { db, mapping }
            }
        };
        Ok(Self { db })
    }

    /// Opens it for `serve`, whose transactions must not outlast a pause of the process.
    pub fn follow(settings: &StoreSettings) -> Result<Self, StoreError> {
        let db = match Self::open(settings, Access::Write)?.db {
            StoreDb::Own(db) => StoreDb::Own(db.limit_pauses()),
            StoreDb::Postgres { db, mapping } => {
                let db = db.limit_pauses();
                StoreDb::Postgres { db, mapping }
            }
            // Each read there has such a limit.
            mysql @ StoreDb::MySql { .. } => mysql,
        };
        Ok(Self { db })
    }

    /// Whether this connection no longer leads to the configured store.
    pub fn is_stale(&self) -> bool {
        match &self.db {
            StoreDb::Own(db) | StoreDb::Postgres { db, .. } => db.is_stale(),
            StoreDb::MySql { db, .. } => db.is_stale(),
        }
    }

    /// Whether this is another system's database, which has no lifecycle and takes no writes.
    pub fn is_foreign(&self) -> bool {
        !matches!(self.db, StoreDb::Own(_))
    }

    /// The present end of the change feed; `None` if the store has no feed, or a broken one.
    pub fn cursor(&self) -> Result<Option<Cursor>, StoreError> {
        match &self.db {
            StoreDb::Own(db) => Ok(feed::cursor(db, None)?),
            StoreDb::Postgres { db, mapping } => Ok(feed::cursor(db, Some(mapping))?),
            StoreDb::MySql { db, .. } => {
                // `serve` asks this to see whether the store is reachable.
                db.ensure_connected()?;
                Ok(None)
            }
        }
    }

    /// Whether the feed is as the first release installed it, which slows the registry's commits.
    pub fn has_outdated_feed(&self) -> Result<bool, StoreError> {
        match &self.db {
            StoreDb::Postgres { db, .. } => Ok(triggers::send_notify(db)?),
            StoreDb::Own(_) | StoreDb::MySql { .. } => Ok(false),
        }
    }

    /// The database server's present time; `None` on SQLite.
    pub fn clock(&self) -> Result<Option<Timestamp>, StoreError> {
        match &self.db {
            StoreDb::Own(db) | StoreDb::Postgres { db, .. } => Ok(db.clock()?),
            StoreDb::MySql { db, .. } => Ok(db.clock()?),
        }
    }

    /// Begins one consistent read.
    pub fn snapshot(&self) -> Result<Snapshot<'_>, StoreError> {
        let source = match &self.db {
            StoreDb::Own(_) => SnapshotSource::Own(self.read()?),
            StoreDb::Postgres { db, mapping } => {
                let tables = ForeignTables::find(db, mapping)?;
                let db = tables.begin(db)?;
                SnapshotSource::Postgres { db, tables }
            }
            StoreDb::MySql { db, mapping } => {
                SnapshotSource::MySql(RegistryCopy::read(db, mapping)?)
            }
        };
        Ok(Snapshot::new(source))
    }

    /// Begins a change to zonegen's own tables. Every write starts here.
    fn write(&self) -> Result<Transaction<'_>, StoreError> {
        Ok(self.own_db()?.write(&SCHEMA)?)
    }

    /// Begins a read of zonegen's own tables, for what a [`Snapshot`] does not offer.
    fn read(&self) -> Result<Transaction<'_>, StoreError> {
        // A table that is truncated and refilled after the snapshot was taken would look empty.
        let lock = "LOCK domain, host IN ACCESS SHARE MODE";
        Ok(self.own_db()?.read_giving_way(|db| db.on_postgres(lock))?)
    }

    /// The connection, unless it leads to another system's tables.
    fn own_db(&self) -> Result<&Db, StoreError> {
        let location = match &self.db {
            StoreDb::Own(db) => return Ok(db),
            StoreDb::Postgres { db, .. } => db.location().clone(),
            StoreDb::MySql { db, .. } => db.location(),
        };
        Err(StoreError::Foreign { location })
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error(transparent)]
    Db(#[from] DbError),
    #[error(
        "{location} is another system's database, which zonegen only reads; make the change in \
         that system"
    )]
    Foreign { location: Location },
    #[error(
        "another program has locked a row or table of {location}, so nothing was imported; try \
         again when that program has finished"
    )]
    LoadLocked { location: Location },
    #[error("the query `{query}` of the mapping failed: {cause}")]
    Query { query: String, cause: DbError },
    #[error("{location}: its tables are being replaced while they are read; try again")]
    Replaced { location: Location },
    #[error(
        "the registry's table {table} has no transactions, so it cannot be read at the same \
         moment as the other tables; run `ALTER TABLE {table} ENGINE = InnoDB`"
    )]
    NoSnapshots { table: String },
}

impl StoreError {
    fn query(query: &str, cause: DbError) -> Self {
        let query = query.to_owned();
        Self::Query { query, cause }
    }
}
