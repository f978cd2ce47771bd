//! `manifest.json`, which says what a backup holds.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::BackupError;
use super::folder::{BackupReader, MANIFEST};
use crate::db::Schema;
use crate::{journal, store};

pub const FORMAT: u64 = 1;

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub format: u64,
    pub taken: Timestamp,
    /// `None` if the store is another system's.
    pub store: Option<CopiedDatabase>,
    /// `None` if nothing had been published.
    pub history: Option<CopiedDatabase>,
    /// The files' paths, from the backup's folder and the site's alike.
    pub keys: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct CopiedDatabase {
    /// The tables are restored in this format, and then migrated.
    pub format: usize,
    pub tables: Vec<CopiedTable>,
}

#[derive(Serialize, Deserialize)]
pub struct CopiedTable {
    pub name: String,
    pub columns: Vec<String>,
    pub rows: u64,
}

/// All that a later format is sure to have.
#[derive(Deserialize)]
struct ManifestFormat {
    format: u64,
}

impl Manifest {
    /// Also checks every file that it names against its checksum.
    pub(super) fn read_checked(backup: &BackupReader) -> Result<Self, BackupError> {
        let bytes = backup.read_manifest()?;
        let unreadable = |error: serde_json::Error| backup.damaged(MANIFEST, error);
        let ManifestFormat { format } = serde_json::from_slice(&bytes).map_err(unreadable)?;
        backup.refuse_newer("the backup", format, FORMAT)?;
        let manifest: Self = serde_json::from_slice(&bytes).map_err(unreadable)?;

        let mut files = vec![MANIFEST.to_owned()];
        if let Some(copied) = &manifest.store {
            backup.refuse_newer(
                "its store",
                copied.format as u64,
                store::SCHEMA.latest() as u64,
            )?;
            files.extend(copied.files(&store::SCHEMA, backup)?);
        }
        if let Some(copied) = &manifest.history {
            let known = journal::SCHEMA.latest() as u64;
            backup.refuse_newer("its history", copied.format as u64, known)?;
            files.extend(copied.files(&journal::SCHEMA, backup)?);
        }
        for path in &manifest.keys {
            if !super::keys::is_in_keys(path) {
                return Err(backup.damaged(MANIFEST, format!("{path:?} is not in keys/")));
            }
            files.push(path.clone());
        }
        backup.check_sums(&files)?;
        Ok(manifest)
    }
}

impl CopiedDatabase {
    /// 0 if it has no such table.
    pub fn rows_of(&self, table: &str) -> u64 {
        let table = self.tables.iter().find(|it| it.name == table);
        table.map_or(0, |table| table.rows)
    }

    fn files(&self, schema: &Schema, backup: &BackupReader) -> Result<Vec<String>, BackupError> {
        let mut files = Vec::new();
        for CopiedTable { name, .. } in &self.tables {
            // The name goes into SQL and into a path.
            if !schema.tables.contains(&name.as_str()) {
                let damage = format!("the {} has no table {name:?}", schema.name);
                return Err(backup.damaged(MANIFEST, damage));
            }
            files.push(table_file(schema, name));
        }
        Ok(files)
    }
}

pub(super) fn table_file(schema: &Schema, table: &str) -> String {
    format!("{}/{table}.jsonl", schema.name)
}
