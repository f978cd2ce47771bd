//! Finding the domains that need a person.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

use super::context::PolicyContext;
use super::domain_row::{COLUMNS, DomainRow, time_column};
use crate::config::Settings;
use crate::db::{Db, DbError, Row};
use crate::dns::Name;
use crate::lifecycle::{self, OverdueKind};
use crate::registry::{Reason, judge};
use crate::store::{Store, StoreError};

/// Long enough for a commit. The checks must not hang on a table that somebody has locked.
const LOCK_WAIT: Duration = Duration::from_millis(100);

/// One zone's domains that are overdue in one way.
#[derive(Clone, Debug)]
pub struct OverdueDomains {
    pub zone: Name,
    pub trouble: DomainTrouble,
    /// The longest overdue come first.
    pub domains: Vec<OverdueDomain>,
}

#[derive(Clone, Debug)]
pub struct OverdueDomain {
    pub name: Name,
    /// The status that is overdue, or what else is wrong.
    pub detail: String,
    /// `None` if that is unknown.
    pub since: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DomainTrouble {
    Status(OverdueKind),
    /// Its row is malformed, or was fixed without making it due.
    TimersStopped,
    /// A release took it out of the zone, and it has no registrar who could be told.
    Stranded,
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
        "SELECT {COLUMNS}, due FROM domain WHERE name IN (
             SELECT name FROM domain WHERE overdue <= ?
             UNION ALL SELECT name FROM domain
                 WHERE due <= ? AND (lower(status) LIKE '%pending%' OR rgp_status <> ''))
         ORDER BY name"
    );
    let waiting = db.query(&sql, &[now.as_second().into(), now.as_second().into()])?;
    let sql = format!(
        "SELECT {COLUMNS}, stranded_at FROM domain JOIN (
             SELECT name AS stranded_name, max(at) AS stranded_at FROM domain_history
             WHERE action = 'stranded' GROUP BY name
         ) AS stranded ON name = stranded_name
         WHERE registrar IS NULL ORDER BY name"
    );
    let stranded = db.query(&sql, &[])?;
    if waiting.is_empty() && stranded.is_empty() {
        return Ok(Vec::new());
    }
    let context = PolicyContext::read(db, settings, now)?;
    let upgraded = upgrade_time(db)?;
    let waiting = waiting
        .iter()
        .filter_map(|row| judge_waiting(&context, row, upgraded));
    let stranded = stranded
        .iter()
        .filter_map(|row| judge_stranded(&context, row));
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for finding in waiting.chain(stranded) {
        let group = groups.entry((finding.zone, finding.trouble)).or_default();
        group.push(finding.domain);
    }
    let mut found = Vec::new();
    for ((zone, trouble), mut domains) in groups {
        domains.sort_by_key(|domain| domain.since);
        let zone = zone.clone();
        found.push(OverdueDomains {
            zone,
            trouble,
            domains,
        });
    }
    Ok(found)
}

struct TroubledDomain<'a> {
    zone: &'a Name,
    trouble: DomainTrouble,
    domain: OverdueDomain,
}

/// The columns `due` and `overdue` only narrow the search: an import may have changed the row since.
fn judge_waiting<'a>(
    context: &PolicyContext<'a>,
    row: &Row,
    upgraded: Option<Timestamp>,
) -> Option<TroubledDomain<'a>> {
    let unsaved = context.advance(DomainRow::read(row).ok()?);
    let zone = unsaved.zone?;
    let found = |trouble, detail: String, since| TroubledDomain {
        zone: &zone.origin,
        trouble,
        domain: OverdueDomain {
            name: unsaved.name.clone(),
            detail,
            since,
        },
    };
    if let Some(error) = unsaved.damage_error() {
        return Some(found(
            DomainTrouble::TimersStopped,
            error.cause.to_string(),
            None,
        ));
    }
    let state = unsaved.transition.state.as_ref()?;
    let is_never_due = matches!(time_column(row, 9), Ok(None));
    if is_never_due && lifecycle::next_due(&zone.policy, state).is_some() {
        let detail = "its row is fixed, but its timers have not started again".to_owned();
        return Some(found(DomainTrouble::TimersStopped, detail, None));
    }
    let overdue = lifecycle::first_overdue(&zone.policy, state, upgraded)?;
    if overdue.from > Some(context.now) {
        return None;
    }
    let trouble = DomainTrouble::Status(overdue.kind);
    Some(found(trouble, overdue.status.to_string(), overdue.from))
}

fn judge_stranded<'a>(context: &PolicyContext<'a>, row: &Row) -> Option<TroubledDomain<'a>> {
    let since = time_column(row, 9).ok()?;
    let unsaved = context.advance(DomainRow::read(row).ok()?);
    let zone = unsaved.zone?;
    let registration = unsaved.transition.state?.registration;
    // The history outlives the domain, so the line may be about an earlier registration.
    if registration.created > since {
        return None;
    }
    // A hold or a deletion shows that it is meant to stay out.
    let reasons = judge(&registration.domain, zone.rules.nameservers);
    let is_lack = |reason| matches!(reason, Reason::NoNameservers | Reason::TooFewNameservers);
    if reasons.is_empty() || !reasons.iter().all(is_lack) {
        return None;
    }
    Some(TroubledDomain {
        zone: &zone.origin,
        trouble: DomainTrouble::Stranded,
        domain: OverdueDomain {
            name: unsaved.name,
            detail: reasons.to_string(),
            since,
        },
    })
}

/// When a store of the first release was migrated, if it had statuses without a known start. They
/// began before then, so an upgrade alone raises no alarm.
fn upgrade_time(db: &Db) -> Result<Option<Timestamp>, DbError> {
    let sql = "SELECT substr(name, 10) FROM store_mark WHERE name LIKE 'upgraded %'";
    let Some(row) = db.query_one(sql, &[])? else {
        return Ok(None);
    };
    let seconds = row.text(0)?.parse().ok();
    Ok(seconds.and_then(|seconds| Timestamp::from_second(seconds).ok()))
}
