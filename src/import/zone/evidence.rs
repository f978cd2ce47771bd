//! What the records of a zone file show about whether it is whole.

use data_encoding::BASE32_DNSSEC;
use xxhash_rust::xxh3::xxh3_64;

use super::digest::{DigestCheck, DigestResult};
use crate::dns::{Name, NameRef, RecordRef, Rtype, Serial};
use crate::input::ZoneFileEnd;

pub enum Wholeness {
    /// Nothing shows that a part is missing.
    Undisputed,
    /// There is a sign, which a whole zone may have too.
    Doubtful(&'static str),
    Lacking(&'static str),
    Empty,
}

#[derive(Default)]
pub struct ZoneEvidence {
    has_records: bool,
    has_signatures: bool,
    has_chain: bool,
    /// Whether the last NSEC or NSEC3 record, which points back to the first, was seen.
    chain_closes: bool,
    /// Hashes of the names that the chain's records have, and of those that they point to.
    chain_owners: Vec<u64>,
    chain_targets: Vec<u64>,
    digest: DigestCheck,
}

impl ZoneEvidence {
    pub fn add(&mut self, record: RecordRef<'_>) {
        self.has_records = true;
        self.has_signatures |= record.rtype == Rtype::RRSIG;
        self.has_chain |= matches!(record.rtype, Rtype::NSEC | Rtype::NSEC3 | Rtype::NSEC3PARAM);
        if let Some(link) = ChainLink::of(record) {
            self.chain_closes |= link.points_back;
            self.chain_owners.push(link.owner);
            self.chain_targets.push(link.target);
        }
        self.digest.add(record);
    }

    /// `apex` is the owner and the serial of the file's SOA.
    pub fn judge(mut self, apex: Option<(&Name, Serial)>, end: &ZoneFileEnd) -> Wholeness {
        use Wholeness::*;

        if !self.has_records {
            return Empty;
        }
        let Some((origin, serial)) = apex else {
            return Lacking("the file has no SOA, so it is only a part of a zone");
        };
        let digest = std::mem::take(&mut self.digest).finish(origin, serial);
        if digest == DigestResult::Matches {
            return Undisputed;
        }
        if self.has_signatures && self.has_chain && !self.chain_closes {
            return Lacking(
                "the last NSEC or NSEC3 record is missing, so the file seems to be cut off",
            );
        }
        let wrong_digest = "the ZONEMD does not match, so the file is cut off or was changed \
                            (if you edited it, remove its ZONEMD record)";
        match digest {
            // Some registries put such a file into lower case, keys and signatures included.
            DigestResult::Differs if end.is_closed_czds => return Doubtful(wrong_digest),
            DigestResult::Differs => return Lacking(wrong_digest),
            DigestResult::TooLate => {
                return Doubtful(
                    "the ZONEMD is far from the apex's other records, so it was not checked; \
                     `zonegen verify` checks it",
                );
            }
            DigestResult::Matches | DigestResult::Absent => {}
        }
        if self.has_signatures && !self.has_chain {
            return Doubtful(
                "the zone is signed but has no NSEC or NSEC3 record, so the file may be cut off",
            );
        }
        if self.chain_has_gap() {
            return Doubtful("the NSEC or NSEC3 chain has a gap, so records are missing");
        }
        Undisputed
    }

    fn chain_has_gap(&mut self) -> bool {
        self.chain_owners.sort_unstable();
        let is_missing = |target| self.chain_owners.binary_search(target).is_err();
        self.chain_targets.iter().any(is_missing)
    }
}

/// An NSEC or NSEC3 record.
struct ChainLink {
    owner: u64,
    target: u64,
    /// Whether it is the last of its chain: its next name does not come after its own.
    points_back: bool,
}

impl ChainLink {
    /// `None` for other or malformed records.
    fn of(record: RecordRef<'_>) -> Option<Self> {
        match record.rtype {
            Rtype::NSEC => {
                let (next, _) = NameRef::split(record.rdata)?;
                // The next name keeps the case of the file; a `Name` is in lower case.
                let next = Name::from_labels(next.labels()).ok()?;
                Some(Self {
                    owner: xxh3_64(record.owner.wire()),
                    target: xxh3_64(next.wire()),
                    points_back: next.view() <= record.owner,
                })
            }
            Rtype::NSEC3 => {
                // Algorithm, flags, two bytes of iterations, the salt's length, the salt, the
                // hash's length, the next hash.
                let salt_length = usize::from(*record.rdata.get(4)?);
                let rest = record.rdata.get(6 + salt_length..)?;
                let own_hash = BASE32_DNSSEC.decode(record.owner.first_label()).ok()?;
                let next_hash = rest.get(..own_hash.len())?;
                Some(Self {
                    owner: xxh3_64(&own_hash),
                    target: xxh3_64(next_hash),
                    points_back: next_hash <= own_hash.as_slice(),
                })
            }
            _ => None,
        }
    }
}
