//! What the guards say about a change. `diff` and `status` show this, and the review acts on it.

use std::cell::LazyCell;
use std::collections::BTreeSet;

use super::baseline::{Baseline, BaselineSource};
use super::inputs::ZoneInputs;
use super::unsigned::{NewContent, UnsignedZone};
use crate::dns::Name;
use crate::guard::{
    self, Dispute, DisputedChange, Doubt, ProposedChange, Refusal, ZoneSize, count_signed,
};
use crate::journal::RecordedRefusal;
use crate::zone::{Node, Tree};

/// With more than this many, a recovered zone file counts as cut off.
const NEW_DOMAINS_AT_THE_END: usize = 10;

#[derive(Default)]
pub struct Assessment {
    /// Why a plain build would not publish the change; `None` if it would.
    pub refusal: Option<Refusal>,
    /// The newly held domains that leave the zone even if the rest does not go out.
    pub passing_holds: BTreeSet<Name>,
    /// Whether some holds wait because the last hour has too many of them.
    pub has_mass_hold: bool,
}

/// The new holds that a plain build leaves waiting behind `refusal`, and that `build --only` can
/// publish.
pub(super) fn waiting_holds(
    refusal: &Refusal,
    content: Option<&NewContent>,
    passing_holds: &BTreeSet<Name>,
) -> Vec<Name> {
    match refusal {
        Refusal::Frozen(_) => {}
        Refusal::Disputed(change) if matches!(change.doubt, Doubt::Mass(_)) => {}
        _ => return Vec::new(),
    }
    let changes = content.iter().flat_map(|it| &it.summary.changes);
    changes
        .filter(|it| guard::is_hold(it) && !passing_holds.contains(&it.name))
        .map(|it| it.name.clone())
        .collect()
}

pub fn assess(
    zone: &ZoneInputs<'_>,
    baseline: &Baseline,
    unsigned: &UnsignedZone,
    recorded: Option<&RecordedRefusal>,
) -> Assessment {
    let mut assessment = Assessment::default();
    if !unsigned.differs_from(baseline) {
        return assessment;
    }
    if baseline.is_frozen() {
        // The operator distrusts the store, so not even its holds go out unasked.
        let origin = zone.origin().clone();
        assessment.refusal = Some(match baseline.serial() {
            Some(_) => Refusal::Frozen(origin),
            None => Refusal::FrozenAndLost(origin),
        });
        return assessment;
    }
    let Some(content) = &unsigned.content else {
        return assessment;
    };
    if let Some(damage) = damage_of(baseline, content) {
        let dispute = Dispute::of_whole_zone(zone.origin(), content.summary.published);
        assessment.refusal = Some(disputed(zone, Doubt::NoBaseline(damage), dispute));
    } else {
        assessment = assess_harm(zone, baseline, unsigned, content, recorded);
    }
    // This comes first, as accepting a mass change would not help against it.
    if let Err(error) = guard::check_apex(&content.names, zone.origin()) {
        assessment.refusal = Some(error.into());
    }
    assessment
}

/// Why the guards cannot compare with the baseline; `None` if they can.
fn damage_of(baseline: &Baseline, content: &NewContent) -> Option<String> {
    match &baseline.source {
        BaselineSource::Damaged(damage) => Some(damage.clone()),
        BaselineSource::Recovered { file, .. } if !file.is_known_whole => {
            // Files are in canonical order, and few new domains happen to sort after all others.
            let last = file.version.records().names.last()?.name().to_name();
            let changes = content.summary.changes.iter();
            let beyond = changes.filter(|it| it.name > last).count();
            if beyond <= NEW_DOMAINS_AT_THE_END {
                return None;
            }
            Some(format!(
                "the file looks cut off: {beyond} domains of the store sort after its last name"
            ))
        }
        _ => None,
    }
}

fn assess_harm(
    zone: &ZoneInputs<'_>,
    baseline: &Baseline,
    unsigned: &UnsignedZone,
    content: &NewContent,
    recorded: Option<&RecordedRefusal>,
) -> Assessment {
    // A first version harms nothing.
    let Some(previous) = &content.previous else {
        return Assessment::default();
    };
    let old_names = &previous.records().names;
    let signed = LazyCell::new(|| count_signed(old_names));
    let withheld = baseline.head().map(|head| head.sync.withheld.sets());
    let change = ProposedChange {
        origin: zone.origin(),
        limits: zone.settings.limits,
        size: ZoneSize {
            published: content.summary.published_before(),
            count_signed: &|| *signed,
            withheld: &withheld.unwrap_or_default(),
        },
        earlier: &unsigned.recent_changes,
        changes: &content.summary.changes,
        names: &content.names,
        recorded: recorded.map(|recorded| &recorded.dispute),
    };
    let mut holds = change.passing_holds();
    let all_holds = change.changes.iter().filter(|it| guard::is_hold(it));
    let has_mass_hold = holds.len() < all_holds.count();
    holds.retain(|hold| !strands_apex_nameserver(&hold.name, zone, old_names));
    let dispute = change.dispute(&holds);
    Assessment {
        refusal: dispute.map(|(mass, dispute)| disputed(zone, Doubt::Mass(mass), dispute)),
        passing_holds: holds.iter().map(|hold| hold.name.clone()).collect(),
        has_mass_hold,
    }
}

/// Whether one of the zone's own nameservers can be found only through this domain.
fn strands_apex_nameserver(domain: &Name, zone: &ZoneInputs<'_>, names: &Tree) -> bool {
    let apex = names.get(zone.origin().view());
    let mut hosts = apex.into_iter().flat_map(Node::nameservers);
    hosts.any(|host| host.is_within(domain.view()) && !zone.is_fixed(host))
}

fn disputed(zone: &ZoneInputs<'_>, doubt: Doubt, dispute: Dispute) -> Refusal {
    Refusal::Disputed(Box::new(DisputedChange {
        zone: zone.origin().clone(),
        doubt,
        dispute,
        failed_acceptance: None,
    }))
}
