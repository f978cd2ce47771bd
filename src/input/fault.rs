//! What is wrong with a file, by line and value.

use std::fmt::{self, Display};
use std::path::Path;
use std::sync::Arc;

use serde::Serialize;

use super::MAX_RECORDS_PER_NAME;
use crate::dns::NameRef;

/// How many faults are listed.
const LISTED: usize = 100;

/// After how many faults a reader gives up.
const HOPELESS: usize = 10_000;

/// How many characters of a value are shown.
const SHOWN: usize = 120;

/// Where something stands in a file; prints as `file:line`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Place {
    #[serde(rename = "file", serialize_with = "path_as_text")]
    pub path: Arc<Path>,
    pub line: u64,
}

fn path_as_text<S: serde::Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

impl Place {
    /// A fault here that no single value shows.
    pub fn fault(&self, cause: impl Display) -> Fault {
        Fault {
            place: self.clone(),
            value: None,
            cause: cause.to_string(),
        }
    }

    pub fn too_many_records(&self, name: NameRef<'_>) -> Fault {
        let cause = format!("the name has more than {MAX_RECORDS_PER_NAME} records");
        self.bad_value(&name.to_string(), cause)
    }

    pub fn bad_value(&self, value: &str, cause: impl Display) -> Fault {
        let value = match value.char_indices().nth(SHOWN) {
            Some((end, _)) => format!("{}…", &value[..end]),
            None => value.to_owned(),
        };
        Fault {
            value: Some(value),
            ..self.fault(cause)
        }
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.path.display(), self.line)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
pub struct Fault {
    #[serde(flatten)]
    pub place: Place,
    pub value: Option<String>,
    pub cause: String,
}

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // `{:?}` escapes control characters, so that a file cannot write to the terminal.
        match &self.value {
            Some(value) => write!(f, "{}: {value:?}: {}", self.place, self.cause),
            None => write!(f, "{}: {}", self.place, self.cause),
        }
    }
}

/// The first faults of some files, and how many there are in all.
#[derive(Clone, Debug, Default, thiserror::Error)]
pub struct Faults {
    listed: Vec<Fault>,
    count: usize,
}

impl Faults {
    pub fn push(&mut self, fault: Fault) {
        self.count += 1;
        if self.listed.len() < LISTED {
            // In the order of each file's lines, whenever they were found.
            let Place { path, line } = &fault.place;
            let later = |other: &Fault| other.place.path == *path && other.place.line > *line;
            let index = self.listed.iter().position(later);
            self.listed
                .insert(index.unwrap_or(self.listed.len()), fault);
        }
    }

    pub fn append(&mut self, other: Self) {
        // One reader of both would have given up at the limit.
        let room = HOPELESS.saturating_sub(self.count);
        let count = self.count + other.count.min(room);
        for fault in other.listed {
            self.push(fault);
        }
        self.count = count;
    }

    pub fn listed(&self) -> &[Fault] {
        &self.listed
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Whether there are so many that reading on would help nobody.
    pub fn is_hopeless(&self) -> bool {
        self.count >= HOPELESS
    }

    pub fn into_result(self) -> Result<(), Self> {
        if self.count == 0 { Ok(()) } else { Err(self) }
    }
}

impl Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [only] = &self.listed[..] {
            return only.fmt(f);
        }
        let more = if self.is_hopeless() { " or more" } else { "" };
        write!(f, "{}{more} faults:", self.count)?;
        for fault in &self.listed {
            write!(f, "\n  {fault}")?;
        }
        match self.count - self.listed.len() {
            0 => Ok(()),
            rest => write!(f, "\n  and {rest} more"),
        }
    }
}
