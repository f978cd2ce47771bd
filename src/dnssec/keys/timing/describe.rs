//! A key's step as a sentence for the log.

use crate::dnssec::keys::Role;
use crate::dnssec::keys::state::{KeyState, Phase, ZoneKey};

impl KeyState {
    /// The step by which `key` entered its phase.
    pub(in crate::dnssec::keys) fn describe(&self, key: &ZoneKey) -> String {
        let is_ksk = self.is_ksk_in_zsk_role(key);
        let what = match (key.role, key.phase) {
            (Role::Ksk, Phase::Introduced { until }) => format!("will be published at {until}"),
            (Role::Zsk, Phase::Introduced { until }) => {
                format!("signs the zone, and will be published at {until}")
            }
            (Role::Ksk, Phase::Published { until }) => {
                format!("is published; its DS can go to the parent from {until}")
            }
            (Role::Zsk, Phase::Published { until }) => {
                format!("is published, and signs from {until}")
            }
            (_, Phase::Active) => "is active".into(),
            (_, Phase::Standby { until }) => {
                format!("is a standby key, and all caches know it from {until}")
            }
            (_, Phase::Lost) => "has lost its private key; its DS must not go to the parent".into(),
            (_, Phase::Covering { until }) => format!("also signs the zone, until {until}"),
            (Role::Ksk, Phase::Retiring { until }) => {
                format!("stays until {until}, while its DS may be cached")
            }
            (Role::Zsk, Phase::Retiring { until }) => {
                format!("stops signing; its signatures are replaced by {until}")
            }
            (_, Phase::Retired { until }) if is_ksk => {
                format!(
                    "now signs only the DNSKEY set; its other signatures may be cached until {until}"
                )
            }
            (_, Phase::Retired { until }) => {
                format!("stays until {until}, while its signatures may be cached")
            }
            (_, Phase::Withdrawn { until }) => {
                format!("leaves the DNSKEY set, and signs until {until}")
            }
        };
        let role = self.named_role(key);
        format!("{role} {} ({}) {what}", key.tag(), key.algorithm())
    }
}
