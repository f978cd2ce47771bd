//! Reading another system's MariaDB or MySQL.
//!
//! It has no change feed, so each run reads everything. That is done at once and kept in memory,
//! so the registry's tables are in use only for as long as the rows take to arrive.

use std::collections::{HashMap, HashSet};

use super::PAGE;
use super::engines::require_snapshots;
use super::rows::{self, RawDomain, RawLists};
use crate::db::{DbError, MySqlDb, NULL_TEXT, TextRow};
use crate::dns::Name;
use crate::mapping::sql::{self, NamedQuery};
use crate::mapping::{Mapping, mysql};
use crate::registry::{Domain, Host};
use crate::store::{Batch, StoreError};

/// All that the mapping's queries gave in one snapshot.
pub struct RegistryCopy {
    /// In the order of their names.
    domains: Batch<Domain>,
    /// Pairs of host and address.
    addresses: Vec<[String; 2]>,
}

/// What tells the rows of `domains` apart.
#[derive(PartialEq, Eq, Hash)]
struct DomainKey {
    id: Option<Box<[u8]>>,
    name: Option<Box<[u8]>>,
}

#[derive(Default)]
struct RawRegistry {
    domains: HashMap<DomainKey, RawLists>,
    addresses: Vec<[String; 2]>,
}

impl RegistryCopy {
    pub fn read(db: &MySqlDb, mapping: &Mapping) -> Result<Self, StoreError> {
        db.ensure_connected()?;
        let warnings = require_snapshots(db, mapping)?;
        let mut last_query = None;
        let raw = db.read(|| RawRegistry::read(db, mapping, &mut last_query));
        let raw = raw.map_err(|cause| match last_query {
            Some(query) => StoreError::query(query, cause),
            None => cause.into(),
        })?;

        let mut domains = Batch::default();
        for (key, lists) in raw.domains {
            let name = text(key.name.as_deref());
            if let Some(domain) = RawDomain::new(&mut domains, &name, lists) {
                domain.parse_into(&mut domains, mapping);
            }
        }
        rows::merge_duplicates(&mut domains);
        domains.bad.extend(warnings);
        // The hash map gave the rows in an order that differs from run to run.
        domains.bad.sort_by_cached_key(ToString::to_string);
        Ok(Self {
            domains,
            addresses: raw.addresses,
        })
    }

    pub fn all_domains(&self, mut visit: impl FnMut(Batch<Domain>)) {
        visit(Batch {
            items: Vec::new(),
            bad: self.domains.bad.clone(),
        });
        for page in self.domains.items.chunks(PAGE) {
            visit(Batch {
                items: page.to_vec(),
                bad: Vec::new(),
            });
        }
    }

    pub fn domains(&self, wanted: &HashSet<&Name>) -> Batch<Domain> {
        let mut batch = Batch::default();
        let all = &self.domains.items;
        for name in wanted {
            if let Ok(index) = all.binary_search_by(|domain| domain.name.cmp(name)) {
                batch.items.push(all[index].clone());
            }
        }
        for bad in &self.domains.bad {
            if bad.owner.as_ref().is_some_and(|it| wanted.contains(it)) {
                batch.bad.push(bad.clone());
            }
        }
        batch
    }

    /// The hosts that have addresses: all, or the `wanted` ones.
    pub fn hosts(&self, wanted: Option<&HashSet<&Name>>) -> Batch<Host> {
        rows::hosts(&self.addresses, wanted)
    }
}

impl RawRegistry {
    /// `last_query` tells afterwards which query failed.
    fn read(
        db: &MySqlDb,
        mapping: &Mapping,
        last_query: &mut Option<&'static str>,
    ) -> Result<Self, DbError> {
        let mut run =
            |part: &NamedQuery<'_>, sql: Option<String>, visit: &mut dyn FnMut(&TextRow)| {
                *last_query = Some(part.name);
                match sql {
                    Some(sql) => db.each_row(&sql, visit),
                    None => Ok(()),
                }
            };
        // This locks the tables and reads no row, so the snapshot is taken afterwards. A table
        // that is filled and renamed into place after the snapshot would look empty.
        for part in sql::all_queries(mapping) {
            let sql = mysql::rows(&part).map(|sql| sql + " LIMIT 0");
            run(&part, sql, &mut |_| {})?;
        }

        let mut raw = Self::default();
        let [domains, addresses] = sql::object_queries(mapping);
        run(&domains, mysql::rows(&domains), &mut |row| {
            raw.lists_of(row);
        })?;
        run(&addresses, mysql::rows(&addresses), &mut |row| {
            raw.addresses.push([text(row[0]), text(row[1])]);
        })?;
        for (index, part) in sql::list_queries(mapping).iter().enumerate() {
            run(part, mysql::rows_by_domain(mapping, part), &mut |row| {
                let list = raw.lists_of(row)[index].get_or_insert_default();
                list.push(value(&row[2..]));
            })?;
        }
        Ok(raw)
    }

    /// `row` starts with a domain's id and name.
    fn lists_of(&mut self, row: &TextRow) -> &mut RawLists {
        let key = DomainKey {
            id: row[0].map(Box::from),
            name: row[1].map(Box::from),
        };
        self.domains.entry(key).or_default()
    }
}

/// The fields of a row as one text. A NULL among several stays visible as a malformed field.
fn value(fields: &TextRow) -> Option<String> {
    if let [None] = fields {
        return None;
    }
    let texts: Vec<_> = fields.iter().map(|&field| text(field)).collect();
    Some(texts.join(" "))
}

/// A NUL or a byte that is not UTF-8 becomes U+FFFD, which makes any value malformed.
fn text(bytes: Option<&[u8]>) -> String {
    match bytes {
        Some(bytes) => String::from_utf8_lossy(bytes).replace('\0', "\u{fffd}"),
        None => NULL_TEXT.to_owned(),
    }
}
