//! What the review has accepted, and what is not yet committed.

use super::unsigned::NewContent;
use crate::config::ZoneSettings;
use crate::journal::{SigningParams, SyncState};

/// It goes out only if it differs from the baseline once it is signed.
pub struct Candidate {
    /// `None` keeps the baseline's content.
    pub content: Option<NewContent>,
    pub params: SigningParams,
    pub terms: CandidateTerms,
}

/// How much of what was asked for a candidate has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CandidateKind {
    /// All that the store, or the rollback, asks for.
    Whole,
    /// The baseline with only the holds, or the domains of `--only`.
    Partial,
    /// The baseline. Only signatures and keys move on.
    Renewal,
}

/// On which terms a candidate is published.
pub struct CandidateTerms {
    pub kind: CandidateKind,
    /// Where the zone stands afterwards.
    pub sync: SyncState,
    pub frozen: bool,
    /// Whether the operator took it past the guards, which then count afresh.
    pub forced: bool,
    /// Whether `before_publish` is asked.
    pub asks_hook: bool,
    /// Whether it may follow a version that only a secondary or an IXFR file knows of.
    pub may_replace_unknown: bool,
    /// For the log.
    pub notes: Vec<String>,
}

impl CandidateTerms {
    /// Whether `before_publish` is asked, and the zone has one.
    pub fn runs_hook(&self, zone: &ZoneSettings) -> bool {
        self.asks_hook && !zone.before_publish.is_empty()
    }
}
