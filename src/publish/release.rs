//! Takes one zone's plan through keys, signer, guards and the commit point.

use std::cell::OnceCell;
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::hook::Hook;
use super::outputs::{Candidate, Emit, Outputs, Traces};
use super::plan::{Plan, Proposal, count_domains};
use super::{AskSecondaries, Job, Memory, Options, PublishError, Report};
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Rtype, Serial};
use crate::dnssec::keys::{self, Prepared, Situation};
use crate::dnssec::{Denial, Scope, Signer};
use crate::guard::{self, Refusal};
use crate::history::{Bookmark, Entry, Head, History, Publication, Signing};
use crate::server::{self, Answer};
use crate::zone::{Diff, Glue, Kind, Records, Version};

/// What the zones of one run share.
pub struct Release<'a> {
    pub settings: &'a Settings,
    pub history: &'a History,
    pub memory: &'a mut Memory,
    pub options: &'a Options<'a>,
    /// The secondaries' serials, once they have been asked.
    pub secondaries: OnceCell<Vec<Answer<Serial>>>,
}

/// One zone on its way out.
struct Zone<'a> {
    job: Job<'a>,
    head: Option<Head>,
    base: Option<Arc<Version>>,
    keys: Prepared,
    signing: Signing,
    /// Serials that the next one must exceed, apart from the head's.
    serials: Vec<Serial>,
    /// Whether one of them shows that the head is not the last version that went out.
    overtaken: bool,
    imported_serial: Option<Serial>,
    notes: Vec<String>,
    report: Report,
}

/// What is to go out, if it differs from the head.
struct Attempt {
    /// `None` keeps the content.
    proposal: Option<Proposal>,
    bookmark: Bookmark,
    forced: bool,
    ask_hook: bool,
}

impl<'r> Release<'r> {
    pub fn release(&mut self, mut plan: Plan<'r>) -> Result<Report, PublishError> {
        let Options { now, force, .. } = *self.options;
        let mut report = Report::new(&plan.job.zone.origin, plan.head.clone());
        report.warnings = std::mem::take(&mut plan.warnings);
        (report.timers, report.changed_at) = (plan.timers.take(), plan.changed_at);
        if let Some(head) = plan.head.as_ref().filter(|h| h.expiry.is_some())
            && (head.signing.system_clock && self.options.system_clock && !force)
            && let Err(refusal) = guard::check_clock(head.entry.at, now, plan.job.zone.lifetimes)
        {
            report.refusals.push(refusal.into());
            return Ok(report);
        }
        let has_changes = plan.has_changes();
        let mut zone = self.prepare(&mut plan, report)?;
        let unchanged = Attempt {
            proposal: None,
            bookmark: zone
                .head
                .as_ref()
                .map(|h| h.bookmark.clone())
                .unwrap_or_default(),
            forced: false,
            ask_hook: true,
        };
        let accepted = |forced| Attempt {
            proposal: plan.proposal,
            bookmark: plan.bookmark,
            forced,
            ask_hook: true,
        };
        let first = match plan.refusal {
            None => accepted(self.options.rollback_to.is_some()),
            Some(Refusal::Mass(_)) if force => accepted(true),
            Some(refusal) => {
                zone.report.refusals.push(refusal.into());
                Attempt {
                    bookmark: unchanged.bookmark.clone(),
                    proposal: None,
                    ..unchanged
                }
            }
        };
        let mut files = None;
        if let Err(veto) = self.attempt(&mut zone, first, &mut files)? {
            zone.report.refusals.push(veto.into());
            // A veto must not become an expired zone. One on the signatures themselves is
            // heeded for half of the time that they have left.
            let refresh = zone.job.zone.lifetimes.refresh;
            if self.expires_within(&zone, if has_changes { refresh } else { refresh / 2 }) {
                let renewal = Attempt {
                    ask_hook: false,
                    ..unchanged
                };
                let _ = self.attempt(&mut zone, renewal, &mut files)?;
            }
        }
        if let Some(emit) = self.options.emit {
            match self.deliver(&zone, emit, files) {
                Err(error) if zone.report.changed || error.follows_publication() => {
                    zone.report.failures.push(error);
                }
                result => zone.report.repaired = result? && !zone.report.changed,
            }
        }
        Ok(zone.report)
    }

    /// Finds the serials that are taken, and takes the key steps that are due.
    fn prepare<'a>(
        &self,
        plan: &mut Plan<'a>,
        mut report: Report,
    ) -> Result<Zone<'a>, PublishError> {
        let (job, head) = (plan.job, plan.head.take());
        let (settings, template) = (job.zone, job.template());
        let last = head.as_ref().map(|head| head.entry.serial);
        let is_ahead = |serial: Serial| last.is_none_or(|last| serial.is_newer_than(last));
        let mut traces = Traces::find(self.settings, &settings.origin, head.is_none())?;
        if self.options.ask_secondaries == AskSecondaries::Always {
            traces.serials.extend(self.secondary_serials(settings));
        }
        let found = traces.zone_file.filter(|(serial, _)| is_ahead(*serial));
        let soa = template.tree.records().find(|r| r.rtype == Rtype::SOA);
        let max_ttl = max_ttl(job);
        let mut keys = keys::prepare(&Situation {
            origin: &settings.origin,
            folder: &self.settings.key_folder(&settings.origin),
            dnssec: settings.dnssec,
            algorithm: settings.algorithm,
            lifetimes: settings.lifetimes,
            settings: &settings.keys,
            template_keys: &template.keys,
            soa_ttl: soa.map_or(0, |soa| soa.ttl),
            max_ttl: max_ttl.max(head.as_ref().map_or(0, |head| head.signing.max_ttl)),
            state: head.as_ref().map(|head| &head.keys),
            found_dnskeys: &found.map(|(_, keys)| keys).unwrap_or_default(),
            request: self.options.key_request,
            now: self.options.now,
        })?;
        report.refusals.extend(keys.refusal.take().map(Into::into));
        report.next_key_step = keys.next_step;
        let apex_keys = keys.set.as_ref().map(|set| &set.apex);
        let signing = Signing {
            settings: signing_settings(settings, keys.set.is_some()),
            max_ttl,
            keys: xxh3_64(format!("{apex_keys:?}").as_bytes()),
            system_clock: self.options.system_clock,
        };
        let ahead = traces.serials.into_iter().filter(|&s| is_ahead(s));
        let mut serials: Vec<_> = ahead.collect();
        let overtaken = !serials.is_empty();
        serials.extend(plan.imported_serial);
        Ok(Zone {
            job,
            head,
            base: plan.base.take(),
            notes: std::mem::take(&mut keys.steps),
            keys,
            signing,
            serials,
            overtaken,
            imported_serial: plan.imported_serial,
            report,
        })
    }

    fn secondary_serials(&self, zone: &ZoneSettings) -> Vec<Serial> {
        let answers = self.secondaries.get_or_init(|| {
            let origins: Vec<_> = self
                .settings
                .zones
                .iter()
                .map(|z| z.origin.clone())
                .collect();
            server::query_serials(&self.settings.serve, &origins)
        });
        let own = answers.iter().filter(|answer| answer.zone == zone.origin);
        own.filter_map(|answer| answer.result.as_ref().ok().copied())
            .collect()
    }

    fn expires_within(&self, zone: &Zone<'_>, seconds: u32) -> bool {
        let expiry = zone.head.as_ref().and_then(|head| head.expiry);
        let limit = self.options.now.as_second() + i64::from(seconds);
        expiry.is_some_and(|expiry| i64::from(expiry) <= limit)
    }

    /// Which names must be examined; `None` if the zone can stay as it is.
    fn scope(&self, zone: &Zone<'_>, proposal: Option<&Proposal>) -> Option<Scope> {
        let Some(head) = &zone.head else {
            return (proposal.is_some() || zone.base.is_some()).then_some(Scope::All);
        };
        let lifetimes = zone.job.zone.lifetimes;
        let inception = lifetimes.inception(head.entry.at.as_second() as u32);
        if self.options.full
            || self.options.rollback_to.is_some()
            || head.keys != zone.keys.state
            || (&head.signing.settings, head.signing.keys)
                != (&zone.signing.settings, zone.signing.keys)
            || self.options.now.as_second() < inception.into()
        {
            return Some(Scope::All);
        }
        let has_changes = proposal.is_some_and(|proposal| !proposal.comparison.is_empty());
        let is_due = self.expires_within(zone, lifetimes.refresh);
        (has_changes || is_due || zone.overtaken).then_some(Scope::Changes)
    }

    /// Publishes if anything differs. The inner error is a veto, after which nothing has changed.
    fn attempt(
        &mut self,
        zone: &mut Zone<'r>,
        mut attempt: Attempt,
        files: &mut Option<(Outputs<'r>, Candidate)>,
    ) -> Result<Result<(), Refusal>, PublishError> {
        let Some(version) = self.sign(zone, &mut attempt)? else {
            return self.annotate(zone, attempt).map(Ok);
        };
        let settings = zone.job.zone;
        let ask_hook = attempt.ask_hook && !settings.before_publish.is_empty();
        // The file is written before the commit, so that a full disk changes nothing.
        if ask_hook || self.options.emit.is_some_and(|emit| emit != Emit::Ixfr) {
            let outputs = Outputs::open(self.settings, settings)?;
            let candidate = outputs.render(&version)?;
            let hook = Hook {
                settings: self.settings,
                zone: settings,
                serial: version.serial(),
                file: candidate.path(),
            };
            if ask_hook && let Err(error) = hook.before_publish() {
                return Ok(Err(Refusal::Veto(error.to_string())));
            }
            *files = Some((outputs, candidate));
        }
        self.commit(zone, attempt, Arc::new(version)).map(Ok)
    }

    /// The next version; `None` if it would equal the last.
    fn sign(
        &mut self,
        zone: &mut Zone<'_>,
        attempt: &mut Attempt,
    ) -> Result<Option<Version>, PublishError> {
        let Some(scope) = self.scope(zone, attempt.proposal.as_ref()) else {
            return Ok(None);
        };
        let settings = zone.job.zone;
        if let (Some(head), None) = (&zone.head, &zone.base) {
            let history = self.history.read()?;
            zone.base = Some(self.memory.version(&history, &settings.origin, head)?);
        }
        let base = zone
            .base
            .as_ref()
            .map(|base| base.records().clone())
            .unwrap_or_default();
        let content = match &mut attempt.proposal {
            Some(proposal) => std::mem::take(&mut proposal.names),
            None => base.names.clone(),
        };
        // Neither a zone file nor a version that is rolled back is trusted for its signatures.
        let afresh = zone.head.is_none() || self.options.rollback_to.is_some();
        let old = if afresh { Records::default() } else { base };
        let signer = Signer {
            origin: &settings.origin,
            keys: zone.keys.set.as_ref(),
            denial: settings.denial,
            zonemd: settings.zonemd,
            verify: settings.verify,
            lifetimes: settings.lifetimes,
            now: self.options.now.as_second() as u32,
        };
        let records = signer.sign(&old, content, scope)?;
        let same_keys = zone
            .head
            .as_ref()
            .is_some_and(|h| h.keys == zone.keys.state);
        if same_keys && !zone.overtaken && records == old {
            return Ok(None);
        }
        if self.options.ask_secondaries == AskSecondaries::BeforePublishing {
            zone.serials.extend(self.secondary_serials(settings));
        }
        let own = zone.head.as_ref().map(|head| head.entry.serial);
        let taken = own.iter().chain(&zone.serials).copied();
        let last = taken.reduce(Serial::or_newer);
        if let Some(last) = last.filter(|_| last != own && last != zone.imported_serial) {
            zone.notes.push(format!(
                "carried on above serial {last}, which a file or a secondary has and the history lacks"
            ));
        }
        let serial = settings.serial.next_after(own, last, self.options.now);
        let version = signer.seal(records, serial)?;
        guard::check_version(&old, own, &version).map_err(Refusal::from)?;
        Ok(Some(version))
    }

    /// Notes how far the store has been followed, when that led to no new version.
    fn annotate(&mut self, zone: &mut Zone<'_>, attempt: Attempt) -> Result<(), PublishError> {
        let Some(head) = &zone.head else {
            return Ok(());
        };
        let proposal = attempt.proposal.map(|p| (p.withheld, p.usage));
        let (withheld, usage) = proposal.unwrap_or_default();
        let signing = Signing {
            settings: zone.signing.settings.clone(),
            keys: zone.signing.keys,
            ..head.signing.clone()
        };
        if !withheld.is_empty() || attempt.bookmark != head.bookmark || signing != head.signing {
            let (origin, new) = (&zone.job.zone.origin, (signing, attempt.bookmark));
            zone.report.head = Some(self.history.annotate(origin, head, new, &withheld)?);
        }
        if let (Some(base), Some(_)) = (&zone.base, &usage) {
            self.memory.keep(&head.entry, base, usage);
        }
        Ok(())
    }

    fn commit(
        &mut self,
        zone: &mut Zone<'_>,
        mut attempt: Attempt,
        version: Arc<Version>,
    ) -> Result<(), PublishError> {
        let (head, report) = (zone.head.as_ref(), &mut zone.report);
        let old = zone.base.as_ref().filter(|_| head.is_some());
        let diff = old.map(|old| Diff::between(old.records(), version.records()));
        let proposal = attempt.proposal.unwrap_or_else(|| Proposal {
            published: head.map_or_else(
                || count_domains(&version.records().names, zone.job.template()),
                |head| head.entry.published,
            ),
            ..Proposal::default()
        });
        let mut notes = std::mem::take(&mut zone.notes);
        notes.extend(
            self.options
                .rollback_to
                .map(|serial| format!("rollback to {serial}")),
        );
        if !proposal.comparison.others.is_empty() && self.options.rollback_to.is_none() {
            notes.push("records outside the domains changed".to_owned());
        }
        if head.is_some_and(|head| head.signing.settings != zone.signing.settings) {
            notes.push(format!("now {}", zone.signing.settings));
        }
        if head.is_some() && notes.is_empty() && proposal.changes.is_empty() {
            notes.push("signatures renewed".to_owned());
        }
        let count = |kind| proposal.comparison.count(kind);
        let entry = Entry {
            seq: head.map_or(1, |head| head.entry.seq + 1),
            id: fastrand::u64(..),
            serial: version.serial(),
            previous_serial: head.map(|head| head.entry.serial),
            at: self.options.now,
            published: proposal.published,
            added: zone
                .base
                .as_ref()
                .map_or(proposal.published, |_| count(Kind::Added)),
            removed: count(Kind::Removed),
            modified: count(Kind::Modified),
            forced: attempt.forced,
            notes,
        };
        let publication = Publication {
            version: &version,
            diff: diff.as_ref(),
            entry,
            changes: &proposal.changes,
            keys: zone.keys.state.clone(),
            signing: zone.signing.clone(),
        };
        let bookmark = &mut attempt.bookmark;
        bookmark.imported_serial = zone.imported_serial.or(bookmark.imported_serial);
        let new = self
            .history
            .publish(head, publication, attempt.bookmark, &proposal.withheld)?;
        self.memory.keep(&new.entry, &version, proposal.usage);
        (report.head, report.changed, report.changes) = (Some(new), true, proposal.changes);
        Ok(())
    }

    /// Brings the files up to the head and runs the hook. Tells whether it wrote the zone file.
    fn deliver(
        &mut self,
        zone: &Zone<'r>,
        emit: Emit,
        files: Option<(Outputs<'r>, Candidate)>,
    ) -> Result<bool, PublishError> {
        let Some(head) = &zone.report.head else {
            return Ok(false);
        };
        let (outputs, candidate) = files.unzip();
        let mut outputs =
            outputs.map_or_else(|| Outputs::open(self.settings, zone.job.zone), Ok)?;
        let origin = &zone.job.zone.origin;
        let version = || Ok(self.memory.version(&self.history.read()?, origin, head)?);
        let wrote =
            emit != Emit::Ixfr && outputs.write_zone_file(&head.entry, candidate, version)?;
        outputs.write_ixfr_files(&self.history.read()?, &head.entry, emit)?;
        outputs.run_hook(&head.entry).map(|()| wrote)
    }
}

/// The signing settings that shape a version, in words.
pub fn signing_settings(zone: &ZoneSettings, signed: bool) -> String {
    let denial = match zone.denial {
        _ if !signed => "unsigned",
        Denial::Nsec => "signed with NSEC",
        Denial::Nsec3 => "signed with NSEC3",
        Denial::Nsec3OptOut => "signed with NSEC3 opt-out",
    };
    let digest = if zone.zonemd { "with" } else { "without" };
    format!("{denial}, {digest} ZONEMD")
}

/// The longest TTL that a signed RRset can have.
fn max_ttl(job: Job<'_>) -> u32 {
    let rules = job.zone.rules;
    let glue = (rules.glue == Glue::Orphan).then_some(rules.glue_ttl);
    let fixed = job.template().tree.records().map(|record| record.ttl);
    fixed.chain(glue).fold(rules.ds_ttl, u32::max)
}
