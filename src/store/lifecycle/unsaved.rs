//! A domain after its timers or a command, before it is written.

use super::domain_row::{DomainRow, RowDamage, UnreadableRowError};
use super::history::HistoryLine;
use crate::config::ZoneSettings;
use crate::dns::Name;
use crate::lifecycle::{Action, DomainTransition, Event, LifecycleData};
use crate::store::BadValue;

pub struct UnsavedDomain<'a> {
    pub name: Name,
    /// `None` if no configured zone is above it.
    pub zone: Option<&'a ZoneSettings>,
    /// `None` if it has no row yet.
    pub original: Option<DomainRow>,
    pub transition: DomainTransition,
}

impl UnsavedDomain<'_> {
    pub fn is_released(&self) -> bool {
        self.transition.state.is_none()
    }

    /// Whether it was live when its row was read, and awaits its release now.
    pub fn is_newly_deleted(&self) -> bool {
        let (Some(original), Some(state)) = (&self.original, &self.transition.state) else {
            return false;
        };
        state.statuses().is_deleted() && !original.registration.domain.statuses.is_deleted()
    }

    pub fn release_event(&self) -> Option<&Event> {
        let mut events = self.transition.events.iter();
        events.rfind(|event| event.action == Action::Release)
    }

    /// Its events as lines for its history.
    pub fn lines(&self) -> impl Iterator<Item = HistoryLine> {
        let events = self.transition.events.iter();
        events.map(|event| HistoryLine::new(self.name.to_string(), self.zone, event.clone()))
    }

    /// The malformed values that go, because the list that holds them is written anew.
    pub fn dropped(&self) -> Vec<&BadValue> {
        let Some(original) = &self.original else {
            return Vec::new();
        };
        let Some(state) = &self.transition.state else {
            return Vec::new();
        };
        let old = &original.registration.domain;
        let new = &state.registration.domain;
        let is_rewritten = |bad: &&BadValue| match bad.what {
            "DS" => old.ds != new.ds,
            "nameserver" => old.nameservers != new.nameservers,
            _ => false,
        };
        original.bad.iter().filter(is_rewritten).collect()
    }

    /// Why its timers were stopped when its row was read, if they were.
    pub fn damage_error(&self) -> Option<UnreadableRowError> {
        self.original.as_ref()?.damage_error()
    }

    /// What to write to the `lifecycle` column. A damaged row keeps what it has, unless a command
    /// has something to put there.
    pub fn lifecycle_to_write(&self) -> Option<&LifecycleData> {
        let new = &self.transition.state.as_ref()?.lifecycle;
        if let Some(original) = &self.original
            && original.damage.is_some()
            && *new == original.lifecycle.clone().unwrap_or_default()
        {
            return None;
        }
        Some(new)
    }

    /// Whether saving it overwrites a `lifecycle` column that could not be read.
    pub fn overwrites_damage(&self) -> bool {
        let damage = self.original.as_ref().and_then(|row| row.damage);
        matches!(damage, Some(RowDamage::Lifecycle(_))) && self.lifecycle_to_write().is_some()
    }

    /// Whether its timers are still stopped once it is saved.
    pub fn stays_damaged(&self) -> bool {
        self.damage_error().is_some() && !self.overwrites_damage()
    }

    /// The malformed values that stay in its row.
    pub fn warnings(&self) -> Vec<String> {
        let Some(original) = &self.original else {
            return Vec::new();
        };
        let dropped = self.dropped();
        let remaining = original.bad.iter().filter(|bad| !dropped.contains(bad));
        remaining.map(BadValue::to_string).collect()
    }
}
