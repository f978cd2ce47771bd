//! Which of several deposits is the newer (RFC 8909 §5.1).

use jiff::Timestamp;

use crate::import::deposit::{Deposit, DepositType};

/// Sorts from old to new. The watermark decides, then `prevId`, and then `resend`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct DepositAge {
    watermark: Option<Timestamp>,
    side: SideOfFull,
    /// How many deposits of the same watermark it follows.
    depth: usize,
    resend: u32,
}

/// Where a deposit stands to a full one of the same watermark.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum SideOfFull {
    /// It follows an older deposit, so the full one holds its changes.
    Before,
    Full,
    After,
}

impl DepositAge {
    /// `related` are the deposits that may be of the same registry.
    pub fn of(deposit: &Deposit, related: &[&Deposit]) -> Self {
        let mut first = deposit;
        let mut depth = 0;
        // The limit ends a circle of `prevId`.
        while depth < related.len()
            && let Some(previous) = related
                .iter()
                .find(|other| other.watermark == deposit.watermark && first.follows(&other.id))
        {
            first = previous;
            depth += 1;
        }
        let side = if deposit.kind == DepositType::Full {
            SideOfFull::Full
        } else if first.kind == DepositType::Full || first.previous_id.is_none() {
            SideOfFull::After
        } else {
            SideOfFull::Before
        };
        Self {
            watermark: deposit.watermark,
            side,
            depth,
            resend: deposit.resend,
        }
    }
}

/// Whether `later` was made to take the place of `earlier`. It may have a new ID.
pub fn is_resent_as(earlier: &Deposit, later: &Deposit) -> bool {
    let has_same_id = earlier.id.is_some() && earlier.id == later.id;
    let has_same_place = earlier.watermark == later.watermark
        && earlier.kind == later.kind
        && earlier.previous_id == later.previous_id;
    later.resend > earlier.resend && (has_same_id || has_same_place)
}
