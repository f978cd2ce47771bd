//! The oracle: all that resolvers may have cached, and whether each mix of it validates.
//!
//! It reads the zone as text and goes by RFC 4035 §5. It shares no code with the key timing.

use std::collections::{BTreeMap, BTreeSet};

use data_encoding::BASE64;

use super::parent::DS_TTL;
use crate::dns::Ds;
use crate::model::content::ModelVersion;

/// How long the answer is cached that an unsigned zone has no DNSKEY: the template's SOA minimum.
const NEGATIVE_TTL: u32 = 3600;

/// A key's tag and algorithm.
type KeyId = (u16, u8);

/// The DNSKEY set of one version; empty if that is unsigned.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct DnskeyAnswer {
    listed: BTreeSet<KeyId>,
    signers: BTreeSet<KeyId>,
}

/// Answers of one kind, each with the time at which the last cache drops it.
struct Cached<T>(BTreeMap<T, i64>);

pub struct ModelResolvers {
    ds: Cached<Option<KeyId>>,
    dnskeys: Cached<DnskeyAnswer>,
    /// The keys that sign an RRset.
    data: Cached<BTreeSet<KeyId>>,
}

/// What resolvers can fetch from one version.
#[derive(PartialEq)]
pub struct VersionAnswers {
    dnskeys: DnskeyAnswer,
    dnskey_ttl: u32,
    /// The longest TTL for each set of signers.
    data: BTreeMap<BTreeSet<KeyId>, u32>,
}

impl ModelResolvers {
    pub fn new() -> Self {
        Self {
            ds: Cached(BTreeMap::new()),
            dnskeys: Cached(BTreeMap::new()),
            data: Cached(BTreeMap::new()),
        }
    }

    /// Some resolver fetches all that the nameservers and the parent serve at this time.
    pub fn fetch(&mut self, now: i64, versions: &[VersionAnswers], ds: Option<&Ds>) {
        let ds = ds.map(|ds| (ds.key_tag(), ds.algorithm()));
        self.ds.add(ds, now, DS_TTL);
        for version in versions {
            let dnskeys = version.dnskeys.clone();
            self.dnskeys.add(dnskeys, now, version.dnskey_ttl);
            for (signers, &ttl) in &version.data {
                self.data.add(signers.clone(), now, ttl);
            }
        }
    }

    /// Gives the number of secure mixes, or a mix that is bogus.
    pub fn validate(&self, now: i64) -> Result<u64, String> {
        let mut mixes = 0;
        // Without a DS, the zone is insecure whatever it has.
        for ds in self.ds.held_at(now).flatten() {
            for dnskeys in self.dnskeys.held_at(now) {
                if !dnskeys.listed.contains(ds) || !dnskeys.signers.contains(ds) {
                    return Err(format!("the DS for {ds:?} does not fit {dnskeys:?}"));
                }
                for signers in self.data.held_at(now) {
                    if signers.is_disjoint(&dnskeys.listed) {
                        return Err(format!("records signed by {signers:?} meet {dnskeys:?}"));
                    }
                    mixes += 1;
                }
            }
        }
        Ok(mixes)
    }
}

impl<T: Ord> Cached<T> {
    fn add(&mut self, answer: T, now: i64, ttl: u32) {
        let until = self.0.entry(answer).or_default();
        *until = (*until).max(now + i64::from(ttl));
    }

    fn held_at(&self, now: i64) -> impl Iterator<Item = &T> {
        let held = self.0.iter().filter(move |(_, until)| now < **until);
        held.map(|(answer, _)| answer)
    }
}

impl VersionAnswers {
    pub fn of(version: &ModelVersion) -> Self {
        let mut answers = Self {
            dnskeys: DnskeyAnswer::default(),
            dnskey_ttl: NEGATIVE_TTL,
            data: BTreeMap::new(),
        };
        let mut rrsets: BTreeMap<(&str, &str), (u32, BTreeSet<KeyId>)> = BTreeMap::new();
        for line in version.text.lines() {
            let fields = Vec::from_iter(line.split_ascii_whitespace());
            let ttl = fields[1].parse().unwrap();
            match (fields[0], fields[3]) {
                (_, "DNSKEY") => {
                    answers.dnskey_ttl = ttl;
                    answers.dnskeys.listed.insert(key_id(&fields[4..]));
                }
                // RFC 4034 §3.2.
                (owner, "RRSIG") => {
                    let signer = (fields[10].parse().unwrap(), fields[5].parse().unwrap());
                    let rrset = rrsets.entry((owner, fields[4])).or_default();
                    rrset.0 = ttl;
                    rrset.1.insert(signer);
                }
                // The zone's own records, which need a signature once there is a DS.
                (owner, rtype @ ("SOA" | "TXT" | "DS")) => {
                    rrsets.entry((owner, rtype)).or_default().0 = ttl;
                }
                _ => {}
            }
        }
        for ((_, rtype), (ttl, signers)) in rrsets {
            if rtype == "DNSKEY" {
                answers.dnskeys.signers = signers;
            } else {
                let longest = answers.data.entry(signers).or_default();
                *longest = ttl.max(*longest);
            }
        }
        answers
    }

    /// A line for the story.
    pub fn describe(&self) -> String {
        let signers = Vec::from_iter(self.data.keys());
        format!("{:?}, data signed by {signers:?}", self.dnskeys)
    }
}

/// RFC 4034 §2.2 and Appendix B.
fn key_id(fields: &[&str]) -> KeyId {
    let flags: u16 = fields[0].parse().unwrap();
    let algorithm = fields[2].parse().unwrap();
    let mut rdata = flags.to_be_bytes().to_vec();
    rdata.extend([3, algorithm]);
    rdata.extend(BASE64.decode(fields[3..].concat().as_bytes()).unwrap());
    let mut sum = 0_u32;
    for pair in rdata.chunks(2) {
        sum += u32::from(pair[0]) << 8 | u32::from(pair.get(1).copied().unwrap_or(0));
    }
    ((sum + (sum >> 16)) as u16, algorithm)
}
