//! The problem of one secondary with one zone.

use jiff::{SignedDuration, Timestamp};

use super::facts::{SecondaryFacts, ZoneFacts};
use super::problem::{Problem, ProblemCode};

/// A secondary may take this long to fetch a version.
const TOLERATED_LAG: SignedDuration = SignedDuration::from_secs(60);

/// A lost packet, or a version that reached it from another primary first, passes within this time.
const TOLERATED_HICCUP: SignedDuration = SignedDuration::from_secs(5);

pub(super) fn judge_secondary(
    zone: &ZoneFacts<'_>,
    secondary: &SecondaryFacts,
    now: Timestamp,
) -> Option<Problem> {
    let address = secondary.address;
    let has_lasted = |time| {
        secondary
            .answered_since
            .is_none_or(|it| now.duration_since(it) >= time)
    };
    let problem = |code, since: Option<Timestamp>, message: String, remedy: &str| {
        let since = since.unwrap_or(now);
        let mut problem = Problem::new(code, Some(&zone.settings.origin), since, message, remedy);
        problem.key.secondary = Some(address);
        Some(problem)
    };

    let serial = match &secondary.answer {
        Ok(serial) => *serial,
        Err(error) => {
            // One that answers at all may still be fetching its first version.
            let patience = if error.is_silence() {
                TOLERATED_HICCUP
            } else {
                TOLERATED_LAG
            };
            if !has_lasted(patience) {
                return None;
            }
            let message = format!("secondary {address} gives no serial: {error}");
            let remedy = "Check that the secondary runs and is reachable, and read its log";
            return problem(
                ProblemCode::SecondarySilent,
                secondary.answered_since,
                message,
                remedy,
            );
        }
    };
    let last = zone.head?.entry.serial;
    if serial.is_newer_than(last) && has_lasted(TOLERATED_HICCUP) {
        let message = format!("secondary {address} has serial {serial}, which is ahead of {last}");
        let origin = &zone.settings.origin;
        let remedy = format!(
            "Its version may have newer holds, so first run `zonegen fetch {origin}` and read \
             `zonegen diff --full`. Then make zonegen the secondary's only primary, and run \
             `zonegen build --full`"
        );
        return problem(
            ProblemCode::SecondaryAhead,
            secondary.answered_since,
            message,
            &remedy,
        );
    }
    if secondary.has_other_content {
        let message = format!(
            "secondary {address} has serial {serial}, but its content differs from zonegen's \
             version"
        );
        let remedy = "Make zonegen the secondary's only primary, and run `zonegen build --full`";
        return problem(
            ProblemCode::SecondaryDiverged,
            secondary.answered_since,
            message,
            remedy,
        );
    }
    let behind_since = secondary.behind_since?;
    if now.duration_since(behind_since) <= TOLERATED_LAG {
        return None;
    }
    let message = format!("secondary {address} still has serial {serial}, not {last}");
    let remedy = "Check that the secondary can reach its primary. Try `zonegen notify`, and read the \
         secondary's log";
    problem(
        ProblemCode::SecondaryBehind,
        Some(behind_since),
        message,
        remedy,
    )
}
