//! Which tables a query for MariaDB or MySQL names.

use std::collections::BTreeSet;

use super::Mapping;
use super::sql::all_queries;

/// A table or view as a query names it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TableName {
    /// `None` for the connection's database.
    pub database: Option<String>,
    pub table: String,
}

/// The tables and views that the mapping's queries name.
pub fn mapped_tables(mapping: &Mapping) -> BTreeSet<TableName> {
    let queries = all_queries(mapping);
    let queries = queries.iter().filter_map(|part| part.query);
    queries.flat_map(|it| tables_in(&it.to_string())).collect()
}

/// The names after FROM and JOIN, and after the commas of a FROM clause. MariaDB has no catalogue
/// of what a query reads, and EXPLAIN shows only aliases.
pub fn tables_in(sql: &str) -> BTreeSet<TableName> {
    let mut names = BTreeSet::new();
    let mut is_in_from = false;
    // `is_in_from` outside each open bracket.
    let mut outer = Vec::new();
    let mut expects_table = false;
    for token in tokens(sql) {
        match token.to_ascii_lowercase().as_str() {
            "(" => {
                outer.push(is_in_from);
                is_in_from = expects_table;
            }
            ")" => {
                is_in_from = outer.pop().unwrap_or(false);
                expects_table = false;
            }
            "," => expects_table = is_in_from,
            "from" | "join" | "straight_join" => {
                is_in_from = true;
                expects_table = true;
            }
            "select" | "with" | "where" | "group" | "having" | "order" | "limit" => {
                is_in_from = false;
                expects_table = false;
            }
            _ if expects_table => {
                expects_table = false;
                let name = token.replace('`', "");
                let mut parts = name.rsplit('.').map(str::to_owned);
                let table = parts.next().unwrap_or_default();
                let database = parts.next();
                names.insert(TableName { database, table });
            }
            _ => {}
        }
    }
    names
}

/// Brackets, commas, and words with their dots and backticks.
fn tokens(sql: &str) -> Vec<String> {
    let mut tokens = Vec::new();
    let mut word = String::new();
    let mut is_quoted = false;
    for c in sql.chars().chain([' ']) {
        if c == '`' {
            is_quoted = !is_quoted;
        }
        if is_quoted || c.is_alphanumeric() || "`_.$".contains(c) {
            word.push(c);
            continue;
        }
        if !word.is_empty() {
            tokens.push(std::mem::take(&mut word));
        }
        if "(),".contains(c) {
            tokens.push(c.to_string());
        }
    }
    tokens
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_are_found_in_joins_lists_subqueries_and_view_definitions() {
        for (sql, expected) in [
            ("SELECT x, y FROM a, b t WHERE f(x, y) ORDER BY x, y", "a b"),
            ("SELECT x FROM a JOIN b USING (x, y), old.c", "a b old.c"),
            (
                "SELECT (SELECT x FROM a), y FROM (SELECT x, y FROM b) t, c",
                "a b c",
            ),
            ("SELECT x FROM a UNION SELECT x, y FROM b", "a b"),
            (
                "select `t`.`x` AS `from` from (`r`.`a-1` `t` join `r`.`b` on(`t`.`x` = 1))",
                "r.a-1 r.b",
            ),
        ] {
            let text = |name: TableName| match name.database {
                Some(database) => format!("{database}.{}", name.table),
                None => name.table,
            };
            let found = Vec::from_iter(tables_in(sql).into_iter().map(text));
            assert_eq!(found.join(" "), expected, "{sql}");
        }
    }
}
