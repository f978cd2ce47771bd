//! `zonegen serve`.

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::cli::{Context, Exit, Outcome};
use crate::daemon::{self, Clock};

#[derive(clap::Args)]
pub struct Args {
    /// The form of the log on standard error
    #[arg(long, visible_alias = "log-format", value_enum, default_value_t)]
    log: LogFormat,
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
enum LogFormat {
    #[default]
    Text,
    /// One object per line
    Json,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let level = if context.quiet {
        Level::WARN
    } else {
        Level::INFO
    };
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let layer = match args.log == LogFormat::Json || context.json {
        true => layer.json().flatten_event(true).boxed(),
        false => layer.boxed(),
    };
    // Libraries stay silent: their lines could quote a statement or a password.
    let filter = Targets::new().with_target("zonegen", level);
    // A program that embeds zonegen may have set up its own log, which then stays.
    let _ = tracing_subscriber::registry()
        .with(layer)
        .with(filter)
        .try_init();
    daemon::serve(&context.config, Clock::new(context.set_time))?;
    Ok(Exit::Done)
}
