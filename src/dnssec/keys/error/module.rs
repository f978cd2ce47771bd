//! What can go wrong with a PKCS#11 module.

use std::path::PathBuf;

use cryptoki::error::Error;

use crate::files::FileError;

#[derive(Debug, thiserror::Error)]
pub enum ModuleError {
    #[error(
        "a key is kept in a PKCS#11 module, but the settings name no module; add a pkcs11 table"
    )]
    NotConfigured,
    #[error("cannot use the PKCS#11 module {}: {cause}", path.display())]
    Library { path: PathBuf, cause: Error },
    #[error(
        "the PKCS#11 module has no token {0:?}; check that the token is attached and has this \
         label"
    )]
    NoToken(String),
    #[error("the PKCS#11 module has several tokens called {0:?}; give each its own label")]
    TwoTokens(String),
    #[error("the PKCS#11 PIN should be in the environment variable {0}, which is not set")]
    NoPin(String),
    #[error("the PKCS#11 PIN: {0}")]
    PinFile(#[from] FileError),
    #[error("the PKCS#11 token {0:?} rejected the PIN; correct the PIN before the token locks")]
    WrongPin(String),
    #[error(
        "one more wrong PIN would lock the PKCS#11 token {0:?}, so zonegen tries no PIN; check \
         the PIN and log in once with the module's own tool"
    )]
    LastTry(String),
    #[error(
        "the PKCS#11 token {token:?} should have one private key with ID {id}, for key {tag}, \
         but has {found}; restore the token from a backup"
    )]
    NoKey {
        token: String,
        tag: u16,
        id: String,
        found: usize,
    },
    #[error("the PKCS#11 token {token:?} failed to {action}: {cause}")]
    Failed {
        token: String,
        action: &'static str,
        cause: Error,
    },
}

impl ModuleError {
    /// For `map_err`: the token failed to carry out `action`.
    pub fn of(token: &str, action: &'static str) -> impl FnOnce(Error) -> Self {
        move |cause| Self::Failed {
            token: token.to_owned(),
            action,
            cause,
        }
    }
}
