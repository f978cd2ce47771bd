//! The statements that are built around a mapping's queries for PostgreSQL.

use super::{Mapping, SelectQuery};

/// What a name is looked up by: its plain form if it is ASCII, and otherwise the empty string,
/// because only IDNA can tell which name that is.
pub fn name_key(column: &str) -> String {
    let name = format!("({column}::text COLLATE \"C\")");
    format!("(CASE WHEN {name} ~ '[^ -~]' THEN '' ELSE rtrim(lower({name}), '.') END)")
}

/// One of a mapping's six queries; `query` is `None` for an optional one that it lacks.
pub struct NamedQuery<'a> {
    pub name: &'static str,
    pub(super) query: Option<&'a SelectQuery>,
    /// How many columns follow the first.
    values: usize,
}

impl<'a> NamedQuery<'a> {
    fn new(name: &'static str, query: Option<&'a SelectQuery>, values: usize) -> Self {
        Self {
            name,
            query,
            values,
        }
    }

    /// `, v1, v2` and so on.
    pub(super) fn value_columns(&self) -> String {
        (1..=self.values).map(|n| format!(", v{n}")).collect()
    }

    /// The query as a table with the columns `id`, `v1`, `v2` and so on.
    pub fn table(&self) -> Option<String> {
        let values = self.value_columns();
        Some(format!("{} AS source (id{values})", self.query?))
    }

    /// The values of a row as one text. A NULL among several stays visible as a malformed field.
    fn value(&self) -> String {
        let fields = (1..=self.values).map(|n| format!("coalesce(v{n}::text, '(null)')"));
        match self.values {
            1 => "v1::text".to_owned(),
            _ => fields.collect::<Vec<_>>().join(" || ' ' || "),
        }
    }
}

pub fn all_queries(mapping: &Mapping) -> Vec<NamedQuery<'_>> {
    let mut queries = Vec::from(object_queries(mapping));
    queries.extend(list_queries(mapping));
    queries
}

/// The queries that give the domains and the hosts.
pub fn object_queries(mapping: &Mapping) -> [NamedQuery<'_>; 2] {
    [
        NamedQuery::new("domains", Some(&mapping.domains), 1),
        NamedQuery::new("addresses", Some(&mapping.addresses), 1),
    ]
}

/// The queries that give a list for each domain, in the order of the JSON of [`domains`].
pub fn list_queries(mapping: &Mapping) -> [NamedQuery<'_>; 4] {
    [
        NamedQuery::new("statuses", Some(&mapping.statuses), 1),
        NamedQuery::new("nameservers", Some(&mapping.nameservers), 1),
        NamedQuery::new("ds", mapping.ds.as_ref(), 4),
        NamedQuery::new("dnskeys", mapping.dnskeys.as_ref(), 4),
    ]
}

/// The domains as a table with the columns `id`, `name` and `key`.
fn named_domains(mapping: &Mapping) -> String {
    let query = &mapping.domains;
    let key = name_key("v1");
    format!("(SELECT id, v1::text AS name, {key} AS key FROM {query} AS source (id, v1)) AS named")
}

/// A name's bytes in hex. Unlike its text, they can be sent back in any encoding.
const SPELLING: &str = "encode(convert_to(name, getdatabaseencoding()), 'hex')";

/// The names that have one of the keys `$1`, as they are written and as their spelling.
pub fn spellings(mapping: &Mapping) -> String {
    let domains = named_domains(mapping);
    format!("SELECT name, {SPELLING} FROM {domains} WHERE key = ANY ($1)")
}

/// The names that may stand in more than one row.
pub fn possible_duplicates(mapping: &Mapping) -> String {
    let domains = named_domains(mapping);
    format!(
        "SELECT min(name COLLATE \"C\") FROM {domains} WHERE name IS NOT NULL
         GROUP BY key, CASE key WHEN '' THEN name END HAVING count(*) > 1 OR key = ''"
    )
}

#[derive(Clone, Copy, PartialEq)]
pub enum RowScope {
    All,
    /// Those with one of the keys `$1` and one of the spellings `$2`.
    Listed,
}

/// A JSON array per domain: its name, and lists of its statuses, nameservers, DS and DNSKEYs.
pub fn domains(mapping: &Mapping, scope: RowScope) -> String {
    let domain_filter = match scope {
        RowScope::All => String::new(),
        RowScope::Listed => format!("WHERE key = ANY ($1) AND {SPELLING} = ANY ($2)"),
    };
    let list_filter = match scope {
        RowScope::All => "true",
        RowScope::Listed => "id IN (SELECT id FROM zonegen_chosen)",
    };
    let mut lists = String::new();
    let mut joins = String::new();
    for part in list_queries(mapping) {
        let name = part.name;
        let value = part.value();
        let Some(table) = part.table() else {
            lists += ", NULL";
            continue;
        };
        // A NULL status is no fault, so it is dropped. That is done here, because inside a
        // mapping's UNION the same test would keep an index from being used.
        let present = if name == "statuses" {
            "AND v1 IS NOT NULL"
        } else {
            ""
        };
        lists += &format!(", {name}.list");
        joins += &format!(
            " LEFT JOIN (SELECT id, array_agg({value}) AS list FROM {table}
                  WHERE {list_filter} {present} GROUP BY id)
              AS {name} ON {name}.id = zonegen_chosen.id"
        );
    }
    format!(
        "WITH zonegen_chosen AS (SELECT id, name FROM {} {domain_filter})
         SELECT json_build_array(name{lists})::text FROM zonegen_chosen {joins}",
        named_domains(mapping)
    )
}

/// Rows of host and address: all, or for the keys `$1`.
pub fn addresses(mapping: &Mapping, scope: RowScope) -> String {
    let query = &mapping.addresses;
    let all = format!("SELECT id::text, v1::text FROM {query} AS source (id, v1)");
    match scope {
        RowScope::All => all,
        RowScope::Listed => format!("{all} WHERE {} = ANY ($1)", name_key("id")),
    }
}

/// The names that a feed's query gives for the keys `$1`.
pub fn names_for_keys(query: &SelectQuery) -> String {
    format!("SELECT DISTINCT name::text FROM {query} AS source (name) WHERE name IS NOT NULL")
}

/// Has a row if a table in use was truncated, rewritten or made after the snapshot was taken.
pub const REPLACED_TABLES: &str = "SELECT FROM pg_locks LEFT JOIN pg_class ON oid = relation
    WHERE pid = pg_backend_pid() AND locktype = 'relation' AND coalesce(relkind, 'r') IN ('r', 'm')
        AND (oid IS NULL OR relfilenode NOT IN (0, pg_relation_filenode(relation)))";
