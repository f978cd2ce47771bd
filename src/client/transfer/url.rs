//! The argument `axfr://[KEY@]HOST[:PORT]/ZONE`.

use std::io;
use std::net::{Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::path::Path;

use super::TransferError;
use crate::dns::{Name, NameError};

const SCHEME: &str = "axfr://";
const DEFAULT_PORT: u16 = 53;

#[derive(Debug, PartialEq)]
pub struct TransferUrl {
    pub key: Option<Name>,
    /// An IP address or a host name.
    host: String,
    port: u16,
    pub zone: Name,
}

/// No message quotes the key, since somebody may have written a secret there.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum TransferUrlError {
    #[error(
        "KEY must be only the name of a TSIG key; give its secret in [[tsig]] or with --tsig-file"
    )]
    Key,
    #[error("the zone is missing; write axfr://[KEY@]HOST[:PORT]/ZONE, with . for the root")]
    NoZone,
    #[error("the zone's name is not valid: {0}")]
    Zone(NameError),
    #[error("write the server like 192.0.2.1, 192.0.2.1:5300, [2001:db8::1]:5300 or ns.example")]
    Server,
}

pub fn is_transfer_url(argument: &Path) -> bool {
    let start = argument.as_os_str().as_encoded_bytes().get(..SCHEME.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(SCHEME.as_bytes()))
}

impl TransferUrl {
    /// `text` must have passed [`is_transfer_url`].
    pub fn parse(text: &str) -> Result<Self, TransferUrlError> {
        let mut rest = text.get(SCHEME.len()..).unwrap_or_default();
        let mut key = None;
        if let Some((name, after)) = rest.rsplit_once('@') {
            key = Some(name.parse().map_err(|_| TransferUrlError::Key)?);
            rest = after;
        }
        let (server, zone) = rest.split_once('/').ok_or(TransferUrlError::NoZone)?;
        let zone = match zone.trim_end_matches('/') {
            "" => return Err(TransferUrlError::NoZone),
            "." | "root" => Name::root(),
            name => name.parse().map_err(TransferUrlError::Zone)?,
        };
        let (host, port) = split_server(server).ok_or(TransferUrlError::Server)?;
        Ok(Self {
            key,
            host: host.to_owned(),
            port,
            zone,
        })
    }

    /// `text` for an error message, without whatever stands in the place of the key.
    pub fn without_key(text: &str) -> String {
        match text.rsplit_once('@') {
            Some((_, rest)) => format!("{SCHEME}KEY@{rest}"),
            None => text.to_owned(),
        }
    }

    /// A host name is looked up with the system's resolver.
    pub fn addresses(&self) -> Result<Vec<SocketAddr>, TransferError> {
        let unknown = |cause: io::Error| TransferError::UnknownHost {
            host: self.host.clone(),
            cause,
        };
        let addresses = (self.host.as_str(), self.port).to_socket_addrs();
        Ok(addresses.map_err(unknown)?.collect())
    }
}

fn split_server(server: &str) -> Option<(&str, u16)> {
    // Without a port, an IPv6 address needs no brackets.
    if server.parse::<Ipv6Addr>().is_ok() {
        return Some((server, DEFAULT_PORT));
    }
    let (host, port) = match server.rsplit_once(':') {
        Some((host, port)) if !server.ends_with(']') => (host, port.parse().ok()?),
        _ => (server, DEFAULT_PORT),
    };
    if port == 0 {
        return None;
    }
    if let Some(bracketed) = host.strip_prefix('[') {
        let address = bracketed.strip_suffix(']')?;
        address.parse::<Ipv6Addr>().ok()?;
        return Some((address, port));
    }
    let is_host_byte = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
    if host.is_empty() || !host.bytes().all(is_host_byte) {
        return None;
    }
    Some((host, port))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_of_server_and_zone_is_read() {
        for (text, key, host, port, zone) in [
            ("axfr://127.0.0.1/koeln", None, "127.0.0.1", 53, "koeln"),
            (
                "AXFR://Xfr.@a.example:54/KOELN./",
                Some("xfr"),
                "a.example",
                54,
                "koeln",
            ),
            ("axfr://[::1]:5300/köln", None, "::1", 5300, "xn--kln-sna"),
            ("axfr://[::1]/co.example", None, "::1", 53, "co.example"),
            ("axfr://::1/koeln", None, "::1", 53, "koeln"),
        ] {
            assert!(is_transfer_url(Path::new(text)));
            let expected = TransferUrl {
                key: key.map(|name| name.parse().unwrap()),
                host: host.to_owned(),
                port,
                zone: zone.parse().unwrap(),
            };
            assert_eq!(TransferUrl::parse(text), Ok(expected));
        }
        let root = TransferUrl::parse("axfr://127.0.0.1/.").unwrap();
        assert_eq!(root.zone, Name::root());
    }

    #[test]
    fn a_missing_or_bad_part_is_named() {
        use TransferUrlError::*;
        for (text, error) in [
            ("axfr://", NoZone),
            ("axfr://127.0.0.1/", NoZone),
            ("axfr:///koeln", Server),
            ("axfr://127.0.0.1:0/koeln", Server),
            ("axfr://127.0.0.1:65536/koeln", Server),
            ("axfr://[::1/koeln", Server),
            ("axfr://hmac-sha256:xfr:c2Vj/cmV0@127.0.0.1/koeln", Key),
        ] {
            assert_eq!(TransferUrl::parse(text), Err(error), "{text}");
        }
    }
}
