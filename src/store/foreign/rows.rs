//! Another system's values as domains and hosts. What is malformed is left out and reported.

use std::collections::BTreeMap;
use std::net::IpAddr;

use data_encoding::BASE64;

use crate::dns::{Ds, DsError, Name, NameError};
use crate::mapping::{Mapping, Meaning};
use crate::registry::{Domain, Host, NameserverLimits, judge};
use crate::store::row::host_name;
use crate::store::{BadValue, Batch};

/// Stands for an SQL NULL, and is no valid value of any kind.
const NULL: &str = "(null)";

type List = Option<Vec<Option<String>>>;

/// Reads a name in any case, as Unicode or `xn--`, with or without the final dot.
pub fn name(text: &str) -> Result<Name, NameError> {
    match text.is_ascii() {
        true => host_name(text),
        false => host_name(&text.parse::<Name>()?.to_string()),
    }
}

/// Adds the domain of a row of [`super::sql::domains`], unless its name is not `wanted`.
pub fn push_domain(
    batch: &mut Batch<Domain>,
    mapping: &Mapping,
    json: &str,
    wanted: impl Fn(&Name) -> bool,
) {
    let parse = |json: &str| serde_json::from_str::<(Option<String>, List, List, List, List)>(json);
    let row = batch.list(None, "row", [json], parse).pop();
    let Some((text, statuses, nameservers, ds, dnskeys)) = row else {
        return;
    };
    let parsed = batch.list(None, "domain", [text.as_deref().unwrap_or(NULL)], name);
    let Some(mut domain) = parsed.into_iter().find(wanted).map(Domain::new) else {
        return;
    };
    for text in statuses.iter().flatten().flatten().map(|text| text.trim()) {
        match mapping.meaning(text) {
            Some(Meaning::Status(status)) => domain.statuses.insert(status),
            Some(Meaning::Nothing) => {}
            None => domain.unknown_statuses.push(text.to_owned()),
        }
    }
    let owner = Some(&domain.name);
    domain.nameservers = batch.list(owner, "nameserver", values(&nameservers), name);
    domain.ds = batch.list(owner, "DS", values(&ds), str::parse);
    let computed = |text: &str| {
        let rdata = dnskey_rdata(text).ok_or(DsError::Dnskey)?;
        Ds::of_dnskey(domain.name.view(), &rdata)
    };
    let computed = batch.list(owner, "DNSKEY", values(&dnskeys), computed);
    domain.ds.extend(computed);
    domain.ds.sort_unstable();
    domain.ds.dedup();
    batch.items.push(domain);
}

fn values(list: &List) -> impl Iterator<Item = &str> {
    let values = list.iter().flatten();
    values.map(|value| value.as_deref().unwrap_or(NULL))
}

/// Reads `FLAGS PROTOCOL ALGORITHM BASE64`.
fn dnskey_rdata(text: &str) -> Option<Vec<u8>> {
    let mut fields = text.split_whitespace();
    let mut rdata = fields.next()?.parse::<u16>().ok()?.to_be_bytes().to_vec();
    for _ in 0..2 {
        rdata.push(fields.next()?.parse().ok()?);
    }
    rdata.extend(BASE64.decode(fields.collect::<String>().as_bytes()).ok()?);
    Some(rdata)
}

/// Makes one domain of the rows that spell the same name, whatever their order. It has the
/// statuses of them all, and the records of the one that is nearest to being withheld.
pub fn merge_twins(batch: &mut Batch<Domain>) {
    fn rank(domain: &Domain) -> impl Ord {
        let is_published = judge(domain, NameserverLimits::default()).is_empty();
        let hosts = &domain.nameservers;
        (&domain.name, is_published, hosts.len(), hosts, &domain.ds)
    }
    batch.items.sort_by(|a, b| rank(a).cmp(&rank(b)));
    batch.items.dedup_by(|twin, kept| {
        if twin.name != kept.name {
            return false;
        }
        kept.statuses = kept.statuses.iter().chain(twin.statuses.iter()).collect();
        kept.unknown_statuses.append(&mut twin.unknown_statuses);
        batch.bad.push(BadValue {
            owner: Some(kept.name.clone()),
            what: "second row",
            value: kept.name.to_string(),
            cause: "the name stands more than once, and is withheld if any of its rows is".into(),
        });
        true
    });
}

/// The `wanted` hosts among rows of host and address, which are all of them if it is `None`.
pub fn hosts<'a>(
    rows: impl IntoIterator<Item = [Option<&'a str>; 2]>,
    wanted: Option<impl Fn(&Name) -> bool>,
) -> Batch<Host> {
    let (mut batch, mut found) = (Batch::default(), BTreeMap::<_, Vec<_>>::new());
    for [host, address] in rows {
        let host = host.unwrap_or(NULL);
        let host = match &wanted {
            Some(wanted) => name(host).ok().filter(wanted),
            None => batch.list(None, "host", [host], name).pop(),
        };
        if let Some(host) = host {
            found.entry(host).or_default().push(address.unwrap_or(NULL));
        }
    }
    for (name, texts) in found {
        let addresses = batch.list(Some(&name), "address", texts, address);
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
