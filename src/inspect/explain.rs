//! Why a name is in its zone, or is not.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::Serialize;

use super::hold::hold_obstacle;
use crate::clock::CheckedTime;
use crate::config::{Settings, ZoneSettings};
use crate::db::Access;
use crate::dns::{Ds, Name, NameRef, Rtype, Serial};
use crate::journal::Journal;
use crate::publish::{PublishError, Report, StoreView, TemplateFile};
use crate::registry::{Domain, Reasons, judge};
use crate::store::Store;
use crate::zone::{ChangeKind, Node, Rrset, limit_records};

#[derive(Serialize)]
pub struct Explanation {
    pub name: Name,
    pub unicode: Option<String>,
    pub zone: Name,
    /// The verdict on the store's present data.
    pub published: bool,
    pub reasons: Reasons,
    /// Whether the last published version delegates it.
    pub in_zone: bool,
    /// Whether the zone has yet to follow the store.
    pub pending: bool,
    /// The publication that last changed it, and its time.
    pub serial: Option<Serial>,
    pub changed_at: Option<Timestamp>,
    pub status: Vec<String>,
    pub nameservers: Vec<Name>,
    /// What the last published version has at and below the name, without signatures.
    pub records: Vec<String>,
    pub notes: Vec<String>,
}

pub fn explain(
    settings: &Settings,
    zone: &ZoneSettings,
    name: &Name,
    time: CheckedTime,
) -> Result<Explanation, PublishError> {
    let store = Store::open(&settings.store, Access::Read)?;
    let store = StoreView::preview(settings, &store, time.for_timers())?;
    let above = name.view().ancestors_below(zone.origin.view());
    let found = store.domains(&above.map(NameRef::to_name).collect())?;
    let (own, parents): (Vec<_>, Vec<_>) = found.items.into_iter().partition(|d| d.name == *name);
    let domain = own.first();
    let template = TemplateFile::read(zone);
    let reasons = match (domain, &template) {
        (Some(domain), Ok(file)) => file.template.judge(domain, zone.rules.nameservers),
        (Some(domain), Err(_)) => judge(domain, zone.rules.nameservers),
        (None, _) => Reasons::NOT_REGISTERED,
    };
    let mut explanation = Explanation {
        name: name.clone(),
        unicode: name.unicode(),
        zone: zone.origin.clone(),
        published: reasons.is_empty(),
        reasons,
        in_zone: false,
        pending: reasons.is_empty(),
        serial: None,
        changed_at: None,
        status: domain.map(status_names).unwrap_or_default(),
        nameservers: domain.map(|d| d.nameservers.clone()).unwrap_or_default(),
        records: Vec::new(),
        notes: found.bad.iter().map(ToString::to_string).collect(),
    };
    // The zone is compared with those of the domain's records that it would take.
    let mut limited = domain.cloned();
    let mut left_out = Vec::new();
    if let Some(domain) = &mut limited
        && reasons.is_empty()
    {
        limit_records(domain, &mut left_out);
    }
    if let Some(journal) = Journal::open_if_present(&settings.journal)? {
        explanation.look_in_zone(&journal, limited.as_ref())?;
    }
    let notes = &mut explanation.notes;
    notes.extend(left_out.iter().map(ToString::to_string));
    for parent in parents {
        notes.push(format!(
            "it lies below the domain {}",
            parent.name.view().friendly()
        ));
    }
    for host in store.hosts(&BTreeSet::from([name.clone()]))?.items {
        let addresses: Vec<_> = host.addresses.iter().map(ToString::to_string).collect();
        notes.push(format!(
            "the store has a host of this name, with the addresses [{}]",
            addresses.join(", ")
        ));
    }
    if template.is_ok_and(|file| file.template.has(name.view())) {
        notes.push(
            "the template has this name, so the template's records are used instead of the \
             store's"
                .to_owned(),
        );
        explanation.pending = false;
    }
    if explanation.in_zone && explanation.pending && !explanation.published {
        explanation
            .notes
            .extend(hold_obstacle(settings, name, time)?);
    }
    Ok(explanation)
}

impl Explanation {
    fn look_in_zone(
        &mut self,
        journal: &Journal,
        domain: Option<&Domain>,
    ) -> Result<(), PublishError> {
        let journal = journal.read()?;
        let origin = &self.zone;
        let Some(head) = journal.head(origin)? else {
            return Ok(());
        };
        let version = journal.version(origin, &head, None)?;
        let names = &version.records().names;
        let node = names.get(self.name.view());
        let delegation = node.filter(|node| node.has(Rtype::NS));
        self.in_zone = delegation.is_some();
        self.pending = match (domain, delegation) {
            (Some(domain), Some(node)) if self.published => !delegates_as(node, domain),
            _ => self.published != self.in_zone,
        };
        let mut last_change = journal.last_change(origin, &self.name)?;
        if last_change.is_none() && self.in_zone {
            last_change = Some(head.first);
        }
        self.serial = last_change.map(|change| change.serial);
        self.changed_at = last_change.map(|change| change.at);
        for node in node.into_iter().chain(names.below(self.name.view())) {
            let records = node.content().flat_map(|rrset| rrset.records(node.name()));
            self.records.extend(records.map(super::record_text));
        }
        if head.frozen {
            self.notes
                .push(format!("the zone is frozen until `zonegen thaw {origin}`"));
        }
        Ok(())
    }
}

fn delegates_as(node: Node<'_>, domain: &Domain) -> bool {
    let rdatas = |rtype| BTreeSet::from_iter(node.rrset(rtype).into_iter().flat_map(Rrset::rdatas));
    rdatas(Rtype::NS) == domain.nameservers.iter().map(Name::wire).collect()
        && rdatas(Rtype::DS) == domain.ds.iter().map(Ds::rdata).collect()
}

fn status_names(domain: &Domain) -> Vec<String> {
    let mut known = domain.statuses.epp_names(!domain.nameservers.is_empty());
    // `ok` means that there is no other status, and an unknown one counts.
    if !domain.unknown_statuses.is_empty() {
        known.retain(|&name| name != "ok");
    }
    // The grace status `pendingDelete` would repeat the EPP status of that name.
    let grace = domain.statuses.grace_names().into_iter();
    known.extend(grace.filter(|&name| name != "pendingDelete"));

    let mut names: Vec<_> = known.into_iter().map(str::to_owned).collect();
    names.extend(domain.unknown_statuses.iter().map(|it| format!("{it:?}")));
    names
}

/// The domains that a rollback has put back into the zone although the store withholds them now.
pub fn brought_back(
    settings: &Settings,
    zone: &ZoneSettings,
    rollback: &Report,
    now: Timestamp,
) -> Result<BTreeMap<Name, Reasons>, PublishError> {
    let added = rollback.changes.iter();
    let added = added.filter(|change| change.effect.kind == ChangeKind::Added);
    let names: BTreeSet<_> = added.map(|change| change.name.clone()).collect();
    let mut verdicts = BTreeMap::new();
    for name in &names {
        verdicts.insert(name.clone(), Reasons::NOT_REGISTERED);
    }
    let store = Store::open(&settings.store, Access::Read)?;
    let store = StoreView::preview(settings, &store, now)?;
    for domain in store.domains(&names)?.items {
        verdicts.insert(domain.name.clone(), judge(&domain, zone.rules.nameservers));
    }
    verdicts.retain(|_, reasons| !reasons.is_empty());
    Ok(verdicts)
}
