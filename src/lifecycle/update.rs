//! Changes of nameservers, DS, statuses and auth info.

use std::fmt::Display;

use super::locks::{LockStatus, barred_by};
use super::machine::{Checked, Machine};
use super::state::Pending;
use super::{Action, Changes, Code, StatusName};
use crate::registry::{NameserverLimits, Status};

impl Machine<'_> {
    pub(super) fn update(&mut self, changes: &Changes, force: bool) -> Checked {
        self.require_sponsor()?;
        if force {
            self.require_registry("force an update")?;
        }
        for status in &changes.add_status {
            self.check_who_sets(status, force)?;
            if changes.remove_status.contains(status) {
                let rule = format!("{status} cannot be both added and removed");
                return self.refuse(Code::Policy, rule);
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
            && (force || !changes.statuses().any(|it| has_prefix(it, "client")));
        if !by_staff {
            self.require_nothing_pending()?;
            if !force {
                self.check_update_prohibitions(changes)?;
            }
        }
        self.check_auth_info(changes)?;

        let reviewed = self.policy.review.update && changes.touch_delegation();
        if reviewed && self.acts_as_sponsor() && !force {
            let before = self.life.clone();
            self.apply(changes)?;
            self.life = before;
            self.record(Action::Request, format!("update: {changes}"));
            self.begin(Pending::Update(Box::new(changes.clone())));
            return Ok(());
        }
        self.apply(changes)?;
        self.settle_locks();
        let mut detail = format!("{changes}{}", if force { " (forced)" } else { "" });
        for status in self.life.statuses().iter() {
            if changes.remove_status.contains(&StatusName::Known(status)) {
                detail += &format!("; the automatic {status} stays unless it is removed too");
            }
        }
        self.record(Action::Update, detail);
        Ok(())
    }

    fn check_who_sets(&self, status: &StatusName, force: bool) -> Checked {
        if has_prefix(status, "server") {
            self.require_registry(&format!("set or remove {status}"))
        } else if !has_prefix(status, "client") {
            let rule = format!("only client and server statuses are set or removed, not {status}");
            self.refuse(Code::Policy, rule)
        } else if self.acts_as_sponsor() || force {
            Ok(())
        } else {
            let rule = format!("only its registrar sets or removes {status}; --force overrides");
            self.refuse(Code::Unauthorised, rule)
        }
    }

    /// Whether the registry may clear a status that came from outside and that no timer will end.
    fn is_leftover(&self, status: &StatusName) -> bool {
        use Status::*;
        let leftover = match status {
            StatusName::Other(text) => self.life.entry.domain.unknown_statuses.contains(text),
            StatusName::Known(
                it @ (AddPeriod | RenewPeriod | AutoRenewPeriod | TransferPeriod),
            ) => {
                let mut graces = self.life.state.graces.iter();
                !graces.any(|grace| grace.item.grace_status() == *it)
            }
            StatusName::Known(_) => false,
        };
        leftover && self.actor.registrar().is_none()
    }

    /// RFC 5731 §2.3 lets only the removal of the prohibition pass. Other statuses may go with it.
    fn check_update_prohibitions(&self, changes: &Changes) -> Checked {
        let only_removes = changes.touch_only_statuses() && changes.add_status.is_empty();
        for status in [
            Status::ServerUpdateProhibited,
            Status::ClientUpdateProhibited,
        ] {
            let lifted = changes.remove_status.contains(&StatusName::Known(status));
            if self.life.has(status) && !(only_removes && lifted) {
                return self.refuse_for(status);
            }
        }
        Ok(())
    }

    pub(super) fn check_auth_info(&self, changes: &Changes) -> Checked {
        let [min, max] = self.policy.registration.auth_info_length;
        match &changes.auth {
            Some(auth) if !(min..=max).contains(&auth.length) => self.refuse(
                Code::Policy,
                format!("auth info has {min} to {max} characters"),
            ),
            _ => Ok(()),
        }
    }

    /// Makes the changes, and checks what results.
    pub(super) fn apply(&mut self, changes: &Changes) -> Checked {
        let domain = &self.life.entry.domain;
        let (add, remove) = (&changes.add_ns, &changes.remove_ns);
        let nameservers = self.edited("nameserver", &domain.nameservers, add, remove)?;
        let ds = self.edited("DS", &domain.ds, &changes.add_ds, &changes.remove_ds)?;
        let (NameserverLimits { min, max }, count) = (self.rules.nameservers, nameservers.len());
        // An imported domain may break the limits. That bars no other change.
        if changes.touch_nameservers() && count != 0 && !(min..=max).contains(&count) {
            let rule = format!("a domain has no nameservers or {min} to {max}, not {count}");
            return self.refuse(Code::Policy, rule);
        }
        if add.iter().any(|host| host.view().is_root()) {
            return self.refuse(Code::Syntax, "the root cannot be a nameserver");
        }
        let max = self.policy.registration.max_ds;
        if !changes.add_ds.is_empty() && ds.len() > max {
            let rule = format!("a domain has at most {max} DS, not {}", ds.len());
            return self.refuse(Code::Policy, rule);
        }
        let domain = &mut self.life.entry.domain;
        (domain.nameservers, domain.ds) = (nameservers, ds);
        for status in &changes.remove_status {
            if !self.remove_status(status) {
                return self.refuse(Code::Policy, format!("it has no status {status} to remove"));
            }
        }
        for status in &changes.add_status {
            if let StatusName::Known(status) = *status {
                self.add_status(status)?;
            }
        }
        if changes.auth.is_some() {
            self.life.state.auth.clone_from(&changes.auth);
        }
        Ok(())
    }

    fn edited<T>(&self, what: &str, present: &[T], add: &[T], remove: &[T]) -> Checked<Vec<T>>
    where
        T: Clone + Ord + Display,
    {
        if let Some(absent) = remove.iter().find(|value| !present.contains(value)) {
            return self.refuse(Code::Policy, format!("it has no {what} {absent} to remove"));
        }
        let kept = present.iter().filter(|value| !remove.contains(value));
        let mut values: Vec<_> = kept.chain(add).cloned().collect();
        values.sort_unstable();
        values.dedup();
        Ok(values)
    }

    fn add_status(&mut self, status: Status) -> Checked {
        let pending = self.life.pending_status();
        if let Some(pending) = pending.filter(|_| barred_by(status) == pending) {
            let rule = format!("{status} cannot stand with {pending}; end that first");
            return self.refuse(Code::Status, rule);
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
                let unknown = &mut self.life.entry.domain.unknown_statuses;
                return unknown.extract_if(.., |other| other == text).count() > 0;
            }
        };
        let present = self.life.has(status);
        self.clear(status);
        let Some(kind) = LockStatus::of(status) else {
            return present;
        };
        // Where staff's own status covers an automatic lock, only theirs goes.
        let manual = present && !self.life.state.automatic.contains(&kind);
        let locked = self.locked_until(kind).is_some();
        if !manual {
            self.lift_locks(kind);
        }
        present || locked
    }
}

fn has_prefix(status: &StatusName, prefix: &str) -> bool {
    matches!(status, StatusName::Known(status) if status.name().starts_with(prefix))
}
