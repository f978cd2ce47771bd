//! What the store has, for comparing with an import's files.

use std::collections::HashMap;

use super::scan::RowSelection;
use crate::dns::{Name, Serial};
use crate::lifecycle::{Action, LifecycleData, first_look};
use crate::registry::{Domain, Host, Registration, Statuses};
use crate::store::lifecycle::host_statuses;
use crate::store::load::Load;
use crate::store::paging::{TextColumns, TextLine};
use crate::store::registrations::time_column;
use crate::store::row::DOMAIN_COLUMNS;
use crate::store::{Batch, Snapshot, Store, StoreError};

/// [`intact_line`] must spell the same columns.
const DOMAINS: TextColumns<10> = TextColumns {
    table: "domain",
    columns: [
        "name",
        "status",
        "rgp_status",
        "nameservers",
        "ds",
        "coalesce(registrar, '')",
        "coalesce(CAST(created AS TEXT), '')",
        "coalesce(CAST(expires AS TEXT), '')",
        "coalesce(imported_transfer, '')",
        // The lifecycle's state matters only where the timers may have stopped.
        "CASE WHEN due IS NULL THEN coalesce(lifecycle, '') ELSE 'due' END",
    ],
};

const HOSTS: TextColumns<3> = TextColumns {
    table: "host",
    columns: ["name", "addresses", "status"],
};

/// A domain's row that is not parsed yet.
#[derive(Clone, Copy)]
pub struct StoredRow<'a>(TextLine<'a, 10>);

impl<'a> StoredRow<'a> {
    /// All that [`Self::parse`] goes by. See [`intact_line`].
    pub fn line(self) -> &'a [u8] {
        self.0.text.as_bytes()
    }

    /// `None` if its name is malformed.
    pub fn parse(self) -> Option<StoredDomain<'a>> {
        read_domain(self.0.values())
    }
}

/// The [`StoredRow::line`] of a row that an import wrote for this registration, without transfer
/// data. A row with this line has the same data and needs no repair. `None` if no line proves that.
pub fn intact_line<'a>(registration: &Registration, line: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    let registrar = registration.registrar.as_deref().unwrap_or_default();
    // In a row, that character may stand for bad bytes.
    if registrar.contains(char::REPLACEMENT_CHARACTER) {
        return None;
    }
    line.clear();
    for write in DOMAIN_COLUMNS {
        write(&registration.domain, line);
        line.push(b'\t');
    }
    line.extend_from_slice(registrar.as_bytes());
    for time in [registration.created, registration.expires] {
        line.push(b'\t');
        if let Some(time) = time {
            line.extend_from_slice(itoa::Buffer::new().format(time.as_second()).as_bytes());
        }
    }
    // The transfer data, which is empty, stands between these.
    line.extend_from_slice(b"\t\t");
    if first_look(registration).is_some() {
        line.extend_from_slice(b"due");
    }
    Some(line)
}

pub struct StoredDomain<'a> {
    /// The `name` column, by which the row is found again.
    pub key: &'a str,
    pub registration: Registration,
    /// See [`transfer_column`](super::transfer_column); empty if there is none.
    pub transfer: &'a str,
    /// Whether a malformed value was left out, or the timers do not run. Writing the row fixes it.
    pub needs_repair: bool,
}

pub struct StoredHost<'a> {
    pub key: &'a str,
    pub host: Host,
    pub statuses: Statuses,
    pub needs_repair: bool,
}

impl Load<'_> {
    /// Puts each domain through `map`, on all cores, and hands the results to `take`.
    /// Consecutive rows share an `S`.
    pub fn scan_domains<S: Default, T: Send>(
        &self,
        selection: &RowSelection,
        map: impl Fn(StoredRow<'_>, &mut S) -> Option<T> + Sync,
        take: impl FnMut(T),
    ) -> Result<(), StoreError> {
        Ok(selection.scan(
            &self.db,
            &DOMAINS,
            |row, state| map(StoredRow(row), state),
            take,
        )?)
    }

    /// Like [`Self::scan_domains`]. A row whose name is malformed is skipped.
    pub fn scan_hosts<S: Default, T: Send>(
        &self,
        selection: &RowSelection,
        map: impl Fn(StoredHost<'_>, &mut S) -> Option<T> + Sync,
        take: impl FnMut(T),
    ) -> Result<(), StoreError> {
        Ok(selection.scan(
            &self.db,
            &HOSTS,
            |row, state| map(read_host(row.values())?, state),
            take,
        )?)
    }

    /// How many domains lie below the name, at any depth.
    pub fn count_domains_below(&self, name: &Name) -> Result<u64, StoreError> {
        let pattern = if name.view().is_root() {
            "%".to_owned()
        } else {
            format!("%.{name}").replace('_', "!_")
        };
        let sql = "SELECT count(*) FROM domain WHERE name LIKE ? ESCAPE '!'";
        match self.db.query_one(sql, &[pattern.into()])? {
            Some(row) => Ok(row.get::<i64>(0)? as u64),
            None => Ok(0),
        }
    }

    pub fn has_history(&self) -> Result<bool, StoreError> {
        let sql = "SELECT 1 FROM domain_history LIMIT 1";
        Ok(self.db.query_one(sql, &[])?.is_some())
    }

    /// When the lifecycle last released each of the names, if it did, in seconds since 1970.
    pub fn last_releases(&self, names: &[String]) -> Result<HashMap<String, i64>, StoreError> {
        let sql = "SELECT name, CAST(max(at) AS BIGINT) FROM domain_history
                   WHERE action = ? AND name IN (...) GROUP BY name";
        let mut releases = HashMap::new();
        for row in self
            .db
            .query_in(sql, &[Action::Release.to_string().into()], names)?
        {
            releases.insert(row.get(0)?, row.get(1)?);
        }
        Ok(releases)
    }

    /// The newest serial of the zone files that were imported.
    pub fn imported_serial(&self, zone: &Name) -> Result<Option<Serial>, StoreError> {
        let sql = "SELECT serial FROM imported_serial WHERE zone = ?";
        let Some(row) = self.db.query_one(sql, &[zone.to_string().into()])? else {
            return Ok(None);
        };
        // A malformed serial counts as none.
        Ok(row.get::<i64>(0).ok().map(|serial| Serial(serial as u32)))
    }
}

impl Store {
    /// The statuses of all hosts that have any. Another system's database gives none.
    pub fn host_statuses(
        &self,
        snapshot: &Snapshot<'_>,
    ) -> Result<HashMap<Name, Statuses>, StoreError> {
        match snapshot.own_db() {
            Some(db) => Ok(host_statuses::read_all(db)?),
            None => Ok(HashMap::new()),
        }
    }
}

fn read_domain(row: [&str; 10]) -> Option<StoredDomain<'_>> {
    let [
        name,
        status,
        grace,
        nameservers,
        ds,
        registrar,
        created,
        expires,
        transfer,
        state,
    ] = row;
    let mut batch = Batch::<Domain>::default();
    let registration = Registration {
        domain: batch.parse_row([name, status, grace, nameservers, ds])?,
        registrar: match registrar {
            "" => None,
            id => Some(id.to_owned()),
        },
        created: time_column(created),
        expires: time_column(expires),
    };
    let has_bad_date = (registration.created.is_none() && !created.is_empty())
        || (registration.expires.is_none() && !expires.is_empty());
    let has_stopped = match state {
        "due" => false,
        // Another program has written the row, and has not made it due.
        "" => first_look(&registration).is_some(),
        json => LifecycleData::from_json(json).is_err(),
    };
    let has_bad_bytes = registrar.contains(char::REPLACEMENT_CHARACTER);
    Some(StoredDomain {
        key: name,
        registration,
        transfer,
        needs_repair: !batch.bad.is_empty() || has_bad_date || has_bad_bytes || has_stopped,
    })
}

fn read_host([name, addresses, status]: [&str; 3]) -> Option<StoredHost<'_>> {
    let mut batch = Batch::<Host>::default();
    batch.push_row([name, addresses]);
    Some(StoredHost {
        key: name,
        host: batch.items.pop()?,
        statuses: host_statuses::from_column(status),
        needs_repair: !batch.bad.is_empty(),
    })
}
