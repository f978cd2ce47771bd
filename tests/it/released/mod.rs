//! What releases stored still opens, and what they showed is still there.
//!
//! Each folder here is named after a release's commit, and was written by the script `record`.

mod fixture;
mod flags;
mod json;
mod metrics;
mod registry;
mod snapshot;
mod stored;

use std::path::{Path, PathBuf};

/// The folder of the release that `record` is recording, if it runs these tests.
fn being_recorded() -> Option<PathBuf> {
    std::env::var_os("ZONEGEN_TEST_RECORD").map(PathBuf::from)
}

/// The folder of each release.
fn releases() -> Vec<PathBuf> {
    let here = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/it/released");
    let paths = here.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let folders: Vec<_> = paths.filter(|path| path.is_dir()).collect();
    assert!(!folders.is_empty(), "no release in {here:?}");
    folders
}
