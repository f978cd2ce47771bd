//! Names, records and serials, in wire and master-file form. No I/O.

mod ds;
mod name;
mod name_bytes;
mod record;
mod rtype;
mod serial;
pub mod text;

pub use ds::{Ds, DsError};
pub use name::{Name, NameError, NameRef};
pub use record::{Record, RecordRef, Rrsig, Soa};
pub use rtype::{Rtype, type_bitmap};
pub use serial::Serial;
