//! `zonegen secondary-config`.

use std::net::SocketAddr;

use serde_json::json;

use crate::cli::{Context, Exit, Failure, Outcome};
use crate::config::serve::parse_address;
use crate::dns::Name;
use crate::secondary_config::{ClientCertificate, SecondarySetup, SetupRequest, Software};

pub const EXAMPLES: &str = "The output contains the TSIG secret.

Examples:
  zonegen secondary-config knot
  zonegen secondary-config nsd 192.0.2.53 --primary 192.0.2.1
  zonegen secondary-config bind --tls-name ns.example --tls-ca /etc/bind/ca.pem";

#[derive(clap::Args)]
pub struct SecondaryConfigArgs {
    software: Software,
    /// The address of the secondary, if the settings have several
    #[arg(value_name = "ADDRESS", value_parser = address)]
    secondary: Option<SocketAddr>,
    /// The address at which the secondary reaches zonegen [default: the listening address]. Repeat
    /// the option for a standby
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    primary: Vec<SocketAddr>,
    /// Do not set the source address of the secondary's transfers. Use this if the secondary is
    /// behind NAT
    #[arg(long)]
    any_source: bool,
    /// Make Knot reject every version without a valid ZONEMD, even if you turn `zonemd` off later.
    /// Not for zones with NSEC3
    #[arg(long)]
    verify_zonemd: bool,
    /// The name in zonegen's certificate, for a secondary with `tls = true`
    #[arg(long, value_name = "NAME")]
    tls_name: Option<Name>,
    /// The CA certificate that signed zonegen's certificate, as a path on the secondary
    #[arg(long, value_name = "FILE", value_parser = file)]
    #[arg(default_value = "/etc/ssl/certs/ca-certificates.crt")]
    tls_ca: String,
    /// The secondary's own certificate, as a path on the secondary
    #[arg(long, value_name = "FILE", value_parser = file, requires = "tls_key")]
    tls_certificate: Option<String>,
    /// The key of the secondary's own certificate, as a path on the secondary
    #[arg(long, value_name = "FILE", value_parser = file, requires = "tls_certificate")]
    tls_key: Option<String>,
}

/// Port 0 stands for "not given".
pub(super) fn address(text: &str) -> Result<SocketAddr, &'static str> {
    parse_address(text, 0).ok_or("write an IP address, like 192.0.2.1 or [2001:db8::1]:5300")
}

fn file(text: &str) -> Result<String, &'static str> {
    if text.contains(|c: char| c.is_control() || matches!(c, '"' | '\\')) {
        return Err("the path must not contain quotes, backslashes or control characters");
    }
    Ok(text.to_owned())
}

pub fn run(args: &SecondaryConfigArgs, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let client_certificate = match (&args.tls_certificate, &args.tls_key) {
        (Some(certificate), Some(key)) => Some(ClientCertificate { certificate, key }),
        _ => None,
    };
    let request = SetupRequest {
        software: args.software,
        secondary: args.secondary,
        primaries: &args.primary,
        tls_name: args.tls_name.as_ref(),
        tls_ca: &args.tls_ca,
        client_certificate,
        any_source: args.any_source,
        verify_zonemd: args.verify_zonemd,
    };
    let setup = match SecondarySetup::new(&settings, &request) {
        Ok(setup) => setup,
        Err(error) if error.is_no_such_secondary() => return Err(Failure::refused(error)),
        Err(error) => return Err(Failure::failed(error)),
    };
    for warning in &setup.warnings {
        context.warn(warning);
    }
    let text = args.software.configuration(&setup);
    context.answer(&json!({ "configuration": text }), || text.clone())?;
    Ok(Exit::Done)
}
