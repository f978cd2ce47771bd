//! `zonegen import`.

use std::path::PathBuf;

use super::{import_text, input_failure};
use crate::cli::context::note;
use crate::cli::source::SourceArgs;
use crate::cli::{Context, Exit, Failure, Outcome};
use crate::import::{self, ImportError, ImportOptions, ImportSummary};
use crate::publish;
use crate::store::StoreError;

/// Load CSV, zone files or escrow deposits into the store
#[derive(clap::Args)]
#[command(
    after_help = "Either all files are imported or none. zonegen detects the format of each file,
and files may be gzipped. A domain or host in a file replaces the one in the
store completely.

\
Examples:
  zonegen import domains.csv hosts.csv
  zonegen import --replace koeln.zone.gz
  zonegen import --dry-run --replace domains.csv
  zonegen import -q --replace --keep-holds --max-removed 2 domains.csv
  zonegen import full.xml diff.xml
  zonegen import --replace axfr://192.0.2.10/koeln --tsig-file old.key"
)]
pub struct ImportArgs {
    /// Also remove the domains and hosts that are not in the files, in each zone that the files
    /// mention
    #[arg(long)]
    replace: bool,
    /// Say what would change in the store and the zones, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Refuse to remove more than this share of a zone's domains or hosts
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    max_removed: Option<f64>,
    /// Keep the server holds and locks that the store has, and the domains and hosts that have them
    #[arg(long)]
    keep_holds: bool,
    /// Accept an escrow deposit that is out of order: older than the last one imported, or not the
    /// next one after it
    #[arg(long)]
    any_order: bool,
    #[command(flatten)]
    source: SourceArgs,
    /// The files to import. Use - for standard input, or axfr://HOST/ZONE for a zone transfer
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

pub fn run(args: ImportArgs, context: &Context) -> Outcome {
    if context.registrar.is_some() {
        return Err(Failure::refused(
            "only the registry can import; leave out --registrar",
        ));
    }
    let settings = context.settings()?;
    // Checking the clock may open a database, and so migrate it. A dry run stores no time.
    let now = if args.dry_run {
        context.now()
    } else {
        context.time_for_store(&settings)?.now
    };
    let options = ImportOptions {
        replace: args.replace,
        keep_holds: args.keep_holds,
        max_removed: args.max_removed,
        any_order: args.any_order,
        dry_run: args.dry_run,
    };
    let opener = args.source.opener(context, &args.files)?;
    let sources = args.files.iter().map(|path| opener.open(path));
    let progress = context.progress("Importing");
    let result = import::import(&settings, sources, &options, now);
    drop(progress);
    let mut summary = result.map_err(|error| match error {
        ImportError::Input(error) => input_failure(error),
        ImportError::Store(error @ StoreError::Foreign { .. }) => Failure::refused(error),
        ImportError::Store(error) => error.into(),
        ImportError::Refused(refusal) => Failure::refused(refusal),
    })?;
    if args.dry_run {
        print_warnings(&summary, context);
        context.report(&summary, || import_text::dry_run(&summary))?;
        return Ok(Exit::Done);
    }
    for zone in &summary.zones {
        // The store has changed by now, so this is no failure of the import.
        if let Some(signing) = &zone.signing
            && let Err(error) = publish::record_takeover(&settings, &zone.zone, signing)
        {
            let warning = format!(
                "cannot save the DNSKEYs of {} for a takeover: {error}",
                zone.zone
            );
            summary.warnings.push(warning);
        }
    }
    print_warnings(&summary, context);
    context.report(&summary, || import_text::done(&summary))?;
    Ok(Exit::Done)
}

/// Those that need a person are printed under `-q` too.
pub fn print_warnings(summary: &ImportSummary, context: &Context) {
    let warnings = if context.quiet {
        &summary.warnings.alerts
    } else {
        &summary.warnings.all
    };
    for warning in warnings {
        note("warning", warning);
    }
}

fn parse_percent(text: &str) -> Result<f64, &'static str> {
    match text.trim_end_matches('%').parse() {
        Ok(percent) if (0.0..=100.0).contains(&percent) => Ok(percent),
        _ => Err("write a number from 0 to 100, like 2.5"),
    }
}
