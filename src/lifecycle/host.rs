//! Who may change a host (RFC 5732). One in a zone belongs to the registrar of the domain above it.

use std::net::IpAddr;

use jiff::Timestamp;

use super::machine::Machine;
use super::refusal::some_of;
use super::{Actor, Code, Life, Refusal, Rules};
use crate::dns::Name;
use crate::registry::Host;

/// Where a host's name lies.
#[derive(Clone, Copy)]
pub enum Home<'a> {
    /// In no configured zone. Such a host has no sponsor, so one that exists is the registry's.
    External {
        exists: bool,
    },
    /// In a zone, but in no registered domain.
    Unregistered,
    Domain(Rules<'a>, &'a Life),
}

/// Checks a new or changed host, and gives a warning if it will not do what was meant.
pub fn check_set(
    host: &Host,
    home: Home,
    actor: &Actor,
    now: Timestamp,
) -> Result<Option<&'static str>, Refusal> {
    let refuse = |code, rule: &str| Err(Refusal::new(&host.name, code, rule));
    if host.name.view().is_root() {
        return refuse(Code::Syntax, "the root cannot be a nameserver");
    }
    check_owner(&host.name, home, actor, now)?;
    if let Some(address) = host.addresses.iter().find(|&&it| !is_unicast(it)) {
        let rule = format!("{address} cannot be a nameserver's address");
        return refuse(Code::Policy, &rule);
    }
    match (home, host.addresses.is_empty()) {
        (Home::External { .. }, true) | (Home::Domain(..), false) => Ok(None),
        (Home::External { .. }, false) if actor.registrar().is_some() => refuse(
            Code::Policy,
            "it lies outside the zones, so it takes no addresses",
        ),
        (Home::External { .. }, false) => {
            Ok(Some("it is in no zone, so its addresses are not published"))
        }
        (Home::Unregistered, _) => Ok(Some("no domain above it is registered")),
        (Home::Domain(..), true) => Ok(Some("it has no address, so it gets no glue")),
    }
}

/// `users` are the domains that have the host as a nameserver.
pub fn check_delete(
    name: &Name,
    home: Home,
    users: &[Name],
    actor: &Actor,
    now: Timestamp,
) -> Result<(), Refusal> {
    check_owner(name, home, actor, now)?;
    if users.is_empty() {
        return Ok(());
    }
    let rule = format!("it is a nameserver of {}; remove it there", some_of(users));
    Err(Refusal::new(name, Code::Association, rule))
}

fn check_owner(name: &Name, home: Home, actor: &Actor, now: Timestamp) -> Result<(), Refusal> {
    match home {
        _ if actor.registrar().is_none() => Ok(()),
        Home::External { exists: false } => Ok(()),
        Home::External { exists: true } => {
            let rule = "it lies outside the zones, so only the registry can change it";
            Err(Refusal::new(name, Code::Unauthorised, rule))
        }
        Home::Unregistered => {
            let rule = "no domain above it is registered; create that first";
            Err(Refusal::new(name, Code::Missing, rule))
        }
        Home::Domain(rules, life) => {
            let machine = Machine::new(rules, life.clone(), actor.clone(), now);
            machine.require_sponsor()?;
            match life.statuses().is_deleted() {
                true => machine.require_nothing_pending(),
                false => Ok(()),
            }
        }
    }
}

fn is_unicast(address: IpAddr) -> bool {
    let broadcast = matches!(address, IpAddr::V4(v4) if v4.is_broadcast());
    !(address.is_unspecified() || address.is_multicast() || broadcast)
}
