//! The statements that are built around a mapping's queries for MariaDB and MySQL.

use std::collections::BTreeSet;

use super::Mapping;
use super::sql::{NamedQuery, all_queries};

/// The query as a table `name` with the columns `id`, `v1`, `v2` and so on. MariaDB 10 lets only
/// WITH rename columns.
fn definition(name: &str, part: &NamedQuery<'_>) -> Option<String> {
    Some(format!(
        "{name} (id{}) AS {}",
        part.value_columns(),
        part.query?
    ))
}

/// The rows of one query; `None` if the mapping lacks it.
pub fn rows(part: &NamedQuery<'_>) -> Option<String> {
    let table = definition("zonegen_part", part)?;
    let values = part.value_columns();
    Some(format!("WITH {table} SELECT id{values} FROM zonegen_part"))
}

/// The rows of one query, each behind the id and the name of its domain.
///
/// The server does the join, because only it knows which ids are equal. Most collations ignore
/// case, so a hold may be filed under another spelling of the id than its domain.
pub fn rows_by_domain(mapping: &Mapping, part: &NamedQuery<'_>) -> Option<String> {
    let table = definition("zonegen_part", part)?;
    Some(format!(
        "WITH zonegen_named (id, name) AS {}, {table}
         SELECT zonegen_named.id, name{} FROM zonegen_named
         JOIN zonegen_part ON zonegen_part.id = zonegen_named.id",
        mapping.domains,
        part.value_columns()
    ))
}

/// The tables that the queries name, and whose engine has no snapshots.
pub fn tables_without_snapshots(mapping: &Mapping) -> String {
    let names: String = table_names(mapping)
        .iter()
        .map(|name| format!(", '{name}'"))
        .collect();
    format!(
        "SELECT table_name FROM information_schema.tables
         WHERE table_schema = DATABASE() AND table_name IN (''{names})
             AND engine IN ('MyISAM', 'MRG_MyISAM', 'Aria', 'MEMORY', 'CSV', 'ARCHIVE')"
    )
}

/// The words after FROM and JOIN. They have no character that needs quoting.
fn table_names(mapping: &Mapping) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for query in all_queries(mapping).iter().filter_map(|part| part.query) {
        let text = query.to_string();
        let words = text.split(|c: char| !c.is_alphanumeric() && c != '_' && c != '.');
        let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        for pair in words.windows(2) {
            if pair[0].eq_ignore_ascii_case("from") || pair[0].eq_ignore_ascii_case("join") {
                names.extend(pair[1].rsplit('.').next().map(str::to_owned));
            }
        }
    }
    names
}
