//! Settings, passwords, TLS, and a server that is unreachable.

use super::{registry, settings};
use crate::harness::peers::{self, Mark, Port, Serve};
use crate::harness::{Site, wait_for};

#[test]
fn mariadb_takes_only_a_store_with_a_mapping() {
    let closed = Port::reserve();
    let url = format!("mysql://me:hush@{}/registry", closed.address);
    for (lines, line, message) in [
        (format!("[store]\nurl = '{url}'"), "build", "`mapping`"),
        (
            format!("[history]\nurl = '{url}'"),
            "build",
            "but not write to them",
        ),
        (settings(&url, "namingo"), "mapping --feed", "poll"),
        (settings(&url, "namingo"), "build", "refused"),
    ] {
        let run = Site::on_sqlite(&lines).run(line).exits(2).says(message);
        assert!(!format!("{run:?}").contains("hush"), "{run:?}");
    }
}

#[test]
#[ignore = "needs MariaDB and openssl"]
fn passwords_and_tls_are_checked_as_the_settings_ask() {
    let mut server = registry();
    server.sql(
        "CREATE USER guarded IDENTIFIED BY 'hush/@ #?' REQUIRE SSL;
         GRANT SELECT ON registry.* TO guarded",
    );
    let site = Site::on_sqlite("");
    site.make_certificate("server");
    site.make_certificate("stranger");
    let build = |url: &str| {
        site.configure(&(settings(url, "namingo") + "password_file = 'pw'"));
        site.run("build")
    };
    site.write("pw", "hush/@ #?\n");
    let url = server.url("guarded", "registry");
    build(&format!("{url}?sslmode=require"))
        .exits(2)
        .says("TLS");

    let root = site.root().display();
    server.stop();
    server.launch(&format!(
        "--ssl-cert={root}/server.crt --ssl-key={root}/server.key"
    ));
    for (query, code) in [
        ("", 0),
        ("sslmode=disable", 2),
        ("ssl-mode=REQUIRED", 0),
        ("sslrootcert=stranger.crt", 2),
        ("sslmode=verify-full", 2),
        ("sslmode=verify-full&sslrootcert=server.crt", 0),
        ("ssl-mode=VERIFY_IDENTITY&ssl-ca=server.crt", 0),
    ] {
        let run = build(&format!("{url}?{query}"));
        assert_eq!(run.code, Some(code), "{query}: {run:?}");
    }
    let by_name = url.replace("127.0.0.1", "localhost");
    let query = "sslmode=verify-full&sslrootcert=server.crt";
    let run = build(&format!("{by_name}?{query}"));
    run.exits(2).says("subjectAltName");

    site.write("pw", "hush, but wrong");
    let run = build(&url).exits(2).says("password_file");
    assert!(!format!("{run:?}").contains("hush"), "{run:?}");
}

#[test]
#[ignore = "needs MariaDB"]
fn serve_polls_reconnects_and_reports_a_replica_that_has_stopped() {
    let mut server = registry();
    let any = "127.0.0.1:0";
    let serving = peers::settings(any.parse().unwrap(), &format!("metrics = \"{any}\""), &[]);
    let store = settings(&server.url("reader", "registry"), "namingo");
    let site = peers::site(&format!("{store}poll = \"1s\"\n{serving}"));
    let serve = Serve::start(&site);
    serve.wait_for_log(Mark::START, "ready");
    let wait_until_published = |expected: bool| {
        wait_for("a change to two.koeln", || {
            let zone = serve.client().axfr("koeln").records;
            expected == zone.iter().any(|it| it.name.starts_with("two.koeln"))
        });
    };
    wait_until_published(true);
    server.sql("INSERT INTO domain_status VALUES (2, 'serverHold')");
    wait_until_published(false);

    server.stop();
    wait_for("the outage to show", || serve.http("/health").0 == 503);
    wait_until_published(false);
    server.launch("");
    server.sql("DELETE FROM domain_status");
    wait_until_published(true);
    wait_for("health", || serve.http("/health").0 == 200);

    // Replication is set up but never started, so nothing connects to that address.
    server.sql("CHANGE MASTER TO master_host = '127.0.0.1'; GRANT SLAVE MONITOR ON *.* TO reader");
    site.run("status")
        .exits(1)
        .says("not connected to its primary");
}
