//! Finding the server to use among a URL's hosts, as libpq does.

use std::io;

use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{Connection, Executor};

use super::target::SessionTarget;
use super::{PgAddress, pooler};
use crate::db::cause::plain;
use crate::db::patience::{promptly, within};
use crate::db::tls::{self, EitherWay, Reached};

pub type PgReached = Reached<PgConnectOptions>;

pub async fn connect(address: &PgAddress, target: SessionTarget) -> sqlx::Result<PgReached> {
    let mut reached = choose(address, target).await?;
    promptly(pooler::require_session_mode(&mut reached)).await?;
    Ok(reached)
}

enum HostAnswer {
    Fits(PgReached),
    OtherKind {
        reached: PgReached,
        mismatch: &'static str,
    },
}

async fn choose(address: &PgAddress, target: SessionTarget) -> sqlx::Result<PgReached> {
    let mut second_best = None;
    let mut faults = Vec::new();
    for host in address.hosts_in_order() {
        let options = address.options(host)?;
        let fault = match within(address.connect_timeout, ask(options, target)).await {
            Ok(HostAnswer::Fits(reached)) => {
                address.remember(host);
                if let Some(unused) = second_best {
                    close(unused).await;
                }
                return Ok(reached);
            }
            Ok(HostAnswer::OtherKind { reached, mismatch }) => {
                if second_best.is_none() && matches!(target, SessionTarget::Rather(_)) {
                    second_best = Some(reached);
                } else {
                    close(reached).await;
                }
                format!("{mismatch}, which target_session_attrs does not allow")
            }
            Err(error) if !address.has_several_hosts() || is_wrong_login(&error) => {
                return Err(error);
            }
            Err(error) => plain(&error),
        };
        faults.push(format!("at {host}: {fault}"));
    }
    second_best.ok_or_else(|| io::Error::other(faults.join("; ")).into())
}

async fn ask(options: PgConnectOptions, target: SessionTarget) -> sqlx::Result<HostAnswer> {
    let mut reached = reach(options).await?;
    if let Some(kind) = target.kind()
        && reached.connection.fetch_all(kind.test()).await?.is_empty()
    {
        let mismatch = kind.mismatch();
        return Ok(HostAnswer::OtherKind { reached, mismatch });
    }
    Ok(HostAnswer::Fits(reached))
}

async fn reach(first: PgConnectOptions) -> sqlx::Result<PgReached> {
    let other_mode = match first.get_ssl_mode() {
        PgSslMode::Prefer => PgSslMode::Disable,
        // sqlx takes `allow` for `disable`.
        PgSslMode::Allow => PgSslMode::Require,
        _ => return tls::reach(first).await,
    };
    let second = first.clone().ssl_mode(other_mode);
    EitherWay { first, second }.reach().await
}

/// libpq tries no further host after these. The codes of class 28 are about authorization.
fn is_wrong_login(error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code());
    code.is_some_and(|code| code.starts_with("28"))
}

/// Only the server's log would show a connection that was not closed in order.
async fn close(reached: PgReached) {
    let _ = promptly(reached.connection.close()).await;
}
