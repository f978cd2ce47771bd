//! Questions about zones and the store. Nothing here writes.

mod check;
mod difference;
mod explain;
mod status;

pub use check::{Area, Finding, check};
pub use difference::Difference;
pub use explain::{Explanation, explain, withheld_among};
pub use status::{SecondaryStatus, ZoneStatus, expiry_problem, status};

use jiff::Timestamp;

use crate::config::{Settings, ZoneSettings};
use crate::dns::{RecordRef, text};
use crate::publish::{self, Job, Plan, PublishError, TemplateFile};

/// Plans the zones, and hands each one's plan, or why it has none, to `visit`.
/// The error that comes back is one that they all share.
pub fn with_plans<T>(
    settings: &Settings,
    zones: &[&ZoneSettings],
    (now, full): (Timestamp, bool),
    mut visit: impl FnMut(&ZoneSettings, Result<Plan<'_>, PublishError>) -> T,
) -> Result<Vec<T>, PublishError> {
    let files = TemplateFile::read_each(zones);
    let plans = publish::preview(settings, &Job::each(zones, &files), now, full)?;
    Ok(zones
        .iter()
        .zip(plans)
        .map(|(zone, plan)| visit(zone, plan))
        .collect())
}

/// A record as one line for people, with spaces between its fields.
pub fn record_text(record: RecordRef<'_>) -> String {
    let mut line = Vec::new();
    text::write_record(record, &mut line);
    String::from_utf8_lossy(&line).trim_end().replace('\t', " ")
}
