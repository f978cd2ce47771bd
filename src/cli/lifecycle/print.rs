//! Domains and their history, as text and as JSON.

use std::fmt::Display;

use jiff::Timestamp;
use serde::Serialize;

use crate::cli::table::{relative, table};
use crate::dns::{Ds, Name};
use crate::lifecycle::{Action, Event, Upcoming};
use crate::registry::Reasons;
use crate::store::lifecycle::{Done, Line, View};

/// A domain in a listing.
#[derive(Serialize)]
pub struct Summary {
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

impl Summary {
    pub fn of(view: &View) -> Self {
        let (entry, domain) = (&view.life.entry, &view.life.entry.domain);
        let known = domain.statuses.epp_names(!domain.nameservers.is_empty());
        let unknown = &domain.unknown_statuses;
        let known = known.iter().filter(|&&it| it != "ok" || unknown.is_empty());
        let known = known.map(|&name| name.to_owned());
        Self {
            name: domain.name.clone(),
            status: known.chain(unknown.iter().cloned()).collect(),
            rgp_status: domain.statuses.grace_names(),
            registrar: entry.registrar.clone(),
            created: entry.created,
            expires: entry.expires,
            zone: view.zone.clone(),
            published: view.is_published(),
            reasons: view.withheld,
        }
    }

    /// EPP and grace statuses. `pendingDelete` may be both.
    fn statuses(&self) -> String {
        let epp = self.status.join(" ");
        match self.rgp_status.is_empty() {
            true => epp,
            false => format!("{epp} ({})", self.rgp_status.join(" ")),
        }
    }

    fn publication(&self) -> String {
        match (self.published, &self.zone) {
            (true, _) => "yes".to_owned(),
            (false, None) => "no: it is in no configured zone".to_owned(),
            (false, Some(_)) => format!("no: {}", self.reasons),
        }
    }
}

#[derive(Serialize)]
pub struct DomainJson<'a> {
    #[serde(flatten)]
    summary: Summary,
    unicode: Option<String>,
    nameservers: &'a [Name],
    ds: &'a [Ds],
    has_auth_info: bool,
    next: &'a [Upcoming],
}

impl<'a> DomainJson<'a> {
    pub fn of(view: &'a View) -> Self {
        let domain = &view.life.entry.domain;
        Self {
            summary: Summary::of(view),
            unicode: domain.name.unicode(),
            nameservers: &domain.nameservers,
            ds: &domain.ds,
            has_auth_info: view.life.has_auth_info(),
            next: &view.next,
        }
    }
}

/// `Key: value` lines.
#[derive(Default)]
pub struct Fields(pub String);

impl Fields {
    /// Adds a line for each value.
    pub fn add(&mut self, key: &str, values: impl IntoIterator<Item = impl Display>) {
        for value in values {
            self.0 += &format!("{key}: {value}\n");
        }
    }
}

pub fn whois(view: &View, now: Timestamp) -> String {
    let (summary, domain) = (Summary::of(view), &view.life.entry.domain);
    let either = |yes, words: [&'static str; 2]| [if yes { words[0] } else { words[1] }];
    let mut fields = Fields::default();
    fields.add("Domain Name", [&domain.name]);
    fields.add("Internationalized Domain Name", domain.name.unicode());
    fields.add("Registrar", &summary.registrar);
    fields.add("Creation Date", summary.created);
    fields.add("Registry Expiry Date", summary.expires);
    fields.add("Domain Status", &summary.status);
    fields.add("Grace Status", &summary.rgp_status);
    fields.add("Name Server", &domain.nameservers);
    let signed = !domain.ds.is_empty();
    fields.add("DNSSEC", either(signed, ["signedDelegation", "unsigned"]));
    fields.add("DS", &domain.ds);
    let auth = view.life.has_auth_info();
    fields.add("Auth Info", either(auth, ["set", "none"]));
    fields.add("Publishable", [summary.publication()]);
    let next = view.next.iter().map(|Upcoming { time, what }| match time {
        Some(time) => format!("{time} ({}) {what}", relative(*time, now)),
        None => what.clone(),
    });
    fields.add("Next", next);
    fields.add("Next", view.next.is_empty().then_some("nothing by itself"));
    fields.0
}

/// What a command did, and where that leaves the domain.
pub fn done(name: &Name, done: &Done) -> String {
    let mut fields = Fields(format!("{}\n", name.view().friendly()));
    for event in done.events.iter().filter(|it| it.action != Action::Notice) {
        fields.add(&format!("  {}", event.action), [detail(event)]);
    }
    if let Some(summary) = done.domain.as_ref().map(Summary::of) {
        fields.add("  status", [summary.statuses()]);
        fields.add("  publishable", [summary.publication()]);
    }
    fields.0
}

fn detail(event: &Event) -> String {
    match &event.registrar {
        Some(registrar) => format!("to {registrar}: {}", event.detail),
        None => event.detail.clone(),
    }
}

pub fn history(lines: &[Line]) -> String {
    if lines.is_empty() {
        return "nothing has happened to it since it was imported".to_owned();
    }
    let rows = lines.iter().map(|line| {
        let event = &line.event;
        let mark = if line.recorded {
            ""
        } else {
            " (awaits a tick)"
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

pub fn listing(domains: &[Summary]) -> String {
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
