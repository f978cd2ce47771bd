//! A zone file as it is, with its TTLs and occluded names, in canonical order.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use rayon::slice::ParallelSliceMut;

use super::{VerifyReport, ZonemdStatus};
use crate::dns::{Name, NameRef, RecordRef, Rtype, Serial, Soa};
use crate::input::{Fault, Faults, InputError, MAX_RECORDS_PER_NAME, Place, ZoneReader};

#[derive(Default)]
pub struct FileZone {
    /// Owners and rdata; records in a row share their owner.
    bytes: Vec<u8>,
    pub slots: Vec<RecordSlot>,
    files: Vec<Arc<Path>>,
    /// Its owner is the apex.
    pub soa: RecordSlot,
}

/// A record, by its place in the zone's bytes.
#[derive(Clone, Copy, Default)]
pub struct RecordSlot {
    owner: usize,
    rdata: usize,
    ttl: u32,
    line: u32,
    rtype: u16,
    rdata_length: u16,
    file: u16,
    owner_length: u8,
}

/// Whose data the records at a name are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Authority {
    Authoritative,
    Delegation,
    /// Below a delegation or a DNAME.
    Occluded,
}

/// The records of one name, by type and then by rdata.
#[derive(Clone, Copy)]
pub struct FileNode<'a> {
    pub zone: &'a FileZone,
    pub slots: &'a [RecordSlot],
    pub authority: Authority,
}

/// The records of one name and type.
#[derive(Clone, Copy)]
pub struct FileRrset<'a> {
    pub rtype: Rtype,
    /// Never empty.
    pub slots: &'a [RecordSlot],
}

impl FileZone {
    /// Gives a zone whose first name has its SOA, and a report of what showed on the way.
    pub fn read(
        mut reader: ZoneReader,
        origin: Option<&Name>,
    ) -> Result<(Self, VerifyReport), InputError> {
        let mut zone = Self::default();
        let mut faults = Faults::default();
        while let Some((record, place)) = reader.next(&mut faults)? {
            zone.push(record, place);
        }
        // Bad syntax makes the file unreadable. A record of another class is only a fault of the zone.
        if !reader.only_class_faults || faults.is_hopeless() {
            return Err(faults.into());
        }
        let Some((soa, serial)) = zone.find_soa(origin) else {
            let name = origin.map_or(String::new(), |name| format!(" for {name}"));
            faults.push(reader.place().fault(format!("the file has no SOA{name}")));
            return Err(faults.into());
        };
        zone.soa = soa;
        let guess = reader.used_guess().map(|guess| {
            format!("took the origin {guess} from the file's name; use --origin to set another")
        });
        let mut warnings = reader.warnings;
        warnings.extend(guess);
        zone.sort(&mut warnings);
        zone.check_shape(&mut faults)?;
        let report = VerifyReport {
            zone: zone.get(soa).owner.to_name(),
            serial,
            records: zone.slots.len(),
            signatures: 0,
            earliest_expiry: None,
            denial: None,
            zonemd: ZonemdStatus::Absent,
            warnings,
            faults,
        };
        Ok((zone, report))
    }

    /// The first SOA, of `origin` if that is known, and its serial.
    fn find_soa(&self, origin: Option<&Name>) -> Option<(RecordSlot, Serial)> {
        let is_soa = |record: RecordRef<'_>| {
            record.rtype == Rtype::SOA && origin.is_none_or(|name| name.view() == record.owner)
        };
        let &slot = self.slots.iter().find(|&&slot| is_soa(self.get(slot)))?;
        Some((slot, Soa::parse(self.get(slot).rdata)?.serial))
    }

    fn push(&mut self, record: RecordRef<'_>, place: &Place) {
        let is_same_file = self
            .files
            .last()
            .is_some_and(|last| Arc::ptr_eq(last, &place.path));
        if !is_same_file {
            self.files.push(place.path.clone());
        }
        let owner = match self.slots.last() {
            Some(&last) if self.get(last).owner == record.owner => last.owner,
            _ => self.store(record.owner.wire()),
        };
        let slot = RecordSlot {
            owner,
            rdata: self.store(record.rdata),
            ttl: record.ttl,
            line: place.line.try_into().unwrap_or(u32::MAX),
            rtype: record.rtype.0,
            rdata_length: record.rdata.len() as u16,
            file: self.files.len() as u16 - 1,
            owner_length: record.owner.wire().len() as u8,
        };
        self.slots.push(slot);
    }

    fn store(&mut self, bytes: &[u8]) -> usize {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()
    }

    /// RFC 8976 §3.3.1: each record once, and none from outside the zone.
    fn sort(&mut self, warnings: &mut Vec<String>) {
        let mut slots = std::mem::take(&mut self.slots);
        let origin = self.get(self.soa).owner;
        let is_outside = |slot: &mut RecordSlot| !self.get(*slot).owner.is_within(origin);
        let outside: Vec<_> = slots.extract_if(.., is_outside).collect();
        if let Some(&first) = outside.first() {
            let cause = format!(
                "ignored, because it is outside the zone ({} such records in all)",
                outside.len()
            );
            warnings.push(self.fault(first, cause).to_string());
        }
        let key = |slot: &RecordSlot| {
            let record = self.get(*slot);
            (record.owner, record.rtype, record.rdata)
        };
        slots.par_sort_by_key(key);
        slots.dedup_by_key(|slot| key(slot));
        self.slots = slots;
    }

    fn check_shape(&self, faults: &mut Faults) -> Result<(), Fault> {
        for slots in self.names() {
            if let Some(&surplus) = slots.get(MAX_RECORDS_PER_NAME) {
                return Err(self
                    .place(surplus)
                    .too_many_records(self.get(surplus).owner));
            }
        }
        let soa = self.get(self.soa);
        for &slot in self.slots.iter().filter(|slot| slot.rtype == Rtype::SOA.0) {
            let other = self.get(slot);
            if other.owner != soa.owner || other.rdata != soa.rdata {
                faults.push(self.fault(slot, "a zone has only one SOA"));
            }
        }
        Ok(())
    }

    fn names(&self) -> impl Iterator<Item = &[RecordSlot]> {
        let same = |&a: &RecordSlot, &b: &RecordSlot| self.get(a).owner == self.get(b).owner;
        self.slots.chunk_by(same)
    }

    /// Every name that has records, the apex first.
    pub fn nodes(&self) -> Vec<FileNode<'_>> {
        let mut nodes = Vec::new();
        // In canonical order, the names that a cut hides follow it directly.
        let mut cut = None;
        for slots in self.names() {
            let mut node = FileNode {
                zone: self,
                slots,
                authority: Authority::Authoritative,
            };
            if cut.is_some_and(|cut| node.name().is_below(cut)) {
                node.authority = Authority::Occluded;
            } else if node.has(Rtype::NS) && !nodes.is_empty() {
                node.authority = Authority::Delegation;
                cut = Some(node.name());
            } else if node.has(Rtype::DNAME) {
                cut = Some(node.name());
            }
            nodes.push(node);
        }
        nodes
    }

    pub fn get(&self, slot: RecordSlot) -> RecordRef<'_> {
        RecordRef {
            owner: NameRef::from_checked(&self.bytes[slot.owner..][..slot.owner_length.into()]),
            rtype: Rtype(slot.rtype),
            rdata: &self.bytes[slot.rdata..][..slot.rdata_length.into()],
            ttl: slot.ttl,
        }
    }

    fn place(&self, slot: RecordSlot) -> Place {
        Place {
            path: self.files[usize::from(slot.file)].clone(),
            line: slot.line.into(),
        }
    }

    /// A fault at a record, which it names by owner and type.
    pub fn fault(&self, slot: RecordSlot, cause: impl Display) -> Fault {
        let RecordRef { owner, rtype, .. } = self.get(slot);
        self.place(slot)
            .bad_value(&format!("{owner} {rtype}"), cause)
    }
}

impl<'a> FileNode<'a> {
    pub fn name(self) -> NameRef<'a> {
        self.zone.get(self.slots[0]).owner
    }

    pub fn rrsets(self) -> impl Iterator<Item = FileRrset<'a>> {
        let sets = self.slots.chunk_by(|a, b| a.rtype == b.rtype);
        sets.map(|slots| FileRrset {
            rtype: Rtype(slots[0].rtype),
            slots,
        })
    }

    /// Empty if there is none.
    pub fn rrset(self, rtype: Rtype) -> &'a [RecordSlot] {
        let found = self.rrsets().find(|set| set.rtype == rtype);
        found.map_or(&[], |set| set.slots)
    }

    pub fn has(self, rtype: Rtype) -> bool {
        !self.rrset(rtype).is_empty()
    }

    /// Whether the name has more than what DNSSEC adds, and no cut hides it.
    pub fn exists(self) -> bool {
        let is_added = |rtype| matches!(rtype, Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3);
        self.authority != Authority::Occluded && self.rrsets().any(|set| !is_added(set.rtype))
    }

    /// Whether the zone signs this name's records of a type (RFC 4035 §2.2).
    pub fn signs(self, rtype: Rtype) -> bool {
        // An NSEC3 is the zone's own even where its hash happens to equal a delegated name.
        if rtype == Rtype::NSEC3 {
            return true;
        }
        match self.authority {
            Authority::Authoritative => rtype != Rtype::RRSIG,
            Authority::Delegation => matches!(rtype, Rtype::DS | Rtype::NSEC),
            Authority::Occluded => false,
        }
    }
}

/// Appends a record as it is signed and digested (RFC 4034 §6.2).
pub fn write_canonical(record: RecordRef<'_>, out: &mut Vec<u8>) {
    const CLASS_IN: u16 = 1;
    out.extend_from_slice(record.owner.wire());
    out.extend(record.rtype.0.to_be_bytes());
    out.extend(CLASS_IN.to_be_bytes());
    out.extend(record.ttl.to_be_bytes());
    out.extend((record.rdata.len() as u16).to_be_bytes());
    out.extend_from_slice(record.rdata);
}
