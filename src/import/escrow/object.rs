//! The domains and hosts of a deposit (RFC 9022 §5.1 and §5.2), and its reserved names (§5.6).

use data_encoding::BASE64;

use super::xml::{XmlElement, XmlReader};
use crate::dns::{Ds, DsError, Name};
use crate::import::cell::{self, StatusField, ValueError};
use crate::import::date;
use crate::import::entry::ImportEntry;
use crate::import::staging::Staging;
use crate::lifecycle::ImportedTransfer;
use crate::registry::{Status, Statuses};
use crate::store::load::ObjectKind;

/// Stages the objects of a deposit, and a fault for each bad value.
pub struct ObjectReader<'a, 's> {
    pub xml: &'a XmlReader,
    pub staging: &'a mut Staging<'s>,
}

impl ObjectReader<'_, '_> {
    pub fn domain(&mut self, domain: &XmlElement) {
        let Some(name) = self.name(domain) else {
            return;
        };
        let mut entry = ImportEntry::default();
        for child in &domain.children {
            // A hold must not get lost for standing in the wrong namespace.
            let is_status = matches!(child.name.as_str(), "status" | "rgpStatus");
            if child.namespace != domain.namespace && !is_status {
                continue;
            }
            match child.name.as_str() {
                "status" => self.status(child, StatusField::Epp, &mut entry),
                "rgpStatus" => self.status(child, StatusField::Grace, &mut entry),
                "ns" => self.nameservers(child, &mut entry),
                "secDNS" => self.ds(child, &name, &mut entry),
                "clID" => entry.registrar = self.parse_text(child, cell::registrar),
                "crDate" => entry.created = self.parse_text(child, date::parse),
                "exDate" => entry.expires = self.parse_text(child, date::parse_expiry).flatten(),
                "trDate" => {
                    let time = self.parse_text(child, date::parse);
                    entry.last_transfer = entry.last_transfer.max(time);
                }
                "trnData" => self.transfer(child, &mut entry),
                _ => {}
            }
        }
        // A domain must not change hands on data that contradicts itself.
        if entry.pending_transfer.is_some() && !entry.statuses.contains(Status::PendingTransfer) {
            entry.pending_transfer = None;
            let place = self.xml.place(domain.line);
            let warning = || {
                format!(
                    "{place}: left out the pending transfer of {name}, because the domain does \
                     not have the status pendingTransfer"
                )
            };
            self.staging
                .warnings
                .push_limited("transfers without their status", warning);
        }
        self.add(ObjectKind::Domain, &name, domain, entry);
    }

    pub fn host(&mut self, host: &XmlElement) -> Option<Name> {
        let name = self.name(host)?;
        let mut entry = self.addresses(host, "addr");
        entry.host_statuses = self.host_statuses(host);
        self.add(ObjectKind::Host, &name, host, entry);
        Some(name)
    }

    /// `None` if one is not understood, so that the host keeps those that it has.
    fn host_statuses(&mut self, host: &XmlElement) -> Option<Statuses> {
        // A lock must not get lost for standing in the wrong namespace.
        let elements = host.children.iter().filter(|child| child.name == "status");
        let names: Vec<_> = elements
            .filter_map(|status| status.attribute("s"))
            .collect();
        let text = names.join(" ");
        let statuses = self.parse(host, &text, |text| match cell::host_statuses(text) {
            // A deposit leaves no doubt that this is a host.
            Err(ValueError::DomainStatus) => Ok(None),
            other => other,
        })?;
        if statuses.is_none() {
            let cause = "one of these values is not a host status, so all of them are left out";
            let warning = || self.xml.place(host.line).bad_value(&text, cause);
            self.staging
                .warnings
                .push_limited("unknown statuses of hosts", warning);
        }
        statuses
    }

    /// The name of an NNDN object, or the names in a deletion of such objects.
    pub fn reserved_names(&mut self, element: &XmlElement) -> Vec<Name> {
        if element.all("aName").next().is_none() {
            let fault = self
                .xml
                .place(element.line)
                .fault("the element has no aName");
            self.staging.faults.push(fault);
        }
        // A blocked variant of a name may be one that IDNA refuses.
        let parse = |text: &str| cell::name(&format!("{}.", text.trim_end_matches('.')));
        let names = element.all("aName");
        names
            .filter_map(|name| self.parse(name, name.text(), parse))
            .collect()
    }

    /// The last request for a transfer. Its `acDate` is the deadline, or when it was answered.
    fn transfer(&mut self, data: &XmlElement, entry: &mut ImportEntry) {
        let mut time = |tag| self.parse(data, data.text_of(tag), date::parse);
        match data.text_of("trStatus") {
            "clientApproved" | "serverApproved" => {
                entry.last_transfer = entry.last_transfer.max(time("acDate"));
            }
            "pending" => {
                let requested = time("reDate");
                let deadline = time("acDate");
                let to = self.parse(data, data.text_of("reRr"), cell::registrar);
                if let (Some(to), Some(requested), Some(deadline)) = (to, requested, deadline) {
                    entry.pending_transfer = Some(ImportedTransfer {
                        to,
                        requested,
                        deadline,
                    });
                }
            }
            // Rejected or cancelled.
            _ => {}
        }
    }

    pub fn deletion(&mut self, kind: ObjectKind, element: &XmlElement) {
        if let Some(name) = self.parse_text(element, cell::name) {
            self.add(kind, &name, element, ImportEntry::removal());
        }
    }

    fn name(&mut self, object: &XmlElement) -> Option<Name> {
        // A missing name is reported at the line of its object.
        let element = object.all("name").next().unwrap_or(object);
        self.parse(element, object.text_of("name"), cell::name)
    }

    fn status(&mut self, element: &XmlElement, field: StatusField, entry: &mut ImportEntry) {
        let place = self.xml.place(element.line);
        let text = element.attribute("s").unwrap_or_default();
        if text.is_empty() {
            let fault = place.fault("the status has no attribute s");
            self.staging.faults.push(fault);
        } else if let Err(error) = cell::add_statuses(text, field, entry) {
            self.staging
                .faults
                .push(place.bad_value(error.value, &error));
        }
    }

    /// Each is a `hostObj`, which is a name, or a `hostAttr`, which may have addresses too.
    fn nameservers(&mut self, list: &XmlElement, entry: &mut ImportEntry) {
        for child in &list.children {
            let text = match child.name.as_str() {
                "hostAttr" => child.text_of("hostName"),
                _ => child.text(),
            };
            let Some(name) = self.parse(child, text, cell::nameserver) else {
                continue;
            };
            let host = self.addresses(child, "hostAddr");
            if !host.addresses.is_empty() {
                self.add(ObjectKind::Host, &name, child, host);
            }
            entry.nameservers.push(name);
        }
    }

    fn addresses(&mut self, host: &XmlElement, tag: &str) -> ImportEntry {
        let addresses = host
            .all(tag)
            .filter_map(|a| self.parse_text(a, cell::address));
        ImportEntry::host(addresses.collect())
    }

    /// RFC 5910 §4: DS data, or keys from which the registry computes it.
    fn ds(&mut self, list: &XmlElement, owner: &Name, entry: &mut ImportEntry) {
        for child in &list.children {
            let joined = |tags: [&str; 4]| tags.map(|tag| child.text_of(tag).to_owned()).join(" ");
            let ds = match child.name.as_str() {
                "dsData" => {
                    let text = joined(["keyTag", "alg", "digestType", "digest"]);
                    self.parse(child, &text, cell::ds)
                }
                "keyData" => {
                    let text = joined(["flags", "protocol", "alg", "pubKey"]);
                    self.parse(child, &text, |text| {
                        let key = dnskey_rdata(text).ok_or(DsError::Dnskey)?;
                        Ok(Ds::of_dnskey(owner.view(), &key)?)
                    })
                }
                _ => None,
            };
            if let Some(ds) = ds {
                entry.ds.push(ds);
            }
        }
    }

    fn add(&mut self, kind: ObjectKind, name: &Name, element: &XmlElement, entry: ImportEntry) {
        let place = self.xml.place(element.line);
        self.staging.add(kind, name.view(), &place, entry);
    }

    pub fn parse_text<T>(
        &mut self,
        element: &XmlElement,
        parse: fn(&str) -> Result<T, ValueError>,
    ) -> Option<T> {
        self.parse(element, element.text(), parse)
    }

    /// `None` after noting a fault at the line of `element`.
    fn parse<T>(
        &mut self,
        element: &XmlElement,
        text: &str,
        parse: impl Fn(&str) -> Result<T, ValueError>,
    ) -> Option<T> {
        match parse(text) {
            Ok(value) => Some(value),
            Err(cause) => {
                let place = self.xml.place(element.line);
                self.staging.faults.push(place.bad_value(text, cause));
                None
            }
        }
    }
}

/// The wire form of `FLAGS PROTOCOL ALGORITHM BASE64`.
fn dnskey_rdata(text: &str) -> Option<Vec<u8>> {
    let mut fields = text.split_whitespace();
    let flags: u16 = fields.next()?.parse().ok()?;
    let protocol: u8 = fields.next()?.parse().ok()?;
    let algorithm: u8 = fields.next()?.parse().ok()?;
    let key = BASE64.decode(fields.collect::<String>().as_bytes()).ok()?;
    let mut rdata = flags.to_be_bytes().to_vec();
    rdata.extend([protocol, algorithm]);
    rdata.extend(key);
    Some(rdata)
}
