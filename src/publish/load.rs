//! Reads what the store and the template ask of each zone. It writes nothing, so `diff` shares it
//! with `build`.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use tracing::debug;

use super::baseline::Baseline;
use super::error::PublishError;
use super::inputs::{TemplateFile, ZoneInputs, fingerprint};
use super::serial::shares_serials;
use super::store_view::{StoreView, WholeZone, ZoneDomains};
use super::summary::{drift_warning, summarise};
use super::unsigned::{ContentSummary, LoadedZone, NewContent, UnsignedZone};
use crate::config::Settings;
use crate::dns::{Name, Serial};
use crate::guard::{self, Refusal};
use crate::journal::{Head, JournalReader, SigningParams, SyncState, VersionCache};
use crate::parallel::beside;
use crate::store::{BadValue, FeedChanges};
use crate::zone::{
    Amendment, ChangeKind, ChangedDomain, DelegationsBuilder, Draft, GlueRefs, Tree, Version,
};

/// With fewer domains a full read is so quick that an idle run need not write down that it made one.
const LARGE_ZONE: u64 = 50_000;

/// One consistent view of the journal and the store.
pub struct Loader<'a> {
    pub settings: &'a Settings,
    pub store: StoreView<'a>,
    /// `None` if nothing has been published yet.
    pub journal: Option<&'a JournalReader<'a>>,
    pub cache: &'a VersionCache,
    pub now: Timestamp,
    /// Read the whole store, whatever the feed says.
    pub full: bool,
    /// These domains are read even if the feed does not name them.
    pub named: &'a BTreeSet<Name>,
}

/// How much of the store a zone needs.
enum ReadScope {
    Nothing,
    Changes(FeedChanges),
    /// With what the feed says, if it can tell. The full read is then a check on the feed.
    Everything(Option<FeedChanges>),
}

/// A zone whose baseline is known, and whose domains are still to be read.
struct PlannedRead<'z> {
    zone: LoadedZone<'z>,
    template: Arc<TemplateFile>,
    scope: ReadScope,
    /// For a full read, the last version's names that the new content may share.
    reusable: Tree,
    sync: SyncState,
}

impl Loader<'_> {
    /// Gives one result for each zone. The outer error is the store's, which all zones share.
    pub fn load<'z>(
        &self,
        zones: &[ZoneInputs<'z>],
    ) -> Result<Vec<Result<LoadedZone<'z>, PublishError>>, PublishError> {
        let imported = self.store.snapshot.imported_serials()?;
        let plans: Vec<_> = zones
            .iter()
            .map(|zone| self.plan(zone, &imported))
            .collect();
        let mut whole_zones = self.read_whole_zones(&plans)?;
        let mut loaded = Vec::new();
        for plan in plans {
            loaded.push(plan.and_then(|plan| {
                let domains = whole_zones.remove(plan.zone.inputs.origin());
                self.read(plan, domains.unwrap_or_default())
            }));
        }
        Ok(loaded)
    }

    /// A mistyped name must not look like a hold that went out.
    pub fn refuse_unknown_names(&self, zone: &mut LoadedZone<'_>) -> Result<(), PublishError> {
        let mut unknown = self.named_in(zone.inputs.origin());
        if unknown.is_empty() {
            return Ok(());
        }
        for domain in self.store.domains(&unknown)?.items {
            unknown.remove(&domain.name);
        }
        if let Some(previous) = self.previous_version(&zone.baseline)? {
            unknown.retain(|name| previous.records().names.get(name.view()).is_none());
        }
        zone.refusals
            .extend(unknown.into_iter().map(Refusal::NoSuchDomain));
        Ok(())
    }

    fn named_in(&self, origin: &Name) -> BTreeSet<Name> {
        let is_of_zone = |name: &&Name| {
            let zone = self.settings.zone_of(name.view());
            zone.is_some_and(|zone| zone.origin == *origin)
        };
        self.named.iter().filter(is_of_zone).cloned().collect()
    }

    fn plan<'z>(
        &self,
        inputs: &ZoneInputs<'z>,
        imported: &HashMap<Name, Serial>,
    ) -> Result<PlannedRead<'z>, PublishError> {
        let origin = inputs.origin();
        let template = inputs.template.clone().map_err(PublishError::Shared)?;
        let head = match self.journal {
            Some(journal) => journal.head(origin)?,
            None => None,
        };
        let last_sync = head.as_ref().map(|it| it.sync.clone()).unwrap_or_default();
        let mut baseline =
            Baseline::read(self.settings, inputs, head, |head| self.version_of(head))?;
        let imported_serial = imported.get(origin).copied();
        if let Some(imported) = imported_serial
            && imported_serial != last_sync.imported_serial
        {
            baseline.imported_serial = Some(imported);
            if let (Some(journal), Some(head)) = (self.journal, baseline.head()) {
                let entries = journal.entries(origin, head)?;
                baseline.shares_serials =
                    shares_serials(&entries, last_sync.imported_serial, imported);
            }
        }

        let fingerprint = fingerprint(self.settings, inputs.settings, &template.template);
        let scope = self.choose_scope(origin, &baseline, &last_sync, fingerprint)?;
        let mut reusable = Tree::default();
        // The signatures in a zone file are not trusted, so its names are not reused.
        if matches!(scope, ReadScope::Everything(_))
            && !baseline.is_recovered()
            && let Some(version) = self.previous_version(&baseline)?
        {
            reusable = version.records().names.clone();
        }
        let sync = SyncState {
            inputs: Some(fingerprint),
            cursor: self.store.snapshot.cursor()?,
            ..last_sync
        };
        Ok(PlannedRead {
            zone: LoadedZone::new(inputs.clone(), baseline),
            template,
            scope,
            reusable,
            sync,
        })
    }

    fn choose_scope(
        &self,
        zone: &Name,
        baseline: &Baseline,
        last: &SyncState,
        fingerprint: u64,
    ) -> Result<ReadScope, PublishError> {
        let everything = |feed, why: &str| {
            debug!(%zone, "reading the whole store: {why}");
            Ok(ReadScope::Everything(feed))
        };
        if baseline.is_recovered() {
            return everything(None, "the zone file is newer than the history");
        }
        let Some(cursor) = &last.cursor else {
            return everything(None, "the last version has no position in a change feed");
        };
        if last.inputs != Some(fingerprint) {
            return everything(
                None,
                "the template or the rules have changed since the last version",
            );
        }
        let Some(mut feed) = self.store.changes(zone, cursor)? else {
            return everything(None, "the change feed cannot tell what changed");
        };
        feed.domains.extend(self.named_in(zone));
        if self.full {
            return everything(Some(feed), "--full asks for it");
        }
        let is_recent = |then| {
            let age = self.now.duration_since(then).unsigned_abs();
            age < self.settings.store.reconcile
        };
        if !last.reconciled.is_some_and(is_recent) {
            return everything(
                Some(feed),
                "the last full read is older than [store] reconcile",
            );
        }
        let domains = feed.domains.len();
        let hosts = feed.hosts.len();
        debug!(%zone, domains, hosts, "read the change feed");
        if domains == 0 && hosts == 0 {
            return Ok(ReadScope::Nothing);
        }
        Ok(ReadScope::Changes(feed))
    }

    /// One pass over the store serves all the zones that need a full read.
    fn read_whole_zones(
        &self,
        plans: &[Result<PlannedRead<'_>, PublishError>],
    ) -> Result<HashMap<Name, ZoneDomains>, PublishError> {
        let mut zones = Vec::new();
        for plan in plans.iter().flatten() {
            if matches!(plan.scope, ReadScope::Everything(_)) {
                zones.push(WholeZone {
                    settings: plan.zone.inputs.settings,
                    template: &plan.template.template,
                    old: &plan.reusable,
                });
            }
        }
        if zones.is_empty() {
            return Ok(HashMap::new());
        }
        let started = Instant::now();
        let domains = self.store.judge_all(&zones)?;
        debug!(zones = zones.len(), took = ?started.elapsed(), "checked every domain");
        let origins = zones.iter().map(|zone| zone.settings.origin.clone());
        Ok(origins.zip(domains).collect())
    }

    /// `all_domains` matters only for a full read.
    fn read<'z>(
        &self,
        plan: PlannedRead<'z>,
        all_domains: ZoneDomains,
    ) -> Result<LoadedZone<'z>, PublishError> {
        let started = Instant::now();
        let mut zone = plan.zone;
        let origin = zone.inputs.origin();
        for fault in zone.inputs.timing_faults() {
            zone.warnings.push(format!("{origin}: {fault}"));
        }
        let had_zonemd = zone
            .baseline
            .head()
            .is_some_and(|it| it.signing.params.zonemd);
        if had_zonemd && !zone.inputs.settings.zonemd {
            zone.warnings.push(format!(
                "{origin}: the zone loses its ZONEMD, and a Knot with `zonemd-verify: on` then \
                 rejects it; remove that line from each secondary's settings"
            ));
        }
        let mut unsigned = UnsignedZone {
            content: None,
            params: SigningParams::of_template(zone.inputs.settings, &plan.template.template),
            sync: plan.sync,
            changed_at: None,
            recent_changes: Vec::new(),
        };
        let is_full_read = matches!(plan.scope, ReadScope::Everything(_));
        match plan.scope {
            ReadScope::Nothing => {}
            ReadScope::Changes(feed) => {
                unsigned.changed_at = feed.oldest;
                unsigned.content = Some(self.amend(&mut zone, &plan.template, feed)?);
            }
            ReadScope::Everything(feed) => {
                let content =
                    self.rebuild(&mut zone, &plan.template, &plan.reusable, all_domains)?;
                if let Some(feed) = feed {
                    unsigned.changed_at = feed.oldest;
                    if let Some(warning) = drift_warning(&content.summary.comparison, &feed) {
                        zone.warnings.insert(0, warning);
                    }
                }
                unsigned.content = Some(content);
            }
        }
        if let Some(content) = &unsigned.content {
            for change in &content.summary.withheld {
                unsigned.sync.withheld.apply(change);
            }
            unsigned.recent_changes = self.recent_changes(&zone, &content.summary)?;
            debug!(
                zone = %origin,
                changed_domains = content.summary.changes.len(),
                took = ?started.elapsed(),
                "made the unsigned zone"
            );
        }
        if is_full_read && is_worth_recording(&unsigned, &zone.baseline) {
            unsigned.sync.reconciled = Some(self.now);
        }
        zone.unsigned = Some(unsigned);
        Ok(zone)
    }

    /// Makes the content from all of the zone's domains.
    fn rebuild(
        &self,
        zone: &mut LoadedZone<'_>,
        file: &TemplateFile,
        reusable: &Tree,
        domains: ZoneDomains,
    ) -> Result<NewContent, PublishError> {
        let previous = self.previous_version(&zone.baseline)?;
        zone.warnings.extend(file.warnings.iter().cloned());
        let rules = &zone.inputs.settings.rules;
        let draft = Draft::whole(&file.template, rules, reusable, domains.delegations);
        let mut content = self.finish(zone, draft, domains.bad_values, previous, None)?;
        content.summary.published = zone.inputs.count_domains(&content.names);
        Ok(content)
    }

    /// Makes the content from the last version and the names that changed since.
    fn amend(
        &self,
        zone: &mut LoadedZone<'_>,
        file: &TemplateFile,
        feed: FeedChanges,
    ) -> Result<NewContent, PublishError> {
        let rules = &zone.inputs.settings.rules;
        let previous = self.previous_version(&zone.baseline)?;
        let mut old = Tree::default();
        let mut glue_refs = GlueRefs::default();
        if let Some(version) = &previous {
            old = version.records().names.clone();
            glue_refs = self.cache.take_glue_refs(version);
        }
        let batch = self.store.domains(&feed.domains)?;
        let mut found = DelegationsBuilder::default();
        for domain in batch.items {
            found.add(domain, &file.template, rules);
        }
        let amendment = Amendment {
            domains: &feed.domains,
            found: found.finish(),
            hosts: feed.hosts,
        };
        let draft = Draft::amend(&file.template, rules, &old, glue_refs, amendment);
        let mut content = self.finish(zone, draft, batch.bad, previous, Some(&feed.domains))?;

        // Counting the change spares a pass over the whole zone.
        let comparison = &content.summary.comparison;
        let before = zone.baseline.head().map_or(0, |head| head.entry.published);
        let with_added = before + comparison.count(ChangeKind::Added);
        content.summary.published =
            with_added.saturating_sub(comparison.count(ChangeKind::Removed));
        Ok(content)
    }

    /// Adds the glue, and compares with `previous`. `read` are the domains that were read; `None`
    /// for all.
    fn finish(
        &self,
        zone: &mut LoadedZone<'_>,
        draft: Draft<'_>,
        mut bad_values: Vec<BadValue>,
        previous: Option<Arc<Version>>,
        read: Option<&BTreeSet<Name>>,
    ) -> Result<NewContent, PublishError> {
        let hosts = self.store.hosts(draft.hosts())?;
        let read_withheld = || match self.journal {
            Some(journal) => journal.withheld(zone.inputs.origin(), read),
            None => Ok(HashMap::new()),
        };
        let (content, withheld_before) = beside(|| draft.finish(hosts.items), read_withheld);
        let withheld_before = withheld_before?;

        bad_values.extend(hosts.bad);
        let mut warnings: Vec<_> = bad_values.iter().map(BadValue::to_string).collect();
        warnings.sort();
        warnings.extend(content.warnings.iter().map(ToString::to_string));
        zone.warnings.extend(warnings);
        Ok(summarise(&zone.inputs, content, previous, &withheld_before))
    }

    fn previous_version(&self, baseline: &Baseline) -> Result<Option<Arc<Version>>, PublishError> {
        baseline.version(|head| self.version_of(head))
    }

    fn version_of(&self, head: &Head) -> Result<Arc<Version>, PublishError> {
        match self.journal {
            Some(journal) => Ok(self.cache.version(journal, head)?),
            None => Err(PublishError::Unpublished(head.soa.owner.clone())),
        }
    }

    /// The last hour's changes, if they could add up to a mass change with this one.
    fn recent_changes(
        &self,
        zone: &LoadedZone<'_>,
        summary: &ContentSummary,
    ) -> Result<Vec<ChangedDomain>, PublishError> {
        let origin = zone.inputs.origin();
        let Some(journal) = self.journal else {
            return Ok(Vec::new());
        };
        // A journal that is behind the zone file does not know what happened last.
        if zone.baseline.is_recovered() || summary.changes.is_empty() {
            return Ok(Vec::new());
        }
        // Versions dated a little ahead count too, so that a clock set back starts no new hour.
        let window = self.now - guard::WINDOW..self.now + guard::WINDOW;
        let Some(recent) = journal.recent_versions(origin, window)? else {
            return Ok(Vec::new());
        };
        if !guard::could_be_mass_change(
            zone.inputs.settings.limits,
            summary.published_before(),
            recent.totals,
            &summary.changes,
        ) {
            return Ok(Vec::new());
        }
        Ok(journal.recent_changes(origin, &recent)?)
    }
}

/// An idle run should touch no file. So the time of a full read is stored only if something else is
/// stored anyway, or if the read was slow.
fn is_worth_recording(unsigned: &UnsignedZone, baseline: &Baseline) -> bool {
    let is_large = |content: &NewContent| content.summary.published >= LARGE_ZONE;
    unsigned.differs_from(baseline)
        || baseline
            .head()
            .is_none_or(|head| head.sync != unsigned.sync)
        || unsigned.content.as_ref().is_some_and(is_large)
}
