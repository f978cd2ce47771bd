//! What goes wrong with keys, and what is refused.

mod module;
mod offline;
mod pair;
mod refusal;

use std::path::PathBuf;

use super::Role;
use super::state::KeyFormatError;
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
        "the private key of {role} {tag} is missing: there is no {}; restore it from a backup, \
         since a new key would break the chain of trust{}",
        path.display(),
        without_backup(*.role)
    )]
    Missing { role: Role, tag: u16, path: PathBuf },
    #[error(
        "the zone file has DNSKEY {tag}, but its private key is missing from {}; restore it from \
         a backup or bring it in with `zonegen keys import`, since a new key would break the \
         chain of trust{}. Only if no resolver validates that zone, move the file away",
        folder.display(),
        without_backup(*.role)
    )]
    Unaccounted {
        role: Role,
        tag: u16,
        folder: PathBuf,
    },
    #[error(
        "{} has ZSK {tag} but no KSK of its algorithm; restore the KSK that the parent's DS \
         names, or bring it in with `zonegen keys import`",
        folder.display()
    )]
    NoKsk { tag: u16, folder: PathBuf },
    #[error(
        "the history or zone file uses a key that has since been retired, {}, so it is out of \
         date; put the zone as a secondary has it into zones/, and build again. If the \
         nameservers do use that key, move its file out of retired/",
        .0.display()
    )]
    Shelved(PathBuf),
    #[error("{} is damaged or is no zonegen key file; restore it from a backup", .0.display())]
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
    #[error("no new key with an unused tag came out in many tries; check the source of keys")]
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

/// What is left to do about a missing key that no backup has.
fn without_backup(role: Role) -> &'static str {
    match role {
        Role::Ksk => {
            ". If it is lost for good, a standby KSK can take over with `zonegen keys ds-seen`"
        }
        Role::Zsk => {
            ". If it is lost for good, `zonegen keys roll ZONE zsk --emergency` replaces it \
             safely while the KSK is online"
        }
    }
}
