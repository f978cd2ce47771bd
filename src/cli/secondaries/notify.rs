//! `zonegen notify`.

use std::net::SocketAddr;

use serde::Serialize;
use serde_json::json;

use crate::cli::context::{note, select_zones, zone_name};
use crate::cli::table::table;
use crate::cli::{Context, Exit, Outcome};
use crate::client;
use crate::dns::{Name, Serial};
use crate::journal::Journal;

pub const EXAMPLES: &str = "Examples:
  zonegen notify          all zones; exits with 4 if a NOTIFY fails
  zonegen notify koeln";

#[derive(clap::Args)]
pub struct NotifyArgs {
    /// The zones to send NOTIFY for [default: all]
    #[arg(value_name = "ZONE", value_parser = zone_name)]
    zones: Vec<Name>,
}

#[derive(Serialize)]
struct NotifiedZone<'a> {
    zone: &'a Name,
    /// `None` if it has never been published.
    serial: Option<Serial>,
    secondaries: Vec<NotifyReply>,
}

#[derive(Serialize)]
struct NotifyReply {
    address: SocketAddr,
    ok: bool,
    error: Option<String>,
}

pub fn run(args: &NotifyArgs, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let selected = select_zones(&settings, &args.zones)?;
    let journal = Journal::open_if_present(&settings.journal)?;
    let mut zones = Vec::new();
    let mut soas = Vec::new();
    let mut exit = Exit::Done;
    for zone in selected.iter().map(|zone| &zone.origin) {
        let head = match &journal {
            Some(journal) => journal.head(zone),
            None => Ok(None),
        };
        let mut serial = None;
        match head {
            Ok(Some(head)) => {
                soas.push(head.soa);
                serial = Some(head.entry.serial);
            }
            Ok(None) => {
                note(
                    "error",
                    format!("{zone}: not published yet; run `zonegen build`"),
                );
                exit = exit.worse(Exit::Refused);
            }
            Err(error) => {
                note("error", format!("{zone}: {error}"));
                exit = exit.worse(Exit::Failed);
            }
        }
        zones.push(NotifiedZone {
            zone,
            serial,
            secondaries: Vec::new(),
        });
    }
    for answer in client::notify_now(&settings.serve, &soas) {
        let reply = NotifyReply {
            address: answer.secondary,
            ok: answer.result.is_ok(),
            error: answer.result.err().map(|error| error.to_string()),
        };
        if !reply.ok {
            exit = exit.worse(Exit::Undelivered);
        }
        if let Some(zone) = zones.iter_mut().find(|zone| *zone.zone == answer.zone) {
            zone.secondaries.push(reply);
        }
    }
    let document = json!({ "zones": zones });
    match exit {
        Exit::Done => context.report(&document, || text(&zones))?,
        _ => context.answer(&document, || text(&zones))?,
    }
    Ok(exit)
}

fn text(zones: &[NotifiedZone<'_>]) -> String {
    let mut rows = Vec::new();
    for zone in zones {
        let Some(serial) = zone.serial else { continue };
        let mut row = |secondary: String, answer: &str| {
            rows.push([
                zone.zone.to_string(),
                serial.to_string(),
                secondary,
                answer.to_owned(),
            ]);
        };
        if zone.secondaries.is_empty() {
            row("-".into(), "no [[secondary]] has an address to NOTIFY");
        }
        for reply in &zone.secondaries {
            let answer = reply.error.as_deref().unwrap_or("ok");
            row(reply.address.to_string(), answer);
        }
    }
    if rows.is_empty() {
        return String::new();
    }
    table(["ZONE", "SERIAL", "SECONDARY", "ANSWER"], rows)
}
