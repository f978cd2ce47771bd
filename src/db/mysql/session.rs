//! A read-only session with MariaDB or MySQL, which cannot hang for ever.

use std::io;

use futures_util::TryStreamExt;
use sqlx::mysql::{MySqlConnectOptions, MySqlRow};
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor, MySqlConnection, Row};

use super::MySqlAddress;
use crate::db::patience::{promptly, while_working};

/// Whatever the server's defaults are: one snapshot for each transaction, no row locks, no silent
/// limit on the rows of a result, and the shortest wait for a table that both servers know.
const SETTINGS: &str = "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY;
    SET SESSION autocommit = 1, sql_select_limit = 18446744073709551615, lock_wait_timeout = 1";

pub struct MySqlSession {
    connection: MySqlConnection,
    options: MySqlConnectOptions,
    id: u64,
}

impl MySqlSession {
    pub async fn open(address: &MySqlAddress) -> sqlx::Result<Self> {
        promptly(async {
            let reached = address.reach().await?;
            let mut connection = reached.connection;
            connection.execute(SETTINGS).await?;
            let facts = connection.fetch_all("SELECT CONNECTION_ID(), VERSION()");
            let facts = facts.await?.pop().ok_or(sqlx::Error::RowNotFound)?;
            // These have no WITH.
            if facts.try_get_unchecked::<&str, _>(1)?.starts_with("5.") {
                let message = "zonegen needs MariaDB 10.5, MySQL 8.0 or a later version";
                return Err(io::Error::other(message).into());
            }
            Ok(Self {
                connection,
                options: reached.options,
                id: facts.try_get_unchecked(0)?,
            })
        })
        .await
    }

    pub async fn ping(&mut self) -> sqlx::Result<()> {
        promptly(self.connection.ping()).await
    }

    /// Hands over the rows as they arrive, for as long as the server is working on them. The
    /// statement is not prepared, so each value comes as text whatever its type.
    pub async fn each_row(
        &mut self,
        sql: &str,
        mut visit: impl FnMut(&MySqlRow) -> sqlx::Result<()>,
    ) -> sqlx::Result<()> {
        let mut rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch(&mut self.connection);
        let work = async {
            while let Some(row) = rows.try_next().await? {
                visit(&row)?;
            }
            Ok(())
        };
        while_working(work, async || is_working(&self.options, self.id).await).await
    }

    pub async fn close(self) -> sqlx::Result<()> {
        promptly(self.connection.close()).await
    }
}

async fn is_working(options: &MySqlConnectOptions, id: u64) -> sqlx::Result<bool> {
    // A session that only just fell idle counts, as its answer may still be on the wire.
    let sql = format!(
        "SELECT 1 FROM information_schema.processlist
         WHERE id = {id} AND (command <> 'Sleep' OR time < 30) LIMIT 1"
    );
    let mut connection = options.connect().await?;
    let rows = connection.fetch_all(sqlx::raw_sql(AssertSqlSafe(sql)));
    let is_working = !rows.await?.is_empty();
    connection.close().await?;
    Ok(is_working)
}
