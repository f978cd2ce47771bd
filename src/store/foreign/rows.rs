//! Another system's values as domains and hosts. What is malformed is left out and reported.

use std::collections::{BTreeMap, HashSet};
use std::net::IpAddr;

use data_encoding::BASE64;

use crate::db::NULL_TEXT;
use crate::dns::{Ds, DsError, Name, NameError};
use crate::mapping::{Mapping, StatusMeaning};
use crate::registry::{Domain, Host, NameserverLimits, judge};
use crate::store::row::host_name;
use crate::store::{BadValue, Batch};

/// SQL can give NULL for the list and for each value.
type NullableList = Option<Vec<Option<String>>>;

/// Reads a name in any case, as Unicode or `xn--`, with or without the final dot.
pub fn name(text: &str) -> Result<Name, NameError> {
    if text.is_ascii() {
        return host_name(text);
    }
    let name: Name = text.parse()?;
    host_name(&name.to_string())
}

/// A domain's statuses, nameservers, DS records and DNSKEYs.
pub type RawLists = [NullableList; 4];

/// A domain of which only the name is parsed.
pub struct RawDomain {
    pub name: Name,
    statuses: NullableList,
    nameservers: NullableList,
    ds: NullableList,
    dnskeys: NullableList,
}

impl RawDomain {
    /// `None`, with a note in `batch`, if the name is malformed.
    pub fn new(batch: &mut Batch<Domain>, text: &str, lists: RawLists) -> Option<Self> {
        let [statuses, nameservers, ds, dnskeys] = lists;
        Some(Self {
            name: batch.parse_one("domain", text, name)?,
            statuses,
            nameservers,
            ds,
            dnskeys,
        })
    }

    /// The same for a row of [`crate::mapping::sql::domains`], which may be malformed too.
    pub fn read(batch: &mut Batch<Domain>, json: &str) -> Option<Self> {
        let parse = |json: &str| serde_json::from_str::<(Option<String>, _, _, _, _)>(json);
        let (text, statuses, nameservers, ds, dnskeys) = batch.parse_one("row", json, parse)?;
        let lists = [statuses, nameservers, ds, dnskeys];
        Self::new(batch, text.as_deref().unwrap_or(NULL_TEXT), lists)
    }

    pub fn parse_into(self, batch: &mut Batch<Domain>, mapping: &Mapping) {
        let mut domain = Domain::new(self.name);
        // A NULL status is no status.
        for text in self.statuses.unwrap_or_default().iter().flatten() {
            let text = text.trim();
            match mapping.meaning(text) {
                Some(StatusMeaning::Status(status)) => domain.statuses.insert(status),
                Some(StatusMeaning::Nothing) => {}
                None => domain.unknown_statuses.push(text.to_owned()),
            }
        }
        let owner = Some(&domain.name);
        domain.nameservers = batch.parse_list(owner, "nameserver", values(&self.nameservers), name);
        domain.ds = batch.parse_list(owner, "DS", values(&self.ds), str::parse);
        let ds_of_dnskey = |text: &str| {
            let rdata = dnskey_rdata(text).ok_or(DsError::Dnskey)?;
            Ds::of_dnskey(domain.name.view(), &rdata)
        };
        let computed = batch.parse_list(owner, "DNSKEY", values(&self.dnskeys), ds_of_dnskey);
        domain.ds.extend(computed);
        domain.ds.sort_unstable();
        domain.ds.dedup();
        batch.items.push(domain);
    }
}

fn values(list: &NullableList) -> impl Iterator<Item = &str> {
    let values = list.iter().flatten();
    values.map(|value| value.as_deref().unwrap_or(NULL_TEXT))
}

/// Reads `FLAGS PROTOCOL ALGORITHM BASE64`.
fn dnskey_rdata(text: &str) -> Option<Vec<u8>> {
    let mut fields = text.split_whitespace();
    let flags: u16 = fields.next()?.parse().ok()?;
    let protocol: u8 = fields.next()?.parse().ok()?;
    let algorithm: u8 = fields.next()?.parse().ok()?;
    let public_key = BASE64.decode(fields.collect::<String>().as_bytes()).ok()?;
    let mut rdata = flags.to_be_bytes().to_vec();
    rdata.extend([protocol, algorithm]);
    rdata.extend(public_key);
    Some(rdata)
}

/// Makes one domain of the rows that spell the same name, whatever their order. It has the
/// statuses of them all, and the records of the one that is nearest to being withheld.
pub fn merge_duplicates(batch: &mut Batch<Domain>) {
    fn rank(domain: &Domain) -> impl Ord {
        let is_published = judge(domain, NameserverLimits::default()).is_empty();
        let hosts = &domain.nameservers;
        (is_published, hosts.len(), hosts, &domain.ds)
    }
    let order = |a: &Domain, b: &Domain| a.name.cmp(&b.name).then_with(|| rank(a).cmp(&rank(b)));
    batch.items.sort_by(order);
    batch.items.dedup_by(|duplicate, kept| {
        if duplicate.name != kept.name {
            return false;
        }
        kept.statuses = kept
            .statuses
            .iter()
            .chain(duplicate.statuses.iter())
            .collect();
        kept.unknown_statuses
            .append(&mut duplicate.unknown_statuses);
        batch.bad.push(BadValue {
            owner: Some(kept.name.clone()),
            what: "second row",
            value: kept.name.to_string(),
            cause: "the name appears more than once; if any of its rows withholds the domain, the \
                domain is withheld"
                .into(),
        });
        true
    });
}

/// The `wanted` hosts among rows of host and address, which are all of them if it is `None`.
pub fn hosts(rows: &[[String; 2]], wanted: Option<&HashSet<&Name>>) -> Batch<Host> {
    let mut batch = Batch::default();
    let mut found = BTreeMap::<Name, Vec<&str>>::new();
    for [text, address] in rows {
        let host = match wanted {
            // Only a full read reports malformed names.
            Some(wanted) => name(text).ok().filter(|host| wanted.contains(host)),
            None => batch.parse_one("host", text, name),
        };
        if let Some(host) = host {
            found.entry(host).or_default().push(address);
        }
    }
    for (name, texts) in found {
        let addresses = batch.parse_list(Some(&name), "address", texts, address);
        batch.items.push(Host { name, addresses });
    }
    batch
}

/// An `inet` comes with its prefix length.
fn address(text: &str) -> Result<IpAddr, std::net::AddrParseError> {
    let whole = if text.contains(':') { "/128" } else { "/32" };
    let text = text.trim();
    text.strip_suffix(whole).unwrap_or(text).parse()
}
