//! The manual's page on shadow, cutover and falling back, with BIND, Knot and Unbound.

use std::fs;
use std::process::Command;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::{RData, RecordType};

use crate::harness::page::shell;
use crate::harness::peers::process::Process;
use crate::harness::peers::{Client, Port, Serve, Signal, Unbound};
use crate::harness::{DS, NS, Page, Run, Site, wait_for};

const PAGE: &str = include_str!("../../../docs/cutover.md");
const DOMAINS: u32 = 300;
const FIRST_SERIAL: u32 = 2_026_010_100;

/// BIND's `dnssec-policy` for a KSK, a ZSK and NSEC3 with opt-out.
const TWO_KEYS: &str = "keys { ksk lifetime unlimited algorithm 13; zsk lifetime unlimited algorithm 13; }; \
                        nsec3param iterations 0 optout yes salt-length 0;";

/// The key with which Knot transfers from BIND.
const OLD_SECRET: &str = "dGhlIHNlY29uZGFyeSdzIG93biBzZWNyZXQgYXQgQklORA==";

/// The page's three machines, each with its folder.
struct Machines {
    page: Page,
    named: Option<Process>,
    _knot: Process,
    serve: Option<Serve>,
    old: Port,
    secondary: Port,
    _new: Port,
    policy: &'static str,
    site: Site,
}

impl Machines {
    /// Returns when Knot serves the zone that BIND has signed under `policy`.
    fn start(policy: &'static str) -> Self {
        let site = Site::empty();
        let [old, secondary, new] = [(); 3].map(|()| Port::reserve());
        for folder in ["bind/keys", "knot", "zonegen"] {
            fs::create_dir_all(site.path(folder)).unwrap();
        }
        let folder = |name| site.path(name).display().to_string();
        let replacements = [
            ("192.0.2.10", old.address.to_string()),
            ("192.0.2.53", secondary.address.to_string()),
            ("192.0.2.1:53", new.address.to_string()),
            ("/var/lib/bind", folder("bind")),
            ("/etc/bind", folder("bind")),
            ("/etc/knot", folder("knot")),
        ];
        let mut machines = Self {
            page: Page::new(PAGE, &replacements),
            named: None,
            _knot: start_knot(&site, &secondary, &old),
            serve: None,
            old,
            secondary,
            _new: new,
            policy,
            site,
        };
        machines.configure_bind("", "");
        machines.generate_old_zone(FIRST_SERIAL, &["phishing"], "ns2");
        machines.run_line("systemctl start named");
        machines.wait_for_signed_zone_at_knot();
        machines
    }

    fn configure_bind(&self, include: &str, allowed: &str) {
        let root = self.site.path("bind").display().to_string();
        let port = self.old.address.port();
        let secondary = self.secondary.address.port();
        let policy = self.policy;
        let text = format!(
            "options {{ directory \"{root}\"; pid-file none; session-keyfile none;\n\
             listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};\n\
             recursion no; dnssec-validation no; notify explicit; notify-delay 0; }};\n\
             controls {{ }};\n{include}\n\
             key secondary {{ algorithm hmac-sha256; secret \"{OLD_SECRET}\"; }};\n\
             dnssec-policy own {{ dnskey-ttl 4; {policy} }};\n\
             zone koeln {{ type primary; file \"koeln.zone\"; key-directory \"keys\";\n\
             dnssec-policy own; inline-signing yes; also-notify {{ 127.0.0.1 port {secondary}; }};\n\
             allow-transfer {{ key secondary; {allowed} }}; }};\n"
        );
        self.site.write("bind/named.conf", text);
    }

    /// The old system's generator. The apex has short TTLs, so that Unbound fetches it again and again.
    fn generate_old_zone(&self, serial: u32, more: &[&str], moved_to: &str) {
        let mut text = format!(
            "$TTL 3600\n@ 1 SOA ns1.host.example. mail.example. {serial} 1800 900 86400 1\n\
             @ 1 NS ns1.host.example.\n@ 1 NS ns2.host.example.\n\
             moved NS ns1.host.example.\nmoved NS {moved_to}.host.example.\n\
             glue NS ns.glue\nglue NS ns1.host.example.\nns.glue A 192.0.2.99\n"
        );
        let numbered = (0..DOMAINS).map(|number| format!("d{number}"));
        for label in numbered.chain(more.iter().map(|it| it.to_string())) {
            text += &format!("{label} NS ns1.host.example.\n{label} NS ns2.host.example.\n");
        }
        for number in (0..DOMAINS).step_by(4) {
            // The waits of a rollover follow the longest signed TTL.
            text += &format!("d{number} 5 DS {DS}\n");
        }
        self.site.write("bind/koeln.zone", text);
    }

    fn export_registry(&self) {
        let domains = format!(
            "name,status,nameservers,ds\n{}phishing.koeln,serverHold,{NS},\n\
             moved.koeln,ok,ns1.host.example ns3.host.example,\n\
             glue.koeln,ok,ns.glue.koeln ns1.host.example,\n",
            super::rows(DOMAINS)
        );
        self.site.write("zonegen/domains.csv", domains);
        self.site.write(
            "zonegen/hosts.csv",
            "host,addresses\nns.glue.koeln,192.0.2.99\n",
        );
    }

    /// BIND signs in steps, and begins with NSEC even if its policy says NSEC3.
    fn wait_for_signed_zone_at_knot(&self) {
        let port = self.secondary.address.port();
        let dig = format!("dig -r @127.0.0.1 -p {port} +tries=1 +noall +answer +onesoa koeln AXFR");
        wait_for("the signed zone at the secondary", || {
            let zone = self.site.tool(&dig).stdout;
            self.site.write("served.zone", &zone);
            zone.contains("\tNSEC\t") != self.policy.contains("nsec3param")
                && self.site.tool("dnssec-verify -z -o koeln served.zone").code == Some(0)
        });
    }

    /// Runs a line in zonegen's folder.
    fn shell(&self, line: &str) -> Run {
        let conf = self.site.path("knot/knot.conf");
        let knotc = format!(
            "knotc() {{ command knotc -c '{}' \"$@\"; }}",
            conf.display()
        );
        shell(&self.site.path("zonegen"), &format!("{knotc}\n{line}"))
    }

    /// The test's own processes stand in for the system's services.
    #[track_caller]
    fn run_line(&mut self, line: &str) -> String {
        eprintln!("$ {line}");
        match line {
            "systemctl start named" => {
                let mut command = Command::new("named");
                command.args(["-g", "-n", "1", "-c", "named.conf"]);
                command.current_dir(self.site.path("bind"));
                self.named = Some(Process::start(&mut command, Signal::TERM));
            }
            "systemctl stop named" => self.named = None,
            "rndc reload" => {
                let named = self.named.as_mut().unwrap();
                let mark = named.mark();
                named.signal(Signal::HUP);
                named.wait_for_log(mark, "reloading zones succeeded");
            }
            "systemctl start zonegen" => {
                let mut command = self.site.command(&["serve"]);
                self.serve = Some(Serve::spawn(command.current_dir(self.site.path("zonegen"))));
            }
            "systemctl stop zonegen" => self.serve.take().unwrap().stop(),
            _ => {
                assert!(
                    !line.contains("systemctl") && !line.contains("rndc"),
                    "{line}"
                );
                let run = self.shell(line).exits(0);
                let output = run.stdout + &run.stderr;
                eprint!("{output}");
                return output;
            }
        }
        String::new()
    }

    /// Runs the next block of commands under `heading`, and gives what they print.
    #[track_caller]
    fn run_step(&mut self, heading: &str) -> String {
        let lines = self.page.take(heading, "sh");
        self.run_lines(&lines)
    }

    #[track_caller]
    fn run_lines(&mut self, lines: &[String]) -> String {
        lines.iter().map(|line| self.run_line(line)).collect()
    }

    /// The tags of the keys that sign the SOA at the secondary.
    fn soa_signers(&self) -> Vec<String> {
        let port = self.secondary.address.port();
        let dig = format!("dig -r @127.0.0.1 -p {port} +dnssec +short koeln SOA");
        let answer = self.site.tool(&dig).exits(0).stdout;
        let signatures = answer.lines().filter(|line| line.starts_with("SOA "));
        // The key tag is the seventh field (RFC 4034 §3.2).
        let tags = signatures.map(|line| line.split(' ').nth(6).unwrap().to_owned());
        tags.collect()
    }

    fn serial_at_knot(&self, wanted: impl Fn(u32) -> bool) -> u32 {
        Client::new(self.secondary.address).wait_for_serial("koeln", wanted)
    }
}

fn start_knot(site: &Site, own: &Port, old: &Port) -> Process {
    let root = site.path("knot").display().to_string();
    let main = format!(
        "server:\n  listen: 127.0.0.1@{}\n  rundir: {root}\n  \
         udp-workers: 1\n  tcp-workers: 1\n  background-workers: 1\n\
         log:\n  - target: stderr\n    any: info\ndatabase:\n  storage: {root}\n\
         template:\n  - id: default\n    storage: {root}\ninclude: {root}/koeln.conf\n",
        own.address.port()
    );
    let zone = format!(
        "key:\n  - id: secondary\n    algorithm: hmac-sha256\n    secret: {OLD_SECRET}\n\
         remote:\n  - id: old\n    address: 127.0.0.1@{}\n    key: secondary\n\
         acl:\n  - id: old\n    address: 127.0.0.1\n    action: [notify, transfer]\n\
         zone:\n  - domain: koeln\n    master: old\n    acl: old\n",
        old.address.port()
    );
    site.write("knot/knot.conf", main);
    site.write("knot/koeln.conf", zone);
    let mut command = Command::new("knotd");
    command.arg("-c").arg(site.path("knot/knot.conf"));
    let mut knot = Process::start(&mut command, Signal::TERM);
    knot.wait_until("it has started", |it| it.log().contains("server started"));
    knot
}

/// Asks for a name that no cache has, and gives the serial that the resolver sees.
#[track_caller]
fn validated_serial(unbound: &Unbound) -> u32 {
    let name = format!("n{}.koeln", fastrand::u64(..));
    // A bogus answer would be SERVFAIL. With opt-out, a valid denial is not marked as secure.
    let denial = unbound.resolve(&name, RecordType::A);
    assert_eq!(denial.response_code, ResponseCode::NXDomain, "{name}");
    let soa = unbound.resolve("koeln", RecordType::SOA);
    assert!(soa.authentic_data, "{soa}");
    let serial = soa.answers.iter().find_map(|record| match &record.data {
        RData::SOA(soa) => Some(soa.serial),
        _ => None,
    });
    serial.unwrap()
}

/// Runs `steps` while another thread keeps a resolver validating from the DS that BIND's key has.
fn while_validating(policy: &'static str, steps: impl FnOnce(&mut Machines, &Unbound, &str)) {
    let mut machines = Machines::start(policy);
    let ds = machines
        .site
        .tool("dnssec-dsfromkey -2 -f served.zone koeln");
    let ds = ds.exits(0).stdout;
    let unbound = &Unbound::start("koeln", &ds, machines.secondary.address);
    std::thread::scope(|scope| {
        // Dropping the sender ends the thread, also when a step fails.
        let (_running, ended) = mpsc::channel::<()>();
        scope.spawn(move || {
            let mut last = 0;
            while ended.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
                let serial = validated_serial(unbound);
                assert!(serial >= last, "the serial fell from {last} to {serial}");
                last = serial;
            }
        });
        steps(&mut machines, unbound, &ds);
    });
}

fn wait_for_resolver(unbound: &Unbound, serial: u32) {
    wait_for("the resolver to see the serial", || {
        validated_serial(unbound) >= serial
    });
}

#[track_caller]
fn assert_ds_query(unbound: &Unbound, name: &str, code: ResponseCode) {
    assert_eq!(
        unbound.resolve(name, RecordType::DS).response_code,
        code,
        "{name}"
    );
}

/// Gives the commands of the daily check.
fn shadow(machines: &mut Machines) -> Vec<String> {
    machines.run_step("Shadow");
    machines.configure_bind("include \"shadow.key\";", "key shadow;");
    machines.run_step("Shadow");
    machines.run_step("Shadow");
    machines.export_registry();
    machines.run_step("Shadow");

    // The old system is behind the registry, as in the page's example. Only the serial differs.
    let example = machines.page.take("Shadow", "console");
    let run = machines
        .shell(example[0].strip_prefix("$ ").unwrap())
        .exits(1);
    let (headline, _) = example[1].split_once("serial").unwrap();
    assert!(run.stdout.starts_with(headline), "{run:?}");
    assert_eq!(Vec::from_iter(run.stdout.lines().skip(1)), example[2..]);
    let daily = machines.page.take("Shadow", "sh");
    machines.shell(&daily.join("\n")).exits(1);

    machines.generate_old_zone(FIRST_SERIAL + 1000, &[], "ns3");
    machines.run_line("rndc reload");
    machines.serial_at_knot(|serial| serial >= FIRST_SERIAL + 1000);
    assert_eq!(machines.run_lines(&daily), "");
    machines.run_step("Shadow");
    assert!(!machines.site.path("zonegen/zones").exists());
    daily
}

fn cut_over(machines: &mut Machines, unbound: &Unbound, ds: &str) {
    cut_over_with(machines, unbound, ds, "");
}

/// `tables` are added to the settings before the first build.
fn cut_over_with(machines: &mut Machines, unbound: &Unbound, ds: &str, tables: &str) {
    let daily = shadow(machines);
    machines.run_lines(&daily);
    let settings = machines.site.read("zonegen/zonegen.toml");
    let (before, rest) = settings.split_once("\n[serve]").unwrap();
    let (_, after) = rest.split_once("\n[defaults]").unwrap();
    let serving = machines.page.take("Cutover", "toml").join("\n");
    let settings = format!("{before}\n{serving}\n[defaults]{after}\n{tables}");
    machines.site.write("zonegen/zonegen.toml", settings);
    machines.run_step("Cutover");
    machines.run_step("Cutover");

    let old_serial = machines.serial_at_knot(|_| true);
    let printed = machines.run_step("Cutover");
    assert!(
        printed.contains(ds) && !printed.contains("warning"),
        "{printed}"
    );
    machines.run_step("Cutover");
    let serial = machines.serial_at_knot(|serial| serial > old_serial);
    machines.run_step("Cutover");
    machines.run_step("Cutover");
    wait_for_resolver(unbound, serial);
    assert_ds_query(unbound, "d0.koeln", ResponseCode::NoError);

    // zonegen's changes now reach the resolver.
    machines.run_line("zonegen domain update d4.koeln --add-status serverHold");
    wait_for_resolver(unbound, serial + 1);
    assert_ds_query(unbound, "d4.koeln", ResponseCode::NXDomain);

    // The registry's files do not have that hold, and the import from cron keeps it.
    machines.run_step("Cutover");
    let shown = machines.run_line("zonegen domain show d4.koeln");
    assert!(shown.contains("serverHold"), "{shown}");
}

/// The first two steps of falling back. Gives zonegen's last serial.
fn hand_keys_back(machines: &mut Machines) -> u32 {
    let printed = machines.run_step("Falling back");
    let last = machines.serial_at_knot(|serial| printed.contains(&serial.to_string()));
    machines.run_step("Falling back");
    last
}

fn fall_back(machines: &mut Machines, unbound: &Unbound, last: u32) {
    machines.run_step("Falling back");
    let exported = machines.site.read("zonegen/koeln.csv");
    let is_hold = |line: &str| line.starts_with("d4.koeln,") && line.contains("serverHold");
    assert!(exported.lines().any(is_hold));
    machines.generate_old_zone(last + 1, &[], "ns3");
    machines.run_step("Falling back");

    // The old system has missed the hold, and the page's check shows it.
    let checks = machines.page.take("Falling back", "sh");
    wait_for("BIND to sign", || {
        machines.shell(&checks[0]).code == Some(0)
    });
    machines
        .shell(&checks[1])
        .exits(1)
        .says("- d4.koeln  serverHold");
    machines.generate_old_zone(last + 1000, &[], "ns3");
    let zone = machines.site.read("bind/koeln.zone");
    let kept = zone.lines().filter(|line| !line.starts_with("d4 "));
    let kept: String = kept.map(|line| format!("{line}\n")).collect();
    machines.site.write("bind/koeln.zone", kept);
    machines.run_line("rndc reload");
    let bind = Client::new(machines.old.address);
    let serial = bind.wait_for_serial("koeln", |serial| serial >= last + 1000);
    wait_for("BIND to sign", || {
        machines.shell(&checks[0]).code == Some(0)
    });
    machines.run_lines(&checks);
    // The check of the keys must not pass when zonegen cannot compare them.
    let without_key = checks[2].replace("shadow.key", "missing.key");
    machines.shell(&without_key).exits(1);

    machines.run_step("Falling back");
    wait_for_resolver(unbound, serial);
    machines.wait_for_signed_zone_at_knot();
    assert_ds_query(unbound, "d8.koeln", ResponseCode::NoError);
    assert_ds_query(unbound, "d4.koeln", ResponseCode::NXDomain);
}

#[test]
#[ignore = "needs named, knotd, knotc, unbound and BIND's tools"]
fn unbound_validates_through_shadow_cutover_and_falling_back() {
    while_validating(TWO_KEYS, |machines, unbound, ds| {
        cut_over(machines, unbound, ds);
        machines.run_step("What to hand to an emergency operator");
        assert_eq!(machines.site.read("zonegen/handover/koeln.ds"), ds);
        let last = hand_keys_back(machines);
        fall_back(machines, unbound, last);
        machines.page.assert_all_taken();
    });
}

#[test]
#[ignore = "needs named, knotd, knotc, unbound and BIND's tools"]
fn unbound_validates_through_a_cutover_from_one_key_and_nsec() {
    while_validating("keys { csk lifetime unlimited algorithm 13; };", cut_over);
}

#[test]
#[ignore = "needs named, knotd, knotc, unbound and BIND's tools"]
fn unbound_validates_through_falling_back_after_a_zsk_rollover() {
    while_validating(TWO_KEYS, |machines, unbound, ds| {
        cut_over_with(machines, unbound, ds, "[defaults.keys]\npropagation = 1\n");
        let old_zsk = machines.soa_signers();
        machines.run_line("zonegen keys roll koeln zsk");
        wait_for("the new ZSK to sign", || machines.soa_signers() != old_zsk);
        let new_zsk = machines.soa_signers();
        assert_eq!(new_zsk.len(), 1);

        // BIND has never had the new key, and caches still have signatures by the old one.
        let last = hand_keys_back(machines);
        fall_back(machines, unbound, last);
        assert_eq!(machines.soa_signers(), new_zsk);
    });
}
