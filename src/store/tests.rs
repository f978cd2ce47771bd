//! The store's faults and the age of its backlog, on SQLite and on PostgreSQL servers of their own.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};

use super::{Store, StoreFault};
use crate::config::StoreSettings;
use crate::db::{Access, Db, Location, ReplicaLag};

/// PostgreSQL does not run as root, so then it runs as `nobody`.
const NOBODY: u32 = 65534;

/// A server that listens only on a socket in its folder.
struct ScratchServer {
    folder: tempfile::TempDir,
}

impl ScratchServer {
    /// It has the store's tables, and the role `reader`, which may only read them.
    fn primary() -> Self {
        let server = Self::start(&[
            "initdb",
            "-U",
            "admin",
            "-E",
            "UTF8",
            "--no-sync",
            "-A",
            "trust",
        ]);
        let grant =
            "CREATE ROLE reader LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader";
        db(&server.admin()).script(grant).unwrap();
        server
    }

    fn replica(&self) -> Self {
        let host = self.folder.path().to_str().unwrap();
        Self::start(&[
            "pg_basebackup",
            "-h",
            host,
            "-U",
            "admin",
            "-R",
            "-N",
            "-c",
            "fast",
        ])
    }

    fn start(make_data: &[&str]) -> Self {
        let server = Self {
            folder: tempfile::tempdir().unwrap(),
        };
        let folder = server.folder.path();
        std::os::unix::fs::chown(folder, server_user(), None).unwrap();
        assert!(server.run(make_data));
        let options = format!("-h '' -k {} -F -c shared_buffers=16MB", folder.display());
        assert!(server.run(&["pg_ctl", "start", "-l", "log", "-o", &options]));
        server
    }

    fn run(&self, words: &[&str]) -> bool {
        // Debian keeps the server's programs off the search path.
        let versions = std::fs::read_dir("/usr/lib/postgresql")
            .into_iter()
            .flatten();
        let paths = versions
            .flatten()
            .map(|it| it.path().join("bin").join(words[0]));
        let mut command = Command::new(paths.max().unwrap_or(words[0].into()));
        command
            .args(&words[1..])
            .args(["-D", "data"])
            .current_dir(self.folder.path());
        if let Some(user) = server_user() {
            command.uid(user).gid(user);
        }
        let output = command.output().unwrap();
        eprint!("{}", String::from_utf8_lossy(&output.stderr));
        output.status.success()
    }

    fn open(&self, role: &str, access: Access) -> Store {
        let folder = self.folder.path();
        let url = format!(
            "postgres://{role}@localhost/postgres?host={}",
            folder.display()
        );
        open(&url, folder, access)
    }

    fn admin(&self) -> Store {
        self.open("admin", Access::Create)
    }

    fn reader(&self) -> Store {
        self.open("reader", Access::Read)
    }
}

impl Drop for ScratchServer {
    fn drop(&mut self) {
        self.run(&["pg_ctl", "stop", "-m", "immediate"]);
    }
}

fn server_user() -> Option<u32> {
    rustix::process::getuid().is_root().then_some(NOBODY)
}

fn open(url: &str, folder: &Path, access: Access) -> Store {
    let settings = StoreSettings {
        location: Location::parse(url, None, folder).unwrap(),
        reconcile: Duration::ZERO,
        poll: Duration::ZERO,
        mapping: None,
        mapping_file: None,
    };
    Store::open(&settings, access).unwrap()
}

fn db(store: &Store) -> &Db {
    store.own_db().unwrap()
}

#[test]
fn own_tables_are_never_sought_in_mariadb() {
    let location = Location::parse("mysql://reader@127.0.0.1/registry", None, Path::new("."));
    let opened = Db::connect(&location.unwrap(), Access::Create);
    assert!(matches!(
        opened,
        Err(crate::db::DbError::NoOwnTables { .. })
    ));
}

/// An hour ahead, so that whatever was written seems old.
fn later() -> Timestamp {
    Timestamp::now() + SignedDuration::from_hours(1)
}

#[track_caller]
fn wait_for_faults(store: &Store, expected: impl Fn(&[StoreFault]) -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        let faults = store.faults(later()).unwrap();
        if expected(&faults) {
            return;
        }
        assert!(Instant::now() < deadline, "{faults:?}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Each pair is SQL that breaks the feed of `domain`, and SQL that fixes it.
fn assert_feed_faults(writer: &Db, reader: &Store, pairs: &[[&str; 2]]) {
    for [damage, repair] in pairs {
        let before = reader.cursor().unwrap();
        assert!(before.is_some());
        writer.script(damage).unwrap();
        let broken = StoreFault::FeedBroken {
            tables: vec!["domain".to_owned()],
            is_foreign: false,
        };
        assert_eq!(reader.faults(later()).unwrap(), [broken], "{damage}");
        assert_eq!(reader.cursor().unwrap(), None);
        writer.script(repair).unwrap();
        assert_eq!(reader.faults(later()).unwrap(), [], "{repair}");
    }
}

/// `entry` gives the SQL for an entry of the kind `all`, with a time in seconds.
fn assert_backlog_age(writer: &Db, reader: &Store, table: &str, entry: fn(i64) -> String) {
    let cursor = reader.cursor().unwrap().unwrap();
    let oldest = || {
        let time = reader.snapshot().unwrap().oldest_change_since(&cursor);
        time.unwrap().map(Timestamp::as_second)
    };
    assert_eq!(oldest(), None);
    writer.script(&entry(1000)).unwrap();
    writer.script(&entry(2000)).unwrap();
    assert_eq!(oldest(), Some(1000));
    // Other tokens under the same numbers are another store's entries.
    writer
        .script(&format!("UPDATE {table} SET token = seq"))
        .unwrap();
    assert_eq!(oldest(), None);
    let prune = format!("DELETE FROM {table} WHERE seq < (SELECT max(seq) FROM {table})");
    writer.script(&prune).unwrap();
    assert_eq!(oldest(), Some(2000));
}

#[test]
fn sqlite_tells_of_a_broken_feed_and_of_the_age_of_its_backlog() {
    let folder = tempfile::tempdir().unwrap();
    let writer = open("sqlite:registry.db", folder.path(), Access::Create);
    let reader = open("sqlite:registry.db", folder.path(), Access::Read);
    let sql = "SELECT sql FROM sqlite_schema WHERE name = 'domain_update'";
    let trigger = db(&writer).query_one(sql, &[]).unwrap().unwrap();
    let pairs = [
        ["DROP TRIGGER domain_update", trigger.get(0).unwrap()],
        [
            "INSERT INTO store_mark (name) VALUES ('bulk')",
            "DELETE FROM store_mark",
        ],
    ];
    assert_feed_faults(db(&writer), &reader, &pairs);
    assert_backlog_age(db(&writer), &reader, "store_change", |second| {
        format!("INSERT INTO store_change (kind, name, at) VALUES ('all', '', {second}000)")
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn postgresql_tells_of_a_broken_feed_and_of_the_age_of_its_backlog() {
    let server = ScratchServer::primary();
    let writer = server.admin();
    let reader = server.reader();
    let watch = include_str!("migrations/1-feed-postgres-tables.sql");
    let pairs = [
        [
            "ALTER TABLE domain DISABLE TRIGGER ALL",
            "ALTER TABLE domain ENABLE TRIGGER ALL",
        ],
        [
            "ALTER TABLE domain ENABLE REPLICA TRIGGER zonegen_update_name",
            watch,
        ],
        ["DROP TRIGGER zonegen_truncate_name ON domain", watch],
        [
            "CALL zonegen_watch('domain', 'domain', 'name', '{ds}')",
            watch,
        ],
        [
            "ALTER TABLE domain RENAME TO old; CREATE TABLE domain (LIKE old);
             GRANT SELECT ON domain TO reader",
            watch,
        ],
    ];
    assert_feed_faults(db(&writer), &reader, &pairs);
    assert_backlog_age(db(&writer), &reader, "zonegen_change", |second| {
        format!("INSERT INTO zonegen_change (kind, at) VALUES ('all', to_timestamp({second}))")
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_timer_is_stuck_only_if_it_is_overdue_and_another_program_locks_it() {
    let server = ScratchServer::primary();
    let other = server.admin();
    let reader = server.reader();
    let insert = "INSERT INTO domain (name, due) VALUES ('a.koeln', 1000), ('b.koeln', NULL)";
    db(&other).script(insert).unwrap();
    let time = |second| Timestamp::from_second(second).unwrap();
    let stuck = [StoreFault::TimersStuck {
        domain: "a.koeln".to_owned(),
        due: Some(time(1000)),
    }];
    let lock_row = "SELECT FROM domain WHERE name = 'a.koeln' FOR UPDATE";
    for (lock, expected) in [
        (lock_row, &stuck[..]),
        ("UPDATE domain SET registrar = 'x'", &stuck),
        ("LOCK domain IN SHARE MODE", &stuck),
        ("SELECT FROM domain WHERE name = 'b.koeln' FOR UPDATE", &[]),
        ("LOCK domain, host, zonegen_change", &[]),
    ] {
        db(&other).script(&format!("BEGIN; {lock}")).unwrap();
        assert_eq!(reader.faults(time(1600)).unwrap(), [], "{lock}");
        assert_eq!(reader.faults(time(1601)).unwrap(), expected, "{lock}");
        db(&other).script("ROLLBACK").unwrap();
        assert_eq!(reader.faults(time(1601)).unwrap(), [], "{lock}");
    }
    let tick = other.write().unwrap();
    tick.script(lock_row).unwrap();
    assert_eq!(reader.faults(time(1601)).unwrap(), []);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_replica_lags_while_it_is_paused_behind_or_cut_off() {
    let primary = ScratchServer::primary();
    let replica = primary.replica();
    let reader = replica.reader();
    let admin = replica.admin();
    let on_replica = |sql: &str| db(&admin).script(sql).unwrap();
    // The primary is idle, and its last commit seems an hour old.
    wait_for_faults(&reader, <[_]>::is_empty);

    on_replica("SELECT pg_wal_replay_pause()");
    let paused = [StoreFault::ReplicaLags(ReplicaLag::Paused)];
    assert_eq!(reader.faults(later()).unwrap(), paused);
    on_replica("SELECT pg_wal_replay_resume()");
    wait_for_faults(&reader, <[_]>::is_empty);

    // Replay waits behind a reader of a table that the primary has locked.
    on_replica("ALTER SYSTEM SET max_standby_streaming_delay = -1");
    on_replica("SELECT pg_reload_conf()");
    on_replica("BEGIN; SELECT FROM host");
    db(&primary.admin()).script("TRUNCATE host").unwrap();
    wait_for_faults(&reader, |faults| {
        matches!(faults, [StoreFault::ReplicaLags(ReplicaLag::Behind(_))])
    });
    let since = reader.faults(later()).unwrap()[0].since().unwrap();
    assert_eq!(
        reader
            .faults(since + SignedDuration::from_secs(60))
            .unwrap(),
        []
    );
    on_replica("ROLLBACK");
    wait_for_faults(&reader, <[_]>::is_empty);

    drop(primary);
    let cut_off = [StoreFault::ReplicaLags(ReplicaLag::Disconnected)];
    wait_for_faults(&reader, |faults| faults == cut_off);
    on_replica("SELECT pg_promote()");
    assert_eq!(reader.faults(later()).unwrap(), []);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_incarnation_outlasts_writes_but_no_failover_or_restart() {
    let primary = ScratchServer::primary();
    let incarnation = |server: &ScratchServer| db(&server.reader()).incarnation().unwrap();
    let first = incarnation(&primary);
    let write = "TRUNCATE host; SELECT pg_switch_wal(); CHECKPOINT";
    db(&primary.admin()).script(write).unwrap();
    assert_eq!(incarnation(&primary), first);

    let replica = primary.replica();
    let as_replica = incarnation(&replica);
    db(&replica.admin()).script("SELECT pg_promote()").unwrap();
    let promoted = incarnation(&replica);
    assert!(promoted != first && promoted != as_replica);
    db(&replica.admin()).script("CHECKPOINT").unwrap();
    assert_eq!(incarnation(&replica), promoted);

    assert!(primary.run(&["pg_ctl", "restart", "-l", "log"]));
    assert_ne!(incarnation(&primary), first);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn polling_wakes_for_each_commit_to_the_feed_also_a_late_one() {
    let server = ScratchServer::primary();
    let early = server.admin();
    let late = server.admin();
    let location = db(&early).location().clone();
    let insert = |name| format!("INSERT INTO host (name) VALUES ('{name}')");
    let (wake, woken) = std::sync::mpsc::channel();
    // It ends with the server.
    std::thread::spawn(move || super::poll_feed(&location, &|| true, &|| wake.send(()).unwrap()));
    let wait = || woken.recv_timeout(Duration::from_secs(60)).unwrap();
    wait();

    db(&late)
        .script(&format!("BEGIN; {}", insert("a")))
        .unwrap();
    db(&early).script(&insert("b")).unwrap();
    wait();
    db(&late).script("COMMIT").unwrap();
    wait();
}

#[test]
fn a_bulk_write_on_sqlite_leaves_the_feed_whole_whether_it_commits_or_fails() {
    let folder = tempfile::tempdir().unwrap();
    let store = open("sqlite:registry.db", folder.path(), Access::Create);
    let add =
        |db: &Db, name: &str| db.execute("INSERT INTO domain (name) VALUES (?)", &[name.into()]);
    let changes_since = |cursor| store.snapshot().unwrap().changes_since(&cursor).unwrap();
    // The second write fails, since the name is taken, and is rolled back.
    for commits in [true, false] {
        let before = store.cursor().unwrap().unwrap();
        let transaction = store.write().unwrap();
        let written = super::in_bulk(&transaction, || add(&transaction, "bulk.koeln"));
        assert_eq!(written.is_ok(), commits);
        if commits {
            transaction.commit().unwrap();
        } else {
            drop(transaction);
        }
        assert_eq!(changes_since(before).is_none(), commits);

        let after = store.cursor().unwrap().unwrap();
        let name = format!("{commits}.koeln");
        add(db(&store), &name).unwrap();
        let noted = changes_since(after).unwrap().domains;
        assert_eq!(Vec::from_iter(noted), [name.parse().unwrap()]);
    }
}
