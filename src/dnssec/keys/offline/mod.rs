//! An offline KSK.
//!
//! The online machine [`plan`]s its ZSKs and writes a request. The offline one [`sign`]s it. The
//! response passes [`check`], and from then on each build [`follow`]s it.
//!
//! The key state still says which keys resolvers need, and the usual scheduler moves them on. The
//! response says which keys can be listed. A period is published only once it has all that are
//! needed, so late builds delay a rollover but never cut one of its waits short.

mod check;
mod commands;
mod follow;
mod plan;
mod recover;
mod rrsig;
mod sign;
mod status;
mod store;
mod summary;
#[cfg(test)]
mod tests;
mod text;
mod timetable;

pub use commands::OfflineZone;
pub use plan::KsrTerms;
pub use sign::KskChoice;
pub(super) use store::response_fault;
pub use summary::KsrSummary;
pub use text::{KsrDocument, KsrFormat, KsrKind};

use self::follow::ResponseFollower;
use self::store::OfflineFile;
use super::decision::KeyDecision;
use super::error::OfflineRefusal;
use super::period::OfflineState;
use super::state::KeyState;
use super::timing::{self, ScheduledKeys, SchedulerMode};
use super::vault::{KeyStore, Vault};
use super::{KeyContext, KeyError, KeyRefusal, KeySigning, Role, apex};
use crate::dns::Rtype;

/// Whether the zone's KSK is offline, or on its way there or back.
pub(super) fn applies(context: &KeyContext<'_>) -> bool {
    context.settings.offline_ksk || context.state.is_some_and(|state| state.offline.is_some())
}

/// `mode` matters only while the KSK signs here, as a response's keys were made with its request.
pub(super) fn decide(
    context: &KeyContext<'_>,
    vault: &mut Vault<'_>,
    mode: SchedulerMode,
) -> Result<KeyDecision, KeyError> {
    let is_signed = context.state.is_some_and(KeyState::is_signed);
    if !context.dnssec && !is_signed {
        return KeyDecision::online(context, vault, mode);
    }
    let mut setting_refusal = None;
    if !context.settings.offline_ksk
        && let Some(state) = context.state
    {
        match with_private_ksks(state, vault) {
            Ok(online) => return go_online(context, &online, vault, mode),
            Err(refusal) => setting_refusal = Some(refusal.into()),
        }
    }
    let follows_response = context.state.is_some_and(|state| state.offline.is_some());
    let file = match OfflineFile::read(context.folder) {
        Ok(file) => file,
        // The published period goes on. `status` and `check` tell of the file.
        Err(_) if is_signed => OfflineFile::default(),
        Err(error) => return Err(error),
    };
    if !follows_response && !can_begin(&file, context) {
        return await_response(context, vault, mode);
    }

    let scheduled = ResponseFollower::new(context, &file, vault).run()?;
    let state = &scheduled.state;
    let mut refusal = response_refusal(state, context)
        .or(setting_refusal)
        .or(timing::refused_setting(state, context));
    let mut apex = Vec::new();
    let mut signatures = Vec::new();
    if let Some(offline) = &state.offline {
        refusal = refusal.or(left_out_template_key(context, offline));
        let with_cds = follow::allows_cds(state, &offline.period, context.now);
        for record in offline.period.records() {
            if record.rtype == Rtype::RRSIG {
                signatures.push(record.at(context.origin));
            } else if record.rtype == Rtype::DNSKEY || with_cds {
                apex.push(record.at(context.origin));
            }
        }
    }
    Ok(KeyDecision {
        apex,
        key_signing: KeySigning::Offline(signatures),
        refusal,
        next_step: follow::next_step(state, context),
        scheduled,
    })
}

/// Why the zone needs a new response at once.
fn response_refusal(state: &KeyState, context: &KeyContext<'_>) -> Option<KeyRefusal> {
    let zone = context.origin.clone();
    if state.has_run_out(context.now) {
        return Some(OfflineRefusal::RunOut { zone }.into());
    }
    let tag = state.unreplaced_zsk()?.tag();
    Some(OfflineRefusal::CompromisedZsk { zone, tag }.into())
}

/// Whether a zone that follows no response yet can begin to follow this one. It may be left over
/// from an earlier time offline, and the keys may have moved on since.
fn can_begin(file: &OfflineFile, context: &KeyContext<'_>) -> bool {
    let due = file.response.at(context.now);
    let Some(period) = due.filter(|period| period.is_valid_at(context.now)) else {
        return false;
    };
    match context.state {
        Some(state) if context.found_dnskeys.is_empty() => {
            let mut ksks = period.signers();
            ksks.retain(|ksk| !state.former.contains(&ksk.tag()));
            !ksks.is_empty() && follow::fits(state, period)
        }
        // The state is worked out anew.
        _ => true,
    }
}

fn left_out_template_key(context: &KeyContext<'_>, offline: &OfflineState) -> Option<KeyRefusal> {
    for wanted in context.template_keys {
        let mut published = offline.period.rrset(wanted.rtype);
        if !published.any(|record| record.rdata == wanted.rdata) {
            let rtype = wanted.rtype;
            return Some(OfflineRefusal::UnsignedTemplateKey { rtype }.into());
        }
    }
    None
}

/// `state` for a KSK that is online again, if every KSK that it needs can sign here.
fn with_private_ksks(state: &KeyState, vault: &mut Vault<'_>) -> Result<KeyState, OfflineRefusal> {
    let stored = vault.list().unwrap_or_default();
    let mut online = state.clone();
    online.offline = None;
    for key in online.keys.iter_mut().filter(|key| key.role == Role::Ksk) {
        // A response does not tell where a KSK is kept, but its file does.
        if let Some(own) = stored
            .iter()
            .find(|it| it.public.dnskey == key.public.dnskey)
        {
            key.public = own.public.clone();
        }
        if key.signs() && !vault.can_sign_with(&key.public) {
            return Err(OfflineRefusal::KskStillOffline { tag: key.tag() });
        }
    }
    Ok(online)
}

fn go_online(
    context: &KeyContext<'_>,
    state: &KeyState,
    vault: &mut Vault<'_>,
    mode: SchedulerMode,
) -> Result<KeyDecision, KeyError> {
    let context = KeyContext {
        state: Some(state),
        ..*context
    };
    let mut decision = KeyDecision::online(&context, vault, mode)?;
    decision
        .scheduled
        .steps
        .insert(0, "the KSK is online again".into());
    Ok(decision)
}

/// Keeps the zone going between `offline_ksk = true` and the first response.
fn await_response(
    context: &KeyContext<'_>,
    vault: &mut Vault<'_>,
    mode: SchedulerMode,
) -> Result<KeyDecision, KeyError> {
    let no_response = OfflineRefusal::NoResponse {
        zone: context.origin.clone(),
    };
    let Some(state) = context.state else {
        return Err(no_response.into());
    };
    if !state.is_signed() {
        // The zone may be signed already, by a version that the journal has lost.
        if !context.found_dnskeys.is_empty() {
            return Err(no_response.into());
        }
        let context = KeyContext {
            dnssec: false,
            ..*context
        };
        let mut unsigned = KeyDecision::online(&context, vault, mode)?;
        unsigned.refusal = Some(no_response.into());
        return Ok(unsigned);
    }
    if with_private_ksks(state, vault).is_ok() {
        // A new ZSK would outdate the request that is being signed.
        let mut settings = context.settings.clone();
        settings.zsk_lifetime = None;
        let context = KeyContext {
            settings: &settings,
            ..*context
        };
        return KeyDecision::online(&context, vault, mode);
    }
    // The KSK has left already, so the key records stay as they are, with their signatures.
    if context.request.is_some() || !context.found_dnskeys.is_empty() {
        return Err(no_response.into());
    }
    let apex = apex::records(state, context);
    Ok(KeyDecision {
        scheduled: ScheduledKeys::unchanged(state),
        apex: apex.records,
        key_signing: KeySigning::Offline(Vec::new()),
        refusal: apex.refusal,
        next_step: None,
    })
}
