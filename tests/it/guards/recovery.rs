//! A zone file that is cut off never stands in for a history that was lost or restored.

use super::*;

/// What can show that a file is whole, from the most to the least.
const SETTINGS: [&str; 4] = [
    "",
    "zonemd = false\ndenial = \"nsec\"",
    "zonemd = false",
    "zonemd = false\ndnssec = false",
];

/// The file without its end, from within a line and from between lines.
fn cuts(text: &str) -> [&str; 4] {
    let before = |line: &str| &text[..=text.rfind(&format!("\n{line}")).unwrap()];
    let last_domain = before("d7.koeln.\t14400\tIN\tNS");
    [
        &text[..text.len() - 2],
        &text[..last_domain.len() + 12],
        last_domain,
        before("d2.koeln."),
    ]
}

/// Has published d0 to d7, and then added.koeln. Gives the history from between the two.
fn published_twice(settings: &str) -> (Site, Vec<u8>) {
    let site = Site::on_sqlite(&format!("{INCREMENT}{settings}"));
    // The zone's own nameservers are elsewhere, so that their addresses do not mark the file's end.
    let template =
        "$TTL 3600\n@ SOA a.example. b.example. 1 1800 900 432000 3600\n@ NS a.example.\n";
    site.write("templates/tld.zone", template);
    site.domains(&plain(8));
    site.ok(&format!("build koeln {NOON}"));
    let backup = std::fs::read(site.path("state/history.db")).unwrap();
    site.domains(&format!("added.koeln,ok,{NS},"));
    site.ok(&format!("build koeln {NOON}"));
    (site, backup)
}

fn lose_state(site: &Site) {
    std::fs::remove_dir_all(site.path("state")).unwrap();
}

/// Leaves a build nothing to go by but the history and the zone file.
fn break_store(site: &Site) {
    site.sql("registry.db", "DROP TABLE domain");
}

#[test]
fn without_a_history_a_cut_off_file_is_not_signed_again() {
    for settings in SETTINGS {
        let (site, _) = published_twice(settings);
        let whole = site.read("zones/koeln.zone");
        break_store(&site);
        for cut in cuts(&whole) {
            lose_state(&site);
            site.write("zones/koeln.zone", cut);
            site.run(&format!("build koeln {WEEK_LATER}")).exits(2);
            assert_eq!(site.read("zones/koeln.zone"), cut, "{settings}");
        }
    }
}

#[test]
fn after_a_restore_a_cut_off_file_is_passed_over_with_a_warning() {
    for settings in SETTINGS {
        let (site, backup) = published_twice(settings);
        let whole = site.read("zones/koeln.zone");
        for cut in cuts(&whole) {
            lose_state(&site);
            site.write("state/history.db", &backup);
            site.write("zones/koeln.zone", cut);
            site.ok(&format!("build koeln {NOON}"))
                .says("the zone file is newer than the history, but is not used")
                .says("1 added, 0 removed, 0 modified; 9 published");
        }
    }
}

#[test]
fn a_whole_file_is_signed_again_if_something_shows_that_it_is_whole_or_by_force() {
    for (settings, is_proven) in SETTINGS.into_iter().zip([true, true, false, false]) {
        let (site, _) = published_twice(settings);
        let before = content(site.zone("koeln"));
        break_store(&site);
        lose_state(&site);
        let run = site.run(&format!("build koeln {WEEK_LATER}")).exits(2);
        if !is_proven {
            run.says("cannot tell whether that file is complete");
            assert_eq!(site.serial("koeln"), 2);
            site.run(&format!("build koeln --force {WEEK_LATER}"))
                .exits(2);
        }
        assert!(site.serial("koeln") > 2, "{settings}");
        assert_eq!(content(site.zone("koeln")), before);
    }
}

#[test]
fn a_file_that_is_a_mass_change_from_the_history_is_passed_over() {
    let site = Site::on_sqlite(INCREMENT);
    site.domains(&plain(120));
    site.ok("build koeln");
    let backup = std::fs::read(site.path("state/history.db")).unwrap();
    site.domains(&rows(0..110, "pendingDelete,,"));
    site.ok("build koeln --force");
    site.write("state/history.db", backup);
    site.run("build koeln")
        .exits(3)
        .says("but is not used")
        .says("110 of 120 domains would be removed");
    assert_eq!(site.serial("koeln"), 2);
}
