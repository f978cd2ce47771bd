//! A MariaDB server in a scratch folder, on loopback.

use std::fs::File;
use std::process::Command;

use sqlx::{AssertSqlSafe, Connection, MySqlConnection, Row};
use tokio::runtime::{Builder, Runtime};

use crate::harness::child::SERVER_LIMIT;
use crate::harness::peers::{Port, Signal};
use crate::harness::{Child, Site, wait_for};

/// Small and quick, and blind to this machine's own settings.
const OPTIONS: &str = "--no-defaults --skip-name-resolve --innodb-log-file-size=4M \
    --innodb-buffer-pool-size=16M --innodb-flush-method=nosync --innodb-use-native-aio=0 \
    --debug-no-sync --tmpdir=.";

pub struct MariaDb {
    process: Option<Child>,
    port: Port,
    pub folder: Site,
}

impl MariaDb {
    /// It has the database `registry`, and the user `reader`, who may only SELECT there.
    pub fn start() -> Self {
        let mut server = Self {
            process: None,
            port: Port::reserve(),
            folder: Site::empty(),
        };
        let install = format!(
            "mariadb-install-db {} --skip-test-db --auth-root-authentication-method=normal",
            server.options()
        );
        server.folder.tool(&install).exits(0);
        server.launch("");
        let mut root = Session::connect(&server.url("root", "")).unwrap();
        root.run(
            "CREATE DATABASE registry CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci;
             CREATE USER reader; GRANT SELECT ON registry.* TO reader",
        );
        server
    }

    fn options(&self) -> String {
        format!("{OPTIONS} --datadir={}", self.folder.path("data").display())
    }

    pub fn launch(&mut self, more_options: &str) {
        let options = format!(
            "{} --bind-address=127.0.0.1 --port={} --socket=socket {more_options}",
            self.options(),
            self.port.address.port()
        );
        let mut command = Command::new("/usr/sbin/mariadbd");
        command.args(options.split_whitespace());
        if rustix::process::getuid().is_root() {
            command.arg("--user=root");
        }
        let log = File::create(self.folder.path("log")).unwrap();
        let process = Child::spawn(command.stderr(log), SERVER_LIMIT);
        wait_for("MariaDB to start", || {
            assert!(process.is_running(), "{}", self.folder.read("log"));
            self.folder.read("log").contains("ready for connections")
        });
        self.process = Some(process);
    }

    pub fn stop(&mut self) {
        if let Some(process) = self.process.take() {
            process.signal(Signal::TERM);
            process.wait();
        }
    }

    pub fn url(&self, user: &str, database: &str) -> String {
        format!("mysql://{user}@{}/{database}", self.port.address)
    }

    pub fn session(&self) -> Session {
        Session::connect(&self.url("root", "registry?ssl-mode=disabled")).unwrap()
    }

    #[track_caller]
    pub fn sql(&self, sql: &str) -> Vec<String> {
        self.session().run(sql)
    }

    /// Waits until a statement of `reader` is in a state that starts like this.
    #[track_caller]
    pub fn wait_for_reader(&self, state: &str) {
        let sql = format!(
            "SELECT id FROM information_schema.processlist
             WHERE user = 'reader' AND state LIKE '{state}%'"
        );
        let mut session = self.session();
        wait_for(state, || !session.run(&sql).is_empty());
    }
}

/// One connection, on which a transaction or a lock may stay open between calls.
pub struct Session {
    connection: MySqlConnection,
    runtime: Runtime,
}

impl Session {
    fn connect(url: &str) -> sqlx::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let connection = runtime.block_on(MySqlConnection::connect(url))?;
        Ok(Self {
            connection,
            runtime,
        })
    }

    /// Runs statements, and gives the first column of their rows as text.
    #[track_caller]
    pub fn run(&mut self, sql: &str) -> Vec<String> {
        let rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut self.connection);
        let rows = self.runtime.block_on(rows);
        let rows = rows.unwrap_or_else(|error| panic!("{error} in:\n{sql}"));
        let texts = rows.iter().map(|row| row.try_get_unchecked(0));
        texts.map(Result::unwrap_or_default).collect()
    }
}
