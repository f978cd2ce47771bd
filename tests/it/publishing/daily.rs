//! What an operator reads every day.

use serde_json::json;

use super::{NOON, plain};
use crate::harness::peers::{self, Behaviour, Mock};
use crate::harness::{NS, Site};

#[track_caller]
fn assert_fits(text: &str) {
    assert!(
        text.lines().all(|line| line.chars().count() <= 80),
        "{text}"
    );
}

#[test]
fn status_keys_and_log_fit_80_columns_with_problems_first() {
    let site = Site::new("");
    site.domains(&plain(200));
    site.ok(&format!("build {NOON}"));
    site.ok(&format!("keys roll koeln ksk {NOON}"));
    site.ok(&format!("keys roll koeln zsk {NOON}"));
    let later = "--now 2027-02-03T12:00:00Z";
    site.ok(&format!("build {later}"));
    site.sql("registry.db", "DELETE FROM domain WHERE name <> 'd0.koeln'");

    let status = site.run(&format!("status {later}")).exits(1).stdout;
    assert_fits(&status);
    assert!(status.starts_with("! koeln: "), "{status}");
    assert!(status.contains("`zonegen keys ds-seen koeln`"), "{status}");
    let other = site.ok(&format!("status cologne {later}")).stdout;
    assert!(
        other.starts_with("cologne: up to date\n") && !other.contains("koeln"),
        "{other}"
    );
    site.run("status bonn").exits(3);

    let keys = site.ok(&format!("keys list koeln {later}")).stdout;
    assert_fits(&keys);
    assert!(
        keys.starts_with("koeln\nTo do now: replace the parent's DS"),
        "{keys}"
    );
    let timeline = "KSK rollover\n  done  The new KSK spreads to the caches\n  \
                    now   The parent replaces the DS: this waits for you\n  \
                    then  The old DS leaves the caches\n";
    assert!(keys.contains(timeline), "{keys}");
    assert!(
        keys.contains("  now   The new ZSK replaces the old signatures"),
        "{keys}"
    );
    assert_fits(&site.ok("log").stdout);
}

#[test]
fn check_can_fail_only_on_the_operators_faults() {
    let site = Site::new("");
    site.domains("a.koeln,ok,ns.a.koeln ns.example,");
    let all = site.run("check").exits(1).says("1 fault for registrants");
    assert!(!all.stdout.contains("for you"), "{all:?}");
    site.ok("check --fail-on operator").says("ns.a.koeln");
    assert_eq!(site.ok("check --fail-on operator -q").stdout, "");

    site.configure("[defaults]\nafter_publish = [\"no-such-program\"]");
    let run = site.run("check --fail-on operator --json").exits(1).json();
    let faults = run["faults"].as_array().unwrap().iter();
    let owners = Vec::from_iter(faults.map(|fault| &fault["owner"]));
    assert_eq!(json!(owners), json!(["operator", "operator", "registrant"]));
}

#[test]
fn the_shipped_crontab_mails_once_a_day_about_a_dead_secondary() {
    let secondary = Mock::start();
    secondary.behave(Behaviour::Silent);
    let listen = "127.0.0.1:0".parse().unwrap();
    let serving = peers::settings(listen, "", &[secondary.address]);
    // New keys would wait for that secondary, which is a problem of its own.
    let site = peers::site(&format!("{serving}[defaults]\ndnssec = false"));
    site.domains(&plain(3));
    let crontab = include_str!("../../../packaging/zonegen.cron");
    let jobs = crontab
        .lines()
        .filter_map(|line| line.split_once("  zonegen  zonegen "));
    let jobs = Vec::from_iter(jobs.map(|(_, job)| job));
    assert_eq!(jobs.len(), 2);
    let mails_at = |time: &str| {
        let runs = jobs
            .iter()
            .map(|job| site.run(&format!("{job} --now {time}")));
        let runs = Vec::from_iter(runs);
        assert!(runs.iter().all(|run| run.code != Some(0)), "{runs:?}");
        let mails = runs
            .iter()
            .filter(|run| !(run.stdout.is_empty() && run.stderr.is_empty()));
        mails.count()
    };
    assert_eq!(mails_at("2027-02-01T12:00:00Z"), 1);
    site.domains(&format!("new.koeln,ok,{NS},"));
    assert_eq!(mails_at("2027-02-01T12:05:00Z"), 0);
    assert_eq!(mails_at("2027-02-02T12:05:00Z"), 1);
    // Another problem is news.
    site.ok("freeze koeln");
    assert_eq!(mails_at("2027-02-02T12:10:00Z"), 1);
}

#[test]
fn a_zone_that_fails_keeps_its_serial_in_the_json() {
    let site = Site::new("");
    site.domains(&plain(3));
    site.ok("build");
    std::fs::remove_dir_all(site.path("keys/koeln")).unwrap();
    let zone = site.run("build koeln --json").exits(2).json()["zones"][0].take();
    assert_eq!(zone["serial"], site.serial("koeln"));
    assert_eq!(zone["published"], 3);
    assert_eq!(zone["changed"], false);
}

#[test]
fn a_hold_that_waits_is_reported_even_at_the_end_of_a_list() {
    let site = Site::new("");
    site.domains(&plain(20));
    let list = String::from_iter((1..10).map(|it| format!("d{it}.koeln\n")));
    site.write("list", &list);
    site.ok("domain hold list");
    site.ok("build");
    site.ok("freeze koeln");

    site.write("list", list + "d10.koeln\n");
    site.ok("domain hold list")
        .says("`zonegen build --only d10.koeln`");
}

#[test]
fn a_list_is_held_and_released_whole_or_not_at_all() {
    let site = Site::new("");
    site.domains(&format!("{}müller.koeln,ok,{NS},", plain(150)));
    site.ok("build");
    let withheld = || site.ok("domain list --withheld --json").json()["domains"].take();

    site.write(
        "list",
        "\u{feff}# order 12\r\nD1.koeln.\r\n\r\nMüller.koeln # main\r\nd1.koeln\r\ntypo.koeln",
    );
    site.run("domain hold list")
        .exits(3)
        .says("list:6")
        .says("typo.koeln");
    site.write("bad", "d1.koeln d2.koeln\n");
    site.run("domain hold bad").exits(2).says("bad:1");
    assert_eq!(withheld(), json!([]));

    site.write("list", site.read("list").replace("typo", "d2"));
    site.ok("domain hold list --reason court")
        .says("added serverHold to 3 domains");
    site.ok("domain history müller.koeln").says("court");
    site.ok("build koeln").says("3 removed");
    site.ok("domain unhold list");
    assert_eq!(withheld(), json!([]));

    site.write(
        "all",
        String::from_iter((3..150).map(|it| format!("d{it}.koeln\n"))),
    );
    site.ok("domain hold all -q")
        .says("the hold is not taking effect");
}
