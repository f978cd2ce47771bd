//! BIND, Knot and ldns judge the signed zones.

use super::*;
use crate::harness::{DS, TEMPLATE, test_data};

/// Signed and insecure delegations, glue of each kind, and empty non-terminals.
fn registry(site: &Site) {
    site.domains(&format!(
        "signed.koeln,ok,{NS},{DS}\nmüller.koeln,ok,{NS},\nown.koeln,ok,own.koeln ns.x.own.koeln,{DS}\n\
         user.koeln,ok,ns.x.own.koeln ns.held.koeln,\nheld.koeln,serverHold,{NS},\n\
         a.insecure.koeln,ok,{NS},\na.b.secure.koeln,ok,{NS},{DS}"
    ));
    site.hosts(
        "own.koeln,192.0.2.1\nns.x.own.koeln,192.0.2.2 2001:db8::2\nns.held.koeln,192.0.2.3",
    );
}

#[track_caller]
fn validate(site: &Site, origin: &str) {
    let file = format!("zones/{origin}.zone");
    site.tool(&format!("timeout 60 dnssec-verify -o {origin} {file}"))
        .exits(0);
    site.tool(&format!("timeout 60 kzonecheck -d on -o {origin} {file}"))
        .exits(0);
    site.ok(&format!("verify {file}"));
    // ldns 1.8.3 never ends on a ZONEMD if the name with the lowest hash is opted out.
    let text = site.read(&file);
    let is_opt_out = text.contains("\tNSEC3\t1 1 ");
    if !(is_opt_out && text.contains("\tZONEMD\t")) {
        site.tool(&format!("timeout 60 ldns-verify-zone {file}"))
            .exits(0);
    }
}

#[test]
#[ignore = "needs BIND, Knot and ldns"]
fn each_algorithm_and_denial_mode_is_accepted_also_after_changes() {
    for algorithm in [
        "ecdsap256sha256",
        "ecdsap384sha384",
        "ed25519",
        "rsasha256",
        "rsasha512",
    ] {
        let site = Site::new("");
        for (denial, zonemd) in [
            ("nsec", true),
            ("nsec3-opt-out", true),
            ("nsec3", true),
            ("nsec3-opt-out", false),
        ] {
            site.configure(&format!(
                "[defaults]\nalgorithm = \"{algorithm}\"\ndenial = \"{denial}\"\nzonemd = {zonemd}\nglue = \"orphan\""
            ));
            registry(&site);
            site.ok("build koeln");
            validate(&site, "koeln");
            site.domains(&format!(
                "own.koeln,clientHold,,\nheld.koeln,ok,{NS},{DS}\na.b.secure.koeln,ok,{NS},"
            ));
            site.ok("build koeln").says("1 added, 1 removed");
            validate(&site, "koeln");
        }
    }
}

#[test]
#[ignore = "needs ldns"]
fn ldns_accepts_the_digest_of_an_opt_out_zone_that_it_can_walk_and_of_an_unsigned_one() {
    let site = built("", &rows(0..20, &format!("ok,{NS},{DS}")));
    site.tool("timeout 60 ldns-verify-zone -ZZ zones/koeln.zone")
        .exits(0);
    let site = built("[defaults]\ndnssec = false", &plain(20));
    assert!(of_type(&site, "RRSIG").is_empty() && !site.path("keys").exists());
    site.tool("timeout 60 ldns-verify-zone -Z zones/koeln.zone")
        .exits(0);
}

#[test]
#[ignore = "needs BIND and Knot"]
fn the_demo_and_a_template_with_a_delegation_and_a_dname_are_accepted() {
    let site = Site::empty();
    site.write(
        "templates/cologne.zone",
        format!("{TEMPLATE}fixed NS ns.example.\nalias DNAME example.\nwww CNAME a.nic\n"),
    );
    site.ok("demo");
    validate(&site, "koeln");
    validate(&site, "cologne");
}

/// Leaves out what a template may not hold: records that are settings here, and DS without NS.
/// It also gives the apex's nameserver the address that some cases lack.
fn as_template(text: &str) -> String {
    let has = |line: &str, rtype| line.split_whitespace().skip(1).any(|word| word == rtype);
    let owner = |line: &str| line.split(char::is_whitespace).next().map(str::to_owned);
    let cuts: Vec<_> = text.lines().filter(|l| has(l, "NS")).map(owner).collect();
    let is_refused = |line: &&str| {
        has(line, "NSEC3PARAM")
            || has(line, "ZONEMD")
            || has(line, "DS") && !cuts.contains(&owner(line))
    };
    let lines = text.lines().filter(|line| !is_refused(line));
    let lines: Vec<_> = lines.chain(["ns1.example. 3600 A 192.0.2.1"]).collect();
    lines.join("\n")
}

#[test]
#[ignore = "needs BIND and the public test data"]
fn the_public_signing_cases_hold_through_each_of_their_steps() {
    for case in 1..=5 {
        for denial in ["nsec", "nsec3", "nsec3-opt-out"] {
            let site = Site::empty();
            let input = |step| {
                test_data(&format!(
                    "signing/incremental-signing-test{case}-input{step}.zone"
                ))
            };
            let steps: Vec<_> = (1..=3).map(input).filter(|path| path.exists()).collect();
            assert!(steps.len() >= 2);
            for step in steps {
                let text = std::fs::read_to_string(step).unwrap();
                site.write("template", as_template(&text));
                site.write(
                    "zonegen.toml",
                    format!("[zone.example]\ntemplate = \"template\"\ndenial = \"{denial}\""),
                );
                site.write(
                    "one.csv",
                    format!("name,status,nameservers,ds\nzzz.example,ok,ns1.test ns2.test,{DS}\n"),
                );
                site.ok("import one.csv");
                site.ok("build");
                site.tool("timeout 60 dnssec-verify -o example zones/example.zone")
                    .exits(0);
                site.ok("verify zones/example.zone");
            }
        }
    }
}
