//! Reading what the journal knows about single domains: their changes, and why they are withheld.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use jiff::Timestamp;

use super::JournalError;
use super::head::VersionStamp;
use super::read::JournalReader;
use super::stored::effect_from_bits;
use crate::db::{Param, Row};
use crate::dns::{Name, Serial};
use crate::guard::RecentTotals;
use crate::registry::Reasons;
use crate::zone::ChangedDomain;

/// The versions within a window of time that came after the last forced one.
pub struct RecentVersions {
    first_seq: i64,
    window: Range<Timestamp>,
    pub totals: RecentTotals,
}

impl JournalReader<'_> {
    /// What the versions after number `from`, up to `to`, did to domains; oldest first.
    pub fn changes(
        &self,
        origin: &Name,
        from: i64,
        to: i64,
    ) -> Result<Vec<ChangedDomain>, JournalError> {
        let sql = "SELECT name, effect, reasons FROM zone_change
                   WHERE zone = ? AND seq > ? AND seq <= ? ORDER BY seq";
        let params = [origin.to_string().into(), from.into(), to.into()];
        self.read_changes(origin, sql, &params)
    }

    /// `None` if there are none.
    pub fn recent_versions(
        &self,
        origin: &Name,
        window: Range<Timestamp>,
    ) -> Result<Option<RecentVersions>, JournalError> {
        let sql = "SELECT min(seq), CAST(sum(removed + modified) AS BIGINT), CAST(sum(released) AS BIGINT)
                   FROM zone_version WHERE zone = ? AND at > ? AND at < ? AND seq > (
                       SELECT coalesce(max(seq), 0) FROM zone_version
                       WHERE zone = ? AND at > ? AND at < ? AND accepted = 1)";
        let params = zone_and_window(origin, &window);
        let Some(row) = self.db.query_one(sql, &[params.clone(), params].concat())? else {
            return Ok(None);
        };
        let Some(first_seq) = row.get(0)? else {
            return Ok(None);
        };
        Ok(Some(RecentVersions {
            first_seq,
            window,
            totals: RecentTotals {
                removed_or_modified: row.get::<i64>(1)?.unsigned_abs(),
                released: row.get::<i64>(2)?.unsigned_abs(),
            },
        }))
    }

    /// What the `recent` versions did to domains; oldest first.
    pub fn recent_changes(
        &self,
        origin: &Name,
        recent: &RecentVersions,
    ) -> Result<Vec<ChangedDomain>, JournalError> {
        let sql = "SELECT name, effect, reasons FROM zone_change
                   WHERE zone = ? AND at > ? AND at < ? AND seq >= ? ORDER BY seq";
        let mut params = zone_and_window(origin, &recent.window).to_vec();
        params.push(recent.first_seq.into());
        self.read_changes(origin, sql, &params)
    }

    fn read_changes(
        &self,
        origin: &Name,
        sql: &str,
        params: &[Param<'_>],
    ) -> Result<Vec<ChangedDomain>, JournalError> {
        let mut changes = Vec::new();
        for row in self.db.query(sql, params)? {
            changes.push(ChangedDomain {
                name: self.name(origin, row.get(0)?)?,
                effect: effect_from_bits(row.get(1)?),
                reasons: reasons(&row, 2)?,
            });
        }
        Ok(changes)
    }

    /// The version that last changed a domain, unless that was the zone's first.
    pub fn last_change(
        &self,
        origin: &Name,
        name: &Name,
    ) -> Result<Option<VersionStamp>, JournalError> {
        let sql = "SELECT serial, at FROM zone_change
                   WHERE zone = ? AND name = ? ORDER BY seq DESC LIMIT 1";
        let params = [origin.to_string().into(), name.to_string().into()];
        let Some(row) = self.db.query_one(sql, &params)? else {
            return Ok(None);
        };
        Ok(Some(VersionStamp {
            serial: Serial(row.get::<i64>(0)? as u32),
            at: Timestamp::from_second(row.get(1)?).unwrap_or_default(),
        }))
    }

    /// The domains that were withheld when the store was last read: all, or those among `names`.
    pub fn withheld(
        &self,
        origin: &Name,
        names: Option<&BTreeSet<Name>>,
    ) -> Result<HashMap<Name, Reasons>, JournalError> {
        // A row costs far more than a name, so the names come as lists.
        let sql = |condition| {
            format!(
                "SELECT string_agg(name, ' '), reasons, count(*) FROM zone_withheld
                 WHERE zone = ? {condition} GROUP BY reasons"
            )
        };
        let params = [origin.to_string().into()];
        let rows = match names {
            None => self.db.query(&sql(""), &params)?,
            Some(names) => {
                let names: Vec<_> = names.iter().map(Name::to_string).collect();
                self.db
                    .query_in(&sql("AND name IN (...)"), &params, &names)?
            }
        };
        let mut withheld = HashMap::new();
        for row in rows {
            let reasons = reasons(&row, 1)?;
            // If a name holds a space, so does the last piece, which is then refused.
            let count = row.get::<i64>(2)? as usize;
            withheld.reserve(count);
            for name in row.get::<&str>(0)?.splitn(count, ' ') {
                withheld.insert(self.name(origin, name)?, reasons);
            }
        }
        Ok(withheld)
    }

    fn name(&self, origin: &Name, text: &str) -> Result<Name, JournalError> {
        Name::from_ascii(text).map_err(|_| self.damaged(origin, "a name is unreadable"))
    }
}

fn zone_and_window(origin: &Name, window: &Range<Timestamp>) -> [Param<'static>; 3] {
    [
        origin.to_string().into(),
        window.start.as_second().into(),
        window.end.as_second().into(),
    ]
}

fn reasons(row: &Row, column: usize) -> Result<Reasons, JournalError> {
    Ok(Reasons::from_bits(row.get::<i64>(column)? as u16))
}
