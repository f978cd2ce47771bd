//! `build` as cron runs it.

use serde_json::json;

use super::*;
use crate::harness::peers::Mock;
use crate::harness::{DS, TEMPLATE};

#[test]
fn the_summary_counts_domains_and_gives_the_reasons() {
    let site = built("[defaults]\nserial = \"increment\"", &plain(4));
    site.domains(&format!("d0.koeln,clientHold,{NS},\nd1.koeln,ok,{NS},{DS}\nnew.koeln,ok,{NS},\nlame.koeln,ok,ns.example,"));
    let zones = &site.ok("build --json").json()["zones"];
    let expected = json!({
        "zone": "koeln", "serial": 2, "previous_serial": 1, "changed": true, "published": 4,
        "withheld": 2, "added": 1, "removed": 1, "modified": 1, "warnings": [],
        "withheld_by_reason": {"clientHold": 1, "tooFewNameservers": 1},
    });
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&zones[0][key], value, "{key}");
    }
    assert_eq!(
        (&zones[1]["changed"], &zones[1]["serial"]),
        (&json!(false), &json!(1))
    );
    assert!(
        site.read("zones/koeln.zone")
            .starts_with("koeln.\t86400\tIN\tSOA\t")
    );
}

#[test]
fn an_idle_run_and_the_commands_that_look_touch_no_file() {
    let site = Site::new("");
    site.domains(&format!("a.koeln,ok,{NS},{DS}"));
    site.ok(&format!("build {NOON}"));
    let before = stamps(site.root());
    for time in ["2027-01-31T12:00:01Z", "2027-02-04T12:00:00Z"] {
        for command in ["build -q", "diff -q", "status -q", "check -q"] {
            let run = site.ok(&format!("{command} --now {time}"));
            assert_eq!(run.stdout + &run.stderr, "", "{command}");
        }
    }
    assert_eq!(stamps(site.root()), before);
}

#[test]
fn a_change_that_leaves_the_zone_alone_gets_no_serial_but_is_counted() {
    let site = built("", &plain(1));
    site.domains(&format!(
        "d0.koeln,clientTransferProhibited,{NS},\nparked.koeln,inactive,,"
    ));
    let zone = &site.ok("build --json").json()["zones"][0];
    assert_eq!(
        (&zone["changed"], &zone["withheld"]),
        (&json!(false), &json!(1))
    );
}

#[test]
fn signatures_are_kept_through_a_change_and_renewed_under_a_new_serial() {
    let site = Site::new("");
    site.domains(&format!("a.koeln,ok,{NS},{DS}"));
    site.ok(&format!("build {NOON}"));
    let of_ds = || {
        of_type(&site, "RRSIG")
            .into_iter()
            .find(|line| field(line, 4) == "DS")
            .unwrap()
    };
    let first = of_ds();
    assert_eq!(field(&first, 9), "20270131110000");
    site.domains(&plain(2));
    site.ok("build --now 2027-02-02T12:00:00Z");
    let (serial, before) = (site.serial("koeln"), content(site.zone("koeln")));
    assert_eq!(of_ds(), first);
    site.ok("build --now 2027-02-07T12:00:00Z")
        .says("signatures renewed");
    assert_eq!(field(&of_ds(), 9), "20270207110000");
    assert!(site.serial("koeln") > serial);
    assert_eq!(content(site.zone("koeln")), before);
    site.ok(&format!("diff koeln --from {serial}"))
        .says("no changes");
}

#[test]
fn each_serial_scheme_starts_from_its_own_value_and_rises() {
    for (scheme, first) in [
        ("unixtime", 1_801_396_800),
        ("date", 2_027_013_100),
        ("increment", 1),
    ] {
        let site = Site::new(&format!("[defaults]\nserial = \"{scheme}\""));
        for step in 0..2 {
            site.domains(&plain(step + 1));
            site.ok(&format!("build koeln {NOON}"));
            assert_eq!(site.serial("koeln"), first + step as u32);
        }
    }
}

#[test]
fn an_imported_serial_is_passed_also_across_the_wrap() {
    let site = Site::new("[defaults]\nserial = \"increment\"");
    for (imported, expected) in [
        (4_000_000_000_u32, 4_000_000_001),
        (1_158_658_354, 1_158_658_355),
        (5, 1_158_658_356),
    ] {
        let file = format!(
            "$ORIGIN koeln.\n@ 60 SOA a. b. {imported} 1 1 1 1\nd{imported} NS a.example.\n NS b.example.\n"
        );
        site.write("old.zone", file);
        site.ok("import old.zone");
        site.ok("build");
        assert_eq!(site.serial("koeln"), expected);
    }
}

#[test]
fn emit_chooses_the_files_and_a_later_run_catches_up() {
    let site = built("[defaults]\nserial = \"increment\"", &plain(1));
    site.domains(&plain(2));
    site.ok("build --emit ixfr");
    assert!(site.serial("koeln") == 1 && site.path("zones/ixfr/koeln/1-2.ixfr").exists());
    site.domains(&plain(3));
    site.ok("build --emit zone");
    assert!(site.serial("koeln") == 3 && !site.path("zones/ixfr/koeln/2-3.ixfr").exists());
}

#[test]
fn the_history_and_the_ixfr_files_stay_within_their_bounds() {
    let site = built(
        "[history]\nkeep_versions = 3\n[defaults]\nserial = \"increment\"",
        &plain(1),
    );
    for count in 2..=9 {
        site.domains(&plain(count));
        site.ok(&format!("build koeln --now 2027-01-0{count}T00:00:00Z"));
    }
    let files = stamps(&site.path("zones/ixfr/koeln"));
    let names: Vec<_> = files.keys().map(|path| path.file_name().unwrap()).collect();
    assert_eq!(names, ["6-7.ixfr", "7-8.ixfr", "8-9.ixfr"]);
    assert_eq!(
        site.ok("log koeln --json").json()["zones"][0]["versions"]
            .as_array()
            .unwrap()
            .len(),
        4
    );
    site.run("diff koeln --from 6").exits(1).says("3 added");
    site.run("diff koeln --from 5").exits(3).says("zonegen log");
    // The serial that last changed a domain outlives its version.
    assert_eq!(site.ok("explain d1.koeln --json").json()["serial"], 2);
}

#[test]
fn seeded_changes_equal_one_rebuild_and_each_ixfr_leads_to_the_next_version() {
    for (seed, denial) in [(1, "nsec"), (2, "nsec3"), (3, "nsec3-opt-out")] {
        let settings = format!("[defaults]\nserial = \"increment\"\ndenial = \"{denial}\"");
        let (site, mut random) = (built(&settings, &plain(1)), fastrand::Rng::with_seed(seed));
        let (first, mut domains, mut hosts) =
            (site.zone("koeln"), BTreeMap::new(), BTreeMap::new());
        let mut zone = first.clone();
        for day in 1..=12 {
            for _ in 0..3 {
                let [name, provider, host] = [(); 3].map(|()| format!("d{}.koeln", random.u8(..6)));
                let status = random.choice(["ok", "ok", "ok", "serverHold"]).unwrap();
                let ds = random.choice([DS, ""]).unwrap();
                domains.insert(
                    name.clone(),
                    format!("{name},{status},ns.{provider} ns.example,{ds}\n"),
                );
                hosts.insert(
                    host.clone(),
                    format!("ns.{host},192.0.2.{}\n", random.u8(1..4)),
                );
            }
            site.domains(&domains.values().cloned().collect::<String>());
            site.hosts(&hosts.values().cloned().collect::<String>());
            let old = site.serial("koeln");
            site.ok(&format!("build koeln --now 2027-03-{day:02}T00:00:00Z"));
            site.ok(&format!(
                "verify zones/koeln.zone --now 2027-03-{day:02}T00:00:00Z"
            ));
            for new in old + 1..=site.serial("koeln") {
                apply_ixfr(
                    &mut zone,
                    &site.read(&format!("zones/ixfr/koeln/{old}-{new}.ixfr")),
                );
            }
            assert_eq!(zone, site.zone("koeln"));
        }
        let mut condensed = first;
        apply_ixfr(
            &mut condensed,
            &site
                .run("diff koeln --from 1 --format ixfr")
                .exits(1)
                .stdout,
        );
        assert_eq!(condensed, zone);
        let fresh = Site::new(&settings);
        fresh.domains(&plain(1));
        fresh.domains(&domains.into_values().collect::<String>());
        fresh.hosts(&hosts.into_values().collect::<String>());
        fresh.ok("build koeln");
        assert_eq!(content(fresh.zone("koeln")), content(zone));
    }
}

#[test]
fn build_never_makes_a_store_or_new_keys() {
    let site = Site::on_sqlite("");
    site.run("build")
        .exits(2)
        .says("no store")
        .says("zonegen import");
    assert!(!site.path("registry.db").exists() && !site.path("zones").exists());
    site.domains(&plain(1));
    site.ok("build");
    std::fs::remove_dir_all(site.path("keys/koeln")).unwrap();
    site.domains(&format!("x.cologne,ok,{NS},"));
    site.run("build")
        .exits(2)
        .says("error: koeln")
        .says("+ x.cologne");
    assert!(!site.path("keys/koeln").exists());
}

#[test]
fn a_fault_in_a_template_is_named_with_its_line_and_spares_the_other_zone() {
    let site = Site::new("[zone.bonn]\ntemplate = \"templates/bonn.zone\"");
    site.domains(&plain(1));
    let line = TEMPLATE.lines().count() + 1;
    for (extra, cause) in [
        ("* A 192.0.2.1", "wildcard"),
        ("x.example. A 192.0.2.1", "outside the zone"),
        (
            "@ NSEC3PARAM 1 0 0 -",
            "makes the NSEC3PARAM records itself",
        ),
        (
            "x DS 1 13 1 0000000000000000000000000000000000000000",
            "DS but no NS",
        ),
    ] {
        site.write("templates/bonn.zone", format!("{TEMPLATE}{extra}\n"));
        site.run("build")
            .exits(2)
            .says(&format!("bonn.zone:{line}: "))
            .says(cause);
    }
    assert!(site.path("zones/koeln.zone").exists() && !site.path("zones/bonn.zone").exists());
}

#[test]
fn a_bad_setting_is_named_with_its_line_and_the_nearest_known_one() {
    let site = Site::empty();
    site.run("build").exits(2).says("zonegen init");
    for (text, message) in [
        (
            "[defaults]\nns_tll = 5",
            "zonegen.toml:2: unknown key `ns_tll`; did you mean `ns_ttl`?",
        ),
        (
            "[defaults]\ndenial = \"nsec4\"",
            "zonegen.toml:2: unknown value `nsec4`",
        ),
        ("[serve]\n[serve]", "zonegen.toml:2: [serve] appears twice"),
        ("[default]", "did you mean `defaults`?"),
        (
            "[defaults]\nns_ttl = -1",
            "zonegen.toml:2: ns_ttl: \"-1\" is not a length of time",
        ),
        (
            "[defaults]\nmax_removed_percent = 150",
            "zonegen.toml:2: 150 is not a percentage",
        ),
        (
            "[defaults]\nmin_nameservers = 14",
            "zonegen.toml:2: min_nameservers is 14",
        ),
        ("[zone.bonn]", "zonegen.toml:1: zone bonn has no template"),
    ] {
        site.configure(text);
        site.run("build").exits(2).says(message);
    }
}

#[test]
fn after_publish_gets_the_file_before_the_notify_and_is_retried_until_it_works() {
    let mock = Mock::start();
    let hook = r#"after_publish = ["cp", "{file}", "live/{zone} $x;{serial}"]"#;
    let site = Site::new(&format!(
        "[[secondary]]\naddress = \"{}\"\n[defaults]\nserial = \"increment\"\n{hook}",
        mock.address
    ));
    site.domains(&plain(1));
    site.run("build koeln")
        .exits(4)
        .says("after_publish failed")
        .says("first serial 1");
    assert_eq!(mock.notified("koeln"), [0; 0]);
    site.run("status").exits(1).says("after_publish failed");
    site.write("live/other", "");
    site.ok("build koeln").says("unchanged");
    assert_eq!(site.read("live/koeln $x;1"), site.read("zones/koeln.zone"));
    std::fs::remove_dir_all(site.path("live")).unwrap();
    site.ok("build koeln");
    assert_eq!(mock.notified("koeln"), [1]);
}

#[test]
fn a_hook_that_hangs_is_stopped() {
    let site = Site::new("[defaults]\nafter_publish = [\"sleep\", \"600\"]\nhook_timeout = 1");
    site.domains(&plain(1));
    site.run("build koeln").exits(4).says("hook_timeout");
}

#[test]
fn paths_start_at_the_settings_and_global_flags_stand_anywhere() {
    let (site, elsewhere) = (built("", &plain(1)), Site::empty());
    let config = site.path("zonegen.toml");
    site.domains(&plain(2));
    let run = elsewhere.run_args(&["--json", "build", "KOELN.", "-c", config.to_str().unwrap()]);
    assert_eq!(run.exits(0).json()["zones"][0]["added"], 1);
    crate::harness::Run::of(elsewhere.command(&["diff"]).env("ZONEGEN_CONFIG", &config)).exits(0);
    assert!(stamps(elsewhere.root()).is_empty());
    assert!(site.run("--json build --now never").exits(2).json()["error"].is_string());
    site.run("build bonn").exits(3).says("koeln, cologne");
}
