//! The stored forms of a head and of an effect. Their names and bits are part of the format.

use data_encoding::HEXLOWER;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::head::{
    Checkpoint, Head, JournalEntry, Signing, SyncState, VersionStamp, WithheldCounts,
};
use crate::dns::{Name, Record, Rtype, Serial};
use crate::dnssec::keys::KeyState;
use crate::store::Cursor;
use crate::zone::{ChangeKind, Effect};

#[derive(Serialize, Deserialize)]
pub(super) struct StoredHead {
    checkpoint: Checkpoint,
    entry: JournalEntry,
    first: (Serial, Timestamp),
    /// The rdata in hex, and the TTL.
    soa: (String, u32),
    expiry: Option<u32>,
    keys: KeyState,
    signing: Signing,
    bookmark: StoredBookmark,
}

/// The sync state and the freeze.
#[derive(Serialize, Deserialize)]
struct StoredBookmark {
    inputs: Option<u64>,
    cursor: Option<Cursor>,
    reconciled: Option<Timestamp>,
    imported_serial: Option<Serial>,
    withheld: WithheldCounts,
    frozen: bool,
    /// Format 1 lacks it.
    #[serde(default)]
    last_freeze: Option<i64>,
}

impl StoredHead {
    pub fn of(head: Head) -> Self {
        Self {
            checkpoint: head.checkpoint,
            entry: head.entry,
            first: (head.first.serial, head.first.at),
            soa: (HEXLOWER.encode(&head.soa.rdata), head.soa.ttl),
            expiry: head.expiry,
            keys: head.keys,
            signing: head.signing,
            bookmark: StoredBookmark {
                inputs: head.sync.inputs,
                cursor: head.sync.cursor,
                reconciled: head.sync.reconciled,
                imported_serial: head.sync.imported_serial,
                withheld: head.sync.withheld,
                frozen: head.frozen,
                last_freeze: head.last_freeze,
            },
        }
    }

    /// `None` if it is damaged.
    pub fn into_head(self, origin: &Name, revision: i64) -> Option<Head> {
        let (serial, at) = self.first;
        let (soa_hex, soa_ttl) = self.soa;
        Some(Head {
            revision,
            checkpoint: self.checkpoint,
            entry: self.entry,
            first: VersionStamp { serial, at },
            soa: Record {
                owner: origin.clone(),
                rtype: Rtype::SOA,
                rdata: HEXLOWER.decode(soa_hex.as_bytes()).ok()?,
                ttl: soa_ttl,
            },
            expiry: self.expiry,
            keys: self.keys,
            signing: self.signing,
            sync: SyncState {
                inputs: self.bookmark.inputs,
                cursor: self.bookmark.cursor,
                reconciled: self.bookmark.reconciled,
                imported_serial: self.bookmark.imported_serial,
                withheld: self.bookmark.withheld,
            },
            frozen: self.bookmark.frozen,
            last_freeze: self.bookmark.last_freeze,
        })
    }
}

const ADDED: i64 = 1;
const REMOVED: i64 = 1 << 1;
const MOVED: i64 = 1 << 2;
const LOST_DS: i64 = 1 << 3;
const GAINED_DS: i64 = 1 << 4;
const REKEYED: i64 = 1 << 5;
const GLUE: i64 = 1 << 6;
const LOST_GLUE: i64 = 1 << 7;
const REPLACED_DS: i64 = 1 << 8;

pub(super) fn effect_bits(effect: Effect) -> i64 {
    let flags = [
        (ADDED, effect.kind == ChangeKind::Added),
        (REMOVED, effect.kind == ChangeKind::Removed),
        (MOVED, effect.moved),
        (LOST_DS, effect.lost_ds),
        (GAINED_DS, effect.gained_ds),
        (REKEYED, effect.rekeyed),
        (REPLACED_DS, effect.replaced_ds),
        (GLUE, effect.glue),
        (LOST_GLUE, effect.lost_glue),
    ];
    let mut bits = 0;
    for (bit, is_set) in flags {
        if is_set {
            bits |= bit;
        }
    }
    bits
}

pub(super) fn effect_from_bits(bits: i64) -> Effect {
    let has = |bit: i64| bits & bit != 0;
    let kind = if has(ADDED) {
        ChangeKind::Added
    } else if has(REMOVED) {
        ChangeKind::Removed
    } else {
        ChangeKind::Modified
    };
    Effect {
        kind,
        moved: has(MOVED),
        lost_ds: has(LOST_DS),
        gained_ds: has(GAINED_DS),
        rekeyed: has(REKEYED),
        replaced_ds: has(REPLACED_DS),
        glue: has(GLUE),
        lost_glue: has(LOST_GLUE),
    }
}
