//! The table `imported_deposit`: the newest escrow deposit of each zone.

use jiff::Timestamp;

use crate::dns::Name;
use crate::store::StoreError;
use crate::store::load::Load;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ImportedDeposit {
    pub id: Option<String>,
    pub previous_id: Option<String>,
    /// The full deposit that it is, or builds on.
    pub full_id: Option<String>,
    pub watermark: Option<Timestamp>,
    pub resend: u32,
}

impl Load<'_> {
    pub fn last_deposit(&self, zone: &Name) -> Result<Option<ImportedDeposit>, StoreError> {
        let sql = "SELECT id, previous_id, full_id, watermark, resend FROM imported_deposit
                   WHERE zone = ?";
        let Some(row) = self.db.query_one(sql, &[zone.to_string().into()])? else {
            return Ok(None);
        };
        // A malformed number counts as none.
        Ok(Some(ImportedDeposit {
            id: row.optional_text(0)?.map(String::from),
            previous_id: row.optional_text(1)?.map(String::from),
            full_id: row.optional_text(2)?.map(String::from),
            watermark: match row.get::<Option<i64>>(3) {
                Ok(Some(seconds)) => Timestamp::from_second(seconds).ok(),
                Ok(None) | Err(_) => None,
            },
            resend: row.get::<i64>(4).unwrap_or(0) as u32,
        }))
    }

    pub fn set_last_deposit(
        &self,
        zone: &Name,
        deposit: &ImportedDeposit,
    ) -> Result<(), StoreError> {
        self.db.execute(
            "INSERT INTO imported_deposit (zone, id, previous_id, full_id, watermark, resend)
             VALUES (?, ?, ?, ?, ?, ?)
             ON CONFLICT (zone) DO UPDATE SET
                 id = excluded.id, previous_id = excluded.previous_id, full_id = excluded.full_id,
                 watermark = excluded.watermark, resend = excluded.resend",
            &[
                zone.to_string().into(),
                deposit.id.as_deref().into(),
                deposit.previous_id.as_deref().into(),
                deposit.full_id.as_deref().into(),
                deposit.watermark.map(|time| time.as_second()).into(),
                deposit.resend.into(),
            ],
        )?;
        Ok(())
    }
}
