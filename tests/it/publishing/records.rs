//! Choosing and signing records: the faults that other registries have met.

use super::*;
use crate::harness::{DS, TEMPLATE};

fn with_hosts(settings: &str, domains: &str, hosts: &str) -> Site {
    let site = Site::new(settings);
    site.domains(domains);
    site.hosts(hosts);
    site.ok("build");
    site
}

fn addresses(site: &Site) -> Vec<String> {
    let all = of_type(site, "A")
        .into_iter()
        .filter(|line| !line.contains(".nic."));
    all.map(|line| field(&line, 0).to_owned()).collect()
}

#[test]
fn a_domain_that_is_its_own_nameserver_gets_glue() {
    let site = with_hosts(
        "",
        "ns1.koeln,ok,ns1.koeln ns.example,",
        "ns1.koeln,192.0.2.1",
    );
    assert!(
        site.zone("koeln")
            .contains("ns1.koeln. 14400 IN A 192.0.2.1")
    );
}

#[test]
fn glue_follows_label_boundaries_and_use() {
    let domains = "one.koeln,ok,ns.bone.koeln ns.one.koeln,";
    let hosts = "ns.bone.koeln,192.0.2.1\nns.one.koeln,192.0.2.2\nunused.one.koeln,192.0.2.3";
    assert_eq!(
        addresses(&with_hosts("", domains, hosts)),
        ["ns.one.koeln."]
    );
}

#[test]
fn a_held_domain_leaves_nothing_behind() {
    let row = |status| {
        format!(
            "held.koeln,{status},ns1.held.koeln ns2.held.koeln,{DS}\nuser.koeln,ok,ns1.held.koeln ns.example,"
        )
    };
    let site = with_hosts(
        "",
        &row("ok"),
        "ns1.held.koeln,192.0.2.1\nns2.held.koeln,2001:db8::2",
    );
    assert_eq!(under(&site, "held.koeln").len(), 5);
    site.domains(&row("serverHold"));
    site.ok("build")
        .says("warning: user.koeln: nameserver ns1.held.koeln has no glue");
    assert_eq!(under(&site, "held.koeln"), [""; 0]);
    assert_eq!(under(&site, "user.koeln").len(), 2);
}

#[test]
fn a_ds_without_nameservers_is_not_published() {
    let site = built("", &format!("parked.koeln,inactive,,{DS}"));
    assert_eq!(of_type(&site, "DS"), [""; 0]);
}

#[test]
fn a_host_that_34_domains_use_has_its_address_once() {
    let domains = rows(0..34, "ok,ns.d0.koeln ns.example,");
    let site = with_hosts("", &domains, "ns.d0.koeln,192.0.2.1");
    assert_eq!(
        site.read("zones/koeln.zone").matches("192.0.2.1\n").count(),
        1
    );
}

#[test]
fn each_glue_setting_takes_its_own_share_of_hosts() {
    let domains = "a.koeln,ok,own.a.koeln ns.example,\nheld.koeln,serverHold,ns1.example ns2.example,\n\
                   b.koeln,ok,sibling.a.koeln orphan.held.koeln ns.x.cologne,\nx.cologne,ok,ns1.example ns2.example,";
    let hosts = "own.a.koeln,192.0.2.1\nsibling.a.koeln,192.0.2.2\norphan.held.koeln,192.0.2.3\nns.x.cologne,192.0.2.4";
    let all = ["own.a.koeln.", "sibling.a.koeln.", "orphan.held.koeln."];
    for (glue, count) in [("own", 1), ("sibling", 2), ("orphan", 3)] {
        let site = with_hosts(
            &format!("[defaults]\nglue = \"{glue}\"\ndenial = \"nsec\""),
            domains,
            hosts,
        );
        assert_eq!(
            BTreeSet::from_iter(addresses(&site)),
            all[..count].iter().map(|&s| s.into()).collect()
        );
        assert!(!site.read("zones/cologne.zone").contains("192.0.2.4"));
        // Only the orphan is the zone's own data.
        for (host, is_signed) in all.into_iter().zip([false, false, count == 3]) {
            for rtype in ["RRSIG", "NSEC"] {
                assert_eq!(
                    of_type(&site, rtype)
                        .iter()
                        .any(|line| field(line, 0) == host),
                    is_signed
                );
            }
        }
    }
}

#[test]
fn glue_below_a_cut_has_no_nsec3() {
    let site = with_hosts(
        "[defaults]\ndenial = \"nsec3\"",
        "a.koeln,ok,ns.x.a.koeln ns.example,",
        "ns.x.a.koeln,192.0.2.1",
    );
    // The apex, a.koeln, and nic.koeln with its two hosts.
    assert_eq!(of_type(&site, "NSEC3").len(), 5);
}

#[test]
fn the_template_wins_over_the_store_with_a_warning() {
    let site = Site::new("");
    site.write(
        "templates/tld.zone",
        format!("{TEMPLATE}whois TXT \"ours\"\n"),
    );
    site.domains(&format!("whois.koeln,ok,{NS},"));
    site.hosts("a.nic.koeln,192.0.2.99");
    let zone = &site.ok("build --json").json()["zones"][0];
    assert_eq!(
        (
            zone["published"].as_u64(),
            zone["warnings"].as_array().unwrap().len()
        ),
        (Some(0), 2)
    );
    assert_eq!(
        under(&site, "whois.koeln"),
        ["whois.koeln. 86400 IN TXT \"ours\""]
    );
    assert!(!site.read("zones/koeln.zone").contains("192.0.2.99"));
}

#[test]
fn a_domain_belongs_to_the_longest_zone_above_it() {
    let site = built(
        "[zone.\"co.koeln\"]\ntemplate = \"templates/tld.zone\"",
        &format!("co.koeln,ok,{NS},\nx.co.koeln,ok,{NS},"),
    );
    assert_eq!(under(&site, "co.koeln").len(), 2);
    assert!(
        site.zone("co.koeln")
            .contains("x.co.koeln. 14400 IN NS ns1.host.example.")
    );
}

#[test]
fn a_change_of_the_ds_ttl_alone_is_signed_and_transferred() {
    let site = built("", &format!("a.koeln,ok,{NS},{DS}"));
    let (mut zone, old) = (site.zone("koeln"), site.serial("koeln"));
    site.configure("[defaults]\nds_ttl = 600");
    site.ok("build").says("~ a.koeln  TTL");
    let ixfr = site.read(&format!(
        "zones/ixfr/koeln/{old}-{}.ixfr",
        site.serial("koeln")
    ));
    let ixfr_lines: Vec<_> = lines(&ixfr).collect();
    for ttl in [14400, 600] {
        assert!(ixfr_lines.contains(&format!("a.koeln. {ttl} IN DS {DS}")));
        let signature = format!("a.koeln. {ttl} IN RRSIG DS 13 2 {ttl} ");
        assert!(ixfr_lines.iter().any(|line| line.starts_with(&signature)));
    }
    apply_ixfr(&mut zone, &ixfr);
    assert_eq!(zone, site.zone("koeln"));
}

#[test]
fn when_the_last_ds_goes_the_one_nsec3_left_points_to_itself() {
    let site = Site::new("");
    site.write(
        "templates/tld.zone",
        "@ 900 SOA ns.example. h.example. 1 2 3 4 3600\n@ 900 NS ns.example.\n",
    );
    for (ds, links) in [(DS, 2), ("", 1)] {
        site.domains(&format!("a.koeln,ok,{NS},{ds}"));
        site.ok("build");
        assert_eq!(of_type(&site, "NSEC3").len(), links);
    }
    let link = &of_type(&site, "NSEC3")[0];
    assert_eq!(
        field(link, 0),
        format!("{}.koeln.", field(link, 8).to_lowercase())
    );
    // RFC 9077: the lesser of the SOA's TTL and its minimum.
    assert_eq!(field(link, 1), "900");
}

#[test]
fn a_bad_value_written_by_sql_is_left_out_and_cannot_add_a_record() {
    let site = built("", &plain(4));
    site.sql(
        "registry.db",
        "UPDATE domain SET ds = '1 13 2 ZZ', nameservers = nameservers || ' bad;name' WHERE name = 'd0.koeln';
         UPDATE domain SET status = 'serverHoId' WHERE name = 'd1.koeln';
         UPDATE domain SET ds = '\nevil.koeln\t\t\tns1.example ns2.example\t' WHERE name = 'd2.koeln';
         INSERT INTO domain (name, nameservers) VALUES ('x $y.koeln', 'ns1.example ns2.example')",
    );
    for flags in ["", "--full"] {
        site.ok(&format!("build {flags}"))
            .says("left out the DS")
            .says("bad;name")
            .says("serverHoId");
        let owners: BTreeSet<_> = of_type(&site, "NS")
            .iter()
            .map(|l| field(l, 0).to_owned())
            .collect();
        assert_eq!(
            Vec::from_iter(owners),
            ["d0.koeln.", "d2.koeln.", "d3.koeln.", "koeln."]
        );
    }
    assert_eq!(
        site.ok("explain d1.koeln --json").json()["reasons"][0],
        "unknownStatus"
    );
}

#[test]
fn the_next_full_read_fixes_what_the_feed_missed() {
    let site = Site::on_sqlite("");
    site.domains(&plain(3));
    site.ok(&format!("build {NOON}"));
    site.sql("registry.db", "INSERT INTO store_mark (name) VALUES ('bulk'); UPDATE domain SET status = 'serverHold' WHERE name = 'd0.koeln'; DELETE FROM store_mark");
    site.ok("build --now 2027-01-31T12:30:00Z");
    assert_eq!(under(&site, "d0.koeln").len(), 2);
    site.ok("build --now 2027-01-31T13:00:00Z")
        .says("drift")
        .says("- d0.koeln  serverHold");
    site.sql(
        "registry.db",
        "UPDATE domain SET status = 'clientHold' WHERE name = 'd1.koeln'",
    );
    site.ok("build --full --now 2027-01-31T13:00:01Z")
        .says("- d1.koeln  clientHold");
}

#[test]
fn glue_that_goes_with_a_noted_host_is_no_drift() {
    let site = Site::on_sqlite("");
    site.domains(&plain(300));
    site.sql(
        "registry.db",
        "UPDATE domain SET nameservers = 'ns.d0.koeln ns.example' WHERE name = 'd0.koeln';
         INSERT INTO host (name, addresses) VALUES ('ns.d0.koeln', '192.0.2.1')",
    );
    site.ok("build");
    assert_eq!(under(&site, "d0.koeln").len(), 3);
    site.sql("registry.db", "DELETE FROM host");
    let warnings = site.ok("build --full --json").json()["zones"][0]["warnings"].to_string();
    assert!(warnings.contains("ns.d0.koeln"), "{warnings}");
    assert!(!warnings.contains("drift"), "{warnings}");
    assert_eq!(under(&site, "d0.koeln").len(), 2);
}

#[test]
fn a_store_restored_from_a_backup_is_read_whole() {
    let site = Site::on_sqlite("");
    site.domains(&plain(3));
    let backup = std::fs::read(site.path("registry.db")).unwrap();
    site.domains(&format!("d0.koeln,serverHold,{NS},"));
    site.ok("build");
    site.write("registry.db", backup);
    site.domains(&format!("d1.koeln,serverHold,{NS},"));
    site.ok("build")
        .says("+ d0.koeln  no longer serverHold")
        .says("- d1.koeln");
}
