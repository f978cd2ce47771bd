//! Reading all that bears on one host's name.

use super::context::PolicyContext;
use super::domain_row::DomainRow;
use super::templates::Templates;
use super::unsaved::UnsavedDomain;
use super::{LifecycleError, host_statuses, host_ties};
use crate::db::{Db, DbError};
use crate::dns::Name;
use crate::lifecycle::host::{HostData, HostFacts, HostPlace};
use crate::lifecycle::{DomainState, HostUser};
use crate::registry::Host;
use crate::store::{BadValue, Batch};

/// [`DomainRow::get`] or [`DomainRow::get_locked`].
pub type FetchDomain = fn(&Db, &Name) -> Result<Option<DomainRow>, LifecycleError>;

pub struct HostSite<'a> {
    pub name: Name,
    /// `None` if there is no such host.
    pub data: Option<HostData>,
    /// The nearest domain at or above it, within its zone.
    pub parent: Option<UnsavedDomain<'a>>,
    /// Empty until [`HostSite::read_users`], which searches all domains.
    pub users: Vec<HostUser>,
    pub bad: Vec<BadValue>,
    is_in_template: bool,
}

impl<'a> HostSite<'a> {
    /// The name in a store that has nothing.
    pub fn empty(name: &Name, templates: &Templates) -> Self {
        Self {
            name: name.clone(),
            data: None,
            parent: None,
            users: Vec::new(),
            bad: Vec::new(),
            is_in_template: templates.uses(name),
        }
    }

    pub fn read(
        db: &Db,
        context: &PolicyContext<'a>,
        templates: &Templates,
        name: &Name,
        fetch: FetchDomain,
    ) -> Result<Self, LifecycleError> {
        let mut site = Self::empty(name, templates);
        if let Ok(zone) = context.zone_of(name) {
            for domain in name.view().ancestors_below(zone.origin.view()) {
                if let Some(stored) = fetch(db, &domain.to_name())? {
                    site.parent = Some(context.advance(stored));
                    break;
                }
            }
        }
        // Its domain's release is due, and will remove it.
        if site.parent.as_ref().is_some_and(host_ties::takes_its_hosts) {
            return Ok(site);
        }
        let sql = "SELECT name, addresses, status FROM host WHERE name = ?";
        if let Some(row) = db.query_one(sql, &[name.to_string().into()])? {
            let mut batch = Batch::<Host>::default();
            batch.push_row([&row.text(0)?, &row.text(1)?]);
            let statuses = host_statuses::from_column(&row.text(2)?);
            site.data = batch.items.pop().map(|host| HostData {
                addresses: host.addresses,
                statuses,
            });
            site.bad = batch.bad;
        }
        Ok(site)
    }

    /// Finds the domains that use the host, and gives them whole.
    pub fn read_users(
        &mut self,
        db: &Db,
        context: &PolicyContext,
    ) -> Result<Vec<DomainState>, DbError> {
        let users = host_ties::users_of_host(db, context, &self.name)?;
        self.users = users.iter().map(HostUser::of).collect();
        Ok(users)
    }

    /// The registered domain that it lies in.
    pub fn domain(&self) -> Option<&DomainState> {
        self.parent.as_ref()?.transition.state.as_ref()
    }

    pub fn facts<'s>(&'s self, context: &'s PolicyContext) -> HostFacts<'s> {
        let place = match (context.zone_of(&self.name), self.domain()) {
            (Err(_), _) => HostPlace::External,
            (Ok(_), None) => HostPlace::Unregistered,
            (Ok(zone), Some(state)) => HostPlace::Domain(context.rules(zone), state),
        };
        HostFacts {
            name: &self.name,
            data: self.data.as_ref(),
            place,
            users: &self.users,
            is_in_template: self.is_in_template,
        }
    }
}
