//! Takes a backup while the site goes on working. It writes nothing there, and migrates nothing.

use std::path::Path;

use jiff::Timestamp;

use super::folder::BackupWriter;
use super::keys::{self, KEYS};
use super::manifest::{CopiedDatabase, CopiedTable, FORMAT, Manifest, table_file};
use super::{BackupError, SiteDatabase, rows};
use crate::config::Settings;
use crate::db::{Db, DbError, Schema, Transaction};
use crate::files::FileError;

/// How often the snapshots are taken before keys that keep changing are an error.
const TRIES: usize = 5;

/// One state of one database.
struct DatabaseSnapshot<'a> {
    schema: &'static Schema,
    db: Transaction<'a>,
    format: usize,
}

pub fn take(settings: &Settings, folder: &Path, now: Timestamp) -> Result<Manifest, BackupError> {
    let journal = SiteDatabase::journal(settings);
    let journal_db = match journal.schema.connect_as_it_is(journal.location) {
        Err(DbError::Missing { .. }) => None,
        result => Some((journal.schema, result?)),
    };
    let mut store_db = None;
    if let Some(store) = SiteDatabase::store(settings) {
        store_db = Some((store.schema, store.schema.connect_as_it_is(store.location)?));
    }
    let mut writer = BackupWriter::create(folder)?;
    if let (Ok(backup), Ok(keys)) = (
        folder.canonicalize(),
        settings.folder.join(KEYS).canonicalize(),
    ) && backup.starts_with(keys)
    {
        return Err(BackupError::InsideKeys(folder.to_owned()));
    }

    for _ in 0..TRIES {
        // With the same keys before and after, all three are as they once stood together. The
        // journal comes first, so that the store has every change that was published.
        let key_files = keys::read_all(&settings.folder)?;
        let journal = journal_db
            .as_ref()
            .map(DatabaseSnapshot::begin)
            .transpose()?;
        let store = store_db.as_ref().map(DatabaseSnapshot::begin).transpose()?;
        if keys::read_all(&settings.folder)? != key_files {
            continue;
        }
        let manifest = Manifest {
            format: FORMAT,
            taken: now,
            store: store.map(|it| it.copy(&mut writer)).transpose()?,
            history: journal.map(|it| it.copy(&mut writer)).transpose()?,
            keys: key_files.keys().cloned().collect(),
        };
        for (name, content) in &key_files {
            writer.add_file(name, content)?;
        }
        let text = serde_json::to_string_pretty(&manifest);
        let text = text.map_err(|cause| FileError::of("write", folder)(cause.into()))?;
        writer.finish((text + "\n").as_bytes())?;
        return Ok(manifest);
    }
    Err(BackupError::KeysUnsteady)
}

impl<'a> DatabaseSnapshot<'a> {
    fn begin((schema, db): &'a (&'static Schema, Db)) -> Result<Self, DbError> {
        let mut tables = Vec::new();
        for table in schema.tables {
            if !db.columns(table)?.is_empty() {
                tables.push(*table);
            }
        }
        let db = db.read()?;
        // A table that is truncated and refilled after the snapshot was taken would look empty.
        db.on_postgres(&format!("LOCK {} IN ACCESS SHARE MODE", tables.join(", ")))?;
        // The first query takes the snapshot.
        let format = schema.format(&db)?;
        Ok(Self { schema, db, format })
    }

    fn copy(self, writer: &mut BackupWriter) -> Result<CopiedDatabase, BackupError> {
        let mut tables = Vec::new();
        for &table in self.schema.tables {
            let columns = self.db.columns(table)?;
            // Older formats lack some tables.
            if columns.is_empty() && self.format < self.schema.latest() {
                continue;
            }
            let mut file = writer.begin_file(&table_file(self.schema, table))?;
            let mut count = 0;
            self.db.scan(table, &columns, |row| {
                count += 1;
                Ok::<_, BackupError>(file.write(rows::to_line(row).as_bytes())?)
            })?;
            writer.end_file(file)?;
            tables.push(CopiedTable {
                name: table.to_owned(),
                columns: columns.into_iter().map(|column| column.name).collect(),
                rows: count,
            });
        }
        Ok(CopiedDatabase {
            format: self.format,
            tables,
        })
    }
}
