//! The commands that read and write files: `import`, `export`, `verify`, `backup` and `restore`.

mod backup;
mod export;
mod import;
mod import_text;
mod verify;

use super::{Context, Failure, Outcome};
use crate::input::InputError;
pub use import::print_warnings;

#[derive(clap::Subcommand)]
pub enum DataCommand {
    Import(import::ImportArgs),
    Export(export::ExportArgs),
    Verify(verify::VerifyArgs),
    Backup(backup::BackupArgs),
    Restore(backup::RestoreArgs),
}

pub fn run(command: DataCommand, context: &Context) -> Outcome {
    match command {
        DataCommand::Import(args) => import::run(args, context),
        DataCommand::Export(args) => export::run(args, context),
        DataCommand::Verify(args) => verify::run(args, context),
        DataCommand::Backup(args) => backup::backup(&args, context),
        DataCommand::Restore(args) => backup::restore(&args, context),
    }
}

/// Gives JSON the faults one by one.
fn input_failure(error: InputError) -> Failure {
    let mut details = serde_json::Map::new();
    if let InputError::Faults(faults) = &error {
        details.insert("faults".into(), serde_json::json!(faults.listed()));
        details.insert("fault_count".into(), faults.count().into());
    }
    Failure {
        details,
        ..error.into()
    }
}
