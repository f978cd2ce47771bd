//! Connecting with TLS or without, as the servers' own clients do.

use std::io::{self, ErrorKind};
use std::sync::Once;

use sqlx::ConnectOptions;
use sqlx::postgres::PgDatabaseError;
use tracing::warn;

use super::cause::{plain, tls_fault};

/// Both ways to connect, for a mode that permits either. sqlx itself goes on without TLS only if
/// the server offers none.
pub struct EitherWay<O> {
    pub first: O,
    pub second: O,
}

/// A connection, and the options that led to it.
pub struct Reached<O: ConnectOptions<Connection: Sized>> {
    pub connection: O::Connection,
    pub options: O,
}

pub async fn reach<O>(options: O) -> sqlx::Result<Reached<O>>
where
    O: ConnectOptions<Connection: Sized>,
{
    Ok(Reached {
        connection: options.connect().await?,
        options,
    })
}

impl<O: ConnectOptions<Connection: Sized>> EitherWay<O> {
    /// Tries the second way if TLS fails, or if the server does not admit the first.
    pub async fn reach(self) -> sqlx::Result<Reached<O>> {
        let first_error = match reach(self.first).await {
            Ok(reached) => return Ok(reached),
            Err(error) if may_depend_on_tls(&error) => error,
            Err(error) => return Err(error),
        };
        let second = reach(self.second).await;
        let Some(fault) = tls_fault(&first_error) else {
            return match second {
                Err(error) if may_depend_on_tls(&error) => Err(first_error),
                other => other,
            };
        };
        match second {
            Ok(reached) => {
                static WARNING: Once = Once::new();
                WARNING.call_once(|| {
                    warn!("the database connection is not encrypted, because {fault}");
                });
                Ok(reached)
            }
            Err(error) => {
                let message = format!("{fault}. Without TLS: {}", plain(&error));
                Err(io::Error::other(message).into())
            }
        }
    }
}

fn may_depend_on_tls(error: &sqlx::Error) -> bool {
    // PostgreSQL's code for "no pg_hba.conf entry".
    const NOT_ADMITTED: &str = "28000";
    match error {
        sqlx::Error::Database(error) => {
            let error = error.try_downcast_ref::<PgDatabaseError>();
            error.is_some_and(|error| error.code() == NOT_ADMITTED)
        }
        sqlx::Error::Tls(_) => true,
        // A server may end a handshake that it does not like without a word.
        sqlx::Error::Io(error) => matches!(
            error.kind(),
            ErrorKind::InvalidData | ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset
        ),
        _ => false,
    }
}
