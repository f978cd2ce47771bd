//! The statements that are built around a mapping's queries for MariaDB and MySQL.

use super::Mapping;
use super::sql::NamedQuery;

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
