//! Reading another system's database through a mapping, with SELECT alone.

mod engines;
mod mysql;
mod postgres;
mod rows;
mod tables;

pub use mysql::RegistryCopy;
pub use postgres::ForeignPage;
pub use tables::ForeignTables;

/// Domains per page of a full read.
const PAGE: usize = 4000;
