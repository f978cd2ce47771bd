//! What goes wrong with a backup.

use std::path::PathBuf;

use crate::db::{DbError, Location};
use crate::files::FileError;

#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Db(#[from] DbError),
    #[error("{} is not empty. A backup never overwrites files; name a new folder", .0.display())]
    FolderInUse(PathBuf),
    #[error("{} is inside keys/, and the backup copies keys/; name a folder elsewhere", .0.display())]
    InsideKeys(PathBuf),
    #[error(
        "{} is inside zones/, which is often copied to other machines. A backup contains the \
         private keys; name a folder elsewhere",
        .0.display()
    )]
    InsideZones(PathBuf),
    #[error("nothing was restored: {0}")]
    NothingToRestore(String),
    #[error("{} has a name that a backup cannot list; rename the file, or move it to another folder", .0.display())]
    OddName(PathBuf),
    #[error("the files in keys/ kept changing while they were read; try again")]
    KeysUnsteady,
    #[error(
        "{} is not a whole backup: it has no manifest.json. Either this is the wrong folder, or \
         the backup did not finish; name a folder that `zonegen backup` has finished",
        .0.display()
    )]
    NoBackup(PathBuf),
    #[error(
        "{}: {what} has format {found}, but this zonegen reads only up to {known}; upgrade zonegen",
        path.display()
    )]
    Newer {
        path: PathBuf,
        what: &'static str,
        found: u64,
        known: u64,
    },
    #[error("{} is damaged: {damage}; use another backup, or another copy of this one", path.display())]
    Damaged { path: PathBuf, damage: String },
    #[error(
        "the {what} at {location} is not empty, and a restore never overwrites data. Move that \
         database elsewhere, or name an empty one in the settings. To keep the {what} and \
         restore the other parts, use --only"
    )]
    NotEmpty {
        what: &'static str,
        location: Location,
    },
    #[error(
        "the {what} at {location} is empty, but its tables have a newer format than the backup; \
         remove that database, or name a new one in the settings"
    )]
    LaterTables {
        what: &'static str,
        location: Location,
    },
    #[error(
        "the history is restored, but the store is not: {0}. Fix that, then run the restore \
         again with `--only store`"
    )]
    StoreLeft(Box<BackupError>),
}
