//! The table `reserved_name`: names that only the registry can register.

use crate::db::{Db, DbError};
use crate::dns::Name;
use crate::store::load::Load;
use crate::store::{Snapshot, StoreError};

impl Load<'_> {
    /// Reserves the names, and tells how many were not reserved before.
    pub fn reserve_names(&self, names: &[Name]) -> Result<u64, StoreError> {
        let sql = "INSERT INTO reserved_name (name) VALUES (...) ON CONFLICT DO NOTHING";
        let rows = names.iter().map(|name| [name.to_string().into()]);
        Ok(self.db.insert(sql, rows)?)
    }

    pub fn reserved_names(&self) -> Result<Vec<Name>, StoreError> {
        Ok(read_all(&self.db)?)
    }
}

impl Snapshot<'_> {
    /// Another system's database gives none.
    pub fn reserved_names(&self) -> Result<Vec<Name>, StoreError> {
        match self.own_db() {
            Some(db) => Ok(read_all(db)?),
            None => Ok(Vec::new()),
        }
    }
}

/// Malformed names are skipped.
fn read_all(db: &Db) -> Result<Vec<Name>, DbError> {
    let mut names = Vec::new();
    for row in db.query("SELECT name FROM reserved_name ORDER BY name", &[])? {
        names.extend(Name::from_ascii(&row.text(0)?));
    }
    Ok(names)
}

pub fn is_reserved(db: &Db, name: &Name) -> Result<bool, DbError> {
    let sql = "SELECT 1 FROM reserved_name WHERE name = ?";
    Ok(db.query_one(sql, &[name.to_string().into()])?.is_some())
}
