//! Beginning a read of another system's tables on PostgreSQL.

use std::sync::Arc;

use super::postgres::ForeignReader;
use crate::db::{Db, DbError, TableAccess, Transaction};
use crate::mapping::{Mapping, sql};
use crate::registry::Domain;
use crate::store::{BadValue, Batch, StoreError};

/// How often a snapshot is taken anew because a table was replaced just then.
const TRIES: usize = 5;

/// Lists are planned with their values, and a cursor is read to its end.
const PLANNER: &str =
    "SET LOCAL plan_cache_mode = force_custom_plan; SET LOCAL cursor_tuple_fraction = 1";

/// What a read takes from the database.
pub struct ForeignTables {
    /// Without the query `ds`, if that needs an optional table which cannot be read.
    pub mapping: Arc<Mapping>,
    /// The optional table, if it is there and the role may not read it.
    forbidden: Option<String>,
}

impl ForeignTables {
    pub fn find(db: &Db, mapping: &Arc<Mapping>) -> Result<Self, DbError> {
        let mut tables = Self {
            mapping: Arc::clone(mapping),
            forbidden: None,
        };
        let Some(table) = &mapping.optional_ds_table else {
            return Ok(tables);
        };
        match db.table_access(table)? {
            TableAccess::Readable => return Ok(tables),
            TableAccess::Forbidden => tables.forbidden = Some(table.clone()),
            TableAccess::Missing => {}
        }
        Arc::make_mut(&mut tables.mapping).ds = None;
        Ok(tables)
    }

    /// `db` is the transaction of [`Self::begin`].
    pub fn reader<'a>(&'a self, db: &'a Db) -> ForeignReader<'a> {
        let mapping = &self.mapping;
        ForeignReader { db, mapping }
    }

    /// What a full read must say about the rows that it cannot see.
    pub fn warnings(&self) -> Batch<Domain> {
        let mut batch = Batch::default();
        if let Some(table) = &self.forbidden {
            let cause = format!(
                "it may hold DS records, but the role may not read it; run `GRANT SELECT ON \
                 {table}` for the role"
            );
            batch.bad.push(BadValue::new(None, "table", table, cause));
        }
        batch
    }

    /// Begins a read in which the mapping's tables all show the same moment.
    ///
    /// A snapshot sees a table as empty if it is truncated and refilled later. So each query is
    /// tried at once, which locks its tables, and the snapshot is dropped if that came too late.
    pub fn begin<'a>(&self, db: &'a Db) -> Result<Transaction<'a>, StoreError> {
        for _ in 0..TRIES {
            let db = self.lock(db)?;
            // A table that a query reads through a function is locked only later. The read then
            // fails rather than wait until the server looks for a deadlock.
            db.set_local_lock_timeout(db.deadlock_timeout() * 3 / 4)?;
            db.script(PLANNER)?;
            if db.query_one(sql::REPLACED_TABLES, &[])?.is_none() {
                return Ok(db);
            }
        }
        let location = db.location().clone();
        Err(StoreError::Replaced { location })
    }

    fn lock<'a>(&self, db: &'a Db) -> Result<Transaction<'a>, StoreError> {
        let mut last_query = None;
        let locked = db.read_giving_way(|db| {
            for part in sql::all_queries(&self.mapping) {
                if let Some(table) = part.table() {
                    last_query = Some(part.name);
                    db.script(&format!("SELECT FROM {table} LIMIT 0"))?;
                }
            }
            Ok(())
        });
        locked.map_err(|cause| match last_query {
            Some(query) => StoreError::query(query, cause),
            None => cause.into(),
        })
    }
}
