//! Plans the ZSKs of a request, by pre-publication (RFC 7583 §3.2.1).
//!
//! The plan only says when each key is listed. A key takes over as soon as all caches know it.

use jiff::{SignedDuration, Timestamp};

use super::timetable::{KeySpan, Timetable};
use crate::dns::{Record, Rtype};
use crate::dnssec::Lifetimes;
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::error::OfflineRefusal;
use crate::dnssec::keys::horizon::after;
use crate::dnssec::keys::period::{KeyPeriod, KeyRecord};
use crate::dnssec::keys::{KeyError, KeySettings};

/// How long it may take from a request to the import, if the request drops a compromised ZSK.
pub const TIME_TO_SIGN: u32 = 86_400;

/// What a request is to cover.
pub struct KsrTerms<'a> {
    pub until: Timestamp,
    /// Whether the ZSK and its planned successors are replaced at once.
    pub new_zsk: bool,
    /// The template's key records. Its DNSKEYs go into every period.
    pub template_keys: &'a [Record],
    pub soa_ttl: u32,
    /// The longest TTL of a signed RRset.
    pub max_ttl: u32,
}

/// A ZSK, and when it was or will be first listed.
pub struct PlannedZsk {
    pub dnskey: Dnskey,
    pub from: Timestamp,
    pub outlook: ZskOutlook,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ZskOutlook {
    /// It signs, or will.
    Serving,
    /// It has been replaced, or is to be at once.
    Leaving,
    /// The same, and it leaves as soon as caches allow.
    Compromised,
}

impl PlannedZsk {
    pub fn serving(dnskey: Dnskey, from: Timestamp) -> Self {
        let outlook = ZskOutlook::Serving;
        Self {
            dnskey,
            from,
            outlook,
        }
    }
}

pub struct ZskPlanner<'a> {
    pub terms: &'a KsrTerms<'a>,
    pub settings: &'a KeySettings,
    pub lifetimes: Lifetimes,
    /// How long it takes from `now` until no cache has a DNSKEY set from before.
    pub dnskey_wait: u32,
    /// The same for the zone's signatures.
    pub zone_wait: u32,
    /// With `standby`, from when a spare ZSK is listed.
    pub standby_from: Option<Timestamp>,
    pub now: Timestamp,
}

impl ZskPlanner<'_> {
    /// Extends `zsks`, the keys that are in use or promised, each after the one that it replaces.
    pub fn plan(
        &self,
        mut zsks: Vec<PlannedZsk>,
        mut new_key: impl FnMut() -> Result<Dnskey, KeyError>,
    ) -> Result<Timetable, KeyError> {
        if zsks.is_empty() || self.terms.new_zsk {
            zsks.push(PlannedZsk::serving(new_key()?, self.now));
        }
        if let Some(from) = self.standby_from {
            let is_serving = |zsk: &&mut PlannedZsk| zsk.outlook == ZskOutlook::Serving;
            match zsks.iter_mut().filter(is_serving).nth(1) {
                Some(spare) => spare.from = spare.from.min(from),
                None => zsks.push(PlannedZsk::serving(new_key()?, from)),
            }
        }
        if let Some(lifetime) = self.settings.zsk_lifetime {
            self.check_lifetime(lifetime)?;
            while let Some(last) = zsks.last() {
                let from = after(last.from, lifetime).max(self.now);
                if from >= self.terms.until {
                    break;
                }
                zsks.push(PlannedZsk::serving(new_key()?, from));
            }
        }
        Ok(self.timetable(&self.spans(&zsks)))
    }

    /// How long a ZSK stays listed after its successor has come.
    fn overlap(&self) -> u32 {
        let Lifetimes { validity, refresh } = self.lifetimes;
        // A zone whose builds pause for longer than `refresh` expires anyway. There is room for one
        // such pause before the takeover, and one after it.
        let slack = 2 * refresh;
        let waits = self.dnskey_wait.saturating_add(self.zone_wait);
        waits.saturating_add(validity - refresh + slack)
    }

    fn check_lifetime(&self, lifetime: u32) -> Result<(), OfflineRefusal> {
        // Each key then overlaps with at most three others.
        let shortest = self.overlap().div_ceil(3);
        if lifetime < shortest {
            let days = shortest.div_ceil(86_400);
            return Err(OfflineRefusal::ShortLifetime { days });
        }
        Ok(())
    }

    fn spans(&self, zsks: &[PlannedZsk]) -> Vec<KeySpan> {
        let span = |(index, zsk): (usize, &PlannedZsk)| KeySpan {
            dnskey: zsk.dnskey.clone(),
            from: zsk.from.max(self.now),
            until: self.end_of(zsk, &zsks[index + 1..]),
        };
        zsks.iter().enumerate().map(span).collect()
    }

    /// `None` if none of the `later` keys replaces it.
    fn end_of(&self, zsk: &PlannedZsk, later: &[PlannedZsk]) -> Option<Timestamp> {
        // A standby takes over only when the key after it comes.
        let has_standby = self.standby_from.is_some() && zsk.outlook == ZskOutlook::Serving;
        let replacing = if has_standby {
            later.get(1)
        } else {
            later.first()
        };
        let overlap = match zsk.outlook {
            ZskOutlook::Serving | ZskOutlook::Leaving => self.overlap(),
            ZskOutlook::Compromised => {
                let waits = self.dnskey_wait.saturating_add(self.zone_wait);
                waits.saturating_add(TIME_TO_SIGN)
            }
        };
        Some(after(replacing?.from.max(self.now), overlap))
    }

    /// One period for each change, and one that marks the end.
    fn timetable(&self, spans: &[KeySpan]) -> Timetable {
        let mut starts = vec![self.now, self.terms.until];
        for span in spans {
            starts.push(span.from);
            starts.extend(span.until);
        }
        starts.retain(|&start| start <= self.terms.until);
        starts.sort();
        starts.dedup();
        let ttl = self.settings.dnskey_ttl.unwrap_or(self.terms.soa_ttl);
        let mut periods = Vec::new();
        for start in starts {
            let mut records = Vec::new();
            for span in spans.iter().filter(|span| span.covers(start)) {
                records.push(KeyRecord::dnskey(span.dnskey.rdata(), ttl));
            }
            for external in self.terms.template_keys {
                if external.rtype == Rtype::DNSKEY {
                    records.push(KeyRecord::dnskey(&external.rdata, ttl));
                }
            }
            periods.push(KeyPeriod::new(start, records));
        }
        Timetable { periods }
    }
}

pub fn before(time: Timestamp, seconds: u32) -> Timestamp {
    let earlier = time.checked_sub(SignedDuration::from_secs(seconds.into()));
    earlier.unwrap_or(Timestamp::MIN)
}
