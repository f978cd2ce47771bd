//! The problems of a running `serve`, as it leaves them for `status`.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::config::Settings;
use crate::files::{FileError, Lock};
use crate::health::{Problem, ProblemCode};
use crate::{clock, note, output};

const LONGEST_SILENCE: Duration = Duration::from_secs(20);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ServeNote {
    /// What `serve` has met in its own work.
    pub own: Vec<Problem>,
    /// All that `/health` lists.
    pub all: Vec<Problem>,
}

impl ServeNote {
    /// `None` if no `serve` runs in this folder.
    pub fn of_running_serve(settings: &Settings) -> Option<Self> {
        if !output::is_serve_running(settings) {
            return None;
        }
        let mut note: Self = note::read(&path(settings)).unwrap_or_default();
        note.own.extend(silence(settings));
        Some(note)
    }

    /// Shows that the note is still right.
    pub fn give_sign_of_life(settings: &Settings) -> io::Result<()> {
        File::open(path(settings))?.set_modified(SystemTime::now())
    }

    pub fn write(&self, settings: &Settings) -> Result<(), FileError> {
        let _lock = Lock::take(&settings.state_folder().join("serve.note.lock"))?;
        note::write(&path(settings), self)
    }

    /// `status` finds the others by itself, and more freshly.
    pub(super) fn only_known_to_serve(&self) -> Vec<Problem> {
        // Without a feed only `serve` can tell a change's age, and only it checks a module.
        let needs_serve = |problem: &&Problem| {
            matches!(
                problem.key.code,
                ProblemCode::ChangeLate | ProblemCode::KeysMissing
            )
        };
        let found = self.all.iter().filter(needs_serve);
        found.chain(&self.own).cloned().collect()
    }

    /// `serve` has watched for longer, so it knows better when a problem began.
    pub(super) fn date_back(&self, problems: &mut [Problem]) {
        for problem in problems {
            if let Some(known) = self.all.iter().find(|known| known.key == problem.key) {
                problem.since = known.since;
            }
        }
    }
}

/// A process that is paused or hangs as a whole cannot say so itself.
fn silence(settings: &Settings) -> Option<Problem> {
    let last_sign = path(settings).metadata().ok()?.modified().ok()?;
    if last_sign.elapsed().ok()? <= LONGEST_SILENCE {
        return None;
    }
    let since = clock::whole_seconds(Timestamp::try_from(last_sign).ok()?);
    let message = "`serve` runs, but has stopped reporting its state";
    let remedy = "Check whether the process is paused or its disk hangs, and restart it";
    Some(Problem::new(
        ProblemCode::PublisherStuck,
        None,
        since,
        message,
        remedy,
    ))
}

fn path(settings: &Settings) -> PathBuf {
    settings.state_folder().join("serve.json")
}
