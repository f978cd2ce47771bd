//! Loading many domains and hosts in one transaction.

use std::time::Duration;

use jiff::Timestamp;

use super::{SCHEMA, Store, StoreError, feed, row};
use crate::config::StoreSettings;
use crate::db::{Access, DbError, Param, Transaction};
use crate::dns::{Name, Serial};
use crate::registry::{Host, Registration};

/// A write of this many rows gets one entry in the change feed, which asks for a full read. That is
/// cheaper than an entry for each row.
const BULK: usize = 50_000;

/// How long a load waits for another program's row or table. It has the store's write lock
/// meanwhile, which keeps every command waiting, a hold included.
const ROW_WAIT: Duration = Duration::from_secs(2);

/// The two kinds of object that a load handles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectKind {
    Domain,
    Host,
}

impl ObjectKind {
    /// The word for it in messages, and the name of its table.
    pub fn name(self) -> &'static str {
        match self {
            Self::Domain => "domain",
            Self::Host => "host",
        }
    }
}

/// A load in progress. Nothing of it is kept unless it is committed.
pub struct Load<'a> {
    pub(super) db: Transaction<'a>,
}

impl Load<'_> {
    /// Runs `work` as one load, and makes the store if there is none.
    pub fn run<T>(
        settings: &StoreSettings,
        work: impl FnOnce(&Load<'_>) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        match Store::open(settings, Access::Write) {
            Ok(store) => Self::run_in(store.write()?, work),
            // The tables are made in the load's own transaction. A failure then leaves no empty
            // registry that the next build would publish.
            Err(StoreError::Db(DbError::Missing { .. })) => {
                let connection = SCHEMA.connect_unmigrated(&settings.location)?;
                let db = connection.write(&SCHEMA)?;
                SCHEMA.migrate_within(&db)?;
                Self::run_in(db, work)
            }
            Err(error) => Err(error),
        }
    }

    fn run_in<T>(
        db: Transaction<'_>,
        work: impl FnOnce(&Load<'_>) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        db.set_local_lock_timeout(ROW_WAIT)?;
        let load = Load { db };
        match work(&load) {
            Ok(value) => {
                load.db.commit_with_usual_timeout()?;
                Ok(value)
            }
            Err(StoreError::Db(DbError::Locked { location })) => {
                Err(StoreError::LoadLocked { location })
            }
            Err(error) => Err(error),
        }
    }

    /// Replaces each domain whole, which resets its lifecycle. A row with the same data is left
    /// alone if a timer is due for it, so that the timer keeps running. The names must be distinct.
    pub fn put_domains(&self, domains: &[Registration]) -> Result<(), StoreError> {
        let seconds = |time: Option<Timestamp>| Param::from(time.map(|time| time.as_second()));
        let rows = domains.iter().map(|registration| {
            let columns = row::domain_columns(&registration.domain);
            let [name, status, grace, nameservers, ds] = columns.map(Param::from);
            [
                name,
                status,
                grace,
                nameservers,
                ds,
                registration.registrar.as_deref().into(),
                seconds(registration.created),
                seconds(registration.expires),
                seconds(crate::lifecycle::first_look(registration)),
            ]
        });
        self.db.insert(
            "INSERT INTO domain
                 (name, status, rgp_status, nameservers, ds, registrar, created, expires, due)
             VALUES (...)
             ON CONFLICT (name) DO UPDATE SET
                 status = excluded.status, rgp_status = excluded.rgp_status,
                 nameservers = excluded.nameservers, ds = excluded.ds,
                 registrar = excluded.registrar, created = excluded.created,
                 expires = excluded.expires, due = excluded.due, lifecycle = NULL
             WHERE (domain.status, domain.rgp_status, domain.nameservers, domain.ds,
                     domain.registrar, domain.created, domain.expires)
                 IS DISTINCT FROM (excluded.status, excluded.rgp_status, excluded.nameservers,
                     excluded.ds, excluded.registrar, excluded.created, excluded.expires)
                 OR domain.due IS NULL",
            rows,
        )?;
        Ok(())
    }

    /// Replaces each host whole. The names must be distinct.
    pub fn put_hosts(&self, hosts: &[Host]) -> Result<(), StoreError> {
        self.db.insert(
            "INSERT INTO host (name, addresses) VALUES (...)
             ON CONFLICT (name) DO UPDATE SET addresses = excluded.addresses",
            hosts.iter().map(|h| row::host_columns(h).map(Param::from)),
        )?;
        Ok(())
    }

    /// Runs `write`, which touches about `count` rows, and records it in the change feed row by row
    /// or as a whole.
    pub fn with_feed_for<T>(
        &self,
        count: usize,
        write: impl FnOnce() -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        if count < BULK {
            write()
        } else {
            feed::in_bulk(&self.db, write)
        }
    }

    /// Removes those of the names that exist, and tells how many they were.
    pub fn remove(&self, kind: ObjectKind, names: &[String]) -> Result<u64, StoreError> {
        let sql = format!("DELETE FROM {} WHERE name IN (VALUES (...))", kind.name());
        self.with_feed_for(names.len(), || {
            // `insert` fills `(...)` with rows, whatever the statement does with them.
            Ok(self.db.insert(&sql, names.iter().map(|n| [n.into()]))?)
        })
    }

    /// Notes a zone file's serial, unless a newer one is noted already.
    pub fn raise_serial(&self, zone: &Name, serial: Serial) -> Result<(), StoreError> {
        let serial = match self.imported_serial(zone)? {
            Some(noted) => noted.or_newer(serial),
            None => serial,
        };
        self.db.execute(
            "INSERT INTO imported_serial (zone, serial) VALUES (?, ?)
             ON CONFLICT (zone) DO UPDATE SET serial = excluded.serial",
            &[zone.to_string().into(), serial.0.into()],
        )?;
        Ok(())
    }
}
