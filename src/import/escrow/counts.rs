//! The counts in a deposit's header, which are of the whole registry (RFC 9022 §5.9).

use std::collections::BTreeMap;

use super::object::ObjectReader;
use super::series::{StagedDeposit, staged_deposits};
use super::xml::{XmlElement, short_namespace};
use crate::dns::Name;
use crate::import::cell;
use crate::import::deposit::{Deposit, DepositType, StatedCount};
use crate::import::staging::Staging;
use crate::store::load::ObjectKind;

/// Which objects a count covers.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct CountScope<'a> {
    /// Only those at or below this name.
    rcdn: Option<Name>,
    registrar: Option<&'a str>,
}

const WHOLE: CountScope<'_> = CountScope {
    rcdn: None,
    registrar: None,
};

/// By the namespace of each kind of object.
pub fn stated(
    header: &XmlElement,
    tld: Option<&Name>,
    objects: &mut ObjectReader<'_, '_>,
) -> BTreeMap<String, StatedCount> {
    let mut kinds = BTreeMap::<&str, BTreeMap<CountScope<'_>, u64>>::new();
    for element in header.all("count") {
        let Ok(count) = element.text().parse::<u64>() else {
            let cause = "this count is not a number, so the deposit is not checked against it";
            let warning = objects
                .xml
                .place(element.line)
                .bad_value(element.text(), cause);
            objects
                .staging
                .warnings
                .push_limited("malformed counts", || warning);
            continue;
        };
        let kind = short_namespace(element.attribute("uri").unwrap_or_default());
        let mut rcdn = element.attribute("rcdn").and_then(|it| cell::name(it).ok());
        // All domains lie in the TLD, but not all hosts.
        if kind != "rdeHost" && rcdn.as_ref() == tld {
            rcdn = None;
        }
        let registrar = element.attribute("registrarId");
        let counts = kinds.entry(kind).or_default();
        let known = counts.entry(CountScope { rcdn, registrar }).or_default();
        *known = count.max(*known);
    }
    // Objects that are not the IETF's are not told apart.
    kinds.remove("");
    let totals = kinds
        .into_iter()
        .map(|(kind, counts)| (kind.to_owned(), total(&counts)));
    totals.collect()
}

fn total(counts: &BTreeMap<CountScope<'_>, u64>) -> StatedCount {
    if let Some(&count) = counts.get(&WHOLE) {
        return StatedCount {
            count,
            is_partial: false,
        };
    }
    let has = |rcdn, registrar| counts.contains_key(&CountScope { rcdn, registrar });
    let mut sum: u64 = 0;
    for (scope, &count) in counts {
        let above = scope
            .rcdn
            .iter()
            .flat_map(|name| name.view().ancestors().skip(1));
        let mut wider: Vec<_> = above.map(|name| Some(name.to_name())).collect();
        if scope.rcdn.is_some() {
            wider.push(None);
        }
        // A count that another one includes must not be added again.
        let is_included = wider
            .into_iter()
            .any(|rcdn| has(rcdn.clone(), None) || has(rcdn, scope.registrar))
            || (scope.registrar.is_some() && has(scope.rcdn.clone(), None));
        if !is_included {
            sum = sum.saturating_add(count);
        }
    }
    StatedCount {
        count: sum,
        is_partial: true,
    }
}

/// A full deposit should hold as many objects as its header counts.
pub fn check_own(deposit: &Deposit, staging: &mut Staging<'_>) {
    if deposit.kind != DepositType::Full {
        return;
    }
    let place = staging.current_input().place.clone();
    for (namespace, stated) in &deposit.stated {
        let found = deposit.held.get(namespace).copied().unwrap_or(0);
        if stated.allows(found) {
            continue;
        }
        let imported = match namespace.as_str() {
            "rdeDomain" => Some("domains"),
            "rdeHost" => Some("hosts"),
            "rdeNNDN" => Some("reserved names"),
            _ => None,
        };
        let what = imported.map_or(format!("objects of {namespace}"), str::to_owned);
        let doubt = format!(
            "the header counts {} {what}, but the deposit has {found}",
            stated.count
        );
        match imported {
            Some(_) if found < stated.count => staging.note_missing_part(&place, &doubt),
            Some(_) => staging.warnings.alert(place.fault(doubt)),
            None => staging
                .warnings
                .push_limited("counts that differ", || place.fault(doubt)),
        }
    }
}

/// A full deposit with the changes after it should give as many domains and hosts as the header of
/// the last one counts. The buffers must be sorted.
pub fn check_series_counts(staging: &mut Staging<'_>) {
    let mut deposits = staged_deposits(&staging.inputs);
    deposits.retain(|staged| !staged.deposit.superseded);
    let mut lacking = Vec::new();
    let mut surplus = Vec::new();
    for last in &deposits {
        let related = deposits
            .iter()
            .filter(|other| last.may_share_a_zone_with(other));
        let series: Vec<_> = related.collect();
        let is_last = series
            .iter()
            .all(|other| other.deposit.rank <= last.deposit.rank);
        let has_full = series.iter().any(|other| other.covers(last));
        if last.deposit.kind == DepositType::Full || !is_last || !has_full {
            continue;
        }
        for (kind, namespace) in [
            (ObjectKind::Domain, "rdeDomain"),
            (ObjectKind::Host, "rdeHost"),
        ] {
            let Some(stated) = last.deposit.stated.get(namespace) else {
                continue;
            };
            let found = count_remaining(staging, kind, &series);
            let doubt = format!(
                "the header counts {} {}s, but the deposits together have {found}, so a deposit \
                 of the series seems to be missing",
                stated.count,
                kind.name()
            );
            if found < stated.count {
                lacking.push((last.place.clone(), doubt));
            // A host that is an attribute of a domain is no object, and is not counted.
            } else if kind == ObjectKind::Domain && !stated.allows(found) {
                surplus.push(last.place.fault(doubt));
            }
        }
    }
    for (place, doubt) in lacking {
        staging.note_missing_part(&place, &doubt);
    }
    for doubt in surplus {
        staging.warnings.alert(doubt);
    }
}

/// How many objects are there after the last deposit of the series, in any zone.
fn count_remaining(staging: &Staging<'_>, kind: ObjectKind, series: &[&StagedDeposit<'_>]) -> u64 {
    let mut count = 0;
    for group in staging.buffer(kind).groups() {
        let states = group.entries().filter_map(|located| {
            let input = staging.input_index(located.pos);
            let staged = series.iter().find(|staged| staged.input == input)?;
            Some((staged.deposit.rank, !located.entry.removed))
        });
        // Within one deposit, the contents come after the deletions.
        if let Some((_, true)) = states.max() {
            count += 1;
        }
    }
    count
}
