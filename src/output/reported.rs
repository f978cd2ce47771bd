//! The note of what `--no-repeat` has printed, so that cron mails a lasting problem once a day.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tracing::debug;

use super::OutputError;
use crate::config::Settings;
use crate::dns::Name;
use crate::files::Lock;
use crate::note;

/// Silence must mean that all is well, so a problem that lasts is printed again after this.
const REMINDER: SignedDuration = SignedDuration::from_hours(24);

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reporter {
    Build,
    Status,
}

/// What stays the same for as long as one problem lasts.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ReportSubject(String);

impl ReportSubject {
    /// `build` and `status` each find that in their own way.
    pub fn unreachable_secondary(zone: &Name, address: SocketAddr) -> Self {
        Self(format!("{zone}: secondary {address} is unreachable"))
    }

    pub fn of_text(text: String) -> Self {
        Self(text)
    }
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct ReportedNote {
    printed: BTreeMap<ReportSubject, PrintedReport>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct PrintedReport {
    by: Reporter,
    at: Timestamp,
}

/// Those of the `present` problems that are to be printed now. If the note fails, that is all of them.
pub fn due_reports(
    settings: &Settings,
    by: Reporter,
    present: BTreeSet<ReportSubject>,
    now: Timestamp,
) -> BTreeSet<ReportSubject> {
    update_note(settings, by, &present, now).unwrap_or_else(|error| {
        debug!(
            "cannot save which problems were printed, so --no-repeat may print them again: \
             {error}"
        );
        present
    })
}

fn update_note(
    settings: &Settings,
    by: Reporter,
    present: &BTreeSet<ReportSubject>,
    now: Timestamp,
) -> Result<BTreeSet<ReportSubject>, OutputError> {
    let path = settings.state_folder().join("reported.json");
    if present.is_empty() && !path.exists() {
        return Ok(BTreeSet::new());
    }
    let _lock = Lock::take(&path.with_extension("lock"))?;
    let before: ReportedNote = note::read(&path)?;
    let mut after = before.clone();
    after.printed.retain(|subject, printed| {
        // Only the command that found a problem can tell that it is over.
        let is_over = printed.by == by && !present.contains(subject);
        !is_over && now.duration_since(printed.at).abs() < REMINDER
    });
    let mut due = present.clone();
    due.retain(|subject| !after.printed.contains_key(subject));
    for subject in &due {
        after
            .printed
            .insert(subject.clone(), PrintedReport { by, at: now });
    }
    if after != before {
        note::write(&path, &after)?;
    }
    Ok(due)
}
