//! Databases whose encoding takes bytes that have no place in UTF-8.

use super::cluster::Cluster;
use super::*;
use crate::harness::Session;

#[test]
#[ignore = "needs PostgreSQL"]
fn a_latin_1_byte_costs_only_its_value() {
    let cluster = Cluster::start();
    cluster.sql("CREATE DATABASE raw ENCODING 'SQL_ASCII' TEMPLATE template0");
    let url = format!("{}?dbname=raw", cluster.url());
    let site = Site::on_sqlite(&(shared(&url) + PLAIN));
    register(&site, 4);
    site.ok("build");
    Session::new(&url).run(
        r"UPDATE domain SET nameservers = nameservers || E' b\xfcro.example', registrar = E'\xfc',
              due = 0 WHERE name = 'd1.koeln';
          UPDATE domain SET status = E'gesperrt\xa0' WHERE name = 'd2.koeln';
          INSERT INTO domain (name, due) VALUES (E'm\xfcller.koeln', 0)",
    );
    for line in [
        "build",
        "build --full",
        "domain show d1.koeln",
        "domain list",
    ] {
        site.ok(line).says("b\u{fffd}ro.example");
    }
    assert!(publishes(&site, "d1.koeln") && !publishes(&site, "d2.koeln"));
    site.ok("domain update d1.koeln --add-status serverHold");
    assert!(!publishes(&site, "d1.koeln"));
    site.ok("domain delete d1.koeln");
    site.ok("domain delete d2.koeln");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_latin_1_byte_in_another_systems_tables_costs_only_its_value() {
    let cluster = Cluster::start();
    cluster.sql("CREATE DATABASE raw ENCODING 'SQL_ASCII' TEMPLATE template0");
    let url = format!("{}?dbname=raw", cluster.url());
    let store = format!("[store]\nurl = \"{url}\"\nmapping = \"namingo\"\n");
    let site = Site::on_sqlite(&(store + PLAIN));
    let mut registry = Session::new(&url);
    registry.run(&registries::namingo());
    registry.run(&site.ok("mapping --feed").stdout);
    site.ok("build");
    let mut expected = records(&site);
    expected.retain(|record| !record.starts_with("two.koeln"));

    for sql in [
        r"INSERT INTO domain_status VALUES (2, E'gesperrt\xa0')",
        r"INSERT INTO host_addr VALUES (3, E'192.0.2.\xb2');
          INSERT INTO secdns VALUES (1, 1, 13, 2, E'\xc3')",
        r"INSERT INTO domain VALUES (3, E'm\xfcller.koeln');
          INSERT INTO host VALUES (4, E'b\xfcro.example');
          INSERT INTO domain_host_map VALUES (1, 4), (3, 1), (3, 2)",
    ] {
        registry.run(sql);
        site.ok("build").says("\u{fffd}");
        assert_eq!(records(&site), expected, "{sql}");
    }
    site.ok("build --full").says("b\u{fffd}ro.example");
    assert_eq!(records(&site), expected);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_byte_that_the_encoding_leaves_undefined_costs_only_its_value() {
    let cluster = Cluster::start();
    // The A-labels are from Python's `idna` codec.
    for (encoding, undefined, name, a_label) in [
        ("win1252", r"\x81", "müller", "xn--mller-kva"),
        ("win1251", r"\x98", "пример", "xn--e1afmkfd"),
        ("iso_8859_7", r"\xae", "δοκιμή", "xn--jxalpdlp"),
        ("euc_jp", r"\xf5\xa1", "テスト", "xn--zckzah"),
    ] {
        cluster.sql(&format!(
            "CREATE DATABASE {encoding} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0"
        ));
        let url = format!("{}?dbname={encoding}", cluster.url());
        let store = format!("[store]\nurl = \"{url}\"\nmapping = \"namingo\"\n");
        let site = Site::on_sqlite(&(store + PLAIN));
        let mut registry = Session::new(&url);
        registry.run(&registries::namingo());
        registry.run(&site.ok("mapping --feed").stdout);
        registry.run(&format!(
            "INSERT INTO domain VALUES (4, '{name}.koeln');
             INSERT INTO domain_host_map VALUES (4, 1), (4, 2)"
        ));
        site.ok("build");
        let mut expected = records(&site);
        assert!(expected.contains(&format!("{a_label}.koeln. NS a.example.")));
        expected.retain(|record| !record.starts_with("two.koeln"));

        for sql in [
            "INSERT INTO domain_status VALUES (2, E'held?')",
            "INSERT INTO host_addr VALUES (3, E'192.0.2.?')",
            "INSERT INTO domain VALUES (3, E'x?.koeln'); INSERT INTO host VALUES (4, E'x?.example');
             INSERT INTO domain_host_map VALUES (1, 4), (3, 1), (3, 2)",
        ] {
            registry.run(&sql.replace('?', undefined));
            site.ok("build").says("warning");
            assert_eq!(records(&site), expected, "{encoding}: {sql}");
        }
        registry.run("INSERT INTO domain_status VALUES (4, 'serverHold')");
        assert!(!publishes(&site, &format!("{a_label}.koeln")));
    }
}
