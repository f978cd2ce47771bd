//! Counting and listing what an import changes, and the limit on removals.

use serde::Serialize;

use super::forecast::DomainForecast;
use super::protection;
use super::summary::{ImportSummary, ImportedZone, RowCounts};
use crate::config::Settings;
use crate::dns::Name;
use crate::registry::Reasons;
use crate::store::load::ObjectKind;
use crate::zone::{ChangeKind, ChangedDomain};

/// One line of a dry run.
#[derive(Debug, Serialize)]
pub struct ListedChange {
    pub name: Name,
    /// `domain` or `host`.
    pub object: &'static str,
    pub store: RowChange,
    /// `None` for a host, and if the domain's records stay as they are.
    pub zone: Option<ZoneEffect>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum RowChange {
    Added,
    Changed,
    Removed,
}

/// What becomes of a domain's records once the store is published.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "change", content = "reasons", rename_all = "lowercase")]
pub enum ZoneEffect {
    Added,
    Modified,
    Removed(Reasons),
}

impl ZoneEffect {
    fn of(change: &ChangedDomain) -> Self {
        match change.effect.kind {
            ChangeKind::Added => Self::Added,
            ChangeKind::Modified => Self::Modified,
            ChangeKind::Removed => Self::Removed(change.reasons),
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error(
    "the files would remove {removed} of the {stored} {}s of {zone} ({:.1}%), and --max-removed \
     allows {limit}%; nothing was imported. To list them, run `zonegen import --dry-run` without \
     --max-removed",
    kind.name(),
    100.0 * *removed as f64 / *stored as f64
)]
pub struct RemovalRefusal {
    zone: Name,
    kind: ObjectKind,
    removed: u64,
    stored: u64,
    limit: f64,
}

/// Fills in a summary while the files are compared with the store.
pub struct ImportReport<'s> {
    pub settings: &'s Settings,
    pub summary: ImportSummary,
}

impl ImportReport<'_> {
    /// For a row that stays and that no file lists.
    pub fn count_unlisted(&mut self, kind: ObjectKind, name: &Name) {
        if let Some(zone) = self.zone_of(name) {
            zone.rows(kind).unlisted += 1;
        }
    }

    pub fn count_same(&mut self, kind: ObjectKind, name: &Name) {
        if let Some(zone) = self.zone_of(name) {
            zone.rows(kind).count_same();
        }
    }

    pub fn count_same_domain_in(&mut self, origin: &Name) {
        if let Some(zone) = self.zone(origin) {
            zone.domain_rows.count_same();
        }
    }

    pub fn count_host_of_removed_domain(&mut self, name: &Name) {
        if let Some(zone) = self.zone_of(name) {
            zone.host_rows.removed_with_domain += 1;
        }
    }

    /// Adds a domain to the forecast of a dry run, and gives what becomes of its records.
    pub fn foresee(&mut self, name: &Name, forecast: DomainForecast) -> Option<ZoneEffect> {
        let effect = forecast.change.as_ref().map(ZoneEffect::of);
        self.zone_of(name)?.forecast.add(forecast);
        effect
    }

    /// Only a dry run must call it for added rows, as their number follows from the others.
    pub fn add_change(
        &mut self,
        kind: ObjectKind,
        name: &Name,
        change: RowChange,
        effect: Option<ZoneEffect>,
    ) {
        if let Some(zone) = self.zone_of(name) {
            match change {
                RowChange::Added => {}
                RowChange::Changed => zone.rows(kind).count_changed(),
                RowChange::Removed => zone.rows(kind).removed += 1,
            }
            if let Some(changes) = &mut zone.changes {
                changes.push(ListedChange {
                    name: name.clone(),
                    object: kind.name(),
                    store: change,
                    zone: effect,
                });
            }
        }
    }

    /// `None` unless the files mention the name's zone.
    fn zone_of(&mut self, name: &Name) -> Option<&mut ImportedZone> {
        let settings = self.settings;
        self.zone(&settings.zone_of(name.view())?.origin)
    }

    fn zone(&mut self, origin: &Name) -> Option<&mut ImportedZone> {
        self.summary.zones.iter_mut().find(|it| it.zone == *origin)
    }

    /// How many domains will lie below `name`, of which there are now `before`.
    pub fn domains_after(&self, name: &Name, before: u64) -> u64 {
        let zones = self.summary.zones.iter();
        let within = zones.filter(|zone| zone.zone.view().is_within(name.view()));
        within.fold(before, |count, zone| {
            (count + zone.domain_rows.added).saturating_sub(zone.domain_rows.removed)
        })
    }

    /// `limit` is in percent. Each zone's domains and hosts are judged on their own.
    pub fn check_removals(&self, limit: f64) -> Result<(), RemovalRefusal> {
        for zone in &self.summary.zones {
            for (kind, rows) in [
                (ObjectKind::Domain, &zone.domain_rows),
                (ObjectKind::Host, &zone.host_rows),
            ] {
                let RowCounts {
                    unchanged,
                    changed,
                    unlisted,
                    ..
                } = rows;
                let stored = unchanged + changed + unlisted + rows.removed;
                // A zone has few hosts, and one domain may take most of them with it.
                let removed = rows.removed - rows.removed_with_domain;
                if 100.0 * removed as f64 > limit * stored as f64 {
                    return Err(RemovalRefusal {
                        zone: zone.zone.clone(),
                        kind,
                        removed,
                        stored,
                        limit,
                    });
                }
            }
        }
        Ok(())
    }

    pub fn finish(self) -> ImportSummary {
        let mut summary = self.summary;
        for zone in &mut summary.zones {
            summary.removed_domains += zone.domain_rows.removed;
            summary.removed_hosts += zone.host_rows.removed;
            if let Some(changes) = &mut zone.changes {
                changes.sort_by(|a, b| (a.object, &a.name).cmp(&(b.object, &b.name)));
            }
            if let Some(settings) = self.settings.zones.iter().find(|it| it.origin == zone.zone)
                && let Some(refusal) = zone.forecast.refusal(settings)
            {
                let origin = &zone.zone;
                summary.warnings.alert(format!(
                    "the next build of {origin} would be refused: {refusal}"
                ));
                zone.refusal = Some(refusal);
            }
        }
        summary.unprotected.sort();
        for warning in protection::warnings(&summary.unprotected) {
            summary.warnings.alert(warning);
        }
        summary.kept.sort();
        if !summary.kept.is_empty() {
            let names = protection::name_list(&Vec::from_iter(&summary.kept));
            summary.warnings.push(format!(
                "--keep-holds has kept a server hold or lock that the files do not have: {names}"
            ));
        }
        summary
    }
}
