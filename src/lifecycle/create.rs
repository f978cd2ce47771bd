//! Registration.

use jiff::Timestamp;

use super::event::in_years;
use super::machine::DomainMachine;
use super::state::PendingAction;
use super::{
    Action, Actor, BilledItem, Booking, CreateRequest, DomainState, DomainUpdate, EppCode,
    LifecycleData, PolicyRefusal,
};
use crate::dns::Name;
use crate::registry::{Domain, Registration};

/// The domain that a create starts from.
pub(super) fn blank_domain(name: &Name, actor: &Actor, now: Timestamp) -> DomainState {
    DomainState {
        registration: Registration {
            domain: Domain::new(name.clone()),
            registrar: actor.registrar().map(str::to_owned),
            created: Some(now),
            expires: None,
        },
        lifecycle: LifecycleData::default(),
    }
}

pub(super) fn name_is_taken(state: &DomainState) -> PolicyRefusal {
    let rule = if state.statuses().is_deleted() {
        "it has been deleted but not yet released"
    } else {
        "it is registered already"
    };
    PolicyRefusal::new(&state.registration.domain.name, EppCode::Exists, rule)
}

impl DomainMachine<'_> {
    pub(super) fn create(&mut self, request: &CreateRequest) -> Result<(), PolicyRefusal> {
        self.check_name()?;
        let years = self.period(request.years)?;
        let changes = DomainUpdate {
            add_ns: request.nameservers.clone(),
            add_ds: request.ds.clone(),
            auth: request.auth.clone(),
            ..DomainUpdate::default()
        };
        self.check_auth_info(&changes)?;
        self.apply(&changes)?;
        self.require_funds()?;
        let contents = if changes == DomainUpdate::default() {
            String::new()
        } else {
            format!(": {changes}")
        };
        if request.pending || self.policy.review.create {
            let detail = format!("registration for {}{contents}", in_years(years));
            self.record(Action::Request, detail);
            self.begin(PendingAction::Create { years });
        } else {
            self.register(years, &contents, Booking::Always);
        }
        Ok(())
    }

    /// The term, the add grace period and the transfer lock all start here.
    pub(super) fn register(&mut self, years: u32, contents: &str, booking: Booking) {
        self.state.registration.created = Some(self.now);
        // Without an expiry, the term counts from now.
        self.state.registration.expires = None;
        let moved = self.extend(years);
        self.record(Action::Create, format!("until {}{contents}", moved.after));
        self.charge(BilledItem::Create, years).booking = booking;
        self.start_grace(BilledItem::Create, years, Some(moved), booking);
        self.lock_transfers();
    }

    fn check_name(&self) -> Result<(), PolicyRefusal> {
        let name = self.state.registration.domain.name.view();
        let zone = self.rules.zone;
        if name.parent() != Some(zone.view()) {
            let rule = format!("only names directly below {zone} can be registered");
            return self.refuse(EppCode::Policy, rule);
        }
        let label = name.first_label();
        if label.contains(&b'_') {
            let rule = "a domain has only letters, digits and hyphens";
            return self.refuse(EppCode::Syntax, rule);
        }
        // RFC 5891 §4.2.3.1
        if label.get(2..4) == Some(b"--") && !label.starts_with(b"xn") {
            let rule = "hyphens in the third and fourth place are kept for xn-- names";
            return self.refuse(EppCode::Syntax, rule);
        }
        if let Err(cause) = name.check_idna2008() {
            return self.refuse(EppCode::Syntax, cause);
        }
        let rules = &self.policy.registration;
        let two_letters = label.len() == 2 && label.iter().all(u8::is_ascii_alphabetic);
        let listed = |reserved: &Name| reserved.view().first_label() == label;
        if rules.reserved.iter().any(listed) || (rules.reserve_two_letters && two_letters) {
            return self.refuse(EppCode::Policy, "the policy reserves this name");
        }
        Ok(())
    }
}
