//! What a range of the files' names adds to the summary. Ranges are counted on all cores.

use super::buffer::{EntryRange, LocatedEntry, SourcePos};
use super::merge::{RowAction, row_action};
use super::staging::Staging;
use crate::config::ZoneSettings;
use crate::dns::Name;
use crate::input::Fault;
use crate::registry::judge;
use crate::store::load::ObjectKind;

/// Each list is in the order of the names.
#[derive(Default)]
pub struct RangeTally<'s> {
    pub zones: Vec<ZoneTally<'s>>,
    /// How many objects are left out, as they lie in no configured zone.
    pub outside: u64,
    pub first_outside: Option<OutsideObject>,
    pub contradictions: Vec<Contradiction>,
    pub faults: Vec<Fault>,
}

pub struct ZoneTally<'s> {
    pub origin: &'s Name,
    pub objects: u64,
    /// How many of them are domains that will not be published.
    pub withheld: u64,
}

pub struct OutsideObject {
    pub name: Name,
    pub pos: SourcePos,
}

/// An `ok` or `inactive` that does not fit the nameservers.
pub struct Contradiction {
    pub name: Name,
    pub pos: SourcePos,
    pub what: &'static str,
}

impl<'s> RangeTally<'s> {
    pub fn of(staging: &Staging<'s>, kind: ObjectKind, range: EntryRange<'_>) -> Self {
        let mut tally = Self::default();
        for group in range.groups() {
            if let Some(brief) = group.brief() {
                tally.count_in_zone(brief.zone(staging.settings), brief.is_withheld);
                continue;
            }
            let name = group.name();
            match row_action(staging, kind, &name, &group) {
                Ok(RowAction::Put(located)) => {
                    tally.check_derived_status(&name, &located);
                    if let Some(zone) = staging.settings.zone_of(name.view()) {
                        let is_withheld = match kind {
                            ObjectKind::Domain => {
                                let domain = located.entry.into_registration(name).domain;
                                !judge(&domain, zone.rules.nameservers).is_empty()
                            }
                            ObjectKind::Host => false,
                        };
                        tally.count_in_zone(zone, is_withheld);
                    }
                }
                Ok(RowAction::Outside(pos)) => {
                    tally.outside += 1;
                    tally
                        .first_outside
                        .get_or_insert(OutsideObject { name, pos });
                }
                Ok(RowAction::Remove | RowAction::Skip) => {}
                Err(fault) => tally.faults.push(fault),
            }
        }
        tally
    }

    fn check_derived_status(&mut self, name: &Name, located: &LocatedEntry) {
        if let Some(what) = located.entry.contradiction() {
            self.contradictions.push(Contradiction {
                name: name.clone(),
                pos: located.pos,
                what,
            });
        }
    }

    fn count_in_zone(&mut self, zone: &'s ZoneSettings, is_withheld: bool) {
        let index = self.zones.iter().position(|it| *it.origin == zone.origin);
        let index = index.unwrap_or_else(|| {
            self.zones.push(ZoneTally {
                origin: &zone.origin,
                objects: 0,
                withheld: 0,
            });
            self.zones.len() - 1
        });
        let counts = &mut self.zones[index];
        counts.objects += 1;
        counts.withheld += u64::from(is_withheld);
    }
}
