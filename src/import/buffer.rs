//! Entries packed into bytes, so that ten million of them fit in memory and can be sorted.

use std::net::IpAddr;

use jiff::Timestamp;
use rayon::slice::ParallelSliceMut;

use super::brief::DomainBrief;
use super::entry::ImportEntry;
use crate::dns::{Ds, Name, NameRef};
use crate::lifecycle::ImportedTransfer;
use crate::registry::{Status, Statuses};

/// Where an entry was read. `Staging::place` turns it into a path and a line.
#[derive(Clone, Copy)]
pub struct SourcePos {
    pub file: u32,
    pub line: u32,
}

impl SourcePos {
    pub fn new(file: u32, line: u64) -> Self {
        let line = line.try_into().unwrap_or(u32::MAX);
        Self { file, line }
    }
}

/// An entry and where it was read.
pub struct LocatedEntry {
    pub pos: SourcePos,
    pub entry: ImportEntry,
}

/// Each entry is a run of fields, and each field a tag byte, a length byte and the value. An entry
/// begins with its `NAME` and its `POS`, and ends where the next one begins.
#[derive(Clone, Default)]
pub struct EntryBuffer {
    /// The full blocks. A single one would be copied each time that it grows.
    blocks: Vec<Vec<u8>>,
    /// The block that is being filled.
    bytes: Vec<u8>,
    /// Sorting moves only these.
    starts: Vec<EntryStart>,
}

/// Where an entry is packed. Entries that were read later have greater places.
#[derive(Clone, Copy)]
struct EntryStart {
    /// See [`prefix_of`]. It decides most comparisons, which then need not fetch the entry.
    prefix: u64,
    block: u32,
    offset: u32,
    brief: Option<DomainBrief>,
}

/// Unit tests use small blocks, to meet the seams.
const BLOCK_BYTES: usize = if cfg!(test) { 64 << 10 } else { 4 << 20 };

/// Nearly every entry is smaller. A larger one may make its block grow.
const LARGE_ENTRY: usize = 1 << 12;

/// About how many entries an [`EntryRange`] has.
const RANGE: usize = 4000;

/// The bytes of a field before its value: the tag and the length.
const FIELD_HEAD: usize = 2;

const NAME: u8 = 0;
const POS: u8 = 1;
const SAYS_OK: u8 = 2;
const STATUS: u8 = 3;
const NAMESERVER: u8 = 4;
const DS: u8 = 5;
const ADDRESS: u8 = 6;
const REGISTRAR: u8 = 7;
const CREATED: u8 = 8;
const EXPIRES: u8 = 9;
const UNKNOWN_STATUS: u8 = 10;
const HOST_STATUSES: u8 = 11;
const LAST_TRANSFER: u8 = 12;
/// When it was requested, and its deadline. The gaining registrar follows.
const PENDING_TRANSFER: u8 = 13;
const GAINING_REGISTRAR: u8 = 14;
const SAYS_INACTIVE: u8 = 15;
const REMOVED: u8 = 16;

impl EntryBuffer {
    /// `name` must be a host name, and each text at most 255 bytes long.
    pub fn push(&mut self, name: NameRef<'_>, pos: SourcePos, entry: &ImportEntry) {
        self.make_room(LARGE_ENTRY);
        let offset = self.bytes.len();
        self.put_name(name);
        self.starts.push(EntryStart {
            prefix: prefix_of(&self.bytes[offset + FIELD_HEAD..]),
            block: self.blocks.len() as u32,
            offset: offset as u32,
            brief: None,
        });
        let pos = [pos.file.to_le_bytes(), pos.line.to_le_bytes()];
        self.put(POS, pos.as_flattened());
        for (tag, is_set) in [
            (SAYS_OK, entry.says_ok),
            (SAYS_INACTIVE, entry.says_inactive),
            (REMOVED, entry.removed),
        ] {
            if is_set {
                self.put(tag, &[]);
            }
        }
        for status in entry.statuses.iter() {
            self.put(STATUS, &[status as u8]);
        }
        for nameserver in &entry.nameservers {
            self.put(NAMESERVER, nameserver.wire());
        }
        for ds in &entry.ds {
            self.put(DS, ds.rdata());
        }
        for address in &entry.addresses {
            match address {
                IpAddr::V4(address) => self.put(ADDRESS, &address.octets()),
                IpAddr::V6(address) => self.put(ADDRESS, &address.octets()),
            }
        }
        if let Some(registrar) = &entry.registrar {
            self.put(REGISTRAR, registrar.as_bytes());
        }
        if let Some(created) = entry.created {
            self.put(CREATED, &created.as_second().to_le_bytes());
        }
        if let Some(expires) = entry.expires {
            self.put(EXPIRES, &expires.as_second().to_le_bytes());
        }
        for status in &entry.unknown_statuses {
            self.put(UNKNOWN_STATUS, status.as_bytes());
        }
        if let Some(statuses) = entry.host_statuses {
            let numbers: Vec<_> = statuses.iter().map(|status| status as u8).collect();
            self.put(HOST_STATUSES, &numbers);
        }
        if let Some(time) = entry.last_transfer {
            self.put(LAST_TRANSFER, &time.as_second().to_le_bytes());
        }
        if let Some(transfer) = &entry.pending_transfer {
            let times = [transfer.requested, transfer.deadline];
            let times = times.map(|time| time.as_second().to_le_bytes());
            self.put(PENDING_TRANSFER, times.as_flattened());
            self.put(GAINING_REGISTRAR, transfer.to.as_bytes());
        }
    }

    /// Adds its brief to the entry that was pushed last.
    pub fn add_brief(&mut self, brief: Option<DomainBrief>) {
        if let Some(start) = self.starts.last_mut() {
            start.brief = brief;
        }
    }

    /// The name is kept as the store keeps it, as text without the final dot. The buffer then
    /// sorts as the store's index does, which makes inserting quick.
    fn put_name(&mut self, name: NameRef<'_>) {
        let start = self.bytes.len();
        self.bytes.extend([NAME, 0]);
        name.write_plain(&mut self.bytes);
        let length = self.bytes.len() - start - FIELD_HEAD;
        self.bytes[start + 1] = length as u8;
    }

    #[inline]
    fn put(&mut self, tag: u8, value: &[u8]) {
        let length = u8::try_from(value.len()).expect("readers limit each value");
        self.bytes.extend([tag, length]);
        self.bytes.extend_from_slice(value);
    }

    /// Begins a new block unless this many bytes fit into the present one.
    fn make_room(&mut self, length: usize) {
        if self.bytes.len() + length > BLOCK_BYTES {
            let next = Vec::with_capacity(BLOCK_BYTES);
            self.blocks.push(std::mem::replace(&mut self.bytes, next));
        }
    }

    /// Adds entries that were read after all of its own. `later` must not be sorted.
    pub fn append(&mut self, later: &Self) {
        for starts in later.starts.chunk_by(|a, b| a.block == b.block) {
            let bytes = later.bytes_at(&starts[0]);
            self.make_room(bytes.len());
            let block = self.blocks.len() as u32;
            let shift = self.bytes.len() as u32;
            self.bytes.extend_from_slice(bytes);
            self.starts.extend(starts.iter().map(|start| EntryStart {
                block,
                offset: shift + start.offset,
                ..*start
            }));
        }
    }

    /// Orders the entries by name, and those of one name as they were read.
    pub fn sort(&mut self) {
        let mut starts = std::mem::take(&mut self.starts);
        starts.par_sort_unstable_by(|a, b| {
            let rest = |start: &EntryStart| (self.name_at(start), start.block, start.offset);
            a.prefix.cmp(&b.prefix).then_with(|| rest(a).cmp(&rest(b)))
        });
        self.starts = starts;
    }

    /// The entries of each name, once the buffer is sorted.
    pub fn groups(&self) -> impl Iterator<Item = EntryGroup<'_>> {
        self.ranges().flat_map(EntryRange::groups)
    }

    /// The same groups in pieces, for work on all cores.
    pub fn ranges(&self) -> impl Iterator<Item = EntryRange<'_>> {
        let mut position = 0;
        std::iter::from_fn(move || {
            let rest = &self.starts[position..];
            if rest.is_empty() {
                return None;
            }
            let mut count = rest.len().min(RANGE);
            while count < rest.len() && self.have_same_name(&rest[count - 1], &rest[count]) {
                count += 1;
            }
            let range = EntryRange {
                buffer: self,
                starts: &rest[..count],
                position,
            };
            position += count;
            Some(range)
        })
    }

    /// Every [`EntryGroup::position`] is less.
    pub fn entry_count(&self) -> usize {
        self.starts.len()
    }

    /// The entries of one name, once the buffer is sorted.
    pub fn find(&self, name: &str, hint: &mut SearchHint) -> Option<EntryGroup<'_>> {
        let name = name.as_bytes();
        let prefix = prefix_of(name);
        let order = |start: &EntryStart| {
            let by_prefix = start.prefix.cmp(&prefix);
            by_prefix.then_with(|| self.name_at(start).cmp(name))
        };
        let is_at = |position| {
            self.starts
                .get(position)
                .is_some_and(|it| order(it).is_eq())
        };
        let mut first = hint.position;
        if !is_at(first) {
            first = self.starts.partition_point(|start| order(start).is_lt());
            if !is_at(first) {
                return None;
            }
        }
        self.fetch_ahead(first);
        hint.position = first + 1;
        while is_at(hint.position) {
            hint.position += 1;
        }
        Some(EntryGroup {
            buffer: self,
            starts: &self.starts[first..hint.position],
            position: first,
        })
    }

    /// The group at the hint, if it passes `test`. The hint then moves on.
    pub fn next_if(
        &self,
        hint: &mut SearchHint,
        test: impl FnOnce(&EntryGroup<'_>) -> bool,
    ) -> Option<EntryGroup<'_>> {
        let position = hint.position;
        let mut groups = self.starts[position..].chunk_by(|a, b| self.have_same_name(a, b));
        let group = EntryGroup {
            buffer: self,
            starts: groups.next()?,
            position,
        };
        if !test(&group) {
            return None;
        }
        hint.position += group.starts.len();
        Some(group)
    }

    /// Entries are used in the order of their names, so each lies somewhere else in memory. Reading
    /// a few bytes of many at once lets the processor wait for them together.
    fn fetch_ahead(&self, position: usize) {
        const ENTRIES: usize = 32;
        const CACHE_LINE: usize = 64;
        if !position.is_multiple_of(ENTRIES) {
            return;
        }
        for start in self.starts[position..].iter().skip(ENTRIES).take(ENTRIES) {
            let bytes = self.bytes_at(start);
            std::hint::black_box([0, 1, 2].map(|line| bytes.get(line * CACHE_LINE).copied()));
        }
    }

    fn have_same_name(&self, a: &EntryStart, b: &EntryStart) -> bool {
        a.prefix == b.prefix && self.name_at(a) == self.name_at(b)
    }

    /// The entry, and those after it in its block.
    fn bytes_at(&self, start: &EntryStart) -> &[u8] {
        let block = self.blocks.get(start.block as usize).unwrap_or(&self.bytes);
        &block[start.offset as usize..]
    }

    fn name_at(&self, start: &EntryStart) -> &[u8] {
        let bytes = self.bytes_at(start);
        &bytes[FIELD_HEAD..][..usize::from(bytes[1])]
    }

    /// Gives the fields after the `POS` too.
    fn unpack_pos(&self, start: &EntryStart) -> Option<(SourcePos, &[u8])> {
        let value_start = 2 * FIELD_HEAD + self.name_at(start).len();
        let (file, rest) = self.bytes_at(start)[value_start..].split_first_chunk()?;
        let (line, rest) = rest.split_first_chunk()?;
        let pos = SourcePos {
            file: u32::from_le_bytes(*file),
            line: u32::from_le_bytes(*line),
        };
        Some((pos, rest))
    }

    /// `None` only for bytes that [`Self::push`] did not write.
    fn unpack(&self, start: &EntryStart) -> Option<LocatedEntry> {
        let (pos, mut rest) = self.unpack_pos(start)?;
        let mut entry = ImportEntry::default();
        while let [tag, length, tail @ ..] = rest
            && *tag != NAME
        {
            let (value, after) = tail.split_at(usize::from(*length));
            rest = after;
            match *tag {
                SAYS_OK => entry.says_ok = true,
                SAYS_INACTIVE => entry.says_inactive = true,
                REMOVED => entry.removed = true,
                STATUS => entry.statuses.insert(unpack_status(&value[0])?),
                NAMESERVER => entry
                    .nameservers
                    .push(NameRef::from_checked(value).to_name()),
                DS => entry.ds.push(Ds::from_rdata(value).ok()?),
                ADDRESS => entry.addresses.push(unpack_address(value)?),
                REGISTRAR => entry.registrar = Some(unpack_text(value)?),
                CREATED => entry.created = Some(unpack_time(value)?),
                EXPIRES => entry.expires = Some(unpack_time(value)?),
                UNKNOWN_STATUS => entry.unknown_statuses.push(unpack_text(value)?),
                HOST_STATUSES => {
                    let statuses: Option<Statuses> = value.iter().map(unpack_status).collect();
                    entry.host_statuses = Some(statuses?);
                }
                LAST_TRANSFER => entry.last_transfer = Some(unpack_time(value)?),
                PENDING_TRANSFER => {
                    let (requested, deadline) = value.split_at(8);
                    entry.pending_transfer = Some(ImportedTransfer {
                        to: String::new(),
                        requested: unpack_time(requested)?,
                        deadline: unpack_time(deadline)?,
                    });
                }
                GAINING_REGISTRAR => entry.pending_transfer.as_mut()?.to = unpack_text(value)?,
                _ => return None,
            }
        }
        Some(LocatedEntry { pos, entry })
    }
}

/// The first eight bytes of a name, as a number that sorts as they do.
fn prefix_of(name: &[u8]) -> u64 {
    let mut bytes = [0; 8];
    let length = name.len().min(bytes.len());
    bytes[..length].copy_from_slice(&name[..length]);
    u64::from_be_bytes(bytes)
}

fn unpack_status(number: &u8) -> Option<Status> {
    Status::all().nth((*number).into())
}

fn unpack_text(value: &[u8]) -> Option<String> {
    Some(str::from_utf8(value).ok()?.to_owned())
}

fn unpack_time(value: &[u8]) -> Option<Timestamp> {
    Timestamp::from_second(i64::from_le_bytes(value.try_into().ok()?)).ok()
}

fn unpack_address(value: &[u8]) -> Option<IpAddr> {
    match <[u8; 4]>::try_from(value) {
        Ok(octets) => Some(octets.into()),
        Err(_) => Some(<[u8; 16]>::try_from(value).ok()?.into()),
    }
}

/// Where [`EntryBuffer::find`] looks first: after the group that it found last. The store gives its
/// names in the buffer's order.
#[derive(Default)]
pub struct SearchHint {
    position: usize,
}

/// Consecutive groups of a sorted buffer.
pub struct EntryRange<'a> {
    buffer: &'a EntryBuffer,
    starts: &'a [EntryStart],
    /// That of the first group.
    position: usize,
}

impl<'a> EntryRange<'a> {
    pub fn groups(self) -> impl Iterator<Item = EntryGroup<'a>> {
        let buffer = self.buffer;
        let mut next = self.position;
        let groups = self.starts.chunk_by(|a, b| buffer.have_same_name(a, b));
        groups.map(move |starts| {
            let position = next;
            next += starts.len();
            EntryGroup {
                buffer,
                starts,
                position,
            }
        })
    }
}

/// The entries of one name; never empty.
#[derive(Clone, Copy)]
pub struct EntryGroup<'a> {
    buffer: &'a EntryBuffer,
    starts: &'a [EntryStart],
    /// Tells it from the buffer's other groups.
    pub position: usize,
}

impl EntryGroup<'_> {
    /// The name as the store has it.
    pub fn key(&self) -> &str {
        str::from_utf8(self.buffer.name_at(&self.starts[0])).expect("host names are ASCII")
    }

    /// `None` unless the group is a single entry that has one.
    pub fn brief(&self) -> Option<DomainBrief> {
        match self.starts {
            [only] => only.brief,
            _ => None,
        }
    }

    pub fn name(&self) -> Name {
        // Whoever needs the name goes on to the entries, and then to the following groups.
        self.buffer.fetch_ahead(self.position);
        Name::from_ascii(self.key()).expect("only host names are packed")
    }

    /// In the order in which they were read.
    pub fn entries(&self) -> impl Iterator<Item = LocatedEntry> {
        self.starts.iter().map(|start| self.unpack(start))
    }

    /// `None` if there are several.
    pub fn only_entry(&self) -> Option<LocatedEntry> {
        match self.starts {
            [only] => Some(self.unpack(only)),
            _ => None,
        }
    }

    /// Where the last entry was read.
    pub fn last_pos(&self) -> SourcePos {
        self.pos(&self.starts[self.starts.len() - 1])
    }

    /// Splits the entries into runs for which `source` gives the same number.
    pub fn split_by(&self, source: impl Fn(SourcePos) -> usize) -> impl Iterator<Item = Self> {
        let runs = self
            .starts
            .chunk_by(move |a, b| source(self.pos(a)) == source(self.pos(b)));
        runs.map(|starts| Self { starts, ..*self })
    }

    fn unpack(&self, start: &EntryStart) -> LocatedEntry {
        self.buffer.unpack(start).expect("`push` packed it")
    }

    fn pos(&self, start: &EntryStart) -> SourcePos {
        let (pos, _) = self.buffer.unpack_pos(start).expect("`push` packed it");
        pos
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn a_large_buffer_groups_its_entries_as_a_sorted_map_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut buffer = EntryBuffer::default();
        let nameserver = |number| Name::from_ascii(&format!("ns{number}.example")).unwrap();
        let nameservers = Vec::from_iter((0..40).map(nameserver));
        let mut part = EntryBuffer::default();
        let mut expected = BTreeMap::<String, Vec<_>>::new();
        for line in 0..3 * RANGE as u32 {
            // Names of all lengths around that of the prefix, many of them several times.
            let length = random.usize(1..12);
            let label: String = (0..length).map(|_| random.char('a'..='b')).collect();
            let text = label + ["", ".a", "-a.b"][random.usize(..3)];
            let entry = ImportEntry {
                registrar: Some(format!("{line:250}")),
                nameservers: nameservers[..random.usize(..nameservers.len())].to_vec(),
                says_ok: random.bool(),
                says_inactive: random.bool(),
                removed: random.bool(),
                ..ImportEntry::default()
            };
            let name = Name::from_ascii(&text).unwrap();
            part.push(name.view(), SourcePos { file: 0, line }, &entry);
            expected.entry(text).or_default().push((line, entry));
            // The last part has more than one block.
            if line < RANGE as u32 / 2 && random.usize(..100) == 0 {
                buffer.append(&std::mem::take(&mut part));
            }
        }
        assert!(part.blocks.len() > 1);
        buffer.append(&part);
        buffer.sort();
        assert!(buffer.blocks.len() > 1 && buffer.ranges().count() > 1);
        assert_eq!(buffer.groups().count(), expected.len());
        let mut hint = SearchHint::default();
        for (group, (name, entries)) in buffer.groups().zip(expected) {
            assert_eq!(group.key(), name);
            let hinted = buffer.find(&name, &mut hint).unwrap();
            let searched = buffer.find(&name, &mut SearchHint::default()).unwrap();
            assert_eq!([hinted.position, searched.position], [group.position; 2]);
            for group in [group, hinted, searched] {
                let unpacked = group.entries().map(|it| (it.pos.line, it.entry));
                assert_eq!(Vec::from_iter(unpacked), entries);
            }
            assert!(buffer.find(&(name + "c"), &mut hint).is_none());
        }
    }
}
