//! Types with a syntax of their own. They are read so that any zone can be verified, and are
//! written in the generic form.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use data_encoding::{BASE64, HEXUPPER_PERMISSIVE};

use super::fields::FieldReader;
use super::format::{RdataField, SpecialRdata};
use super::scalar::{self, mnemonic, number};
use super::{SyntaxError, TextError, obsolete};

/// Reads the rest of an entry.
pub fn read(special: SpecialRdata, reader: &mut FieldReader<'_>) -> Result<(), TextError> {
    match special {
        SpecialRdata::Opaque => Ok(()),
        SpecialRdata::Location => location(reader),
        SpecialRdata::Prefixes => {
            while reader.tokens.peek().is_some() {
                reader.fixed("a prefix like 1:192.0.2.0/24", prefix)?;
            }
            Ok(())
        }
        SpecialRdata::Gateway => gateway(reader),
        SpecialRdata::HostIdentity => host_identity(reader),
        SpecialRdata::ServiceParameters => service_parameters(reader),
        SpecialRdata::Relay => relay(reader),
        SpecialRdata::Attachment => attachment(reader),
        SpecialRdata::Services => obsolete::services(reader),
        SpecialRdata::NsapAddress => reader.fixed("hex digits after 0x", obsolete::nsap_address),
        SpecialRdata::AtmAddress => {
            reader.fixed("hex digits, or a number after +", obsolete::atm_address)
        }
        SpecialRdata::AddressSuffix => obsolete::address_suffix(reader),
        SpecialRdata::ShortBitmap => obsolete::short_bitmap(reader),
    }
}

fn location(reader: &mut FieldReader<'_>) -> Result<(), TextError> {
    let Some(wire) = location_wire(&mut reader.tokens) else {
        let expected = SyntaxError::Expected("a place like 50 56 29 N 6 57 29 E 56m");
        return Err(reader.tokens.whole(expected));
    };
    reader.out.extend(wire);
    Ok(())
}

fn location_wire<'a>(words: &mut impl Iterator<Item = &'a str>) -> Option<Vec<u8>> {
    let latitude = angle(words, ["N", "S"], 90)?;
    let longitude = angle(words, ["E", "W"], 180)?;
    // It is counted from 100 km below the surface.
    let altitude = u32::try_from(centimetres(words.next()?)? + 10_000_000).ok()?;
    // Version 0; by default 1 m in size, and precise to 10 km across and 10 m in height.
    let mut head = [0, 0x12, 0x16, 0x13];
    for (byte, word) in head[1..].iter_mut().zip(words) {
        let value = centimetres(word).filter(|cm| (0..=9_000_000_000).contains(cm))?;
        // The first digit goes in the high half of the byte, and the power of ten in the low half.
        let exponent = value.max(1).ilog10();
        *byte = ((value / 10i64.pow(exponent)) as u8) << 4 | exponent as u8;
    }
    let place = [latitude, longitude, altitude].map(u32::to_be_bytes);
    Some([&head, place.as_flattened()].concat())
}

/// Thousandths of a second of arc, counted from 2³¹.
fn angle<'a>(
    words: &mut impl Iterator<Item = &'a str>,
    [positive, negative]: [&str; 2],
    max_degrees: i64,
) -> Option<u32> {
    let mut total = 0;
    // Degrees, minutes and seconds, of which the later ones may be left out.
    let mut units = [3600, 60, 1].into_iter();
    loop {
        let word = words.next()?;
        let sign = match word.to_ascii_uppercase() {
            side if side == positive => 1,
            side if side == negative => -1,
            _ => {
                total += decimal(word, 3)? * units.next()?;
                continue;
            }
        };
        if total > max_degrees * 3_600_000 {
            return None;
        }
        return Some(((1 << 31) + sign * total) as u32);
    }
}

fn centimetres(word: &str) -> Option<i64> {
    let metres = word.strip_suffix(['m', 'M']).unwrap_or(word);
    match metres.strip_prefix('-') {
        Some(depth) => decimal(depth, 2).map(|cm| -cm),
        None => decimal(metres, 2),
    }
}

/// A decimal fraction times 10 to the power of `places`.
fn decimal(word: &str, places: usize) -> Option<i64> {
    let (whole, fraction) = word.split_once('.').unwrap_or((word, ""));
    if !(1..10).contains(&whole.len()) || fraction.len() > places {
        return None;
    }
    number(&format!("{whole}{fraction:0<places$}"))
}

fn prefix(text: &str) -> Option<Vec<u8>> {
    let (negated, text) = match text.strip_prefix('!') {
        Some(rest) => (0x80, rest),
        None => (0, text),
    };
    let (family, text) = text.split_once(':')?;
    let (address, length) = text.split_once('/')?;
    let (family, mut bytes) = match (family, address.parse().ok()?) {
        ("1", IpAddr::V4(address)) => (1, address.octets().to_vec()),
        ("2", IpAddr::V6(address)) => (2, address.octets().to_vec()),
        _ => return None,
    };
    let length = number(length).filter(|&bits: &u8| usize::from(bits) <= 8 * bytes.len())?;
    // The address goes without its trailing zeros.
    while bytes.pop_if(|byte| *byte == 0).is_some() {}
    Some([vec![0, family, length, negated | bytes.len() as u8], bytes].concat())
}

fn gateway(reader: &mut FieldReader<'_>) -> Result<(), TextError> {
    let known = |text| number(text).filter(|&kind: &u8| kind <= 3);
    let kind = reader.tokens.read("a gateway type from 0 to 3", known)?;
    reader.out.push(kind);
    reader.field(RdataField::U8)?;
    gateway_address(kind, reader)?;
    reader.repeat(RdataField::Base64)
}

fn relay(reader: &mut FieldReader<'_>) -> Result<(), TextError> {
    let flag = |text| number(text).filter(|&flag: &u8| flag <= 1);
    let is_optional = reader.tokens.read("0 or 1", flag)?;
    let known = |text| number(text).filter(|&kind: &u8| kind <= 3);
    let kind = reader.tokens.read("a relay type from 0 to 3", known)?;
    reader.out.push(is_optional << 7 | kind);
    // Older versions of BIND leave out the dot that stands for no relay.
    if kind == 0 && reader.tokens.peek().is_none() {
        return Ok(());
    }
    gateway_address(kind, reader)
}

fn attachment(reader: &mut FieldReader<'_>) -> Result<(), TextError> {
    if reader.tokens.peek() == Some("-") {
        reader.tokens.next();
        return Ok(());
    }
    reader.field(RdataField::Base64)
}

/// IPSECKEY and AMTRELAY number the kinds of address alike.
fn gateway_address(kind: u8, reader: &mut FieldReader<'_>) -> Result<(), TextError> {
    match kind {
        0 => reader.fixed("a dot", |text| match text {
            "." => Some([]),
            _ => None,
        }),
        1 => reader.field(RdataField::Ipv4),
        2 => reader.field(RdataField::Ipv6),
        _ => reader.field(RdataField::CasedDomain),
    }
}

fn host_identity(reader: &mut FieldReader<'_>) -> Result<(), TextError> {
    let algorithm: u8 = reader.tokens.read("an algorithm's number", number)?;
    let tag = reader.tokens.read("a host identity tag in hex", |text| {
        let tag = HEXUPPER_PERMISSIVE.decode(text.as_bytes());
        tag.ok().filter(|tag| tag.len() <= 255)
    })?;
    let decode = |text: &str| BASE64.decode(text.as_bytes()).ok();
    let key = reader.tokens.read("base64", decode)?;
    reader.out.extend([tag.len() as u8, algorithm]);
    reader.out.extend((key.len() as u16).to_be_bytes());
    reader.out.extend(tag.into_iter().chain(key));
    reader.repeat(RdataField::CasedDomain)
}

fn service_parameters(reader: &mut FieldReader<'_>) -> Result<(), TextError> {
    let mut parameters = BTreeMap::new();
    while let Some(token) = reader.tokens.next() {
        let (name, mut text) = token.split_once('=').unwrap_or((token, ""));
        if token.ends_with('=') && reader.tokens.next_is_quoted() {
            text = reader.tokens.need("a value")?;
        }
        let mut value = Vec::new();
        scalar::unescape(text, &mut value).map_err(|problem| problem.at(text))?;
        // The value of `keyNNN` is its wire form, whatever the number.
        let wire = match scalar::numbered("key", name) {
            Some(key) => Some((key, value)),
            None => service_key(name).and_then(|key| Some((key, service_value(key, value)?))),
        };
        match wire {
            Some((key, value)) if !parameters.contains_key(&key) => {
                parameters.insert(key, value);
            }
            _ => {
                return Err(
                    SyntaxError::Expected("a service parameter like port=53, once").at(token),
                );
            }
        }
    }
    for (key, value) in parameters {
        let head = [key, value.len() as u16].map(u16::to_be_bytes);
        reader.out.extend(head.into_iter().flatten().chain(value));
    }
    Ok(())
}

fn service_key(name: &str) -> Option<u16> {
    #[rustfmt::skip]
    const KEYS: &[(&str, u16)] = &[
        ("mandatory", 0), ("alpn", 1), ("no-default-alpn", 2), ("port", 3), ("ipv4hint", 4),
        ("ech", 5), ("ipv6hint", 6), ("dohpath", 7), ("ohttp", 8),
    ];
    scalar::numbered("key", name).or_else(|| mnemonic(KEYS, name))
}

/// The wire form of the value of a key that [`service_key`] names.
fn service_value(key: u16, value: Vec<u8>) -> Option<Vec<u8>> {
    fn list<const N: usize>(
        value: &[u8],
        parse: impl Fn(&str) -> Option<[u8; N]>,
    ) -> Option<Vec<[u8; N]>> {
        str::from_utf8(value).ok()?.split(',').map(parse).collect()
    }
    Some(match key {
        0 => {
            let mut keys = list(&value, |name| service_key(name).map(u16::to_be_bytes))?;
            keys.sort_unstable();
            keys.concat()
        }
        1 => protocols(&value)?,
        2 | 8 if !value.is_empty() => return None,
        3 => u16::to_be_bytes(number(str::from_utf8(&value).ok()?)?).to_vec(),
        4 => list(&value, |a| a.parse().ok().map(|a: Ipv4Addr| a.octets()))?.concat(),
        5 => BASE64.decode(&value).ok()?,
        6 => list(&value, |a| a.parse().ok().map(|a: Ipv6Addr| a.octets()))?.concat(),
        _ => value,
    })
}

/// A list in which a backslash protects a comma (RFC 9460 Appendix A.1).
fn protocols(value: &[u8]) -> Option<Vec<u8>> {
    let (mut wire, mut item) = (Vec::new(), Vec::new());
    let mut bytes = value.iter().chain(b",");
    while let Some(&byte) = bytes.next() {
        match byte {
            b',' => {
                wire.push(u8::try_from(item.len()).ok().filter(|&n| n > 0)?);
                wire.append(&mut item);
            }
            b'\\' => item.push(*bytes.next()?),
            _ => item.push(byte),
        }
    }
    // A final backslash has swallowed the comma that was added above.
    if !item.is_empty() {
        return None;
    }
    Some(wire)
}
