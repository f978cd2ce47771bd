//! `zonegen log`.

use serde_json::{Value, json};

use crate::cli::context::{select_zones, zone_name};
use crate::cli::wrap::wrap;
use crate::cli::{Context, Exit, Outcome};
use crate::dns::Name;
use crate::journal::{Journal, JournalEntry, OperatorAction, OperatorEvent};

#[derive(clap::Args)]
pub struct LogArgs {
    /// The zones to list [default: all]
    #[arg(value_name = "ZONE", value_parser = zone_name)]
    zones: Vec<Name>,
    /// List only this many versions of each zone
    #[arg(short = 'n', long, value_name = "N")]
    limit: Option<usize>,
}

const HEADER: &str = "SERIAL      PUBLISHED              DOMAINS    ADDED  REMOVED  MODIFIED\n";

/// Notes begin under the time.
const NOTE_INDENT: &str = "            ";

/// Both lists are newest first.
struct ZoneLog<'a> {
    origin: &'a Name,
    versions: Vec<JournalEntry>,
    events: Vec<OperatorEvent>,
}

pub fn run(args: &LogArgs, context: &Context) -> Outcome {
    let settings = context.settings()?;
    let journal = Journal::open_if_present(&settings.journal)?;
    let journal = journal.as_ref().map(Journal::read).transpose()?;
    let mut logs = Vec::new();
    for zone in select_zones(&settings, &args.zones)? {
        let origin = &zone.origin;
        let mut versions = Vec::new();
        let mut events = Vec::new();
        if let Some(journal) = &journal
            && let Some(head) = journal.head(origin)?
        {
            versions = journal.entries(origin, &head)?;
            events = journal.events(origin)?;
        }
        versions.reverse();
        versions.truncate(args.limit.unwrap_or(usize::MAX));
        events.reverse();
        events.retain(|event| versions.iter().any(|it| it.serial == event.serial));
        logs.push(ZoneLog {
            origin,
            versions,
            events,
        });
    }
    let document = json!({"zones": Value::from_iter(logs.iter().map(ZoneLog::json))});
    context.answer(&document, || {
        let published = logs.iter().filter(|log| !log.versions.is_empty());
        let blocks = Vec::from_iter(published.map(ZoneLog::text));
        if blocks.is_empty() {
            return "nothing has been published yet; run `zonegen build`".to_owned();
        }
        blocks.join("\n")
    })?;
    Ok(Exit::Done)
}

impl ZoneLog<'_> {
    fn json(&self) -> Value {
        let versions = self.versions.iter().map(|entry| {
            json!({
                "serial": entry.serial,
                "previous_serial": entry.previous_serial,
                "at": entry.at,
                "published": entry.published,
                "added": entry.added,
                "removed": entry.removed,
                "modified": entry.modified,
                "forced": entry.forced,
                "notes": entry.notes,
                "reason": entry.reason,
            })
        });
        json!({"zone": self.origin, "versions": Value::from_iter(versions), "events": self.events})
    }

    fn text(&self) -> String {
        let mut text = format!("{}\n{HEADER}", self.origin);
        for entry in &self.versions {
            let later = self.events.iter().filter(|it| it.serial == entry.serial);
            text.extend(later.map(event_text));
            text += &version_text(entry);
        }
        text
    }
}

fn version_text(entry: &JournalEntry) -> String {
    let JournalEntry {
        published,
        added,
        removed,
        modified,
        ..
    } = entry;
    let serial = entry.serial.to_string();
    let at = entry.at.to_string();
    let mut text =
        format!("{serial:10}  {at:20}  {published:8} {added:8} {removed:8} {modified:9}\n");
    let mut notes = entry.notes.clone();
    // A rollback also skips the guards, but nobody gave `--force`, and its note says what it is.
    if entry.forced && !entry.is_rollback() {
        notes.insert(0, "forced".to_owned());
    }
    let notes = with_reason(notes, entry.reason.as_deref());
    if !notes.is_empty() {
        text += &wrap(NOTE_INDENT, &notes);
    }
    text
}

fn event_text(event: &OperatorEvent) -> String {
    let action = match event.action {
        OperatorAction::Freeze => "frozen",
        OperatorAction::Thaw => "thawed",
        OperatorAction::AcceptClock => "accepted the clock",
    };
    let start = format!("{:10}  {}  ", "-", event.at);
    wrap(
        &start,
        &with_reason(vec![action.to_owned()], event.reason.as_deref()),
    )
}

fn with_reason(mut notes: Vec<String>, reason: Option<&str>) -> String {
    if let Some(reason) = reason {
        notes.push(format!("reason: {reason}"));
    }
    notes.join("; ")
}
