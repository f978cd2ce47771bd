//! The name and the fields of each record type, and where those fields lie in wire form.

use std::fmt;
use std::ops::Range;

use crate::dns::{NameRef, Rtype};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RdataField {
    U8,
    U16,
    U32,
    /// Seconds, which may be written like `1h30m`.
    Period,
    Algorithm,
    CertificateType,
    /// How a DSYNC record asks to be notified (RFC 9859).
    Scheme,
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
    OptionalBase64,
    Bitmap,
}

/// The end of rdata that has a syntax of its own. It is written only in the generic form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SpecialRdata {
    /// Has no text form here.
    Opaque,
    /// LOC (RFC 1876).
    Location,
    /// APL (RFC 3123).
    Prefixes,
    /// IPSECKEY after its precedence (RFC 4025).
    Gateway,
    /// HIP (RFC 8005).
    HostIdentity,
    /// SVCB and HTTPS (RFC 9460).
    ServiceParameters,
    /// AMTRELAY after its precedence (RFC 8777).
    Relay,
    /// The data of DOA, for which `-` stands if there is none.
    Attachment,
    /// WKS after its address (RFC 1035 §3.4.2).
    Services,
    /// NSAP (RFC 1706).
    NsapAddress,
    /// ATMA.
    AtmAddress,
    /// A6 (RFC 2874).
    AddressSuffix,
    /// The types of NXT (RFC 2535).
    ShortBitmap,
}

pub struct RdataFormat {
    pub rtype: Rtype,
    pub name: &'static str,
    pub fields: &'static [RdataField],
    /// What follows the fields, if anything does.
    pub special: Option<SpecialRdata>,
    /// Whether BIND, Knot, NSD and ldns all know the name; if not, `TYPEnnn` is written.
    pub portable: bool,
}

/// A type that all nameservers know by name.
const fn common(number: u16, name: &'static str, fields: &'static [RdataField]) -> RdataFormat {
    RdataFormat {
        rtype: Rtype(number),
        name,
        fields,
        special: None,
        portable: true,
    }
}

const fn uncommon(number: u16, name: &'static str, fields: &'static [RdataField]) -> RdataFormat {
    RdataFormat {
        portable: false,
        ..common(number, name, fields)
    }
}

use RdataField::{
    Algorithm, Base32, Base64, Bitmap, CasedDomain, CertificateType, Domain, Groups, Hex, Ipv4,
    Ipv6, LongText, OptionalBase64, Period, Salt, Scheme, Tag, Text, Texts, Time, Type, U8, U16,
    U32,
};
use SpecialRdata::{
    AddressSuffix, AtmAddress, Attachment, Gateway, HostIdentity, Location, NsapAddress, Opaque,
    Prefixes, Relay, ServiceParameters, Services, ShortBitmap,
};

const SIGNATURE: &[RdataField] = &[Type, Algorithm, U8, Period, Time, Time, U16, Domain, Base64];
const KEY: &[RdataField] = &[U16, U8, Algorithm, Base64];
const DIGEST: &[RdataField] = &[U16, Algorithm, U8, Hex];
const SERVICE: &[RdataField] = &[U16, CasedDomain];

/// Sorted by number.
#[rustfmt::skip]
pub(super) const FORMATS: &[RdataFormat] = &[
    common(1, "A", &[Ipv4]),
    common(2, "NS", &[Domain]),
    uncommon(3, "MD", &[Domain]),
    uncommon(4, "MF", &[Domain]),
    common(5, "CNAME", &[Domain]),
    common(6, "SOA", &[Domain, Domain, U32, Period, Period, Period, Period]),
    uncommon(7, "MB", &[Domain]),
    uncommon(8, "MG", &[Domain]),
    uncommon(9, "MR", &[Domain]),
    uncommon(10, "NULL", &[]).ending_in(Opaque),
    uncommon(11, "WKS", &[Ipv4]).ending_in(Services),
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
    uncommon(22, "NSAP", &[]).ending_in(NsapAddress),
    uncommon(23, "NSAP-PTR", &[Domain]),
    uncommon(24, "SIG", SIGNATURE),
    common(25, "KEY", &[U16, U8, Algorithm, OptionalBase64]),
    uncommon(26, "PX", &[U16, Domain, Domain]),
    uncommon(27, "GPOS", &[Text, Text, Text]),
    common(28, "AAAA", &[Ipv6]),
    common(29, "LOC", &[]).ending_in(Location),
    uncommon(30, "NXT", &[Domain]).ending_in(ShortBitmap),
    uncommon(31, "EID", &[Hex]),
    uncommon(32, "NIMLOC", &[Hex]),
    common(33, "SRV", &[U16, U16, U16, Domain]),
    uncommon(34, "ATMA", &[]).ending_in(AtmAddress),
    common(35, "NAPTR", &[U16, U16, Text, Text, Text, Domain]),
    common(36, "KX", &[U16, Domain]),
    common(37, "CERT", &[CertificateType, U16, Algorithm, Base64]),
    uncommon(38, "A6", &[]).ending_in(AddressSuffix),
    common(39, "DNAME", &[Domain]),
    uncommon(40, "SINK", &[U8, U8, U8, OptionalBase64]),
    common(42, "APL", &[]).ending_in(Prefixes),
    common(43, "DS", DIGEST),
    common(44, "SSHFP", &[U8, U8, Hex]),
    common(45, "IPSECKEY", &[U8]).ending_in(Gateway),
    common(46, "RRSIG", SIGNATURE),
    common(47, "NSEC", &[CasedDomain, Bitmap]),
    common(48, "DNSKEY", KEY),
    common(49, "DHCID", &[Base64]),
    common(50, "NSEC3", &[U8, U8, U16, Salt, Base32, Bitmap]),
    common(51, "NSEC3PARAM", &[U8, U8, U16, Salt]),
    common(52, "TLSA", &[U8, U8, U8, Hex]),
    common(53, "SMIMEA", &[U8, U8, U8, Hex]),
    uncommon(55, "HIP", &[]).ending_in(HostIdentity),
    uncommon(56, "NINFO", &[Texts]),
    uncommon(57, "RKEY", KEY),
    uncommon(58, "TALINK", &[CasedDomain, CasedDomain]),
    common(59, "CDS", DIGEST),
    common(60, "CDNSKEY", KEY),
    common(61, "OPENPGPKEY", &[Base64]),
    common(62, "CSYNC", &[U32, U16, Bitmap]),
    common(63, "ZONEMD", &[U32, U8, U8, Hex]),
    common(64, "SVCB", SERVICE).ending_in(ServiceParameters),
    common(65, "HTTPS", SERVICE).ending_in(ServiceParameters),
    uncommon(66, "DSYNC", &[Type, Scheme, U16, CasedDomain]),
    uncommon(67, "HHIT", &[Base64]),
    uncommon(68, "BRID", &[Base64]),
    common(99, "SPF", &[Texts]),
    uncommon(100, "UINFO", &[]).ending_in(Opaque),
    uncommon(101, "UID", &[]).ending_in(Opaque),
    uncommon(102, "GID", &[]).ending_in(Opaque),
    uncommon(103, "UNSPEC", &[]).ending_in(Opaque),
    common(104, "NID", &[U16, Groups(4, 2, ':')]),
    common(105, "L32", &[U16, Ipv4]),
    common(106, "L64", &[U16, Groups(4, 2, ':')]),
    common(107, "LP", &[U16, CasedDomain]),
    common(108, "EUI48", &[Groups(6, 1, '-')]),
    common(109, "EUI64", &[Groups(8, 1, '-')]),
    uncommon(250, "TSIG", &[]).ending_in(Opaque),
    common(256, "URI", &[U16, U16, LongText]),
    common(257, "CAA", &[U8, Tag, LongText]),
    uncommon(258, "AVC", &[Texts]),
    uncommon(259, "DOA", &[U32, U32, U8, Text]).ending_in(Attachment),
    uncommon(260, "AMTRELAY", &[U8]).ending_in(Relay),
    uncommon(261, "RESINFO", &[Texts]),
    uncommon(262, "WALLET", &[Texts]),
    uncommon(32768, "TA", DIGEST),
    uncommon(32769, "DLV", DIGEST),
];

/// Spares the search for the types that a large zone has millions of.
static FORMATS_BY_NUMBER: [Option<&RdataFormat>; 64] = {
    let mut table = [None; 64];
    let mut index = 0;
    while (FORMATS[index].rtype.0 as usize) < table.len() {
        table[FORMATS[index].rtype.0 as usize] = Some(&FORMATS[index]);
        index += 1;
    }
    table
};

impl RdataFormat {
    const fn ending_in(mut self, special: SpecialRdata) -> Self {
        self.special = Some(special);
        self
    }

    pub fn of(rtype: Rtype) -> Option<&'static Self> {
        if let Some(&format) = FORMATS_BY_NUMBER.get(usize::from(rtype.0)) {
            return format;
        }
        let index = FORMATS.binary_search_by_key(&rtype, |format| format.rtype);
        index.ok().map(|index| &FORMATS[index])
    }

    /// Hands over each field with its place in `rdata`. `None` if the data does not fit.
    pub fn walk(
        &self,
        rdata: &[u8],
        mut visit: impl FnMut(RdataField, Range<usize>) -> Option<()>,
    ) -> Option<()> {
        let mut start = 0;
        for &field in self.fields {
            let end = start + field.length(&rdata[start..])?;
            visit(field, start..end)?;
            start = end;
        }
        let rest = &rdata[start..];
        let is_complete = match self.special {
            Some(special) => special.fits(rest),
            None => rest.is_empty(),
        };
        if is_complete { Some(()) } else { None }
    }
}

impl RdataField {
    /// How many bytes at the front of `rest` this field takes; `None` if it is malformed.
    fn length(self, rest: &[u8]) -> Option<usize> {
        let counted = |bytes: &[u8]| bytes.first().map(|&length| 1 + usize::from(length));
        let length = match self {
            U8 | Algorithm | Scheme => 1,
            U16 | CertificateType | Type => 2,
            U32 | Period | Time | Ipv4 => 4,
            Ipv6 => 16,
            Groups(count, size, _) => count * size,
            Domain | CasedDomain => {
                let (name, _) = NameRef::split(rest)?;
                name.wire().len()
            }
            Text | Salt => counted(rest)?,
            Base32 => counted(rest).filter(|&length| length > 1)?,
            Tag => {
                let tag = rest.get(1..counted(rest)?)?;
                if tag.is_empty() || !tag.iter().all(u8::is_ascii_alphanumeric) {
                    return None;
                }
                1 + tag.len()
            }
            Texts => {
                let mut end = counted(rest)?;
                while end < rest.len() {
                    end += counted(&rest[end..])?;
                }
                end
            }
            LongText | OptionalBase64 => rest.len(),
            // These cannot be empty.
            Hex | Base64 => rest.len().max(1),
            Bitmap if is_bitmap(rest) => rest.len(),
            Bitmap => return None,
        };
        if length > rest.len() {
            return None;
        }
        Some(length)
    }
}

impl SpecialRdata {
    /// Whether the lengths within the wire form add up.
    fn fits(self, wire: &[u8]) -> bool {
        let length = |high: &u8, low: &u8| usize::from(u16::from_be_bytes([*high, *low]));
        let mut rest = wire;
        match self {
            Opaque | Attachment | ShortBitmap => true,
            // The protocol, or the address.
            Services | NsapAddress => !wire.is_empty(),
            // The format, and the address.
            AtmAddress => wire.len() > 1,
            // The prefix's length, the address without the prefix, and the prefix's name.
            AddressSuffix => match wire {
                [0, address @ ..] => address.len() == 16,
                [bits @ 1..=128, tail @ ..] => {
                    let name = tail.get(16 - usize::from(bits / 8)..);
                    name.is_some_and(is_one_name)
                }
                _ => false,
            },
            // A flag and the relay's type share a byte.
            Relay => match wire.split_first() {
                Some((kind, relay)) => match kind & 0x7f {
                    0 => relay.is_empty(),
                    1 => relay.len() == 4,
                    2 => relay.len() == 16,
                    3 => is_one_name(relay),
                    _ => true,
                },
                None => false,
            },
            // Only version 0 is defined.
            Location => wire.len() == 16 && wire[0] == 0,
            // The gateway's type, the key's algorithm, the gateway, and a key of any length.
            Gateway => match wire {
                [0, _, ..] => true,
                [1, _, tail @ ..] => tail.len() >= 4,
                [2, _, tail @ ..] => tail.len() >= 16,
                [3, _, tail @ ..] => NameRef::split(tail).is_some(),
                _ => false,
            },
            // A tag and a key, after their lengths, and then any number of names.
            HostIdentity => {
                let [tag, _, high, low, tail @ ..] = wire else {
                    return false;
                };
                let Some(mut names) = tail.get(usize::from(*tag) + length(high, low)..) else {
                    return false;
                };
                while let Some((_, tail)) = NameRef::split(names) {
                    names = tail;
                }
                names.is_empty()
            }
            // Each has a family, a prefix length, a negation bit with a size, and an address.
            Prefixes => {
                while let [_, _, _, size, tail @ ..] = rest
                    && let Some(next) = tail.get(usize::from(size & 0x7f)..)
                {
                    rest = next;
                }
                rest.is_empty()
            }
            // Each has a key, a length and a value.
            ServiceParameters => {
                while let [_, _, high, low, tail @ ..] = rest
                    && let Some(next) = tail.get(length(high, low)..)
                {
                    rest = next;
                }
                rest.is_empty()
            }
        }
    }
}

fn is_one_name(wire: &[u8]) -> bool {
    matches!(NameRef::split(wire), Some((_, [])))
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
        let (bits, tail) = tail.split_at_checked(usize::from(length))?;
        rest = tail;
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
        // A zone file has the name of a type in every line, and most are these.
        match text {
            "NS" => return Some(Self::NS),
            "DS" => return Some(Self::DS),
            "RRSIG" => return Some(Self::RRSIG),
            "NSEC3" => return Some(Self::NSEC3),
            _ => {}
        }
        match FORMATS
            .iter()
            .find(|format| format.name.eq_ignore_ascii_case(text))
        {
            Some(format) => Some(format.rtype),
            None => super::scalar::numbered("TYPE", text).map(Self),
        }
    }
}

impl fmt::Display for Rtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match RdataFormat::of(*self) {
            Some(format) => f.pad(format.name),
            None => f.pad(&format!("TYPE{}", self.0)),
        }
    }
}
