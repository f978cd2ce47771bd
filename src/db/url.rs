//! The parts of a database server's URL.
//!
//! sqlx reads URLs. They are taken apart here first, because sqlx knows only one host, passes over
//! a mistyped parameter, and takes what follows an unescaped `/` in a password for the database.

use std::path::Path;

use super::location_error::LocationError;

/// Each part is still percent-encoded.
pub struct ServerUrl<'a> {
    /// `USER:PASSWORD@`, or less of it.
    pub login: &'a str,
    /// `HOST:PORT`, or several with commas between them.
    pub hosts: &'a str,
    /// `/DATABASE`, or nothing.
    pub path: &'a str,
    pub parameters: Vec<UrlParameter<'a>>,
}

pub struct UrlParameter<'a> {
    pub key: &'a str,
    pub value: &'a str,
}

impl<'a> ServerUrl<'a> {
    /// `rest` is what follows the scheme's colon.
    pub fn split(rest: &'a str, known: &'static [&'static str]) -> Result<Self, LocationError> {
        let rest = rest.strip_prefix("//").ok_or(LocationError::Malformed)?;
        let (authority, after) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        if after.contains('@') || rest.contains('#') {
            return Err(LocationError::Malformed);
        }
        let (login, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        let (path, query) = after.split_once('?').unwrap_or((after, ""));
        let mut parameters = Vec::new();
        for parameter in query.split('&').filter(|it| !it.is_empty()) {
            match parameter.split_once('=') {
                Some((key, value)) if known.contains(&key) => {
                    parameters.push(UrlParameter { key, value });
                }
                _ => return Err(LocationError::Parameter(known)),
            }
        }
        Ok(Self {
            login,
            hosts,
            path,
            parameters,
        })
    }
}

/// A parameter's file name, which starts at `folder` unless it is absolute.
pub fn file_in(folder: &Path, value: &str) -> String {
    if ["/", "%2F", "%2f"].iter().any(|it| value.starts_with(it)) {
        return value.to_owned();
    }
    let bytes = folder.join("").into_os_string().into_encoded_bytes();
    let folder: String = bytes.iter().map(|byte| format!("%{byte:02X}")).collect();
    folder + value
}
