//! Random commands of three registrars, on a real store, under every built-in policy.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use jiff::{SignedDuration, Timestamp};

use super::{Caller, HostOptions};
use crate::config::Settings;
use crate::db::Access;
use crate::dns::Name;
use crate::lifecycle::{
    Actor, AuthSecret, BUILT_IN, CreateRequest, DomainCommand, DomainUpdate, HostChange,
    StatusName, TransferOp,
};
use crate::registry::{Domain, Status};
use crate::store::Store;

const STEPS: usize = 200;
const REGISTRARS: [&str; 3] = ["alpha", "beta", "gamma"];

/// The zone's second nameserver has its address in the store, in a registrar's domain.
const TEMPLATE: &str = "$TTL 3600\n@ SOA a.ops admin.ops 1 1800 900 432000 3600\n\
                        @ NS a.ops\n@ NS ns1.dns\na.ops A 192.0.2.53\n";

/// `bank` is locked, and has nameservers in itself, in `prov` and in the free name `gone`.
const DOMAINS: [&str; 7] = ["bank", "dns", "ops", "gone", "prov", "shop", "club"];

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// What the store has, as a build reads it.
struct StoreContent {
    domains: BTreeMap<Name, Domain>,
    hosts: BTreeMap<Name, Vec<IpAddr>>,
    sponsors: BTreeMap<Name, String>,
}

impl StoreContent {
    /// All that decides the records at and below a name.
    fn records_in(&self, domain: &str) -> String {
        let domain = name(domain);
        let delegation = self.domains.get(&domain);
        let delegation = delegation.map(|it| (it.statuses.withholds(), &it.nameservers, &it.ds));
        let mut hosts = self.hosts.clone();
        hosts.retain(|host, _| host.view().is_within(domain.view()));
        format!("{delegation:?} {hosts:?}")
    }

    /// The zone's own nameservers, and the delegations that lead to them.
    fn apex(&self) -> String {
        let dns = self.domains.get(&name("dns.koeln"));
        let dns = dns.map(|it| (it.statuses.withholds(), &it.nameservers));
        let address = self.hosts.get(&name("ns1.dns.koeln"));
        format!("{dns:?} {address:?} {}", self.records_in("ops.koeln"))
    }
}

struct RegistryGame {
    _folder: tempfile::TempDir,
    settings: Settings,
    random: fastrand::Rng,
    now: Timestamp,
    /// The kinds of thing that have happened.
    seen: BTreeSet<&'static str>,
}

impl RegistryGame {
    fn new(policy: &str, glue: &str, seed: u64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("zonegen.toml");
        let zone = format!("template = 't.zone'\npolicy = '{policy}'\nglue = '{glue}'");
        std::fs::write(&path, format!("[zone.koeln]\n{zone}\n")).unwrap();
        std::fs::write(folder.path().join("t.zone"), TEMPLATE).unwrap();
        let settings = Settings::load(&path).unwrap();
        let store = Store::open(&settings.store, Access::Create).unwrap();
        let lock = "serverDeleteProhibited serverTransferProhibited serverUpdateProhibited";
        let rows = format!(
            "INSERT INTO domain (name, status, nameservers, registrar) VALUES
             ('bank.koeln', '{lock}', 'ns1.bank.koeln ns1.gone.koeln ns1.prov.koeln', 'alpha'),
             ('dns.koeln', '', 'ns1.dns.koeln ns1.host.example', 'alpha'),
             ('shop.koeln', '', 'ns1.shop.koeln ns2.prov.koeln ns1.club.koeln', 'beta'),
             ('prov.koeln', '', 'ns1.host.example ns2.host.example', 'alpha');
             INSERT INTO host (name, addresses) VALUES ('ns1.bank.koeln', '192.0.0.1'),
             ('ns1.dns.koeln', '192.0.0.2'), ('ns1.prov.koeln', '192.0.0.3'),
             ('ns2.prov.koeln', '192.0.0.4'), ('ns1.shop.koeln', '192.0.0.5')"
        );
        store.own_db().unwrap().script(&rows).unwrap();
        Self {
            _folder: folder,
            settings,
            random: fastrand::Rng::with_seed(seed),
            now: "2027-01-01T00:00:00Z".parse().unwrap(),
            seen: BTreeSet::new(),
        }
    }

    fn content(store: &Store) -> StoreContent {
        let snapshot = store.snapshot().unwrap();
        let mut registrations = Vec::new();
        let read = snapshot.all_registrations(|page| registrations.extend(page.parse().items));
        read.unwrap();
        let hosts = snapshot.all_hosts().unwrap().items.into_iter();
        let mut content = StoreContent {
            domains: BTreeMap::new(),
            hosts: hosts.map(|host| (host.name, host.addresses)).collect(),
            sponsors: BTreeMap::new(),
        };
        for registration in registrations {
            let name = registration.domain.name.clone();
            content
                .sponsors
                .insert(name.clone(), registration.registrar.unwrap());
            content.domains.insert(name, registration.domain);
        }
        content
    }

    fn any_domain(&mut self) -> Name {
        // Most moves go to the names in which things can happen.
        let labels = if self.random.u8(..3) == 0 {
            &DOMAINS[..]
        } else {
            &DOMAINS[4..]
        };
        name(&format!("{}.koeln", self.random.choice(labels).unwrap()))
    }

    fn host_in(&mut self, domain: &Name) -> Name {
        name(&format!("ns{}.{domain}", self.random.u8(1..3)))
    }

    fn any_host(&mut self) -> Name {
        let domain = match self.random.u8(..6) {
            0 => name("host.example"),
            _ => self.any_domain(),
        };
        self.host_in(&domain)
    }

    fn any_status(&mut self) -> StatusName {
        use Status::*;
        let statuses = [ClientHold, ClientUpdateProhibited, ServerUpdateProhibited];
        StatusName::Known(self.random.choice(statuses).unwrap())
    }

    fn domain_command(&mut self, domain: Option<&Domain>) -> DomainCommand {
        let secret = AuthSecret::new("password".to_owned());
        let Some(domain) = domain else {
            return DomainCommand::Create(CreateRequest {
                nameservers: vec![self.any_host(), self.any_host(), name("ns.other.example")],
                auth: Some(secret.hash([0; 16])),
                ..CreateRequest::default()
            });
        };
        let mut changes = DomainUpdate::default();
        match self.random.u8(..13) {
            0..3 => return DomainCommand::Delete,
            3 => return DomainCommand::Restore { report: true },
            4 => return DomainCommand::Transfer(TransferOp::Request(Some(secret))),
            5 => changes.add_status.push(self.any_status()),
            6..10 => changes.remove_status.push(self.any_status()),
            _ => {
                changes.add_ns.push(self.any_host());
                changes
                    .remove_ns
                    .extend(self.random.choice(&domain.nameservers).cloned());
            }
        }
        let force = self.random.u8(..10) == 0;
        DomainCommand::Update { changes, force }
    }

    fn host_change(&mut self, domain: &Name, registrar: usize) -> HostChange {
        let name = self.host_in(domain);
        match self.random.u8(..8) {
            3 | 4 => {
                let to = format!("ns{}.{domain}", self.random.u8(2..6))
                    .parse()
                    .unwrap();
                HostChange::Rename { name, to }
            }
            0 => HostChange::Delete { name },
            1 | 2 => HostChange::Rename {
                name,
                to: self.any_host(),
            },
            // An address tells whose it is.
            _ => {
                let addresses =
                    vec![[10, registrar as u8, self.random.u8(..), self.random.u8(..)].into()];
                HostChange::Set { name, addresses }
            }
        }
    }

    fn caller<'a>(&'a self, actor: &'a Actor) -> Caller<'a> {
        Caller {
            settings: &self.settings,
            actor,
            now: self.now,
            timers_now: self.now,
            warn: |_| {},
            find_published: &|_| Ok(None),
        }
    }

    /// Makes one move, and gives the name if it was a create that succeeded.
    fn make_move(&mut self, store: &Store, content: &StoreContent) -> Option<Name> {
        let domain = self.any_domain();
        let mut index = self.random.usize(..REGISTRARS.len());
        if let Some(sponsor) = content.sponsors.get(&domain)
            && self.random.u8(..4) > 0
        {
            index = REGISTRARS.iter().position(|id| id == sponsor).unwrap();
        }
        let actor = Actor::Registrar(REGISTRARS[index].to_owned());
        match self.random.u8(..10) {
            0 => {
                let days = self.random.choice([1, 6, 40, 70]).unwrap();
                self.now += SignedDuration::from_hours(24 * days);
                store.tick(&self.settings, self.now).unwrap();
            }
            1..5 => {
                let change = self.host_change(&domain, index);
                match self
                    .caller(&actor)
                    .change_host(&change, HostOptions::default())
                {
                    Ok(outcome) if !outcome.users.is_empty() => {
                        self.seen.insert("rename in use");
                    }
                    Ok(_) => {}
                    Err(error) => assert!(error.code().is_some(), "{error}"),
                }
            }
            _ => {
                let command = self.domain_command(content.domains.get(&domain));
                match self.caller(&actor).execute(&domain, &command, None) {
                    Ok(_) if matches!(command, DomainCommand::Create(_)) => return Some(domain),
                    Ok(_) => {}
                    Err(error) => assert!(error.code().is_some(), "{error}"),
                }
            }
        }
        None
    }

    /// The registry approves whatever is asked of it.
    fn approve_all(&mut self, content: &StoreContent) {
        for domain in content.domains.values() {
            let waiting = [Status::PendingCreate, Status::PendingUpdate];
            if waiting.iter().any(|&it| domain.statuses.contains(it)) && self.random.bool() {
                let caller = self.caller(&Actor::Registry);
                if caller
                    .execute(&domain.name, &DomainCommand::Approve, None)
                    .is_err()
                {
                    caller
                        .execute(&domain.name, &DomainCommand::Reject, None)
                        .unwrap();
                }
            }
        }
    }

    /// A new owner must not answer for a nameserver that another registrar chose before.
    fn assert_nothing_is_inherited(
        &mut self,
        created: &Name,
        before: &StoreContent,
        after: &StoreContent,
    ) {
        let uses_name = |domain: &Domain| {
            let mut hosts = domain.nameservers.iter();
            hosts.any(|host| host.view().is_within(created.view()))
        };
        for (name, domain) in &after.domains {
            if after.sponsors[name] != after.sponsors[created] {
                assert!(!uses_name(domain), "{created} answers for {name}");
                if uses_name(&before.domains[name]) {
                    self.seen.insert("unlink at create");
                }
            }
        }
    }

    /// An address appears only where its giver is the sponsor. Renames move addresses too.
    fn assert_only_sponsors_give_addresses(before: &StoreContent, after: &StoreContent) {
        let sponsor_of = |host: &Name| after.sponsors.get(&host.view().parent()?.to_name());
        for (host, addresses) in &after.hosts {
            if before.hosts.get(host) == Some(addresses) {
                continue;
            }
            for address in addresses {
                let old_host = before.hosts.iter().find(|(_, old)| old.contains(address));
                let giver = match (old_host, address) {
                    (Some((old_host, _)), _) => sponsor_of(old_host).unwrap(),
                    (None, IpAddr::V4(v4)) => REGISTRARS[usize::from(v4.octets()[1])],
                    (None, IpAddr::V6(_)) => panic!("nobody gave {address}"),
                };
                assert_eq!(sponsor_of(host).unwrap(), giver, "{host}");
            }
        }
    }

    fn play(mut self) -> BTreeSet<&'static str> {
        let store = Store::open(&self.settings.store, Access::Write).unwrap();
        let first = Self::content(&store);
        let mut before = Self::content(&store);
        for _ in 0..STEPS {
            let created = self.make_move(&store, &before);
            self.approve_all(&before);
            let after = Self::content(&store);
            assert_eq!(
                after.records_in("bank.koeln"),
                first.records_in("bank.koeln")
            );
            assert_eq!(after.apex(), first.apex());
            if let Some(created) = created {
                self.assert_nothing_is_inherited(&created, &before, &after);
                let mut hosts = after.hosts.keys();
                assert!(!hosts.any(|host| host.view().is_within(created.view())));
            }
            if before
                .domains
                .keys()
                .any(|name| !after.domains.contains_key(name))
            {
                self.seen.insert("release");
            }
            Self::assert_only_sponsors_give_addresses(&before, &after);
            before = after;
        }
        self.seen
    }
}

#[test]
fn no_registrar_changes_a_locked_domain_or_the_apex_or_inherits_anothers_nameserver() {
    let mut seen = BTreeSet::new();
    for (index, (policy, _)) in BUILT_IN.into_iter().enumerate() {
        seen.extend(RegistryGame::new(policy, "sibling", 5732 + index as u64).play());
    }
    seen.extend(RegistryGame::new("koeln", "orphan", 5731).play());
    // The games are worth something only if they get to the dangerous places.
    assert_eq!(
        Vec::from_iter(seen),
        ["release", "rename in use", "unlink at create"]
    );
}
