//! zonegen's own store on PostgreSQL, and what its change feed must not miss.

use super::cluster::Cluster;
use super::{PLAIN, assert_complete, publishes, records, register, shared, unnoticed};
use crate::harness::peers::Signal;
use crate::harness::{DS, NS, Session, Site};

/// A built site whose history is a file, so that the store can be restored alone.
fn start() -> (Cluster, Site) {
    let cluster = Cluster::start();
    let site = Site::on_sqlite(&format!("{PLAIN}[store]\nurl = \"{}\"", cluster.url()));
    register(&site, 10);
    site.ok("build");
    (cluster, site)
}

fn hold(number: u32) -> String {
    format!("UPDATE domain SET status = 'serverHold' WHERE name = 'd{number}.koeln'")
}

/// Statements that each make an entry in the feed, and leave the zone as it is.
fn chatter(count: u32) -> String {
    format!(
        "DO $$ BEGIN FOR i IN 1..{count} LOOP
             INSERT INTO host (name) VALUES ('h' || gen_random_uuid() || '.example');
         END LOOP; END $$"
    )
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_same_registry_gives_the_same_records_on_both_engines() {
    let cluster = Cluster::start();
    // This locale passes over hyphens and puts digits in numeric order.
    cluster.sql(
        "CREATE DATABASE postgres_icu TEMPLATE template0
         LOCALE_PROVIDER icu ICU_LOCALE 'de-u-ka-shifted-kn'",
    );
    let postgres = shared(&format!("{}_icu", cluster.url()));
    let [sqlite, postgres] = ["", &postgres].map(|databases| {
        let site = Site::on_sqlite(&format!("{PLAIN}{databases}"));
        let run = |line: &str| {
            site.ok(&format!("{line} --now 2027-01-31T12:00:00Z"))
                .stdout
        };
        register(&site, 4100);
        site.domains(&format!(
            "d-5.koeln,ok,{NS},\nstraße.koeln,ok,ns.straße.koeln ns.host.example,{DS}\n\
             held.koeln,clientHold,{NS},{DS}\none.koeln,ok,ns.host.example,\nx.cologne,ok,{NS},"
        ));
        site.hosts("ns.straße.koeln,192.0.2.1 2001:db8::1\nns.held.koeln,192.0.2.2");
        run("build");
        run("domain update d1.koeln --add-status serverHold");
        run("domain delete d2.koeln");
        run("host set ns.straße.koeln --address 192.0.2.3");
        run("build");
        assert!(records(&site).contains("ns.xn--strae-oqa.koeln. A 192.0.2.3"));
        let printed = ["export koeln --format csv", "domain list"].map(run);
        (site.zone("koeln"), site.zone("cologne"), printed)
    });
    assert!(sqlite == postgres);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_long_transaction_that_commits_after_a_later_one_is_not_missed() {
    let (cluster, site) = start();
    cluster.sql(&unnoticed(&hold(9)));
    let mut long = cluster.session();
    long.run(&format!("BEGIN; {}", hold(1)));
    cluster.sql(&format!("BEGIN; {}; ROLLBACK", hold(3)));
    cluster.sql(&hold(2));
    assert!(publishes(&site, "d1.koeln") && !publishes(&site, "d2.koeln"));
    long.run("COMMIT");
    assert!(!publishes(&site, "d1.koeln") && publishes(&site, "d3.koeln"));

    assert!(publishes(&site, "d9.koeln"), "only what changed is read");
    site.ok("build --full").says("drift").says("d9.koeln");
    assert!(!publishes(&site, "d9.koeln"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn direct_writes_by_any_role_are_followed() {
    let (cluster, site) = start();
    cluster.sql("CREATE ROLE epp LOGIN; GRANT ALL ON domain, host TO epp");
    let mut epp = Session::new(&cluster.url_for("epp"));
    for sql in [
        "INSERT INTO domain (name, nameservers) VALUES ('new.koeln', 'a.new.koeln b.example')",
        "INSERT INTO host VALUES ('a.new.koeln', '192.0.2.1')",
        "UPDATE host SET addresses = '192.0.2.2'",
        "UPDATE domain SET name = 'renamed.koeln' WHERE name = 'd1.koeln'",
        "DELETE FROM domain WHERE name = 'd2.koeln'",
        "TRUNCATE host",
        "TRUNCATE domain; INSERT INTO domain (name, nameservers) VALUES ('x.koeln', 'a.x b.x')",
    ] {
        let before = records(&site);
        epp.run(sql);
        assert_complete(&site);
        assert_ne!(records(&site), before, "{sql}");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_table_that_is_being_refilled_is_never_seen_empty() {
    let (cluster, site) = start();
    let (before, mut loader) = (records(&site), cluster.session());
    loader.run("BEGIN; CREATE TEMP TABLE kept AS TABLE domain; TRUNCATE domain");
    std::thread::scope(|scope| {
        scope.spawn(|| site.ok("build --full"));
        cluster.wait_until_blocked();
        loader.run("INSERT INTO domain TABLE kept; COMMIT");
    });
    assert_eq!(records(&site), before);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_idle_build_writes_nothing_whatever_else_commits() {
    let cluster = Cluster::start();
    let site = Site::on_sqlite(&shared(&cluster.url()));
    let mut long = cluster.session();
    long.run("BEGIN; CREATE TABLE unrelated ()");
    register(&site, 10);
    site.ok("build");
    let revisions = || cluster.sql("SELECT revision FROM zone_head ORDER BY zone");
    let before = revisions();
    long.run("COMMIT; UPDATE domain SET registrar = 'other'; DELETE FROM host");
    site.ok("build");
    assert_eq!(revisions(), before);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn pruning_bounds_the_feed_and_loses_no_change() {
    let (cluster, site) = start();
    cluster.sql(&unnoticed(&hold(9)));
    let mut long = cluster.session();
    long.run(&format!("BEGIN; {}", hold(1)));
    for _ in 0..2 {
        cluster.sql(&chatter(3600));
        assert!(publishes(&site, "d9.koeln"), "who keeps up reads no more");
    }
    let rows = cluster.sql("SELECT count(*) FROM zonegen_change");
    assert!(rows[0].parse::<u32>().unwrap() <= 6000, "{rows:?}");
    // Its entry is pruned before any build has seen it.
    long.run("COMMIT");
    cluster.sql(&chatter(1000));
    assert!(!publishes(&site, "d1.koeln"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_statement_too_large_to_list_has_everything_read() {
    let (cluster, site) = start();
    cluster.sql(&unnoticed(&hold(9)));
    cluster.sql("INSERT INTO host SELECT n || '.example' FROM generate_series(1, 50001) AS n");
    assert!(!publishes(&site, "d9.koeln"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_store_restored_from_a_dump_or_a_backup_is_read_anew() {
    let (mut cluster, site) = start();
    cluster.tool(&format!("pg_dump -Fc -f dump {}", cluster.url()));
    cluster.stop(Signal::INT);
    cluster.folder.tool("cp -a data backup").exits(0);
    cluster.launch();
    cluster.sql(&hold(1));
    assert!(!publishes(&site, "d1.koeln"));

    // Each new entry gets the number of one that the restore took away.
    cluster.tool(&format!("pg_restore --clean -d {} dump", cluster.url()));
    cluster.sql(&hold(2));
    assert!(publishes(&site, "d1.koeln") && !publishes(&site, "d2.koeln"));

    cluster.stop(Signal::INT);
    cluster.folder.tool("mv data lost").exits(0);
    cluster.folder.tool("mv backup data").exits(0);
    cluster.launch();
    cluster.sql(&hold(3));
    assert!(publishes(&site, "d2.koeln") && !publishes(&site, "d3.koeln"));
}
