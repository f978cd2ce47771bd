//! What one row, element or run of records says about a domain or a host.

use std::net::IpAddr;

use jiff::Timestamp;

use crate::dns::{Ds, Name};
use crate::registry::{Domain, Host, Registration, Statuses};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Entry {
    pub statuses: Statuses,
    /// Derived statuses are not stored, only compared with the nameservers.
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
}

impl Entry {
    pub fn removal() -> Self {
        Self {
            removed: true,
            ..Self::default()
        }
    }

    /// Sorts the lists and drops repeated values.
    pub fn tidy(&mut self) {
        fn distinct<T: Ord>(values: &mut Vec<T>) {
            values.sort_unstable();
            values.dedup();
        }
        distinct(&mut self.nameservers);
        distinct(&mut self.ds);
        distinct(&mut self.addresses);
    }

    pub fn record_count(&self) -> usize {
        self.nameservers.len() + self.ds.len() + self.addresses.len()
    }

    /// What keeps two rows from being parts of one object. Rows that list one value each add up;
    /// rows that give whole lists must agree.
    pub fn conflict(&self, other: &Self) -> Option<&'static str> {
        fn clash<T: PartialEq>(a: &[T], b: &[T]) -> bool {
            a != b && !a.is_empty() && !b.is_empty() && a.len() + b.len() > 2
        }
        fn differ<T: PartialEq>(a: &Option<T>, b: &Option<T>) -> bool {
            a.is_some() && b.is_some() && a != b
        }
        let [mine, theirs] = [self, other].map(|e| e.statuses.iter().collect::<Vec<_>>());
        let denied = |a: &Self, b: &Self| {
            a.says_ok && a.statuses != b.statuses && b.statuses.iter().any(|s| !s.is_grace())
        };
        let statuses = clash(&mine, &theirs) || denied(self, other) || denied(other, self);
        [
            ("statuses", statuses),
            ("nameservers", clash(&self.nameservers, &other.nameservers)),
            ("DS records", clash(&self.ds, &other.ds)),
            ("addresses", clash(&self.addresses, &other.addresses)),
            ("registrars", differ(&self.registrar, &other.registrar)),
            ("creation dates", differ(&self.created, &other.created)),
            ("expiry dates", differ(&self.expires, &other.expires)),
        ]
        .into_iter()
        .find_map(|(what, conflicts)| conflicts.then_some(what))
    }

    pub fn absorb(&mut self, other: Self) {
        other.statuses.iter().for_each(|s| self.statuses.insert(s));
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
    }

    pub fn into_registration(self, name: Name) -> Registration {
        Registration {
            domain: Domain {
                statuses: self.statuses,
                nameservers: self.nameservers,
                ds: self.ds,
                ..Domain::new(name)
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
