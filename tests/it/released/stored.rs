//! An upgrade carries on where a release stopped. The script `record` says what the sites hold.

use serde_json::{Value, json};

use super::fixture::{Fixture, Kind};
use super::releases;
use crate::harness::lines;
use crate::harness::peers::Mark;
use crate::publishing::{apply_ixfr, content, field, of_type, stamps, under};

const ZONES: [&str; 2] = ["koeln", "cologne"];

/// Makes a test of each check, which runs it on each release's fixture of one kind.
macro_rules! tests {
    ($(#[$attribute:meta])? $kind:ident: $check:ident $(, $others:ident)* $(,)?) => {
        #[test]
        $(#[$attribute])?
        fn $check() {
            for release in super::releases() {
                super::$check(super::Fixture::restore(&release, super::Kind::$kind));
            }
        }
        tests!($(#[$attribute])? $kind: $($others),*);
    };
    ($(#[$attribute:meta])? $kind:ident:) => {};
}

mod sqlite {
    tests!(
        Sqlite:
        an_upgrade_alone_changes_nothing,
        an_upgrade_alone_changes_nothing_under_serve,
        the_feed_is_still_followed,
        timers_still_fire,
        auth_info_still_authorises_a_transfer,
        old_versions_are_listed_compared_and_rolled_back_to,
        an_old_serial_still_gets_an_ixfr,
        a_frozen_zone_stays_frozen_until_it_is_thawed,
        rollovers_finish,
        a_backup_leaves_the_old_format_and_a_restore_migrates_it,
    );
}

mod postgres {
    tests!(
        #[ignore = "needs PostgreSQL"]
        Postgres:
        an_upgrade_alone_changes_nothing,
        an_upgrade_alone_changes_nothing_under_serve,
        the_feed_is_still_followed,
        timers_still_fire,
        auth_info_still_authorises_a_transfer,
        old_versions_are_listed_compared_and_rolled_back_to,
        an_old_serial_still_gets_an_ixfr,
        a_frozen_zone_stays_frozen_until_it_is_thawed,
        rollovers_finish,
        a_backup_leaves_the_old_format_and_a_restore_migrates_it,
    );
}

mod mapped {
    tests!(
        #[ignore = "needs PostgreSQL"]
        Mapped:
        an_upgrade_alone_changes_nothing,
        an_upgrade_alone_changes_nothing_under_serve,
        the_feed_is_still_followed,
    );
}

/// Asserts that a command still gives every value that the release gave. It may give more.
#[track_caller]
fn assert_answers(fixture: &Fixture, line: &str, recorded: &str) {
    let expected: Value = serde_json::from_str(&fixture.expected(recorded)).unwrap();
    let found = fixture.ok(line).json();
    assert!(
        includes(&found, &expected),
        "{found:#}\nlacks some of\n{expected:#}"
    );
}

fn includes(found: &Value, expected: &Value) -> bool {
    match (found, expected) {
        (Value::Object(found), Value::Object(expected)) => expected.iter().all(|(key, value)| {
            // `what` is a sentence that is not stored, and may be reworded.
            key == "what" || found.get(key).is_some_and(|found| includes(found, value))
        }),
        (Value::Array(found), Value::Array(expected)) => {
            let mut pairs = found.iter().zip(expected);
            found.len() == expected.len() && pairs.all(|(found, value)| includes(found, value))
        }
        _ => found == expected,
    }
}

fn an_upgrade_alone_changes_nothing(fixture: Fixture) {
    let site = &fixture.site;
    let before = [stamps(&site.path("zones")), stamps(&site.path("keys"))];
    // Where cologne is frozen, its waiting change is refused.
    let code = match fixture.kind {
        Kind::Sqlite | Kind::Postgres => 3,
        Kind::Mapped => 0,
    };
    for line in ["build", "build --full"] {
        fixture.run(line).exits(code);
        assert_answers(&fixture, "log --json", "log.json");
    }
    assert_eq!(
        [stamps(&site.path("zones")), stamps(&site.path("keys"))],
        before
    );
    assert_eq!(site.read("hooks.log"), "");
    for zone in ZONES {
        assert_eq!(fixture.secondary.notified(zone), [0; 0]);
    }
}

fn an_upgrade_alone_changes_nothing_under_serve(fixture: Fixture) {
    let site = &fixture.site;
    let before = [stamps(&site.path("zones")), stamps(&site.path("keys"))];
    let mut serve = fixture.serve();
    for zone in ZONES {
        assert_eq!(serve.client().serial(zone), Some(site.serial(zone)));
    }
    match fixture.kind {
        // This line shows that it has read the store.
        Kind::Sqlite | Kind::Postgres => serve.wait_for_log(Mark::START, "the zone is frozen"),
        Kind::Mapped => serve.wait_for_log(Mark::START, "this process publishes"),
    }
    serve.stop();
    assert_answers(&fixture, "log --json", "log.json");
    assert_eq!(
        [stamps(&site.path("zones")), stamps(&site.path("keys"))],
        before
    );
    assert_eq!(site.read("hooks.log"), "");
    // Unlike `build`, `serve` announces its serials whenever it starts.
    for zone in ZONES {
        let notified = fixture.secondary.notified(zone);
        assert!(notified.iter().all(|&serial| serial == site.serial(zone)));
    }
}

fn the_feed_is_still_followed(fixture: Fixture) {
    let site = &fixture.site;
    // The first build after an upgrade may read everything.
    fixture.ok("build koeln");
    let delete = "DELETE FROM domain WHERE name = 'secret.koeln'";
    let unnoticed = match fixture.kind {
        Kind::Sqlite => format!(
            "INSERT INTO store_mark VALUES ('bulk'); {delete};
             DELETE FROM store_mark WHERE name = 'bulk'"
        ),
        Kind::Postgres | Kind::Mapped => crate::postgres::unnoticed(delete),
    };
    let hold = match fixture.kind {
        Kind::Mapped => "INSERT INTO domain_status VALUES (3, 'serverHold')",
        _ => "UPDATE domain SET status = 'serverHold' WHERE name = 'fresh.koeln'",
    };
    site.sql("registry.db", &unnoticed);
    site.sql("registry.db", hold);
    let serial = site.serial("koeln") + 1;
    fixture.ok("build koeln");
    assert_eq!(under(site, "fresh.koeln"), [""; 0]);
    assert_eq!(
        under(site, "secret.koeln").len(),
        2,
        "the whole store was read"
    );
    assert_eq!(site.read("hooks.log"), format!("koeln {serial}\n"));
    assert_eq!(fixture.secondary.notified("koeln"), [serial]);
}

fn timers_still_fire(mut fixture: Fixture) {
    assert_answers(
        &fixture,
        "domain history moving.koeln --json",
        "history.json",
    );
    fixture.set_clock("2027-04-02T00:00:00Z");
    fixture.ok("tick");
    for (name, action, time) in [
        ("expiring", "autoRenew", "2027-02-02T12:00:00Z"),
        ("moving", "transfer", "2027-02-04T12:00:00Z"),
        ("fresh", "graceEnd", "2027-02-05T11:00:00Z"),
        ("deleted", "redemptionEnd", "2027-03-01T12:00:00Z"),
        ("fresh", "lockEnd", "2027-04-01T11:00:00Z"),
    ] {
        let json = fixture
            .ok(&format!("domain history {name}.koeln --json"))
            .json();
        // Without `recorded`, the line would only be foreseen.
        let wanted = json!({"action": action, "time": time, "recorded": true});
        let mut history = json["history"].as_array().unwrap().iter();
        assert!(
            history.any(|line| includes(line, &wanted)),
            "no {wanted} in {json}"
        );
    }
    let moved = fixture.ok("domain show moving.koeln --json").json();
    assert_eq!(moved["registrar"], "beta");
    fixture.run("domain show deleted.koeln").exits(3);
}

fn auth_info_still_authorises_a_transfer(fixture: Fixture) {
    let request = "domain transfer request secret.koeln --registrar beta --auth-info";
    fixture
        .run(&format!("{request} moving-Pw1"))
        .exits(3)
        .says("EPP 2202");
    fixture.ok(&format!("{request} secret-Pw1"));
    let domain = fixture.ok("domain show secret.koeln --json").json();
    assert_eq!(domain["status"], json!(["pendingTransfer"]));
}

fn old_versions_are_listed_compared_and_rolled_back_to(fixture: Fixture) {
    let site = &fixture.site;
    assert_answers(&fixture, "log --json", "log.json");
    let explained = fixture.ok("explain held.koeln --json").json();
    assert_eq!(explained["serial"], 2);

    let first = fixture.expected("koeln-1.zone");
    let ixfr = fixture.run("diff koeln --from 1 --format ixfr").exits(1);
    let mut zone = lines(&first).collect();
    apply_ixfr(&mut zone, &ixfr.stdout);
    assert_eq!(zone, site.zone("koeln"));

    // Serial 3 is the last without fresh.koeln.
    let mut third = lines(&first).collect();
    apply_ixfr(&mut third, &site.read("zones/ixfr/koeln/1-2.ixfr"));
    apply_ixfr(&mut third, &site.read("zones/ixfr/koeln/2-3.ixfr"));
    fixture.ok("rollback koeln --to 3");
    assert_eq!(site.serial("koeln"), 7);
    assert_eq!(content(site.zone("koeln")), content(third));
    fixture.ok("verify zones/koeln.zone");
}

fn an_old_serial_still_gets_an_ixfr(fixture: Fixture) {
    let serve = fixture.serve();
    let ixfr = serve.client().ixfr("koeln", 1);
    assert!(ixfr.is_incremental());
    // The client has rdata only in wire form, so the recorded text is compared up to the TTL.
    let records = ixfr.records.iter();
    let found: Vec<_> = records
        .map(|it| format!("{} {}", it.name, it.ttl))
        .collect();
    let expected: Vec<_> = lines(&fixture.expected("from-1.ixfr"))
        .map(|line| format!("{} {}", field(&line, 0), field(&line, 1)))
        .collect();
    assert_eq!(found, expected);
    assert_eq!(ixfr.serial(), 6);
    assert_eq!(ixfr.records[1].serial(), Some(1));
}

fn a_frozen_zone_stays_frozen_until_it_is_thawed(fixture: Fixture) {
    let site = &fixture.site;
    let built = fixture.run("build cologne --json").exits(3).json();
    assert_eq!(built["zones"][0]["frozen"], true);
    assert!(!site.read("zones/cologne.zone").contains("waiting.cologne."));
    fixture.ok("freeze cologne").says("was frozen already");
    assert!(site.path("zones/cologne.frozen").exists());
    fixture.ok("thaw cologne");
    fixture.ok("build cologne");
    assert_eq!(site.serial("cologne"), 2);
    assert!(site.read("zones/cologne.zone").contains("waiting.cologne."));
    fixture.ok("verify zones/cologne.zone");
}

fn rollovers_finish(mut fixture: Fixture) {
    assert_answers(&fixture, "keys list koeln --json", "keys.json");
    let successors: Vec<_> = keys(&fixture, "published");
    assert_eq!(successors.len(), 2);
    for (day, line) in [
        ("02-02", "build koeln"),
        ("02-02", "keys ds-seen koeln --ds-ttl 1d"),
        ("02-10", "build koeln"),
        ("02-12", "build koeln"),
    ] {
        fixture.set_clock(&format!("2027-{day}T12:00:00Z"));
        fixture.ok(line);
        fixture.ok("verify zones/koeln.zone");
    }
    assert_eq!(keys(&fixture, "active"), successors);
    assert_eq!(of_type(&fixture.site, "DNSKEY").len(), 2);
}

fn a_backup_leaves_the_old_format_and_a_restore_migrates_it(fixture: Fixture) {
    let site = &fixture.site;
    fixture.ok("backup copy");
    let manifest: Value = serde_json::from_str(&site.read("copy/manifest.json")).unwrap();
    assert_eq!(manifest["store"]["format"], 1);
    assert_eq!(manifest["history"]["format"], 1);

    let databases = "store.url = 'sqlite:new.db'\nhistory.url = 'sqlite:state/new.db'\n";
    site.write(
        "zonegen.toml",
        format!("{databases}{}", site.read("zones.toml")),
    );
    fixture.ok("restore copy");
    assert_answers(&fixture, "log --json", "log.json");
    assert_answers(&fixture, "keys list koeln --json", "keys.json");
    fixture
        .run("build cologne")
        .exits(3)
        .says("the zone is frozen");
    timers_still_fire(fixture);
}

/// The tags of koeln's keys in one state.
fn keys(fixture: &Fixture, state: &str) -> Vec<Value> {
    let json = fixture.ok("keys list koeln --json").json();
    let keys = json["zones"][0]["keys"].as_array().unwrap().iter();
    let wanted = keys.filter(|key| key["state"] == state);
    wanted.map(|key| key["tag"].clone()).collect()
}
