//! A history that was lost or restored reuses no serial, and undoes no change.

use super::*;
use crate::harness::peers::{self, Mark, Port, Serve};
use crate::harness::wait_for;

#[test]
fn a_lost_history_keeps_the_keys_the_serials_and_the_guards() {
    let site = Site::on_sqlite(INCREMENT);
    for count in [150, 151] {
        site.domains(&plain(count));
        site.ok("build");
    }
    let (keys, before) = (of_type(&site, "DNSKEY"), content(site.zone("koeln")));
    std::fs::remove_dir_all(site.path("state")).unwrap();
    site.domains(&rows(0..140, "serverHold,,"));
    site.run("build")
        .exits(3)
        .says("140 of 151 domains would be removed")
        .says("has serial 2, which is not in the history");
    assert_eq!((site.serial("koeln"), of_type(&site, "DNSKEY")), (3, keys));
    assert_eq!(content(site.zone("koeln")), before);
    site.ok("verify zones/koeln.zone");
    site.ok("build --force").says("140 removed");
}

#[test]
fn a_restored_history_carries_on_above_the_zone_file_and_the_secondaries() {
    let mock = Mock::start();
    let site = Site::on_sqlite(&format!(
        "[[secondary]]\naddress = \"{}\"\n{INCREMENT}",
        mock.address
    ));
    site.domains(&plain(1));
    site.ok("build");
    let backup = std::fs::read(site.path("state/history.db")).unwrap();
    for count in [2, 3] {
        site.domains(&plain(count));
        site.ok("build");
    }
    site.write("state/history.db", &backup);
    site.ok("build");
    assert_eq!((site.serial("koeln"), of_type(&site, "NS").len()), (4, 8));
    // Now nothing but the secondary remembers.
    std::fs::remove_dir_all(site.path("zones")).unwrap();
    std::fs::remove_dir_all(site.path("state")).unwrap();
    site.write("state/history.db", &backup);
    mock.set_serial("koeln", 4);
    site.ok("build koeln");
    assert_eq!(field(&of_type(&site, "SOA")[0], 6), "5");
}

/// Publishes 10 domains and then 200, and puts back the history of the first version.
fn restored(settings: &str) -> Site {
    let site = Site::on_sqlite(&format!("{settings}{INCREMENT}"));
    peers::write_secret(&site);
    site.domains(&plain(10));
    site.ok("build");
    let backup = std::fs::read(site.path("state/history.db")).unwrap();
    site.domains(&plain(200));
    site.ok("build");
    std::fs::remove_dir_all(site.path("state")).unwrap();
    site.write("state/history.db", backup);
    site
}

#[test]
fn after_a_restore_the_guards_compare_with_the_zone_file_and_keep_its_content() {
    let site = restored("");
    let live = content(site.zone("koeln"));
    site.sql("registry.db", "DELETE FROM domain WHERE length(name) > 8");
    site.run("diff koeln").exits(1).says("190 removed");
    site.run("build")
        .exits(3)
        .says("190 of 200 domains would be removed");
    assert_eq!(
        (site.serial("koeln"), content(site.zone("koeln"))),
        (3, live)
    );
    site.ok("verify zones/koeln.zone");
}

#[test]
fn an_old_head_never_overwrites_a_newer_zone_file() {
    let site = restored("");
    let live = site.zone("koeln");
    site.configure("[defaults]\nbefore_publish = [\"false\"]");
    site.run("build koeln").exits(3);
    assert_eq!(site.zone("koeln"), live);
    site.configure(&(peers::settings(Port::reserve().address, "", &[]) + INCREMENT));
    let _serve = Serve::start(&site);
    wait_for("a new zone file", || site.serial("koeln") != 2);
    assert_eq!(
        (site.serial("koeln"), content(site.zone("koeln"))),
        (3, content(live))
    );
}

#[test]
fn serve_keeps_the_secondaries_serials_in_mind_and_republishes_nothing_stale() {
    let (port, mock) = (Port::reserve(), Mock::start());
    let site = restored(&peers::settings(port.address, "", &[mock.address]));
    mock.set_serial("koeln", 2);
    std::fs::remove_dir_all(site.path("zones")).unwrap();
    std::fs::rename(site.path("registry.db"), site.path("away.db")).unwrap();
    let serve = Serve::start(&site);
    serve.wait_for_log(Mark::START, "serial 2 has gone out");
    std::fs::rename(site.path("away.db"), site.path("registry.db")).unwrap();
    assert_eq!(
        serve
            .client()
            .wait_for_serial("koeln", |serial| serial != 1),
        3
    );
    wait_for("the zone file", || {
        site.path("zones/koeln.zone").exists() && site.serial("koeln") == 3
    });
    assert_eq!(of_type(&site, "NS").len(), 402);
}

#[test]
fn without_a_history_a_damaged_zone_file_is_no_licence_to_publish() {
    let damages: [fn(&str) -> String; 2] = [
        |text| format!("{text}d9.koeln. IN"),
        |text| text.replace("d3.", "d33."),
    ];
    for damage in damages {
        let site = Site::on_sqlite(INCREMENT);
        site.domains(&plain(5));
        site.ok("build");
        std::fs::remove_dir_all(site.path("state")).unwrap();
        site.write("zones/koeln.zone", damage(&site.read("zones/koeln.zone")));
        site.run("build koeln")
            .exits(3)
            .says("nothing to compare with");
        site.ok("build koeln --force").says("first serial 2");
    }
}

#[test]
fn without_a_history_a_veto_lets_no_signature_expire() {
    let site = Site::on_sqlite(INCREMENT);
    site.domains(&plain(2));
    site.ok(&format!("build {NOON}"));
    let before = content(site.zone("koeln"));
    std::fs::remove_dir_all(site.path("state")).unwrap();
    site.configure("[defaults]\nbefore_publish = [\"false\"]");
    site.run("build koeln --now 2027-02-12T12:00:00Z").exits(3);
    assert_renewed(&site, &before);
}

#[test]
fn a_restore_from_before_a_rollover_was_taken_back_removes_no_ksk() {
    let site = Site::on_sqlite(INCREMENT);
    let at = |day: u32, line: &str| site.ok(&format!("{line} --now 2027-01-{day:02}T00:00:00Z"));
    site.domains(&plain(1));
    at(1, "build koeln");
    let old = at(1, "keys ds koeln")
        .stdout
        .split_whitespace()
        .rev()
        .nth(3)
        .unwrap()
        .to_owned();
    at(1, "keys roll koeln ksk");
    at(4, "keys ds-seen koeln --ds-ttl 1d");
    let backup = std::fs::read(site.path("state/history.db")).unwrap();
    at(4, &format!("keys ds-seen koeln --key {old} --ds-ttl 1d"));
    site.write("state/history.db", backup);
    // The note would tell which of the two KSKs can go.
    std::fs::remove_file(site.path("keys/koeln.recovery.json")).unwrap();
    for day in [7, 11] {
        at(day, "build koeln");
        assert_eq!(of_type(&site, "DNSKEY").len(), 3);
    }
}
