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
    /// Publish what changed: sign, write the files, and NOTIFY
    #[command(after_help = "Examples:
  zonegen build                             every zone
  zonegen build -q                          from cron: silent when all is well
  zonegen build koeln --accept 3f9a1c07be   accept the change that was refused under this ID
  zonegen build --only müller.koeln         one domain, while the rest waits")]
    Build(build::BuildArgs),
    /// Run as the hidden primary: follow the store, and serve SOA, AXFR and IXFR
    #[command(
        after_help = "SIGHUP reloads the settings. SIGTERM lets running transfers finish.

Examples:
  zonegen serve
  zonegen serve --log json"
    )]
    Serve(serve::ServeArgs),
    /// Publish an earlier version's content under a new serial, and freeze the zone
    #[command(after_help = "Examples:
  zonegen log koeln
  zonegen rollback koeln --to 1797634800")]
    Rollback(emergency::RollbackArgs),
    /// Keep a zone's content as it is; its signatures are still renewed
    #[command(after_help = "Examples:\n  zonegen freeze koeln")]
    Freeze(emergency::FreezeArgs),
    /// Let a frozen zone follow the store again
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
