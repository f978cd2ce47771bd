//! What only PostgreSQL has: a list of hosts, poolers, and the settings of a session.

mod address;
mod encoding;
mod hosts;
mod pooler;
mod session;
mod target;

pub use address::PgAddress;
pub(super) use hosts::connect;
pub(super) use session::PgSession;

/// The channel that tells of a commit to the journal.
pub(super) const CHANNEL: &str = "zonegen";

/// The two keys of the advisory lock called `name`. The first stands for the schema that has
/// zonegen's tables, so that sites in different schemas of one database stay apart.
pub(super) fn lock_keys(name: &str) -> String {
    format!(
        "hashtext(coalesce(
             (SELECT nspname FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
              WHERE pg_class.oid = to_regclass('zonegen_format')),
             current_schema())),
         hashtext('zonegen {name}')"
    )
}
