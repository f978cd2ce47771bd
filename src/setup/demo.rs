//! Fills a folder with the sample registry.

use std::ops::Range;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use rayon::prelude::*;

use super::SetupError;
use super::sample::SampleZone;
use crate::config::{Settings, TomlSource};
use crate::db::{Access, DbError};
use crate::dns::Name;
use crate::files::{self, Readers};
use crate::journal::Journal;
use crate::lifecycle::ImportFacts;
use crate::publish::PublishError;
use crate::registry::{Host, Registration, Status};
use crate::store::lifecycle::imports::{DomainRewrite, KeptState};
use crate::store::load::{Load, ObjectKind};
use crate::store::{Store, StoreError};

/// The size of the two real zones together, roughly.
const USUAL_SIZE: usize = 22_000;

/// This file under `state/` marks the published zones as the demo's.
const MARKER: &str = "demo";

/// How many domains are made and stored at a time.
const BATCH: usize = 100_000;

pub struct PreparedDemo {
    pub settings: Settings,
    /// Whether domains were added or removed.
    pub resized: bool,
}

/// Makes what is missing. A registry that has the size already stays as it is, with whatever was
/// tried on it.
pub fn prepare(
    config: &Path,
    size: Option<usize>,
    now: Timestamp,
) -> Result<PreparedDemo, SetupError> {
    let is_new = !config.exists();
    // New settings are written only once the folder is known to hold nothing real.
    let settings = if is_new {
        Settings::parse(&TomlSource::new(config, super::SETTINGS.to_owned()))?
    } else {
        Settings::load(config)?
    };
    let has_zone = |origin: &str| settings.zones.iter().any(|z| z.file_stem() == origin);
    if !has_zone("koeln") || !has_zone("cologne") {
        return Err(SetupError::OtherZones);
    }
    refuse_real_data(&settings)?;
    if is_new {
        super::init(config)?;
    }
    files::write(&marker_path(&settings), Readers::Anyone, b"")?;
    let resized = Load::run(&settings.store, |load| resize(load, size, now))?;
    Ok(PreparedDemo { settings, resized })
}

fn marker_path(settings: &Settings) -> PathBuf {
    settings.state_folder().join(MARKER)
}

/// Refuses a folder whose store or zones are someone's real ones.
fn refuse_real_data(settings: &Settings) -> Result<(), SetupError> {
    let demo_ran_here = marker_path(settings).exists();
    let location = &settings.store.location;
    let has_real_store = match Store::open(&settings.store, Access::Read) {
        Ok(store) if store.demo_size()?.is_some() => return Ok(()),
        Ok(_) | Err(StoreError::Db(DbError::Damaged { .. })) => true,
        // A file without zonegen's tables is another database, or what a stopped demo left.
        Err(StoreError::Db(DbError::Missing { .. })) => {
            location.path().is_some_and(Path::exists) && !demo_ran_here
        }
        Err(error) => return Err(error.into()),
    };
    if has_real_store {
        return Err(SetupError::NotTheDemos(format!("the store {location}")));
    }
    let journal = Journal::open_if_present(&settings.journal).map_err(PublishError::from)?;
    if demo_ran_here {
        return Ok(());
    }
    for zone in &settings.zones {
        let origin = &zone.origin;
        let in_journal = journal
            .as_ref()
            .is_some_and(|journal| may_have_zone(journal, origin));
        if in_journal || settings.zone_file(origin).exists() {
            return Err(SetupError::NotTheDemos(format!(
                "the published zone {origin}"
            )));
        }
    }
    Ok(())
}

/// A journal that cannot be read may have it too.
fn may_have_zone(journal: &Journal, origin: &Name) -> bool {
    !matches!(journal.head(origin), Ok(None))
}

/// Adds or removes numbered domains until there are `size`, and tells whether that changed
/// anything. No other domain is touched.
fn resize(load: &Load<'_>, size: Option<usize>, now: Timestamp) -> Result<bool, StoreError> {
    let stored_size = load.demo_size()?;
    let old = stored_size.unwrap_or(0);
    let new = size.or(stored_size).unwrap_or(USUAL_SIZE);
    load.with_feed_for(old.abs_diff(new), || {
        let koeln = SampleZone::new("koeln", now);
        resize_zone(
            load,
            &koeln,
            old - cologne_share(old),
            new - cologne_share(new),
        )?;
        let cologne = SampleZone::new("cologne", now);
        resize_zone(load, &cologne, cologne_share(old), cologne_share(new))
    })?;
    load.set_demo_size(new)?;
    Ok(old != new)
}

/// Of the 22,000 real domains, about 4,000 are in .cologne.
fn cologne_share(size: usize) -> usize {
    size * 2 / 11
}

fn resize_zone(
    load: &Load<'_>,
    zone: &SampleZone,
    old: usize,
    new: usize,
) -> Result<(), StoreError> {
    // At least one of the two ranges is empty.
    for numbers in batches(old..new) {
        let (domains, hosts) = entries(zone, numbers);
        // Only an import starts the timers of a deletion. Without them `status` reports the domain.
        let is_deleted = |it: &Registration| it.domain.statuses.contains(Status::PendingDelete);
        let (deleted, live): (Vec<_>, Vec<_>) = domains.into_iter().partition(is_deleted);
        let import = |registration| DomainRewrite {
            registration,
            facts: ImportFacts::at(zone.now),
            kept: KeptState::Nothing,
        };
        load.put_domains(&live)?;
        load.rewrite_domains(Vec::from_iter(deleted.into_iter().map(import)))?;
        load.put_hosts(&hosts)?;
    }
    for numbers in batches(new..old) {
        let (domains, hosts) = entries(zone, numbers);
        let domains: Vec<_> = domains.iter().map(|d| d.domain.name.to_string()).collect();
        let hosts: Vec<_> = hosts.iter().map(|host| host.name.to_string()).collect();
        load.remove(ObjectKind::Domain, &domains)?;
        load.remove(ObjectKind::Host, &hosts)?;
    }
    Ok(())
}

fn batches(all: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let end = all.end;
    all.step_by(BATCH)
        .map(move |start| start..end.min(start + BATCH))
}

/// The domains with these numbers, sorted so that they insert quickly, and their hosts.
fn entries(sample: &SampleZone, numbers: Range<usize>) -> (Vec<Registration>, Vec<Host>) {
    let entries = numbers
        .into_par_iter()
        .filter_map(|number| sample.entry(number).ok());
    let (mut domains, hosts): (Vec<_>, Vec<_>) = entries.unzip();
    domains.par_sort_unstable_by(|a, b| a.domain.name.cmp(&b.domain.name));
    (domains, hosts.concat())
}
