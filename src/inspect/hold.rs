//! Whether a hold is taking effect, and if not, which command gets it out.

use std::collections::BTreeSet;
use std::fmt::Display;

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
    Ok(ZoneObstacle::find(settings, zone, time)?.for_hold(name))
}

/// The same for many holds: for each zone, the first name whose hold waits. The advice's
/// command publishes all of the zone's waiting holds among `names`. `shorthand` is what a shell
/// expands to all of `names`, if there is such a text.
pub fn first_hold_obstacles<'a>(
    settings: &Settings,
    names: &'a [Name],
    shorthand: Option<&str>,
    time: CheckedTime,
) -> Vec<(&'a Name, String)> {
    let mut obstacles = Vec::new();
    for zone in &settings.zones {
        let is_in_zone = |name: &&Name| settings.zone_of(name.view()) == Some(zone);
        let mut held = Vec::from_iter(names.iter().filter(is_in_zone));
        if held.is_empty() {
            continue;
        }
        // The holds are placed, so a fault in looking at the zone is left to the next build.
        let Ok(obstacle) = ZoneObstacle::find(settings, zone, time) else {
            continue;
        };
        held.retain(|name| obstacle.for_hold(name).is_some());
        let Some(&first) = held.first() else {
            continue;
        };
        let advice = match &obstacle {
            ZoneObstacle::ForSomeHolds(holds) => holds.list_advice(&held, shorthand),
            _ => obstacle.for_hold(first),
        };
        obstacles.extend(advice.map(|advice| (first, advice)));
    }
    obstacles
}

/// What may keep a zone's holds from being published.
enum ZoneObstacle {
    Nothing,
    /// The advice is the same for every name.
    ForAllHolds(String),
    ForSomeHolds(Box<PendingHolds>),
}

/// What a preview says about the holds that are not published yet.
struct PendingHolds {
    names: BTreeSet<Name>,
    /// The holds that a refusal or a broken template does not stop.
    passing: BTreeSet<Name>,
    refusal: Option<Refusal>,
    has_mass_hold: bool,
    has_broken_template: bool,
    is_vetoed: bool,
}

impl ZoneObstacle {
    fn find(
        settings: &Settings,
        zone: &ZoneSettings,
        time: CheckedTime,
    ) -> Result<Self, PublishError> {
        if cannot_sign(settings, zone)? {
            return Ok(Self::ForAllHolds(not_taking_effect(
                "a private key of the zone is missing. To see which key, run `zonegen check`",
            )));
        }
        let is_vetoed = HookFailures::read(settings, zone)?.veto.is_some();
        if !is_vetoed && !is_worth_a_preview(settings, zone)? {
            return Ok(Self::Nothing);
        }
        let Ok(preview) = publish::preview_of_holds(settings, zone, time) else {
            // The next build names this fault, and no command gets the hold past it.
            return Ok(Self::Nothing);
        };
        match &preview.refusal {
            Some(refusal @ Refusal::FrozenAndLost(_)) => {
                return Ok(Self::ForAllHolds(not_taking_effect(refusal)));
            }
            Some(Refusal::Disputed(change)) if matches!(change.doubt, Doubt::NoBaseline(_)) => {
                return Ok(Self::ForAllHolds(not_taking_effect(format!(
                    "the history is lost and the zone file is damaged. Get the zone from a \
                     secondary with `zonegen fetch {}`. Or read `zonegen diff`, and publish \
                     everything in the store with `zonegen build --accept {}`",
                    zone.origin, change.dispute.id
                ))));
            }
            _ => {}
        }
        let changes = preview.content.iter().flat_map(|it| &it.summary.changes);
        let holds = changes.filter(|change| guard::is_hold(change));
        Ok(Self::ForSomeHolds(Box::new(PendingHolds {
            names: holds.map(|change| change.name.clone()).collect(),
            has_mass_hold: preview.has_mass_hold,
            has_broken_template: preview.inputs.has_stand_in_template(),
            passing: preview.passing_holds,
            refusal: preview.refusal,
            is_vetoed,
        })))
    }

    fn for_hold(&self, name: &Name) -> Option<String> {
        match self {
            Self::Nothing => None,
            Self::ForAllHolds(advice) => Some(advice.clone()),
            Self::ForSomeHolds(holds) => holds.advice(name),
        }
    }
}

impl PendingHolds {
    fn advice(&self, name: &Name) -> Option<String> {
        self.advice_with(name, "this hold alone", &name.to_string())
    }

    /// The advice for the first of the `waiting` holds, with one command for all of them.
    fn list_advice(&self, waiting: &[&Name], shorthand: Option<&str>) -> Option<String> {
        let first = waiting.first()?;
        // `build --only` would refuse the whole list because of such a hold.
        let needs_address = |name: &&Name| self.nameserver_below(name).is_some();
        if let Some(name) = waiting.iter().copied().find(needs_address) {
            return self.advice(name);
        }
        if waiting.len() == 1 {
            return self.advice(first);
        }
        let arguments = match shorthand {
            Some(shorthand) => shorthand.to_owned(),
            None => Vec::from_iter(waiting.iter().map(|name| name.to_string())).join(" "),
        };
        let holds = format!("all {} waiting holds", waiting.len());
        self.advice_with(first, &holds, &arguments)
    }

    /// The zone's own nameserver that would lose its address through the hold of `name`.
    fn nameserver_below(&self, name: &Name) -> Option<&Name> {
        match &self.refusal {
            Some(Refusal::Structure(StructureError::NoAddress(host)))
                if host.view().is_within(name.view()) =>
            {
                Some(host)
            }
            _ => None,
        }
    }

    /// `holds` says in words what `build --only` publishes with these `arguments`.
    fn advice_with(&self, name: &Name, holds: &str, arguments: &str) -> Option<String> {
        if !self.names.contains(name) {
            return None;
        }
        let mut only = format!("zonegen build --only {arguments}");
        if self.is_vetoed {
            only += " --force";
        }
        if let Some(host) = self.nameserver_below(name) {
            return Some(not_taking_effect(format!(
                "the zone's own nameserver {host} would have no address. Add the address to the \
                 template, then run `zonegen build`"
            )));
        }
        let must_go_alone = self.refusal.is_some() || self.has_broken_template;
        let advice = match &self.refusal {
            Some(Refusal::ClockBehind { .. }) => not_taking_effect(
                "the clock is far behind the last version; correct the clock. If the clock is \
                 right, run `zonegen build --force`",
            ),
            Some(Refusal::Frozen(_)) => not_taking_effect(format!(
                "the zone is frozen. To publish {holds}, run `{only}`"
            )),
            _ if self.has_mass_hold && !self.passing.contains(name) => not_taking_effect(format!(
                "there were too many holds in the last hour, so a guard refuses them as a mass \
                 change. To publish {holds}, run `{only}`"
            )),
            _ if must_go_alone && !self.passing.contains(name) => not_taking_effect(format!(
                "it is part of a change that a guard refuses. To publish {holds}, run \
                 `{only}`"
            )),
            _ if self.is_vetoed => format!(
                "before_publish vetoed the last build, and may veto this hold too. If it does, \
                 run `{only}`"
            ),
            _ => return None,
        };
        Some(advice)
    }
}

fn not_taking_effect(explanation: impl Display) -> String {
    format!("the hold is not taking effect, because {explanation}")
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
