//! What goes wrong with keys, and what is refused.

mod module;
mod offline;
mod pair;
mod refusal;

use std::path::PathBuf;

use super::Role;
use super::state::KeyFormatError;
use crate::dns::Name;
use crate::files::FileError;
pub use module::ModuleError;
pub use offline::{KsrTextError, OfflineError, OfflineRefusal, PeriodRefusal};
pub use pair::{KeyPairError, KeyPairFileError};
pub use refusal::KeyRefusal;

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error(transparent)]
    Refused(#[from] KeyRefusal),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Module(#[from] ModuleError),
    #[error(transparent)]
    Offline(#[from] OfflineError),
    #[error(transparent)]
    Pair(#[from] KeyPairError),
    #[error(
        "the private key of {role} {tag} is missing: there is no {}. Restore the file from a \
         backup, because a new key would break the chain of trust{remedy}",
        path.display()
    )]
    Missing {
        role: Role,
        tag: u16,
        path: PathBuf,
        remedy: String,
    },
    #[error(
        "the zone file has DNSKEY {tag}, but its private key is missing from {}. Restore the key \
         from a backup, or import it with `zonegen keys import`, because a new key would break \
         the chain of trust{remedy}. If no resolver validates that zone, you can move the zone file to \
         another folder instead",
        folder.display()
    )]
    Unaccounted {
        role: Role,
        tag: u16,
        folder: PathBuf,
        remedy: String,
    },
    #[error(
        "{} has ZSK {tag} but no KSK of its algorithm; restore the KSK that the parent's DS \
         names, or import it with `zonegen keys import`",
        folder.display()
    )]
    NoKsk { tag: u16, folder: PathBuf },
    #[error(
        "the history or zone file is out of date: it uses a key that has since been retired, {}. \
         Get the zone from a secondary with `zonegen fetch`, and build again. If the nameservers \
         do use that key, move its file out of retired/",
        .0.display()
    )]
    Shelved(PathBuf),
    #[error(
        "the old KSK is lost, and its last signature over the DNSKEY set cannot be kept. If you \
         changed the template's DNSKEYs, undo that. If the zone file is lost, get it with \
         `zonegen fetch {zone}`. Otherwise restore the key, or wait until the old DS has left all \
         caches and run `zonegen keys ds-seen {zone} --key {active} --ds-ttl 0`"
    )]
    LostKskSignature { zone: Name, active: u16 },
    #[error("{} is damaged or is not a zonegen key file; restore it from a backup", .0.display())]
    Damaged(PathBuf),
    #[error(
        "{} is damaged, so a recovery would not know which keys are compromised or which TTLs may \
         be cached; restore it from a backup, or remove it",
        .0.display()
    )]
    DamagedRecoveryNote(PathBuf),
    #[error("{}: {cause}", path.display())]
    Format {
        path: PathBuf,
        cause: KeyFormatError,
    },
    #[error(
        "{} holds another key than the published one with that tag; restore it from a backup",
        .0.display()
    )]
    Mismatch(PathBuf),
    #[error(
        "{} is open to other users (mode {mode:o}); run `chmod go= {}`",
        path.display(), path.display()
    )]
    Exposed { path: PathBuf, mode: u32 },
    #[error(
        "every new key that zonegen tried had a tag that is already used; check the hardware \
         module or the system's random numbers"
    )]
    NoFreeTag,
    #[error("the cryptographic library failed to {0}")]
    Crypto(&'static str),
}

impl From<OfflineRefusal> for KeyError {
    fn from(refusal: OfflineRefusal) -> Self {
        Self::Refused(refusal.into())
    }
}

impl KeyError {
    /// Whether a request or setting was turned down, as opposed to something being broken.
    pub fn is_refusal(&self) -> bool {
        matches!(self, Self::Refused(_))
    }
}
