//! The modes that take TLS or none, and a certificate that cannot be used.

use super::PLAIN;
use super::cluster::Cluster;
use super::registries::{namingo, registry};
use crate::harness::{Run, Site, wait_for};

/// `extension` makes it a certificate of version 3. Without one, OpenSSL 3.0 gives version 1.
fn switch_on_tls(cluster: &Cluster, extension: &str) {
    let folder = &cluster.folder;
    let request = format!(
        "openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost \
         -keyout data/server.key -out server.csr {extension}"
    );
    folder.tool(&request).exits(0);
    let sign = "openssl x509 -req -in server.csr -key data/server.key -copy_extensions copy \
                -out data/server.crt";
    folder.tool(sign).exits(0);
    cluster.hand_over("data/server.key", 0o600);
    cluster.hand_over("data/server.crt", 0o600);
    cluster.sql("ALTER SYSTEM SET ssl = on");
}

/// Lets the role `reader` in only by connections of this kind.
fn admit(cluster: &Cluster, kind: &str) {
    let rules =
        format!("host all admin 127.0.0.1/32 trust\n{kind} all reader 127.0.0.1/32 trust\n");
    cluster.folder.write("data/pg_hba.conf", rules);
    let reloads = || cluster.folder.read("log").matches("SIGHUP").count();
    let before = reloads();
    cluster.sql("SELECT pg_reload_conf()");
    wait_for("the server to reload", || reloads() > before);
}

fn build(cluster: &Cluster, query: &str) -> Run {
    let url = cluster.url_for("reader");
    let store = format!("[store]\nurl = \"{url}?{query}\"\nmapping = \"namingo\"\n");
    Site::on_sqlite(&(store + PLAIN)).run("build -v")
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn prefer_and_allow_take_the_way_that_the_server_admits() {
    let cluster = registry(&namingo());
    switch_on_tls(&cluster, "-addext subjectAltName=IP:127.0.0.1");
    for (kind, refused) in [("hostnossl", "require"), ("hostssl", "disable")] {
        admit(&cluster, kind);
        build(&cluster, "sslmode=prefer").exits(0);
        build(&cluster, "sslmode=allow").exits(0);
        let run = build(&cluster, &format!("sslmode={refused}"));
        run.exits(2).says("pg_hba.conf");
    }
    let run = build(&cluster, "sslmode=verify-ca");
    run.exits(2).says("sslrootcert");
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn a_version_1_certificate_is_explained_and_only_prefer_goes_on_without_tls() {
    let cluster = registry(&namingo());
    switch_on_tls(&cluster, "");
    // The test's own sessions could not connect afterwards.
    let mut admin = cluster.session();
    admit(&cluster, "host");
    let run = build(&cluster, "").exits(0);
    run.says("not encrypted").says("version 3");
    let run = build(&cluster, "sslmode=require").exits(2);
    run.says("subjectAltName");

    let only_tls = "hostssl all all 127.0.0.1/32 trust\n";
    cluster.folder.write("data/pg_hba.conf", only_tls);
    admin.run("SELECT pg_reload_conf()");
    wait_for("the server to reload", || {
        cluster.folder.read("log").matches("SIGHUP").count() == 2
    });
    build(&cluster, "")
        .exits(2)
        .says("version 3")
        .says("pg_hba");
}
