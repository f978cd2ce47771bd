//! What an import has to say about files that it accepts.

use std::collections::BTreeMap;
use std::fmt::Display;

use serde::Serialize;

/// How many warnings of one kind are listed.
const LISTED: usize = 10;

#[derive(Debug, Default, Serialize)]
pub struct ImportWarnings {
    /// With the alerts.
    #[serde(rename = "warnings")]
    pub all: Vec<String>,
    /// The warnings that need a person, and are printed under `-q` too: protection was taken away,
    /// or a file may be cut off or out of order.
    pub alerts: Vec<String>,
    #[serde(skip)]
    counts: BTreeMap<&'static str, usize>,
}

impl ImportWarnings {
    pub fn push(&mut self, warning: impl Display) {
        self.all.push(warning.to_string());
    }

    pub fn alert(&mut self, warning: impl Display) {
        let warning = warning.to_string();
        if !self.all.contains(&warning) {
            self.push(&warning);
        }
        self.alerts.push(warning);
    }

    /// Adds a warning of a kind that may come in thousands, of which only the first are listed.
    /// `kind` completes "and 7 more …".
    pub fn push_limited<W: Display>(&mut self, kind: &'static str, warning: impl FnOnce() -> W) {
        let count = self.counts.entry(kind).or_default();
        *count += 1;
        if *count <= LISTED {
            self.push(warning());
        }
    }

    /// Says how many warnings [`Self::push_limited`] has left out.
    pub fn count_the_rest(&mut self) {
        for (kind, count) in std::mem::take(&mut self.counts) {
            if count > LISTED {
                let rest = count - LISTED;
                self.push(format!("and {rest} more {kind}"));
            }
        }
    }
}
