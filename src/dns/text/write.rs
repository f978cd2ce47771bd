//! Records to text. Delegations, signatures and denial records need no allocation or `fmt`.

use std::io::Write;
use std::net::Ipv6Addr;

use data_encoding::{BASE32HEX_NOPAD, BASE64, HEXLOWER, HEXUPPER};
use jiff::Timestamp;
use jiff::tz::Offset;

use super::append::{encode, joined, number};
use super::format::{RdataField, RdataFormat, bitmap_types};
use crate::dns::{NameRef, RecordRef, Rtype};

/// Appends one line: absolute ASCII owner, TTL, `IN`, type and rdata, and a newline.
pub fn write_record(record: RecordRef<'_>, out: &mut Vec<u8>) {
    write_rrset(record.owner, record.rtype, record.ttl, [record.rdata], out);
}

/// Appends a line for each of `rdatas`. What they have in common is worked out once.
pub fn write_rrset<'a>(
    owner: NameRef<'_>,
    rtype: Rtype,
    ttl: u32,
    rdatas: impl IntoIterator<Item = &'a [u8]>,
    out: &mut Vec<u8>,
) {
    let format = portable(rtype);
    // Where in `out` the first line has its owner, TTL, class and type.
    let mut common = None;
    for rdata in rdatas {
        match common.clone() {
            Some(range) => out.extend_from_within(range),
            None => {
                let start = out.len();
                owner.write_absolute(out);
                out.push(b'\t');
                number(ttl, out);
                out.extend_from_slice(b"\tIN\t");
                type_name(rtype, format, out);
                out.push(b'\t');
                common = Some(start..out.len());
            }
        }
        // Most of a TLD's records are NS, so they skip the table.
        if rtype == Rtype::NS
            && let Some((host, [])) = NameRef::split(rdata)
        {
            host.write_absolute(out);
        } else {
            write_rdata(format, rdata, out);
        }
        out.push(b'\n');
    }
}

/// The rdata alone.
pub fn rdata_text(rtype: Rtype, rdata: &[u8]) -> String {
    let mut out = Vec::new();
    write_rdata(RdataFormat::of(rtype), rdata, &mut out);
    String::from_utf8_lossy(&out).into_owned()
}

fn portable(rtype: Rtype) -> Option<&'static RdataFormat> {
    RdataFormat::of(rtype).filter(|format| format.portable)
}

fn type_name(rtype: Rtype, format: Option<&RdataFormat>, out: &mut Vec<u8>) {
    match format {
        Some(format) => out.extend_from_slice(format.name.as_bytes()),
        None => {
            out.extend_from_slice(b"TYPE");
            number(rtype.0.into(), out);
        }
    }
}

/// Falls back to the generic form where the type has no other, or the rdata does not fit it.
fn write_rdata(format: Option<&RdataFormat>, rdata: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    if let Some(format) = format
        && format.special.is_none()
        && write_fields(format, rdata, out).is_some()
    {
        return;
    }
    out.truncate(start);
    out.extend_from_slice(b"\\# ");
    number(rdata.len() as u32, out);
    if !rdata.is_empty() {
        out.push(b' ');
        encode(&HEXUPPER, rdata, out);
    }
}

fn write_fields(format: &RdataFormat, rdata: &[u8], out: &mut Vec<u8>) -> Option<()> {
    format.walk(rdata, |kind, place| {
        // A bitmap may be empty, so it brings its own spaces.
        if place.start > 0 && kind != RdataField::Bitmap {
            out.push(b' ');
        }
        field(kind, &rdata[place], out)
    })
}

/// `None` if the bytes are no such field.
fn field(kind: RdataField, bytes: &[u8], out: &mut Vec<u8>) -> Option<()> {
    use RdataField::*;
    let value = || bytes.iter().fold(0, |sum, &b| sum << 8 | u32::from(b));
    let named = |rtype, out: &mut Vec<u8>| type_name(rtype, portable(rtype), out);
    match kind {
        U8 | U16 | U32 | Period | Algorithm | CertificateType | Scheme => number(value(), out),
        Type => named(Rtype(value() as u16), out),
        Time => time(value(), out)?,
        Domain | CasedDomain => {
            let (name, _) = NameRef::split(bytes)?;
            name.write_absolute(out);
        }
        Ipv4 => joined(bytes.iter(), b'.', out, |&b, out| number(b.into(), out)),
        Ipv6 => write!(out, "{}", Ipv6Addr::from_octets(bytes.try_into().ok()?)).ok()?,
        Groups(_, size, separator) => {
            let group = |group, out: &mut Vec<u8>| encode(&HEXLOWER, group, out);
            joined(bytes.chunks(size), separator as u8, out, group);
        }
        Text | Texts => {
            let mut rest = bytes;
            let texts = std::iter::from_fn(|| {
                let (&length, tail) = rest.split_first()?;
                let (text, tail) = tail.split_at_checked(length.into())?;
                rest = tail;
                Some(text)
            });
            joined(texts, b' ', out, quoted);
        }
        LongText => quoted(bytes, out),
        Tag => out.extend_from_slice(&bytes[1..]),
        Salt if bytes.len() == 1 => out.push(b'-'),
        Salt => encode(&HEXUPPER, &bytes[1..], out),
        Base32 => encode(&BASE32HEX_NOPAD, &bytes[1..], out),
        Hex => encode(&HEXUPPER, bytes, out),
        // Not every nameserver reads the text form without the data.
        OptionalBase64 if bytes.is_empty() => return None,
        Base64 | OptionalBase64 => encode(&BASE64, bytes, out),
        Bitmap => {
            for rtype in bitmap_types(bytes) {
                out.push(b' ');
                named(rtype, out);
            }
        }
    }
    Some(())
}

/// `YYYYMMDDHHmmSS` (RFC 4034 §3.2).
fn time(seconds: u32, out: &mut Vec<u8>) -> Option<()> {
    let t = Offset::UTC.to_datetime(Timestamp::from_second(seconds.into()).ok()?);
    number(t.year() as u32, out);
    for part in [t.month(), t.day(), t.hour(), t.minute(), t.second()] {
        out.extend([b'0' + part as u8 / 10, b'0' + part as u8 % 10]);
    }
    Some(())
}

fn quoted(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    for &byte in text {
        match byte {
            b'"' | b'\\' => out.extend([b'\\', byte]),
            b' '..=b'~' => out.push(byte),
            _ => {
                out.push(b'\\');
                out.extend([byte / 100, byte / 10 % 10, byte % 10].map(|digit| b'0' + digit));
            }
        }
    }
    out.push(b'"');
}
