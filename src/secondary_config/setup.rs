//! Which secondary is meant, and what it has to know.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use data_encoding::BASE64;

use super::Software;
use crate::config::serve::{Grant, Secondary, SecretError, ServeSettings, TsigAlgorithm, TsigKey};
use crate::config::{Settings, ZoneSettings};
use crate::dns::Name;
use crate::dnssec::Denial;

/// What the operator says beyond the settings. In the addresses, port 0 stands for "not given".
pub struct SetupRequest<'a> {
    pub software: Software,
    pub secondary: Option<SocketAddr>,
    pub primaries: &'a [SocketAddr],
    pub tls_name: Option<&'a Name>,
    pub tls_ca: &'a str,
    pub client_certificate: Option<ClientCertificate<'a>>,
    /// Leaves it to the secondary which address it transfers from.
    pub any_source: bool,
    pub verify_zonemd: bool,
}

pub struct SecondarySetup<'a> {
    pub primaries: Vec<SocketAddr>,
    /// The primaries' addresses and the one that NOTIFY comes from. They may send NOTIFY, and
    /// fetch the zone back for recovery; nobody else may.
    pub trusted: Vec<IpAddr>,
    /// The secondary's own address, which is the one that zonegen lets transfer.
    transfer_source: Option<IpAddr>,
    /// One as a rule, and more during a rotation. Each is accepted, and they are tried in order.
    pub keys: Vec<PrintedKey<'a>>,
    pub tls: Option<SecondaryTls<'a>>,
    pub zones: Vec<&'a ZoneSettings>,
    pub verify_zonemd: bool,
    /// What the operator should check.
    pub warnings: Vec<String>,
}

pub struct PrintedKey<'a> {
    pub name: &'a Name,
    pub algorithm: TsigAlgorithm,
    /// In base64.
    pub secret: String,
}

pub struct SecondaryTls<'a> {
    /// The name in the primary's certificate.
    pub name: &'a Name,
    /// A file on the secondary.
    pub ca: &'a str,
    pub client: Option<ClientCertificate<'a>>,
}

/// Two files on the secondary.
#[derive(Clone, Copy)]
pub struct ClientCertificate<'a> {
    pub certificate: &'a str,
    pub key: &'a str,
}

/// The `[[secondary]]` table that is meant.
#[derive(Clone, Copy)]
struct ChosenSecondary<'a> {
    grant: &'a Grant,
    /// `None` for a `network` table.
    secondary: Option<&'a Secondary>,
}

impl ChosenSecondary<'_> {
    /// The address that its NOTIFY comes from, if the settings tell.
    fn notify_source(self) -> Option<IpAddr> {
        self.secondary?.source
    }
}

impl<'a> SecondarySetup<'a> {
    pub fn new(
        settings: &'a Settings,
        request: &SetupRequest<'a>,
    ) -> Result<Self, SecondaryConfigError> {
        let chosen = choose(&settings.serve, request.secondary)?;
        let grant = chosen.grant;
        let zones = settings
            .zones
            .iter()
            .filter(|zone| grant.covers(&zone.origin));
        if request.verify_zonemd && request.software != Software::Knot {
            return Err(SecondaryConfigError::ZonemdWithoutKnot);
        }
        let keys = keys(chosen)?;
        let tls = tls(request, &settings.serve, grant)?;
        let primaries = primaries(request, &settings.serve, chosen)?;

        let mut warnings = Vec::new();
        let has_nsec3 = |zone: &ZoneSettings| zone.dnssec && zone.denial != Denial::Nsec;
        if request.verify_zonemd && zones.clone().any(has_nsec3) {
            warnings.push(
                "--verify-zonemd is not safe with NSEC3: Knot 3.2 rejects the zone if somebody \
                 registers a name that equals the owner of an NSEC3 record; leave the option \
                 out, or set `denial = \"nsec\"`"
                    .to_owned(),
            );
        }
        let mut trusted: Vec<IpAddr> = primaries.iter().map(SocketAddr::ip).collect();
        if let Some(secondary) = chosen.secondary {
            match own_address(chosen, settings.serve.address_for(grant)) {
                Some(source) => trusted.push(source),
                None => warnings.push(format!(
                    "the operating system chooses the source address of each NOTIFY to {}. If \
                     that address is not one of the --primary addresses, set `source` for this \
                     [[secondary]]",
                    secondary.address
                )),
            }
        }
        trusted.sort();
        trusted.dedup();

        let is_one_address = grant.network.prefix_len() == grant.network.max_prefix_len();
        let transfer_source = if is_one_address && !request.any_source {
            Some(grant.network.addr())
        } else {
            None
        };
        Ok(Self {
            primaries,
            trusted,
            transfer_source,
            keys,
            tls,
            zones: zones.collect(),
            verify_zonemd: request.verify_zonemd,
            warnings,
        })
    }

    /// The address to transfer from, if it is fixed and of the same family as one of `primaries`.
    pub fn transfer_source(&self, primaries: &[SocketAddr]) -> Option<IpAddr> {
        let source = self.transfer_source?;
        if !primaries
            .iter()
            .any(|primary| primary.is_ipv4() == source.is_ipv4())
        {
            return None;
        }
        Some(source)
    }
}

impl<'a> PrintedKey<'a> {
    fn read(key: &'a TsigKey) -> Result<Self, SecretError> {
        Ok(Self {
            name: &key.name,
            algorithm: key.algorithm,
            secret: BASE64.encode(&key.secret()?),
        })
    }
}

/// The secondary's own key comes last: in a rotation it is the old one, which zonegen drops first.
fn keys(chosen: ChosenSecondary<'_>) -> Result<Vec<PrintedKey<'_>>, SecretError> {
    let mut keys = Vec::new();
    if let Some(secondary) = chosen.secondary {
        for key in &secondary.other_keys {
            keys.push(PrintedKey::read(key)?);
        }
    }
    if let Some(own) = &chosen.grant.key {
        keys.push(PrintedKey::read(own)?);
    }
    Ok(keys)
}

fn choose(
    serve: &ServeSettings,
    wanted: Option<SocketAddr>,
) -> Result<ChosenSecondary<'_>, SecondaryConfigError> {
    let ip_fits = |grant: &Grant| wanted.is_none_or(|at| grant.includes(at.ip()));
    let port_fits = |port| wanted.is_none_or(|at| at.port() == 0 || at.port() == port);
    let mut found = Vec::new();
    for secondary in &serve.secondaries {
        if ip_fits(&secondary.grant) && port_fits(secondary.address.port()) {
            found.push(ChosenSecondary {
                grant: &secondary.grant,
                secondary: Some(secondary),
            });
        }
    }
    // A `network` table counts only where no `address` table fits.
    if found.is_empty() {
        for grant in serve.networks.iter().filter(|grant| ip_fits(grant)) {
            found.push(ChosenSecondary {
                grant,
                secondary: None,
            });
        }
    }
    if let [only] = found[..] {
        return Ok(only);
    }
    let addresses = serve.secondaries.iter().map(|s| s.address.to_string());
    let networks = serve.networks.iter().map(|grant| grant.network.to_string());
    let known = addresses.chain(networks).collect::<Vec<_>>().join(", ");
    if known.is_empty() {
        return Err(SecondaryConfigError::NoSecondaries);
    }
    match wanted {
        Some(at) if found.is_empty() => Err(SecondaryConfigError::NotFound {
            wanted: at.ip(),
            known,
        }),
        _ => Err(SecondaryConfigError::Ambiguous { known }),
    }
}

/// Where the secondary reaches zonegen. What the request leaves out comes from `listen`.
fn primaries(
    request: &SetupRequest<'_>,
    serve: &ServeSettings,
    chosen: ChosenSecondary<'_>,
) -> Result<Vec<SocketAddr>, SecondaryConfigError> {
    let unknown = || SecondaryConfigError::UnknownPrimary(chosen.grant.network.addr());
    let listening = serve.address_for(chosen.grant);
    let mut primaries = request.primaries.to_vec();
    if primaries.is_empty() {
        let ip = own_address(chosen, listening).ok_or_else(unknown)?;
        primaries.push(SocketAddr::new(ip, 0));
    }
    for primary in &mut primaries {
        if primary.port() != 0 {
            continue;
        }
        match listening {
            Some(listening) if listening.port() != 0 => primary.set_port(listening.port()),
            _ => return Err(unknown()),
        }
    }
    Ok(primaries)
}

/// The address that the secondary knows this machine by, as far as the settings tell.
fn own_address(chosen: ChosenSecondary<'_>, listening: Option<SocketAddr>) -> Option<IpAddr> {
    if let Some(source) = chosen.notify_source() {
        return Some(source);
    }
    if let Some(listening) = listening
        && !listening.ip().is_unspecified()
    {
        return Some(listening.ip());
    }
    // A wildcard tells nothing, unless the secondary is on this machine.
    match chosen.grant.network.addr() {
        IpAddr::V4(peer) if peer.is_loopback() => Some(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(peer) if peer.is_loopback() => Some(Ipv6Addr::LOCALHOST.into()),
        _ => None,
    }
}

fn tls<'a>(
    request: &SetupRequest<'a>,
    serve: &ServeSettings,
    grant: &Grant,
) -> Result<Option<SecondaryTls<'a>>, SecondaryConfigError> {
    if !grant.tls_only {
        return match request.tls_name {
            Some(_) => Err(SecondaryConfigError::TlsNotSet),
            None => Ok(None),
        };
    }
    if request.software == Software::Knot {
        return Err(SecondaryConfigError::TlsWithKnot);
    }
    let Some(name) = request.tls_name else {
        return Err(SecondaryConfigError::NoTlsName);
    };
    let needs_certificate = serve
        .tls
        .as_ref()
        .is_some_and(|tls| tls.client_ca.is_some());
    if needs_certificate && request.client_certificate.is_none() {
        return Err(SecondaryConfigError::NoClientCertificate);
    }
    Ok(Some(SecondaryTls {
        name,
        ca: request.tls_ca,
        client: request.client_certificate,
    }))
}

#[derive(Debug, thiserror::Error)]
pub enum SecondaryConfigError {
    #[error("the settings have no [[secondary]]; `zonegen tsig xfr` shows what to add")]
    NoSecondaries,
    #[error("there is no such secondary at {wanted}; the settings have {known}")]
    NotFound { wanted: IpAddr, known: String },
    #[error("name the address of one secondary; the settings have {known}")]
    Ambiguous { known: String },
    #[error(
        "`listen` has no specific address that {0} can reach; add one to `listen`, or give \
         --primary ADDRESS:PORT"
    )]
    UnknownPrimary(IpAddr),
    #[error("to transfer over TLS, set `tls = true` for this [[secondary]]")]
    TlsNotSet,
    #[error(
        "this secondary has `tls = true`, and zonegen can print TLS settings only for NSD and \
         BIND"
    )]
    TlsWithKnot,
    #[error("this secondary has `tls = true`; give --tls-name and --tls-ca")]
    NoTlsName,
    #[error("client_ca_file is set; give --tls-certificate and --tls-key")]
    NoClientCertificate,
    #[error("--verify-zonemd is only for Knot; leave it out")]
    ZonemdWithoutKnot,
    #[error(transparent)]
    Secret(#[from] SecretError),
}

impl SecondaryConfigError {
    pub fn is_no_such_secondary(&self) -> bool {
        matches!(self, Self::NoSecondaries | Self::NotFound { .. })
    }
}
