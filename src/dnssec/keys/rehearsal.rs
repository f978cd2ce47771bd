//! What the next version's keys would be, worked out without making any.

use super::timing::SchedulerMode;
use super::vault::KeyStore;
use super::{KeyContext, KeyError, KeyState, KeyUse, Vault, decide};

pub struct KeyRehearsal {
    /// Of the journal's last version; `None` if there is none that resolvers can be using.
    pub last: Option<KeyUse>,
    /// Placeholders stand for the keys that are yet to be made.
    pub next: KeyUse,
    pub past: KeyPast,
}

/// What this machine knows of the keys that the zone had before.
#[derive(Clone, Copy, PartialEq)]
pub enum KeyPast {
    /// The journal or a zone file shows that the zone was signed here.
    SignedHere,
    /// Another signer's keys wait for the first signed version.
    Imported,
    /// No version is known to be signed, and none needs keys out of nothing.
    NotSigned,
    /// The first keys are about to be made, with no journal and no key file to go by. The zone is
    /// new, or the machine has lost everything.
    Unknown,
}

pub fn rehearse(context: &KeyContext<'_>) -> Result<KeyRehearsal, KeyError> {
    let mut vault = Vault::new(context.folder, context.settings);
    let decision = decide(context, &mut vault, SchedulerMode::Rehearsal)?;
    let next = KeyUse::of_state(&decision.scheduled.state, context);
    let mut last = None;
    if let Some(state) = context.state
        && context.found_dnskeys.is_empty()
        && !state.has_run_out(context.now)
    {
        last = Some(KeyUse::of_state(state, context));
    }
    let past = past_of(context, &next, &mut vault)?;
    Ok(KeyRehearsal { last, next, past })
}

fn past_of(
    context: &KeyContext<'_>,
    next: &KeyUse,
    vault: &mut Vault<'_>,
) -> Result<KeyPast, KeyError> {
    let was_signed = |state: &KeyState| state.is_signed() || !state.former.is_empty();
    if context.state.is_some_and(was_signed) || !context.found_dnskeys.is_empty() {
        return Ok(KeyPast::SignedHere);
    }
    if next.listed.is_empty() {
        return Ok(KeyPast::NotSigned);
    }
    let stored = vault.list()?;
    if stored.iter().any(|key| key.imported) {
        return Ok(KeyPast::Imported);
    }
    if stored.is_empty() && context.state.is_none() {
        return Ok(KeyPast::Unknown);
    }
    Ok(KeyPast::NotSigned)
}
