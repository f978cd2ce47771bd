//! A bad zone never goes out: the outages of other TLDs, and the emergency controls.

mod accepting;
mod bad_day;
mod clock;
mod detours;
mod freeze;
mod history;
mod holds;
mod hooks;
mod lifetimes;
mod logging;
mod mass;
mod recovery;

use serde_json::json;

use crate::harness::peers::Mock;
use crate::harness::{DS, NS, Site, TEMPLATE};
use crate::publishing::{NOON, built, content, field, of_type, plain, rows, stamps, under};

const INCREMENT: &str = "[defaults]\nserial = \"increment\"\n";
const WEEK_LATER: &str = "--now 2027-02-08T12:00:00Z";

fn signed_site(settings: &str, count: usize) -> Site {
    let site = Site::new(&format!("{INCREMENT}{settings}"));
    site.domains(&rows(0..count, &format!("ok,{NS},{DS}")));
    site.ok(&format!("build {NOON}"));
    site
}

/// The zone has `before`'s content, with signatures that hold long after the first ones ended.
#[track_caller]
fn assert_renewed(site: &Site, before: &std::collections::BTreeSet<String>) {
    assert_eq!(&content(site.zone("koeln")), before);
    site.ok("verify zones/koeln.zone --now 2027-02-16T12:00:00Z");
}

#[test]
fn de_2010_a_cut_off_copy_is_refused_while_the_last_zone_is_still_signed() {
    let site = signed_site("", 137);
    let before = content(site.zone("koeln"));
    site.write(
        "cut.csv",
        format!(
            "name,status,nameservers,ds\n{}",
            rows(0..30, &format!("ok,{NS},{DS}"))
        ),
    );
    site.ok("import --replace cut.csv");
    site.domains(&format!("new.cologne,ok,{NS},"));
    site.run(&format!("diff {NOON}"))
        .exits(1)
        .says("the build would be refused");
    let run = site
        .run(&format!("build {NOON}"))
        .exits(3)
        .says("107 of 137 domains would be removed: 78.1%");
    run.says("d100.koeln")
        .says("zonegen build --force")
        .says("+ new.cologne");
    assert_eq!(site.serial("koeln"), 1);
    site.run(&format!("build {WEEK_LATER}"))
        .exits(3)
        .says("signatures renewed");
    assert_renewed(&site, &before);
    site.ok(&format!("build --force {WEEK_LATER}"))
        .says("107 removed");
    let versions = &site.ok("log koeln --json").json()["zones"][0]["versions"];
    assert_eq!(
        (&versions[0]["forced"], &versions[1]["forced"]),
        (&json!(true), &json!(false))
    );
    // That accepted one change only.
    site.domains(&rows(0..30, "serverHold,,"));
    site.run(&format!("build {WEEK_LATER}"))
        .exits(3)
        .says("would leave the zone empty");
}

#[test]
fn se_2009_lost_final_dots_are_refused_and_the_rollback_is_signed() {
    let site = signed_site("", 120);
    let (before, signatures) = (content(site.zone("koeln")), of_type(&site, "RRSIG"));
    let delegation = |n| format!("d{n} NS ns1.host.example\n NS ns2.host.example\n DS {DS}\n");
    let broken: String = (0..120).map(delegation).collect();
    site.write(
        "broken.zone",
        format!("$ORIGIN koeln.\n@ 60 SOA a. b. 1 1 1 1 1\n{broken}"),
    );
    site.ok("import broken.zone");
    let run = site
        .run(&format!("build {NOON}"))
        .exits(3)
        .says("120 of 120 domains would change nameservers");
    run.says("ns1.host.example.koeln. looks like a name that lost its final dot");
    site.ok(&format!("build --force {NOON}"));
    site.ok(&format!("rollback koeln --to 1 {WEEK_LATER}"))
        .says("serial 2 → 3");
    assert_renewed(&site, &before);
    assert!(
        of_type(&site, "RRSIG")
            .iter()
            .all(|line| !signatures.contains(line))
    );
}

#[test]
fn de_2026_a_key_file_with_another_private_key_publishes_nothing() {
    let site = signed_site("", 3);
    let files: Vec<_> = stamps(&site.path("keys/koeln")).into_keys().collect();
    let texts: Vec<_> = files
        .iter()
        .map(|path| std::fs::read_to_string(path).unwrap())
        .collect();
    let private = |text: &str| {
        text.lines()
            .find(|line| line.contains("\"private\""))
            .unwrap()
            .to_owned()
    };
    std::fs::write(
        &files[0],
        texts[0].replace(&private(&texts[0]), &private(&texts[1])),
    )
    .unwrap();
    let before = site.zone("koeln");
    let run = site.run(&format!("build koeln {WEEK_LATER}"));
    assert!(matches!(run.code, Some(2 | 3)), "{run:?}");
    assert_eq!(site.zone("koeln"), before);
}

#[test]
fn the_loss_of_many_ds_is_refused_and_the_limits_are_settings() {
    let site = signed_site("", 200);
    site.domains(&plain(120));
    site.run(&format!("build {NOON}"))
        .exits(3)
        .says("120 of 200 domains would lose their DS");
    site.configure("[defaults]\nmax_removed_percent = 60");
    site.ok(&format!("build {NOON}"));
}

#[test]
fn harm_adds_up_over_an_hour_and_no_longer() {
    let site = signed_site("", 300);
    let hold = |numbers, time: &str| {
        site.domains(&rows(numbers, "serverHold,,"));
        site.run(&format!("build --now 2027-01-31T{time}:00Z"))
    };
    hold(0..60, "12:10").exits(0);
    hold(60..120, "12:50")
        .exits(3)
        .says("after 60 others within the last hour");
    hold(60..120, "13:11").exits(0);
}

#[test]
fn an_apex_nameserver_without_its_address_is_refused_even_by_force() {
    let site = built("", &plain(1));
    let before = site.zone("koeln");
    site.write(
        "templates/tld.zone",
        format!("{TEMPLATE}@ NS ns1.example.net\n"),
    );
    site.run("build --force")
        .exits(3)
        .says("ns1.example.net.koeln would have no address")
        .says("lost its final dot");
    assert_eq!(site.zone("koeln"), before);
}

#[test]
fn before_publish_sees_the_candidate_and_its_veto_lets_no_signature_expire() {
    let site = signed_site(
        r#"before_publish = ["sh", "-c", "! grep forbidden.koeln \"$0\""]"#,
        2,
    );
    let before = content(site.zone("koeln"));
    site.domains(&format!("forbidden.koeln,ok,{NS},"));
    site.run(&format!("build --force {NOON}"))
        .exits(3)
        .says("before_publish vetoed")
        .says("forbidden.koeln.\t14400");
    site.run(&format!("status {NOON}"))
        .exits(1)
        .says("before_publish vetoed the last build");
    assert_eq!(
        (site.serial("koeln"), stamps(&site.path("zones")).len()),
        (1, 2)
    );
    site.run(&format!("build {WEEK_LATER}")).exits(3);
    assert_renewed(&site, &before);
    // A veto on the renewal itself is heeded until the signatures run short.
    site.configure("[defaults]\nbefore_publish = [\"false\"]");
    site.run("build cologne --now 2027-02-14T12:00:00Z")
        .exits(3)
        .says("unchanged");
    site.run("build cologne --now 2027-02-20T12:00:00Z")
        .exits(3)
        .says("signatures renewed");
}

#[test]
fn a_frozen_zone_keeps_its_content_and_its_signatures_fresh_until_the_thaw() {
    let site = signed_site("", 2);
    let before = content(site.zone("koeln"));
    site.ok("freeze koeln");
    site.ok(&format!("build {NOON}")).says("frozen");
    site.domains("d0.koeln,serverHold,,");
    site.run(&format!("build --force {WEEK_LATER}"))
        .exits(3)
        .says("zonegen thaw");
    assert_renewed(&site, &before);
    site.run(&format!("status {WEEK_LATER}"))
        .exits(1)
        .says("frozen, 1 change pending");
    site.ok("thaw koeln");
    site.ok(&format!("build {WEEK_LATER}"))
        .says("- d0.koeln  serverHold");
}

#[test]
fn a_rollback_lists_the_held_domains_that_it_brings_back_and_needs_no_store() {
    let site = Site::on_sqlite(INCREMENT);
    site.domains(&plain(2));
    site.ok("build");
    site.domains(&format!("d0.koeln,serverHold,{NS},\nlater.koeln,ok,{NS},"));
    site.ok("build");
    site.run("rollback koeln --to 7")
        .exits(3)
        .says("no serial 7");
    let zone = &site.ok("rollback koeln --to 1 --json").json()["zones"][0];
    assert_eq!(
        zone["brought_back"],
        json!([{"name": "d0.koeln", "reasons": ["serverHold"]}])
    );
    assert_eq!(
        (&zone["serial"], &zone["frozen"], &zone["published"]),
        (&json!(3), &json!(true), &json!(2))
    );
    site.run("build").exits(3);
    assert_eq!(under(&site, "d0.koeln").len(), 2);
    site.ok("thaw koeln");
    site.ok("build")
        .says("- d0.koeln  serverHold")
        .says("+ later.koeln");
    std::fs::remove_file(site.path("registry.db")).unwrap();
    site.ok("rollback koeln --to 1")
        .says("cannot tell which domains are held");
}

#[test]
fn the_loss_of_most_ds_is_refused_where_few_domains_have_one() {
    let site = signed_site("max_removed_percent = 40", 110);
    site.domains(&rows(110..400, &format!("ok,{NS},")));
    site.ok(&format!("build {NOON}"));
    site.domains(&plain(110));
    site.run(&format!("build {NOON}"))
        .exits(3)
        .says("most of the domains that have a DS");
}

#[test]
fn the_loss_of_all_glue_is_refused() {
    let site = Site::new("");
    let own = |n| format!("d{n}.koeln,ok,a.d{n}.koeln b.d{n}.koeln,\n");
    site.domains(&(0..110).map(own).collect::<String>());
    site.hosts(
        &(0..110)
            .map(|n| format!("a.d{n}.koeln,192.0.2.1\n"))
            .collect::<String>(),
    );
    site.ok("build");
    site.sql("registry.db", "DELETE FROM host");
    site.run("build")
        .exits(3)
        .says("110 of 110 domains would lose all their glue");
}

#[test]
fn a_version_dated_far_ahead_does_not_stretch_the_hour() {
    let site = signed_site("", 300);
    for (held, time) in [
        (0..1, "2027-03-01"),
        (1..81, "2027-02-01"),
        (81..161, "2027-02-02"),
    ] {
        site.domains(&rows(held, "serverHold,,"));
        site.ok(&format!("build koeln --now {time}T00:00:00Z"));
    }
}

#[test]
fn nothing_vetoed_or_frozen_rides_along_with_a_renewal() {
    let site = signed_site("", 2);
    let (before, keys) = (content(site.zone("koeln")), of_type(&site, "DNSKEY"));
    let foreign = of_type(&signed_site("", 1), "DNSKEY").remove(0);
    site.write(
        "templates/tld.zone",
        format!("{TEMPLATE}{}\n", foreign.replace("koeln.", "@")),
    );
    site.configure("[defaults]\ndenial = \"nsec\"\nbefore_publish = [\"false\"]");
    site.run(&format!("diff koeln {NOON}"))
        .exits(1)
        .says("the template's keys differ");
    site.run(&format!("rollback koeln --to 1 {WEEK_LATER}"))
        .exits(3);
    assert_eq!(site.serial("koeln"), 1);
    site.run(&format!("build koeln {WEEK_LATER}"))
        .exits(3)
        .says("signatures renewed");
    assert_renewed(&site, &before);
    site.configure("[defaults]\ndenial = \"nsec\"");
    site.ok("freeze koeln");
    site.run("build koeln --now 2027-02-16T12:00:00Z")
        .exits(3)
        .says("frozen");
    assert_renewed(&site, &before);
    assert_eq!(of_type(&site, "DNSKEY"), keys);
}

#[test]
fn a_broken_template_or_store_stops_neither_renewal_nor_rollback() {
    let damages: [fn(&Site); 3] = [
        |site| site.write("templates/tld.zone", "@ SOA broken"),
        |site| site.sql("registry.db", "DROP TABLE host"),
        |site| std::fs::remove_file(site.path("registry.db")).unwrap(),
    ];
    for damage in damages {
        let site = Site::on_sqlite(INCREMENT);
        site.domains(&format!("a.koeln,ok,{NS},{DS}"));
        site.ok(&format!("build {NOON}"));
        let before = content(site.zone("koeln"));
        damage(&site);
        site.run(&format!("build --full {NOON}"))
            .exits(2)
            .says("unchanged at serial 1");
        site.run(&format!("build {WEEK_LATER}"))
            .exits(2)
            .says("signatures renewed");
        assert_renewed(&site, &before);
        site.ok(&format!("rollback koeln --to 1 {WEEK_LATER}"));
    }
}
