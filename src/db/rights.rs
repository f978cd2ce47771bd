//! What a PostgreSQL role may read.

use super::{Db, DbError};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TableAccess {
    Missing,
    Forbidden,
    Readable,
}

impl Db {
    /// It takes no lock on the table.
    pub fn table_access(&self, table: &str) -> Result<TableAccess, DbError> {
        let sql = "SELECT has_any_column_privilege(found, 'SELECT')
                   FROM to_regclass(?) AS found WHERE found IS NOT NULL";
        let Some(row) = self.query_one(sql, &[table.into()])? else {
            return Ok(TableAccess::Missing);
        };
        // NULL if the table was dropped just now.
        Ok(match row.get(0)? {
            Some(true) => TableAccess::Readable,
            Some(false) => TableAccess::Forbidden,
            None => TableAccess::Missing,
        })
    }
}
