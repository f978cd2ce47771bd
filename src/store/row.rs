//! Domains and hosts as the text of their rows.
//!
//! Other programs may have written a row, so reading is lenient: a malformed value is left out
//! and reported, and the domain is judged on the rest.

use std::borrow::Cow;
use std::fmt::{self, Display, Write};
use std::str::FromStr;

use super::paging::TextPage;
use crate::db::{DbError, NULL_TEXT, Row};
use crate::dns::text::append::joined;
use crate::dns::{Ds, Name, NameError};
use crate::registry::{Domain, Host, Status};

/// A value that was left out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BadValue {
    /// The domain or host whose row holds it; `None` if its name is the bad value.
    pub owner: Option<Name>,
    /// The kind of value, such as `nameserver`.
    pub what: &'static str,
    pub value: String,
    pub cause: String,
}

impl BadValue {
    pub(super) fn new(
        owner: Option<&Name>,
        what: &'static str,
        value: &str,
        cause: impl Display,
    ) -> Self {
        // The parser's complaint would be about the brackets that stand for NULL.
        let cause = if value.contains(NULL_TEXT) {
            "the database has NULL there; give it a value, or delete the row".to_owned()
        } else {
            cause.to_string()
        };
        Self {
            owner: owner.cloned(),
            what,
            value: value.to_owned(),
            cause,
        }
    }

    /// For a text that stays in use, with U+FFFD in the place of its bad bytes.
    pub(super) fn bad_bytes(owner: Option<&Name>, text: &str) -> Self {
        Self::new(owner, "bad bytes in", text, "they are not UTF-8 text")
    }
}

impl Display for BadValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(owner) = &self.owner {
            write!(f, "{}: ", owner.view().friendly())?;
        }
        let Self { what, cause, .. } = self;
        let value: String = self.value.chars().take(200).collect();
        write!(f, "left out the {what} {value:?} of the store: {cause}")
    }
}

/// What a set of rows holds.
#[derive(Debug)]
pub struct Batch<T> {
    pub items: Vec<T>,
    pub bad: Vec<BadValue>,
}

impl<T> Default for Batch<T> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            bad: Vec::new(),
        }
    }
}

impl<T> Batch<T> {
    /// Reads a value that has no owner, such as a row's name, and notes it if it is malformed.
    pub(super) fn parse_one<V, E: Display>(
        &mut self,
        what: &'static str,
        value: &str,
        parse: impl Fn(&str) -> Result<V, E>,
    ) -> Option<V> {
        match parse(value) {
            Ok(parsed) => Some(parsed),
            Err(cause) => {
                self.bad.push(BadValue::new(None, what, value, cause));
                None
            }
        }
    }

    /// Reads the distinct values of a list, and notes the malformed ones.
    pub(super) fn parse_list<'a, V: Ord, E: Display>(
        &mut self,
        owner: Option<&Name>,
        what: &'static str,
        values: impl IntoIterator<Item = &'a str>,
        parse: impl Fn(&str) -> Result<V, E>,
    ) -> Vec<V> {
        let mut good = Vec::new();
        for value in values {
            match parse(value) {
                Ok(parsed) => good.push(parsed),
                Err(cause) => self.bad.push(BadValue::new(owner, what, value, cause)),
            }
        }
        good.sort_unstable();
        good.dedup();
        good
    }
}

impl Batch<Domain> {
    pub(super) fn push_page(&mut self, page: &TextPage<5>) {
        self.items.reserve(page.rows().len());
        page.rows().for_each(|row| self.push_row(row));
    }

    /// Adds the domain of the columns `name, status, rgp_status, nameservers, ds`.
    pub fn push_row(&mut self, row: [&str; 5]) {
        if let Some(domain) = self.parse_row(row) {
            self.items.push(domain);
        }
    }

    /// Like [`Self::push_row`], but adds only the malformed values.
    pub(super) fn parse_row(&mut self, row: [&str; 5]) -> Option<Domain> {
        let [name, status, grace, nameservers, ds] = row;
        let mut domain = Domain::new(self.parse_one("domain", name, host_name)?);
        add_statuses(&mut domain, status, Status::from_name);
        add_statuses(&mut domain, grace, Status::from_grace_name);
        let owner = Some(&domain.name);
        let nameservers = nameservers.split_ascii_whitespace();
        domain.nameservers = self.parse_list(owner, "nameserver", nameservers, host_name);
        let ds = ds.split(',').filter(|ds| !ds.trim().is_empty());
        domain.ds = self.parse_list(owner, "DS", ds, FromStr::from_str);
        Some(domain)
    }
}

fn add_statuses(domain: &mut Domain, column: &str, parse: fn(&str) -> Option<Status>) {
    for text in column.split_whitespace() {
        match parse(text) {
            Some(status) => domain.statuses.insert(status),
            None if Status::is_derived_name(text) => {}
            None => domain.unknown_statuses.push(text.to_owned()),
        }
    }
}

impl Batch<Host> {
    pub(super) fn push_page(&mut self, page: &TextPage<2>) {
        page.rows().for_each(|row| self.push_row(row));
    }

    /// Adds the host of the columns `name, addresses`.
    pub fn push_row(&mut self, [name, addresses]: [&str; 2]) {
        if let Some(name) = self.parse_one("host", name, host_name) {
            let addresses = addresses.split_whitespace();
            let addresses = self.parse_list(Some(&name), "address", addresses, FromStr::from_str);
            self.items.push(Host { name, addresses });
        }
    }
}

/// A row's first column, its name. No command finds a row whose name is a BLOB, so no hold could
/// reach it. Such a name is therefore given in a form that is malformed.
pub(super) fn name_column(row: &Row) -> Result<Cow<'_, str>, DbError> {
    if let Some(name) = row.key(0) {
        return Ok(name.into());
    }
    if row.has_bad_bytes(0)? {
        return row.text(0);
    }
    Ok(format!("(blob) {}", row.text(0)?).into())
}

/// Reads the name of a domain or host: any ASCII name but the root.
pub(super) fn host_name(text: &str) -> Result<Name, NameError> {
    let name = Name::from_ascii(text)?;
    if name.view().is_root() {
        return Err(NameError::Empty);
    }
    Ok(name)
}

/// Each appends one of the columns `name, status, rgp_status, nameservers, ds`.
pub(super) const DOMAIN_COLUMNS: [fn(&Domain, &mut Vec<u8>); 5] = [
    |domain, out| write_name(&domain.name, out),
    |domain, out| {
        let epp = domain.statuses.iter().filter(|status| !status.is_grace());
        let unknown = domain.unknown_statuses.iter().map(String::as_str);
        let words = epp.map(|status| status.name()).chain(unknown);
        joined(words, b' ', out, write_text);
    },
    |domain, out| joined(domain.statuses.grace_names(), b' ', out, write_text),
    |domain, out| joined(distinct(&domain.nameservers).iter(), b' ', out, write_name),
    |domain, out| joined(distinct(&domain.ds).iter(), b',', out, Ds::write_text),
];

/// See [`DOMAIN_COLUMNS`].
pub fn domain_columns(domain: &Domain) -> [String; 5] {
    // Most columns then never make it grow.
    let mut text = Vec::with_capacity(256);
    DOMAIN_COLUMNS.map(|write| {
        text.clear();
        write(domain, &mut text);
        str::from_utf8(&text)
            .expect("it is made of texts")
            .to_owned()
    })
}

/// The columns `name, addresses` of a host.
pub fn host_columns(host: &Host) -> [String; 2] {
    [host.name.to_string(), join(&host.addresses, " ")]
}

/// The values one after the other, as in a column that holds a list.
pub fn join(values: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    let mut text = String::new();
    for (index, value) in values.into_iter().enumerate() {
        if index == 0 {
            // Most lists then never grow.
            text.reserve(120);
        } else {
            text += separator;
        }
        write!(text, "{value}").expect("a string takes any text");
    }
    text
}

fn write_text(text: &str, out: &mut Vec<u8>) {
    out.extend_from_slice(text.as_bytes());
}

fn write_name(name: &Name, out: &mut Vec<u8>) {
    name.view().write_plain(out);
}

/// Sorted, and each value once.
fn distinct<T: Clone + Ord>(values: &[T]) -> Cow<'_, [T]> {
    if values.is_sorted_by(|a, b| a < b) {
        return values.into();
    }
    let mut sorted = values.to_vec();
    sorted.sort_unstable();
    sorted.dedup();
    sorted.into()
}
