//! The domains that need a person.

use jiff::Timestamp;

use super::problem::{Problem, ProblemCode};
use crate::lifecycle::OverdueKind;
use crate::store::lifecycle::{DomainTrouble, OverdueDomains};

/// How many domains the message names.
const SHOWN: usize = 3;

pub(super) fn judge_overdue(group: &OverdueDomains, now: Timestamp) -> Problem {
    let mut shown = Vec::new();
    for domain in group.domains.iter().take(SHOWN) {
        shown.push(format!("{} ({})", domain.name, domain.detail));
    }
    let mut names = shown.join(", ");
    if group.domains.len() > SHOWN {
        names += &format!(" and {} more", group.domains.len() - SHOWN);
    }
    let since = group.domains.first().and_then(|it| it.since);
    let problem = |code, message: String, remedy: &str| {
        Problem::new(
            code,
            Some(&group.zone),
            since.unwrap_or(now),
            message,
            remedy,
        )
    };
    match group.trouble {
        DomainTrouble::Status(OverdueKind::Review) => problem(
            ProblemCode::ReviewOverdue,
            format!("the registry's review is overdue for {names}"),
            "For each domain, run `zonegen domain approve` or `zonegen domain reject`",
        ),
        DomainTrouble::Status(OverdueKind::Stuck) => problem(
            ProblemCode::StatusStuck,
            format!("no timer will end the status of {names}"),
            "End the status with a `zonegen domain` command; see \"Imported domains\" in \
             docs/lifecycle.md",
        ),
        DomainTrouble::TimersStopped => problem(
            ProblemCode::TimersStuck,
            format!("the timers are stopped for {names}"),
            "Import each domain again, or fix its row and run `zonegen tick --all`",
        ),
        DomainTrouble::Stranded => problem(
            ProblemCode::NameserversLost,
            format!(
                "these domains left the zone because the domain of their nameservers was \
                 released: {names}"
            ),
            "These domains have no registrar. Add nameservers to each domain, or hold or delete it",
        ),
    }
}
