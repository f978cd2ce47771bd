//! Several deposits in one import: which are superseded, and whether one is missing.

use std::collections::{BTreeMap, BTreeSet};

use super::order::{DepositAge, is_resent_as};
use crate::dns::Name;
use crate::import::deposit::{Deposit, DepositType};
use crate::import::entry::ImportEntry;
use crate::import::staging::{ImportInput, InputKind, Staging};
use crate::import::warnings::ImportWarnings;
use crate::input::{Fault, Faults, Place};

#[derive(Clone, Copy)]
pub struct StagedDeposit<'a> {
    /// An index into [`Staging::inputs`].
    pub input: usize,
    pub place: &'a Place,
    /// Empty if nothing in the deposit tells its zones.
    zones: &'a BTreeSet<Name>,
    pub deposit: &'a Deposit,
}

impl StagedDeposit<'_> {
    pub(super) fn may_share_a_zone_with(&self, other: &Self) -> bool {
        self.zones.is_empty() || !self.zones.is_disjoint(other.zones)
    }

    /// Whether this is a full deposit of every zone of `other`.
    pub(super) fn covers(&self, other: &Self) -> bool {
        self.deposit.kind == DepositType::Full && self.zones.is_superset(other.zones)
    }

    /// For an incremental deposit, which needs only the last full one before it.
    pub fn unknown_previous(&self, id: &str) -> Fault {
        let cause = "the deposit follows the one with this ID, which was not imported; \
                     if that is a full deposit, changes are missing";
        self.place.bad_value(id, cause)
    }

    fn supersedes(&self, other: &Self) -> bool {
        if other.zones.is_empty() || !self.may_share_a_zone_with(other) {
            return false;
        }
        if is_resent_as(self.deposit, other.deposit) {
            return false;
        }
        is_resent_as(other.deposit, self.deposit)
            || (self.covers(other) && self.deposit.rank > other.deposit.rank)
    }
}

/// The oldest first, once they are ranked.
pub(super) fn staged_deposits(inputs: &[ImportInput]) -> Vec<StagedDeposit<'_>> {
    let mut deposits = Vec::new();
    for (index, input) in inputs.iter().enumerate() {
        if let InputKind::Deposit(deposit) = &input.kind {
            deposits.push(StagedDeposit {
                input: index,
                place: &input.place,
                zones: &input.host_zones,
                deposit,
            });
        }
    }
    deposits.sort_by_key(|staged| staged.deposit.rank);
    deposits
}

/// The deposits that count for each zone, the oldest first.
pub fn deposits_by_zone<'a>(
    staging: &'a Staging<'_>,
) -> BTreeMap<&'a Name, Vec<StagedDeposit<'a>>> {
    let mut by_zone = BTreeMap::<_, Vec<_>>::new();
    for staged in staged_deposits(&staging.inputs) {
        if !staged.deposit.superseded {
            for zone in staged.zones {
                by_zone.entry(zone).or_default().push(staged);
            }
        }
    }
    by_zone
}

/// Relates the deposits of one import to each other.
pub fn relate_deposits(staging: &mut Staging<'_>) {
    rank(&mut staging.inputs);
    mark_superseded(staging);
    let series = staged_deposits(&staging.inputs);
    let mut removed_hosts = Vec::new();
    for current in series.iter().filter(|staged| !staged.deposit.superseded) {
        // The newest comes first.
        let mut earlier: Vec<_> = series.iter().rev().collect();
        earlier.retain(|other| {
            other.deposit.rank < current.deposit.rank && current.may_share_a_zone_with(other)
        });
        if staging.replace
            && current.deposit.kind != DepositType::Full
            && !earlier.iter().any(|other| other.covers(current))
        {
            let cause = "the deposit holds only changes, so --replace would remove all other \
                objects; add its full deposit, or leave out --replace";
            staging.faults.push(current.place.fault(cause));
        }
        check_previous(
            current,
            &earlier,
            &mut staging.faults,
            &mut staging.warnings,
        );

        let name_of = |id| {
            earlier
                .iter()
                .find_map(|other| other.deposit.host_ids.get(id))
        };
        for (id, pos) in &current.deposit.deleted_host_ids {
            match name_of(id) {
                Some(name) => removed_hosts.push((name, *pos)),
                None => {
                    let cause =
                        "no deposit of this import names the deleted host, so the host stays";
                    let warning = staging.place(*pos).bad_value(id, cause);
                    staging
                        .warnings
                        .push_limited("hosts deleted by ID alone", || warning);
                }
            }
        }
        if current.deposit.kind == DepositType::Full {
            continue;
        }
        // A host that was renamed keeps its ID, and no deletion tells of its old name.
        for (id, name) in &current.deposit.host_ids {
            if let Some(old_name) = name_of(id)
                && old_name != name
            {
                removed_hosts.push((old_name, staging.start_of(current.input)));
            }
        }
    }
    for (name, pos) in removed_hosts {
        staging
            .hosts
            .push(name.view(), pos, &ImportEntry::removal());
    }
}

fn rank(inputs: &mut [ImportInput]) {
    let deposits = staged_deposits(inputs);
    let mut ages = Vec::new();
    for staged in &deposits {
        let related = deposits
            .iter()
            .filter(|other| staged.may_share_a_zone_with(other));
        let related: Vec<_> = related.map(|other| other.deposit).collect();
        ages.push((staged.input, DepositAge::of(staged.deposit, &related)));
    }
    for (input, age) in &ages {
        if let InputKind::Deposit(deposit) = &mut inputs[*input].kind {
            deposit.rank = ages.iter().filter(|(_, other)| other < age).count();
        }
    }
}

fn mark_superseded(staging: &mut Staging<'_>) {
    let deposits = staged_deposits(&staging.inputs);
    let mut superseded = Vec::new();
    for current in &deposits {
        if let Some(newer) = deposits.iter().find(|other| other.supersedes(current)) {
            let cause = format!(
                "this deposit is left out, because {} takes its place",
                newer.place.path.display()
            );
            staging.warnings.push(current.place.fault(cause));
            superseded.push(current.input);
        }
    }
    for input in superseded {
        if let InputKind::Deposit(deposit) = &mut staging.inputs[input].kind {
            deposit.superseded = true;
        }
    }
}

/// The deposit that `current` follows should be among the `earlier` ones.
fn check_previous(
    current: &StagedDeposit<'_>,
    earlier: &[&StagedDeposit<'_>],
    faults: &mut Faults,
    warnings: &mut ImportWarnings,
) {
    let deposit = current.deposit;
    let Some(wanted) = &deposit.previous_id else {
        return;
    };
    // With no earlier deposit at all, the one that it follows must be in the store.
    let is_first = earlier
        .iter()
        .all(|other| is_resent_as(other.deposit, deposit));
    let is_there = earlier
        .iter()
        .any(|other| deposit.follows(&other.deposit.id));
    if is_first || is_there || current.zones.is_empty() {
        return;
    }
    match deposit.kind {
        DepositType::Full => {}
        DepositType::Differential => {
            let cause = "the deposit follows the one with this ID, which is missing; add that \
                deposit to the command";
            faults.push(current.place.bad_value(wanted, cause));
        }
        DepositType::Incremental => warnings.alert(current.unknown_previous(wanted)),
    }
}
