//! The scripts that install and remove the change feed in another system's PostgreSQL database.
//!
//! Both run while the registry is at work, and can be repeated. One that stops halfway leaves a
//! feed that zonegen reports as broken, and that does not disturb the registry.

use std::collections::BTreeSet;

use super::{FeedWatch, Mapping, sql};

const LOCK: &str = include_str!("lock.sql");

/// The script that installs, upgrades or repairs the feed; `None` if no table is watched.
pub fn install_script(mapping: &Mapping) -> Option<String> {
    if mapping.feed.is_empty() {
        return None;
    }
    let branches: String = mapping.feed.iter().map(trigger_branch).collect();
    let routines = include_str!("install.sql").replace("/* mapped tables */\n", &branches);
    let mut script = format!("BEGIN;\n\n{routines}\n{LOCK}\nCOMMIT;\n");
    for watch in &mapping.feed {
        script += &watch_table(watch, mapping.is_optional(&watch.table));
    }
    Some(script + "\nDROP PROCEDURE zonegen_lock;\n")
}

/// The script that removes the feed of this or an earlier release.
pub fn removal_script(mapping: &Mapping) -> String {
    let unwatch = include_str!("unwatch.sql");
    let mut script = format!("BEGIN;\n\n{LOCK}\n{unwatch}\nCOMMIT;\n\n");
    let tables: BTreeSet<_> = mapping.feed.iter().map(|watch| &watch.table).collect();
    for table in tables {
        let table = literal(table);
        script += &format!("BEGIN; CALL zonegen_unwatch(to_regclass({table})); COMMIT;\n");
    }
    script + "\n" + include_str!("drop.sql")
}

/// The part of `zonegen_note` that finds the changed keys of one `[[feed]]` entry.
///
/// A sort costs the registry more than a repeated key does, so only an UPDATE has one. There the
/// old and new rows that are alike cancel out.
fn trigger_branch(watch: &FeedWatch) -> String {
    let kind = literal(&watch.kind());
    let key = identifier(&watch.key);
    let columns = watch.columns.iter().chain([&watch.key]);
    let columns: BTreeSet<_> = columns.map(|column| identifier(column)).collect();
    let columns = Vec::from_iter(columns).join(", ");
    let select = format!("noted := ARRAY(SELECT {key}::text FROM");
    let has_key = format!("WHERE {key} IS NOT NULL");
    let limit = "LIMIT zonegen_most);";
    format!(
        "        ELSIF TG_ARGV[0] = {kind} THEN
            IF TG_OP = 'INSERT' THEN
                {select} new_rows {has_key} {limit}
            ELSIF TG_OP = 'DELETE' THEN
                {select} old_rows {has_key} {limit}
            ELSE
                {select} (
                    SELECT {columns}, -1 AS zonegen_sign FROM old_rows UNION ALL
                    SELECT {columns}, 1 FROM new_rows
                ) AS both_rows {has_key}
                GROUP BY {columns} HAVING sum(zonegen_sign) <> 0 {limit}
            END IF;\n"
    )
}

/// One transaction that puts the triggers, and perhaps an index, on the entry's table.
fn watch_table(watch: &FeedWatch, is_optional: bool) -> String {
    let FeedWatch { table, key, .. } = watch;
    let kind = watch.kind();
    let mut relation = literal(table);
    if is_optional {
        relation = format!("to_regclass({relation})");
    }
    let columns: Vec<_> = watch.columns.iter().map(|column| literal(column)).collect();
    let triggers = format!(
        "\nBEGIN;\nCALL zonegen_lock({relation}, 'SHARE ROW EXCLUSIVE');\n\
         CALL zonegen_watch({}, {relation}, {}, ARRAY[{}]::text[]);\n",
        literal(&kind),
        literal(key),
        columns.join(", ")
    );
    if !watch.index {
        return triggers + "COMMIT;\n";
    }
    let name = kind.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    let key = sql::name_key(&identifier(key));
    // Without statistics on the new index, the planner would not count on it.
    format!(
        "{triggers}CREATE INDEX IF NOT EXISTS zonegen_{name} ON {table} ({key});\nCOMMIT;\n\
         BEGIN; ANALYZE {table}; COMMIT;\n"
    )
}

fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}
