//! A registry's rules as data. The files in `policies/` say what each key means.

use serde::Deserialize;

use super::BilledItem;
use super::calendar::PolicyDuration;
use super::label::PermittedCharacters;
use super::lock::LockStatus;
use crate::dns::Name;

/// The newest format of a policy file that this program reads.
pub const POLICY_FORMAT: u32 = 1;

/// The name and the text of each built-in policy.
pub const BUILT_IN: [(&str, &str); 5] = [
    ("koeln", include_str!("policies/koeln.toml")),
    ("afilias", include_str!("policies/afilias.toml")),
    ("reviewed", include_str!("policies/reviewed.toml")),
    ("top", include_str!("policies/top.toml")),
    ("citic", include_str!("policies/citic.toml")),
];

/// A registry's rules for the life of its domains.
#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    format: u32,
    pub registration: RegistrationRules,
    pub grace: GraceRules,
    pub auto_renew: AutoRenewRules,
    pub transfer: TransferRules,
    pub delete: DeleteRules,
    pub review: ReviewRules,
    #[serde(default)]
    pub hosts: HostRules,
    #[serde(default)]
    pub import: ImportRules,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RegistrationRules {
    pub min_years: u32,
    pub max_years: u32,
    pub max_ds: usize,
    pub auth_info_length: [usize; 2],
    /// Each has one label.
    pub reserved: Vec<Name>,
    pub reserve_two_letters: bool,
    #[serde(default = "yes")]
    pub reserve_icann_names: bool,
    #[serde(default)]
    pub mixed_scripts: bool,
    /// Empty for all that IDNA2008 allows.
    #[serde(default)]
    pub characters: Vec<PermittedCharacters>,
    pub server_hold_freezes: bool,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GraceRules {
    pub add: PolicyDuration,
    pub renew: PolicyDuration,
    pub auto_renew: PolicyDuration,
    pub transfer: PolicyDuration,
    pub add_refunds: RefundLimit,
}

impl GraceRules {
    pub fn length(&self, item: BilledItem) -> PolicyDuration {
        match item {
            BilledItem::Create => self.add,
            BilledItem::Renew => self.renew,
            BilledItem::AutoRenew => self.auto_renew,
            BilledItem::Transfer => self.transfer,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RefundLimit {
    pub domains: u32,
    pub percent: u32,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AutoRenewRules {
    pub after_expiry: PolicyDuration,
    pub locks: Vec<LockStatus>,
    pub ended_by_renewal: bool,
    pub unpaid: OnUnpaidExpiry,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OnUnpaidExpiry {
    Renew,
    Redemption,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TransferRules {
    pub lock: PolicyDuration,
    pub timeout: PolicyDuration,
    pub on_timeout: OnTimeout,
    pub years: u32,
    pub charge_at: ChargeAt,
    #[serde(default = "yes")]
    pub clears_auth_info: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OnTimeout {
    Approve,
    Reject,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ChargeAt {
    Request,
    Completion,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeleteRules {
    pub in_add_grace: AfterDelete,
    pub in_auto_renew_grace: AfterDelete,
    pub otherwise: AfterDelete,
    pub refuse_while_hosts_used: bool,
    pub hides_locks: bool,
    pub redemption: PolicyDuration,
    pub restore_report: PolicyDuration,
    pub renewal_restores: bool,
    pub pending_delete: PolicyDuration,
    pub random_offset: PolicyDuration,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AfterDelete {
    Release,
    Redemption,
    PendingDelete,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReviewRules {
    pub create: bool,
    pub update: bool,
    pub renew: bool,
    pub restore: bool,
    pub delete_pending_create: bool,
    #[serde(default = "five_days")]
    pub overdue_after: PolicyDuration,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct HostRules {
    pub unlink: bool,
    pub underscores: bool,
}

impl Default for HostRules {
    fn default() -> Self {
        Self {
            unlink: true,
            underscores: false,
        }
    }
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct ImportRules {
    pub start_timers: bool,
}

impl Default for ImportRules {
    fn default() -> Self {
        Self { start_timers: true }
    }
}

// The values of the keys that the first release's files lack.

fn yes() -> bool {
    true
}

fn five_days() -> PolicyDuration {
    PolicyDuration::days(5)
}

/// A value that parses but makes no sense.
#[derive(Debug)]
pub struct PolicyValueError {
    pub key: &'static str,
    pub rule: &'static str,
}

impl Policy {
    pub fn check(&self) -> Result<(), PolicyValueError> {
        let rules = &self.registration;
        let [shortest, longest] = rules.auth_info_length;
        let one_label = |name: &Name| name.view().labels().count() == 1;
        let fault = |key, rule| Err(PolicyValueError { key, rule });
        if self.format < 1 {
            return fault("format", "must be 1");
        }
        // The range of a period in RFC 5731 §4.
        if !(1..=99).contains(&rules.max_years) {
            return fault("max_years", "must be from 1 to 99");
        }
        if !(1..=rules.max_years).contains(&rules.min_years) {
            return fault("min_years", "must be from 1 to max_years");
        }
        if !(1..=longest).contains(&shortest) {
            let rule = "must be [shortest, longest], and the shortest length must be at least 1";
            return fault("auth_info_length", rule);
        }
        if !rules.reserved.iter().all(one_label) {
            return fault(
                "reserved",
                "must list labels without the zone, like \"nic\"",
            );
        }
        if self.grace.add_refunds.percent > 100 {
            return fault("add_refunds", "must have a percent from 0 to 100");
        }
        if self.transfer.years > rules.max_years {
            return fault("years", "must be from 0 to max_years");
        }
        Ok(())
    }
}
