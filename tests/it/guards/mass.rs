//! The guards against replaced DS records, and against holds or deletions that are undone.

use super::*;

const OTHER_DS: &str = "4711 13 2 AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

#[test]
fn replacing_many_ds_is_refused_by_its_own_setting_and_a_rollover_is_not() {
    let site = signed_site("", 110);
    site.domains(&rows(110..220, &format!("ok,{NS},")));
    let build = || site.run(&format!("build koeln {NOON}"));
    build().exits(0);
    site.domains(&rows(0..101, &format!("ok,{NS},{OTHER_DS}")));
    build()
        .exits(3)
        .says("101 of 220 domains would have all their DS records replaced")
        .says("max_ds_replaced_percent is 5.");
    site.configure(&format!("{INCREMENT}max_ds_replaced_percent = 60"));
    build().exits(3).says("most of the domains that have a DS");
    site.configure(&format!("{INCREMENT}max_ds_replaced_percent = 95"));
    let diff = site
        .run(&format!("diff koeln {NOON} --json"))
        .exits(1)
        .json();
    assert_eq!(diff["zones"][0]["refusal"], json!(null));

    // Each step of a rollover keeps one DS.
    site.configure(INCREMENT);
    for ds in [&format!("{DS};{OTHER_DS}"), OTHER_DS] {
        site.domains(&rows(0..110, &format!("ok,{NS},{ds}")));
        build().exits(0).says("110 modified");
    }
}

#[test]
fn undoing_most_holds_or_deletions_is_refused_unless_the_setting_allows_it() {
    for status in ["serverHold", "clientHold", "pendingDelete"] {
        let site = built(INCREMENT, &rows(0..150, &format!("{status},{NS},")));
        site.domains(&plain(101));
        site.run("build koeln")
            .exits(3)
            .says("101 of 150 held or deleted domains would return")
            .says("max_released_percent is 50.");
        assert_eq!(site.serial("koeln"), 1);
        site.configure(&format!("{INCREMENT}max_released_percent = 70"));
        site.ok("build koeln").says("101 added");
    }
}

#[test]
fn releases_add_up_and_new_domains_are_none() {
    let site = built(INCREMENT, &rows(0..150, &format!("serverHold,{NS},")));
    site.domains(&(plain(100) + &rows(150..300, &format!("ok,{NS},"))));
    site.ok("build koeln").says("250 added");
    site.domains(&plain(101));
    site.run("build koeln").exits(3).says("after 100 others");
}

#[test]
fn the_loss_of_every_hold_shows_beside_many_more_deletions() {
    let held = rows(0..110, &format!("serverHold,{NS},"));
    let site = built(
        INCREMENT,
        &(held + &rows(110..400, &format!("pendingDelete,{NS},"))),
    );
    site.domains(&plain(110));
    site.run("build koeln")
        .exits(3)
        .says("110 of 110 held or deleted");
}
