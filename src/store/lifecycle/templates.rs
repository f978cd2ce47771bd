//! What the zones' templates mean for domains and hosts.

use std::collections::BTreeSet;

use super::LifecycleError;
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Name, NameRef, Rtype};
use crate::input;
use crate::lifecycle::DomainTies;
use crate::registry::{self, Domain, Reasons};
use crate::zone::Template;

pub struct Templates {
    readable: Vec<Template>,
    broken: Vec<BrokenTemplateError>,
    /// The names that the templates have or point to. One zone's may lie in another zone.
    used: BTreeSet<Name>,
    /// The nameservers of the zones themselves.
    apex_hosts: BTreeSet<Name>,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "the template of {zone} says which names belong to the registry, so fix the template first: \
     {cause}"
)]
pub struct BrokenTemplateError {
    zone: Name,
    cause: String,
}

impl Templates {
    pub fn read(settings: &Settings) -> Self {
        let mut templates = Self {
            readable: Vec::new(),
            broken: Vec::new(),
            used: BTreeSet::from_iter(settings.origins()),
            apex_hosts: BTreeSet::new(),
        };
        for zone in &settings.zones {
            match read_template(zone) {
                Ok(template) => templates.add(template),
                Err(cause) => {
                    let zone = zone.origin.clone();
                    templates.broken.push(BrokenTemplateError { zone, cause });
                }
            }
        }
        templates
    }

    fn add(&mut self, template: Template) {
        for record in template.tree.records() {
            self.used.insert(record.owner.to_name());
            let Some(target) = target_of(record.rtype, record.rdata) else {
                continue;
            };
            self.used.insert(target.to_name());
            if record.rtype == Rtype::NS && record.owner == template.origin.view() {
                self.apex_hosts.insert(target.to_name());
            }
        }
        self.readable.push(template);
    }

    /// Fails if the template of this zone cannot be read.
    pub fn require(&self, zone: &ZoneSettings) -> Result<(), LifecycleError> {
        match self.broken.iter().find(|it| it.zone == zone.origin) {
            Some(error) => Err(error.clone().into()),
            None => Ok(()),
        }
    }

    pub fn uses(&self, host: &Name) -> bool {
        self.used.contains(host)
    }

    /// A domain's ties to the templates, without those that the store knows.
    pub fn ties_of(&self, domain: &Name) -> DomainTies {
        let first_within = |names: &BTreeSet<Name>| {
            let mut names = names.iter();
            names.find(|it| it.view().is_within(domain.view())).cloned()
        };
        DomainTies {
            template_name: first_within(&self.used),
            apex_host: first_within(&self.apex_hosts),
            ..DomainTies::default()
        }
    }

    /// Every reason for which a build would withhold the domain.
    pub fn judge(&self, domain: &Domain, zone: &ZoneSettings) -> Reasons {
        let limits = zone.rules.nameservers;
        match self.readable.iter().find(|it| it.origin == zone.origin) {
            Some(template) => template.judge(domain, limits),
            None => registry::judge(domain, limits),
        }
    }
}

fn read_template(zone: &ZoneSettings) -> Result<Template, String> {
    let file = input::read_zone(&zone.template, Some(&zone.origin)).map_err(|it| it.to_string())?;
    let records: Vec<_> = file.records.into_iter().map(|(record, _)| record).collect();
    Template::new(&zone.origin, &records)
        .map_err(|(_, cause)| format!("{}: {cause}", zone.template.display()))
}

/// The name that a record sends clients to.
fn target_of(rtype: Rtype, rdata: &[u8]) -> Option<NameRef<'_>> {
    const MX: Rtype = Rtype(15);
    const SRV: Rtype = Rtype(33);
    const SVCB: Rtype = Rtype(64);
    const HTTPS: Rtype = Rtype(65);
    const DSYNC: Rtype = Rtype(66);
    let offset = match rtype {
        Rtype::NS | Rtype::SOA | Rtype::CNAME | Rtype::DNAME => 0,
        MX | SVCB | HTTPS => 2,
        DSYNC => 5,
        SRV => 6,
        _ => return None,
    };
    let (target, _) = NameRef::split(rdata.get(offset..)?)?;
    Some(target)
}
