//! Who may change a host, and how (RFC 5732).
//!
//! A host in a zone belongs to the registrar of the domain above it. Its addresses are that
//! domain's glue, so whatever protects the domain from updates protects the host too.

use std::net::IpAddr;

use jiff::Timestamp;

use super::machine::DomainMachine;
use super::names::host_name_fault;
use super::refusal::some_of;
use super::state::PendingAction;
use super::ties::names_of;
use super::{
    Action, Actor, DomainState, DomainTransition, EppCode, HostChange, HostUser, LifecycleRules,
    PolicyRefusal, StatusName,
};
use crate::dns::Name;
use crate::registry::Status::{self, *};
use crate::registry::{
    MAX_OWNER_LENGTH, MAX_RECORDS_PER_TYPE, Statuses, is_too_long_for_owner, lint,
};

const UPDATE_PROHIBITIONS: [Status; 2] = [ServerUpdateProhibited, ClientUpdateProhibited];
pub const DELETE_PROHIBITIONS: [Status; 2] = [ServerDeleteProhibited, ClientDeleteProhibited];

/// Where a host's name lies.
#[derive(Clone, Copy)]
pub enum HostPlace<'a> {
    /// In no configured zone. Such a host has no sponsor, so one that exists is the registry's.
    External,
    /// In a zone, but in no registered domain.
    Unregistered,
    Domain(LifecycleRules<'a>, &'a DomainState),
}

#[derive(Clone, Debug, Default)]
pub struct HostData {
    pub addresses: Vec<IpAddr>,
    /// Only the prohibitions. The other statuses are derived.
    pub statuses: Statuses,
}

/// All that is known about a host's name.
#[derive(Clone, Copy)]
pub struct HostFacts<'a> {
    pub name: &'a Name,
    /// `None` if there is no such host.
    pub data: Option<&'a HostData>,
    pub place: HostPlace<'a>,
    pub users: &'a [HostUser],
    /// Whether a template has the name, or points to it.
    pub is_in_template: bool,
}

impl HostFacts<'_> {
    /// Its statuses as EPP reports them (RFC 5732 §2.3).
    pub fn epp_names(&self) -> Vec<&'static str> {
        let mut statuses = self.statuses();
        if let HostPlace::Domain(_, state) = self.place {
            if state.has(PendingTransfer) {
                statuses.insert(PendingTransfer);
            }
            if state.host_changes().iter().any(|it| it.host() == self.name) {
                statuses.insert(PendingUpdate);
            }
        }
        let mut names = statuses.epp_names(true);
        if !self.users.is_empty() {
            names.push("linked");
        }
        names
    }

    fn statuses(&self) -> Statuses {
        self.data.map(|data| data.statuses).unwrap_or_default()
    }

    fn existing(&self) -> Result<&HostData, PolicyRefusal> {
        self.data.ok_or_else(|| PolicyRefusal::no_host(self.name))
    }

    fn refuse<T>(&self, code: EppCode, rule: impl ToString) -> Result<T, PolicyRefusal> {
        Err(PolicyRefusal::new(self.name, code, rule.to_string()))
    }
}

/// Who runs a host command. Each check gives warnings if the host will not do what was meant.
#[derive(Clone, Copy)]
pub struct HostRequest<'a> {
    pub actor: &'a Actor,
    /// The registry overrides prohibitions and the registrar's statuses.
    pub force: bool,
    pub now: Timestamp,
}

impl HostRequest<'_> {
    pub fn check_set(
        self,
        host: HostFacts,
        addresses: &[IpAddr],
    ) -> Result<Vec<String>, PolicyRefusal> {
        // A host that an import brought keeps its name, however odd.
        if host.data.is_none() {
            self.check_name(host)?;
        }
        self.check_may_change(host)?;
        self.check_prohibitions(host, UPDATE_PROHIBITIONS)?;
        self.check_addresses(host, addresses)
    }

    pub fn check_delete(self, host: HostFacts) -> Result<(), PolicyRefusal> {
        host.existing()?;
        self.check_may_change(host)?;
        self.check_prohibitions(host, DELETE_PROHIBITIONS)?;
        // Deleting it and making it anew would get round the registry's lock.
        if self.is_registrar() && host.statuses().contains(ServerUpdateProhibited) {
            self.check_prohibitions(host, UPDATE_PROHIBITIONS)?;
        }
        if host.users.is_empty() {
            return Ok(());
        }
        let users = some_of(&names_of(host.users));
        let rule = format!(
            "it is a nameserver of {users}; first remove the host from each domain that uses it"
        );
        host.refuse(EppCode::Association, rule)
    }

    /// The domains that use the host follow it to its new name (RFC 5732 §3.2.5).
    pub fn check_rename(
        self,
        old: HostFacts,
        new: HostFacts,
    ) -> Result<Vec<String>, PolicyRefusal> {
        let data = old.existing()?;
        self.check_may_change(old)?;
        self.check_prohibitions(old, UPDATE_PROHIBITIONS)?;
        self.check_name(new)?;
        if new.data.is_some() {
            return new.refuse(EppCode::Exists, "a host with this name exists already");
        }
        self.check_may_change(new)?;
        for user in old.users {
            self.check_user_follows(user, old, new)?;
        }
        self.check_addresses(new, addresses_at(new.place, &data.addresses))
    }

    fn check_user_follows(
        self,
        user: &HostUser,
        old: HostFacts,
        new: HostFacts,
    ) -> Result<(), PolicyRefusal> {
        let domain = &user.name;
        if user.hosts.contains(new.name) {
            let rule = format!(
                "{domain} has both names as nameservers; first remove one of them from that \
                 domain"
            );
            return old.refuse(EppCode::Association, rule);
        }
        let mut prohibitions = UPDATE_PROHIBITIONS.into_iter();
        if let Some(status) = prohibitions.find(|&it| user.statuses.contains(it))
            && !self.force
        {
            let rule = format!("it is a nameserver of {domain}, which has the status {status}");
            return old.refuse(EppCode::Association, rule);
        }
        // Whoever gets the name outside the zones would answer for that domain.
        let is_foreign = user.registrar.as_deref() != self.actor.registrar();
        if self.is_registrar() && is_foreign && matches!(new.place, HostPlace::External) {
            let rule = format!(
                "another registrar's {domain} uses it, so the new name must also be in one \
                     of the registry's zones"
            );
            return old.refuse(EppCode::Association, rule);
        }
        Ok(())
    }

    /// Gives the host's new statuses.
    pub fn update_statuses(
        self,
        host: HostFacts,
        add: &[StatusName],
        remove: &[StatusName],
    ) -> Result<Statuses, PolicyRefusal> {
        let mut statuses = host.existing()?.statuses;
        self.check_sponsor(host)?;
        let add = self.settable(host, add)?;
        let remove = self.settable(host, remove)?;
        // The registry can always lock and unlock.
        if self.is_registrar() {
            self.check_domain_allows(host)?;
            for status in UPDATE_PROHIBITIONS {
                // RFC 5732 §2.3 lets only the removal of the prohibition pass.
                if !(add.is_empty() && remove.contains(&status)) {
                    self.check_prohibitions(host, [status])?;
                }
            }
        }
        for &status in &remove {
            if add.contains(&status) {
                let rule = format!("{status} cannot be both added and removed");
                return host.refuse(EppCode::Policy, rule);
            }
            if !host.statuses().contains(status) {
                return host.refuse(
                    EppCode::Policy,
                    format!("it has no status {status} to remove"),
                );
            }
            statuses.remove(status);
        }
        for status in add {
            statuses.insert(status);
        }
        Ok(statuses)
    }

    fn settable(self, host: HostFacts, names: &[StatusName]) -> Result<Vec<Status>, PolicyRefusal> {
        let sponsor = match host.place {
            HostPlace::Domain(_, state) => state.registration.registrar.as_deref(),
            HostPlace::External | HostPlace::Unregistered => None,
        };
        let mut statuses = Vec::new();
        for name in names {
            let status = match name {
                StatusName::Known(status) if status.is_host_status() => *status,
                _ => {
                    let rule =
                        format!("a host can have only update and delete prohibitions, not {name}");
                    return host.refuse(EppCode::Policy, rule);
                }
            };
            if status.is_server_status() && self.is_registrar() {
                let rule = format!("only the registry can set or remove {status}");
                return host.refuse(EppCode::Unauthorised, rule);
            }
            if status.is_client_status() && self.actor.registrar() != sponsor && !self.force {
                let rule = format!(
                    "only its registrar can set or remove {status}; the registry can add \
                         --force"
                );
                return host.refuse(EppCode::Unauthorised, rule);
            }
            statuses.push(status);
        }
        Ok(statuses)
    }

    /// Whether a change in this place must wait for the registry's approval.
    pub fn needs_review(self, place: HostPlace) -> bool {
        let HostPlace::Domain(rules, state) = place else {
            return false;
        };
        // The hosts of an application are reviewed with it, and go if it is rejected.
        self.is_registrar() && rules.policy.review.update && !state.has(PendingCreate)
    }

    /// Leaves a change with the host's domain, where `domain approve` finds it.
    pub fn ask_for_review(
        self,
        rules: LifecycleRules,
        state: DomainState,
        change: &HostChange,
    ) -> Result<DomainTransition, PolicyRefusal> {
        let mut changes = state.host_changes().to_vec();
        let mut machine = DomainMachine::new(rules, state, self.actor.clone(), self.now);
        // A domain has several hosts, whose changes are reviewed together.
        if changes.is_empty() {
            machine.require_nothing_pending()?;
        }
        if changes.last() != Some(change) {
            changes.push(change.clone());
        }
        machine.record(Action::Request, format!("host: {change}"));
        machine.begin(PendingAction::Hosts(changes));
        Ok(machine.finish())
    }

    fn is_registrar(self) -> bool {
        self.actor.registrar().is_some()
    }

    fn check_name(self, host: HostFacts) -> Result<(), PolicyRefusal> {
        let underscores = match host.place {
            HostPlace::Domain(rules, _) => rules.policy.hosts.underscores,
            HostPlace::External | HostPlace::Unregistered => false,
        };
        match host_name_fault(host.name, self.actor, underscores) {
            Some(rule) => host.refuse(EppCode::Syntax, rule),
            None => Ok(()),
        }
    }

    /// The registry may change any host, whatever its domain's statuses.
    fn check_may_change(self, host: HostFacts) -> Result<(), PolicyRefusal> {
        self.check_sponsor(host)?;
        if !self.is_registrar() {
            return Ok(());
        }
        if host.is_in_template && !matches!(host.place, HostPlace::External) {
            let rule = "a zone's template uses it, so only the registry can change it";
            return host.refuse(EppCode::Unauthorised, rule);
        }
        self.check_domain_allows(host)
    }

    fn check_sponsor(self, host: HostFacts) -> Result<(), PolicyRefusal> {
        if !self.is_registrar() {
            return Ok(());
        }
        if self.force {
            let rule = "only the registry can force a change; leave out --force";
            return host.refuse(EppCode::Unauthorised, rule);
        }
        match host.place {
            HostPlace::External if host.data.is_none() => Ok(()),
            HostPlace::External => {
                let rule = "it lies outside the zones, so only the registry can change it";
                host.refuse(EppCode::Unauthorised, rule)
            }
            HostPlace::Unregistered => {
                let rule = "no domain above it is registered; create that domain first";
                host.refuse(EppCode::Missing, rule)
            }
            HostPlace::Domain(rules, state) => self.machine(rules, state).require_sponsor(),
        }
    }

    fn check_domain_allows(self, host: HostFacts) -> Result<(), PolicyRefusal> {
        let HostPlace::Domain(rules, state) = host.place else {
            return Ok(());
        };
        let machine = self.machine(rules, state);
        // A host moves with its domain, so the losing registrar must leave it as it is.
        if state.statuses().is_deleted() || state.has(PendingTransfer) {
            machine.require_nothing_pending()?;
        }
        machine.require_no_prohibition(PendingUpdate)
    }

    fn machine<'r>(self, rules: LifecycleRules<'r>, state: &DomainState) -> DomainMachine<'r> {
        DomainMachine::new(rules, state.clone(), self.actor.clone(), self.now)
    }

    /// A host's own prohibitions bind the registry too.
    fn check_prohibitions(
        self,
        host: HostFacts,
        prohibitions: impl IntoIterator<Item = Status>,
    ) -> Result<(), PolicyRefusal> {
        for status in prohibitions {
            if host.statuses().contains(status) && !self.force {
                let rule = format!(
                    "the status {status} forbids this command until `host update` removes it"
                );
                return host.refuse(EppCode::Status, rule);
            }
        }
        Ok(())
    }

    fn check_addresses(
        self,
        host: HostFacts,
        addresses: &[IpAddr],
    ) -> Result<Vec<String>, PolicyRefusal> {
        if let Some(address) = addresses.iter().find(|&&it| !is_unicast(it)) {
            let rule = format!("{address} cannot be a nameserver's address");
            return host.refuse(EppCode::Policy, rule);
        }
        let v4 = addresses.iter().filter(|it| it.is_ipv4()).count();
        let v6 = addresses.len() - v4;
        for (family, count) in [("IPv4", v4), ("IPv6", v6)] {
            if count > MAX_RECORDS_PER_TYPE {
                let rule = format!(
                    "a host has at most {MAX_RECORDS_PER_TYPE} {family} addresses, not {count}"
                );
                return host.refuse(EppCode::Policy, rule);
            }
        }
        let has_addresses = !addresses.is_empty();
        if has_addresses && is_too_long_for_owner(host.name.view()) {
            let rule = format!(
                "the name of a host with addresses has at most {MAX_OWNER_LENGTH} characters"
            );
            return host.refuse(EppCode::Policy, rule);
        }
        let warning = match host.place {
            HostPlace::External if !has_addresses => return Ok(Vec::new()),
            HostPlace::External if self.is_registrar() => {
                let rule = "it lies outside the zones, so it cannot have addresses";
                return host.refuse(EppCode::Policy, rule);
            }
            HostPlace::External => "it is in no zone, so its addresses are not published",
            HostPlace::Unregistered => "no domain above it is registered",
            HostPlace::Domain(..) if has_addresses => return Ok(unroutable_addresses(addresses)),
            HostPlace::Domain(..) => "it has no address, so it gets no glue",
        };
        Ok(vec![warning.to_owned()])
    }
}

/// The addresses that a host keeps when it is renamed to this place. Glue is only for the zones.
pub fn addresses_at<'a>(place: HostPlace, addresses: &'a [IpAddr]) -> &'a [IpAddr] {
    match place {
        HostPlace::External => &[],
        HostPlace::Unregistered | HostPlace::Domain(..) => addresses,
    }
}

/// These are taken with a warning, as a private or test registry uses them on purpose.
fn unroutable_addresses(addresses: &[IpAddr]) -> Vec<String> {
    let mut warnings = Vec::new();
    for &address in addresses {
        if let Some(kind) = lint::unroutable(address) {
            warnings.push(format!(
                "{address} is unroutable: it is {kind}; give the host a public address"
            ));
        }
    }
    warnings
}

fn is_unicast(address: IpAddr) -> bool {
    let broadcast = matches!(address, IpAddr::V4(v4) if v4.is_broadcast());
    !(address.is_unspecified() || address.is_multicast() || broadcast)
}
