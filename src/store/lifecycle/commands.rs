//! Commands on one domain.

use jiff::Timestamp;

use super::change::{self, Change};
use super::stored::Stored;
use super::world::World;
use super::{LifecycleError, View, history, hosts};
use crate::config::Settings;
use crate::db::{Access, Db, DbError};
use crate::dns::Name;
use crate::lifecycle::{self, Action, Actor, Command, Event, Month, Refusal, Step};
use crate::store::{Store, StoreError};

/// Who asks, when, and under which settings.
#[derive(Clone, Copy)]
pub struct Order<'a> {
    pub settings: &'a Settings,
    pub actor: &'a Actor,
    pub now: Timestamp,
}

impl<'a> Order<'a> {
    pub(super) fn world(&self, db: &Db) -> Result<World<'a>, DbError> {
        World::read(db, self.settings, self.now)
    }

    /// Opens the store. If there is none, one is made only if the command passes `on_empty`.
    pub(super) fn open_or_create(
        &self,
        on_empty: impl FnOnce(&World<'a>) -> Result<(), Refusal>,
    ) -> Result<Store, LifecycleError> {
        match Store::open(&self.settings.store, Access::Write) {
            Err(StoreError::Db(DbError::Missing { .. })) => {
                on_empty(&World::empty(self.settings, self.now))?;
                Ok(Store::open(&self.settings.store, Access::Create)?)
            }
            other => Ok(other?),
        }
    }

    /// Opens the store to read one object, which without a store is `missing`.
    pub(super) fn open_for(&self, missing: Refusal) -> Result<Store, LifecycleError> {
        match Store::open(&self.settings.store, Access::Read) {
            Err(StoreError::Db(DbError::Missing { location, .. })) => {
                let rule = format!("{}, as there is no store at {location}", missing.rule);
                Err(Refusal { rule, ..missing }.into())
            }
            other => Ok(other?),
        }
    }

    /// Applies the domain's timers and then the command. A refusal leaves both unwritten.
    pub fn execute(&self, name: &Name, command: &Command) -> Result<Done, LifecycleError> {
        let (actor, now) = (self.actor, self.now);
        let store = self.open_or_create(|world| {
            let rules = world.rules(world.zone_of(name)?);
            lifecycle::execute(rules, name, None, actor, command, now).map(drop)
        })?;
        let db = store.write()?;
        let world = self.world(&db)?;
        let zone = world.zone_of(name)?;
        let mut change = match Stored::take(&db, name)?.map(|stored| world.advance(stored)) {
            Some(change) if change.step.life.is_some() => change,
            released => {
                change::save(&db, released.as_slice())?;
                Change {
                    name: name.clone(),
                    zone: Some(zone),
                    origin: None,
                    step: Step::default(),
                }
            }
        };

        let (mut rules, users);
        rules = world.rules(zone);
        if let (Command::Delete, Some(life)) = (command, &change.step.life) {
            if zone.policy.delete.refuse_while_hosts_used {
                users = hosts::users_of_hosts_in(&db, &world, name)?;
                rules.host_users = &users;
            }
            if let Some(registrar) = &life.entry.registrar {
                let (zone, month) = (zone.origin.to_string(), Month::of(now));
                rules.add_grace = history::add_grace_tally(&db, registrar, &zone, month)?;
            }
        }
        let life = change.step.life.take();
        let Step { life, mut events } = lifecycle::execute(rules, name, life, actor, command, now)?;
        change.step.life = life;
        for bad in change.dropped() {
            let detail = format!("dropped the malformed {} {:?}", bad.what, bad.value);
            events.push(Event::new(now, actor.clone(), Action::Repair, detail));
        }
        change.step.events.extend(events.iter().cloned());
        change::save(&db, std::slice::from_ref(&change))?;
        db.commit()?;
        let domain = View::of(&world, change, actor);
        Ok(Done { events, domain })
    }
}

pub struct Done {
    pub events: Vec<Event>,
    /// `None` if the name is free now.
    pub domain: Option<View>,
}
