//! Domains as they are now, whether or not their timers have been applied.

use super::change::Change;
use super::history::{self, Line};
use super::stored::{COLUMNS, Stored};
use super::world::World;
use super::{LifecycleError, Order, Unreadable};
use crate::db::Access;
use crate::dns::Name;
use crate::lifecycle::{self, Actor, Life, Refusal, Upcoming};
use crate::registry::{Reasons, judge};
use crate::store::{BadValue, Store};

/// Rows per read of a listing.
const PAGE: usize = 2000;

pub struct View {
    pub life: Life,
    /// `None` if no configured zone is above it.
    pub zone: Option<Name>,
    pub withheld: Reasons,
    pub next: Vec<Upcoming>,
    /// The malformed values in its row.
    pub bad: Vec<BadValue>,
}

impl View {
    /// `None` if the domain has been released.
    pub(super) fn of<'a>(world: &World<'a>, change: Change<'a>, viewer: &Actor) -> Option<Self> {
        let dropped = change.dropped();
        let bad = change.origin.iter().flat_map(|origin| &origin.bad);
        let bad = bad.filter(|bad| !dropped.contains(bad)).cloned().collect();
        let (life, zone) = (change.step.life?, change.zone);
        let limits = zone.map(|zone| zone.rules.nameservers).unwrap_or_default();
        let next = zone.map(|zone| lifecycle::upcoming(world.rules(zone), &life, viewer));
        Some(Self {
            zone: zone.map(|zone| zone.origin.clone()),
            withheld: judge(&life.entry.domain, limits),
            next: next.unwrap_or_default(),
            life,
            bad,
        })
    }

    pub fn is_published(&self) -> bool {
        self.zone.is_some() && self.withheld.is_empty()
    }
}

impl Order<'_> {
    pub fn show(&self, name: &Name) -> Result<View, LifecycleError> {
        let store = self.open_for(Refusal::not_registered(name))?;
        let db = store.read()?;
        let world = self.world(&db)?;
        let change = Stored::get(&db, name)?.map(|stored| world.advance(stored));
        let view = change.and_then(|change| View::of(&world, change, self.actor));
        Ok(view.ok_or_else(|| Refusal::not_registered(name))?)
    }

    /// Hands over every domain, or a registrar's own, in the store's order of names.
    pub fn list(
        &self,
        mut visit: impl FnMut(Result<View, Unreadable>),
    ) -> Result<(), LifecycleError> {
        let store = Store::open(&self.settings.store, Access::Read)?;
        let db = store.read()?;
        let world = self.world(&db)?;
        let viewer = self.actor.registrar();
        let mine = |view: &View| viewer.is_none() || viewer == view.life.entry.registrar.as_deref();
        let sql = format!("SELECT {COLUMNS} FROM domain WHERE name > ? ORDER BY name LIMIT {PAGE}");
        let mut after = String::new();
        loop {
            let rows = db.query(&sql, &[after.into()])?;
            for row in &rows {
                let view = Stored::read(row)
                    .map(|stored| View::of(&world, world.advance(stored), self.actor).filter(mine));
                view.transpose().map(&mut visit);
            }
            match rows.get(PAGE - 1) {
                Some(last) => after = last.get(0)?,
                None => return Ok(()),
            }
        }
    }

    /// A name's history, over all its registrations. A registrar sees no other's bills or notices.
    pub fn history(&self, name: &Name) -> Result<Vec<Line>, LifecycleError> {
        let store = self.open_for(Refusal::not_registered(name))?;
        let db = store.read()?;
        let mut lines = history::select(&db, "name = ?", &[name.to_string().into()])?;
        match Stored::get(&db, name) {
            Ok(Some(stored)) => lines.extend(self.world(&db)?.advance(stored).lines()),
            Ok(None) if lines.is_empty() => return Err(Refusal::not_registered(name).into()),
            // The history helps most when the row is damaged.
            Ok(None) | Err(LifecycleError::Unreadable(_)) => {}
            Err(error) => return Err(error),
        }
        if let Some(viewer) = self.actor.registrar() {
            lines.retain(|line| line.event.registrar.as_ref().is_none_or(|id| id == viewer));
        }
        Ok(lines)
    }
}
