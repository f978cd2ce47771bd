//! The domains and hosts of a deposit (RFC 9022 §5.1 and §5.2).

use data_encoding::BASE64;

use super::xml::{Element, Xml};
use crate::dns::{Ds, DsError, Name};
use crate::import::cell::{self, ValueError};
use crate::import::date;
use crate::import::entry::Entry;
use crate::import::stage::Stage;
use crate::store::load::Table;

pub struct Objects<'a, 's> {
    pub xml: &'a Xml,
    pub stage: &'a mut Stage<'s>,
}

impl Objects<'_, '_> {
    pub fn domain(&mut self, domain: &Element) {
        let Some(name) = self.name(domain) else {
            return;
        };
        let mut entry = Entry::default();
        // A hold must not get lost for standing in the wrong namespace.
        let counts =
            |c: &&Element| c.space == domain.space || matches!(&*c.name, "status" | "rgpStatus");
        for child in domain.children.iter().filter(counts) {
            match child.name.as_str() {
                "status" | "rgpStatus" => self.status(child, &mut entry),
                "ns" => self.nameservers(child, &mut entry),
                "secDNS" => self.ds(child, &name, &mut entry),
                "clID" => entry.registrar = self.text(child, cell::registrar),
                "crDate" => entry.created = self.text(child, date::parse),
                "exDate" => entry.expires = self.text(child, date::parse),
                _ => {}
            }
        }
        self.add(Table::Domain, &name, domain, entry);
    }

    pub fn host(&mut self, host: &Element) -> Option<Name> {
        let name = self.name(host)?;
        let entry = self.addresses(host, "addr");
        self.add(Table::Host, &name, host, entry);
        Some(name)
    }

    pub fn deletion(&mut self, table: Table, element: &Element) {
        if let Some(name) = self.text(element, cell::name) {
            self.add(table, &name, element, Entry::removal());
        }
    }

    fn name(&mut self, object: &Element) -> Option<Name> {
        let element = object.all("name").next().unwrap_or(object);
        self.value(element, object.text_of("name"), cell::name)
    }

    fn status(&mut self, element: &Element, entry: &mut Entry) {
        let place = self.xml.place(element.line);
        let fault = match element.attribute("s") {
            None | Some("") => Some(place.fault("the status lacks its attribute s")),
            Some(text) => cell::statuses(text, element.name == "rgpStatus", entry)
                .map_err(|(value, cause)| place.bad_value(value, cause))
                .err(),
        };
        fault.into_iter().for_each(|f| self.stage.faults.push(f));
    }

    fn nameservers(&mut self, list: &Element, entry: &mut Entry) {
        for child in &list.children {
            let text = match child.name.as_str() {
                "hostAttr" => child.text_of("hostName"),
                _ => child.text(),
            };
            let Some(name) = self.value(child, text, cell::nameserver) else {
                continue;
            };
            let host = self.addresses(child, "hostAddr");
            if !host.addresses.is_empty() {
                self.add(Table::Host, &name, child, host);
            }
            entry.nameservers.push(name);
        }
    }

    fn addresses(&mut self, host: &Element, tag: &str) -> Entry {
        let addresses = host.all(tag).filter_map(|a| self.text(a, cell::address));
        Entry {
            addresses: addresses.collect(),
            ..Entry::default()
        }
    }

    /// RFC 5910 §4: DS data, or keys from which the registry computes it.
    fn ds(&mut self, list: &Element, owner: &Name, entry: &mut Entry) {
        for child in &list.children {
            let joined = |tags: [&str; 4]| tags.map(|tag| child.text_of(tag).to_owned()).join(" ");
            entry.ds.extend(match child.name.as_str() {
                "dsData" => {
                    let text = joined(["keyTag", "alg", "digestType", "digest"]);
                    self.value(child, &text, |text| Ok(text.parse()?))
                }
                "keyData" => {
                    let text = joined(["flags", "protocol", "alg", "pubKey"]);
                    self.value(child, &text, |text| {
                        let key = dnskey(text).ok_or(DsError::Dnskey)?;
                        Ok(Ds::of_dnskey(owner.view(), &key)?)
                    })
                }
                _ => None,
            });
        }
    }

    fn add(&mut self, table: Table, name: &Name, element: &Element, entry: Entry) {
        let place = self.xml.place(element.line);
        self.stage.add(table, name.view(), &place, entry);
    }

    pub fn text<T>(
        &mut self,
        element: &Element,
        parse: fn(&str) -> Result<T, ValueError>,
    ) -> Option<T> {
        self.value(element, element.text(), parse)
    }

    fn value<T>(
        &mut self,
        element: &Element,
        text: &str,
        parse: impl Fn(&str) -> Result<T, ValueError>,
    ) -> Option<T> {
        let fault = |cause| self.xml.place(element.line).bad_value(text, cause);
        parse(text)
            .map_err(|cause| self.stage.faults.push(fault(cause)))
            .ok()
    }
}

fn dnskey(text: &str) -> Option<Vec<u8>> {
    let mut fields = text.split_whitespace();
    let mut rdata = fields.next()?.parse::<u16>().ok()?.to_be_bytes().to_vec();
    rdata.push(fields.next()?.parse().ok()?);
    rdata.push(fields.next()?.parse().ok()?);
    rdata.extend(BASE64.decode(fields.collect::<String>().as_bytes()).ok()?);
    Some(rdata)
}
