//! What a run has decided about the keys, before any is loaded for signing.

use jiff::Timestamp;

use super::timing::{self, ScheduledKeys, SchedulerMode};
use super::vault::KeyStore;
use super::{KeyContext, KeyError, KeyRefusal, KeySigning, Role, apex};
use crate::dns::Record;

pub struct KeyDecision {
    pub scheduled: ScheduledKeys,
    /// DNSKEY, CDS and CDNSKEY.
    pub apex: Vec<Record>,
    pub key_signing: KeySigning,
    /// Something that was asked for and is left undone.
    pub refusal: Option<KeyRefusal>,
    /// When the next step is due by the clock alone.
    pub next_step: Option<Timestamp>,
}

impl KeyDecision {
    /// For a KSK that signs on this machine.
    pub fn online(
        context: &KeyContext<'_>,
        store: &mut dyn KeyStore,
        mode: SchedulerMode,
    ) -> Result<Self, KeyError> {
        let scheduled = timing::advance(context, store, mode)?;
        let state = &scheduled.state;
        let apex = apex::records(state, context);
        let key_signing = if scheduled.keeps_key_signatures
            && let Some(active) = state.active(Role::Ksk)
        {
            KeySigning::Kept {
                active: active.tag(),
            }
        } else {
            KeySigning::Online(context.settings.ksk_lifetimes)
        };
        Ok(Self {
            apex: apex.records,
            key_signing,
            refusal: timing::refused_setting(state, context).or(apex.refusal),
            next_step: state.next_due(context.settings, context.now),
            scheduled,
        })
    }
}
