//! Whatever `export` writes imports back, and changes nothing.

use fastrand::Rng;

use super::*;
use crate::harness::DS;

#[rustfmt::skip]
const NAMES: [&str; 8] = [
    "a.koeln", "xn--mller-kva.koeln", "xn--0.koeln", "xn--ls8h.koeln", "_x.koeln", "deep.b.koeln",
    "1.koeln", "xn--strae-ira3k.koeln",
];

#[rustfmt::skip]
const NAMESERVERS: [&str; 8] = [
    "ns1.host.example", "ns2.host.example", "192.0.2.1", "localhost", "none", "ns.xn--0.example",
    "ns.a.koeln", "_ns.example",
];

#[rustfmt::skip]
const STATUSES: [&str; 12] = [
    "serverHold", "clientHold", "serverUpdateProhibited", "pendingCreate", "pendingDelete",
    "pendingTransfer", "ok", "addPeriod", "frozen", "active", "client_hold", "a;b%\"ü",
];

#[rustfmt::skip]
const GRACE_STATUSES: [&str; 6] =
    ["", "", "redemptionPeriod", "pendingDelete", "autoRenewPeriod", "odd"];

#[rustfmt::skip]
const REGISTRARS: [&str; 12] = [
    "alpha", "NULL", "none", "-", "\\N", "=1+1", "'t", "a;=b", "a,\"b\"", "bäcker", "bÃ¤cker", "# 1",
];

fn some(rng: &mut Rng, values: &[&str], most: usize) -> String {
    let count = rng.usize(..=most);
    rng.choose_multiple(values.iter().copied(), count).join(" ")
}

/// Rows as zone files and other programs can leave them.
fn add_odd_rows(site: &Site, rng: &mut Rng) {
    let mut sql = String::new();
    for name in NAMES {
        let status = some(rng, &STATUSES, 2);
        let grace = rng.choice(GRACE_STATUSES).unwrap();
        let nameservers = some(rng, &NAMESERVERS, 3);
        let ds = rng.choice(["", DS]).unwrap().to_lowercase();
        let registrar = rng.choice(REGISTRARS).unwrap().replace('\'', "''");
        let created = rng.i64(0..1_790_000_000);
        let expires = rng.i64(1_800_000_000..250_000_000_000);
        let addresses = some(
            rng,
            &["2001:DB8::1", "192.0.2.9", "::ffff:192.0.2.1", "192.0.2.1"],
            3,
        );
        let lock = rng.choice(["", "", "serverUpdateProhibited"]).unwrap();
        sql += &format!(
            "INSERT INTO domain (name, status, rgp_status, nameservers, ds, registrar, created, expires, due)
             VALUES ('{name}', '{status}', '{grace}', '{nameservers}', '{ds}', '{registrar}', {created}, {expires}, 0);
             INSERT INTO host (name, addresses, status)
             VALUES ('ns.{name}', '{addresses}', '{lock}'), ('ns.gone{name}', '{addresses}', '');"
        );
    }
    site.sql("registry.db", &sql);
}

/// Domains with auth info and running timers. A command that the policy refuses does no harm here.
fn run_commands(site: &Site, rng: &mut Rng) {
    let commands = [
        "delete NAME --registrar alpha",
        "renew NAME --registrar alpha",
        "update NAME --add-status serverHold",
        "transfer request NAME --registrar beta --auth-info made-up-1",
        "approve NAME",
    ];
    for number in 0..4 {
        let name = format!("live{number}.koeln");
        let pending = rng.choice(["", "--pending --period 5"]).unwrap();
        site.ok(&format!(
            "domain create {name} --registrar alpha --auth-info made-up-1 {pending} --now 2026-06-01"
        ));
        let command = rng.choice(commands).unwrap().replace("NAME", &name);
        site.run(&format!("domain {command} --now 2027-01-01"));
    }
}

#[test]
fn export_then_import_changes_nothing() {
    for seed in 0..8 {
        let mut rng = Rng::with_seed(seed);
        let site = Site::on_sqlite("");
        site.domains("first.koeln,,,");
        run_commands(&site, &mut rng);
        add_odd_rows(&site, &mut rng);
        if rng.bool() {
            site.ok("tick --now 2027-01-02");
        }
        let export = |site: &Site, flags| {
            site.ok(&format!("export koeln --format csv {flags}"))
                .stdout
        };
        let all = export(&site, "");
        let hosts = export(&site, "--hosts");

        forbid_writes(&site);
        let copy = Site::new("");
        for target in [&site, &copy] {
            target.write("all.csv", &all);
            target.write("hosts.csv", &hosts);
            for files in [
                "all.csv",
                "--replace hosts.csv",
                "--replace all.csv hosts.csv",
            ] {
                let run = target.ok(&format!("import {files} --now 2027-01-02"));
                assert_eq!(run.stderr, "", "seed {seed}");
                assert_eq!(export(target, ""), all, "seed {seed}");
            }
        }
    }
}

#[test]
fn a_root_zone_with_names_that_are_words_of_csv_imports_back() {
    let site = Site::on_sqlite("[zone.\".\"]\ntemplate = \"templates/tld.zone\"");
    site.write(
        "in.zone",
        "name. NS none.\nnone. A 192.0.2.1\nhost. NS name.\n",
    );
    site.ok("import in.zone");
    site.sql(
        "registry.db",
        "UPDATE domain SET registrar = 'sponsor', nameservers = ''",
    );
    site.write("all.csv", site.ok("export root --format csv").stdout);
    forbid_writes(&site);
    site.ok("import --replace all.csv")
        .says("2 domains and 1 host");
}

#[test]
fn a_value_that_would_not_import_is_left_out_with_a_warning() {
    let site = Site::new("");
    site.domains("a.koeln,,,");
    site.sql(
        "registry.db",
        "UPDATE domain SET registrar = ' x', created = -1",
    );
    let run = site
        .ok("export koeln --format csv")
        .says("the registrar \" x\"")
        .says("the creation date");
    assert_eq!(imported(run.stdout), ["a.koeln,inactive,,,,,,,"]);
}

#[test]
fn icanns_format_imports_back_without_a_warning() {
    let site = Site::new("");
    site.write("templates/tld.zone", TYPES);
    site.domains(&format!("a.koeln,ok,ns.a.koeln 192.0.2.1.,{DS}"));
    site.ok("build koeln");
    site.write("czds.txt", site.ok("export koeln --format czds").stdout);
    assert_eq!(site.ok("import --replace czds.txt").stderr, "");
    site.ok("diff koeln");
}
