//! Faults in combination, which must neither let an accident out nor keep a hold in.

use super::INCREMENT;
use crate::harness::peers::{self, Mock, Port, Serve};
use crate::harness::{Child, NS, Site, TEMPLATE, wait_for};
use crate::publishing::{built, plain, rows, under};

const HOLD: &str = "domain update d1.koeln --add-status serverHold";

/// Hangs while the file `hang` exists, and fails while `fail` does.
const HOOK: &str =
    r#"["sh", "-c", "touch asked; while [ -e hang ]; do sleep 1; done; [ ! -e fail ]"]"#;

fn site_with(defaults: &str, domains: usize) -> Site {
    let site = Site::on_sqlite(&format!("{INCREMENT}{defaults}"));
    site.domains(&plain(domains));
    site.ok("build");
    site
}

fn remove(site: &Site, file: &str) {
    std::fs::remove_file(site.path(file)).unwrap();
}

#[test]
fn force_takes_no_more_than_was_refused_before_a_rollback() {
    let site = built(INCREMENT, &plain(400));
    site.domains(&rows(0..150, "ok,,"));
    site.run("build").exits(3);
    site.ok("rollback koeln --to 1");
    site.ok("thaw koeln");
    site.domains(&rows(0..380, "ok,,"));
    site.run("build --force").exits(3);
    assert_eq!(under(&site, "d300.koeln").len(), 2);
}

#[test]
fn a_later_hold_passes_a_mass_hold_while_the_template_is_broken() {
    let site = site_with("", 400);
    site.write("templates/tld.zone", "@ SOA");
    site.domains(&rows(100..300, &format!("serverHold,{NS},")));
    site.run("build").says("200 of 400");
    site.ok(HOLD);
    site.run("build");
    assert!(under(&site, "d1.koeln").is_empty());
    assert_eq!(under(&site, "d100.koeln").len(), 2);
}

#[test]
fn a_hold_that_waits_names_the_way_out() {
    let frozen = site_with("", 3);
    frozen.ok("freeze koeln");
    frozen.write("templates/tld.zone", "@ SOA");
    frozen.ok(HOLD).says("zonegen build --only d1.koeln");

    let lost = site_with("", 3);
    remove(&lost, "state/history.db");
    let text = lost.read("zones/koeln.zone");
    lost.write("zones/koeln.zone", &text[..text.len() / 2]);
    let warning = lost.ok(HOLD).stderr;
    let command = warning.rsplit('`').nth(1).unwrap();
    lost.ok(command.strip_prefix("zonegen ").unwrap());
    assert!(under(&lost, "d1.koeln").is_empty());

    let needed = Site::on_sqlite("");
    needed.write(
        "templates/tld.zone",
        format!("{TEMPLATE}\n@ NS ns.d1.koeln.\n"),
    );
    needed.domains("d1.koeln,ok,ns.d1.koeln ns.host.example,");
    needed.hosts("ns.d1.koeln,192.0.2.1");
    needed.ok("build");
    needed.ok(HOLD).says("Add the address to the template");
}

#[test]
fn a_file_without_proof_that_lacks_the_stores_last_domains_is_no_baseline() {
    // The shipped template's own nameservers sort last, so that their loss would give the cut away.
    let site = Site::on_sqlite("[defaults]\ndnssec = false\nzonemd = false");
    let apex = "$TTL 3600\n@ SOA a.example. b.example. 1 1800 900 432000 3600\n\
                @ NS a.example.\n@ NS b.example.\n";
    site.write("templates/tld.zone", apex);
    site.domains(&plain(600));
    site.ok("build");
    site.domains(&rows(400..550, "ok,,"));
    site.run("build").exits(3);
    remove(&site, "state/history.db");
    let text = site.read("zones/koeln.zone");
    site.write(
        "zones/koeln.zone",
        &text[..text.find("d300.koeln.").unwrap()],
    );
    site.run("build koeln").exits(3).says("looks cut off");
}

#[test]
fn a_veto_ends_with_its_change_and_not_with_only() {
    let site = site_with(&format!("before_publish = {HOOK}"), 3);
    let is_vetoed = || site.run("status").stdout.contains("change_vetoed");
    site.write("fail", "");
    site.domains("d2.koeln,ok,,");
    site.run("build").exits(3);
    site.ok(HOLD);
    site.ok("build --only d1.koeln --force");
    assert!(is_vetoed());

    site.domains(&format!("d2.koeln,ok,{NS},"));
    site.ok("build");
    site.domains(&format!("new.koeln,ok,{NS},"));
    assert!(!is_vetoed());
}

#[test]
fn only_with_force_does_not_wait_for_a_hook_that_hangs_in_another_run() {
    let site = site_with(
        &format!("before_publish = {HOOK}\nhook_timeout = \"1h\""),
        3,
    );
    remove(&site, "asked");
    site.write("hang", "");
    site.domains(&format!("new.koeln,ok,{NS},"));
    let cron = Child::start(&mut site.command(&["build", "koeln"]));
    wait_for("the hook", || site.path("asked").exists());
    site.ok(HOLD);
    site.ok("build --only d1.koeln --force");
    assert!(under(&site, "d1.koeln").is_empty() && under(&site, "new.koeln").is_empty());

    // The run that gave way starts again, and loses nothing.
    remove(&site, "hang");
    cron.finish().exits(0);
    assert!(under(&site, "d1.koeln").is_empty() && !under(&site, "new.koeln").is_empty());
}

#[test]
fn serve_notifies_again_once_a_failed_after_publish_has_succeeded() {
    let (port, mock) = (Port::reserve(), Mock::start());
    let settings = peers::settings(port.address, "", &[mock.address]);
    let site = peers::site(&format!("{settings}{INCREMENT}after_publish = {HOOK}"));
    site.domains(&plain(3));
    site.write("fail", "");
    let _serve = Serve::start(&site);
    mock.wait_for_notify("koeln", 1);
    // A secondary that lags would be reminded anyway.
    mock.set_serial("koeln", 1);
    remove(&site, "fail");
    wait_for("a second NOTIFY", || mock.notified("koeln").len() > 1);
}
