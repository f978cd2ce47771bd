//! No one domain stops a server, whatever its data.

mod generated;
mod primary;
mod registry;

use serde_json::json;

use crate::harness::{NS, Site, TEMPLATE};
use crate::publishing::{of_type, plain, under};

fn v4_addresses(count: u8) -> Vec<String> {
    (0..count).map(|it| format!("192.0.2.{it}")).collect()
}

fn ds_records(count: u16) -> Vec<String> {
    let digest = "AB".repeat(32);
    (0..count).map(|it| format!("{it} 13 2 {digest}")).collect()
}

/// BIND's default for `max-records-per-type` is 100.
#[test]
fn records_beyond_100_cost_only_themselves() {
    let site = Site::new("");
    site.domains(&format!(
        "a.koeln,ok,ns.a.koeln ns.example,{}",
        ds_records(101).join(";")
    ));
    let addresses = v4_addresses(101).join(" ");
    site.hosts(&format!("ns.a.koeln,{addresses} 2001:db8::1"));
    site.ok("build")
        .says("a.koeln: only 100 of its 101 DS records are published")
        .says("ns.a.koeln: only 100 of its 101 A records are published");
    assert_eq!(of_type(&site, "DS").len(), 100);
    assert_eq!(under(&site, "ns.a.koeln").len(), 100 + 1);

    let explained = site.ok("explain a.koeln --json").says("only 100").json();
    assert_eq!(explained["published"], true);
    assert_eq!(explained["pending"], false);
    site.ok("diff");
}

#[test]
fn explain_diff_and_build_agree_on_a_domain_below_a_dname() {
    let site = Site::new("");
    site.domains(&format!("{}x.old.koeln,ok,{NS},", plain(3)));
    site.ok("build");
    site.write(
        "templates/tld.zone",
        format!("{TEMPLATE}old DNAME new.example.\nwww.old A 192.0.2.1\n"),
    );
    let explain = || site.ok("explain x.old.koeln --json").json();
    assert_eq!(explain()["reasons"], json!(["belowDname"]));
    assert_eq!(explain()["pending"], true);
    site.run("diff").exits(1).says("- x.old.koeln  belowDname");
    site.ok("build")
        .says("- x.old.koeln  belowDname")
        .says("www.old.koeln: left out, because no name is allowed below the DNAME at old.koeln");
    assert_eq!(
        under(&site, "old.koeln"),
        ["old.koeln. 86400 IN DNAME new.example."]
    );
    assert_eq!(explain()["published"], false);
    assert_eq!(explain()["pending"], false);

    site.write("templates/tld.zone", TEMPLATE);
    site.ok("build").says("+ x.old.koeln  no longer belowDname");
}

#[test]
fn build_names_unroutable_glue_and_underscores_and_check_lists_each_once() {
    let site = Site::new("");
    site.write(
        "templates/tld.zone",
        format!("{TEMPLATE}lan.nic A 10.0.0.1\n"),
    );
    site.domains("a.koeln,ok,ns.a.koeln ns_1.example,");
    site.hosts("ns.a.koeln,127.0.0.1 fe80::1");
    let build = site.ok("build");
    let check = site.run("check").exits(1).says("10.0.0.1 is unroutable");
    for text in [
        "ns.a.koeln: 127.0.0.1 is unroutable",
        "ns.a.koeln: fe80::1 is unroutable",
        "a.koeln: nameserver ns_1.example has an underscore",
    ] {
        assert_eq!(build.stderr.matches(text).count(), 1, "{build:?}");
        assert_eq!(check.stdout.matches(text).count(), 1, "{check:?}");
    }
}

#[test]
fn commands_refuse_or_warn_at_once() {
    let site = Site::new("[defaults]\npolicy = \"policy.toml\"\nmax_nameservers = 200");
    let policy = Site::empty().ok("policy koeln").stdout;
    let limit = policy.lines().find(|it| it.starts_with("max_ds")).unwrap();
    site.write("policy.toml", policy.replace(limit, "max_ds = 200"));
    let with_each = |start: &str, flag: &str, values: Vec<String>| {
        let mut args: Vec<_> = start.split(' ').collect();
        args.extend(values.iter().flat_map(|value| [flag, value]));
        site.run_args(&args)
    };
    site.ok("domain create a.koeln --ns ns.a.koeln --ns ns_1.example")
        .says("warning: a.koeln: nameserver ns_1.example has an underscore");
    site.ok("host set ns.a.koeln --address 192.0.2.1 --address 10.0.0.1")
        .says("warning: ns.a.koeln: 10.0.0.1 is unroutable");

    let long = registry::long_name(252, 0, "a.koeln");
    site.run(&format!("host set {long} --address 192.0.2.1"))
        .exits(3)
        .says("at most 251 characters");
    with_each("host set ns.a.koeln", "--address", v4_addresses(100)).exits(0);
    with_each("host set ns.a.koeln", "--address", v4_addresses(101))
        .exits(3)
        .says("at most 100 IPv4 addresses, not 101");
    with_each("domain update a.koeln", "--add-ds", ds_records(100)).exits(0);
    with_each("domain update a.koeln", "--add-ds", ds_records(101))
        .exits(3)
        .says("at most 100 DS, not 101");
    let hosts = |count| (0..count).map(|it| format!("ns{it}.example")).collect();
    with_each("domain update a.koeln", "--add-ns", hosts(98)).exits(0);
    with_each("domain update a.koeln", "--add-ns", hosts(99))
        .exits(3)
        .says("at most 100 nameservers, not 101");
}
