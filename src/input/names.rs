//! A list of domain names, one a line.

use std::collections::HashSet;
use std::path::Path;

use super::{Faults, InputError, Lines, Place, Source};
use crate::dns::Name;

pub struct ListedName {
    pub name: Name,
    pub place: Place,
}

/// Each name once. Empty lines, and what follows a `#`, are passed over.
pub fn read_name_list(path: &Path) -> Result<Vec<ListedName>, InputError> {
    let mut lines = Lines::new(Source::open_argument(path)?);
    let mut listed = Vec::new();
    let mut seen = HashSet::new();
    let mut faults = Faults::default();
    while lines.advance()? {
        let text = lines.text().split('#').next().unwrap_or_default();
        // A spreadsheet may have put the name in quotes.
        let text = text.trim().trim_matches('"');
        if text.is_empty() {
            continue;
        }
        let place = lines.place().clone();
        match Name::from_stored(text) {
            Ok(name) if seen.insert(name.clone()) => listed.push(ListedName { name, place }),
            Ok(_) => {}
            Err(error) => faults.push(place.fault(format!("{error}; write one name a line"))),
        }
    }
    if listed.is_empty() && faults.count() == 0 {
        faults.push(lines.place().fault("there is no name in the list"));
    }
    faults.into_result()?;
    Ok(listed)
}
