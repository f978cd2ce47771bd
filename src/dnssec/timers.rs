//! Timers that let a signature expire while it is still served or cached (RFC 6781 §4.4.1).
//!
//! A signature is published until `signature_refresh` is left of it. That time has to cover a
//! secondary that is cut off until the SOA's expire time, and then a cache for one more TTL.

use std::fmt;

use super::Lifetimes;
use super::denial::ZoneNames;
use crate::dns::{Name, Rtype, Soa};
use crate::zone::Tree;

/// The timers of a signed zone, in seconds.
///
/// Two kinds are absent. Delegation NS records are never signed, so `ns_ttl` is free. The
/// template's keys are published with the TTL of the zone's own.
#[derive(Clone, Copy)]
pub struct ZoneTimers<'a> {
    pub lifetimes: Lifetimes,
    /// Of the signatures over the key records; `None` if they have the same as all others.
    pub ksk_lifetimes: Option<Lifetimes>,
    pub ds_ttl: u32,
    /// `glue_ttl` if addresses from the store can be signed, as with `glue = "orphan"`.
    pub signed_glue_ttl: Option<u32>,
    /// `None` for the TTL of the SOA.
    pub dnskey_ttl: Option<u32>,
    /// The template's records, the apex first.
    pub template: &'a Tree,
}

/// A TTL of signed records, and where it is set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignedTtl {
    pub source: TtlSource,
    pub seconds: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TtlSource {
    Setting(&'static str),
    Template(Name, Rtype),
    SoaMinimum,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TimingError {
    #[error(
        "{ttl} exceeds signature_refresh ({refresh} s), so caches could keep signatures after \
         they expire; shorten the TTL, or lengthen signature_refresh and signature_validity"
    )]
    LongTtl { ttl: SignedTtl, refresh: u32 },
    #[error(
        "the SOA's expire time ({expire} s) plus {ttl} exceeds signature_refresh ({refresh} s), \
         so a secondary that is cut off could serve expired signatures; {}, or lengthen \
         signature_refresh and signature_validity",
        expire_remedy(ttl, *refresh)
    )]
    LongExpire {
        expire: u32,
        ttl: SignedTtl,
        refresh: u32,
    },
    #[error(
        "the SOA's expire time ({expire} s) plus the DNSKEYs' TTL ({ttl} s) exceeds \
         ksk_signature_refresh ({refresh} s), so a secondary that is cut off or a cache could \
         serve expired DNSKEY signatures; shorten the expire time and the TTL, or lengthen \
         ksk_signature_refresh and ksk_signature_validity"
    )]
    ShortKskRefresh { expire: u32, ttl: u32, refresh: u32 },
}

/// The faults of the ZSK's signatures, and then that of the KSK's.
pub fn timing_faults(timers: ZoneTimers<'_>) -> Vec<TimingError> {
    let Some(Lifetimes { refresh, .. }) = timers.ksk_lifetimes else {
        return faults_of_lifetimes(timers);
    };
    let mut faults = faults_of_lifetimes(ZoneTimers {
        dnskey_ttl: None,
        ..timers
    });
    let apex = timers.template.nodes().next();
    let soa_ttl = apex
        .and_then(|apex| apex.rrset(Rtype::SOA))
        .map(|it| it.ttl);
    if let Some(Soa { expire, .. }) = soa(timers.template)
        && let Some(ttl) = timers.dnskey_ttl.or(soa_ttl)
        && expire.saturating_add(ttl) > refresh
    {
        faults.push(TimingError::ShortKskRefresh {
            expire,
            ttl,
            refresh,
        });
    }
    faults
}

/// Every TTL that is too long by itself, and then the SOA's expire time if it is.
fn faults_of_lifetimes(timers: ZoneTimers<'_>) -> Vec<TimingError> {
    let refresh = timers.lifetimes.refresh;
    let (too_long, others): (Vec<_>, Vec<_>) = signed_ttls(timers)
        .into_iter()
        .partition(|ttl| ttl.seconds > refresh);
    let mut faults: Vec<_> = too_long
        .into_iter()
        .map(|ttl| TimingError::LongTtl { ttl, refresh })
        .collect();
    let Some(soa) = soa(timers.template) else {
        return faults;
    };
    // A denial is cached for the lesser of this and the SOA's TTL, so it is never the longest TTL.
    // But a resolver that predates RFC 9077 may go by the minimum alone.
    if soa.minimum > refresh {
        let ttl = SignedTtl {
            source: TtlSource::SoaMinimum,
            seconds: soa.minimum,
        };
        faults.push(TimingError::LongTtl { ttl, refresh });
    }
    // A TTL that was reported above is not blamed on the expire time as well. Of equal TTLs,
    // `max_by_key` takes the last, so the list is reversed to name the first.
    if let Some(ttl) = others.into_iter().rev().max_by_key(|ttl| ttl.seconds)
        && soa.expire.saturating_add(ttl.seconds) > refresh
    {
        faults.push(TimingError::LongExpire {
            expire: soa.expire,
            ttl,
            refresh,
        });
    }
    faults
}

fn signed_ttls(timers: ZoneTimers<'_>) -> Vec<SignedTtl> {
    let settings = [
        ("ds_ttl", Some(timers.ds_ttl)),
        ("glue_ttl", timers.signed_glue_ttl),
        ("dnskey_ttl", timers.dnskey_ttl),
    ];
    let mut ttls = Vec::new();
    for (name, seconds) in settings {
        if let Some(seconds) = seconds {
            let source = TtlSource::Setting(name);
            ttls.push(SignedTtl { source, seconds });
        }
    }
    let tree = timers.template;
    let Some(apex) = tree.nodes().next() else {
        return ttls;
    };
    let origin = &apex.name().to_name();
    let names = ZoneNames { tree, origin };
    for node in tree.nodes().filter(|node| !names.is_occluded(node.name())) {
        for rrset in node.rrsets() {
            if rrset.rtype == Rtype::DS || !names.is_delegation(node) {
                ttls.push(SignedTtl {
                    source: TtlSource::Template(node.name().to_name(), rrset.rtype),
                    seconds: rrset.ttl,
                });
            }
        }
    }
    ttls
}

fn soa(template: &Tree) -> Option<Soa<'_>> {
    Soa::parse(template.nodes().next()?.rrset(Rtype::SOA)?.first())
}

fn expire_remedy(ttl: &SignedTtl, refresh: u32) -> String {
    match refresh.saturating_sub(ttl.seconds) {
        0 => "shorten both".to_owned(),
        limit => format!("set the expire time in the template to {limit} or less, shorten the TTL"),
    }
}

impl fmt::Display for SignedTtl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.source {
            TtlSource::Setting(name) => write!(f, "the TTL set by {name}")?,
            TtlSource::Template(owner, rtype) => {
                write!(f, "the TTL of the template's {owner} {rtype}")?
            }
            TtlSource::SoaMinimum => write!(f, "the SOA's minimum TTL")?,
        }
        write!(f, " ({} s)", self.seconds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dns::text::Parser;

    const DAY: u32 = 86_400;

    fn tree(text: &str) -> Tree {
        let mut parser = Parser::with_origin(&"koeln".parse().unwrap());
        let mut records = Vec::new();
        for line in text.lines() {
            parser.line(line).unwrap();
            if let Some(record) = parser.record() {
                records.push(record.to_record());
            }
        }
        Tree::from_records(records)
    }

    fn template(expire_and_minimum: &str, more: &str) -> Tree {
        tree(&format!(
            "$TTL 1h\n@ SOA a. b. 1 1h 1h {expire_and_minimum}\n@ NS a.\n{more}"
        ))
    }

    fn defaults(template: &Tree) -> ZoneTimers<'_> {
        ZoneTimers {
            lifetimes: Lifetimes {
                validity: 14 * DAY,
                refresh: 7 * DAY,
            },
            ksk_lifetimes: None,
            ds_ttl: 14_400,
            signed_glue_ttl: None,
            dnskey_ttl: None,
            template,
        }
    }

    #[track_caller]
    fn assert_faults(timers: ZoneTimers<'_>, beginnings: &[&str]) {
        let faults: Vec<_> = timing_faults(timers)
            .iter()
            .map(ToString::to_string)
            .collect();
        assert_eq!(faults.len(), beginnings.len(), "{faults:#?}");
        for (fault, beginning) in faults.iter().zip(beginnings) {
            assert!(fault.starts_with(beginning), "{fault}");
        }
    }

    #[test]
    fn the_shipped_templates_pass() {
        for text in [
            include_str!("../../templates/koeln.zone"),
            include_str!("../../templates/cologne.zone"),
        ] {
            assert_faults(defaults(&tree(text)), &[]);
        }
    }

    #[test]
    fn each_setting_that_outlasts_the_signatures_is_named_once() {
        let template = template("5d 1h", "");
        let timers = ZoneTimers {
            ds_ttl: 864_000,
            signed_glue_ttl: Some(7 * DAY + 1),
            dnskey_ttl: Some(u32::MAX),
            ..defaults(&template)
        };
        let expected = [
            "the TTL set by ds_ttl (864000 s) exceeds signature_refresh (604800 s)",
            "the TTL set by glue_ttl (604801 s)",
            "the TTL set by dnskey_ttl (4294967295 s)",
        ];
        assert_faults(timers, &expected);
    }

    #[test]
    fn the_dnskeys_go_by_the_lifetimes_of_the_ksk() {
        let template = template("5d 1h", "");
        let with = |dnskey_ttl, refresh| ZoneTimers {
            ksk_lifetimes: Some(Lifetimes {
                validity: 30 * DAY,
                refresh,
            }),
            dnskey_ttl,
            ..defaults(&template)
        };
        assert_faults(with(Some(10 * DAY), 15 * DAY), &[]);
        let expected = "the SOA's expire time (432000 s) plus the DNSKEYs' TTL (864001 s) exceeds \
                        ksk_signature_refresh (1296000 s)";
        assert_faults(with(Some(10 * DAY + 1), 15 * DAY), &[expected]);
        let expected = "the SOA's expire time (432000 s) plus the DNSKEYs' TTL (3600 s)";
        assert_faults(with(None, 5 * DAY), &[expected]);
    }

    /// RFC 4035 §2.2: a delegation's NS and its glue are not signed.
    #[test]
    fn only_the_signed_records_of_the_template_count() {
        let more =
            "www 8d A 192.0.2.1\nnic 8d NS a.nic\nnic 8d DS 1 13 200 AB\na.nic 8d A 192.0.2.2";
        let expected = [
            "the TTL of the template's nic.koeln DS (691200 s)",
            "the TTL of the template's www.koeln A (691200 s)",
            "the SOA's minimum TTL (777600 s)",
        ];
        assert_faults(defaults(&template("5d 9d", more)), &expected);
    }

    #[test]
    fn the_expire_time_and_the_longest_ttl_may_just_add_up_to_the_refresh_time() {
        let more = "@ 1d TXT longest";
        assert_faults(defaults(&template("6d 1h", more)), &[]);
        let expected = "the SOA's expire time (518401 s) plus the TTL of the template's koeln TXT \
                        (86400 s) exceeds signature_refresh (604800 s)";
        let template = template("6d1s 1h", more);
        assert_faults(defaults(&template), &[expected]);
        let message = timing_faults(defaults(&template))[0].to_string();
        assert!(message.contains("to 518400 or less"), "{message}");
    }
}
