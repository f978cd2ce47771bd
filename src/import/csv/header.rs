//! The header of a CSV file, and what its columns hold.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::split;
use crate::input::{Fault, Place};
use crate::store::load::ObjectKind;

/// The most columns with a title.
const MAX_TITLES: usize = 1000;

/// The most columns in all. A spreadsheet may write all of its empty ones.
pub const MAX_COLUMNS: usize = 16_384;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CsvColumn {
    /// Plain `name`, which yields to a column that says whose name it is.
    Name,
    Domain,
    Host,
    Status,
    Grace,
    Nameservers,
    Ds,
    /// One of the four fields of a DS, counted from 0.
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

use CsvColumn::*;

/// The titles of each column, as [`normalized`] gives them.
#[rustfmt::skip]
const SPELLINGS: &[(CsvColumn, &str)] = &[
    (Name, "name names fqdn"),
    (Domain, "domain domains domainname domainnames ldhname domäne domaene domänenname"),
    (Host, "host hosts hostname hostnames"),
    (Status, "status hoststatus statuses state states domainstatus eppstatus eppstatuses statuscodes zustand"),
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

/// A title's letters in lower case, so that `Name Server 1` is `nameserver`.
fn normalized(title: &str) -> String {
    // A remark like `Expires (UTC)` or `Nameserver(s)` is no part of the name.
    let title = title.split('(').next().unwrap_or(title);
    // No known title is longer, and any cell of a file may be tried as one.
    let letters = title.chars().filter(|c| c.is_alphabetic()).take(40);
    letters.flat_map(char::to_lowercase).collect()
}

impl CsvColumn {
    pub fn of(title: &str) -> Self {
        static COLUMNS: LazyLock<HashMap<&str, CsvColumn>> = LazyLock::new(|| {
            let mut columns = HashMap::new();
            for &(column, spellings) in SPELLINGS {
                columns.extend(spellings.split(' ').map(|spelling| (spelling, column)));
            }
            columns
        });
        COLUMNS
            .get(normalized(title).as_str())
            .copied()
            .unwrap_or(Unknown)
    }
}

/// A row is a header if it has the titles of at least two different columns.
pub fn is_header(columns: &[CsvColumn]) -> bool {
    let mut known = columns.iter().filter(|&&column| column != Unknown);
    let Some(first) = known.next() else {
        return false;
    };
    known.any(|other| other != first)
}

/// Where the header of a file is. Titles and a `sep=` line may stand before it.
pub struct HeaderLine {
    pub(super) number: u64,
    pub(super) delimiter: u8,
    pub all_columns_known: bool,
}

impl HeaderLine {
    /// Tries `text` as the header, with the delimiter that gives the most known columns.
    pub fn parse(text: &str, number: u64) -> Option<Self> {
        let mut best = None;
        let mut most_known = 0;
        // In a tie, the later delimiter wins.
        for &delimiter in b"|\t;," {
            let columns = columns_of(text, delimiter);
            let known = columns.iter().filter(|&&column| column != Unknown).count();
            if is_header(&columns) && known >= most_known {
                most_known = known;
                best = Some(Self {
                    number,
                    delimiter,
                    all_columns_known: known == columns.len(),
                });
            }
        }
        best
    }
}

/// Empty if the delimiter does not split the line.
fn columns_of(line: &str, delimiter: u8) -> Vec<CsvColumn> {
    if !line.as_bytes().contains(&delimiter) {
        return Vec::new();
    }
    let mut reader = split::builder(delimiter).from_reader(line.as_bytes());
    match reader.records().next() {
        Some(Ok(titles)) => titles.iter().map(CsvColumn::of).collect(),
        _ => Vec::new(),
    }
}

/// Whether the titles of a list of domains would also fit a list of hosts, each with the domain
/// that it lies under. The rows must then tell.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HostListRisk {
    None,
    /// As with `domain,nameserver,ip`.
    Possible,
    /// As with `domain,host` or `nameserver,ip,domain`.
    Likely,
}

pub struct CsvLayout {
    /// What each row describes.
    pub kind: ObjectKind,
    /// What each cell is read as. The one with the name is `Unused` here.
    pub columns: Vec<CsvColumn>,
    /// The index of the column that names the domain or host.
    pub name_index: usize,
    /// How many cells a row needs so that no hold or nameserver can have been cut off.
    pub min_cells: usize,
    pub host_list_risk: HostListRisk,
    /// The unknown columns whose titles speak of DNSSEC.
    pub dnssec_indexes: Vec<usize>,
}

impl CsvLayout {
    pub fn new(titles: &[&str], place: &Place) -> Result<Self, Fault> {
        let title_count = titles.iter().filter(|title| !title.is_empty()).count();
        if title_count > MAX_TITLES || titles.len() > MAX_COLUMNS {
            return Err(place.fault(format!(
                "the header has {} columns, and at most {MAX_TITLES} are read; are the file's \
                 line ends missing?",
                titles.len()
            )));
        }
        let titled: Vec<_> = titles.iter().map(|title| CsvColumn::of(title)).collect();
        check_spelling(titles, &titled, place)?;
        let fault = |cause: &str| place.bad_value(&titles.join(","), cause);

        let kind = kind_of_rows(&titled);
        let Some(name_index) = name_index(&titled, kind) else {
            return Err(fault(
                "no column has the names; give one column the title name or host",
            ));
        };
        if titled[name_index + 1..].contains(&titled[name_index]) {
            return Err(fault("two columns could hold the names; rename one"));
        }

        let columns = value_columns(&titled, kind);
        let count = |wanted: CsvColumn| columns.iter().filter(|&&c| c == wanted).count();
        if count(Registrar) > 1 || count(Created) > 1 || count(Expires) > 1 {
            return Err(fault(
                "two columns hold the registrar or the same date; rename one",
            ));
        }
        let ds_fields = [0, 1, 2, 3].map(|field| count(DsField(field)));
        if ds_fields != [0; 4] && ds_fields != [1; 4] {
            return Err(fault(
                "a DS in columns needs keytag, algorithm, digesttype and digest, each exactly once",
            ));
        }

        let first_value = match kind {
            ObjectKind::Domain => position(&columns, Nameservers).ok_or_else(|| {
                fault("a domain is replaced whole, so add the column nameservers")
            })?,
            ObjectKind::Host => position(&columns, Addresses)
                .ok_or_else(|| fault("a host is replaced whole, so add the column addresses"))?,
        };
        let last_status = match kind {
            ObjectKind::Domain => columns.iter().rposition(|c| matches!(c, Status | Grace)),
            ObjectKind::Host => None,
        };
        let last_needed = name_index.max(first_value).max(last_status.unwrap_or(0));
        let speaks_of_dnssec = |&index: &usize| {
            let title = normalized(titles[index]);
            let has_word = ["dnssec", "secdns", "digest"]
                .iter()
                .any(|word| title.contains(word));
            columns[index] == Unknown && (has_word || title.starts_with("ds"))
        };
        Ok(Self {
            host_list_risk: match kind {
                ObjectKind::Domain => host_list_risk(&titled, name_index),
                ObjectKind::Host => HostListRisk::None,
            },
            dnssec_indexes: (0..titles.len()).filter(speaks_of_dnssec).collect(),
            kind,
            columns,
            name_index,
            min_cells: last_needed + 1,
        })
    }

    pub fn has(&self, column: CsvColumn) -> bool {
        self.columns.contains(&column)
    }
}

fn position(columns: &[CsvColumn], wanted: CsvColumn) -> Option<usize> {
    columns.iter().position(|&column| column == wanted)
}

/// Whether a file with these titles lists domains or hosts.
fn kind_of_rows(columns: &[CsvColumn]) -> ObjectKind {
    let has = |column| columns.contains(&column);
    let has_domain_name = has(Domain) || has(Name);
    if has(Addresses) {
        // A list of hosts may give each one's status, and then the domain that it lies under.
        let is_led_by_domain = has(Domain) && !stands_before(columns, Host, Domain);
        // A list of domains may give the address of each nameserver too.
        if (has_domain_name && has(Nameservers))
            || (is_led_by_domain && has(Status))
            || (has(Domain) && has_columns_of_domains(columns))
        {
            ObjectKind::Domain
        } else {
            ObjectKind::Host
        }
    } else if has(Host) && !has_domain_name {
        ObjectKind::Host
    } else {
        ObjectKind::Domain
    }
}

/// Whether there are columns that no list of hosts has.
fn has_columns_of_domains(columns: &[CsvColumn]) -> bool {
    let is_of_domains =
        |column: &CsvColumn| matches!(column, Ds | DsField(_) | Grace | Glue | Expires);
    columns.iter().any(is_of_domains)
}

/// False unless both are there.
fn stands_before(columns: &[CsvColumn], first: CsvColumn, second: CsvColumn) -> bool {
    match (position(columns, first), position(columns, second)) {
        (Some(first), Some(second)) => first < second,
        _ => false,
    }
}

/// For titles that are read as a list of domains.
fn host_list_risk(titled: &[CsvColumn], name_index: usize) -> HostListRisk {
    let has = |column| titled.contains(&column);
    let host_columns = titled.iter().filter(|&&it| it == Host || it == Nameservers);
    if has_columns_of_domains(titled) || host_columns.count() > 1 {
        HostListRisk::None
    } else if has(Host) {
        HostListRisk::Likely
    } else if !has(Addresses) {
        HostListRisk::None
    } else if stands_before(titled, Nameservers, titled[name_index]) {
        HostListRisk::Likely
    } else {
        HostListRisk::Possible
    }
}

/// The column whose title says most clearly that it names the row's object.
fn name_index(columns: &[CsvColumn], kind: ObjectKind) -> Option<usize> {
    let best_first: &[CsvColumn] = match kind {
        ObjectKind::Domain => &[Domain, Name],
        ObjectKind::Host => &[Host, Name, Nameservers],
    };
    best_first
        .iter()
        .find_map(|&title| position(columns, title))
}

/// What each titled column means in a file of this kind.
fn value_columns(titled: &[CsvColumn], kind: ObjectKind) -> Vec<CsvColumn> {
    let meaning = |&column: &CsvColumn| match kind {
        ObjectKind::Domain => match column {
            // As in `domain,host`, with a row for each nameserver.
            Host if !titled.contains(&Nameservers) => Nameservers,
            Name | Domain | Host => Unused,
            other => other,
        },
        ObjectKind::Host => match column {
            Addresses | Status | Unknown => column,
            _ => Unused,
        },
    };
    titled.iter().map(meaning).collect()
}

/// Refuses an unknown title that is close to a vital one which the file lacks. Ignoring a mistyped
/// `status` would lift every hold.
fn check_spelling(titles: &[&str], columns: &[CsvColumn], place: &Place) -> Result<(), Fault> {
    const VITAL: [(CsvColumn, &str); 3] = [
        (Status, "status"),
        (Nameservers, "nameservers"),
        (Addresses, "addresses"),
    ];
    for (title, &column) in titles.iter().zip(columns) {
        if column != Unknown || title.is_empty() {
            continue;
        }
        for (vital, word) in VITAL {
            if !columns.contains(&vital) && strsim::osa_distance(&normalized(title), word) <= 2 {
                let cause = format!("unknown column; did you mean {word}?");
                return Err(place.bad_value(title, cause));
            }
        }
    }
    Ok(())
}
