//! Loading many domains and hosts in one transaction.

use super::{Store, StoreError, row};
use crate::db::{Param, Transaction};
use crate::registry::{Host, Registration};

/// A load in progress. Nothing of it is kept unless it is committed.
pub struct Load<'a> {
    db: Transaction<'a>,
}

impl Store {
    pub fn load(&self) -> Result<Load<'_>, StoreError> {
        Ok(Load { db: self.write()? })
    }
}

impl Load<'_> {
    /// Replaces each domain whole. The names must be distinct.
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
                 expires = excluded.expires, due = excluded.due, lifecycle = NULL",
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

    pub fn commit(self) -> Result<(), StoreError> {
        Ok(self.db.commit()?)
    }
}
