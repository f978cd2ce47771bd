//! Applying the timers of one batch of due domains, around the rows that others have locked.

use std::collections::{BTreeMap, HashSet};

use serde::Serialize;

use super::context::PolicyContext;
use super::domain_row::{COLUMNS, DomainRow, UnreadableRowError};
use super::due::{MALFORMED_DUE, NameQuery};
use super::history::{self, HistoryLine};
use super::save::save;
use super::unsaved::UnsavedDomain;
use super::{LifecycleError, host_ties};
use crate::db::{Db, DbError, Row, Transaction};
use crate::dns::Name;
use crate::lifecycle::{Action, Actor, Event, some_of};

/// Domains per transaction: enough to spread the cost of a commit, and other writers get a turn.
const BATCH: usize = 5000;

/// How often one pass may halve a group of domains that met a lock. It is enough to single out
/// one domain of a batch, and keeps all the waits together under a third of a second.
const MOST_SPLITS: usize = 13;

#[derive(Debug, Default, Serialize)]
pub struct TickSummary {
    /// How many domains changed.
    pub changed: usize,
    /// How many history lines of each action were written.
    pub actions: BTreeMap<String, usize>,
    /// About malformed values, and the domains that were set aside or lost their nameservers.
    pub warnings: Vec<String>,
    /// The same warnings, to find repeats quickly.
    #[serde(skip)]
    seen: HashSet<String>,
    /// Which timers are still due because of another program's lock, in words.
    #[serde(skip)]
    pub delay: Option<String>,
}

impl TickSummary {
    pub(super) fn add(&mut self, batch: Self) {
        self.changed += batch.changed;
        for (action, count) in batch.actions {
            *self.actions.entry(action).or_default() += count;
        }
        // A tick that waits for a lock meets the same malformed arrears in each pass.
        for warning in batch.warnings {
            if self.seen.insert(warning.clone()) {
                self.warnings.push(warning);
            }
        }
    }

    fn count(&mut self, saved: &UnsavedDomain) {
        let events = &saved.transition.events;
        if !events.is_empty() {
            self.changed += 1;
        }
        for event in events {
            *self.actions.entry(event.action.to_string()).or_default() += 1;
        }
        self.warnings.extend(saved.warnings());
    }
}

/// One walk through the domains that are due, a batch at a time.
#[derive(Default)]
pub struct TimerPass {
    batches: usize,
    is_finished: bool,
    /// How many domains were taken but met a lock. They are due at time 0, so they sort first.
    put_back: usize,
    splits: usize,
}

/// The rows of a batch, by what is to be done with them.
#[derive(Default)]
struct DueRows<'a> {
    advanced: Vec<UnsavedDomain<'a>>,
    without_zone: Vec<Name>,
    unreadable: Vec<UnreadableRowError>,
}

impl TimerPass {
    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    pub fn apply_batch(
        &mut self,
        db: &Transaction,
        context: &PolicyContext,
    ) -> Result<TickSummary, LifecycleError> {
        // No timer can be written while one of these is locked against writes, so that shows here.
        db.on_postgres("LOCK domain, domain_history IN ROW EXCLUSIVE MODE")?;
        let mut summary = TickSummary::default();
        if self.batches == 0 {
            db.unless_locked(|| wake_waiting_domains(db, context))?;
            summary.warnings.extend(reset_malformed_due(db)?);
            summary.warnings.extend(context.warnings());
        }
        self.batches += 1;

        // Clearing `due` locks the rows, and keeps one that cannot be read from coming up again.
        let sql = format!(
            "UPDATE domain SET due = NULL WHERE name IN
                 (SELECT name FROM domain WHERE due <= ? ORDER BY due LIMIT {BATCH} OFFSET ? {})
             RETURNING {COLUMNS}",
            db.skip_locked()
        );
        let params = [
            context.now.as_second().into(),
            (self.put_back as i64).into(),
        ];
        let rows = db.query(&sql, &params)?;
        self.is_finished = rows.len() < BATCH;
        let due = DueRows::of(&rows, context)?;

        match db.unless_locked(|| due.set_aside(db, context))? {
            Some(warnings) => summary.warnings.extend(warnings),
            None => self.put_back(db, due.names_to_set_aside())?,
        }
        let saved = self.save_unlocked(db, context, due.advanced, &mut summary.warnings)?;
        // Every part of the batch met a lock, so a table is locked, and would stop the rest too.
        if saved.is_empty() && self.splits == MOST_SPLITS {
            self.is_finished = true;
        }
        for domain in &saved {
            summary.count(domain);
        }
        Ok(summary)
    }

    /// Saves the domains that meet no lock and gives them back. The others stay due.
    fn save_unlocked<'a>(
        &mut self,
        db: &Transaction,
        context: &PolicyContext,
        domains: Vec<UnsavedDomain<'a>>,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<UnsavedDomain<'a>>, DbError> {
        // Releases go apart, since they alone touch hosts and other domains. They are saved last,
        // so that no domain of this batch writes over what a release did to it.
        let (mut released, others): (Vec<_>, Vec<_>) =
            domains.into_iter().partition(UnsavedDomain::is_released);
        let mut waiting = Vec::new();
        match db.unless_locked(|| host_ties::locked_among_released(db, &released))? {
            Some(hosts) => {
                let has_locked_host = |domain: &mut UnsavedDomain| {
                    hosts
                        .iter()
                        .any(|host| host.view().is_within(domain.name.view()))
                };
                waiting.extend(released.extract_if(.., has_locked_host));
            }
            None => waiting.append(&mut released),
        }

        // Other locks cannot be foreseen, such as that on a history line that is not yet
        // committed. A group that meets one is halved until the domain is found.
        let mut saved = Vec::new();
        let mut groups = vec![released, others];
        while let Some(mut group) = groups.pop() {
            if let Some(warning) = db.unless_locked(|| save(db, context, &group))? {
                warnings.extend(warning);
                saved.extend(group);
            } else if group.len() > 1 && self.splits < MOST_SPLITS {
                self.splits += 1;
                groups.push(group.split_off(group.len() / 2));
                groups.push(group);
            } else {
                waiting.extend(group);
            }
        }
        self.put_back(
            db,
            waiting
                .iter()
                .map(|domain| domain.name.to_string())
                .collect(),
        )?;
        Ok(saved)
    }

    fn put_back(&mut self, db: &Db, names: Vec<String>) -> Result<(), DbError> {
        db.query_in("UPDATE domain SET due = 0 WHERE name IN (...)", &[], &names)?;
        self.put_back += names.len();
        Ok(())
    }
}

impl<'a> DueRows<'a> {
    fn of(rows: &[Row], context: &PolicyContext<'a>) -> Result<Self, LifecycleError> {
        let mut due = Self::default();
        for row in rows {
            let unsaved = match DomainRow::read(row) {
                Ok(row) => context.advance(row),
                Err(LifecycleError::Unreadable(error)) => {
                    due.unreadable.push(error);
                    continue;
                }
                Err(error) => return Err(error),
            };
            if let Some(error) = unsaved.damage_error() {
                due.unreadable.push(error);
            } else if unsaved.zone.is_none() {
                due.without_zone.push(unsaved.name);
            } else {
                due.advanced.push(unsaved);
            }
        }
        Ok(due)
    }

    /// Records the domains whose timers cannot run, and gives the warnings about them.
    fn set_aside(&self, db: &Db, context: &PolicyContext) -> Result<Vec<String>, DbError> {
        let mut warnings = Vec::new();
        let mut lines = Vec::new();
        for error in &self.unreadable {
            warnings.push(error.to_string());
            let detail = format!("timers stopped: {}", error.cause);
            let event = Event::new(context.now, Actor::Timer, Action::Repair, detail);
            lines.push(HistoryLine::new(error.name.clone(), None, event));
        }
        history::append(db, &lines)?;
        // They are no longer due, so the health checks find them by this.
        let names: Vec<_> = self.unreadable.iter().map(|it| it.name.clone()).collect();
        db.query_in(
            "UPDATE domain SET overdue = 0 WHERE name IN (...)",
            &[],
            &names,
        )?;
        if !self.without_zone.is_empty() {
            wait_for_zones(db, &self.without_zone)?;
            let names = some_of(&self.without_zone);
            warnings.push(format!(
                "no zone is configured for {names}; the timers wait until a zone is configured"
            ));
        }
        Ok(warnings)
    }

    fn names_to_set_aside(&self) -> Vec<String> {
        let unreadable = self.unreadable.iter().map(|error| error.name.clone());
        unreadable
            .chain(self.without_zone.iter().map(Name::to_string))
            .collect()
    }
}

/// Notes each name under every zone that could take it, so that configuring one wakes it.
fn wait_for_zones(db: &Db, names: &[Name]) -> Result<(), DbError> {
    let mut rows = Vec::new();
    for name in names {
        for zone in name.view().ancestors().skip(1) {
            rows.push([name.to_string().into(), zone.to_string().into()]);
        }
    }
    let sql = "INSERT INTO domain_waiting (name, zone) VALUES (...) ON CONFLICT DO NOTHING";
    db.insert(sql, rows)?;
    Ok(())
}

/// Makes the domains due whose zone is configured now. One whose row is locked keeps waiting.
fn wake_waiting_domains(db: &Db, context: &PolicyContext) -> Result<(), DbError> {
    let NameQuery {
        sql: waiting,
        params,
    } = NameQuery::waiting(context.settings);
    let skip_locked = db.skip_locked();
    let wake = format!(
        "UPDATE domain SET due = 0
         WHERE name IN (SELECT name FROM domain WHERE name IN ({waiting}) {skip_locked})"
    );
    db.execute(&wake, &params)?;
    let forget = format!(
        "DELETE FROM domain_waiting WHERE (name, zone) IN (
             SELECT name, zone FROM domain_waiting AS entry
             WHERE name IN ({waiting}) AND NOT EXISTS
                 (SELECT 1 FROM domain WHERE domain.name = entry.name AND due IS DISTINCT FROM 0)
             {skip_locked})"
    );
    db.execute(&forget, &params)?;
    Ok(())
}

/// Makes the domains due whose `due` is no number, and gives a warning for each.
fn reset_malformed_due(db: &Db) -> Result<Vec<String>, DbError> {
    let sql = format!("UPDATE domain SET due = 0 WHERE {MALFORMED_DUE} RETURNING name");
    let mut warnings = Vec::new();
    for row in db.query(&sql, &[])? {
        let name = row.text(0)?;
        warnings.push(format!(
            "{name}: its column `due` was malformed, and is calculated again"
        ));
    }
    Ok(warnings)
}
