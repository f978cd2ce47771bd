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
            "Run `zonegen domain approve` or `reject` for each",
        ),
        DomainTrouble::Status(OverdueKind::Stuck) => problem(
            ProblemCode::StatusStuck,
            format!("no timer will end the status of {names}"),
            "End it by a command; see \"Imported domains\" in docs/lifecycle.md",
        ),
        DomainTrouble::TimersStopped => problem(
            ProblemCode::TimersStuck,
            format!("the timers are stopped for {names}"),
            "Import each again, or fix its row and run `zonegen tick --all`",
        ),
        DomainTrouble::Stranded => problem(
            ProblemCode::NameserversLost,
            format!("a release of their nameservers' domain took these out of the zone: {names}"),
            "They have no registrar. Give each more nameservers, or hold or delete it",
        ),
    }
}
