//! Commands for setting up and prodding secondaries.

mod config;
mod notify;
mod syntax;
mod tsig;

use super::{Context, Outcome};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Tell the secondaries the published serial now, and show their answers
    #[command(after_help = notify::EXAMPLES)]
    Notify(notify::Args),
    /// Make the secret of a TSIG key
    #[command(after_help = tsig::EXAMPLES)]
    Tsig(tsig::Args),
    /// Print the configuration for a Knot, NSD or BIND secondary, with its TSIG secret
    #[command(after_help = config::EXAMPLES)]
    SecondaryConfig(config::Args),
}

pub fn run(command: Command, context: &Context) -> Outcome {
    match command {
        Command::Notify(args) => notify::run(&args, context),
        Command::Tsig(args) => tsig::run(&args, context),
        Command::SecondaryConfig(args) => config::run(&args, context),
    }
}
