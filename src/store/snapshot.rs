//! One consistent read of the store.

use std::collections::HashMap;

use jiff::Timestamp;
use tracing::warn;

use super::feed::{self, Cursor, FeedChanges, FeedEntries};
use super::foreign::{ForeignTables, RegistryCopy};
use super::paging::TextColumns;
use super::{Batch, Page, StoreError};
use crate::db::Transaction;
use crate::dns::{Name, Serial};
use crate::registry::{Domain, Host};

const DOMAINS: TextColumns<5> = TextColumns {
    table: "domain",
    columns: ["name", "status", "rgp_status", "nameservers", "ds"],
};

const HOSTS: TextColumns<2> = TextColumns {
    table: "host",
    columns: ["name", "addresses"],
};

pub struct Snapshot<'a> {
    source: SnapshotSource<'a>,
}

/// Whose tables are read.
pub(super) enum SnapshotSource<'a> {
    Own(Transaction<'a>),
    Postgres {
        db: Transaction<'a>,
        tables: ForeignTables,
    },
    /// They have been read already.
    MySql(RegistryCopy),
}

impl<'a> Snapshot<'a> {
    pub(super) fn new(source: SnapshotSource<'a>) -> Self {
        Self { source }
    }

    /// `None` if the tables are another system's.
    pub(super) fn own_db(&self) -> Option<&Transaction<'a>> {
        match &self.source {
            SnapshotSource::Own(db) => Some(db),
            SnapshotSource::Postgres { .. } | SnapshotSource::MySql(_) => None,
        }
    }

    /// Where this read stands in the change feed; `None` if the store has no feed, or a broken one.
    pub fn cursor(&self) -> Result<Option<Cursor>, StoreError> {
        match &self.source {
            SnapshotSource::Own(db) => Ok(feed::cursor(db, None)?),
            SnapshotSource::Postgres { db, tables } => Ok(feed::cursor(db, Some(&tables.mapping))?),
            SnapshotSource::MySql(_) => Ok(None),
        }
    }

    /// What changed after `cursor`; `None` if the feed cannot tell.
    pub fn changes_since(&self, cursor: &Cursor) -> Result<Option<FeedChanges>, StoreError> {
        match &self.source {
            SnapshotSource::Own(db) => {
                let entries = feed::entries_since(db, None, cursor)?;
                Ok(entries.and_then(FeedEntries::into_own_changes))
            }
            SnapshotSource::Postgres { db, tables } => {
                match feed::entries_since(db, Some(&tables.mapping), cursor)? {
                    Some(entries) => tables.reader(db).changes(entries),
                    None => Ok(None),
                }
            }
            SnapshotSource::MySql(_) => Ok(None),
        }
    }

    /// When the oldest entry after `cursor` was written, whichever zone it concerns; `None` if
    /// there is none, or the feed cannot tell. If that entry is pruned, the oldest that is left.
    pub fn oldest_change_since(&self, cursor: &Cursor) -> Result<Option<Timestamp>, StoreError> {
        match &self.source {
            SnapshotSource::Own(db) | SnapshotSource::Postgres { db, .. } => {
                Ok(feed::oldest_since(db, cursor)?)
            }
            SnapshotSource::MySql(_) => Ok(None),
        }
    }

    /// Hands over every domain once, in no particular order.
    pub fn all_domains(&self, mut visit: impl FnMut(Page)) -> Result<(), StoreError> {
        match &self.source {
            SnapshotSource::Own(db) => DOMAINS.all(db, |page| visit(Page::Own(page)))?,
            SnapshotSource::Postgres { db, tables } => {
                visit(Page::Parsed(tables.warnings()));
                let reader = tables.reader(db);
                let duplicates = reader.possible_duplicates()?;
                visit(Page::Parsed(reader.domains(&duplicates.iter().collect())?));
                reader.all_domains_except(duplicates, |page| visit(Page::Foreign(page)))?;
            }
            SnapshotSource::MySql(copy) => copy.all_domains(|batch| visit(Page::Parsed(batch))),
        }
        Ok(())
    }

    /// Those of the named domains that exist.
    pub fn domains<'n>(
        &self,
        names: impl IntoIterator<Item = &'n Name>,
    ) -> Result<Batch<Domain>, StoreError> {
        let names = names.into_iter();
        Ok(match &self.source {
            SnapshotSource::Own(db) => {
                let mut batch = Batch::<Domain>::default();
                DOMAINS.named(db, &texts(names), |page| batch.push_page(&page))?;
                batch
            }
            SnapshotSource::Postgres { db, tables } => {
                tables.reader(db).domains(&names.collect())?
            }
            SnapshotSource::MySql(copy) => copy.domains(&names.collect()),
        })
    }

    pub fn all_hosts(&self) -> Result<Batch<Host>, StoreError> {
        Ok(match &self.source {
            SnapshotSource::Own(db) => {
                let mut batch = Batch::<Host>::default();
                HOSTS.all(db, |page| batch.push_page(&page))?;
                batch
            }
            SnapshotSource::Postgres { db, tables } => tables.reader(db).hosts(None)?,
            SnapshotSource::MySql(copy) => copy.hosts(None),
        })
    }

    /// Those of the named hosts that exist.
    pub fn hosts<'n>(
        &self,
        names: impl IntoIterator<Item = &'n Name>,
    ) -> Result<Batch<Host>, StoreError> {
        let names = names.into_iter();
        Ok(match &self.source {
            SnapshotSource::Own(db) => {
                let mut batch = Batch::<Host>::default();
                HOSTS.named(db, &texts(names), |page| batch.push_page(&page))?;
                batch
            }
            SnapshotSource::Postgres { db, tables } => {
                tables.reader(db).hosts(Some(&names.collect()))?
            }
            SnapshotSource::MySql(copy) => copy.hosts(Some(&names.collect())),
        })
    }

    /// The serial of the zone file last imported for each zone.
    pub fn imported_serials(&self) -> Result<HashMap<Name, Serial>, StoreError> {
        let mut serials = HashMap::new();
        let Some(db) = self.own_db() else {
            return Ok(serials);
        };
        let sql = "SELECT zone, serial FROM imported_serial";
        for row in db.query(sql, &[])? {
            let zone = row.text(0)?;
            match (Name::from_ascii(&zone), row.get::<i64>(1)) {
                (Ok(zone), Ok(serial)) => {
                    serials.insert(zone, Serial(serial as u32));
                }
                _ => {
                    warn!("left out the malformed row for {zone:?} of the store's imported_serial")
                }
            }
        }
        Ok(serials)
    }
}

/// In the order of the store's index, so that it finds one row near the last.
fn texts<'n>(names: impl IntoIterator<Item = &'n Name>) -> Vec<String> {
    let mut texts = Vec::from_iter(names.into_iter().map(Name::to_string));
    texts.sort_unstable();
    texts
}
