//! Refusing a connection pooler that lends a session to several clients.
//!
//! zonegen's settings, such as "read only", would reach the registry's own programs there, and the
//! publisher's lock would belong to nobody. So this check comes before anything is set or prepared.

use std::io;
use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, Connection, Executor, PgConnection, Row};
use tokio::time::timeout;

use crate::db::tls::Reached;

/// Has a row if the server got sqlx's start-up parameters as they were sent. A pooler has made
/// its sessions beforehand, and applies each client's parameters with SET.
const IS_DIRECT: &str = "SELECT FROM pg_settings
    WHERE name IN ('application_name', 'TimeZone') AND source = 'client' HAVING count(*) = 2";

/// A busy pooler may hand out the same session twice by chance, so it is asked more often.
const ROUNDS: usize = 3;

/// How long a second client waits for a session.
const SECOND_CLIENT_WAIT: Duration = Duration::from_secs(1);

pub async fn require_session_mode(reached: &mut Reached<PgConnectOptions>) -> sqlx::Result<()> {
    let is_direct = !reached.connection.fetch_all(IS_DIRECT).await?.is_empty();
    if is_direct || keeps_its_session(reached).await? {
        return Ok(());
    }
    let message = "the connection pooler is in transaction or statement mode, but zonegen needs a \
                   session of its own; set pool_mode = session for its user or database, or \
                   connect to PostgreSQL itself";
    Err(io::Error::other(message).into())
}

/// Whether the connection always gets the same server process, and another client never gets it.
async fn keeps_its_session(reached: &mut Reached<PgConnectOptions>) -> sqlx::Result<bool> {
    let own = process_id(&mut reached.connection).await?;
    let mut other = match reached.options.connect().await {
        Ok(other) => Some(other),
        // The pooler takes no more clients, so only the first half can be tested.
        Err(sqlx::Error::Database(_)) => None,
        Err(error) => return Err(error),
    };
    for _ in 0..ROUNDS {
        if process_id(&mut reached.connection).await? != own {
            return Ok(false);
        }
        if let Some(connection) = &mut other {
            match timeout(SECOND_CLIENT_WAIT, process_id(connection)).await {
                Ok(Ok(id)) if id == own => return Ok(false),
                Ok(Ok(_)) => {}
                // The pool is used up, and our idle session was not lent out.
                Ok(Err(_)) | Err(_) => other = None,
            }
        }
    }
    if let Some(connection) = other {
        connection.close().await?;
    }
    Ok(true)
}

async fn process_id(connection: &mut PgConnection) -> sqlx::Result<i32> {
    let row = connection.fetch_one("SELECT pg_backend_pid()").await?;
    row.try_get(0)
}
