//! The commands that publish: `build`, `serve` and the emergency controls.

mod build;
mod changes;
mod emergency;
mod serve;
mod summary;

pub use build::{build_zones, plain_request, publish};

use super::{Context, Outcome};

#[derive(clap::Subcommand)]
pub enum PublishingCommand {
    /// Sign and publish the changes, and send NOTIFY
    #[command(after_help = "Examples:
  zonegen build                            every zone
  zonegen build -q                         for cron: prints only problems
  zonegen build koeln --accept 3f9a1c07be  accept a refused change by its ID
  zonegen build --only müller.koeln        publish only this domain")]
    Build(build::BuildArgs),
    /// Run as the hidden primary server
    #[command(
        after_help = "Publishes each change in the store, and answers SOA, AXFR and IXFR requests.
SIGHUP reloads the settings. SIGTERM stops it after running transfers finish.

Examples:
  zonegen serve
  zonegen serve --log json"
    )]
    Serve(serve::ServeArgs),
    /// Go back to an earlier version, and freeze the zone
    #[command(
        after_help = "The earlier content is published under a new serial. Run `zonegen thaw` when
the store is fixed.

Examples:
  zonegen log koeln
  zonegen rollback koeln --to 1797634800"
    )]
    Rollback(emergency::RollbackArgs),
    /// Stop publishing changes to a zone
    #[command(
        after_help = "Signatures are still renewed. Holds wait too; publish one with
`zonegen build --only NAME`.

Examples:\n  zonegen freeze koeln"
    )]
    Freeze(emergency::FreezeArgs),
    /// Publish changes to a frozen zone again
    #[command(after_help = "Examples:\n  zonegen diff koeln\n  zonegen thaw koeln")]
    Thaw(emergency::FreezeArgs),
}

pub fn run(command: PublishingCommand, context: &Context) -> Outcome {
    match command {
        PublishingCommand::Build(args) => build::run(&args, context),
        PublishingCommand::Serve(args) => serve::run(&args, context),
        PublishingCommand::Rollback(args) => emergency::rollback(&args, context),
        PublishingCommand::Freeze(args) => emergency::set_frozen(&args, true, context),
        PublishingCommand::Thaw(args) => emergency::set_frozen(&args, false, context),
    }
}
