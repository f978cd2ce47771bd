//! One run's steps with an offline KSK: which period to publish, and which keys that brings in.

use jiff::Timestamp;

use super::plan::{TIME_TO_SIGN, before};
use super::store::OfflineFile;
use super::timetable::KeySpan;
use super::{recover, rrsig};
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::error::OfflineRefusal;
use crate::dnssec::keys::horizon::after;
use crate::dnssec::keys::period::{KeyPeriod, OfflineState, ReachLimit, ResponseReach};
use crate::dnssec::keys::state::{KeyState, Phase, PublicKey, ZoneKey};
use crate::dnssec::keys::timing::{self, ScheduledKeys, SchedulerMode};
use crate::dnssec::keys::vault::{KeyFile, KeySpec, KeyStore, StoredKey};
use crate::dnssec::keys::{
    KeyAction, KeyContext, KeyError, KeyRequest, KeySettings, Role, TakenOverZone,
};

pub struct ResponseFollower<'a> {
    context: &'a KeyContext<'a>,
    file: &'a OfflineFile,
    store: &'a mut dyn KeyStore,
    /// The ZSKs in the zone's folder that have not been retired.
    own_zsks: Vec<StoredKey>,
    spans: Vec<KeySpan>,
    /// Begins as the committed state, and ends as the one to commit.
    state: KeyState,
    steps: Vec<String>,
}

impl<'a> ResponseFollower<'a> {
    pub fn new(
        context: &'a KeyContext<'a>,
        file: &'a OfflineFile,
        store: &'a mut dyn KeyStore,
    ) -> Self {
        // If the folder cannot be listed, no new key comes in, and `status` says so.
        let mut own_zsks = store.list().unwrap_or_default();
        own_zsks.retain(|key| key.role() == Role::Zsk && !key.shelved);
        Self {
            context,
            file,
            store,
            own_zsks,
            spans: file.response.zsk_spans(),
            state: context.state.cloned().unwrap_or_default(),
            steps: Vec::new(),
        }
    }

    pub fn run(mut self) -> Result<ScheduledKeys, KeyError> {
        let context = self.context;
        if let Some(request) = context.request
            && matches!(
                request.action,
                KeyAction::Roll(_) | KeyAction::Emergency(Role::Ksk) | KeyAction::Import(_)
            )
        {
            let zone = context.origin.clone();
            return Err(OfflineRefusal::NeedsResponse { zone }.into());
        }
        let mut published = self.state.offline.as_ref().map(|it| it.period.clone());
        if !recover::is_current(&self.state, context.found_dnskeys) {
            published = Some(self.recover()?);
        } else if context.is_paused && context.request.is_none() && published.is_some() {
            // Another period could be valid only by the clock that is in doubt.
            return Ok(self.finish());
        }
        if let Some(spare) = self.state.standby(Role::Ksk) {
            self.steps.push(format!(
                "standby KSK {} is removed, because an offline KSK has no standby",
                spare.tag()
            ));
        }
        // No resolver depends on these, so a response need not have them.
        self.state.keys.retain(|key| match key.phase {
            Phase::Standby { .. } => key.role == Role::Zsk && context.settings.standby,
            Phase::Lost => false,
            _ => true,
        });
        self.forget_unusable_successors();
        self.take_due_steps(context.request)?;
        if !self.state.is_signed() {
            self.state.offline = None;
            return Ok(self.finish());
        }
        let period = match self.choose(published.as_ref()) {
            Some(period) => period,
            None => match self.last_resort() {
                Ok(period) => period,
                Err(error) => return stand_still(context).ok_or(error),
            },
        };
        if published.as_ref() != Some(&period) {
            self.switch_to(&period);
        }
        self.take_in_zsks(&period);
        if self.state.unreplaced_zsk().is_some() {
            // Its successor may just have come in.
            self.take_due_steps(None)?;
        }
        self.call_up_standby(&period);
        self.take_in_ksk(&period);
        self.hurry_retirements();
        self.note_outlook(period);
        Ok(self.finish())
    }

    fn finish(self) -> ScheduledKeys {
        ScheduledKeys {
            state: self.state,
            steps: self.steps,
            faults: Vec::new(),
            keeps_key_signatures: false,
        }
    }

    fn recover(&mut self) -> Result<KeyPeriod, KeyError> {
        let context = self.context;
        // With no imported key and `generate = true`, the operator starts afresh on purpose.
        let goes_on = !context.settings.generate || self.own_zsks.iter().any(|key| key.imported);
        let mut taken = None;
        if goes_on && context.found_dnskeys.is_empty() {
            taken = self.store.taken_over()?.filter(|it| !it.is_superseded);
        }
        context.note.prolong_waits(&mut self.state, context.now);
        let period = recover::rebuild(
            &mut self.state,
            context,
            self.file,
            &self.own_zsks,
            taken.as_ref(),
        )?;
        if !self.context.found_dnskeys.is_empty() {
            let step = "the history does not have the zone file's keys; continuing with those keys";
            self.steps.push(step.into());
        }
        for key in &self.state.keys {
            self.steps.push(self.state.describe(key));
        }
        Ok(period.clone())
    }

    /// A successor whose private key is gone must not take over. It has never signed, so it can
    /// come in again once the key is back.
    fn forget_unusable_successors(&mut self) {
        for key in self.state.keys.clone() {
            let is_successor = key.is_coming() || key.is_standby();
            if key.role == Role::Zsk && is_successor && !self.store.can_sign_with(&key.public) {
                self.state.keys.retain(|other| *other != key);
                let step = format!("ZSK {} cannot sign here, and does not take over", key.tag());
                self.steps.push(step);
            }
        }
    }

    /// The usual scheduler ends waits and grants requests. It is kept from adding any key.
    fn take_due_steps(&mut self, request: Option<&KeyRequest>) -> Result<(), KeyError> {
        let mut settings = scheduler_settings(self.context.settings);
        settings.dnskey_ttl = Some(self.state.dnskey_caches.ttl);
        // The response has its own CDS.
        self.state.cds = None;
        let context = KeyContext {
            settings: &settings,
            template_keys: &[],
            found_dnskeys: &[],
            state: Some(&self.state),
            request,
            ..*self.context
        };
        let mut store = FixedKeys {
            context: self.context,
            store: self.store,
        };
        let scheduled = timing::advance(&context, &mut store, SchedulerMode::Offline)?;
        self.state = scheduled.state;
        self.steps.extend(scheduled.steps);
        Ok(())
    }

    /// The period that is due, or else the longest-lasting one that resolvers can still use.
    fn choose(&self, published: Option<&KeyPeriod>) -> Option<KeyPeriod> {
        let now = self.context.now;
        let response = &self.file.response;
        let published =
            published.filter(|period| period.is_valid_at(now) && fits(&self.state, period));
        // A clock that steps back a little changes nothing.
        if let Some(published) = published
            && published.start > now
            && response.periods.contains(published)
        {
            return Some(published.clone());
        }
        let is_usable = |period: &&KeyPeriod| {
            Some(*period) == published || (fits(&self.state, period) && self.is_sound(period))
        };
        let Some(latest) = response.started(now).iter().rev().find(is_usable) else {
            return published.cloned();
        };
        match published {
            Some(old) if response.at(now) != Some(latest) && old.expiry() > latest.expiry() => {
                Some(old.clone())
            }
            _ => Some(latest.clone()),
        }
    }

    /// The signatures are verified again, since the file may have been damaged since its import.
    fn is_sound(&self, period: &KeyPeriod) -> bool {
        period.is_valid_at(self.context.now) && rrsig::verify(period, self.context.origin).is_ok()
    }

    /// Every period that fits has expired, so the zone is bogus for all. The period that is due
    /// fixes that within a TTL, provided that the parent's DS matches it.
    fn last_resort(&mut self) -> Result<KeyPeriod, KeyError> {
        let run_out = OfflineRefusal::RunOut {
            zone: self.context.origin.clone(),
        };
        let due = self.file.response.at(self.context.now);
        let Some(period) = due.filter(|period| self.is_sound(period)) else {
            return Err(run_out.into());
        };
        let anchor = self.state.active(Role::Ksk).or(self.state.newest_ksk());
        if !anchor.is_some_and(|ksk| period.is_signed_by(&ksk.public.dnskey)) {
            return Err(run_out.into());
        }
        for key in self.state.keys.clone() {
            let stays = match key.role {
                Role::Ksk => period.is_signed_by(&key.public.dnskey),
                Role::Zsk => period.lists(key.public.dnskey.rdata()),
            };
            if !stays {
                self.state.keys.retain(|other| *other != key);
                // A key that is yet to come may do so later.
                if !key.is_coming() {
                    self.state.former.push(key.tag());
                }
                self.steps.push(format!(
                    "{} {} is removed early, because no valid signature covers it any more",
                    key.role,
                    key.tag()
                ));
            }
        }
        if self.state.active(Role::Zsk).is_none() {
            let Some(oldest) = self.usable_zsks(period).into_iter().next() else {
                return Err(run_out.into());
            };
            self.state.keys.retain(|key| key.public != oldest);
            self.add(Role::Zsk, oldest, Phase::Active);
        }
        Ok(period.clone())
    }

    fn switch_to(&mut self, period: &KeyPeriod) {
        let now = self.context.now;
        if self.state.offline.is_none() {
            self.steps.push("the KSK is offline".into());
        }
        self.steps.push(format!(
            "the response's period from {} is published, and valid until {}",
            period.start,
            period.expiry()
        ));
        self.state.dnskey_caches.set_ttl(period.dnskey_ttl(), now);
        self.state.zone_caches.raise_ttl(period.dnskey_ttl(), now);
        // Only a ZSK that has never signed can be missing from a period that fits.
        let is_listed = |key: &ZoneKey| period.lists(key.public.dnskey.rdata());
        self.state.keys.retain(is_listed);
    }

    /// The ZSKs of `period` that have a key file, each successor after the key that it replaces.
    fn usable_zsks(&self, period: &KeyPeriod) -> Vec<PublicKey> {
        let mut zsks = Vec::new();
        for span in self.spans.iter().filter(|span| span.covers(period.start)) {
            if period.lists(span.dnskey.rdata())
                && let Some(own) = self.own_zsk(&span.dnskey)
            {
                zsks.push(own.clone());
            }
        }
        zsks
    }

    fn own_zsk(&self, dnskey: &Dnskey) -> Option<&PublicKey> {
        let stored = self.own_zsks.iter().map(|key| &key.public);
        let in_use = self.state.with_role(Role::Zsk).map(|key| &key.public);
        stored.chain(in_use).find(|key| key.dnskey == *dnskey)
    }

    fn span_of(&self, dnskey: &Dnskey) -> Option<&KeySpan> {
        let now = self.context.now;
        let mut spans = self.spans.iter().filter(|span| span.dnskey == *dnskey);
        let first = spans.clone().next();
        spans.find(|span| span.covers(now)).or(first)
    }

    /// The wait of a new ZSK begins with this run, whenever its period began.
    fn take_in_zsks(&mut self, period: &KeyPeriod) {
        for zsk in self.usable_zsks(period) {
            let seniority = |dnskey| self.span_of(dnskey).map(KeySpan::seniority);
            // A key that leaves before the one in use is no successor.
            let is_outlasted = self.state.with_role(Role::Zsk).any(|key| {
                (key.is_coming() || key.phase == Phase::Active)
                    && seniority(&key.public.dnskey) > seniority(&zsk.dnskey)
            });
            if self.is_new(&zsk.dnskey) && !is_outlasted && self.store.can_sign_with(&zsk) {
                let until = self.dnskeys_renewed();
                if self.context.settings.standby {
                    self.add(Role::Zsk, zsk, Phase::Standby { until });
                } else {
                    self.add(Role::Zsk, zsk, Phase::Published { until });
                }
            }
        }
    }

    /// A standby ZSK takes over when the response brings the next one, or is about to drop the
    /// active key.
    fn call_up_standby(&mut self, period: &KeyPeriod) {
        let count = self
            .state
            .keys
            .iter()
            .filter(|key| key.is_standby())
            .count();
        let is_needed = count > 1 || self.drops_active_zsk_next(period);
        if !is_needed || self.state.with_role(Role::Zsk).any(ZoneKey::is_coming) {
            return;
        }
        let now = self.context.now;
        if let Some(spare) = self.state.keys.iter_mut().find(|key| key.is_standby()) {
            // A time in the future makes `serve` come back for that step.
            let until = spare.until().unwrap_or(now).max(after(now, 1));
            spare.phase = Phase::Published { until };
            spare.since = now;
            let spare = spare.clone();
            self.steps.push(self.state.describe(&spare));
        }
    }

    /// Whether the active ZSK leaves the response before another one comes.
    fn drops_active_zsk_next(&self, period: &KeyPeriod) -> bool {
        let Some(active) = self.state.active(Role::Zsk) else {
            return false;
        };
        let Some(dropped) = self.span_of(&active.public.dnskey).and_then(|it| it.until) else {
            return false;
        };
        let comes_before = |span: &KeySpan| period.start < span.from && span.from < dropped;
        !self.spans.iter().any(comes_before)
    }

    /// Begins a KSK rollover if a new KSK signs, and no other rollover is under way.
    fn take_in_ksk(&mut self, period: &KeyPeriod) {
        if self.state.with_role(Role::Ksk).count() > 1 || self.state.unsigning.is_some() {
            return;
        }
        let Some(new) = period.signers().into_iter().find(|ksk| self.is_new(ksk)) else {
            return;
        };
        // The first KSK's DS may be at the parent although nobody confirmed it.
        for first in self.state.keys.iter_mut().filter(|key| key.awaits_ds()) {
            first.phase = Phase::Active;
            first.since = self.context.now;
        }
        let until = self.dnskeys_renewed();
        let public = PublicKey::without_module(&new);
        self.add(Role::Ksk, public, Phase::Published { until });
    }

    fn is_new(&self, dnskey: &Dnskey) -> bool {
        !self.state.has_tag(dnskey.tag()) && !self.state.former.contains(&dnskey.tag())
    }

    fn dnskeys_renewed(&self) -> Timestamp {
        self.state
            .dnskeys_renewed(self.context.settings, self.context.now)
    }

    fn add(&mut self, role: Role, public: PublicKey, phase: Phase) {
        let key = ZoneKey::new(role, public, phase, self.context.now);
        self.steps.push(self.state.describe(&key));
        self.state.add(key);
    }

    /// If the response drops a ZSK soon, its signatures cannot wait to be replaced as they fall due.
    fn hurry_retirements(&mut self) {
        let context = self.context;
        let wait = self.state.zone_caches.ttl;
        let wait = wait.saturating_add(context.settings.propagation);
        // Leaves room for builds that are missed.
        let lead = wait.saturating_add(context.lifetimes.refresh);
        for index in 0..self.state.keys.len() {
            let key = &self.state.keys[index];
            if key.role == Role::Zsk
                && let Phase::Retiring { until } = key.phase
                && let Some(dropped) = self.span_of(&key.public.dnskey).and_then(|it| it.until)
            {
                let deadline = before(dropped, lead).max(after(context.now, 1));
                self.state.keys[index].set_until(until.min(deadline));
            }
        }
    }

    fn note_outlook(&mut self, period: KeyPeriod) {
        let mut later = self.file.response.periods.iter();
        let next = later.find(|next| next.start > period.start);
        let reach = self.reach(&period);
        let before = self.state.offline.as_ref().map(|offline| offline.reach);
        if before.is_none_or(|before| before.last_start != reach.last_start) {
            let step = format!("the DNSKEYs are signed ahead until {}", reach.last_start);
            self.steps.push(step);
        }
        let response_number = self.file.response_number.max(self.state.response_number());
        self.state.offline = Some(OfflineState {
            response_number,
            next_start: next.map(|next| next.start),
            lingering_zsks: self.lingering_zsks(&period),
            period,
            reach,
        });
    }

    /// The tags of the compromised ZSKs that a new response would drop sooner than this one does.
    fn lingering_zsks(&self, period: &KeyPeriod) -> Vec<u16> {
        let settings = self.context.settings;
        let marked = self.state.keys.iter().filter(|key| key.is_compromised);
        let mut compromised: Vec<_> = marked.map(ZoneKey::tag).collect();
        if let Some(offline) = &self.state.offline {
            compromised.extend(&offline.lingering_zsks);
        }
        let unneeded = self.state.zone_caches.expiry(self.dnskeys_renewed());
        let soonest = after(after(unneeded, settings.propagation), TIME_TO_SIGN);
        let mut lingering = Vec::new();
        for zsk in period.keys(Role::Zsk) {
            let dropped = self.span_of(&zsk).and_then(|span| span.until);
            if compromised.contains(&zsk.tag()) && dropped.is_none_or(|at| at > soonest) {
                lingering.push(zsk.tag());
            }
        }
        lingering
    }

    /// How far the response goes if nobody does anything.
    fn reach(&self, published: &KeyPeriod) -> ResponseReach {
        let periods = &self.file.response.periods;
        let mut last = published;
        let mut limit = ReachLimit::End;
        if periods.is_empty() {
            limit = ReachLimit::NoResponse;
        }
        for period in periods.iter().filter(|it| it.start > published.start) {
            if let Some(obstacle) = self.obstacle(period) {
                limit = obstacle;
                break;
            }
            last = period;
        }
        ResponseReach {
            last_start: last.start,
            expiry: last.expiry(),
            limit,
        }
    }

    /// What keeps a later period from being published, and does not pass with time.
    fn obstacle(&self, period: &KeyPeriod) -> Option<ReachLimit> {
        for ksk in self.state.with_role(Role::Ksk) {
            if !ksk.is_retiring_ksk() && !period.is_signed_by(&ksk.public.dnskey) {
                return Some(ReachLimit::NeededKsk(ksk.tag()));
            }
        }
        if self.usable_zsks(period).is_empty() {
            return Some(ReachLimit::NoZsk);
        }
        None
    }
}

/// Once the committed period has expired, the zone is bogus anyway. Its keys then stay as they are,
/// so that resolvers which do not validate still see its holds.
fn stand_still(context: &KeyContext<'_>) -> Option<ScheduledKeys> {
    let committed = context.state?;
    let is_plain_build = context.request.is_none() && context.found_dnskeys.is_empty();
    if is_plain_build && committed.has_run_out(context.now) {
        return Some(ScheduledKeys::unchanged(committed));
    }
    None
}

/// Whether the period has every key that a resolver may need.
pub fn fits(state: &KeyState, period: &KeyPeriod) -> bool {
    let mut ksks = state.with_role(Role::Ksk);
    let mut zsks = state.with_role(Role::Zsk);
    ksks.all(|key| period.is_signed_by(&key.public.dnskey))
        && zsks.all(|key| key.is_coming() || period.lists(key.public.dnskey.rdata()))
}

/// Whether the period's CDS and CDNSKEY name only KSKs whose DS is safe, among them the one that
/// the parent should have.
pub fn allows_cds(state: &KeyState, period: &KeyPeriod, now: Timestamp) -> bool {
    let tags = period.cds_tags();
    let is_safe = |&tag: &u16| {
        let mut ksks = state.with_role(Role::Ksk).filter(|key| key.tag() == tag);
        ksks.any(|key| key.phase == Phase::Active || key.is_ready(now))
    };
    let wanted = state.parent_ksk(now);
    state.unsigning.is_none()
        && !state.is_ds_in_doubt
        && wanted.is_some_and(|ksk| tags.contains(&ksk.tag()))
        && tags.iter().all(is_safe)
}

/// The first moment after this run at which another has a step to take.
pub fn next_step(state: &KeyState, context: &KeyContext<'_>) -> Option<Timestamp> {
    let offline = state.offline.as_ref()?;
    let mut settings = scheduler_settings(context.settings);
    settings.cds = !offline.period.cds_tags().is_empty();
    let mut times = vec![offline.period.expiry()];
    times.extend(offline.next_start);
    times.extend(state.next_due(&settings, context.now));
    times.into_iter().filter(|&time| time > context.now).min()
}

/// Settings under which the scheduler changes no key record of its own accord.
fn scheduler_settings(settings: &KeySettings) -> KeySettings {
    KeySettings {
        zsk_lifetime: None,
        cds: false,
        standby: false,
        ..settings.clone()
    }
}

/// The keys as the scheduler may see them: no new ones, and KSKs that can always sign.
struct FixedKeys<'a> {
    context: &'a KeyContext<'a>,
    store: &'a mut dyn KeyStore,
}

impl FixedKeys<'_> {
    fn refusal(&self) -> KeyError {
        let zone = self.context.origin.clone();
        OfflineRefusal::NeedsResponse { zone }.into()
    }
}

impl KeyStore for FixedKeys<'_> {
    fn list(&mut self) -> Result<Vec<StoredKey>, KeyError> {
        self.store.list()
    }

    fn unused_key(&mut self, _: &KeySpec<'_>) -> Result<PublicKey, KeyError> {
        Err(self.refusal())
    }

    fn can_sign_with(&mut self, key: &PublicKey) -> bool {
        key.dnskey.role() == Role::Ksk || self.store.can_sign_with(key)
    }

    fn taken_over(&mut self) -> Result<Option<TakenOverZone>, KeyError> {
        Ok(None)
    }

    fn keep(&mut self, _: &[KeyFile]) -> Result<(), KeyError> {
        Err(self.refusal())
    }
}
