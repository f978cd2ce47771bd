//! A master file in memory.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::rrsets::{MixedTtls, merge_rrsets};
use super::{Faults, InputError, Place, Source, ZoneFileEnd, ZoneReader, origin_from_file_name};
use crate::dns::text::{Parser, rdata_text};
use crate::dns::{Ds, Name, Record, RecordRef, Rtype};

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
    let Some(origin) = origin else {
        return read_zone_from(Source::open_argument(path)?);
    };
    let batches = RecordBatches::new(Source::open(path)?, Parser::with_origin(origin));
    batches.fit_to_publish().read_all()
}

/// Reads a whole master file that is open already. The file or its name must tell the origin.
pub fn read_zone_from(source: Source) -> Result<ZoneFile, InputError> {
    let parser = guessing_parser(&source);
    RecordBatches::new(source, parser).read_all()
}

pub(super) fn guessing_parser(source: &Source) -> Parser {
    Parser::with_guess(origin_from_file_name(&source.path))
}

/// Reads a master file in batches. Within each, the records are as in a [`ZoneFile`].
pub(super) struct RecordBatches {
    path: Arc<Path>,
    reader: ZoneReader,
    refuses_unfit: bool,
    /// The first record of the next batch, which was read to see that the last batch had ended.
    ahead: Option<(Record, Place)>,
    pub faults: Faults,
    pub mixed_ttls: MixedTtls,
}

impl RecordBatches {
    pub fn new(source: Source, parser: Parser) -> Self {
        Self {
            path: source.path.clone(),
            reader: ZoneReader::new(source, parser),
            refuses_unfit: false,
            ahead: None,
            faults: Faults::default(),
            mixed_ttls: MixedTtls::default(),
        }
    }

    /// Makes a fault of each record that a secondary would refuse.
    pub fn fit_to_publish(mut self) -> Self {
        self.refuses_unfit = true;
        self
    }

    /// About `size` records. A batch ends only where the owner changes.
    pub fn next(&mut self, size: usize) -> Result<Option<Vec<(Record, Place)>>, InputError> {
        let mut batch = Vec::from_iter(self.ahead.take());
        while let Some((record, place)) = self.reader.next(&mut self.faults)? {
            if self.refuses_unfit
                && let Some(cause) = unfit(record)
            {
                let value = rdata_text(record.rtype, record.rdata);
                self.faults.push(place.bad_value(&value, cause));
                continue;
            }
            let has_new_owner = |(last, _): &(Record, Place)| last.owner.view() != record.owner;
            if batch.len() >= size && batch.last().is_some_and(has_new_owner) {
                self.ahead = Some((record.to_record(), place.clone()));
                break;
            }
            batch.push((record.to_record(), place.clone()));
        }
        if batch.is_empty() {
            return Ok(None);
        }
        merge_rrsets(&mut batch, &mut self.faults, &mut self.mixed_ttls);
        Ok(Some(batch))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Where the last entry stands.
    pub fn place(&self) -> &Place {
        self.reader.place()
    }

    fn read_all(mut self) -> Result<ZoneFile, InputError> {
        let records = self.next(usize::MAX)?.unwrap_or_default();
        Ok(ZoneFile {
            records,
            ..self.finish()?
        })
    }

    /// All that is known of the file, but for the records that [`RecordBatches::next`] gave.
    pub fn finish(mut self) -> Result<ZoneFile, InputError> {
        self.faults.into_result()?;
        if let Some(guess) = self.reader.used_guess() {
            let path = self.path.display();
            self.reader.warnings.push(format!(
                "{path}: took the origin {guess} from the file's name; to set another origin, add \
                 $ORIGIN"
            ));
        }
        self.reader.warnings.extend(self.mixed_ttls.into_warnings());
        Ok(ZoneFile {
            records: Vec::new(),
            files: self.reader.files,
            warnings: self.reader.warnings,
            end: self.reader.end,
        })
    }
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
