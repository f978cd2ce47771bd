//! `zonegen secondary-config`: which secondary is meant, and what it has to know.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use data_encoding::BASE64;
use serde_json::json;

use super::syntax::{Key, Setup, Software, Tls};
use crate::cli::{Context, Exit, Failure, Outcome};
use crate::config::serve::{Grant, ServeSettings, parse_address};
use crate::dns::Name;

pub const EXAMPLES: &str = "Examples:
  zonegen secondary-config knot
  zonegen secondary-config nsd 192.0.2.53 --primary 192.0.2.1 --primary 192.0.2.2
  zonegen secondary-config bind 192.0.2.53 --tls-name primary.example --tls-ca /etc/bind/ca.pem";

#[derive(clap::Args)]
pub struct Args {
    software: Software,
    /// Which secondary, if the settings have several
    #[arg(value_name = "ADDRESS", value_parser = address)]
    secondary: Option<SocketAddr>,
    /// Where the secondary reaches zonegen, if not at the listening address; repeat for a standby
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    primary: Vec<SocketAddr>,
    /// The name in zonegen's certificate, for a secondary with `tls = true`
    #[arg(long, value_name = "NAME")]
    tls_name: Option<Name>,
    /// The authority of that certificate, as a file on the secondary
    #[arg(long, value_name = "FILE", value_parser = file)]
    #[arg(default_value = "/etc/ssl/certs/ca-certificates.crt")]
    tls_ca: String,
    /// The secondary's own certificate, as a file there
    #[arg(long, value_name = "FILE", value_parser = file, requires = "tls_key")]
    tls_certificate: Option<String>,
    /// The key of the secondary's own certificate, as a file there
    #[arg(long, value_name = "FILE", value_parser = file, requires = "tls_certificate")]
    tls_key: Option<String>,
}

/// Port 0 stands for "not given".
fn address(text: &str) -> Result<SocketAddr, &'static str> {
    parse_address(text, 0).ok_or("write an IP address, like 192.0.2.1 or [2001:db8::1]:5300")
}

fn file(text: &str) -> Result<String, &'static str> {
    match text.contains(|c: char| c.is_control() || matches!(c, '"' | '\\')) {
        true => Err("the path cannot hold quotes, backslashes or control characters"),
        false => Ok(text.to_owned()),
    }
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let (grant, source) = choose(&settings.serve, args.secondary)?;
    let key = match &grant.key {
        Some(key) => Some(Key {
            name: &key.name,
            algorithm: key.algorithm,
            secret: BASE64.encode(&key.secret()?),
        }),
        None => None,
    };
    let zones = settings.zones.iter();
    let setup = Setup {
        tls: tls(args, &settings.serve, grant)?,
        primaries: primaries(args, &settings.serve, grant, source)?,
        key,
        zones: zones.filter(|zone| grant.covers(&zone.origin)).collect(),
    };
    let text = args.software.configuration(&setup);
    context.answer(&json!({ "configuration": text }), || text.clone())?;
    Ok(Exit::Done)
}

/// The grant for `wanted`, and the address that its NOTIFY comes from.
fn choose(
    serve: &ServeSettings,
    wanted: Option<SocketAddr>,
) -> Result<(&Grant, Option<IpAddr>), Failure> {
    let includes = |grant: &Grant| wanted.is_none_or(|at| grant.includes(at.ip()));
    let on_port = |port| wanted.is_none_or(|at| [0, port].contains(&at.port()));
    let secondaries = serve.secondaries.iter();
    let secondaries = secondaries.filter(|s| includes(&s.grant) && on_port(s.address.port()));
    let mut found: Vec<_> = secondaries.map(|s| (&s.grant, s.source)).collect();
    if found.is_empty() {
        let networks = serve.networks.iter().filter(|grant| includes(grant));
        found.extend(networks.map(|grant| (grant, None)));
    }
    let addresses = serve.secondaries.iter().map(|s| s.address.to_string());
    let networks = serve.networks.iter().map(|grant| grant.network.to_string());
    let known = addresses.chain(networks).collect::<Vec<_>>().join(", ");
    match (&found[..], wanted) {
        (&[only], _) => Ok(only),
        _ if known.is_empty() => Err(Failure::refused(
            "the settings have no [[secondary]]; `zonegen tsig xfr` shows what to add",
        )),
        ([], Some(at)) => Err(Failure::refused(format!(
            "there is no such secondary at {}; the settings have {known}",
            at.ip()
        ))),
        _ => Err(Failure::failed(format!(
            "name the address of one secondary; the settings have {known}"
        ))),
    }
}

fn primaries(
    args: &Args,
    serve: &ServeSettings,
    grant: &Grant,
    source: Option<IpAddr>,
) -> Result<Vec<SocketAddr>, Failure> {
    let listening = serve.address_for(grant);
    let local = match grant.network.addr() {
        peer if !peer.is_loopback() => None,
        IpAddr::V4(_) => Some(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(_) => Some(Ipv6Addr::LOCALHOST.into()),
    };
    let specific = listening
        .map(|at| at.ip())
        .filter(|ip| !ip.is_unspecified());
    let mut primaries = args.primary.clone();
    if primaries.is_empty() {
        let ip = source.or(specific).or(local);
        primaries.extend(ip.map(|ip| SocketAddr::new(ip, 0)));
    }
    for primary in primaries.iter_mut().filter(|primary| primary.port() == 0) {
        primary.set_port(listening.map_or(0, |at| at.port()));
    }
    if primaries.is_empty() || primaries.iter().any(|primary| primary.port() == 0) {
        return Err(Failure::failed(format!(
            "`listen` does not tell where {} reaches zonegen; add such an address to it, \
             or give --primary ADDRESS:PORT",
            grant.network.addr()
        )));
    }
    Ok(primaries)
}

fn tls<'a>(
    args: &'a Args,
    serve: &ServeSettings,
    grant: &Grant,
) -> Result<Option<Tls<'a>>, Failure> {
    let client = args.tls_certificate.as_deref().zip(args.tls_key.as_deref());
    let wants_client = (serve.tls.as_ref()).is_some_and(|tls| tls.client_ca.is_some());
    let problem = match (grant.tls_only, &args.tls_name) {
        (false, None) => return Ok(None),
        (false, Some(_)) => "to transfer over TLS, set `tls = true` for this [[secondary]]",
        _ if args.software == Software::Knot => {
            "this secondary has `tls = true`, and only NSD and BIND are configured for that"
        }
        (true, None) => "this secondary has `tls = true`; give --tls-name and --tls-ca",
        _ if wants_client && client.is_none() => {
            "client_ca_file is set; give --tls-certificate and --tls-key"
        }
        (true, Some(name)) => {
            let ca = &args.tls_ca;
            return Ok(Some(Tls { name, ca, client }));
        }
    };
    Err(Failure::failed(problem))
}
