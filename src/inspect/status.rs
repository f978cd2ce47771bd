//! Where each zone and each secondary stands, and what needs a person.

use std::net::SocketAddr;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::inspector::{Inspector, ZoneRecord, lacks_keys};
use super::serve_note::ServeNote;
use crate::client::{self, PeerAnswer, SoaAnswer};
use crate::clock::CheckedTime;
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Name, Serial};
use crate::dnssec::keys::{KeyStatus, NextStep};
use crate::guard::RefusalId;
use crate::health::{self, Facts, Problem, ProblemCode, SecondaryFacts, ZoneFacts};
use crate::journal::{Head, Journal, JournalEntry, JournalError, VersionCache};
use crate::output::{self, ReportSubject, Reporter};
use crate::publish::{self, ZoneInputs};

pub struct SiteStatus {
    pub zones: Vec<ZoneStatus>,
    pub problems: Vec<Problem>,
}

#[derive(Serialize)]
pub struct ZoneStatus {
    pub zone: Name,
    pub serial: Option<Serial>,
    pub published_at: Option<Timestamp>,
    pub published: u64,
    pub withheld: u64,
    pub signatures_expire: Option<Timestamp>,
    /// How many domains and other names the next build would change; `None` if that is unknown.
    pub pending: Option<u64>,
    pub refused: bool,
    pub refusal_id: Option<RefusalId>,
    pub frozen: bool,
    pub next_key_step: Option<NextStep>,
    pub secondaries: Vec<SecondaryStatus>,
    /// The texts of the zone's problems, and of those that concern all zones.
    pub problems: Vec<String>,
}

#[derive(Serialize)]
pub struct SecondaryStatus {
    pub address: SocketAddr,
    pub serial: Option<Serial>,
    /// Since the first version that it lacks was published.
    pub lag_seconds: Option<u64>,
    pub error: Option<String>,
}

pub fn status(settings: &Settings, selected: &[&ZoneSettings], time: CheckedTime) -> SiteStatus {
    let mut inspector = Inspector::default();
    let mut site = inspector.inspect_site(settings, time);
    let inputs: Vec<_> = selected.iter().map(|zone| ZoneInputs::read(zone)).collect();
    let cache = VersionCache::default();
    let mut pending = inspector.pending_changes(settings, &inputs, &cache, time, &mut site);
    // Asked before the heads are read, so that a publication in between puts none of them ahead.
    let origins = Vec::from_iter(selected.iter().map(|zone| zone.origin.clone()));
    let answers = client::query_soas(&settings.serve, &origins);

    let mut records = Vec::new();
    for zone in selected {
        let mut record = inspector.record_of(settings, zone);
        record.inspected.pending = pending.remove(&zone.origin).unwrap_or_default();
        // A wrong PIN in this shell could lock the token, so `serve` alone checks a module.
        if let Some(head) = &record.head
            && !zone.keys.has_module()
        {
            record.inspected.lacks_keys = lacks_keys(settings, zone, head);
        }
        if let Some(head) = &mut record.head {
            publish::apply_answers_to_keys(settings, zone, head, &answers, time.now);
        }
        records.push(record);
    }
    let mut zones = Vec::new();
    for (zone, record) in selected.iter().zip(&records) {
        zones.push(ZoneFacts {
            settings: zone,
            head: record.head.as_ref(),
            inspected: &record.inspected,
            secondaries: secondary_facts(inspector.journal(), &zone.origin, record, &answers),
        });
    }

    let serve = ServeNote::of_running_serve(settings);
    let facts = Facts {
        time,
        is_followed: serve.is_some() && settings.serve.follow_store,
        site: &site,
        zones,
        of_serve: serve
            .iter()
            .flat_map(ServeNote::only_known_to_serve)
            .collect(),
    };
    let mut problems = health::judge(&facts);
    if let Some(serve) = &serve {
        serve.date_back(&mut problems);
    }
    problems.retain(|problem| {
        problem
            .key
            .zone
            .as_ref()
            .is_none_or(|it| origins.contains(it))
    });
    let describe = |zone| ZoneStatus::of(zone, &problems, time.now);
    let zones = facts.zones.iter().map(describe).collect();
    SiteStatus { zones, problems }
}

/// Takes out the problems that have been printed within the last day.
pub fn keep_due_problems(settings: &Settings, problems: &mut Vec<Problem>, now: Timestamp) {
    let present = problems.iter().map(subject_of).collect();
    let due = output::due_reports(settings, Reporter::Status, present, now);
    problems.retain(|problem| due.contains(&subject_of(problem)));
}

fn subject_of(problem: &Problem) -> ReportSubject {
    let key = &problem.key;
    if let (ProblemCode::SecondarySilent, Some(zone), Some(address)) =
        (key.code, &key.zone, key.secondary)
    {
        return ReportSubject::unreachable_secondary(zone, address);
    }
    let mut text = serde_json::json!(key).to_string();
    if !key.code.has_moving_text() {
        text += &problem.message;
    }
    ReportSubject::of_text(text)
}

fn secondary_facts(
    journal: Option<&Journal>,
    origin: &Name,
    record: &ZoneRecord,
    answers: &[PeerAnswer<SoaAnswer>],
) -> Vec<SecondaryFacts> {
    let answers: Vec<_> = answers.iter().filter(|it| it.zone == *origin).collect();
    let mut entries = Vec::new();
    if let (Some(journal), Some(head)) = (journal, &record.head) {
        let serials = answers
            .iter()
            .flat_map(|it| &it.result)
            .map(|soa| soa.serial);
        entries = entries_for(journal, head, serials).unwrap_or_else(|_| vec![head.entry.clone()]);
    }
    let facts = |answer: &PeerAnswer<SoaAnswer>| {
        let mut facts = SecondaryFacts {
            address: answer.secondary,
            answer: answer.result.clone().map(|soa| soa.serial),
            answered_since: None,
            behind_since: None,
            has_other_content: false,
        };
        if let Ok(soa) = &answer.result {
            let lacking = entries
                .iter()
                .find(|it| it.serial.is_newer_than(soa.serial));
            facts.behind_since = lacking.map(|entry| entry.at);
            let differs = |it: &JournalEntry| soa.differs_from(it.serial, &it.soa_signatures);
            facts.has_other_content = entries.iter().any(differs);
        }
        facts
    };
    answers.into_iter().map(facts).collect()
}

/// The versions that these serials are to be compared with, oldest first.
fn entries_for(
    journal: &Journal,
    head: &Head,
    mut serials: impl Iterator<Item = Serial>,
) -> Result<Vec<JournalEntry>, JournalError> {
    if serials.all(|serial| serial == head.entry.serial) {
        return Ok(vec![head.entry.clone()]);
    }
    journal.read()?.entries(&head.soa.owner, head)
}

impl ZoneStatus {
    fn of(zone: &ZoneFacts<'_>, problems: &[Problem], now: Timestamp) -> Self {
        let origin = &zone.settings.origin;
        let concerns_zone = |it: &&Problem| it.key.zone.as_ref().is_none_or(|zone| zone == origin);
        let problems: Vec<_> = problems.iter().filter(concerns_zone).collect();
        let is_refusal = |problem: &&Problem| {
            matches!(
                problem.key.code,
                ProblemCode::ChangeRefused | ProblemCode::ChangeVetoed
            )
        };
        let next_key_step = |head: &Head| {
            let keys = KeyStatus {
                origin,
                settings: &zone.settings.keys,
                state: &head.keys,
                now,
            };
            keys.next_step()
        };
        let head = zone.head;
        let pending = &zone.inspected.pending;
        Self {
            zone: origin.clone(),
            serial: head.map(|head| head.entry.serial),
            published_at: head.map(|head| head.entry.at),
            published: head.map_or(0, |head| head.entry.published),
            withheld: head.map_or(0, |head| head.sync.withheld.total()),
            signatures_expire: head.and_then(health::expiry_of),
            pending: pending.count(),
            refused: problems.iter().any(is_refusal),
            refusal_id: pending.refusal().and_then(|refusal| refusal.id),
            frozen: head.is_some_and(|head| head.frozen),
            next_key_step: head.and_then(next_key_step),
            secondaries: zone
                .secondaries
                .iter()
                .map(|it| SecondaryStatus::of(it, now))
                .collect(),
            problems: problems.iter().map(|problem| problem.text()).collect(),
        }
    }
}

impl SecondaryStatus {
    fn of(facts: &SecondaryFacts, now: Timestamp) -> Self {
        let mut status = Self {
            address: facts.address,
            serial: None,
            lag_seconds: None,
            error: None,
        };
        match &facts.answer {
            Ok(serial) => {
                let lag = facts
                    .behind_since
                    .map_or(SignedDuration::ZERO, |it| now.duration_since(it));
                status.serial = Some(*serial);
                status.lag_seconds = Some(lag.as_secs().max(0).unsigned_abs());
            }
            Err(error) => status.error = Some(error.to_string()),
        }
        status
    }
}
