//! A mapping: the queries that present another system's tables, and what its statuses mean.

pub mod feed;
pub mod mysql;
pub mod sql;
pub mod table_names;

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::registry::Status;

pub const MAPPING_FORMAT: u32 = 1;

/// Each one's name and text, whose first line says what it is for.
pub const BUILT_IN_MAPPINGS: [(&str, &str); 3] = [
    ("views", include_str!("views.toml")),
    ("namingo", include_str!("namingo.toml")),
    ("fred", include_str!("fred.toml")),
];

/// Columns count by their position; `views.toml` lists them.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mapping {
    format: u32,
    pub domains: SelectQuery,
    pub statuses: SelectQuery,
    pub nameservers: SelectQuery,
    pub addresses: SelectQuery,
    pub ds: Option<SelectQuery>,
    /// A table that only `ds` reads, and without which the rest is still published.
    pub optional_ds_table: Option<String>,
    pub dnskeys: Option<SelectQuery>,
    #[serde(default)]
    status: StatusMap,
    #[serde(default)]
    pub feed: Vec<FeedWatch>,
}

/// A SELECT statement, in parentheses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "String")]
pub struct SelectQuery(String);

impl fmt::Display for SelectQuery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<String> for SelectQuery {
    fn from(text: String) -> Self {
        // The newline ends a final comment.
        Self(format!("({}\n)", text.trim().trim_end_matches(';')))
    }
}

/// A `[[feed]]` entry: the key column that a trigger notes for each changed row of a table, and
/// the queries that turn those keys into names.
///
/// The reader runs the queries in its own snapshot. A trigger could not: when it fires for a
/// renamed host, it does not see a domain that a concurrent transaction is attaching to that host.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FeedWatch {
    table: String,
    key: String,
    /// The other columns whose change matters.
    #[serde(default)]
    columns: Vec<String>,
    /// Whether the key holds names, which are then worth an index.
    #[serde(default)]
    index: bool,
    pub domains: Option<SelectQuery>,
    pub hosts: Option<SelectQuery>,
}

/// What the triggers on a table must note.
pub struct WatchedTable<'a> {
    pub kind: String,
    pub table: &'a str,
    pub key: &'a str,
    pub columns: Vec<&'a str>,
    /// Whether the database may lack the table.
    pub is_optional: bool,
}

impl FeedWatch {
    /// What its entries are called in the feed.
    pub fn kind(&self) -> String {
        format!("{}.{}", self.table, self.key)
    }
}

impl Mapping {
    /// Lets a site's own status table win over the mapping's.
    pub fn with(mut self, status: StatusMap) -> Self {
        self.status.0.extend(status.0);
        self
    }

    /// What one of the system's statuses means; `None` if it is unknown.
    pub fn meaning(&self, status: &str) -> Option<StatusMeaning> {
        match self.status.0.get(&status.to_lowercase()) {
            Some(&mapped) => Some(mapped),
            None => StatusMeaning::standard(status),
        }
    }

    /// Everything that decides what the rows mean and which are read anew. The journal keeps a
    /// hash of it, so it must not depend on the names of Rust types or fields.
    pub fn fingerprint_text(&self) -> String {
        // Without `..`, so that a new field cannot be forgotten here.
        let Self {
            format,
            domains,
            statuses,
            nameservers,
            addresses,
            ds,
            optional_ds_table,
            dnskeys,
            status,
            feed,
        } = self;
        let mut entries = vec![
            json!(["format", format]),
            json!([
                "queries",
                domains,
                statuses,
                nameservers,
                addresses,
                ds,
                dnskeys
            ]),
        ];
        if let Some(table) = optional_ds_table {
            entries.push(json!(["optional", table]));
        }
        for (name, meaning) in &status.0 {
            let meaning = match meaning {
                StatusMeaning::Nothing => "ignore",
                StatusMeaning::Status(status) => status.name(),
            };
            entries.push(json!(["status", name, meaning]));
        }
        for watch in feed {
            entries.push(json!([
                "feed",
                watch.kind(),
                watch.columns,
                watch.domains,
                watch.hosts
            ]));
        }
        json!(entries).to_string()
    }

    fn is_optional(&self, table: &str) -> bool {
        self.optional_ds_table.as_deref() == Some(table)
    }

    pub fn watched_tables(&self) -> Vec<WatchedTable<'_>> {
        let tables = self.feed.iter().map(|watch| WatchedTable {
            kind: watch.kind(),
            table: &watch.table,
            key: &watch.key,
            columns: watch.columns.iter().map(String::as_str).collect(),
            is_optional: self.is_optional(&watch.table),
        });
        tables.collect()
    }
}

/// Meanings by status, in lower case.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(from = "BTreeMap<String, StatusMeaning>")]
pub struct StatusMap(BTreeMap<String, StatusMeaning>);

impl From<BTreeMap<String, StatusMeaning>> for StatusMap {
    fn from(map: BTreeMap<String, StatusMeaning>) -> Self {
        let lowered = map.into_iter().map(|(key, it)| (key.to_lowercase(), it));
        Self(lowered.collect())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub enum StatusMeaning {
    Nothing,
    Status(Status),
}

impl StatusMeaning {
    fn standard(text: &str) -> Option<Self> {
        if text.is_empty() || Status::is_derived_name(text) {
            return Some(Self::Nothing);
        }
        Status::from_name(text).map(Self::Status)
    }
}

impl TryFrom<String> for StatusMeaning {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let meaning = match text.as_str() {
            "" => None,
            "ignore" => Some(Self::Nothing),
            text => Self::standard(text),
        };
        meaning.ok_or(format!(
            "{text:?} is not a status; write an EPP status like \"serverHold\", or \"ignore\""
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fingerprint_follows_queries_statuses_and_the_feed_but_not_comments() {
        let original = include_str!("namingo.toml");
        let parse = |text: &str| toml::from_str::<Mapping>(text).unwrap();
        let fingerprint = parse(original).fingerprint_text();

        let commented = parse(&format!("# A remark\n{original}"));
        assert_eq!(commented.fingerprint_text(), fingerprint);

        let mut other_query = parse(original);
        other_query.ds = None;
        let mut other_feed = parse(original);
        other_feed.feed.pop();
        let with_status = |line: &str| parse(original).with(toml::from_str(line).unwrap());
        let ignored = with_status("parked = 'ignore'");
        let held = with_status("parked = 'serverHold'");
        let mut seen = vec![fingerprint];
        for mapping in [other_query, other_feed, ignored, held] {
            assert!(!seen.contains(&mapping.fingerprint_text()), "{mapping:?}");
            seen.push(mapping.fingerprint_text());
        }
    }
}
