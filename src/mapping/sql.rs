//! The statements that are built around a mapping's queries.

use super::{Mapping, Query};

/// What a name is looked up by: its plain form if it is ASCII, and otherwise the empty string,
/// because only IDNA can tell which name that is.
pub fn name_key(column: &str) -> String {
    let name = format!("({column}::text COLLATE \"C\")");
    format!("(CASE WHEN {name} ~ '[^ -~]' THEN '' ELSE rtrim(lower({name}), '.') END)")
}

/// One query of the contract.
pub struct Part<'a> {
    pub name: &'static str,
    query: Option<&'a Query>,
    /// How many columns follow the first.
    values: usize,
}

impl Part<'_> {
    /// The query as a table with the columns `id`, `v1`, `v2` and so on.
    pub fn table(&self) -> Option<String> {
        let values: String = (1..=self.values).map(|n| format!(", v{n}")).collect();
        Some(format!("{} AS source (id{values})", self.query?.0))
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

pub fn parts(mapping: &Mapping) -> [Part<'_>; 6] {
    [
        ("domains", Some(&mapping.domains), 1),
        ("addresses", Some(&mapping.addresses), 1),
        ("statuses", Some(&mapping.statuses), 1),
        ("nameservers", Some(&mapping.nameservers), 1),
        ("ds", mapping.ds.as_ref(), 4),
        ("dnskeys", mapping.dnskeys.as_ref(), 4),
    ]
    .map(|(name, query, values)| Part {
        name,
        query,
        values,
    })
}

fn named_domains(mapping: &Mapping) -> String {
    let (query, key) = (&mapping.domains.0, name_key("v1"));
    format!("(SELECT id, v1::text AS name, {key} AS key FROM {query} AS source (id, v1)) AS named")
}

/// The names, as they are written, that have one of the keys `$1`.
pub fn spellings(mapping: &Mapping) -> String {
    let domains = named_domains(mapping);
    format!("SELECT name FROM {domains} WHERE key = ANY ($1)")
}

/// The names that may stand in more than one row.
pub fn possible_twins(mapping: &Mapping) -> String {
    let domains = named_domains(mapping);
    format!(
        "SELECT min(name COLLATE \"C\") FROM {domains} WHERE name IS NOT NULL
         GROUP BY key, CASE key WHEN '' THEN name END HAVING count(*) > 1 OR key = ''"
    )
}

#[derive(Clone, Copy, PartialEq)]
pub enum Which {
    All,
    /// Those with one of the keys `$1` and one of the spellings `$2`.
    Listed,
}

/// A JSON array per domain: its name, and lists of its statuses, nameservers, DS and DNSKEYs.
pub fn domains(mapping: &Mapping, which: Which) -> String {
    let (chosen, theirs) = match which {
        Which::All => ("", "true"),
        Which::Listed => (
            "WHERE key = ANY ($1) AND name = ANY ($2)",
            "id IN (SELECT id FROM zonegen_chosen)",
        ),
    };
    let (mut lists, mut joins) = (String::new(), String::new());
    for part in &parts(mapping)[2..] {
        let (name, value) = (part.name, part.value());
        let Some(table) = part.table() else {
            lists += ", NULL";
            continue;
        };
        // A NULL status is no fault. Within a UNION, this test would keep an index from being used.
        let present = if name == "statuses" {
            "AND v1 IS NOT NULL"
        } else {
            ""
        };
        lists += &format!(", {name}.list");
        joins += &format!(
            " LEFT JOIN (SELECT id, array_agg({value}) AS list FROM {table}
                  WHERE {theirs} {present} GROUP BY id)
              AS {name} ON {name}.id = zonegen_chosen.id"
        );
    }
    format!(
        "WITH zonegen_chosen AS (SELECT id, name FROM {} {chosen})
         SELECT json_build_array(name{lists})::text FROM zonegen_chosen {joins}",
        named_domains(mapping)
    )
}

/// Rows of host and address: all, or for the keys `$1`.
pub fn addresses(mapping: &Mapping, which: Which) -> String {
    let query = &mapping.addresses.0;
    let all = format!("SELECT id::text, v1::text FROM {query} AS source (id, v1)");
    match which {
        Which::All => all,
        Which::Listed => format!("{all} WHERE {} = ANY ($1)", name_key("id")),
    }
}

/// The names that a feed's query gives for the keys `$1`.
pub fn followed(query: &Query) -> String {
    let query = &query.0;
    format!("SELECT DISTINCT name::text FROM {query} AS source (name) WHERE name IS NOT NULL")
}

/// Has a row if a table in use was truncated, rewritten or made after the snapshot was taken.
pub const REPLACED_TABLES: &str = "SELECT FROM pg_locks LEFT JOIN pg_class ON oid = relation
    WHERE pid = pg_backend_pid() AND locktype = 'relation' AND coalesce(relkind, 'r') IN ('r', 'm')
        AND (oid IS NULL OR relfilenode NOT IN (0, pg_relation_filenode(relation)))";
