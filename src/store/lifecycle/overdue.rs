//! Finding the domains that have waited too long for a person.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

use super::context::PolicyContext;
use super::domain_row::{COLUMNS, DomainRow};
use crate::config::Settings;
use crate::db::{Db, DbError};
use crate::dns::Name;
use crate::lifecycle::{self, OverdueKind, OverdueStatus};
use crate::store::{Store, StoreError};

/// Long enough for a commit. The checks must not hang on a table that somebody has locked.
const LOCK_WAIT: Duration = Duration::from_millis(100);

/// One zone's domains that are overdue in one way.
#[derive(Clone, Debug)]
pub struct OverdueDomains {
    pub zone: Name,
    pub kind: OverdueKind,
    /// The longest overdue come first.
    pub domains: Vec<OverdueDomain>,
}

#[derive(Clone, Debug)]
pub struct OverdueDomain {
    pub name: Name,
    pub overdue: OverdueStatus,
}

impl Store {
    /// It needs only the right to read. Call it outside a snapshot.
    pub fn overdue_domains(
        &self,
        settings: &Settings,
        now: Timestamp,
    ) -> Result<Vec<OverdueDomains>, StoreError> {
        if self.is_foreign() {
            return Ok(Vec::new());
        }
        let db = self.own_db()?;
        match db.with_lock_timeout(LOCK_WAIT, || find(db, settings, now)) {
            // A table that stays locked is reported as one that cannot be read.
            Err(DbError::Locked { .. }) => Ok(Vec::new()),
            result => Ok(result?),
        }
    }
}

fn find(db: &Db, settings: &Settings, now: Timestamp) -> Result<Vec<OverdueDomains>, DbError> {
    // A domain that is due has no `overdue` yet if it has just been imported.
    let sql = format!(
        "SELECT {COLUMNS} FROM domain WHERE name IN (
             SELECT name FROM domain WHERE overdue <= ?
             UNION ALL SELECT name FROM domain
                 WHERE due <= ? AND (lower(status) LIKE '%pending%' OR rgp_status <> ''))
         ORDER BY name"
    );
    let rows = db.query(&sql, &[now.as_second().into(), now.as_second().into()])?;
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    let context = PolicyContext::read(db, settings, now)?;
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for row in rows {
        let Ok(row) = DomainRow::read(&row) else {
            continue;
        };
        // The columns only narrow the search: an import may have changed the row since.
        let unsaved = context.advance(row);
        if let Some(zone) = unsaved.zone
            && let Some(state) = &unsaved.transition.state
            && let Some(overdue) = lifecycle::first_overdue(&zone.policy, state)
            && overdue.from <= Some(now)
        {
            let name = unsaved.name;
            let group = groups.entry((&zone.origin, overdue.kind)).or_default();
            group.push(OverdueDomain { name, overdue });
        }
    }
    let mut found = Vec::new();
    for ((zone, kind), mut domains) in groups {
        domains.sort_by_key(|domain| domain.overdue.from);
        let zone = zone.clone();
        found.push(OverdueDomains {
            zone,
            kind,
            domains,
        });
    }
    Ok(found)
}
