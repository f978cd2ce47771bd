//! The registry in SQL: domains, hosts, and a feed of what changed.

mod demo;
mod feed;
pub mod lifecycle;
pub mod load;
mod row;
mod snapshot;

pub use feed::{Changes, Cursor};
pub use row::{BadValue, Batch};
pub use snapshot::{Page, Snapshot};

use crate::config::StoreSettings;
use crate::db::{Access, Db, DbError, Engine, Location, Schema, Transaction};

const SCHEMA: Schema = Schema {
    name: "store",
    remedy: "fill one with `zonegen import`, or correct [store] url",
    migrations: &[first_format],
};

fn first_format(engine: Engine) -> String {
    let tables = concat!(
        include_str!("migrations/1.sql"),
        include_str!("migrations/1-lifecycle.sql")
    );
    match engine {
        Engine::Sqlite => {
            tables.replace("/* WITHOUT ROWID */", "WITHOUT ROWID")
                + include_str!("migrations/1-feed-sqlite.sql")
        }
        Engine::Postgres => tables.to_owned() + include_str!("migrations/1-feed-postgres.sql"),
    }
}

pub struct Store {
    db: Db,
}

impl Store {
    pub fn open(settings: &StoreSettings, access: Access) -> Result<Self, StoreError> {
        let db = SCHEMA.open(&settings.location, access)?;
        Ok(Self { db })
    }

    /// Whether this connection no longer leads to the configured store.
    pub fn is_stale(&self) -> bool {
        self.db.is_stale()
    }

    /// Whether this is another system's database, which has no lifecycle and takes no writes.
    pub fn is_foreign(&self) -> bool {
        false
    }

    /// Begins one consistent read.
    pub fn snapshot(&self) -> Result<Snapshot<'_>, StoreError> {
        Ok(Snapshot::new(self.db.read()?))
    }

    /// Begins a change to zonegen's own tables. Every write starts here.
    fn write(&self) -> Result<Transaction<'_>, StoreError> {
        Ok(self.db.write(&SCHEMA)?)
    }

    /// Begins a read of zonegen's own tables, for what a [`Snapshot`] does not offer.
    fn read(&self) -> Result<Transaction<'_>, StoreError> {
        Ok(self.db.read()?)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error(transparent)]
    Db(#[from] DbError),
    #[error("{location} is another system's database, which zonegen only reads; use that system")]
    Foreign { location: Location },
}
