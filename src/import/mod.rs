//! Files into the store, all or nothing.
//!
//! Every file is read and checked before the store is opened. So a bad file leaves no trace, and
//! a slow one holds no lock.
//!
//! `sniff` tells a file's format. Its reader (`csv`, `zone` or `escrow`) puts entries into
//! `staging`. `merge` makes one object of all entries of a name, and `summary` counts the objects.
//! `plan` then has `compare` find what differs in the store, and `write` write only that. A `brief`
//! lets the counting and the comparing pass quickly over the usual domain.

mod brief;
mod buffer;
pub mod cell;
mod compare;
mod csv;
mod date;
mod deposit;
mod entry;
mod error;
mod escrow;
mod forecast;
pub mod literal;
mod merge;
mod options;
mod plan;
mod protection;
mod report;
mod sniff;
mod staging;
mod summary;
mod tally;
#[cfg(test)]
mod tests;
mod warnings;
mod write;
mod zone;

use jiff::Timestamp;

use crate::config::Settings;
use crate::input::{InputError, Source, ZoneFile};
pub use error::ImportError;
pub use options::ImportOptions;
use plan::ImportPlan;
pub use report::{ListedChange, RowChange, ZoneEffect};
use sniff::FileFormat;
use staging::Staging;
pub use summary::{ImportSummary, ImportedZone, RowCounts};
pub use zone::FixedRecords;

/// Loads the files. Each is opened when the one before it has been read.
pub fn import(
    settings: &Settings,
    sources: impl IntoIterator<Item = Result<Source, InputError>>,
    options: &ImportOptions,
    now: Timestamp,
) -> Result<ImportSummary, ImportError> {
    check(settings, sources, options.replace)?.apply(options, now)
}

/// Loads zone files that are read already, each with the records of its new template.
pub fn take_over(
    settings: &Settings,
    zones: impl Iterator<Item = (ZoneFile, FixedRecords)>,
    now: Timestamp,
) -> Result<ImportSummary, ImportError> {
    let mut staging = Staging::new(settings, false);
    for (file, fixed) in zones {
        zone::take(&file, fixed, &mut staging);
    }
    let plan = ImportPlan::new(staging).map_err(InputError::from)?;
    plan.apply(&ImportOptions::default(), now)
}

/// Reads and checks the files, without touching the store.
pub fn check(
    settings: &Settings,
    sources: impl IntoIterator<Item = Result<Source, InputError>>,
    replace: bool,
) -> Result<ImportPlan<'_>, InputError> {
    let mut staging = Staging::new(settings, replace);
    for source in sources {
        match read(source?, &mut staging) {
            Ok(()) => {}
            // Go on with the next file, so that one run lists the faults of all.
            Err(InputError::Faults(faults)) => staging.faults.append(faults),
            Err(error) => return Err(error),
        }
    }
    Ok(ImportPlan::new(staging)?)
}

fn read(source: Source, staging: &mut Staging<'_>) -> Result<(), InputError> {
    match sniff::format(&source)? {
        FileFormat::Csv(header) => csv::read(source, header, staging),
        FileFormat::Zone => zone::read(source, staging),
        FileFormat::Deposit => escrow::read(source, staging),
    }
}
