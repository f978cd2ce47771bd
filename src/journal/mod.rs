//! The journal: published versions in SQL, each as a changeset and now and then whole.
//!
//! The settings and the messages call it the history.

mod blobs;
mod cache;
mod commit;
mod domains;
mod events;
mod head;
mod prune;
mod read;
mod refusals;
mod shared;
mod stored;

pub use cache::VersionCache;
pub use commit::Publication;
pub use events::{OperatorAction, OperatorEvent};
pub use head::{Head, JournalEntry, Signing, SigningParams, SyncState, WithheldChange};
pub use read::{JournalReader, StoredChangeset};
pub use refusals::RecordedRefusal;
pub use shared::SharedJournal;

use crate::config::JournalSettings;
use crate::db::{Access, Db, DbError, Engine, Location, Schema};
use crate::dns::{Name, Serial};

pub const SCHEMA: Schema = Schema {
    name: "history",
    remedy: "run `zonegen build` to create it",
    migrations: &[first_format, second_format],
    tables: &[
        "zone_blob",
        "zone_change",
        "zone_event",
        "zone_head",
        "zone_refusal",
        "zone_version",
        "zone_withheld",
    ],
};

fn first_format(engine: Engine) -> String {
    let mut sql = engine.tables(include_str!("1.sql"));
    if engine == Engine::Postgres {
        // Compressing a large zone would take longer than all the rest of its commit.
        sql += "ALTER TABLE zone_blob ALTER bytes SET STORAGE EXTERNAL";
    }
    sql
}

fn second_format(engine: Engine) -> String {
    engine.tables(include_str!("2.sql"))
}

pub struct Journal {
    db: Db,
    settings: JournalSettings,
}

impl Journal {
    pub fn open(settings: &JournalSettings, access: Access) -> Result<Self, JournalError> {
        let db = SCHEMA.open(&settings.location, access)?.limit_pauses();
        let settings = settings.clone();
        Ok(Self { db, settings })
    }

    /// Opens it for reading; `None` if nothing has been published yet.
    pub fn open_if_present(settings: &JournalSettings) -> Result<Option<Self>, JournalError> {
        match Self::open(settings, Access::Read) {
            Err(JournalError::Db(DbError::Missing { .. })) => Ok(None),
            other => other.map(Some),
        }
    }

    /// Whether this connection no longer leads to the configured journal.
    pub fn is_stale(&self) -> bool {
        self.db.is_stale()
    }

    /// Changes whenever the database may have lost commits.
    pub fn incarnation(&self) -> Result<u64, JournalError> {
        Ok(self.db.incarnation()?)
    }

    /// The database server's time; `None` for SQLite.
    pub fn clock(&self) -> Result<Option<jiff::Timestamp>, JournalError> {
        Ok(self.db.clock()?)
    }

    /// Begins one consistent read.
    pub fn read(&self) -> Result<JournalReader<'_>, JournalError> {
        let db = self.db.read()?;
        // A snapshot is taken at the first query, and callers rely on its being taken now.
        db.query("SELECT 1 FROM zone_head LIMIT 1", &[])?;
        Ok(JournalReader { db })
    }

    /// `None` if the zone has never been published.
    pub fn head(&self, origin: &Name) -> Result<Option<Head>, JournalError> {
        read::read_head(&self.db, origin)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum JournalError {
    #[error(transparent)]
    Db(#[from] DbError),
    #[error(
        "the history of {zone} in {location} is damaged ({what}); restore it from a backup, or \
         move it elsewhere. Without a history, zonegen continues from the zone file, with a \
         higher serial"
    )]
    Damaged {
        zone: Name,
        location: Location,
        what: &'static str,
    },
    #[error("the history of {zone} has no serial {serial}; `zonegen log {zone}` lists the serials")]
    NoSuchSerial { zone: Name, serial: Serial },
    #[error("another process published {0} at the same time; run the command again")]
    Raced(Name),
}

impl JournalError {
    fn damaged(db: &Db, zone: &Name, what: &'static str) -> Self {
        Self::Damaged {
            zone: zone.clone(),
            location: db.location().clone(),
            what,
        }
    }
}
