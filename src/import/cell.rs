//! Single values as people and other systems spell them.

use std::net::IpAddr;

use super::entry::Entry;
use crate::dns::{DsError, Name, NameError};
use crate::registry::Status;

#[derive(Debug, thiserror::Error)]
pub enum ValueError {
    #[error(transparent)]
    Name(#[from] NameError),
    #[error("a nameserver needs its full name, like ns1.example.net")]
    ShortNameserver,
    #[error("expected a name, not an address; addresses go in a file with host,addresses")]
    AddressAsName,
    #[error("expected an IPv4 or IPv6 address")]
    Address,
    #[error("unknown status; {}", status_advice(*.0))]
    Status(Option<Status>),
    #[error(transparent)]
    Ds(#[from] DsError),
    #[error("a registrar's ID has 1 to 255 bytes, no control characters, and no space at an end")]
    Registrar,
    #[error("expected a date like 2027-01-31, 2027-01-31T12:00:00Z or 31.01.2027")]
    Date,
    #[error("day and month could be either way round; write it like 2027-01-31")]
    AmbiguousDate,
}

fn status_advice(nearest: Option<Status>) -> String {
    match nearest {
        Some(status) => format!("did you mean {status}?"),
        None => "use those of EPP, like ok, clientHold or serverHold".to_owned(),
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

/// The values of a cell in which spaces separate too.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c| is_separator(c) || is_space(c));
    words.filter(|word| !word.is_empty())
}

/// Whether a spreadsheet could take the text for a formula, or it has the apostrophe against that.
pub fn looks_like_formula(text: &str) -> bool {
    let text = text.trim_start_matches(|c| is_space(c) || c == '"');
    text.starts_with(['=', '+', '-', '@', '\''])
}

/// The name of a domain or a host.
pub fn name(text: &str) -> Result<Name, ValueError> {
    let name: Name = text.parse()?;
    if name.view().is_root() {
        return Err(NameError::Empty.into());
    }
    match text.parse::<IpAddr>() {
        Ok(_) => Err(ValueError::AddressAsName),
        Err(_) => Ok(name),
    }
}

pub fn nameserver(text: &str) -> Result<Name, ValueError> {
    let name = name(text)?;
    match name.view().labels().nth(1).is_some() || text.ends_with('.') {
        true => Ok(name),
        false => Err(ValueError::ShortNameserver),
    }
}

pub fn address(text: &str) -> Result<IpAddr, ValueError> {
    // PostgreSQL prints an `inet` with its prefix length.
    let whole = if text.contains(':') { "/128" } else { "/32" };
    let text = text.strip_suffix(whole).unwrap_or(text);
    text.parse().map_err(|_| ValueError::Address)
}

pub fn registrar(text: &str) -> Result<String, ValueError> {
    match crate::registry::is_registrar_id(text) {
        true => Ok(text.to_owned()),
        false => Err(ValueError::Registrar),
    }
}

/// Adds the statuses of a text as EPP (`clientHold`), RDAP (`client hold`) or Whois (with a URL)
/// spell them. `grace` tells whose `pendingDelete` is meant. An error comes with its value.
pub fn statuses<'a>(
    text: &'a str,
    grace: bool,
    entry: &mut Entry,
) -> Result<(), (&'a str, ValueError)> {
    let is_link = |word: &str| {
        let word = word.trim_start_matches('(');
        word.starts_with("http://") || word.starts_with("https://")
    };
    for part in text.split(is_separator) {
        let (links, mut words): (Vec<_>, Vec<_>) = words(part).partition(|word| is_link(word));
        if words.is_empty() {
            // A link that stands alone names its status.
            let fragment = |link: &'a str| {
                link.rsplit('#')
                    .next()
                    .unwrap_or(link)
                    .trim_end_matches(')')
            };
            words.extend(links.into_iter().map(fragment));
        }
        let mut rest = &words[..];
        while let Some(&first) = rest.first() {
            // RDAP spells a status in up to three words.
            let known = |&count: &usize| status(&rest[..count].concat(), grace, entry);
            let count = (1..=rest.len().min(3)).find(known);
            let unknown = || {
                let value = if rest.len() == words.len() {
                    trim(part)
                } else {
                    first
                };
                (value, ValueError::Status(Status::nearest(value)))
            };
            rest = &rest[count.ok_or_else(unknown)?..];
        }
    }
    Ok(())
}

fn status(word: &str, grace: bool, entry: &mut Entry) -> bool {
    let word = word.replace(['_', '-'], "").to_ascii_lowercase();
    let stored = match grace {
        true => Status::from_grace_name(&word),
        false => Status::from_name(&word),
    };
    match (word.as_str(), stored) {
        ("ok" | "active", _) => entry.says_ok = true,
        ("inactive", _) => entry.says_inactive = true,
        (_, Some(status)) => entry.statuses.insert(status),
        (_, None) => return false,
    }
    true
}
