//! Finding the tables in MariaDB or MySQL that a snapshot does not cover.

use std::collections::BTreeSet;

use crate::db::{DbError, MySqlDb};
use crate::mapping::Mapping;
use crate::mapping::table_names::{TableName, mapped_tables, tables_in};
use crate::store::{BadValue, StoreError};

const ENGINES_WITHOUT_SNAPSHOTS: &str =
    "('MyISAM', 'MRG_MyISAM', 'Aria', 'MEMORY', 'CSV', 'ARCHIVE')";

/// Fails if the mapping reads such a table, also through views. The server shows a view's query
/// only to a user with SELECT and SHOW VIEW on it. Without them, this can only warn of suspects.
pub fn require_snapshots(db: &MySqlDb, mapping: &Mapping) -> Result<Vec<BadValue>, StoreError> {
    let mut waiting = Vec::from_iter(mapped_tables(mapping));
    let mut seen = BTreeSet::new();
    let mut closed_view = None;
    while let Some(name) = waiting.pop() {
        if !seen.insert(name.clone()) {
            continue;
        }
        let is_named = format!(
            "{} AND table_name = {}",
            same_database(&name),
            literal(&name.table)
        );
        if let Some(table) = table_without_snapshots(db, &is_named)? {
            return Err(StoreError::NoSnapshots { table });
        }
        let sql = format!("SELECT view_definition FROM information_schema.views WHERE {is_named}");
        match first_text(db, &sql)?.as_deref() {
            None => {}
            Some("") => closed_view = Some(name),
            Some(query) => waiting.extend(tables_in(query)),
        }
    }

    let Some(view) = closed_view else {
        return Ok(Vec::new());
    };
    let Some(table) = table_without_snapshots(db, &same_database(&view))? else {
        return Ok(Vec::new());
    };
    let cause = format!(
        "the view may read the table {table}, which has no transactions; grant zonegen's user \
         SELECT and SHOW VIEW on the view, or run `ALTER TABLE {table} ENGINE = InnoDB`"
    );
    Ok(vec![BadValue::new(
        None,
        "check of the view",
        &view.table,
        cause,
    )])
}

fn table_without_snapshots(db: &MySqlDb, condition: &str) -> Result<Option<String>, DbError> {
    let sql = format!(
        "SELECT IF(table_schema = DATABASE(), table_name, CONCAT(table_schema, '.', table_name))
         FROM information_schema.tables
         WHERE {condition} AND engine IN {ENGINES_WITHOUT_SNAPSHOTS} ORDER BY table_name LIMIT 1"
    );
    first_text(db, &sql)
}

fn same_database(name: &TableName) -> String {
    match &name.database {
        Some(database) => format!("table_schema = {}", literal(database)),
        None => "table_schema = DATABASE()".to_owned(),
    }
}

/// What a backslash means depends on the server's `sql_mode`, so it must not reach the statement.
fn literal(name: &str) -> String {
    format!("'{}'", name.replace('\'', "''").replace('\\', "?"))
}

/// NULL is given as the empty text.
fn first_text(db: &MySqlDb, sql: &str) -> Result<Option<String>, DbError> {
    let mut text = None;
    db.each_row(sql, |row| {
        text = Some(String::from_utf8_lossy(row[0].unwrap_or_default()).into_owned());
    })?;
    Ok(text)
}
