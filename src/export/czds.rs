//! The zone file format of ICANN's registry agreement (Specification 4 §2.1.4).

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use crate::config::Settings;
use crate::dns::text::write_record;
use crate::dns::{Name, RecordRef, Rtype};
use crate::journal::{Journal, JournalError};
use crate::parallel::map_in_order;
use crate::zone::{Node, Version};

/// How many owners one core renders at a time. Unit tests use few, to meet the seams.
const OWNERS_PER_PART: usize = if cfg!(test) { 3 } else { 1000 };

/// The zone as last published; `None` if it never was.
pub fn published_version(
    settings: &Settings,
    origin: &Name,
) -> Result<Option<Arc<Version>>, JournalError> {
    let Some(journal) = Journal::open_if_present(&settings.journal)? else {
        return Ok(None);
    };
    let reader = journal.read()?;
    let Some(head) = reader.head(origin)? else {
        return Ok(None);
    };
    Ok(Some(reader.version(origin, &head, None)?))
}

/// Writes the SOA, all other lines in the order of their bytes, and the SOA again.
pub fn czds(version: &Version, out: &mut dyn Write) -> io::Result<()> {
    let records = version.records();
    // A line begins with its owner and a tab, which sorts before any character of a name. So the
    // owners can be sorted first, and only a few lines need to be in memory at a time.
    let mut names = Vec::new();
    let mut owners = Vec::with_capacity(records.names.len() + records.nsec3.len());
    for node in records.names.nodes().chain(records.nsec3.nodes()) {
        let start = names.len();
        node.name().write_absolute(&mut names);
        owners.push(Owner {
            name: start..names.len(),
            node,
        });
    }
    owners.par_sort_unstable_by_key(|owner| &names[owner.name.clone()]);

    let mut soa = Vec::new();
    append_line(version.soa(), &mut soa);
    out.write_all(&soa)?;
    map_in_order(
        |send| {
            parts(&owners).for_each(send);
            Ok(())
        },
        sorted_lines,
        |text| out.write_all(&text),
    )?;
    out.write_all(&soa)
}

struct Owner<'a> {
    /// Where its text stands in a buffer that all share.
    name: Range<usize>,
    node: Node<'a>,
}

/// Splits the owners for parallel work. A domain can have the name of an NSEC3 record, and the two
/// stay together.
fn parts<'a, 'n>(mut rest: &'a [Owner<'n>]) -> impl Iterator<Item = &'a [Owner<'n>]> {
    std::iter::from_fn(move || {
        let mut end = OWNERS_PER_PART.min(rest.len());
        let last = rest[..end].last()?.node.name();
        if rest.get(end).is_some_and(|next| next.node.name() == last) {
            end += 1;
        }
        rest.split_off(..end)
    })
}

fn sorted_lines(owners: &[Owner<'_>]) -> Vec<u8> {
    let mut text = Vec::new();
    let mut lines = Vec::new();
    for record in owners.iter().flat_map(|owner| owner.node.records()) {
        if record.rtype != Rtype::SOA {
            lines.push(append_line(record, &mut text));
        }
    }
    // This sort is the quick one for lines that are nearly in order.
    lines.sort_by_key(|line| &text[line.clone()]);
    let mut sorted = Vec::with_capacity(text.len());
    for line in lines {
        sorted.extend_from_slice(&text[line]);
    }
    sorted
}

/// Tells where in `text` the line stands.
fn append_line(record: RecordRef<'_>, text: &mut Vec<u8>) -> Range<usize> {
    let start = text.len();
    write_record(record, text);
    // The four fields before the rdata are lower-case. The rdata stays, as base64 and strings
    // depend on their case.
    let line = &mut text[start..];
    if let Some(fourth_tab) = memchr::memchr_iter(b'\t', line).nth(3) {
        line[..fourth_tab].make_ascii_lowercase();
    }
    start..text.len()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dns::Record;

    #[test]
    fn lines_are_in_the_order_of_their_bytes_whatever_the_canonical_order() {
        let record = |owner: &str, rtype, rdata: &[u8]| Record {
            owner: owner.parse().unwrap(),
            rtype,
            rdata: rdata.to_vec(),
            ttl: 60,
        };
        let mut random = fastrand::Rng::with_seed(4);
        let mut records = vec![record("a", Rtype::SOA, &[0; 22])];
        for _ in 0..300 {
            let labels = ["a", "a-b", "ab", "b", "0"];
            let mut label = || labels[random.usize(..labels.len())];
            let owner = [
                format!("{}.a", label()),
                format!("{}.{}.a", label(), label()),
            ];
            let owner = &owner[random.usize(..2)];
            records.push(match random.u8(..3) {
                0 => record(owner, Rtype::A, &[192, 0, 2, random.u8(..)]),
                1 => record(owner, Rtype::TXT, &[1, random.u8(b'a'..=b'z')]),
                _ => record(owner, Rtype::NSEC3, &[1, 0, 0, 0, 0, 1, random.u8(..)]),
            });
        }
        let version = Version::from_records(records).unwrap();
        let mut text = Vec::new();
        czds(&version, &mut text).unwrap();
        let text = String::from_utf8(text).unwrap();
        let lines: Vec<_> = text.lines().collect();
        let [first, body @ .., last] = &lines[..] else {
            panic!("{text}");
        };
        assert!(first.contains("\tsoa\t") && first == last);
        assert!(body.is_sorted_by(|a, b| a < b), "{text}");
        assert_eq!(body.len(), version.records().body().count());
    }
}
