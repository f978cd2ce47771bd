//! What a run did, for people and as JSON.

use std::collections::{BTreeSet, HashMap};

use serde_json::{Value, json};

use super::changes::{all_changes, first_changes, grouped_changes};
use crate::cli::context::note;
use crate::cli::groups::Listing;
use crate::cli::table::change_json;
use crate::cli::wrap::for_stdout;
use crate::cli::{Context, Exit, Outcome};
use crate::config::Settings;
use crate::dns::Name;
use crate::health::WaitingHolds;
use crate::journal::{Head, JournalEntry};
use crate::output::{OutputError, ReportSubject};
use crate::publish::{Report, ZoneOutcome};

/// How many warnings the text shows per zone.
const SHOWN: usize = 10;

/// How many changed domains the JSON lists per zone.
const LISTED: usize = 1000;

pub struct BuildSummary {
    pub zones: Vec<ZoneOutcome>,
    /// Each zone's changed domains as text, where the first few are not what is wanted.
    change_lines: HashMap<Name, Vec<String>>,
    /// The errors to print; `None` for all.
    due_subjects: Option<BTreeSet<ReportSubject>>,
}

/// Something that went wrong for a zone.
struct Complaint {
    exit: Exit,
    text: String,
    subject: ReportSubject,
}

impl BuildSummary {
    pub fn new(zones: Vec<ZoneOutcome>) -> Self {
        Self {
            zones,
            change_lines: HashMap::new(),
            due_subjects: None,
        }
    }

    /// Chooses how the text shows the changed domains.
    pub fn list_changes(&mut self, listing: Listing, settings: &Settings, context: &Context) {
        // Grouping may read the history, which is wasted if no text is printed.
        if context.json || context.quiet {
            return;
        }
        for report in self.zones.iter().flat_map(|zone| &zone.result) {
            let lines = match listing {
                Listing::Piped => continue,
                Listing::Summary => grouped_changes(report, settings),
                Listing::All => all_changes(report),
            };
            self.change_lines.insert(report.origin.clone(), lines);
        }
    }

    pub fn print(&self, context: &Context) -> Outcome {
        let exit = self.print_problems(context);
        context.report(&self.json(), || self.text())?;
        Ok(exit)
    }

    pub fn subjects(&self) -> impl Iterator<Item = ReportSubject> {
        self.zones.iter().flat_map(complaints).map(|it| it.subject)
    }

    /// Leaves out the errors with other subjects. They still count for the exit code.
    pub fn print_only(&mut self, due: BTreeSet<ReportSubject>) {
        self.due_subjects = Some(due);
    }

    fn is_due(&self, subject: &ReportSubject) -> bool {
        self.due_subjects
            .as_ref()
            .is_none_or(|due| due.contains(subject))
    }

    /// Prints the warnings and errors, and gives the exit code that follows from them.
    pub fn print_problems(&self, context: &Context) -> Exit {
        let mut exit = Exit::Done;
        for zone in &self.zones {
            if let Ok(report) = &zone.result {
                print_warnings(report, context);
            }
            let mut holds_advice = holds_advice(zone);
            for complaint in complaints(zone) {
                let level = match complaint.exit {
                    Exit::Refused => "refused",
                    _ => "error",
                };
                if self.is_due(&complaint.subject) {
                    // It comes first, because the refusal offers to accept the whole change.
                    if let Some(advice) = holds_advice.take() {
                        note("warning", format_args!("{}: {advice}", zone.origin));
                    }
                    note(level, format_args!("{}: {}", zone.origin, complaint.text));
                }
                exit = exit.worse(complaint.exit);
            }
        }
        exit
    }

    pub fn json(&self) -> Value {
        json!({ "zones": Value::from_iter(self.zones.iter().map(zone_json)) })
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        for report in self.zones.iter().flat_map(|zone| &zone.result) {
            if let Some(head) = &report.head {
                text += &format!("{}\n", headline(report, head));
                let first = first_changes(report);
                let changes = self.change_lines.get(&report.origin).unwrap_or(&first);
                text.extend(changes.iter().map(|it| format!("  {it}\n")));
                text.extend(details(report, head).iter().map(|it| format!("  {it}\n")));
                text.extend(report.key_findings.iter().map(|it| format!("  {it}\n")));
            }
        }
        for_stdout(text)
    }
}

fn holds_advice(zone: &ZoneOutcome) -> Option<String> {
    let holds = WaitingHolds {
        names: zone.result.as_ref().ok()?.waiting_holds.clone(),
    };
    if holds.is_empty() {
        return None;
    }
    Some(format!(
        "{}. {}",
        holds.message(),
        holds.remedy(&zone.origin)
    ))
}

fn print_warnings(report: &Report, context: &Context) {
    // No later run repeats it, so `-q` does not hide it.
    if let Some(warning) = report.unseen_version_warning() {
        note("warning", warning);
    }
    for warning in report.warnings.iter().take(SHOWN) {
        context.warn(warning);
    }
    if report.warnings.len() > SHOWN {
        let more = report.warnings.len() - SHOWN;
        let origin = &report.origin;
        context.warn(format!(
            "{origin}: and {more} more; `zonegen check` lists them"
        ));
    }
}

fn complaints(zone: &ZoneOutcome) -> Vec<Complaint> {
    let mut complaints = Vec::new();
    let complaint = |exit, text: String| Complaint {
        exit,
        subject: ReportSubject::of_text(format!("{}: {text}", zone.origin)),
        text,
    };
    match &zone.result {
        Err(error) => complaints.push(complaint(Exit::of(error), error.to_string())),
        Ok(report) => {
            for error in &report.errors {
                complaints.push(complaint(Exit::Failed, error.to_string()));
            }
            for refusal in &report.refusals {
                complaints.push(complaint(Exit::Refused, refusal.to_string()));
            }
            for failure in &report.failures {
                let mut undelivered = complaint(Exit::Undelivered, failure.to_string());
                if let OutputError::Notify(address, _) = failure {
                    undelivered.subject =
                        ReportSubject::unreachable_secondary(&zone.origin, *address);
                }
                complaints.push(undelivered);
            }
        }
    }
    complaints
}

fn zone_json(zone: &ZoneOutcome) -> Value {
    let empty = Report::new(&zone.origin, zone.head_after_failure.as_ref());
    let report = zone.result.as_ref().unwrap_or(&empty);
    let head = report.head.as_ref();
    let new = report.published().map(|head| &head.entry);
    let withheld = head.map(|it| it.sync.withheld.clone()).unwrap_or_default();
    let changes = report.changes.iter().take(LISTED);
    let changes = changes.map(|change| change_json(&change.name, change.effect, change.reasons));
    let mut refusals = Vec::new();
    let mut errors = Vec::new();
    for complaint in complaints(zone) {
        match complaint.exit {
            Exit::Refused => refusals.push(complaint.text),
            _ => errors.push(complaint.text),
        }
    }
    json!({
        "zone": zone.origin,
        "serial": head.map(|head| head.entry.serial),
        "previous_serial": report.previous_serial,
        "changed": report.changed,
        "published": head.map_or(0, |head| head.entry.published),
        "withheld": withheld.total(),
        "withheld_by_reason": withheld.by_reason(),
        "added": new.map_or(0, |entry| entry.added),
        "removed": new.map_or(0, |entry| entry.removed),
        "modified": new.map_or(0, |entry| entry.modified),
        "changes": Value::from_iter(changes),
        "frozen": head.is_some_and(|head| head.frozen),
        "notes": new.map_or(&[][..], |entry| &entry.notes),
        "notified": report.notified,
        "warnings": Vec::from_iter(report.unseen_version_warning().iter().chain(&report.warnings)),
        "refusals": refusals,
        "refusal_id": report.refusal_id(),
        "errors": errors,
    })
}

fn headline(report: &Report, head: &Head) -> String {
    let JournalEntry {
        serial,
        published,
        added,
        removed,
        modified,
        ..
    } = head.entry;
    let change = if !report.changed {
        format!("unchanged at serial {serial}")
    } else if let Some(previous) = report.previous_serial {
        format!(
            "serial {previous} → {serial}, {added} added, {removed} removed, {modified} modified"
        )
    } else if report.is_recovery {
        format!("serial {serial}, continued from the zone file")
    } else {
        format!("first serial {serial}")
    };
    let withheld = head.sync.withheld.total();
    format!(
        "{}: {change}; {published} published, {withheld} withheld",
        report.origin
    )
}

fn details(report: &Report, head: &Head) -> Vec<String> {
    let origin = &report.origin;
    let mut lines = Vec::new();
    if report.changed {
        lines.extend(head.entry.notes.iter().cloned());
        let reasons = head.sync.withheld.by_reason().into_iter();
        let reasons: Vec<_> = reasons
            .map(|(it, n)| format!("{n} {}", it.name()))
            .collect();
        if !reasons.is_empty() {
            lines.push(format!("withheld: {}", reasons.join(", ")));
        }
    }
    if report.repaired {
        lines.push("wrote the zone file again: it was missing, changed or out of date".to_owned());
    }
    if head.frozen {
        lines.push(format!("frozen until `zonegen thaw {origin}`"));
    }
    for address in &report.notified {
        lines.push(format!("notified {address}"));
    }
    lines
}
