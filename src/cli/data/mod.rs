//! The commands that read and write files: `import`, `export` and `verify`.

mod import;

use super::{Context, Outcome};

#[derive(clap::Subcommand)]
pub enum Command {
    Import(import::Args),
}

pub fn run(command: Command, context: &Context) -> Outcome {
    match command {
        Command::Import(args) => import::run(args, context),
    }
}
