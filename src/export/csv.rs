//! A zone's part of the store, in the columns that `import` reads.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::net::IpAddr;

use jiff::Timestamp;
use xxhash_rust::xxh3::xxh3_64;

use super::ExportError;
use crate::config::Settings;
use crate::db::Access;
use crate::dns::Name;
use crate::import::cell::ValueError;
use crate::import::literal;
use crate::lifecycle::some_of;
use crate::parallel::map_in_order;
use crate::registry::{Registration, Statuses};
use crate::store::{BadValue, Batch, RegistrationPage, Snapshot, Store, join};

/// How many hosts share a cell. Further ones get rows of their own.
const HOSTS_PER_CELL: usize = 100;

/// A cell that has grown to this many bytes takes no further host, as a row's length is limited.
const FULL_CELL: usize = 100_000;

const HEADER: &str = "name,status,nameservers,ds,registrar,created,expires,rgp_status,glue";

/// What each row stands for.
#[derive(Clone, Copy)]
pub enum CsvSubject {
    /// With the hosts at or below each, so that one file holds everything.
    Domains,
    Hosts,
}

/// Gives warnings about what is left out: malformed values, and reserved names.
pub fn csv(
    settings: &Settings,
    origin: &Name,
    subject: CsvSubject,
    out: &mut dyn Write,
) -> Result<Vec<String>, ExportError> {
    let store = Store::open(&settings.store, Access::Read)?;
    let snapshot = store.snapshot()?;
    let in_zone = |name: &Name| {
        let zone = settings.zone_of(name.view());
        zone.is_some_and(|zone| zone.origin == *origin)
    };
    let hosts = snapshot.all_hosts()?;
    let mut bad = hosts.bad;
    let hosts = hosts.items.into_iter().filter(|host| in_zone(&host.name));
    let hosts = ZoneHosts {
        addresses: hosts.map(|host| (host.name, host.addresses)).collect(),
        statuses: store.host_statuses(&snapshot)?,
    };
    match subject {
        CsvSubject::Hosts => hosts.write_list(out)?,
        CsvSubject::Domains => write_domains(&snapshot, origin, in_zone, hosts, &mut bad, out)?,
    }
    out.flush()?;
    bad.retain(|value| value.owner.as_ref().is_none_or(in_zone));
    let mut warnings: Vec<_> = bad.iter().map(BadValue::to_string).collect();
    if matches!(subject, CsvSubject::Domains) {
        let mut reserved = snapshot.reserved_names()?;
        reserved.retain(in_zone);
        if !reserved.is_empty() {
            warnings.push(format!(
                "CSV has no place for reserved names, so the export leaves out {}; `zonegen \
                 backup` keeps them",
                some_of(&reserved)
            ));
        }
    }
    Ok(warnings)
}

/// Pages become text on all cores. Only the glue is filled in afterwards, since each host goes to
/// the first row that can take it.
fn write_domains(
    snapshot: &Snapshot<'_>,
    origin: &Name,
    in_zone: impl Fn(&Name) -> bool + Sync,
    mut hosts: ZoneHosts,
    bad: &mut Vec<BadValue>,
    out: &mut dyn Write,
) -> Result<(), ExportError> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    writeln!(out, "{HEADER}")?;
    let above_hosts = hosts.names_above(origin);
    map_in_order::<_, _, ExportError>(
        |send| Ok(snapshot.all_registrations(send)?),
        |page: RegistrationPage| {
            let mut batch = page.parse();
            batch.items.retain(|it| in_zone(&it.domain.name));
            PageText::new(batch, &above_hosts)
        },
        |page| {
            let mut page = page?;
            bad.append(&mut page.bad);
            Ok(page.write(&mut hosts, &mut out)?)
        },
    )?;
    // The hosts that no domain's row took get rows without a name.
    while !hosts.addresses.is_empty() {
        writeln!(out, ",,,,,,,,{}", hosts.take_glue(origin))?;
    }
    Ok(out.flush()?)
}

/// The rows of a page, with their `glue` cells still empty.
struct PageText {
    text: Vec<u8>,
    glue_cells: Vec<GlueCell>,
    bad: Vec<BadValue>,
}

/// The last cell of a domain that may have hosts at or below it.
struct GlueCell {
    /// Its place in [`PageText::text`].
    offset: usize,
    domain: Name,
}

impl PageText {
    fn new(batch: Batch<Registration>, above_hosts: &HashSet<u64>) -> io::Result<Self> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        let mut glue_cells = Vec::new();
        let mut bad = batch.bad;
        for registration in batch.items {
            writer.write_record(cells(&registration, &mut bad))?;
            let domain = registration.domain.name;
            if above_hosts.contains(&xxh3_64(domain.wire())) {
                writer.flush()?;
                // The cell stands before the row's newline.
                let offset = writer.get_ref().len() - 1;
                glue_cells.push(GlueCell { offset, domain });
            }
        }
        Ok(Self {
            text: writer.into_inner().map_err(|error| error.into_error())?,
            glue_cells,
            bad,
        })
    }

    fn write(&self, hosts: &mut ZoneHosts, out: &mut impl Write) -> io::Result<()> {
        let mut written = 0;
        for cell in &self.glue_cells {
            out.write_all(&self.text[written..cell.offset])?;
            out.write_all(hosts.take_glue(&cell.domain).as_bytes())?;
            written = cell.offset;
        }
        out.write_all(&self.text[written..])
    }
}

/// The zone's hosts that are not yet written.
struct ZoneHosts {
    /// In canonical order, the hosts at or below a name stand together.
    addresses: BTreeMap<Name, Vec<IpAddr>>,
    /// Of the hosts that have any.
    statuses: HashMap<Name, Statuses>,
}

impl ZoneHosts {
    fn write_list(self, out: &mut dyn Write) -> io::Result<()> {
        let mut out = csv::Writer::from_writer(out);
        let mut names = self.addresses.keys();
        let has_statuses = names.any(|name| self.statuses.contains_key(name));
        let width = if has_statuses { 3 } else { 2 };
        out.write_record(&["host", "addresses", "status"][..width])?;
        for (name, addresses) in self.addresses {
            let statuses = match self.statuses.get(&name) {
                Some(statuses) => join(statuses.iter(), " "),
                None => "ok".to_owned(),
            };
            let cells = [literal::name(&name), join(addresses, " "), statuses];
            out.write_record(&cells[..width])?;
        }
        out.flush()
    }

    /// Hashes of the names in the zone that have a host at or below them. Another name with such a
    /// hash only gets an empty cell.
    fn names_above(&self, origin: &Name) -> HashSet<u64> {
        let hosts = self.addresses.keys();
        let names = hosts.flat_map(|host| host.view().ancestors_below(origin.view()));
        names.map(|name| xxh3_64(name.wire())).collect()
    }

    /// A `glue` cell with as many of the hosts at or below `name` as fit. It never needs quotes.
    fn take_glue(&mut self, name: &Name) -> String {
        let from_name = self.addresses.range(name..).map(|(host, _)| host);
        let below = from_name.take_while(|host| host.view().is_within(name.view()));
        let taken: Vec<Name> = below.take(HOSTS_PER_CELL).cloned().collect();
        let mut text = String::new();
        for host in taken {
            if text.len() > FULL_CELL {
                break;
            }
            if !text.is_empty() {
                text.push('|');
            }
            text += &literal::name(&host);
            for address in self.addresses.remove(&host).unwrap_or_default() {
                text += &format!(" {address}");
            }
            for status in self.statuses.remove(&host).unwrap_or_default().iter() {
                text += &format!(" {status}");
            }
        }
        text
    }
}

/// In the order of [`HEADER`], with no glue. A value that `import` would refuse is left out, and
/// noted in `bad`.
fn cells(registration: &Registration, bad: &mut Vec<BadValue>) -> [String; 9] {
    let domain = &registration.domain;
    let mut or_empty = |what, value: &dyn Display, text: Result<String, ValueError>| {
        text.unwrap_or_else(|cause| {
            bad.push(BadValue {
                owner: Some(domain.name.clone()),
                what,
                value: value.to_string(),
                cause: cause.to_string(),
            });
            String::new()
        })
    };
    let registrar = match registration.registrar.as_deref() {
        None | Some("") => String::new(),
        Some(id) => or_empty("registrar", &id, literal::registrar(id)),
    };
    let mut date = |what, time: Option<Timestamp>| match time {
        None => String::new(),
        Some(time) => or_empty(what, &time, literal::time(time)),
    };
    let known = domain.statuses.epp_names(!domain.nameservers.is_empty());
    let unknown = BTreeSet::from_iter(&domain.unknown_statuses).into_iter();
    let unknown = unknown.map(|status| Cow::from(literal::unknown_status(status)));
    [
        literal::name(&domain.name),
        join(known.into_iter().map(Cow::from).chain(unknown), " "),
        join(domain.nameservers.iter().map(literal::nameserver), " "),
        join(&domain.ds, "|"),
        registrar,
        date("creation date", registration.created),
        date("expiry date", registration.expires),
        domain.statuses.grace_names().join(" "),
        String::new(),
    ]
}
