//! How a domain is tied to other domains, to hosts and to the zones' templates.

use super::DomainState;
use super::state::PendingAction;
use crate::dns::Name;
use crate::registry::{Status, Statuses};

/// What lies in a domain's name or depends on it. Only what a command needs is filled in.
#[derive(Debug, Default)]
pub struct DomainTies {
    /// Other domains with a nameserver in this one. For a create or a delete.
    pub host_users: Vec<HostUser>,
    /// Other registrars' domains that would leave their zone without their nameservers in this one.
    /// For a registrar's create, and for its delete if that may release the name at once.
    pub dependents: Vec<Name>,
    /// For a create.
    pub domains_below: Vec<Name>,
    /// Whether the store reserves the name. For a create.
    pub is_reserved: bool,
    /// Its hosts that have a delete prohibition. For a delete.
    pub undeletable_hosts: Vec<Name>,
    /// A name in it that a template has, or points to.
    pub template_name: Option<Name>,
    /// A nameserver in it of one of the zones themselves.
    pub apex_host: Option<Name>,
}

/// A domain that has a certain host as its nameserver, or has asked for that.
#[derive(Clone, Debug)]
pub struct HostUser {
    pub name: Name,
    pub registrar: Option<String>,
    pub statuses: Statuses,
    /// All its nameservers, with those that await review.
    pub hosts: Vec<Name>,
}

impl HostUser {
    pub fn of(state: &DomainState) -> Self {
        Self {
            name: state.registration.domain.name.clone(),
            registrar: state.registration.registrar.clone(),
            statuses: state.statuses(),
            hosts: state.named_hosts(),
        }
    }

    /// Whether the registry has locked it, so that only the registry changes its nameservers.
    pub fn is_locked(&self) -> bool {
        self.statuses.contains(Status::ServerUpdateProhibited)
    }
}

pub fn names_of(users: &[HostUser]) -> Vec<Name> {
    users.iter().map(|user| user.name.clone()).collect()
}

impl DomainState {
    /// Its nameservers, and those that an update under review would add.
    fn named_hosts(&self) -> Vec<Name> {
        let mut hosts = self.registration.domain.nameservers.clone();
        if let Some(PendingAction::Update(changes)) = &self.lifecycle.pending {
            hosts.extend_from_slice(&changes.add_ns);
        }
        hosts.sort_unstable();
        hosts.dedup();
        hosts
    }

    /// Puts `new`, or nothing, in the place of a nameserver, also in an update under review.
    pub fn replace_host(&mut self, old: &Name, new: Option<&Name>) {
        let replace = |hosts: &mut Vec<Name>| {
            if hosts.contains(old) {
                hosts.retain(|host| host != old);
                hosts.extend(new.cloned());
            }
        };
        replace(&mut self.registration.domain.nameservers);
        if let Some(PendingAction::Update(changes)) = &mut self.lifecycle.pending {
            replace(&mut changes.add_ns);
            replace(&mut changes.remove_ns);
        }
    }
}
