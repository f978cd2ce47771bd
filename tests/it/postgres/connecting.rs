//! Passwords, TLS, and a server that is unreachable.

use super::cluster::Cluster;
use super::{PLAIN, publishes, register, shared};
use crate::harness::peers::{self, Mark, Port, Serve, Signal};
use crate::harness::{NS, Run, Site, wait_for};

const PASSWORD: &str = "hush/hush @#?";

fn site_with_store(lines: &str) -> Site {
    let site = Site::on_sqlite(&format!("{PLAIN}[store]\n{lines}"));
    site.write(
        "d.csv",
        format!("name,status,nameservers,ds\nd.koeln,ok,{NS},\n"),
    );
    site
}

#[track_caller]
fn assert_discreet(run: Run) {
    assert!(!format!("{run:?}").contains("hush"), "{run:?}");
}

#[test]
fn a_failure_names_the_database_but_not_the_password() {
    let closed = Port::reserve();
    let url = |password| format!("url = \"postgres://me:{password}@{}/x\"", closed.address);
    let run = site_with_store(&url("hush")).run("import d.csv --json");
    assert_discreet(run.exits(2).says(&format!("{}/x", closed.address)));
    let run = site_with_store(&url("1/hush")).run("import d.csv --json");
    assert_discreet(run.exits(2).says("zonegen.toml:7").says("percent-encoded"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_password_comes_from_a_file_or_the_environment() {
    let cluster = Cluster::start();
    cluster.sql(&format!(
        "CREATE ROLE guarded LOGIN PASSWORD '{PASSWORD}'; GRANT ALL ON SCHEMA public TO guarded"
    ));
    let url = format!("url = \"{}\"\n", cluster.url_for("guarded"));
    let site = site_with_store(&format!("{url}password_file = \"pw\""));
    site.run("import d.csv").exits(2).says("password_file pw");
    site.write("pw", "hush, but wrong\n");
    assert_discreet(site.run("import d.csv").exits(2).says("authentication"));
    site.write("pw", format!("{PASSWORD}\r\n"));
    site.ok("import d.csv");

    for (line, variable) in [("", "PGPASSWORD"), ("password_env = \"PW\"", "PW")] {
        let site = site_with_store(&format!("{url}{line}"));
        site.run("build").exits(2).says("password_env");
        assert_discreet(Run::of(site.command(&["build"]).env(variable, PASSWORD)).exits(0));
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_missing_database_or_store_is_explained_and_build_makes_neither() {
    let cluster = Cluster::start();
    let site = site_with_store(&format!("url = \"{}_typo\"", cluster.url()));
    site.run("import d.csv").exits(2).says("createdb");
    let site = site_with_store(&format!("url = \"{}\"", cluster.url()));
    site.run("build").exits(2).says("zonegen import");
    let tables = cluster.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'");
    assert_eq!(tables, [""; 0]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn sites_in_different_schemas_of_one_database_stay_apart() {
    let cluster = Cluster::start();
    let [one, two] = ["one", "two"].map(|schema| {
        cluster.sql(&format!("CREATE SCHEMA {schema}"));
        let url = format!("{}?options=-csearch_path={schema}", cluster.url());
        let site = Site::on_sqlite(&format!("{PLAIN}{}", shared(&url)));
        site.domains(&format!("{schema}.koeln,ok,{NS},"));
        site
    });
    assert!(publishes(&one, "one.koeln") && !publishes(&two, "one.koeln"));
    one.domains(&format!("more.koeln,ok,{NS},"));
    assert!(publishes(&one, "more.koeln"));
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn tls_checks_the_certificate_and_the_name_as_sslmode_asks() {
    let mut cluster = Cluster::start();
    let port = cluster.port();
    let folder = Site::empty();
    folder.make_certificate("server");
    folder.make_certificate("stranger");
    let import = |host: &str, query: &str| {
        let site = site_with_store(&format!(
            "url = \"postgres://admin@{host}:{port}/postgres?{query}\""
        ));
        for file in ["server.crt", "stranger.crt"] {
            site.write(file, folder.read(file));
        }
        // From elsewhere, as paths start at the folder of the settings.
        let [settings, csv] = ["zonegen.toml", "d.csv"].map(|it| site.path(it));
        Run::of(folder.command(&["import"]).arg(csv).arg("-c").arg(settings))
    };
    import("127.0.0.1", "sslmode=require").exits(2).says("TLS");

    for file in ["server.crt", "server.key"] {
        let path = format!("data/{file}");
        cluster.folder.write(&path, folder.read(file));
        cluster.hand_over(&path, 0o600);
    }
    cluster.sql("ALTER SYSTEM SET ssl = on");
    let only_tls = "hostssl all all 127.0.0.1/32 trust\n";
    cluster.folder.write("data/pg_hba.conf", only_tls);
    cluster.stop(Signal::INT);
    cluster.launch();
    for (host, query, code) in [
        ("127.0.0.1", "", 0),
        ("127.0.0.1", "sslmode=disable", 2),
        ("127.0.0.1", "sslmode=require", 0),
        ("127.0.0.1", "sslmode=require&sslrootcert=stranger.crt", 2),
        ("127.0.0.1", "sslmode=verify-full", 2),
        ("127.0.0.1", "sslmode=verify-full&sslrootcert=server.crt", 0),
        (
            "localhost",
            "sslmode=verify-full&sslrootcert=server.crt&hostaddr=127.0.0.1",
            2,
        ),
        (
            "localhost",
            "sslmode=verify-ca&sslrootcert=server.crt&hostaddr=127.0.0.1",
            0,
        ),
    ] {
        let run = import(host, query);
        assert_eq!(run.code, Some(code), "{host} {query}: {run:?}");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn serve_answers_from_memory_while_the_database_is_stopped_or_silent() {
    let mut cluster = Cluster::start();
    let any = "127.0.0.1:0";
    let serving = peers::settings(any.parse().unwrap(), &format!("metrics = \"{any}\""), &[]);
    let site = peers::site(&format!("{}{serving}", shared(&cluster.url())));
    register(&site, 10);
    let serve = Serve::start(&site);
    serve.wait_for_log(Mark::START, "ready");
    let outages: [[fn(&mut Cluster); 2]; 2] = [
        [|it| it.stop(Signal::INT), Cluster::launch],
        [Cluster::pause, Cluster::resume],
    ];
    for (number, [begin, end]) in outages.into_iter().enumerate() {
        let before = serve.client().axfr("koeln");
        begin(&mut cluster);
        wait_for("the outage to show in /health", || {
            serve.http("/health").1.contains("served from memory")
        });
        wait_for("it to step down", || {
            serve.metric("zonegen_publisher") == Some(0.0)
        });
        assert!(serve.client().axfr("koeln").zone() == before.zone());
        end(&mut cluster);
        cluster.sql(&format!(
            "DELETE FROM domain WHERE name = 'd{number}.koeln'"
        ));
        let client = serve.client();
        client.wait_for_serial("koeln", |serial| serial != before.serial());
        wait_for("health", || serve.http("/health").0 == 200);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_slow_query_is_waited_for_while_the_server_works_on_it() {
    let cluster = Cluster::start();
    let site = site_with_store(&format!("url = \"{}\"", cluster.url()));
    site.ok("import d.csv");
    // Longer than a silent server is waited for.
    cluster.sql(
        "DROP TABLE imported_serial;
         CREATE VIEW imported_serial AS SELECT 'other' AS zone, 1::bigint AS serial FROM pg_sleep(12)",
    );
    assert!(publishes(&site, "d.koeln"));
}
