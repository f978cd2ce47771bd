//! A zone's part of the store, in the columns that `import` reads.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt::Display;
use std::io::{self, Write};
use std::net::IpAddr;

use jiff::Timestamp;

use super::ExportError;
use crate::config::Settings;
use crate::db::Access;
use crate::dns::Name;
use crate::import::cell::ValueError;
use crate::import::literal;
use crate::lifecycle::some_of;
use crate::registry::{Domain, Registration, Statuses};
use crate::store::{BadValue, Snapshot, Store};

/// How many hosts share a cell. Further ones get rows of their own.
const HOSTS_PER_CELL: usize = 100;

/// A cell that has grown to this many bytes takes no further host, as a row's length is limited.
const FULL_CELL: usize = 100_000;

#[rustfmt::skip]
const HEADER: [&str; 9] = [
    "name", "status", "nameservers", "ds", "registrar", "created", "expires", "rgp_status", "glue",
];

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
    let mut export = CsvExport {
        out: csv::Writer::from_writer(out),
        hosts: hosts.map(|host| (host.name, host.addresses)).collect(),
        host_statuses: store.host_statuses(&snapshot)?,
    };
    match subject {
        CsvSubject::Hosts => export.write_hosts()?,
        CsvSubject::Domains => {
            export.write_row(HEADER)?;
            // The visitor cannot stop the read, so it keeps the first error for afterwards.
            let mut result = Ok(());
            snapshot.all_domains(|page| {
                if result.is_err() {
                    return;
                }
                let mut batch = page.parse();
                bad.append(&mut batch.bad);
                batch.items.retain(|domain| in_zone(&domain.name));
                result = export.write_domains(&store, &snapshot, batch.items, &mut bad);
            })?;
            result?;
            export.write_remaining_glue(origin)?;
        }
    }
    export.out.flush()?;
    bad.retain(|value| value.owner.as_ref().is_none_or(in_zone));
    let mut warnings: Vec<_> = bad.iter().map(BadValue::to_string).collect();
    if matches!(subject, CsvSubject::Domains) {
        let mut reserved = snapshot.reserved_names()?;
        reserved.retain(in_zone);
        if !reserved.is_empty() {
            warnings.push(format!(
                "CSV has no place for reserved names, so it lacks {}; `zonegen backup` keeps them",
                some_of(&reserved)
            ));
        }
    }
    Ok(warnings)
}

struct CsvExport<'a> {
    out: csv::Writer<&'a mut dyn Write>,
    /// The zone's hosts that are not yet written. In canonical order, those at or below a name
    /// stand together.
    hosts: BTreeMap<Name, Vec<IpAddr>>,
    /// Of the hosts that have any.
    host_statuses: HashMap<Name, Statuses>,
}

impl CsvExport<'_> {
    fn write_hosts(&mut self) -> io::Result<()> {
        let hosts = std::mem::take(&mut self.hosts);
        let has_statuses = hosts
            .keys()
            .any(|name| self.host_statuses.contains_key(name));
        let width = if has_statuses { 3 } else { 2 };
        self.out
            .write_record(&["host", "addresses", "status"][..width])?;
        for (name, addresses) in hosts {
            let statuses = match self.host_statuses.get(&name) {
                Some(statuses) => join(statuses.iter(), " "),
                None => "ok".to_owned(),
            };
            let cells = [literal::name(&name), join(addresses, " "), statuses];
            self.out.write_record(&cells[..width])?;
        }
        Ok(())
    }

    fn write_domains(
        &mut self,
        store: &Store,
        snapshot: &Snapshot<'_>,
        domains: Vec<Domain>,
        bad: &mut Vec<BadValue>,
    ) -> Result<(), ExportError> {
        let mut batch = store.registrations(snapshot, domains)?;
        bad.append(&mut batch.bad);
        for registration in batch.items {
            let glue = self.take_glue(&registration.domain.name);
            self.write_row(cells(&registration, glue, bad))?;
        }
        Ok(())
    }

    /// The hosts that no domain's row took get rows without a name.
    fn write_remaining_glue(&mut self, origin: &Name) -> io::Result<()> {
        while !self.hosts.is_empty() {
            let glue = self.take_glue(origin);
            self.write_row(["", "", "", "", "", "", "", "", &glue])?;
        }
        Ok(())
    }

    /// A `glue` cell with as many of the hosts at or below `name` as fit.
    fn take_glue(&mut self, name: &Name) -> String {
        let from_name = self.hosts.range(name..).map(|(host, _)| host);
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
            for address in self.hosts.remove(&host).unwrap_or_default() {
                text += &format!(" {address}");
            }
            for status in self.host_statuses.remove(&host).unwrap_or_default().iter() {
                text += &format!(" {status}");
            }
        }
        text
    }

    fn write_row<const N: usize>(&mut self, cells: [impl AsRef<[u8]>; N]) -> io::Result<()> {
        Ok(self.out.write_record(cells)?)
    }
}

/// In the order of [`HEADER`]. A value that `import` would refuse is left out, and noted in `bad`.
fn cells(registration: &Registration, glue: String, bad: &mut Vec<BadValue>) -> [String; 9] {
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
    let statuses = known.into_iter().map(str::to_owned);
    [
        literal::name(&domain.name),
        join(
            statuses.chain(unknown.map(|it| literal::unknown_status(it))),
            " ",
        ),
        join(domain.nameservers.iter().map(literal::nameserver), " "),
        join(&domain.ds, "|"),
        registrar,
        date("creation date", registration.created),
        date("expiry date", registration.expires),
        domain.statuses.grace_names().join(" "),
        glue,
    ]
}

fn join(values: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    let texts: Vec<_> = values.into_iter().map(|value| value.to_string()).collect();
    texts.join(separator)
}
