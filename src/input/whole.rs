//! A master file in memory.

use std::path::{Path, PathBuf};

use rayon::slice::ParallelSliceMut;

use super::{
    Faults, InputError, MAX_RECORDS_PER_NAME, Place, Source, ZoneFileEnd, ZoneReader,
    origin_from_file_name,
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
    pub end: ZoneFileEnd,
}

/// Reads a whole master file. Without `origin`, the file or its name must tell it, and `-` is
/// standard input. With it, the file is a template, whose records must be fit to publish.
pub fn read_zone(path: &Path, origin: Option<&Name>) -> Result<ZoneFile, InputError> {
    match origin {
        Some(origin) => read_all(Source::open(path)?, Parser::with_origin(origin), true),
        None => read_zone_from(Source::open_argument(path)?),
    }
}

/// Reads a whole master file that is open already. The file or its name must tell the origin.
pub fn read_zone_from(source: Source) -> Result<ZoneFile, InputError> {
    let parser = Parser::with_guess(origin_from_file_name(&source.path));
    read_all(source, parser, false)
}

fn read_all(source: Source, parser: Parser, is_template: bool) -> Result<ZoneFile, InputError> {
    let path = source.path.clone();
    let mut reader = ZoneReader::new(source, parser);
    let mut faults = Faults::default();
    let mut records = Vec::new();
    while let Some((record, place)) = reader.next(&mut faults)? {
        if is_template && let Some(cause) = unfit(record) {
            faults.push(place.bad_value(&rdata_text(record.rtype, record.rdata), cause));
        } else {
            records.push((record.to_record(), place.clone()));
        }
    }
    if let Some(guess) = reader.used_guess() {
        let path = path.display();
        reader.warnings.push(format!(
            "{path}: took the origin {guess} from the file's name; $ORIGIN sets another"
        ));
    }
    let mut file = ZoneFile {
        records,
        files: reader.files,
        warnings: reader.warnings,
        end: reader.end,
    };
    file.merge_rrsets(&mut faults);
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
    let mut faults = Faults::default();
    let mut records: Vec<Record> = Vec::new();
    while let Some((record, _)) = reader.next(&mut faults)? {
        if let Some(first) = records.first()
            && first.owner.view() != record.owner
        {
            break;
        }
        records.push(record.to_record());
    }
    faults.into_result()?;
    Ok(records)
}

impl ZoneFile {
    /// Drops repeated records, and gives each RRset its lowest TTL (RFC 2181 §5.2).
    fn merge_rrsets(&mut self, faults: &mut Faults) {
        let records = &self.records;
        let record = |index: usize| {
            let (record, _) = &records[index];
            record
        };
        // Sorting indexes brings each RRset together, while the records keep the file's order.
        let mut order: Vec<usize> = (0..records.len()).collect();
        order.par_sort_by_key(|&i| (record(i).owner.wire(), record(i).rtype, &record(i).rdata));

        // Each record's new TTL. It stays `None` for a repeat, which is dropped.
        let mut new_ttls = vec![None; records.len()];
        // For each RRset with mixed TTLs: a record with a higher one, and the lowest.
        let mut mixed = Vec::new();
        for node in order.chunk_by(|&a, &b| record(a).owner == record(b).owner) {
            if let Some(&surplus) = node.get(MAX_RECORDS_PER_NAME) {
                let (record, place) = &records[surplus];
                faults.push(place.too_many_records(record.owner.view()));
            }
            for rrset in node.chunk_by(|&a, &b| share_a_ttl(record(a), record(b))) {
                let lowest = rrset.iter().map(|&i| record(i).ttl).min().unwrap_or(0);
                if let Some(&higher) = rrset.iter().find(|&&i| record(i).ttl != lowest) {
                    mixed.push((higher, lowest));
                }
                for repeats in rrset.chunk_by(|&a, &b| record(a).rdata == record(b).rdata) {
                    new_ttls[repeats[0]] = Some(lowest);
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
        if mixed.len() > MAX_WARNINGS {
            let rest = mixed.len() - MAX_WARNINGS;
            self.warnings
                .push(format!("{rest} more RRsets have mixed TTLs"));
        }

        let mut new_ttls = new_ttls.into_iter();
        self.records.retain_mut(|(record, _)| {
            let Some(ttl) = new_ttls.next().flatten() else {
                return false;
            };
            record.ttl = ttl;
            true
        });
    }
}

/// Whether two records of one name must have the same TTL. A signature has the TTL of the type
/// that it covers, which is in its first two bytes.
fn share_a_ttl(a: &Record, b: &Record) -> bool {
    if a.rtype != b.rtype {
        return false;
    }
    a.rtype != Rtype::RRSIG || a.rdata.get(..2) == b.rdata.get(..2)
}
