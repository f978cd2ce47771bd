//! SQL on PostgreSQL, as another program would run it.

use sqlx::{AssertSqlSafe, Connection, PgConnection, Row};
use tokio::runtime::{Builder, Runtime};

/// One connection, on which a transaction may stay open between calls.
pub struct Session {
    connection: PgConnection,
    runtime: Runtime,
}

impl Session {
    #[track_caller]
    pub fn new(url: &str) -> Self {
        Self::connect(url).unwrap()
    }

    pub fn connect(url: &str) -> sqlx::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let connection = runtime.block_on(PgConnection::connect(url))?;
        Ok(Self {
            connection,
            runtime,
        })
    }

    /// Runs statements, and gives the first column of their rows as text.
    #[track_caller]
    pub fn run(&mut self, sql: &str) -> Vec<String> {
        let result = self.try_run(sql);
        result.unwrap_or_else(|error| panic!("{error} in:\n{sql}"))
    }

    pub fn try_run(&mut self, sql: &str) -> sqlx::Result<Vec<String>> {
        let rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut self.connection);
        let rows = self.runtime.block_on(rows)?;
        let texts = rows.iter().map(|row| row.try_get_unchecked(0));
        Ok(texts.map(Result::unwrap_or_default).collect())
    }
}

/// A database of one test's own, on the server that `ZONEGEN_TEST_POSTGRES` names.
pub struct Scratch {
    server: String,
    name: String,
}

impl Scratch {
    /// `None` if the variable is not set.
    pub fn create() -> Option<Self> {
        let server = std::env::var("ZONEGEN_TEST_POSTGRES").ok()?;
        let name = format!("zonegen_test_{}", fastrand::u64(..));
        Session::new(&server).run(&format!("CREATE DATABASE {name}"));
        Some(Self { server, name })
    }

    /// `settings` with the store and the history here, unless they name their own.
    pub fn put_into(&self, settings: &str) -> String {
        let mark = if self.server.contains('?') { '&' } else { '?' };
        let url = format!("{}{mark}dbname={}", self.server, self.name);
        let mut text = settings.to_owned();
        for table in ["store", "history"] {
            let (header, line) = (format!("[{table}]\n"), format!("url = \"{url}\"\n"));
            if !text.contains(&header) {
                text += &format!("\n{header}");
            }
            if url_of(settings, table).is_none() {
                text = text.replacen(&header, &format!("{header}{line}"), 1);
            }
        }
        text
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let sql = format!("DROP DATABASE {} WITH (FORCE)", self.name);
        let _ = Session::connect(&self.server).and_then(|mut session| session.try_run(&sql));
    }
}

/// The `url` in a table of the settings.
pub fn url_of(settings: &str, table: &str) -> Option<String> {
    let settings: toml::Table = toml::from_str(settings).ok()?;
    Some(settings.get(table)?.get("url")?.as_str()?.to_owned())
}
