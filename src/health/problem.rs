//! Something that needs a person.

use std::fmt;
use std::net::SocketAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::dns::Name;

/// The names are stable: alert rules and scripts match on them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ProblemCode {
    SettingsBroken,
    ClockJumped,
    StoreUnreadable,
    StoreLags,
    FeedBroken,
    TimersStuck,
    HistoryUnreadable,
    CertificateExpiring,
    CertificateNotYetValid,
    TemplateBroken,
    NotPublished,
    NotServed,
    SignaturesInvalid,
    SignaturesExpiring,
    Frozen,
    ChangeRefused,
    ChangeVetoed,
    ChangeLate,
    PublishFailed,
    PublisherStuck,
    DeliveryFailed,
    KeysMissing,
    KeysWait,
    KeyStepOverdue,
    SecondarySilent,
    SecondaryBehind,
    SecondaryAhead,
    SecondaryDiverged,
    ChecksStuck,
    ReviewOverdue,
    StatusStuck,
    NameserversLost,
}

impl ProblemCode {
    /// Whether its text holds times or serials that move on while the problem stays the same.
    pub fn has_moving_text(self) -> bool {
        matches!(
            self,
            Self::ClockJumped
                | Self::ChangeLate
                | Self::StoreLags
                | Self::Frozen
                | Self::SecondaryBehind
                | Self::SecondaryAhead
        )
    }
}

impl fmt::Display for ProblemCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// What tells one problem from another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ProblemKey {
    /// `None` if it concerns all zones.
    pub zone: Option<Name>,
    pub code: ProblemCode,
    pub secondary: Option<SocketAddr>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Problem {
    #[serde(flatten)]
    pub key: ProblemKey,
    /// When it began, or else when it was first seen.
    pub since: Timestamp,
    pub message: String,
    pub remedy: String,
}

impl Problem {
    pub fn new(
        code: ProblemCode,
        zone: Option<&Name>,
        since: Timestamp,
        message: impl ToString,
        remedy: impl ToString,
    ) -> Self {
        Self {
            key: ProblemKey {
                zone: zone.cloned(),
                code,
                secondary: None,
            },
            since,
            message: message.to_string(),
            remedy: remedy.to_string(),
        }
    }

    /// The message and the remedy on one line. A hook's output can have several.
    pub fn text(&self) -> String {
        let message = self.message.replace('\n', " ");
        if self.message.contains(&self.remedy) {
            return message;
        }
        format!("{message}. {}", self.remedy)
    }
}

/// The line of `status`, `/health` and the log.
impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(zone) = &self.key.zone {
            write!(f, "{zone}: ")?;
        }
        write!(
            f,
            "{} [{} since {}]",
            self.text(),
            self.key.code,
            self.since.strftime("%FT%TZ")
        )
    }
}
