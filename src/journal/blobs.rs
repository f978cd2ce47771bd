//! Trees as checksummed blobs.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::JournalError;
use crate::db::{Db, Row};
use crate::dns::Name;
use crate::parallel::map_in_order;
use crate::zone::{Changeset, Records, Tree};

/// Large enough to hide the cost of a row, and no larger: a reader has a dozen blobs at once, and
/// the C library does not give their memory back.
const BLOB_BYTES: usize = 1 << 18;

/// How many blobs one query reads.
const BATCH: i64 = 4;

/// Each tree is one part. These are the first parts of a checkpoint and of a changeset.
const CHECKPOINT_PART: i64 = 0;
const CHANGESET_PART: i64 = 2;

/// The blobs of one version of one zone.
pub(super) struct Blobs<'a> {
    pub db: &'a Db,
    pub origin: &'a Name,
    pub seq: i64,
}

impl Blobs<'_> {
    /// Gives the number of blobs, by which a reader knows that none is missing.
    pub fn write_checkpoint(&self, records: &Records) -> Result<i64, JournalError> {
        self.write(CHECKPOINT_PART, &[&records.names, &records.nsec3])
    }

    /// Gives the number of blobs.
    pub fn write_changeset(&self, changeset: &Changeset) -> Result<i64, JournalError> {
        let Changeset { removed, added } = changeset;
        let trees = [&removed.names, &removed.nsec3, &added.names, &added.nsec3];
        self.write(CHANGESET_PART, &trees)
    }

    pub fn read_checkpoint(&self, blobs: i64) -> Result<Records, JournalError> {
        let [names, nsec3] = self.read(CHECKPOINT_PART, blobs)?;
        Ok(Records { names, nsec3 })
    }

    pub fn read_changeset(&self, blobs: i64) -> Result<Changeset, JournalError> {
        let [removed_names, removed_nsec3, added_names, added_nsec3] =
            self.read(CHANGESET_PART, blobs)?;
        Ok(Changeset {
            removed: Records {
                names: removed_names,
                nsec3: removed_nsec3,
            },
            added: Records {
                names: added_names,
                nsec3: added_nsec3,
            },
        })
    }

    fn write(&self, first_part: i64, trees: &[&Tree]) -> Result<i64, JournalError> {
        let sql = "INSERT INTO zone_blob (zone, seq, part, piece, checksum, bytes)
                   VALUES (?, ?, ?, ?, ?, ?)";
        let zone = self.origin.to_string();
        let mut piece = 0;
        let mut bytes = Vec::new();
        for (part, tree) in (first_part..).zip(trees) {
            let mut chunks = tree.chunks().iter().peekable();
            while chunks.peek().is_some() {
                bytes.clear();
                while bytes.len() < BLOB_BYTES
                    && let Some(chunk) = chunks.next()
                {
                    bytes.extend_from_slice(chunk.bytes());
                }
                let params = [
                    (&zone).into(),
                    self.seq.into(),
                    part.into(),
                    piece.into(),
                    checksum(self.seq, part, piece, &bytes).into(),
                    bytes[..].into(),
                ];
                self.db.execute(sql, &params)?;
                piece += 1;
            }
        }
        Ok(piece)
    }

    fn read<const N: usize>(&self, first_part: i64, blobs: i64) -> Result<[Tree; N], JournalError> {
        let sql = "SELECT part, checksum, bytes FROM zone_blob
                   WHERE zone = ? AND seq = ? AND part BETWEEN ? AND ? AND piece BETWEEN ? AND ?
                   ORDER BY part, piece";
        let seq = self.seq;
        let last_part = first_part + N as i64 - 1;
        let damaged =
            || JournalError::damaged(self.db, self.origin, "records are missing or altered");
        let mut parts: [Vec<Tree>; N] = std::array::from_fn(|_| Vec::new());
        let read_rows = |send: &mut dyn FnMut((i64, Row))| {
            let mut piece = 0;
            while piece < blobs {
                let params = [
                    self.origin.to_string().into(),
                    seq.into(),
                    first_part.into(),
                    last_part.into(),
                    piece.into(),
                    (piece + BATCH - 1).into(),
                ];
                let rows = self.db.query(sql, &params)?;
                if rows.len() as i64 != BATCH.min(blobs - piece) {
                    return Err(damaged());
                }
                for row in rows {
                    send((piece, row));
                    piece += 1;
                }
            }
            Ok(())
        };
        map_in_order(
            read_rows,
            |(piece, row)| unpack(&row, seq, piece),
            |unpacked| {
                let (part, tree) = unpacked.ok_or_else(damaged)?;
                // The query gives no other parts.
                parts[(part - first_part) as usize].push(tree);
                Ok(())
            },
        )?;
        Ok(parts.map(Tree::concat))
    }
}

/// Takes a row of part, checksum and bytes. Gives the part and its nodes; `None` if it is altered.
fn unpack(row: &Row, seq: i64, piece: i64) -> Option<(i64, Tree)> {
    let part: i64 = row.get(0).ok()?;
    let stored_checksum: i64 = row.get(1).ok()?;
    let bytes: &[u8] = row.get(2).ok()?;
    if stored_checksum != checksum(seq, part, piece, bytes) {
        return None;
    }
    Some((part, Tree::from_bytes(bytes)?))
}

/// It covers the blob's place too, so that blobs cannot swap unnoticed.
fn checksum(seq: i64, part: i64, piece: i64, bytes: &[u8]) -> i64 {
    xxh3_64_with_seed(bytes, (seq << 24 ^ piece << 3 ^ part) as u64) as i64
}
