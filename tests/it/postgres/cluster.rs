//! A PostgreSQL server in a scratch folder, on loopback.

use std::fs::{File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};

use crate::harness::child::SERVER_LIMIT;
use crate::harness::peers::Port;
use crate::harness::{Child, Run, Session, Site, wait_for};

/// PostgreSQL does not run as root, so then it runs as `nobody`.
const NOBODY: u32 = 65534;

pub struct Cluster {
    server: Option<Child>,
    paused: Vec<Pid>,
    port: Port,
    pub folder: Site,
}

impl Cluster {
    /// The role `admin` needs no password; the role `guarded` does.
    pub fn start() -> Self {
        let mut cluster = Self::without_data();
        cluster.tool("initdb -D data -U admin -E UTF8 --no-locale --no-sync -A trust");
        let rules = "host all guarded 127.0.0.1/32 scram-sha-256\n\
                     host all,replication all 127.0.0.1/32 trust\n";
        cluster.folder.write("data/pg_hba.conf", rules);
        cluster.launch();
        cluster
    }

    /// A streaming replica that answers queries.
    pub fn hot_standby(&self) -> Self {
        let (mut standby, url) = (Self::without_data(), self.url());
        standby.tool(&format!("pg_basebackup -d {url} -D data -R -N -c fast"));
        standby.launch();
        standby
    }

    fn without_data() -> Self {
        let cluster = Self {
            server: None,
            paused: Vec::new(),
            port: Port::reserve(),
            folder: Site::empty(),
        };
        cluster.hand_over("", 0o700);
        cluster
    }

    /// Gives a file in the folder to the server's user.
    pub fn hand_over(&self, name: &str, mode: u32) {
        let path = self.folder.path(name);
        std::os::unix::fs::chown(&path, other_user(), None).unwrap();
        std::fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    }

    pub fn port(&self) -> u16 {
        self.port.address.port()
    }

    pub fn url(&self) -> String {
        self.url_for("admin")
    }

    pub fn url_for(&self, role: &str) -> String {
        format!("postgres://{role}@{}/postgres", self.port.address)
    }

    pub fn session(&self) -> Session {
        Session::new(&self.url())
    }

    #[track_caller]
    pub fn sql(&self, sql: &str) -> Vec<String> {
        self.session().run(sql)
    }

    #[track_caller]
    pub fn wait_until_blocked(&self) {
        wait_for("a session to wait for a lock", || {
            !self
                .sql("SELECT 1 FROM pg_locks WHERE NOT granted")
                .is_empty()
        });
    }

    /// Runs one of PostgreSQL's programs in the folder, with arguments that are split at spaces.
    #[track_caller]
    pub fn tool(&self, line: &str) {
        Run::of(&mut self.command(line)).exits(0);
    }

    /// A program that runs in the folder, as the server's user.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = Command::new(program(words.next().unwrap()));
        command.args(words).current_dir(self.folder.root());
        if let Some(user) = other_user() {
            command.uid(user).gid(user);
        }
        command
    }

    pub fn launch(&mut self) {
        let mut command = self.command(&format!(
            "postgres -D data -h 127.0.0.1 -p {} -F -c unix_socket_directories= \
             -c shared_buffers=16MB -c dynamic_shared_memory_type=mmap",
            self.port()
        ));
        let log = File::create(self.folder.path("log")).unwrap();
        let server = Child::spawn(command.stderr(log), SERVER_LIMIT);
        wait_for("PostgreSQL to start", || {
            assert!(server.is_running(), "{}", self.folder.read("log"));
            Session::connect(&self.url()).is_ok()
        });
        self.server = Some(server);
    }

    /// SIGINT is a clean shutdown, and SIGQUIT is like a crash.
    pub fn stop(&mut self, signal: Signal) {
        self.resume();
        if let Some(server) = self.server.take() {
            server.signal(signal);
            server.wait();
        }
    }

    /// Freezes the server's processes, which leaves their connections open and silent.
    pub fn pause(&mut self) {
        let mut session = self.session();
        self.paused = vec![self.server.as_ref().unwrap().id()];
        kill_process(self.paused[0], Signal::STOP).unwrap();
        for id in session.run("SELECT pid FROM pg_stat_activity WHERE usename IS NOT NULL") {
            let id = Pid::from_raw(id.parse().unwrap()).unwrap();
            // The paused parent reaps no child, so the id is not another's by now.
            kill_process(id, Signal::STOP).unwrap();
            self.paused.push(id);
        }
    }

    pub fn resume(&mut self) {
        while let Some(id) = self.paused.pop() {
            kill_process(id, Signal::CONT).unwrap();
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.stop(Signal::QUIT);
    }
}

fn other_user() -> Option<u32> {
    rustix::process::getuid().is_root().then_some(NOBODY)
}

/// Debian keeps the server's programs off the search path.
fn program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter();
    let paths = versions.flatten().flatten();
    let paths = paths.map(|version| version.path().join("bin").join(name));
    let newest = paths.filter(|path| path.exists()).max();
    newest.unwrap_or_else(|| name.into())
}
