//! Zone files: delegations become domains, and addresses become hosts.

mod digest;
mod evidence;
mod fixed;

use std::collections::BTreeSet;
use std::path::Path;

use super::entry::ImportEntry;
use super::staging::{InputKind, Staging};
use crate::config::Settings;
use crate::dns::text::{Parser, rdata_text};
use crate::dns::{Ds, Name, NameError, NameRef, RecordRef, Rtype, Serial, Soa};
use crate::dnssec::keys::TakenOverZoneBuilder;
use crate::input::{
    Fault, Faults, InputError, Place, Source, ZoneFile, ZoneFileEnd, ZoneReader,
    origin_from_file_name,
};
use crate::store::load::ObjectKind;
use evidence::{Wholeness, ZoneEvidence};
pub use fixed::FixedRecords;

pub fn read(source: Source, staging: &mut Staging<'_>) -> Result<(), InputError> {
    staging.begin_input(&source.path, InputKind::PartOfZone);
    let origin_in_name = origin_from_file_name(&source.path);
    let mut parser = Parser::with_guess(likely_origin(&source.path, staging.settings));
    // TTLs come from the settings, so the file need not have any.
    parser.assume_ttl();
    let mut reader = ZoneReader::new(source, parser);
    let mut importer = ZoneImporter::new(staging);

    let mut faults = Faults::default();
    let result = reader.for_each(&mut faults, |record, place| importer.take(record, place));
    let every_record_was_read = faults.count() == 0;
    importer.staging.faults.append(faults);
    result?;
    importer.end_run();

    for warning in &reader.warnings {
        importer.staging.warnings.push(warning);
    }
    if let Some(guess) = reader.used_guess()
        && Some(guess) != origin_in_name.as_ref()
    {
        let cause = format!("the file has no $ORIGIN, and was taken for the zone {guess}");
        let warning = importer.staging.current_input().place.fault(cause);
        importer.staging.warnings.push(warning);
    }
    // Otherwise the SOA or the end of the chain may be among the faulty records.
    if every_record_was_read {
        importer.check_whole(&reader.end, reader.place());
    }
    importer.finish();
    Ok(())
}

/// Takes a file that has been read already. `fixed` holds the records of its new template.
pub fn take(file: &ZoneFile, fixed: FixedRecords, staging: &mut Staging<'_>) {
    let (Some((_, first)), Some((_, last))) = (file.records.first(), file.records.last()) else {
        return;
    };
    staging.begin_input(&first.path, InputKind::PartOfZone);
    for warning in &file.warnings {
        staging.warnings.push(warning);
    }
    let mut importer = ZoneImporter::new(staging);
    importer.fixed = Some(fixed);
    for (record, place) in &file.records {
        if let Err(fault) = importer.take(record.view(), place) {
            importer.staging.faults.push(fault);
        }
    }
    importer.end_run();
    importer.check_whole(&file.end, last);
    importer.finish();
}

/// The configured zone that the file's name suggests, or else the only one.
fn likely_origin(path: &Path, settings: &Settings) -> Option<Name> {
    let file_name = path.file_name()?.to_string_lossy().to_lowercase();
    if let Some(name) = origin_from_file_name(path)
        && settings.zone(&name).is_some()
    {
        return Some(name);
    }
    if let [only] = &settings.zones[..] {
        return Some(only.origin.clone());
    }
    // A name like `koeln-2027-01-31.txt`.
    let words: Vec<_> = file_name.split(|c: char| !c.is_alphanumeric()).collect();
    let zones = settings.zones.iter();
    let named = zones.filter(|zone| words.contains(&zone.file_stem().as_str()));
    match named.collect::<Vec<_>>()[..] {
        [only] => Some(only.origin.clone()),
        _ => None,
    }
}

/// Turns the records of one zone file into entries.
struct ZoneImporter<'a, 's> {
    staging: &'a mut Staging<'s>,
    soa: Option<FileSoa>,
    run: Option<RecordRun>,
    signing: TakenOverZoneBuilder,
    evidence: ZoneEvidence,
    /// The templates are read only if a record may belong there.
    fixed: Option<FixedRecords>,
}

/// The first SOA of the file.
struct FileSoa {
    apex: Name,
    serial: Serial,
    line: u64,
}

/// Consecutive records that describe one domain or host.
struct RecordRun {
    kind: ObjectKind,
    owner: Name,
    place: Place,
    entry: ImportEntry,
}

impl<'a, 's> ZoneImporter<'a, 's> {
    fn new(staging: &'a mut Staging<'s>) -> Self {
        Self {
            staging,
            soa: None,
            run: None,
            signing: TakenOverZoneBuilder::default(),
            evidence: ZoneEvidence::default(),
            fixed: None,
        }
    }

    fn take(&mut self, record: RecordRef<'_>, place: &Place) -> Result<(), Fault> {
        let RecordRef {
            owner,
            rtype,
            rdata,
            ..
        } = record;
        let bad_rdata = |cause: String| place.bad_value(&rdata_text(rtype, rdata), cause);
        self.evidence.add(record);
        self.signing.add(record);
        if let Some(address) = record.address()
            && owner.check_host_name().is_ok()
        {
            let host = self.entry(ObjectKind::Host, owner, place);
            host.addresses.push(address);
            return Ok(());
        }
        match rtype {
            Rtype::NS => {
                let name = nameserver(rdata).map_err(|cause| bad_rdata(cause.to_string()))?;
                let domain = self.entry(ObjectKind::Domain, owner, place);
                domain.nameservers.push(name);
            }
            Rtype::DS => {
                let ds = Ds::from_rdata(rdata).map_err(|cause| bad_rdata(cause.to_string()))?;
                self.entry(ObjectKind::Domain, owner, place).ds.push(ds);
            }
            Rtype::SOA => self.take_soa(record, place)?,
            _ if rtype.is_derived() => {}
            _ => self.leave_out(record, place),
        }
        Ok(())
    }

    /// The entry that a record adds to: that of the current run, or of a new one.
    fn entry(&mut self, kind: ObjectKind, owner: NameRef<'_>, place: &Place) -> &mut ImportEntry {
        if let Some(run) = &self.run
            && (run.kind != kind || run.owner.view() != owner)
        {
            self.end_run();
        }
        let run = self.run.get_or_insert_with(|| RecordRun {
            kind,
            owner: owner.to_name(),
            place: place.clone(),
            entry: ImportEntry::default(),
        });
        &mut run.entry
    }

    fn end_run(&mut self) {
        if let Some(run) = self.run.take() {
            self.staging
                .add(run.kind, run.owner.view(), &run.place, run.entry);
        }
    }

    fn take_soa(&mut self, record: RecordRef<'_>, place: &Place) -> Result<(), Fault> {
        let Some(Soa { serial, .. }) = Soa::parse(record.rdata) else {
            return Ok(());
        };
        let apex = record.owner.to_name();
        let fault = |cause: String| place.bad_value(&record.owner.to_string(), cause);
        if let Some(first) = &self.soa {
            // A transfer ends with the SOA that it began with.
            if first.apex == apex && first.serial == serial {
                return Ok(());
            }
            return Err(fault(format!(
                "this SOA differs from the one in line {}; a file holds one version of \
                 one zone, so an IXFR cannot be imported",
                first.line
            )));
        }
        let is_configured = self.staging.settings.zone(&apex).is_some();
        self.staging.current_input().kind = InputKind::Zone {
            apex: apex.clone(),
            serial,
        };
        self.soa = Some(FileSoa {
            apex,
            serial,
            line: place.line,
        });
        if !is_configured {
            let known = self.staging.zone_list();
            return Err(fault(format!(
                "the settings have no such zone, only {known}; add the zone to the settings"
            )));
        }
        Ok(())
    }

    /// Warns of a record that will not be published.
    fn leave_out(&mut self, record: RecordRef<'_>, place: &Place) {
        let RecordRef { owner, rtype, .. } = record;
        let settings = self.staging.settings;
        // Other records are expected at an apex, and the template has its own.
        if settings.zone(&owner.to_name()).is_some() {
            return;
        }
        let fixed = self
            .fixed
            .get_or_insert_with(|| FixedRecords::of_templates(settings));
        if fixed.contains(record) {
            return;
        }
        let advice = if owner.has_wildcard() {
            "zonegen publishes no wildcards"
        } else {
            fixed.advice
        };
        let warning = || format!("{place}: left out the {rtype} record of {owner}; {advice}");
        let kind = "records that are not a delegation or an address";
        self.staging.warnings.push_limited(kind, warning);
    }

    /// `place` is that of the last record.
    fn check_whole(&mut self, end: &ZoneFileEnd, place: &Place) {
        let apex = self.soa.as_ref().map(|soa| (&soa.apex, soa.serial));
        match std::mem::take(&mut self.evidence).judge(apex, end) {
            Wholeness::Empty => {
                let fault = place.fault("the file holds no records");
                self.staging.faults.push(fault);
            }
            Wholeness::Lacking(doubt) => self.staging.note_missing_part(place, doubt),
            Wholeness::Doubtful(doubt) => self.staging.warnings.alert(place.fault(doubt)),
            Wholeness::Undisputed => {}
        }
        for doubt in &end.doubts {
            self.staging.warnings.alert(doubt);
        }
    }

    fn finish(self) {
        if let Some(FileSoa { apex, serial, .. }) = self.soa {
            let input = self.staging.current_input();
            input.signing = self.signing.finish(&apex, serial);
            input.domain_zones = BTreeSet::from([apex]);
            input.host_zones = input.domain_zones.clone();
        }
    }
}

fn nameserver(rdata: &[u8]) -> Result<Name, NameError> {
    let (name, _) = NameRef::split(rdata).ok_or(NameError::Empty)?;
    if name.is_root() {
        return Err(NameError::Empty);
    }
    name.check_host_name()?;
    Ok(name.to_name())
}
