//! Waiting for a server, but not for ever.
//!
//! A time limit alone would cut off honest long statements, and TCP keep-alive (which sqlx lacks)
//! does not notice a paused server. So when an answer is late, a second connection asks whether
//! the server is still working on it.

use std::io;
use std::time::Duration;

use tokio::time::{sleep, timeout};

/// How long the server may take over something that needs no work.
pub const PATIENCE: Duration = Duration::from_secs(10);

/// No statement is waited for longer than this.
const LONGEST_STATEMENT: Duration = Duration::from_secs(3600);

/// Gives up on `work` after [`PATIENCE`].
pub async fn promptly<T>(work: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
    within(PATIENCE, work).await
}

pub async fn within<T>(
    limit: Duration,
    work: impl Future<Output = sqlx::Result<T>>,
) -> sqlx::Result<T> {
    let result = timeout(limit, work).await;
    result.unwrap_or_else(|_| Err(silence()))
}

/// Waits for `work` for as long as `ask` says that the server is working on it.
pub async fn while_working<T>(
    work: impl Future<Output = sqlx::Result<T>>,
    ask: impl AsyncFn() -> sqlx::Result<bool>,
) -> sqlx::Result<T> {
    let watch = async {
        loop {
            sleep(PATIENCE).await;
            let is_working = match promptly(ask()).await {
                Ok(is_working) => is_working,
                // A server that refuses another connection is alive.
                Err(error) => error.as_database_error().is_some(),
            };
            if !is_working {
                return;
            }
        }
    };
    tokio::select! {
        biased;
        result = work => result,
        _ = timeout(LONGEST_STATEMENT, watch) => Err(silence()),
    }
}

fn silence() -> sqlx::Error {
    io::Error::new(io::ErrorKind::TimedOut, "the server does not answer").into()
}
