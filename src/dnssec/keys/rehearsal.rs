//! What the next version's keys would be, worked out without making any.

use jiff::Timestamp;

use super::horizon::after;
use super::timing::SchedulerMode;
use super::vault::{KeyStore, StoredKey};
use super::{KeyContext, KeyError, KeyState, KeyUse, Vault, decide, loss, offline};

pub struct KeyRehearsal {
    /// Of the journal's last version; `None` if there is none that resolvers can be using.
    pub last: Option<KeyUse>,
    /// Placeholders stand for the keys that are yet to be made.
    pub next: KeyUse,
    pub past: KeyPast,
    next_state: KeyState,
    /// Whether the folder has keys that wait for a response of the offline KSK.
    has_planned_keys: bool,
    dnskey_ttl: u32,
    now: Timestamp,
}

impl KeyRehearsal {
    /// The stored keys that were made after `known_at`, the time of the last known version, and
    /// that the next version would not have. A run that failed may have left them. But after a
    /// restore, they are all that shows later versions.
    pub fn later_keys(&self, vault: &mut Vault<'_>, known_at: Option<Timestamp>) -> Vec<StoredKey> {
        if self.has_planned_keys {
            return Vec::new();
        }
        // A damaged file is reported where its key is needed.
        let stored = vault.list().unwrap_or_default();
        let mut later = Vec::new();
        for key in &stored {
            let is_later = match known_at {
                Some(at) => key.created.as_second() > at.as_second(),
                None => true,
            };
            // Imported keys may wait for the zone's first signed version, or be left out of it.
            let mut next_keys = self.next_state.keys.iter();
            let is_foreign = key.imported && next_keys.all(|it| it.algorithm() != key.algorithm());
            // Nothing rests on a key alone until it was listed for a DNSKEY TTL (RFC 7583 §3.2.1
            // and §3.3.1).
            let may_be_needed = after(key.created, self.dnskey_ttl) <= self.now;
            if is_later && may_be_needed && !is_foreign && !key.shelved {
                later.push(key.clone());
            }
        }
        later.retain(|key| !self.next_state.uses(&key.public));
        // The real run takes a stored key where the rehearsal has a placeholder.
        for new in &self.next_state.keys {
            let fits = |key: &StoredKey| {
                !key.imported && key.role() == new.role && key.algorithm() == new.algorithm()
            };
            if new.since == self.now
                && new.needs_private_key()
                && stored.iter().all(|key| key.public != new.public)
                && let Some(index) = later.iter().position(fits)
            {
                later.remove(index);
            }
        }
        later
    }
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
    let decision = decide(context, &mut vault, SchedulerMode::Rehearsal)
        .map_err(|error| loss::add_remedy(error, context))?;
    let next = KeyUse::of_state(&decision.scheduled.state, context);
    let mut last = None;
    if let Some(state) = context.state
        && context.found_dnskeys.is_empty()
        && !state.has_run_out(context.now)
    {
        last = Some(KeyUse::of_state(state, context));
    }
    let past = past_of(context, &next, &mut vault)?;
    let next_state = decision.scheduled.state;
    let is_new_and_unsigned = context.state.is_none() && !next_state.is_signed();
    Ok(KeyRehearsal {
        last,
        next,
        past,
        next_state,
        has_planned_keys: offline::applies(context) && !is_new_and_unsigned,
        dnskey_ttl: context.settings.dnskey_ttl.unwrap_or(context.soa_ttl),
        now: context.now,
    })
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
