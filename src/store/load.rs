//! Loading many domains and hosts in one transaction.

use std::collections::HashMap;

use jiff::Timestamp;

use super::{SCHEMA, Snapshot, Store, StoreError, feed, row};
use crate::config::StoreSettings;
use crate::db::{Access, DbError, Param, Transaction};
use crate::dns::{Name, Serial};
use crate::registry::{Domain, Host, Registration};

/// From how many domains on a write is cheaper as one entry of the change feed than as one each.
const BULK: usize = 50_000;

/// Names per page of a scan.
const PAGE: i64 = 20_000;

/// The two kinds of object that a load handles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Domain,
    Host,
}

impl Table {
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

impl Store {
    pub fn load(&self) -> Result<Load<'_>, StoreError> {
        Ok(Load { db: self.write()? })
    }

    /// Adds to each domain what a load stored beside it. Another system's database tells nothing.
    pub fn registrations(
        &self,
        snapshot: &Snapshot<'_>,
        domains: Vec<Domain>,
    ) -> Result<Vec<Registration>, StoreError> {
        let names: Vec<_> = domains.iter().map(|d| d.name.to_string()).collect();
        let mut facts = HashMap::new();
        if !self.is_foreign() {
            let sql = "SELECT name, registrar, created, expires FROM domain WHERE name IN (...)";
            for row in snapshot.db.query_in(sql, &[], &names)? {
                facts.insert(
                    row.get::<String>(0)?,
                    (row.get(1)?, row.get(2)?, row.get(3)?),
                );
            }
        }
        let time = |seconds: Option<i64>| Timestamp::from_second(seconds?).ok();
        let complete = |(domain, name)| {
            let (registrar, created, expires) = facts.remove(name).unwrap_or_default();
            Registration {
                domain,
                registrar,
                created: time(created),
                expires: time(expires),
            }
        };
        Ok(domains.into_iter().zip(&names).map(complete).collect())
    }
}

impl Load<'_> {
    /// Runs `work` as one load, and makes the store if there is none.
    pub fn run<T>(
        settings: &StoreSettings,
        work: impl FnOnce(&Load<'_>) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let (store, new);
        let load = match Store::open(settings, Access::Write) {
            // Made in the load's own transaction, lest a failure leave an empty registry to publish.
            Err(StoreError::Db(DbError::Missing { .. })) => {
                new = SCHEMA.connect_unmigrated(&settings.location)?;
                let db = new.write(&SCHEMA)?;
                SCHEMA.migrate_within(&db)?;
                Load { db }
            }
            opened => {
                store = opened?;
                store.load()?
            }
        };
        let result = work(&load)?;
        load.commit().map(|()| result)
    }

    /// Replaces each domain whole, unless its data is the same and its timers run. The names must be distinct.
    pub fn put_domains(&self, domains: &[Registration]) -> Result<(), StoreError> {
        let rows = domains.iter().map(|entry| {
            let [name, status, grace, ns, ds] = row::domain_columns(&entry.domain).map(Param::from);
            let [created, expires, due] = [
                entry.created,
                entry.expires,
                crate::lifecycle::first_look(entry),
            ]
            .map(|time| time.map(|time| time.as_second()).into());
            let registrar = entry.registrar.as_deref().into();
            [
                name, status, grace, ns, ds, registrar, created, expires, due,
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

    /// Runs `write`, which touches about `count` domains, with the change feed to suit.
    pub fn sized<T>(
        &self,
        count: usize,
        write: impl FnOnce() -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        match count < BULK {
            true => write(),
            false => feed::in_bulk(&self.db, write),
        }
    }

    pub fn has_domains(&self) -> Result<bool, StoreError> {
        Ok(self
            .db
            .query_one("SELECT 1 FROM domain LIMIT 1", &[])?
            .is_some())
    }

    /// The names in a table that `wanted` picks.
    pub fn names(
        &self,
        table: Table,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<Vec<String>, StoreError> {
        // Packed, as sqlx costs far more per row than per byte. No valid name holds a space.
        let sql = format!(
            "SELECT max(name), string_agg(replace(name, ' ', '!'), ' ')
             FROM (SELECT name FROM {} WHERE name > ? ORDER BY name LIMIT ?) AS page",
            table.name()
        );
        let (mut names, mut after) = (Vec::new(), String::new());
        while let Some(row) = self.db.query_one(&sql, &[(&after).into(), PAGE.into()])? {
            let (Some(last), Some(page)) = (row.get(0)?, row.get::<Option<&str>>(1)?) else {
                break;
            };
            names.extend(page.split(' ').filter(|n| wanted(n)).map(str::to_owned));
            after = last;
        }
        Ok(names)
    }

    /// Removes those of the names that exist, and tells how many they were.
    pub fn remove(&self, table: Table, names: &[String]) -> Result<u64, StoreError> {
        let sql = format!("DELETE FROM {} WHERE name IN (VALUES (...))", table.name());
        self.sized(names.len(), || {
            Ok(self.db.insert(&sql, names.iter().map(|n| [n.into()]))?)
        })
    }

    /// Notes a zone file's serial, unless a newer one is noted already.
    pub fn raise_serial(&self, zone: &Name, serial: Serial) -> Result<(), StoreError> {
        let zone = zone.to_string();
        let sql = "SELECT serial FROM imported_serial WHERE zone = ?";
        let serial = match self.db.query_one(sql, &[(&zone).into()])? {
            Some(row) => Serial(row.get::<i64>(0)? as u32).or_newer(serial),
            None => serial,
        };
        self.db.execute(
            "INSERT INTO imported_serial (zone, serial) VALUES (?, ?)
             ON CONFLICT (zone) DO UPDATE SET serial = excluded.serial",
            &[zone.into(), serial.0.into()],
        )?;
        Ok(())
    }

    pub fn commit(self) -> Result<(), StoreError> {
        Ok(self.db.commit()?)
    }
}
