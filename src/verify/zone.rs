//! A zone file as it is, with its TTLs and occluded names, in canonical order.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use rayon::slice::ParallelSliceMut;

use super::{Digest, Report};
use crate::dns::{Name, NameRef, RecordRef, Rtype, Soa};
use crate::input::{Fault, Faults, InputError, MAX_RECORDS_PER_NAME, Place, ZoneReader};

#[derive(Default)]
pub struct Zone {
    /// Owners and rdata; records in a row share their owner.
    bytes: Vec<u8>,
    pub slots: Vec<Slot>,
    files: Vec<Arc<Path>>,
    pub soa: Slot,
}

/// A record, by its place in the zone's bytes.
#[derive(Clone, Copy, Default)]
pub struct Slot {
    owner: usize,
    rdata: usize,
    ttl: u32,
    line: u32,
    rtype: u16,
    rdata_length: u16,
    file: u16,
    owner_length: u8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Authoritative,
    Delegation,
    /// Below a delegation or a DNAME.
    Occluded,
}

/// The records of one name, by type and then by rdata.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub zone: &'a Zone,
    pub slots: &'a [Slot],
    pub role: Role,
}

impl Zone {
    /// Gives a zone whose first name has its SOA, and a report of what showed on the way.
    pub fn read(
        mut reader: ZoneReader,
        origin: Option<&Name>,
    ) -> Result<(Self, Report), InputError> {
        let (mut zone, mut faults) = (Self::default(), Faults::default());
        while let Some((record, place)) = reader.next(&mut faults)? {
            zone.push(record, place);
        }
        // A record of another class is readable, and a fault of the zone.
        if !reader.only_class_faults || faults.is_hopeless() {
            return Err(faults.into());
        }
        let is_soa = |record: RecordRef<'_>| {
            record.rtype == Rtype::SOA && origin.is_none_or(|name| name.view() == record.owner)
        };
        let first_soa = zone.slots.iter().find(|&&slot| is_soa(zone.get(slot)));
        let soa =
            first_soa.and_then(|&slot| Some((slot, Soa::parse(zone.get(slot).rdata)?.serial)));
        let Some((soa, serial)) = soa else {
            let name = origin.map_or(String::new(), |name| format!(" for {name}"));
            faults.push(reader.place().fault(format!("the file has no SOA{name}")));
            return Err(faults.into());
        };
        zone.soa = soa;
        let guess = reader.used_guess().map(|guess| {
            format!("took the origin {guess} from the file's name; --origin sets another")
        });
        let mut warnings = reader.warnings;
        warnings.extend(guess);
        zone.sort(&mut warnings);
        zone.check_shape(&mut faults)?;
        let report = Report {
            zone: zone.get(soa).owner.to_name(),
            serial,
            records: zone.slots.len(),
            signatures: 0,
            earliest_expiry: None,
            denial: None,
            zonemd: Digest::Absent,
            warnings,
            faults,
        };
        Ok((zone, report))
    }

    fn push(&mut self, record: RecordRef<'_>, place: &Place) {
        if !self
            .files
            .last()
            .is_some_and(|f| Arc::ptr_eq(f, &place.path))
        {
            self.files.push(place.path.clone());
        }
        let owner = match self.slots.last() {
            Some(&last) if self.get(last).owner == record.owner => last.owner,
            _ => self.store(record.owner.wire()),
        };
        let slot = Slot {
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
        let mut outside = slots.extract_if(.., |slot| !self.get(*slot).owner.is_within(origin));
        if let Some(first) = outside.next() {
            let cause = format!(
                "left out, as are all {} outside the zone",
                1 + outside.count()
            );
            warnings.push(self.fault(first, cause).to_string());
        } else {
            drop(outside);
        }
        let key = |slot: &Slot| {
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
            if (self.get(slot).owner, self.get(slot).rdata) != (soa.owner, soa.rdata) {
                faults.push(self.fault(slot, "a zone has only one SOA"));
            }
        }
        Ok(())
    }

    fn names(&self) -> impl Iterator<Item = &[Slot]> {
        let same = |&a: &Slot, &b: &Slot| self.get(a).owner == self.get(b).owner;
        self.slots.chunk_by(same)
    }

    /// Every name that has records, the apex first.
    pub fn nodes(&self) -> Vec<Node<'_>> {
        let (mut nodes, mut cut) = (Vec::new(), None);
        for slots in self.names() {
            let mut node = Node {
                zone: self,
                slots,
                role: Role::Authoritative,
            };
            if cut.is_some_and(|cut| node.name().is_below(cut)) {
                node.role = Role::Occluded;
            } else if node.has(Rtype::NS) && !nodes.is_empty() {
                (node.role, cut) = (Role::Delegation, Some(node.name()));
            } else if node.has(Rtype::DNAME) {
                cut = Some(node.name());
            }
            nodes.push(node);
        }
        nodes
    }

    pub fn get(&self, slot: Slot) -> RecordRef<'_> {
        RecordRef {
            owner: NameRef::from_checked(&self.bytes[slot.owner..][..slot.owner_length.into()]),
            rtype: Rtype(slot.rtype),
            rdata: &self.bytes[slot.rdata..][..slot.rdata_length.into()],
            ttl: slot.ttl,
        }
    }

    fn place(&self, slot: Slot) -> Place {
        Place {
            path: self.files[usize::from(slot.file)].clone(),
            line: slot.line.into(),
        }
    }

    /// A fault at a record, which it names by owner and type.
    pub fn fault(&self, slot: Slot, cause: impl Display) -> Fault {
        let RecordRef { owner, rtype, .. } = self.get(slot);
        self.place(slot)
            .bad_value(&format!("{owner} {rtype}"), cause)
    }
}

impl<'a> Node<'a> {
    pub fn name(self) -> NameRef<'a> {
        self.zone.get(self.slots[0]).owner
    }

    pub fn rrsets(self) -> impl Iterator<Item = (Rtype, &'a [Slot])> {
        let sets = self.slots.chunk_by(|a, b| a.rtype == b.rtype);
        sets.map(|set| (Rtype(set[0].rtype), set))
    }

    /// Empty if there is none.
    pub fn rrset(self, rtype: Rtype) -> &'a [Slot] {
        let found = self.rrsets().find(|set| set.0 == rtype);
        found.map_or(&[], |set| set.1)
    }

    pub fn has(self, rtype: Rtype) -> bool {
        !self.rrset(rtype).is_empty()
    }

    /// Whether the zone signs this name's records of a type (RFC 4035 §2.2).
    pub fn signs(self, rtype: Rtype) -> bool {
        match self.role {
            _ if rtype == Rtype::NSEC3 => true,
            Role::Authoritative => rtype != Rtype::RRSIG,
            Role::Delegation => matches!(rtype, Rtype::DS | Rtype::NSEC),
            Role::Occluded => false,
        }
    }
}

/// Appends a record as it is signed and digested (RFC 4034 §6.2).
pub fn canonical(record: RecordRef<'_>, out: &mut Vec<u8>) {
    const CLASS_IN: u16 = 1;
    out.extend_from_slice(record.owner.wire());
    out.extend(record.rtype.0.to_be_bytes());
    out.extend(CLASS_IN.to_be_bytes());
    out.extend(record.ttl.to_be_bytes());
    out.extend((record.rdata.len() as u16).to_be_bytes());
    out.extend_from_slice(record.rdata);
}
