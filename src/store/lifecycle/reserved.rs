//! The table `reserved_name`: names that only the registry can register.

use crate::db::{Db, DbError};
use crate::dns::Name;
use crate::store::StoreError;
use crate::store::load::Load;

impl Load<'_> {
    /// Reserves the names, and tells how many were not reserved before.
    pub fn reserve_names(&self, names: &[Name]) -> Result<u64, StoreError> {
        let sql = "INSERT INTO reserved_name (name) VALUES (...) ON CONFLICT DO NOTHING";
        let rows = names.iter().map(|name| [name.to_string().into()]);
        Ok(self.db.insert(sql, rows)?)
    }
}

pub fn is_reserved(db: &Db, name: &Name) -> Result<bool, DbError> {
    let sql = "SELECT 1 FROM reserved_name WHERE name = ?";
    Ok(db.query_one(sql, &[name.to_string().into()])?.is_some())
}
