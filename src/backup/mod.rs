//! `backup` and `restore`: the store, the journal and the keys in a folder that suits either engine.
//!
//! ```text
//! manifest.json     the format, and each table's columns and number of rows
//! store/*.jsonl     one table each, one row a line
//! history/*.jsonl
//! keys/             as in the site
//! SHA256SUMS        of all the others, as `sha256sum` writes it
//! ```

mod error;
mod folder;
mod keys;
mod manifest;
mod restore;
mod rows;
mod take;

pub use error::BackupError;
pub use manifest::Manifest;
pub use restore::{Restored, check, restore};
pub use take::{missing_parts, take};

use crate::config::Settings;
use crate::db::{Location, Schema};
use crate::{journal, store};

/// What can be restored by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum BackupPart {
    Store,
    History,
    Keys,
}

/// One of a site's two databases.
#[derive(Clone, Copy)]
struct SiteDatabase<'a> {
    schema: &'static Schema,
    location: &'a Location,
}

impl<'a> SiteDatabase<'a> {
    fn journal(settings: &'a Settings) -> Self {
        Self {
            schema: &journal::SCHEMA,
            location: &settings.journal.location,
        }
    }

    /// `None` if it is another system's, which has its own backups.
    fn store(settings: &'a Settings) -> Option<Self> {
        if settings.store.mapping.is_some() {
            return None;
        }
        Some(Self {
            schema: &store::SCHEMA,
            location: &settings.store.location,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::db::Access;

    #[test]
    fn every_table_is_copied_but_for_the_feed_and_the_formats() {
        let folder = tempfile::tempdir().unwrap();
        let location = Location::parse("sqlite:both.db", None, folder.path()).unwrap();
        store::SCHEMA.open(&location, Access::Create).unwrap();
        let db = journal::SCHEMA.open(&location, Access::Create).unwrap();
        let sql = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'";
        let rows = db.query(sql, &[]).unwrap();
        let made = BTreeSet::from_iter(rows.iter().map(|row| row.get::<&str>(0).unwrap()));

        let mut expected = BTreeSet::from(["store_change", "zonegen_format"]);
        expected.extend(store::SCHEMA.tables.iter().chain(journal::SCHEMA.tables));
        assert_eq!(made, expected);
    }
}
