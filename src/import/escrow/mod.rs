//! Registry data escrow deposits (RFC 8909), in the XML model of RFC 9022.

mod object;
mod xml;

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;

use super::entry::Entry;
use super::pile::Mark;
use super::stage::{Input, Kind, Stage};
use super::{cell, date};
use crate::dns::Name;
use crate::input::{InputError, Source};
use crate::store::load::Table;
use object::Objects;
use xml::{Element, Xml};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Scope {
    #[default]
    Full,
    /// What changed since the last full deposit.
    Incremental,
    /// What changed since the last deposit of any kind.
    Differential,
}

#[derive(Default)]
pub struct Deposit {
    scope: Scope,
    id: Option<String>,
    previous_id: Option<String>,
    pub watermark: Option<Timestamp>,
    /// Whether a later full deposit of its zones is imported with it.
    pub superseded: bool,
    tld: Option<Name>,
    domains: u64,
    stated_domains: Option<u64>,
    /// A host may be deleted by its repository ID alone, which the store does not keep.
    host_ids: HashMap<String, Name>,
    deleted_host_ids: Vec<(String, Mark)>,
}

pub fn read(source: Source, stage: &mut Stage<'_>) -> Result<(), InputError> {
    stage.begin(&source.path, Kind::Deposit(Deposit::default()));
    let mut xml = Xml::new(source);
    let mut deposit = open(&mut xml)?;
    while let Some(mut part) = xml.enter()? {
        let deletes = part.is("rde", "deletes");
        if deletes || part.is("rde", "contents") {
            while let Some(mut element) = xml.enter()? {
                xml.fill(&mut element)?;
                deposit.take(&element, deletes, Objects { xml: &xml, stage })?;
                if stage.faults.is_hopeless() {
                    return Ok(());
                }
            }
            continue;
        }
        xml.fill(&mut part)?;
        if part.is("rde", "watermark") {
            deposit.watermark = Objects { xml: &xml, stage }.text(&part, date::parse);
        }
    }
    if xml.enter()?.is_some() {
        let cause = "more follows the deposit; give each deposit its own file";
        return Err(xml.here().fault(cause).into());
    }
    deposit.close(stage);
    Ok(())
}

fn open(xml: &mut Xml) -> Result<Deposit, InputError> {
    let Some(root) = xml.enter()?.filter(|root| root.is("rde", "deposit")) else {
        let cause =
            "this XML is no escrow deposit: expected <deposit> of urn:ietf:params:xml:ns:rde-1.0";
        return Err(xml.here().fault(cause).into());
    };
    let scope = match root.attribute("type").unwrap_or_default() {
        "FULL" => Scope::Full,
        "INCR" => Scope::Incremental,
        "DIFF" => Scope::Differential,
        other => {
            let cause = "a deposit's type is FULL, INCR or DIFF";
            return Err(xml.place(root.line).bad_value(other, cause).into());
        }
    };
    Ok(Deposit {
        scope,
        id: root.attribute("id").map(str::to_owned),
        previous_id: root.attribute("prevId").map(str::to_owned),
        ..Deposit::default()
    })
}

impl Deposit {
    fn take(
        &mut self,
        element: &Element,
        deletes: bool,
        mut objects: Objects<'_, '_>,
    ) -> Result<(), InputError> {
        match (element.space.as_str(), element.name.as_str(), deletes) {
            ("rdeDomain", "domain", false) => {
                self.domains += 1;
                objects.domain(element);
            }
            ("rdeHost", "host", false) => {
                if let Some(name) = objects.host(element) {
                    self.host_ids
                        .insert(element.text_of("roid").to_owned(), name);
                }
            }
            ("rdeHeader", "header", false) => {
                self.tld = cell::name(element.text_of("tld").trim_start_matches('.')).ok();
                let counts = element.all("count").filter(|count| {
                    count
                        .attribute("uri")
                        .is_some_and(|uri| uri.contains(":rdeDomain-"))
                        && count.attribute("rcdn").is_none()
                });
                self.stated_domains = counts.filter_map(|count| count.text().parse().ok()).max();
            }
            // A full deposit's deletions are to be ignored (RFC 8909 §5.1.3).
            (_, _, true) if self.scope == Scope::Full => {}
            ("rdeDomain", "delete", true) => {
                element
                    .all("name")
                    .for_each(|name| objects.deletion(Table::Domain, name));
            }
            ("rdeHost", "delete", true) => {
                element
                    .all("name")
                    .for_each(|name| objects.deletion(Table::Host, name));
                for id in element
                    .all("roid")
                    .filter(|_| element.text_of("name").is_empty())
                {
                    let mark = objects.stage.mark(&objects.xml.place(id.line));
                    self.deleted_host_ids.push((id.text().to_owned(), mark));
                }
            }
            ("csvDomain" | "csvHost", ..) => {
                let cause = "this deposit uses the CSV model; ask for one in the XML model";
                return Err(objects.xml.place(element.line).fault(cause).into());
            }
            (_, name @ ("domain" | "host"), _) => {
                let cause =
                    "this element is not in its namespace of RFC 9022, or not in <contents>";
                return Err(objects
                    .xml
                    .place(element.line)
                    .bad_value(name, cause)
                    .into());
            }
            _ => {}
        }
        Ok(())
    }

    fn close(self, stage: &mut Stage<'_>) {
        if let (Scope::Full, Some(stated)) = (self.scope, self.stated_domains)
            && stated != self.domains
        {
            let found = self.domains;
            let doubt = format!("the header counts {stated} domains, but the deposit has {found}");
            let place = stage.input().place.clone();
            match stage.replace && found < stated {
                true => stage
                    .faults
                    .push(place.fault(doubt + "; import it without --replace")),
                false => stage.warnings.push(place.fault(doubt)),
            }
        }
        let tld = self
            .tld
            .clone()
            .filter(|tld| stage.settings.zone(tld).is_some());
        let input = stage.input();
        input.domain_zones.extend(tld);
        if self.tld.is_some() || !input.domain_zones.is_empty() {
            input.host_zones = input.domain_zones.clone();
        }
        input.kind = Kind::Deposit(self);
    }
}

/// Relates the deposits of one import to each other, in the order of their watermarks.
pub fn link(stage: &mut Stage<'_>) {
    let mut deposits: Vec<(usize, &Input, &Deposit)> = Vec::new();
    for (index, input) in stage.inputs.iter().enumerate() {
        if let Kind::Deposit(deposit) = &input.kind {
            deposits.push((index, input, deposit));
        }
    }
    deposits.sort_by_key(|(.., deposit)| deposit.watermark);
    let mut superseded = BTreeSet::new();
    for (position, &(index, input, deposit)) in deposits.iter().enumerate() {
        let related = |(_, other, _): &&(usize, &Input, &Deposit)| {
            input.host_zones.is_empty() || !other.host_zones.is_disjoint(&input.host_zones)
        };
        let earlier = || deposits[..position].iter().rev().filter(related);
        let covers = |(_, later, deposit): &(usize, &Input, &Deposit)| {
            deposit.scope == Scope::Full && later.host_zones.is_superset(&input.host_zones)
        };
        if !input.host_zones.is_empty() && deposits[position + 1..].iter().any(covers) {
            superseded.insert(index);
            continue;
        }
        if stage.replace && deposit.scope != Scope::Full && !earlier().any(covers) {
            let cause = "the deposit holds only changes, so --replace would remove all else; \
                         add its full deposit, or leave out --replace";
            stage.faults.push(input.place.fault(cause));
        }
        if let (Scope::Differential, Some(wanted)) = (deposit.scope, &deposit.previous_id)
            && !input.host_zones.is_empty()
            && earlier().next().is_some()
            && !earlier().any(|(.., other)| other.id.as_ref() == Some(wanted))
        {
            let cause = "the deposit follows the one with this ID, which is missing; add it";
            stage.faults.push(input.place.bad_value(wanted, cause));
        }
        for (id, mark) in &deposit.deleted_host_ids {
            match earlier().find_map(|(.., other)| other.host_ids.get(id)) {
                Some(name) => stage.hosts.push(name.view(), *mark, &Entry::removal()),
                None => {
                    let cause = "no deposit of this import names the deleted host, so it stays";
                    let warning = stage.place(*mark).bad_value(id, cause);
                    stage
                        .warnings
                        .push_kind("hosts deleted by ID alone", || warning);
                }
            }
        }
    }
    for index in superseded {
        if let Kind::Deposit(deposit) = &mut stage.inputs[index].kind {
            deposit.superseded = true;
        }
    }
}
