//! `zonegen demo`.

use crate::cli::publishing::build_zones;
use crate::cli::{Context, Outcome};
use crate::setup::demo::{self, PreparedDemo};

#[derive(clap::Args)]
pub struct DemoArgs {
    /// How many domains the two zones have together [default: as before, or 22000]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=100_000_000))]
    domains: Option<u32>,
}

/// Commands to try next, each with what it is for.
const NEXT: [(&str, &str); 6] = [
    (
        "explain gesperrt.koeln",
        "why is this domain not in the zone?",
    ),
    (
        "domain update müller.koeln --add-status serverHold",
        "hold a domain",
    ),
    ("diff", "see what the hold changes"),
    ("build", "publish the change"),
    ("keys ds koeln", "print the DS for the root zone"),
    ("serve", "run as the hidden primary"),
];

pub fn run(args: &DemoArgs, context: &Context) -> Outcome {
    let progress = context.progress("making the registry");
    let prepared = demo::prepare(
        &context.config,
        args.domains.map(|n| n as usize),
        context.now(),
    );
    let PreparedDemo { settings, resized } = prepared.map_err(super::failure)?;
    drop(progress);
    let summary = build_zones(context, &settings, resized)?;
    let exit = summary.print_problems(context);
    context.report(&summary.json(), || {
        let program = invocation(context);
        let next = NEXT.map(|(command, why)| format!("  {program} {command:22}  # {why}\n"));
        format!(
            "{}\nThe sample registry is in {}, and the signed zones are in {}/.\nTry next:\n{}",
            summary.text(),
            settings.store.location,
            settings.folder.join("zones").display(),
            next.concat()
        )
    })?;
    Ok(exit)
}

/// How to call this program with these settings again.
fn invocation(context: &Context) -> String {
    let mut program = match std::env::var_os("CARGO_MANIFEST_DIR") {
        // Under `cargo run` the program is not on the path.
        Some(_) => std::env::args().next().unwrap_or_default(),
        None => "zonegen".to_owned(),
    };
    if context.config != std::path::Path::new("zonegen.toml") {
        program += &format!(" -c {}", context.config.display());
    }
    program
}
