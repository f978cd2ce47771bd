//! What the next build would do. Nothing here writes.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::assessment::{assess, waiting_holds};
use super::baseline::Baseline;
use super::error::PublishError;
use super::inputs::ZoneInputs;
use super::load::Loader;
use super::observed::Observed;
use super::review::{check_clock, far_clock_jump};
use super::serial::{SerialDoubts, next_serial};
use super::store_view::StoreView;
use super::unsigned::{LoadedZone, NewContent};
use crate::clock::CheckedTime;
use crate::config::{Settings, ZoneSettings};
use crate::db::Access;
use crate::dns::{Name, Serial};
use crate::guard::Refusal;
use crate::journal::{Head, Journal, RecordedRefusal, VersionCache};
use crate::store::Store;
use crate::zone::Version;

pub struct ZonePreview<'a> {
    pub inputs: ZoneInputs<'a>,
    pub baseline: Baseline,
    /// `None` if the feed names nothing in this zone.
    pub content: Option<NewContent>,
    /// In words, the changes that show in no name's content.
    pub other_changes: Vec<String>,
    /// Why the build would not publish the change.
    pub refusal: Option<Refusal>,
    /// The newly held domains that leave the zone in spite of the refusal.
    pub passing_holds: BTreeSet<Name>,
    /// Whether some holds wait because the last hour has too many of them.
    pub has_mass_hold: bool,
    /// As far as it can be told without asking the secondaries.
    pub next_serial: Option<Serial>,
    pub warnings: Vec<String>,
}

/// Gives one result for each zone. The outer error is one that all zones share.
/// With `full` it reads the whole store, whatever the feed says.
pub fn preview<'z>(
    settings: &Settings,
    zones: &[&'z ZoneSettings],
    time: CheckedTime,
    full: bool,
) -> Result<Vec<Result<ZonePreview<'z>, PublishError>>, PublishError> {
    let inputs: Vec<_> = zones.iter().map(|zone| ZoneInputs::read(zone)).collect();
    let store = Store::open(&settings.store, Access::Read)?;
    let journal = Journal::open_if_present(&settings.journal)?;
    let sources = PreviewSources {
        store: &store,
        journal: journal.as_ref(),
        cache: &VersionCache::default(),
    };
    preview_on(settings, sources, &inputs, time, full)
}

/// Like [`preview`] for one zone, but a broken template has a stand-in, as it has for a build's holds.
pub fn preview_of_holds<'z>(
    settings: &Settings,
    zone: &'z ZoneSettings,
    time: CheckedTime,
) -> Result<ZonePreview<'z>, PublishError> {
    let store = Store::open(&settings.store, Access::Read)?;
    let journal = Journal::open_if_present(&settings.journal)?;
    let sources = PreviewSources {
        store: &store,
        journal: journal.as_ref(),
        cache: &VersionCache::default(),
    };
    let mut inputs = ZoneInputs::read(zone);
    if inputs.template.is_err()
        && let Some(published) = last_version(settings, sources.journal, sources.cache, &inputs)?
    {
        inputs = inputs.with_stand_in_template(&published.records().names);
    }
    preview_on(settings, sources, &[inputs], time, false)?.remove(0)
}

pub(super) fn last_version(
    settings: &Settings,
    journal: Option<&Journal>,
    cache: &VersionCache,
    zone: &ZoneInputs<'_>,
) -> Result<Option<Arc<Version>>, PublishError> {
    let journal = journal.map(Journal::read).transpose()?;
    let head = match &journal {
        Some(journal) => journal.head(zone.origin())?,
        None => None,
    };
    let load = |head: &Head| match &journal {
        Some(journal) => Ok(cache.version(journal, head)?),
        None => Err(PublishError::Unpublished(zone.origin().clone())),
    };
    Baseline::read(settings, zone, head, load)?.version(load)
}

/// What a preview reads from.
#[derive(Clone, Copy)]
pub struct PreviewSources<'a> {
    pub store: &'a Store,
    /// `None` if there is none yet.
    pub journal: Option<&'a Journal>,
    pub cache: &'a VersionCache,
}

/// Like [`preview`], on open connections.
pub fn preview_on<'z>(
    settings: &Settings,
    sources: PreviewSources<'_>,
    inputs: &[ZoneInputs<'z>],
    time: CheckedTime,
    full: bool,
) -> Result<Vec<Result<ZonePreview<'z>, PublishError>>, PublishError> {
    let journal = sources.journal.map(Journal::read).transpose()?;
    let loader = Loader {
        settings,
        store: StoreView::preview(settings, sources.store, time.for_timers())?,
        journal: journal.as_ref(),
        cache: sources.cache,
        now: time.now,
        full,
        named: &BTreeSet::new(),
    };
    let preview = |zone: Result<LoadedZone<'z>, PublishError>| {
        let zone = zone?;
        let recorded = match &journal {
            Some(journal) => journal.refusal(zone.inputs.origin())?,
            None => None,
        };
        Ok(ZonePreview::of(zone, recorded.as_ref(), time))
    };
    Ok(loader.load(inputs)?.into_iter().map(preview).collect())
}

impl<'a> ZonePreview<'a> {
    fn of(zone: LoadedZone<'a>, recorded: Option<&RecordedRefusal>, time: CheckedTime) -> Self {
        let scheme = zone.inputs.settings.serial;
        let doubts = SerialDoubts::find(&zone.baseline, &Observed::default(), &[], None);
        let next = next_serial(scheme, &zone.baseline, doubts, true, time.now);
        let mut preview = Self {
            inputs: zone.inputs,
            baseline: zone.baseline,
            content: None,
            other_changes: Vec::new(),
            refusal: None,
            passing_holds: BTreeSet::new(),
            has_mass_hold: false,
            next_serial: next.ok().map(|next| next.serial),
            warnings: zone.warnings,
        };
        if let Some(unsigned) = zone.unsigned {
            preview.other_changes = unsigned.describe_changes(&preview.baseline);
            let assessment = assess(&preview.inputs, &preview.baseline, &unsigned, recorded);
            preview.refusal = assessment.refusal;
            preview.passing_holds = assessment.passing_holds;
            preview.has_mass_hold = assessment.has_mass_hold;
            if preview.refusal.is_none() && unsigned.differs_from(&preview.baseline) {
                preview.refusal = far_clock_jump(time);
            }
            preview.content = unsigned.content;
        }
        if let Err(refusal) = check_clock(preview.inputs.settings, preview.baseline.head(), time) {
            preview.refusal = Some(refusal);
            preview.passing_holds.clear();
        }
        preview
    }

    /// How many domains, other names and settings the build would change.
    pub fn count_changes(&self) -> u64 {
        let names = match &self.content {
            None => 0,
            Some(content) if content.previous.is_none() => content.summary.published,
            Some(content) => {
                let comparison = &content.summary.comparison;
                (comparison.domains.len() + comparison.others.len()) as u64
            }
        };
        names + self.other_changes.len() as u64
    }

    /// The new holds that a plain build leaves waiting, and that `build --only` can publish.
    pub fn waiting_holds(&self) -> Vec<Name> {
        match &self.refusal {
            Some(refusal) => waiting_holds(refusal, self.content.as_ref(), &self.passing_holds),
            None => Vec::new(),
        }
    }

    /// The refusal of a guard. A freeze and a jump of the clock are problems of their own.
    pub fn guard_refusal(&self) -> Option<&Refusal> {
        match &self.refusal {
            Some(Refusal::Frozen(_) | Refusal::ClockJump(_)) | None => None,
            Some(refusal) => Some(refusal),
        }
    }
}
