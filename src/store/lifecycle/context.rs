//! The settings and the store's own facts, from which a domain's rules follow.

use jiff::Timestamp;

use super::domain_row::{DomainRow, time_column};
use super::unsaved::UnsavedDomain;
use crate::config::{Settings, ZoneSettings};
use crate::db::{Db, DbError};
use crate::dns::Name;
use crate::lifecycle::{
    self, AddGraceTally, Arrears, DomainState, DomainTies, DomainTransition, EppCode,
    LifecycleRules, PolicyRefusal,
};
use crate::store::BadValue;

pub struct PolicyContext<'a> {
    pub settings: &'a Settings,
    /// The time up to which timers fire.
    pub now: Timestamp,
    pub arrears: Arrears,
    seed: String,
    no_ties: DomainTies,
    /// The rows of the arrears that were left out.
    bad: Vec<BadValue>,
}

impl<'a> PolicyContext<'a> {
    /// The context of a store that does not exist yet.
    pub fn empty(settings: &'a Settings, now: Timestamp) -> Self {
        Self {
            settings,
            now,
            arrears: Arrears::default(),
            seed: String::new(),
            no_ties: DomainTies::default(),
            bad: Vec::new(),
        }
    }

    pub fn read(db: &Db, settings: &'a Settings, now: Timestamp) -> Result<Self, DbError> {
        let mut context = Self::empty(settings, now);
        if let Some(row) = db.query_one("SELECT seed FROM lifecycle_seed", &[])? {
            context.seed = row.text(0)?.into_owned();
        }
        for row in db.query("SELECT registrar, began, ended FROM registrar_arrears", &[])? {
            let registrar = row.text(0)?.into_owned();
            match (time_column(&row, 1), time_column(&row, 2)) {
                // Arrears that still last have no end.
                (Ok(Some(began)), Ok(ended)) => {
                    context
                        .arrears
                        .add(registrar, began..ended.unwrap_or(Timestamp::MAX));
                }
                // In doubt the registrar can pay: a renewal can be undone, and a release cannot.
                _ => {
                    let cause = "a time in its row of registrar_arrears is malformed";
                    context
                        .bad
                        .push(BadValue::new(None, "arrears of", &registrar, cause));
                }
            }
        }
        Ok(context)
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.bad.iter().map(BadValue::to_string)
    }

    pub fn zone_of(&self, name: &Name) -> Result<&'a ZoneSettings, PolicyRefusal> {
        self.settings.zone_of(name.view()).ok_or_else(|| {
            let zones = self.settings.zones.iter();
            let zones: Vec<_> = zones.map(|zone| zone.origin.to_string()).collect();
            let rule = format!("it is below none of the zones: {}", zones.join(", "));
            PolicyRefusal::new(name, EppCode::Policy, rule)
        })
    }

    pub fn rules(&self, zone: &'a ZoneSettings) -> LifecycleRules<'_> {
        LifecycleRules {
            zone: &zone.origin,
            policy: &zone.policy,
            nameservers: zone.rules.nameservers,
            arrears: &self.arrears,
            seed: &self.seed,
            ties: &self.no_ties,
            timers_now: self.now,
            add_grace: AddGraceTally::default(),
            timers_stopped: false,
        }
    }

    /// The domain as it is now. One that is under no zone or damaged stays as it is.
    pub fn advance(&self, row: DomainRow) -> UnsavedDomain<'a> {
        let zone = self.settings.zone_of(row.name().view());
        let registration = row.registration.clone();
        let lifecycle = row.lifecycle.clone();
        let transition = match zone {
            Some(zone) if row.damage.is_none() => {
                lifecycle::advance(self.rules(zone), registration, lifecycle, self.now)
            }
            _ => DomainTransition {
                state: Some(DomainState {
                    registration,
                    lifecycle: lifecycle.unwrap_or_default(),
                }),
                events: Vec::new(),
            },
        };
        UnsavedDomain {
            name: row.name().clone(),
            zone,
            original: Some(row),
            transition,
        }
    }
}
