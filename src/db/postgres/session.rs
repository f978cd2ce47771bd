//! A session with zonegen's settings, which cannot hang for ever.

use std::io;
use std::time::Duration;

use encoding_rs::Encoding;
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor, PgConnection, Row};

use super::{PgAddress, encoding, hosts};
use crate::db::patience::{promptly, while_working};
use crate::db::tls::Reached;
use crate::db::{Access, Engine};

const OLDEST_VERSION: u32 = 14;

/// The server gives up on a client that has vanished.
const SETTINGS: &str = "SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5;
    SET tcp_keepalives_count = 3; SET tcp_user_timeout = '60s';
    SET jit = off";

/// A database in the encoding SQL_ASCII takes any bytes, but fails a whole query rather than send
/// one that is not UTF-8. With this it sends them, and the reader judges each value.
const RAW_BYTES: &str = "SELECT set_config('client_encoding', 'SQL_ASCII', false)
    WHERE current_setting('server_encoding') = 'SQL_ASCII'";

/// A hidden row may be a hold. With this a query fails if row-level security applies to any of its
/// tables, also behind a view or a function. Only the URL's `options` can ask for the opposite.
const ALL_ROWS: &str = "SELECT set_config(name, 'off', false) FROM pg_settings
    WHERE name = 'row_security' AND source <> 'client'";

const FACTS: &str = "SELECT pg_backend_pid(),
    CAST(extract(epoch FROM current_setting('deadlock_timeout')::interval) * 1000 AS integer),
    current_setting('server_encoding')";

pub struct PgSession {
    pub connection: PgConnection,
    pub backend: PgBackend,
    /// How long a session of this server waits for a lock before it looks for a deadlock.
    pub deadlock_timeout: Duration,
    /// Whether another host should be looked for if this one refuses a write.
    pub must_be_writable: bool,
    /// See [`encoding::decoder`].
    pub decoder: Option<&'static Encoding>,
}

/// The server's process at the other end.
pub struct PgBackend {
    /// They lead to the same host, whichever others the URL names.
    options: Box<PgConnectOptions>,
    id: i32,
}

impl PgSession {
    pub async fn open(address: &PgAddress, access: Access) -> sqlx::Result<Self> {
        let target = address.target(access);
        let Reached {
            mut connection,
            options,
        } = hosts::connect(address, target).await?;
        let version = connection.server_version_num();
        if version.is_some_and(|version| version < OLDEST_VERSION * 10_000) {
            let message = format!("zonegen needs PostgreSQL {OLDEST_VERSION} or later");
            return Err(io::Error::other(message).into());
        }
        let mode = match access {
            Access::Read => "SET default_transaction_read_only = on",
            // A commit that a crash takes back would let one serial name two contents.
            Access::Write | Access::Create => {
                "SELECT set_config('synchronous_commit', 'on', false)
                 WHERE current_setting('synchronous_commit') = 'off'"
            }
        };
        let lock_timeout = Engine::Postgres.lock_timeout().as_millis();
        let settings = format!(
            "{SETTINGS}; SET lock_timeout = {lock_timeout}; {RAW_BYTES}; {ALL_ROWS}; {mode}"
        );
        promptly(connection.execute(sqlx::raw_sql(AssertSqlSafe(settings)))).await?;
        let facts = promptly(connection.fetch_one(FACTS)).await?;
        let milliseconds: i32 = facts.try_get(1)?;
        Ok(Self {
            connection,
            backend: PgBackend {
                options: Box::new(options),
                id: facts.try_get(0)?,
            },
            deadlock_timeout: Duration::from_millis(milliseconds.unsigned_abs().into()),
            must_be_writable: target.is_for_writing(),
            decoder: encoding::decoder(facts.try_get(2)?),
        })
    }

    pub async fn close(self) -> sqlx::Result<()> {
        promptly(self.connection.close()).await
    }
}

impl PgBackend {
    /// Waits for `work` for as long as the server is working on it.
    pub async fn wait_for<T>(
        &self,
        work: impl Future<Output = sqlx::Result<T>>,
    ) -> sqlx::Result<T> {
        while_working(work, async || self.is_working().await).await
    }

    async fn is_working(&self) -> sqlx::Result<bool> {
        // A backend that only just fell idle counts, as its answer may still be on the wire.
        let sql = "SELECT 1 FROM pg_stat_activity WHERE pid = $1
                   AND (state NOT LIKE 'idle%' OR state_change > now() - interval '30s')";
        let mut connection = self.options.connect().await?;
        let row = connection.fetch_optional(sqlx::query(sql).bind(self.id));
        let is_working = row.await?.is_some();
        connection.close().await?;
        Ok(is_working)
    }
}
