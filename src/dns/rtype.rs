//! Record types. Their names and rdata formats are in [`super::text`].

/// A record type by its IANA number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Rtype(pub u16);

impl Rtype {
    pub const A: Self = Self(1);
    pub const NS: Self = Self(2);
    pub const CNAME: Self = Self(5);
    pub const SOA: Self = Self(6);
    pub const AAAA: Self = Self(28);
    pub const DNAME: Self = Self(39);
    pub const DS: Self = Self(43);
    pub const RRSIG: Self = Self(46);
    pub const NSEC: Self = Self(47);
    pub const DNSKEY: Self = Self(48);
    pub const NSEC3: Self = Self(50);
    pub const NSEC3PARAM: Self = Self(51);
    pub const CDS: Self = Self(59);
    pub const CDNSKEY: Self = Self(60);
    pub const ZONEMD: Self = Self(63);
    /// In records of this private type at the apex, BIND notes how far it is with each key.
    pub const BIND_SIGNING_STATE: Self = Self(65534);

    pub fn is_address(self) -> bool {
        matches!(self, Self::A | Self::AAAA)
    }

    /// Whether records of this type publish a zone's own keys.
    pub fn is_key(self) -> bool {
        matches!(self, Self::DNSKEY | Self::CDS | Self::CDNSKEY)
    }

    /// Whether records of this type follow from the rest of the zone.
    pub fn is_derived(self) -> bool {
        matches!(
            self,
            Self::RRSIG | Self::NSEC | Self::NSEC3 | Self::NSEC3PARAM | Self::ZONEMD
        )
    }
}

/// Appends the bitmap of RFC 4034 §4.1.2 for `types`, which must be sorted.
pub fn type_bitmap(types: &[Rtype], out: &mut Vec<u8>) {
    // A window holds the types that share their high byte, and ends with its last one.
    for window in types.chunk_by(|a, b| a.0 >> 8 == b.0 >> 8) {
        let [number, last] = window[window.len() - 1].0.to_be_bytes();
        let length = last / 8 + 1;
        out.extend([number, length]);
        let start = out.len();
        out.resize(start + usize::from(length), 0);
        for rtype in window {
            let bit = usize::from(rtype.0 & 0xff);
            out[start + bit / 8] |= 0x80 >> (bit % 8);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bitmap_of_rfc_4034_section_4_3_comes_out() {
        let mut bitmap = Vec::new();
        type_bitmap(&[1, 15, 46, 47, 1234].map(Rtype), &mut bitmap);
        let mut expected = vec![0, 6, 0x40, 1, 0, 0, 0, 3, 4, 0x1b];
        expected.extend([0; 26]);
        expected.push(0x20);
        assert_eq!(bitmap, expected);
    }
}
