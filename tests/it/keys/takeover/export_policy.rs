//! BIND's `dnssec-policy` with the keys that were exported at each stage of a rollover.

use std::collections::BTreeSet;
use std::process::Command;

use super::{signers, successor_of};
use crate::harness::peers::process::Process;
use crate::harness::peers::{Port, Signal};
use crate::harness::{Site, TEMPLATE, lines, wait_for};
use crate::keys::Clocked;

/// What a zone shows of its keys.
#[derive(Debug, PartialEq)]
struct KeyUse {
    /// The flags, protocol, algorithm and key of each DNSKEY, without spaces.
    listed: BTreeSet<String>,
    sign_keys: BTreeSet<u16>,
    sign_zone: BTreeSet<u16>,
}

impl KeyUse {
    fn of(zone: &str) -> Self {
        let rdata = |line: String| Some(line.split_once(" IN DNSKEY ")?.1.replace(' ', ""));
        Self {
            listed: lines(zone).filter_map(rdata).collect(),
            sign_keys: signers(zone, "DNSKEY"),
            sign_zone: signers(zone, "SOA"),
        }
    }
}

struct Stage {
    name: String,
    expected: KeyUse,
}

/// One `named` with a view for each stage.
struct Stages {
    bind: Site,
    stages: Vec<Stage>,
}

impl Stages {
    /// Exports the keys, and expects BIND to use them as zonegen does, apart from standby keys.
    #[track_caller]
    fn add(&mut self, site: &Clocked, states: &str) {
        let sorted = |states: &str| {
            let mut states = Vec::from_iter(states.split(", ").map(str::to_owned));
            states.sort();
            states
        };
        assert_eq!(sorted(&site.states()), sorted(states));
        let folder = self.stages.len().to_string();
        let target = self.bind.path(&folder);
        let export = format!("keys export koeln {} --json", target.display());
        let exported = site.at(&export).exits(0).json();
        self.bind.write(&format!("{folder}/koeln.zone"), TEMPLATE);
        let mut expected = KeyUse::of(&site.read("zones/koeln.zone"));
        let mut warnings = 0;
        for key in exported["exported"].as_array().unwrap() {
            let Some(note) = key["notes"][0].as_str() else {
                continue;
            };
            warnings += 1;
            if note.contains("signs beside the new ZSK") {
                continue;
            }
            assert!(note.contains("is a standby key"), "{note}");
            let standby = KeyUse::of(&site.read(key["files"][0].as_str().unwrap()));
            expected.listed = &expected.listed - &standby.listed;
            expected.sign_keys.retain(|&tag| key["tag"] != tag);
        }
        let unusual = states.matches("standby").count() + states.matches("covering").count();
        assert_eq!(warnings, unusual);
        let name = format!("{folder}: {states}");
        self.stages.push(Stage { name, expected });
    }

    fn check_with_named(&self) {
        let port = Port::reserve();
        let port = port.address.port();
        let root = self.bind.root().display();
        let mut conf = format!(
            "options {{ directory \"{root}\"; pid-file none; session-keyfile none;\n\
             listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};\n\
             recursion no; dnssec-validation no; notify no; allow-transfer {{ any; }}; }};\n\
             controls {{ }};\ndnssec-policy own {{ keys {{ ksk lifetime unlimited algorithm 13;\n\
             zsk lifetime unlimited algorithm 13; }}; }};\n"
        );
        let client = |index: usize| format!("127.0.0.{}", index + 1);
        for index in 0..self.stages.len() {
            conf += &format!(
                "view v{index} {{ match-clients {{ {}; }}; zone koeln {{ type primary;\n\
                 file \"{index}/koeln.zone\"; key-directory \"{index}\";\n\
                 dnssec-policy own; inline-signing yes; }}; }};\n",
                client(index)
            );
        }
        self.bind.write("named.conf", conf);
        let mut command = Command::new("named");
        command.args(["-g", "-n", "1", "-c", "named.conf"]);
        let _named = Process::start(command.current_dir(self.bind.root()), Signal::TERM);
        for (index, stage) in self.stages.iter().enumerate() {
            let dig = format!(
                "dig -r -b {} @127.0.0.1 -p {port} +tries=1 +noall +answer +onesoa koeln AXFR",
                client(index)
            );
            wait_for(&stage.name, || {
                self.bind.write("served", self.bind.tool(&dig).stdout);
                self.bind.tool("dnssec-verify -o koeln served").code == Some(0)
            });
            let served = KeyUse::of(&self.bind.read("served"));
            assert_eq!(served, stage.expected, "{}", stage.name);
        }
    }
}

/// A zone whose DS the parent has.
fn secure_site(keys: &str) -> Clocked {
    let mut site = Clocked::new(&format!("[defaults.keys]\n{keys}")).days_ago(4);
    site.build();
    site.build_after(26);
    site.at("keys ds-seen koeln --ds-ttl 1d").exits(0);
    site
}

/// Builds day by day until a key has this state.
fn build_until(site: &mut Clocked, state: &str) {
    for _ in 0..30 {
        site.build_after(24);
        if site.states().contains(state) {
            return;
        }
    }
    panic!("no {state} in {}", site.states());
}

#[test]
#[ignore = "needs named and BIND's tools"]
fn named_keeps_the_keys_that_caches_need_at_each_stage_of_a_rollover() {
    let mut stages = Stages {
        bind: Site::empty(),
        stages: Vec::new(),
    };
    let mut site = secure_site("");
    stages.add(&site, "ksk active, zsk active");
    site.at("keys roll koeln zsk").exits(0);
    stages.add(&site, "ksk active, zsk active, zsk published");
    site.build_after(26);
    stages.add(&site, "ksk active, zsk retiring, zsk active");
    build_until(&mut site, "zsk retired");
    stages.add(&site, "ksk active, zsk retired, zsk active");
    site.at("keys roll koeln zsk").exits(0);
    stages.add(&site, "ksk active, zsk retired, zsk active, zsk published");

    for keys in ["cds = false", "cds = true"] {
        let mut site = secure_site(keys);
        site.at("keys roll koeln ksk").exits(0);
        stages.add(&site, "ksk active, ksk published, zsk active");
        site.build_after(26);
        stages.add(&site, "ksk active, ksk ready, zsk active");
        site.at("keys ds-seen koeln --ds-ttl 3d").exits(0);
        stages.add(&site, "ksk retiring, ksk active, zsk active");
        site.at("keys roll koeln zsk").exits(0);
        stages.add(&site, "ksk retiring, ksk active, zsk active, zsk published");
        site.build_after(26);
        stages.add(&site, "ksk retiring, ksk active, zsk retiring, zsk active");
    }

    let site = secure_site("");
    site.at("keys roll koeln zsk --emergency").exits(0);
    stages.add(&site, "ksk active, zsk covering, zsk active");

    // The parent may have the first DS, although nobody has confirmed it.
    let mut site = Clocked::new("").days_ago(4);
    site.build();
    stages.add(&site, "ksk published, zsk active");
    site.at("keys roll koeln zsk").exits(0);
    site.build_after(26);
    stages.add(&site, "ksk ready, zsk retiring, zsk active");

    let site = secure_site("standby = true");
    let standbys = "ksk standby, zsk standby";
    stages.add(&site, &format!("ksk active, zsk active, {standbys}"));
    site.at("keys roll koeln zsk").exits(0);
    site.at("keys roll koeln ksk").exits(0);
    let rolling = "ksk active, ksk ready, zsk retiring, zsk active";
    stages.add(&site, &format!("{rolling}, {standbys}"));

    stages.check_with_named();
}

#[test]
fn an_old_zsk_that_bind_cannot_keep_gets_a_warning() {
    let mut site = secure_site("");
    for _ in 0..2 {
        site.at("keys roll koeln zsk").exits(0);
        site.build_after(26);
    }
    let export = site.at("keys export koeln out").exits(0);
    assert_eq!(export.stderr.matches("one of several old keys").count(), 1);
}

#[test]
fn the_keys_of_an_old_algorithm_get_a_warning() {
    let mut site = secure_site("[defaults]\nalgorithm = \"ed25519\"");
    site.configure("");
    site.at("keys roll koeln algorithm").exits(0);
    build_until(&mut site, "ksk published");
    let export = site.at("keys export koeln out").exits(0);
    assert_eq!(export.stderr.matches("has the old algorithm").count(), 2);
}

/// The same folder without its `.state` files says by its times what each key does.
#[test]
fn the_state_files_do_not_change_what_an_import_makes_of_the_keys() {
    let old = secure_site("standby = true");
    old.at("keys roll koeln zsk").exits(0);
    old.at("keys roll koeln ksk").exits(0);
    let exported = old.at("keys export koeln out --json").exits(0).json();
    let import = |files_per_key: usize| {
        let site = successor_of(&old);
        let mut command = "keys import koeln".to_owned();
        for key in exported["exported"].as_array().unwrap() {
            for file in &key["files"].as_array().unwrap()[..files_per_key] {
                let file = file.as_str().unwrap();
                site.write(file, old.read(file));
                command += &format!(" {file}");
            }
        }
        site.at(&command).exits(0);
        site.build();
        assert!(site.signers("SOA").is_superset(&old.signers("SOA")));
        let listing = site.listing();
        let keys = listing["keys"].as_array().unwrap().iter();
        BTreeSet::from_iter(keys.map(|key| format!("{} {}", key["tag"], key["state"])))
    };
    assert_eq!(import(3), import(2));
}
