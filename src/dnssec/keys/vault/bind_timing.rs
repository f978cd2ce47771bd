//! What BIND does with a key, by the times in its `.private` file and by its `.state` file.

use jiff::Timestamp;

use super::bind_fields::BindFields;
use super::bind_state::{self, RecordSpread};
use super::file::FormerUse;
use crate::dnssec::keys::error::KeyPairFileError;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BindStatus {
    Kept(FormerUse),
    /// It has left the DNSKEY set.
    Deleted,
}

/// Under `dnssec-policy` the times are only a plan: a KSK outlives its `Delete` time for as long
/// as the parent has not been seen to replace its DS. So the states count where there are any.
pub fn by_states(state: &BindFields<'_>) -> Result<Option<BindStatus>, KeyPairFileError> {
    let Some(is_listed) = is_published(state, bind_state::DNSKEY)? else {
        // Every state file begins with this. One that was emptied must not let the times count.
        if state.get(bind_state::ALGORITHM).is_none() {
            return Err(KeyPairFileError::Field(bind_state::ALGORITHM));
        }
        return Ok(None);
    };
    let signs = is_published(state, bind_state::KEY_SIGNATURES)? == Some(true)
        || is_published(state, bind_state::ZONE_SIGNATURES)? == Some(true);
    let is_leaving = is_published(state, bind_state::GOAL)? == Some(false);
    let status = if is_listed && signs {
        BindStatus::Kept(FormerUse::Signing)
    } else if !is_leaving {
        BindStatus::Kept(FormerUse::Waiting)
    } else if is_listed {
        BindStatus::Kept(FormerUse::Retired)
    } else {
        BindStatus::Deleted
    };
    Ok(Some(status))
}

/// Whether the record that this field describes is in the zone; `None` without the field.
fn is_published(
    state: &BindFields<'_>,
    name: &'static str,
) -> Result<Option<bool>, KeyPairFileError> {
    let Some(value) = state.get(name) else {
        return Ok(None);
    };
    let spread = RecordSpread::parse(value).ok_or(KeyPairFileError::Field(name))?;
    Ok(Some(spread.is_published()))
}

/// A key without times, as ldns writes it, is taken to sign.
pub fn by_times(fields: &BindFields<'_>, now: Timestamp) -> Result<BindStatus, KeyPairFileError> {
    let has_passed = |time: Option<Timestamp>| time.is_some_and(|time| time <= now);
    if has_passed(fields.time("Delete")?) {
        return Ok(BindStatus::Deleted);
    }
    if has_passed(fields.time("Inactive")?) {
        return Ok(BindStatus::Kept(FormerUse::Retired));
    }
    let created = fields.time("Created")?;
    let is_waiting = match fields.time("Activate")? {
        // A key that was active from its making was not scheduled, whatever this clock says.
        Some(activation) => activation > now && Some(activation) != created,
        None => fields.time("Publish")?.is_some(),
    };
    if is_waiting {
        return Ok(BindStatus::Kept(FormerUse::Waiting));
    }
    Ok(BindStatus::Kept(FormerUse::Signing))
}
