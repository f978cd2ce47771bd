//! The deposits of an import beside the last one that the store has.

use super::StoreComparer;
use crate::dns::Name;
use crate::import::deposit::{Deposit, DepositType};
use crate::import::escrow::{StagedDeposit, deposits_by_zone};
use crate::input::{Fault, Faults};
use crate::store::StoreError;
use crate::store::lifecycle::imports::ImportedDeposit;

impl StoreComparer<'_, '_> {
    /// Gives what each zone's last deposit will be, where that changes.
    pub(super) fn deposits(
        &mut self,
        faults: &mut Faults,
    ) -> Result<Vec<(Name, ImportedDeposit)>, StoreError> {
        let mut changes = Vec::new();
        for (zone, series) in deposits_by_zone(self.staging) {
            let (Some(first), Some(newest)) = (series.first(), series.last()) else {
                continue;
            };
            let last = match self.load {
                Some(load) => load.last_deposit(zone)?,
                None => None,
            };
            if let Some(last) = &last
                && let Some(mut fault) = self.check_order(&series, last)
            {
                if self.options.any_order {
                    self.report.summary.warnings.alert(fault);
                } else {
                    fault.cause += "; to import the deposit anyway, add --any-order";
                    faults.push(fault);
                }
            }
            let full_id = if first.deposit.kind == DepositType::Full {
                first.deposit.id.clone()
            } else {
                self.check_count(zone, newest)?;
                last.as_ref().and_then(|last| last.full_id.clone())
            };
            let next = ImportedDeposit {
                id: newest.deposit.id.clone(),
                previous_id: newest.deposit.previous_id.clone(),
                full_id,
                watermark: newest.deposit.watermark,
                resend: newest.deposit.resend,
            };
            if last.as_ref() != Some(&next) {
                changes.push((zone.clone(), next));
            }
        }
        Ok(changes)
    }

    /// The fault of a series that ends before `last`, or leaves a gap after it.
    fn check_order(
        &mut self,
        series: &[StagedDeposit<'_>],
        last: &ImportedDeposit,
    ) -> Option<Fault> {
        let newest = series.last()?;
        if is_older(newest.deposit, last) {
            return Some(newest.place.fault(format!(
                "the deposit is older than {}, which is imported already; it would put back old \
                 data",
                describe(last)
            )));
        }
        let first = series.first()?;
        let wanted = first.deposit.previous_id.as_ref()?;
        let connects = |staged: &StagedDeposit<'_>| {
            let deposit = staged.deposit;
            // The last one again, the next one, or the last one resent under a new ID.
            deposit.id == last.id || deposit.follows(&last.id) || deposit.follows(&last.previous_id)
        };
        if series.iter().any(connects) {
            return None;
        }
        match first.deposit.kind {
            DepositType::Full => None,
            DepositType::Incremental => {
                if !first.deposit.follows(&last.full_id) {
                    let warnings = &mut self.report.summary.warnings;
                    warnings.alert(first.unknown_previous(wanted));
                }
                None
            }
            DepositType::Differential => {
                let cause = format!(
                    "the deposit follows the one with this ID, but the last one imported is {}; \
                     import the deposits between the two as well",
                    describe(last)
                );
                Some(first.place.bad_value(wanted, cause))
            }
        }
    }

    /// After a deposit of changes, the store should have as many domains as its header counts.
    fn check_count(&mut self, zone: &Name, newest: &StagedDeposit<'_>) -> Result<(), StoreError> {
        let deposit = newest.deposit;
        let Some(stated) = deposit.stated.get("rdeDomain") else {
            return Ok(());
        };
        if deposit.tld.as_ref() != Some(zone) {
            return Ok(());
        }
        let before = match self.load {
            Some(load) => load.count_domains_below(zone)?,
            None => 0,
        };
        let after = self.report.domains_after(zone, before);
        if !stated.allows(after) {
            self.report
                .summary
                .warnings
                .alert(newest.place.fault(format!(
                "the header counts {} domains, but with this deposit the store has {after} under \
                 {zone}; an earlier deposit may be missing",
                stated.count
            )));
        }
        Ok(())
    }
}

fn is_older(deposit: &Deposit, last: &ImportedDeposit) -> bool {
    let has_id = |id: &Option<String>| deposit.id.is_some() && deposit.id == *id;
    if has_id(&last.id) && deposit.resend != last.resend {
        return deposit.resend < last.resend;
    }
    match (deposit.watermark, last.watermark) {
        (Some(own), Some(other)) if own != other => own < other,
        _ if has_id(&last.id) || deposit.follows(&last.id) => false,
        _ => has_id(&last.previous_id) || has_id(&last.full_id) || deposit.resend < last.resend,
    }
}

fn describe(deposit: &ImportedDeposit) -> String {
    let mut text = format!("deposit {:?}", deposit.id.as_deref().unwrap_or_default());
    if let Some(watermark) = deposit.watermark {
        text += &format!(" of {watermark}");
    }
    if deposit.resend > 0 {
        text += &format!(", resend {}", deposit.resend);
    }
    text
}
