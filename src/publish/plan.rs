//! What the store asks of each zone. Planning writes nothing, so `diff` shares it with `build`.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use jiff::Timestamp;
use rayon::prelude::*;
use xxhash_rust::xxh3::Xxh3;

use super::registry::{Registry, Share};
use super::{Job, Memory, PublishError};
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Name, Rtype, Serial};
use crate::guard::{self, Refusal};
use crate::history::{Bookmark, Change, Head, Reader};
use crate::input;
use crate::registry::Reasons;
use crate::store::{BadValue, Changes};
use crate::zone::{
    Comparison, Content, Draft, Effect, Judged, Kind, Records, Template, Tree, Usage, Version,
};

/// Reading fewer domains is so quick that an idle run need not write down that it did.
const WORTH_NOTING: u64 = 50_000;

pub struct Plan<'a> {
    pub job: Job<'a>,
    pub head: Option<Head>,
    /// What the proposal starts from: the head's version or, if the history has none, the zone
    /// file that an earlier run wrote. It is loaded only when there is a proposal.
    pub base: Option<Arc<Version>>,
    /// `None` if the zone has no news.
    pub proposal: Option<Proposal>,
    /// Why the proposal may not go out.
    pub refusal: Option<Refusal>,
    /// Where the zone stands once the proposal is published.
    pub bookmark: Bookmark,
    /// The serial of a zone file imported since the last publication.
    pub imported_serial: Option<Serial>,
    /// When the oldest of the changes was written, if the feed tells.
    pub changed_at: Option<Timestamp>,
    /// Why the lifecycle's timers could not be applied.
    pub timers: Option<PublishError>,
    pub warnings: Vec<String>,
}

#[derive(Default)]
pub struct Proposal {
    pub names: Tree,
    pub usage: Option<Usage>,
    /// Against the base; empty without one.
    pub comparison: Comparison,
    /// The comparison's domains, with their reasons.
    pub changes: Vec<Change>,
    pub withheld: Vec<(Name, Option<Reasons>)>,
    pub published: u64,
}

impl<'a> Plan<'a> {
    /// A plan to leave the content as it is.
    pub fn keep(job: Job<'a>, head: Option<Head>) -> Self {
        Self {
            job,
            bookmark: head
                .as_ref()
                .map(|h| h.bookmark.clone())
                .unwrap_or_default(),
            head,
            base: None,
            proposal: None,
            refusal: None,
            imported_serial: None,
            changed_at: None,
            timers: None,
            warnings: Vec::new(),
        }
    }

    /// Whether the zone's content would differ.
    pub fn has_changes(&self) -> bool {
        let differs = |new: &Proposal| self.head.is_none() || !new.comparison.is_empty();
        self.proposal.as_ref().is_some_and(differs)
    }
}

/// How much of the store a zone needs.
enum Need {
    Nothing,
    Changed(Changes),
    /// With what the feed says changed, if the read is only a check on it.
    Everything(Option<Changes>),
}

pub struct Planner<'a> {
    pub registry: Registry<'a>,
    /// `None` if nothing has been published yet.
    pub history: Option<&'a Reader<'a>>,
    pub memory: &'a mut Memory,
    pub now: Timestamp,
    /// Read the whole store, whatever the feed says.
    pub full: bool,
}

impl Planner<'_> {
    /// One result per job. The outer error is the store's, which all zones share.
    pub fn plan<'j>(
        &mut self,
        jobs: &[Job<'j>],
    ) -> Result<Vec<Result<Plan<'j>, PublishError>>, PublishError> {
        let imported = self.registry.snapshot.imported_serials()?;
        let started: Vec<_> = jobs.iter().map(|&job| self.start(job, &imported)).collect();
        let whole: Vec<_> = started
            .iter()
            .flatten()
            .filter(|(_, need)| matches!(need, Need::Everything(_)))
            .map(|(plan, _)| (plan.job.zone, plan.job.template()))
            .collect();
        let mut shares = match whole.is_empty() {
            true => Vec::new().into_iter(),
            false => self.registry.judge_all(&whole)?.into_iter(),
        };
        let finish = |started: Result<(Plan<'j>, Need), PublishError>| {
            let (mut plan, need) = started?;
            match need {
                Need::Nothing => {}
                Need::Changed(changes) => self.amend(&mut plan, changes)?,
                Need::Everything(fed) => {
                    self.rebuild(&mut plan, shares.next().unwrap_or_default())?;
                    report_drift(&mut plan, fed);
                }
            }
            plan.refusal = self.guard(&plan)?.err();
            Ok(plan)
        };
        Ok(started.into_iter().map(finish).collect())
    }

    fn start<'j>(
        &self,
        job: Job<'j>,
        imported: &HashMap<Name, Serial>,
    ) -> Result<(Plan<'j>, Need), PublishError> {
        let (origin, settings) = (&job.zone.origin, self.registry.settings);
        let head = self
            .history
            .map(|history| history.head(origin))
            .transpose()?;
        let mut plan = Plan::keep(job, head.flatten());
        let bookmark = &mut plan.bookmark;
        let imported = imported.get(origin).copied();
        plan.imported_serial = imported.filter(|_| imported != bookmark.imported_serial);
        let inputs = Some(fingerprint(settings, job.zone, job.template()));
        let changes = match &bookmark.cursor {
            Some(cursor) if bookmark.inputs == inputs => self.registry.changes(origin, cursor)?,
            _ => None,
        };
        plan.changed_at = changes.as_ref().and_then(|changes| changes.oldest);
        let is_recent =
            |then| self.now.duration_since(then).unsigned_abs() < settings.store.reconcile;
        let need = match changes {
            Some(changes) if !self.full && bookmark.reconciled.is_some_and(is_recent) => {
                match changes.domains.is_empty() && changes.hosts.is_empty() {
                    true => Need::Nothing,
                    false => Need::Changed(changes),
                }
            }
            changes => Need::Everything(changes),
        };
        bookmark.inputs = inputs;
        bookmark.cursor = self.registry.snapshot.cursor()?;
        Ok((plan, need))
    }

    fn load_base(&mut self, plan: &mut Plan<'_>) -> Result<Tree, PublishError> {
        let origin = &plan.job.zone.origin;
        if let (Some(history), Some(head)) = (self.history, &plan.head) {
            let version = self.memory.version(history, origin, head)?;
            return Ok(plan.base.insert(version).records().names.clone());
        }
        // With the history lost, the zone file is what the guards can compare with.
        let path = self.registry.settings.zone_file(origin);
        if let Ok(file) = input::read_zone(&path, Some(origin)) {
            let records = file.records.into_iter().map(|(record, _)| record);
            let version = Version::new(Records::new(records.collect()));
            plan.base = version.filter(|v| v.origin() == origin).map(Arc::new);
        }
        Ok(Tree::default())
    }

    fn rebuild(&mut self, plan: &mut Plan<'_>, share: Share) -> Result<(), PublishError> {
        let (job, old) = (plan.job, self.load_base(plan)?);
        plan.warnings.extend(job.file.warnings.iter().cloned());
        let draft = Draft::whole(job.template(), &job.zone.rules, &old, share.domains);
        let content = self.add_glue(plan, draft, share.bad)?;
        let published = count_domains(&content.names, job.template());
        self.propose(plan, content, None, |_| published)?;
        let is_news = plan.has_changes()
            || plan
                .head
                .as_ref()
                .is_some_and(|h| h.bookmark != plan.bookmark);
        if is_news || published >= WORTH_NOTING {
            plan.bookmark.reconciled = Some(self.now);
        }
        Ok(())
    }

    fn amend(&mut self, plan: &mut Plan<'_>, changes: Changes) -> Result<(), PublishError> {
        let (job, old) = (plan.job, self.load_base(plan)?);
        let (template, rules) = (job.template(), &job.zone.rules);
        let usage = plan.base.as_ref().map(|base| self.memory.take_usage(base));
        let (batch, mut found) = (self.registry.domains(&changes.domains)?, Judged::default());
        for domain in batch.items {
            found.add(domain, template, rules);
        }
        let (old, domains) = ((&old, usage.unwrap_or_default()), (&changes.domains, found));
        let draft = Draft::amend(template, rules, old, domains, changes.hosts);
        let content = self.add_glue(plan, draft, batch.bad)?;
        let before = plan.head.as_ref().map_or(0, |head| head.entry.published);
        self.propose(plan, content, Some(&changes.domains), |comparison| {
            (before + comparison.count(Kind::Added)).saturating_sub(comparison.count(Kind::Removed))
        })
    }

    fn add_glue(
        &self,
        plan: &mut Plan<'_>,
        draft: Draft<'_>,
        bad: Vec<BadValue>,
    ) -> Result<Content, PublishError> {
        let hosts = self.registry.hosts(draft.hosts())?;
        let content = draft.finish(hosts.items);
        let mut bad: Vec<_> = bad
            .iter()
            .chain(&hosts.bad)
            .map(BadValue::to_string)
            .collect();
        bad.sort();
        plan.warnings.extend(bad);
        plan.warnings
            .extend(content.warnings.iter().map(ToString::to_string));
        Ok(content)
    }

    /// `read` are the domains that were read; `None` for all.
    fn propose(
        &self,
        plan: &mut Plan<'_>,
        content: Content,
        read: Option<&BTreeSet<Name>>,
        published: impl FnOnce(&Comparison) -> u64,
    ) -> Result<(), PublishError> {
        let (origin, template) = (&plan.job.zone.origin, plan.job.template());
        let before = self.history.map(|history| history.withheld(origin, read));
        let before = before.transpose()?.unwrap_or_default();
        let now: HashMap<Name, Reasons> = content.withheld.into_iter().collect();
        let compare = |base: &Arc<Version>| {
            Comparison::of(&base.records().names, &content.names, origin, |n| {
                template.has(n)
            })
        };
        let comparison = plan.base.as_ref().map(compare).unwrap_or_default();
        let changes = comparison.domains.iter().map(|domain| {
            let reasons = |withheld: &HashMap<Name, Reasons>| {
                let reasons = withheld.get(&domain.name).copied();
                reasons.unwrap_or(Reasons::NOT_REGISTERED)
            };
            Change {
                name: domain.name.clone(),
                effect: domain.effect,
                reasons: match domain.effect.kind {
                    Kind::Added => reasons(&before),
                    Kind::Removed => reasons(&now),
                    Kind::Modified => Reasons::default(),
                },
            }
        });
        let names = now
            .keys()
            .chain(before.keys().filter(|name| !now.contains_key(name)));
        let mut withheld: Vec<_> = names
            .filter(|name| before.get(name) != now.get(name))
            .map(|name| (name.clone(), now.get(name).copied()))
            .collect();
        withheld.par_sort_unstable_by(|a, b| a.0.cmp(&b.0));
        for (name, reasons) in &withheld {
            plan.bookmark
                .withheld
                .replace(before.get(name).copied(), *reasons);
        }
        plan.proposal = Some(Proposal {
            changes: changes.collect(),
            published: published(&comparison),
            names: content.names,
            usage: Some(content.usage),
            comparison,
            withheld,
        });
        Ok(())
    }

    /// The guards that need no signatures.
    fn guard(&self, plan: &Plan<'_>) -> Result<Result<(), Refusal>, PublishError> {
        let Some(proposal) = plan.proposal.as_ref().filter(|_| plan.has_changes()) else {
            return Ok(Ok(()));
        };
        let ZoneSettings { origin, limits, .. } = plan.job.zone;
        if plan.bookmark.frozen {
            return Ok(Err(Refusal::Frozen));
        }
        let changes = &proposal.comparison.domains;
        let (added, removed) = [Kind::Added, Kind::Removed]
            .map(|k| proposal.comparison.count(k))
            .into();
        let published = (proposal.published + removed).saturating_sub(added);
        let mut earlier = Vec::new();
        if let (Some(history), Some(head)) = (self.history, &plan.head)
            && let Some(recent) = history.recent(origin, self.now - guard::WINDOW)?
            && guard::could_be_mass_change(
                *limits,
                published,
                (recent.removed, recent.modified),
                changes,
            )
        {
            let changes = history.changes(origin, recent.first_seq - 1, head.entry.seq)?;
            earlier.extend(
                changes
                    .into_iter()
                    .map(|change| (change.name, change.effect)),
            );
        }
        let mass = guard::check_mass_change(*limits, published, &earlier, changes);
        Ok(match (guard::check_apex(&proposal.names, origin), mass) {
            (Err(flaw), _) => Err(flaw.into()),
            (_, Err(mass)) => Err(mass.into()),
            _ => Ok(()),
        })
    }
}

/// Warns of changes that a full read found, but the feed had not told.
fn report_drift(plan: &mut Plan<'_>, fed: Option<Changes>) {
    let (Some(fed), Some(proposal)) = (fed, &plan.proposal) else {
        return;
    };
    const GLUE_ONLY: Effect = Effect {
        glue: true,
        ..Effect::plain(Kind::Modified)
    };
    let is_quiet = fed.domains.is_empty() && fed.hosts.is_empty();
    let mut missed = proposal.comparison.domains.iter().filter(|change| {
        // Glue can follow from a change to any other domain.
        let may_be_glue = !is_quiet && change.effect == GLUE_ONLY;
        !fed.domains.contains(&change.name) && !may_be_glue
    });
    if let Some(first) = missed.next() {
        plan.warnings.insert(
            0,
            format!(
                "drift: the full read found {} that the change feed had missed, such as {}",
                match 1 + missed.count() {
                    1 => "1 changed domain".to_owned(),
                    count => format!("{count} changed domains"),
                },
                first.name.view().friendly()
            ),
        );
    }
}

/// The delegations that do not come from the template.
pub fn count_domains(names: &Tree, template: &Template) -> u64 {
    let delegations = names.par_nodes().filter(|node| node.has(Rtype::NS)).count();
    let fixed = template
        .tree
        .nodes()
        .filter_map(|node| names.get(node.name()));
    (delegations - fixed.filter(|node| node.has(Rtype::NS)).count()) as u64
}

/// Sums up everything but the store that a zone's content depends on.
fn fingerprint(settings: &Settings, zone: &ZoneSettings, template: &Template) -> u64 {
    let origins: BTreeSet<_> = settings.zones.iter().map(|zone| &zone.origin).collect();
    let inputs = (
        env!("CARGO_PKG_VERSION"),
        zone.rules,
        origins,
        settings.store.meaning(),
    );
    let mut hasher = Xxh3::new();
    hasher.update(format!("{inputs:?}").as_bytes());
    template
        .tree
        .chunks()
        .iter()
        .for_each(|chunk| hasher.update(chunk.bytes()));
    hasher.digest()
}
