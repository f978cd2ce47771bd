//! `zonegen build`.

use super::summary::Summary;
use crate::cli::context::{select_zones, zone_name};
use crate::cli::{Context, Failure, Outcome};
use crate::config::{Settings, ZoneSettings};
use crate::db::Access;
use crate::dns::Name;
use crate::dnssec::keys;
use crate::publish::{self, Emit, Job, Options, Publisher, TemplateFile};
use crate::store::Store;

#[derive(clap::Args)]
pub struct Args {
    /// The zones to build [default: all]
    #[arg(value_name = "ZONE", value_parser = zone_name)]
    zones: Vec<Name>,
    /// Which files to write
    #[arg(long, value_enum, default_value_t)]
    emit: Emit,
    /// Read the whole store, not only what its change feed names
    #[arg(long)]
    full: bool,
    /// Accept a change that a guard refused, this once
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let zones = select_zones(&settings, &args.zones)?;
    let mut options = Options {
        full: args.full,
        force: args.force,
        emit: Some(args.emit),
        ..options(context)
    };
    if args.full {
        options.ask_secondaries = publish::AskSecondaries::Always;
    }
    let store = Store::open(&settings.store, Access::Write)?;
    publish(context, &settings, Some(&store), &zones, &options)?.print(context)
}

/// Builds every zone, and leaves the printing to the caller.
pub fn build_zones(
    context: &Context,
    settings: &Settings,
    force: bool,
) -> Result<Summary, Failure> {
    let store = Store::open(&settings.store, Access::Write)?;
    let (zones, options) = (
        select_zones(settings, &[])?,
        Options {
            force,
            ..options(context)
        },
    );
    publish(context, settings, Some(&store), &zones, &options)
}

/// Publishes a zone with its content as it is, and its keys as `request` asks.
pub fn key_request(
    context: &Context,
    settings: &Settings,
    zone: &ZoneSettings,
    request: &keys::Request,
) -> Outcome {
    let options = Options {
        key_request: Some(request),
        ..options(context)
    };
    publish(context, settings, None, &[zone], &options)?.print(context)
}

pub(super) fn options(context: &Context) -> Options<'static> {
    Options {
        emit: Some(Emit::Both),
        ..Options::at(context.now(), context.set_time.is_none())
    }
}

pub(super) fn publish(
    context: &Context,
    settings: &Settings,
    store: Option<&Store>,
    zones: &[&ZoneSettings],
    options: &Options<'_>,
) -> Result<Summary, Failure> {
    let (mut files, mut results) = (Vec::new(), Vec::new());
    for &zone in zones {
        match TemplateFile::read(zone) {
            Ok(file) => files.push((zone, file)),
            Err(error) => results.push((zone.origin.clone(), Err(error))),
        }
    }
    let jobs: Vec<_> = files
        .iter()
        .map(|(zone, file)| Job { zone, file })
        .collect();
    let progress = context.progress("reading and signing");
    if !jobs.is_empty() {
        let mut publisher = Publisher::open(settings)?;
        publisher.run(
            settings,
            store,
            &jobs,
            options,
            |publisher, origin, result| {
                progress.set_message(format!("{origin} is done; working on the rest"));
                publisher.memory.retain(|other| other != origin);
                results.push((origin.clone(), result));
            },
        )?;
    }
    progress.set_message("notifying the secondaries");
    let reports = results
        .iter_mut()
        .filter_map(|(_, result)| result.as_mut().ok());
    publish::announce(settings, reports.collect());
    results.sort_by_key(|(origin, _)| zones.iter().position(|zone| zone.origin == *origin));
    Ok(Summary(results))
}
