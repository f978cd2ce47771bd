//! The commit point: one transaction, conditional on the head that the publisher started from.

use super::blobs::Blobs;
use super::events::{OperatorEvent, write_event};
use super::head::{
    Checkpoint, Head, JournalEntry, Signing, SyncState, VersionStamp, WithheldChange,
};
use super::prune::prune;
use super::stored::{StoredHead, effect_bits};
use super::{Journal, JournalError, SCHEMA};
use crate::db::{Db, DbError, Engine, Param, Transaction};
use crate::dns::Name;
use crate::dnssec::keys::KeyState;
use crate::guard::Harm;
use crate::zone::{ChangedDomain, Changeset, Version};

/// Loading a version replays at most this many changesets onto the checkpoint.
const MOST_REPLAYED: i64 = 2000;

/// A new version, with everything that commits along with it.
pub struct Publication<'a> {
    pub version: &'a Version,
    /// From the previous version; `None` for the first.
    pub changeset: Option<&'a Changeset>,
    pub entry: JournalEntry,
    pub changes: &'a [ChangedDomain],
    pub withheld: &'a [WithheldChange],
    pub keys: KeyState,
    pub signing: Signing,
    pub sync: SyncState,
    pub frozen: bool,
}

impl Journal {
    /// Commits a version, unless the zone's head is no longer `previous`.
    ///
    /// `wait_until_ready` waits for work that runs beside this, and its error stops the commit.
    pub fn publish<E: From<JournalError>>(
        &self,
        previous: Option<&Head>,
        new: Publication<'_>,
        mut wait_until_ready: impl FnMut() -> Result<(), E>,
    ) -> Result<Head, E> {
        // PostgreSQL ends a write transaction that falls silent, so there the wait comes first.
        let waits_first = self.db.engine() == Engine::Postgres;
        if waits_first {
            wait_until_ready()?;
        }
        let db = self.db.write(&SCHEMA).map_err(JournalError::from)?;
        let head = self.write_version(&db, previous, new)?;
        if !waits_first {
            wait_until_ready()?;
        }
        db.commit().map_err(JournalError::from)?;
        Ok(head)
    }

    /// Stores `head`, an edited copy of the zone's head, without a new version.
    /// It fails if another process has written since that head was read.
    pub fn update_head(
        &self,
        head: Head,
        withheld: &[WithheldChange],
        event: Option<&OperatorEvent>,
    ) -> Result<Head, JournalError> {
        let db = self.db.write(&SCHEMA)?;
        let origin = &head.soa.owner;
        expect_head(&db, origin, Some(&head))?;
        write_withheld(&db, &origin.to_string(), withheld)?;
        if let Some(event) = event {
            write_event(&db, &origin.to_string(), event)?;
        }
        let head = write_head(&db, head)?;
        db.commit()?;
        Ok(head)
    }

    fn write_version(
        &self,
        db: &Transaction<'_>,
        previous: Option<&Head>,
        new: Publication<'_>,
    ) -> Result<Head, JournalError> {
        let origin = new.version.origin();
        let zone = origin.to_string();
        // The transaction's write lock keeps the head from moving after this check.
        expect_head(db, origin, previous)?;

        let blobs = Blobs {
            db,
            origin,
            seq: new.entry.seq,
        };
        let mut checkpoint = previous.map(|head| head.checkpoint).unwrap_or_default();
        let mut changeset_blobs = 0;
        if let Some(changeset) = new.changeset {
            changeset_blobs = blobs.write_changeset(changeset)?;
            checkpoint.changeset_bytes += changeset.size();
        }
        if self.needs_checkpoint(checkpoint, &new) {
            let sql = "DELETE FROM zone_blob WHERE zone = ? AND seq = ? AND part < 2";
            db.execute(sql, &[(&zone).into(), checkpoint.seq.into()])?;
            checkpoint = Checkpoint {
                seq: new.entry.seq,
                blobs: blobs.write_checkpoint(new.version.records())?,
                changeset_bytes: 0,
            };
        }
        write_entry(db, &zone, &new.entry, new.changes, changeset_blobs)?;
        write_changes(db, &zone, &new.entry, new.changes)?;
        write_withheld(db, &zone, new.withheld)?;

        let first = match previous {
            Some(previous) => previous.first,
            None => VersionStamp {
                serial: new.entry.serial,
                at: new.entry.at,
            },
        };
        let mut head = Head {
            revision: 0,
            checkpoint,
            first,
            entry: new.entry,
            soa: new.version.soa().to_record(),
            expiry: new.version.records().earliest_expiry(),
            keys: new.keys,
            signing: new.signing,
            sync: new.sync,
            frozen: previous.is_some_and(|head| head.frozen),
            last_freeze: previous.and_then(|head| head.last_freeze),
        };
        head.set_frozen(new.frozen, head.entry.at);
        prune(db, &self.settings, &head)?;
        Ok(write_head(db, head)?)
    }

    /// A version is stored whole when replaying the changesets since `last` would take too long.
    fn needs_checkpoint(&self, last: Checkpoint, new: &Publication<'_>) -> bool {
        let most_replayed = MOST_REPLAYED.min(self.settings.keep_versions.into());
        new.changeset.is_none()
            || last.changeset_bytes > new.version.records().size() / 2
            || new.entry.seq - last.seq >= most_replayed
    }
}

fn expect_head(db: &Db, origin: &Name, expected: Option<&Head>) -> Result<(), JournalError> {
    let sql = "SELECT revision FROM zone_head WHERE zone = ?";
    let row = db.query_one(sql, &[origin.to_string().into()])?;
    let revision = row.map(|row| row.get::<i64>(0)).transpose()?;
    if revision != expected.map(|head| head.revision) {
        return Err(JournalError::Raced(origin.clone()));
    }
    Ok(())
}

fn write_head(db: &Transaction<'_>, mut head: Head) -> Result<Head, DbError> {
    head.revision = fastrand::i64(..);
    db.execute(
        "INSERT INTO zone_head (zone, revision, head) VALUES (?, ?, ?)
         ON CONFLICT (zone) DO UPDATE SET revision = excluded.revision, head = excluded.head",
        &[
            head.soa.owner.to_string().into(),
            head.revision.into(),
            json(&StoredHead::of(head.clone())),
        ],
    )?;
    db.announce()?;
    Ok(head)
}

fn write_entry(
    db: &Db,
    zone: &str,
    entry: &JournalEntry,
    changes: &[ChangedDomain],
    changeset_blobs: i64,
) -> Result<(), DbError> {
    let released = changes.iter().filter(|it| Harm::Released.is_done_by(it));
    db.execute(
        "INSERT INTO zone_version
             (zone, seq, at, removed, modified, released, accepted, diff_blobs, entry)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        &[
            zone.into(),
            entry.seq.into(),
            entry.at.as_second().into(),
            (entry.removed as i64).into(),
            (entry.modified as i64).into(),
            (released.count() as i64).into(),
            i64::from(entry.forced).into(),
            changeset_blobs.into(),
            json(entry),
        ],
    )?;
    Ok(())
}

fn write_changes(
    db: &Db,
    zone: &str,
    entry: &JournalEntry,
    changes: &[ChangedDomain],
) -> Result<(), DbError> {
    let rows = changes.iter().map(|change| {
        [
            zone.into(),
            change.name.to_string().into(),
            entry.seq.into(),
            entry.serial.0.into(),
            entry.at.as_second().into(),
            effect_bits(change.effect).into(),
            i64::from(change.reasons.bits()).into(),
        ]
    });
    let sql = "INSERT INTO zone_change (zone, name, seq, serial, at, effect, reasons) VALUES (...)";
    db.insert(sql, rows)?;
    Ok(())
}

fn write_withheld(db: &Db, zone: &str, changes: &[WithheldChange]) -> Result<(), DbError> {
    let released = changes.iter().filter(|change| change.after.is_none());
    let released: Vec<_> = released.map(|change| change.name.to_string()).collect();
    let sql = "DELETE FROM zone_withheld WHERE zone = ? AND name IN (...)";
    db.query_in(sql, &[zone.into()], &released)?;

    let withheld = changes.iter().filter_map(|change| {
        let reasons = i64::from(change.after?.bits());
        Some([zone.into(), change.name.to_string().into(), reasons.into()])
    });
    let sql = "INSERT INTO zone_withheld (zone, name, reasons) VALUES (...)
               ON CONFLICT (zone, name) DO UPDATE SET reasons = excluded.reasons";
    db.insert(sql, withheld)?;
    Ok(())
}

fn json(value: &impl serde::Serialize) -> Param<'static> {
    // A failure would give NULL, which the tables refuse.
    serde_json::to_string(value).ok().into()
}
