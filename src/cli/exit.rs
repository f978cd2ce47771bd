//! How a command ends.

use std::error::Error;

use crate::publish::PublishError;

/// The exit codes, which operators script against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    /// Differences, faults, or something to act on.
    Found = 1,
    /// Bad usage, settings or input, or an I/O failure; nothing changed.
    Failed = 2,
    /// Refused by a policy or a guard, or no such object.
    Refused = 3,
    /// Published, but a NOTIFY or a hook failed afterwards.
    Undelivered = 4,
}

impl Exit {
    pub fn found_if(found: bool) -> Self {
        if found { Self::Found } else { Self::Done }
    }

    pub fn of(error: &PublishError) -> Self {
        if error.is_refusal() {
            Self::Refused
        } else {
            Self::Failed
        }
    }

    /// The code for a run in which both happened: the one that needs a person most.
    pub fn worse(self, other: Self) -> Self {
        [Self::Failed, Self::Refused, Self::Undelivered, Self::Found]
            .into_iter()
            .find(|code| [self, other].contains(code))
            .unwrap_or(Self::Done)
    }
}

/// Why a command stopped. `?` turns any error into one with exit code 2, unless the
/// pipeline calls it a refusal.
pub struct Failure {
    pub exit: Exit,
    pub error: Box<dyn Error>,
    /// Fields that the JSON document has beside `error`.
    pub details: serde_json::Map<String, serde_json::Value>,
}

impl Failure {
    pub fn failed(error: impl Into<Box<dyn Error>>) -> Self {
        Self {
            exit: Exit::Failed,
            error: error.into(),
            details: serde_json::Map::new(),
        }
    }

    pub fn refused(error: impl Into<Box<dyn Error>>) -> Self {
        Self {
            exit: Exit::Refused,
            ..Self::failed(error)
        }
    }
}

impl<E: Error + 'static> From<E> for Failure {
    fn from(error: E) -> Self {
        let publishing = (&error as &dyn Error).downcast_ref();
        Self {
            exit: publishing.map_or(Exit::Failed, Exit::of),
            ..Self::failed(error)
        }
    }
}

pub type Outcome = Result<Exit, Failure>;
