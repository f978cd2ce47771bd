//! What the operator sees of an offline KSK.

use super::plan::before;
use crate::dnssec::keys::error::OfflineRefusal;
use crate::dnssec::keys::period::{OfflineState, ReachLimit, ResponseReach};
use crate::dnssec::keys::{KeyStatus, KeyView, NextStep, Role};

impl KeyStatus<'_> {
    pub(in crate::dnssec::keys) fn offline_steps(self) -> Vec<NextStep> {
        let zone = self.origin;
        let Some(offline) = &self.state.offline else {
            if !self.settings.offline_ksk || !self.state.is_signed() {
                return Vec::new();
            }
            return vec![NextStep {
                what: format!(
                    "have a request from `zonegen keys ksr {zone} --until TIME` signed with the \
                     offline KSK, then run `zonegen keys import-skr {zone} FILE`"
                ),
                when: self.now,
                by_operator: true,
                must_act: true,
            }];
        };
        let mut steps = vec![self.renewal_step(offline.reach)];
        steps.extend(self.period_step(offline));
        for &tag in &offline.lingering_zsks {
            let zone = zone.clone();
            steps.push(NextStep {
                what: OfflineRefusal::CompromisedZsk { zone, tag }.to_string(),
                when: self.now,
                by_operator: true,
                must_act: true,
            });
        }
        steps
    }

    fn renewal_step(self, reach: ResponseReach) -> NextStep {
        let zone = self.origin;
        let last = reach.last_start;
        let remedy = match reach.limit {
            ReachLimit::End => format!(
                "the response ends at {last}; have a new request from `zonegen keys ksr {zone} \
                 --until TIME` signed, and import the new response"
            ),
            ReachLimit::NeededKsk(tag) => format!(
                "the response drops KSK {tag} after its period from {last}; have the parent \
                 replace that key's DS and run `zonegen keys ds-seen {zone}`, or import another \
                 response"
            ),
            ReachLimit::NoZsk => format!(
                "the ZSKs after the response's period from {last} are missing; restore the zone's \
                 key folder, or import another response"
            ),
            ReachLimit::NoResponse => format!(
                "the response is missing or damaged; restore the zone's key folder, or run \
                 `zonegen keys import-skr {zone} FILE` again"
            ),
        };
        let when = match reach.limit {
            ReachLimit::End | ReachLimit::NeededKsk(_) => before(last, self.settings.skr_warning),
            // A lost file is best restored while backups still have it.
            ReachLimit::NoZsk | ReachLimit::NoResponse => self.now,
        };
        NextStep {
            what: format!(
                "{remedy}. Otherwise the zone is bogus from {}",
                reach.expiry
            ),
            when,
            by_operator: true,
            must_act: when <= self.now,
        }
    }

    fn period_step(self, offline: &OfflineState) -> Option<NextStep> {
        let when = offline.next_start?;
        let expiry = offline.period.expiry();
        // Builds have stopped, or a key that is still needed keeps the next period waiting.
        let is_overdue =
            when <= self.now && expiry.duration_since(self.now) < expiry.duration_since(when) / 2;
        let what = if is_overdue {
            format!(
                "the response's next period is overdue, and the DNSKEYs' signatures expire at \
                 {expiry}; run `zonegen build {}`, and import a new response if that does not help",
                self.origin
            )
        } else {
            "the response's next period is published".to_owned()
        };
        Some(NextStep {
            what,
            when,
            by_operator: is_overdue,
            must_act: is_overdue,
        })
    }

    /// The keys that the response still lists, although no resolver needs them any more.
    pub(in crate::dnssec::keys) fn unneeded_keys(self) -> Vec<KeyView> {
        let Some(offline) = &self.state.offline else {
            return Vec::new();
        };
        let period = &offline.period;
        let mut views = Vec::new();
        for role in [Role::Ksk, Role::Zsk] {
            for dnskey in period.keys(role) {
                if self.state.former.contains(&dnskey.tag()) {
                    views.push(KeyView {
                        compromised: offline.lingering_zsks.contains(&dnskey.tag()),
                        tag: dnskey.tag(),
                        role,
                        algorithm: dnskey.algorithm(),
                        state: "unneeded",
                        since: period.start,
                        published: true,
                        signing: period.is_signed_by(&dnskey),
                        in_module: false,
                        offline: role == Role::Ksk,
                        next: None,
                    });
                }
            }
        }
        views
    }
}
