//! Checked files: compared with the store, judged, and written in one transaction.

use jiff::Timestamp;

use super::compare::{StoreChanges, StoreComparer};
use super::error::ImportError;
use super::escrow;
use super::options::ImportOptions;
use super::report::ImportReport;
use super::staging::Staging;
use super::summary::{ImportSummary, summarize};
use super::write::ImportWriter;
use crate::input::{Faults, InputError};
use crate::store::load::Load;

/// Files that were found free of faults.
pub struct ImportPlan<'a> {
    staging: Staging<'a>,
    summary: ImportSummary,
}

impl<'a> ImportPlan<'a> {
    pub fn new(mut staging: Staging<'a>) -> Result<Self, Faults> {
        escrow::relate_deposits(&mut staging);
        staging.domains.sort();
        staging.hosts.sort();
        // An object with a fault is not staged, and would seem to be missing.
        if staging.faults.count() == 0 {
            escrow::check_series_counts(&mut staging);
        }
        let summary = summarize(&mut staging)?;
        Ok(Self { staging, summary })
    }

    pub fn apply(
        self,
        options: &ImportOptions,
        now: Timestamp,
    ) -> Result<ImportSummary, ImportError> {
        let staging = &self.staging;
        let settings = staging.settings;
        let mut report = ImportReport {
            settings,
            summary: self.summary,
        };
        if options.dry_run {
            report.summary.dry_run = true;
            for zone in &mut report.summary.zones {
                zone.changes = Some(Vec::new());
            }
            Load::rehearse(&settings.store, |load| {
                Ok(decide(staging, options, load, &mut report))
            })??;
            return Ok(report.finish());
        }
        Load::run(&settings.store, |load| {
            let changes = match decide(staging, options, Some(load), &mut report) {
                Ok(changes) => changes,
                Err(ImportError::Store(error)) => return Err(error),
                // Nothing is written yet, so the transaction may end as usual.
                Err(refusal) => return Ok(Err(refusal)),
            };
            let writer = ImportWriter { staging, load, now };
            writer.write(&changes, &report.summary)?;
            Ok(Ok(()))
        })??;
        Ok(report.finish())
    }
}

/// What is to be written, unless a guard refuses it.
fn decide<'s>(
    staging: &Staging<'s>,
    options: &ImportOptions,
    load: Option<&Load<'_>>,
    report: &mut ImportReport<'s>,
) -> Result<StoreChanges, ImportError> {
    let comparer = StoreComparer {
        staging,
        options,
        load,
        report,
    };
    let changes = comparer.compare()?;
    changes
        .faults
        .clone()
        .into_result()
        .map_err(InputError::from)?;
    if let Some(limit) = options.max_removed {
        report.check_removals(limit)?;
    }
    Ok(changes)
}
