//! The names that a registrar can give to a domain or a nameserver.

use super::*;

/// Adds lines to the template that the zones share.
fn add_to_template(r: &Registry, lines: &str) {
    let text = r.site.read("templates/tld.zone") + lines;
    r.site.write("templates/tld.zone", text);
}

/// Specification 5 of ICANN's registry agreement.
#[test]
fn under_every_policy_only_the_registry_registers_icanns_names() {
    for policy in ["koeln", "afilias", "reviewed", "top", "citic"] {
        let r = Registry::new(policy);
        for label in ["nic", "whois", "www", "rdds", "example"] {
            let create = format!("domain create {label}.koeln");
            r.run("alpha", &create).exits(3).says("EPP 2306");
            r.run(STAFF, &create).exits(0);
        }
        let monitoring = "create zz--icann-monitoring.koeln";
        r.refuses(2005, "alpha", monitoring).ok(STAFF, monitoring);
    }
}

#[test]
fn a_registrar_takes_no_name_that_a_template_has_or_points_into() {
    let r = Registry::new("koeln");
    let lines = "status TXT up\na.b.deep A 192.0.2.9\n@ MX 10 mx.mail\n\
                 _whois._tcp SRV 0 0 43 srv.service\nalias CNAME www.shop.cologne.\n";
    add_to_template(&r, lines);
    for name in [
        "status.koeln",
        "deep.koeln",
        "mail.koeln",
        "service.koeln",
        "shop.cologne",
    ] {
        r.refuses(2306, "alpha", &format!("create {name}"));
    }
    r.ok("alpha", "create shop.koeln")
        .ok(STAFF, "create mail.koeln");
}

#[test]
fn a_broken_template_stops_a_registrars_create_but_no_hold() {
    let r = Registry::with_domain("koeln");
    add_to_template(&r, "broken A 1\n");
    r.run("alpha", "domain create new.koeln")
        .exits(2)
        .says("tld.zone");
    r.ok("alpha", "update dom.koeln --add-status clientHold");
    r.ok(STAFF, "create new.koeln");
}

#[test]
fn a_registrar_cannot_touch_the_way_to_the_zones_own_nameserver() {
    let r = Registry::with_domain("koeln");
    let set = "host set ns.dom.koeln --address 192.0.2.1";
    r.run("alpha", set).exits(0);
    add_to_template(&r, "@ NS ns.dom.koeln.\n");
    r.run("alpha", set).exits(3).says("EPP 2201");
    r.run("alpha", "host rename ns.dom.koeln ns2.dom.koeln")
        .exits(3);
    r.refuses(2305, "alpha", "delete dom.koeln");
    r.refuses(2305, "alpha", "update dom.koeln --add-status clientHold");
    r.refuses(2305, "alpha", "update dom.koeln --add-ns ns3.host.example");
    r.ok("alpha", "renew dom.koeln").run(STAFF, set).exits(0);
}

#[test]
fn a_name_that_the_store_reserves_or_that_lies_above_a_domain_is_the_registrys() {
    let r = Registry::new("koeln");
    r.import("sub.dom.koeln,,,beta,,");
    let reserve = "INSERT INTO reserved_name (name) VALUES ('rathaus.koeln')";
    r.site.sql("registry.db", reserve);
    r.refuses(2306, "alpha", "create rathaus.koeln");
    r.refuses(2305, "alpha", "create dom.koeln");
    r.ok(STAFF, "create rathaus.koeln");
}

/// RFC 5892: the middle dot stands only between two `l`, and the Arabic tatweel nowhere.
#[test]
fn labels_follow_idna2008_and_keep_to_one_script() {
    let r = Registry::new("koeln");
    for actor in ["alpha", STAFF] {
        r.refuses(2005, actor, "create a·b.koeln");
        r.refuses(2005, actor, "create بـب.koeln");
    }
    let cyrillic_a = "create p\u{430}ypal.koeln";
    r.refuses(2306, "alpha", cyrillic_a);
    for label in ["col·legi", "пример", "東京タワー"] {
        r.ok("alpha", &format!("create {label}.koeln"));
    }
    let mixed = ("mixed_scripts = false", "mixed_scripts = true");
    Registry::changed("koeln", &[mixed]).ok("alpha", cyrillic_a);
}

#[test]
fn a_policy_can_list_its_characters() {
    let with = |list: &str| {
        Registry::changed(
            "koeln",
            &[("characters = []", &format!("characters = {list}"))],
        )
    };
    let r = with(r#"["a-z", "-", "äöüß"]"#);
    r.ok("alpha", "create größe-x.koeln");
    r.refuses(2306, "alpha", "create café.koeln");
    r.refuses(2306, "alpha", "create dom1.koeln");
    let faulty = with(r#"["a-z0-9"]"#).run("alpha", "domain create dom.koeln");
    faulty.exits(2).says("policy.toml:").says("one range");
}

/// RFC 5732 §2.1 and RFC 1123 §2.1.
#[test]
fn an_address_is_no_nameserver_and_a_registrars_has_a_full_host_name() {
    let r = Registry::with_domain("koeln");
    r.json("host set ns.dom.koeln");
    let refused = |actor, host: &str| {
        r.refuses(
            2005,
            actor,
            &format!("create new.koeln {TWO_NS} --ns {host}"),
        );
        r.refuses(2005, actor, &format!("update dom.koeln --add-ns {host}"));
        for command in ["set", "rename ns.dom.koeln"] {
            let run = r.run(actor, &format!("host {command} {host}"));
            run.exits(3).says("EPP 2005");
        }
    };
    refused(STAFF, "192.0.2.1");
    for host in ["192.0.2.1", "ns.192.0.2.1", "localhost", "ns_1.dom.koeln"] {
        refused("alpha", host);
    }
    r.ok("alpha", "update dom.koeln --add-ns 1.2.3.example");
    let r = Registry::changed("koeln", &[("underscores = false", "underscores = true")]);
    r.ok(
        "alpha",
        &format!("create dom.koeln {TWO_NS} --ns ns_1.example"),
    );
}

#[test]
fn show_and_list_know_that_a_domain_lies_below_a_dname() {
    let r = Registry::new("koeln");
    r.import(&format!("dom.old.koeln,,{},,,", crate::harness::NS));
    add_to_template(&r, "old DNAME new.example.\n");
    let shown = r.json("domain show dom.old.koeln");
    assert_eq!(words(&shown["reasons"]), "belowDname");
    assert_eq!(shown["published"], false);
    r.run(STAFF, "domain list --withheld")
        .says("no: belowDname");
}

#[test]
fn a_name_that_was_decoded_twice_is_not_registered() {
    let r = Registry::new("koeln");
    r.run("alpha", "domain create straÃŸe.koeln")
        .exits(2)
        .says("\"straße.koeln\" with a wrong encoding (UTF-8 decoded twice)");
}
