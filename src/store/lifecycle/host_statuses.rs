//! The column `status` of the table `host`. No zone depends on it.

use std::collections::HashMap;

use crate::db::{Db, DbError};
use crate::dns::Name;
use crate::registry::{Status, Statuses};
use crate::store::StoreError;
use crate::store::load::Load;

impl Load<'_> {
    /// Replaces the statuses of hosts that are in the store.
    pub fn put_host_statuses(&self, hosts: &HashMap<Name, Statuses>) -> Result<(), StoreError> {
        let sql = "UPDATE host SET status = column2 FROM (VALUES (...)) AS changed
                   WHERE name = column1 AND status <> column2";
        let rows = hosts
            .iter()
            .map(|(name, &statuses)| [name.to_string().into(), to_column(statuses).into()]);
        self.db.insert(sql, rows)?;
        Ok(())
    }
}

/// The statuses of all hosts that have any.
pub fn read_all(db: &Db) -> Result<HashMap<Name, Statuses>, DbError> {
    let mut hosts = HashMap::new();
    for row in db.query("SELECT name, status FROM host WHERE status <> ''", &[])? {
        if let Ok(name) = Name::from_ascii(&row.text(0)?) {
            hosts.insert(name, from_column(&row.text(1)?));
        }
    }
    Ok(hosts)
}

pub fn from_column(text: &str) -> Statuses {
    let statuses = text.split_whitespace().filter_map(Status::from_name);
    statuses.filter(|status| status.is_host_status()).collect()
}

pub fn to_column(statuses: Statuses) -> String {
    let stored = statuses.iter().filter(|status| status.is_host_status());
    Vec::from_iter(stored.map(Status::name)).join(" ")
}
