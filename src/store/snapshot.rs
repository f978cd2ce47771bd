//! One consistent read of the store.

use std::collections::HashMap;

use jiff::Timestamp;
use tracing::warn;

use super::feed::{self, Cursor, FeedChanges};
use super::foreign::{ForeignReader, ForeignTables};
use super::paging::{NEXT_PAGE, PagePosition};
use super::{Batch, Page, StoreError};
use crate::db::{DbError, Row, Transaction};
use crate::dns::{Name, Serial};
use crate::mapping::Mapping;
use crate::registry::{Domain, Host};

const DOMAIN_COLUMNS: &str = "name, status, rgp_status, nameservers, ds";

/// Rows per page of a full read.
const PAGE: usize = 4000;

pub struct Snapshot<'a> {
    pub(super) db: Transaction<'a>,
    /// `None` if the tables are zonegen's own.
    tables: Option<ForeignTables>,
}

impl<'a> Snapshot<'a> {
    pub(super) fn new(db: Transaction<'a>, tables: Option<ForeignTables>) -> Self {
        Self { db, tables }
    }

    fn mapping(&self) -> Option<&Mapping> {
        Some(&self.tables.as_ref()?.mapping)
    }

    /// `None` if the tables are zonegen's own.
    fn foreign(&self) -> Option<ForeignReader<'_>> {
        Some(ForeignReader {
            db: &self.db,
            mapping: &self.tables.as_ref()?.mapping,
        })
    }

    /// Where this read stands in the change feed; `None` if the store has no feed, or a broken one.
    pub fn cursor(&self) -> Result<Option<Cursor>, StoreError> {
        Ok(feed::cursor(&self.db, self.mapping())?)
    }

    /// What changed after `cursor`; `None` if the feed cannot tell.
    pub fn changes_since(&self, cursor: &Cursor) -> Result<Option<FeedChanges>, StoreError> {
        let Some(entries) = feed::entries_since(&self.db, self.mapping(), cursor)? else {
            return Ok(None);
        };
        match self.foreign() {
            Some(foreign) => foreign.changes(entries),
            None => Ok(entries.into_own_changes()),
        }
    }

    /// When the oldest entry after `cursor` was written, whichever zone it concerns; `None` if
    /// there is none, or the feed cannot tell. If that entry is pruned, the oldest that is left.
    pub fn oldest_change_since(&self, cursor: &Cursor) -> Result<Option<Timestamp>, StoreError> {
        Ok(feed::oldest_since(&self.db, cursor)?)
    }

    /// Hands over every domain once, in no particular order.
    pub fn all_domains(&self, mut visit: impl FnMut(Page)) -> Result<(), StoreError> {
        if let Some(tables) = &self.tables {
            visit(Page::Parsed(tables.warnings()));
        }
        if let Some(foreign) = self.foreign() {
            let duplicates = foreign.possible_duplicates()?;
            visit(Page::Parsed(foreign.domains(&duplicates.iter().collect())?));
            foreign.all_domains_except(duplicates, |page| visit(Page::Foreign(page)))?;
            return Ok(());
        }
        let page = format!("SELECT {DOMAIN_COLUMNS} FROM domain {NEXT_PAGE}");
        let packed = format!(
            "SELECT count(*), max(name), string_agg(
                 name || '\t' || status || '\t' || rgp_status || '\t' || nameservers || '\t' || ds,
                 '\n')
             FROM ({page}) AS page"
        );
        let mut position = PagePosition::default();
        loop {
            let params = position.params(PAGE);
            let Some(row) = self.db.query_one(&packed, &params)? else {
                return Ok(());
            };
            let rows = row.get::<i64>(0)? as usize;
            if rows == 0 {
                return Ok(());
            }
            let last = row.key(1);
            match Page::packed(row.text(2)?.into_owned(), rows) {
                // Packing hides that a name is a BLOB. Those sort last, so `last` tells of them.
                Some(packed) if last.is_some() => visit(packed),
                _ => visit(Page::Parsed(domains_of(&self.db.query(&page, &params)?)?)),
            }
            position.advance(rows, last);
        }
    }

    /// Those of the named domains that exist.
    pub fn domains<'n>(
        &self,
        names: impl IntoIterator<Item = &'n Name>,
    ) -> Result<Batch<Domain>, StoreError> {
        if let Some(foreign) = self.foreign() {
            return Ok(foreign.domains(&names.into_iter().collect())?);
        }
        let sql = format!("SELECT {DOMAIN_COLUMNS} FROM domain WHERE name IN (...)");
        Ok(domains_of(&self.db.query_in(&sql, &[], &texts(names))?)?)
    }

    pub fn all_hosts(&self) -> Result<Batch<Host>, StoreError> {
        if let Some(foreign) = self.foreign() {
            return Ok(foreign.hosts(None)?);
        }
        let sql = "SELECT name, addresses FROM host";
        Ok(hosts_of(&self.db.query(sql, &[])?)?)
    }

    /// Those of the named hosts that exist.
    pub fn hosts<'n>(
        &self,
        names: impl IntoIterator<Item = &'n Name>,
    ) -> Result<Batch<Host>, StoreError> {
        if let Some(foreign) = self.foreign() {
            return Ok(foreign.hosts(Some(&names.into_iter().collect()))?);
        }
        let sql = "SELECT name, addresses FROM host WHERE name IN (...)";
        Ok(hosts_of(&self.db.query_in(sql, &[], &texts(names))?)?)
    }

    /// The serial of the zone file last imported for each zone.
    pub fn imported_serials(&self) -> Result<HashMap<Name, Serial>, StoreError> {
        let mut serials = HashMap::new();
        if self.tables.is_some() {
            return Ok(serials);
        }
        let sql = "SELECT zone, serial FROM imported_serial";
        for row in self.db.query(sql, &[])? {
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

fn texts<'n>(names: impl IntoIterator<Item = &'n Name>) -> Vec<String> {
    names.into_iter().map(Name::to_string).collect()
}

fn domains_of(rows: &[Row]) -> Result<Batch<Domain>, DbError> {
    let mut batch = Batch::<Domain>::default();
    for row in rows {
        batch.push_sql_row(row)?;
    }
    Ok(batch)
}

fn hosts_of(rows: &[Row]) -> Result<Batch<Host>, DbError> {
    let mut batch = Batch::<Host>::default();
    for row in rows {
        batch.push_sql_row(row)?;
    }
    Ok(batch)
}
