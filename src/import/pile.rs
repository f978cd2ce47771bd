//! Entries packed into bytes, so that ten million of them fit in memory and can be sorted.

use std::collections::HashMap;
use std::net::IpAddr;

use jiff::Timestamp;
use rayon::slice::ParallelSliceMut;

use super::entry::Entry;
use crate::dns::{Ds, Name, NameRef};
use crate::registry::Status;

/// Where an entry was read, as indexes into the stage's tables.
#[derive(Clone, Copy)]
pub struct Mark {
    pub file: u32,
    pub line: u32,
}

/// Each entry is a run of fields, and each field a tag, a length and so many bytes.
#[derive(Default)]
pub struct Pile {
    bytes: Vec<u8>,
    starts: Vec<usize>,
    /// Most domains share a few nameservers, so entries hold their numbers.
    nameservers: Vec<Name>,
    numbers: HashMap<Name, u32>,
}

const NAME: u8 = 0;
const MARK: u8 = 1;
const FLAGS: u8 = 2;
const STATUS: u8 = 3;
const NAMESERVER: u8 = 4;
const DS: u8 = 5;
const ADDRESS: u8 = 6;
const REGISTRAR: u8 = 7;
const CREATED: u8 = 8;
const EXPIRES: u8 = 9;

impl Pile {
    /// `name` must be a host name, and the registrar at most 255 bytes long.
    pub fn push(&mut self, name: NameRef<'_>, mark: Mark, entry: &Entry) {
        let start = self.bytes.len();
        self.starts.push(start);
        // As text, so that the pile sorts as the store's index does and loads quickly.
        self.bytes.extend([NAME, 0]);
        name.write_absolute(&mut self.bytes);
        self.bytes.pop();
        self.bytes[start + 1] = (self.bytes.len() - start - 2) as u8;
        self.put(
            MARK,
            [mark.file, mark.line].map(u32::to_le_bytes).as_flattened(),
        );
        let flags = [entry.says_ok, entry.says_inactive, entry.removed];
        self.put(FLAGS, &flags.map(u8::from));
        for status in entry.statuses.iter() {
            self.put(STATUS, &[status as u8]);
        }
        for nameserver in &entry.nameservers {
            let number = self.number(nameserver);
            self.put(NAMESERVER, &number.to_le_bytes());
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
        for (tag, time) in [(CREATED, entry.created), (EXPIRES, entry.expires)] {
            if let Some(time) = time {
                self.put(tag, &time.as_second().to_le_bytes());
            }
        }
    }

    fn put(&mut self, tag: u8, value: &[u8]) {
        let length = u8::try_from(value.len()).expect("readers limit each value");
        self.bytes.extend([tag, length]);
        self.bytes.extend_from_slice(value);
    }

    fn number(&mut self, nameserver: &Name) -> u32 {
        if let Some(&number) = self.numbers.get(nameserver) {
            return number;
        }
        let number = self.nameservers.len() as u32;
        self.nameservers.push(nameserver.clone());
        self.numbers.insert(nameserver.clone(), number);
        number
    }

    /// Orders the entries by name, and those of one name as they were read.
    pub fn sort(&mut self) {
        let bytes = &self.bytes;
        self.starts
            .par_sort_unstable_by_key(|&start| (name_at(bytes, start), start));
    }

    /// The entries of each name, once the pile is sorted.
    pub fn groups(&self) -> impl Iterator<Item = Group<'_>> {
        let same = |&a: &usize, &b: &usize| name_at(&self.bytes, a) == name_at(&self.bytes, b);
        let groups = self.starts.chunk_by(same);
        groups.map(|starts| Group { pile: self, starts })
    }

    /// The entries of one name, once the pile is sorted.
    pub fn find(&self, name: &str) -> Option<Group<'_>> {
        let at = |&start: &usize| name_at(&self.bytes, start);
        let rest = &self.starts[self.starts.partition_point(|s| at(s) < name.as_bytes())..];
        let count = rest.iter().take_while(|s| at(s) == name.as_bytes()).count();
        let starts = &rest[..count];
        (count > 0).then_some(Group { pile: self, starts })
    }

    fn unpack(&self, start: usize) -> Option<(Mark, Entry)> {
        let rest = &self.bytes[start + 2 + name_at(&self.bytes, start).len() + 2..];
        let (file, rest) = rest.split_first_chunk()?;
        let (line, mut rest) = rest.split_first_chunk()?;
        let [file, line] = [*file, *line].map(u32::from_le_bytes);
        let mut entry = Entry::default();
        while let [tag @ FLAGS..=EXPIRES, length, tail @ ..] = rest {
            let value;
            (value, rest) = tail.split_at(usize::from(*length));
            let time = || Timestamp::from_second(i64::from_le_bytes(value.try_into().ok()?)).ok();
            match (*tag, value) {
                (FLAGS, &[ok, inactive, removed]) => {
                    [entry.says_ok, entry.says_inactive, entry.removed] =
                        [ok, inactive, removed].map(|flag| flag == 1);
                }
                (STATUS, &[index]) => entry.statuses.insert(Status::all().nth(index.into())?),
                (NAMESERVER, _) => {
                    let number = u32::from_le_bytes(value.try_into().ok()?) as usize;
                    entry.nameservers.push(self.nameservers[number].clone());
                }
                (DS, _) => entry.ds.push(Ds::from_rdata(value).ok()?),
                (ADDRESS, &[a, b, c, d]) => entry.addresses.push([a, b, c, d].into()),
                (ADDRESS, _) => entry
                    .addresses
                    .push(<[u8; 16]>::try_from(value).ok()?.into()),
                (REGISTRAR, _) => entry.registrar = Some(str::from_utf8(value).ok()?.to_owned()),
                (CREATED, _) => entry.created = Some(time()?),
                (EXPIRES, _) => entry.expires = Some(time()?),
                _ => return None,
            }
        }
        Some((Mark { file, line }, entry))
    }
}

fn name_at(bytes: &[u8], start: usize) -> &[u8] {
    &bytes[start + 2..][..usize::from(bytes[start + 1])]
}

/// The entries of one name; never empty.
pub struct Group<'a> {
    pile: &'a Pile,
    starts: &'a [usize],
}

impl Group<'_> {
    pub fn name(&self) -> Name {
        let text = str::from_utf8(name_at(&self.pile.bytes, self.starts[0])).ok();
        let name = text.and_then(|text| Name::from_ascii(text).ok());
        name.expect("only host names are packed")
    }

    pub fn entries(&self) -> impl Iterator<Item = (Mark, Entry)> {
        let unpack = |&start| self.pile.unpack(start).expect("`push` packed it");
        self.starts.iter().map(unpack)
    }
}
