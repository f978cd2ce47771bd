//! What an import reads from the store and writes to it. All of it is done in bulk.

mod deposits;
mod scan;
mod stored;
mod write;

pub use deposits::ImportedDeposit;
pub use scan::RowSelection;
pub use stored::{StoredDomain, StoredHost};
pub use write::{DomainRewrite, KeptState, transfer_column};

use crate::config::StoreSettings;
use crate::db::{Access, DbError};
use crate::store::load::Load;
use crate::store::{Store, StoreError};

impl Load<'_> {
    /// Runs `work`, which only reads, without the write lock. It gets `None` if there is no store.
    pub fn rehearse<T>(
        settings: &StoreSettings,
        work: impl FnOnce(Option<&Load<'_>>) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        match Store::open(settings, Access::Read) {
            Ok(store) => work(Some(&Load { db: store.read()? })),
            Err(StoreError::Db(DbError::Missing { .. })) => work(None),
            Err(error) => Err(error),
        }
    }
}
