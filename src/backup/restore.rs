//! Fills a site's empty databases from a backup, and adds the key files that it lacks.

use std::path::Path;

use super::folder::BackupReader;
use super::keys::{self, RestoredKeys};
use super::manifest::{CopiedDatabase, CopiedTable, Manifest, table_file};
use super::{BackupError, BackupPart, SiteDatabase, rows};
use crate::config::Settings;
use crate::db::{CellValue, Db, DbError, Engine, TableColumn};
use crate::store;

/// Rows are inserted whenever their lines add up to this.
const BATCH_BYTES: usize = 1 << 20;

/// These have rows in a database that nobody has used yet.
const SEEDED_TABLES: [&str; 1] = ["lifecycle_seed"];

pub struct Restored {
    pub manifest: Manifest,
    pub parts: Vec<BackupPart>,
    pub keys: RestoredKeys,
    /// What was left out or changed, as sentences.
    pub warnings: Vec<String>,
}

/// One database of the backup, and where it is to go.
struct Refill<'a> {
    backup: &'a BackupReader,
    copied: &'a CopiedDatabase,
    target: SiteDatabase<'a>,
}

/// Reads every file of the backup against its checksum.
pub fn check(folder: &Path) -> Result<Manifest, BackupError> {
    let folder = folder.to_owned();
    Manifest::read_checked(&BackupReader { folder })
}

/// Writes nothing unless the whole backup is sound and the databases of the `wanted` parts are empty.
pub fn restore(
    settings: &Settings,
    folder: &Path,
    wanted: &[BackupPart],
) -> Result<Restored, BackupError> {
    let manifest = check(folder)?;
    let backup = &BackupReader {
        folder: folder.to_owned(),
    };
    let mut warnings = Vec::new();
    let mut journal = None;
    if wanted.contains(&BackupPart::History)
        && let Some(copied) = &manifest.history
    {
        let target = SiteDatabase::journal(settings);
        journal = Some(Refill {
            backup,
            copied,
            target,
        });
    }
    let mut store = None;
    if wanted.contains(&BackupPart::Store) {
        match (&manifest.store, SiteDatabase::store(settings)) {
            (Some(copied), Some(target)) => {
                store = Some(Refill {
                    backup,
                    copied,
                    target,
                })
            }
            (Some(_), None) => warnings.push(
                "the backup's store is left out, because the settings name another system's \
                 database as the store"
                    .into(),
            ),
            (None, Some(_)) => warnings.push(
                "the backup has no store, because it was made where the store is another \
                 system's database"
                    .into(),
            ),
            (None, None) => {}
        }
    }
    if journal.is_none() && store.is_none() && !wanted.contains(&BackupPart::Keys) {
        let reason = warnings.pop();
        let reason =
            reason.unwrap_or("the backup does not have the parts that --only names".to_owned());
        return Err(BackupError::NothingToRestore(reason));
    }
    for refill in journal.iter().chain(&store) {
        refill.check_target()?;
    }

    // A build that starts meanwhile finds no store until the keys and the journal are there.
    let mut parts = Vec::new();
    let mut keys = RestoredKeys::default();
    if wanted.contains(&BackupPart::Keys) {
        keys = keys::restore(backup, &manifest.keys, &settings.folder)?;
        parts.push(BackupPart::Keys);
    }
    for name in &keys.different {
        warnings.push(format!(
            "{name} differs from the file in the backup; the existing file is kept"
        ));
    }
    if let Some(refill) = &journal {
        refill.run(&mut warnings)?;
        parts.push(BackupPart::History);
    }
    if let Some(refill) = &store {
        match refill.run(&mut warnings) {
            Ok(()) => parts.push(BackupPart::Store),
            Err(error) if journal.is_some() => return Err(BackupError::StoreLeft(error.into())),
            Err(error) => return Err(error),
        }
    }
    Ok(Restored {
        manifest,
        parts,
        keys,
        warnings,
    })
}

impl Refill<'_> {
    fn check_target(&self) -> Result<(), BackupError> {
        match self.target.schema.connect_as_it_is(self.target.location) {
            Err(DbError::Missing { .. }) => Ok(()),
            result => self.require_empty(&result?),
        }
    }

    fn require_empty(&self, db: &Db) -> Result<(), BackupError> {
        let schema = self.target.schema;
        let what = schema.name;
        let location = self.target.location.clone();
        for table in schema.tables {
            if !SEEDED_TABLES.contains(table)
                && !db.columns(table)?.is_empty()
                && db
                    .query_one(&format!("SELECT 1 FROM {table} LIMIT 1"), &[])?
                    .is_some()
            {
                return Err(BackupError::NotEmpty { what, location });
            }
        }
        if schema.format(db)? > self.copied.format {
            return Err(BackupError::LaterTables { what, location });
        }
        Ok(())
    }

    /// All in one transaction.
    fn run(&self, warnings: &mut Vec<String>) -> Result<(), BackupError> {
        let schema = self.target.schema;
        let db = schema.connect_unmigrated(self.target.location)?;
        let db = db.write(schema)?;
        // Another process may have written since the first look.
        self.require_empty(&db)?;
        schema.migrate_to(&db, self.copied.format)?;
        let mut fill_all = || {
            let mut tables = self.copied.tables.iter();
            tables.try_for_each(|table| self.fill(&db, table, warnings))
        };
        if schema.name == store::SCHEMA.name {
            store::in_bulk(&db, fill_all)?;
        } else {
            fill_all()?;
        }
        schema.migrate_within(&db)?;
        Ok(db.commit()?)
    }

    fn fill(
        &self,
        db: &Db,
        table: &CopiedTable,
        warnings: &mut Vec<String>,
    ) -> Result<(), BackupError> {
        let name = table.name.as_str();
        if SEEDED_TABLES.contains(&name) {
            db.script(&format!("DELETE FROM {name}"))?;
        }
        let file = table_file(self.target.schema, name);
        // A registry may have added columns of its own, which zonegen's tables lack.
        let own_columns = db.columns(name)?;
        let mut columns = Vec::new();
        let mut is_kept = Vec::new();
        for copied in &table.columns {
            let own = own_columns.iter().find(|column| column.name == *copied);
            if own.is_none() {
                warnings.push(format!(
                    "{file}: the column {copied} is left out, because zonegen's table has no \
                     such column"
                ));
            }
            is_kept.push(own.is_some());
            columns.extend(own.cloned());
        }

        let mut batch = Vec::new();
        let mut batch_bytes = 0;
        let mut inserted = 0;
        self.backup.read_lines(&file, |line, number| {
            let Some(mut row) = rows::from_line(line).filter(|row| row.len() == is_kept.len())
            else {
                return Err(self
                    .backup
                    .damaged(&file, format!("line {number} is not a row")));
            };
            let mut kept = is_kept.iter();
            row.retain(|_| kept.next() == Some(&true));
            if db.engine() == Engine::Postgres {
                for change in fit_to_postgres(&mut row, &columns) {
                    warnings.push(format!("{file}, line {number}: {change}"));
                }
            }
            batch.push(row);
            batch_bytes += line.len();
            if batch_bytes >= BATCH_BYTES {
                inserted += db.insert_rows(name, &columns, &batch)?;
                batch.clear();
                batch_bytes = 0;
            }
            Ok(())
        })?;
        inserted += db.insert_rows(name, &columns, &batch)?;
        if inserted != table.rows {
            let rows = table.rows;
            warnings.push(format!(
                "{file}: only {inserted} of {rows} rows are restored, because the others have a \
                 duplicate key"
            ));
        }
        Ok(())
    }
}

/// Gives a sentence for each value that it has replaced.
fn fit_to_postgres(row: &mut [CellValue], columns: &[TableColumn]) -> Vec<String> {
    let mut changes = Vec::new();
    for (value, column) in row.iter_mut().zip(columns) {
        let Some(stand_in) = column.stand_in_for(value) else {
            continue;
        };
        let name = &column.name;
        changes.push(match &stand_in {
            CellValue::Text(text) => format!("{name} is not plain text, and becomes {text:?}"),
            _ => format!("{name} has a value of the wrong type, and becomes NULL"),
        });
        *value = stand_in;
    }
    changes
}
