//! The checksum by which a zone file is known to be as it was written.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

/// It takes the bytes in the order in which they are written: the apex comes last.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct FileHash {
    pub hash: u64,
    /// How many bytes at the file's start are the apex. A note without it has the plain hash.
    #[serde(default)]
    pub apex_bytes: u64,
}

impl FileHash {
    /// False too if the file cannot be read.
    pub fn matches(self, path: &Path) -> bool {
        hash_of(path, self.apex_bytes).is_ok_and(|hash| hash == self.hash)
    }
}

fn hash_of(path: &Path, apex_bytes: u64) -> std::io::Result<u64> {
    let mut reader = BufReader::with_capacity(1 << 20, File::open(path)?);
    let mut apex = Vec::new();
    reader.by_ref().take(apex_bytes).read_to_end(&mut apex)?;
    let mut hasher = Xxh3::new();
    loop {
        let bytes = reader.fill_buf()?;
        let length = bytes.len();
        if length == 0 {
            hasher.update(&apex);
            return Ok(hasher.digest());
        }
        hasher.update(bytes);
        reader.consume(length);
    }
}

#[cfg(test)]
mod tests {
    use xxhash_rust::xxh3::xxh3_64;

    use super::*;

    #[test]
    fn a_note_with_or_without_the_apex_knows_its_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("koeln.zone");
        let plain = format!(r#"{{"hash": {}}}"#, xxh3_64(b"apex\nbody\n"));
        let split = format!(
            r#"{{"hash": {}, "apex_bytes": 5}}"#,
            xxh3_64(b"body\napex\n")
        );
        for note in [plain, split] {
            let hash: FileHash = serde_json::from_str(&note).unwrap();
            std::fs::write(&path, "apex\nbody\n").unwrap();
            assert!(hash.matches(&path));
            for changed in ["Apex\nbody\n", "apex\nBody\n", "body\napex\n", "apex"] {
                std::fs::write(&path, changed).unwrap();
                assert!(!hash.matches(&path), "{changed}");
            }
        }
    }
}
