//! Whether the triggers that fill the change feed are in place. It reads only the catalogue.

use xxhash_rust::xxh3::Xxh3;

use crate::db::{Db, DbError, Engine, Row, TableAccess};
use crate::mapping::{Mapping, WatchedTable};

const SQLITE_TRIGGERS: [&str; 6] = [
    "domain_insert",
    "domain_update",
    "domain_delete",
    "host_insert",
    "host_update",
    "host_delete",
];

const POSTGRES_EVENTS: [&str; 4] = ["insert", "update", "delete", "truncate"];

/// The enabled triggers on the tables `$1`: the table as it was asked for, the trigger's name, its
/// arguments, and its version. `to_regclass` is kept from names with a schema, as it fails if the
/// role may not use that schema.
const POSTGRES_TRIGGERS: &str = "SELECT watched, tgname::text, tgargs, t.oid || ' ' || t.xmin
    FROM pg_trigger t JOIN pg_class c ON c.oid = tgrelid JOIN pg_namespace n ON n.oid = relnamespace,
        unnest($1::text[]) AS watched, parse_ident(watched, false) AS parts
    WHERE tgname LIKE 'zonegen%' AND tgenabled IN ('A', 'O') AND CASE cardinality(parts)
        WHEN 1 THEN coalesce(tgrelid = to_regclass(watched), relname = parts[1])
        ELSE nspname = parts[cardinality(parts) - 1] AND relname = parts[cardinality(parts)] END
    ORDER BY t.oid, watched";

pub enum FeedState {
    /// There is no feed, or this role may not read it.
    Absent,
    /// Changes to these tables go unnoted.
    Broken { tables: Vec<String> },
    /// `stamp` changes when a trigger is made anew or enabled again, so it tells of a gap that
    /// nobody saw while it lasted.
    Whole { stamp: u64 },
}

pub fn feed_state(db: &Db, mapping: Option<&Mapping>) -> Result<FeedState, DbError> {
    match (db.engine(), mapping) {
        (Engine::Sqlite, _) => on_sqlite(db),
        (Engine::Postgres, None) => on_postgres(db, &own_tables()),
        (Engine::Postgres, Some(mapping)) => on_postgres(db, &mapping.watched_tables()),
    }
}

/// In another system's database the feed is optional.
pub fn has_postgres_feed(db: &Db) -> Result<bool, DbError> {
    Ok(db.table_access("zonegen_change")? == TableAccess::Readable)
}

/// Whether the triggers are those of the first release, which send NOTIFY.
pub fn send_notify(db: &Db) -> Result<bool, DbError> {
    let sql = "SELECT FROM pg_proc p JOIN pg_trigger ON tgfoid = p.oid
        WHERE proname = 'zonegen_note' AND pg_function_is_visible(p.oid)
            AND prosrc LIKE '%NOTIFY zonegen%' LIMIT 1";
    Ok(db.query_one(sql, &[])?.is_some())
}

fn on_sqlite(db: &Db) -> Result<FeedState, DbError> {
    // A bulk mark that was left behind switches off the triggers of `domain`. A trigger that
    // stayed with a renamed table does not count.
    let sql = "SELECT name, schema_version FROM sqlite_schema, pragma_schema_version
        WHERE type = 'trigger' AND name GLOB lower(tbl_name) || '_*'
            AND (lower(tbl_name) <> 'domain'
                OR NOT EXISTS (SELECT 1 FROM store_mark WHERE name = 'bulk'))";
    let mut present = Vec::new();
    let mut stamp = 0;
    for row in db.query(sql, &[])? {
        present.push(row.text(0)?.into_owned());
        // SQLite counts every change to its schema.
        stamp = row.get::<i64>(1)? as u64;
    }
    let mut tables = Vec::new();
    for trigger in SQLITE_TRIGGERS {
        if !present.iter().any(|name| name == trigger)
            && let Some((table, _event)) = trigger.split_once('_')
        {
            tables.push(table.to_owned());
        }
    }
    Ok(state_of(tables, stamp))
}

/// What `1-feed-postgres-tables.sql` watches.
fn own_tables() -> Vec<WatchedTable<'static>> {
    let table = |name: &'static str, columns| WatchedTable {
        kind: name.to_owned(),
        table: name,
        key: "name",
        columns,
        is_optional: false,
    };
    vec![
        table("domain", vec!["status", "rgp_status", "nameservers", "ds"]),
        table("host", vec!["addresses"]),
    ]
}

fn on_postgres(db: &Db, watched: &[WatchedTable<'_>]) -> Result<FeedState, DbError> {
    if watched.is_empty() || !has_postgres_feed(db)? {
        return Ok(FeedState::Absent);
    }
    let mut names: Vec<_> = watched.iter().map(|it| it.table.to_owned()).collect();
    names.sort();
    names.dedup();
    let mut stamp = Xxh3::new();
    let mut triggers = Vec::new();
    for row in db.query_lists(POSTGRES_TRIGGERS, &[&names])? {
        stamp.update(row.text(3)?.as_bytes());
        triggers.push(FeedTrigger::read(&row)?);
    }
    let mut tables = Vec::new();
    for watch in watched {
        if watch.is_optional {
            let is_read = db.table_access(watch.table)? == TableAccess::Readable;
            // Its rows appear or vanish with the right to read them.
            stamp.update(&[is_read.into()]);
            // The first release did not watch it, and its feed must keep working.
            if !is_read || send_notify(db)? {
                continue;
            }
        }
        let is_noted = |event: &&str| triggers.iter().any(|it| it.notes(watch, event));
        if !POSTGRES_EVENTS.iter().all(is_noted) {
            tables.push(watch.table.to_owned());
        }
    }
    Ok(state_of(tables, stamp.digest()))
}

fn state_of(mut tables: Vec<String>, stamp: u64) -> FeedState {
    if tables.is_empty() {
        return FeedState::Whole { stamp };
    }
    tables.sort();
    tables.dedup();
    FeedState::Broken { tables }
}

/// A trigger as `zonegen_watch` makes it.
struct FeedTrigger {
    table: String,
    name: String,
    kind: String,
    columns: Vec<String>,
}

impl FeedTrigger {
    fn read(row: &Row) -> Result<Self, DbError> {
        // The arguments are the kind, the key and the list of columns. Each ends in a NUL.
        let arguments = String::from_utf8_lossy(row.get(2)?);
        let mut arguments = arguments.split('\0');
        let kind = arguments.next().unwrap_or_default();
        let columns = arguments.nth(1).unwrap_or_default().split(", ");
        Ok(Self {
            table: row.text(0)?.into_owned(),
            name: row.text(1)?.into_owned(),
            kind: kind.to_owned(),
            columns: columns.map(|it| it.trim_matches('"').to_owned()).collect(),
        })
    }

    /// A trigger from before a column was added to `[[feed]]` does not count.
    fn notes(&self, watch: &WatchedTable<'_>, event: &str) -> bool {
        let has_column = |wanted: &&str| self.columns.iter().any(|column| column == wanted);
        self.table == watch.table
            && self.kind == watch.kind
            && self.name.starts_with(&format!("zonegen_{event}_"))
            && has_column(&watch.key)
            && watch.columns.iter().all(has_column)
    }
}
