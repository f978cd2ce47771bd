//! The life of a domain: (policy, domain, command, time) → new domain and events. No I/O.

use jiff::Timestamp;

use crate::registry::Registration;

/// A registry's rules for the life of its domains.
#[derive(Debug, PartialEq)]
pub struct Policy {}

/// When the lifecycle must first look at an imported domain, under any policy.
pub fn first_look(entry: &Registration) -> Option<Timestamp> {
    entry.expires
}
