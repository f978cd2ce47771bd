//! The key records of one period of an offline KSK, and what the key state keeps of them.

use data_encoding::BASE64;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::dnskey::{Dnskey, Role};
use crate::dns::{Ds, Name, Record, Rrsig, Rtype};

/// What the apex has from `start` until the next period starts. BIND calls it a bundle.
///
/// A request's periods have only DNSKEYs. A response's add the KSKs, CDS, CDNSKEY and RRSIGs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KeyPeriod {
    pub start: Timestamp,
    /// Sorted, and each once.
    records: Vec<KeyRecord>,
}

/// A record of the apex.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "StoredKeyRecord", into = "StoredKeyRecord")]
pub struct KeyRecord {
    pub rtype: Rtype,
    pub rdata: Vec<u8>,
    pub ttl: u32,
}

/// What the key state keeps while the KSK is offline. With it a zone goes on for the rest of the
/// period, even if the response is lost.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OfflineState {
    /// The period that is published.
    pub period: KeyPeriod,
    /// When the response's next period starts, if it has one.
    pub next_start: Option<Timestamp>,
    pub reach: ResponseReach,
    /// The number of the latest response that the zone has followed.
    #[serde(default)]
    pub response_number: u64,
    /// The tags of compromised ZSKs that the response lists for longer than resolvers need them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lingering_zsks: Vec<u16>,
}

/// How far a response can be followed as things stand.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ResponseReach {
    /// The start of the last period that can be published.
    pub last_start: Timestamp,
    /// When that period's signatures expire.
    pub expiry: Timestamp,
    pub limit: ReachLimit,
}

/// Why no later period can be published.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReachLimit {
    /// There is none.
    End,
    /// The KSK with this tag does not sign it, and the parent's DS may still name that key.
    NeededKsk(u16),
    /// This machine has the private half of none of its ZSKs.
    NoZsk,
    /// The response's file is missing or damaged.
    NoResponse,
}

impl KeyPeriod {
    pub fn new(start: Timestamp, mut records: Vec<KeyRecord>) -> Self {
        records.sort();
        records.dedup_by(|a, b| a.rtype == b.rtype && a.rdata == b.rdata);
        Self { start, records }
    }

    pub fn records(&self) -> &[KeyRecord] {
        &self.records
    }

    /// In canonical order (RFC 4034 §6.3).
    pub fn rrset(&self, rtype: Rtype) -> impl Iterator<Item = &KeyRecord> {
        let records = self.records.iter();
        records.filter(move |record| record.rtype == rtype)
    }

    pub fn dnskey_ttl(&self) -> u32 {
        let ttls = self.rrset(Rtype::DNSKEY).map(|record| record.ttl);
        ttls.max().unwrap_or(0)
    }

    pub fn lists(&self, rdata: &[u8]) -> bool {
        self.rrset(Rtype::DNSKEY).any(|key| key.rdata == rdata)
    }

    /// The listed keys whose flags announce this role.
    pub fn keys(&self, role: Role) -> Vec<Dnskey> {
        let records = self.rrset(Rtype::DNSKEY);
        let keys = records.filter_map(|record| Dnskey::from_rdata(&record.rdata).ok());
        keys.filter(|key| key.role() == role).collect()
    }

    pub fn signatures(&self) -> impl Iterator<Item = Rrsig> {
        let records = self.rrset(Rtype::RRSIG);
        records.filter_map(|record| Rrsig::parse(&record.rdata))
    }

    /// Whether `ksk` is listed and signs the DNSKEY set. The signature was verified on import.
    pub fn is_signed_by(&self, ksk: &Dnskey) -> bool {
        let is_by_it = |rrsig: Rrsig| rrsig.covered == Rtype::DNSKEY && rrsig.key_tag == ksk.tag();
        self.lists(ksk.rdata()) && self.signatures().any(is_by_it)
    }

    /// The KSKs that sign the DNSKEY set.
    pub fn signers(&self) -> Vec<Dnskey> {
        let mut ksks = self.keys(Role::Ksk);
        ksks.retain(|ksk| self.is_signed_by(ksk));
        ksks
    }

    /// From when all of its signatures are valid.
    pub fn inception(&self) -> Timestamp {
        let inceptions = self.signatures().map(|rrsig| rrsig.inception);
        signature_time(inceptions.max().unwrap_or(u32::MAX))
    }

    /// When the first of its signatures expires.
    pub fn expiry(&self) -> Timestamp {
        let expirations = self.signatures().map(|rrsig| rrsig.expiration);
        signature_time(expirations.min().unwrap_or(0))
    }

    pub fn is_valid_at(&self, time: Timestamp) -> bool {
        self.inception() <= time && time < self.expiry()
    }

    /// The tags of the keys that its CDS and CDNSKEY records name.
    pub fn cds_tags(&self) -> Vec<u16> {
        let mut tags = Vec::new();
        for cds in self.rrset(Rtype::CDS) {
            if let Some(tag) = cds.rdata.first_chunk() {
                tags.push(u16::from_be_bytes(*tag));
            }
        }
        for cdnskey in self.rrset(Rtype::CDNSKEY) {
            tags.push(Ds::key_tag_of(&cdnskey.rdata));
        }
        tags
    }
}

fn signature_time(seconds: u32) -> Timestamp {
    Timestamp::from_second(seconds.into()).unwrap_or(Timestamp::MAX)
}

impl KeyRecord {
    pub fn dnskey(rdata: &[u8], ttl: u32) -> Self {
        Self {
            rtype: Rtype::DNSKEY,
            rdata: rdata.to_vec(),
            ttl,
        }
    }

    /// The type of the RRset that it belongs to or, for an RRSIG, that it signs.
    pub fn subject(&self) -> Rtype {
        match Rrsig::parse(&self.rdata) {
            Some(rrsig) if self.rtype == Rtype::RRSIG => rrsig.covered,
            _ => self.rtype,
        }
    }

    pub fn at(&self, origin: &Name) -> Record {
        Record {
            owner: origin.clone(),
            rtype: self.rtype,
            rdata: self.rdata.clone(),
            ttl: self.ttl,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct StoredKeyRecord {
    #[serde(rename = "type")]
    rtype: u16,
    ttl: u32,
    /// In base64.
    rdata: String,
}

impl From<KeyRecord> for StoredKeyRecord {
    fn from(record: KeyRecord) -> Self {
        Self {
            rtype: record.rtype.0,
            ttl: record.ttl,
            rdata: BASE64.encode(&record.rdata),
        }
    }
}

impl TryFrom<StoredKeyRecord> for KeyRecord {
    type Error = data_encoding::DecodeError;

    fn try_from(stored: StoredKeyRecord) -> Result<Self, Self::Error> {
        Ok(Self {
            rtype: Rtype(stored.rtype),
            rdata: BASE64.decode(stored.rdata.as_bytes())?,
            ttl: stored.ttl,
        })
    }
}
