//! Entries packed into bytes, so that ten million of them fit in memory and can be sorted.

use std::collections::HashMap;
use std::net::IpAddr;

use jiff::Timestamp;
use rayon::slice::ParallelSliceMut;

use super::entry::ImportEntry;
use crate::dns::{Ds, Name, NameRef};
use crate::lifecycle::ImportedTransfer;
use crate::registry::{Status, Statuses};

/// Where an entry was read. `Staging::place` turns it into a path and a line.
#[derive(Clone, Copy, Default)]
pub struct SourcePos {
    pub file: u32,
    pub line: u32,
}

/// An entry and where it was read.
pub struct LocatedEntry {
    pub pos: SourcePos,
    pub entry: ImportEntry,
}

/// Each entry is a run of fields, and each field a tag byte, a length byte and the value. An entry
/// begins with its `NAME`, and ends where the next one begins.
#[derive(Default)]
pub struct EntryBuffer {
    bytes: Vec<u8>,
    /// The offset of each entry. Sorting moves only these.
    starts: Vec<usize>,
    /// Most domains share a few nameservers, so entries hold indexes into this list.
    nameservers: Vec<Name>,
    nameserver_indexes: HashMap<Name, u32>,
}

/// The bytes of a field before its value: the tag and the length.
const FIELD_HEAD: usize = 2;

const NAME: u8 = 0;
const POS: u8 = 1;
const FLAGS: u8 = 2;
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

impl EntryBuffer {
    /// `name` must be a host name, and each text at most 255 bytes long.
    pub fn push(&mut self, name: NameRef<'_>, pos: SourcePos, entry: &ImportEntry) {
        self.starts.push(self.bytes.len());
        self.put_name(name);
        let pos = [pos.file.to_le_bytes(), pos.line.to_le_bytes()];
        self.put(POS, pos.as_flattened());
        let flags = [entry.says_ok, entry.says_inactive, entry.removed];
        self.put(FLAGS, &flags.map(u8::from));
        for status in entry.statuses.iter() {
            self.put(STATUS, &[status as u8]);
        }
        for nameserver in &entry.nameservers {
            let index = self.index_of(nameserver);
            self.put(NAMESERVER, &index.to_le_bytes());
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

    /// The name is kept as the store keeps it, as text without the final dot. The buffer then
    /// sorts as the store's index does, which makes inserting quick.
    fn put_name(&mut self, name: NameRef<'_>) {
        let start = self.bytes.len();
        self.bytes.extend([NAME, 0]);
        name.write_absolute(&mut self.bytes);
        self.bytes.pop();
        let length = self.bytes.len() - start - FIELD_HEAD;
        self.bytes[start + 1] = length as u8;
    }

    fn put(&mut self, tag: u8, value: &[u8]) {
        let length = u8::try_from(value.len()).expect("readers limit each value");
        self.bytes.extend([tag, length]);
        self.bytes.extend_from_slice(value);
    }

    fn index_of(&mut self, nameserver: &Name) -> u32 {
        if let Some(&index) = self.nameserver_indexes.get(nameserver) {
            return index;
        }
        let index = self.nameservers.len() as u32;
        self.nameservers.push(nameserver.clone());
        self.nameserver_indexes.insert(nameserver.clone(), index);
        index
    }

    /// Orders the entries by name, and those of one name as they were read.
    pub fn sort(&mut self) {
        let bytes = &self.bytes;
        self.starts
            .par_sort_unstable_by_key(|&start| (name_at(bytes, start), start));
    }

    /// The entries of each name, once the buffer is sorted.
    pub fn groups(&self) -> impl Iterator<Item = EntryGroup<'_>> {
        let same = |&a: &usize, &b: &usize| name_at(&self.bytes, a) == name_at(&self.bytes, b);
        let mut next = 0;
        self.starts.chunk_by(same).map(move |starts| {
            let position = next;
            next += starts.len();
            EntryGroup {
                buffer: self,
                starts,
                position,
            }
        })
    }

    /// Every [`EntryGroup::position`] is less.
    pub fn entry_count(&self) -> usize {
        self.starts.len()
    }

    /// The entries of one name, once the buffer is sorted.
    pub fn find(&self, name: &str) -> Option<EntryGroup<'_>> {
        let name = name.as_bytes();
        let name_of = |&start: &usize| name_at(&self.bytes, start);
        let first = self.starts.partition_point(|start| name_of(start) < name);
        let rest = &self.starts[first..];
        let count = rest.iter().take_while(|s| name_of(s) == name).count();
        if count == 0 {
            return None;
        }
        Some(EntryGroup {
            buffer: self,
            starts: &rest[..count],
            position: first,
        })
    }

    /// `None` only for bytes that [`Self::push`] did not write.
    fn unpack(&self, start: usize) -> Option<LocatedEntry> {
        let name_end = start + FIELD_HEAD + name_at(&self.bytes, start).len();
        let mut rest = &self.bytes[name_end..];
        let mut pos = SourcePos::default();
        let mut entry = ImportEntry::default();
        while let [tag, length, tail @ ..] = rest
            && *tag != NAME
        {
            let (value, after) = tail.split_at(usize::from(*length));
            rest = after;
            match *tag {
                POS => {
                    let (file, line) = value.split_at(4);
                    pos.file = unpack_u32(file)?;
                    pos.line = unpack_u32(line)?;
                }
                FLAGS => {
                    entry.says_ok = value[0] == 1;
                    entry.says_inactive = value[1] == 1;
                    entry.removed = value[2] == 1;
                }
                STATUS => entry.statuses.insert(unpack_status(&value[0])?),
                NAMESERVER => {
                    let index = unpack_u32(value)? as usize;
                    entry.nameservers.push(self.nameservers[index].clone());
                }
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

fn name_at(bytes: &[u8], start: usize) -> &[u8] {
    let length = usize::from(bytes[start + 1]);
    &bytes[start + FIELD_HEAD..][..length]
}

fn unpack_status(number: &u8) -> Option<Status> {
    Status::all().nth((*number).into())
}

fn unpack_text(value: &[u8]) -> Option<String> {
    Some(str::from_utf8(value).ok()?.to_owned())
}

fn unpack_u32(value: &[u8]) -> Option<u32> {
    Some(u32::from_le_bytes(value.try_into().ok()?))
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

/// The entries of one name; never empty.
pub struct EntryGroup<'a> {
    buffer: &'a EntryBuffer,
    starts: &'a [usize],
    /// Tells it from the buffer's other groups.
    pub position: usize,
}

impl EntryGroup<'_> {
    /// The name as the store has it.
    pub fn key(&self) -> &str {
        let bytes = name_at(&self.buffer.bytes, self.starts[0]);
        str::from_utf8(bytes).expect("host names are ASCII")
    }

    pub fn name(&self) -> Name {
        Name::from_ascii(self.key()).expect("only host names are packed")
    }

    /// In the order in which they were read.
    pub fn entries(&self) -> impl Iterator<Item = LocatedEntry> {
        let unpack = |&start| self.buffer.unpack(start).expect("`push` packed it");
        self.starts.iter().map(unpack)
    }
}
