//! What the columns of a CSV file hold.

use crate::input::{Fault, Place};
use crate::store::load::Table;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    /// Plain `name`, which yields to a column that says whose name it is.
    Name,
    Domain,
    Host,
    Status,
    Grace,
    Nameservers,
    Ds,
    /// One of the four fields of a DS.
    DsField(usize),
    Registrar,
    Created,
    Expires,
    Addresses,
    /// Hosts with their addresses, as `export` writes them.
    Glue,
    Unknown,
    /// Known, but of no use in this kind of file.
    Unused,
}

use Column::*;

/// Without case, spaces, punctuation and a closing number.
#[rustfmt::skip]
const SPELLINGS: &[(Column, &str)] = &[
    (Name, "name names fqdn"),
    (Domain, "domain domains domainname domainnames ldhname domäne domaene domänenname"),
    (Host, "host hosts hostname hostnames"),
    (Status, "status statuses state states domainstatus eppstatus eppstatuses statuscodes zustand"),
    (Grace, "rgp rgpstatus gracestatus"),
    (Nameservers, "nameservers nameserver ns nserver dns dnsserver dnsservers nsrecords namensserver"),
    (Ds, "ds dsrecord dsrecords dsdata dnssecds dnssecdsdata"),
    (DsField(0), "keytag dskeytag"),
    (DsField(1), "algorithm alg dsalgorithm dsalg"),
    (DsField(2), "digesttype dsdigesttype"),
    (DsField(3), "digest dsdigest"),
    (Registrar, "registrar registrarid sponsoringregistrar sponsor clid"),
    (Created, "created createdat createdon createddate createdate creationdate crdate registered \
               registrationdate erstellt erstelltam registriert registriertam"),
    (Expires, "expires expiresat expireson expiry expirydate expiration expirationdate expiredate \
               exdate registryexpirydate ablauf ablaufdatum"),
    (Addresses, "addresses address addr ip ips ipaddress ipaddresses ipv ipvaddress \
                 ipvaddresses adresse adressen ipadresse ipadressen"),
    (Glue, "glue"),
];

fn spellings() -> impl Iterator<Item = (Column, &'static str)> {
    let each =
        |&(column, words): &(Column, &'static str)| words.split(' ').map(move |w| (column, w));
    SPELLINGS.iter().flat_map(each)
}

fn key(title: &str) -> String {
    // A remark like `Expires (UTC)` or `Nameserver(s)` is no part of the name.
    let title = title.split('(').next().unwrap_or(title);
    let letters = title.chars().filter(|c| c.is_alphabetic()).take(40);
    letters.flat_map(char::to_lowercase).collect()
}

impl Column {
    pub fn of(title: &str) -> Self {
        let key = key(title);
        let known = spellings().find(|spelling| spelling.1 == key);

        known.map_or(Unknown, |spelling| spelling.0)
    }
}

/// Whether a row with these columns is a header.
pub fn is_header(columns: &[Column]) -> bool {
    let mut known = columns.iter().filter(|&&column| column != Unknown);
    let first = known.next();
    known.any(|other| Some(other) != first)
}

pub struct Layout {
    pub table: Table,
    pub columns: Vec<Column>,
    /// The index of the column that names the domain or host.
    pub name: usize,
    /// How many cells a row needs so that no hold or nameserver can have been cut off.
    pub needed: usize,
}

impl Layout {
    pub fn new(titles: &[&str], place: &Place) -> Result<Self, Fault> {
        let mut columns: Vec<_> = titles.iter().map(|title| Column::of(title)).collect();
        let fault = |cause: &str| place.bad_value(&titles.join(","), cause);
        check_spelling(titles, &columns, place)?;
        let find = |wanted: Column| columns.iter().position(|&column| column == wanted);
        let has = |column| find(column).is_some();
        let of_domains = (has(Domain) || has(Name)) && has(Nameservers);
        let (table, name, values) = match has(Addresses)
            && !of_domains
            && !(has(Domain) && has(Status))
        {
            true => (Table::Host, [Host, Name, Nameservers], Addresses),
            false if has(Domain) || has(Name) => (Table::Domain, [Domain, Name, Name], Nameservers),
            false if has(Host) => (Table::Host, [Host; 3], Addresses),
            false => (Table::Domain, [Name; 3], Nameservers),
        };
        let name = name.into_iter().find_map(find);
        let name = name.ok_or_else(|| fault("no column has the names; call it name or host"))?;
        let name_kind = columns[name];
        if columns[name + 1..].contains(&name_kind) {
            return Err(fault("two columns could hold the names; rename one"));
        }
        for column in &mut columns {
            *column = match (table, *column) {
                (Table::Domain, Host) if !of_domains => Nameservers,
                (Table::Domain, Name | Domain | Host) => Unused,
                (Table::Domain, other) | (Table::Host, other @ (Addresses | Unknown)) => other,
                (Table::Host, _) => Unused,
            };
        }
        let count = |wanted: Column| columns.iter().filter(|&&column| column == wanted).count();
        if [Registrar, Created, Expires]
            .into_iter()
            .any(|c| count(c) > 1)
        {
            return Err(fault(
                "two columns hold the registrar or the same date; rename one",
            ));
        }
        if (0..4).any(|field| count(DsField(field)) != count(DsField(0)).min(1)) {
            return Err(fault(
                "a DS in columns needs keytag, algorithm, digesttype and digest, once",
            ));
        }
        let first_value = columns.iter().position(|&column| column == values);
        let first_value = first_value.ok_or_else(|| match table {
            Table::Domain => fault("a domain is replaced whole, so add the column nameservers"),
            Table::Host => fault("a host is replaced whole, so add the column addresses"),
        })?;
        let last_status = columns.iter().rposition(|c| matches!(c, Status | Grace));
        let needed = 1 + name.max(first_value).max(last_status.unwrap_or(0));
        Ok(Self {
            table,
            columns,
            name,
            needed,
        })
    }

    pub fn has(&self, column: Column) -> bool {
        self.columns.contains(&column)
    }
}

/// Ignoring a mistyped `status` would lift every hold.
fn check_spelling(titles: &[&str], columns: &[Column], place: &Place) -> Result<(), Fault> {
    const VITAL: [(Column, &str); 3] = [
        (Status, "status"),
        (Nameservers, "nameservers"),
        (Addresses, "addresses"),
    ];
    for (title, _) in titles.iter().zip(columns).filter(|pair| *pair.1 == Unknown) {
        let meant = |(column, word): &&(Column, &str)| {
            !columns.contains(column) && strsim::osa_distance(&key(title), word) <= 2
        };
        if let Some((_, word)) = VITAL.iter().find(meant) {
            return Err(place.bad_value(title, format!("unknown column; did you mean {word}?")));
        }
    }
    Ok(())
}
