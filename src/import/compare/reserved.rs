//! The store's reserved names beside those of the deposits.

use std::collections::BTreeSet;

use super::StoreComparer;
use crate::dns::Name;
use crate::import::deposit::DepositType;
use crate::import::escrow::deposits_by_zone;
use crate::import::protection::{LossKind, ProtectionLoss};
use crate::store::StoreError;

#[derive(Default)]
pub struct ReservedChanges {
    pub added: Vec<Name>,
    pub removed: Vec<Name>,
}

impl StoreComparer<'_, '_> {
    pub(super) fn reserved_names(&mut self) -> Result<ReservedChanges, StoreError> {
        let by_zone = deposits_by_zone(self.staging);
        if by_zone.is_empty() {
            return Ok(ReservedChanges::default());
        }
        let old = match self.load {
            Some(load) => BTreeSet::from_iter(load.reserved_names()?),
            None => BTreeSet::new(),
        };
        let mut new: BTreeSet<&Name> = old.iter().collect();
        for (origin, series) in &by_zone {
            let is_in_zone = |name: &&Name| {
                let zone = self.staging.settings.zone_of(name.view());
                zone.is_some_and(|zone| zone.origin == **origin)
            };
            let has_full = series.iter().any(|it| it.deposit.kind == DepositType::Full);
            if self.staging.replace && has_full {
                new.retain(|name| !is_in_zone(name));
            }
            for staged in series {
                for name in staged.deposit.unreserved.iter().filter(is_in_zone) {
                    new.remove(name);
                }
                new.extend(staged.deposit.reserved.iter().filter(is_in_zone));
            }
        }
        let changes = ReservedChanges {
            added: new
                .iter()
                .copied()
                .filter(|name| !old.contains(name))
                .cloned()
                .collect(),
            removed: old
                .iter()
                .filter(|name| !new.contains(name))
                .cloned()
                .collect(),
        };
        let summary = &mut self.report.summary;
        summary.added_reserved_names = changes.added.len() as u64;
        for name in &changes.removed {
            let loss = ProtectionLoss::new(name, LossKind::Reservation, Vec::new());
            summary.unprotected.push(loss);
        }
        Ok(changes)
    }
}
