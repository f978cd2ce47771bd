//! Versioned sets of tables, and their migrations.

use std::time::Duration;

use super::{Access, Db, DbError, Engine, Location, Transaction};

/// The tables of the store or of the journal. Both can share one database.
pub struct Schema {
    /// Names the schema in messages, and in the table that holds its format version.
    pub name: &'static str,
    /// What to do when it is missing.
    pub remedy: &'static str,
    /// The SQL that leads from format `n` to `n + 1`. A released one never changes.
    pub migrations: &'static [fn(Engine) -> String],
    /// The tables that a backup copies, of any format.
    pub tables: &'static [&'static str],
}

impl Schema {
    /// Connects, refuses a newer format, and migrates an older one.
    pub fn open(&self, location: &Location, access: Access) -> Result<Db, DbError> {
        let (db, format) = self.connect(location, access)?;
        if format == self.latest() {
            return Ok(db);
        }
        if access == Access::Read {
            self.migrate(&Db::connect(location, Access::Write)?)?;
        } else {
            self.migrate(&db)?;
        }
        Ok(db)
    }

    /// Connects for reading, and leaves an older format as it is.
    pub fn connect_as_it_is(&self, location: &Location) -> Result<Db, DbError> {
        let (db, _) = self.connect(location, Access::Read)?;
        Ok(db)
    }

    /// Gives the stored format too.
    fn connect(&self, location: &Location, access: Access) -> Result<(Db, usize), DbError> {
        let missing = || DbError::Missing {
            what: self.name,
            location: location.clone(),
            remedy: self.remedy,
        };
        let may_create = access == Access::Create;
        if !may_create
            && let Some(path) = location.path()
            && matches!(path.try_exists(), Ok(false))
        {
            return Err(missing());
        }
        let db = Db::connect(location, access)?;
        let format = self.format(&db)?;
        if format == 0 && !may_create {
            return Err(missing());
        }
        Ok((db, format))
    }

    pub fn latest(&self) -> usize {
        self.migrations.len()
    }

    /// The stored format version; 0 if the tables are not there.
    pub fn format(&self, db: &Db) -> Result<usize, DbError> {
        let exists = match db.engine() {
            Engine::Sqlite => "SELECT 1 FROM sqlite_schema WHERE name = 'zonegen_format'",
            Engine::Postgres => {
                "SELECT 1 FROM pg_tables
                 WHERE tablename = 'zonegen_format' AND schemaname = ANY (current_schemas(false))"
            }
        };
        if db.query_one(exists, &[])?.is_none() {
            return Ok(0);
        }
        let sql = "SELECT version FROM zonegen_format WHERE part = ?";
        let Some(row) = db.query_one(sql, &[self.name.into()])? else {
            return Ok(0);
        };
        let found: i64 = row.get(0)?;
        let known = self.latest();
        match usize::try_from(found) {
            Ok(format) if format <= known => Ok(format),
            _ => Err(DbError::Newer {
                what: self.name,
                location: db.location().clone(),
                found,
                known,
            }),
        }
    }

    /// Connects without making the tables, for a first write that makes them in its own
    /// transaction with [`Schema::migrate_within`]. So a failed one leaves no empty tables.
    pub fn connect_unmigrated(&self, location: &Location) -> Result<Db, DbError> {
        let db = Db::connect(location, Access::Create)?;
        if self.format(&db)? == 0 {
            enable_write_ahead_log(&db)?;
        }
        Ok(db)
    }

    fn migrate(&self, db: &Db) -> Result<(), DbError> {
        enable_write_ahead_log(db)?;
        let transaction = db.write(self)?;
        self.migrate_within(&transaction)?;
        transaction.commit()
    }

    pub fn migrate_within(&self, db: &Transaction<'_>) -> Result<(), DbError> {
        self.migrate_to(db, self.latest())
    }

    /// `wanted` is at most the latest format.
    pub fn migrate_to(&self, db: &Transaction<'_>, wanted: usize) -> Result<(), DbError> {
        // Another process may have migrated while this one waited.
        let format = self.format(db)?;
        if format >= wanted {
            return Ok(());
        }
        // The store and the journal may be racing to make the table that they share.
        db.lock("format")?;
        db.script(
            "CREATE TABLE IF NOT EXISTS zonegen_format
             (part TEXT PRIMARY KEY, version BIGINT NOT NULL)",
        )?;
        for migration in &self.migrations[format..wanted] {
            db.script(&migration(db.engine()))?;
        }
        db.execute(
            "INSERT INTO zonegen_format (part, version) VALUES (?, ?)
             ON CONFLICT (part) DO UPDATE SET version = excluded.version",
            &[self.name.into(), (wanted as i64).into()],
        )?;
        Ok(())
    }
}

/// With the log, readers never wait for a writer. SQLite does not wait for the lock that
/// switching it on takes, so racing first runs try again.
fn enable_write_ahead_log(db: &Db) -> Result<(), DbError> {
    if db.engine() != Engine::Sqlite {
        return Ok(());
    }
    let enable = || db.script("PRAGMA page_size = 16384; PRAGMA journal_mode = WAL");
    for _ in 0..3 {
        match enable() {
            Err(DbError::Locked { .. }) => std::thread::sleep(Duration::from_millis(100)),
            result => return result,
        }
    }
    enable()
}
