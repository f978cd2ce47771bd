//! The hidden primary: SOA, AXFR, IXFR and NOTIFY.

use std::sync::Arc;

use crate::zone::{Diff, Version};

/// What is served for one zone.
#[derive(Clone)]
pub struct Served {
    pub version: Arc<Version>,
    /// Consecutive differences, oldest first; the last one leads to `version`.
    pub diffs: Vec<Arc<Diff>>,
}
