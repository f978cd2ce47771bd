//! What the zone files tell of the time, when both the note and the journal are lost.

use std::path::Path;

use jiff::Timestamp;

use crate::config::Settings;
use crate::dns::{Rrsig, Rtype};
use crate::input;

/// When a signed zone's file was last written or signed. Those are published every few days.
pub fn last_written(settings: &Settings) -> Option<Timestamp> {
    let files = settings
        .zones
        .iter()
        .map(|it| settings.zone_file(&it.origin));
    files.filter_map(|path| written_at(&path)).max()
}

fn written_at(path: &Path) -> Option<Timestamp> {
    let apex = input::read_apex(path).ok()?;
    let signatures = apex.iter().filter(|record| record.rtype == Rtype::RRSIG);
    let inceptions = signatures.filter_map(|it| Some(Rrsig::parse(&it.rdata)?.inception));
    let signed = i64::from(inceptions.max()?);
    // Signatures that were made under `--now` may be much older than their file.
    let modified = rustix::fs::stat(path).ok()?.st_mtime;
    Timestamp::from_second(signed.max(modified)).ok()
}
