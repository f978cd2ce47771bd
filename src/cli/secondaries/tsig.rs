//! `zonegen tsig`.

use std::path::PathBuf;

use serde::Serialize;
use serde_json::json;

use crate::cli::{Context, Exit, Failure, Outcome};
use crate::config::serve::TsigAlgorithm;
use crate::dns::Name;
use crate::tsig;

pub const EXAMPLES: &str = "Examples:
  zonegen tsig xfr    create the secret of the key xfr, and show its settings
  zonegen tsig        create each missing secret_file that the settings name

A secret is never replaced. `zonegen secondary-config` shows it.";

#[derive(clap::Args)]
pub struct TsigArgs {
    /// The key's name [default: every key in the settings]
    name: Option<Name>,
}

#[derive(Serialize)]
struct SecretFileReport<'a> {
    name: &'a Name,
    algorithm: TsigAlgorithm,
    secret_file: PathBuf,
    created: bool,
}

pub fn run(args: &TsigArgs, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let create = |name, algorithm, secret_file: PathBuf| {
        tsig::create_secret_file(&settings, &secret_file, algorithm).map(|created| {
            SecretFileReport {
                name,
                algorithm,
                secret_file,
                created,
            }
        })
    };
    let mut reports = Vec::new();
    for key in &settings.serve.keys {
        if args.name.as_ref().is_none_or(|name| *name == key.name) {
            reports.push(create(&key.name, key.algorithm, key.file.path.clone())?);
        }
    }
    // A key that the settings lack gets the usual file, and the tables to add are shown.
    let mut tables = String::new();
    if reports.is_empty() {
        let usage = "the settings have no [[tsig]] key; name a new one, like `zonegen tsig xfr`";
        let name = args.name.as_ref().ok_or_else(|| Failure::failed(usage))?;
        let algorithm = TsigAlgorithm::default();
        let file = format!("keys/{name}.secret");
        reports.push(create(name, algorithm, settings.folder.join(&file))?);
        tables = format!(
            "\nAdd this to {}, with the address of your secondary:\n\n\
             [[tsig]]\nname = \"{name}\"\nalgorithm = \"{algorithm}\"\nsecret_file = \"{file}\"\n\n\
             [[secondary]]\naddress = \"127.0.0.1:5301\"\ntsig = \"{name}\"\n",
            context.config.display()
        );
    }
    let mut text = String::new();
    for report in &reports {
        let verb = if report.created {
            "wrote"
        } else {
            "kept the existing"
        };
        text += &format!("{}: {verb} {}\n", report.name, report.secret_file.display());
    }
    context.report(&json!({ "keys": reports }), || text + &tables)?;
    Ok(Exit::Done)
}
