//! Domains as they are now, whether or not their timers have been applied.

use super::context::PolicyContext;
use super::domain_row::{COLUMNS, DomainRow};
use super::history::{self, HistoryLine};
use super::templates::Templates;
use super::unsaved::UnsavedDomain;
use super::{Caller, LifecycleError, UnreadableRowError};
use crate::db::Access;
use crate::dns::Name;
use crate::lifecycle::{self, Actor, DomainState, PolicyRefusal, StatusName, UpcomingEvent};
use crate::registry::{NameserverLimits, Reasons, judge, lint};
use crate::store::paging::{NEXT_PAGE, PagePosition};
use crate::store::{Batch, Store};
use crate::zone::Warning;

/// Rows per read of a listing.
const PAGE: usize = 2000;

pub struct DomainView {
    pub state: DomainState,
    /// `None` if no configured zone is above it.
    pub zone: Option<Name>,
    pub withheld: Reasons,
    pub next: Vec<UpcomingEvent>,
    /// About malformed values in the store, and nameservers that are no host names.
    pub warnings: Vec<String>,
}

impl DomainView {
    /// `None` if the domain has been released.
    pub(super) fn of<'a>(
        context: &PolicyContext<'a>,
        templates: &Templates,
        unsaved: UnsavedDomain<'a>,
        viewer: &Actor,
    ) -> Option<Self> {
        let mut warnings = unsaved.warnings();
        let damage = if unsaved.overwrites_damage() {
            None
        } else {
            unsaved.damage_error()
        };
        let state = unsaved.transition.state?;
        let domain = &state.registration.domain;
        for host in &domain.nameservers {
            if lint::has_underscore(host) {
                let domain = domain.name.clone();
                let host = host.clone();
                warnings.push(Warning::Underscore { domain, host }.to_string());
            }
        }
        let withheld = match unsaved.zone {
            Some(zone) => templates.judge(domain, zone),
            None => judge(domain, NameserverLimits::default()),
        };
        let mut next = Vec::new();
        if let Some(error) = damage {
            warnings.push(error.to_string());
            let what = "its timers are stopped until its row is fixed".to_owned();
            next.push(UpcomingEvent { time: None, what });
        } else if let Some(zone) = unsaved.zone {
            next = lifecycle::upcoming(context.rules(zone), &state, viewer);
        }
        Some(Self {
            zone: unsaved.zone.map(|zone| zone.origin.clone()),
            withheld,
            next,
            state,
            warnings,
        })
    }

    pub fn is_published(&self) -> bool {
        self.zone.is_some() && self.withheld.is_empty()
    }
}

/// Which domains a listing has. An empty list admits all.
pub struct DomainFilter {
    pub only_withheld: bool,
    pub zones: Vec<Name>,
    /// EPP or grace statuses, of which a domain must have one.
    pub statuses: Vec<StatusName>,
}

impl DomainFilter {
    fn admits(&self, view: &DomainView) -> bool {
        if self.only_withheld && view.is_published() {
            return false;
        }
        let in_zones = view
            .zone
            .as_ref()
            .is_some_and(|zone| self.zones.contains(zone));
        if !self.zones.is_empty() && !in_zones {
            return false;
        }
        if self.statuses.is_empty() {
            return true;
        }
        // By name, since `ok`, `inactive` and an implied `pendingDelete` are not stored.
        let domain = &view.state.registration.domain;
        let mut names = domain.statuses.epp_names(!domain.nameservers.is_empty());
        names.extend(domain.statuses.grace_names());
        self.statuses.iter().any(|wanted| {
            let wanted = wanted.to_string();
            names.iter().any(|name| name.eq_ignore_ascii_case(&wanted))
        })
    }
}

impl Caller<'_> {
    pub fn show(&self, name: &Name) -> Result<DomainView, LifecycleError> {
        let store = self.open_to_read(PolicyRefusal::not_registered(name))?;
        let db = store.read()?;
        let context = self.context(&db)?;
        let templates = Templates::read(self.settings);
        if let Some(row) = DomainRow::get(&db, name)?
            && let Some(mut view) =
                DomainView::of(&context, &templates, context.advance(row), self.actor)
        {
            view.warnings.extend(context.warnings());
            return Ok(view);
        }
        Err(PolicyRefusal::not_registered(name).into())
    }

    /// Hands over the domains that `filter` admits, in the store's order of names. A registrar
    /// gets only its own.
    pub fn list(
        &self,
        filter: &DomainFilter,
        mut visit: impl FnMut(Result<DomainView, UnreadableRowError>),
    ) -> Result<(), LifecycleError> {
        let store = Store::open(&self.settings.store, Access::Read)?;
        let db = store.read()?;
        let context = self.context(&db)?;
        let templates = Templates::read(self.settings);
        let is_visible = |view: &DomainView| match self.actor.registrar() {
            Some(viewer) => view.state.registration.registrar.as_deref() == Some(viewer),
            None => true,
        };
        let sql = format!("SELECT {COLUMNS} FROM domain {NEXT_PAGE}");
        let mut position = PagePosition::default();
        loop {
            let rows = db.query(&sql, &position.params(PAGE))?;
            let mut last_key = None;
            for row in &rows {
                let row = match DomainRow::read(row) {
                    Ok(row) => row,
                    Err(LifecycleError::Unreadable(unreadable)) => {
                        visit(Err(unreadable));
                        last_key = None;
                        continue;
                    }
                    Err(error) => return Err(error),
                };
                last_key = Some(row.key.clone());
                if let Some(view) =
                    DomainView::of(&context, &templates, context.advance(row), self.actor)
                    && is_visible(&view)
                    && filter.admits(&view)
                {
                    visit(Ok(view));
                }
            }
            if rows.len() < PAGE {
                return Ok(());
            }
            position.advance(PAGE, last_key.as_deref());
        }
    }

    /// A name's history, over all its registrations.
    pub fn history(&self, name: &Name) -> Result<Batch<HistoryLine>, LifecycleError> {
        let store = self.open_to_read(PolicyRefusal::not_registered(name))?;
        let db = store.read()?;
        let mut lines = history::select(&db, "name = ?", &[name.to_string().into()])?;
        match DomainRow::get(&db, name)? {
            Some(row) => {
                let foreseen = self.context(&db)?.advance(row).lines().collect();
                lines.items.extend(history::without_booked(&db, foreseen)?);
            }
            None if lines.items.is_empty() && lines.bad.is_empty() => {
                return Err(PolicyRefusal::not_registered(name).into());
            }
            None => {}
        }
        if let Some(viewer) = self.actor.registrar() {
            // The warnings quote lines, which may be another registrar's.
            lines.bad.clear();
            lines.items.retain(|line| line.event.is_visible_to(viewer));
        }
        Ok(lines)
    }
}
