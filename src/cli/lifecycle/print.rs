//! Domains and their history, as text and as JSON.

use std::fmt::Display;

use jiff::Timestamp;
use serde::Serialize;

use crate::cli::Context;
use crate::cli::table::{count, relative, table};
use crate::dns::{Ds, Name};
use crate::lifecycle::{Action, Event, UpcomingEvent, some_of};
use crate::registry::Reasons;
use crate::store::lifecycle::{CommandOutcome, DomainView, HistoryLine};

pub const NOT_PUBLISHED_YET: &str =
    "The zone changes only when `zonegen build` or `zonegen serve` publishes this.";

pub fn put_back_warning(names: &[Name]) -> String {
    format!(
        "the store did not have {} of the published zone: {}. zonegen has put each one back into \
         the store with its hold, but without a registrar or dates. To keep the holds, add \
         --keep-holds to the next import",
        count(names.len(), "domain"),
        some_of(names)
    )
}

pub fn warn_all(context: &Context, warnings: &[impl Display]) {
    for warning in warnings {
        context.warn(warning);
    }
}

/// A domain in a listing.
#[derive(Serialize)]
pub struct DomainSummary {
    name: Name,
    status: Vec<String>,
    rgp_status: Vec<&'static str>,
    registrar: Option<String>,
    created: Option<Timestamp>,
    expires: Option<Timestamp>,
    zone: Option<Name>,
    published: bool,
    reasons: Reasons,
}

impl DomainSummary {
    pub fn of(view: &DomainView) -> Self {
        let registration = &view.state.registration;
        let domain = &registration.domain;
        Self {
            name: domain.name.clone(),
            status: domain.epp_status_names(),
            rgp_status: domain.statuses.grace_names(),
            registrar: registration.registrar.clone(),
            created: registration.created,
            expires: registration.expires,
            zone: view.zone.clone(),
            published: view.is_published(),
            reasons: view.withheld,
        }
    }

    /// EPP and grace statuses. `pendingDelete` may be both.
    fn statuses(&self) -> String {
        let epp = self.status.join(" ");
        if self.rgp_status.is_empty() {
            return epp;
        }
        format!("{epp} ({})", self.rgp_status.join(" "))
    }

    fn publication(&self) -> String {
        if self.published {
            "yes".to_owned()
        } else if self.zone.is_none() {
            "no: it is in no configured zone".to_owned()
        } else {
            format!("no: {}", self.reasons)
        }
    }
}

#[derive(Serialize)]
pub struct DomainJson<'a> {
    #[serde(flatten)]
    summary: DomainSummary,
    unicode: Option<String>,
    nameservers: &'a [Name],
    ds: &'a [Ds],
    has_auth_info: bool,
    next: &'a [UpcomingEvent],
}

impl<'a> DomainJson<'a> {
    pub fn of(view: &'a DomainView) -> Self {
        let domain = &view.state.registration.domain;
        Self {
            summary: DomainSummary::of(view),
            unicode: domain.name.unicode(),
            nameservers: &domain.nameservers,
            ds: &domain.ds,
            has_auth_info: view.state.has_auth_info(),
            next: &view.next,
        }
    }
}

/// `Key: value` lines.
#[derive(Default)]
pub struct WhoisFields {
    pub text: String,
}

impl WhoisFields {
    pub fn add(&mut self, key: &str, value: impl Display) {
        self.text += &format!("{key}: {value}\n");
    }

    /// Adds a line for each value of a list, or for an optional value that is there.
    pub fn add_each(&mut self, key: &str, values: impl IntoIterator<Item = impl Display>) {
        for value in values {
            self.add(key, value);
        }
    }
}

pub fn whois(view: &DomainView, now: Timestamp) -> String {
    let summary = DomainSummary::of(view);
    let domain = &view.state.registration.domain;
    let dnssec = if domain.ds.is_empty() {
        "unsigned"
    } else {
        "signedDelegation"
    };
    let auth_info = if view.state.has_auth_info() {
        "set"
    } else {
        "none"
    };
    let mut fields = WhoisFields::default();
    fields.add("Domain Name", &domain.name);
    fields.add_each("Internationalized Domain Name", domain.name.unicode());
    fields.add_each("Registrar", &summary.registrar);
    fields.add_each("Creation Date", summary.created);
    fields.add_each("Registry Expiry Date", summary.expires);
    fields.add_each("Domain Status", &summary.status);
    fields.add_each("Grace Status", &summary.rgp_status);
    fields.add_each("Name Server", &domain.nameservers);
    fields.add("DNSSEC", dnssec);
    fields.add_each("DS", &domain.ds);
    fields.add("Auth Info", auth_info);
    fields.add("Publishable", summary.publication());
    for UpcomingEvent { time, what } in &view.next {
        match time {
            Some(time) => fields.add("Next", format!("{time} ({}) {what}", relative(*time, now))),
            None => fields.add("Next", what),
        }
    }
    if view.next.is_empty() {
        fields.add("Next", "nothing is scheduled");
    }
    fields.text
}

/// What a command did, and where that leaves the domain.
pub fn outcome(name: &Name, outcome: &CommandOutcome) -> String {
    let mut fields = WhoisFields::default();
    for event in &outcome.events {
        if event.action != Action::Notice {
            fields.add(&format!("  {}", event.action), detail(event));
        }
    }
    if let Some(view) = &outcome.domain {
        let summary = DomainSummary::of(view);
        fields.add("  status", summary.statuses());
        fields.add("  publishable", summary.publication());
    }
    let mut text = format!("{}\n{}", name.view().friendly(), fields.text);
    if outcome.events.iter().any(|it| it.action == Action::Update) {
        text += NOT_PUBLISHED_YET;
    }
    text
}

fn detail(event: &Event) -> String {
    match &event.registrar {
        Some(registrar) => format!("to {registrar}: {}", event.detail),
        None => event.detail.clone(),
    }
}

pub fn history(lines: &[HistoryLine]) -> String {
    if lines.is_empty() {
        return "nothing has happened to the domain since it was imported".to_owned();
    }
    let rows = lines.iter().map(|line| {
        let event = &line.event;
        let mark = if line.recorded {
            ""
        } else {
            " (due; the next build or `zonegen tick` applies it)"
        };
        [
            event.time.to_string(),
            event.actor.to_string(),
            event.action.to_string(),
            detail(event) + mark,
        ]
    });
    table(["TIME", "WHO", "WHAT", "DETAIL"], rows)
}

pub fn listing(domains: &[DomainSummary]) -> String {
    let rows = domains.iter().map(|domain| {
        let expires = domain.expires.map(|time| time.strftime("%F").to_string());
        [
            domain.name.to_string(),
            domain.registrar.as_deref().unwrap_or("-").to_owned(),
            expires.unwrap_or_else(|| "-".to_owned()),
            domain.statuses(),
            domain.publication(),
        ]
    });
    let header = ["NAME", "REGISTRAR", "EXPIRES", "STATUS", "PUBLISHABLE"];
    table(header, rows)
}
