//! `zonegen fetch`.

use std::net::SocketAddr;

use serde_json::json;

use super::config::address;
use crate::cli::context::{note, select_zones, zone_name};
use crate::cli::{Context, Exit, Outcome};
use crate::config::Settings;
use crate::dns::Name;
use crate::dnssec::keys::TakenOverZone;
use crate::output::{self, FetchedZone};
use crate::publish::{self, PublishError};

pub const EXAMPLES: &str = "Examples:
  zonegen fetch                            all zones, at the newest serial
  zonegen fetch koeln --from 192.0.2.53    one zone, from this secondary

Use this after the history was lost. It publishes nothing. If the fetched
version is not in the history, the next build continues from the zone file.";

#[derive(clap::Args)]
pub struct FetchArgs {
    /// The zones to fetch [default: all]
    #[arg(value_name = "ZONE", value_parser = zone_name)]
    zones: Vec<Name>,
    /// The address of the secondary to ask [default: one with the newest serial]
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    from: Option<SocketAddr>,
}

pub fn run(args: &FetchArgs, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let mut exit = Exit::Done;
    let mut documents = Vec::new();
    let mut text = String::new();
    for zone in select_zones(&settings, &args.zones)? {
        let origin = &zone.origin;
        let progress = context.progress("fetching the zone");
        let result = output::fetch_zone(&settings, zone, args.from);
        drop(progress);
        let mut fetched = match result {
            Ok(fetched) => fetched,
            Err(error) => {
                note("error", format_args!("{origin}: {error}"));
                documents.push(json!({"zone": origin, "error": error.to_string()}));
                let code = if error.is_refusal() {
                    Exit::Refused
                } else {
                    Exit::Failed
                };
                exit = exit.worse(code);
                continue;
            }
        };
        if let Err(error) = refresh_takeover(&settings, &fetched) {
            let warning = format!("cannot save the zone's DNSKEYs for the takeover: {error}");
            fetched.warnings.push(warning);
        }
        // A secondary that was not asked may have a newer version, so `-q` prints these too.
        for warning in &fetched.warnings {
            note("warning", format_args!("{origin}: {warning}"));
        }
        let serial = fetched.version.serial();
        let path = fetched.path.display().to_string();
        text += &format!(
            "{origin}: wrote {path}, with serial {serial} from {}\n",
            fetched.secondary
        );
        documents.push(json!({
            "zone": origin,
            "serial": serial,
            "secondary": fetched.secondary,
            "file": path,
            "warnings": fetched.warnings,
        }));
    }
    context.report(&json!({ "zones": documents }), || text)?;
    Ok(exit)
}

/// The old signer may have changed its keys since `init --from` noted them.
fn refresh_takeover(settings: &Settings, fetched: &FetchedZone) -> Result<(), PublishError> {
    let origin = fetched.version.origin();
    let is_takeover = TakenOverZone::path(&settings.key_folder(origin)).exists();
    match TakenOverZone::of(&fetched.version) {
        Some(signing) if is_takeover => publish::record_takeover(settings, origin, &signing),
        _ => Ok(()),
    }
}
