//! Hearing of commits by LISTEN.

use sqlx::postgres::{PgListener, PgPoolOptions};
use sqlx::{Connection, Executor};
use tokio::time::timeout;

use super::connect::runtime;
use super::patience::{PATIENCE, promptly};
use super::postgres::{self, CHANNEL, PgAddress};
use super::{Access, DbError, Location};

/// Calls `wake` after each commit that is announced, until the connection fails or is no longer
/// `wanted`. An SQLite file announces nothing.
pub fn listen(
    location: &Location,
    wanted: &dyn Fn() -> bool,
    wake: &dyn Fn(),
) -> Result<(), DbError> {
    let Location::Postgres(address) = location else {
        return Ok(());
    };
    let heard = runtime(location)?.block_on(hear(address, wanted, wake));
    heard.map_err(|cause| DbError::sql(location, cause))
}

async fn hear(
    address: &PgAddress,
    wanted: impl Fn() -> bool,
    wake: impl Fn(),
) -> Result<(), sqlx::Error> {
    // sqlx listens only through a pool, which cannot choose among hosts. Only a primary announces.
    let reached = postgres::connect(address, address.target(Access::Write)).await?;
    promptly(reached.connection.close()).await?;
    let pool = PgPoolOptions::new().max_connections(1);
    let pool = pool.connect_lazy_with(reached.options);
    let mut listener = promptly(PgListener::connect_with(&pool)).await?;
    listener.eager_reconnect(false);
    let mut is_listening = false;
    while wanted() {
        // A hot standby cannot listen until it is promoted. Asking also shows a dead connection.
        let is_primary = listener.fetch_optional("SELECT WHERE NOT pg_is_in_recovery()");
        if promptly(is_primary).await?.is_some() && !is_listening {
            promptly(listener.listen(CHANNEL)).await?;
            is_listening = true;
            wake();
        }
        while let Ok(notification) = timeout(PATIENCE, listener.try_recv()).await {
            if notification?.is_none() || !wanted() {
                return Ok(());
            }
            wake();
        }
    }
    Ok(())
}
