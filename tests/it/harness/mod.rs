//! A scratch folder with the real binary run in it.

pub mod child;
mod database;
pub mod page;
pub mod peers;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

pub use child::Child;
pub use database::Session;
pub use page::Page;

pub const TEMPLATE: &str = include_str!("../../../templates/koeln.zone");
pub const NS: &str = "ns1.host.example ns2.host.example";
pub const DS: &str = "51234 13 2 0F1E2D3C4B5A69788796A5B4C3D2E1F00F1E2D3C4B5A69788796A5B4C3D2E1F0";

pub struct Site {
    folder: tempfile::TempDir,
    postgres: Option<database::Scratch>,
}

impl Site {
    pub fn empty() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            folder,
            postgres: None,
        }
    }

    /// A site with the zones koeln and cologne, and `extra` at the top of its settings.
    /// Its databases are on PostgreSQL if `ZONEGEN_TEST_POSTGRES` holds a server's URL.
    pub fn new(extra: &str) -> Self {
        let mut site = Self::on_sqlite(extra);
        site.postgres = database::Scratch::create();
        site.configure(extra);
        site
    }

    /// Like [`Site::new`], for a test that makes sense only with SQLite files.
    pub fn on_sqlite(extra: &str) -> Self {
        let site = Self::empty();
        site.write("templates/tld.zone", TEMPLATE);
        site.configure(extra);
        site
    }

    pub fn configure(&self, extra: &str) {
        let zone = |name| format!("[zone.{name}]\ntemplate = \"templates/tld.zone\"\n");
        let mut text = format!("{extra}\n{}{}", zone("koeln"), zone("cologne"));
        if let Some(postgres) = &self.postgres {
            text = postgres.put_into(&text);
        }
        self.write("zonegen.toml", text);
    }

    pub fn root(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|e| panic!("{name}: {e}"))
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(binary());
        command.args(args).current_dir(self.root());
        command.env_remove("ZONEGEN_CONFIG").stdin(Stdio::null());
        command
    }

    /// Runs zonegen with arguments that are split at spaces.
    pub fn run(&self, line: &str) -> Run {
        self.run_args(&line.split_whitespace().collect::<Vec<_>>())
    }

    pub fn run_args(&self, args: &[&str]) -> Run {
        Run::of(&mut self.command(args))
    }

    /// Runs zonegen, which must succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> Run {
        self.run(line).exits(0)
    }

    /// Runs another program in the folder, with arguments that are split at spaces.
    pub fn tool(&self, line: &str) -> Run {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next().unwrap());
        command.args(words).current_dir(self.root());
        Run::of(command.stdin(Stdio::null()))
    }

    /// Writes NAME.key, and NAME.crt as a self-signed server certificate for 127.0.0.1.
    pub fn make_certificate(&self, name: &str) {
        let request = format!(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
             -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
             -keyout {name}.key -out {name}.crt"
        );
        self.tool(&request).exits(0);
    }

    /// Imports rows of `name,status,nameservers,ds`.
    #[track_caller]
    pub fn domains(&self, rows: &str) {
        self.write(
            "domains.csv",
            format!("name,status,nameservers,ds\n{rows}\n"),
        );
        self.ok("import domains.csv");
    }

    /// Imports rows of `host,addresses`.
    #[track_caller]
    pub fn hosts(&self, rows: &str) {
        self.write("hosts.csv", format!("host,addresses\n{rows}\n"));
        self.ok("import hosts.csv");
    }

    /// The records of a published zone file.
    pub fn zone(&self, stem: &str) -> BTreeSet<String> {
        lines(&self.read(&format!("zones/{stem}.zone"))).collect()
    }

    pub fn serial(&self, stem: &str) -> u32 {
        let text = self.read(&format!("zones/{stem}.zone"));
        text.split_whitespace().nth(6).unwrap().parse().unwrap()
    }

    /// Runs SQL on an SQLite file of the site or the database in its place, as another program would.
    pub fn sql(&self, file: &str, sql: &str) {
        use sqlx::{ConnectOptions, Connection};
        let table = if file.contains("history") {
            "history"
        } else {
            "store"
        };
        let url = database::url_of(&self.read("zonegen.toml"), table);
        if let Some(url) = url.filter(|url| url.starts_with("postgres")) {
            return drop(Session::new(&url).run(sql));
        }
        let options = sqlx::sqlite::SqliteConnectOptions::new().filename(self.path(file));
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let mut db = options.connect().await.unwrap();
            let script = sqlx::raw_sql(sqlx::AssertSqlSafe(sql));
            script.execute(&mut db).await.unwrap();
            db.close().await.unwrap();
        });
    }
}

/// The zonegen under test. `ZONEGEN_TEST_BINARY` names another, such as a release.
pub fn binary() -> String {
    let built = env!("CARGO_BIN_EXE_zonegen");
    std::env::var("ZONEGEN_TEST_BINARY").unwrap_or(built.to_owned())
}

/// The record lines of a zone's text, with single spaces between the fields.
pub fn lines(text: &str) -> impl Iterator<Item = String> {
    text.lines()
        .filter(|line| !line.starts_with(';') && !line.trim().is_empty())
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
}

#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        Child::start(command).finish()
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that either stream holds `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        let all = format!("{}{}", self.stdout, self.stderr);
        assert!(all.contains(text), "no {text:?} in:\n{all}");
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|e| panic!("{e}: {self:?}"))
    }
}

/// Waits for something that another process brings about. The limit only ends a failing test.
#[track_caller]
pub fn wait_for(what: &str, mut done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(start.elapsed().as_secs() < 90, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(40));
    }
}

/// A path in the folder of public test files that `ZONEGEN_TEST_DATA` names.
pub fn test_data(name: &str) -> PathBuf {
    let folder = std::env::var_os("ZONEGEN_TEST_DATA").expect("ZONEGEN_TEST_DATA is not set");
    Path::new(&folder).join(name)
}
