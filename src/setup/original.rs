//! A running zone as its file has it, and the template and settings that reproduce it.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Debug;

use jiff::Timestamp;

use super::template_path;
use crate::config::file_stem;
use crate::dns::{Name, NameRef, RecordRef, Rtype, Serial, text};
use crate::dnssec::Algorithm;
use crate::dnssec::keys::TakenOverZone;
use crate::input::ZoneFile;
use crate::zone::{Node, Tree, Version};

pub struct OriginalZone(pub Version);

/// The names that NS records point to.
struct UsedHosts<'a> {
    by_apex: HashSet<NameRef<'a>>,
    by_domains: HashSet<NameRef<'a>>,
}

impl OriginalZone {
    /// `None` if the file has no SOA.
    pub fn of(file: &ZoneFile) -> Option<Self> {
        let records = file.records.iter().map(|(record, _)| record.clone());
        Version::from_records(records).map(Self)
    }

    pub fn origin(&self) -> &Name {
        self.0.origin()
    }

    fn names(&self) -> &Tree {
        &self.0.records().names
    }

    /// The names inside the zone, the apex first.
    pub fn nodes(&self) -> impl Iterator<Item = Node<'_>> {
        let nodes = self.names().nodes();
        nodes.take_while(|node| node.name().is_within(self.origin().view()))
    }

    fn nodes_below_apex(&self) -> impl Iterator<Item = Node<'_>> {
        self.nodes().skip(1)
    }

    pub fn apex_has(&self, rtype: Rtype) -> bool {
        self.nodes().next().is_some_and(|apex| apex.has(rtype))
    }

    /// Whether the name is at or below a delegation.
    fn is_delegated(&self, name: NameRef<'_>) -> bool {
        let mut cuts = self.names().delegations_over(name, self.origin().view());
        cuts.next().is_some()
    }

    fn used_hosts(&self) -> UsedHosts<'_> {
        UsedHosts {
            by_apex: self.nodes().take(1).flat_map(Node::nameservers).collect(),
            by_domains: self
                .nodes_below_apex()
                .flat_map(Node::nameservers)
                .collect(),
        }
    }

    /// Whether the node has nothing but addresses that domains use, and is under no delegation.
    fn is_orphan_glue(&self, node: Node<'_>, hosts: &UsedHosts<'_>) -> bool {
        let name = node.name();
        hosts.by_domains.contains(&name)
            && !hosts.by_apex.contains(&name)
            && node.has_address()
            && node.content().all(|rrset| rrset.rtype.is_address())
            && !self.is_delegated(name)
    }

    pub fn template(&self) -> Vec<u8> {
        let mut out = format!(
            "; The fixed part of {}, taken from its zone file. zonegen sets the serial and adds the\n\
             ; delegations and DNSSEC.\n",
            self.origin()
        )
        .into_bytes();
        for record in self.fixed_records() {
            text::write_record(record, &mut out);
        }
        out
    }

    /// Everything that is neither a domain's nor made by signing.
    pub fn fixed_records(&self) -> Vec<RecordRef<'_>> {
        let hosts = self.used_hosts();
        let mut records = vec![self.0.soa()];
        for node in self.nodes() {
            let name = node.name();
            // A template must not have one.
            if name.has_wildcard() {
                continue;
            }
            let comes_from_store = self.is_delegated(name) || self.is_orphan_glue(node, &hosts);
            // The zone's own nameservers keep their addresses, whatever becomes of a domain above.
            let is_apex_host = hosts.by_apex.contains(&name) && !node.has(Rtype::NS);
            for rrset in node.content() {
                let is_fixed = match rrset.rtype {
                    // The SOA stands first, and a DS is always a domain's.
                    Rtype::SOA | Rtype::DS => false,
                    Rtype::BIND_SIGNING_STATE => false,
                    rtype => !comes_from_store || (is_apex_host && rtype.is_address()),
                };
                if is_fixed {
                    records.extend(rrset.records(name));
                }
            }
        }
        records
    }

    /// The zone's tables for `zonegen.toml`.
    pub fn settings(&self, now: Timestamp) -> String {
        let hosts = self.used_hosts();
        let stem = file_stem(self.origin());
        // A dot in a bare TOML key would begin a nested table.
        let key = if stem.contains('.') {
            format!("{stem:?}")
        } else {
            stem.clone()
        };
        let mut text = format!("\n[zone.{key}]\n");
        text += &setting("template", template_path(&stem));
        text += "# These values are taken from the zone file.\n";
        let ttls: [(&str, &[Rtype]); 3] = [
            ("ns_ttl", &[Rtype::NS]),
            ("ds_ttl", &[Rtype::DS]),
            ("glue_ttl", &[Rtype::A, Rtype::AAAA]),
        ];
        for (name, types) in ttls {
            if let Some(ttl) = self.usual_ttl(types, &hosts) {
                text += &setting(name, ttl);
            }
        }
        text += &setting("serial", scheme_of(self.0.serial(), now));
        if self
            .nodes_below_apex()
            .any(|node| self.is_orphan_glue(node, &hosts))
        {
            text += &setting("glue", "orphan");
        }
        if !self.apex_has(Rtype::DNSKEY) {
            text += &setting("dnssec", false);
            text += &setting("zonemd", self.apex_has(Rtype::ZONEMD));
            return text;
        }
        if let Some(algorithm) = self.algorithm() {
            text += &setting("algorithm", algorithm.to_string());
        }
        if let Some(denial) = self.denial() {
            text += &setting("denial", denial);
        }
        text + &format!(
            "\n[zone.{key}.keys]\n# The parent's DS points to the zone's current keys, so new \
             keys would break the zone. Import the\n# current keys with `zonegen keys import`. \
             Read docs/takeover-keys.md before you remove this line.\ngenerate = false\n"
        )
    }

    /// The commonest TTL of these types at the domains and their hosts.
    fn usual_ttl(&self, types: &[Rtype], hosts: &UsedHosts<'_>) -> Option<u32> {
        let from_store = self.nodes_below_apex().filter(|node| {
            let name = node.name();
            !hosts.by_apex.contains(&name)
                && (node.has(Rtype::NS) || hosts.by_domains.contains(&name))
        });
        let rrsets = from_store.flat_map(Node::rrsets);
        let of_types = rrsets.filter(|rrset| types.contains(&rrset.rtype));
        commonest(of_types.map(|rrset| rrset.ttl))
    }

    /// The algorithm that signs. A DNSKEY set may list idle keys of others.
    fn algorithm(&self) -> Option<Algorithm> {
        TakenOverZone::of(&self.0)?.algorithm()
    }

    /// The value for the setting `denial`; `None` if the zone has no chain.
    fn denial(&self) -> Option<&'static str> {
        let mut has_nsec3 = false;
        for record in self.0.records().nsec3.records() {
            if record.rtype != Rtype::NSEC3 {
                continue;
            }
            has_nsec3 = true;
            // Opt-out is the lowest bit of the flags, which follow the hash algorithm.
            if record.rdata.get(1).is_some_and(|flags| flags & 1 == 1) {
                return Some("nsec3-opt-out");
            }
        }
        if has_nsec3 {
            Some("nsec3")
        } else if self.apex_has(Rtype::NSEC) {
            Some("nsec")
        } else {
            None
        }
    }
}

/// One line of TOML. `Debug` writes numbers, booleans and ASCII strings as TOML does.
fn setting(name: &str, value: impl Debug) -> String {
    format!("{name} = {value:?}\n")
}

/// In a tie, the greatest.
fn commonest<T: Ord>(values: impl Iterator<Item = T>) -> Option<T> {
    let mut counts = BTreeMap::<T, usize>::new();
    for value in values {
        *counts.entry(value).or_default() += 1;
    }
    let (value, _) = counts.into_iter().max_by_key(|&(_, count)| count)?;
    Some(value)
}

/// The `serial` setting that would have given this serial.
fn scheme_of(Serial(serial): Serial, now: Timestamp) -> &'static str {
    // YYYYMMDDnn
    let year = (serial / 1_000_000) as i16;
    let month = (serial / 10_000 % 100) as i8;
    let day = (serial / 100 % 100) as i8;
    let next_year = jiff::tz::Offset::UTC.to_datetime(now).year() + 1;
    if (1990..=next_year).contains(&year) && jiff::civil::Date::new(year, month, day).is_ok() {
        return "date";
    }
    // From September 2001 until tomorrow.
    if (1_000_000_000..now.as_second() + 86_400).contains(&serial.into()) {
        return "unixtime";
    }
    "increment"
}
