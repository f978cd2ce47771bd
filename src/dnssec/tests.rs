//! The way from domains to a signed version, without any I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::denial::nsec3_hash;
use super::keys::{KeyError, KeySet, Sign};
use super::*;
use crate::dns::{Name, Record, Rrsig, Rtype, Serial};
use crate::guard;
use crate::registry::{Domain, Host, NameserverLimits, Status};
use crate::zone::{
    Amendment, Changeset, Delegations, DelegationsBuilder, Draft, Glue, GlueRefs, Records,
    Template, Tree, Version, ZoneRules,
};

const START: u32 = 1_800_000_000;
const DAY: u32 = 86_400;

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn record(owner: &str, rtype: Rtype, rdata: &[u8]) -> Record {
    let owner = name(owner);
    let rdata = rdata.to_vec();
    Record {
        owner,
        rtype,
        rdata,
        ttl: 7200,
    }
}

/// A zone and the registry that it follows.
struct TestRegistry {
    template: Template,
    rules: ZoneRules,
    keys: KeySet,
    denial: Denial,
    verify: Verify,
    now: u32,
    /// What another clock says, if `now` is in doubt.
    other_clock: Option<u32>,
    lifetimes: Lifetimes,
    domains: BTreeMap<Name, Domain>,
    hosts: BTreeMap<Name, Vec<IpAddr>>,
}

impl TestRegistry {
    fn new(denial: Denial, glue: Glue) -> Self {
        let origin = name("koeln");
        let host = name("a.nic.koeln");
        let timers = [0, 1800, 900, 604_800, 3600].map(u32::to_be_bytes);
        let records = [
            record(
                "koeln",
                Rtype::SOA,
                &[host.wire(), host.wire(), timers.as_flattened()].concat(),
            ),
            record("koeln", Rtype::NS, host.wire()),
            record("a.nic.koeln", Rtype::A, &[192, 0, 2, 53]),
        ];
        Self {
            template: Template::new(&origin, &records).unwrap(),
            rules: ZoneRules {
                nameservers: NameserverLimits::default(),
                ns_ttl: 100,
                ds_ttl: 200,
                glue_ttl: 300,
                glue,
            },
            // Ed25519 signs the same data the same way, so that whole versions can be compared.
            keys: KeySet::generate(&origin, Algorithm::Ed25519),
            denial,
            verify: Verify::Sample,
            now: START,
            other_clock: None,
            lifetimes: Lifetimes {
                validity: 14 * DAY,
                refresh: 7 * DAY,
            },
            domains: BTreeMap::new(),
            hosts: BTreeMap::new(),
        }
    }

    fn with_signed_domains(mut self, count: usize) -> Self {
        for number in 0..count {
            let domain = domain(
                &format!("d{number}.koeln"),
                &["ns1.example", "ns2.example"],
                true,
            );
            self.domains.insert(domain.name.clone(), domain);
        }
        self
    }

    fn judged(&self, wanted: impl Fn(&Name) -> bool) -> Delegations {
        self.judged_with(DelegationsBuilder::default(), wanted)
    }

    fn judged_with(
        &self,
        mut judged: DelegationsBuilder<'_>,
        wanted: impl Fn(&Name) -> bool,
    ) -> Delegations {
        for domain in self.domains.values().filter(|domain| wanted(&domain.name)) {
            judged.add(domain.clone(), &self.template, &self.rules);
        }
        judged.finish()
    }

    fn finish(&self, draft: Draft<'_>) -> (Tree, GlueRefs) {
        let wanted = self
            .hosts
            .iter()
            .filter(|(name, _)| draft.hosts().contains(name));
        let host = |(name, addresses): (&Name, &Vec<_>)| Host {
            name: name.clone(),
            addresses: addresses.clone(),
        };
        let hosts = wanted.map(host).collect();
        let content = draft.finish(hosts);
        (content.names, content.glue_refs)
    }

    fn sign(
        &self,
        old: &Records,
        content: Tree,
        scope: SignScope,
        serial: u32,
    ) -> Result<Version, SignError> {
        let signer = Signer {
            origin: &self.template.origin,
            keys: Some(&self.keys),
            denial: self.denial,
            zonemd: true,
            verify: self.verify,
            lifetimes: self.lifetimes,
            time: SigningTime::between(self.now, self.other_clock.unwrap_or(self.now)),
        };
        let version = signer.seal(signer.sign(old, content, scope)?, Serial(serial))?;
        guard::check_version(old, None, &version).unwrap();
        Ok(version)
    }

    fn rebuild(&self, serial: u32) -> Result<(Version, GlueRefs), SignError> {
        let empty = Records::default();
        let all = vec![self.judged(|_| true)];
        let (content, usage) =
            self.finish(Draft::whole(&self.template, &self.rules, &empty.names, all));
        Ok((self.sign(&empty, content, SignScope::All, serial)?, usage))
    }

    fn renew(&self, old: &Version) -> Version {
        let records = old.records();
        let serial = old.serial().0 + 1;
        self.sign(records, records.names.clone(), SignScope::Changes, serial)
            .unwrap()
    }

    /// Signs the same content again, looking at every signature.
    fn examine(&self, old: &Records) -> Records {
        let signed = self.sign(old, old.names.clone(), SignScope::All, 1);
        signed.unwrap().records().clone()
    }

    /// The delegations and addresses that the rules ask for, worked out the slow and plain way.
    fn expected(&self) -> BTreeSet<(Name, Rtype, Vec<u8>)> {
        let is_published =
            |d: &&Domain| !d.statuses.contains(Status::ServerHold) && d.nameservers.len() >= 2;
        let published: Vec<_> = self.domains.values().filter(is_published).collect();
        let mut records = BTreeSet::new();
        for Domain {
            name,
            nameservers,
            ds,
            ..
        } in &published
        {
            records.extend(
                nameservers
                    .iter()
                    .map(|ns| (name.clone(), Rtype::NS, ns.wire().to_vec())),
            );
            records.extend(
                ds.iter()
                    .map(|ds| (name.clone(), Rtype::DS, ds.rdata().to_vec())),
            );
        }
        for (host, addresses) in &self.hosts {
            let uses = |domain: &&Domain| domain.nameservers.contains(host);
            let is_above =
                |domain: &&Domain| format!(".{host}").ends_with(&format!(".{}", domain.name));
            let mut parents = published.iter().copied().filter(is_above);
            let has_glue = match self.rules.glue {
                Glue::Own => parents.any(|parent| uses(&parent)),
                Glue::Sibling => parents.next().is_some(),
                Glue::Orphan => host.to_string().ends_with(".koeln"),
            };
            if has_glue && published.iter().any(uses) {
                records.extend(addresses.iter().map(|address| match address {
                    IpAddr::V4(a) => (host.clone(), Rtype::A, a.octets().to_vec()),
                    IpAddr::V6(a) => (host.clone(), Rtype::AAAA, a.octets().to_vec()),
                }));
            }
        }
        records
    }
}

fn domain(text: &str, nameservers: &[&str], signed: bool) -> Domain {
    let mut domain = Domain::new(name(text));
    domain.nameservers = nameservers.iter().map(|host| name(host)).collect();
    let ds = format!("40000 13 2 {}", "AB".repeat(32));
    if signed {
        domain.ds.push(ds.parse().unwrap());
    }
    domain
}

/// Few names, so that they meet as domain, host, parent and sibling of each other.
/// `nic` hides the template's nameserver, and the last is the NSEC3 owner of the apex.
const NAMES: [&str; 14] = [
    "one.koeln",
    "bone.koeln",
    "ns.one.koeln",
    "ns.bone.koeln",
    "a.b.one.koeln",
    "co.koeln",
    "x.co.koeln",
    "y.co.koeln",
    "ns.x.co.koeln",
    "deep.down.there.koeln",
    "nic.koeln",
    "zzz.koeln",
    "ns.example",
    "eibse0q5cpnf8fdfr20ad7davqtpct9k.koeln",
];

#[derive(Clone, Debug)]
enum RegistryEdit {
    Put {
        name: &'static str,
        nameservers: Vec<&'static str>,
        signed: bool,
        held: bool,
    },
    Remove(&'static str),
    Host(&'static str, Vec<IpAddr>),
}

fn edits() -> impl Strategy<Value = Vec<Vec<RegistryEdit>>> {
    let pick = || prop::sample::select(&NAMES[..]);
    let addresses = ["192.0.2.1", "192.0.2.2", "2001:db8::1"].map(|text| text.parse().unwrap());
    let put = (
        pick(),
        prop::sample::subsequence(&NAMES[..], 1..5),
        any::<bool>(),
        prop::bool::weighted(0.15),
    );
    let edit = prop_oneof![
        4 => put.prop_map(|(name, nameservers, signed, held)| RegistryEdit::Put { name, nameservers, signed, held }),
        1 => pick().prop_map(RegistryEdit::Remove),
        3 => (pick(), prop::sample::subsequence(addresses.to_vec(), 0..3)).prop_map(|(n, a)| RegistryEdit::Host(n, a)),
    ];
    prop::collection::vec(prop::collection::vec(edit, 1..5), 1..12)
}

/// Publishes each batch as a change to the version before, and hands over every version.
fn follow(
    registry: &mut TestRegistry,
    batches: &[Vec<RegistryEdit>],
    mut each: impl FnMut(&TestRegistry, &Version, &GlueRefs),
) {
    let (mut version, mut usage) = registry.rebuild(1).unwrap();
    each(registry, &version, &usage);
    for batch in batches {
        let mut domains = BTreeSet::new();
        let mut hosts = BTreeSet::new();
        for edit in batch {
            match edit {
                RegistryEdit::Put {
                    name: "ns.example", ..
                }
                | RegistryEdit::Remove("ns.example") => {}
                RegistryEdit::Put {
                    name,
                    nameservers,
                    signed,
                    held,
                } => {
                    let mut domain = domain(name, nameservers, *signed);
                    if *held {
                        domain.statuses = [Status::ServerHold].into_iter().collect();
                    }
                    domains.insert(domain.name.clone());
                    registry.domains.insert(domain.name.clone(), domain);
                }
                RegistryEdit::Remove(text) => {
                    registry.domains.remove(&name(text));
                    domains.insert(name(text));
                }
                RegistryEdit::Host(text, addresses) => {
                    registry.hosts.insert(name(text), addresses.clone());
                    hosts.insert(name(text));
                }
            }
        }
        let old = version.records();
        let found = registry.judged(|name| domains.contains(name));
        let draft = Draft::amend(
            &registry.template,
            &registry.rules,
            &old.names,
            usage,
            Amendment {
                domains: &domains,
                found,
                hosts,
            },
        );
        let (content, new_usage) = registry.finish(draft);
        let serial = version.serial().0 + 1;
        let amended = registry
            .sign(old, content, SignScope::Changes, serial)
            .unwrap();

        // A full read beside the same old version must come to the same.
        let all = vec![registry.judged_with(DelegationsBuilder::against(&old.names), |_| true)];
        let draft = Draft::whole(&registry.template, &registry.rules, &old.names, all);
        let (content, counted_usage) = registry.finish(draft);
        assert_eq!(counted_usage, new_usage);
        assert_eq!(
            registry.sign(old, content, SignScope::All, serial).unwrap(),
            amended
        );

        version = amended;
        usage = new_usage;
        each(registry, &version, &usage);
    }
}

fn all_records(records: &Records) -> BTreeSet<Record> {
    records
        .soa()
        .into_iter()
        .chain(records.body())
        .map(|r| r.to_record())
        .collect()
}

fn modes() -> impl Strategy<Value = (Denial, Glue)> {
    let denials = prop::sample::select(&[Denial::Nsec, Denial::Nsec3, Denial::Nsec3OptOut][..]);
    (
        denials,
        prop::sample::select(&[Glue::Own, Glue::Sibling, Glue::Orphan][..]),
    )
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150,
        rng_seed: RngSeed::Fixed(1982),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_series_of_changes_equals_one_rebuild((denial, glue) in modes(), batches in edits()) {
        follow(&mut TestRegistry::new(denial, glue), &batches, |registry, version, usage| {
            let (rebuilt, rebuilt_usage) = registry.rebuild(version.serial().0).unwrap();
            assert_eq!(all_records(version.records()), all_records(rebuilt.records()));
            assert_eq!(*usage, rebuilt_usage);
            let nodes = version.records().names.nodes().filter(|n| !registry.template.has(n.name()));
            let records = nodes.flat_map(|n| n.content().flat_map(move |set| set.records(n.name())));
            let records = records.map(|r| (r.owner.to_name(), r.rtype, r.rdata.to_vec()));
            assert_eq!(records.collect::<BTreeSet<_>>(), registry.expected());
        });
    }

    #[test]
    fn the_old_version_plus_the_ixfr_is_the_new_one((denial, glue) in modes(), batches in edits()) {
        let mut versions = Vec::new();
        follow(&mut TestRegistry::new(denial, glue), &batches, |_, version, _| versions.push(version.clone()));
        let between = |pair: &[Version]| Changeset::between(pair[0].records(), pair[1].records());
        let diffs: Vec<_> = versions.windows(2).map(between).collect();
        let last = versions.last().unwrap();
        for (start, old) in versions.iter().enumerate().take(diffs.len()) {
            let diff = Changeset::condense(&Vec::from_iter(&diffs[start..]));
            // RFC 1995 §4: the new SOA frames a run of deletions and one of additions.
            let sequence: Vec<_> = diff.ixfr().map(|record| record.to_record()).collect();
            let mut zone = all_records(old.records());
            let mut adding = true;
            for record in &sequence[1..sequence.len() - 1] {
                adding ^= record.rtype == Rtype::SOA;
                let fits = if adding { zone.insert(record.clone()) } else { zone.remove(record) };
                prop_assert!(fits);
            }
            prop_assert_eq!(zone, all_records(last.records()));
            prop_assert_eq!(&old.clone().apply(&diff).unwrap(), last);
            prop_assert_eq!(&last.clone().apply(&diff.reversed()).unwrap(), old);
        }
    }

    #[test]
    fn damaged_bytes_never_make_a_tree_that_panics(at in any::<prop::sample::Index>(), byte: u8) {
        let (version, _) = TestRegistry::new(Denial::Nsec, Glue::Own).with_signed_domains(2).rebuild(1).unwrap();
        let names = &version.records().names;
        let mut bytes: Vec<u8> = names.chunks().iter().flat_map(|c| c.bytes().to_vec()).collect();
        prop_assert_eq!(&Tree::from_bytes(&bytes).unwrap(), names);
        *at.get_mut(&mut bytes) = byte;
        if let Some(tree) = Tree::from_bytes(&bytes) {
            prop_assert!(tree.records().count() > 0 && tree.earliest_expiry().is_some());
        }
    }
}

fn hash_text(text: &str, salt: &[u8], iterations: u16) -> String {
    data_encoding::BASE32_DNSSEC.encode(&nsec3_hash(name(text).view(), salt, iterations))
}

#[test]
fn the_last_test_name_is_the_hash_of_the_apex() {
    assert_eq!(format!("{}.koeln", hash_text("koeln", &[], 0)), NAMES[13]);
}

#[test]
#[ignore = "needs the public test data"]
fn the_hashes_of_rfc_5155_appendix_a_come_out() {
    let folder = std::env::var("ZONEGEN_TEST_DATA").unwrap();
    let text = std::fs::read_to_string(format!("{folder}/rfc5155/unsigned.zone")).unwrap();
    let pairs = text
        .lines()
        .filter_map(|line| line.strip_prefix("; H(")?.split_once(')'));
    let pairs: Vec<_> = pairs.collect();
    assert_eq!(pairs.len(), 11);
    for (owner, hash) in pairs {
        let owner = Name::from_labels(owner.split('.').map(str::as_bytes)).unwrap();
        let found = nsec3_hash(owner.view(), &[0xaa, 0xbb, 0xcc, 0xdd], 12);
        assert_eq!(
            data_encoding::BASE32_DNSSEC.encode(&found),
            hash.trim_start_matches([' ', '='])
        );
    }
}

fn signatures(records: &Records) -> Vec<Rrsig> {
    let rrsigs = records.body().filter(|record| record.rtype == Rtype::RRSIG);
    rrsigs
        .map(|record| Rrsig::parse(record.rdata).unwrap())
        .collect()
}

#[test]
fn signatures_are_renewed_in_a_trickle_and_always_have_a_week_left() {
    let mut registry =
        TestRegistry::new(Denial::Nsec3OptOut, Glue::Sibling).with_signed_domains(150);
    let (mut version, _) = registry.rebuild(1).unwrap();
    let total = signatures(version.records()).len();
    for step in 1..=60 {
        registry.now = START + step * 6 * 3600;
        let next = registry.renew(&version);
        let renewed = signatures(&Changeset::between(version.records(), next.records()).added);
        // The SOA and ZONEMD are signed anew for each serial.
        assert!(
            renewed.len() == 2 || registry.now > START + 5 * DAY,
            "step {step}"
        );
        assert!(
            renewed.len() < total / 4,
            "step {step}: {} of {total}",
            renewed.len()
        );
        assert!(
            renewed
                .iter()
                .all(|new| new.inception == registry.now - 3600)
        );
        let left = registry.now + 7 * DAY + 1..=registry.now + 14 * DAY;
        assert!(
            signatures(next.records())
                .iter()
                .all(|s| left.contains(&s.expiration))
        );
        version = next;
    }
}

/// A zone signed at [`START`].
fn signed_zone() -> (TestRegistry, Records) {
    let registry = TestRegistry::new(Denial::Nsec3OptOut, Glue::Sibling).with_signed_domains(100);
    let (version, _) = registry.rebuild(1).unwrap();
    (registry, version.records().clone())
}

/// The signatures that `new` has from `old`, and those that are new, without the two that each
/// sealing makes afresh.
fn kept_and_made(old: &Records, new: &Records) -> (usize, usize) {
    let is_counted = |signature: &&Rrsig| ![Rtype::SOA, Rtype::ZONEMD].contains(&signature.covered);
    let count = |records: &Records| signatures(records).iter().filter(is_counted).count();
    let made = count(&Changeset::between(old, new).added);
    (count(new) - made, made)
}

#[test]
fn under_a_doubtful_clock_every_signature_is_valid_at_both_times() {
    for (ahead, keeps_all) in [(DAY, true), (8 * DAY, false), (3650 * DAY, false)] {
        let (mut registry, old) = signed_zone();
        registry.other_clock = Some(START + ahead);
        let new = registry.renew(&Version::new(old.clone()).unwrap());
        for signature in signatures(new.records()) {
            assert!(signature.inception <= START);
            assert!(signature.expiration > START + ahead + 7 * DAY);
            assert!(signature.expiration <= START + ahead + 14 * DAY);
        }
        let (kept, made) = kept_and_made(&old, new.records());
        assert_eq!((kept > 0, made > 0), (keeps_all, !keeps_all));
        let (_, made_again) = kept_and_made(new.records(), &registry.examine(new.records()));
        assert_eq!(made_again, 0);
    }
}

#[test]
fn a_signature_that_begins_after_the_earlier_clock_is_replaced() {
    let (mut registry, old) = signed_zone();
    registry.other_clock = Some(START - DAY);
    let new = signatures(&registry.examine(&old));
    assert!(
        new.iter()
            .all(|signature| signature.inception <= START - DAY)
    );
    assert!(
        new.iter()
            .all(|signature| signature.expiration > START + 7 * DAY)
    );
}

/// RFC 4034 §3.1.5: validators compare the times as serial numbers.
#[test]
fn a_clock_that_is_a_lifetime_ahead_still_gives_signatures_that_hold_today() {
    let (mut registry, old) = signed_zone();
    registry.other_clock = Some(u32::MAX);
    registry.lifetimes.validity = 366 * DAY;
    for signature in signatures(&registry.examine(&old)) {
        assert!(Serial(signature.expiration).is_newer_than(Serial(signature.inception)));
    }
}

#[test]
fn signatures_that_outlast_the_validity_are_replaced() {
    let (mut registry, _) = signed_zone();
    registry.lifetimes.validity = 140 * DAY;
    let (after_typo, _) = registry.rebuild(1).unwrap();
    registry.lifetimes.validity = 14 * DAY;
    registry.other_clock = Some(START + 365 * DAY);
    let (after_doubt, _) = registry.rebuild(1).unwrap();
    registry.other_clock = None;
    for old in [after_typo, after_doubt] {
        let new = signatures(&registry.examine(old.records()));
        assert!(
            new.iter()
                .all(|signature| signature.expiration <= START + 14 * DAY)
        );
    }
}

#[test]
fn neither_a_longer_validity_nor_a_clock_one_hour_back_replaces_a_signature() {
    for (validity, now) in [(28 * DAY, START), (14 * DAY, START - 3600)] {
        let (mut registry, old) = signed_zone();
        registry.lifetimes.validity = validity;
        registry.now = now;
        let (_, made) = kept_and_made(&old, &registry.examine(&old));
        assert_eq!(made, 0);
    }
}

/// Spoils the signature that follows `good` sound ones, as a faulty device would.
struct FaultySigner {
    inner: Arc<dyn Sign>,
    good: usize,
    made: AtomicUsize,
}

impl Sign for FaultySigner {
    fn sign(&self, data: &[u8], out: &mut Vec<u8>) -> Result<(), KeyError> {
        self.inner.sign(data, out)?;
        let made = self.made.fetch_add(1, Ordering::Relaxed);
        *out.last_mut().unwrap() ^= u8::from(made == self.good);
        Ok(())
    }
}

#[test]
fn se_2022_one_bad_signature_among_many_stops_the_version() {
    for good in [0, 57, 199] {
        let mut registry =
            TestRegistry::new(Denial::Nsec3OptOut, Glue::Sibling).with_signed_domains(100);
        let inner = Arc::clone(&registry.keys.zsks[0].signer);
        let made = AtomicUsize::new(0);
        registry.keys.zsks[0].signer = Arc::new(FaultySigner { inner, good, made });
        registry.verify = Verify::All;
        assert!(matches!(
            registry.rebuild(1),
            Err(SignError::BadSignature { .. })
        ));
    }
}

#[test]
fn de_2026_another_key_under_the_published_tag_stops_the_version() {
    for (algorithm, verify) in Algorithm::ALL
        .into_iter()
        .zip([Verify::All, Verify::Sample].into_iter().cycle())
    {
        let mut registry =
            TestRegistry::new(Denial::Nsec3OptOut, Glue::Sibling).with_signed_domains(3);
        registry.keys = KeySet::generate(&name("koeln"), algorithm);
        registry.verify = verify;
        assert!(registry.rebuild(1).is_ok());
        registry.keys.zsks[0].signer = Arc::clone(&registry.keys.ksks[0].signer);
        assert!(matches!(
            registry.rebuild(1),
            Err(SignError::BadSignature { .. })
        ));
    }
}

#[test]
fn a_gap_in_either_chain_is_noticed() {
    for denial in [Denial::Nsec, Denial::Nsec3] {
        let registry = TestRegistry::new(denial, Glue::Sibling).with_signed_domains(30);
        let (version, _) = registry.rebuild(1).unwrap();
        let mut broken = version.records().clone();
        let tree = if denial == Denial::Nsec {
            &mut broken.names
        } else {
            &mut broken.nsec3
        };
        let link = tree
            .nodes()
            .nth(7)
            .unwrap()
            .records()
            .map(|r| r.to_record())
            .collect();
        *tree = tree.clone().minus(&Tree::from_records(link));
        let broken = Version::new(broken).unwrap();
        for old in [version.records(), &Records::default()] {
            assert!(matches!(
                guard::check_version(old, None, &broken),
                Err(guard::StructureError::Chain(_))
            ));
        }
        assert!(guard::check_version(version.records(), Some(Serial(1)), &version).is_err());
    }
}
