//! Reading what `export` needs beside a domain's delegation: its registrar and its dates.

use std::collections::HashMap;

use jiff::Timestamp;

use super::{BadValue, Batch, Snapshot, Store, StoreError};
use crate::db::{DbError, Row};
use crate::registry::{Domain, Registration};

impl Store {
    /// Adds the registrar and the dates to each domain. Another system's database gives none.
    pub fn registrations(
        &self,
        snapshot: &Snapshot<'_>,
        domains: Vec<Domain>,
    ) -> Result<Batch<Registration>, StoreError> {
        let names: Vec<_> = domains.iter().map(|d| d.name.to_string()).collect();
        let mut rows = HashMap::new();
        if let Some(db) = snapshot.own_db() {
            let sql = "SELECT name, registrar, created, expires FROM domain WHERE name IN (...)";
            for row in db.query_in(sql, &[], &names)? {
                rows.insert(row.text(0)?.into_owned(), row);
            }
        }
        let mut batch = Batch::default();
        for (domain, name) in domains.into_iter().zip(&names) {
            let mut registration = Registration {
                domain,
                registrar: None,
                created: None,
                expires: None,
            };
            if let Some(row) = rows.get(name) {
                read_columns(row, &mut registration, &mut batch.bad)?;
            }
            batch.items.push(registration);
        }
        Ok(batch)
    }
}

/// Malformed values are left out, and noted in `bad`.
fn read_columns(
    row: &Row,
    registration: &mut Registration,
    bad: &mut Vec<BadValue>,
) -> Result<(), DbError> {
    let owner = Some(&registration.domain.name);
    registration.registrar = row.optional_text(1)?.map(String::from);
    if row.has_bad_bytes(1)? {
        bad.push(BadValue::bad_bytes(owner, &row.text(1)?));
    }
    let mut date = |column, what| -> Result<Option<Timestamp>, DbError> {
        let text = match row.get::<Option<i64>>(column) {
            Ok(None) => return Ok(None),
            Ok(Some(seconds)) => match Timestamp::from_second(seconds) {
                Ok(time) => return Ok(Some(time)),
                Err(_) => seconds.to_string(),
            },
            Err(_) => row.text(column)?.into_owned(),
        };
        bad.push(BadValue::new(
            owner,
            what,
            &text,
            "it is no time in seconds since 1970",
        ));
        Ok(None)
    };
    registration.created = date(2, "creation date")?;
    registration.expires = date(3, "expiry date")?;
    Ok(())
}
