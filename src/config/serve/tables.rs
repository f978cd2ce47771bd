//! The `[serve]`, `[[tsig]]` and `[[secondary]]` tables.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;
use toml::Spanned;

use super::{
    Grant, Secondary, SecretFile, ServeLimits, ServeSettings, TlsSettings, TsigAlgorithm, TsigKey,
};
use crate::config::{ConfigError, Period, TomlSource, ZoneSettings};
use crate::dns::Name;

const DNS_PORT: u16 = 53;
const TLS_PORT: u16 = 853;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ServeTable {
    listen: Option<Vec<Spanned<String>>>,
    follow_store: Option<bool>,
    metrics: Option<SocketAddr>,
    tls: Option<TlsTable>,
    max_connections: Option<NonZeroU16>,
    idle_timeout: Option<Spanned<Period>>,
    stall_timeout: Option<Spanned<Period>>,
    transfer_timeout: Option<Spanned<Period>>,
    shutdown_timeout: Option<Spanned<Period>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TlsTable {
    listen: Vec<Spanned<String>>,
    certificate_file: PathBuf,
    key_file: PathBuf,
    client_ca_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TsigTable {
    name: Spanned<Name>,
    #[serde(default)]
    algorithm: TsigAlgorithm,
    secret_file: PathBuf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SecondaryTable {
    address: Option<Spanned<String>>,
    network: Option<Spanned<String>>,
    tsig: Option<Spanned<Name>>,
    zones: Option<Vec<Spanned<String>>>,
    tls: Option<Spanned<bool>>,
    source: Option<Spanned<IpAddr>>,
}

pub fn resolve(
    serve: ServeTable,
    keys: Vec<TsigTable>,
    secondaries: Vec<SecondaryTable>,
    zones: &[ZoneSettings],
    source: &TomlSource,
) -> Result<ServeSettings, ConfigError> {
    let mut files = Vec::new();
    let mut read = |path: &PathBuf| {
        let path = source.folder().join(path);
        files.push(path.clone());
        SecretFile::read(path)
    };
    let tls = match &serve.tls {
        Some(tls) => Some(TlsSettings {
            listen: listen(&tls.listen, TLS_PORT, source)?,
            certificate: read(&tls.certificate_file),
            key: read(&tls.key_file),
            client_ca: tls.client_ca_file.as_ref().map(&mut read),
        }),
        None => None,
    };
    let mut resolved: Vec<TsigKey> = Vec::new();
    for key in keys {
        let name = key.name.get_ref().clone();
        if resolved.iter().any(|other| other.name == name) {
            let message = format!("the TSIG key {name} appears twice; remove or rename one");
            return Err(source.fault(Some(key.name.span()), message));
        }
        resolved.push(TsigKey {
            name,
            algorithm: key.algorithm,
            file: read(&key.secret_file),
        });
    }
    let mut settings = ServeSettings {
        listen: match &serve.listen {
            Some(texts) => listen(texts, DNS_PORT, source)?,
            None => vec![([127, 0, 0, 1], 5300).into()],
        },
        follow_store: serve.follow_store.unwrap_or(true),
        metrics: serve.metrics,
        tls,
        limits: serve.limits(source)?,
        keys: resolved,
        secondaries: Vec::new(),
        networks: Vec::new(),
        files,
    };
    for table in secondaries {
        table.add_to(&mut settings, zones, source)?;
    }
    for secondary in &mut settings.secondaries {
        secondary.other_keys = other_keys(&secondary.grant, &settings.networks);
    }
    Ok(settings)
}

fn other_keys(grant: &Grant, networks: &[Grant]) -> Vec<TsigKey> {
    let mut keys = Vec::new();
    let Some(own) = &grant.key else {
        return keys;
    };
    for network in networks {
        if let Some(key) = &network.key
            && network.can_replace(grant)
            && key != own
            && !keys.contains(key)
        {
            keys.push(key.clone());
        }
    }
    keys
}

impl ServeTable {
    fn limits(&self, source: &TomlSource) -> Result<ServeLimits, ConfigError> {
        let timeout = |value: &Option<Spanned<Period>>, default| match value {
            None => Ok(Duration::from_secs(default)),
            Some(zero) if *zero.get_ref() == Period(0) => {
                Err(source.fault(Some(zero.span()), "a timeout must be at least 1 second"))
            }
            Some(period) => Ok(Duration::from(*period.get_ref())),
        };
        Ok(ServeLimits {
            max_connections: self.max_connections.map_or(256, |n| n.get().into()),
            idle_timeout: timeout(&self.idle_timeout, 10)?,
            stall_timeout: timeout(&self.stall_timeout, 30)?,
            transfer_timeout: timeout(&self.transfer_timeout, 7200)?,
            shutdown_timeout: timeout(&self.shutdown_timeout, 60)?,
        })
    }
}

impl SecondaryTable {
    fn add_to(
        self,
        settings: &mut ServeSettings,
        zones: &[ZoneSettings],
        source: &TomlSource,
    ) -> Result<(), ConfigError> {
        match (&self.address, &self.network) {
            (Some(text), None) => {
                let address = notify_address(text, settings, source)?;
                let grant = self.grant(address.ip().into(), settings, zones, source)?;
                let notify_source = match self.source_for(address.ip(), source)? {
                    Some(given) => Some(given),
                    None => default_source(settings, &grant),
                };
                let secondary = Secondary {
                    address,
                    source: notify_source,
                    grant,
                    other_keys: Vec::new(),
                };
                settings.secondaries.push(secondary);
            }
            (None, Some(text)) => {
                let network = network(text, source)?;
                let grant = self.grant(network, settings, zones, source)?;
                settings.networks.push(grant);
            }
            (_, network) => {
                let message = "a [[secondary]] needs either `address` or `network`, not both. An address \
                     gets NOTIFY and may transfer. A network may only transfer";
                return Err(source.fault(network.as_ref().map(Spanned::span), message));
            }
        }
        Ok(())
    }

    fn source_for(&self, to: IpAddr, source: &TomlSource) -> Result<Option<IpAddr>, ConfigError> {
        let Some(given) = &self.source else {
            return Ok(None);
        };
        let ip = given.get_ref().to_canonical();
        if ip.is_ipv4() != to.is_ipv4() {
            let message = format!("{ip} cannot reach {to}; use IPv4 or IPv6 for both");
            return Err(source.fault(Some(given.span()), message));
        }
        Ok(Some(ip))
    }

    fn grant(
        &self,
        network: IpNet,
        settings: &ServeSettings,
        zones: &[ZoneSettings],
        source: &TomlSource,
    ) -> Result<Grant, ConfigError> {
        let mut grant = Grant {
            network,
            key: None,
            zones: None,
            tls_only: false,
        };
        if let Some(tls) = &self.tls
            && *tls.get_ref()
        {
            let listens = settings
                .tls
                .as_ref()
                .is_some_and(|tls| !tls.listen.is_empty());
            if !listens {
                let message = "tls = true needs a [serve.tls] table with an address to listen on";
                return Err(source.fault(Some(tls.span()), message));
            }
            grant.tls_only = true;
        }
        if let Some(name) = &self.tsig {
            grant.key = Some(find_key(name, settings, source)?);
        }
        if let Some(texts) = &self.zones {
            let origins = texts.iter().map(|text| find_zone(text, zones, source));
            grant.zones = Some(origins.collect::<Result<_, _>>()?);
        }
        Ok(grant)
    }
}

/// NOTIFY leaves from the address that the secondary transfers from, unless that is a wildcard.
fn default_source(settings: &ServeSettings, grant: &Grant) -> Option<IpAddr> {
    let listening = settings.address_for(grant)?.ip();
    if listening.is_unspecified() {
        return None;
    }
    Some(listening)
}

fn find_key(
    name: &Spanned<Name>,
    settings: &ServeSettings,
    source: &TomlSource,
) -> Result<TsigKey, ConfigError> {
    if let Some(key) = settings.keys.iter().find(|key| key.name == *name.get_ref()) {
        return Ok(key.clone());
    }
    let message = format!("no [[tsig]] table has the name {}; add one", name.get_ref());
    Err(source.fault(Some(name.span()), message))
}

fn find_zone(
    text: &Spanned<String>,
    zones: &[ZoneSettings],
    source: &TomlSource,
) -> Result<Name, ConfigError> {
    let name = text.get_ref().parse::<Name>();
    for zone in zones {
        // The stem lets the root be called "root".
        if name.as_ref() == Ok(&zone.origin) || zone.file_stem() == *text.get_ref() {
            return Ok(zone.origin.clone());
        }
    }
    let message = format!("zones: no [zone] table has the name {:?}", text.get_ref());
    Err(source.fault(Some(text.span()), message))
}

/// Reads a prefix, or a single address.
fn network(text: &Spanned<String>, source: &TomlSource) -> Result<IpNet, ConfigError> {
    if let Ok(network) = text.get_ref().parse() {
        return Ok(network);
    }
    if let Ok(single) = text.get_ref().parse::<IpAddr>() {
        return Ok(single.to_canonical().into());
    }
    let example = "write it like \"192.0.2.0/24\" or \"2001:db8::/48\"";
    let message = format!("{:?} is not a network; {example}", text.get_ref());
    Err(source.fault(Some(text.span()), message))
}

fn notify_address(
    text: &Spanned<String>,
    settings: &ServeSettings,
    source: &TomlSource,
) -> Result<SocketAddr, ConfigError> {
    let mut address = address(text, DNS_PORT, source)?;
    address.set_ip(address.ip().to_canonical());
    let ip = address.ip();
    let message = if ip.is_unspecified() || ip.is_multicast() || address.port() == 0 {
        format!("NOTIFY cannot go to {address}; to let many hosts transfer, use `network`")
    } else if settings.secondaries.iter().any(|s| s.address == address) {
        format!("the secondary {address} appears twice; remove one")
    } else {
        return Ok(address);
    };
    Err(source.fault(Some(text.span()), message))
}

fn listen(
    texts: &[Spanned<String>],
    port: u16,
    source: &TomlSource,
) -> Result<Vec<SocketAddr>, ConfigError> {
    let mut addresses = Vec::new();
    for text in texts {
        let address = address(text, port, source)?;
        if !addresses.contains(&address) {
            addresses.push(address);
        }
    }
    Ok(addresses)
}

fn address(
    text: &Spanned<String>,
    port: u16,
    source: &TomlSource,
) -> Result<SocketAddr, ConfigError> {
    parse_address(text.get_ref(), port).ok_or_else(|| {
        let example = format!("\"192.0.2.1:{port}\" or \"[2001:db8::1]:{port}\"");
        let message = format!(
            "{:?} is not an IP address; write it like {example}",
            text.get_ref()
        );
        source.fault(Some(text.span()), message)
    })
}

/// Reads `192.0.2.1:53`, `[2001:db8::1]:53`, the `192.0.2.1@53` of Knot and NSD, or a bare address.
pub fn parse_address(text: &str, default_port: u16) -> Option<SocketAddr> {
    let text = text.trim();
    if let Ok(address) = text.parse() {
        return Some(address);
    }
    let (ip, port) = match text.split_once('@') {
        Some((ip, port)) => (ip, port.parse().ok()?),
        None => (text, default_port),
    };
    let ip = ip.trim_start_matches('[').trim_end_matches(']');
    Some(SocketAddr::new(ip.parse().ok()?, port))
}
