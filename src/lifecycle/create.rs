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
        self.check_nameserver_names(&changes)?;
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
}
