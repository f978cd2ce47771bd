//! Two states of a zone, compared.

use std::collections::{BTreeSet, HashMap};

use super::Ignored;
use super::against::OtherZone;
use super::ignored::{KeyTagChanges, with_ttls_of, without_signing_state};
use crate::client::{self, PeerAnswer, SoaAnswer};
use crate::clock::CheckedTime;
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Name, NameRef, Record, Rtype, Serial, Soa};
use crate::guard::{Refusal, RefusalId};
use crate::input::{self, Source};
use crate::journal::{Journal, JournalError, JournalReader};
use crate::publish::{self, PublishError, ZoneInputs, ZonePreview};
use crate::registry::Reasons;
use crate::zone::{
    ChangeKind, ChangedDomain, Changeset, Comparison, Effect, Records, Tree, Version,
    content_changeset,
};

pub struct Difference {
    pub origin: Name,
    /// `None` if the zone has not been published.
    pub from: Option<Serial>,
    /// `None` for the next build.
    pub to: Option<Serial>,
    pub comparison: Comparison,
    /// Changes that show in no domain, such as new keys.
    pub notes: Vec<String>,
    /// The keys that only one side has.
    pub key_tags: KeyTagChanges,
    /// Why the comparison may not show all that resolvers would see change.
    pub warnings: Vec<String>,
    /// Why the next build would refuse it.
    pub refusal: Option<String>,
    pub refusal_id: Option<RefusalId>,
    /// The newly held domains that leave the zone in spite of the refusal.
    pub passing_holds: BTreeSet<Name>,
    /// For a comparison with another primary's zone.
    pub other_zone: Option<OtherZone>,
    pub(super) old: Records,
    pub(super) new: Records,
    /// Why each domain came or went.
    pub(super) reasons: HashMap<Name, Reasons>,
    /// The serial that the next build would have, as far as it can be told.
    pub(super) next_serial: Option<Serial>,
}

pub struct ComparedZone {
    pub origin: Name,
    pub result: Result<Difference, PublishError>,
}

pub struct DomainDifference<'a> {
    pub name: &'a Name,
    pub effect: Effect,
    /// See [`ChangedDomain::reasons`].
    pub reasons: Reasons,
    pub records: RecordChanges,
    /// See [`OtherZone::domain_causes`]. Empty for any other comparison.
    pub causes: &'a [String],
}

/// Without what signing adds.
#[derive(Default)]
pub struct RecordChanges {
    pub removed: Vec<Record>,
    pub added: Vec<Record>,
}

impl Difference {
    /// Compares any two sets of records. `is_fixed` tells the template's names.
    pub(super) fn new(
        origin: &Name,
        mut old: Records,
        mut new: Records,
        is_fixed: impl Fn(NameRef<'_>) -> bool,
        ignored: Ignored,
    ) -> Self {
        if ignored.dnssec {
            old.names = without_signing_state(&old.names, origin);
            new.names = without_signing_state(&new.names, origin);
        }
        if ignored.ttl {
            old.names = with_ttls_of(&old.names, &new.names);
        }
        let mut comparison = Comparison::of(&old.names, &new.names, origin, is_fixed);
        if ignored.apex {
            comparison.others.retain(|name| name != origin);
        }
        let serial_of = |records: &Records| Some(Soa::parse(records.soa()?.rdata)?.serial);
        Self {
            origin: origin.clone(),
            from: serial_of(&old),
            to: serial_of(&new),
            comparison,
            notes: Vec::new(),
            key_tags: KeyTagChanges::default(),
            warnings: Vec::new(),
            refusal: None,
            refusal_id: None,
            passing_holds: BTreeSet::new(),
            other_zone: None,
            old,
            new,
            reasons: HashMap::new(),
            next_serial: None,
        }
    }

    /// What the next build would change in each zone. The error is one that all zones share.
    pub fn pending(
        settings: &Settings,
        zones: &[&ZoneSettings],
        time: CheckedTime,
        full: bool,
        ignored: Ignored,
    ) -> Result<Vec<ComparedZone>, PublishError> {
        // A full read is the check after a restore. The secondaries are asked before the baseline
        // is read, so that a publication in between puts none of them ahead.
        let mut answers = Vec::new();
        if full {
            let origins = Vec::from_iter(zones.iter().map(|zone| zone.origin.clone()));
            answers = client::query_soas(&settings.serve, &origins);
        }
        let previews = publish::preview(settings, zones, time, full)?;
        let describe = |preview| {
            let mut difference = Self::of_preview(preview, ignored);
            difference.warn_of_newer_versions(&answers);
            difference
        };
        let compared = zones
            .iter()
            .zip(previews)
            .map(|(zone, preview)| ComparedZone {
                origin: zone.origin.clone(),
                result: preview.map(describe),
            });
        Ok(compared.collect())
    }

    fn warn_of_newer_versions(&mut self, answers: &[PeerAnswer<SoaAnswer>]) {
        let origin = &self.origin;
        for answer in answers.iter().filter(|answer| answer.zone == *origin) {
            if let Ok(soa) = &answer.result
                && self.from.is_none_or(|ours| soa.serial.is_newer_than(ours))
            {
                self.warnings.push(format!(
                    "secondary {} has a newer version (serial {}), which this comparison does not \
                     include. A build could lift holds that only that version has. Run `zonegen \
                     fetch {origin}`, and compare again",
                    answer.secondary, soa.serial
                ));
            }
        }
    }

    fn of_preview(preview: ZonePreview<'_>, ignored: Ignored) -> Self {
        let zone = &preview.inputs;
        let mut old = Records::default();
        let mut new = Records::default();
        let mut changes = Vec::new();
        if let Some(content) = preview.content {
            if let Some(previous) = content.previous {
                old = previous.records().clone();
            }
            new = Records::without_nsec3(content.names);
            changes = content.summary.changes;
        }
        let mut passing_holds = preview.passing_holds;
        if preview.refusal.is_none() {
            passing_holds.clear();
        }
        let mut notes = preview.other_changes;
        let is_unsigned = preview
            .baseline
            .head()
            .is_some_and(|it| !it.keys.is_signed());
        if is_unsigned && zone.settings.dnssec {
            notes.push("the zone will be signed".to_owned());
        }
        if ignored.dnssec {
            notes.clear();
        }
        Self {
            from: preview.baseline.serial(),
            to: None,
            next_serial: preview.next_serial,
            notes,
            refusal_id: preview.refusal.as_ref().and_then(Refusal::id),
            passing_holds,
            refusal: preview.refusal.map(|refusal| refusal.to_string()),
            reasons: last_reasons(changes),
            ..Self::new(zone.origin(), old, new, |name| zone.is_fixed(name), ignored)
        }
    }

    /// How the first build will differ from the zone that it takes over.
    pub fn from_original(original: &Version, preview: ZonePreview<'_>) -> Self {
        let zone = &preview.inputs;
        let mut new = Records::default();
        let mut reasons = HashMap::new();
        if let Some(content) = preview.content {
            new = Records::without_nsec3(content.names);
            let withheld = content.summary.withheld.into_iter();
            reasons.extend(withheld.filter_map(|change| Some((change.name, change.after?))));
        }
        let old = original.records().clone();
        Self {
            to: None,
            refusal: preview.refusal.map(|refusal| refusal.to_string()),
            reasons,
            ..Self::new(
                zone.origin(),
                old,
                new,
                |name| zone.is_fixed(name),
                Ignored::default(),
            )
        }
    }

    /// What changed between two serials; `to` defaults to the last.
    ///
    /// Serials belong to one zone. So if the operator `named` no zone, those that lack them are left
    /// out, as long as one has them.
    pub fn published(
        settings: &Settings,
        zones: &[&ZoneSettings],
        named: bool,
        from: Serial,
        to: Option<Serial>,
        ignored: Ignored,
    ) -> Result<Vec<ComparedZone>, PublishError> {
        let Some(journal) = Journal::open_if_present(&settings.journal)? else {
            return Err(PublishError::Unpublished(zones[0].origin.clone()));
        };
        let journal = journal.read()?;
        let compare = |zone: &&ZoneSettings| ComparedZone {
            origin: zone.origin.clone(),
            result: Self::between_serials(&journal, zone, from, to, ignored),
        };
        let mut compared: Vec<_> = zones.iter().map(compare).collect();
        if !named && compared.iter().any(|zone| zone.result.is_ok()) {
            compared.retain(|zone| {
                !matches!(
                    zone.result,
                    Err(PublishError::Unpublished(_)
                        | PublishError::Journal(JournalError::NoSuchSerial { .. }))
                )
            });
        }
        Ok(compared)
    }

    fn between_serials(
        journal: &JournalReader<'_>,
        zone: &ZoneSettings,
        from: Serial,
        to: Option<Serial>,
        ignored: Ignored,
    ) -> Result<Self, PublishError> {
        let origin = &zone.origin;
        let Some(head) = journal.head(origin)? else {
            return Err(PublishError::Unpublished(origin.clone()));
        };
        let current = journal.version(origin, &head, None)?;
        let old = journal.version_at(origin, &head, &current, from)?;
        let new = journal.version_at(origin, &head, &current, to.unwrap_or(head.entry.serial))?;
        let inputs = ZoneInputs::read(zone);
        let mut difference = Self::of_versions(
            &old.version,
            &new.version,
            |it| inputs.is_fixed(it),
            ignored,
        );
        difference.reasons = last_reasons(journal.changes(origin, old.entry.seq, new.entry.seq)?);
        Ok(difference)
    }

    /// The difference between the zones of two files.
    pub fn files(old: &Version, new: &Version, ignored: Ignored) -> Result<Self, FilesError> {
        if old.origin() != new.origin() {
            return Err(FilesError::Origins(
                old.origin().clone(),
                new.origin().clone(),
            ));
        }
        Ok(Self::of_versions(old, new, |_| false, ignored))
    }

    fn of_versions(
        old: &Version,
        new: &Version,
        is_fixed: impl Fn(NameRef<'_>) -> bool,
        ignored: Ignored,
    ) -> Self {
        let origin = new.origin();
        let old = old.records();
        let new = new.records();
        let mut difference = Self::new(origin, old.clone(), new.clone(), is_fixed, ignored);
        let old_apex = old.names.get(origin.view());
        let new_apex = new.names.get(origin.view());
        difference.notes = ignored.key_notes(old_apex, new_apex);
        difference.key_tags = KeyTagChanges::between(old_apex, new_apex);
        difference
    }

    pub fn is_empty(&self) -> bool {
        self.comparison.is_empty() && self.notes.is_empty() && !self.is_refused_against_other()
    }

    /// A build that is refused keeps the last content, so its equality with another zone proves nothing.
    fn is_refused_against_other(&self) -> bool {
        self.other_zone.is_some() && self.refusal.is_some()
    }

    pub fn domains(&self) -> impl Iterator<Item = DomainDifference<'_>> {
        (0..self.comparison.domains.len()).map(|index| self.domain(index))
    }

    /// The domain at this place in [`Difference::domains`].
    pub fn domain(&self, index: usize) -> DomainDifference<'_> {
        let domain = &self.comparison.domains[index];
        let reasons = match domain.effect.kind {
            ChangeKind::Modified => None,
            ChangeKind::Added | ChangeKind::Removed => self.reasons.get(&domain.name).copied(),
        };
        DomainDifference {
            name: &domain.name,
            effect: domain.effect,
            reasons: reasons.unwrap_or_default(),
            records: self.records_at([&domain.name].into_iter().chain(&domain.hosts)),
            causes: self.causes_of(&domain.name),
        }
    }

    fn causes_of(&self, domain: &Name) -> &[String] {
        let Some(other) = &self.other_zone else {
            return &[];
        };
        other.domain_causes.get(domain).map_or(&[], Vec::as_slice)
    }

    /// The changed records that belong to no domain.
    pub fn other_records(&self) -> RecordChanges {
        self.records_at(self.comparison.others.iter())
    }

    pub fn records_at<'a>(&self, names: impl Iterator<Item = &'a Name>) -> RecordChanges {
        let mut changes = RecordChanges::default();
        for name in names {
            let old = content_at(&self.old, name);
            let new = content_at(&self.new, name);
            let removed = old.iter().filter(|it| new.binary_search(it).is_err());
            let added = new.iter().filter(|it| old.binary_search(it).is_err());
            changes.removed.extend(removed.cloned());
            changes.added.extend(added.cloned());
        }
        changes
    }

    /// The changeset for RFC 1995. That of the next build lacks what signing will add.
    pub fn ixfr(&self) -> Changeset {
        let mut changeset = match self.next_serial {
            Some(_) => content_changeset(&self.old.names, &self.new.names),
            None => Changeset::between(&self.old, &self.new),
        };
        // The sequence needs both SOAs, even if two files differ under one serial.
        set_soa(&mut changeset.removed.names, &self.old, None);
        set_soa(&mut changeset.added.names, &self.new, self.next_serial);
        changeset
    }
}

/// Reads the zone of a file, and adds the warnings from reading it to `warnings`.
pub fn read_version(source: Source, warnings: &mut Vec<String>) -> Result<Version, FilesError> {
    let name = source.path.display().to_string();
    let file = input::read_version(source)?;
    warnings.extend(file.warnings);
    file.version.ok_or(FilesError::NoSoa(name))
}

/// Gives `names` the SOA of `zone`, under `serial` if there is one.
fn set_soa(names: &mut Tree, zone: &Records, serial: Option<Serial>) {
    let Some(soa) = zone.soa() else {
        return;
    };
    let old = soa.to_record();
    let new = match serial {
        Some(serial) => with_serial(old.clone(), serial),
        None => old.clone(),
    };
    let without_soa = std::mem::take(names).minus(&Tree::from_records(vec![old]));
    *names = without_soa.plus(&Tree::from_records(vec![new]));
}

/// Any record but an SOA stays as it is.
fn with_serial(mut record: Record, serial: Serial) -> Record {
    if record.rtype == Rtype::SOA
        && let Some(soa) = Soa::parse(&record.rdata)
    {
        record.rdata = soa.with_serial(serial);
    }
    record
}

/// A name's records in order, without what signing adds, and with no serial to differ in.
fn content_at(zone: &Records, name: &Name) -> Vec<Record> {
    let Some(node) = zone.names.get(name.view()) else {
        return Vec::new();
    };
    let records = node.content().flat_map(|rrset| rrset.records(node.name()));
    let records = records.map(|record| with_serial(record.to_record(), Serial(0)));
    records.collect()
}

/// Each domain's reasons when it last came or went.
fn last_reasons(mut changes: Vec<ChangedDomain>) -> HashMap<Name, Reasons> {
    changes.retain(|change| change.effect.kind != ChangeKind::Modified);
    changes
        .into_iter()
        .map(|it| (it.name, it.reasons))
        .collect()
}

#[derive(Debug, thiserror::Error)]
pub enum FilesError {
    #[error(transparent)]
    Input(#[from] input::InputError),
    #[error(
        "{0} is not a whole zone: it needs an SOA, and all other records must be at or below the \
         SOA's name"
    )]
    NoSoa(String),
    #[error("one file has the zone {0} and the other has {1}; compare two files of the same zone")]
    Origins(Name, Name),
}
