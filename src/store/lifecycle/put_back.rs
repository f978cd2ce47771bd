//! Putting a domain back into the store from its published delegation, so that it can be held.
//!
//! A bad import can remove a domain that the guards then keep in the zone. A hold needs a row:
//! without one it would not pass the refusal, and the next good import would publish the domain.

use super::{Caller, LifecycleError};
use crate::db::{Db, DbError, Param};
use crate::dns::{Name, Serial};
use crate::lifecycle::{Action, Actor, DomainCommand, EppCode, Event, PolicyRefusal};
use crate::registry::{Domain, Host};
use crate::store::row;

/// A domain as the last version of its zone has it.
pub struct PublishedDomain {
    pub serial: Serial,
    pub domain: Domain,
    /// The hosts at and below its name that have addresses in the zone.
    pub hosts: Vec<Host>,
}

/// `None` if the zone does not delegate the name. The error says why the zone cannot be read.
pub type PublishedLookup = Result<Option<PublishedDomain>, String>;

impl Caller<'_> {
    /// For a name that the store does not have. Gives the line for its history if it was put back.
    pub(super) fn put_back_for_hold(
        &self,
        db: &Db,
        name: &Name,
        command: &DomainCommand,
    ) -> Result<Option<Event>, LifecycleError> {
        // The zone does not say who the sponsor is, so no registrar can claim the domain.
        if *self.actor != Actor::Registry || !command.places_server_hold() {
            return Ok(None);
        }
        let published = (self.find_published)(name).map_err(|cause| {
            let rule =
                format!("it is not registered, and the published zone cannot be read: {cause}");
            PolicyRefusal::new(name, EppCode::Missing, rule)
        })?;
        let Some(published) = published else {
            return Ok(None);
        };
        insert(db, &published)?;
        let detail = format!(
            "put back into the store from the published zone (serial {})",
            published.serial
        );
        let event = Event::new(self.now, Actor::Registry, Action::Import, detail);
        Ok(Some(event))
    }
}

/// Writes what an import of the zone file would, but replaces no row.
fn insert(db: &Db, published: &PublishedDomain) -> Result<(), DbError> {
    db.insert(
        "INSERT INTO domain (name, status, rgp_status, nameservers, ds) VALUES (...)
         ON CONFLICT (name) DO NOTHING",
        [row::domain_columns(&published.domain).map(Param::from)],
    )?;
    let hosts = published.hosts.iter();
    db.insert(
        "INSERT INTO host (name, addresses) VALUES (...) ON CONFLICT (name) DO NOTHING",
        hosts.map(|host| row::host_columns(host).map(Param::from)),
    )?;
    Ok(())
}
