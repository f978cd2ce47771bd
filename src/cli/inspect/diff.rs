//! `zonegen diff`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::diff_text::write_listing;
use crate::cli::context::{find_zone, note, select_zones, zone_name};
use crate::cli::groups::ListingArgs;
use crate::cli::source::SourceArgs;
use crate::cli::table::change_json;
use crate::cli::{Context, Exit, Failure, Outcome};
use crate::client::SourceOpener;
use crate::config::Settings;
use crate::dns::{Name, Record, Serial, text};
use crate::inspect::{ComparedZone, Difference, Ignored, RecordChanges, read_version, record_text};
use crate::zone::{ChangeKind, Version};

#[derive(clap::Args)]
pub struct DiffArgs {
    /// The zones to compare [default: all]
    #[arg(value_name = "ZONE", value_parser = zone_name)]
    zones: Vec<Name>,
    /// Compare published versions, starting from this one
    #[arg(long, value_name = "SERIAL")]
    from: Option<Serial>,
    /// The version to compare with [default: the last]
    #[arg(long, value_name = "SERIAL", requires = "from")]
    to: Option<Serial>,
    /// Compare two zone files or axfr:// sources; this needs no settings
    #[arg(long, num_args = 2, value_names = ["OLD", "NEW"], conflicts_with_all = ["zones", "from"])]
    files: Vec<PathBuf>,
    /// Compare the next build with another primary's zone: a file, or axfr://KEY@HOST:PORT/ZONE
    #[arg(long, value_name = "SOURCE", conflicts_with_all = ["files", "from"])]
    against: Option<PathBuf>,
    /// Leave these out of the comparison; separate them with commas
    #[arg(
        long,
        value_enum,
        value_name = "PARTS",
        value_delimiter = ',',
        ignore_case = true
    )]
    ignore: Vec<ZonePart>,
    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    listing: ListingArgs,
    /// Read the whole store, as `build --full` does, and warn if a secondary has a newer version
    #[arg(long, conflicts_with_all = ["files", "from"])]
    full: bool,
    #[arg(long, value_enum, default_value_t)]
    format: DiffFormat,
}

impl DiffArgs {
    fn ignored(&self) -> Ignored {
        Ignored {
            dnssec: self.ignore.contains(&ZonePart::Dnssec),
            ttl: self.ignore.contains(&ZonePart::Ttl),
            apex: self.ignore.contains(&ZonePart::Apex),
        }
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum ZonePart {
    /// The zone's own keys and signatures. The DS records of domains are still compared
    Dnssec,
    /// The TTL of every record
    Ttl,
    /// The records at the zone's own name, such as SOA and NS
    Apex,
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
enum DiffFormat {
    /// By domain, with reasons and without signatures
    #[default]
    Text,
    /// The record sequence of RFC 1995
    Ixfr,
}

pub fn run(args: &DiffArgs, context: &Context) -> Outcome {
    let mut exit = Exit::Done;
    let mut documents = Vec::new();
    let mut out = context.stdout();
    for ComparedZone { origin, result } in compare(args, context)? {
        let difference = match result {
            Ok(difference) => difference,
            Err(error) => {
                note("error", format_args!("{origin}: {error}"));
                documents.push(json!({"zone": origin, "error": error.to_string()}));
                exit = exit.worse(Exit::of(&error));
                continue;
            }
        };
        // Without these, no output would mean that a build is safe. So `-q` does not hide them.
        for warning in &difference.warnings {
            note("warning", format_args!("{origin}: {warning}"));
        }
        let is_ixfr = args.format == DiffFormat::Ixfr;
        // An IXFR also shows renewed signatures, which the text leaves out.
        let is_new_serial = difference.to.is_some() && difference.to != difference.from;
        let differs = !difference.is_empty() || is_ixfr && is_new_serial;
        exit = exit.worse(Exit::found_if(differs));
        if context.json {
            let mut document = to_json(&difference);
            if is_ixfr {
                document["ixfr"] = difference.ixfr().ixfr().map(record_text).collect();
            }
            documents.push(document);
        } else if is_ixfr {
            if is_new_serial || !difference.comparison.is_empty() {
                write_ixfr(&difference, &mut out)?;
            }
        } else if differs || !context.quiet {
            write_listing(
                &difference,
                args.listing.listing(),
                context.colour(),
                &mut out,
            )?;
        }
    }
    out.flush()?;
    context.answer(&json!({ "zones": documents }), String::new)?;
    Ok(exit)
}

fn compare(args: &DiffArgs, context: &Context) -> Result<Vec<ComparedZone>, Failure> {
    let ignored = args.ignored();
    if args.format == DiffFormat::Ixfr && !args.ignore.is_empty() {
        return Err(Failure::failed(
            "an IXFR must have every change; leave out --ignore or --format ixfr",
        ));
    }
    let opener = args
        .source
        .opener(context, args.files.iter().chain(&args.against))?;
    let _progress = context.progress("comparing");
    if let [old, new] = &args.files[..] {
        let (old, new) = read_both(&opener, old, new, context)?;
        return Ok(vec![ComparedZone {
            origin: new.origin().clone(),
            result: Ok(Difference::files(&old, &new, ignored)?),
        }]);
    }
    let settings = context.settings()?;
    let zones = select_zones(&settings, &args.zones)?;
    if let Some(source) = &args.against {
        return Ok(vec![against(args, source, &opener, &settings, context)?]);
    }
    let named = !args.zones.is_empty();
    Ok(match args.from {
        Some(from) => Difference::published(&settings, &zones, named, from, args.to, ignored)?,
        None => {
            let time = context.time_to_read(&settings)?;
            Difference::pending(&settings, &zones, time, args.full, ignored)?
        }
    })
}

fn against(
    args: &DiffArgs,
    source: &Path,
    opener: &SourceOpener,
    settings: &Settings,
    context: &Context,
) -> Result<ComparedZone, Failure> {
    if args.zones.len() > 1 {
        return Err(Failure::failed(
            "--against compares one zone; name only one",
        ));
    }
    let theirs = read(opener, source, context)?;
    let origin = theirs.origin();
    let source = source.display().to_string();
    if let Some(named) = args.zones.first()
        && named != origin
    {
        return Err(Failure::failed(format!(
            "{source} has the zone {origin}, not {named}; give a source that has {named}"
        )));
    }
    let zone = find_zone(settings, origin)?;
    let time = context.time_to_read(settings)?;
    Ok(ComparedZone {
        origin: origin.clone(),
        result: Difference::against(settings, zone, &theirs, source, time, args.ignored()),
    })
}

fn read(opener: &SourceOpener, argument: &Path, context: &Context) -> Result<Version, Failure> {
    let mut warnings = Vec::new();
    let version = read_version(opener.open(argument)?, &mut warnings)?;
    for warning in warnings {
        context.warn(warning);
    }
    Ok(version)
}

/// Reads each file on a core of its own.
fn read_both(
    opener: &SourceOpener,
    old: &Path,
    new: &Path,
    context: &Context,
) -> Result<(Version, Version), Failure> {
    let is_regular = |path: &Path| path.metadata().is_ok_and(|it| it.is_file());
    // Two pipes may have one writer, and a server may allow only one transfer at a time.
    if !is_regular(old) || !is_regular(new) {
        return Ok((read(opener, old, context)?, read(opener, new, context)?));
    }
    let old_source = opener.open(old)?;
    let new_source = opener.open(new)?;
    let mut old_warnings = Vec::new();
    let mut new_warnings = Vec::new();
    let (old, new) = rayon::join(
        || read_version(old_source, &mut old_warnings),
        || read_version(new_source, &mut new_warnings),
    );
    for warning in old_warnings.into_iter().chain(new_warnings) {
        context.warn(warning);
    }
    Ok((old?, new?))
}

fn write_ixfr(difference: &Difference, out: &mut impl Write) -> io::Result<()> {
    let mut line = Vec::new();
    difference.ixfr().ixfr().try_for_each(|record| {
        line.clear();
        text::write_record(record, &mut line);
        out.write_all(&line)
    })
}

pub fn to_json(difference: &Difference) -> Value {
    let texts =
        |records: &[Record]| Value::from_iter(records.iter().map(|r| record_text(r.view())));
    let changes = difference.domains().map(|domain| {
        let mut change = change_json(domain.name, domain.effect, domain.reasons);
        change["removed_records"] = texts(&domain.records.removed);
        change["added_records"] = texts(&domain.records.added);
        if difference.other_zone.is_some() {
            change["causes"] = json!(domain.causes);
        }
        change
    });
    let RecordChanges { removed, added } = difference.other_records();
    let mut document = json!({
        "zone": difference.origin,
        "from": difference.from,
        "to": difference.to,
        "changed": !difference.is_empty(),
        "added": difference.comparison.count(ChangeKind::Added),
        "removed": difference.comparison.count(ChangeKind::Removed),
        "modified": difference.comparison.count(ChangeKind::Modified),
        "changes": Value::from_iter(changes),
        "other": {"removed_records": texts(&removed), "added_records": texts(&added)},
        "notes": difference.notes,
        "warnings": difference.warnings,
        "refusal": difference.refusal,
        "refusal_id": difference.refusal_id,
        "passing_holds": difference.passing_holds,
    });
    if let Some(other) = &difference.other_zone {
        document["against"] = json!(other.source);
        document["other"]["causes"] = json!(other.other_causes);
    }
    document
}
