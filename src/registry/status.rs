//! EPP statuses (RFC 5731 §2.3) and grace statuses (RFC 3915 §3.1).

use std::fmt;

/// A status that is stored. `ok` and `inactive` are derived: see [`Statuses::epp_names`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Status {
    ClientDeleteProhibited,
    ClientHold,
    ClientRenewProhibited,
    ClientTransferProhibited,
    ClientUpdateProhibited,
    PendingCreate,
    PendingDelete,
    PendingRenew,
    PendingTransfer,
    PendingUpdate,
    ServerDeleteProhibited,
    ServerHold,
    ServerRenewProhibited,
    ServerTransferProhibited,
    ServerUpdateProhibited,
    AddPeriod,
    AutoRenewPeriod,
    RenewPeriod,
    TransferPeriod,
    RedemptionPeriod,
    PendingRestore,
    /// The grace status `pendingDelete`: no longer restorable.
    GracePendingDelete,
}

use Status::*;

/// In the order of the enum.
const NAMES: [(Status, &str); 22] = [
    (ClientDeleteProhibited, "clientDeleteProhibited"),
    (ClientHold, "clientHold"),
    (ClientRenewProhibited, "clientRenewProhibited"),
    (ClientTransferProhibited, "clientTransferProhibited"),
    (ClientUpdateProhibited, "clientUpdateProhibited"),
    (PendingCreate, "pendingCreate"),
    (PendingDelete, "pendingDelete"),
    (PendingRenew, "pendingRenew"),
    (PendingTransfer, "pendingTransfer"),
    (PendingUpdate, "pendingUpdate"),
    (ServerDeleteProhibited, "serverDeleteProhibited"),
    (ServerHold, "serverHold"),
    (ServerRenewProhibited, "serverRenewProhibited"),
    (ServerTransferProhibited, "serverTransferProhibited"),
    (ServerUpdateProhibited, "serverUpdateProhibited"),
    (AddPeriod, "addPeriod"),
    (AutoRenewPeriod, "autoRenewPeriod"),
    (RenewPeriod, "renewPeriod"),
    (TransferPeriod, "transferPeriod"),
    (RedemptionPeriod, "redemptionPeriod"),
    (PendingRestore, "pendingRestore"),
    (GracePendingDelete, "pendingDelete"),
];

impl Status {
    pub fn all() -> impl Iterator<Item = Self> {
        NAMES.iter().map(|&(status, _)| status)
    }

    /// Finds a status by its RFC name in any case. `pendingDelete` gives the EPP status.
    pub fn from_name(text: &str) -> Option<Self> {
        Self::all().find(|status| status.name().eq_ignore_ascii_case(text))
    }

    /// Like [`Status::from_name`], but `pendingDelete` gives the grace status.
    pub fn from_grace_name(text: &str) -> Option<Self> {
        match Self::from_name(text) {
            Some(PendingDelete) => Some(GracePendingDelete),
            other => other,
        }
    }

    /// The status that `text` may be a mistyping of.
    pub fn nearest(text: &str) -> Option<Self> {
        let text: String = text.to_lowercase().chars().take(40).collect();
        let distance = |status: &Self| strsim::osa_distance(&text, &status.name().to_lowercase());
        Self::all()
            .min_by_key(distance)
            .filter(|status| distance(status) <= 3)
    }

    /// Whether `text` is `ok` or `inactive`, which follow from the rest of a domain.
    pub fn is_derived_name(text: &str) -> bool {
        text.eq_ignore_ascii_case("ok") || text.eq_ignore_ascii_case("inactive")
    }

    pub fn name(self) -> &'static str {
        let (_, name) = NAMES[self as usize];
        name
    }

    /// Whether the domain's registrar sets it.
    pub fn is_client_status(self) -> bool {
        self.name().starts_with("client")
    }

    /// Whether the registry sets it.
    pub fn is_server_status(self) -> bool {
        self.name().starts_with("server")
    }

    /// Whether a host can be given it (RFC 5732 §2.3). A host's other statuses are derived.
    pub fn is_host_status(self) -> bool {
        matches!(
            self,
            ClientDeleteProhibited
                | ClientUpdateProhibited
                | ServerDeleteProhibited
                | ServerUpdateProhibited
        )
    }

    /// Whether it is a pending or grace status, which is meant to end.
    pub fn is_passing(self) -> bool {
        !self.is_client_status() && !self.is_server_status()
    }

    fn bit(self) -> u32 {
        1 << self as u32
    }

    pub fn is_grace(self) -> bool {
        // The grace statuses come last in the enum.
        self >= AddPeriod
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A set of EPP and grace statuses.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Statuses(u32);

impl Statuses {
    pub fn contains(self, status: Status) -> bool {
        self.0 & status.bit() != 0
    }

    pub fn insert(&mut self, status: Status) {
        self.0 |= status.bit();
    }

    pub fn remove(&mut self, status: Status) {
        self.0 &= !status.bit();
    }

    pub fn iter(self) -> impl Iterator<Item = Status> {
        let mut rest = self;
        std::iter::from_fn(move || {
            // An empty set has more trailing zeros than there are statuses.
            let &(status, _) = NAMES.get(rest.0.trailing_zeros() as usize)?;
            rest.remove(status);
            Some(status)
        })
    }

    /// Whether `pendingDelete` is set or implied by a grace status.
    pub fn is_deleted(self) -> bool {
        [
            PendingDelete,
            RedemptionPeriod,
            PendingRestore,
            GracePendingDelete,
        ]
        .into_iter()
        .any(|status| self.contains(status))
    }

    /// The statuses as EPP reports them, with the implied and derived ones.
    pub fn epp_names(mut self, has_nameservers: bool) -> Vec<&'static str> {
        if self.is_deleted() {
            self.insert(PendingDelete);
        }
        let mut names: Vec<_> = self
            .iter()
            .filter(|status| !status.is_grace())
            .map(Status::name)
            .collect();
        if !has_nameservers {
            names.push("inactive");
        }
        if names.is_empty() {
            names.push("ok");
        }
        names
    }

    pub fn grace_names(self) -> Vec<&'static str> {
        let grace = self.iter().filter(|status| status.is_grace());
        grace.map(Status::name).collect()
    }
}

impl FromIterator<Status> for Statuses {
    fn from_iter<I: IntoIterator<Item = Status>>(statuses: I) -> Self {
        let mut set = Self::default();
        for status in statuses {
            set.insert(status);
        }
        set
    }
}

impl fmt::Debug for Statuses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_name_table_is_in_the_order_of_the_enum() {
        for (index, status) in Status::all().enumerate() {
            assert_eq!(status as usize, index);
        }
    }

    #[test]
    fn ok_stands_with_no_other_epp_status() {
        let names = |set: &[Status], ns| Statuses::from_iter(set.iter().copied()).epp_names(ns);
        assert_eq!(names(&[AddPeriod], true), ["ok"]);
        assert_eq!(names(&[], false), ["inactive"]);
        assert_eq!(names(&[PendingRestore], true), ["pendingDelete"]);
    }
}
