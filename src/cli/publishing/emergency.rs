//! `zonegen rollback`, `freeze` and `thaw`.

use std::collections::BTreeMap;

use serde_json::json;

use super::build;
use crate::cli::context::{find_zone, note, zone_name};
use crate::cli::groups::ListingArgs;
use crate::cli::table::count;
use crate::cli::{Context, Exit, Outcome};
use crate::dns::{Name, Serial};
use crate::inspect;
use crate::lifecycle::ChangeReason;
use crate::publish::{self, Operation};

#[derive(clap::Args)]
pub struct FreezeArgs {
    /// The zone
    #[arg(value_parser = zone_name)]
    zone: Name,
    /// The reason. `zonegen log` shows it
    #[arg(long, value_name = "TEXT")]
    reason: Option<ChangeReason>,
}

#[derive(clap::Args)]
pub struct RollbackArgs {
    /// The zone
    #[arg(value_parser = zone_name)]
    zone: Name,
    /// The serial of the version to go back to. `zonegen log` lists the serials
    #[arg(long, value_name = "SERIAL")]
    to: Serial,
    /// The reason. `zonegen log` shows it
    #[arg(long, value_name = "TEXT")]
    reason: Option<ChangeReason>,
    #[command(flatten)]
    listing: ListingArgs,
}

pub fn rollback(args: &RollbackArgs, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let zone = find_zone(&settings, &args.zone)?;
    let mut request = build::plain_request(context, &settings, Operation::Rollback(args.to))?;
    request.reason = args.reason.as_ref().map(ChangeReason::as_str);
    let mut summary = build::publish(context, &settings, &[zone], request)?;
    summary.list_changes(args.listing.listing(), &settings, context);
    let exit = summary.print_problems(context);

    let mut brought_back = BTreeMap::new();
    if let Ok(report) = &summary.zones[0].result {
        match inspect::brought_back(&settings, zone, report, request.time.for_timers()) {
            Ok(domains) => brought_back = domains,
            // The store may be what is broken, and the rollback stands without it.
            Err(error) => note(
                "warning",
                format!("cannot tell which domains are held now: {error}"),
            ),
        }
    }
    let mut document = summary.json();
    let listed = brought_back.iter();
    let listed = listed.map(|(name, reasons)| json!({"name": name, "reasons": reasons}));
    document["zones"][0]["brought_back"] = listed.collect();
    if brought_back.is_empty() {
        context.report(&document, || summary.text())?;
        return Ok(exit);
    }
    let domains = count(brought_back.len(), "domain");
    let mut text = summary.text();
    text += &format!("Back in the zone, although the store withholds them: {domains}\n");
    for (name, reasons) in &brought_back {
        text += &format!("  {}  {reasons}\n", name.view().friendly());
    }
    let held = brought_back
        .iter()
        .filter(|(_, reasons)| reasons.has_hold());
    let held: Vec<_> = held.map(|(name, _)| name.to_string()).collect();
    if !held.is_empty() {
        let command = format!("zonegen build --only {}", held.join(" "));
        text += &format!(
            "The zone is frozen, so the holds on these domains wait. To publish them, run:\n  \
             {command}\n"
        );
        document["zones"][0]["publish_holds_with"] = command.into();
    }
    // This needs a person, so it is printed even under `-q`.
    context.answer(&document, || text)?;
    Ok(exit)
}

pub fn set_frozen(args: &FreezeArgs, frozen: bool, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let origin = &find_zone(&settings, &args.zone)?.origin;
    let reason = args.reason.as_ref().map(ChangeReason::as_str);
    let now = context.time_to_read(&settings)?.now;
    let changed = publish::set_frozen(&settings, origin, frozen, reason, now)?;
    let document = json!({"zone": origin, "frozen": frozen, "changed": changed});
    context.report(&document, || match (frozen, changed) {
        (true, true) => {
            format!("{origin} is frozen: changes wait, and signatures are still renewed")
        }
        (true, false) => format!("{origin} was frozen already"),
        (false, true) => {
            format!("{origin} is thawed: the next build publishes the waiting changes")
        }
        (false, false) => format!("{origin} was not frozen"),
    })?;
    Ok(Exit::Done)
}
