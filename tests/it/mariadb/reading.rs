//! What is read from MariaDB: all rows, from one snapshot, and as from the other engines.

use super::server::MariaDb;
use super::{registry, site};
use crate::harness::{DS, Site};
use crate::postgres::registries::{self, KEY, KEY_DS, digest};
use crate::postgres::{PLAIN, publishes, records};

#[test]
#[ignore = "needs MariaDB and PostgreSQL"]
fn the_same_registry_gives_the_same_zone_from_sqlite_postgresql_and_mariadb() {
    // More than a page of domains, of which some are held, signed or have glue.
    let mut csv = format!(
        "one.koeln,ok,a.example ns.one.koeln,{DS}\ntwo.koeln,ok,a.example b.example,\n\
         straße.koeln,ok,a.example ns.one.koeln,\nstrasse.koeln,clientHold,a.example b.example,\n\
         gone.koeln,pendingDelete,a.example ns.gone.koeln,\nlame.koeln,ok,a.example,\n\
         x.cologne,ok,ns.gone.koeln ns.one.koeln,\n"
    );
    let mut domains = "(3, 'Straße.koeln', NULL), (4, 'STRASSE.koeln.', NULL),
        (5, 'gone.koeln', 'redemptionPeriod'), (6, 'lame.koeln', NULL), (7, 'x.cologne', NULL)"
        .to_owned();
    for id in 10..4100 {
        let status = if id % 7 == 0 { "serverHold" } else { "ok" };
        let ds = if id % 4 == 0 { DS } else { "" };
        csv += &format!("d{id}.koeln,{status},a.example b.example,{ds}\n");
        domains += &format!(", ({id}, 'd{id}.koeln', NULL)");
    }
    let rows = format!(
        "CREATE INDEX by_id ON domain (id); INSERT INTO domain (id, name, rgpstatus) VALUES {domains};
         INSERT INTO host VALUES (4, 'ns.gone.koeln', 5);
         INSERT INTO host_addr VALUES (4, '192.0.2.4', 'v4');
         INSERT INTO domain_status SELECT id, 'serverHold' FROM domain WHERE id > 9 AND id % 7 = 0;
         INSERT INTO domain_status VALUES (4, 'clientHold');
         INSERT INTO domain_host_map VALUES (3, 1), (3, 3), (4, 1), (4, 2), (5, 1), (5, 4), (6, 1),
             (7, 3), (7, 4);
         INSERT INTO domain_host_map SELECT d.id, h.id FROM domain d, host h WHERE d.id > 9 AND h.id < 3;
         INSERT INTO secdns SELECT id, 51234, 13, 2, '{}' FROM domain WHERE id > 9 AND id % 4 = 0",
        digest()
    );
    let sqlite = Site::on_sqlite(PLAIN);
    sqlite.domains(&csv);
    sqlite.hosts("ns.one.koeln,192.0.2.1 2001:db8::1\nns.gone.koeln,192.0.2.4");
    let cluster = registries::registry(&(registries::namingo() + &rows + "; ANALYZE"));
    let server = registry();
    server.sql(&rows);

    let postgres = registries::site(&cluster, "namingo");
    let mariadb = site(&server, "namingo");
    // At a later time, zonegen's own store would have ended the imported deletion.
    let build = format!("build --now {:.0}", jiff::Timestamp::now());
    let zones = [&sqlite, &postgres, &mariadb].map(|site| {
        site.ok(&build);
        ["koeln", "cologne"].map(|zone| site.read(&format!("zones/{zone}.zone")))
    });
    assert!(zones[0] == zones[1] && zones[0] == zones[2]);
    assert!(records(&mariadb).contains("xn--strae-oqa.koeln. NS ns.one.koeln."));

    mariadb.run("explain gone.koeln").says("pendingDelete");
    mariadb.ok("export koeln --format csv").says("ns.one.koeln");
    for line in ["domain delete one.koeln", "domain show one.koeln", "tick"] {
        mariadb.run(line).exits(3).says("another system's database");
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn views_meet_the_contract_and_a_bad_value_costs_only_itself() {
    let server = MariaDb::start();
    server.sql(&format!(
        "CREATE TABLE names (name varchar(99)); CREATE TABLE flags (name varchar(99), flag blob);
         INSERT INTO names VALUES ('example.net'), ('held.net'), ('odd.net'), ('*.net'), (NULL),
             ('twin.net'), ('ｔwin.net.');
         INSERT INTO flags VALUES ('example.net', NULL), ('HELD.NET', 'serverHold'),
             ('odd.net', x'6f6bfc'), ('ｔwin.net.', 'clientHold');
         CREATE VIEW zonegen_domains (id, name) AS SELECT name, name AS again FROM names;
         CREATE VIEW zonegen_statuses (id, status) AS SELECT name, flag FROM flags;
         CREATE VIEW zonegen_nameservers (id, host) AS SELECT name, host FROM names,
             (SELECT 'ns.example.net' AS host UNION SELECT 'b.example' UNION SELECT NULL) AS hosts;
         CREATE VIEW zonegen_addresses (host, address) AS
             SELECT 'NS.example.net', CAST('2001:db8::1' AS inet6) UNION SELECT 'ns.example.net', NULL;
         CREATE VIEW zonegen_ds (id, key_tag, algorithm, digest_type, digest) AS
             SELECT 'example.net', 51234, 13, 2, '{}' UNION SELECT 'example.net', NULL, 13, 2, 'ab';
         CREATE VIEW zonegen_dnskeys (id, flags, protocol, algorithm, public_key) AS
             SELECT 'example.net', 257, 3, 13, '{KEY}';
         SET GLOBAL sql_select_limit = 1",
        digest()
    ));
    let configure = |site: &Site, mapping| {
        let store = super::settings(&server.url("reader", "registry"), mapping);
        site.configure(&format!(
            "{store}[zone.net]\ntemplate = \"templates/tld.zone\""
        ));
    };
    let site = Site::on_sqlite("");
    let delegations = || {
        let mut records = site.zone("net");
        records.retain(|line| !line.starts_with("net.") && !line.contains("nic.net."));
        let short = |line: &String| line.split_once(" IN ").unwrap().1.to_owned();
        let mut records: Vec<_> = records.iter().map(short).collect();
        records.sort();
        records
    };
    configure(&site, "views");
    site.ok("build");
    let run = site.run("check").says("*.net").says("(null) 13 2 ab");
    run.says("ok\u{fffd}").says("more than once");
    let mut expected = vec![
        "AAAA 2001:db8::1".to_owned(),
        format!("DS {DS}"),
        "NS b.example.".to_owned(),
        "NS ns.example.net.".to_owned(),
    ];
    assert_eq!(delegations(), expected);

    let text = site.ok("mapping views").stdout;
    site.write("own.toml", text.replace("# dnskeys", "dnskeys"));
    configure(&site, "own.toml");
    site.ok("build");
    expected.insert(2, format!("DS {KEY_DS}"));
    assert_eq!(delegations(), expected);

    server.sql("DROP VIEW zonegen_statuses");
    site.run("build").exits(2).says("`statuses`");
}

#[test]
#[ignore = "needs MariaDB"]
fn a_read_sees_one_snapshot_and_gives_way_to_locks() {
    let server = registry();
    server.sql("SET GLOBAL TRANSACTION ISOLATION LEVEL READ UNCOMMITTED");
    let site = site(&server, "gated.toml");
    let text = site.ok("mapping namingo").stdout;
    // The addresses are read after the domains, and before the statuses.
    let gate = "ON a.host_id = h.id WHERE GET_LOCK(concat('gate', h.id), 600)";
    site.write("gated.toml", text.replace("ON a.host_id = h.id", gate));
    let mut writer = server.session();
    writer.run("INSERT INTO domain_status VALUES (2, 'serverHold'); DO GET_LOCK('gate3', 0)");
    std::thread::scope(|scope| {
        scope.spawn(|| site.ok("build"));
        server.wait_for_reader("User lock");
        writer.run(
            "DELETE FROM domain_status; UPDATE host SET name = 'ns2.one.koeln' WHERE id = 3;
             DO RELEASE_LOCK('gate3')",
        );
    });
    assert!(records(&site).iter().all(|it| !it.starts_with("two")));
    assert!(records(&site).contains("one.koeln. NS ns.one.koeln."));

    // While the reader waits for one table, the others can be changed, and even replaced.
    site.write("gated.toml", text);
    writer.run("LOCK TABLES secdns WRITE");
    std::thread::scope(|scope| {
        scope.spawn(|| site.ok("build"));
        server.wait_for_reader("Waiting for table metadata lock");
        server.sql(
            "ALTER TABLE domain ADD note text; CREATE TABLE fresh LIKE domain_status;
             INSERT INTO fresh VALUES (1, 'serverHold');
             RENAME TABLE domain_status TO stale, fresh TO domain_status",
        );
        writer.run("UNLOCK TABLES");
    });
    assert!(records(&site).iter().all(|it| it.starts_with("two")));
    assert!(publishes(&site, "two.koeln"));

    server.sql("ALTER TABLE stale ENGINE = MyISAM");
    site.ok("build");
    server.sql("ALTER TABLE host_addr ENGINE = MyISAM");
    site.run("build").exits(2).says("host_addr ENGINE = InnoDB");
}

#[test]
#[ignore = "needs MariaDB"]
fn a_table_without_snapshots_is_noticed_behind_views() {
    let server = registry();
    server.sql(
        "RENAME TABLE domain_status TO flags; CREATE VIEW inner_view AS SELECT * FROM flags;
         CREATE VIEW domain_status AS SELECT f.* FROM inner_view f, domain d WHERE d.id = domain_id",
    );
    let site = site(&server, "namingo");
    site.ok("build");
    site.ok("check");

    // With SELECT alone, zonegen cannot tell which tables a view reads.
    server.sql("ALTER TABLE flags ENGINE = MyISAM");
    site.ok("build").says("may read the table flags");
    site.run("check").exits(1).says("SHOW VIEW");

    server.sql("GRANT SHOW VIEW ON registry.* TO reader");
    site.run("build").exits(2).says("flags ENGINE = InnoDB");
    server.sql("ALTER TABLE flags ENGINE = InnoDB; CREATE TABLE unrelated (a int) ENGINE = MyISAM");
    site.ok("check");
}
