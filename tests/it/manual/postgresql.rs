//! The PostgreSQL page: zonegen's own databases, another system's registry, and the change feed.

use super::{Reader, rows};
use crate::harness::{Session, Site, wait_for};
use crate::postgres::cluster::Cluster;
use crate::postgres::registries::namingo;

const PAGE: &str = include_str!("../../../docs/postgresql.md");

/// PostgreSQL's programs reach `cluster` as its administrator.
fn reader(cluster: &Cluster) -> Reader {
    let mut reader = Reader::new(PAGE, Site::on_sqlite(""));
    let port = cluster.port();
    let server = format!("-h 127.0.0.1 -p {port} -U admin");
    let page = &mut reader.page;
    // -P would ask for a password on the terminal.
    page.replace("createuser -P", format!("createuser {server}"));
    page.replace("createdb", format!("createdb {server}"));
    page.replace("psql", format!("psql -X {server}"));
    page.replace("192.0.2.5/", format!("localhost:{port}/"));
    page.replace("/CN=db.example", "/CN=localhost");
    page.replace("DNS:db.example", "DNS:localhost");
    reader.site.write("keys/postgres.password", "secret\n");
    reader
}

fn session(cluster: &Cluster, database: &str) -> Session {
    Session::new(&format!("{}?dbname={database}", cluster.url()))
}

/// Gives the server the certificate that the page's command makes.
fn switch_on_tls(reader: &mut Reader, cluster: &Cluster) {
    let authority = "openssl req -x509 -noenc -newkey ec -pkeyopt ec_paramgen_curve:P-256 \
                     -subj /CN=authority -keyout ca.key -out ca.pem";
    reader.site.tool(authority).exits(0);
    reader.page.run("Certificates", reader.site.root()).exits(0);
    for name in ["server.key", "server.crt"] {
        let path = format!("data/{name}");
        cluster.folder.write(&path, reader.site.read(name));
        cluster.hand_over(&path, 0o600);
    }
    cluster.sql("ALTER SYSTEM SET ssl = on");
    cluster.sql("SELECT pg_reload_conf()");
    wait_for("the server to use TLS", || {
        cluster.sql("SHOW ssl") == ["on"]
    });
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn the_own_store_is_set_up_and_its_feed_is_repaired() {
    let cluster = Cluster::start();
    let mut reader = reader(&cluster);
    switch_on_tls(&mut reader, &cluster);
    reader.ok("Connect");
    let settings = reader.settings("Connect");
    reader.site.configure(&settings);
    let domains = format!("name,status,nameservers,ds\n{}\n", rows(3));
    reader.site.write("domains.csv", domains);
    reader.ok("Connect");
    assert!(reader.publishes("phishing.koeln"));

    let mut database = session(&cluster, "zonegen");
    database.run("ALTER TABLE domain DISABLE TRIGGER USER; ALTER TABLE host DISABLE TRIGGER USER");
    reader.site.run("status").exits(1).says("feed_broken");
    database.run(&reader.page.take("Repair the feed", "sql").join("\n"));
    reader.site.ok("status");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_registry_is_read_and_gets_the_feed() {
    let cluster = Cluster::start();
    cluster.sql("CREATE DATABASE registry");
    let mut registry = session(&cluster, "registry");
    registry.run(&namingo());
    let mut reader = reader(&cluster);

    let heading = "Read an existing registry";
    registry.run(&reader.page.take(heading, "sql").join("\n"));
    let settings = reader.settings(heading) + &reader.settings("Statuses");
    reader.site.configure(&settings);
    reader.exits(heading, &[0, 1, 0]);
    assert!(reader.publishes("one.koeln") && reader.publishes("two.koeln"));

    reader.ok("Install the feed");
    reader.site.ok("build");
    registry.run("INSERT INTO domain_status VALUES (1, 'premium'), (2, 'suspended')");
    assert_ne!(
        registry.run("SELECT count(*)::text FROM zonegen_change"),
        ["0"]
    );
    reader.site.ok("build").says("serverHold");
    assert!(reader.publishes("one.koeln") && !reader.publishes("two.koeln"));

    reader.ok("Remove the feed");
    let triggers = "SELECT tgname::text FROM pg_trigger WHERE NOT tgisinternal";
    assert_eq!(registry.run(triggers), [""; 0]);
    reader.site.ok("build");

    reader.ok("Mappings").says("namingo");
    assert!(reader.site.read("mapping.toml").contains("object_registry"));
}
