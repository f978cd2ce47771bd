//! `zonegen backup` and `zonegen restore`.

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;

use crate::backup::{self, BackupPart, Manifest, Restored};
use crate::cli::context::note;
use crate::cli::table::{count, relative};
use crate::cli::{Context, Exit, Failure, Outcome};
use crate::config::Settings;

/// Copy the store, history and keys into a new folder
#[derive(clap::Args)]
#[command(after_help = "zonegen can keep running during the backup.

\
Examples:
  zonegen backup /var/backups/zonegen/$(date +%F)")]
pub struct BackupArgs {
    /// A folder that is new or empty. Only its owner will be able to read it
    folder: PathBuf,
}

/// Restore a backup into empty databases
#[derive(clap::Args)]
#[command(
    after_help = "Fills the empty databases that the settings name, and adds missing key files.
Nothing is overwritten. Any backup can go into SQLite or into PostgreSQL.

Examples:
  zonegen restore backup/                   restore everything
  zonegen restore backup/ --only history    keep the present store and keys
  zonegen restore backup/ --check           only check the backup"
)]
pub struct RestoreArgs {
    /// A folder that `zonegen backup` wrote
    folder: PathBuf,
    /// Restore only these parts
    #[arg(long, value_name = "PARTS", value_delimiter = ',')]
    only: Vec<BackupPart>,
    /// Check the backup's files against their checksums, and write nothing
    #[arg(long, conflicts_with = "only")]
    check: bool,
}

pub fn backup(args: &BackupArgs, context: &Context) -> Outcome {
    require_registry(context)?;
    let settings = context.settings()?;
    let progress = context.progress("copying");
    let manifest = backup::take(&settings, &args.folder, context.now())?;
    drop(progress);
    if manifest.store.is_none() {
        context.warn("the store is another system's database, so the backup does not have it");
    }
    if settings.zones.iter().any(|zone| zone.keys.module.is_some()) {
        context.warn("private keys in a hardware module are not in the backup");
    }
    // Under cron, this is the only sign of an incomplete backup, so `-q` does not hide it.
    let warnings = backup::missing_parts(&settings, &manifest);
    for warning in &warnings {
        note("warning", warning);
    }
    let folder = args.folder.display();
    let mut document = summary(&manifest);
    document["warnings"] = json!(warnings);
    context.report(&document, || {
        format!("backed up to {folder}: {}", contents(&manifest))
    })?;
    Ok(Exit::Done)
}

pub fn restore(args: &RestoreArgs, context: &Context) -> Outcome {
    require_registry(context)?;
    let folder = args.folder.display();
    if args.check {
        let manifest = backup::check(&args.folder)?;
        context.report(&summary(&manifest), || {
            format!(
                "{folder} is whole: {}, from {}",
                contents(&manifest),
                manifest.taken
            )
        })?;
        return Ok(Exit::Done);
    }
    let settings = context.settings()?;
    let mut wanted = args.only.as_slice();
    if wanted.is_empty() {
        wanted = BackupPart::value_variants();
    }
    let progress = context.progress("restoring");
    let restored = backup::restore(&settings, &args.folder, wanted)?;
    drop(progress);
    // Each of these tells of something that is not as in the backup, so `-q` does not hide it.
    for warning in &restored.warnings {
        note("warning", warning);
    }
    let mut document = summary(&restored.manifest);
    document["restored"] = json!(restored.parts);
    document["key_files"] = json!(restored.keys);
    document["warnings"] = json!(restored.warnings);
    context.report(&document, || {
        restored_text(&restored, context) + next_steps(&settings)
    })?;
    Ok(Exit::Done)
}

fn require_registry(context: &Context) -> Result<(), Failure> {
    if context.registrar.is_some() {
        return Err(Failure::refused(
            "only the registry can back up or restore; leave out --registrar",
        ));
    }
    Ok(())
}

fn domains(manifest: &Manifest) -> Option<u64> {
    Some(manifest.store.as_ref()?.rows_of("domain"))
}

fn versions(manifest: &Manifest) -> u64 {
    let history = manifest.history.as_ref();
    history.map_or(0, |history| history.rows_of("zone_version"))
}

fn summary(manifest: &Manifest) -> serde_json::Value {
    json!({
        "taken": manifest.taken,
        "domains": domains(manifest),
        "versions": versions(manifest),
        "keys": manifest.keys,
    })
}

fn contents(manifest: &Manifest) -> String {
    let mut parts = Vec::new();
    parts.extend(domains(manifest).map(|number| count(number, "domain")));
    parts.push(count(versions(manifest), "version"));
    parts.push(count(manifest.keys.len(), "key file"));
    parts.join(", ")
}

fn restored_text(restored: &Restored, context: &Context) -> String {
    let manifest = &restored.manifest;
    let age = relative(manifest.taken, context.now());
    let mut text = format!("restored the backup of {} ({age})\n", manifest.taken);
    for part in &restored.parts {
        let line = match part {
            BackupPart::Store => {
                let domains = count(domains(manifest).unwrap_or(0), "domain");
                format!("store:   {domains}. Holds that were set after the backup are missing")
            }
            BackupPart::History => format!("history: {}", count(versions(manifest), "version")),
            BackupPart::Keys => {
                let written = count(restored.keys.written.len(), "file");
                let kept = manifest.keys.len() - restored.keys.written.len();
                format!("keys:    {written} written, {kept} there already")
            }
        };
        text += &format!("  {line}\n");
    }
    text
}

fn next_steps(settings: &Settings) -> &'static str {
    if settings.serve.secondaries.is_empty() {
        return "Next, read `zonegen diff --full`. Then run `zonegen build --full`.";
    }
    "Next, run `zonegen fetch`, because the secondaries may have newer holds.\n\
     Then read `zonegen diff --full`, and run `zonegen build --full`."
}
