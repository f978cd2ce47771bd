//! The commands that read and write files: `import`, `export` and `verify`.

mod export;
mod import;
mod verify;

use super::{Context, Failure, Outcome};
use crate::input::InputError;

#[derive(clap::Subcommand)]
pub enum Command {
    Import(import::Args),
    Export(export::Args),
    Verify(verify::Args),
}

pub fn run(command: Command, context: &Context) -> Outcome {
    match command {
        Command::Import(args) => import::run(args, context),
        Command::Export(args) => export::run(args, context),
        Command::Verify(args) => verify::run(args, context),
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
