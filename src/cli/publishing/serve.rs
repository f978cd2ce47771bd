//! `zonegen serve`.

use tracing::Level;

use crate::cli::logging::{self, LogFormat};
use crate::cli::{Context, Exit, Outcome};
use crate::daemon::{self, Clock};

#[derive(clap::Args)]
pub struct ServeArgs {
    /// The format of the log on standard error
    #[arg(long, visible_alias = "log-format", value_enum, default_value_t)]
    log: LogFormat,
}

pub fn run(args: &ServeArgs, context: &Context) -> Outcome {
    let level = match logging::requested_level(context.verbose)? {
        Some(level) => level,
        None if context.quiet => Level::WARN,
        None => Level::INFO,
    };
    let format = if context.json {
        LogFormat::Json
    } else {
        args.log
    };
    logging::start(level, format);
    daemon::serve(&context.config, Clock::new(context.set_time))?;
    Ok(Exit::Done)
}
