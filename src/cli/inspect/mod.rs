//! The commands that only look: `diff`, `explain`, `log`, `status` and `check`.

mod check;
mod diff;
mod diff_text;
mod explain;
mod log;
mod status;

pub use diff::to_json as difference_json;
pub use diff_text::write_text as write_difference;

use super::{Context, Outcome};

#[derive(clap::Subcommand)]
pub enum InspectCommand {
    /// Show what the next build would change
    #[command(
        after_help = "Can also compare two serials, two zone files, or the next build with another
primary. Exits with 1 if there are differences. Writes nothing.

Examples:
  zonegen diff
  zonegen diff koeln --from 1797634800 --format ixfr
  zonegen diff --files old/koeln.zone zones/koeln.zone
  zonegen diff koeln --against axfr://xfr@192.0.2.10/koeln --ignore dnssec"
    )]
    Diff(diff::DiffArgs),
    /// Show whether a domain is in its zone, and if not, why
    #[command(after_help = "Examples:\n  zonegen explain müller.koeln")]
    Explain(explain::ExplainArgs),
    /// List the published versions, newest first
    #[command(after_help = "Examples:\n  zonegen log\n  zonegen log koeln -n 5")]
    Log(log::LogArgs),
    /// Show problems, and the state of zones and secondaries
    #[command(after_help = "Exits with 1 if there is a problem that you must act on.

Examples:
  zonegen status
  zonegen status koeln
  zonegen status -q --no-repeat    for cron: prints only problems")]
    Status(status::StatusArgs),
    /// Find faults in the settings, templates, keys and store
    #[command(
        after_help = "Exits with 1 if there are faults.\n\nExamples:\n  zonegen check\n  zonegen check -q --fail-on operator"
    )]
    Check(check::CheckArgs),
}

pub fn run(command: InspectCommand, context: &Context) -> Outcome {
    match command {
        InspectCommand::Diff(args) => diff::run(&args, context),
        InspectCommand::Explain(args) => explain::run(&args, context),
        InspectCommand::Log(args) => log::run(&args, context),
        InspectCommand::Status(args) => status::run(&args, context),
        InspectCommand::Check(args) => check::run(&args, context),
    }
}
