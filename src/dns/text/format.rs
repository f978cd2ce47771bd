//! The name and the fields of each record type, and where those fields lie in wire form.

use std::fmt;
use std::ops::Range;

use super::rare::Rare;
use crate::dns::{NameRef, Rtype};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    U8,
    U16,
    U32,
    /// Seconds, which may be written like `1h30m`.
    Period,
    Algorithm,
    CertificateType,
    Type,
    Time,
    /// Lower-cased in canonical form (RFC 4034 §6.2).
    Domain,
    /// Keeps its case: NSEC (RFC 6840 §5.1) and all newer types.
    CasedDomain,
    Ipv4,
    Ipv6,
    Text,
    /// The unquoted property tag of CAA.
    Tag,
    Salt,
    Base32,
    /// Groups of bytes in hex: how many, how long, and what stands between them.
    Groups(usize, usize, char),
    // These take the rest of the data.
    Texts,
    LongText,
    Hex,
    Base64,
    Bitmap,
    Rare(Rare),
}

pub struct Format {
    pub rtype: Rtype,
    pub name: &'static str,
    pub fields: &'static [Field],
    /// Whether BIND, Knot, NSD and ldns all know the name; if not, `TYPEnnn` is written.
    pub portable: bool,
}

const fn common(number: u16, name: &'static str, fields: &'static [Field]) -> Format {
    Format {
        rtype: Rtype(number),
        name,
        fields,
        portable: true,
    }
}

const fn uncommon(number: u16, name: &'static str, fields: &'static [Field]) -> Format {
    Format {
        portable: false,
        ..common(number, name, fields)
    }
}

use Field::{
    Algorithm, Base32, Base64, Bitmap, CasedDomain, CertificateType, Domain, Groups, Hex, Ipv4,
    Ipv6, LongText, Period, Salt, Tag, Text, Texts, Time, Type, U8, U16, U32,
};

const SIGNATURE: &[Field] = &[Type, Algorithm, U8, Period, Time, Time, U16, Domain, Base64];
const KEY: &[Field] = &[U16, U8, Algorithm, Base64];
const DIGEST: &[Field] = &[U16, Algorithm, U8, Hex];
const SERVICE: &[Field] = &[U16, CasedDomain, Field::Rare(Rare::ServiceParameters)];
const OPAQUE: &[Field] = &[Field::Rare(Rare::Opaque)];

/// Sorted by number.
#[rustfmt::skip]
pub(super) const FORMATS: &[Format] = &[
    common(1, "A", &[Ipv4]),
    common(2, "NS", &[Domain]),
    uncommon(3, "MD", &[Domain]),
    uncommon(4, "MF", &[Domain]),
    common(5, "CNAME", &[Domain]),
    common(6, "SOA", &[Domain, Domain, U32, Period, Period, Period, Period]),
    uncommon(7, "MB", &[Domain]),
    uncommon(8, "MG", &[Domain]),
    uncommon(9, "MR", &[Domain]),
    uncommon(10, "NULL", OPAQUE),
    uncommon(11, "WKS", OPAQUE),
    common(12, "PTR", &[Domain]),
    common(13, "HINFO", &[Text, Text]),
    common(14, "MINFO", &[Domain, Domain]),
    common(15, "MX", &[U16, Domain]),
    common(16, "TXT", &[Texts]),
    common(17, "RP", &[Domain, Domain]),
    common(18, "AFSDB", &[U16, Domain]),
    uncommon(19, "X25", &[Text]),
    uncommon(20, "ISDN", &[Texts]),
    common(21, "RT", &[U16, Domain]),
    uncommon(24, "SIG", SIGNATURE),
    common(25, "KEY", KEY),
    uncommon(26, "PX", &[U16, Domain, Domain]),
    uncommon(27, "GPOS", &[Text, Text, Text]),
    common(28, "AAAA", &[Ipv6]),
    common(29, "LOC", &[Field::Rare(Rare::Location)]),
    uncommon(30, "NXT", &[Domain, Field::Rare(Rare::Opaque)]),
    common(33, "SRV", &[U16, U16, U16, Domain]),
    common(35, "NAPTR", &[U16, U16, Text, Text, Text, Domain]),
    common(36, "KX", &[U16, Domain]),
    common(37, "CERT", &[CertificateType, U16, Algorithm, Base64]),
    common(39, "DNAME", &[Domain]),
    common(42, "APL", &[Field::Rare(Rare::Prefixes)]),
    common(43, "DS", DIGEST),
    common(44, "SSHFP", &[U8, U8, Hex]),
    common(45, "IPSECKEY", &[U8, Field::Rare(Rare::Gateway)]),
    common(46, "RRSIG", SIGNATURE),
    common(47, "NSEC", &[CasedDomain, Bitmap]),
    common(48, "DNSKEY", KEY),
    common(49, "DHCID", &[Base64]),
    common(50, "NSEC3", &[U8, U8, U16, Salt, Base32, Bitmap]),
    common(51, "NSEC3PARAM", &[U8, U8, U16, Salt]),
    common(52, "TLSA", &[U8, U8, U8, Hex]),
    common(53, "SMIMEA", &[U8, U8, U8, Hex]),
    uncommon(55, "HIP", &[Field::Rare(Rare::HostIdentity)]),
    common(59, "CDS", DIGEST),
    common(60, "CDNSKEY", KEY),
    common(61, "OPENPGPKEY", &[Base64]),
    common(62, "CSYNC", &[U32, U16, Bitmap]),
    common(63, "ZONEMD", &[U32, U8, U8, Hex]),
    common(64, "SVCB", SERVICE),
    common(65, "HTTPS", SERVICE),
    common(99, "SPF", &[Texts]),
    common(104, "NID", &[U16, Groups(4, 2, ':')]),
    common(105, "L32", &[U16, Ipv4]),
    common(106, "L64", &[U16, Groups(4, 2, ':')]),
    common(107, "LP", &[U16, CasedDomain]),
    common(108, "EUI48", &[Groups(6, 1, '-')]),
    common(109, "EUI64", &[Groups(8, 1, '-')]),
    uncommon(250, "TSIG", OPAQUE),
    common(256, "URI", &[U16, U16, LongText]),
    common(257, "CAA", &[U8, Tag, LongText]),
    uncommon(32768, "TA", DIGEST),
    uncommon(32769, "DLV", DIGEST),
];

impl Format {
    pub fn of(rtype: Rtype) -> Option<&'static Self> {
        let index = FORMATS.binary_search_by_key(&rtype, |format| format.rtype);
        index.ok().map(|index| &FORMATS[index])
    }

    /// Hands over each field with its place in `rdata`. `None` if the data does not fit.
    pub fn walk(
        &self,
        rdata: &[u8],
        mut visit: impl FnMut(Field, Range<usize>) -> Option<()>,
    ) -> Option<()> {
        let mut start = 0;
        for &field in self.fields {
            let end = start + field.length(&rdata[start..])?;
            visit(field, start..end)?;
            start = end;
        }
        (start == rdata.len()).then_some(())
    }
}

impl Field {
    /// How many bytes at the front of `rest` this field takes; `None` if it is malformed.
    fn length(self, rest: &[u8]) -> Option<usize> {
        let counted = |bytes: &[u8]| bytes.first().map(|&length| 1 + usize::from(length));
        let length = match self {
            U8 | Algorithm => 1,
            U16 | CertificateType | Type => 2,
            U32 | Period | Time | Ipv4 => 4,
            Ipv6 => 16,
            Groups(count, size, _) => count * size,
            Domain | CasedDomain => NameRef::split(rest)?.0.wire().len(),
            Text | Salt => counted(rest)?,
            Base32 => counted(rest).filter(|&length| length > 1)?,
            Tag => {
                let tag = rest.get(1..counted(rest)?)?;
                let valid = !tag.is_empty() && tag.iter().all(u8::is_ascii_alphanumeric);
                valid.then_some(1 + tag.len())?
            }
            Texts => {
                let mut end = counted(rest)?;
                while end < rest.len() {
                    end += counted(&rest[end..])?;
                }
                end
            }
            LongText => rest.len(),
            Hex | Base64 => rest.len().max(1),
            Bitmap => is_bitmap(rest).then_some(rest.len())?,
            Self::Rare(rare) => rare.check(rest).map(|()| rest.len())?,
        };
        (length <= rest.len()).then_some(length)
    }
}

/// RFC 4034 §4.1.2: rising windows of 1 to 32 bytes, without trailing zeros.
fn is_bitmap(mut rest: &[u8]) -> bool {
    let mut previous = None;
    while let [window, length @ 1..=32, tail @ ..] = rest {
        match tail.split_at_checked(usize::from(*length)) {
            Some(([.., 1..=255], tail)) if previous < Some(window) => rest = tail,
            _ => return false,
        }
        previous = Some(window);
    }
    rest.is_empty()
}

/// The types of an NSEC or NSEC3 bitmap, in rising order.
pub fn bitmap_types(mut rest: &[u8]) -> impl Iterator<Item = Rtype> {
    let windows = std::iter::from_fn(move || {
        let (&[window, length], tail) = rest.split_first_chunk()?;
        let bits;
        (bits, rest) = tail.split_at_checked(usize::from(length))?;
        Some((window, bits))
    });
    windows.flat_map(|(window, bits)| {
        let set = (0..=255u8).take(8 * bits.len());
        set.filter(|&bit| bits[usize::from(bit / 8)] & 0x80 >> (bit % 8) != 0)
            .map(move |bit| Rtype(u16::from_be_bytes([window, bit])))
    })
}

impl Rtype {
    pub const TXT: Self = Self(16);

    /// Reads a type's name or `TYPEnnn`, in any case.
    pub fn from_text(text: &str) -> Option<Self> {
        let named = FORMATS.iter().find(|f| f.name.eq_ignore_ascii_case(text));
        let numbered = || super::scalar::numbered("TYPE", text).map(Self);
        named.map(|format| format.rtype).or_else(numbered)
    }
}

impl fmt::Display for Rtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Format::of(*self) {
            Some(format) => f.pad(format.name),
            None => f.pad(&format!("TYPE{}", self.0)),
        }
    }
}
