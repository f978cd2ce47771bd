//! Hosts, and what becomes of them with their domain.

use super::*;

const SET: &str = "host set ns1.dom.koeln --address 192.0.2.1";

/// `dom.koeln` has a host, which it and `user.koeln` use.
fn with_host(r: Registry) -> Registry {
    let hosts = "--ns ns1.dom.koeln --ns ns.host.example";
    r.ok("alpha", &format!("create dom.koeln {hosts}"));
    r.ok("beta", &format!("create user.koeln {hosts}"));
    r.run("alpha", SET).exits(0);
    r
}

#[test]
fn setting_a_host_replaces_its_glue() {
    let r = with_host(Registry::new("koeln"));
    assert_eq!(r.records("ns1.dom.koeln", "A"), ["192.0.2.1"]);
    r.json("host set NS1.dom.koeln. --address 2001:db8::1");
    assert!(r.records("ns1.dom.koeln", "A").is_empty());
    assert_eq!(r.records("ns1.dom.koeln", "AAAA"), ["2001:db8::1"]);
    let host = r.json("host show ns1.dom.koeln");
    assert_eq!(words(&host["used_by"]), "dom.koeln user.koeln");
    assert_eq!(fields(&host, "domain registrar"), "dom.koeln alpha");
    let history = r.run(STAFF, "domain history dom.koeln");
    history.says("set ns1.dom.koeln to [2001:db8::1]");
}

#[test]
fn a_host_follows_its_domain_to_a_new_registrar() {
    let r = with_host(Registry::new("koeln"));
    r.run("beta", SET).exits(3).says("EPP 2201");
    r.ok("alpha", &format!("update dom.koeln --auth-info {SECRET}"));
    r.day(100).ok("beta", REQUEST).day(105);
    r.run("alpha", SET).exits(3).says("EPP 2201");
    r.run("beta", SET).exits(0);
}

#[test]
fn only_the_registry_gives_addresses_to_a_host_in_no_domain() {
    let r = Registry::new("koeln");
    let external = "host set ns.host.example --address 192.0.2.1";
    r.run("alpha", SET).exits(3).says("EPP 2303");
    r.run("alpha", external).exits(3).says("EPP 2306");
    r.run(STAFF, SET).exits(0).says("no domain above it");
    r.run(STAFF, external).exits(0).says("not published");
    r.run("alpha", "host delete ns.host.example").exits(3);
    r.run("alpha", "host set ns.host.example").exits(3);
    r.run("alpha", "host set ns2.host.example").exits(0);
    for address in ["0.0.0.0", "ff02::1"] {
        let line = format!("host set ns.dom.koeln --address {address}");
        r.run(STAFF, &line).exits(3).says(address);
    }
}

#[test]
fn a_host_in_use_cannot_be_deleted() {
    let r = with_host(Registry::new("koeln"));
    let delete = "host delete ns1.dom.koeln";
    let refusal = r.run("alpha", delete).exits(3);
    refusal.says("dom.koeln, user.koeln").says("EPP 2305");
    let swap = "--remove-ns ns1.dom.koeln --add-ns dns1.dom.koeln";
    r.ok("alpha", &format!("update dom.koeln {swap}"));
    r.ok("beta", &format!("update user.koeln {swap}"));
    r.run("alpha", delete).exits(0);
    r.run("alpha", delete).exits(3).says("EPP 2303");
}

#[test]
fn the_next_owner_of_a_name_inherits_no_addresses_and_other_domains_can_be_set_to_stay() {
    let r = with_host(Registry::changed(
        "koeln",
        &[("unlink = true", "unlink = false")],
    ));
    r.json("host set ns1.random.koeln --address 192.0.2.2");
    r.day(100).ok("alpha", "delete dom.koeln");
    r.run("alpha", SET).exits(3).says("EPP 2304");
    r.day(135).run(STAFF, "host show ns1.dom.koeln").exits(3);
    r.ok("gamma", &format!("create dom.koeln {TWO_NS}"));
    assert!(r.records("ns1.dom.koeln", "A").is_empty());
    assert_eq!(r.records("user.koeln", "NS").len(), 2);
    r.json("host show ns1.random.koeln");
}

#[test]
fn a_zone_with_orphan_glue_keeps_a_released_domains_hosts() {
    let r = Registry::new("koeln");
    r.site.configure(&(defaults("koeln") + "glue = \"orphan\""));
    let r = with_host(r);
    r.ok("alpha", "delete dom.koeln").is_free();
    assert_eq!(r.records("ns1.dom.koeln", "A"), ["192.0.2.1"]);
}

#[test]
fn a_release_spares_the_hosts_of_a_domain_below_it() {
    let r = Registry::with_domain("koeln");
    r.import("sub.dom.koeln,,,beta,,");
    r.json("host set ns.sub.dom.koeln --address 192.0.2.1");
    r.ok("alpha", "delete dom.koeln");
    assert_eq!(r.json("host show ns.sub.dom.koeln")["registrar"], "beta");
}
