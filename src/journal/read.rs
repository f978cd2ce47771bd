//! Reading versions from the journal.

use std::sync::Arc;

use super::JournalError;
use super::blobs::Blobs;
use super::head::{Head, JournalEntry};
use super::stored::StoredHead;
use crate::db::{Db, Row, Transaction};
use crate::dns::{Name, Serial};
use crate::zone::{Changeset, Version};

pub(super) fn read_head(db: &Db, origin: &Name) -> Result<Option<Head>, JournalError> {
    let sql = "SELECT revision, head FROM zone_head WHERE zone = ?";
    let Some(row) = db.query_one(sql, &[origin.to_string().into()])? else {
        return Ok(None);
    };
    let revision = row.get(0)?;
    let stored = serde_json::from_str::<StoredHead>(row.get(1)?).ok();
    match stored.and_then(|stored| stored.into_head(origin, revision)) {
        Some(head) => Ok(Some(head)),
        None => Err(JournalError::damaged(
            db,
            origin,
            "its last version is unreadable",
        )),
    }
}

/// How many changesets a rollback holds in memory at a time.
const UNDONE_AT_ONCE: usize = 256;

/// A version whose changeset is still kept.
pub struct StoredChangeset {
    pub entry: JournalEntry,
    /// The version that it starts from: the one before, unless this is a restore point.
    from: i64,
    blobs: i64,
}

/// Whether the changesets lead from version `from` to version `to` without a gap.
fn join_up(changesets: &[StoredChangeset], from: i64, to: i64) -> bool {
    let mut reached = from;
    for stored in changesets {
        if stored.from != reached {
            return false;
        }
        reached = stored.entry.seq;
    }
    reached == to
}

/// A version in memory, and its place in the journal.
#[derive(Clone)]
pub struct LoadedVersion {
    pub entry: JournalEntry,
    pub version: Arc<Version>,
}

/// One consistent read of the journal.
pub struct JournalReader<'a> {
    pub(super) db: Transaction<'a>,
}

impl JournalReader<'_> {
    /// `None` if the zone has never been published.
    pub fn head(&self, origin: &Name) -> Result<Option<Head>, JournalError> {
        read_head(&self.db, origin)
    }

    /// The changesets that are kept of the versions after `seq`, oldest first. Each starts from
    /// the version before, as restore points are left out.
    pub fn changesets_after(
        &self,
        origin: &Name,
        seq: i64,
    ) -> Result<Vec<StoredChangeset>, JournalError> {
        let mut changesets = self.steps_after(origin, seq)?;
        // Restore points are the oldest, so what follows the last of them joins up.
        if let Some(last_point) = changesets
            .iter()
            .rposition(|it| it.from != it.entry.seq - 1)
        {
            changesets.drain(..=last_point);
        }
        Ok(changesets)
    }

    /// The restore points and changesets after version `seq`, oldest first.
    fn steps_after(&self, origin: &Name, seq: i64) -> Result<Vec<StoredChangeset>, JournalError> {
        let sql = "SELECT entry, diff_blobs, coalesce(restore_from, seq - 1) FROM zone_version
                   WHERE zone = ? AND seq > ? AND diff_blobs > 0 ORDER BY seq";
        let mut changesets = Vec::new();
        for row in self
            .db
            .query(sql, &[origin.to_string().into(), seq.into()])?
        {
            changesets.push(StoredChangeset {
                entry: self.parse_entry(origin, &row)?,
                blobs: row.get(1)?,
                from: row.get(2)?,
            });
        }
        Ok(changesets)
    }

    /// The versions that can still be looked at or rolled back to, oldest first. Before the last
    /// `keep_versions` these are only the restore points.
    pub fn entries(&self, origin: &Name, head: &Head) -> Result<Vec<JournalEntry>, JournalError> {
        let changesets = self.steps_after(origin, 0)?;
        // The oldest is the one that the first changeset starts from.
        let oldest = match changesets.first() {
            Some(first) => first.from,
            None => head.entry.seq,
        };
        let mut entries = Vec::from_iter(self.entry(origin, oldest)?);
        entries.extend(changesets.into_iter().map(|stored| stored.entry));
        Ok(entries)
    }

    /// Whether `entry` is of this journal, and not of one that was lost or restored since.
    pub fn contains(&self, origin: &Name, entry: &JournalEntry) -> Result<bool, JournalError> {
        let stored = self.entry(origin, entry.seq)?;
        Ok(stored.is_some_and(|stored| stored.id == entry.id))
    }

    fn entry(&self, origin: &Name, seq: i64) -> Result<Option<JournalEntry>, JournalError> {
        let sql = "SELECT entry FROM zone_version WHERE zone = ? AND seq = ?";
        let params = [origin.to_string().into(), seq.into()];
        let row = self.db.query_one(sql, &params)?;
        row.map(|row| self.parse_entry(origin, &row)).transpose()
    }

    fn parse_entry(&self, origin: &Name, row: &Row) -> Result<JournalEntry, JournalError> {
        serde_json::from_str(row.get(0)?)
            .map_err(|_| self.damaged(origin, "a version is unreadable"))
    }

    pub fn changeset(
        &self,
        origin: &Name,
        stored: &StoredChangeset,
    ) -> Result<Changeset, JournalError> {
        self.blobs(origin, stored.entry.seq)
            .read_changeset(stored.blobs)
    }

    /// Consecutive changesets as one.
    fn condensed(
        &self,
        origin: &Name,
        steps: &[StoredChangeset],
    ) -> Result<Changeset, JournalError> {
        let mut changesets = Vec::new();
        for stored in steps {
            changesets.push(self.changeset(origin, stored)?);
        }
        Ok(Changeset::condense(&Vec::from_iter(&changesets)))
    }

    /// The head's version. From one that is `known` already, there may be less to read.
    pub fn version(
        &self,
        origin: &Name,
        head: &Head,
        known: Option<&LoadedVersion>,
    ) -> Result<Arc<Version>, JournalError> {
        if let Some(known) = known
            && self.contains(origin, &known.entry)?
            && let Some(version) = self.replay(
                origin,
                Arc::clone(&known.version),
                known.entry.seq,
                head.entry.seq,
            )?
        {
            return Ok(version);
        }
        let checkpoint = head.checkpoint;
        let blobs = self.blobs(origin, checkpoint.seq);
        let Some(start) = Version::new(blobs.read_checkpoint(checkpoint.blobs)?) else {
            return Err(self.gap(origin));
        };
        match self.replay(origin, Arc::new(start), checkpoint.seq, head.entry.seq)? {
            Some(version) if version.serial() == head.entry.serial => Ok(version),
            _ => Err(self.gap(origin)),
        }
    }

    /// The version that had `serial`. `current` is the head's.
    pub fn version_at(
        &self,
        origin: &Name,
        head: &Head,
        current: &Arc<Version>,
        serial: Serial,
    ) -> Result<LoadedVersion, JournalError> {
        let entries = self.entries(origin, head)?;
        let Some(entry) = entries.into_iter().rfind(|entry| entry.serial == serial) else {
            let zone = origin.clone();
            return Err(JournalError::NoSuchSerial { zone, serial });
        };
        match self.replay(origin, Arc::clone(current), head.entry.seq, entry.seq)? {
            Some(version) => Ok(LoadedVersion { entry, version }),
            None => Err(self.gap(origin)),
        }
    }

    /// Takes `version` from number `from` to number `to`, which may be the earlier one. If nobody
    /// else has the version, its records are freed as they are replaced.
    fn replay(
        &self,
        origin: &Name,
        version: Arc<Version>,
        from: i64,
        to: i64,
    ) -> Result<Option<Arc<Version>>, JournalError> {
        if from == to {
            return Ok(Some(version));
        }
        let earlier = from.min(to);
        let later = from.max(to);
        let mut steps = self.steps_after(origin, earlier)?;
        steps.retain(|stored| stored.entry.seq <= later);
        if !join_up(&steps, earlier, later) {
            return Ok(None);
        }
        let mut version = Arc::unwrap_or_clone(version);
        if from < to {
            return Ok(version
                .apply(&self.condensed(origin, &steps)?)
                .map(Arc::new));
        }
        for batch in steps.rchunks(UNDONE_AT_ONCE) {
            match version.apply(&self.condensed(origin, batch)?.reversed()) {
                Some(older) => version = older,
                None => return Ok(None),
            }
        }
        Ok(Some(Arc::new(version)))
    }

    fn blobs<'a>(&'a self, origin: &'a Name, seq: i64) -> Blobs<'a> {
        let db = &self.db;
        Blobs { db, origin, seq }
    }

    fn gap(&self, origin: &Name) -> JournalError {
        self.damaged(origin, "its versions do not fit together")
    }

    pub(super) fn damaged(&self, origin: &Name, what: &'static str) -> JournalError {
        JournalError::damaged(&self.db, origin, what)
    }
}
