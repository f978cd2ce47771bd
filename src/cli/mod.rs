//! Arguments and printing; no rules.

mod context;
mod data;
mod exit;
mod groups;
mod help;
mod inspect;
mod keys;
mod lifecycle;
mod logging;
mod mapping;
mod publishing;
mod secondaries;
mod setup;
mod source;
mod table;
mod wrap;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use context::Context;
use exit::{Exit, Failure, Outcome};
use logging::LogFormat;

/// Generates, signs and serves the DNS zones of a domain registry
#[derive(Parser)]
#[command(name = "zonegen", version, max_term_width = 100)]
#[command(after_help = "Exit codes:
  0  done
  1  diff found differences, or check, verify or status found a problem
  2  bad usage, settings or input, or an I/O failure; nothing changed
  3  refused by a policy or a guard, or no such object
  4  published, but a NOTIFY or a hook failed afterwards

Examples:
  zonegen demo                      a sample registry in this folder
  zonegen init --from koeln.zone    take over a running zone
  zonegen diff; zonegen build       see what would change, then publish it")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    context: Context,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Setup(setup::SetupCommand),
    #[command(flatten)]
    Publishing(publishing::PublishingCommand),
    #[command(flatten)]
    Inspect(inspect::InspectCommand),
    #[command(flatten)]
    Data(data::DataCommand),
    #[command(flatten)]
    Secondaries(secondaries::SecondariesCommand),
    #[command(flatten)]
    Keys(keys::KeysCommand),
    #[command(flatten)]
    Lifecycle(lifecycle::LifecycleCommand),
    Mapping(mapping::MappingArgs),
}

/// Runs zonegen's command line; the first argument is the program's name.
///
/// It blocks until the command ends, so do not call it from an async task.
pub fn run(args: impl IntoIterator<Item = impl Into<OsString>>) -> ExitCode {
    let args: Vec<OsString> = args.into_iter().map(Into::into).collect();
    let matches = help::with_groups(Cli::command()).try_get_matches_from(&args);
    let exit = match matches.and_then(|matches| Cli::from_arg_matches(&matches)) {
        Ok(Cli { command, context }) => {
            dispatch(command, &context).unwrap_or_else(|failure| fail(failure, &context))
        }
        Err(usage) => {
            let _ = usage.print();
            if usage.use_stderr() && args.iter().any(|arg| arg == "--json") {
                let document = serde_json::json!({"error": usage.to_string().trim()});
                let _ = writeln!(std::io::stdout(), "{document:#}");
            }
            // `--help` and `--version` end up here too.
            if usage.use_stderr() {
                Exit::Failed
            } else {
                Exit::Done
            }
        }
    };
    ExitCode::from(exit as u8)
}

fn dispatch(command: Command, context: &Context) -> Outcome {
    // `serve` always keeps a log, and has options for it.
    let is_serve = matches!(
        command,
        Command::Publishing(publishing::PublishingCommand::Serve(_))
    );
    if !is_serve && let Some(level) = logging::requested_level(context.verbose)? {
        logging::start(level, LogFormat::Text);
    }
    match command {
        Command::Setup(command) => setup::run(command, context),
        Command::Publishing(command) => publishing::run(command, context),
        Command::Inspect(command) => inspect::run(command, context),
        Command::Data(command) => data::run(command, context),
        Command::Secondaries(command) => secondaries::run(command, context),
        Command::Keys(command) => keys::run(command, context),
        Command::Lifecycle(command) => lifecycle::run(command, context),
        Command::Mapping(args) => mapping::run(&args, context),
    }
}

fn fail(mut failure: Failure, context: &Context) -> Exit {
    context::note("error", &failure.error);
    let message = failure.error.to_string();
    failure.details.insert("error".into(), message.into());
    let _ = context.answer(&failure.details, String::new);
    failure.exit
}
