//! A domain's whole row.

use jiff::Timestamp;

use super::LifecycleError;
use crate::db::{Db, Row};
use crate::dns::Name;
use crate::lifecycle::{LifecycleData, LifecycleDataError};
use crate::registry::{Domain, Registration};
use crate::store::{BadValue, Batch, row};

/// What [`DomainRow::read`] expects.
pub const COLUMNS: &str =
    "name, status, rgp_status, nameservers, ds, registrar, created, expires, lifecycle";

/// A row as it was read. Values that cannot be read are left out, and stay in the table.
pub struct DomainRow {
    /// The `name` column, by which the row is found again.
    pub key: String,
    pub registration: Registration,
    /// `None` if it is damaged, and until the lifecycle first writes an imported domain.
    pub lifecycle: Option<LifecycleData>,
    /// Malformed values that do not bear on the timers.
    pub bad: Vec<BadValue>,
    pub damage: Option<RowDamage>,
}

/// A malformed value that stops the domain's timers, since they might bill or release it wrongly.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum RowDamage {
    #[error("its column `{0}` is malformed")]
    Column(&'static str),
    #[error(transparent)]
    Lifecycle(LifecycleDataError),
}

impl DomainRow {
    /// Of all that a row can hold, only a malformed name gives [`LifecycleError::Unreadable`].
    pub fn read(row: &Row) -> Result<Self, LifecycleError> {
        let key = row::name_column(row)?.into_owned();
        let mut batch = Batch::<Domain>::default();
        batch.push_row([
            &key,
            &row.text(1)?,
            &row.text(2)?,
            &row.text(3)?,
            &row.text(4)?,
        ]);
        let Some(domain) = batch.items.pop() else {
            let cause = RowDamage::Column("name");
            return Err(UnreadableRowError { name: key, cause }.into());
        };

        // With its bad bytes replaced the ID is nobody's, but its charges can still be traced.
        let registrar = row.optional_text(5)?.map(String::from);
        if row.has_bad_bytes(5)? {
            batch
                .bad
                .push(BadValue::bad_bytes(Some(&domain.name), &row.text(5)?));
        }

        let mut damage = None;
        let mut date = |index, column| {
            time_column(row, index).unwrap_or_else(|MalformedTimeError| {
                damage = Some(RowDamage::Column(column));
                None
            })
        };
        let created = date(6, "created");
        let expires = date(7, "expires");
        // Last, since damage here matters most: it decides whether the column may be written.
        let mut lifecycle = None;
        if let Some(json) = row.optional_text(8)? {
            match LifecycleData::from_json(&json) {
                Ok(data) => lifecycle = Some(data),
                Err(cause) => damage = Some(RowDamage::Lifecycle(cause)),
            }
        }
        Ok(Self {
            key,
            registration: Registration {
                domain,
                registrar,
                created,
                expires,
            },
            lifecycle,
            bad: batch.bad,
            damage,
        })
    }

    pub fn get(db: &Db, name: &Name) -> Result<Option<Self>, LifecycleError> {
        let sql = format!("SELECT {COLUMNS} FROM domain WHERE name = ?");
        Self::query(db, &sql, name)
    }

    /// Like [`DomainRow::get`], and keeps other programs from changing the row until the commit.
    pub fn get_locked(db: &Db, name: &Name) -> Result<Option<Self>, LifecycleError> {
        // An update that changes nothing locks the row on both engines.
        let sql = format!("UPDATE domain SET due = due WHERE name = ? RETURNING {COLUMNS}");
        Self::query(db, &sql, name)
    }

    fn query(db: &Db, sql: &str, name: &Name) -> Result<Option<Self>, LifecycleError> {
        match db.query_one(sql, &[name.to_string().into()])? {
            Some(row) => Ok(Some(Self::read(&row)?)),
            None => Ok(None),
        }
    }

    pub fn name(&self) -> &Name {
        &self.registration.domain.name
    }

    /// Why its timers are stopped, if they are.
    pub fn damage_error(&self) -> Option<UnreadableRowError> {
        Some(UnreadableRowError {
            name: self.key.clone(),
            cause: self.damage?,
        })
    }
}

pub struct MalformedTimeError;

/// A column of seconds since 1970, which may be NULL.
pub fn time_column(row: &Row, index: usize) -> Result<Option<Timestamp>, MalformedTimeError> {
    let Some(seconds) = row.get(index).map_err(|_| MalformedTimeError)? else {
        return Ok(None);
    };
    let time = Timestamp::from_second(seconds).map_err(|_| MalformedTimeError)?;
    Ok(Some(time))
}

#[derive(Debug, thiserror::Error)]
#[error("{name}: {cause}; import it again, or fix the row and run `zonegen tick --all`")]
pub struct UnreadableRowError {
    pub(super) name: String,
    pub(super) cause: RowDamage,
}
