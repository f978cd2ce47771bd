//! `zonegen build`, and running the pipeline for the other commands that publish.

use std::collections::BTreeSet;

use super::summary::BuildSummary;
use crate::cli::context::{note, select_zones, zone_name};
use crate::cli::groups::ListingArgs;
use crate::cli::{Context, Failure, Outcome};
use crate::config::{Settings, ZoneSettings};
use crate::dns::Name;
use crate::guard::RefusalId;
use crate::lifecycle::ChangeReason;
use crate::output::{self, Emit, Reporter};
use crate::publish::{self, Operation, Override, PublishRequest};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("override").multiple(true))]
pub struct BuildArgs {
    /// The zones to build [default: all]
    #[arg(value_name = "ZONE", value_parser = zone_name)]
    zones: Vec<Name>,
    /// Which files to write
    #[arg(long, value_enum, default_value_t)]
    emit: Emit,
    /// Read the whole store, not only the names in the change feed
    #[arg(long)]
    full: bool,
    /// Print the same error at most once a day. The exit code is not affected
    #[arg(long, conflicts_with = "override")]
    no_repeat: bool,
    /// Publish the refused change that has this ID, and no other refused change
    #[arg(long, value_name = "ID", group = "override", conflicts_with_all = ["force", "only"])]
    accept: Option<RefusalId>,
    /// If the clock has jumped, accept the new time. Otherwise accept the last refused change. With
    /// --only: skip the before_publish hook
    #[arg(long, group = "override")]
    force: bool,
    /// Publish only these domains, even if the zone is frozen or another change is refused
    #[arg(long, value_name = "NAME", num_args = 1.., group = "override", value_parser = Name::from_stored)]
    only: Vec<Name>,
    /// The reason for --accept, --force or --only. `zonegen log` shows it
    #[arg(long, value_name = "TEXT", requires = "override")]
    reason: Option<ChangeReason>,
    #[command(flatten)]
    listing: ListingArgs,
}

pub fn run(args: &BuildArgs, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let mut zones = select_zones(&settings, &args.zones)?;
    let named = BTreeSet::from_iter(args.only.iter().cloned());
    let mut request = plain_request(context, &settings, Operation::Build)?;
    if !named.is_empty() {
        zones = zones_of(&settings, &zones, &named)?;
        request.operation = Operation::Only(&named);
    }
    request.emit = Some(args.emit);
    request.full = args.full;
    request.reason = args.reason.as_ref().map(ChangeReason::as_str);
    request.overrides = match args.accept {
        Some(id) => Override::Accept(id),
        None if args.force => Override::Force,
        None => Override::Nothing,
    };
    let now = request.time.now;
    let mut summary = publish(context, &settings, &zones, request)?;
    summary.list_changes(args.listing.listing(), &settings, context);
    if args.no_repeat {
        let subjects = summary.subjects().collect();
        summary.print_only(output::due_reports(
            &settings,
            Reporter::Build,
            subjects,
            now,
        ));
    }
    summary.print(context)
}

/// Those of the `selected` zones that the domains lie in.
fn zones_of<'a>(
    settings: &Settings,
    selected: &[&'a ZoneSettings],
    domains: &BTreeSet<Name>,
) -> Result<Vec<&'a ZoneSettings>, Failure> {
    let mut origins = BTreeSet::new();
    for domain in domains {
        match settings.zone_of(domain.view()) {
            Some(zone) if selected.contains(&zone) => origins.insert(&zone.origin),
            _ => {
                let domain = domain.view().friendly();
                return Err(Failure::refused(format!(
                    "{domain} is not in any of the zones to build; give a domain's full name"
                )));
            }
        };
    }
    let mut zones = selected.to_vec();
    zones.retain(|zone| origins.contains(&zone.origin));
    Ok(zones)
}

/// Builds every zone, and leaves the printing to the caller. With `force` no change is refused.
pub fn build_zones(
    context: &Context,
    settings: &Settings,
    force: bool,
) -> Result<BuildSummary, Failure> {
    let mut request = plain_request(context, settings, Operation::Build)?;
    if force {
        request.overrides = Override::AnyChange;
    }
    publish(context, settings, &select_zones(settings, &[])?, request)
}

/// A request without options, which writes all files.
pub fn plain_request<'a>(
    context: &Context,
    settings: &Settings,
    operation: Operation<'a>,
) -> Result<PublishRequest<'a>, Failure> {
    let mut request = PublishRequest::new(operation, context.time_to_write(settings)?);
    request.emit = Some(Emit::Both);
    Ok(request)
}

pub fn publish(
    context: &Context,
    settings: &Settings,
    zones: &[&ZoneSettings],
    mut request: PublishRequest<'_>,
) -> Result<BuildSummary, Failure> {
    let progress = context.progress("reading, signing and notifying");
    let zones = publish::publish_and_notify(settings, zones, &mut request)?;
    drop(progress);
    // A far jump is each zone's refusal already. This one needs a person too, so `-q` prints it.
    if let Some(jump) = request.time.jump()
        && !jump.is_far()
    {
        note("warning", jump);
    }
    Ok(BuildSummary::new(zones))
}
