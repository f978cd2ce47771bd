//! The guard against changes that harm too many domains at once.

use std::collections::BTreeMap;
use std::fmt;

use jiff::SignedDuration;
use rayon::prelude::*;

use super::harm::{HOLDS, HOLDS_AND_DELETION, Harm, has_any};
use crate::dns::{Name, Rtype};
use crate::registry::{Reason, Reasons};
use crate::zone::{ChangeKind, ChangedDomain, Tree};

/// Harm adds up over this long, so that a slow leak is caught too.
pub const WINDOW: SignedDuration = SignedDuration::from_hours(1);

/// Harm to this many domains passes, whatever their share.
const SMALL_CHANGE: u64 = 100;

/// A zone of this many domains may be emptied.
const SMALL_ZONE: u64 = 10;

/// More than this share, in percent, is "most".
const MOST: f64 = 50.0;

/// Releases are counted against each of these groups of withheld domains. So losing every
/// `serverHold` is seen even beside many more deletions.
const RELEASE_GROUPS: [&[Reason]; 5] = [
    &[Reason::ServerHold],
    &[Reason::ClientHold],
    &[Reason::PendingDelete],
    HOLDS,
    HOLDS_AND_DELETION,
];

/// The shares that may change within [`WINDOW`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GuardLimits {
    /// Of the zone's domains, those that go; and likewise those that lose their DS, or their glue.
    pub removed_percent: f64,
    /// Of the zone's domains, those that change nameservers.
    pub changed_percent: f64,
    /// Of the zone's domains, those whose DS is replaced.
    pub ds_replaced_percent: f64,
    /// Of the domains that are held or deleted, those that come back.
    pub released_percent: f64,
}

/// How many domains a zone has before the change.
#[derive(Clone, Copy)]
pub struct ZoneSize<'a> {
    pub published: u64,
    /// Counts those that have a DS, which takes a pass over the zone.
    pub count_signed: &'a dyn Fn() -> u64,
    /// How many are withheld for each set of reasons.
    pub withheld: &'a [(Reasons, u64)],
}

pub fn count_signed(names: &Tree) -> u64 {
    names.par_nodes().filter(|node| node.has(Rtype::DS)).count() as u64
}

/// Upper bounds on what the versions within [`WINDOW`] did.
#[derive(Clone, Copy, Default)]
pub struct RecentTotals {
    /// A domain that was removed or modified twice counts twice.
    pub removed_or_modified: u64,
    pub released: u64,
}

/// A quick test that spares reading the earlier changes.
pub fn could_be_mass_change(
    limits: GuardLimits,
    published: u64,
    earlier: RecentTotals,
    changes: &[ChangedDomain],
) -> bool {
    let count = |harm: Harm| changes.iter().filter(|it| harm.is_done_by(it)).count() as u64;
    let released = count(Harm::Released);
    if released > 0 && limits.released_percent < 100.0 && earlier.released + released > SMALL_CHANGE
    {
        return true;
    }
    let most = earlier.removed_or_modified + changes.len() as u64;
    let lowest_limit = limits.removed_percent.min(limits.changed_percent);
    let harms_ds = count(Harm::LostDs) + count(Harm::ReplacedDs) > 0;
    most >= published
        || most > SMALL_CHANGE && (harms_ds || percent(most, published) > lowest_limit)
}

/// Judges `changes` to a zone, after the `earlier` ones within [`WINDOW`]. Gives one finding for
/// each kind of harm that is over its limit.
pub fn find_mass_changes(
    limits: GuardLimits,
    size: ZoneSize<'_>,
    earlier: &[&ChangedDomain],
    changes: &[&ChangedDomain],
) -> Vec<MassChange> {
    let victims = Harm::ALL.map(|harm| Victims::of(harm, earlier, changes));
    let mut harmed: Vec<&Name> = Vec::new();
    for victims in victims.iter().filter(|it| it.harm != Harm::Released) {
        harmed.extend(victims.all().map(|change| &change.name));
    }
    harmed.sort_unstable();
    harmed.dedup();
    let removed_earlier = victims[Harm::Removed as usize].earlier.len() as u64;
    let judge = MassJudge {
        limits,
        size,
        total: size.published + removed_earlier,
        is_small: harmed.len() as u64 <= SMALL_CHANGE,
        adds_domains: changes.iter().any(|it| it.effect.kind == ChangeKind::Added),
    };
    victims.iter().filter_map(|it| judge.judge(it)).collect()
}

/// The domains that have suffered one kind of harm, and for which nothing has made up.
struct Victims<'a> {
    harm: Harm,
    earlier: Vec<&'a ChangedDomain>,
    present: Vec<&'a ChangedDomain>,
}

impl<'a> Victims<'a> {
    fn of(harm: Harm, earlier: &[&'a ChangedDomain], changes: &[&'a ChangedDomain]) -> Self {
        let mut standing = BTreeMap::new();
        for &change in earlier {
            if harm.is_done_by(change) {
                standing.insert(&change.name, change);
            } else if harm.is_undone_by(change) {
                standing.remove(&change.name);
            }
        }
        let mut present = Vec::new();
        for &change in changes {
            if harm.is_done_by(change) {
                // A domain that is harmed twice counts once.
                standing.remove(&change.name);
                present.push(change);
            } else if harm.is_undone_by(change) {
                standing.remove(&change.name);
            }
        }
        Self {
            harm,
            earlier: standing.into_values().collect(),
            present,
        }
    }

    fn all(&self) -> impl Iterator<Item = &'a ChangedDomain> {
        self.earlier.iter().chain(&self.present).copied()
    }

    fn count(&self) -> u64 {
        (self.earlier.len() + self.present.len()) as u64
    }

    fn finding(&self, total: u64, excess: Excess) -> MassChange {
        let examples = self.present.iter().take(3);
        MassChange {
            harm: self.harm,
            present: self.present.len() as u64,
            earlier: self.earlier.len() as u64,
            total,
            excess,
            examples: examples.map(|change| change.name.clone()).collect(),
        }
    }
}

struct MassJudge<'a> {
    limits: GuardLimits,
    size: ZoneSize<'a>,
    /// The zone's domains when the window began.
    total: u64,
    /// Whether all kinds of harm together are a small change.
    is_small: bool,
    adds_domains: bool,
}

impl MassJudge<'_> {
    fn judge(&self, victims: &Victims<'_>) -> Option<MassChange> {
        if victims.present.is_empty() {
            return None;
        }
        let limits = self.limits;
        let (setting, limit) = match victims.harm {
            Harm::Released => return self.judge_releases(victims),
            Harm::Moved => ("max_changed_percent", limits.changed_percent),
            Harm::ReplacedDs => ("max_ds_replaced_percent", limits.ds_replaced_percent),
            Harm::Removed | Harm::LostDs | Harm::LostGlue => {
                ("max_removed_percent", limits.removed_percent)
            }
        };
        let excess = if !self.is_small && percent(victims.count(), self.total) > limit {
            Excess::Share { setting, limit }
        } else if self.empties_zone(victims) {
            Excess::Empty
        } else if self.harms_most_signed(victims, limit) {
            Excess::MostSigned
        } else {
            return None;
        };
        Some(victims.finding(self.total, excess))
    }

    fn empties_zone(&self, victims: &Victims<'_>) -> bool {
        victims.harm == Harm::Removed
            && victims.present.len() as u64 >= self.size.published
            && !self.adds_domains
            && self.total > SMALL_ZONE
    }

    /// Where few domains have a DS, harm to all of them would stay within any usual limit.
    fn harms_most_signed(&self, victims: &Victims<'_>, limit: f64) -> bool {
        let no_longer_signed = match victims.harm {
            Harm::LostDs => victims.earlier.len() as u64,
            Harm::ReplacedDs => 0,
            _ => return false,
        };
        let signed = || (self.size.count_signed)() + no_longer_signed;
        victims.count() > SMALL_CHANGE && percent(victims.count(), signed()) > limit.max(MOST)
    }

    fn judge_releases<'a>(&self, victims: &Victims<'a>) -> Option<MassChange> {
        let limit = self.limits.released_percent;
        for group in RELEASE_GROUPS {
            let in_group = |changes: &[&'a ChangedDomain]| {
                let changes = changes.iter().copied();
                changes.filter(|it| has_any(it.reasons, group)).collect()
            };
            let victims = Victims {
                harm: Harm::Released,
                earlier: in_group(&victims.earlier),
                present: in_group(&victims.present),
            };
            let mut total = victims.earlier.len() as u64;
            for &(reasons, count) in self.size.withheld {
                if has_any(reasons, group) {
                    total += count;
                }
            }
            let count = victims.count();
            let share = percent(count, total.max(count));
            if !victims.present.is_empty() && count > SMALL_CHANGE && share > limit {
                let setting = "max_released_percent";
                return Some(victims.finding(total, Excess::Share { setting, limit }));
            }
        }
        None
    }
}

fn percent(part: u64, whole: u64) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}

#[derive(Clone, Copy, Debug)]
enum Excess {
    Share { setting: &'static str, limit: f64 },
    Empty,
    MostSigned,
}

#[derive(Debug)]
pub struct MassChange {
    pub(super) harm: Harm,
    present: u64,
    earlier: u64,
    total: u64,
    excess: Excess,
    examples: Vec<Name>,
}

impl fmt::Display for MassChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            present,
            earlier,
            total,
            ..
        } = *self;
        let what = match self.harm {
            Harm::Removed => "domains would be removed",
            Harm::LostDs => "domains would lose their DS",
            Harm::ReplacedDs => "domains would have all their DS records replaced",
            Harm::LostGlue => "domains would lose all their glue",
            Harm::Moved => "domains would change nameservers",
            Harm::Released => "held or deleted domains would return to the zone",
        };
        write!(f, "{present} of {total} {what}")?;
        if earlier > 0 {
            let others = if earlier == 1 { "other" } else { "others" };
            write!(f, ", after {earlier} {others} within the last hour")?;
        }
        match self.excess {
            Excess::Share { setting, limit } => {
                let share = percent(earlier + present, total);
                write!(f, ": {share:.1}%, where {setting} is {limit}.")?;
            }
            Excess::Empty => write!(f, ", which would leave the zone empty.")?,
            Excess::MostSigned => write!(f, ", which is most of the domains that have a DS.")?,
        }
        let examples: Vec<_> = self.examples.iter().map(|n| n.view().friendly()).collect();
        write!(f, " Among them: {}", examples.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;
    use crate::zone::Effect;

    const LIMITS: GuardLimits = GuardLimits {
        removed_percent: 5.0,
        changed_percent: 20.0,
        ds_replaced_percent: 5.0,
        released_percent: 50.0,
    };
    const ADDED: Effect = Effect::plain(ChangeKind::Added);
    const REMOVED: Effect = Effect::plain(ChangeKind::Removed);
    const MODIFIED: Effect = Effect::plain(ChangeKind::Modified);
    const MOVED: Effect = Effect {
        moved: true,
        ..MODIFIED
    };
    const LOST_DS: Effect = Effect {
        lost_ds: true,
        ..MODIFIED
    };

    const REPLACED_DS: Effect = Effect {
        rekeyed: true,
        replaced_ds: true,
        ..MODIFIED
    };

    /// Domains by number, and what happens to them.
    type ChangedRange = (Range<u32>, Effect);

    fn expand(ranges: &[ChangedRange], reasons: Reasons) -> Vec<ChangedDomain> {
        let mut changes = Vec::new();
        for (range, effect) in ranges {
            changes.extend(range.clone().map(|number| ChangedDomain {
                name: format!("d{number}.koeln").parse().unwrap(),
                effect: *effect,
                reasons,
            }));
        }
        changes
    }

    /// A tenth of the domains have a DS.
    fn passes_with(
        published: u64,
        withheld: &[(Reasons, u64)],
        earlier: &[ChangedDomain],
        present: &[ChangedDomain],
    ) -> bool {
        let size = ZoneSize {
            published,
            count_signed: &|| published / 10,
            withheld,
        };
        let found = find_mass_changes(
            LIMITS,
            size,
            &Vec::from_iter(earlier),
            &Vec::from_iter(present),
        );
        let totals = RecentTotals {
            removed_or_modified: earlier.len() as u64,
            released: earlier.len() as u64,
        };
        assert!(found.is_empty() || could_be_mass_change(LIMITS, published, totals, present));
        found.is_empty()
    }

    fn passes(published: u64, earlier: &[ChangedRange], present: &[ChangedRange]) -> bool {
        let reasons = Reasons::NOT_REGISTERED;
        passes_with(
            published,
            &[],
            &expand(earlier, reasons),
            &expand(present, reasons),
        )
    }

    #[test]
    fn more_than_100_releases_are_refused_if_they_are_most_of_their_kind() {
        let held = Reasons::from_iter([Reason::ServerHold]);
        let deleted = Reasons::from_iter([Reason::PendingDelete]);
        let released = |range, reasons| expand(&[(range, ADDED)], reasons);
        let passes = |withheld: &[_], earlier: &[_], present: &[_]| {
            passes_with(100_000, withheld, earlier, present)
        };
        assert!(passes(&[(held, 100)], &[], &released(0..100, held)));
        assert!(passes(&[(held, 202)], &[], &released(0..101, held)));
        assert!(!passes(
            &[(held, 201), (deleted, 5000)],
            &[],
            &released(0..101, held)
        ));
        let both = [released(0..60, held), released(60..120, deleted)].concat();
        assert!(!passes(&[(held, 60), (deleted, 60)], &[], &both));
        assert!(!passes(
            &[(held, 20)],
            &released(0..100, held),
            &released(100..101, held)
        ));
        assert!(passes(
            &[(held, 20)],
            &[],
            &released(0..5000, Reasons::NOT_REGISTERED)
        ));
    }

    #[test]
    fn each_limit_holds_to_the_domain() {
        for (effect, most) in [
            (REMOVED, 200),
            (LOST_DS, 200),
            (REPLACED_DS, 200),
            (MOVED, 800),
        ] {
            assert!(passes(4000, &[], &[(0..most, effect)]));
            assert!(!passes(4000, &[], &[(0..most + 1, effect)]));
        }
        assert!(passes(
            4000,
            &[],
            &[(0..4000, MODIFIED), (4000..9000, ADDED)]
        ));
    }

    #[test]
    fn a_hundred_domains_pass_unless_the_zone_would_be_empty() {
        assert!(passes(101, &[], &[(0..100, REMOVED)]));
        assert!(!passes(200, &[], &[(0..101, REMOVED)]));
        assert!(!passes(11, &[], &[(0..11, REMOVED)]));
        assert!(passes(10, &[], &[(0..10, REMOVED)]));
    }

    #[test]
    fn a_slow_leak_adds_up() {
        assert!(passes(3801, &[(0..199, REMOVED)], &[(199..200, REMOVED)]));
        assert!(!passes(3800, &[(0..200, REMOVED)], &[(200..201, REMOVED)]));
        assert!(!passes(5, &[(0..20, REMOVED)], &[(20..25, REMOVED)]));
    }

    #[test]
    fn domains_that_came_back_no_longer_count() {
        let earlier = [(0..200, REMOVED), (0..200, ADDED)];
        assert!(passes(4000, &earlier, &[(200..400, REMOVED)]));
    }

    #[test]
    fn additions_do_not_hide_removals() {
        assert!(!passes(
            4000,
            &[],
            &[(0..300, REMOVED), (4000..9000, ADDED)]
        ));
    }
}
