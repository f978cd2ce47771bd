//! Another system's registry in MariaDB. Each test starts a server of its own on loopback.

mod connecting;
mod reading;
mod server;

use self::server::MariaDb;
use crate::harness::Site;
use crate::postgres::PLAIN;
use crate::postgres::registries::namingo;

/// The stand-in for Namingo's tables, with the types that they have on MariaDB.
fn namingo_tables() -> String {
    let grace = "enum('addPeriod', 'pendingDelete', 'pendingRestore', 'redemptionPeriod')";
    namingo()
        .replace("rgpstatus varchar", &format!("rgpstatus {grace}"))
        .replace("timestamp", "datetime(3)")
        .replace(" int", " int unsigned")
        .replace("varchar)", "varchar(96))")
}

fn registry() -> MariaDb {
    let server = MariaDb::start();
    server.sql(&namingo_tables());
    server
}

/// Settings that end inside `[store]`.
fn settings(url: &str, mapping: &str) -> String {
    format!("{PLAIN}[store]\nurl = \"{url}\"\nmapping = \"{mapping}\"\n")
}

fn site(server: &MariaDb, mapping: &str) -> Site {
    Site::on_sqlite(&settings(&server.url("reader", "registry"), mapping))
}
