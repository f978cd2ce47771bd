//! What `serve` follows: the store, the files, the clock and other publishers.

use std::os::unix::net::UnixDatagram;

use super::*;
use crate::harness::peers::{self, Mark, Mock, Port, Serve, Signal};
use crate::harness::{DS, TEMPLATE, wait_for};

struct Primary {
    site: Site,
    mock: Mock,
    settings: String,
    _port: Port,
}

impl Primary {
    fn new(serve: &str) -> Self {
        let (port, mock) = (Port::reserve(), Mock::start());
        let serve = format!("metrics = \"127.0.0.1:0\"\n{serve}");
        let settings = peers::settings(port.address, &serve, &[mock.address])
            + "[defaults]\nserial = \"increment\"\n";
        let site = peers::site(&settings);
        site.domains(&format!("{}signed.koeln,ok,{NS},{DS}", plain(150)));
        Self {
            site,
            mock,
            settings,
            _port: port,
        }
    }

    /// Waits until a serial is announced, served and in the zone file.
    #[track_caller]
    fn reaches(&self, serve: &Serve, serial: u32) {
        self.mock.wait_for_notify("koeln", serial);
        assert_eq!(serve.client().serial("koeln"), Some(serial));
        wait_for("the zone file", || {
            self.site.path("zones/koeln.zone").exists() && self.site.serial("koeln") == serial
        });
    }
}

#[test]
fn serve_follows_the_store_and_writes_the_files() {
    let primary = Primary::new("");
    let (site, mut serve) = (&primary.site, Serve::start(&primary.site));
    primary.reaches(&serve, 1);
    let mut zone = site.zone("koeln");
    site.ok("domain update d0.koeln --add-status serverHold");
    primary.reaches(&serve, 2);
    assert_eq!(
        serve.metric("zonegen_withheld_domains{zone=\"koeln\",reason=\"serverHold\"}"),
        Some(1.0)
    );
    assert_eq!(
        serve.metric("zonegen_commit_to_published_seconds_count{zone=\"koeln\"}"),
        Some(1.0)
    );
    assert_eq!(serve.http("/health").0, 200);
    serve.stop();
    apply_ixfr(&mut zone, &site.read("zones/ixfr/koeln/1-2.ixfr"));
    assert_eq!(zone, site.zone("koeln"));
    assert_eq!(under(site, "d0.koeln"), [""; 0]);
}

#[test]
fn a_broken_edit_is_logged_and_the_last_good_one_stays() {
    let primary = Primary::new("");
    let (site, mut serve) = (&primary.site, Serve::start(&primary.site));
    primary.reaches(&serve, 1);
    site.write("templates/new", format!("{TEMPLATE}@ TXT good\n"));
    std::fs::rename(site.path("templates/new"), site.path("templates/tld.zone")).unwrap();
    primary.reaches(&serve, 2);
    let mark = serve.mark();
    site.write("templates/tld.zone", "@ SOA broken");
    site.configure(&format!("{}ns_tll = 60", primary.settings));
    serve.wait_for_log(mark, "uses the last good template");
    serve.wait_for_log(mark, "uses the last good settings");
    assert_eq!(serve.http("/health").0, 503);
    site.sql("registry.db", "DELETE FROM domain WHERE name = 'd0.koeln'");
    primary.reaches(&serve, 3);
    assert_eq!(of_type(site, "TXT").len(), 1);
    site.write("templates/tld.zone", format!("{TEMPLATE}@ TXT good\n"));
    site.configure(&format!("{}ns_ttl = 60", primary.settings));
    primary.reaches(&serve, 4);
    assert!(
        site.zone("koeln")
            .contains("d1.koeln. 60 IN NS ns1.host.example.")
    );
    wait_for("health", || serve.http("/health").0 == 200);
    let mark = serve.mark();
    serve.signal(Signal::HUP);
    serve.wait_for_log(mark, "reloaded");
}

#[test]
fn serve_renews_signatures_when_they_fall_due_even_without_the_store() {
    let primary = Primary::new("");
    let site = &primary.site;
    site.ok(&format!("build {NOON}"));
    let expiry = of_type(site, "RRSIG")
        .iter()
        .map(|line| field(line, 8).to_owned())
        .min()
        .unwrap();
    let due = jiff::civil::DateTime::strptime("%Y%m%d%H%M%S", expiry).unwrap()
        - jiff::SignedDuration::from_secs(7 * 86_400 + 2);
    site.configure(&format!(
        "[store]\nurl = \"sqlite:gone.db\"\n{}",
        primary.settings
    ));
    let serve = Serve::spawn(&mut site.command(&["serve", "--now", &format!("{due}Z")]));
    primary.reaches(&serve, 2);
    serve.wait_for_log(Mark::START, "signatures renewed");
    serve.wait_for_log(Mark::START, "there is no store");
    assert_eq!(of_type(site, "DS").len(), 1);
}

#[test]
fn without_follow_store_it_serves_only_what_build_publishes() {
    let primary = Primary::new("follow_store = false");
    let (site, serve) = (&primary.site, Serve::start(&primary.site));
    serve.wait_for_log(Mark::START, "ready");
    assert!(!site.path("keys/koeln").exists());
    site.ok("build");
    primary.reaches(&serve, 1);
    site.ok("domain update d0.koeln --add-status serverHold");
    assert_eq!(site.ok("build --json").json()["zones"][0]["changed"], true);
    primary.reaches(&serve, 2);
    assert!(serve.client().ixfr("koeln", 1).is_incremental());
}

#[test]
fn serve_refuses_a_slow_leak_until_a_build_forces_it() {
    let primary = Primary::new("");
    let (site, serve) = (&primary.site, Serve::start(&primary.site));
    primary.reaches(&serve, 1);
    for (serial, held) in [(2, 0..50), (3, 50..100)] {
        site.domains(&rows(held, "serverHold,,"));
        primary.reaches(&serve, serial);
    }
    let mark = serve.mark();
    site.domains(&rows(100..110, "serverHold,,"));
    serve.wait_for_log(mark, "after 100 others within the last hour");
    assert_eq!(
        serve.metric("zonegen_refusals_total{zone=\"koeln\"}"),
        Some(1.0)
    );
    assert_eq!(
        (serve.client().serial("koeln"), serve.http("/health").0),
        (Some(3), 503)
    );
    site.ok("build --force");
    primary.reaches(&serve, 4);
    wait_for("health", || serve.http("/health").0 == 200);
}

#[test]
fn serve_follows_a_rollback_and_a_thaw() {
    let primary = Primary::new("");
    let (site, serve) = (&primary.site, Serve::start(&primary.site));
    primary.reaches(&serve, 1);
    site.ok("domain update d0.koeln --add-status serverHold");
    primary.reaches(&serve, 2);
    let mark = serve.mark();
    site.ok("rollback koeln --to 1");
    primary.reaches(&serve, 3);
    serve.wait_for_log(mark, "the zone is frozen");
    site.ok("thaw koeln");
    primary.reaches(&serve, 4);
    assert_eq!(under(site, "d0.koeln"), [""; 0]);
}

#[test]
fn serve_runs_after_publish_before_it_notifies() {
    let primary = Primary::new("");
    let site = &primary.site;
    site.configure(&format!(
        "{}after_publish = [\"cp\", \"{{file}}\", \"live-{{zone}}\"]",
        primary.settings
    ));
    let _serve = Serve::start(site);
    primary.mock.wait_for_notify("koeln", 1);
    assert_eq!(site.read("live-koeln"), site.read("zones/koeln.zone"));
}

#[test]
fn systemd_hears_ready_once_the_zones_are_served_and_the_log_can_be_json() {
    let primary = Primary::new("");
    let site = &primary.site;
    let systemd = UnixDatagram::bind(site.path("systemd")).unwrap();
    systemd
        .set_read_timeout(Some(std::time::Duration::from_secs(90)))
        .unwrap();
    let mut command = site.command(&["serve", "--log", "json"]);
    let mut serve = Serve::spawn(command.env("NOTIFY_SOCKET", site.path("systemd")));
    let mut message = [0; 64];
    systemd.recv(&mut message).unwrap();
    assert!(message.starts_with(b"READY=1"));
    assert_eq!(serve.client().serial("cologne"), Some(1));
    serve.stop();
    let events: Vec<serde_json::Value> = serve
        .log()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        events
            .iter()
            .any(|event| event["zone"] == "koeln" && event["added"] == 151)
    );
}
