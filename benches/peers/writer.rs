//! Writing to the store as a registry would.

use sqlx::{ConnectOptions, SqliteConnection};

use crate::harness::Site;

/// Another program's connection to the store.
pub struct Writer(tokio::runtime::Runtime, SqliteConnection);

impl Writer {
    pub fn new(site: &Site) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let options = sqlx::sqlite::SqliteConnectOptions::new().filename(site.path("registry.db"));
        let connection = runtime.block_on(options.connect()).unwrap();
        Self(runtime, connection)
    }

    pub fn commit(&mut self, sql: &str) {
        let script = sqlx::raw_sql(sqlx::AssertSqlSafe(format!(
            "BEGIN IMMEDIATE; {sql} COMMIT"
        )));
        self.0.block_on(script.execute(&mut self.1)).unwrap();
    }
}
