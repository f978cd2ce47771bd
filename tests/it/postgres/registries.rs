//! Stand-ins for other systems' databases. They have only the columns that zonegen reads or that
//! explain them, and no constraints, so that they can hold bad rows.

use super::PLAIN;
use super::cluster::Cluster;
use crate::harness::{DS, Site};

/// A key, and its DS at example.net (RFC 6605 §6.1).
pub const KEY: &str =
    "GojIhhXUN/u4v54ZQqGSnyhWJwaubCvTmeexv7bR6edbkrSqQpF64cYbcB7wNcP+e+MAnLr+Wi9xMWyQLc8NAA==";
pub const KEY_DS: &str =
    "55648 13 2 B4C8C1FE2E7477127B27115656AD6256F424625BF5C1E2770CE6D6E37DF61D17";

pub fn digest() -> &'static str {
    DS.rsplit(' ').next().unwrap()
}

/// `one.koeln` with a DS and glue, and `two.koeln`.
pub fn namingo() -> String {
    format!(
        "CREATE TABLE domain (id int, name varchar(68), tldid int, exdate timestamp, rgpstatus varchar);
         CREATE TABLE domain_status (domain_id int, status varchar);
         CREATE TABLE domain_host_map (domain_id int, host_id int);
         CREATE TABLE host (id int, name varchar(255), domain_id int);
         CREATE TABLE host_addr (host_id int, addr varchar(45), ip varchar);
         CREATE TABLE secdns (domain_id int, keytag int, alg smallint, digesttype smallint, digest varchar);
         INSERT INTO domain VALUES (1, 'one.koeln', 1, '2001-01-01', NULL), (2, 'two.koeln', 1, NULL, 'addPeriod');
         INSERT INTO domain_status VALUES (1, 'ok'), (2, 'clientTransferProhibited');
         INSERT INTO host VALUES (1, 'a.example', NULL), (2, 'b.example', NULL), (3, 'ns.one.koeln', 1);
         INSERT INTO domain_host_map VALUES (1, 1), (1, 3), (2, 1), (2, 2);
         INSERT INTO host_addr VALUES (3, '192.0.2.1', 'v4'), (3, '2001:db8::1', 'v6');
         INSERT INTO secdns VALUES (1, 51234, 13, 2, lower('{}'));",
        digest()
    )
}

/// `one.koeln` with glue; `two.koeln` and `ne.koeln`, whose nsset claims another address for that
/// host; the withheld `out.koeln`; and `example.net` with a key.
pub fn fred() -> String {
    format!(
        "CREATE TABLE object_registry (id int, name varchar(255));
         CREATE TABLE domain (id int, zone int, nsset int, keyset int);
         CREATE TABLE host (id int, nssetid int, fqdn varchar(255));
         CREATE TABLE host_ipaddr_map (hostid int, ipaddr inet);
         CREATE TABLE object_state (object_id int, state_id int, valid_to timestamp);
         CREATE TABLE dnskey (keysetid int, flags int, protocol int, alg int, key text);
         INSERT INTO object_registry VALUES (1, 'one.koeln'), (2, 'two.koeln'), (3, 'out.koeln'),
             (4, 'example.net'), (5, 'ne.koeln'), (6, 'deleted.koeln'), (10, 'NSS:ONE'), (20, 'NSS:TWO');
         INSERT INTO domain VALUES (1, 1, 10, NULL), (2, 1, 20, NULL), (3, 1, 20, NULL),
             (4, 2, 20, 30), (5, 1, 20, NULL);
         INSERT INTO host VALUES (1, 10, 'ns.one.koeln'), (2, 10, 'a.example'),
             (3, 20, 'ns.one.koeln'), (4, 20, 'b.example');
         INSERT INTO host_ipaddr_map VALUES (1, '192.0.2.1'), (1, '2001:db8::1'), (3, '192.0.2.66');
         INSERT INTO object_state VALUES (3, 15, NULL), (2, 15, '2020-01-01'), (2, 1, NULL);
         INSERT INTO dnskey VALUES (30, 257, 3, 13, '{KEY}');"
    )
}

/// Makes the tables, and the role `reader`, which may only SELECT.
pub fn registry(tables: &str) -> Cluster {
    let cluster = Cluster::start();
    cluster
        .sql("CREATE ROLE reader LOGIN; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader");
    cluster.sql(tables);
    cluster
}

/// Settings that end inside `[store]`.
pub fn settings(cluster: &Cluster, mapping: &str) -> String {
    let url = cluster.url_for("reader");
    format!("{PLAIN}[store]\nurl = \"{url}\"\nmapping = \"{mapping}\"\n")
}

pub fn site(cluster: &Cluster, mapping: &str) -> Site {
    Site::on_sqlite(&settings(cluster, mapping))
}

pub fn install_feed(cluster: &Cluster, site: &Site) {
    cluster.sql(&site.ok("mapping --feed").stdout);
}

pub fn namingo_with_feed() -> (Cluster, Site) {
    let cluster = registry(&namingo());
    let site = site(&cluster, "namingo");
    install_feed(&cluster, &site);
    (cluster, site)
}
