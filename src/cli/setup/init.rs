//! `zonegen init`.

use std::fmt::Display;
use std::path::PathBuf;

use serde_json::json;

use super::failure;
use crate::cli::data::print_warnings;
use crate::cli::inspect::{difference_json, write_difference};
use crate::cli::source::SourceArgs;
use crate::cli::table::count;
use crate::cli::{Context, Exit, Outcome};
use crate::client::SourceOpener;
use crate::setup::{self, takeover};

/// How many lines of each zone's difference and notes the text shows.
const SHOWN: usize = 40;

#[derive(clap::Args)]
pub struct InitArgs {
    /// Take over the zones in these files, with their fixed records, TTLs, serials and delegations.
    /// Use - for standard input, or axfr://HOST/ZONE for a zone transfer
    #[arg(long, value_name = "ZONEFILE", num_args = 1..)]
    from: Vec<PathBuf>,
    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(args: &InitArgs, context: &Context) -> Outcome {
    let opener = args.source.opener(context, &args.from)?;
    if !args.from.is_empty() {
        return take_over(&args.from, &opener, context);
    }
    let written = setup::init(&context.config).map_err(failure)?;
    context.report(&json!({ "written": written }), || {
        wrote(&written)
            + "Put your own nameservers into the templates, then:
  zonegen import domains.csv    # columns: name,status,nameservers,ds
  zonegen import hosts.csv      # columns: host,addresses
  zonegen diff
  zonegen build"
    })?;
    Ok(Exit::Done)
}

fn wrote(paths: &[PathBuf]) -> String {
    let paths: Vec<_> = paths.iter().map(|p| p.display().to_string()).collect();
    format!("Wrote {}.\n", paths.join(", "))
}

fn take_over(files: &[PathBuf], opener: &SourceOpener, context: &Context) -> Outcome {
    let progress = context.progress("reading the zones");
    let taken =
        takeover::take_over(&context.config, files, opener, context.now()).map_err(failure)?;
    drop(progress);
    print_warnings(&taken.imported, context);
    let mut zones = Vec::new();
    for zone in &taken.zones {
        let mut document = difference_json(&zone.difference);
        document["signed"] = json!(zone.signed);
        document["notes"] = json!(zone.notes);
        zones.push(document);
    }
    let document = json!({"written": taken.written, "imported": taken.imported, "zones": zones});
    context.report(&document, || text(&taken))?;
    Ok(Exit::Done)
}

fn text(taken: &takeover::Takeover) -> String {
    let domains = count(taken.imported.domains, "domain");
    let hosts = count(taken.imported.hosts, "host");
    let mut text = wrote(&taken.written) + &format!("Imported {domains} and {hosts}.\n");
    text += "\nHow the first build will differ from the files:\n";
    for zone in &taken.zones {
        let mut difference = Vec::new();
        // Writing to memory cannot fail.
        let _ = write_difference(&zone.difference, false, &mut difference);
        text += &first_lines(String::from_utf8_lossy(&difference).lines());
        text += &first_lines(zone.notes.iter().map(|note| format!("Note: {note}")));
    }
    text += "\nIf your old primary or signer is still running, stop here and follow
docs/cutover.md. Do not import the keys or build before that page says so.\n";
    for zone in &taken.zones {
        text += &signing_advice(zone);
    }
    text + "\nThen run `zonegen build`."
}

fn first_lines(mut lines: impl Iterator<Item = impl Display>) -> String {
    let mut text = String::new();
    for line in lines.by_ref().take(SHOWN) {
        text += &format!("{line}\n");
    }
    if lines.next().is_some() {
        text += "… and more; after the first build, `zonegen diff --files` shows it all\n";
    }
    text
}

fn signing_advice(zone: &takeover::TakenZone) -> String {
    let origin = &zone.difference.origin;
    if !zone.signed {
        return format!(
            "\n{origin} is unsigned and stays so. To sign it, see \"The first DS\" in docs/keys.md.\n"
        );
    }
    format!(
        "\n{origin} is signed, and the parent's DS points to its current keys.
New keys would break the zone, so `zonegen build` refuses until you choose:
  keep the keys:  zonegen keys import {origin} K*.private
                  (or Knot's *.pem files, or --token)
  new keys:       first follow \"Without the private keys\" in
                  docs/takeover-keys.md, then remove `generate = false`\n"
    )
}
