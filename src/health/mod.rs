//! The one health model. No I/O.
//!
//! [`judge`] turns facts into the list of problems that `status`, `/health`, the metrics and the log
//! all show. It goes by outcomes where it can, so that it also catches causes nobody foresaw.

mod domains;
mod facts;
mod holds;
mod problem;
mod secondary;
mod site;
#[cfg(test)]
mod tests;
mod zone;

use std::collections::BTreeMap;

pub use facts::{
    Facts, InspectedZone, PendingChange, PendingRefusal, SecondaryFacts, SiteFacts, ZoneFacts,
};
pub use holds::WaitingHolds;
pub use problem::{Problem, ProblemCode};
pub use zone::expiry_of;

/// Those of all zones come first, and then each zone's.
pub fn judge(facts: &Facts<'_>) -> Vec<Problem> {
    let mut found = site::judge_site(facts);
    for group in &facts.site.overdue {
        found.push(domains::judge_overdue(group, facts.time.now));
    }
    for zone in &facts.zones {
        found.extend(zone::judge_zone(facts, zone));
        for secondary in &zone.secondaries {
            found.extend(secondary::judge_secondary(zone, secondary, facts.time.now));
        }
    }
    // Where both know of a problem, `serve` knows better what it does about it.
    found.extend(facts.of_serve.iter().cloned());
    let by_key: BTreeMap<_, _> = found.into_iter().map(|it| (it.key.clone(), it)).collect();
    by_key.into_values().collect()
}
