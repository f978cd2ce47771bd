//! What another signer has published of a zone that is taken over, and resolvers may still hold.
//!
//! It is read from that signer's zone file, and kept as `keys/koeln.takeover.json`. It lies beside
//! the zone's key folder, so that this folder exists only once the zone has keys.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use data_encoding::BASE64;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::KeyError;
use super::dnskey::{Dnskey, Role};
use super::json_file::KeyJsonFile;
use super::state::KeyFormat;
use crate::dns::{Ds, Name, Record, RecordRef, Rrsig, Rtype, Serial};
use crate::dnssec::Algorithm;
use crate::files::FileError;
use crate::zone::Version;

/// Bits in the second byte of a DNSKEY's flags.
const ENTRY_POINT: u8 = 0x01;
const REVOKED: u8 = 0x80;

/// A signed zone as its former signer published it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TakenOverZone {
    format: KeyFormat,
    pub serial: Serial,
    /// The whole DNSKEY set.
    pub keys: Vec<TakenOverKey>,
    pub dnskey_ttl: u32,
    /// The longest TTL of any signed RRset, the DNSKEY set included.
    pub max_ttl: u32,
    /// When the file's last signature expires. The former signer may have made later ones since.
    pub signatures_expire: Timestamp,
    /// Whether the keys have taken a step here since they were adopted.
    #[serde(default, rename = "superseded")]
    pub is_superseded: bool,
}

/// One DNSKEY of the former signer, of any algorithm and with any flags.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TakenOverKey {
    #[serde(rename = "dnskey", with = "base64_rdata")]
    pub rdata: Vec<u8>,
    /// The parent's DS can only name such a key (RFC 4035 §5.2).
    pub signs_dnskeys: bool,
    /// Whether it signs any RRset but DNSKEY, CDS and CDNSKEY.
    pub signs_data: bool,
    /// The SOA is signed anew with each version, so this marks the newer ZSK of a rollover.
    pub signs_soa: bool,
}

/// Gathers a [`TakenOverZone`] from a zone's records, which may come in any order.
#[derive(Default)]
pub struct TakenOverZoneBuilder {
    dnskeys: Vec<Record>,
    /// Each kind of signature once.
    signatures: HashSet<SignatureKind>,
    max_ttl: u32,
    last_expiry: u32,
}

#[derive(PartialEq, Eq, Hash)]
struct SignatureKind {
    algorithm: u8,
    key_tag: u16,
    covered: Rtype,
}

impl TakenOverZoneBuilder {
    pub fn add(&mut self, record: RecordRef<'_>) {
        if record.rtype == Rtype::DNSKEY {
            self.dnskeys.push(record.to_record());
        }
        if record.rtype == Rtype::RRSIG
            && let Some(signature) = Rrsig::parse(record.rdata)
        {
            // An RRSIG has the TTL of the RRset that it covers (RFC 4034 §3).
            self.max_ttl = self.max_ttl.max(record.ttl);
            self.last_expiry = self.last_expiry.max(signature.expiration);
            self.signatures.insert(SignatureKind {
                algorithm: signature.algorithm,
                key_tag: signature.key_tag,
                covered: signature.covered,
            });
        }
    }

    /// `None` unless a key of the zone's DNSKEY set signs something.
    pub fn finish(mut self, origin: &Name, serial: Serial) -> Option<TakenOverZone> {
        self.dnskeys.retain(|record| record.owner == *origin);
        let dnskey_ttl = self.dnskeys.iter().map(|record| record.ttl).max()?;
        let rdatas: BTreeSet<_> = self
            .dnskeys
            .into_iter()
            .map(|record| record.rdata)
            .collect();
        let mut keys: Vec<_> = rdatas.into_iter().map(TakenOverKey::idle).collect();
        for key in &mut keys {
            key.note_signatures(&self.signatures);
        }
        if !keys.iter().any(TakenOverKey::signs) {
            return None;
        }
        Some(TakenOverZone {
            format: KeyFormat,
            serial,
            keys,
            dnskey_ttl,
            max_ttl: self.max_ttl.max(dnskey_ttl),
            signatures_expire: Timestamp::from_second(self.last_expiry.into()).ok()?,
            is_superseded: false,
        })
    }
}

impl KeyJsonFile for TakenOverZone {
    fn damaged(path: &Path) -> KeyError {
        KeyError::Damaged(path.to_owned())
    }
}

impl TakenOverZone {
    /// `None` unless a key of the zone's DNSKEY set signs something.
    pub fn of(zone: &Version) -> Option<Self> {
        let mut builder = TakenOverZoneBuilder::default();
        for record in zone.records().body() {
            builder.add(record);
        }
        builder.finish(zone.origin(), zone.serial())
    }

    /// Where it is kept for the zone with this key folder.
    pub fn path(folder: &Path) -> PathBuf {
        folder.with_added_extension("takeover.json")
    }

    /// Reads it for the zone with this key folder; `None` if no signed zone was taken over.
    pub fn read(folder: &Path) -> Result<Option<Self>, KeyError> {
        Self::read_if_present(&Self::path(folder))
    }

    /// Writes it for the zone with this key folder.
    pub fn write(&self, folder: &Path) -> Result<(), FileError> {
        self.write_to(&Self::path(folder))
    }

    /// The key with this DNSKEY rdata.
    pub fn key(&self, rdata: &[u8]) -> Option<&TakenOverKey> {
        self.keys.iter().find(|key| key.rdata == rdata)
    }

    /// The DNSKEYs whose flags and algorithm let them sign here.
    pub(super) fn usable_dnskeys(&self) -> impl Iterator<Item = Dnskey> {
        let keys = self.keys.iter();
        keys.filter_map(|key| Dnskey::from_rdata(&key.rdata).ok())
    }

    /// The ZSKs, whose signatures may be cached even if the file has none (RFC 7583 §3.2.1).
    pub(super) fn zsks(&self) -> impl Iterator<Item = Dnskey> {
        self.usable_dnskeys()
            .filter(|key| key.role() == Role::Zsk && !self.is_entry_key(key.rdata()))
    }

    /// Whether the parent's DS is taken to name this key or one like it: it signs the DNSKEY set,
    /// and has the entry point flag unless no such key of its algorithm has that. The flag is only
    /// a hint (RFC 4034 §2.1.1).
    pub fn is_entry_key(&self, rdata: &[u8]) -> bool {
        let Some(key) = self.key(rdata) else {
            return false;
        };
        let is_flagged_rival = |other: &TakenOverKey| {
            other.algorithm() == key.algorithm()
                && other.vouches_for_dnskeys()
                && other.has_flag(ENTRY_POINT)
        };
        key.vouches_for_dnskeys()
            && (key.has_flag(ENTRY_POINT) || !self.keys.iter().any(is_flagged_rival))
    }

    /// The DNSKEYs that the parent's DS is taken to name.
    pub fn entry_dnskeys(&self) -> impl Iterator<Item = Dnskey> {
        self.usable_dnskeys()
            .filter(|key| self.is_entry_key(key.rdata()))
    }

    /// Whether a key with this algorithm signs anything.
    pub fn signs_with(&self, algorithm: Algorithm) -> bool {
        let mut keys = self.keys.iter();
        keys.any(|key| key.algorithm() == algorithm.number() && key.signs())
    }

    /// Whether this key signs anything, so that a signer that has it goes on from this zone.
    pub fn is_signed_by(&self, dnskey: &Dnskey) -> bool {
        self.key(dnskey.rdata()).is_some_and(TakenOverKey::signs)
    }

    /// The algorithm to go on with: the one that signs most, among those that zonegen signs with.
    /// If two sign alike, the zone is in an algorithm rollover, presumably to the higher number.
    pub fn algorithm(&self) -> Option<Algorithm> {
        let signs = |algorithm: Algorithm, what: fn(&TakenOverKey) -> bool| {
            let mut keys = self.keys.iter();
            keys.any(|key| key.algorithm() == algorithm.number() && what(key))
        };
        let signing = Algorithm::ALL.into_iter();
        let signing = signing.filter(|&algorithm| self.signs_with(algorithm));
        signing.max_by_key(|&algorithm| {
            let signs_dnskeys = signs(algorithm, |key| key.signs_dnskeys);
            let signs_data = signs(algorithm, |key| key.signs_data);
            (signs_dnskeys, signs_data)
        })
    }
}

impl TakenOverKey {
    fn idle(rdata: Vec<u8>) -> Self {
        Self {
            rdata,
            signs_dnskeys: false,
            signs_data: false,
            signs_soa: false,
        }
    }

    /// Keys that share a tag and an algorithm all count as having made the signature.
    fn note_signatures(&mut self, signatures: &HashSet<SignatureKind>) {
        let algorithm = self.algorithm();
        let tag = self.tag();
        let own = signatures
            .iter()
            .filter(|it| it.algorithm == algorithm && it.key_tag == tag);
        for signature in own {
            match signature.covered {
                Rtype::DNSKEY => self.signs_dnskeys = true,
                Rtype::CDS | Rtype::CDNSKEY => {}
                covered => {
                    self.signs_data = true;
                    self.signs_soa |= covered == Rtype::SOA;
                }
            }
        }
    }

    pub fn tag(&self) -> u16 {
        Ds::key_tag_of(&self.rdata)
    }

    /// Its number, which follows two bytes of flags and one of the protocol.
    pub fn algorithm(&self) -> u8 {
        self.rdata.get(3).copied().unwrap_or(0)
    }

    /// The signature of a revoked key proves only the revocation (RFC 5011 §2.1).
    fn vouches_for_dnskeys(&self) -> bool {
        self.signs_dnskeys && !self.has_flag(REVOKED)
    }

    fn has_flag(&self, flag: u8) -> bool {
        self.rdata.get(1).is_some_and(|flags| flags & flag != 0)
    }

    pub fn signs(&self) -> bool {
        self.signs_dnskeys || self.signs_data
    }
}

mod base64_rdata {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::BASE64;

    pub fn serialize<S: Serializer>(rdata: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64.encode(rdata))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        let text = String::deserialize(deserializer)?;
        BASE64.decode(text.as_bytes()).map_err(D::Error::custom)
    }
}
