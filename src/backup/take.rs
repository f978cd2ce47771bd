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
    if is_inside(folder, &settings.folder.join(KEYS)) {
        return Err(BackupError::InsideKeys(folder.to_owned()));
    }
    if is_inside(folder, &settings.folder.join("zones")) {
        return Err(BackupError::InsideZones(folder.to_owned()));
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

/// What the site's published zones need and the backup lacks, as sentences. Unnoticed, such
/// backups would in time replace the last ones that are complete.
pub fn missing_parts(settings: &Settings, manifest: &Manifest) -> Vec<String> {
    let mut missing = Vec::new();
    let mut has_published = false;
    for zone in &settings.zones {
        let origin = &zone.origin;
        if !settings.zone_file(origin).exists() {
            continue;
        }
        has_published = true;
        let folder = settings.key_folder(origin);
        let is_of_zone = |name: &String| settings.folder.join(name).starts_with(&folder);
        if zone.dnssec && zone.keys.module.is_none() && !manifest.keys.iter().any(is_of_zone) {
            missing.push(format!(
                "the backup has no keys for {origin}, because there are none in {}; keep your \
                 older backups",
                folder.display()
            ));
        }
    }
    if has_published && manifest.history.is_none() {
        missing.push(format!(
            "the backup has no history, because there is none at {}; check [history] url, and \
             keep your older backups",
            settings.journal.location
        ));
    }
    missing
}

fn is_inside(inner: &Path, outer: &Path) -> bool {
    match (inner.canonicalize(), outer.canonicalize()) {
        (Ok(inner), Ok(outer)) => inner.starts_with(outer),
        _ => false,
    }
}

impl<'a> DatabaseSnapshot<'a> {
    fn begin((schema, db): &'a (&'static Schema, Db)) -> Result<Self, DbError> {
        let mut tables = Vec::new();
        for table in schema.tables {
            if !db.columns(table)?.is_empty() {
                tables.push(*table);
            }
        }
        // A table that is truncated and refilled after the snapshot was taken would look empty.
        let lock = format!("LOCK {} IN ACCESS SHARE MODE", tables.join(", "));
        let db = db.read_giving_way(|db| db.on_postgres(&lock))?;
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
