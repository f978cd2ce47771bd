//! A small zone that is built the way the pipeline does it, with resolvers looking on.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use jiff::Timestamp;

use super::caches::ResolverCaches;
use crate::dns::{Ds, Name, Record, Rrsig, Rtype, Serial};
use crate::dnssec::keys::*;
use crate::dnssec::{Denial, SignScope, Signer, SigningTime, Verify};
use crate::zone::{Changeset, Records, Tree};

const SECONDARY: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 5301);

pub const HOUR: u32 = 3600;
pub const DAY: u32 = 86_400;

/// How the zone's one secondary behaves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TestSecondary {
    /// It follows, but is not in the settings.
    Unknown,
    Following,
    Stalled,
}

pub struct TestZone {
    pub origin: Name,
    pub dnssec: bool,
    pub algorithm: Algorithm,
    pub denial: Denial,
    pub lifetimes: Lifetimes,
    pub settings: KeySettings,
    pub template_keys: Vec<Record>,
    pub domains: usize,
    /// Of the delegations' DS records.
    pub data_ttl: u32,
    pub now: Timestamp,
    /// The committed state, as the history keeps it.
    pub committed: Option<String>,
    /// Whether the zone file is newer than the history.
    pub file_is_newer: bool,
    pub records: Records,
    pub secondary: TestSecondary,
    /// Whether the secondary alone has the last version.
    pub secondary_is_ahead: bool,
    pub caches: ResolverCaches,
    pub parent: Vec<Ds>,
    pub parent_ttl: u32,
    /// The first mix that did not validate. A test that expects one takes it.
    pub bogus: Option<String>,
    pub log: Vec<String>,
    pub next_step: Option<Timestamp>,
    pub last_diff: Changeset,
    /// Set while `now` is not the real time.
    has_wrong_clock: bool,
    published_ttl: u32,
    serial: u32,
    site: tempfile::TempDir,
}

impl TestZone {
    pub fn new() -> Self {
        let mut caches = ResolverCaches::default();
        caches.lag = HOUR;
        Self {
            origin: "koeln".parse().unwrap(),
            dnssec: true,
            algorithm: Algorithm::EcdsaP256Sha256,
            denial: Denial::Nsec3OptOut,
            lifetimes: Lifetimes {
                validity: 14 * DAY,
                refresh: 7 * DAY,
            },
            settings: KeySettings::default(),
            template_keys: Vec::new(),
            domains: 2,
            data_ttl: 2 * DAY,
            now: "2027-01-01T00:00:00Z".parse().unwrap(),
            committed: None,
            file_is_newer: false,
            records: Records::default(),
            secondary: TestSecondary::Unknown,
            secondary_is_ahead: false,
            caches,
            parent: Vec::new(),
            parent_ttl: DAY,
            bogus: None,
            log: Vec::new(),
            next_step: None,
            last_diff: Changeset::default(),
            has_wrong_clock: false,
            published_ttl: 0,
            serial: 0,
            site: tempfile::tempdir().unwrap(),
        }
    }

    /// Builds it, and gets its DS to the parent.
    pub fn secured(mut self) -> Self {
        self.build();
        self.run_for(3 * DAY);
        self.hand_over_ds();
        self
    }

    pub fn folder(&self) -> PathBuf {
        self.site.path().join("keys/koeln")
    }

    pub fn state(&self) -> KeyState {
        serde_json::from_str(self.committed.as_ref().unwrap()).unwrap()
    }

    pub fn look<T>(&self, look: impl FnOnce(KeyStatus<'_>) -> T) -> T {
        look(KeyStatus {
            origin: &self.origin,
            settings: &self.settings,
            state: &self.state(),
            now: self.now,
        })
    }

    /// Like `["KSK active", "ZSK active"]`.
    pub fn states(&self) -> Vec<String> {
        let keys = self.look(|status| status.keys()).into_iter();
        keys.map(|k| format!("{} {}", k.role, k.state)).collect()
    }

    pub fn apex(&self, rtype: Rtype) -> Vec<Record> {
        let apex = self.records.names.nodes().take(1);
        let records = apex.flat_map(|node| node.records());
        let records = records.filter(|record| record.rtype == rtype);
        records.map(|record| record.to_record()).collect()
    }

    pub fn dnskey_tags(&self) -> Vec<u16> {
        let dnskeys = self.apex(Rtype::DNSKEY);
        dnskeys.iter().map(|r| Ds::key_tag_of(&r.rdata)).collect()
    }

    /// A run that stops before it commits.
    pub fn prepare(&self, request: Option<&KeyRequest>) -> Result<PreparedKeys, KeyError> {
        let found = if self.file_is_newer {
            self.apex(Rtype::DNSKEY)
        } else {
            Vec::new()
        };
        let mut found_apex = found.clone();
        if self.file_is_newer {
            found_apex.extend(
                [Rtype::RRSIG, Rtype::CDS]
                    .into_iter()
                    .flat_map(|it| self.apex(it)),
            );
        }
        let state = self.committed.as_ref().map(|_| self.state());
        let context = KeyContext {
            is_paused: false,
            origin: &self.origin,
            folder: &self.folder(),
            dnssec: self.dnssec,
            algorithm: self.algorithm,
            lifetimes: self.lifetimes,
            settings: &self.settings,
            template_keys: &self.template_keys,
            soa_ttl: DAY,
            max_ttl: DAY.max(self.data_ttl).max(self.published_ttl),
            state: state.as_ref(),
            note: &KeyRecoveryNote::read_or_empty(&self.folder()),
            found_dnskeys: &found,
            found_apex: &found_apex,
            request,
            now: self.now,
        };
        self.check_continuity(&context)?;
        prepare(&context)
    }

    fn key_use(&self) -> KeyUse {
        KeyUse::of_apex(&[self.apex(Rtype::DNSKEY), self.apex(Rtype::RRSIG)].concat())
    }

    fn check_continuity(&self, context: &KeyContext<'_>) -> Result<(), KeyError> {
        let rehearsal = rehearse(context)?;
        let mut out_there = OutThere::new(&self.origin, &self.template_keys);
        out_there.add_journal(context, rehearsal.last.as_ref());
        if self.secondary_is_ahead {
            out_there.versions.push(KnownVersion {
                source: VersionSource::Secondary(SECONDARY),
                keys: self.key_use(),
            });
        }
        Ok(out_there.check(&rehearsal.next).map_err(KeyRefusal::from)?)
    }

    /// The secondary stops following.
    pub fn stall(&mut self) {
        self.secondary = TestSecondary::Stalled;
        self.caches.stall();
    }

    pub fn catch_up(&mut self) {
        self.secondary = TestSecondary::Following;
        self.caches.catch_up(self.now.as_second());
    }

    /// What the pipeline does about a secondary, at the commit and after it.
    fn watch_secondary(&self, state: &mut KeyState, is_new_version: bool) {
        let laggards = match self.secondary {
            TestSecondary::Unknown => return,
            TestSecondary::Following => Vec::new(),
            TestSecondary::Stalled => vec![Laggard::Secondary(SECONDARY)],
        };
        if is_new_version {
            let last = self.committed.as_ref().map(|_| self.state());
            state.begin_rollout(last.as_ref(), Serial(self.serial), self.now);
        }
        state.note_laggards(laggards, &self.settings, self.now);
    }

    pub fn try_build(
        &mut self,
        request: Option<&KeyRequest>,
    ) -> Result<Option<KeyRefusal>, KeyError> {
        let mut prepared = self.prepare(request)?;
        let signer = Signer {
            origin: &self.origin,
            keys: prepared.set.as_ref(),
            denial: self.denial,
            zonemd: true,
            verify: Verify::Sample,
            lifetimes: self.lifetimes,
            time: SigningTime::at(self.now.as_second() as u32),
        };
        let records = signer.sign(&self.records, self.content(), SignScope::All);
        let records = records.unwrap();
        let state = serde_json::to_string(&prepared.state).ok();
        self.last_diff = Changeset::default();
        let is_new_version = records != self.records || state != self.committed;
        if is_new_version {
            self.serial += 1;
            let version = signer.seal(records, Serial(self.serial)).unwrap();
            self.last_diff = Changeset::between(&self.records, version.records());
            self.records = version.records().clone();
            if !self.has_wrong_clock {
                self.caches.publish(&self.records, self.now.as_second());
                self.check();
            }
        }
        let note = KeyRecoveryNote::read_or_empty(&self.folder());
        note.record(&self.folder(), Serial(self.serial), &prepared.state)
            .unwrap();
        self.watch_secondary(&mut prepared.state, is_new_version);
        self.committed = serde_json::to_string(&prepared.state).ok();
        self.secondary_is_ahead = false;
        self.file_is_newer = false;
        self.published_ttl = self.data_ttl;
        self.next_step = prepared.state.next_due(&self.settings, self.now);
        let now = self.now;
        self.log
            .extend(prepared.steps.iter().map(|step| format!("{now} {step}")));
        Ok(prepared.refusal)
    }

    #[track_caller]
    pub fn build(&mut self) {
        assert!(self.try_build(None).unwrap().is_none());
    }

    #[track_caller]
    pub fn ask(&mut self, request: impl Into<KeyRequest>) {
        self.try_build(Some(&request.into())).unwrap();
    }

    #[track_caller]
    pub fn refusal(&mut self, request: impl Into<KeyRequest>) -> KeyRefusal {
        match self.try_build(Some(&request.into())) {
            Err(KeyError::Refused(refusal)) => refusal,
            other => panic!("not refused: {other:?}"),
        }
    }

    /// Acts with the clock off by so many seconds, and then sets it right. Resolvers keep nothing
    /// of what goes out meanwhile: its new signatures are not valid, whatever the keys do.
    pub fn with_clock_off(&mut self, seconds: i64, act: impl FnOnce(&mut Self)) {
        let real = self.now;
        self.now += jiff::SignedDuration::from_secs(seconds);
        self.has_wrong_clock = true;
        act(self);
        self.has_wrong_clock = false;
        self.now = horizon::after(real, 60);
    }

    pub fn pass(&mut self, seconds: u32) {
        self.now = horizon::after(self.now, seconds);
    }

    /// Builds once a day, and at the very second when a step is due.
    pub fn run_for(&mut self, seconds: u32) {
        let end = horizon::after(self.now, seconds);
        while self.now < end {
            let due = self.next_step.unwrap_or(end).max(self.now);
            self.now = horizon::after(self.now, DAY).min(due).min(end);
            self.build();
        }
    }

    pub fn set_parent(&mut self, set: Vec<Ds>) {
        self.caches
            .set_ds(&set, self.parent_ttl, self.now.as_second());
        self.parent = set;
        self.check();
    }

    pub fn active_tag(&self, role: Role) -> u16 {
        self.state().active(role).unwrap().tag()
    }

    pub fn key_file(&self, role: Role, tag: u16) -> PathBuf {
        self.folder()
            .join(format!("{role}-{tag}.json").to_lowercase())
    }

    /// Takes the next step at the first moment that `keys list` allows; false if none is left.
    pub fn follow_advice(&mut self) -> bool {
        let Some(step) = self.look(|status| status.steps()).into_iter().next() else {
            return false;
        };
        self.now = step.when.max(self.now);
        self.try_build(None).unwrap();
        if self.state().keys.iter().any(|key| key.is_ready(self.now)) {
            self.hand_over_ds();
        }
        true
    }

    /// What `keys ds` prints.
    pub fn wanted_ds(&self) -> Vec<Ds> {
        let keys = self.look(|status| status.parent_keys()).into_iter();
        keys.filter(|key| key.wanted).map(|key| key.ds).collect()
    }

    /// The parent swaps the DS, and the operator confirms it at once.
    pub fn hand_over_ds(&mut self) {
        self.set_parent(self.wanted_ds());
        self.ask(ds_seen(None, self.parent_ttl));
    }

    fn check(&mut self) {
        let mix = self.caches.bogus_mix(self.now.as_second());
        let mix = mix.map(|mix| format!("at {}: {mix}", self.now));
        self.bogus = self.bogus.take().or(mix);
    }

    fn content(&self) -> Tree {
        let record = |owner: &Name, rtype, ttl, rdata: &[u8]| Record {
            owner: owner.clone(),
            rtype,
            rdata: rdata.to_vec(),
            ttl,
        };
        let host = b"\x02ns\x07example\0";
        let times = [0, 1800, 900, 7 * DAY, HOUR].map(u32::to_be_bytes);
        let soa = [host, host, times.as_flattened()].concat();
        let ds = [&[0, 1, 13, 2][..], &[7; 32]].concat();
        let mut records = vec![
            record(&self.origin, Rtype::SOA, DAY, &soa),
            record(&self.origin, Rtype::NS, DAY, host),
        ];
        for number in 0..self.domains {
            let name = format!("d{number}.koeln").parse().unwrap();
            records.push(record(&name, Rtype::NS, DAY, host));
            records.push(record(&name, Rtype::DS, self.data_ttl, &ds));
        }
        Tree::from_records(records)
    }
}

/// Every test also asserts that no resolver was ever left with a mix that fails.
impl Drop for TestZone {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_eq!(self.bogus, None, "\n{}", self.log.join("\n"));
        }
    }
}

pub fn with_ttl(action: KeyAction, ttl: u32) -> KeyRequest {
    let mut request = KeyRequest::from(action);
    request.parent.ttl = Some(ttl);
    request
}

pub fn ds_seen(tag: Option<u16>, ttl: u32) -> KeyRequest {
    with_ttl(KeyAction::DsSeen(tag), ttl)
}

pub fn ds_gone(ttl: u32) -> KeyRequest {
    with_ttl(KeyAction::DsGone, ttl)
}

/// The key tag of each signature.
pub fn signers(records: &Records) -> Vec<u16> {
    let signatures = records.body().filter(|record| record.rtype == Rtype::RRSIG);
    let tags = signatures.map(|record| Rrsig::parse(record.rdata).unwrap().key_tag);
    tags.collect()
}
