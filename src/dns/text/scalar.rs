//! Single tokens to values.

use std::str::FromStr;

use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::{SyntaxError, undo_double_decoding};
use crate::dns::{Name, NameError};

/// Digits only: `FromStr` alone would take a sign.
pub fn number<T: FromStr>(text: &str) -> Option<T> {
    if !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    text.parse().ok()
}

/// The number in a word like `TYPE65` or `CLASS1`.
pub fn numbered(prefix: &str, text: &str) -> Option<u16> {
    let (start, digits) = text.split_at_checked(prefix.len())?;
    if !start.eq_ignore_ascii_case(prefix) {
        return None;
    }
    number(digits)
}

/// A number, or a word that stands for one.
pub fn mnemonic<T: FromStr + Copy>(words: &[(&str, T)], text: &str) -> Option<T> {
    number(text).or_else(|| named(words, text))
}

/// The value of one of `words`, written in any case.
pub fn named<T: Copy>(words: &[(&str, T)], text: &str) -> Option<T> {
    let &(_, value) = words
        .iter()
        .find(|(word, _)| word.eq_ignore_ascii_case(text))?;
    Some(value)
}

/// Seconds, as a number or with BIND's units: `1w2d`, `90m`.
pub fn period(text: &str) -> Option<u32> {
    if let Some(seconds) = number(text) {
        return Some(seconds);
    }
    if text.is_empty() {
        return None;
    }
    let mut total = 0u32;
    for part in text.split_inclusive(|c: char| c.is_ascii_alphabetic()) {
        let (count, unit) = part.split_at_checked(part.len() - 1)?;
        let unit = match unit {
            "s" | "S" => 1,
            "m" | "M" => 60,
            "h" | "H" => 3600,
            "d" | "D" => 86_400,
            "w" | "W" => 604_800,
            _ => return None,
        };
        total = total.checked_add(number::<u32>(count)?.checked_mul(unit)?)?;
    }
    Some(total)
}

/// A signature's time: `YYYYMMDDHHmmSS` or seconds, modulo 2³² (RFC 4034 §3.2).
pub fn time(text: &str) -> Option<u32> {
    if text.len() != 14 {
        return number(text);
    }
    let all: u64 = number(text)?;
    let [month, day, hour, minute, second] =
        [8, 6, 4, 2, 0].map(|place| (all / 10u64.pow(place) % 100) as i8);
    let year = (all / 10u64.pow(10)) as i16;
    let civil = DateTime::new(year, month, day, hour, minute, second, 0).ok()?;
    Some(Offset::UTC.to_timestamp(civil).ok()?.as_second() as u32)
}

/// Reads what follows a backslash: `DDD` in decimal, or one byte as it is.
fn escaped(bytes: &mut std::str::Bytes<'_>) -> Result<u8, SyntaxError> {
    let first = bytes.next().ok_or(SyntaxError::Escape)?;
    if !first.is_ascii_digit() {
        return Ok(first);
    }
    let value = (0..2).try_fold(first - b'0', |value, _| {
        let digit = bytes.next().filter(u8::is_ascii_digit)?;
        value.checked_mul(10)?.checked_add(digit - b'0')
    });
    value.ok_or(SyntaxError::Escape)
}

pub fn unescape(text: &str, out: &mut Vec<u8>) -> Result<(), SyntaxError> {
    let mut bytes = text.bytes();
    while let Some(byte) = bytes.next() {
        out.push(match byte {
            b'\\' => escaped(&mut bytes)?,
            _ => byte,
        });
    }
    Ok(())
}

/// The name that relative names are completed with.
#[derive(Clone, Default)]
pub struct NameOrigin {
    /// In wire form, with its case.
    pub wire: Option<Vec<u8>>,
    /// Takes the place of `wire` once a relative name needs one.
    pub guess: Option<Name>,
    /// Whether that has happened.
    pub guessed: bool,
}

impl NameOrigin {
    fn get(&mut self) -> Result<&[u8], SyntaxError> {
        if self.wire.is_none()
            && let Some(guess) = &self.guess
        {
            self.wire = Some(guess.wire().to_vec());
            self.guessed = true;
        }
        self.wire.as_deref().ok_or(SyntaxError::NoOrigin)
    }

    /// Appends a name in wire form, keeping its case.
    pub fn name(&mut self, text: &str, out: &mut Vec<u8>) -> Result<(), SyntaxError> {
        let start = out.len();
        let absolute = match text {
            "" => return Err(NameError::Empty.into()),
            "@" => false,
            "." => true,
            _ if text.is_ascii() => labels(text, out)?,
            _ if undo_double_decoding(text).is_some() => return Err(SyntaxError::DecodedTwice),
            _ => labels(&a_labels(text)?, out)?,
        };
        if absolute {
            out.push(0);
        } else {
            out.extend_from_slice(self.get()?);
        }
        if out.len() - start > 255 {
            return Err(NameError::LongName.into());
        }
        Ok(())
    }
}

/// Whoever types `müller` means its A-label, not the raw bytes that a nameserver would load.
fn a_labels(text: &str) -> Result<String, NameError> {
    let mut labels = Vec::new();
    for label in text.split('.') {
        if label.is_ascii() {
            labels.push(label.to_owned());
        } else {
            labels.push(label.parse::<Name>()?.to_string());
        }
    }
    Ok(labels.join("."))
}

/// Appends the labels without the root's, and tells whether a final dot follows them.
fn labels(text: &str, out: &mut Vec<u8>) -> Result<bool, SyntaxError> {
    let mut bytes = text.bytes();
    loop {
        let start = out.len();
        out.push(0);
        let dotted = loop {
            match bytes.next() {
                None => break false,
                Some(b'.') => break true,
                Some(b'\\') => out.push(escaped(&mut bytes)?),
                Some(byte) => out.push(byte),
            }
        };
        out[start] = match out.len() - start - 1 {
            0 => return Err(NameError::EmptyLabel.into()),
            length @ 1..=63 => length as u8,
            _ => return Err(NameError::LongLabel.into()),
        };
        if bytes.len() == 0 {
            return Ok(dotted);
        }
    }
}
