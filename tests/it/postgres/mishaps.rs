//! What other programs do to a store, on both engines: triggers go, rows are locked or malformed.

use super::cluster::Cluster;
use super::registries::{install_feed, namingo_with_feed};
use super::{PLAIN, publishes, register, shared, unnoticed};
use crate::harness::{Child, NS, Session, Site};

fn hold(number: u32) -> String {
    format!("UPDATE domain SET status = 'serverHold' WHERE name = 'd{number}.koeln'")
}

/// A hold gets out while the triggers are off, after they are back, and if no build saw them off.
fn assert_no_hold_is_missed(site: &Site, damage: &str, repair: &str) {
    let sql = |sql: &str| site.sql("registry.db", sql);
    register(site, 4);
    site.ok("build");
    sql(&format!("{damage}; {}", hold(0)));
    assert!(!publishes(site, "d0.koeln"));
    sql(&format!("{}; {repair}", hold(1)));
    assert!(!publishes(site, "d1.koeln"));
    sql(&format!("{damage}; {}; {repair}", hold(2)));
    assert!(!publishes(site, "d2.koeln"));
}

#[test]
fn no_hold_is_missed_for_want_of_a_trigger_in_sqlite() {
    let repair = "CREATE TRIGGER domain_update AFTER UPDATE ON domain
                  BEGIN INSERT INTO store_change (kind, name) VALUES ('domain', new.name); END";
    assert_no_hold_is_missed(
        &Site::on_sqlite(PLAIN),
        "DROP TRIGGER domain_update",
        repair,
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_hold_is_missed_for_want_of_a_trigger_in_postgresql() {
    let cluster = Cluster::start();
    let site = Site::on_sqlite(&(shared(&cluster.url()) + PLAIN));
    let switch = |to| format!("ALTER TABLE domain {to} TRIGGER ALL");
    assert_no_hold_is_missed(&site, &switch("DISABLE"), &switch("ENABLE"));
    cluster.sql(&unnoticed(&hold(3)));
    assert!(publishes(&site, "d3.koeln"), "the feed is followed again");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_hold_is_missed_when_an_upgrade_of_the_registry_replaces_a_table() {
    let (cluster, site) = namingo_with_feed();
    site.ok("build");
    cluster.sql(
        "ALTER TABLE domain_status RENAME TO old; CREATE TABLE domain_status (LIKE old);
         INSERT INTO domain_status VALUES (1, 'serverHold')",
    );
    assert!(!publishes(&site, "one.koeln"));
    install_feed(&cluster, &site);
    site.ok("build");
    cluster.sql(&unnoticed("DELETE FROM domain_status"));
    assert!(!publishes(&site, "one.koeln"), "the feed is followed again");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_import_that_meets_a_locked_row_gives_up_and_lets_a_hold_pass() {
    let cluster = Cluster::start();
    let site = Site::on_sqlite(&(shared(&cluster.url()) + PLAIN));
    register(&site, 4);
    let mut other = cluster.session();
    other.run("BEGIN; SELECT FROM domain WHERE name = 'd2.koeln' FOR UPDATE");
    site.write(
        "in.csv",
        format!("name,nameservers\na.koeln,{NS}\nd2.koeln,{NS} ns3.host.example\n"),
    );
    let import = Child::start(&mut site.command(&["import", "in.csv"]));
    site.ok("domain update d1.koeln --add-status serverHold");
    import
        .finish()
        .exits(2)
        .says("a row or table")
        .says("nothing was imported");
    assert!(!publishes(&site, "a.koeln") && !publishes(&site, "d1.koeln"));

    other.run("ROLLBACK");
    site.ok("import in.csv");
    assert!(publishes(&site, "a.koeln"));
}

/// `d1.koeln` has a registrar that ends in a Latin-1 byte, and `d2.koeln` a malformed expiry.
fn assert_export_and_import_work(site: &Site) {
    let export = site
        .ok("export koeln --format csv")
        .says("d1.koeln: left out the bad bytes");
    let export = export.says("d2.koeln: left out the expiry date");
    for row in [
        format!("d1.koeln,ok,{NS},,b\u{fffd},,,,\n"),
        format!("d2.koeln,ok,{NS},,,,,,\n"),
    ] {
        assert!(export.stdout.contains(&row), "{export:?}");
    }
    site.write("in.csv", export.stdout.replace("d3.koeln", "new.koeln"));
    site.ok("import --replace in.csv");
    assert!(publishes(site, "new.koeln") && !publishes(site, "d3.koeln"));
}

#[test]
fn malformed_values_in_sqlite_stop_neither_export_nor_import() {
    let site = Site::on_sqlite(PLAIN);
    register(&site, 4);
    site.sql(
        "registry.db",
        "UPDATE domain SET registrar = x'62fc' WHERE name = 'd1.koeln';
         UPDATE domain SET created = 1.5, expires = 'soon' WHERE name = 'd2.koeln';
         PRAGMA ignore_check_constraints = on;
         INSERT INTO domain (name) VALUES (CAST(x'7afc' AS TEXT)), (x'7a7a');
         INSERT INTO host (name) VALUES (CAST(x'7afc' AS TEXT));
         INSERT INTO imported_serial (zone, serial) VALUES ('koeln', 'many')",
    );
    assert_export_and_import_work(&site);

    let zone = "koeln. 60 SOA a.example. b.example. 2023159809 1 1 1 1\n\
                x.koeln. 60 NS a.example.\nx.koeln. 60 NS b.example.\n";
    site.write("old.zone", zone);
    site.ok("import old.zone");
    site.ok("build");
    assert!(site.serial("koeln") > 2_023_159_809);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn malformed_values_in_postgresql_stop_neither_export_nor_import() {
    let cluster = Cluster::start();
    cluster.sql("CREATE DATABASE raw ENCODING 'SQL_ASCII' TEMPLATE template0");
    let url = format!("{}?dbname=raw", cluster.url());
    let site = Site::on_sqlite(&(shared(&url) + PLAIN));
    register(&site, 4);
    Session::new(&url).run(
        r"UPDATE domain SET registrar = E'b\xfc' WHERE name = 'd1.koeln';
          UPDATE domain SET expires = 9e18 WHERE name = 'd2.koeln';
          INSERT INTO domain (name) VALUES (E'z\xfc')",
    );
    assert_export_and_import_work(&site);
}
