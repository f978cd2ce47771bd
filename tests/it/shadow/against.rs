//! `diff --against` and `--ignore`.

use serde_json::{Value, json};

use super::rows;
use crate::harness::{DS, NS, Site};

const APEX: &str = "$ORIGIN koeln.\n$TTL 14400\n\
                    @ SOA ns1.host.example. mail.example. 7 1800 900 86400 900\n\
                    @ NS ns1.host.example.\n@ NS ns2.host.example.\n";

fn site() -> Site {
    let site = Site::new("");
    site.write("templates/tld.zone", APEX.replace("$ORIGIN koeln.\n", ""));
    site
}

fn delegation(label: &str) -> String {
    format!("{label} NS ns1.host.example.\n{label} NS ns2.host.example.\n")
}

#[track_caller]
fn compare(site: &Site, exit: i32) -> Value {
    let run = site.run("diff koeln --against old.zone --ignore dnssec --json");
    run.exits(exit).json()["zones"][0].take()
}

#[track_caller]
fn change_of<'a>(zone: &'a Value, label: &str) -> &'a Value {
    let mut changes = zone["changes"].as_array().unwrap().iter();
    let found = changes.find(|change| change["name"] == format!("{label}.koeln"));
    found.unwrap_or_else(|| panic!("no {label} in {zone:#}"))
}

#[test]
fn each_difference_has_the_registrys_reason_before_and_after_a_build() {
    let site = site();
    site.domains(&format!(
        "same.koeln,ok,{NS},\nheld.koeln,serverHold,{NS},\nlone.koeln,ok,ns1.host.example,\n\
         new.koeln,ok,{NS},\nnods.koeln,ok,{NS},\nttl.koeln,ok,{NS},\nidle.koeln,ok,{NS},\n\
         glue.koeln,ok,ns.glue.koeln ns.held.koeln,\nbare.koeln,ok,ns.bare.koeln ns1.host.example,"
    ));
    site.hosts("ns.glue.koeln,192.0.2.2\nns.held.koeln,192.0.2.3\nns.idle.koeln,192.0.2.4");
    let mut old = APEX.to_owned();
    old.extend(["same", "held", "gone", "nods", "idle"].map(delegation));
    old += &format!(
        "lone NS ns1.host.example.\nnods DS {DS}\nns.idle A 192.0.2.4\n\
         ttl 60 NS ns1.host.example.\nttl 60 NS ns2.host.example.\n\
         glue NS ns.glue\nglue NS ns.held\nns.glue A 192.0.2.1\n\
         bare NS ns.bare\nbare NS ns1.host.example.\nns.bare A 192.0.2.5\nnic TXT hello\n"
    );
    site.write("old.zone", old);
    for _ in 0..2 {
        let zone = compare(&site, 1);
        assert_eq!(
            [&zone["added"], &zone["removed"], &zone["modified"]],
            [1, 3, 5]
        );
        for (label, reason) in [
            ("held", "serverHold"),
            ("lone", "tooFewNameservers"),
            ("gone", "notRegistered"),
        ] {
            assert_eq!(change_of(&zone, label)["reasons"], json!([reason]));
        }
        for (label, cause) in [
            ("new", "the domain is in the store, and is not withheld"),
            ("nods", "the store has no DS record for it"),
            ("ttl", "the setting ns_ttl is 14400"),
            ("glue", "the store has other addresses for ns.glue.koeln"),
            ("bare", "the store has no address for ns.bare.koeln"),
            (
                "idle",
                "no published domain uses ns.idle.koeln as a nameserver",
            ),
        ] {
            assert_eq!(change_of(&zone, label)["causes"], json!([cause]));
        }
        let other = "only the template can give nic.koeln a record of type TXT";
        assert_eq!(zone["other"]["causes"], json!([other]));
        site.ok("build");
    }
}

#[test]
fn orphan_glue_names_the_setting_that_keeps_it() {
    let site = site();
    site.domains(&format!(
        "held.koeln,serverHold,{NS},\na.koeln,ok,ns.held.koeln ns1.host.example,"
    ));
    site.hosts("ns.held.koeln,192.0.2.3");
    let records = "a NS ns.held\na NS ns1.host.example.\nns.held A 192.0.2.3\n";
    site.write("old.zone", format!("{APEX}{records}"));
    site.run("diff --against old.zone --ignore dnssec")
        .exits(1)
        .says("glue = \"orphan\"");
    site.configure("[defaults]\nglue = \"orphan\"");
    compare(&site, 0);
}

#[test]
fn each_ignored_part_hides_only_itself() {
    let site = site();
    site.domains(&format!("a.koeln,ok,{NS},{DS}"));
    let same = format!("{APEX}{}a DS {DS}\n", delegation("a"));
    site.write("same.zone", &same);
    let key = "@ DNSKEY 257 3 15 l02Woi0iS8Aa25FQkUd9RMzZHJpBoRQwAQEX1SxZJA4=\n";
    let bind_state = "@ 0 TYPE65534 \\# 5 0D12340001\n";
    // Each other zone, and the parts that hide its difference.
    for (other, hidden_by) in [
        (format!("{same}{key}"), &["dnssec", "apex"][..]),
        (format!("{same}{bind_state}"), &["dnssec", "apex"]),
        (same.replace("14400", "300"), &["ttl"]),
        (same.replace("1800 900", "60 60"), &["apex"]),
        (same.replace("51234", "1"), &[]),
        (
            same.replace("14400", "300").replace("a NS ns2", "a NS ns3"),
            &[],
        ),
    ] {
        site.write("old.zone", &other);
        site.run("diff --files old.zone same.zone").exits(1);
        for part in ["dnssec", "ttl", "apex"] {
            let exit = i32::from(!hidden_by.contains(&part));
            site.run(&format!("diff --files old.zone same.zone --ignore {part}"))
                .exits(exit);
        }
        let exit = i32::from(hidden_by.is_empty());
        site.run("diff koeln --against old.zone --ignore dnssec,ttl,apex")
            .exits(exit);
    }
    let run = site.run("diff koeln --against old.zone --ignore dnssec,ttl,apex");
    assert!(!run.stdout.contains("ns1.host.example"), "{run:?}");
}

#[test]
fn keys_are_compared_with_the_last_version_and_nothing_is_written() {
    let site = site();
    site.domains(&rows(3));
    let other = self::site();
    other.domains(&rows(3));
    other.ok("build");
    site.write("old.zone", other.read("zones/koeln.zone"));
    site.run("diff koeln --against old.zone")
        .exits(1)
        .says("--ignore dnssec");
    let quiet = site.ok("-q diff koeln --against old.zone --ignore dnssec");
    assert_eq!(quiet.stdout + &quiet.stderr, "");
    assert!(!site.path("zones").exists() && !site.path("keys").exists());

    site.ok("build");
    site.run("diff koeln --against old.zone")
        .exits(1)
        .says("the DNSKEY records differ");
    site.ok("diff koeln --against zones/koeln.zone");
}

#[test]
fn a_build_that_would_be_refused_is_not_equal() {
    let site = site();
    site.domains(&format!("a.koeln,ok,{NS},"));
    site.ok("build");
    site.ok("freeze koeln");
    site.domains(&format!("b.koeln,ok,{NS},"));
    site.write(
        "old.zone",
        format!("{APEX}{}{}", delegation("a"), delegation("b")),
    );
    assert!(
        compare(&site, 1)["refusal"]
            .as_str()
            .unwrap()
            .contains("frozen")
    );
    site.ok("thaw koeln");
    compare(&site, 0);
}

#[test]
fn another_zone_and_options_that_do_not_fit_are_errors() {
    let site = site();
    site.domains(&rows(1));
    site.write("old.zone", APEX);
    for (arguments, message) in [
        (
            "cologne --against old.zone",
            "has the zone koeln, not cologne",
        ),
        ("koeln cologne --against old.zone", "name only one"),
        (
            "koeln --against old.zone --ignore ttl --format ixfr",
            "every change",
        ),
        (
            "koeln --against old.zone --ignore glue",
            "dnssec, ttl, apex",
        ),
        ("koeln --against missing.zone", "missing.zone"),
    ] {
        site.run(&format!("diff {arguments}"))
            .exits(2)
            .says(message);
    }
}
