//! A mapping: the queries that present another system's tables, and what its statuses mean.

pub mod sql;

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::registry::Status;

pub const MAPPING_FORMAT: u32 = 1;

/// Each one's name and text, whose first line says what it is for.
pub const BUILT_IN_MAPPINGS: [(&str, &str); 3] = [
    ("views", include_str!("views.toml")),
    ("namingo", include_str!("namingo.toml")),
    ("fred", include_str!("fred.toml")),
];

/// Columns count by their position; `views.toml` lists them.
#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mapping {
    format: u32,
    pub domains: Query,
    pub statuses: Query,
    pub nameservers: Query,
    pub addresses: Query,
    pub ds: Option<Query>,
    pub dnskeys: Option<Query>,
    #[serde(default)]
    status: StatusMap,
    #[serde(default)]
    pub feed: Vec<Watch>,
}

/// A SELECT statement, in parentheses.
#[derive(Debug, PartialEq, Deserialize)]
#[serde(from = "String")]
pub struct Query(pub String);

impl From<String> for Query {
    fn from(text: String) -> Self {
        // The newline ends a final comment.
        Self(format!("({}\n)", text.trim().trim_end_matches(';')))
    }
}

/// A column that the feed notes of changed rows, and how its values lead to names.
///
/// The reader follows them in its own snapshot. A trigger could not: it does not see the domain
/// that a concurrent transaction is attaching to the host that it renames.
#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Watch {
    table: String,
    key: String,
    /// The other columns whose change matters.
    #[serde(default)]
    columns: Vec<String>,
    /// Whether the key holds names, which are then worth an index.
    #[serde(default)]
    index: bool,
    pub domains: Option<Query>,
    pub hosts: Option<Query>,
}

impl Watch {
    /// What its entries are called in the feed.
    pub fn kind(&self) -> String {
        format!("{}.{}", self.table, self.key)
    }

    fn install(&self) -> String {
        let text = |text: &str| format!("'{}'", text.replace('\'', "''"));
        let columns: Vec<_> = self.columns.iter().map(|it| text(it)).collect();
        let (table, key, kind) = (&self.table, &self.key, self.kind());
        let mut sql = format!(
            "CALL zonegen_watch({}, {}, {}, ARRAY[{}]::text[]);\n",
            text(&kind),
            text(table),
            text(key),
            columns.join(", ")
        );
        if self.index {
            let name = kind.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            let key = sql::name_key(&format!("\"{}\"", key.replace('"', "\"\"")));
            // Without statistics on the new index, the planner would not count on it.
            sql += &format!(
                "CREATE INDEX IF NOT EXISTS zonegen_{name} ON {table} ({key});\nANALYZE {table};\n"
            );
        }
        sql
    }
}

impl Mapping {
    /// Lets a site's own status table win over the mapping's.
    pub fn with(mut self, status: StatusMap) -> Self {
        self.status.0.extend(status.0);
        self
    }

    /// What one of the system's statuses means; `None` if it is unknown.
    pub fn meaning(&self, status: &str) -> Option<Meaning> {
        let mapped = self.status.0.get(&status.to_lowercase());
        mapped.copied().or_else(|| Meaning::standard(status))
    }

    /// The SQL that installs the change feed; `None` if no table is watched.
    pub fn feed_sql(&self) -> Option<String> {
        let feed = include_str!("../store/migrations/1-feed-postgres.sql");
        let watches: String = self.feed.iter().map(Watch::install).collect();
        (!watches.is_empty()).then(|| format!("BEGIN;\n\n{feed}{watches}\nCOMMIT;\n"))
    }
}

/// Meanings by status, in lower case.
#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(from = "BTreeMap<String, Meaning>")]
pub struct StatusMap(BTreeMap<String, Meaning>);

impl From<BTreeMap<String, Meaning>> for StatusMap {
    fn from(map: BTreeMap<String, Meaning>) -> Self {
        let lowered = map.into_iter().map(|(key, it)| (key.to_lowercase(), it));
        Self(lowered.collect())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub enum Meaning {
    Nothing,
    Status(Status),
}

impl Meaning {
    fn standard(text: &str) -> Option<Self> {
        match text.is_empty() || Status::is_derived_name(text) {
            true => Some(Self::Nothing),
            false => Status::from_name(text).map(Self::Status),
        }
    }
}

impl TryFrom<String> for Meaning {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let meaning = match text.as_str() {
            "" => None,
            "ignore" => Some(Self::Nothing),
            text => Self::standard(text),
        };
        meaning.ok_or(format!(
            "{text:?} is no status; write one of EPP's, like \"serverHold\", or \"ignore\""
        ))
    }
}
