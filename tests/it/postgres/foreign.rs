//! The read-only mode: bad rows, statuses, snapshots and replicas.

use super::registries::{
    digest, install_feed, namingo, namingo_with_feed, registry, settings, site,
};
use super::{assert_complete, publishes, records, unnoticed};
use crate::harness::peers::{self, Serve};
use crate::harness::{NS, wait_for};

fn serving() -> String {
    peers::settings("127.0.0.1:0".parse().unwrap(), "", &[])
}

#[track_caller]
fn wait_until_published(serve: &Serve, name: &str, expected: bool) {
    serve.client().wait_for_serial("koeln", |_| true);
    wait_for(&format!("a change to {name}"), || {
        let zone = serve.client().axfr("koeln").records;
        expected == zone.iter().any(|it| it.name.starts_with(name))
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn commands_that_write_refuse_and_those_that_read_work() {
    let cluster = registry(&namingo());
    let site = site(&cluster, "namingo");
    site.write(
        "d.csv",
        format!("name,status,nameservers,ds\nd.koeln,ok,{NS},\n"),
    );
    for line in [
        "domain create new.koeln",
        "domain delete one.koeln",
        "domain show one.koeln",
        "host set ns.one.koeln --address 192.0.2.9",
        "tick",
        "import d.csv",
    ] {
        site.run(line).exits(3).says("another system's database");
    }
    site.run("diff").exits(1);
    site.ok("build");
    site.ok("explain one.koeln");
    site.ok("export koeln --format csv").says("ns.one.koeln");
    site.ok("check");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_bad_value_is_left_out_and_its_domain_is_judged_on_the_rest() {
    let (cluster, site) = namingo_with_feed();
    site.ok("build");
    let before = records(&site);
    cluster.sql(&format!(
        "INSERT INTO domain VALUES (3, NULL), (4, '*.koeln'), (5, ''), (6, 'short.koeln'), (NULL, 'noid.koeln');
         INSERT INTO host VALUES (4, NULL), (5, E'x.example.\\nevil.koeln. 1 IN A 192.0.2.9'), (6, '.');
         INSERT INTO domain_host_map VALUES (1, 4), (1, 5), (1, 6), (1, 1), (4, 1), (4, 2), (6, 1), (6, 5);
         INSERT INTO host_addr VALUES (3, '192.0.2.256'), (3, NULL), (3, '192.0.2.0/24');
         INSERT INTO secdns VALUES (1, 1, 13, 2, 'abc'), (1, NULL, 13, 2, '{0}'), (1, -5, 13, 2, '{0}')",
        digest()
    ));
    for line in ["build", "build --full"] {
        let warnings =
            site.ok(&format!("{line} --json")).json()["zones"][0]["warnings"].to_string();
        for value in [
            "evil.koeln",
            "192.0.2.256",
            "192.0.2.0/24",
            "13 2 abc",
            "-5 13",
            "(null) 13",
            "has NULL there",
        ] {
            assert!(warnings.contains(value), "{line}: no {value} in {warnings}");
        }
        assert_eq!(records(&site), before);
    }
    site.run("check").exits(1).says("*.koeln");
    site.run("explain short.koeln").says("tooFewNameservers");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_withheld_twin_wins_however_it_is_spelled() {
    let (cluster, site) = namingo_with_feed();
    // Enough for a full read to take more than one page.
    cluster.sql(
        "INSERT INTO domain VALUES (3, 'XN--MLLER-KVA.koeln');
         INSERT INTO domain SELECT n, 'd' || n || '.koeln' FROM generate_series(10, 4100) AS n;
         INSERT INTO domain_host_map SELECT n, h FROM generate_series(3, 4100) n, generate_series(1, 2) h;
         INSERT INTO domain_status VALUES (4, 'serverHold')",
    );
    for (name, id, twin) in [
        ("two.koeln", 4, "two.koeln"),
        ("two.koeln", 4, "TWO.Koeln."),
        ("two.koeln", 4, "ｔｗｏ.koeln"),
        ("two.koeln", 9999, "two.koeln."),
        ("xn--mller-kva.koeln", 4, "MÜLLER.koeln"),
    ] {
        assert!(publishes(&site, name));
        cluster.sql(&format!("INSERT INTO domain VALUES ({id}, '{twin}')"));
        site.ok("build").says("more than once");
        assert!(!publishes(&site, name), "{twin}");
        assert_complete(&site);
        cluster.sql(&format!("DELETE FROM domain WHERE id = {id}"));
    }
    cluster.sql("INSERT INTO domain VALUES (5, 'Two.koeln')");
    assert_complete(&site);
    assert!(publishes(&site, "two.koeln"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_unknown_status_withholds_until_the_settings_map_or_ignore_it() {
    let (cluster, site) = namingo_with_feed();
    cluster.sql("INSERT INTO domain_status VALUES (1, 'Premium Name'), (2, 'suspended')");
    site.ok("build").says("Premium Name");
    assert!(records(&site).is_empty());
    let map = "[store.status]\n\"premium name\" = \"ignore\"\nSuspended = \"serverHold\"";
    site.configure(&format!("{}{map}", settings(&cluster, "namingo")));
    assert!(publishes(&site, "one.koeln") && !publishes(&site, "two.koeln"));
    let explained = site.run("explain two.koeln --json").json();
    assert_eq!(explained["reasons"], serde_json::json!(["serverHold"]));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_hold_is_not_lost_while_its_table_is_refilled() {
    let cluster = registry(&namingo());
    let (site, mut loader) = (site(&cluster, "namingo"), cluster.session());
    loader.run("BEGIN; TRUNCATE domain_status");
    std::thread::scope(|scope| {
        scope.spawn(|| site.ok("build"));
        cluster.wait_until_blocked();
        loader.run("INSERT INTO domain_status VALUES (1, 'serverHold'); COMMIT");
    });
    assert!(records(&site).iter().all(|it| it.starts_with("two.koeln")));
    assert_eq!(records(&site).len(), 2);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn domains_and_addresses_come_from_one_snapshot() {
    let cluster = registry(&namingo());
    let (site, mut writer) = (site(&cluster, "gated.toml"), cluster.session());
    let gated = "FROM secdns, pg_advisory_xact_lock_shared(1)\"";
    let text = site.ok("mapping namingo").stdout;
    site.write("gated.toml", text.replace("FROM secdns\"", gated));
    writer.run("SELECT pg_advisory_lock(1)");
    std::thread::scope(|scope| {
        scope.spawn(|| site.ok("build"));
        cluster.wait_until_blocked();
        writer.run("UPDATE host SET name = 'ns2.one.koeln' WHERE id = 3");
        writer.run("SELECT pg_advisory_unlock(1)");
    });
    assert!(records(&site).contains("ns.one.koeln. A 192.0.2.1"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn serve_polls_without_a_feed_and_rereads_an_edited_mapping() {
    let cluster = registry(&namingo());
    let store = settings(&cluster, "own.toml");
    let site = peers::site(&format!("{store}poll = \"1s\"\n{}", serving()));
    let text = peers::site("").ok("mapping namingo").stdout;
    site.write("own.toml", &text);
    let serve = Serve::start(&site);
    wait_until_published(&serve, "two.koeln", true);
    cluster.sql("INSERT INTO domain_status VALUES (2, 'odd')");
    wait_until_published(&serve, "two.koeln", false);
    site.write("own.toml", format!("{text}\n[status]\nodd = \"ignore\""));
    wait_until_published(&serve, "two.koeln", true);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_select_only_role_follows_the_feed_on_a_hot_standby() {
    let primary = registry(&namingo());
    install_feed(&primary, &site(&primary, "namingo"));
    let replica = primary.hot_standby();
    let store = settings(&replica, "namingo");
    let site = peers::site(&format!("{store}poll = \"1h\"\n{}", serving()));
    let serve = Serve::start(&site);
    wait_until_published(&serve, "one.koeln", true);
    primary.sql(&unnoticed("DELETE FROM host_addr"));
    let mut long = primary.session();
    long.run("BEGIN; UPDATE domain SET name = 'late.koeln' WHERE id = 2");
    primary.sql(
        "INSERT INTO domain VALUES (3, 'early.koeln'); INSERT INTO domain_host_map VALUES (3, 1), (3, 2)",
    );
    wait_until_published(&serve, "early.koeln", true);
    long.run("COMMIT");
    wait_until_published(&serve, "late.koeln", true);
    // Only what changed was read.
    wait_until_published(&serve, "ns.one.koeln", true);
    assert!(!serve.log().contains("ERROR"), "{}", serve.log());
    assert!(!replica.folder.read("log").contains("ERROR"));
}
