//! The table `domain_history`.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;
use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

use super::LifecycleError;
use crate::db::{Db, DbError, Param, Row};
use crate::lifecycle::{Action, AddGraceTally, Event, Item, Month};

#[derive(Clone, Debug, Serialize)]
pub struct Line {
    pub name: String,
    pub zone: String,
    #[serde(flatten)]
    pub event: Event,
    /// False for what a timer has done that no tick has written yet.
    pub recorded: bool,
}

pub fn append(db: &Db, lines: &[Line]) -> Result<(), DbError> {
    let mut names: Vec<_> = lines.iter().map(|line| line.name.clone()).collect();
    names.dedup();
    let mut last: HashMap<String, i64> = HashMap::new();
    let sql = "SELECT name, max(seq) FROM domain_history WHERE name IN (...) GROUP BY name";
    for row in db.query_in(sql, &[], &names)? {
        last.insert(row.get(0)?, row.get(1)?);
    }
    let charged = auto_renewals(db, lines)?;
    let is_new = |line: &&Line| {
        !is_auto_renewal_charge(line)
            || !charged.contains(&(line.name.clone(), line.event.time.as_second()))
    };
    let rows = lines.iter().filter(is_new).map(|line| {
        let (seq, event) = (last.entry(line.name.clone()).or_default(), &line.event);
        *seq += 1;
        [
            (&line.name).into(),
            (*seq).into(),
            (&line.zone).into(),
            event.time.as_second().into(),
            event.actor.to_string().into(),
            event.action.to_string().into(),
            (&event.detail).into(),
            event.registrar.as_deref().into(),
            event.item.map(|item| item.to_string()).into(),
            event.years.into(),
        ]
    });
    let sql = "INSERT INTO domain_history
                   (name, seq, zone, at, actor, action, detail, registrar, item, years)
               VALUES (...)";
    db.insert(sql, rows).map(drop)
}

fn is_auto_renewal_charge(line: &Line) -> bool {
    line.event.action == Action::Charge && line.event.item == Some(Item::AutoRenew)
}

/// When the names of `lines` were charged for automatic renewals. An import can put an expiry
/// date back, and the renewal that then runs again must not be charged twice.
fn auto_renewals(db: &Db, lines: &[Line]) -> Result<HashSet<(String, i64)>, DbError> {
    let charges = lines.iter().filter(|line| is_auto_renewal_charge(line));
    let names: Vec<_> = charges.map(|line| line.name.clone()).collect();
    let sql = "SELECT name, at FROM domain_history WHERE action = ? AND item = ? AND name IN (...)";
    let kind = [
        Action::Charge.to_string().into(),
        Item::AutoRenew.to_string().into(),
    ];
    let rows = db.query_in(sql, &kind, &names)?;
    rows.iter()
        .map(|row| Ok((row.get(0)?, row.get(1)?)))
        .collect()
}

/// The lines that meet an SQL condition, by name and then in the order of writing.
pub fn select(db: &Db, condition: &str, params: &[Param]) -> Result<Vec<Line>, LifecycleError> {
    let sql = format!(
        "SELECT name, zone, at, actor, action, detail, registrar, item, years
         FROM domain_history WHERE {condition} ORDER BY name, seq"
    );
    db.query(&sql, params)?.iter().map(line).collect()
}

fn line(row: &Row) -> Result<Line, LifecycleError> {
    let name: &str = row.get(0)?;
    let (seconds, years): (i64, i64) = (row.get(2)?, row.get(8)?);
    let item: Option<&str> = row.get(7)?;
    Ok(Line {
        name: name.to_owned(),
        zone: row.get(1)?,
        event: Event {
            time: Timestamp::from_second(seconds).map_err(|_| unknown(name, seconds))?,
            actor: row.get::<String>(3)?.into(),
            action: word(name, row.get(4)?)?,
            detail: row.get(5)?,
            registrar: row.get(6)?,
            item: item.map(|item| word(name, item)).transpose()?,
            years: years.try_into().map_err(|_| unknown(name, years))?,
        },
        recorded: true,
    })
}

fn word<'a, T: Deserialize<'a>>(name: &str, text: &'a str) -> Result<T, LifecycleError> {
    let value = T::deserialize(text.into_deserializer());
    value.map_err(|_: serde::de::value::Error| unknown(name, text))
}

fn unknown(name: &str, value: impl ToString) -> LifecycleError {
    LifecycleError::History {
        name: name.to_owned(),
        value: value.to_string(),
    }
}

pub fn add_grace_tally(
    db: &Db,
    registrar: &str,
    zone: &str,
    month: Month,
) -> Result<AddGraceTally, LifecycleError> {
    let sql = "SELECT action, min(name), count(*) FROM domain_history
               WHERE registrar = ? AND at >= ? AND at < ? AND zone = ? AND item = ?
               GROUP BY action";
    let params = [
        registrar.into(),
        month.times().start.as_second().into(),
        month.times().end.as_second().into(),
        zone.into(),
        Item::Create.to_string().into(),
    ];
    let mut tally = AddGraceTally::default();
    for row in db.query(sql, &params)? {
        let lines = row.get::<i64>(2)?.unsigned_abs();
        tally.count(word(row.get(1)?, row.get(0)?)?, lines);
    }
    Ok(tally)
}
