//! The shipped mappings, with and without their feeds.

use std::collections::BTreeSet;

use super::cluster::Cluster;
use super::registries::{
    KEY, KEY_DS, digest, fred, install_feed, namingo, namingo_with_feed, registry, settings, site,
};
use super::{assert_complete, publishes, records, unnoticed};
use crate::harness::{DS, Site};

#[track_caller]
fn assert_records(site: &Site, expected: &[&str]) {
    site.ok("build");
    let expected: BTreeSet<_> = expected.iter().map(|it| it.to_string()).collect();
    assert_eq!(records(site), expected);
}

/// Each write must change the zone, and the feed alone must tell how.
#[track_caller]
fn assert_followed(cluster: &Cluster, site: &Site, writes: &[&str]) {
    for sql in writes {
        let before = records(site);
        cluster.sql(sql);
        assert_complete(site);
        assert_ne!(records(site), before, "{sql}");
    }
}

#[test]
fn a_mapping_can_be_listed_printed_and_is_checked_when_read() {
    let site = Site::on_sqlite("");
    site.ok("mapping").says("namingo").says("FRED's tables");
    site.run("mapping --feed").exits(2).says("no mapping");
    site.run("mapping views --feed").exits(2).says("[[feed]]");
    let (text, url) = (
        site.ok("mapping fred").stdout,
        "url = \"postgres://127.0.0.1/x\"",
    );
    site.write("copy.toml", &text);
    site.write("newer.toml", "format = 2\nmore = true");
    site.write("typo.toml", text.replace("dnskeys =", "dnskey ="));
    site.configure(&format!("[store]\n{url}\nmapping = \"copy.toml\""));
    assert_eq!(
        site.ok("mapping --feed").stdout,
        site.ok("mapping fred --feed").stdout
    );
    for (lines, message) in [
        ("mapping = \"fredd\"", "one of views, namingo, fred"),
        ("mapping = \"newer.toml\"", "upgrade zonegen"),
        ("mapping = \"typo.toml\"", "did you mean `dnskeys`"),
        (
            "mapping = \"fred\"\nstatus.x = \"severHold\"",
            "\"severHold\" is not a status",
        ),
        ("status.x = \"ignore\"", "name its `mapping`"),
    ] {
        site.configure(&format!("[store]\n{url}\n{lines}"));
        site.run("mapping --feed").exits(2).says(message);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn namingo_is_published_and_its_feed_tells_every_change() {
    let cluster = registry(&namingo());
    let site = site(&cluster, "namingo");
    assert_records(
        &site,
        &[
            "one.koeln. NS a.example.",
            "one.koeln. NS ns.one.koeln.",
            &format!("one.koeln. DS {DS}"),
            "ns.one.koeln. A 192.0.2.1",
            "ns.one.koeln. AAAA 2001:db8::1",
            "two.koeln. NS a.example.",
            "two.koeln. NS b.example.",
        ],
    );
    // Without a feed, each build reads everything.
    cluster.sql("UPDATE domain SET rgpstatus = 'redemptionPeriod' WHERE id = 2");
    assert!(!publishes(&site, "two.koeln"));
    site.run("explain two.koeln").says("pendingDelete");

    install_feed(&cluster, &site);
    install_feed(&cluster, &site);
    assert_followed(
        &cluster,
        &site,
        &[
            "UPDATE domain SET rgpstatus = NULL",
            "INSERT INTO domain_status VALUES (1, 'clientHold')",
            "UPDATE domain_status SET status = 'inactive' WHERE status = 'clientHold'",
            "UPDATE host SET name = 'c.example' WHERE id = 1",
            "UPDATE host_addr SET addr = '192.0.2.2' WHERE ip = 'v4'",
            "UPDATE host SET name = 'NS2.One.Koeln.' WHERE id = 3",
            "UPDATE secdns SET domain_id = 2",
            "UPDATE secdns SET keytag = 7",
            "INSERT INTO domain_host_map VALUES (2, 3)",
            "UPDATE domain SET name = 'Müller.koeln' WHERE id = 2",
            "TRUNCATE secdns",
            "DELETE FROM host WHERE id = 2",
            "DELETE FROM domain WHERE id = 1",
        ],
    );
    cluster.sql(&unnoticed("DELETE FROM domain"));
    cluster.sql("INSERT INTO domain_status VALUES (1, 'ok')");
    assert!(
        publishes(&site, "xn--mller-kva.koeln"),
        "only what changed is read"
    );

    // An upgrade of the registry that takes a watched column away does not stop its writers.
    cluster.sql("ALTER TABLE secdns DROP digest");
    cluster.sql("UPDATE secdns SET alg = 8");
    site.run("build").exits(2).says("`ds`").says("digest");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_host_renamed_while_another_transaction_attaches_it_is_followed() {
    let (cluster, site) = namingo_with_feed();
    site.ok("build");
    let mut renamer = cluster.session();
    renamer.run("BEGIN; UPDATE host SET name = 'new.example' WHERE id = 2");
    cluster.sql("INSERT INTO domain_host_map VALUES (1, 2)");
    site.ok("build");
    renamer.run("COMMIT");
    site.ok("build");
    assert!(records(&site).contains("one.koeln. NS new.example."));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn fred_is_published_and_its_feed_tells_every_change() {
    let cluster = registry(&fred());
    let net = "[zone.net]\ntemplate = \"templates/tld.zone\"";
    let site = Site::on_sqlite(&format!("{}{net}", settings(&cluster, "fred")));
    install_feed(&cluster, &site);
    assert_records(
        &site,
        &[
            "one.koeln. NS a.example.",
            "one.koeln. NS ns.one.koeln.",
            "ns.one.koeln. A 192.0.2.1",
            "ns.one.koeln. AAAA 2001:db8::1",
            "two.koeln. NS b.example.",
            "two.koeln. NS ns.one.koeln.",
            "ne.koeln. NS b.example.",
            "ne.koeln. NS ns.one.koeln.",
        ],
    );
    assert!(site.zone("net").iter().any(|line| line.ends_with(KEY_DS)));
    assert_followed(
        &cluster,
        &site,
        &[
            "UPDATE object_state SET valid_to = now() WHERE object_id = 3",
            "INSERT INTO object_state VALUES (2, 15, NULL)",
            "UPDATE domain SET keyset = 30 WHERE id = 1",
            "UPDATE dnskey SET flags = 256",
            "UPDATE host SET fqdn = 'c.example' WHERE id = 4",
            "DELETE FROM host_ipaddr_map WHERE ipaddr = '192.0.2.1'",
            "UPDATE domain SET nsset = 20 WHERE id = 1",
            "UPDATE host SET nssetid = 20 WHERE id = 1",
            "UPDATE object_registry SET name = 'drei.koeln' WHERE id = 3",
            "DELETE FROM domain WHERE id = 5",
        ],
    );
    assert!(records(&site).contains("ns.one.koeln. A 192.0.2.66"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn views_with_names_as_ids_meet_the_contract() {
    let cluster = registry(&format!(
        "CREATE VIEW zonegen_domains (id, name) AS VALUES ('x.koeln', 'x.koeln');
         CREATE VIEW zonegen_statuses (id, status) AS VALUES ('x.koeln', NULL);
         CREATE VIEW zonegen_nameservers (id, host) AS
             VALUES ('x.koeln', 'x.koeln'), ('x.koeln', 'b.example');
         CREATE VIEW zonegen_addresses (host, address) AS VALUES ('x.koeln', inet '192.0.2.1');
         CREATE VIEW zonegen_ds (id, key_tag, algorithm, digest_type, digest) AS
             VALUES ('x.koeln', 51234, 13, 2, '{}');
         CREATE VIEW zonegen_dnskeys (id, flags, protocol, algorithm, public_key) AS
             VALUES ('x.koeln', 257, 3, 13, 'not base64'), ('x.koeln', 257, NULL, 13, '{KEY}')",
        digest()
    ));
    let site = site(&cluster, "own.toml");
    let text = site.ok("mapping views").stdout;
    site.write("own.toml", text.replace("# dnskeys", "dnskeys"));
    let run = site.ok("build").says("DNSKEY \"257 3 13 not base64\"");
    run.says("DNSKEY \"257 (null) 13");
    assert_records(
        &site,
        &[
            "x.koeln. NS x.koeln.",
            "x.koeln. NS b.example.",
            "x.koeln. A 192.0.2.1",
            &format!("x.koeln. DS {DS}"),
        ],
    );
}

/// FRED's generator publishes the rows of `dsrecord` beside the DS records that it makes from keys.
#[test]
#[ignore = "needs PostgreSQL"]
fn freds_ds_records_are_published_or_their_table_is_named() {
    let dsrecord = format!(
        "CREATE TABLE dsrecord (keysetid int, keytag int, alg int, digesttype int, digest text);
         INSERT INTO dsrecord VALUES (31, 51234, 13, 2, '{}');
         UPDATE domain SET keyset = 31 WHERE id = 1; REVOKE SELECT ON dsrecord FROM reader",
        digest()
    );
    let cluster = registry(&(fred() + &dsrecord));
    let site = site(&cluster, "fred");
    install_feed(&cluster, &site);
    site.ok("build").says("GRANT SELECT ON dsrecord");
    site.run("check").exits(1).says("dsrecord");

    cluster.sql("GRANT SELECT ON dsrecord TO reader");
    site.ok("build");
    assert!(records(&site).contains(&format!("one.koeln. DS {DS}")));
    let writes = ["UPDATE dsrecord SET keytag = 7", "DELETE FROM dsrecord"];
    assert_followed(&cluster, &site, &writes);
}
