//! What an import reads from the store and writes to it. All of it is done in bulk.

mod deposits;
mod scan;
mod stored;
mod write;

pub use deposits::ImportedDeposit;
pub use scan::RowSelection;
pub use stored::{StoredDomain, StoredHost, StoredRow, intact_line};
pub use write::{DomainRewrite, KeptState, transfer_column};

use crate::config::StoreSettings;
use crate::db::{Access, Db, DbError};
use crate::store::load::Load;
use crate::store::{SCHEMA, Store, StoreError};

impl Load<'_> {
    /// Runs `work`, which only reads, and changes nothing. It gets `None` if there is no store.
    pub fn rehearse<T>(
        settings: &StoreSettings,
        work: impl FnOnce(Option<&Load<'_>>) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        if settings.mapping.is_some() {
            let location = settings.location.clone();
            return Err(StoreError::Foreign { location });
        }
        let format = match SCHEMA.connect_as_it_is(&settings.location) {
            Ok(connection) => SCHEMA.format(&connection)?,
            Err(DbError::Missing { .. }) => return work(None),
            Err(error) => return Err(error.into()),
        };
        if format == SCHEMA.latest() {
            let store = Store::open(settings, Access::Read)?;
            return work(Some(&Load { db: store.read()? }));
        }
        // The older release may still be in use, so the migration is never committed.
        let connection = Db::connect(&settings.location, Access::Write)?;
        let db = connection.write(&SCHEMA)?;
        SCHEMA.migrate_within(&db)?;
        work(Some(&Load { db }))
    }
}
