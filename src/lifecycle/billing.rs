//! Who cannot pay, and ICANN's AGP Limits Policy.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::Timestamp;
use serde::Serialize;

use super::policy::RefundLimit;
use super::{Action, Event, Item, Policy};

/// The times during which registrars could not pay. A late timer asks about its own time.
#[derive(Debug, Default)]
pub struct Arrears(pub Vec<(String, Range<Timestamp>)>);

impl Arrears {
    pub fn covers(&self, registrar: &str, time: Timestamp) -> bool {
        let mut spells = self.0.iter();
        spells.any(|(id, times)| id == registrar && times.contains(&time))
    }
}

/// One registrar's month so far in one zone, in domains.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct AddGraceTally {
    pub created: u64,
    /// Deleted in the add grace period.
    pub deleted: u64,
    /// Those of the deleted ones that were refunded.
    pub refunded: u64,
}

impl AddGraceTally {
    /// Counts `lines` history lines about [`Item::Create`].
    pub fn count(&mut self, action: Action, lines: u64) {
        match action {
            Action::Charge => self.created += lines,
            Action::RefundWithheld => self.deleted += lines,
            Action::Refund => {
                self.deleted += lines;
                self.refunded += lines;
            }
            _ => {}
        }
    }

    fn limit(self, rule: RefundLimit) -> u64 {
        let net = self.created.saturating_sub(self.deleted);
        (net * u64::from(rule.percent) / 100).max(rule.domains.into())
    }

    /// Whether one more delete is refunded.
    pub(super) fn allows_refund(mut self, rule: RefundLimit) -> bool {
        self.deleted += 1;
        self.refunded < self.limit(rule)
    }
}

/// One registrar's month in one zone, in domain-years.
#[derive(Debug, Default, Serialize)]
pub struct Statement {
    pub charged: BTreeMap<Item, i64>,
    pub refunded: BTreeMap<Item, i64>,
    pub add_grace: AddGraceTally,
    /// How many add-grace deletes the month's figures allow; `None` if the policy is unknown.
    pub add_grace_limit: Option<u64>,
    /// Each delete was judged by the month so far. This is what the whole month adds to the bill.
    pub add_grace_correction: i64,
    pub total: i64,
}

impl Statement {
    /// Sums up the month's lines, which must be in the order of time.
    pub fn of<'a>(policy: Option<&Policy>, lines: impl IntoIterator<Item = &'a Event>) -> Self {
        let mut statement = Self::default();
        let mut deletes = Vec::new();
        for line in lines {
            let Some(item) = line.item else { continue };
            let years = i64::from(line.years);
            match line.action {
                Action::Charge => *statement.charged.entry(item).or_default() += years,
                Action::Refund => *statement.refunded.entry(item).or_default() += years,
                _ => {}
            }
            if item == Item::Create {
                statement.add_grace.count(line.action, 1);
                deletes.extend((line.action != Action::Charge).then_some(years));
            }
        }
        if let Some(policy) = policy {
            let limit = statement.add_grace.limit(policy.grace.add_refunds);
            let allowed: i64 = deletes.iter().take(limit as usize).sum();
            let given = statement.refunded.get(&Item::Create).unwrap_or(&0);
            statement.add_grace_limit = Some(limit);
            statement.add_grace_correction = given - allowed;
        }
        let sum = |items: &BTreeMap<Item, i64>| items.values().sum::<i64>();
        statement.total =
            sum(&statement.charged) - sum(&statement.refunded) + statement.add_grace_correction;
        statement
    }
}
