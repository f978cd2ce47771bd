//! Questions about zones and the store. Nothing here changes them.

mod against;
mod causes;
mod check;
mod difference;
mod explain;
mod hold;
mod ignored;
mod inspector;
mod serve_note;
mod status;

pub use check::{Area, CheckReport, FaultOwner, Finding, check};
pub use difference::{ComparedZone, Difference, DomainDifference, RecordChanges, read_version};
pub use explain::{Explanation, brought_back, explain};
pub use hold::{first_hold_obstacles, hold_obstacle};
pub use ignored::{Ignored, KeyTagChanges};
pub use inspector::{Inspector, ZoneRecord, is_serving_only, lacks_keys};
pub use serve_note::ServeNote;
pub use status::{SecondaryStatus, ZoneStatus, keep_due_problems, status};

use crate::dns::{RecordRef, text};

/// A record as one line for people, with spaces between its fields.
pub fn record_text(record: RecordRef<'_>) -> String {
    let mut line = Vec::new();
    text::write_record(record, &mut line);
    String::from_utf8_lossy(&line).trim_end().replace('\t', " ")
}
