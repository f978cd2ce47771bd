//! What a run did to one zone.

use std::net::SocketAddr;

use jiff::Timestamp;

use super::error::PublishError;
use crate::dns::{Name, Serial};
use crate::guard::{Refusal, RefusalId};
use crate::journal::Head;
use crate::output::OutputError;
use crate::zone::ChangedDomain;

pub struct Report {
    pub origin: Name,
    pub previous_serial: Option<Serial>,
    /// Where the zone stands now; `None` if it has never been published.
    pub head: Option<Head>,
    /// Whether this run published the head.
    pub changed: bool,
    pub changes: Vec<ChangedDomain>,
    /// When the oldest of the changes was written, if the feed tells.
    pub changed_at: Option<Timestamp>,
    /// Whether the zone file was missing, altered or behind, and was written again.
    pub repaired: bool,
    /// Whether a zone file stood in for the journal.
    pub is_recovery: bool,
    /// A serial that has gone out, and whose content this run did not have.
    pub unseen_serial: Option<Serial>,
    pub next_key_step: Option<Timestamp>,
    /// What was learnt from the parent after the run, as sentences.
    pub key_findings: Vec<String>,
    pub notified: Vec<SocketAddr>,
    pub warnings: Vec<String>,
    /// What could not be read or applied. Signatures were renewed all the same.
    pub errors: Vec<PublishError>,
    /// What the guards kept out.
    pub refusals: Vec<PublishError>,
    /// The new holds that wait behind a refusal, and that `build --only` can publish.
    pub waiting_holds: Vec<Name>,
    /// What failed after the commit.
    pub failures: Vec<OutputError>,
}

impl Report {
    /// The report of a run that has not done anything yet.
    pub fn new(origin: &Name, head: Option<&Head>) -> Self {
        Self {
            origin: origin.clone(),
            previous_serial: head.map(|head| head.entry.serial),
            head: head.cloned(),
            changed: false,
            changes: Vec::new(),
            changed_at: None,
            repaired: false,
            is_recovery: false,
            unseen_serial: None,
            next_key_step: None,
            key_findings: Vec::new(),
            notified: Vec::new(),
            warnings: Vec::new(),
            errors: Vec::new(),
            refusals: Vec::new(),
            waiting_holds: Vec::new(),
            failures: Vec::new(),
        }
    }

    pub(super) fn add_refusals(&mut self, refusals: impl IntoIterator<Item = Refusal>) {
        self.refusals
            .extend(refusals.into_iter().map(PublishError::from));
    }

    /// The ID of the change that was refused, if `--accept` can take it.
    pub fn refusal_id(&self) -> Option<RefusalId> {
        self.refusals.iter().find_map(|error| match error {
            PublishError::Guard(refusal) => refusal.id(),
            _ => None,
        })
    }

    /// The warning for a run that has replaced a version without comparing with it.
    pub fn unseen_version_warning(&self) -> Option<String> {
        if !self.changed {
            return None;
        }
        Some(format!(
            "{}: the new version replaces serial {}, whose content zonegen does not have. Holds \
             that only that version had are lifted now. Check your own list of holds, and set the \
             missing ones again",
            self.origin, self.unseen_serial?
        ))
    }

    /// The version that this run published, if it published one.
    pub fn published(&self) -> Option<&Head> {
        if self.changed {
            self.head.as_ref()
        } else {
            None
        }
    }
}

/// How a run ended for one zone. After an error, nothing has changed.
pub struct ZoneOutcome {
    pub origin: Name,
    pub result: Result<Report, PublishError>,
    /// What stays published if `result` is an error. Only commands look it up.
    pub head_after_failure: Option<Head>,
}

impl ZoneOutcome {
    /// What went wrong that a preview of the next build would not find.
    pub fn failure(&self) -> Option<String> {
        let report = match &self.result {
            Ok(report) => report,
            Err(error) => return Some(error.to_string()),
        };
        let preview_cannot_find = |error: &&PublishError| {
            matches!(
                error,
                PublishError::Lifecycle(_)
                    | PublishError::KeyRefusal(_)
                    | PublishError::Guard(Refusal::Overtaken(_) | Refusal::UnprovenFile)
            )
        };
        let errors = report
            .errors
            .iter()
            .chain(&report.refusals)
            .filter(preview_cannot_find);
        let mut texts: Vec<_> = errors.map(ToString::to_string).collect();
        // The hook has its own note, and a failed NOTIFY shows in the secondary.
        let is_about_files = |it: &&OutputError| {
            !matches!(it, OutputError::AfterPublish(_) | OutputError::Notify(..))
        };
        texts.extend(
            report
                .failures
                .iter()
                .filter(is_about_files)
                .map(ToString::to_string),
        );
        if texts.is_empty() {
            return None;
        }
        Some(texts.join("; "))
    }
}
