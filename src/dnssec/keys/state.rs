//! Where each of a zone's keys stands.

use std::net::SocketAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::KeySettings;
use super::dnskey::{Dnskey, Role};
use super::horizon::{CacheHorizon, after};
use super::period::OfflineState;
use crate::dns::Serial;
use crate::dnssec::Algorithm;

/// A zone's keys and where each stands. It is committed with the version that uses it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct KeyState {
    format: KeyFormat,
    /// Empty for an unsigned zone. Each algorithm that has a KSK has one active or introduced ZSK.
    /// A KSK that also signs the zone stands here once in each role; other keys share no tag.
    pub(super) keys: Vec<ZoneKey>,
    /// The tags of keys that have left. Neither they nor their tags are used again.
    pub(super) former: Vec<u16>,
    /// Of the DNSKEY set.
    pub(super) dnskey_caches: CacheHorizon,
    /// Of all other signed records.
    pub(super) zone_caches: CacheHorizon,
    /// The longest TTL of the parent's DS that became known during the present change of it.
    pub(super) ds_ttl: Option<u32>,
    /// `None` while the zone has no CDS and CDNSKEY of its own.
    pub(super) cds: Option<Cds>,
    /// `None` unless the operator has asked for an unsigned zone.
    pub(super) unsigning: Option<Unsigning>,
    /// What the last change of this state removed, in case its clock was ahead.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) last_removal: Option<KeyRemoval>,
    /// Set while waits run that were begun again because the clock went back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) setback: Option<ClockSetback>,
    /// Set while the zone follows the response of an offline KSK.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) offline: Option<OfflineState>,
    /// Set until the nameservers have the last version that began a wait or lowered a TTL.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) rollout: Option<Rollout>,
    /// Whether several KSKs were adopted, and nobody has said since which one the parent has.
    #[serde(default, skip_serializing_if = "is_false")]
    pub(super) is_ds_in_doubt: bool,
    /// The tags of the parent's DS records that matched no key when it was last asked.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) stray_ds: Vec<u16>,
    /// The steps that the parent's answers have led to since the last version, for the next one's log.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) findings: Vec<String>,
}

/// A version on its way to the nameservers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rollout {
    pub serial: Serial,
    /// When the oldest version that has not arrived was published.
    pub since: Timestamp,
    /// The longest TTLs that a nameserver without this version may be handing out.
    pub dnskey_ttl: u32,
    pub zone_ttl: u32,
    /// Who lacks it, once that has lasted too long.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub overdue: Vec<Laggard>,
}

/// Something that has not taken a version yet.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Laggard {
    Secondary(SocketAddr),
    AfterPublish,
}

fn is_false(flag: &bool) -> bool {
    !flag
}

/// The keys that one run removed, as they last stood.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KeyRemoval {
    pub at: Timestamp,
    pub keys: Vec<ZoneKey>,
    /// The end of the wait for the parent's DS, if the zone went unsigned.
    pub unsigned_from: Option<Timestamp>,
    /// The parent's DS TTL, which the state forgets with the last key that waited for it.
    pub ds_ttl: Option<u32>,
}

/// A run that found times of the state in its future, and moved them to its present.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClockSetback {
    pub at: Timestamp,
    /// How far ahead the latest of those times was.
    pub seconds: u32,
    /// When the last of the waits that began again is over.
    pub waits_end: Timestamp,
}

/// One key in one role.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ZoneKey {
    pub role: Role,
    pub public: PublicKey,
    pub phase: Phase,
    /// When the version that began this phase was published.
    pub since: Timestamp,
    /// Whether that version has yet to reach the nameservers. Only set during a [`Rollout`].
    #[serde(default, skip_serializing_if = "is_false")]
    pub in_transit: bool,
    /// Whether the operator has given it up with `--emergency`.
    #[serde(default, skip_serializing_if = "is_false")]
    pub is_compromised: bool,
}

/// All that may be known of a key: enough to publish it and to find its private half.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PublicKey {
    pub dnskey: Dnskey,
    /// Its `CKA_ID` in hex, if a PKCS#11 module keeps it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub module_id: Option<String>,
}

/// Each `until` is set by the run that publishes the phase, so missed runs shorten no wait. It
/// moves on when the nameservers get that version later.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// Of a new algorithm and not yet listed, while the ZSK's signatures reach all caches.
    Introduced {
        until: Timestamp,
    },
    /// Listed, while its DNSKEY reaches all caches. Then a ZSK takes over, and a KSK is ready
    /// for its DS and stays in this phase until the operator confirms that.
    Published {
        until: Timestamp,
    },
    Active,
    /// Signs the zone beside the active ZSK, which some caches may not know yet.
    Covering {
        until: Timestamp,
    },
    /// A KSK whose DS is still cached, or a ZSK whose signatures are replaced as they fall due.
    Retiring {
        until: Timestamp,
    },
    /// A ZSK that stays listed while its signatures are cached.
    Retired {
        until: Timestamp,
    },
    /// The ZSK of an old algorithm, which signs while its DNSKEY is cached.
    Withdrawn {
        until: Timestamp,
    },
    /// A listed spare, which all caches know from `until` on (RFC 6781 §4.2.4). A spare KSK signs
    /// the DNSKEY set, so that its DS can go to the parent at any moment (RFC 7583 §4).
    Standby {
        until: Timestamp,
    },
    /// A new KSK whose private half went missing before its DS could go to the parent.
    Lost,
}

/// What CDS and CDNSKEY ask of the parent.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cds {
    /// A DS for the KSK with this tag.
    Key(u16),
    /// No DS at all.
    Delete,
}

/// The way to an unsigned zone.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unsigning {
    /// The operator has yet to confirm that the parent has removed the DS.
    AwaitingParent,
    /// The parent has removed it, but resolvers may still hold it.
    DsCached { until: Timestamp },
}

impl KeyState {
    pub fn is_ds_in_doubt(&self) -> bool {
        self.is_ds_in_doubt
    }

    /// Whether a key with this tag has left the zone.
    pub fn has_retired(&self, tag: u16) -> bool {
        self.former.contains(&tag)
    }

    pub fn is_signed(&self) -> bool {
        !self.keys.is_empty()
    }

    pub fn uses(&self, key: &PublicKey) -> bool {
        self.keys.iter().any(|own| own.public == *key)
    }

    pub fn has_dnskey(&self, rdata: &[u8]) -> bool {
        let mut keys = self.keys.iter();
        keys.any(|key| key.public.dnskey.rdata() == rdata)
    }

    /// When a key last took a step; `None` for an unsigned zone.
    pub fn last_step(&self) -> Option<Timestamp> {
        self.keys.iter().map(|key| key.since).max()
    }

    /// Whether the signatures over the key records come from the response of an offline KSK.
    pub fn follows_response(&self) -> bool {
        self.offline.is_some()
    }

    pub fn dnskey_ttl(&self) -> u32 {
        self.dnskey_caches.ttl
    }

    /// Whether the signatures of the offline KSK have expired, so that the zone is bogus.
    pub fn has_run_out(&self, now: Timestamp) -> bool {
        let offline = self.offline.as_ref();
        offline.is_some_and(|offline| offline.period.expiry() <= now)
    }

    /// The sentences for the log that no version has carried yet.
    pub fn take_findings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.findings)
    }

    /// The state of this zone after it has gone unsigned.
    pub fn without_keys(&self) -> Self {
        let mut former = self.former.clone();
        former.extend(self.keys.iter().map(ZoneKey::tag));
        Self {
            former,
            dnskey_caches: self.dnskey_caches.clone(),
            zone_caches: self.zone_caches.clone(),
            ..Self::default()
        }
    }

    /// Whether `key` is the second entry of a KSK that also signs the zone, or did.
    pub(super) fn is_ksk_in_zsk_role(&self, key: &ZoneKey) -> bool {
        let is_its_ksk = |other: &ZoneKey| other.role == Role::Ksk && other.public == key.public;
        key.role == Role::Zsk && self.keys.iter().any(is_its_ksk)
    }

    /// The role by which messages name a key. Any key that is only listed has a ZSK's part.
    pub(super) fn named_role(&self, key: &ZoneKey) -> Role {
        if self.is_ksk_in_zsk_role(key) {
            return Role::Ksk;
        }
        match key.phase {
            Phase::Retired { .. } => key.public.dnskey.role(),
            _ => key.role,
        }
    }

    pub(super) fn add(&mut self, key: ZoneKey) {
        self.former.retain(|&tag| tag != key.tag());
        self.keys.push(key);
    }

    /// When no resolver can hold a DNSKEY set from before `now`.
    pub(super) fn dnskeys_renewed(&self, settings: &KeySettings, now: Timestamp) -> Timestamp {
        after(self.dnskey_caches.expiry(now), settings.propagation)
    }

    /// The keys whose private half this machine needs, now or soon.
    pub(super) fn needed_here(&self, settings: &KeySettings) -> impl Iterator<Item = &ZoneKey> {
        let ksk_is_here = !settings.offline_ksk && !self.follows_response();
        let needed = self.keys.iter().filter(|key| key.needs_private_key());
        needed.filter(move |key| key.role == Role::Zsk || ksk_is_here)
    }

    /// The keys of a role that take part in rollovers: neither standby nor lost ones.
    pub(super) fn with_role(&self, role: Role) -> impl Iterator<Item = &ZoneKey> {
        let keys = self.keys.iter().filter(move |key| key.role == role);
        keys.filter(|key| !key.is_standby() && key.phase != Phase::Lost)
    }

    pub(super) fn standby(&self, role: Role) -> Option<&ZoneKey> {
        let mut keys = self.keys.iter();
        keys.find(|key| key.role == role && key.is_standby())
    }

    pub(super) fn has_tag(&self, tag: u16) -> bool {
        self.keys.iter().any(|key| key.tag() == tag)
    }

    /// The KSK that the zone has or is rolling to.
    pub(super) fn newest_ksk(&self) -> Option<&ZoneKey> {
        let coming = self.with_role(Role::Ksk).find(|key| key.is_coming());
        coming.or_else(|| self.active(Role::Ksk))
    }

    /// The KSK whose DS the parent should have at `now`, if it is safe to have one.
    pub(super) fn parent_ksk(&self, now: Timestamp) -> Option<&ZoneKey> {
        let ready = self.with_role(Role::Ksk).find(|key| key.is_ready(now));
        // The older of two adopted keys may have been replaced for good.
        if ready.is_some() || self.is_ds_in_doubt {
            return ready;
        }
        self.active(Role::Ksk).filter(|key| !key.is_compromised)
    }

    pub(super) fn active(&self, role: Role) -> Option<&ZoneKey> {
        self.with_role(role).find(|key| key.phase == Phase::Active)
    }

    /// A compromised ZSK that is still active, because no successor could be had.
    pub(super) fn unreplaced_zsk(&self) -> Option<&ZoneKey> {
        self.active(Role::Zsk).filter(|key| key.is_compromised)
    }

    pub(super) fn has_two_algorithms(&self) -> bool {
        let mut pairs = self.keys.windows(2);
        pairs.any(|pair| pair[0].algorithm() != pair[1].algorithm())
    }

    /// When the ZSK's successor is published, so that it takes over at the end of the lifetime.
    pub(super) fn zsk_roll_due(&self, settings: &KeySettings) -> Option<Timestamp> {
        // A rollover is under way, or the zone is unsigned.
        if self.with_role(Role::Zsk).count() != 1 {
            return None;
        }
        let zsk = self.active(Role::Zsk)?;
        let lead = match self.standby(Role::Zsk) {
            Some(_) => 0,
            None => self.dnskey_caches.ttl.saturating_add(settings.propagation),
        };
        let age = settings.zsk_lifetime?.saturating_sub(lead);
        Some(after(zsk.since, age.max(1)))
    }

    /// The first moment after `now` at which a run has a step to take.
    pub(super) fn next_due(&self, settings: &KeySettings, now: Timestamp) -> Option<Timestamp> {
        let mut times = Vec::new();
        for key in &self.keys {
            if key.is_held() || key.is_standby() {
                continue;
            }
            // A KSK that becomes ready changes the zone only through CDS.
            if settings.cds || !key.awaits_ds() {
                times.extend(key.until());
            }
        }
        if let Some(Unsigning::DsCached { until }) = self.unsigning {
            times.push(until);
        }
        times.extend(self.zsk_roll_due(settings));
        times.into_iter().filter(|&time| time > now).min()
    }
}

impl ZoneKey {
    pub fn new(role: Role, public: PublicKey, phase: Phase, since: Timestamp) -> Self {
        Self {
            role,
            public,
            phase,
            since,
            in_transit: false,
            is_compromised: false,
        }
    }

    pub fn tag(&self) -> u16 {
        self.public.dnskey.tag()
    }

    pub fn algorithm(&self) -> Algorithm {
        self.public.dnskey.algorithm()
    }

    /// Whether its DNSKEY is in the zone.
    pub fn is_listed(&self) -> bool {
        !matches!(
            self.phase,
            Phase::Introduced { .. } | Phase::Withdrawn { .. }
        )
    }

    pub fn signs(&self) -> bool {
        match self.role {
            Role::Ksk => self.is_listed() && self.phase != Phase::Lost,
            Role::Zsk => !matches!(
                self.phase,
                Phase::Published { .. }
                    | Phase::Retiring { .. }
                    | Phase::Retired { .. }
                    | Phase::Standby { .. }
            ),
        }
    }

    /// Whether it signs now or soon will.
    pub fn needs_private_key(&self) -> bool {
        self.signs() || self.is_coming() || self.is_standby()
    }

    pub fn is_standby(&self) -> bool {
        matches!(self.phase, Phase::Standby { .. })
    }

    /// Whether its wait is for answers of the zone's own nameservers to leave the caches. A
    /// retiring key waits for the parent's DS or for the signer instead.
    pub fn waits_for_caches(&self) -> bool {
        self.until().is_some() && !matches!(self.phase, Phase::Retiring { .. })
    }

    /// Whether its wait has not begun, because the nameservers lack the version.
    pub fn is_held(&self) -> bool {
        self.in_transit && self.waits_for_caches()
    }

    /// Whether the wait of its phase is over.
    pub fn is_due(&self, now: Timestamp) -> bool {
        !self.is_held() && self.until().is_some_and(|until| until <= now)
    }

    /// Whether it has yet to become active.
    pub fn is_coming(&self) -> bool {
        matches!(
            self.phase,
            Phase::Introduced { .. } | Phase::Published { .. }
        )
    }

    pub fn is_retiring_ksk(&self) -> bool {
        self.role == Role::Ksk && matches!(self.phase, Phase::Retiring { .. })
    }

    /// Whether it is a listed KSK whose DS the operator has not confirmed.
    pub fn awaits_ds(&self) -> bool {
        self.role == Role::Ksk && matches!(self.phase, Phase::Published { .. })
    }

    /// Whether it is a KSK whose DS can go to the parent.
    pub fn is_ready(&self, now: Timestamp) -> bool {
        self.awaits_ds() && self.is_due(now)
    }

    /// Lets the wait in its phase end at another time.
    pub fn set_until(&mut self, time: Timestamp) {
        match &mut self.phase {
            Phase::Active | Phase::Lost => {}
            Phase::Introduced { until }
            | Phase::Published { until }
            | Phase::Covering { until }
            | Phase::Retiring { until }
            | Phase::Retired { until }
            | Phase::Standby { until }
            | Phase::Withdrawn { until } => *until = time,
        }
    }

    /// The end of the wait in its phase.
    pub fn until(&self) -> Option<Timestamp> {
        match self.phase {
            Phase::Active | Phase::Lost => None,
            Phase::Introduced { until }
            | Phase::Published { until }
            | Phase::Covering { until }
            | Phase::Retiring { until }
            | Phase::Retired { until }
            | Phase::Standby { until }
            | Phase::Withdrawn { until } => Some(until),
        }
    }
}

/// The version of what is stored about keys. Reading any other fails.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub struct KeyFormat;

impl From<KeyFormat> for u32 {
    fn from(_: KeyFormat) -> Self {
        1
    }
}

impl TryFrom<u32> for KeyFormat {
    type Error = KeyFormatError;

    fn try_from(number: u32) -> Result<Self, KeyFormatError> {
        if number != u32::from(Self) {
            return Err(KeyFormatError(number));
        }
        Ok(Self)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("key format {0} was written by a newer zonegen; upgrade this one")]
pub struct KeyFormatError(u32);
