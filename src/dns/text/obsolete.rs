//! The syntax of types that are out of use, and that BIND still loads.

use std::net::Ipv6Addr;

use data_encoding::HEXUPPER_PERMISSIVE;

use super::TextError;
use super::fields::{FieldReader, type_number};
use super::format::RdataField;
use super::scalar::{mnemonic, number};

/// BIND asks the system for these names, and writes numbers itself.
#[rustfmt::skip]
const SERVICES: &[(&str, u16)] = &[
    ("echo", 7), ("discard", 9), ("daytime", 13), ("ftp-data", 20), ("ftp", 21), ("ssh", 22),
    ("telnet", 23), ("smtp", 25), ("time", 37), ("whois", 43), ("domain", 53), ("tftp", 69),
    ("finger", 79), ("http", 80), ("www", 80), ("pop3", 110), ("nntp", 119), ("ntp", 123),
    ("imap", 143), ("snmp", 161), ("https", 443),
];

/// The protocol and the ports of WKS.
pub fn services(reader: &mut FieldReader<'_>) -> Result<(), TextError> {
    reader.fixed("TCP, UDP or a protocol's number", |text| {
        mnemonic(&[("tcp", 6), ("udp", 17)], text).map(|n| [n])
    })?;
    bitmap(reader, "a port's number", |text| mnemonic(SERVICES, text))
}

/// The types of NXT.
pub fn short_bitmap(reader: &mut FieldReader<'_>) -> Result<(), TextError> {
    bitmap(reader, "a record type from 1 to 127", |text| {
        type_number(text).filter(|number| (1..=127).contains(number))
    })
}

/// Sets the bit that each remaining token names.
fn bitmap(
    reader: &mut FieldReader<'_>,
    what: &'static str,
    parse: impl Fn(&str) -> Option<u16>,
) -> Result<(), TextError> {
    let mut bits = Vec::new();
    while reader.tokens.peek().is_some() {
        let bit = usize::from(reader.tokens.read(what, &parse)?);
        bits.resize(bits.len().max(bit / 8 + 1), 0);
        bits[bit / 8] |= 0x80 >> (bit % 8);
    }
    reader.out.extend(bits);
    Ok(())
}

pub fn nsap_address(text: &str) -> Option<Vec<u8>> {
    dotted_hex(text.to_ascii_lowercase().strip_prefix("0x")?)
}

/// Format 0 is an address in hex, and format 1 a telephone number.
pub fn atm_address(text: &str) -> Option<Vec<u8>> {
    let Some(digits) = text.strip_prefix('+') else {
        return Some([vec![0], dotted_hex(text)?].concat());
    };
    let digits = digits.replace('.', "");
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    Some([&[1], digits.as_bytes()].concat())
}

/// The dots are only for the eye.
fn dotted_hex(text: &str) -> Option<Vec<u8>> {
    let digits = text.replace('.', "");
    HEXUPPER_PERMISSIVE.decode(digits.as_bytes()).ok()
}

/// A6: the prefix's length, the rest of the address, and the name that has the prefix.
pub fn address_suffix(reader: &mut FieldReader<'_>) -> Result<(), TextError> {
    let in_range = |text| number(text).filter(|&bits: &u8| bits <= 128);
    let bits = reader.tokens.read("a length from 0 to 128", in_range)?;
    reader.out.push(bits);
    if bits < 128 {
        reader.fixed("an IPv6 address", |text| {
            let address: Ipv6Addr = text.parse().ok()?;
            let suffix = address.to_bits() & (u128::MAX >> bits);
            Some(suffix.to_be_bytes()[usize::from(bits / 8)..].to_vec())
        })?;
    }
    if bits > 0 {
        let start = reader.out.len();
        reader.field(RdataField::Domain)?;
        // A6 is among the types whose names are lower-cased (RFC 4034 §6.2).
        reader.out[start..].make_ascii_lowercase();
    }
    Ok(())
}
