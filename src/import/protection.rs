//! The protection that an import takes away, which it must never do in silence.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::dns::Name;
use crate::registry::{Domain, Status, Statuses};

/// How many names a warning lists. The JSON has them all.
const LISTED: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum LossKind {
    /// With the unknown statuses, which withhold a domain too.
    Hold,
    Lock,
    HostLock,
    /// A deleted domain is live again.
    Deletion,
    /// A released domain is registered again.
    Release,
    /// An application is approved without a review.
    PendingCreate,
    /// An object is removed, and its hold or lock with it.
    Removal,
    Reservation,
    /// A domain becomes insecure, only because its file has no column for DS records.
    Ds,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct ProtectionLoss {
    pub kind: LossKind,
    pub name: Name,
    pub statuses: Vec<String>,
    /// `domain` or `host`.
    #[serde(skip)]
    object: &'static str,
}

impl ProtectionLoss {
    pub fn new(name: &Name, kind: LossKind, statuses: Vec<String>) -> Self {
        Self {
            kind,
            name: name.clone(),
            statuses,
            object: "domain",
        }
    }
}

/// What `--keep-holds` keeps.
pub fn server_statuses(statuses: Statuses) -> Statuses {
    statuses.iter().filter(|it| it.is_server_status()).collect()
}

/// `new` is `None` if the domain is removed.
pub fn losses(old: &Domain, new: Option<&Domain>) -> Vec<ProtectionLoss> {
    let mut lost = BTreeMap::<LossKind, Vec<String>>::new();
    for status in old.statuses.iter() {
        let kind = match new {
            Some(new) => kind_of_lifting(status, new.statuses),
            None => kind_of_removal(status, old.statuses),
        };
        if let Some(kind) = kind {
            lost.entry(kind).or_default().push(status.to_string());
        }
    }
    for status in &old.unknown_statuses {
        let kind = match new {
            Some(new) if new.unknown_statuses.contains(status) => continue,
            Some(_) => LossKind::Hold,
            None => LossKind::Removal,
        };
        lost.entry(kind).or_default().push(status.clone());
    }
    let loss = |(kind, statuses)| ProtectionLoss::new(&old.name, kind, statuses);
    lost.into_iter().map(loss).collect()
}

/// What a domain that had `status` loses by getting the statuses `new`.
fn kind_of_lifting(status: Status, new: Statuses) -> Option<LossKind> {
    use Status::*;

    match status {
        _ if new.contains(status) => None,
        ClientHold | ServerHold => Some(LossKind::Hold),
        _ if !status.is_passing() => Some(LossKind::Lock),
        // Moving on to another stage undoes nothing.
        PendingDelete | RedemptionPeriod | PendingRestore | GracePendingDelete | PendingCreate
            if new.is_deleted() =>
        {
            None
        }
        PendingDelete | RedemptionPeriod | PendingRestore | GracePendingDelete => {
            Some(LossKind::Deletion)
        }
        PendingCreate => Some(LossKind::PendingCreate),
        _ => None,
    }
}

fn kind_of_removal(status: Status, old: Statuses) -> Option<LossKind> {
    // Removal is the expected end of a deleted domain, whatever its registrar had set.
    let is_expected = old.is_deleted() && status.is_client_status();
    if status.is_passing() || is_expected {
        return None;
    }
    Some(LossKind::Removal)
}

/// `new` is `None` if the host is removed.
pub fn host_loss(name: &Name, old: Statuses, new: Option<Statuses>) -> Option<ProtectionLoss> {
    let lost = old
        .iter()
        .filter(|&status| !new.unwrap_or_default().contains(status));
    let lost: Vec<_> = lost.map(|status| status.to_string()).collect();
    if lost.is_empty() {
        return None;
    }
    let kind = match new {
        Some(_) => LossKind::HostLock,
        None => LossKind::Removal,
    };
    Some(ProtectionLoss {
        object: "host",
        ..ProtectionLoss::new(name, kind, lost)
    })
}

/// One warning for each kind of loss and set of statuses.
pub fn warnings(losses: &[ProtectionLoss]) -> Vec<String> {
    let mut groups = BTreeMap::<_, Vec<&Name>>::new();
    for loss in losses {
        groups
            .entry((loss.kind, loss.object, &loss.statuses))
            .or_default()
            .push(&loss.name);
    }
    let mut warnings = Vec::new();
    for ((kind, object, statuses), names) in groups {
        let count = names.len();
        let names = name_list(&names);
        let mut text = match kind {
            LossKind::Hold => {
                format!("the files do not have the hold of {names}, so the hold is lifted")
            }
            LossKind::Lock => {
                format!("the files do not have the lock of {names}, so the lock is lifted")
            }
            LossKind::HostLock => {
                format!("the files do not have the lock of the host {names}, so the lock is lifted")
            }
            LossKind::Deletion => {
                format!("the files do not have the deletion of {names}, so the deletion is undone")
            }
            LossKind::Release => format!(
                "the files still have {names} after its deletion and release, so the name is \
                 registered again"
            ),
            LossKind::PendingCreate => format!(
                "the files do not have the pending creation of {names}, so the domain needs no \
                 approval now"
            ),
            LossKind::Removal if count == 1 => {
                format!("the import removes 1 {object} that has a hold or lock: {names}")
            }
            LossKind::Removal => {
                format!("the import removes {count} {object}s that have a hold or lock: {names}")
            }
            LossKind::Ds => {
                format!("the file has no column ds, so the DS records of {names} are removed")
            }
            LossKind::Reservation => {
                format!(
                    "the deposits no longer reserve {names}, so any registrar can register the name"
                )
            }
        };
        if !statuses.is_empty() {
            // An unknown status may hold any character.
            text += &format!(" ({})", statuses.join(", ").escape_debug());
        }
        warnings.push(text);
    }
    warnings
}

pub fn name_list(names: &[&Name]) -> String {
    let shown = names.iter().take(LISTED).map(|name| name.view().friendly());
    let shown = shown.collect::<Vec<_>>().join(", ");
    match names.len().saturating_sub(LISTED) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
