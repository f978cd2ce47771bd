//! Single domains, read back from what last went out.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use super::error::PublishError;
use super::inputs::ZoneInputs;
use super::preview::last_version;
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Ds, Name, NameRef, RecordRef, Rtype};
use crate::journal::{Journal, VersionCache};
use crate::registry::{Domain, Host};
use crate::store::lifecycle::{PublishedDomain, PublishedLookup};
use crate::zone::{Rrset, Version};

/// It reads a zone only when it is asked for one of its names, and only once.
pub struct PublishedDomains<'a> {
    settings: &'a Settings,
    zones: RefCell<HashMap<Name, Result<PublishedZone<'a>, String>>>,
}

struct PublishedZone<'a> {
    inputs: ZoneInputs<'a>,
    /// `None` if nothing has been published.
    version: Option<Arc<Version>>,
}

impl<'a> PublishedDomains<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        Self {
            settings,
            zones: RefCell::default(),
        }
    }

    pub fn find(&self, name: &Name) -> PublishedLookup {
        let Some(zone) = self.settings.zone_of(name.view()) else {
            return Ok(None);
        };
        let read = || PublishedZone::read(self.settings, zone).map_err(|it| it.to_string());
        let mut zones = self.zones.borrow_mut();
        match zones.entry(zone.origin.clone()).or_insert_with(read) {
            Ok(zone) => Ok(zone.domain(name)),
            Err(cause) => Err(cause.clone()),
        }
    }
}

impl<'a> PublishedZone<'a> {
    fn read(settings: &Settings, zone: &'a ZoneSettings) -> Result<Self, PublishError> {
        let inputs = ZoneInputs::read(zone);
        let journal = Journal::open_if_present(&settings.journal)?;
        let version = last_version(
            settings,
            journal.as_ref(),
            &VersionCache::default(),
            &inputs,
        )?;
        Ok(Self { inputs, version })
    }

    fn domain(&self, name: &Name) -> Option<PublishedDomain> {
        let version = self.version.as_ref()?;
        let names = &version.records().names;
        let node = names.get(name.view())?;
        // The template wins over the store, so no hold can take one of its names out.
        if !node.has(Rtype::NS) || self.inputs.is_fixed(name.view()) {
            return None;
        }
        let ds_rdatas = node.rrset(Rtype::DS).into_iter().flat_map(Rrset::rdatas);
        let domain = Domain {
            nameservers: node.nameservers().map(NameRef::to_name).collect(),
            // A malformed DS in a recovered file must not stop the hold.
            ds: ds_rdatas.flat_map(Ds::from_rdata).collect(),
            ..Domain::new(name.clone())
        };
        let mut hosts = Vec::new();
        for node in std::iter::once(node).chain(names.below(name.view())) {
            if node.has_address() && !self.inputs.is_fixed(node.name()) {
                hosts.push(Host {
                    name: node.name().to_name(),
                    addresses: node.records().filter_map(RecordRef::address).collect(),
                });
            }
        }
        Some(PublishedDomain {
            serial: version.serial(),
            domain,
            hosts,
        })
    }
}
