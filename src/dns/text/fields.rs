//! Tokens to the fields of rdata, in wire form.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::LazyLock;

use data_encoding::{BASE32_DNSSEC, BASE64, Encoding, HEXUPPER_PERMISSIVE};

use super::format::RdataField;
use super::lexer::EntryTokens;
use super::scalar::{self, NameOrigin, mnemonic, number};
use super::{SyntaxError, TextError};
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

/// Within rdata, BIND also takes a type's bare number.
pub fn type_number(text: &str) -> Option<u16> {
    match Rtype::from_text(text) {
        Some(rtype) => Some(rtype.0),
        None => number(text),
    }
}

/// Reads the rest of an entry into `out`.
pub struct FieldReader<'a> {
    pub tokens: EntryTokens<'a>,
    pub origin: &'a mut NameOrigin,
    pub out: &'a mut Vec<u8>,
}

impl FieldReader<'_> {
    pub fn field(&mut self, field: RdataField) -> Result<(), TextError> {
        use RdataField::*;
        const HEX: &str = "an even number of hex digits";
        match field {
            U8 => self.fixed("a number from 0 to 255", |text| number(text).map(|n| [n])),
            U16 => {
                let value = self.u16()?;
                self.out.extend(value.to_be_bytes());
                Ok(())
            }
            U32 => self.fixed("a number from 0 to 4294967295", |text| {
                number(text).map(u32::to_be_bytes)
            }),
            Period => self.fixed("seconds, like 3600 or 1h", |text| {
                scalar::period(text).map(u32::to_be_bytes)
            }),
            Algorithm => self.fixed("an algorithm's number", |text| {
                mnemonic(ALGORITHMS, text).map(|n| [n])
            }),
            CertificateType => self.fixed("a certificate type", |text| {
                mnemonic(CERTIFICATE_TYPES, text).map(u16::to_be_bytes)
            }),
            Scheme => self.fixed("NOTIFY or a scheme's number", |text| {
                mnemonic(&[("NOTIFY", 1)], text).map(|n| [n])
            }),
            Type => self.fixed("a record type", |text| {
                type_number(text).map(u16::to_be_bytes)
            }),
            Time => self.fixed("a time like 20270131120000", |text| {
                scalar::time(text).map(u32::to_be_bytes)
            }),
            Ipv4 => self.fixed("an IPv4 address", |text| {
                text.parse().ok().map(|address: Ipv4Addr| address.octets())
            }),
            Ipv6 => self.fixed("an IPv6 address", |text| {
                text.parse().ok().map(|address: Ipv6Addr| address.octets())
            }),
            Groups(count, size, separator) => self.fixed("groups of hex digits", |text| {
                let groups = text.split(separator).map(|g| format!("{g:0>0$}", 2 * size));
                let bytes = HEXUPPER_PERMISSIVE.decode(groups.collect::<String>().as_bytes());
                bytes.ok().filter(|bytes| bytes.len() == count * size)
            }),
            Domain | CasedDomain => {
                let text = self.tokens.need("a name")?;
                self.origin
                    .name(text, self.out)
                    .map_err(|problem| problem.at(text))
            }
            LongText => {
                let text = self.tokens.need("a string")?;
                scalar::unescape(text, self.out).map_err(|problem| problem.at(text))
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
            OptionalBase64 => self.repeat(Base64),
            Bitmap => self.bitmap(),
        }
    }

    /// Reads a field as often as tokens remain.
    pub fn repeat(&mut self, field: RdataField) -> Result<(), TextError> {
        while self.tokens.peek().is_some() {
            self.field(field)?;
        }
        Ok(())
    }

    pub fn u16(&mut self) -> Result<u16, TextError> {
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
        let text = self.tokens.peek().unwrap_or_default();
        let start = self.out.len();
        self.out.push(0);
        read(self)?;
        let length = u8::try_from(self.out.len() - start - 1);
        self.out[start] = length.map_err(|_| SyntaxError::LongString.at(text))?;
        Ok(())
    }

    fn decode_rest(&mut self, encoding: &Encoding, what: &'static str) -> Result<(), TextError> {
        // There must be at least one token.
        self.tokens.clone().need(what)?;
        let text = self.tokens.rest();
        self.decode(encoding, &text, what)
    }

    fn decode(
        &mut self,
        encoding: &Encoding,
        text: &str,
        what: &'static str,
    ) -> Result<(), TextError> {
        let start = self.out.len();
        let malformed = || SyntaxError::Expected(what).at(text);
        let room = encoding.decode_len(text.len()).map_err(|_| malformed())?;
        self.out.resize(start + room, 0);
        let decoded = encoding.decode_mut(text.as_bytes(), &mut self.out[start..]);
        let length = decoded.map_err(|_| malformed())?;
        self.out.truncate(start + length);
        Ok(())
    }

    fn bitmap(&mut self) -> Result<(), TextError> {
        let read = |text| Rtype::from_text(text).ok_or_else(|| SyntaxError::UnknownType.at(text));
        let types = self.tokens.by_ref().map(read);
        let mut types = types.collect::<Result<Vec<_>, _>>()?;
        types.sort_unstable();
        type_bitmap(&types, self.out);
        Ok(())
    }
}
