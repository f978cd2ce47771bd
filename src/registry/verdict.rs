//! The publishability rule.

use std::fmt;

use super::{Domain, Status, Statuses, is_too_long_for_owner};
use crate::dns::Name;

/// Judges a domain by its own data: no reason comes back for one that may be published. Only a
/// zone's template can add another, [`Reason::BelowDname`].
pub fn judge(domain: &Domain, limits: NameserverLimits) -> Reasons {
    let has = |status| domain.statuses.contains(status);
    let count = domain.nameservers.len();
    let checks = [
        (Reason::ClientHold, has(Status::ClientHold)),
        (Reason::ServerHold, has(Status::ServerHold)),
        (Reason::PendingDelete, domain.statuses.is_deleted()),
        (Reason::PendingCreate, has(Status::PendingCreate)),
        (Reason::NoNameservers, count == 0),
        (Reason::TooFewNameservers, (1..limits.min).contains(&count)),
        (Reason::TooManyNameservers, count > limits.max),
        (Reason::UnknownStatus, !domain.unknown_statuses.is_empty()),
        (
            Reason::NameTooLong,
            is_too_long_for_owner(domain.name.view()),
        ),
    ];
    let mut reasons = Reasons::default();
    for (reason, applies) in checks {
        if applies {
            reasons.insert(reason);
        }
    }
    reasons
}

impl Statuses {
    /// Whether these alone keep a domain out of its zone.
    pub fn withholds(self) -> bool {
        // Asking `judge` keeps the rule in one place. The stand-in has no nameservers.
        let domain = Domain {
            statuses: self,
            ..Domain::new(Name::root())
        };
        let mut reasons = judge(&domain, NameserverLimits::default()).iter();
        reasons.any(|reason| reason != Reason::NoNameservers)
    }
}

/// How many nameservers a published domain has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NameserverLimits {
    pub min: usize,
    pub max: usize,
}

impl Default for NameserverLimits {
    fn default() -> Self {
        Self { min: 2, max: 13 }
    }
}

/// Why a name is not in its zone. The journal stores these by position: add new ones last.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
#[serde(rename_all = "camelCase")]
pub enum Reason {
    ClientHold,
    ServerHold,
    PendingDelete,
    PendingCreate,
    NoNameservers,
    TooFewNameservers,
    TooManyNameservers,
    UnknownStatus,
    NotRegistered,
    BelowDname,
    NameTooLong,
}

/// Each reason, its name and its meaning, in the order of the enum.
#[rustfmt::skip]
const REASONS: [(Reason, &str, &str); 11] = [
    (Reason::ClientHold, "clientHold", "its registrar has put it on hold"),
    (Reason::ServerHold, "serverHold", "the registry has put it on hold"),
    (Reason::PendingDelete, "pendingDelete", "it has been deleted"),
    (Reason::PendingCreate, "pendingCreate", "its registration waits for the registry's approval"),
    (Reason::NoNameservers, "noNameservers", "it has no nameservers"),
    (Reason::TooFewNameservers, "tooFewNameservers", "it has fewer nameservers than min_nameservers"),
    (Reason::TooManyNameservers, "tooManyNameservers", "it has more nameservers than max_nameservers"),
    (Reason::UnknownStatus, "unknownStatus", "it has an unknown status, which may be a mistyped hold"),
    (Reason::NotRegistered, "notRegistered", "the store has no such domain"),
    (Reason::BelowDname, "belowDname", "it lies below a DNAME record of the template"),
    (Reason::NameTooLong, "nameTooLong", "its name has over 251 characters, which can crash NSD"),
];

impl Reason {
    pub fn name(self) -> &'static str {
        let (_, name, _) = REASONS[self as usize];
        name
    }

    pub fn meaning(self) -> &'static str {
        let (_, _, meaning) = REASONS[self as usize];
        meaning
    }

    const fn bit(self) -> u16 {
        1 << self as u16
    }
}

/// A set of reasons; empty for a published domain.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Reasons(u16);

impl Reasons {
    pub const NOT_REGISTERED: Self = Self(Reason::NotRegistered.bit());

    pub fn from_bits(bits: u16) -> Self {
        Self(bits)
    }

    pub fn bits(self) -> u16 {
        self.0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Reason> {
        let all = REASONS.iter().map(|&(reason, ..)| reason);
        all.filter(move |&reason| self.0 & reason.bit() != 0)
    }

    /// Whether the registry or the registrar has put the domain on hold.
    pub fn has_hold(self) -> bool {
        self.0 & (Reason::ServerHold.bit() | Reason::ClientHold.bit()) != 0
    }

    pub fn insert(&mut self, reason: Reason) {
        self.0 |= reason.bit();
    }
}

impl FromIterator<Reason> for Reasons {
    fn from_iter<I: IntoIterator<Item = Reason>>(reasons: I) -> Self {
        let mut set = Self::default();
        for reason in reasons {
            set.insert(reason);
        }
        set
    }
}

impl fmt::Display for Reasons {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.iter().map(Reason::name).collect::<Vec<_>>().join(", "))
    }
}

impl fmt::Debug for Reasons {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{self}]")
    }
}

impl serde::Serialize for Reasons {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reasons(statuses: &[Status], nameservers: usize) -> String {
        let mut domain = Domain::new("x.koeln".parse().unwrap());
        domain.statuses = statuses.iter().copied().collect();
        domain.nameservers = (0..nameservers)
            .map(|i| format!("ns{i}.example").parse().unwrap())
            .collect();
        judge(&domain, NameserverLimits::default()).to_string()
    }

    #[test]
    fn two_to_thirteen_nameservers_are_published() {
        assert_eq!(reasons(&[], 0), "noNameservers");
        assert_eq!(reasons(&[], 1), "tooFewNameservers");
        assert_eq!(reasons(&[], 2), "");
        assert_eq!(reasons(&[], 13), "");
        assert_eq!(reasons(&[], 14), "tooManyNameservers");
    }

    #[test]
    fn only_holds_deletion_and_pending_creation_withhold() {
        for status in Status::all() {
            let expected = match status.name() {
                name @ ("clientHold" | "serverHold" | "pendingCreate" | "pendingDelete") => name,
                "redemptionPeriod" | "pendingRestore" => "pendingDelete",
                _ => "",
            };
            assert_eq!(reasons(&[status], 2), expected, "{status:?}");
        }
    }

    #[test]
    fn every_reason_is_given() {
        let holds = [Status::ServerHold, Status::ClientHold];
        assert_eq!(
            reasons(&holds, 1),
            "clientHold, serverHold, tooFewNameservers"
        );
    }
}
