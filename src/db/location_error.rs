//! Why a `url` setting names no database.

/// None of these quotes the URL: in a malformed one, any part may be the password.
#[derive(Debug, thiserror::Error)]
pub enum LocationError {
    #[error("a database URL must begin with `sqlite:`, `postgres://` or `mysql://`")]
    Scheme,
    #[error("the URL names no file; write it like `sqlite:registry.db`")]
    NoFile,
    #[error("SQLite takes no password; remove the setting, or use a `postgres://` URL")]
    NeedlessPassword,
    #[error(
        "the URL is malformed; write it like `postgres://user@localhost:5432/database`, with \
         special characters percent-encoded, and put the password into `password_file`"
    )]
    Malformed,
    #[error("the URL has an unknown parameter; the known ones are {}", .0.join(", "))]
    Parameter(&'static [&'static str]),
    #[error("{key} must be {allowed}")]
    Value {
        key: &'static str,
        allowed: &'static str,
    },
    #[error("the URL's lists of hosts, addresses and ports differ in length")]
    HostLists,
    #[error("a `mysql://` URL can name only one host")]
    SeveralHosts,
}
