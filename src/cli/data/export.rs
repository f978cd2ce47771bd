//! `zonegen export`.

use std::io::Write;

use crate::cli::context::{find_zone, zone_name};
use crate::cli::{Context, Exit, Failure, Outcome};
use crate::config::Settings;
use crate::dns::Name;
use crate::export::{self, CsvSubject};

/// Export a zone for ICANN (CZDS), or its domains as CSV
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  zonegen export koeln --format czds | gzip > koeln.zone.gz
  zonegen export koeln --format csv > koeln.csv
  zonegen export koeln --format csv --hosts > hosts.csv")]
pub struct ExportArgs {
    /// The zone
    #[arg(value_parser = zone_name)]
    zone: Name,
    /// What to write on standard output
    #[arg(long, value_enum, ignore_case = true)]
    format: ExportFormat,
    /// With --format csv: only the hosts, as host,addresses
    #[arg(long)]
    hosts: bool,
}

#[derive(Clone, Copy, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
enum ExportFormat {
    /// The published zone
    Czds,
    /// The store's domains and hosts, published or not
    Csv,
}

pub fn run(args: ExportArgs, context: &Context) -> Outcome {
    let settings = context.settings()?;
    find_zone(&settings, &args.zone)?;
    if context.json {
        let mut text = Vec::new();
        write(&args, &settings, context, &mut text)?;
        let text = String::from_utf8_lossy(&text);
        let json = serde_json::json!({"zone": args.zone, "format": args.format, "text": text});
        context.answer(&json, String::new)?;
    } else {
        let mut out = context.stdout();
        write(&args, &settings, context, &mut out)?;
        out.flush()?;
    }
    Ok(Exit::Done)
}

fn write(
    args: &ExportArgs,
    settings: &Settings,
    context: &Context,
    out: &mut dyn Write,
) -> Result<(), Failure> {
    let zone = &args.zone;
    match args.format {
        ExportFormat::Czds => {
            if args.hosts {
                return Err(Failure::failed("--hosts needs --format csv"));
            }
            let Some(version) = export::published_version(settings, zone)? else {
                let cause = format!("{zone} is not published yet; run `zonegen build`");
                return Err(Failure::refused(cause));
            };
            export::czds(&version, out)?;
        }
        ExportFormat::Csv => {
            if context.registrar.is_some() {
                return Err(Failure::refused(
                    "only the registry can export the store; leave out --registrar",
                ));
            }
            let subject = if args.hosts {
                CsvSubject::Hosts
            } else {
                CsvSubject::Domains
            };
            for warning in export::csv(settings, zone, subject, out)? {
                context.warn(warning);
            }
        }
    }
    Ok(())
}
