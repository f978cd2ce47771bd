//! A freeze lasts until `thaw`, whatever becomes of the history.

use std::fs;

use super::*;

/// A site with a backup from before its freeze, and a change that waits.
fn frozen_site(freeze: &str) -> Site {
    let site = Site::on_sqlite(INCREMENT);
    site.domains(&plain(5));
    site.ok("build");
    site.ok("backup before");
    site.domains(&format!("new.koeln,ok,{NS},"));
    site.ok("build");
    site.ok(freeze);
    site.domains(&format!("waiting.koeln,ok,{NS},"));
    site
}

#[track_caller]
fn assert_frozen_until_thawed(site: &Site) {
    for _ in 0..2 {
        site.run("build koeln").exits(3).says("the zone is frozen");
        assert!(under(site, "waiting.koeln").is_empty());
    }
    site.ok("thaw koeln").says("is thawed");
    assert!(!site.path("zones/koeln.frozen").exists());
    site.ok("build koeln").says("+ waiting.koeln");
}

#[test]
fn a_freeze_and_a_rollback_survive_a_lost_or_restored_history() {
    for freeze in ["freeze koeln", "rollback koeln --to 1"] {
        for is_restored in [false, true] {
            let site = frozen_site(freeze);
            fs::remove_dir_all(site.path("state")).unwrap();
            if is_restored {
                site.ok("restore before --only history");
                site.run("status").exits(1).says("the zone is frozen");
            }
            assert_frozen_until_thawed(&site);
        }
    }
}

#[test]
fn a_thaw_needs_no_history() {
    let site = frozen_site("freeze koeln");
    fs::remove_dir_all(site.path("state")).unwrap();
    fs::remove_file(site.path("zones/koeln.zone")).unwrap();
    site.run("build koeln")
        .exits(3)
        .says("the zone is frozen, but its content is lost");
    site.ok("thaw koeln");
    site.ok("build koeln");
    assert!(!under(&site, "waiting.koeln").is_empty());
}

#[test]
fn the_file_alone_neither_ends_a_freeze_nor_brings_back_one_that_was_thawed() {
    let site = frozen_site("freeze koeln");
    let file = site.read("zones/koeln.frozen");
    fs::remove_file(site.path("zones/koeln.frozen")).unwrap();
    assert_frozen_until_thawed(&site);

    // As on a standby that was down during the thaw.
    site.write("zones/koeln.frozen", file);
    site.domains(&format!("later.koeln,ok,{NS},"));
    site.ok("build koeln").says("+ later.koeln");
    assert!(!site.path("zones/koeln.frozen").exists());
}
