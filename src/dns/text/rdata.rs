//! Tokens to rdata in canonical wire form.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::LazyLock;

use data_encoding::{BASE32_DNSSEC, BASE64, Encoding, HEXUPPER_PERMISSIVE};

use super::format::{Field, Format};
use super::lexer::Tokens;
use super::rare::Rare;
use super::scalar::{self, Origin, mnemonic, number};
use super::{Problem, TextError};
use crate::dns::{Rtype, type_bitmap};

/// Takes any unused bits at the end, so that a file in which all is lower-cased can be imported.
static LENIENT_BASE64: LazyLock<Encoding> = LazyLock::new(|| {
    let mut specification = BASE64.specification();
    specification.check_trailing_bits = false;
    specification.encoding().expect("it is still base64")
});

#[rustfmt::skip]
const ALGORITHMS: &[(&str, u8)] = &[
    ("RSAMD5", 1), ("DH", 2), ("DSA", 3), ("RSASHA1", 5), ("DSA-NSEC3-SHA1", 6), ("NSEC3DSA", 6),
    ("RSASHA1-NSEC3-SHA1", 7), ("NSEC3RSASHA1", 7), ("RSASHA256", 8), ("RSASHA512", 10),
    ("ECC-GOST", 12), ("ECDSAP256SHA256", 13), ("ECDSAP384SHA384", 14), ("ED25519", 15),
    ("ED448", 16), ("INDIRECT", 252), ("PRIVATEDNS", 253), ("PRIVATEOID", 254),
];

/// RFC 4398 §2.1.
#[rustfmt::skip]
const CERTIFICATE_TYPES: &[(&str, u16)] = &[
    ("PKIX", 1), ("SPKI", 2), ("PGP", 3), ("IPKIX", 4), ("ISPKI", 5), ("IPGP", 6), ("ACPKIX", 7),
    ("IACPKIX", 8), ("URI", 253), ("OID", 254),
];

/// Reads the rest of an entry into `out`.
pub struct Rdata<'a> {
    pub tokens: Tokens<'a>,
    pub origin: &'a mut Origin,
    pub out: &'a mut Vec<u8>,
}

impl Rdata<'_> {
    pub fn read(mut self, rtype: Rtype) -> Result<(), TextError> {
        self.out.clear();
        let format = Format::of(rtype);
        if self.tokens.peek() == Some("\\#") && !self.tokens.next_is_quoted() {
            self.generic()?;
        } else {
            let readable = format.filter(|f| !f.fields.contains(&Field::Rare(Rare::Opaque)));
            let format = readable.ok_or_else(|| self.tokens.whole(Problem::GenericOnly(rtype)))?;
            for &field in format.fields {
                self.field(field)?;
            }
            self.tokens.end()?;
        }
        if self.out.len() > usize::from(u16::MAX) {
            return Err(self.tokens.whole(Problem::LongRdata));
        }
        // Some servers hold and print a TXT record with no string, so it must be readable.
        let format = format.filter(|_| !(rtype == Rtype::TXT && self.out.is_empty()));
        format
            .map_or(Some(()), |format| canonicalise(format, self.out))
            .ok_or_else(|| self.tokens.whole(Problem::Malformed(rtype)))
    }

    /// RFC 3597 §5.
    fn generic(&mut self) -> Result<(), TextError> {
        self.tokens.next();
        let stated = usize::from(self.u16()?);
        if self.tokens.peek().is_some() {
            self.field(Field::Hex)?;
        }
        match self.out.len() {
            found if found == stated => Ok(()),
            found => Err(self.tokens.whole(Problem::Length { stated, found })),
        }
    }

    pub fn field(&mut self, field: Field) -> Result<(), TextError> {
        use Field::*;
        const HEX: &str = "an even number of hex digits";
        match field {
            U8 => self.fixed("a number from 0 to 255", |t| number(t).map(|n| [n])),
            U16 => self.u16().map(|n| self.out.extend(n.to_be_bytes())),
            U32 => self.fixed("a number from 0 to 4294967295", |t| {
                number(t).map(u32::to_be_bytes)
            }),
            Period => self.fixed("seconds, like 3600 or 1h", |t| {
                scalar::period(t).map(u32::to_be_bytes)
            }),
            Algorithm => self.fixed("an algorithm's number", |t| {
                mnemonic(ALGORITHMS, t).map(|n| [n])
            }),
            CertificateType => self.fixed("a certificate type", |t| {
                mnemonic(CERTIFICATE_TYPES, t).map(u16::to_be_bytes)
            }),
            Type => self.fixed("a record type", |t| {
                Rtype::from_text(t).map(|rtype| rtype.0.to_be_bytes())
            }),
            Time => self.fixed("a time like 20270131120000", |t| {
                scalar::time(t).map(u32::to_be_bytes)
            }),
            Ipv4 => self.fixed("an IPv4 address", |t| {
                t.parse().ok().map(|address: Ipv4Addr| address.octets())
            }),
            Ipv6 => self.fixed("an IPv6 address", |t| {
                t.parse().ok().map(|address: Ipv6Addr| address.octets())
            }),
            Groups(count, size, separator) => self.fixed("groups of hex digits", |t| {
                let groups = t.split(separator).map(|g| format!("{g:0>0$}", 2 * size));
                let bytes = HEXUPPER_PERMISSIVE.decode(groups.collect::<String>().as_bytes());
                bytes.ok().filter(|bytes| bytes.len() == count * size)
            }),
            Domain | CasedDomain => {
                let text = self.tokens.need("a name")?;
                self.origin.name(text, self.out).map_err(|p| p.at(text))
            }
            LongText => {
                let text = self.tokens.need("a string")?;
                scalar::unescape(text, self.out).map_err(|p| p.at(text))
            }
            Text | Tag => self.counted(|this| this.field(LongText)),
            Texts => {
                self.field(Text)?;
                self.repeat(Text)
            }
            Salt => self.counted(|this| match this.tokens.need("a salt")? {
                "-" => Ok(()),
                text => this.decode(&HEXUPPER_PERMISSIVE, text, HEX),
            }),
            Base32 => self.counted(|this| {
                let text = this.tokens.need("a hash")?;
                this.decode(&BASE32_DNSSEC, text, "a hash in base32")
            }),
            Hex => self.decode_rest(&HEXUPPER_PERMISSIVE, HEX),
            Base64 => self.decode_rest(&LENIENT_BASE64, "base64"),
            Bitmap => self.bitmap(),
            Rare(rare) => rare.read(self),
        }
    }

    /// Reads a field as often as tokens remain.
    pub fn repeat(&mut self, field: Field) -> Result<(), TextError> {
        while self.tokens.peek().is_some() {
            self.field(field)?;
        }
        Ok(())
    }

    fn u16(&mut self) -> Result<u16, TextError> {
        self.tokens.read("a number from 0 to 65535", number)
    }

    /// Appends the bytes that the next token stands for.
    pub fn fixed<B: AsRef<[u8]>>(
        &mut self,
        what: &'static str,
        parse: impl FnOnce(&str) -> Option<B>,
    ) -> Result<(), TextError> {
        let bytes = self.tokens.read(what, parse)?;
        self.out.extend_from_slice(bytes.as_ref());
        Ok(())
    }

    /// Puts a length byte before what `read` appends.
    fn counted(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<(), TextError>,
    ) -> Result<(), TextError> {
        let (start, text) = (self.out.len(), self.tokens.peek().unwrap_or_default());
        self.out.push(0);
        read(self)?;
        let length = u8::try_from(self.out.len() - start - 1);
        self.out[start] = length.map_err(|_| Problem::LongString.at(text))?;
        Ok(())
    }

    fn decode_rest(&mut self, encoding: &Encoding, what: &'static str) -> Result<(), TextError> {
        self.tokens.clone().need(what)?;
        let text = self.tokens.rest();
        self.decode(encoding, text, what)
    }

    fn decode(
        &mut self,
        encoding: &Encoding,
        text: &str,
        what: &'static str,
    ) -> Result<(), TextError> {
        let start = self.out.len();
        let length = encoding.decode_len(text.len()).ok().and_then(|most| {
            self.out.resize(start + most, 0);
            let decoded = encoding.decode_mut(text.as_bytes(), &mut self.out[start..]);
            decoded.ok()
        });
        let length = length.ok_or_else(|| Problem::Expected(what).at(text))?;
        self.out.truncate(start + length);
        Ok(())
    }

    fn bitmap(&mut self) -> Result<(), TextError> {
        let read = |text| Rtype::from_text(text).ok_or_else(|| Problem::UnknownType.at(text));
        let types = self.tokens.by_ref().map(read);
        let mut types = types.collect::<Result<Vec<_>, _>>()?;
        types.sort_unstable();
        type_bitmap(&types, self.out);
        Ok(())
    }
}

/// Checks rdata against its format and lower-cases its names, of which no type has over two.
fn canonicalise(format: &Format, rdata: &mut [u8]) -> Option<()> {
    let mut names = [0..0, 0..0];
    format.walk(rdata, |field, place| {
        if field == Field::Domain {
            names.swap(0, 1);
            names[0] = place;
        }
        Some(())
    })?;
    for name in names {
        rdata[name].make_ascii_lowercase();
    }
    Some(())
}
