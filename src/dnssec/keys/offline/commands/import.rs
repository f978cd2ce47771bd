//! `keys import-skr`.

use super::{OfflineZone, usable_zsks};
use crate::dns::Rtype;
use crate::dnssec::keys::continuity::{KeyUse, KnownVersion, OutThere, VersionSource};
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::error::OfflineRefusal;
use crate::dnssec::keys::horizon::seconds_between;
use crate::dnssec::keys::offline::check::ResponseCheck;
use crate::dnssec::keys::offline::store::OfflineFile;
use crate::dnssec::keys::offline::text::KsrDocument;
use crate::dnssec::keys::offline::timetable::Timetable;
use crate::dnssec::keys::period::KeyPeriod;
use crate::dnssec::keys::state::KeyState;
use crate::dnssec::keys::vault::{KeyStore, Vault};
use crate::dnssec::keys::{KeyError, Role};

impl OfflineZone<'_> {
    /// Checks a response whole, and keeps it in place of the last one. Gives warnings.
    ///
    /// `out_there` is given if the journal may not know which keys are published.
    pub fn import(
        &self,
        state: &KeyState,
        out_there: Option<OutThere<'_>>,
        document: &KsrDocument,
    ) -> Result<Vec<String>, KeyError> {
        let algorithm = self.offline_algorithm(state)?;
        let mut file = OfflineFile::read(self.folder)?;
        let mut vault = Vault::new(self.folder, self.settings);
        let own = usable_zsks(&mut vault, algorithm)?.into_iter();
        let own_zsks: Vec<_> = own.map(|key| key.public.dnskey).collect();
        let response = Timetable {
            periods: document.periods.clone(),
        };
        let number = file.response_number.max(state.response_number());
        let is_new = file.is_older_than(state) || file.response.periods != response.periods;
        if file.is_older_than(state) {
            // The request that this answers is not on record in such a file.
            file.requests.clear();
        }
        let mut state = state.clone();
        if let Some(published) = out_there.as_ref().and_then(OutThere::zone_file)
            && has_period_for(&response, published)
            && !has_period_for(&file.response, published)
        {
            // The zone file follows this response, so the requests on record and the journal's keys
            // are from an older backup. The next build works the state out anew.
            file.requests.clear();
            state = KeyState::default();
            let shelved = vault.list()?.into_iter().filter(|key| key.shelved);
            state.former = shelved.map(|key| key.tag()).collect();
        }
        let state = &state;
        let check = ResponseCheck {
            origin: self.origin,
            settings: self.settings,
            algorithm,
            state,
            own_zsks: &own_zsks,
            requests: &file.requests,
            response: &response,
            now: self.now,
        };
        if let Some(answered) = check.run()? {
            // A response to an older request would be a step back.
            file.requests.drain(..answered);
        }
        if let Some(mut out_there) = out_there {
            // A zone that is being taken over is held against its former signer's keys instead.
            let is_takeover = vault.taken_over()?.is_some_and(|it| !it.is_superseded);
            if out_there.zone_file().is_none() && !is_takeover {
                out_there.versions.extend(self.stored_version(&file));
            }
            if let Some(period) = response.at(self.now) {
                let next = key_use(period, &own_zsks);
                out_there.check(&next).map_err(OfflineRefusal::Breaks)?;
            }
        }
        let warnings = self.warnings(state, &response, &file.response);
        let in_use = state
            .with_role(Role::Ksk)
            .map(|it| it.public.dnskey.clone());
        for ksk in in_use.chain(response.periods.iter().flat_map(KeyPeriod::signers)) {
            if !file.ksks.contains(&ksk) {
                file.ksks.push(ksk);
            }
        }
        file.response = response;
        if is_new {
            file.response_number = number + 1;
        }
        file.write(self.folder)?;
        Ok(warnings)
    }

    /// Without a journal or a zone file, the last response is all that tells what went out.
    fn stored_version(&self, file: &OfflineFile) -> Option<KnownVersion> {
        Some(KnownVersion {
            source: VersionSource::Response(OfflineFile::path(self.folder)),
            keys: key_use(file.response.at(self.now)?, &[]),
        })
    }

    fn warnings(&self, state: &KeyState, response: &Timetable, last: &Timetable) -> Vec<String> {
        let mut warnings = Vec::new();
        let periods = response.remaining(self.now);
        let margins = periods
            .windows(2)
            .map(|pair| seconds_between(pair[1].start, pair[0].expiry()));
        let wanted = self.settings.ksk_lifetimes.unwrap_or(self.lifetimes);
        if let Some(margin) = margins.min()
            && margin < wanted.refresh
        {
            warnings.push(format!(
                "the response renews signatures only {margin} s before they expire, where the \
                 settings ask for {} s. If builds or secondaries pause for longer, the zone \
                 becomes bogus; have the offline signer renew earlier",
                wanted.refresh
            ));
        }
        for pair in periods.windows(2) {
            for ksk in pair[0].signers() {
                let mut keys = state.keys.iter();
                let is_replaced = state.former.contains(&ksk.tag())
                    || keys.any(|key| key.is_retiring_ksk() && key.tag() == ksk.tag());
                if !is_replaced && !pair[1].is_signed_by(&ksk) {
                    warnings.push(format!(
                        "KSK {} does not sign from {}; have the parent replace its DS well before \
                         that time",
                        ksk.tag(),
                        pair[1].start
                    ));
                }
            }
        }
        if let Some(end) = last.end()
            && response.end() < Some(end)
        {
            warnings.push(format!("the previous response ran longer, until {end}"));
        }
        warnings
    }
}

/// The keys of a version with this period, in which each of `zsks` that it lists signs.
fn key_use(period: &KeyPeriod, zsks: &[Dnskey]) -> KeyUse {
    let rdata = |key: &Dnskey| key.rdata().to_vec();
    let dnskeys = period.rrset(Rtype::DNSKEY);
    let listed_zsks = zsks.iter().filter(|zsk| period.lists(zsk.rdata()));
    KeyUse {
        listed: dnskeys.map(|record| record.rdata.clone()).collect(),
        dnskey_signers: period.signers().iter().map(rdata).collect(),
        data_signers: listed_zsks.map(rdata).collect(),
    }
}

/// Whether one of the periods has exactly the DNSKEYs of `version`.
fn has_period_for(response: &Timetable, version: &KeyUse) -> bool {
    response.periods.iter().any(|period| {
        period.rrset(Rtype::DNSKEY).count() == version.listed.len()
            && version.listed.iter().all(|key| period.lists(key))
    })
}
