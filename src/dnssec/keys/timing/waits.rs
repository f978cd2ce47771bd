//! How long resolvers may keep what was published, and so how long each wait lasts.

use jiff::Timestamp;

use super::KeyScheduler;
use crate::dnssec::keys::KeyRefusal;
use crate::dnssec::keys::horizon::after;

impl KeyScheduler<'_> {
    /// When no resolver can hold a DNSKEY set from before this run.
    pub(super) fn dnskeys_renewed(&self) -> Timestamp {
        self.state
            .dnskeys_renewed(self.context.settings, self.context.now)
    }

    /// When no resolver can hold a signature from before this run.
    pub(super) fn signatures_renewed(&self) -> Timestamp {
        self.propagated(self.state.zone_caches.expiry(self.context.now))
    }

    /// When no resolver can hold a DS set from before this run.
    pub(super) fn ds_renewed(&self) -> Result<Timestamp, KeyRefusal> {
        let ttl = self.state.ds_ttl.ok_or(KeyRefusal::NoDsTtl)?;
        Ok(self.propagated(after(self.context.now, ttl)))
    }

    /// When every signature from before this run has fallen due, and so has been replaced.
    pub(super) fn signatures_replaced(&self) -> Timestamp {
        let lifetimes = self.context.lifetimes;
        after(self.context.now, lifetimes.validity - lifetimes.refresh)
    }

    /// The slowest nameserver goes on answering with the old data for a while.
    pub(super) fn propagated(&self, time: Timestamp) -> Timestamp {
        after(time, self.context.settings.propagation)
    }

    /// Notes the TTLs of the next version. The zone's longest TTL is only ever raised here.
    pub(super) fn note_ttls(&mut self) {
        let dnskey_ttl = self.dnskey_ttl();
        let zone_ttl = self.zone_ttl();
        self.state
            .dnskey_caches
            .set_ttl(dnskey_ttl, self.context.now);
        self.state.zone_caches.raise_ttl(zone_ttl, self.context.now);
    }

    /// Any change of the state leads to a new version, and a shorter TTL is no reason for one.
    /// So it is noted only when the state has changed anyway.
    pub(super) fn note_shorter_zone_ttl(&mut self) {
        if self.context.state != Some(&self.state) {
            let ttl = self.zone_ttl();
            self.state.zone_caches.set_ttl(ttl, self.context.now);
        }
    }

    fn dnskey_ttl(&self) -> u32 {
        self.context
            .settings
            .dnskey_ttl
            .unwrap_or(self.context.soa_ttl)
    }

    fn zone_ttl(&self) -> u32 {
        self.context.max_ttl.max(self.dnskey_ttl())
    }
}
