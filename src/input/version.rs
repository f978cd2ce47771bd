//! A master file as a version of its zone. Only a few records at a time are held unpacked.

use std::path::Path;
use std::sync::Mutex;

use super::whole::{RecordBatches, guessing_parser};
use super::{InputError, MAX_RECORDS_PER_NAME, Source};
use crate::dns::text::Parser;
use crate::dns::{Name, Rtype};
use crate::sync::lock;
use crate::zone::{Node, Records, Tree, Version};

/// How many records are packed at a time. Unit tests use few, to meet the seams.
const BATCH: usize = if cfg!(test) { 4 } else { 20_000 };

pub struct VersionFile {
    /// `None` if the file has no SOA, or a record outside the SOA's zone comes before it.
    pub version: Option<Version>,
    pub warnings: Vec<String>,
}

/// Reads any zone. The file or its name must tell the origin.
pub fn read_version(source: Source) -> Result<VersionFile, InputError> {
    let parser = guessing_parser(&source);
    pack(RecordBatches::new(source, parser))
}

/// Reads a zone whose records must be fit to publish.
pub fn read_own_version(path: &Path, origin: &Name) -> Result<VersionFile, InputError> {
    let batches = RecordBatches::new(Source::open(path)?, Parser::with_origin(origin));
    pack(batches.fit_to_publish())
}

fn pack(mut batches: RecordBatches) -> Result<VersionFile, InputError> {
    let mut names = Vec::new();
    let mut nsec3 = Vec::new();
    while let Some(batch) = batches.next(BATCH)? {
        let part = Records::new(batch.into_iter().map(|(record, _)| record).collect());
        names.push(part.names);
        nsec3.push(part.nsec3);
    }
    let findings = Mutex::new(Findings::default());
    let merge = |parts| {
        Tree::merge(parts, |a, b, writer| {
            let node = writer.union(a, b);
            lock(&findings).examine(a, b, node);
            node
        })
    };
    let records = Records {
        names: merge(names),
        nsec3: merge(nsec3),
    };
    std::mem::take(&mut *lock(&findings)).report(&mut batches);
    Ok(VersionFile {
        warnings: batches.finish()?.warnings,
        version: Version::new(records),
    })
}

/// What is wrong with names whose records stand far apart in the file. No one line shows it.
#[derive(Default)]
struct Findings {
    crowded: Vec<Name>,
    /// With the lowest TTL.
    mixed_ttls: Vec<(Name, Rtype, u32)>,
}

impl Findings {
    fn examine(&mut self, a: Node<'_>, b: Node<'_>, union: Node<'_>) {
        if union.records().nth(MAX_RECORDS_PER_NAME).is_some() {
            self.crowded.push(a.name().to_name());
        }
        for own in a.rrsets() {
            if let Some(twin) = b.rrsets().find(|other| other.key() == own.key())
                && twin.ttl != own.ttl
            {
                let lowest = own.ttl.min(twin.ttl);
                self.mixed_ttls
                    .push((a.name().to_name(), own.rtype, lowest));
            }
        }
    }

    fn report(mut self, batches: &mut RecordBatches) {
        self.crowded.sort();
        self.crowded.dedup();
        for name in self.crowded {
            let fault = batches.place().too_many_records(name.view());
            batches.faults.push(fault);
        }
        self.mixed_ttls.sort();
        self.mixed_ttls.dedup_by(|a, b| a.0 == b.0 && a.1 == b.1);
        let path = batches.path().to_owned();
        for (owner, rtype, lowest) in self.mixed_ttls {
            batches
                .mixed_ttls
                .add(path.display(), &owner, rtype, lowest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::read_zone_from;

    const SOA: &str = "a. 60 SOA ns.a. me.a. 1 2 3 4 5\n";

    fn source(text: &str) -> Source {
        Source::from_stream("a.zone", std::io::Cursor::new(text.to_owned())).unwrap()
    }

    #[test]
    fn a_file_in_any_order_gives_the_zone_that_reading_it_whole_gives() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut lines = Vec::new();
            for _ in 0..random.usize(..200) {
                let owner = random.u8(..40);
                let ttl = [60, 60, 60, 30][random.usize(..4)];
                let value = random.u8(..3);
                lines.push(match random.u8(..3) {
                    0 => format!("n{owner}.a. {ttl} A 192.0.2.{value}\n"),
                    1 => format!("ns.n{owner}.a. {ttl} TXT {value}\n"),
                    _ => format!("n{owner}.a. {ttl} NSEC3 1 0 {value} - 00000000 A\n"),
                });
            }
            // Real files are in order, but for some lines at the end.
            let in_order = random.usize(..=lines.len());
            lines[..in_order].sort();
            let text = format!("{SOA}{}{SOA}", lines.concat());

            let whole = read_zone_from(source(&text)).unwrap();
            let packed = read_version(source(&text)).unwrap();
            assert_eq!(packed.warnings.is_empty(), whole.warnings.is_empty());
            let records = whole.records.into_iter().map(|(record, _)| record);
            assert_eq!(packed.version, Version::from_records(records), "{seed}");
        }
    }

    #[test]
    fn a_name_has_no_more_records_for_spreading_them_over_the_file() {
        let mut text = SOA.to_owned();
        for number in 0..=MAX_RECORDS_PER_NAME {
            text += &format!("crowded.a. 60 TXT {number}\nn{number}.a. 60 TXT x\n");
        }
        let error = read_version(source(&text)).err().unwrap().to_string();
        let expected = "\"crowded.a\": the name has more than 1000 records";
        assert!(error.ends_with(expected), "{error}");
    }
}
