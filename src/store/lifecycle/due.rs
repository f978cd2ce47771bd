//! Which domains are due, and what their timers would do.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::context::PolicyContext;
use super::domain_row::{COLUMNS, DomainRow};
use super::unsaved::UnsavedDomain;
use super::{LifecycleError, host_ties, links};
use crate::config::Settings;
use crate::db::{Db, DbError, Param};
use crate::dns::Name;
use crate::registry::{Domain, Host};
use crate::store::Snapshot;

/// In SQLite another program can put text into `due`, which is greater than any number.
pub const MALFORMED_DUE: &str = "due > 9223372036854775807";

/// What the timers that are due would do. `None` is a domain or host that would be gone.
#[derive(Debug, Default)]
pub struct DueTimers {
    pub domains: BTreeMap<Name, Option<Domain>>,
    pub hosts: BTreeMap<Name, Option<Host>>,
}

impl Snapshot<'_> {
    /// What [`apply_due`](crate::store::Store::apply_due) would do, without writing.
    pub fn preview_due(
        &self,
        settings: &Settings,
        now: Timestamp,
    ) -> Result<DueTimers, LifecycleError> {
        let Some(db) = self.own_db() else {
            return Ok(DueTimers::default());
        };
        let context = PolicyContext::read(db, settings, now)?;
        let domains = foresee(db, &context)?;
        let unlinked = links::after_releases(db, &context, &domains)?;
        let mut due = DueTimers::default();
        for host in host_ties::released_with(db, &domains)? {
            due.hosts.insert(host, None);
        }
        for unsaved in domains {
            let domain = unsaved
                .transition
                .state
                .map(|state| state.registration.domain);
            due.domains.insert(unsaved.name, domain);
        }
        for edit in unlinked {
            let domain = edit.user.registration.domain;
            due.domains.insert(domain.name.clone(), Some(domain));
        }
        Ok(due)
    }
}

/// The domains that a tick would change.
pub fn foresee<'a>(
    db: &Db,
    context: &PolicyContext<'a>,
) -> Result<Vec<UnsavedDomain<'a>>, DbError> {
    let due = NameQuery::due(context.settings, context.now);
    let sql = format!("SELECT {COLUMNS} FROM domain WHERE name IN ({})", due.sql);
    let mut domains = Vec::new();
    for row in db.query(&sql, &due.params)? {
        // The tick reports a row that cannot be read.
        let Ok(stored) = DomainRow::read(&row) else {
            continue;
        };
        let unsaved = context.advance(stored);
        if !unsaved.transition.events.is_empty() {
            domains.push(unsaved);
        }
    }
    Ok(domains)
}

/// A query that gives names of domains.
pub struct NameQuery {
    pub sql: String,
    pub params: Vec<Param<'static>>,
}

impl NameQuery {
    /// The domains that a tick must look at.
    fn due(settings: &Settings, now: Timestamp) -> Self {
        let mut query = Self::waiting(settings);
        query.sql += " UNION ALL SELECT name FROM domain WHERE due <= ?";
        query.sql += &format!(" UNION ALL SELECT name FROM domain WHERE {MALFORMED_DUE}");
        query.params.push(now.as_second().into());
        query
    }

    /// The domains that fell due under no zone, and whose zone is configured now.
    pub fn waiting(settings: &Settings) -> Self {
        let zones = settings.zones.iter();
        let params: Vec<_> = zones.map(|zone| zone.origin.to_string().into()).collect();
        let marks = vec!["?"; params.len()].join(",");
        let sql = format!("SELECT name FROM domain_waiting WHERE zone IN ({marks})");
        Self { sql, params }
    }
}

/// The first few domains that are due, for a sentence; `None` if none is.
pub fn some_due_names(
    db: &Db,
    settings: &Settings,
    now: Timestamp,
) -> Result<Option<String>, DbError> {
    const SHOWN: usize = 3;
    let due = NameQuery::due(settings, now);
    let rows = db.query(&format!("{} LIMIT {}", due.sql, SHOWN + 1), &due.params)?;
    if rows.is_empty() {
        return Ok(None);
    }
    let mut names = BTreeSet::new();
    for row in rows.iter().take(SHOWN) {
        names.insert(row.text(0)?);
    }
    let more = if rows.len() > SHOWN { " and more" } else { "" };
    Ok(Some(Vec::from_iter(names).join(", ") + more))
}
