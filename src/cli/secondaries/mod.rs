//! Commands for setting up and prodding secondaries.

mod config;
mod fetch;
mod notify;
mod tsig;

use super::{Context, Outcome};

#[derive(clap::Subcommand)]
pub enum SecondariesCommand {
    /// Send NOTIFY to the secondaries, and show their answers
    #[command(after_help = notify::EXAMPLES)]
    Notify(notify::NotifyArgs),
    /// Copy a zone from a secondary into the zone file
    #[command(after_help = fetch::EXAMPLES)]
    Fetch(fetch::FetchArgs),
    /// Create the secret of a TSIG key
    #[command(after_help = tsig::EXAMPLES)]
    Tsig(tsig::TsigArgs),
    /// Print the settings for a Knot, NSD or BIND secondary
    #[command(after_help = config::EXAMPLES)]
    SecondaryConfig(config::SecondaryConfigArgs),
}

pub fn run(command: SecondariesCommand, context: &Context) -> Outcome {
    match command {
        SecondariesCommand::Notify(args) => notify::run(&args, context),
        SecondariesCommand::Fetch(args) => fetch::run(&args, context),
        SecondariesCommand::Tsig(args) => tsig::run(&args, context),
        SecondariesCommand::SecondaryConfig(args) => config::run(&args, context),
    }
}
