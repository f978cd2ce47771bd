//! Knot's `keymgr` on either side, a KSK in SoftHSM2, and a year under a real Unbound.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;

use hickory_proto::op::{Edns, ResponseCode};
use hickory_proto::rr::RecordType;
use jiff::Timestamp;

use super::{Machines, OFFLINE};
use crate::harness::peers::process::Process;
use crate::harness::peers::{Client, Port, Signal, question};
use crate::harness::{NS, Run, Site};

/// A folder with Knot's settings for either side of an offline KSK.
fn keymgr_site(algorithm: &str) -> Site {
    let site = Site::empty();
    let root = site.root().display();
    let settings = format!(
        "database:\n  storage: {root}\n\
         policy:\n  - id: offline\n    manual: on\n    offline-ksk: on\n    \
         algorithm: {algorithm}\n    dnskey-ttl: 1d\n    zone-max-ttl: 1d\n    \
         zsk-lifetime: 30d\n    rrsig-lifetime: 14d\n    rrsig-refresh: 7d\n    \
         cds-cdnskey-publish: always\n\
         zone:\n  - domain: koeln\n    dnssec-signing: on\n    dnssec-policy: offline\n"
    );
    site.write("conf", settings);
    site
}

#[track_caller]
fn keymgr(site: &Site, line: &str) -> Run {
    site.tool(&format!("keymgr -c conf koeln {line}")).exits(0)
}

#[track_caller]
fn check_zone(machines: &Machines) {
    let now = machines.now.as_second();
    let line = format!("kzonecheck -o koeln -d on -t {now} zones/koeln.zone");
    machines.online.tool(&line).exits(0);
}

#[test]
#[ignore = "needs keymgr and kzonecheck"]
fn keymgr_signs_our_request() {
    for algorithm in ["ecdsap256sha256", "rsasha256", "ed25519"] {
        let knot = keymgr_site(algorithm);
        keymgr(&knot, "generate ksk=yes zsk=no");
        let settings = format!("[defaults]\nalgorithm = \"{algorithm}\"\n{OFFLINE}");
        let mut machines = Machines::new(&settings);
        knot.write("koeln.ksr", machines.request("--until +80d"));
        let response = keymgr(&knot, "sign-ksr koeln.ksr").stdout;
        machines.import(&response).exits(0);
        for _ in 0..13 {
            machines.build_after(6 * 24);
            check_zone(&machines);
        }
        let ds = keymgr(&knot, "ds").stdout.to_uppercase();
        assert!(ds.contains(&machines.ds()), "{ds}");
        assert_eq!(machines.zsks_used(), 2);
        machines.assert_every_mix_validates();
    }
}

#[test]
#[ignore = "needs keymgr"]
fn keymgr_accepts_our_response_to_its_request() {
    for algorithm in ["ecdsap256sha256", "rsasha256", "ed25519"] {
        let knot = keymgr_site(algorithm);
        keymgr(&knot, "generate ksk=no zsk=yes");
        keymgr(&knot, "pregenerate +100d");
        let request = keymgr(&knot, "generate-ksr +0 +100d").stdout;
        let machines = Machines::new("");
        // The first makes a KSK, and the second begins a rollover.
        for _ in 0..2 {
            let response = machines.sign(&request, "--new-ksk");
            knot.write("koeln.skr", &response);
            assert_eq!(keymgr(&knot, "validate-skr koeln.skr").stderr, "");
            keymgr(&knot, "import-skr koeln.skr");
            let stored = keymgr(&knot, "show-offline +0 +1y").stdout;
            assert!(stored.matches(" RRSIG DNSKEY ").count() >= 14, "{stored}");
            // It does verify what it imports.
            knot.write("bad.skr", response.replace("DNSKEY\t256", "DNSKEY\t0"));
            let bad = knot.tool("keymgr -c conf koeln import-skr bad.skr");
            assert_ne!(bad.code, Some(0));
        }
    }
}

#[test]
#[ignore = "needs keymgr and kzonecheck"]
fn a_ksk_that_keymgr_drops_by_its_timers_stays_until_the_ds_has_changed() {
    let knot = keymgr_site("ecdsap256sha256");
    keymgr(&knot, "generate ksk=yes zsk=no retire=+31d remove=+31d");
    keymgr(
        &knot,
        "generate ksk=yes zsk=no publish=+10d ready=+10d active=+10d",
    );
    let mut machines = Machines::new(OFFLINE);
    knot.write("koeln.ksr", machines.request("--until +90d"));
    let response = keymgr(&knot, "sign-ksr koeln.ksr").stdout;
    let import = machines.import(&response);
    import
        .exits(0)
        .says("have the parent replace its DS well before");
    machines.build_after(0);
    let old = machines.parent_tag();
    for _ in 0..8 {
        machines.build_after(4 * 24);
    }
    assert!(machines.signers("DNSKEY").contains(&old));
    assert!(machines.to_do().contains(&format!("drops KSK {old}")));
    machines.at("keys ds-seen koeln --ds-ttl 1d").exits(0);
    machines.build_after(24);
    assert!(machines.signers("DNSKEY").contains(&old));
    machines.build_after(1);
    assert_eq!(machines.signers("DNSKEY"), [machines.parent_tag()]);
    assert_eq!(machines.to_do(), "");
    check_zone(&machines);
}

#[test]
#[ignore = "needs softhsm2 and kzonecheck"]
fn the_offline_ksk_can_live_in_a_token() {
    let mut machines = Machines::new(OFFLINE);
    let safe = &machines.safe;
    fs::create_dir(safe.path("tokens")).unwrap();
    let tokens = format!("directories.tokendir = {}\n", safe.path("tokens").display());
    safe.write("softhsm.conf", tokens);
    safe.write("pin", "1234\n");
    safe.write(
        "zonegen.toml",
        "[zone.koeln]\ntemplate = \"absent\"\n[zone.koeln.keys.pkcs11]\n\
         module = \"/usr/lib/softhsm/libsofthsm2.so\"\ntoken = \"safe\"\npin_file = \"pin\"\n",
    );
    let with_token = |command: &mut Command| {
        Run::of(command.env("SOFTHSM2_CONF", safe.path("softhsm.conf"))).exits(0)
    };
    let init = "--init-token --free --label safe --so-pin 0000 --pin 1234";
    with_token(Command::new("softhsm2-util").args(init.split(' ')));
    safe.write("koeln.ksr", machines.request("--until +30d"));
    let sign = ["keys", "sign-ksr", "koeln", "koeln.ksr"];
    with_token(safe.command(&sign).arg("--new-ksk"));
    let response = with_token(&mut safe.command(&sign)).stdout;
    machines.import(&response).exits(0);
    machines.build_after(0);
    check_zone(&machines);
    let file = format!("keys/koeln/ksk-{}.json", machines.parent_tag());
    assert!(!machines.safe.read(&file).contains("private"));
}

/// Knot serving a signed root and the zone, and one Unbound whose clock and cache last throughout.
struct Resolution {
    parent: Site,
    folder: Site,
    knot: Process,
    knot_port: Port,
    _unbound: Process,
    unbound_port: Port,
}

impl Resolution {
    fn start(machines: &Machines) -> Self {
        let parent = Site::empty();
        parent.write(
            "zonegen.toml",
            "[zone.root]\ntemplate = \"root.zone\"\nds_ttl = \"1d\"\n\
             signature_validity = \"366d\"\nkeys.zsk_lifetime = 0\n",
        );
        parent.write(
            "root.zone",
            "$TTL 1d\n@ SOA a. b. 1 1h 1h 5d 1h\n@ NS a.\na A 127.0.0.1\n",
        );
        set_ds(&parent, machines);
        let folder = Site::empty();
        let knot_port = Port::reserve();
        let unbound_port = Port::reserve();
        let root = folder.root().display();
        let knot_address = format!("127.0.0.1@{}", knot_port.address.port());
        let knot_settings = format!(
            "server:\n  listen: {knot_address}\n  rundir: {root}\n  udp-workers: 1\n  \
             tcp-workers: 1\n  background-workers: 1\ndatabase:\n  storage: {root}\n\
             template:\n  - id: default\n    zonefile-sync: -1\n    journal-content: none\n\
             zone:\n  - domain: .\n    file: {}\n  - domain: koeln\n    file: {}\n",
            parent.path("zones/root.zone").display(),
            machines.online.path("zones/koeln.zone").display(),
        );
        folder.write("knot.conf", knot_settings);
        let mut knotd = Command::new("knotd");
        knotd.arg("-c").arg(folder.path("knot.conf"));
        let knot = Process::start(&mut knotd, Signal::TERM);

        folder.write("anchors", parent.ok("keys ds root").stdout);
        let mut settings = format!(
            "remote-control:\n control-enable: no\n\
             server:\n interface: 127.0.0.1@{}\n outgoing-interface: 127.0.0.1\n do-ip6: no\n \
             outgoing-port-avoid: 0-32767\n username: \"\"\n chroot: \"\"\n directory: {root}\n \
             pidfile: \"\"\n use-syslog: no\n val-log-level: 2\n do-not-query-localhost: no\n \
             trust-anchor-file: {root}/anchors\n trust-anchor-signaling: no\n \
             qname-minimisation: no\n aggressive-nsec: no\n val-max-restart: 0\n \
             val-sig-skew-min: 0\n val-sig-skew-max: 0\n \
             local-zone: . refuse\n local-zone: koeln transparent\n",
            unbound_port.address.port()
        );
        // All of IPv4 but 127.0.0.0/8.
        let outside = "0.0.0.0/2 64.0.0.0/3 96.0.0.0/4 112.0.0.0/5 120.0.0.0/6 124.0.0.0/7 \
                       126.0.0.0/8 128.0.0.0/1";
        for network in outside.split_whitespace() {
            settings += &format!(" do-not-query-address: {network}\n");
        }
        for zone in [".", "koeln"] {
            settings += &format!("stub-zone:\n name: {zone}\n stub-addr: {knot_address}\n");
        }
        folder.write("unbound.conf", settings);
        folder.write("clock", "+0");
        let library = folder.tool("faketime now printenv LD_PRELOAD").stdout;
        let mut command = Command::new("unbound");
        command.args(["-d", "-c"]).arg(folder.path("unbound.conf"));
        command.env("LD_PRELOAD", library.trim());
        command.env("FAKETIME_TIMESTAMP_FILE", folder.path("clock"));
        command.env("FAKETIME_NO_CACHE", "1");
        command.env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        let mut unbound = Process::start(&mut command, Signal::TERM);
        unbound.wait_until("it answers", |_| answers(unbound_port.address));
        let mut resolution = Self {
            parent,
            folder,
            knot,
            knot_port,
            _unbound: unbound,
            unbound_port,
        };
        let address = resolution.knot_port.address;
        resolution
            .knot
            .wait_until("it answers", |_| answers(address));
        resolution
    }

    /// Serves what was last published, and sets Unbound's clock.
    fn follow(&mut self, machines: &Machines) {
        self.knot.signal(Signal::HUP);
        let client = Client::new(self.knot_port.address);
        let serial = machines.online.serial("koeln");
        client.wait_for_serial("koeln", |served| served == serial);
        let serial = self.parent.serial("root");
        client.wait_for_serial(".", |served| served == serial);
        let ahead = machines.now.duration_since(Timestamp::now()).as_secs();
        self.folder.write("clock.new", format!("{ahead:+}"));
        fs::rename(self.folder.path("clock.new"), self.folder.path("clock")).unwrap();
    }

    /// The response code, and whether the answer is secure.
    fn verdict(&self, name: &str, rtype: RecordType) -> (ResponseCode, bool) {
        let mut request = question(name, rtype);
        request.metadata.recursion_desired = true;
        let mut edns = Edns::new();
        edns.set_dnssec_ok(true);
        request.set_edns(edns);
        let mut connection = Client::new(self.unbound_port.address).connect();
        connection.send(request);
        let response = connection.receive();
        (response.response_code, response.authentic_data)
    }
}

fn answers(server: SocketAddr) -> bool {
    let request = question("example", RecordType::SOA);
    Client::new(server).udp(request).is_ok()
}

fn set_ds(parent: &Site, machines: &Machines) {
    parent.domains(&format!("koeln,,{NS},{}", machines.ds()));
    parent.ok(&format!("build --force --now {}", machines.now));
}

#[test]
#[ignore = "needs knotd, unbound and faketime"]
fn unbound_validates_through_a_year_with_an_offline_ksk() {
    let mut machines = Machines::with_moved_ksk();
    let settings = "[defaults]\ndenial = \"nsec3\"\n[defaults.keys]\noffline_ksk = true\n";
    machines.online.configure(settings);
    let first_ksk = machines.parent_tag();
    let mut resolution = Resolution::start(&machines);
    let start = machines.now;
    let mut ceremonies = 0;
    let mut states = String::new();
    let mut short_steps = 0;
    while machines.now.duration_since(start).as_hours() < 365 * 24 {
        // The operator does what `keys list` asks for, and rolls the KSK in the second ceremony.
        let to_do = machines.to_do();
        if to_do.contains("keys ksr") {
            ceremonies += 1;
            let options = match ceremonies {
                2 => "--new-ksk".to_owned(),
                _ => format!("--key {}", machines.parent_tag()),
            };
            machines.ceremony(150, &options).exits(0);
            // This renews the parent's own signatures.
            set_ds(&resolution.parent, &machines);
        } else if to_do.contains("replace the parent's DS") {
            set_ds(&resolution.parent, &machines);
            machines.at("keys ds-seen koeln --ds-ttl 1d").exits(0);
        }
        // Around each change the steps are shorter than the TTL, so that old and new records mix.
        if machines.states() != states {
            states = machines.states();
            short_steps = 4;
        }
        let mut hours = 96;
        if short_steps > 0 {
            short_steps -= 1;
            hours = 10;
        }
        machines.build_after(hours);
        resolution.follow(&machines);
        let absent = format!("absent{}.koeln", machines.now.as_second());
        for (name, rtype, code) in [
            ("signed.koeln", RecordType::DS, ResponseCode::NoError),
            ("koeln", RecordType::SOA, ResponseCode::NoError),
            (&absent, RecordType::A, ResponseCode::NXDomain),
        ] {
            let verdict = resolution.verdict(name, rtype);
            assert_eq!(
                verdict,
                (code, true),
                "{name} at {}: {states}",
                machines.now
            );
        }
    }
    assert_eq!(machines.zsks_used(), 5);
    assert_eq!(machines.signers("DNSKEY"), [machines.parent_tag()]);
    assert_ne!(machines.parent_tag(), first_ksk);
    machines.assert_every_mix_validates();

    // Unbound does go by the test's clock: without builds, the signatures expire.
    machines.wait(15 * 24);
    set_ds(&resolution.parent, &machines);
    resolution.follow(&machines);
    let verdict = resolution.verdict("koeln", RecordType::SOA);
    assert_eq!(verdict, (ResponseCode::ServFail, false));
}
