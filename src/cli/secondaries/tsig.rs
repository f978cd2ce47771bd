//! `zonegen tsig`.

use std::path::Path;

use data_encoding::BASE64;
use serde_json::json;

use crate::cli::{Context, Exit, Failure, Outcome};
use crate::config::Settings;
use crate::config::serve::TsigAlgorithm;
use crate::dns::Name;
use crate::files::{self, Lock, Readers};
use crate::server;

pub const EXAMPLES: &str = "Examples:
  zonegen tsig xfr    Write the secret of the key xfr, and show the settings for it
  zonegen tsig        Write each secret_file of the settings that is missing

A secret is never replaced. `zonegen secondary-config` shows it.";

#[derive(clap::Args)]
pub struct Args {
    /// The key's name; by default each key of the settings
    name: Option<Name>,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let all = settings.serve.keys.iter();
    let wanted = all.filter(|key| args.name.as_ref().is_none_or(|name| *name == key.name));
    let mut keys: Vec<_> = wanted
        .map(|key| (&key.name, key.algorithm, key.file.path.clone()))
        .collect();
    let mut tables = String::new();
    if keys.is_empty() {
        let usage = "the settings have no [[tsig]] key; name a new one, like `zonegen tsig xfr`";
        let name = args.name.as_ref().ok_or_else(|| Failure::failed(usage))?;
        let (algorithm, file) = (TsigAlgorithm::default(), format!("keys/{name}.secret"));
        keys.push((name, algorithm, settings.folder.join(&file)));
        tables = format!(
            "\nAdd this to {}, with the address of your secondary:\n\n\
             [[tsig]]\nname = \"{name}\"\nalgorithm = \"{algorithm}\"\nsecret_file = \"{file}\"\n\n\
             [[secondary]]\naddress = \"127.0.0.1:5301\"\ntsig = \"{name}\"\n",
            context.config.display()
        );
    }
    let (mut rows, mut text) = (Vec::new(), String::new());
    for (name, algorithm, path) in keys {
        let created = create(&settings, &path, algorithm)?;
        let verb = if created {
            "wrote"
        } else {
            "kept the existing"
        };
        text += &format!("{name}: {verb} {}\n", path.display());
        rows.push(json!({
            "name": name, "algorithm": algorithm, "secret_file": path, "created": created
        }));
    }
    context.report(&json!({ "keys": rows }), || text + &tables)?;
    Ok(Exit::Done)
}

/// `false` if the file is there already: secondaries may have that secret.
fn create(settings: &Settings, path: &Path, algorithm: TsigAlgorithm) -> Result<bool, Failure> {
    let _lock = Lock::take(&settings.state_folder().join("tsig.lock"))?;
    if path.symlink_metadata().is_ok() {
        return Ok(false);
    }
    let line = BASE64.encode(&server::new_secret(algorithm)?) + "\n";
    files::write(path, Readers::Owner, line.as_bytes())?;
    Ok(true)
}
