//! A master file in memory.

use std::path::{Path, PathBuf};

use rayon::slice::ParallelSliceMut;

use super::{
    Faults, InputError, MAX_RECORDS_PER_NAME, Place, Source, ZoneReader, origin_from_file_name,
};
use crate::dns::text::{Parser, rdata_text};
use crate::dns::{Ds, Name, Record, RecordRef, Rtype};

/// How many RRsets with mixed TTLs get a warning of their own.
const MAX_WARNINGS: usize = 20;

/// A master file's records, in the order of the file, each once and with one TTL per RRset.
#[derive(Debug, Default)]
pub struct ZoneFile {
    pub records: Vec<(Record, Place)>,
    /// Every file that was read, the included ones too.
    pub files: Vec<PathBuf>,
    /// Such as mixed TTLs in one RRset.
    pub warnings: Vec<String>,
}

/// Reads a whole master file. Without `origin`, the file or its name must tell it, and `-` is
/// standard input. With it, the file is a template, whose records must be fit to publish.
pub fn read_zone(path: &Path, origin: Option<&Name>) -> Result<ZoneFile, InputError> {
    let mut reader = match origin {
        Some(origin) => ZoneReader::new(Source::open(path)?, Parser::with_origin(origin)),
        None => {
            let parser = Parser::with_guess(origin_from_file_name(path));
            ZoneReader::new(Source::open_argument(path)?, parser)
        }
    };
    let (mut faults, mut records) = (Faults::default(), Vec::new());
    while let Some((record, place)) = reader.next(&mut faults)? {
        match origin.and_then(|_| unfit(record)) {
            Some(cause) => {
                faults.push(place.bad_value(&rdata_text(record.rtype, record.rdata), cause));
            }
            None => records.push((record.to_record(), place.clone())),
        }
    }
    let guess = reader.used_guess().map(|guess| {
        let path = path.display();
        format!("{path}: took the origin {guess} from the file's name; $ORIGIN sets another")
    });
    let mut file = ZoneFile {
        records,
        files: reader.files,
        warnings: reader.warnings,
    };
    file.warnings.extend(guess);
    file.tidy(&mut faults);
    faults.into_result()?;
    Ok(file)
}

/// Why a secondary would refuse a record that is readable.
fn unfit(record: RecordRef<'_>) -> Option<String> {
    match record.rtype {
        Rtype::DS => Ds::from_rdata(record.rdata).err().map(|e| e.to_string()),
        Rtype::TXT if record.rdata.is_empty() => Some("TXT needs a string; write \"\"".into()),
        _ => None,
    }
}

/// Reads only the records at the start of a master file that belong to its first owner.
pub fn read_apex(path: &Path) -> Result<Vec<Record>, InputError> {
    let parser = Parser::with_guess(origin_from_file_name(path));
    let mut reader = ZoneReader::new(Source::open(path)?, parser);
    let (mut faults, mut records) = (Faults::default(), Vec::<Record>::new());
    while let Some((record, _)) = reader.next(&mut faults)? {
        if (records.first()).is_some_and(|first| first.owner.view() != record.owner) {
            break;
        }
        records.push(record.to_record());
    }
    faults.into_result()?;
    Ok(records)
}

impl ZoneFile {
    /// Drops repeated records, and gives each RRset its lowest TTL (RFC 2181 §5.2).
    fn tidy(&mut self, faults: &mut Faults) {
        let records = &self.records;
        let record = |index: usize| &records[index].0;
        // Signatures form a set per type that they cover.
        let rrset = |index: usize| {
            let Record { rtype, rdata, .. } = record(index);
            (*rtype, rdata.get(..2).filter(|_| *rtype == Rtype::RRSIG))
        };
        let mut order: Vec<_> = (0..records.len()).collect();
        order.par_sort_by_key(|&i| (record(i).owner.wire(), record(i).rtype, &record(i).rdata));
        let (mut ttls, mut mixed) = (vec![None; records.len()], Vec::new());
        for node in order.chunk_by(|&a, &b| record(a).owner == record(b).owner) {
            if let Some(&surplus) = node.get(MAX_RECORDS_PER_NAME) {
                let (record, place) = &records[surplus];
                faults.push(place.too_many_records(record.owner.view()));
            }
            for set in node.chunk_by(|&a, &b| rrset(a) == rrset(b)) {
                let lowest = set.iter().map(|&i| record(i).ttl).min();
                let odd = set.iter().find(|&&i| Some(record(i).ttl) != lowest);
                mixed.extend(odd.copied().zip(lowest));
                for same in set.chunk_by(|&a, &b| record(a).rdata == record(b).rdata) {
                    ttls[same[0]] = lowest;
                }
            }
        }
        mixed.sort_unstable();
        for &(index, lowest) in mixed.iter().take(MAX_WARNINGS) {
            let (Record { owner, rtype, .. }, place) = &records[index];
            self.warnings.push(format!(
                "{place}: the {rtype} records of {owner} have mixed TTLs; all get the lowest, {lowest}"
            ));
        }
        if let Some(rest @ 1..) = mixed.len().checked_sub(MAX_WARNINGS) {
            let more = format!("{rest} more RRsets have mixed TTLs");
            self.warnings.push(more);
        }
        let mut ttls = ttls.into_iter();
        self.records.retain_mut(|(record, _)| {
            let kept = ttls.next().flatten();
            kept.map(|ttl| record.ttl = ttl).is_some()
        });
    }
}
