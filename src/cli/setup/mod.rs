//! The commands that set things up: `demo`, `init`, `completions` and `man`.

mod demo;
mod init;

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::CommandFactory;

use super::{Cli, Context, Exit, Failure, Outcome};
use crate::files::{self, Readers};
use crate::setup::SetupError;

#[derive(clap::Subcommand)]
pub enum SetupCommand {
    /// Create a sample registry with two signed zones
    #[command(
        after_help = "Writes into this folder. You can run it again. It never changes a store that it
did not create.

Examples:
  zonegen demo
  zonegen demo --domains 1000000"
    )]
    Demo(demo::DemoArgs),
    /// Write settings and templates, or take over running zones
    #[command(after_help = "Examples:
  zonegen init
  zonegen init --from koeln.zone cologne.zone")]
    Init(init::InitArgs),
    /// Print the completions for a shell
    #[command(
        display_order = 900,
        after_help = "Examples:
  zonegen completions bash > ~/.local/share/bash-completion/completions/zonegen"
    )]
    Completions { shell: clap_complete::Shell },
    /// Print the man page, or write all man pages to a folder
    #[command(
        display_order = 901,
        after_help = "Examples:\n  zonegen man | man -l -"
    )]
    Man {
        /// Write one man page for each command into this folder
        #[arg(value_name = "FOLDER")]
        folder: Option<PathBuf>,
    },
}

pub fn run(command: SetupCommand, context: &Context) -> Outcome {
    match command {
        SetupCommand::Demo(args) => demo::run(&args, context),
        SetupCommand::Init(args) => init::run(&args, context),
        SetupCommand::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "zonegen", &mut script);
            print(&script, context)
        }
        SetupCommand::Man { folder: None } => {
            let mut page = Vec::new();
            clap_mangen::Man::new(Cli::command()).render(&mut page)?;
            print(&page, context)
        }
        SetupCommand::Man {
            folder: Some(folder),
        } => {
            let mut command = Cli::command().disable_help_subcommand(true);
            // This gives each subcommand its full name and the global flags.
            command.build();
            write_man_pages(&command, &folder)?;
            Ok(Exit::Done)
        }
    }
}

/// Writes the page of `command`, and those of its subcommands.
fn write_man_pages(command: &clap::Command, folder: &Path) -> Result<(), Failure> {
    for subcommand in command.get_subcommands() {
        if !subcommand.is_hide_set() {
            write_man_pages(subcommand, folder)?;
        }
    }
    let man = clap_mangen::Man::new(command.clone());
    let mut page = Vec::new();
    man.render(&mut page)?;
    Ok(files::write(
        &folder.join(man.get_filename()),
        Readers::Anyone,
        &page,
    )?)
}

fn print(text: &[u8], context: &Context) -> Outcome {
    let mut out = context.stdout();
    out.write_all(text)?;
    out.flush()?;
    Ok(Exit::Done)
}

fn failure(error: SetupError) -> Failure {
    if error.is_refusal() {
        Failure::refused(error)
    } else {
        Failure::failed(error)
    }
}
