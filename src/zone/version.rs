//! One version of a zone, and the difference between two.

use std::cell::RefCell;

use super::node::{Node, NodeWriter};
use super::tree::{Tree, TreeBuilder};
use crate::dns::{Name, NameRef, Record, RecordRef, Rtype, Serial, Soa};
use crate::parallel::map_in_order;

/// How much one core renders at a time, and room for the usual result.
const CHUNKS_PER_SPAN: usize = 4;
const SPAN_BYTES: usize = 256 << 10;

/// A set of records that keeps the NSEC3 chain apart from the names that it describes.
///
/// A registrant can pick a name that equals a hash, so one name may stand in both trees.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Records {
    pub names: Tree,
    /// NSEC3 records and their signatures.
    pub nsec3: Tree,
}

impl Records {
    pub fn new(records: Vec<Record>) -> Self {
        let (nsec3, names) = records.into_iter().partition(|record| {
            let covered = record.rdata.first_chunk().map(|b| u16::from_be_bytes(*b));
            record.rtype == Rtype::NSEC3
                || record.rtype == Rtype::RRSIG && covered == Some(Rtype::NSEC3.0)
        });
        Self {
            names: Tree::from_records(names),
            nsec3: Tree::from_records(nsec3),
        }
    }

    pub fn without_nsec3(names: Tree) -> Self {
        let nsec3 = Tree::default();
        Self { names, nsec3 }
    }

    /// The size of the packed records in bytes.
    pub fn size(&self) -> usize {
        self.names.size() + self.nsec3.size()
    }

    /// The SOA at the first name, which is where a zone or a changeset has it.
    pub fn soa(&self) -> Option<RecordRef<'_>> {
        let mut records = self.names.nodes().next()?.records();
        records.find(|record| record.rtype == Rtype::SOA)
    }

    /// Every record but the SOA, with the NSEC3 chain last.
    pub fn body(&self) -> impl Iterator<Item = RecordRef<'_>> {
        let all = self.names.records().chain(self.nsec3.records());
        all.filter(|record| record.rtype != Rtype::SOA)
    }

    pub fn earliest_expiry(&self) -> Option<u32> {
        let trees = [&self.names, &self.nsec3];
        trees.into_iter().filter_map(Tree::earliest_expiry).min()
    }

    /// Renders every name on all cores, and hands the bytes to `sink` in canonical order.
    pub fn stream<E>(
        &self,
        render: impl Fn(Node<'_>, &mut Vec<u8>) + Sync,
        mut sink: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        // Buffers are used again, as the allocator is slow to take them back from another thread.
        let spare = RefCell::new(Vec::new());
        map_in_order(
            |send| {
                for span in self.spans(CHUNKS_PER_SPAN) {
                    let buffer = spare.borrow_mut().pop();
                    send((
                        span,
                        buffer.unwrap_or_else(|| Vec::with_capacity(SPAN_BYTES)),
                    ));
                }
                Ok(())
            },
            |(span, mut bytes): (Span<'_>, Vec<u8>)| {
                span.for_each(|node| render(node, &mut bytes));
                bytes
            },
            |mut bytes| {
                sink(&bytes)?;
                bytes.clear();
                spare.borrow_mut().push(bytes);
                Ok(())
            },
        )
    }

    /// Splits the names into consecutive spans of about `chunks` chunks, for parallel work.
    fn spans(&self, chunks: usize) -> Vec<Span<'_>> {
        let trees = [&self.names, &self.nsec3].into_iter();
        let mut cuts: Vec<NameRef<'_>> = trees
            .flat_map(|tree| tree.chunks().iter().step_by(chunks))
            .map(|chunk| chunk.first().name())
            .collect();
        cuts.sort_unstable();
        cuts.dedup();
        let ends = cuts.iter().skip(1).map(|&name| Some(name));
        cuts.iter()
            .zip(ends.chain([None]))
            .map(|(&start, end)| Span {
                records: self,
                start,
                end,
            })
            .collect()
    }

    fn minus(self, other: &Self) -> Self {
        Self {
            names: self.names.minus(&other.names),
            nsec3: self.nsec3.minus(&other.nsec3),
        }
    }

    fn plus(self, other: &Self) -> Self {
        Self {
            names: self.names.plus(&other.names),
            nsec3: self.nsec3.plus(&other.nsec3),
        }
    }
}

/// A range of names in both trees of a [`Records`].
#[derive(Clone, Copy)]
struct Span<'a> {
    records: &'a Records,
    start: NameRef<'a>,
    end: Option<NameRef<'a>>,
}

impl Span<'_> {
    /// Visits each name once, in canonical order, with the records of both trees.
    fn for_each(self, mut visit: impl FnMut(Node<'_>)) {
        let mut nsec3 = self.records.nsec3.between(self.start, self.end).peekable();
        let mut writer = NodeWriter::default();
        for node in self.records.names.between(self.start, self.end) {
            let mut twin = None;
            while let Some(hash) = nsec3.next_if(|hash| hash.name() <= node.name()) {
                if hash.name() == node.name() {
                    twin = Some(hash);
                } else {
                    visit(hash);
                }
            }
            match twin {
                Some(_) => visit(writer.plus(node, twin)),
                None => visit(node),
            }
        }
        nsec3.for_each(visit);
    }
}

/// A whole zone under one serial.
#[derive(Clone, Debug, PartialEq)]
pub struct Version {
    soa: Record,
    serial: Serial,
    records: Records,
}

impl Version {
    /// `None` unless the first name has an SOA; that name is the origin.
    pub fn new(records: Records) -> Option<Self> {
        let soa = records.soa()?.to_record();
        let serial = Soa::parse(&soa.rdata)?.serial;
        Some(Self {
            soa,
            serial,
            records,
        })
    }

    /// The zone that a file's records make up; `None` as for [`Version::new`].
    pub fn from_records(records: impl IntoIterator<Item = Record>) -> Option<Self> {
        Self::new(Records::new(records.into_iter().collect()))
    }

    pub fn origin(&self) -> &Name {
        &self.soa.owner
    }

    pub fn serial(&self) -> Serial {
        self.serial
    }

    pub fn soa(&self) -> RecordRef<'_> {
        self.soa.view()
    }

    pub fn records(&self) -> &Records {
        &self.records
    }

    /// The version that `changeset` leads to; `None` if it does not start here.
    pub fn apply(self, changeset: &Changeset) -> Option<Self> {
        if changeset.removed.soa()? != self.soa() {
            return None;
        }
        Self::new(
            self.records
                .minus(&changeset.removed)
                .plus(&changeset.added),
        )
    }
}

/// What turns one version into another, record for record, TTLs included.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Changeset {
    /// Records of the old version, its SOA among them, that the new one lacks.
    pub removed: Records,
    /// Records of the new version, its SOA among them, that the old one lacks.
    pub added: Records,
}

impl Changeset {
    pub fn between(old: &Records, new: &Records) -> Self {
        let ((removed_names, added_names), (removed_nsec3, added_nsec3)) = rayon::join(
            || tree_diff(&old.names, &new.names),
            || tree_diff(&old.nsec3, &new.nsec3),
        );
        Self {
            removed: Records {
                names: removed_names,
                nsec3: removed_nsec3,
            },
            added: Records {
                names: added_names,
                nsec3: added_nsec3,
            },
        }
    }

    /// Condenses consecutive changesets into one (RFC 1995 §6).
    pub fn condense(changesets: &[&Self]) -> Self {
        match changesets {
            [] => Self::default(),
            &[only] => only.clone(),
            _ => {
                let (first, second) = changesets.split_at(changesets.len() / 2);
                let a = Self::condense(first);
                let b = Self::condense(second);
                // What one half adds and the other removes cancels out.
                let removed_by_b = b.removed.clone().minus(&a.added);
                let added_by_b = b.added.clone().minus(&a.removed);
                Self {
                    removed: a.removed.minus(&b.added).plus(&removed_by_b),
                    added: a.added.minus(&b.removed).plus(&added_by_b),
                }
            }
        }
    }

    /// The changeset that undoes this one.
    pub fn reversed(self) -> Self {
        Self {
            removed: self.added,
            added: self.removed,
        }
    }

    pub fn size(&self) -> usize {
        self.removed.size() + self.added.size()
    }

    /// The serial that this changeset starts from.
    pub fn old_serial(&self) -> Option<Serial> {
        Some(Soa::parse(self.removed.soa()?.rdata)?.serial)
    }

    /// The record sequence of RFC 1995 §4.
    pub fn ixfr(&self) -> impl Iterator<Item = RecordRef<'_>> {
        let old = self.removed.soa();
        let new = self.added.soa();
        let removed = old.into_iter().chain(self.removed.body());
        let added = new.into_iter().chain(self.added.body());
        new.into_iter().chain(removed).chain(added).chain(new)
    }
}

/// The records that are removed, and those that are added.
fn tree_diff(old: &Tree, new: &Tree) -> (Tree, Tree) {
    let mut removed = TreeBuilder::default();
    let mut added = TreeBuilder::default();
    let mut writer = NodeWriter::default();
    for change in old.changes(new) {
        if let Some(old) = change.old {
            removed.push_unless_empty(writer.minus(old, change.new));
        }
        if let Some(new) = change.new {
            added.push_unless_empty(writer.minus(new, change.old));
        }
    }
    (removed.finish(), added.finish())
}
