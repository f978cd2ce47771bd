//! Types with a syntax of their own. They are read so that any zone can be verified, and are
//! written in the generic form.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use data_encoding::{BASE64, HEXUPPER_PERMISSIVE};

use super::format::Field;
use super::rdata::Rdata;
use super::scalar::{self, mnemonic, number};
use super::{Problem, TextError};
use crate::dns::NameRef;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rare {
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
}

impl Rare {
    pub(super) fn read(self, rdata: &mut Rdata<'_>) -> Result<(), TextError> {
        match self {
            Self::Opaque => Ok(()),
            Self::Location => location(rdata),
            Self::Prefixes => {
                while rdata.tokens.peek().is_some() {
                    rdata.fixed("a prefix like 1:192.0.2.0/24", prefix)?;
                }
                Ok(())
            }
            Self::Gateway => gateway(rdata),
            Self::HostIdentity => host_identity(rdata),
            Self::ServiceParameters => service_parameters(rdata),
        }
    }

    /// Whether the lengths within the wire form add up.
    pub(super) fn check(self, mut rest: &[u8]) -> Option<()> {
        let length = |high: &u8, low: &u8| usize::from(u16::from_be_bytes([*high, *low]));
        match (self, rest) {
            (Self::Opaque, _) => return Some(()),
            (Self::Location, [0, ..]) => rest = rest.get(16..)?,
            (Self::Gateway, [3, _, tail @ ..]) => return NameRef::split(tail).map(drop),
            (Self::Gateway, [kind, _, tail @ ..]) => {
                return tail.get(..*[0, 4, 16].get(usize::from(*kind))?).map(drop);
            }
            (Self::HostIdentity, [tag, _, high, low, tail @ ..]) => {
                rest = tail.get(usize::from(*tag) + length(high, low)..)?;
                while let Some((_, tail)) = NameRef::split(rest) {
                    rest = tail;
                }
            }
            (Self::Prefixes, _) => {
                while let [_, _, _, size, tail @ ..] = rest {
                    rest = tail.get(usize::from(size & 0x7f)..)?;
                }
            }
            (Self::ServiceParameters, _) => {
                while let [_, _, high, low, tail @ ..] = rest {
                    rest = tail.get(length(high, low)..)?;
                }
            }
            _ => return None,
        }
        rest.is_empty().then_some(())
    }
}

fn location(rdata: &mut Rdata<'_>) -> Result<(), TextError> {
    let mut words = rdata.tokens.by_ref();
    let wire = (|| {
        let latitude = angle(&mut words, ["N", "S"], 90)?;
        let longitude = angle(&mut words, ["E", "W"], 180)?;
        let altitude = u32::try_from(centimetres(words.next()?)? + 10_000_000).ok()?;
        // Version 0; by default 1 m in size, and precise to 10 km across and 10 m in height.
        let mut head = [0, 0x12, 0x16, 0x13];
        for (byte, word) in head[1..].iter_mut().zip(&mut words) {
            let value = centimetres(word).filter(|cm| (0..=9_000_000_000).contains(cm))?;
            let exponent = value.max(1).ilog10();
            *byte = ((value / 10i64.pow(exponent)) as u8) << 4 | exponent as u8;
        }
        let place = [latitude, longitude, altitude].map(u32::to_be_bytes);
        Some([&head, place.as_flattened()].concat())
    })();
    let expected = Problem::Expected("a place like 50 56 29 N 6 57 29 E 56m");
    let wire = wire.ok_or_else(|| rdata.tokens.whole(expected))?;
    rdata.out.extend(wire);
    Ok(())
}

/// Thousandths of a second of arc, counted from 2³¹.
fn angle<'a>(
    words: &mut impl Iterator<Item = &'a str>,
    [positive, negative]: [&str; 2],
    most: i64,
) -> Option<u32> {
    let (mut total, mut units) = (0, [3600, 60, 1].into_iter());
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
        return (total <= most * 3_600_000).then(|| ((1 << 31) + sign * total) as u32);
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
    let fits = (1..10).contains(&whole.len()) && fraction.len() <= places;
    number(&format!("{whole}{fraction:0<places$}")).filter(|_| fits)
}

fn prefix(text: &str) -> Option<Vec<u8>> {
    let (negated, text) = text.strip_prefix('!').map_or((0, text), |t| (0x80, t));
    let (family, text) = text.split_once(':')?;
    let (address, length) = text.split_once('/')?;
    let (family, mut bytes) = match (family, address.parse().ok()?) {
        ("1", IpAddr::V4(address)) => (1, address.octets().to_vec()),
        ("2", IpAddr::V6(address)) => (2, address.octets().to_vec()),
        _ => return None,
    };
    let length = number(length).filter(|&bits: &u8| usize::from(bits) <= 8 * bytes.len())?;
    while bytes.pop_if(|byte| *byte == 0).is_some() {}
    Some([vec![0, family, length, negated | bytes.len() as u8], bytes].concat())
}

fn gateway(rdata: &mut Rdata<'_>) -> Result<(), TextError> {
    let known = |text| number(text).filter(|&kind: &u8| kind <= 3);
    let kind = rdata.tokens.read("a gateway type from 0 to 3", known)?;
    rdata.out.push(kind);
    rdata.field(Field::U8)?;
    match kind {
        0 => rdata.fixed("a dot", |text| (text == ".").then_some([])),
        1 => rdata.field(Field::Ipv4),
        2 => rdata.field(Field::Ipv6),
        _ => rdata.field(Field::CasedDomain),
    }?;
    rdata.repeat(Field::Base64)
}

fn host_identity(rdata: &mut Rdata<'_>) -> Result<(), TextError> {
    let algorithm: u8 = rdata.tokens.read("an algorithm's number", number)?;
    let tag = rdata.tokens.read("a host identity tag in hex", |text| {
        let tag = HEXUPPER_PERMISSIVE.decode(text.as_bytes());
        tag.ok().filter(|tag| tag.len() <= 255)
    })?;
    let decode = |text: &str| BASE64.decode(text.as_bytes()).ok();
    let key = rdata.tokens.read("base64", decode)?;
    rdata.out.extend([tag.len() as u8, algorithm]);
    rdata.out.extend((key.len() as u16).to_be_bytes());
    rdata.out.extend(tag.into_iter().chain(key));
    rdata.repeat(Field::CasedDomain)
}

fn service_parameters(rdata: &mut Rdata<'_>) -> Result<(), TextError> {
    let mut parameters = BTreeMap::new();
    while let Some(token) = rdata.tokens.next() {
        let (name, mut text) = token.split_once('=').unwrap_or((token, ""));
        if token.ends_with('=') && rdata.tokens.next_is_quoted() {
            text = rdata.tokens.need("a value")?;
        }
        let mut value = Vec::new();
        scalar::unescape(text, &mut value).map_err(|problem| problem.at(text))?;
        // The value of `keyNNN` is its wire form, whatever the number.
        let wire = match scalar::numbered("key", name) {
            Some(key) => Some((key, value)),
            None => service_key(name).and_then(|key| Some((key, service_value(key, value)?))),
        };
        if wire.is_none_or(|(key, value)| parameters.insert(key, value).is_some()) {
            return Err(Problem::Expected("a service parameter like port=53, once").at(token));
        }
    }
    for (key, value) in parameters {
        let head = [key, value.len() as u16].map(u16::to_be_bytes);
        rdata.out.extend(head.into_iter().flatten().chain(value));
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
        2 | 8 => value.is_empty().then_some(value)?,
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
    item.is_empty().then_some(wire)
}
