//! Looks at the nameservers and the parent for what the keys are waiting for.
//!
//! It comes after publishing, so a silent server delays no version. What it finds is stored with
//! the journal's head and needs no new serial.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tracing::debug;

use super::error::PublishError;
use super::report::Report;
use crate::client::{self, PeerAnswer, SoaAnswer};
use crate::config::{Settings, ZoneSettings};
use crate::dns::Serial;
use crate::dnssec::keys::{self, DsSighting, Laggard, ParentDs};
use crate::journal::{Head, JournalError, SharedJournal};
use crate::note::{self, NewerNoteError};
use crate::output;

/// How often the parent is asked while it is expected to change the DS, and otherwise.
const AWAITING_PARENT: SignedDuration = SignedDuration::from_mins(10);
const CHECKING_PARENT: SignedDuration = SignedDuration::from_hours(6);

/// How often the head is read again because a publication came between. The next look makes up
/// for the rest.
const TRIES: usize = 3;

#[derive(Default, Serialize, Deserialize)]
struct ParentNote {
    asked_at: Option<Timestamp>,
}

/// One look at one zone.
pub struct KeyWatch<'a> {
    pub settings: &'a Settings,
    pub zone: &'a ZoneSettings,
    pub journal: &'a SharedJournal,
    /// The secondaries' present serials; `None` if they were not asked.
    pub serials: Option<&'a [PeerAnswer<Serial>]>,
    pub now: Timestamp,
}

/// Whether anything can tell when a version of the zone has reached its nameservers.
pub(super) fn can_see_arrival(settings: &Settings, zone: &ZoneSettings) -> bool {
    let mut secondaries = settings.serve.secondaries_of(&zone.origin);
    !zone.after_publish.is_empty()
        || secondaries.any(|it| !zone.keys.pass_over.contains(&it.address))
}

/// Looks at the zones that a command is through with. With nothing to wait for, it sends nothing.
pub(super) fn watch_after_command(
    settings: &Settings,
    journal: &SharedJournal,
    reports: Vec<&mut Report>,
    now: Timestamp,
) {
    let mut to_ask = Vec::new();
    for report in &reports {
        if let Some(head) = &report.head
            && let Some(zone) = settings.zone(&report.origin)
            && head.keys.awaited_serial().is_some()
            // A NOTIFY or hook that has just failed is not worth another time-out at first.
            && (report.failures.is_empty()
                || !zone.keys.pass_over.is_empty()
                || head.keys.is_rollout_late(&zone.keys, now))
        {
            to_ask.push(report.origin.clone());
        }
    }
    let mut serials = Vec::new();
    if !to_ask.is_empty() {
        serials = serials_of(&client::query_soas(&settings.serve, &to_ask));
    }
    for report in reports {
        let (Some(zone), Some(head)) = (settings.zone(&report.origin), report.head.clone()) else {
            continue;
        };
        let mut watch = KeyWatch {
            settings,
            zone,
            journal,
            serials: None,
            now,
        };
        if to_ask.contains(&zone.origin) {
            watch.serials = Some(&serials);
        }
        match watch.look(head) {
            Ok(steps) => report.key_findings = steps,
            // The version is out, and the next run looks again.
            Err(error) => report.warnings.push(format!("{}: {error}", zone.origin)),
        }
    }
}

/// Brings the keys of `head` up to the secondaries' answers, as the next run will. It stores nothing.
pub fn apply_answers_to_keys(
    settings: &Settings,
    zone: &ZoneSettings,
    head: &mut Head,
    answers: &[PeerAnswer<SoaAnswer>],
    now: Timestamp,
) {
    // A note that cannot be read stops the builds too, and is reported for that.
    if let Ok(laggards) = laggards(settings, zone, head, &serials_of(answers)) {
        head.keys.clear_laggards_except(&laggards, &zone.keys, now);
    }
}

fn serials_of(answers: &[PeerAnswer<SoaAnswer>]) -> Vec<PeerAnswer<Serial>> {
    let serial_of = |answer: &PeerAnswer<SoaAnswer>| PeerAnswer {
        zone: answer.zone.clone(),
        secondary: answer.secondary,
        result: answer.result.clone().map(|soa| soa.serial),
    };
    answers.iter().map(serial_of).collect()
}

/// Who has no version from the one that the keys wait for to the last.
fn laggards(
    settings: &Settings,
    zone: &ZoneSettings,
    head: &Head,
    serials: &[PeerAnswer<Serial>],
) -> Result<Vec<Laggard>, NewerNoteError> {
    let Some(awaited) = head.keys.awaited_serial() else {
        return Ok(Vec::new());
    };
    let origin = &zone.origin;
    // A serial beyond the last is of a version that the journal lacks, with unknown keys.
    let suffices = |it: Serial| !awaited.is_newer_than(it) && !it.is_newer_than(head.entry.serial);
    let has_hook = !zone.after_publish.is_empty();
    let mut laggards = Vec::new();
    if has_hook && !output::last_hook_success(settings, origin)?.is_some_and(suffices) {
        laggards.push(Laggard::AfterPublish);
    }
    for secondary in settings.serve.secondaries_of(origin) {
        let address = secondary.address;
        let mut answers = serials.iter();
        let answer = answers.find(|it| it.zone == *origin && it.secondary == address);
        let has_it = match answer.map(|it| &it.result) {
            Some(Ok(serial)) => suffices(*serial),
            // It runs, but takes no queries from here. Then the hook has to speak for it.
            Some(Err(error)) => has_hook && error.is_refused(),
            None => false,
        };
        if !has_it && !zone.keys.pass_over.contains(&address) {
            laggards.push(Laggard::Secondary(address));
        }
    }
    Ok(laggards)
}

impl KeyWatch<'_> {
    /// Gives the steps that the parent's answer led to, as sentences.
    pub fn look(&self, mut head: Head) -> Result<Vec<String>, PublishError> {
        let parent = self.ask_parent_if_due(&head)?;
        for _ in 0..TRIES {
            match self.store_findings(head, parent.as_ref()) {
                Err(PublishError::Journal(JournalError::Raced(_))) => {}
                result => return result,
            }
            let journal = self.journal.connect()?;
            match journal.head(&self.zone.origin)? {
                Some(newer) => head = newer,
                None => break,
            }
        }
        Ok(Vec::new())
    }

    fn store_findings(
        &self,
        mut head: Head,
        parent: Option<&ParentDs>,
    ) -> Result<Vec<String>, PublishError> {
        let origin = &self.zone.origin;
        let mut state = head.keys.clone();
        let mut steps = Vec::new();
        if let Some(awaited) = state.awaited_serial()
            && let Some(serials) = self.serials
        {
            let laggards = laggards(self.settings, self.zone, &head, serials)?;
            debug!(zone = %origin, serial = awaited.0, ?laggards, "looked for the version");
            state.note_laggards(laggards, &self.zone.keys, self.now);
        }
        if let Some(parent) = parent {
            let sighting = DsSighting {
                origin,
                settings: &self.zone.keys,
                template_keys: &head.signing.params.template_key_records(origin),
                parent,
                now: self.now,
            };
            steps = sighting.apply(&mut state);
        }
        if state != head.keys {
            head.keys = state;
            self.journal.connect()?.update_head(head, &[], None)?;
        }
        Ok(steps)
    }

    fn ask_parent_if_due(&self, head: &Head) -> Result<Option<ParentDs>, PublishError> {
        let origin = &self.zone.origin;
        let servers = &self.zone.keys.parent_servers;
        if servers.is_empty() || !head.keys.is_signed() {
            return Ok(None);
        }
        let pause = if head.keys.awaits_parent(self.now) {
            AWAITING_PARENT
        } else {
            CHECKING_PARENT
        };
        let path = note::path(self.settings, origin, "parent.json");
        let last: ParentNote = note::read(&path)?;
        // After the clock has gone back, the note lies in the future.
        if last
            .asked_at
            .is_some_and(|at| self.now.duration_since(at).abs() < pause)
        {
            return Ok(None);
        }
        let asked_at = Some(self.now);
        note::write(&path, &ParentNote { asked_at })?;
        Ok(Some(keys::glance_at_parent(origin, servers)))
    }
}
