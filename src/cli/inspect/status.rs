//! `zonegen status`.

use jiff::Timestamp;
use serde_json::json;

use crate::cli::context::{select_zones, zone_name};
use crate::cli::table::{count, relative};
use crate::cli::wrap::wrap;
use crate::cli::{Context, Exit, Outcome};
use crate::dns::Name;
use crate::inspect::{self, SecondaryStatus, ZoneStatus};

#[derive(clap::Args)]
pub struct StatusArgs {
    /// The zones to show [default: all]
    #[arg(value_name = "ZONE", value_parser = zone_name)]
    zones: Vec<Name>,
    /// Print the same problem at most once a day. The exit code is not affected
    #[arg(long, conflicts_with = "zones")]
    no_repeat: bool,
}

pub fn run(args: &StatusArgs, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let zones = select_zones(&settings, &args.zones)?;
    let time = context.time_to_read(&settings)?;
    let status = inspect::status(&settings, &zones, time);
    let is_well = status.problems.is_empty();
    let document = json!({"ok": is_well, "zones": status.zones, "problems": status.problems});
    let mut problems = status.problems;
    if args.no_repeat {
        inspect::keep_due_problems(&settings, &mut problems, time.now);
    }
    context.answer(&document, || {
        // Mail and logs get one line for each problem.
        if context.quiet {
            return problems.iter().map(|it| format!("! {it}\n")).collect();
        }
        let mut blocks = Vec::new();
        if !problems.is_empty() {
            blocks.push(
                problems
                    .iter()
                    .map(|it| wrap("! ", &it.to_string()))
                    .collect(),
            );
        }
        blocks.extend(status.zones.iter().map(|zone| zone_text(zone, time.now)));
        blocks.join("\n")
    })?;
    Ok(Exit::found_if(!is_well))
}

fn zone_text(zone: &ZoneStatus, now: Timestamp) -> String {
    let mut text = wrap("", &format!("{}: {}", zone.zone, state(zone)));
    let mut add = |label: &str, value: String| text += &wrap(&format!("  {label:12}"), &value);
    if let (Some(serial), Some(at)) = (zone.serial, zone.published_at) {
        add(
            "serial",
            format!("{serial}, published {}", relative(at, now)),
        );
        let ZoneStatus {
            published,
            withheld,
            ..
        } = zone;
        add(
            "domains",
            format!("{published} published, {withheld} withheld"),
        );
    }
    if let Some(at) = zone.signatures_expire {
        let verb = if at > now { "expires" } else { "expired" };
        add(
            "signatures",
            format!("the first {verb} {}", relative(at, now)),
        );
    }
    if let Some(step) = &zone.next_key_step {
        let mut value = step.what.clone();
        if step.when > now {
            value = format!("{}: {value}", relative(step.when, now));
        }
        add("keys", value);
    }
    for secondary in &zone.secondaries {
        add("secondary", secondary_text(secondary, zone));
    }
    text
}

fn state(zone: &ZoneStatus) -> String {
    match (zone.pending, zone.frozen) {
        (None, _) => "unknown".to_owned(),
        (Some(0), false) => "up to date".to_owned(),
        (Some(0), true) => "frozen".to_owned(),
        (Some(n), true) => format!("frozen, {} pending", count(n, "change")),
        (Some(n), false) if zone.refused => format!("{} refused", count(n, "change")),
        (Some(n), false) => format!("{} pending", count(n, "change")),
    }
}

fn secondary_text(secondary: &SecondaryStatus, zone: &ZoneStatus) -> String {
    let address = secondary.address;
    let Some(theirs) = secondary.serial else {
        return format!("{address}: no answer");
    };
    let standing = match zone.serial {
        Some(ours) if ours == theirs => return format!("{address}: up to date"),
        Some(ours) if ours.is_newer_than(theirs) => {
            format!("{} s behind", secondary.lag_seconds.unwrap_or(0))
        }
        _ => "ahead".to_owned(),
    };
    format!("{address}: {standing}, at serial {theirs}")
}
