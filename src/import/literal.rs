//! How `export` writes values that `import` would take for slips, and how they are read back.

use data_encoding::HEXUPPER_PERMISSIVE;
use jiff::Timestamp;

use super::cell::{self, ValueError};
use super::{csv, date};
use crate::dns::Name;
use crate::registry::Status;

/// Marks a status that zonegen does not know, and that another program has put into the store.
const UNKNOWN: &str = "unknown:";

/// The longest unknown status that is kept, in bytes.
const MAX_STATUS: usize = 255;

/// The name of a domain or host, with a final dot if it would be misread without.
pub fn name(name: &Name) -> String {
    let text = name.to_string();
    let is_word = !text.contains('.') && (cell::means_nothing(&text) || csv::is_title(&text));
    if is_word || cell::name(&text).is_err() {
        return text + ".";
    }
    text
}

pub fn nameserver(name: &Name) -> String {
    let text = name.to_string();
    if cell::nameserver(&text).is_err() {
        return text + ".";
    }
    text
}

pub fn time(time: Timestamp) -> Result<String, ValueError> {
    let text = time.to_string();
    date::parse(&text)?;
    Ok(text)
}

/// Puts an apostrophe before what would be misread, or could act as a formula. That also holds
/// after a semicolon, where a German spreadsheet begins a new cell.
pub fn registrar(id: &str) -> Result<String, ValueError> {
    let guard = |part: &str| {
        if needs_apostrophe(part) {
            format!("'{part}")
        } else {
            part.to_owned()
        }
    };
    let text = id.split(';').map(guard).collect::<Vec<_>>().join(";");
    if read_registrar(cell::trim(&text))? != id {
        return Err(ValueError::Registrar);
    }
    Ok(text)
}

pub(super) fn read_registrar(text: &str) -> Result<String, ValueError> {
    let mut parts = Vec::new();
    for part in text.split(';') {
        match part.strip_prefix('\'') {
            Some(rest) if needs_apostrophe(rest) => parts.push(rest),
            _ => {
                cell::refuse_double_decoding(part)?;
                parts.push(part);
            }
        }
    }
    cell::literal_registrar(&parts.join(";"))
}

/// Text that begins with an apostrophe counts too, so that adding one and taking it off again loses
/// nothing.
fn needs_apostrophe(text: &str) -> bool {
    let start = text.trim_start_matches(|c| cell::is_space(c) || c == '"');
    let is_formula = start.starts_with(['=', '+', '-', '@', '\'']);
    let is_nothing = !text.is_empty() && cell::means_nothing(text);
    is_formula || is_nothing || cell::refuse_double_decoding(text).is_err()
}

/// Bytes other than letters and digits are written as in a URL.
pub fn unknown_status(status: &str) -> String {
    let mut text = UNKNOWN.to_owned();
    for byte in status[..status.floor_char_boundary(MAX_STATUS)].bytes() {
        if byte.is_ascii_alphanumeric() {
            text.push(byte.into());
        } else {
            text += &format!("%{byte:02X}");
        }
    }
    text
}

/// `None` unless [`unknown_status`] may have written the word.
pub(super) fn read_unknown_status(word: &str) -> Option<String> {
    let mut parts = word.strip_prefix(UNKNOWN)?.split('%');
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (digits, rest) = part.as_bytes().split_at_checked(2)?;
        bytes.extend(HEXUPPER_PERMISSIVE.decode(digits).ok()?);
        bytes.extend(rest);
    }
    let status = String::from_utf8(bytes).ok()?;
    // In the store it must be one word, and still be unknown.
    let is_word = !status.contains(|c: char| c.is_whitespace() || c == '\0');
    let is_known = Status::from_name(&status).is_some() || Status::is_derived_name(&status);
    if !is_word || is_known || !(1..=MAX_STATUS).contains(&status.len()) {
        return None;
    }
    Some(status)
}
