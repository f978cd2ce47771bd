//! Zone files: delegations become domains, and addresses become hosts.

use std::collections::BTreeSet;
use std::path::Path;

use super::entry::Entry;
use super::stage::{Kind, Stage};
use crate::config::Settings;
use crate::dns::text::{Parser, rdata_text};
use crate::dns::{Ds, Name, NameError, NameRef, RecordRef, Rtype, Serial, Soa};
use crate::input::{Faults, InputError, Place, Source, ZoneReader, origin_from_file_name};
use crate::store::load::Table;

pub fn read(source: Source, stage: &mut Stage<'_>) -> Result<(), InputError> {
    stage.begin(&source.path, Kind::Zone(None));
    let named = origin_from_file_name(&source.path);
    let mut parser = Parser::with_guess(likely_origin(&source.path, stage.settings));
    parser.assume_ttl();
    let mut reader = ZoneReader::new(source, parser);
    let (mut zone, mut faults) = (Zone::default(), Faults::default());
    let read = loop {
        match reader.next(&mut faults) {
            Ok(Some((record, place))) => zone.take(record, place, stage, &mut faults),
            other => break other.map(drop),
        }
    };
    let whole = faults.count() == 0;
    stage.faults.append(faults);
    read?;
    zone.flush(stage);
    reader.warnings.iter().for_each(|w| stage.warnings.push(w));
    if let Some(guess) = reader.used_guess().filter(|&g| Some(g) != named.as_ref()) {
        let cause = format!("the file has no $ORIGIN, and was taken for the zone {guess}");
        let warning = stage.input().place.fault(cause);
        stage.warnings.push(warning);
    }
    if whole {
        zone.check_end(reader.place(), stage);
    }
    if let Some((apex, serial, _)) = zone.soa {
        let input = stage.input();
        input.domain_zones = BTreeSet::from([apex.clone()]);
        input.host_zones = input.domain_zones.clone();
        input.kind = Kind::Zone(Some((apex, serial)));
    }
    Ok(())
}

/// The configured zone that the file's name suggests, or else the only one.
fn likely_origin(path: &Path, settings: &Settings) -> Option<Name> {
    let named = origin_from_file_name(path).filter(|name| settings.zone(name).is_some());
    let file = path.file_name()?.to_string_lossy().to_lowercase();
    let words: Vec<_> = file.split(|c: char| !c.is_alphanumeric()).collect();
    let fitting = (settings.zones.iter())
        .filter(|zone| settings.zones.len() == 1 || words.contains(&zone.file_stem().as_str()));
    named.or_else(|| match fitting.collect::<Vec<_>>()[..] {
        [only] => Some(only.origin.clone()),
        _ => None,
    })
}

#[derive(Default)]
struct Zone {
    soa: Option<(Name, Serial, u64)>,
    /// The records in a row that have one owner and go to one table.
    run: Option<(Table, Name, Place, Entry)>,
    has_records: bool,
    has_signatures: bool,
    has_chain: bool,
    /// Whether the last NSEC or NSEC3 record, which points back to the first, was seen.
    chain_closes: bool,
}

impl Zone {
    fn take(
        &mut self,
        record: RecordRef<'_>,
        place: &Place,
        stage: &mut Stage<'_>,
        faults: &mut Faults,
    ) {
        let RecordRef {
            owner,
            rtype,
            rdata,
            ..
        } = record;
        let mut bad =
            |cause: String| faults.push(place.bad_value(&rdata_text(rtype, rdata), cause));
        self.has_records = true;
        match (rtype, record.address()) {
            (Rtype::NS, _) => match nameserver(rdata) {
                Ok(name) => self
                    .entry(Table::Domain, owner, place, stage)
                    .nameservers
                    .push(name),
                Err(cause) => bad(cause.to_string()),
            },
            (Rtype::DS, _) => match Ds::from_rdata(rdata) {
                Ok(ds) => self.entry(Table::Domain, owner, place, stage).ds.push(ds),
                Err(cause) => bad(cause.to_string()),
            },
            (_, Some(address)) if owner.check_host_name().is_ok() => {
                self.entry(Table::Host, owner, place, stage)
                    .addresses
                    .push(address);
            }
            (Rtype::SOA, _) => {
                if let Some(cause) = self.take_soa(record, place, stage) {
                    faults.push(place.bad_value(&owner.to_string(), cause));
                }
            }
            _ if rtype.is_derived() => self.note_dnssec(record),
            _ if stage.settings.zone(&owner.to_name()).is_some() => {}
            _ => stage
                .warnings
                .push_kind("records that are no delegation or address", || {
                    format!(
                        "{place}: left out the {rtype} record of {owner}; put it in the template"
                    )
                }),
        }
    }

    fn entry(
        &mut self,
        table: Table,
        owner: NameRef<'_>,
        place: &Place,
        stage: &mut Stage<'_>,
    ) -> &mut Entry {
        if !matches!(&self.run, Some((t, name, ..)) if *t == table && name.view() == owner) {
            self.flush(stage);
        }
        let new = || (table, owner.to_name(), place.clone(), Entry::default());
        &mut self.run.get_or_insert_with(new).3
    }

    fn flush(&mut self, stage: &mut Stage<'_>) {
        if let Some((table, name, place, entry)) = self.run.take() {
            stage.add(table, name.view(), &place, entry);
        }
    }

    /// Tells what is wrong with the SOA, if anything.
    fn take_soa(&mut self, soa: RecordRef<'_>, place: &Place, stage: &Stage<'_>) -> Option<String> {
        let (owner, serial) = (soa.owner.to_name(), Soa::parse(soa.rdata)?.serial);
        if let Some((apex, first, line)) = &self.soa {
            return ((apex, first) != (&owner, &serial)).then(|| {
                format!(
                    "this SOA differs from the one in line {line}; a file holds one version of \
                     one zone, so an IXFR cannot be imported"
                )
            });
        }
        let unknown = stage.settings.zone(&owner).is_none().then(|| {
            let known = stage.zone_list();
            format!("the settings have no such zone, only {known}; add it to them")
        });
        self.soa = Some((owner, serial, place.line));
        unknown
    }

    fn note_dnssec(&mut self, record: RecordRef<'_>) {
        self.has_signatures |= record.rtype == Rtype::RRSIG;
        self.has_chain |= matches!(record.rtype, Rtype::NSEC | Rtype::NSEC3 | Rtype::NSEC3PARAM);
        self.chain_closes |= points_back(record) == Some(true);
    }

    /// These signs may also come of editing by hand, so only `--replace` makes them faults.
    fn check_end(&self, end: &Place, stage: &mut Stage<'_>) {
        if !self.has_records {
            return stage.faults.push(end.fault("the file holds no records"));
        }
        let doubt = if self.soa.is_none() {
            "the file has no SOA, so it is only a part of a zone"
        } else if self.has_signatures && self.has_chain && !self.chain_closes {
            "the last NSEC or NSEC3 record is missing, so the file seems to be cut off"
        } else {
            return;
        };
        match stage.replace {
            true => stage.faults.push(end.fault(format!(
                "{doubt}; fetch it again, or import it without --replace"
            ))),
            false => stage.warnings.push(end.fault(doubt)),
        }
    }
}

fn nameserver(rdata: &[u8]) -> Result<Name, NameError> {
    let name = NameRef::split(rdata).map(|(name, _)| name);
    let name = name.filter(|n| !n.is_root()).ok_or(NameError::Empty)?;
    name.check_host_name().map(|()| name.to_name())
}

/// Whether an NSEC or NSEC3 record's next name does not come after its own.
fn points_back(record: RecordRef<'_>) -> Option<bool> {
    match record.rtype {
        Rtype::NSEC => {
            let next = Name::from_labels(NameRef::split(record.rdata)?.0.labels()).ok()?;
            Some(next.view() <= record.owner)
        }
        Rtype::NSEC3 => {
            let next = record.rdata.get(6 + usize::from(*record.rdata.get(4)?)..)?;
            let own = data_encoding::BASE32_DNSSEC
                .decode(record.owner.first_label())
                .ok()?;
            Some(*next.get(..own.len())? <= own[..])
        }
        _ => None,
    }
}
