//! What the journal knows about a zone, apart from its records.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::config::ZoneSettings;
use crate::dns::{Name, Record, Serial};
use crate::dnssec::keys::KeyState;
use crate::dnssec::{Denial, FirstExpiries};
use crate::registry::{Reason, Reasons};
use crate::store::Cursor;

/// A zone's last version. It holds enough to tell that a build has nothing to do.
#[derive(Clone, Debug, PartialEq)]
pub struct Head {
    /// A random number that every write replaces, so that a writer notices another.
    pub(super) revision: i64,
    pub(super) checkpoint: Checkpoint,
    pub entry: JournalEntry,
    /// The zone's first version. A domain with no change on record has stood since then.
    pub first: VersionStamp,
    pub soa: Record,
    /// When the first signature expires, in seconds since 1970; `None` for an unsigned zone.
    pub expiry: Option<u32>,
    pub keys: KeyState,
    pub signing: Signing,
    pub sync: SyncState,
    pub frozen: bool,
    /// A number that grows with each freeze, and shows whether the journal knows of one. A freeze
    /// of format 1 gets it with the next version.
    pub last_freeze: Option<i64>,
}

/// The signature that has to be replaced first. Times are in seconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SignatureRenewal {
    pub expiry: u32,
    /// How long before that it is due.
    pub refresh: u32,
}

impl SignatureRenewal {
    pub fn due(self) -> u32 {
        self.expiry.saturating_sub(self.refresh)
    }
}

impl Head {
    pub fn set_frozen(&mut self, frozen: bool, now: Timestamp) {
        if frozen && (!self.frozen || self.last_freeze.is_none()) {
            // By the time, so that it also grows across a journal that was lost.
            let next = self.last_freeze.map(|last| last.saturating_add(1));
            self.last_freeze = next.max(Some(now.as_second()));
        }
        self.frozen = frozen;
    }

    /// `None` for an unsigned zone.
    pub fn next_renewal(&self, zone: &ZoneSettings) -> Option<SignatureRenewal> {
        let expiry = self.expiry?;
        let first = self.signing.first_expiries.unwrap_or(FirstExpiries {
            ksk: expiry,
            zsk: expiry,
        });
        let of_zsk = SignatureRenewal {
            expiry: first.zsk,
            refresh: zone.lifetimes.refresh,
        };
        let of_ksk = SignatureRenewal {
            expiry: first.ksk,
            refresh: zone.ksk_lifetimes().refresh,
        };
        // An offline KSK's signatures are replaced when its response says so, as a key step.
        if self.keys.follows_response() || of_zsk.due() <= of_ksk.due() {
            return Some(of_zsk);
        }
        Some(of_ksk)
    }
}

#[cfg(test)]
impl Head {
    /// A signed zone's first version, with nothing in it.
    pub fn sample(origin: &Name, serial: Serial, at: Timestamp, expiry: Timestamp) -> Self {
        let entry = serde_json::json!({
            "seq": 1, "id": 1, "serial": serial, "at": at, "published": 0,
            "added": 0, "removed": 0, "modified": 0, "forced": false, "notes": [],
        });
        let signing = serde_json::json!({
            "shape": {"denial": "nsec", "zonemd": true, "soa_ttl": 60, "max_ttl": 60, "template_keys": []},
            "keys": 0, "system_clock": true,
        });
        Self {
            revision: 0,
            checkpoint: Checkpoint::default(),
            entry: serde_json::from_value(entry).unwrap(),
            first: VersionStamp { serial, at },
            soa: Record {
                owner: origin.clone(),
                rtype: crate::dns::Rtype::SOA,
                rdata: Vec::new(),
                ttl: 60,
            },
            expiry: Some(expiry.as_second() as u32),
            keys: KeyState::default(),
            signing: serde_json::from_value(signing).unwrap(),
            sync: SyncState::default(),
            frozen: false,
            last_freeze: None,
        }
    }
}

/// A version's serial, and when it was published.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct VersionStamp {
    pub serial: Serial,
    pub at: Timestamp,
}

/// The version that is stored whole. Later versions are stored as changesets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Checkpoint {
    pub seq: i64,
    pub blobs: i64,
    /// The size of all changesets since.
    #[serde(rename = "diff_bytes")]
    pub changeset_bytes: usize,
}

/// What signing takes from the settings and the template. A zone that is refused or frozen, or
/// whose template is broken, keeps these along with its content.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SigningParams {
    pub denial: Denial,
    pub zonemd: bool,
    pub soa_ttl: u32,
    /// The longest TTL of a signed RRset.
    pub max_ttl: u32,
    /// Other signers' keys: type, TTL and rdata in hex.
    pub template_keys: Vec<(u16, u32, String)>,
}

/// How the last version was signed. When this changes, the signer examines every name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signing {
    #[serde(rename = "shape")]
    pub params: SigningParams,
    /// A fingerprint of the DNSKEY, CDS and CDNSKEY records.
    #[serde(rename = "keys")]
    pub apex_keys: u64,
    /// Whether the time came from the system's clock and not from `--now`.
    pub system_clock: bool,
    /// No signature expires later than this, in seconds since 1970. Format 1 lacks it.
    #[serde(default)]
    pub expiry_bound: Option<u32>,
    /// `None` for an unsigned zone. Format 1 lacks it.
    #[serde(default)]
    pub first_expiries: Option<FirstExpiries>,
    /// From when the version's new signatures are valid. Format 1 lacks it.
    #[serde(default)]
    pub inception: Option<u32>,
}

/// How far the zone has followed the store. It can move on without a new version.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SyncState {
    /// A fingerprint of the template and the rules. `None` if the content did not come from the
    /// store, so that the next build reads all of it.
    pub inputs: Option<u64>,
    pub cursor: Option<Cursor>,
    /// When the whole store was last read.
    pub reconciled: Option<Timestamp>,
    /// The serial of the last imported zone file, once a version has gone above it.
    pub imported_serial: Option<Serial>,
    pub withheld: WithheldCounts,
}

/// How many domains are withheld for each set of reasons.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WithheldCounts(BTreeMap<u16, u64>);

impl WithheldCounts {
    /// Counts one domain's change of reasons.
    pub fn apply(&mut self, change: &WithheldChange) {
        if let Some(before) = change.before
            && let Some(count) = self.0.get_mut(&before.bits())
        {
            *count = count.saturating_sub(1);
        }
        if let Some(after) = change.after {
            *self.0.entry(after.bits()).or_default() += 1;
        }
        self.0.retain(|_, count| *count > 0);
    }

    /// Each set of reasons with its count.
    pub fn sets(&self) -> Vec<(Reasons, u64)> {
        let with_reasons = |(&bits, &count)| (Reasons::from_bits(bits), count);
        self.0.iter().map(with_reasons).collect()
    }

    pub fn total(&self) -> u64 {
        self.0.values().sum()
    }

    /// A domain counts under each of its reasons.
    pub fn by_reason(&self) -> BTreeMap<Reason, u64> {
        let mut counts = BTreeMap::new();
        for (&bits, count) in &self.0 {
            for reason in Reasons::from_bits(bits).iter() {
                *counts.entry(reason).or_default() += count;
            }
        }
        counts
    }
}

/// A domain whose reasons for being withheld changed. `None` means that it is not withheld.
#[derive(Clone, Debug, PartialEq)]
pub struct WithheldChange {
    pub name: Name,
    pub before: Option<Reasons>,
    pub after: Option<Reasons>,
}

/// One version in the journal. The counts are of domains.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JournalEntry {
    /// Counts the zone's versions, because serials wrap.
    pub seq: i64,
    /// Random, so that it tells this version from one in a journal that was lost or restored.
    pub id: u64,
    pub serial: Serial,
    pub previous_serial: Option<Serial>,
    pub at: Timestamp,
    pub published: u64,
    pub added: u64,
    pub removed: u64,
    pub modified: u64,
    /// Whether the operator took it past the guards.
    pub forced: bool,
    /// Whatever else happened, in words.
    pub notes: Vec<String>,
    /// What the operator gave as `--reason`. Format 1 lacks it.
    #[serde(default)]
    pub reason: Option<String>,
    /// Hashes of the signatures over the SOA, to compare with a secondary's. Format 1 lacks them.
    #[serde(default)]
    pub soa_signatures: Vec<u64>,
    /// Whether earlier serials may name other content too, so that no IXFR starts from them.
    #[serde(default)]
    pub restarts_ixfr: bool,
    /// Of the database when this was written. Once that changes, later versions may have been lost.
    #[serde(default)]
    pub incarnation: Option<u64>,
}

impl JournalEntry {
    /// Stored notes begin with this, so it must not change.
    const ROLLBACK_NOTE: &str = "rollback to ";

    pub fn rollback_note(serial: Serial) -> String {
        format!("{}{serial}", Self::ROLLBACK_NOTE)
    }

    pub fn is_rollback(&self) -> bool {
        let mut notes = self.notes.iter();
        notes.any(|note| note.starts_with(Self::ROLLBACK_NOTE))
    }
}
