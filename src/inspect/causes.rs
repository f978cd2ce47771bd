//! The registry's reason for each difference between its zone and another primary's.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::Difference;
use crate::config::Settings;
use crate::dns::{Name, NameRef, Rtype};
use crate::publish::{PublishError, StoreView, ZoneInputs};
use crate::registry::{Reasons, judge};
use crate::zone::{ChangeKind, Effect, Glue, GlueRefs, Node, Rrset, Tree};

pub(super) struct CauseFinder<'a> {
    settings: &'a Settings,
    zone: &'a ZoneInputs<'a>,
    theirs: &'a Tree,
    ours: &'a Tree,
    used_hosts: GlueRefs,
    /// For those of the differing domains that the store has.
    verdicts: HashMap<Name, Reasons>,
    /// Those of the differing hosts to which the store gives an address.
    hosts_with_address: HashSet<Name>,
    /// The malformed values that were left out of a domain or host.
    bad_values: HashMap<Name, Vec<String>>,
}

impl<'a> CauseFinder<'a> {
    /// Reads only the names that differ.
    pub fn new(
        settings: &'a Settings,
        zone: &'a ZoneInputs<'a>,
        store: &StoreView<'_>,
        difference: &'a Difference,
    ) -> Result<Self, PublishError> {
        let mut domain_names = BTreeSet::new();
        let mut host_names = BTreeSet::from_iter(difference.comparison.others.iter().cloned());
        for domain in &difference.comparison.domains {
            domain_names.insert(domain.name.clone());
            host_names.extend(domain.hosts.iter().cloned());
            // A domain that is its own nameserver has its glue at its own name.
            if domain.effect.glue {
                host_names.insert(domain.name.clone());
            }
        }
        let domains = store.domains(&domain_names)?;
        let hosts = store.hosts(&host_names)?;

        let limits = zone.settings.rules.nameservers;
        let mut verdicts = HashMap::new();
        for domain in domains.items {
            let reasons = match &zone.template {
                Ok(file) => file.template.judge(&domain, limits),
                Err(_) => judge(&domain, limits),
            };
            verdicts.insert(domain.name, reasons);
        }
        let mut bad_values = HashMap::<Name, Vec<String>>::new();
        for bad in domains.bad.iter().chain(&hosts.bad) {
            if let Some(owner) = &bad.owner {
                bad_values
                    .entry(owner.clone())
                    .or_default()
                    .push(bad.to_string());
            }
        }
        let with_address = hosts
            .items
            .into_iter()
            .filter(|it| !it.addresses.is_empty());
        Ok(Self {
            settings,
            zone,
            theirs: &difference.old.names,
            ours: &difference.new.names,
            used_hosts: GlueRefs::of(&difference.new.names, zone.origin()),
            verdicts,
            hosts_with_address: with_address.map(|host| host.name).collect(),
            bad_values,
        })
    }

    /// Why a domain that differs is not in our zone.
    pub fn reasons_against(&self, domain: &Name) -> Reasons {
        match self.verdicts.get(domain) {
            Some(&reasons) => reasons,
            None => Reasons::NOT_REGISTERED,
        }
    }

    /// `hosts` are the names below the domain whose records differ.
    pub fn of_domain(&self, name: &Name, effect: Effect, hosts: &[Name]) -> Vec<String> {
        let mut causes = match effect.kind {
            ChangeKind::Added => vec!["the domain is in the store, and is not withheld".to_owned()],
            ChangeKind::Removed => self.of_removal(name),
            ChangeKind::Modified => {
                let mut causes = self.of_records(name);
                for host in hosts {
                    causes.extend(self.of_records(host));
                }
                causes
            }
        };
        for name in [name].into_iter().chain(hosts) {
            causes.extend(self.bad_values.get(name).into_iter().flatten().cloned());
        }
        causes
    }

    fn of_removal(&self, name: &Name) -> Vec<String> {
        if self.settings.zone(name).is_some() {
            return vec![
                "the name is a zone in the settings; put its NS records into the template".into(),
            ];
        }
        if let Some(zone) = self.settings.zone_of(name.view())
            && zone.origin != *self.zone.origin()
        {
            return vec![format!("it belongs to the zone {}", zone.origin)];
        }
        let reasons = self.reasons_against(name);
        if reasons.is_empty() {
            return vec!["the store changed during the comparison; compare again".to_owned()];
        }
        reasons.iter().map(|it| it.meaning().to_owned()).collect()
    }

    /// For a name that belongs to no domain.
    pub fn of_other(&self, name: &Name) -> String {
        if self.zone.is_fixed(name.view()) {
            let template = self.zone.settings.template.display();
            return format!(
                "the records of {} come from {template}",
                name.view().friendly()
            );
        }
        self.of_records(name).join("; ")
    }

    /// One sentence for each kind of record that differs at a name that is not the template's.
    fn of_records(&self, name: &Name) -> Vec<String> {
        let theirs = self.theirs.get(name.view());
        let ours = self.ours.get(name.view());
        let rrsets = theirs.into_iter().chain(ours).flat_map(Node::content);
        let types: BTreeSet<_> = rrsets.map(|rrset| rrset.rtype).collect();
        let mut causes = Vec::new();
        for rtype in types {
            let theirs = theirs.and_then(|node| node.rrset(rtype));
            let ours = ours.and_then(|node| node.rrset(rtype));
            if theirs == ours {
                continue;
            }
            let cause = self.of_rrset(name, rtype, theirs, ours);
            // A and AAAA often have the same cause.
            if !causes.contains(&cause) {
                causes.push(cause);
            }
        }
        causes
    }

    fn of_rrset(
        &self,
        name: &Name,
        rtype: Rtype,
        theirs: Option<Rrset<'_>>,
        ours: Option<Rrset<'_>>,
    ) -> String {
        if let (Some(theirs), Some(ours)) = (theirs, ours)
            && theirs.same_data(ours)
        {
            let setting = match rtype {
                Rtype::NS => "ns_ttl",
                Rtype::DS => "ds_ttl",
                _ => "glue_ttl",
            };
            return format!("the setting {setting} is {}", ours.ttl);
        }
        let is_domain = self
            .ours
            .get(name.view())
            .is_some_and(|it| it.has(Rtype::NS));
        let text = name.view().friendly();
        match rtype {
            Rtype::NS => "the store has other nameservers for it".to_owned(),
            Rtype::DS if !is_domain => format!("{text} is not published, so it has no DS record"),
            Rtype::DS if ours.is_none() => "the store has no DS record for it".to_owned(),
            Rtype::DS if theirs.is_none() => "the store has a DS record for it".to_owned(),
            Rtype::DS => "the store has other DS records for it".to_owned(),
            Rtype::A | Rtype::AAAA => self.of_addresses(name),
            _ => format!("only the template can give {text} a record of type {rtype}"),
        }
    }

    fn of_addresses(&self, host: &Name) -> String {
        let has_address = |names: &Tree| names.get(host.view()).is_some_and(Node::has_address);
        let text = host.view().friendly();
        if has_address(self.ours) && has_address(self.theirs) {
            return format!("the store has other addresses for {text}");
        }
        if has_address(self.ours) {
            return format!("{text} is used as a nameserver, and the store has its addresses");
        }
        if !self.used_hosts.contains(host.view()) {
            return format!("no published domain uses {text} as a nameserver");
        }
        if !self.hosts_with_address.contains(host) {
            return format!("the store has no address for {text}");
        }
        match self.zone.settings.rules.glue {
            Glue::Own | Glue::Sibling if !self.is_under_domain(host.view()) => format!(
                "{text} is not under a published domain, so it needs the setting glue = \"orphan\""
            ),
            Glue::Own => format!(
                "the domain above {text} does not use it, so it needs the setting glue = \"sibling\""
            ),
            Glue::Sibling | Glue::Orphan => {
                format!("{text} cannot have an address in this zone; `zonegen check` says why")
            }
        }
    }

    fn is_under_domain(&self, host: NameRef<'_>) -> bool {
        let mut domains = self.ours.delegations_over(host, self.zone.origin().view());
        domains.next().is_some()
    }
}
