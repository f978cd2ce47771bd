//! What an escrow deposit says about itself, as opposed to its domains and hosts.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;

use super::buffer::SourcePos;
use crate::dns::Name;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum DepositType {
    #[default]
    Full,
    /// What changed since the last full deposit.
    Incremental,
    /// What changed since the last deposit of any type.
    Differential,
}

#[derive(Default)]
pub struct Deposit {
    pub kind: DepositType,
    pub id: Option<String>,
    pub previous_id: Option<String>,
    /// How often it was made anew after a failed verification (RFC 8909 §5.1).
    pub resend: u32,
    /// The moment whose data the deposit holds.
    pub watermark: Option<Timestamp>,
    /// Its place among the deposits of the import, the oldest first. Those that nothing tells
    /// apart share one.
    pub rank: usize,
    /// Whether it was resent, or a later full deposit of its zones is imported with it.
    pub superseded: bool,
    pub tld: Option<Name>,
    /// How many objects it holds, by the namespace of their kind, like `rdeDomain`.
    pub held: HashMap<String, u64>,
    /// How many its header counts in the whole registry (RFC 9022 §5.9).
    pub stated: BTreeMap<String, StatedCount>,
    /// Its hosts by repository ID. A later deposit may delete a host by that ID alone, and the
    /// store does not keep it.
    pub host_ids: HashMap<String, Name>,
    pub deleted_host_ids: Vec<(String, SourcePos)>,
    /// Its NNDN objects (RFC 9022 §5.6), and those that it deletes.
    pub reserved: Vec<Name>,
    pub unreserved: Vec<Name>,
}

#[derive(Clone, Copy)]
pub struct StatedCount {
    pub count: u64,
    /// Whether the header counts only parts of the registry, so that there may be more.
    pub is_partial: bool,
}

impl StatedCount {
    pub fn allows(self, found: u64) -> bool {
        found == self.count || (self.is_partial && found > self.count)
    }
}

impl Deposit {
    pub fn count_object(&mut self, namespace: &str) {
        // Looking first saves a copy of the text for nearly every object.
        if let Some(count) = self.held.get_mut(namespace) {
            *count += 1;
        } else {
            self.held.insert(namespace.to_owned(), 1);
        }
    }

    /// Whether its `prevId` is `id`.
    pub fn follows(&self, id: &Option<String>) -> bool {
        self.kind != DepositType::Full && id.is_some() && self.previous_id == *id
    }
}
