//! Registration.

use jiff::Timestamp;

use super::event::in_years;
use super::machine::{Checked, Machine};
use super::state::Pending;
use super::{Action, Actor, Application, Changes, Code, Item, Life, Refusal, State};
use crate::dns::Name;
use crate::registry::{Domain, Registration};

/// The domain that a create starts from.
pub(super) fn unborn(name: &Name, actor: &Actor, now: Timestamp) -> Life {
    Life {
        entry: Registration {
            domain: Domain::new(name.clone()),
            registrar: actor.registrar().map(str::to_owned),
            created: Some(now),
            expires: None,
        },
        state: State::default(),
    }
}

pub(super) fn taken(life: &Life) -> Refusal {
    let rule = match life.statuses().is_deleted() {
        true => "it has been deleted but not yet released",
        false => "it is registered already",
    };
    Refusal::new(&life.entry.domain.name, Code::Exists, rule)
}

impl Machine<'_> {
    pub(super) fn create(&mut self, application: &Application) -> Checked {
        self.check_name()?;
        let years = self.period(application.years)?;
        let changes = Changes {
            add_ns: application.nameservers.clone(),
            add_ds: application.ds.clone(),
            auth: application.auth.clone(),
            ..Changes::default()
        };
        self.check_auth_info(&changes)?;
        self.apply(&changes)?;
        self.require_funds()?;
        let contents = match changes == Changes::default() {
            true => String::new(),
            false => format!(": {changes}"),
        };
        if application.pending || self.policy.review.create {
            let detail = format!("registration for {}{contents}", in_years(years));
            self.record(Action::Request, detail);
            self.begin(Pending::Create { years });
        } else {
            self.register(years, &contents);
        }
        Ok(())
    }

    /// The term, the add grace period and the transfer lock all start here.
    pub(super) fn register(&mut self, years: u32, contents: &str) {
        (self.life.entry.created, self.life.entry.expires) = (Some(self.now), None);
        let moved = self.extend(years);
        self.record(Action::Create, format!("until {}{contents}", moved.1));
        self.charge(Item::Create, years);
        self.start_grace(Item::Create, years, Some(moved));
        self.lock_transfers();
    }

    fn check_name(&self) -> Checked {
        let (name, zone) = (self.life.entry.domain.name.view(), self.rules.zone);
        if name.parent() != Some(zone.view()) {
            let rule = format!("only names directly below {zone} can be registered");
            return self.refuse(Code::Policy, rule);
        }
        let label = name.first_label();
        if label.contains(&b'_') {
            let rule = "a domain has only letters, digits and hyphens";
            return self.refuse(Code::Syntax, rule);
        }
        // RFC 5891 §4.2.3.1
        if label.get(2..4) == Some(b"--") && !label.starts_with(b"xn") {
            let rule = "hyphens in the third and fourth place are kept for xn-- names";
            return self.refuse(Code::Syntax, rule);
        }
        if let Err(cause) = name.check_idna2008() {
            return self.refuse(Code::Syntax, cause);
        }
        let rules = &self.policy.registration;
        let two_letters = label.len() == 2 && label.iter().all(u8::is_ascii_alphabetic);
        let listed = |reserved: &Name| reserved.view().first_label() == label;
        if rules.reserved.iter().any(listed) || rules.reserve_two_letters && two_letters {
            return self.refuse(Code::Policy, "the policy reserves this name");
        }
        Ok(())
    }
}
