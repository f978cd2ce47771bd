//! The time, checked against a clock that jumps.
//!
//! A note under `state/` holds the last time that was trusted. [`judge`] compares the system's
//! clock with that, by way of the clock that counts from the machine's start.

mod judge;
#[cfg(test)]
pub mod simulated;
mod time;
mod zone_files;

use std::path::PathBuf;

use jiff::Timestamp;
use tracing::debug;

pub use time::{CheckedTime, ClockTrust};

use self::judge::{Boot, ClockEvidence, TrustedReading, judge};
use crate::config::Settings;
use crate::db::Access;
use crate::files::{FileError, Lock};
use crate::journal::Journal;
use crate::note::{self, NewerNoteError};
use crate::store::Store;

#[derive(Default, serde::Serialize, serde::Deserialize)]
struct ClockNote {
    last: Option<TrustedReading>,
}

/// The system's time in whole seconds, unchecked.
pub fn system_time() -> Timestamp {
    whole_seconds(Timestamp::now())
}

pub fn whole_seconds(time: Timestamp) -> Timestamp {
    Timestamp::from_second(time.as_second()).unwrap_or(time)
}

/// Checks the system's clock, and writes nothing.
pub fn read(settings: &Settings) -> Result<CheckedTime, NewerNoteError> {
    let (time, _) = consult(settings)?;
    Ok(time)
}

/// Checks the system's clock, and notes what later checks need.
pub fn read_and_note(settings: &Settings) -> Result<CheckedTime, NewerNoteError> {
    let (time, new_reading) = consult(settings)?;
    // An older note still serves, so a folder that cannot be written stops nothing here.
    if let Some(reading) = new_reading
        && let Err(error) = write_note(settings, reading)
    {
        debug!("cannot save the current time under state/: {error}");
    }
    Ok(time)
}

/// Takes the system's clock to be right, as an operator says it is.
pub fn accept(settings: &Settings) -> Result<CheckedTime, FileError> {
    let (now, boot) = read_clocks(settings);
    write_note(settings, TrustedReading::new(now, boot))?;
    let trust = ClockTrust::Trusted;
    Ok(CheckedTime { now, trust })
}

fn consult(settings: &Settings) -> Result<(CheckedTime, Option<TrustedReading>), NewerNoteError> {
    // The note is read before the clocks, so that one written meanwhile is not from their future.
    let noted = note::read::<ClockNote>(&note_path(settings))?.last;
    let mut last = noted.or_else(|| last_publication(settings));
    let (system, boot) = read_clocks(settings);
    if last.is_none() {
        // A file may have been signed under `--now`, so it cannot show a clock that is behind.
        let written = zone_files::last_written(settings).filter(|time| *time <= system);
        last = written.map(|time| TrustedReading::new(time, None));
    }
    let evidence = ClockEvidence { system, boot, last };
    Ok(judge(evidence, || database_time(settings)))
}

fn note_path(settings: &Settings) -> PathBuf {
    settings.state_folder().join("clock.json")
}

fn write_note(settings: &Settings, reading: TrustedReading) -> Result<(), FileError> {
    let _lock = Lock::take(&settings.state_folder().join("clock.lock"))?;
    let last = Some(reading);
    note::write(&note_path(settings), &ClockNote { last })
}

/// The system's clock, and the one that counts from the machine's start.
#[cfg_attr(not(test), expect(unused_variables))]
fn read_clocks(settings: &Settings) -> (Timestamp, Option<Boot>) {
    #[cfg(test)]
    if let Some((system, boot)) = simulated::read(&settings.folder) {
        return (system, Some(boot));
    }
    (system_time(), read_boot())
}

/// `None` where Linux's `/proc` is hidden.
fn read_boot() -> Option<Boot> {
    let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    // This counts the time asleep too, and setting the clock does not move it.
    let uptime = std::fs::read_to_string("/proc/uptime").ok()?;
    Some(Boot {
        id: id.trim().to_owned(),
        uptime: uptime.split(['.', ' ']).next()?.parse().ok()?,
    })
}

/// Stands in for a lost note. Only signed zones count, as they are published every few days.
fn last_publication(settings: &Settings) -> Option<TrustedReading> {
    let journal = Journal::open_if_present(&settings.journal).ok()??;
    let mut latest = None;
    for zone in &settings.zones {
        if let Ok(Some(head)) = journal.head(&zone.origin)
            && head.signing.system_clock
            && head.expiry.is_some()
        {
            latest = latest.max(Some(head.entry.at));
        }
    }
    Some(TrustedReading::new(latest?, None))
}

/// The clock of a PostgreSQL server, if there is one and it answers.
fn database_time(settings: &Settings) -> Option<Timestamp> {
    if settings.store.location.path().is_none() {
        let store = Store::open(&settings.store, Access::Read).ok()?;
        return store.clock().ok()?;
    }
    if settings.journal.location.path().is_none() {
        let journal = Journal::open_if_present(&settings.journal).ok()??;
        return journal.clock().ok()?;
    }
    None
}
