//! Queries within a snapshot of another system's PostgreSQL database.

use std::collections::HashSet;
use std::sync::Arc;

use super::{PAGE, rows};
use crate::db::{Db, DbError};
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
    rows: Vec<[String; 1]>,
    mapping: Arc<Mapping>,
    /// The names to leave out.
    excepted: Arc<HashSet<Name>>,
}

impl ForeignPage {
    pub fn parse(self) -> Batch<Domain> {
        let mut batch = Batch::default();
        for [row] in &self.rows {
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
    /// Runs a query of `N` text columns, with `lists` as its parameters.
    fn texts<const N: usize>(
        &self,
        sql: &str,
        lists: &[&[String]],
    ) -> Result<Vec<[String; N]>, DbError> {
        let rows = self.db.query_lists(&self.db.undecoded::<N>(sql), lists)?;
        self.db.decode_texts(&rows)
    }

    /// The names that may stand in more than one row. A full read asks for these by name, as
    /// their rows may lie in different pages.
    pub fn possible_duplicates(&self) -> Result<HashSet<Name>, DbError> {
        let rows = self.texts(&sql::possible_duplicates(self.mapping), &[])?;
        Ok(names(&rows).collect())
    }

    pub fn all_domains_except(
        &self,
        excepted: HashSet<Name>,
        mut visit: impl FnMut(ForeignPage),
    ) -> Result<(), DbError> {
        let excepted = Arc::new(excepted);
        let all = self
            .db
            .undecoded::<1>(&sql::domains(self.mapping, RowScope::All));
        self.db
            .script(&format!("DECLARE domains NO SCROLL CURSOR FOR {all}"))?;
        let fetch = format!("FETCH {PAGE} FROM domains");
        loop {
            let rows = self.db.decode_texts(&self.db.query(&fetch, &[])?)?;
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
        let mut spellings = Vec::new();
        for [text, spelling] in self.texts(&sql::spellings(self.mapping), &[&keys])? {
            if rows::name(&text).is_ok_and(|name| wanted.contains(&name)) {
                spellings.push(spelling);
            }
        }
        let sql = sql::domains(self.mapping, RowScope::Listed);
        for [row] in self.texts(&sql, &[&keys, &spellings])? {
            if let Some(raw) = rows::RawDomain::read(&mut batch, &row) {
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
            None => self.texts(&sql(RowScope::All), &[])?,
            Some(names) if names.is_empty() => Vec::new(),
            Some(names) => self.texts(&sql(RowScope::Listed), &[&keys(names)])?,
        };
        Ok(rows::hosts(&found, wanted))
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
                let rows = self.texts(&sql::names_for_keys(query), &[keys]);
                let rows = rows.map_err(|cause| StoreError::query(kind, cause))?;
                Ok(names(&rows).collect())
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

/// Passes over malformed names, which the full read reports.
fn names(texts: &[[String; 1]]) -> impl Iterator<Item = Name> {
    texts.iter().filter_map(|[text]| rows::name(text).ok())
}
