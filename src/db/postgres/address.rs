//! A PostgreSQL URL, as libpq reads it.

use std::fmt;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use super::target::{ServerKind, SessionTarget};
use crate::db::location_error::LocationError;
use crate::db::patience::PATIENCE;
use crate::db::url::{ServerUrl, UrlParameter, file_in};
use crate::db::{Access, Password};

const PARAMETERS: &[&str] = &[
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
    "target_session_attrs",
    "connect_timeout",
];

#[derive(PartialEq, Eq)]
pub struct PgAddress {
    /// At least one.
    hosts: Vec<PgHost>,
    database: String,
    password: Option<Password>,
    has_root_certificate: bool,
    target: SessionTarget,
    /// For each host.
    pub(super) connect_timeout: Duration,
    last_host: LastHost,
}

#[derive(PartialEq, Eq)]
pub struct PgHost {
    /// A URL with only this host, for sqlx. It may hold a password.
    url: String,
    /// For messages: `HOST:PORT`.
    shown: String,
}

/// The index of the host that was used last. It is no part of the settings, so all are equal.
#[derive(Default)]
struct LastHost(AtomicUsize);

impl PartialEq for LastHost {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for LastHost {}

impl PgAddress {
    /// `rest` is what follows the scheme's colon.
    pub(in crate::db) fn parse(
        rest: &str,
        password: Option<Password>,
        folder: &Path,
    ) -> Result<Self, LocationError> {
        let url = ServerUrl::split(rest, PARAMETERS)?;
        let mut address = Self {
            hosts: Vec::new(),
            database: String::new(),
            password,
            has_root_certificate: url.parameters.iter().any(|it| it.key == "sslrootcert"),
            target: SessionTarget::Any,
            connect_timeout: PATIENCE,
            last_host: LastHost::default(),
        };
        let mut shared = String::new();
        for &UrlParameter { key, value } in &url.parameters {
            match key {
                "target_session_attrs" => address.target = value.parse()?,
                "connect_timeout" => address.connect_timeout = connect_timeout(value)?,
                "sslmode" if value.parse::<PgSslMode>().is_err() => {
                    let allowed = "disable, allow, prefer, require, verify-ca or verify-full";
                    let key = "sslmode";
                    return Err(LocationError::Value { key, allowed });
                }
                "sslrootcert" | "sslcert" | "sslkey" => {
                    shared += &format!("&{key}={}", file_in(folder, value));
                }
                _ if is_host_list(key) => {}
                _ => shared += &format!("&{key}={value}"),
            }
        }
        for url in url_of_each_host(&url)? {
            let url = url + &shared;
            let options: PgConnectOptions = url.parse().map_err(|_| LocationError::Malformed)?;
            let database = options.get_database().unwrap_or(options.get_username());
            address.database = database.to_owned();
            let shown = match options.get_socket() {
                Some(folder) => format!("[{}]:{}", folder.display(), options.get_port()),
                None => format!("{}:{}", options.get_host(), options.get_port()),
            };
            address.hosts.push(PgHost { url, shown });
        }
        Ok(address)
    }

    pub(super) fn has_several_hosts(&self) -> bool {
        self.hosts.len() > 1
    }

    /// The kind of server to look for. Unlike psql, zonegen knows when it is going to write.
    pub(in crate::db) fn target(&self, access: Access) -> SessionTarget {
        match self.target {
            SessionTarget::Any if access != Access::Read && self.has_several_hosts() => {
                SessionTarget::Rather(ServerKind::ReadWrite)
            }
            target => target,
        }
    }

    /// The host that was used last comes first. So a process's connections go to the same server,
    /// and only one of them waits for a silent host.
    pub(super) fn hosts_in_order(&self) -> impl Iterator<Item = &PgHost> {
        let last = &self.hosts[self.last_host.0.load(Ordering::Relaxed)];
        let others = self.hosts.iter().filter(move |host| *host != last);
        std::iter::once(last).chain(others)
    }

    pub(super) fn remember(&self, used: &PgHost) {
        if let Some(index) = self.hosts.iter().position(|host| host == used) {
            self.last_host.0.store(index, Ordering::Relaxed);
        }
    }

    pub(super) fn options(&self, host: &PgHost) -> sqlx::Result<PgConnectOptions> {
        let mut options: PgConnectOptions = host.url.parse()?;
        if let Some(password) = &self.password {
            options = options.password(&password.read()?);
        }
        // As in libpq, `require` checks the certificate once a root certificate is named.
        if self.has_root_certificate && matches!(options.get_ssl_mode(), PgSslMode::Require) {
            options = options.ssl_mode(PgSslMode::VerifyCa);
        }
        // Also as in libpq, a Unix socket needs no TLS whatever the mode.
        if options.get_socket().is_some() || options.get_host().starts_with('/') {
            options = options.ssl_mode(PgSslMode::Disable);
        }
        if options.get_application_name().is_none() {
            options = options.application_name("zonegen");
        }
        // PgBouncer refuses this start-up parameter, and zonegen reads no floats.
        let options = options.extra_float_digits(None);
        Ok(options.disable_statement_logging())
    }
}

fn is_host_list(key: &str) -> bool {
    matches!(key, "host" | "hostaddr" | "port")
}

/// The nth item of each list belongs to the nth host, and a list of one item to them all. Each
/// URL ends in its query, which has none of the other parameters yet.
fn url_of_each_host(url: &ServerUrl<'_>) -> Result<Vec<String>, LocationError> {
    let lists = || url.parameters.iter().filter(|it| is_host_list(it.key));
    let lengths = lists().map(|list| list.value.split(',').count());
    let count = lengths.fold(url.hosts.split(',').count(), usize::max);
    let mut urls = Vec::new();
    for index in 0..count {
        let mut host = item_for_host(url.hosts, index, count)?;
        // sqlx wants a host after a user, even if a parameter takes its place.
        if host.is_empty() && lists().any(|list| list.key == "host") {
            host = "localhost";
        }
        let mut text = format!("postgres://{}{host}{}?", url.login, url.path);
        for list in lists() {
            let item = item_for_host(list.value, index, count)?;
            // An empty item stands for the default.
            if !item.is_empty() {
                text += &format!("&{}={item}", list.key);
            }
        }
        urls.push(text);
    }
    Ok(urls)
}

fn item_for_host(list: &str, index: usize, hosts: usize) -> Result<&str, LocationError> {
    let items: Vec<_> = list.split(',').collect();
    match items.len() {
        1 => Ok(list),
        length if length == hosts => Ok(items[index]),
        _ => Err(LocationError::HostLists),
    }
}

fn connect_timeout(seconds: &str) -> Result<Duration, LocationError> {
    match seconds.parse() {
        // libpq would wait for ever.
        Ok(0) => Ok(PATIENCE),
        Ok(seconds @ 1..=3600) => Ok(Duration::from_secs(seconds)),
        _ => Err(LocationError::Value {
            key: "connect_timeout",
            allowed: "a number of seconds up to 3600",
        }),
    }
}

impl fmt::Display for PgAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hosts: Vec<_> = self.hosts.iter().map(ToString::to_string).collect();
        write!(f, "postgres://{}/{}", hosts.join(","), self.database)
    }
}

impl fmt::Display for PgHost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

#[cfg(test)]
mod tests {
    use crate::db::Location;

    #[test]
    fn no_url_shows_its_password_however_malformed() {
        for password in [
            "", "1/", "1?", "1#", "@", ":", "%", "%ff", "[", " ", "&x=", "1,",
        ] {
            for url in [
                format!("postgres://me:{password}hush@localhost/db"),
                format!("postgres:me:{password}hush@localhost/db"),
                format!("postgres:/me:{password}hush@localhost/db"),
                format!("postgres://me:{password}hush@localhost:port/db"),
                format!("postgres://localhost/db?password={password}hush"),
                format!("postgres://localhost/db?sslmode=require;password={password}hush"),
                format!("postgre://me:{password}hush@localhost/db"),
            ] {
                let shown = match Location::parse(&url, None, "".as_ref()) {
                    Ok(location) => format!("{location} {location:?}"),
                    Err(error) => format!("{error} {error:?}"),
                };
                assert!(!shown.contains("hush"), "{url}: {shown}");
            }
        }
    }

    #[test]
    fn a_mistyped_parameter_is_refused_rather_than_passed_over() {
        let parse = |query| {
            let url = format!("postgres://me:pw@localhost:6543/db?{query}");
            Location::parse(&url, None, "".as_ref())
        };
        assert!(parse("sslmod=verify-full").is_err());
        assert!(parse("sslmode=verify").is_err());
        let shown = parse("sslmode=verify-full").unwrap().to_string();
        assert_eq!(shown, "postgres://localhost:6543/db");
    }

    /// The forms are those of "Specifying Multiple Hosts" in PostgreSQL's manual.
    #[test]
    fn hosts_and_ports_are_paired_as_in_libpq() {
        let parse = |url: &str| Location::parse(url, None, "".as_ref()).map(|it| it.to_string());
        for (url, shown) in [
            ("me@a:1,[::1]:2/db", "a:1,[::1]:2/db"),
            ("me@/db?host=a,b&port=1,2", "a:1,b:2/db"),
            ("/db?host=a,/run/pg&port=7", "a:7,[/run/pg]:7/db"),
            ("a:1,b:2/db?target_session_attrs=primary", "a:1,b:2/db"),
        ] {
            let found = parse(&format!("postgres://{url}")).unwrap();
            assert_eq!(found, format!("postgres://{shown}"));
        }
        for url in [
            "postgres://a,b,c/db?port=1,2",
            "postgres://a,b/db?target_session_attrs=master",
            "postgres://a/db?connect_timeout=soon",
        ] {
            assert!(parse(url).is_err(), "{url}");
        }
    }
}
