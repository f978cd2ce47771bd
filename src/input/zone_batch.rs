//! Reading a whole master file on two threads: one parses, and the other takes the records.

use std::path::Path;
use std::sync::Arc;

use super::zone::ReadLine;
use super::{Fault, Faults, InputError, Place, ZoneReader};
use crate::dns::{NameRef, RecordRef, Rtype};
use crate::parallel::read_ahead;

/// About how many bytes of records are handed from thread to thread at a time.
const BATCH: usize = 1 << 17;

#[derive(Default)]
struct ParsedRecords {
    /// The owner and the rdata of each record, one after the other.
    bytes: Vec<u8>,
    records: Vec<BatchedRecord>,
    /// Those of the line after the records. A batch ends at a fault, which keeps the file's order.
    faults: Faults,
    /// What ended the reading after them.
    error: Option<InputError>,
}

struct BatchedRecord {
    owner_length: u8,
    rdata_length: u16,
    rtype: Rtype,
    ttl: u32,
    line: u64,
    /// `None` if the record before it is in the same file.
    path: Option<Arc<Path>>,
}

/// The parsing thread's side.
struct BatchReader<'a> {
    reader: &'a mut ZoneReader,
    /// That of the last record.
    path: Arc<Path>,
    has_ended: bool,
}

impl ZoneReader {
    /// Hands over what [`Self::next`] would give, to the end. The faults of `visit` go to `faults`
    /// too.
    pub fn for_each(
        &mut self,
        faults: &mut Faults,
        mut visit: impl FnMut(RecordRef<'_>, &Place) -> Result<(), Fault>,
    ) -> Result<(), InputError> {
        let mut place = self.place().clone();
        let mut reader = BatchReader {
            reader: self,
            path: place.path.clone(),
            has_ended: false,
        };
        read_ahead(
            || reader.next_batch(),
            |batches| {
                for batch in batches {
                    let mut bytes = &batch.bytes[..];
                    for batched in batch.records {
                        if faults.is_hopeless() {
                            return Ok(());
                        }
                        let record = batched.unpack(&mut bytes, &mut place);
                        if let Err(fault) = visit(record, &place) {
                            faults.push(fault);
                        }
                    }
                    if faults.is_hopeless() {
                        return Ok(());
                    }
                    faults.append(batch.faults);
                    if let Some(error) = batch.error {
                        return Err(error);
                    }
                }
                Ok(())
            },
        )
    }
}

impl BatchedRecord {
    /// Takes the record off the start of `bytes`, and moves `place` to it.
    fn unpack<'a>(self, bytes: &mut &'a [u8], place: &mut Place) -> RecordRef<'a> {
        place.line = self.line;
        if let Some(path) = self.path {
            place.path = path;
        }
        let (owner, rest) = bytes.split_at(self.owner_length.into());
        let (rdata, rest) = rest.split_at(self.rdata_length.into());
        *bytes = rest;
        RecordRef {
            owner: NameRef::from_checked(owner),
            rtype: self.rtype,
            rdata,
            ttl: self.ttl,
        }
    }
}

impl BatchReader<'_> {
    fn next_batch(&mut self) -> Option<ParsedRecords> {
        if self.has_ended {
            return None;
        }
        let mut batch = ParsedRecords {
            bytes: Vec::with_capacity(BATCH + (1 << 10)),
            // Few records are shorter than this.
            records: Vec::with_capacity(BATCH / 32),
            ..ParsedRecords::default()
        };
        while !self.has_ended && batch.bytes.len() < BATCH && batch.faults.count() == 0 {
            match self.reader.read_line(&mut batch.faults) {
                Ok(ReadLine::Record) => self.add_record_to(&mut batch),
                Ok(ReadLine::Other) => {}
                Ok(ReadLine::End) => self.has_ended = true,
                Err(error) => {
                    batch.error = Some(error);
                    self.has_ended = true;
                }
            }
        }
        Some(batch)
    }

    fn add_record_to(&mut self, batch: &mut ParsedRecords) {
        let Some((record, place)) = self.reader.current() else {
            return;
        };
        let mut path = None;
        if !Arc::ptr_eq(&self.path, &place.path) {
            self.path = place.path.clone();
            path = Some(place.path.clone());
        }
        batch.bytes.extend_from_slice(record.owner.wire());
        batch.bytes.extend_from_slice(record.rdata);
        batch.records.push(BatchedRecord {
            owner_length: record.owner.wire().len() as u8,
            rdata_length: record.rdata.len() as u16,
            rtype: record.rtype,
            ttl: record.ttl,
            line: place.line,
            path,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dns::Record;
    use crate::dns::text::Parser;
    use crate::input::Source;

    #[derive(Debug, Default, PartialEq)]
    struct Reading {
        records: Vec<(Record, Place)>,
        faults: String,
        error: Option<String>,
    }

    /// The visitor refuses every TXT record.
    fn read(path: &Path, in_batches: bool) -> Reading {
        let parser = Parser::with_origin(&"koeln".parse().unwrap());
        let mut reader = ZoneReader::new(Source::open(path).unwrap(), parser);
        let mut faults = Faults::default();
        let mut records = Vec::new();
        let mut visit = |record: RecordRef<'_>, place: &Place| {
            records.push((record.to_record(), place.clone()));
            match record.rtype {
                Rtype(16) => Err(place.fault("refused")),
                _ => Ok(()),
            }
        };
        let mut one_by_one = || {
            if in_batches {
                return reader.for_each(&mut faults, &mut visit);
            }
            while let Some((record, place)) = reader.next(&mut faults)? {
                visit(record, place).unwrap_or_else(|fault| faults.push(fault));
            }
            Ok(())
        };
        let error = one_by_one().err().map(|error| error.to_string());
        Reading {
            records,
            faults: faults.to_string(),
            error,
        }
    }

    #[test]
    fn reading_in_batches_equals_reading_one_by_one() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("koeln.zone");
        std::fs::write(folder.path().join("part"), "a NS b\nc NS\n NS d\n").unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        // No fault, some faults, and more faults than are read.
        for odd_percent in [0, 1, 90] {
            for end in ["", "x NS (", "$INCLUDE missing\nx NS y\n"] {
                let mut text = "$TTL 1\r\n".to_owned();
                for number in 0..16_000 {
                    if number % 1000 == 0 && odd_percent > 0 {
                        text += "$INCLUDE part\n";
                    }
                    text += &format!("d{number} ");
                    text += match random.u32(..100) < odd_percent {
                        true => ["NS\n", "TXT a\n"][random.usize(..2)],
                        false => ["NS ns.example.\r\n", "NS (\n;\nns )\n"][random.usize(..2)],
                    };
                }
                std::fs::write(&path, text + end).unwrap();
                let expected = read(&path, false);
                assert!(expected.records.len() > 5000);
                assert!(read(&path, true) == expected, "{odd_percent} {end}");
            }
        }
    }
}
