//! `zonegen verify`.

use std::path::PathBuf;

use serde::Serialize;

use super::input_failure;
use crate::cli::context::zone_name;
use crate::cli::source::SourceArgs;
use crate::cli::table::count;
use crate::cli::{Context, Exit, Outcome};
use crate::dns::Name;
use crate::input::Fault;
use crate::verify::{self, VerifyReport, ZonemdStatus};

/// Check the DNSSEC records and ZONEMD of any zone file
#[derive(clap::Args)]
#[command(
    after_help = "Checks the signatures, the NSEC or NSEC3 chain and the ZONEMD. Needs no
settings. Exits with 1 if the zone has faults.

\
Examples:
  zonegen verify zones/koeln.zone
  zonegen verify --now 2027-01-31T12:00:00Z zones/koeln.zone
  zonegen verify axfr://xfr@192.0.2.53/koeln
  zonegen verify axfr://192.0.2.10/koeln --tsig-file old.key"
)]
pub struct VerifyArgs {
    /// The zone file, which may be gzipped. Use - for standard input, or axfr://HOST/ZONE for a
    /// zone transfer
    file: PathBuf,
    /// The zone's name, if the file does not give it
    #[arg(long, value_name = "ZONE", value_parser = zone_name)]
    origin: Option<Name>,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(Serialize)]
struct VerifyJson<'a> {
    valid: bool,
    #[serde(flatten)]
    report: &'a VerifyReport,
    faults: &'a [Fault],
    fault_count: usize,
}

pub fn run(args: VerifyArgs, context: &Context) -> Outcome {
    let opener = args.source.opener(context, [&args.file])?;
    let progress = context.progress("Verifying");
    let report = opener
        .open(&args.file)
        .and_then(|source| verify::verify(source, args.origin.as_ref(), context.now()));
    drop(progress);
    let report = report.map_err(input_failure)?;
    for warning in &report.warnings {
        context.warn(warning);
    }
    let json = VerifyJson {
        valid: report.is_valid(),
        report: &report,
        faults: report.faults.listed(),
        fault_count: report.faults.count(),
    };
    let zone = format!(
        "Zone {}, serial {},",
        report.zone.view().friendly(),
        report.serial
    );
    if json.valid {
        context.report(&json, || format!("{zone} is valid.\n{}", checked(&report)))?;
    } else {
        context.answer(&json, || format!("{zone} is not valid.\n{}", report.faults))?;
    }
    Ok(Exit::found_if(!json.valid))
}

/// What was found to be in order, as indented lines.
fn checked(report: &VerifyReport) -> String {
    let mut lines = vec![count(report.records, "record")];
    lines.push(match report.earliest_expiry {
        Some(time) => format!(
            "{}, good until {time}",
            count(report.signatures, "signature")
        ),
        None => "not signed".to_owned(),
    });
    if let Some(kind) = report.denial {
        lines.push(format!("a closed chain ({kind})"));
    }
    lines.push(match report.zonemd {
        ZonemdStatus::Valid => "the ZONEMD matches".to_owned(),
        ZonemdStatus::Absent | ZonemdStatus::Invalid => "no ZONEMD".to_owned(),
    });
    lines.iter().map(|line| format!("  {line}\n")).collect()
}
