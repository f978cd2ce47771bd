//! Where a database's password comes from.

use std::io;
use std::path::PathBuf;

/// It is read at each connection, so that a new password needs no restart.
#[derive(Debug, PartialEq, Eq)]
pub enum Password {
    File(PathBuf),
    Variable(String),
}

impl Password {
    pub(super) fn read(&self) -> io::Result<String> {
        match self {
            Self::File(path) => match std::fs::read_to_string(path) {
                Ok(text) => {
                    let text = text.trim_start_matches('\u{feff}');
                    Ok(text.trim_end_matches(['\r', '\n']).to_owned())
                }
                Err(cause) => Err(format!(
                    "cannot read the password_file {}: {cause}",
                    path.display()
                )),
            },
            // Not even the name is quoted, in case the password was put in its place.
            Self::Variable(name) => std::env::var(name)
                .map_err(|_| "the variable that password_env names is not set".to_owned()),
        }
        .map_err(io::Error::other)
    }
}
