//! What the guard against mass changes would say to a dry run.
//!
//! The zone is taken to have what the store has. Glue and the last hour's changes are not counted.

use std::collections::HashMap;

use crate::config::ZoneSettings;
use crate::guard::{ProposedChange, ZoneSize};
use crate::registry::{Domain, Reasons, judge};
use crate::zone::{ChangeKind, ChangedDomain, Effect, Tree};

/// One domain's part in the forecast.
pub struct DomainForecast {
    before: Reasons,
    was_signed: bool,
    /// `None` if its records stay as they are.
    pub change: Option<ChangedDomain>,
}

impl DomainForecast {
    /// A side is `None` where the store has no such domain.
    pub fn of(zone: &ZoneSettings, old: Option<&Domain>, new: Option<&Domain>) -> Self {
        let reasons = |domain: Option<&Domain>| match domain {
            Some(domain) => judge(domain, zone.rules.nameservers),
            None => Reasons::NOT_REGISTERED,
        };
        let before = reasons(old);
        let after = reasons(new);
        let changed = |domain: &Domain, effect, reasons| ChangedDomain {
            name: domain.name.clone(),
            effect,
            reasons,
        };
        let change = match (old, new) {
            (Some(old), Some(new)) if before.is_empty() && after.is_empty() => {
                modification(old, new).map(|effect| changed(new, effect, after))
            }
            (Some(old), _) if before.is_empty() => {
                Some(changed(old, Effect::plain(ChangeKind::Removed), after))
            }
            (_, Some(new)) if after.is_empty() => {
                Some(changed(new, Effect::plain(ChangeKind::Added), before))
            }
            _ => None,
        };
        Self {
            before,
            was_signed: old.is_some_and(|old| !old.ds.is_empty()),
            change,
        }
    }
}

/// `None` if the records are the same. The lists are sorted.
fn modification(old: &Domain, new: &Domain) -> Option<Effect> {
    if old.nameservers == new.nameservers && old.ds == new.ds {
        return None;
    }
    let stays_signed = !old.ds.is_empty() && !new.ds.is_empty();
    Some(Effect {
        moved: old.nameservers != new.nameservers,
        lost_ds: !old.ds.is_empty() && new.ds.is_empty(),
        gained_ds: old.ds.is_empty() && !new.ds.is_empty(),
        rekeyed: stays_signed && old.ds != new.ds,
        replaced_ds: stays_signed && !old.ds.iter().any(|ds| new.ds.contains(ds)),
        ..Effect::plain(ChangeKind::Modified)
    })
}

/// The sum of a zone's domains.
#[derive(Debug, Default)]
pub struct ZoneForecast {
    published: u64,
    signed: u64,
    withheld: HashMap<Reasons, u64>,
    changes: Vec<ChangedDomain>,
}

impl ZoneForecast {
    pub fn add(&mut self, domain: DomainForecast) {
        if domain.before.is_empty() {
            self.published += 1;
            self.signed += u64::from(domain.was_signed);
        } else {
            *self.withheld.entry(domain.before).or_default() += 1;
        }
        self.changes.extend(domain.change);
    }

    /// Why `build` would refuse the change; `None` if it would pass.
    pub fn refusal(&self, zone: &ZoneSettings) -> Option<String> {
        let change = ProposedChange {
            origin: &zone.origin,
            limits: zone.limits,
            size: ZoneSize {
                published: self.published,
                count_signed: &|| self.signed,
                withheld: &Vec::from_iter(self.withheld.clone()),
            },
            earlier: &[],
            changes: &self.changes,
            // Only the refusal's ID depends on the records, and that is not shown.
            names: &Tree::default(),
            recorded: None,
        };
        let (mass_change, _) = change.dispute(&change.passing_holds())?;
        Some(mass_change.to_string())
    }
}
