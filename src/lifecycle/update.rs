//! Changes of nameservers, DS, statuses and auth info.

use std::fmt::Display;

use super::lock::{LockStatus, barred_by};
use super::machine::DomainMachine;
use super::names::host_name_fault;
use super::state::PendingAction;
use super::{Action, DomainUpdate, EppCode, PolicyRefusal, StatusName};
use crate::registry::{MAX_RECORDS_PER_TYPE, NameserverLimits, Status};

impl DomainMachine<'_> {
    pub(super) fn update(
        &mut self,
        changes: &DomainUpdate,
        force: bool,
    ) -> Result<(), PolicyRefusal> {
        self.require_sponsor()?;
        if force {
            self.require_registry("force an update")?;
        }
        for status in &changes.add_status {
            self.check_who_sets(status, force)?;
            if changes.remove_status.contains(status) {
                let rule = format!("{status} cannot be both added and removed");
                return self.refuse(EppCode::Policy, rule);
            }
        }
        for status in &changes.remove_status {
            if !self.is_leftover(status) {
                self.check_who_sets(status, force)?;
            }
        }
        // The registry must be able to place or lift a hold whatever else is going on.
        let by_staff = self.actor.registrar().is_none()
            && changes.touch_only_statuses()
            && (force || !changes.statuses().any(StatusName::is_client_status));
        if !by_staff {
            if !self.clears_way_for_restore(changes) {
                self.require_nothing_pending()?;
            }
            if !force {
                self.check_update_prohibitions(changes)?;
            }
        }
        if changes.touch_delegation() || changes.adds(Status::ClientHold) {
            self.require_no_apex_host()?;
        }
        self.check_auth_info(changes)?;
        self.check_nameserver_names(changes)?;

        let reviewed = self.policy.review.update && changes.touch_delegation();
        if reviewed && self.acts_as_sponsor() && !force {
            // A trial run, so that an update that cannot be applied is refused now.
            let before = self.state.clone();
            self.apply(changes)?;
            self.state = before;
            self.record(Action::Request, format!("update: {changes}"));
            self.begin(PendingAction::Update(Box::new(changes.clone())));
            return Ok(());
        }
        self.apply(changes)?;
        self.settle_locks();
        let mut detail = changes.to_string();
        if force {
            detail += " (forced)";
        }
        for status in self.state.statuses().iter() {
            if changes.remove_status.contains(&StatusName::Known(status)) {
                detail += &format!("; the automatic {status} stays unless it is removed too");
            }
        }
        self.record(Action::Update, detail);
        Ok(())
    }

    /// A restore is an update, so the registrar must be able to lift its own prohibition first.
    fn clears_way_for_restore(&self, changes: &DomainUpdate) -> bool {
        let lifting = DomainUpdate {
            remove_status: vec![StatusName::Known(Status::ClientUpdateProhibited)],
            ..DomainUpdate::default()
        };
        self.state.statuses().is_deleted() && *changes == lifting
    }

    pub(super) fn check_nameserver_names(
        &self,
        changes: &DomainUpdate,
    ) -> Result<(), PolicyRefusal> {
        for host in &changes.add_ns {
            if let Some(fault) = host_name_fault(host, &self.actor, self.policy.hosts.underscores) {
                return self.refuse(EppCode::Syntax, format!("{host}: {fault}"));
            }
        }
        Ok(())
    }

    fn check_who_sets(&self, status: &StatusName, force: bool) -> Result<(), PolicyRefusal> {
        if status.is_server_status() {
            self.require_registry(&format!("set or remove {status}"))
        } else if !status.is_client_status() {
            let rule =
                format!("only client and server statuses can be set or removed, not {status}");
            self.refuse(EppCode::Policy, rule)
        } else if self.acts_as_sponsor() || force {
            Ok(())
        } else {
            let rule = format!(
                "only its registrar can set or remove {status}; the registry can add --force"
            );
            self.refuse(EppCode::Unauthorised, rule)
        }
    }

    /// Whether the registry may clear a status that came from outside, with no charge behind it.
    fn is_leftover(&self, status: &StatusName) -> bool {
        use Status::*;
        if self.actor.registrar().is_some() {
            return false;
        }
        match status {
            StatusName::Other(text) => self
                .state
                .registration
                .domain
                .unknown_statuses
                .contains(text),
            StatusName::Known(
                grace @ (AddPeriod | RenewPeriod | AutoRenewPeriod | TransferPeriod),
            ) => {
                let mut graces = self.state.lifecycle.graces.iter();
                !graces.any(|it| it.item.grace_status() == *grace && it.years > 0)
            }
            StatusName::Known(_) => false,
        }
    }

    /// RFC 5731 §2.3 lets only the removal of the prohibition pass. Other statuses may go with it.
    fn check_update_prohibitions(&self, changes: &DomainUpdate) -> Result<(), PolicyRefusal> {
        let only_removes = changes.touch_only_statuses() && changes.add_status.is_empty();
        for status in [
            Status::ServerUpdateProhibited,
            Status::ClientUpdateProhibited,
        ] {
            let lifted = changes.remove_status.contains(&StatusName::Known(status));
            if self.state.has(status) && !(only_removes && lifted) {
                return self.refuse_for(status);
            }
        }
        Ok(())
    }

    pub(super) fn check_auth_info(&self, changes: &DomainUpdate) -> Result<(), PolicyRefusal> {
        let [min, max] = self.policy.registration.auth_info_length;
        match &changes.auth {
            Some(auth) if !(min..=max).contains(&auth.length) => self.refuse(
                EppCode::Policy,
                format!("the auth info must have {min} to {max} characters"),
            ),
            _ => Ok(()),
        }
    }

    /// Makes the changes, and checks what results.
    pub(super) fn apply(&mut self, changes: &DomainUpdate) -> Result<(), PolicyRefusal> {
        let domain = &self.state.registration.domain;
        let nameservers = self.edited(
            "nameserver",
            &domain.nameservers,
            &changes.add_ns,
            &changes.remove_ns,
        )?;
        let ds = self.edited("DS", &domain.ds, &changes.add_ds, &changes.remove_ds)?;
        let NameserverLimits { min, max } = self.rules.nameservers;
        let count = nameservers.len();
        // An imported domain may break the limits. That bars no other change.
        if changes.touch_nameservers() && count != 0 && !(min..=max).contains(&count) {
            let rule =
                format!("a domain must have {min} to {max} nameservers or none, not {count}");
            return self.refuse(EppCode::Policy, rule);
        }
        // No setting or policy allows more records than a zone takes.
        if !changes.add_ns.is_empty() && count > MAX_RECORDS_PER_TYPE {
            let rule = format!(
                "a domain can have at most {MAX_RECORDS_PER_TYPE} nameservers, not {count}"
            );
            return self.refuse(EppCode::Policy, rule);
        }
        let max = self.policy.registration.max_ds.min(MAX_RECORDS_PER_TYPE);
        if !changes.add_ds.is_empty() && ds.len() > max {
            let rule = format!("a domain can have at most {max} DS, not {}", ds.len());
            return self.refuse(EppCode::Policy, rule);
        }
        let domain = &mut self.state.registration.domain;
        domain.nameservers = nameservers;
        domain.ds = ds;
        for status in &changes.remove_status {
            if !self.remove_status(status) {
                return self.refuse(
                    EppCode::Policy,
                    format!("it has no status {status} to remove"),
                );
            }
        }
        for status in &changes.add_status {
            if let StatusName::Known(status) = *status {
                self.add_status(status)?;
            }
        }
        if changes.auth.is_some() {
            self.state.lifecycle.auth.clone_from(&changes.auth);
        }
        Ok(())
    }

    fn edited<T>(
        &self,
        what: &str,
        present: &[T],
        add: &[T],
        remove: &[T],
    ) -> Result<Vec<T>, PolicyRefusal>
    where
        T: Clone + Ord + Display,
    {
        if let Some(absent) = remove.iter().find(|value| !present.contains(value)) {
            return self.refuse(
                EppCode::Policy,
                format!("it has no {what} {absent} to remove"),
            );
        }
        let kept = present.iter().filter(|value| !remove.contains(value));
        let mut values: Vec<_> = kept.chain(add).cloned().collect();
        values.sort_unstable();
        values.dedup();
        Ok(values)
    }

    fn add_status(&mut self, status: Status) -> Result<(), PolicyRefusal> {
        if let Some(pending) = self.state.pending_status()
            && barred_by(status) == Some(pending)
        {
            let remedy = match pending {
                Status::PendingDelete => "`domain restore` stops the deletion",
                _ => "finish or cancel the pending operation first",
            };
            let rule = format!("{status} cannot be set while the domain has {pending}; {remedy}");
            return self.refuse(EppCode::Status, rule);
        }
        self.set(status);
        if let Some(kind) = LockStatus::of(status) {
            self.make_manual(kind);
        }
        Ok(())
    }

    /// Gives whether there was something to remove.
    fn remove_status(&mut self, status: &StatusName) -> bool {
        let status = match status {
            StatusName::Known(status) => *status,
            StatusName::Other(text) => {
                let unknown = &mut self.state.registration.domain.unknown_statuses;
                let present = unknown.contains(text);
                unknown.retain(|other| other != text);
                return present;
            }
        };
        let present = self.state.has(status);
        self.clear(status);
        let graces = &mut self.state.lifecycle.graces;
        graces.retain(|grace| grace.item.grace_status() != status);
        let Some(kind) = LockStatus::of(status) else {
            return present;
        };
        // Where staff's own status covers an automatic lock, only theirs goes.
        let manual = present && !self.state.lifecycle.automatic.contains(&kind);
        let locked = self.state.lifecycle.locked_until(kind).is_some();
        if !manual {
            self.lift_locks(kind);
        }
        present || locked
    }
}
