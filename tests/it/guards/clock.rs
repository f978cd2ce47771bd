//! A system clock that jumps ahead neither fires timers nor makes the zone bogus.

use std::process::Command;

use jiff::{SignedDuration, Timestamp};

use super::*;
use crate::harness::peers::{self, Port, Serve};
use crate::harness::{Run, wait_for};

/// Runs zonegen with its clock off by what the site's file `offset` says, such as `+5h`.
fn with_wrong_clock(site: &Site, line: &str) -> Command {
    // `faketime` itself would stand between the test and the process that it has to end.
    let library = site
        .tool("faketime -m -f +0 printenv LD_PRELOAD")
        .exits(0)
        .stdout;
    let mut command = site.command(&Vec::from_iter(line.split(' ')));
    command
        .env("LD_PRELOAD", library.trim())
        .env("FAKETIME_TIMESTAMP_FILE", site.path("offset"))
        .env("FAKETIME_NO_CACHE", "1")
        .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    command
}

fn set_offset(site: &Site, offset: &str) {
    site.write("offset.new", offset);
    std::fs::rename(site.path("offset.new"), site.path("offset")).unwrap();
}

fn run_at(site: &Site, offset: &str, line: &str) -> Run {
    set_offset(site, offset);
    Run::of(&mut with_wrong_clock(site, line))
}

/// A built site with d0 to d119, and soon.koeln, which expires in two hours.
fn site_with_timer(settings: &str) -> Site {
    let site = peers::site(&format!("{settings}{INCREMENT}"));
    site.domains(&plain(120));
    let expires = Timestamp::now() + SignedDuration::from_hours(2);
    site.write(
        "soon.csv",
        format!(
            "name,status,nameservers,ds,registrar,expires\nsoon.koeln,ok,{NS},,alpha,{expires:.0}\n"
        ),
    );
    site.ok("import soon.csv");
    site.ok("build");
    site
}

fn is_renewed(site: &Site) -> bool {
    let domain = site.ok("domain show soon.koeln --json").json();
    let expires: Timestamp = domain["expires"].as_str().unwrap().parse().unwrap();
    expires > Timestamp::now() + SignedDuration::from_hours(24)
}

#[test]
#[ignore = "needs faketime"]
fn after_a_jump_of_hours_or_weeks_changes_go_out_valid_at_both_times() {
    for offset in ["+5h", "+20d"] {
        let site = site_with_timer("");
        site.domains(&format!("new.koeln,ok,{NS},{DS}"));
        run_at(&site, offset, "build -q")
            .exits(0)
            .says("the clock has jumped");
        assert!(!under(&site, "new.koeln").is_empty());
        site.ok("verify zones/koeln.zone");
        run_at(&site, offset, "verify zones/koeln.zone").exits(0);
        run_at(&site, offset, "status")
            .exits(1)
            .says("the clock has jumped");
        assert!(!is_renewed(&site));
        assert_eq!(site.ok("build -q").stderr, "");
    }
}

#[test]
#[ignore = "needs faketime"]
fn after_a_jump_of_years_only_holds_go_out_and_the_right_time_needs_no_force() {
    let site = site_with_timer("");
    site.domains(&format!("d0.koeln,serverHold,{NS},\nnew.koeln,ok,{NS},"));
    run_at(&site, "+3y", "diff koeln")
        .says("the build would be refused: the clock has jumped")
        .says("1 new hold would still be published");
    run_at(&site, "+3y", "build")
        .exits(3)
        .says("the clock has jumped");
    assert!(under(&site, "d0.koeln").is_empty());
    assert!(under(&site, "new.koeln").is_empty());
    site.ok("verify zones/koeln.zone");
    site.ok("build").says("+ new.koeln");
    assert!(!is_renewed(&site));
}

#[test]
#[ignore = "needs faketime"]
fn tick_and_domain_commands_fire_no_timer_until_the_clock_is_accepted() {
    let site = site_with_timer("");
    for line in [
        "tick",
        "tick --all",
        "domain update soon.koeln --add-status serverHold",
    ] {
        run_at(&site, "+3d", line)
            .exits(0)
            .says("the clock has jumped");
    }
    assert!(!is_renewed(&site));
    run_at(&site, "+3d", "build --force").exits(0);
    let events = run_at(&site, "+3d", "domain history soon.koeln --json").exits(0);
    assert!(events.stdout.to_lowercase().contains("renew"), "{events:?}");
}

#[test]
#[ignore = "needs faketime"]
fn forcing_the_clock_accepts_nothing_else() {
    let site = site_with_timer("");
    site.domains(&rows(0..110, "inactive,,"));
    site.run("build").exits(3);
    run_at(&site, "+40d", "build")
        .exits(3)
        .says("the clock has jumped");
    run_at(&site, "+40d", "build --force --reason repaired")
        .exits(3)
        .says("--force has accepted the clock, and nothing else");
    assert!(!under(&site, "d0.koeln").is_empty());
    run_at(&site, "+40d", "verify zones/koeln.zone").exits(0);
    site.ok("log koeln")
        .says("accepted the clock; reason: repaired");
    run_at(&site, "+40d", "build --force")
        .exits(0)
        .says("110 removed");
}

#[test]
#[ignore = "needs faketime"]
fn a_force_that_is_meant_for_a_refusal_does_not_accept_a_jump_that_came_later() {
    let site = site_with_timer("");
    site.domains(&rows(0..110, "pendingDelete,,"));
    site.run("build").exits(3);
    run_at(&site, "+1y", "build --force")
        .exits(3)
        .says("the clock has jumped");
    site.ok("verify zones/koeln.zone");
    assert!(!is_renewed(&site));
}

#[test]
#[ignore = "needs faketime"]
fn serve_lets_holds_out_during_a_jump_and_carries_on_after_it() {
    let port = Port::reserve();
    let site = site_with_timer(&peers::settings(port.address, "", &[]));
    set_offset(&site, "+0");
    let serve = Serve::spawn(&mut with_wrong_clock(&site, "serve"));
    serve
        .client()
        .wait_for_serial("koeln", |serial| serial == 1);
    let mark = serve.mark();
    set_offset(&site, "+1y");
    site.domains(&format!("d0.koeln,serverHold,{NS},\nnew.koeln,ok,{NS},"));
    serve.wait_for_log(mark, "the clock has jumped");
    wait_for("the hold", || under(&site, "d0.koeln").is_empty());
    assert!(under(&site, "new.koeln").is_empty());
    site.ok("verify zones/koeln.zone");
    set_offset(&site, "+0");
    wait_for("the new domain", || !under(&site, "new.koeln").is_empty());
    site.ok("verify zones/koeln.zone");
    assert!(!is_renewed(&site));
}

#[test]
#[ignore = "needs faketime"]
fn the_zone_file_shows_a_jump_when_state_is_lost() {
    let site = Site::on_sqlite("");
    site.domains(&plain(3));
    site.ok("build");
    std::fs::remove_dir_all(site.path("state")).unwrap();
    run_at(&site, "+400d", "build")
        .exits(3)
        .says("the clock has jumped");
    site.ok("verify zones/koeln.zone");
    site.ok("build");
}

#[test]
#[ignore = "needs faketime"]
fn a_jump_does_not_make_a_new_ds_look_safe() {
    let site = site_with_timer("");
    let old = site.ok("keys ds koeln").stdout;
    site.ok("keys roll koeln ksk");
    let printed = run_at(&site, "+5d", "keys ds koeln").says("the clock has jumped");
    assert_eq!(printed.stdout, old);
    assert!(
        !run_at(&site, "+5d", "keys list koeln")
            .stdout
            .contains("To do now")
    );
}
