//! A URL of MariaDB or MySQL.

use std::fmt;
use std::path::Path;

use sqlx::ConnectOptions;
use sqlx::mysql::{MySqlConnectOptions, MySqlSslMode};

use crate::db::Password;
use crate::db::location_error::LocationError;
use crate::db::tls::{self, EitherWay, Reached};
use crate::db::url::{ServerUrl, UrlParameter, file_in};

/// The TLS parameters as they are spelled for PostgreSQL, and as MySQL's client spells them.
const PARAMETERS: &[&str] = &[
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "ssl-mode",
    "ssl-ca",
    "ssl-cert",
    "ssl-key",
    "socket",
];

#[derive(PartialEq, Eq)]
pub struct MySqlAddress {
    /// It may hold a password.
    url: String,
    password: Option<Password>,
    /// For messages: host, port and database only.
    shown: String,
}

impl MySqlAddress {
    /// `rest` is what follows the scheme's colon.
    pub(in crate::db) fn parse(
        rest: &str,
        password: Option<Password>,
        folder: &Path,
    ) -> Result<Self, LocationError> {
        let parts = ServerUrl::split(rest, PARAMETERS)?;
        if parts.hosts.contains(',') {
            return Err(LocationError::SeveralHosts);
        }
        let host = match parts.hosts {
            "" => "localhost",
            host => host,
        };
        let mut url = format!("mysql://{}{host}{}?", parts.login, parts.path);
        let mut mode = "preferred";
        let mut has_root_certificate = false;
        for &UrlParameter { key, value } in &parts.parameters {
            match key {
                "sslmode" | "ssl-mode" => mode = ssl_mode(value)?,
                "sslrootcert" | "ssl-ca" => {
                    has_root_certificate = true;
                    url += &format!("ssl-ca={}&", file_in(folder, value));
                }
                _ => url += &format!("{key}={}&", file_in(folder, value)),
            }
        }
        // Whoever names a CA wants the certificate checked.
        if has_root_certificate && matches!(mode, "preferred" | "required") {
            mode = "verify_ca";
        }
        url += &format!("ssl-mode={mode}");
        let options: MySqlConnectOptions = url.parse().map_err(|_| LocationError::Malformed)?;
        let server = match options.get_socket() {
            Some(socket) => format!("[{}]", socket.display()),
            None => format!("{}:{}", options.get_host(), options.get_port()),
        };
        let database = options.get_database().unwrap_or_default();
        Ok(Self {
            shown: format!("mysql://{server}/{database}"),
            url,
            password,
        })
    }

    pub(super) async fn reach(&self) -> sqlx::Result<Reached<MySqlConnectOptions>> {
        let mut options: MySqlConnectOptions = self.url.parse()?;
        if let Some(password) = &self.password {
            options = options.password(&password.read()?);
        }
        // A mapping's SQL must mean what it means in the server's own client.
        let first = options.pipes_as_concat(false).disable_statement_logging();
        if !matches!(first.get_ssl_mode(), MySqlSslMode::Preferred) {
            return tls::reach(first).await;
        }
        let second = first.clone().ssl_mode(MySqlSslMode::Disabled);
        EitherWay { first, second }.reach().await
    }
}

/// The mode as sqlx spells it.
fn ssl_mode(value: &str) -> Result<&'static str, LocationError> {
    match value.to_ascii_lowercase().replace('_', "-").as_str() {
        "disable" | "disabled" => Ok("disabled"),
        "prefer" | "preferred" => Ok("preferred"),
        "require" | "required" => Ok("required"),
        "verify-ca" => Ok("verify_ca"),
        "verify-full" | "verify-identity" => Ok("verify_identity"),
        _ => Err(LocationError::Value {
            key: "sslmode",
            allowed: "disable, prefer, require, verify-ca or verify-full",
        }),
    }
}

impl fmt::Display for MySqlAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

#[cfg(test)]
mod tests {
    use crate::db::Location;

    #[test]
    fn a_url_is_checked_and_never_shows_its_password() {
        let parse = |url: &str| Location::parse(url, None, "/etc".as_ref());
        for (url, shown) in [
            ("mysql://me:hush@db.example/reg", "db.example:3306/reg"),
            (
                "mariadb://me:hush@[::1]:7/reg?ssl-mode=VERIFY_CA",
                "[::1]:7/reg",
            ),
            (
                "mysql://me:hush@/reg?socket=/run/my.sock",
                "[/run/my.sock]/reg",
            ),
        ] {
            assert_eq!(parse(url).unwrap().to_string(), format!("mysql://{shown}"));
        }
        for url in [
            "mysql://me:1/hush@db/reg",
            "mysql://me:hush@db/reg?ssl_mode=required",
            "mysql://me:hush@db/reg?sslmode=yes",
            "mysql://me:hush@one,two/reg",
        ] {
            let error = parse(url).unwrap_err();
            assert!(!format!("{error} {error:?}").contains("hush"), "{url}");
        }
    }
}
