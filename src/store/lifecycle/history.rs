//! The table `domain_history`.

use std::collections::HashMap;

use serde::Serialize;
use serde::de::{DeserializeOwned, IntoDeserializer};

use super::domain_row::time_column;
use crate::config::ZoneSettings;
use crate::db::{Db, DbError, Param, Row};
use crate::dns::Name;
use crate::lifecycle::{AddGraceTally, BilledItem, Event, Month};
use crate::store::{BadValue, Batch};

/// No history is this long, and counting on from below it cannot overflow.
const HIGHEST_SEQ: i64 = 1 << 62;

/// What [`push_line`] expects.
const COLUMNS: &str = "name, zone, at, actor, action, detail, registrar, item, years";

#[derive(Clone, Debug, Serialize)]
pub struct HistoryLine {
    pub name: String,
    /// Empty if the name was in no configured zone.
    pub zone: String,
    #[serde(flatten)]
    pub event: Event,
    /// False for what a timer has done that no tick has written yet.
    pub recorded: bool,
}

impl HistoryLine {
    /// A line that is yet to be written.
    pub(super) fn new(name: String, zone: Option<&ZoneSettings>, event: Event) -> Self {
        Self {
            name,
            zone: zone.map(|zone| zone.origin.to_string()).unwrap_or_default(),
            event,
            recorded: false,
        }
    }
}

/// Adds the lines, each numbered after the last one of its name.
pub fn append(db: &Db, lines: &[HistoryLine]) -> Result<(), DbError> {
    let mut names: Vec<_> = lines.iter().map(|line| line.name.clone()).collect();
    names.dedup();
    let mut last_seq: HashMap<String, i64> = HashMap::new();
    // In SQLite another program can put text into `seq`, which is greater than any number.
    let sql = "SELECT name, CAST(max(seq) AS BIGINT) FROM domain_history
               WHERE seq < ? AND name IN (...) GROUP BY name";
    for row in db.query_in(sql, &[HIGHEST_SEQ.into()], &names)? {
        last_seq.insert(row.get(0)?, row.get(1)?);
    }
    let bills = EarlierBills::for_lines(db, lines)?;
    let mut rows = Vec::new();
    for line in lines {
        let event = &line.event;
        if !bills.admits(&line.name, event) {
            continue;
        }
        let seq = last_seq.entry(line.name.clone()).or_default();
        *seq += 1;
        rows.push([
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
        ]);
    }
    let sql = "INSERT INTO domain_history
                   (name, seq, zone, at, actor, action, detail, registrar, item, years)
               VALUES (...)";
    db.insert(sql, rows)?;
    Ok(())
}

/// The lines that [`append`] would write.
pub fn without_booked(db: &Db, mut lines: Vec<HistoryLine>) -> Result<Vec<HistoryLine>, DbError> {
    let bills = EarlierBills::for_lines(db, &lines)?;
    lines.retain(|line| bills.admits(&line.name, &line.event));
    Ok(lines)
}

/// The recorded charges and refunds of some names.
struct EarlierBills(HashMap<String, Vec<Event>>);

impl EarlierBills {
    /// Reads those on which it depends whether one of `lines` is booked.
    fn for_lines(db: &Db, lines: &[HistoryLine]) -> Result<Self, DbError> {
        let conditional = lines.iter().filter(|line| !line.event.booking.is_always());
        let mut names: Vec<_> = conditional.map(|line| line.name.clone()).collect();
        names.dedup();
        let sql = format!(
            "SELECT {COLUMNS} FROM domain_history WHERE item IS NOT NULL AND name IN (...)"
        );
        let mut recorded = Batch::default();
        for row in db.query_in(&sql, &[], &names)? {
            push_line(&mut recorded, &row)?;
        }
        let mut bills = HashMap::<_, Vec<_>>::new();
        for line in recorded.items {
            bills.entry(line.name).or_default().push(line.event);
        }
        Ok(Self(bills))
    }

    fn admits(&self, name: &str, event: &Event) -> bool {
        event.is_booked_after(self.0.get(name).map_or(&[], Vec::as_slice))
    }
}

pub fn exists(db: &Db, name: &Name) -> Result<bool, DbError> {
    let sql = "SELECT 1 FROM domain_history WHERE name = ? LIMIT 1";
    Ok(db.query_one(sql, &[name.to_string().into()])?.is_some())
}

/// The lines that meet an SQL condition, by name and then in the order of writing.
pub fn select(db: &Db, condition: &str, params: &[Param]) -> Result<Batch<HistoryLine>, DbError> {
    let sql = format!("SELECT {COLUMNS} FROM domain_history WHERE {condition} ORDER BY name, seq");
    let mut lines = Batch::default();
    for row in db.query(&sql, params)? {
        push_line(&mut lines, &row)?;
    }
    Ok(lines)
}

/// Adds a row's line, without its malformed values. A line cannot do without its time and action.
fn push_line(lines: &mut Batch<HistoryLine>, row: &Row) -> Result<(), DbError> {
    let name = row.text(0)?;
    let owner = Name::from_ascii(&name).ok();
    let mut note = |what, value: &str, cause: &str| {
        lines
            .bad
            .push(BadValue::new(owner.as_ref(), what, value, cause));
    };
    let detail = row.text(5)?;
    let Ok(Some(time)) = time_column(row, 2) else {
        note("history line", &detail, "its time is malformed");
        return Ok(());
    };
    let action = row.text(4)?;
    let Some(action) = word(&action) else {
        let cause = format!("its action {action:?} is unknown; a newer zonegen may know it");
        note("history line", &detail, &cause);
        return Ok(());
    };
    let mut event = Event::new(time, row.text(3)?.into_owned().into(), action, detail);
    event.registrar = row.optional_text(6)?.map(String::from);
    if let Some(item) = row.optional_text(7)? {
        event.item = word(&item);
        if event.item.is_none() {
            note(
                "billed item",
                &item,
                "it is unknown; a newer zonegen may know it",
            );
        }
    }
    match row.get::<i64>(8).map(u32::try_from) {
        Ok(Ok(years)) => event.years = years,
        _ => note(
            "years of the history line",
            &event.detail,
            "they are malformed",
        ),
    }
    // The name, the zone, the actor, the detail and the registrar.
    for index in [0, 1, 3, 5, 6] {
        if row.has_bad_bytes(index)? {
            lines
                .bad
                .push(BadValue::bad_bytes(owner.as_ref(), &row.text(index)?));
        }
    }
    lines.items.push(HistoryLine {
        name: name.into_owned(),
        zone: row.text(1)?.into_owned(),
        event,
        recorded: true,
    });
    Ok(())
}

/// Reads an action or an item by its stored name.
fn word<T: DeserializeOwned>(text: &str) -> Option<T> {
    let value: Result<T, serde::de::value::Error> = T::deserialize(text.into_deserializer());
    value.ok()
}

/// A registrar's creates and add-grace deletes in one zone and month.
pub fn add_grace_tally(
    db: &Db,
    registrar: &str,
    zone: &Name,
    month: Month,
) -> Result<AddGraceTally, DbError> {
    let sql = "SELECT action, count(*) FROM domain_history
               WHERE registrar = ? AND at >= ? AND at < ? AND zone = ? AND item = ?
               GROUP BY action";
    let params = [
        registrar.into(),
        month.times().start.as_second().into(),
        month.times().end.as_second().into(),
        zone.to_string().into(),
        BilledItem::Create.to_string().into(),
    ];
    let mut tally = AddGraceTally::default();
    for row in db.query(sql, &params)? {
        // The ledger reports a line with an unknown action.
        if let Some(action) = word(&row.text(0)?) {
            tally.count(action, row.get::<i64>(1)?.unsigned_abs());
        }
    }
    Ok(tally)
}
