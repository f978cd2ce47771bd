//! The domains that have waited too long for a person.

use jiff::Timestamp;

use super::problem::{Problem, ProblemCode};
use crate::lifecycle::OverdueKind;
use crate::store::lifecycle::OverdueDomains;

/// How many domains the message names.
const SHOWN: usize = 3;

pub(super) fn judge_overdue(group: &OverdueDomains, now: Timestamp) -> Problem {
    let mut shown = Vec::new();
    for domain in group.domains.iter().take(SHOWN) {
        shown.push(format!("{} ({})", domain.name, domain.overdue.status));
    }
    let mut names = shown.join(", ");
    if group.domains.len() > SHOWN {
        names += &format!(" and {} more", group.domains.len() - SHOWN);
    }
    let since = group.domains.first().and_then(|it| it.overdue.from);
    let problem = |code, message: String, remedy: &str| {
        Problem::new(
            code,
            Some(&group.zone),
            since.unwrap_or(now),
            message,
            remedy,
        )
    };
    match group.kind {
        OverdueKind::Review => problem(
            ProblemCode::ReviewOverdue,
            format!("the registry's review is overdue for {names}"),
            "Run `zonegen domain approve` or `reject` for each",
        ),
        OverdueKind::Stuck => problem(
            ProblemCode::StatusStuck,
            format!("no timer will end the status of {names}"),
            "End it by a command; see \"Imported domains\" in docs/lifecycle.md",
        ),
    }
}
