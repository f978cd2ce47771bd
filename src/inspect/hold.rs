//! Whether a hold is taking effect, and if not, which command gets it out.

use super::inspector::lacks_keys;
use crate::clock::CheckedTime;
use crate::config::{Settings, ZoneSettings};
use crate::dns::Name;
use crate::guard::{self, Doubt, Refusal, StructureError};
use crate::journal::Journal;
use crate::output::{self, HookFailures, RunFailure};
use crate::publish::{self, PublishError};

/// Above this many domains, a preview takes too long to make after every hold.
const LARGE_ZONE: u64 = 100_000;

/// Why the next build would leave a held domain in its zone; `None` if nothing is in the way.
pub fn hold_obstacle(
    settings: &Settings,
    name: &Name,
    time: CheckedTime,
) -> Result<Option<String>, PublishError> {
    let Some(zone) = settings.zone_of(name.view()) else {
        return Ok(None);
    };
    if cannot_sign(settings, zone)? {
        let cause = "a private key of the zone is missing. To see which";
        return Ok(Some(not_taking_effect(cause, "zonegen check")));
    }
    let is_vetoed = HookFailures::read(settings, zone)?.veto.is_some();
    if !is_vetoed && !is_worth_a_preview(settings, zone)? {
        return Ok(None);
    }
    let Ok(preview) = publish::preview_of_holds(settings, zone, time) else {
        // The next build names this fault, and no command gets the hold past it.
        return Ok(None);
    };
    if let Some(refusal @ Refusal::FrozenAndLost(_)) = &preview.refusal {
        return Ok(Some(format!(
            "the hold is not taking effect, because {refusal}"
        )));
    }
    if let Some(Refusal::Disputed(change)) = &preview.refusal
        && matches!(change.doubt, Doubt::NoBaseline(_))
    {
        let cause = "the history is lost and the zone file is damaged. To publish all that the \
                     store has, once you have read `zonegen diff`";
        let command = format!("zonegen build --accept {}", change.dispute.id);
        return Ok(Some(not_taking_effect(cause, &command)));
    }
    let mut changes = preview.content.iter().flat_map(|it| &it.summary.changes);
    if !changes.any(|change| change.name == *name && guard::is_hold(change)) {
        return Ok(None);
    }

    let mut only = format!("zonegen build --only {name}");
    if is_vetoed {
        only += " --force";
    }
    let must_go_alone = preview.refusal.is_some() || preview.inputs.has_stand_in_template();
    let advice = match &preview.refusal {
        Some(Refusal::ClockBehind { .. }) => not_taking_effect(
            "the clock is far behind the last version; correct it, or if it is right",
            "zonegen build --force",
        ),
        Some(Refusal::Frozen(_)) => {
            not_taking_effect("the zone is frozen. To publish this hold alone", &only)
        }
        Some(Refusal::Structure(StructureError::NoAddress(host)))
            if host.view().is_within(name.view()) =>
        {
            let cause = format!(
                "the zone's own nameserver {host} would have no address. Once the template has one"
            );
            not_taking_effect(&cause, "zonegen build")
        }
        _ if must_go_alone && !preview.passing_holds.contains(name) => not_taking_effect(
            "it is part of a change that a guard refuses. To publish this hold alone",
            &only,
        ),
        _ if is_vetoed => format!(
            "before_publish vetoed the last build, and is asked about this hold too. If it objects \
             again, run `{only}`"
        ),
        _ => return Ok(None),
    };
    Ok(Some(advice))
}

/// The same for many holds. Each answer takes a preview, so a few names stand for their zone.
pub fn first_hold_obstacles<'a>(
    settings: &Settings,
    names: &'a [Name],
    time: CheckedTime,
) -> Vec<(&'a Name, String)> {
    const ASKED: usize = 5;
    let mut obstacles = Vec::new();
    for zone in &settings.zones {
        let in_zone = names
            .iter()
            .filter(|name| settings.zone_of(name.view()) == Some(zone));
        // The holds are placed, so a fault in looking at the zone is left to the next build.
        let obstacle_of = |name| Some((name, hold_obstacle(settings, name, time).ok()??));
        obstacles.extend(in_zone.take(ASKED).find_map(obstacle_of));
    }
    obstacles
}

fn not_taking_effect(cause: &str, command: &str) -> String {
    format!("the hold is not taking effect, because {cause}, run `{command}`")
}

/// A key that is merely a spare stops no build, so the last run must have failed too.
fn cannot_sign(settings: &Settings, zone: &ZoneSettings) -> Result<bool, PublishError> {
    // A wrong PIN in this shell could lock a token.
    if zone.keys.has_module() || RunFailure::read(settings, &zone.origin)?.is_none() {
        return Ok(false);
    }
    let Some(journal) = Journal::open_if_present(&settings.journal)? else {
        return Ok(false);
    };
    let head = journal.head(&zone.origin)?;
    Ok(head.is_some_and(|head| lacks_keys(settings, zone, &head)))
}

fn is_worth_a_preview(settings: &Settings, zone: &ZoneSettings) -> Result<bool, PublishError> {
    // A zone file without a history is what a recovery looks like.
    let has_zone_file = settings.zone_file(&zone.origin).exists();
    let Some(journal) = Journal::open_if_present(&settings.journal)? else {
        return Ok(has_zone_file);
    };
    let journal = journal.read()?;
    let Some(head) = journal.head(&zone.origin)? else {
        return Ok(has_zone_file);
    };
    Ok(head.frozen
        || output::has_lost_freeze(settings, &zone.origin, Some(&head))?
        || head.entry.published < LARGE_ZONE
        || journal.refusal(&zone.origin)?.is_some())
}
