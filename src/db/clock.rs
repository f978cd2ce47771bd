//! The database server's clock, as a second opinion on this machine's.

use jiff::Timestamp;

use super::{Db, DbError, Engine};

impl Db {
    /// The server's present time. SQLite gives `None`, as its clock is this machine's own.
    pub fn clock(&self) -> Result<Option<Timestamp>, DbError> {
        if self.engine() == Engine::Sqlite {
            return Ok(None);
        }
        // Unlike `now()`, this moves on within a transaction.
        let sql = "SELECT CAST(floor(extract(epoch FROM clock_timestamp()) * 1000) AS bigint)";
        match self.query_one(sql, &[])? {
            Some(row) => Ok(Timestamp::from_millisecond(row.get(0)?).ok()),
            None => Ok(None),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::db::{Access, Location};

    /// It runs on PostgreSQL if `ZONEGEN_TEST_POSTGRES` names a server on this machine.
    #[test]
    fn only_postgresql_has_a_clock_and_it_moves_within_a_transaction() {
        let folder = tempfile::tempdir().unwrap();
        let url = std::env::var("ZONEGEN_TEST_POSTGRES").unwrap_or("sqlite:test.db".to_owned());
        let location = Location::parse(&url, None, folder.path()).unwrap();
        let db = Db::connect(&location, Access::Create).unwrap();
        let transaction = db.read().unwrap();
        transaction.on_postgres("SELECT pg_sleep(0.01)").unwrap();

        let before = Timestamp::now().as_millisecond();
        let clock = transaction.clock().unwrap();
        let after = Timestamp::now().as_millisecond();
        match db.engine() {
            Engine::Sqlite => assert_eq!(clock, None),
            Engine::Postgres => {
                assert!((before..=after).contains(&clock.unwrap().as_millisecond()))
            }
        }
    }
}
