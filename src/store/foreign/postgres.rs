//! Queries within a snapshot of another system's PostgreSQL database.

use std::collections::HashSet;
use std::sync::Arc;

use super::{PAGE, rows};
use crate::db::{Db, DbError, Row};
use crate::dns::Name;
use crate::mapping::Mapping;
use crate::mapping::sql::{self, RowScope};
use crate::registry::{Domain, Host};
use crate::store::feed::FeedEntries;
use crate::store::{Batch, FeedChanges, StoreError};

pub struct ForeignReader<'a> {
    pub db: &'a Db,
    pub mapping: &'a Arc<Mapping>,
}

/// Domains of a full read that are not yet parsed.
pub struct ForeignPage {
    rows: Vec<String>,
    mapping: Arc<Mapping>,
    /// The names to leave out.
    excepted: Arc<HashSet<Name>>,
}

impl ForeignPage {
    pub fn parse(self) -> Batch<Domain> {
        let mut batch = Batch::default();
        for row in &self.rows {
            if let Some(raw) = rows::RawDomain::read(&mut batch, row)
                && !self.excepted.contains(&raw.name)
            {
                raw.parse_into(&mut batch, &self.mapping);
            }
        }
        batch
    }
}

impl ForeignReader<'_> {
    /// The names that may stand in more than one row. A full read asks for these by name, as
    /// their rows may lie in different pages.
    pub fn possible_duplicates(&self) -> Result<HashSet<Name>, DbError> {
        let rows = self
            .db
            .query(&sql::possible_duplicates(self.mapping), &[])?;
        Ok(names(&texts(&rows)?).collect())
    }

    pub fn all_domains_except(
        &self,
        excepted: HashSet<Name>,
        mut visit: impl FnMut(ForeignPage),
    ) -> Result<(), DbError> {
        let excepted = Arc::new(excepted);
        let all = sql::domains(self.mapping, RowScope::All);
        self.db
            .script(&format!("DECLARE domains NO SCROLL CURSOR FOR {all}"))?;
        let fetch = format!("FETCH {PAGE} FROM domains");
        loop {
            let rows = texts(&self.db.query(&fetch, &[])?)?;
            if rows.is_empty() {
                return self.db.script("CLOSE domains");
            }
            visit(ForeignPage {
                rows,
                mapping: Arc::clone(self.mapping),
                excepted: Arc::clone(&excepted),
            });
        }
    }

    pub fn domains(&self, wanted: &HashSet<&Name>) -> Result<Batch<Domain>, DbError> {
        let mut batch = Batch::default();
        if wanted.is_empty() {
            return Ok(batch);
        }
        // SQL cannot tell which name a Unicode spelling is. So the spellings are fetched first,
        // and the domains are then asked for by those that match.
        let keys = keys(wanted);
        let spellings = sql::spellings(self.mapping);
        let mut spellings = texts(&self.db.query_lists(&spellings, &[&keys])?)?;
        spellings.retain(|text| rows::name(text).is_ok_and(|name| wanted.contains(&name)));
        let sql = sql::domains(self.mapping, RowScope::Listed);
        for row in self.db.query_lists(&sql, &[&keys, &spellings])? {
            if let Some(raw) = rows::RawDomain::read(&mut batch, &row.text(0)?) {
                raw.parse_into(&mut batch, self.mapping);
            }
        }
        rows::merge_duplicates(&mut batch);
        Ok(batch)
    }

    /// The hosts that have addresses: all, or the `wanted` ones.
    pub fn hosts(&self, wanted: Option<&HashSet<&Name>>) -> Result<Batch<Host>, DbError> {
        let sql = |scope| sql::addresses(self.mapping, scope);
        let found = match wanted {
            None => self.db.query(&sql(RowScope::All), &[])?,
            Some(names) if names.is_empty() => Vec::new(),
            Some(names) => self
                .db
                .query_lists(&sql(RowScope::Listed), &[&keys(names)])?,
        };
        let mut pairs = Vec::new();
        for row in &found {
            pairs.push([row.text(0)?, row.text(1)?]);
        }
        Ok(rows::hosts(&pairs, wanted))
    }

    /// The names that the feed's entries touch; `None` if the mapping does not know an entry.
    pub fn changes(&self, entries: FeedEntries) -> Result<Option<FeedChanges>, StoreError> {
        let mut changes = FeedChanges {
            oldest: entries.oldest,
            ..FeedChanges::default()
        };
        for (kind, keys) in &entries.keys {
            let mut watches = self.mapping.feed.iter();
            let Some(watch) = watches.find(|watch| watch.kind() == *kind) else {
                return Ok(None);
            };
            let names_from = |query| -> Result<Vec<Name>, StoreError> {
                let rows = self.db.query_lists(&sql::names_for_keys(query), &[keys]);
                let rows = rows.map_err(|cause| StoreError::query(kind, cause))?;
                Ok(names(&texts(&rows)?).collect())
            };
            if let Some(query) = &watch.domains {
                changes.domains.extend(names_from(query)?);
            }
            if let Some(query) = &watch.hosts {
                changes.hosts.extend(names_from(query)?);
            }
        }
        Ok(Some(changes))
    }
}

/// The values of [`sql::name_key`] under which the names may stand. The empty key is that of
/// every spelling that is not ASCII.
fn keys(names: &HashSet<&Name>) -> Vec<String> {
    let plain = names.iter().map(ToString::to_string);
    plain.chain([String::new()]).collect()
}

fn texts(rows: &[Row]) -> Result<Vec<String>, DbError> {
    rows.iter()
        .map(|row| Ok(row.text(0)?.into_owned()))
        .collect()
}

/// Passes over malformed names, which the full read reports.
fn names(texts: &[String]) -> impl Iterator<Item = Name> {
    texts.iter().filter_map(|text| rows::name(text).ok())
}
