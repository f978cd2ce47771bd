//! What a problem says about the holds that it keeps waiting.

use crate::dns::Name;

/// A command for more holds than this takes their names from `diff`.
const MOST_NAMED: usize = 5;

/// New holds that no plain build publishes, but `build --only` does.
#[derive(Clone, Default)]
pub struct WaitingHolds {
    pub names: Vec<Name>,
}

impl WaitingHolds {
    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    pub fn message(&self) -> String {
        match self.names.len() {
            1 => "1 hold is waiting".to_owned(),
            count => format!("{count} holds are waiting"),
        }
    }

    pub fn remedy(&self, origin: &Name) -> String {
        let names = if self.names.len() <= MOST_NAMED {
            Vec::from_iter(self.names.iter().map(Name::to_string)).join(" ")
        } else {
            format!("$(zonegen diff {origin} | awk '/^- .*Hold/ {{print $2}}')")
        };
        format!("To publish the holds and no other change, run `zonegen build --only {names}`")
    }
}
