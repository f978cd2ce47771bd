//! Domain names in canonical wire form (RFC 4034 §6.2).
//!
//! hickory's `Name` takes 80 bytes and prints `xn--` labels as Unicode, so zones use this one.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use icu_properties::CodePointMapData;
use icu_properties::props::GeneralCategory;
use idna::uts46::{AsciiDenyList, DnsLength, Hyphens, Uts46};

use super::name_bytes::NameBytes;

const MAX_LABEL: usize = 63;
const MAX_WIRE: usize = 255;

/// For each byte that can stand in a host name, its lower case; zero for the rest.
const HOST_BYTES: [u8; 256] = {
    let (mut table, mut byte) = ([0; 256], 0_u8);
    while byte < 128 {
        if byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_') {
            table[byte as usize] = byte.to_ascii_lowercase();
        }
        byte += 1;
    }
    table
};

fn is_host_byte(byte: u8) -> bool {
    HOST_BYTES[usize::from(byte)] != 0
}

/// An absolute, lower-case domain name. Names sort in the canonical order of RFC 4034 §6.1.
#[derive(Clone, PartialEq, Eq)]
pub struct Name(NameBytes);

/// A borrowed [`Name`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct NameRef<'a>(&'a [u8]);

impl Name {
    pub(crate) fn root() -> Self {
        Self(NameBytes::zeroed(1))
    }

    /// Builds a name from any bytes, leftmost label first.
    pub(crate) fn from_labels<'a>(
        labels: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<Self, NameError> {
        let mut wire = Vec::with_capacity(32);
        for label in labels {
            match label.len() {
                0 => return Err(NameError::EmptyLabel),
                length @ 1..=MAX_LABEL => wire.push(length as u8),
                _ => return Err(NameError::LongLabel),
            }
            wire.extend_from_slice(label);
            if wire.len() >= MAX_WIRE {
                return Err(NameError::LongName);
            }
        }
        wire.push(0);
        // Length bytes stay below `A`, so they pass unchanged.
        wire.make_ascii_lowercase();
        Ok(Self(NameBytes::copy_of(&wire)))
    }

    /// Reads a host name that is ASCII already, taking `xn--` labels on trust.
    pub(crate) fn from_ascii(text: &str) -> Result<Self, NameError> {
        match text {
            "" => return Err(NameError::Empty),
            "." => return Ok(Self::root()),
            _ => {}
        }
        let text = text.strip_suffix('.').unwrap_or(text);
        if let Some(name) = Self::from_valid_ascii(text.as_bytes()) {
            return Ok(name);
        }
        // The name is bad. The slow way finds out why.
        let name = Self::from_labels(text.as_bytes().split(|&b| b == b'.'))?;
        match name.view().check_host_name() {
            // The check saw one byte of a longer character, so the message gets the whole one.
            Err(NameError::Character(c)) if !c.is_ascii() => {
                let foreign = text.chars().find(|c| !c.is_ascii());
                Err(NameError::Character(foreign.unwrap_or(c)))
            }
            result => result.map(|()| name),
        }
    }

    /// Reads the name of something that is in the store already. It may be an `xn--` name that IDNA
    /// refuses, since other programs can put one there, and whatever is published must be reachable.
    pub(crate) fn from_stored(text: &str) -> Result<Self, NameError> {
        if text.is_ascii() {
            Self::from_ascii(text)
        } else {
            text.parse()
        }
    }

    /// The usual case in one pass, as a full read of the store meets millions of names.
    fn from_valid_ascii(text: &[u8]) -> Option<Self> {
        // The wire form is the text moved one byte to the right, with lengths in place of the dots.
        // The table turns dots and bad bytes into zeros, at which each label below stops.
        let mut bytes = NameBytes::zeroed(text.len() + 2);
        let wire = bytes.as_mut_slice();
        for (out, &byte) in wire[1..].iter_mut().zip(text) {
            *out = HOST_BYTES[usize::from(byte)];
        }
        let mut start = 0;
        while start <= text.len() {
            let length = wire[start + 1..].iter().position(|&byte| byte == 0)?;
            let end = start + length;
            let is_whole_label = text.get(end).is_none_or(|&byte| byte == b'.');
            if !(1..=MAX_LABEL).contains(&length)
                || !is_whole_label
                || text[start] == b'-'
                || text[end - 1] == b'-'
            {
                return None;
            }
            wire[start] = length as u8;
            start = end + 1;
        }
        if wire.len() > MAX_WIRE {
            return None;
        }
        Some(Self(bytes))
    }

    pub(crate) fn view(&self) -> NameRef<'_> {
        NameRef(self.wire())
    }

    pub(crate) fn wire(&self) -> &[u8] {
        self.0.as_slice()
    }

    /// The name with its `xn--` labels decoded, if it has any that decode.
    pub fn unicode(&self) -> Option<String> {
        self.view().unicode()
    }
}

/// Reads a name as people type it: any case, Unicode or `xn--`, with or without the final dot.
impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        // No spelling of a valid name is this long, and IDNA is slow on long input.
        if text.len() > 8 * MAX_WIRE {
            return Err(NameError::LongName);
        }
        if text.is_ascii() {
            let name = Self::from_ascii(text)?;
            if name.view().has_a_label() && name.unicode().is_none() {
                return Err(NameError::Idna);
            }
            return Ok(name);
        }
        if let Some(c) = text.chars().find(|c| c.is_whitespace() || c.is_control()) {
            return Err(NameError::Character(c));
        }
        let ascii = Uts46::new()
            .to_ascii(
                text.as_bytes(),
                AsciiDenyList::EMPTY,
                Hyphens::CheckFirstLast,
                DnsLength::Ignore,
            )
            .map_err(|_| NameError::Idna)?;
        let name = Self::from_ascii(&ascii)?;
        name.view().check_idna2008()?;
        Ok(name)
    }
}

impl<'a> NameRef<'a> {
    /// Splits an uncompressed name off the front of `bytes`, which must be lower-case already.
    pub fn split(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let mut end = 0;
        loop {
            let length = usize::from(*bytes.get(end)?);
            end += 1 + length;
            if length > MAX_LABEL || end > MAX_WIRE {
                return None;
            }
            if length == 0 {
                return Some((Self(&bytes[..end]), &bytes[end..]));
            }
        }
    }

    /// Wraps bytes that [`NameRef::wire`] gave earlier.
    pub fn from_checked(wire: &'a [u8]) -> Self {
        debug_assert!(Self::split(wire).is_some_and(|(_, rest)| rest.is_empty()));
        Self(wire)
    }

    pub fn wire(self) -> &'a [u8] {
        self.0
    }

    pub fn to_name(self) -> Name {
        Name(NameBytes::copy_of(self.0))
    }

    /// Whether any label is `*`. A name below one makes it a wildcard too (RFC 4592 §2.2.1).
    pub fn has_wildcard(self) -> bool {
        self.labels().any(|label| label == b"*")
    }

    pub fn is_root(self) -> bool {
        self.0.len() == 1
    }

    /// The leftmost label; empty for the root.
    pub fn first_label(self) -> &'a [u8] {
        &self.0[1..=usize::from(self.0[0])]
    }

    pub fn parent(self) -> Option<Self> {
        if self.is_root() {
            return None;
        }
        Some(Self(&self.0[1 + usize::from(self.0[0])..]))
    }

    /// This name, its parent, and so on up to the root.
    pub fn ancestors(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |name| name.parent())
    }

    /// This name and its ancestors, stopping before `origin`, which must be one of them.
    pub fn ancestors_below(self, origin: NameRef<'_>) -> impl Iterator<Item = Self> + use<'a> {
        let length = origin.0.len();
        self.ancestors()
            .take_while(move |name| name.0.len() > length)
    }

    /// The labels from left to right, without the root's.
    pub fn labels(self) -> impl Iterator<Item = &'a [u8]> {
        self.ancestors()
            .map(Self::first_label)
            .take_while(|label| !label.is_empty())
    }

    /// Whether this is `other` or lies below it, on a label boundary.
    pub fn is_within(self, other: NameRef<'_>) -> bool {
        self.ancestors()
            .find(|name| name.0.len() <= other.0.len())
            .is_some_and(|name| name.0 == other.0)
    }

    pub fn is_below(self, other: NameRef<'_>) -> bool {
        self.0.len() > other.0.len() && self.is_within(other)
    }

    /// Allows letters, digits, inner hyphens and the underscores that real zones have.
    pub fn check_host_name(self) -> Result<(), NameError> {
        for label in self.labels() {
            if let Some(&bad) = label.iter().find(|&&byte| !is_host_byte(byte)) {
                return Err(NameError::Character(char::from(bad)));
            }
            if matches!(label, [b'-', ..] | [.., b'-']) {
                return Err(NameError::Hyphen);
            }
        }
        Ok(())
    }

    /// Refuses the symbols that UTS 46 tolerates and IDNA2008 does not (RFC 5892 §2).
    pub fn check_idna2008(self) -> Result<(), NameError> {
        use GeneralCategory::*;
        const EXCEPTIONS: &str =
            "\u{b7}\u{375}\u{5f3}\u{5f4}\u{6fd}\u{6fe}\u{f0b}\u{200c}\u{200d}\u{3007}\u{30fb}";
        let allowed = |c: char| {
            c.is_ascii()
                || EXCEPTIONS.contains(c)
                || matches!(
                    CodePointMapData::<GeneralCategory>::new().get(c),
                    LowercaseLetter
                        | UppercaseLetter
                        | OtherLetter
                        | ModifierLetter
                        | NonspacingMark
                        | SpacingMark
                        | DecimalNumber
                )
        };
        let unicode = self.unicode().unwrap_or_default();
        match unicode.chars().find(|&c| !allowed(c)) {
            Some(bad) => Err(NameError::Character(bad)),
            None => Ok(()),
        }
    }

    fn has_a_label(self) -> bool {
        self.labels().any(|label| label.starts_with(b"xn--"))
    }

    /// See [`Name::unicode`].
    pub fn unicode(self) -> Option<String> {
        if !self.has_a_label() {
            return None;
        }
        let (text, result) = idna::domain_to_unicode(&self.to_string());
        match result {
            Ok(()) => Some(text),
            Err(_) => None,
        }
    }

    /// The name for people to read: `müller.koeln (xn--mller-kva.koeln)`.
    pub fn friendly(self) -> String {
        match self.unicode() {
            Some(unicode) => format!("{unicode} ({self})"),
            None => self.to_string(),
        }
    }

    /// Appends what `Display` gives.
    pub fn write_plain(self, out: &mut Vec<u8>) {
        self.write_absolute(out);
        if !self.is_root() {
            out.pop();
        }
    }

    /// Appends the master-file form: ASCII, escaped, with the final dot.
    pub fn write_absolute(self, out: &mut Vec<u8>) {
        // Usually the text is the wire form with dots for lengths, and no other byte needs a look.
        let start = out.len();
        let mut dot = usize::from(self.0[0]);
        let mut labels = 0;
        out.extend_from_slice(&self.0[1..]);
        let text = &mut out[start..];
        while let Some(length) = text.get_mut(dot) {
            dot += 1 + usize::from(std::mem::replace(length, b'.'));
            labels += 1;
        }
        // Nothing needs an escape if those dots are the only bytes that no host name has.
        if labels > 0 && text.iter().filter(|&&byte| !is_host_byte(byte)).count() == labels {
            return;
        }
        out.truncate(start);
        for label in self.labels() {
            for &byte in label {
                if is_host_byte(byte) || byte == b'*' {
                    out.push(byte);
                } else {
                    out.extend_from_slice(format!("\\{byte:03}").as_bytes());
                }
            }
            out.push(b'.');
        }
        if self.is_root() {
            out.push(b'.');
        }
    }
}

/// Every search of a zone comes down to this.
impl Ord for NameRef<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        // Nearly all names of a TLD have the same parent, so their first labels decide.
        if self.parent() == other.parent() {
            return compare_labels(self.first_label(), other.first_label());
        }
        // The labels just below the nearest common ancestor decide.
        let mut a = Climb::from(*self);
        let mut b = Climb::from(*other);
        while a.name != b.name {
            if a.name.0.len() >= b.name.0.len() {
                a.step();
            } else {
                b.step();
            }
        }
        compare_labels(a.below, b.below)
    }
}

/// The way from a name up to the root.
struct Climb<'a> {
    name: NameRef<'a>,
    /// The label that was left behind last. It is empty at first, so an ancestor sorts first.
    below: &'a [u8],
}

impl<'a> Climb<'a> {
    fn from(name: NameRef<'a>) -> Self {
        Self { name, below: &[] }
    }

    fn step(&mut self) {
        self.below = self.name.first_label();
        self.name = NameRef(&self.name.0[1 + self.below.len()..]);
    }
}

/// Labels differ within their first few bytes, where a loop is quicker than a call to `memcmp`.
fn compare_labels(a: &[u8], b: &[u8]) -> Ordering {
    a.iter().cmp(b)
}

impl PartialOrd for NameRef<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.wire().hash(state);
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        self.view().cmp(&other.view())
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// ASCII without the final dot; the root is `.`.
impl fmt::Display for NameRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::with_capacity(self.0.len());
        self.write_plain(&mut text);
        f.pad(str::from_utf8(&text).expect("other bytes are escaped"))
    }
}

/// ASCII without the final dot; the root is `.`.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.view(), f)
    }
}

impl fmt::Debug for NameRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl serde::Serialize for Name {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Name {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let name = Self::from_stored(&text);
        name.map_err(|error| serde::de::Error::custom(format!("{text:?}: {error}")))
    }
}

/// Why a text is no domain name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum NameError {
    #[error("the name is empty")]
    Empty,
    #[error("the name has an empty label; remove the extra dot")]
    EmptyLabel,
    #[error("a label is longer than 63 bytes")]
    LongLabel,
    #[error("the name is longer than 255 bytes")]
    LongName,
    #[error("{0:?} is not allowed in a name; use letters, digits and hyphens")]
    Character(char),
    #[error("a label cannot begin or end with a hyphen")]
    Hyphen,
    #[error("this is not a valid internationalised name (IDNA2008); check its spelling")]
    Idna,
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        /// RFC 4034 §6.1: by the labels from the right, and a name before those below it.
        #[test]
        fn names_sort_by_their_labels_from_the_right(
            [a, b] in proptest::array::uniform2(prop::collection::vec("[a\x01]{1,2}|b{20}", 0..4)),
        ) {
            let name = |labels: &[String]| Name::from_labels(labels.iter().map(String::as_bytes));
            let expected = a.iter().rev().cmp(b.iter().rev());
            prop_assert_eq!(name(&a)?.cmp(&name(&b)?), expected);
            prop_assert_eq!(name(&a)? == name(&b)?, expected.is_eq());
        }
    }

    fn name(text: &str) -> Name {
        text.parse().unwrap()
    }

    #[test]
    fn names_sort_as_in_rfc_4034_section_6_1() {
        let labels: [&[&[u8]]; 9] = [
            &[b"example"],
            &[b"a", b"example"],
            &[b"yljkjljk", b"a", b"example"],
            &[b"Z", b"a", b"example"],
            &[b"zABC", b"a", b"EXAMPLE"],
            &[b"z", b"example"],
            &[b"\x01", b"z", b"example"],
            &[b"*", b"z", b"example"],
            &[b"\xc8", b"z", b"example"],
        ];
        let names = labels.map(|labels| Name::from_labels(labels.iter().copied()).unwrap());
        for (i, a) in names.iter().enumerate() {
            assert!(Name::root() < *a);
            for (j, b) in names.iter().enumerate() {
                assert_eq!(a.cmp(b), i.cmp(&j), "{a} and {b}");
            }
        }
    }

    #[test]
    fn names_match_on_label_boundaries() {
        let one = name("one.koeln");
        assert!(!name("ns.bone.koeln").view().is_within(one.view()));
        assert!(name("ns.one.koeln").view().is_below(one.view()));
        assert!(one.view().is_within(one.view()) && !one.view().is_below(one.view()));
    }

    #[test]
    fn every_spelling_gives_the_same_name() {
        for text in [
            "Müller.KOELN",
            "mu\u{308}ller.koeln.",
            "XN--MLLER-KVA.koeln",
        ] {
            assert_eq!(name(text).to_string(), "xn--mller-kva.koeln");
        }
    }

    #[test]
    fn a_dot_or_space_inside_a_label_is_escaped_in_decimal() {
        let odd = Name::from_labels([&b"a.b c"[..], b"*", b"koeln"]).unwrap();
        assert_eq!(odd.to_string(), r"a\046b\032c.*.koeln");
        assert_eq!(Name::root().to_string(), ".");
    }

    #[test]
    fn a_name_has_255_bytes_at_most() {
        let of_length = |length: usize| format!("{}{}", "a.".repeat(100), "b".repeat(length - 202));
        assert_eq!(name(&of_length(255)).wire().len(), 255);
        assert_eq!(of_length(256).parse::<Name>(), Err(NameError::LongName));
    }

    #[test]
    fn a_name_of_any_length_equals_its_copies() {
        for length in 1..=63 {
            let label = "a".repeat(length);
            let parsed = name(&label);
            assert_eq!(
                parsed.wire(),
                [&[length as u8], label.as_bytes(), &[0]].concat()
            );
            assert_eq!(parsed, parsed.view().to_name());
            assert_eq!(parsed, Name::from_labels([label.as_bytes()]).unwrap());
        }
    }

    #[test]
    fn sharp_s_is_its_own_letter() {
        assert_eq!(name("straße.koeln").to_string(), "xn--strae-oqa.koeln");
        assert_eq!(name("straße.koeln").unicode().unwrap(), "straße.koeln");
    }

    #[test]
    fn text_that_could_add_a_record_is_no_name() {
        let long = "a".repeat(64);
        for text in [
            "a\nb.koeln",
            "a b.koeln",
            "a;b.koeln",
            "$a.koeln",
            "ä;b.koeln",
            "*.koeln",
            "a..koeln",
            "-a.koeln",
            "☃.koeln",
            "xn--a.koeln",
            &long,
            "",
        ] {
            assert!(text.parse::<Name>().is_err(), "{text:?}");
        }
    }
}
