//! What one row, element or run of records says about a domain or a host.

use std::net::IpAddr;

use jiff::Timestamp;

use crate::dns::{Ds, Name};
use crate::lifecycle::ImportedTransfer;
use crate::registry::{Domain, Host, Registration, Statuses};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ImportEntry {
    pub statuses: Statuses,
    /// Only a file that `export` wrote has any.
    pub unknown_statuses: Vec<String>,
    /// `None` if the file does not tell the host's statuses, so that those in the store stay.
    pub host_statuses: Option<Statuses>,
    /// `ok` and `inactive` are derived, so they are not stored, only compared with the nameservers.
    pub says_ok: bool,
    pub says_inactive: bool,
    /// A deposit deletes the object.
    pub removed: bool,
    pub nameservers: Vec<Name>,
    pub ds: Vec<Ds>,
    pub addresses: Vec<IpAddr>,
    pub registrar: Option<String>,
    pub created: Option<Timestamp>,
    pub expires: Option<Timestamp>,
    pub last_transfer: Option<Timestamp>,
    pub pending_transfer: Option<ImportedTransfer>,
}

impl ImportEntry {
    pub fn removal() -> Self {
        Self {
            removed: true,
            ..Self::default()
        }
    }

    pub fn host(addresses: Vec<IpAddr>) -> Self {
        Self {
            addresses,
            ..Self::default()
        }
    }

    pub fn sort_and_dedup(&mut self) {
        fn distinct<T: Ord>(values: &mut Vec<T>) {
            values.sort_unstable();
            values.dedup();
        }
        distinct(&mut self.unknown_statuses);
        distinct(&mut self.nameservers);
        distinct(&mut self.ds);
        distinct(&mut self.addresses);
    }

    pub fn record_count(&self) -> usize {
        self.nameservers.len() + self.ds.len() + self.addresses.len()
    }

    /// `ok` and `inactive` follow from the nameservers, whatever a file says.
    pub fn contradiction(&self) -> Option<&'static str> {
        let has_nameservers = !self.nameservers.is_empty();
        if self.says_ok && !has_nameservers {
            Some("ok, but it has no nameservers")
        } else if self.says_inactive && has_nameservers {
            Some("inactive, but it has nameservers")
        } else {
            None
        }
    }

    /// Names the field that keeps two rows from being parts of one object, if there is one.
    pub fn conflict(&self, other: &Self) -> Option<&'static str> {
        let own_statuses: Vec<_> = self.statuses.iter().collect();
        let other_statuses: Vec<_> = other.statuses.iter().collect();
        if lists_clash(&own_statuses, &other_statuses)
            || self.is_ok_unlike(other)
            || other.is_ok_unlike(self)
        {
            Some("statuses")
        } else if lists_clash(&self.nameservers, &other.nameservers) {
            Some("nameservers")
        } else if lists_clash(&self.ds, &other.ds) {
            Some("DS records")
        } else if lists_clash(&self.addresses, &other.addresses) {
            Some("addresses")
        } else if values_clash(&self.registrar, &other.registrar) {
            Some("registrars")
        } else if values_clash(&self.created, &other.created) {
            Some("creation dates")
        } else if values_clash(&self.expires, &other.expires) {
            Some("expiry dates")
        } else {
            None
        }
    }

    /// Whether this row says `ok` while the other has a status, such as a hold, that rules it out.
    fn is_ok_unlike(&self, other: &Self) -> bool {
        self.says_ok
            && self.statuses != other.statuses
            && other.statuses.iter().any(|status| !status.is_grace())
    }

    /// Adds what another row says about the same object.
    pub fn absorb(&mut self, other: Self) {
        for status in other.statuses.iter() {
            self.statuses.insert(status);
        }
        self.unknown_statuses.extend(other.unknown_statuses);
        if let Some(added) = other.host_statuses {
            let own = self.host_statuses.unwrap_or_default();
            self.host_statuses = Some(own.iter().chain(added.iter()).collect());
        }
        self.says_ok |= other.says_ok;
        self.says_inactive |= other.says_inactive;
        // A deposit's contents come after its deletions (RFC 8909 §5.2).
        self.removed &= other.removed;
        self.nameservers.extend(other.nameservers);
        self.ds.extend(other.ds);
        self.addresses.extend(other.addresses);
        self.registrar = self.registrar.take().or(other.registrar);
        self.created = self.created.or(other.created);
        self.expires = self.expires.or(other.expires);
        self.last_transfer = self.last_transfer.max(other.last_transfer);
        self.pending_transfer = self.pending_transfer.take().or(other.pending_transfer);
    }

    /// Takes from another file what only some formats can tell.
    pub fn fill_gaps(&mut self, other: &Self) {
        self.host_statuses = self.host_statuses.or(other.host_statuses);
        self.last_transfer = self.last_transfer.or(other.last_transfer);
        if self.pending_transfer.is_none() {
            self.pending_transfer = other.pending_transfer.clone();
        }
    }

    pub fn into_registration(self, name: Name) -> Registration {
        Registration {
            domain: Domain {
                name,
                statuses: self.statuses,
                unknown_statuses: self.unknown_statuses,
                nameservers: self.nameservers,
                ds: self.ds,
            },
            registrar: self.registrar,
            created: self.created,
            expires: self.expires,
        }
    }

    pub fn into_host(self, name: Name) -> Host {
        let addresses = self.addresses;
        Host { name, addresses }
    }
}

/// Rows that give one value each add up. A row that gives several gives the whole list.
fn lists_clash<T: PartialEq>(a: &[T], b: &[T]) -> bool {
    let both_given = !a.is_empty() && !b.is_empty();
    both_given && (a.len() > 1 || b.len() > 1) && a != b
}

fn values_clash<T: PartialEq>(a: &Option<T>, b: &Option<T>) -> bool {
    a.is_some() && b.is_some() && a != b
}
