//! Single values as people and other systems spell them.

use std::net::IpAddr;

use super::entry::ImportEntry;
use super::literal;
use crate::dns::text::undo_double_decoding;
use crate::dns::{Ds, DsError, Name, NameError};
use crate::registry::{Status, Statuses};

/// What databases and people write for "nothing".
const NOTHING: [&str; 6] = ["-", "–", "NULL", "\\N", "n/a", "none"];

#[derive(Debug, thiserror::Error)]
pub enum ValueError {
    #[error(transparent)]
    Name(#[from] NameError),
    #[error("a nameserver needs its full name, like ns1.example.net")]
    ShortNameserver,
    #[error(
        "expected a name, not an address; put addresses in a file with the header host,addresses"
    )]
    AddressAsName,
    #[error("this is {0:?} decoded twice; write the file again from its source, as UTF-8")]
    DecodedTwice(String),
    #[error(
        "only a domain can have this status; if these rows are domains, change the title of the \
         host column to nameserver"
    )]
    DomainStatus,
    #[error("unknown status of a host; use an EPP status, like ok or serverUpdateProhibited")]
    HostStatus,
    #[error("expected an IPv4 or IPv6 address")]
    Address,
    #[error(transparent)]
    Ds(#[from] DsError),
    #[error(
        "a registrar's ID has 1 to 255 bytes, no control characters, and no space at its start or \
         end"
    )]
    Registrar,
    #[error("expected a date like 2027-01-31, 2027-01-31T12:00:00Z or 31.01.2027")]
    Date,
    #[error("day and month could be either way round; write the date like 2027-01-31")]
    AmbiguousDate,
}

#[derive(Debug, thiserror::Error)]
#[error("unknown status; {}", status_advice(value))]
pub struct UnknownStatusError<'a> {
    /// The part of the text that names no status.
    pub value: &'a str,
}

/// Where a status stands, which tells whose `pendingDelete` is meant.
#[derive(Clone, Copy)]
pub enum StatusField {
    Epp,
    /// The grace statuses of RFC 3915.
    Grace,
}

fn status_advice(value: &str) -> String {
    match Status::nearest(value) {
        Some(status) => format!("did you mean {status}?"),
        None => "use an EPP status, like ok, clientHold or serverHold".to_owned(),
    }
}

/// Spaces of any kind, also those without width that come with copied text.
pub fn is_space(c: char) -> bool {
    c.is_whitespace()
        || matches!(
            c,
            '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}'
        )
}

pub fn trim(text: &str) -> &str {
    text.trim_matches(is_space)
}

/// What stands between the values of a cell, with the brackets of SQL and JSON arrays.
pub fn is_separator(c: char) -> bool {
    matches!(c, ',' | ';' | '|' | '\n' | '{' | '}' | '[' | ']' | '"')
}

/// For each byte, whether it is a character of a name, an address or a status.
const IS_PLAIN: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0_u8;
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b':');
        byte += 1;
    }
    table
};

/// The values of a cell in which spaces separate too.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    let ends_word = |c| is_separator(c) || is_space(c);
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(ends_word);
        if rest.is_empty() {
            return None;
        }
        // Nearly every word is plain throughout, and bytes are quicker to pass than characters.
        let plain = rest.bytes().take_while(|&byte| IS_PLAIN[usize::from(byte)]);
        let plain = plain.count();
        let length = match rest[plain..].find(ends_word) {
            Some(others) => plain + others,
            None => rest.len(),
        };
        let (word, after) = rest.split_at(length);
        rest = after;
        Some(word)
    })
}

pub fn means_nothing(text: &str) -> bool {
    text.is_empty() || NOTHING.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// The name of a domain or a host.
///
/// With a final dot, an ASCII name is taken as a zone file would have it, even if it looks like an
/// address or is no valid IDN.
pub fn name(text: &str) -> Result<Name, ValueError> {
    refuse_double_decoding(text)?;
    let name: Name = if text.is_ascii() && text.ends_with('.') {
        Name::from_ascii(text)?
    } else {
        text.parse()?
    };
    if name.view().is_root() {
        return Err(NameError::Empty.into());
    }
    // A name has no colon, so it can only look like an IPv4 address.
    if text.ends_with(|c: char| c.is_ascii_digit()) && text.parse::<IpAddr>().is_ok() {
        return Err(ValueError::AddressAsName);
    }
    Ok(name)
}

pub fn refuse_double_decoding(text: &str) -> Result<(), ValueError> {
    match undo_double_decoding(text) {
        Some(meant) => Err(ValueError::DecodedTwice(meant)),
        None => Ok(()),
    }
}

/// A single label is taken for a slip, unless a final dot shows that it is meant.
pub fn nameserver(text: &str) -> Result<Name, ValueError> {
    let name = name(text)?;
    let is_single_label = name.view().labels().nth(1).is_none();
    if is_single_label && !text.ends_with('.') {
        return Err(ValueError::ShortNameserver);
    }
    Ok(name)
}

pub fn ds(text: &str) -> Result<Ds, ValueError> {
    Ok(text.parse()?)
}

pub fn address(text: &str) -> Result<IpAddr, ValueError> {
    // PostgreSQL prints an `inet` with its prefix length.
    let whole = if text.contains(':') { "/128" } else { "/32" };
    let text = text.strip_suffix(whole).unwrap_or(text);
    text.parse().map_err(|_| ValueError::Address)
}

pub fn registrar(text: &str) -> Result<String, ValueError> {
    refuse_double_decoding(text)?;
    literal_registrar(text)
}

pub fn literal_registrar(text: &str) -> Result<String, ValueError> {
    if !crate::registry::is_registrar_id(text) {
        return Err(ValueError::Registrar);
    }
    Ok(text.to_owned())
}

/// Adds the statuses of a text as EPP (`clientHold`), RDAP (`client hold`) or Whois (with a URL)
/// spell them.
pub fn add_statuses<'a>(
    text: &'a str,
    field: StatusField,
    entry: &mut ImportEntry,
) -> Result<(), UnknownStatusError<'a>> {
    // Most cells hold a single status, and need no splitting.
    if text.bytes().all(|byte| byte.is_ascii_alphabetic())
        && add_first_status(&[text], field, entry).is_some()
    {
        return Ok(());
    }
    for part in text.split(is_separator) {
        let words = status_words(part);
        let mut next = 0;
        while next < words.len() {
            let Some(taken) = add_first_status(&words[next..], field, entry) else {
                // If not even the start is understood, the words may be one mistyped status.
                let value = if next == 0 { trim(part) } else { words[next] };
                return Err(UnknownStatusError { value });
            };
            next += taken;
        }
    }
    Ok(())
}

/// The statuses of a host that are stored (RFC 5732 §2.3); `None` if the text is not understood.
pub fn host_statuses(text: &str) -> Result<Option<Statuses>, ValueError> {
    use Status::{PendingCreate, PendingDelete, PendingTransfer, PendingUpdate};

    let mut found = ImportEntry::default();
    // These follow from the domains that use the host.
    let text = text
        .to_ascii_lowercase()
        .replace("linked", "")
        .replace("associated", "");
    let is_understood = add_statuses(&text, StatusField::Epp, &mut found).is_ok();
    let mut statuses = Statuses::default();
    for status in found.statuses.iter() {
        match status {
            _ if status.is_host_status() => statuses.insert(status),
            // Commands on hosts never wait here.
            PendingCreate | PendingDelete | PendingTransfer | PendingUpdate => {}
            _ => return Err(ValueError::DomainStatus),
        }
    }
    if is_understood {
        return Ok(Some(statuses));
    }
    // A list of hosts may have statuses of its own, like `reachable`. But no lock must get lost.
    let signs_of_a_lock = ["client", "server", "prohibit", "lock"];
    if signs_of_a_lock.iter().any(|sign| text.contains(sign)) {
        return Err(ValueError::HostStatus);
    }
    Ok(None)
}

/// The words of a text without the links that Whois adds. A link that stands alone, like
/// `https://icann.org/epp#clientHold`, gives the status that it names.
fn status_words(text: &str) -> Vec<&str> {
    let (links, plain): (Vec<_>, Vec<_>) = words(text).partition(|word| is_link(word));
    if !plain.is_empty() {
        return plain;
    }
    links.into_iter().map(link_fragment).collect()
}

fn is_link(word: &str) -> bool {
    let word = word.trim_start_matches('(');
    word.starts_with("http://") || word.starts_with("https://")
}

fn link_fragment(link: &str) -> &str {
    let fragment = link.rsplit('#').next().unwrap_or(link);
    fragment.trim_end_matches(')')
}

/// Adds the status that `words` begin with, and tells how many of them spell it. RDAP needs up to
/// three.
fn add_first_status(words: &[&str], field: StatusField, entry: &mut ImportEntry) -> Option<usize> {
    if let Some(unknown) = literal::read_unknown_status(words.first()?) {
        entry.unknown_statuses.push(unknown);
        return Some(1);
    }
    let stored_status = match field {
        StatusField::Epp => Status::from_name,
        StatusField::Grace => Status::from_grace_name,
    };
    let mut name = String::new();
    for (word, count) in words.iter().zip(1..=3) {
        name.extend(word.split(['_', '-']));
        name.make_ascii_lowercase();
        match name.as_str() {
            "ok" | "active" => entry.says_ok = true,
            "inactive" => entry.says_inactive = true,
            other => match stored_status(other) {
                Some(status) => entry.statuses.insert(status),
                None => continue,
            },
        }
        return Some(count);
    }
    None
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn words_are_what_lies_between_separators_and_spaces(
            text in "[a1.:_ü例 \t\u{a0}\u{feff},;|\"{}-]{0,12}",
        ) {
            let parts = text.split(|c| is_separator(c) || is_space(c));
            let expected: Vec<_> = parts.filter(|part| !part.is_empty()).collect();
            prop_assert_eq!(Vec::from_iter(words(&text)), expected);
        }
    }
}
