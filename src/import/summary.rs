//! Counting what the files hold. This pass also finds the faults between their entries.

use std::convert::Infallible;

use serde::Serialize;

use super::forecast::ZoneForecast;
use super::protection::ProtectionLoss;
use super::report::ListedChange;
use super::staging::{ImportInput, InputKind, Staging};
use super::tally::{Contradiction, OutsideObject, RangeTally, ZoneTally};
use super::warnings::ImportWarnings;
use crate::dns::{Name, Serial};
use crate::dnssec::keys::TakenOverZone;
use crate::input::Faults;
use crate::parallel::map_in_order;
use crate::store::load::ObjectKind;

/// What an import did, or would do.
#[derive(Debug, Default, Serialize)]
pub struct ImportSummary {
    pub domains: u64,
    pub hosts: u64,
    pub removed_domains: u64,
    pub removed_hosts: u64,
    /// Left out, as they lie in no configured zone.
    pub outside_domains: u64,
    pub outside_hosts: u64,
    /// The zones that the files mention.
    pub zones: Vec<ImportedZone>,
    pub added_reserved_names: u64,
    pub unprotected: Vec<ProtectionLoss>,
    /// The domains and hosts whose server statuses `--keep-holds` kept against the files.
    pub kept: Vec<Name>,
    pub dry_run: bool,
    #[serde(flatten)]
    pub warnings: ImportWarnings,
}

#[derive(Debug, Serialize)]
pub struct ImportedZone {
    pub zone: Name,
    pub domains: u64,
    pub hosts: u64,
    /// How many of the domains will not be published.
    pub withheld: u64,
    /// That of the zone file.
    pub serial: Option<Serial>,
    /// How the zone file with that serial is signed, if it is.
    #[serde(skip)]
    pub signing: Option<TakenOverZone>,
    pub domain_rows: RowCounts,
    pub host_rows: RowCounts,
    /// Only in a dry run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub changes: Option<Vec<ListedChange>>,
    /// Only in a dry run: why a guard would refuse the next build.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refusal: Option<String>,
    #[serde(skip)]
    pub(super) forecast: ZoneForecast,
}

impl ImportedZone {
    fn new(origin: &Name) -> Self {
        Self {
            zone: origin.clone(),
            domains: 0,
            hosts: 0,
            withheld: 0,
            serial: None,
            signing: None,
            domain_rows: RowCounts::default(),
            host_rows: RowCounts::default(),
            changes: None,
            refusal: None,
            forecast: ZoneForecast::default(),
        }
    }

    pub(super) fn rows(&mut self, kind: ObjectKind) -> &mut RowCounts {
        match kind {
            ObjectKind::Domain => &mut self.domain_rows,
            ObjectKind::Host => &mut self.host_rows,
        }
    }
}

/// What becomes of a zone's domains or hosts in the store.
#[derive(Debug, Default, Serialize)]
pub struct RowCounts {
    /// Each object of the files counts here until it is found in the store.
    pub added: u64,
    pub changed: u64,
    pub unchanged: u64,
    pub removed: u64,
    /// Those of the removed hosts whose domain is removed too.
    #[serde(skip)]
    pub(super) removed_with_domain: u64,
    /// In the store, and in no file. It is counted only if the whole store is read.
    #[serde(skip)]
    pub(super) unlisted: u64,
}

impl RowCounts {
    pub(super) fn count_same(&mut self) {
        self.added = self.added.saturating_sub(1);
        self.unchanged += 1;
    }

    pub(super) fn count_changed(&mut self) {
        self.added = self.added.saturating_sub(1);
        self.changed += 1;
    }

    pub fn has_changes(&self) -> bool {
        self.added + self.changed + self.removed > 0
    }
}

/// Everything but what only the store can tell. The buffers must be sorted.
pub fn summarize(staging: &mut Staging<'_>) -> Result<ImportSummary, Faults> {
    let mut survey = ImportSurvey {
        faults: std::mem::take(&mut staging.faults),
        warnings: std::mem::take(&mut staging.warnings),
        zones: mentioned_zones(staging),
        staging,
    };
    let domains = survey.count(ObjectKind::Domain);
    let hosts = survey.count(ObjectKind::Host);
    survey.faults.into_result()?;
    survey.warnings.count_the_rest();
    Ok(ImportSummary {
        domains: domains.inside,
        hosts: hosts.inside,
        outside_domains: domains.outside,
        outside_hosts: hosts.outside,
        zones: survey.zones,
        warnings: survey.warnings,
        ..ImportSummary::default()
    })
}

/// In the order of the settings, with nothing counted yet.
fn mentioned_zones(staging: &Staging<'_>) -> Vec<ImportedZone> {
    let mut zones = Vec::new();
    for zone in &staging.settings.zones {
        let origin = &zone.origin;
        let mentions = |input: &ImportInput| {
            input.domain_zones.contains(origin) || input.host_zones.contains(origin)
        };
        if !staging.inputs.iter().any(mentions) {
            continue;
        }
        let serials = staging.inputs.iter().filter_map(|input| match &input.kind {
            InputKind::Zone { apex, serial } if apex == origin => Some(*serial),
            _ => None,
        });
        let serial = serials.reduce(|a, b| a.or_newer(b));
        let signing = staging.inputs.iter().find_map(|input| match &input.kind {
            InputKind::Zone { apex, serial: own } if apex == origin && Some(*own) == serial => {
                input.signing.clone()
            }
            _ => None,
        });
        zones.push(ImportedZone {
            serial,
            signing,
            ..ImportedZone::new(origin)
        });
    }
    zones
}

struct ImportSurvey<'a, 's> {
    staging: &'a Staging<'s>,
    zones: Vec<ImportedZone>,
    faults: Faults,
    warnings: ImportWarnings,
}

/// How many objects lie in the configured zones, and how many do not.
#[derive(Default)]
struct ObjectCounts {
    inside: u64,
    outside: u64,
}

impl ImportSurvey<'_, '_> {
    fn count(&mut self, kind: ObjectKind) -> ObjectCounts {
        let staging = self.staging;
        let mut counts = ObjectCounts::default();
        let mut first_outside = None;
        let Ok(()) = map_in_order::<_, _, Infallible>(
            |send| {
                staging.buffer(kind).ranges().for_each(send);
                Ok(())
            },
            |range| RangeTally::of(staging, kind, range),
            |tally| {
                counts.outside += tally.outside;
                first_outside = first_outside.take().or(tally.first_outside);
                for zone in tally.zones {
                    counts.inside += zone.objects;
                    self.count_in_zone(kind, &zone);
                }
                for contradiction in &tally.contradictions {
                    self.warn_of(contradiction);
                }
                for fault in tally.faults {
                    self.faults.push(fault);
                }
                Ok(())
            },
        );
        if let Some(OutsideObject { name, pos }) = first_outside {
            let plural = if counts.outside == 1 { "" } else { "s" };
            self.warnings.push(format!(
                "left out {} {}{plural} outside the configured zones ({}), such as {} at {}",
                counts.outside,
                kind.name(),
                staging.zone_list(),
                name.view().friendly(),
                staging.place(pos),
            ));
        }
        counts
    }

    fn warn_of(&mut self, contradiction: &Contradiction) {
        let warning = || {
            let place = self.staging.place(contradiction.pos);
            let name = contradiction.name.view().friendly();
            let what = contradiction.what;
            format!("{place}: {name} has the status {what}; the nameservers decide")
        };
        self.warnings
            .push_limited("statuses that contradict the nameservers", warning);
    }

    fn count_in_zone(&mut self, kind: ObjectKind, tally: &ZoneTally<'_>) {
        // A file of domains may give the addresses of a nameserver in a zone that it does not list.
        let index = self.zones.iter().position(|z| z.zone == *tally.origin);
        let index = index.unwrap_or_else(|| {
            self.zones.push(ImportedZone::new(tally.origin));
            self.zones.len() - 1
        });
        let counts = &mut self.zones[index];
        counts.rows(kind).added += tally.objects;
        counts.withheld += tally.withheld;
        match kind {
            ObjectKind::Host => counts.hosts += tally.objects,
            ObjectKind::Domain => counts.domains += tally.objects,
        }
    }
}
