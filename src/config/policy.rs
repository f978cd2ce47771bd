//! The `policy` setting.

use std::path::{Path, PathBuf};

use crate::lifecycle::Policy;

/// Loads a built-in policy or a file, and gives the file's path if it is one.
pub fn load(
    _setting: &str,
    _folder: &Path,
) -> Result<(Policy, Option<PathBuf>), super::ConfigError> {
    Ok((Policy {}, None))
}
