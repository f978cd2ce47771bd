//! PgBouncer between zonegen and the server.

use std::fs::File;

use super::cluster::Cluster;
use super::registries::{namingo, registry};
use super::{PLAIN, publishes, register, shared};
use crate::harness::child::SERVER_LIMIT;
use crate::harness::peers::{self, Mark, Port, Serve};
use crate::harness::{Child, Session, Site, wait_for};

struct Pooler {
    url: String,
    _process: Child,
    _port: Port,
}

impl Pooler {
    /// But for `lines`, its settings are as they come.
    fn start(cluster: &Cluster, lines: &str) -> Self {
        let port = Port::reserve();
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\n{lines}\n",
            cluster.port(),
            port.address.port()
        );
        for (name, text) in [("pool.ini", &*settings), ("users", "\"admin\" \"\"\n")] {
            cluster.folder.write(name, text);
            cluster.hand_over(name, 0o600);
        }
        let log = File::create(cluster.folder.path("pool.log")).unwrap();
        let mut command = cluster.command("/usr/sbin/pgbouncer pool.ini");
        let process = Child::spawn(command.stderr(log), SERVER_LIMIT);
        wait_for("PgBouncer to start", || {
            assert!(process.is_running(), "{}", cluster.folder.read("pool.log"));
            cluster.folder.read("pool.log").contains("process up")
        });
        Self {
            url: format!("postgres://admin@{}/postgres", port.address),
            _process: process,
            _port: port,
        }
    }

    fn mapped_site(&self) -> Site {
        let url = &self.url;
        Site::on_sqlite(&format!(
            "{PLAIN}[store]\nurl = \"{url}\"\nmapping = \"namingo\""
        ))
    }
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn session_mode_works_for_the_store_the_history_and_serve() {
    let cluster = Cluster::start();
    let pooler = Pooler::start(&cluster, "pool_mode = session");
    let serving = peers::settings("127.0.0.1:0".parse().unwrap(), "", &[]);
    let site = peers::site(&format!("{PLAIN}{}{serving}", shared(&pooler.url)));
    register(&site, 4);
    assert!(publishes(&site, "d1.koeln"));
    let serve = Serve::start(&site);
    serve.wait_for_log(Mark::START, "this process publishes");
    site.ok("domain update d1.koeln --add-status serverHold");
    wait_for("the hold", || {
        !site.read("zones/koeln.zone").contains("d1.koeln")
    });
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn other_modes_are_refused_and_no_setting_stays_behind() {
    let cluster = registry(&namingo());
    for lines in [
        "pool_mode = transaction",
        "pool_mode = transaction\nserver_round_robin = 1",
        "pool_mode = statement",
    ] {
        let pooler = Pooler::start(&cluster, &format!("{lines}\n{FOR_SQLX}"));
        // Two sessions of the server now lie in the pool.
        let [mut one, mut two] = [(); 2].map(|()| Session::new(&pooler.url));
        std::thread::scope(|scope| {
            scope.spawn(|| one.run("SELECT pg_sleep(0.1)"));
            two.run("SELECT pg_sleep(0.1)");
        });
        let run = pooler.mapped_site().run("build");
        run.exits(2).says("pool_mode = session");
        for _ in 0..2 {
            assert_eq!(one.run("SHOW transaction_read_only"), ["off"]);
            assert_eq!(one.run("SHOW row_security"), ["on"]);
        }
    }
}

/// The test's own sessions send this parameter.
const FOR_SQLX: &str = "ignore_startup_parameters = extra_float_digits";
