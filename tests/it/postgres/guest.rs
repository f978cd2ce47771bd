//! zonegen must not slow down or break the registry whose database it reads.

use super::cluster::Cluster;
use super::registries::{fred, install_feed, namingo, namingo_with_feed, registry, site};
use super::{PLAIN, assert_complete, publishes, register, shared, unnoticed};
use crate::harness::{Child, Session, Site, wait_for};

/// The routines of the first release's feed.
const RELEASED_FEED: &str = include_str!("../../../src/store/migrations/1-feed-postgres.sql");

fn count(cluster: &Cluster, condition: &str) -> usize {
    let sql = format!("SELECT 1 FROM pg_stat_activity WHERE {condition}");
    cluster.sql(&sql).len()
}

/// The commits must all wait for a replica that never answers, and none for another commit.
fn assert_commits_wait_side_by_side(cluster: &Cluster, writes: [&str; 2]) {
    cluster.sql("ALTER SYSTEM SET synchronous_standby_names = 'absent'");
    cluster.sql("SELECT pg_reload_conf()");
    // The server's processes take the setting over one by one, so a commit shows when it holds.
    let url = cluster.url();
    let commit = |sql: String| {
        let mut session = Session::new(&url);
        std::thread::spawn(move || session.try_run(&sql).is_ok())
    };
    let waits = || count(cluster, "wait_event = 'SyncRep'");
    let mut probe = None;
    wait_for("commits to wait for the replica", || {
        if probe
            .as_ref()
            .is_none_or(std::thread::JoinHandle::is_finished)
        {
            probe = Some(commit(format!("CREATE TABLE t{} ()", fastrand::u32(..))));
        }
        waits() == 1
    });
    for sql in writes {
        commit(sql.to_owned());
    }
    wait_for("the writers to commit", || {
        count(
            cluster,
            "wait_event = 'SyncRep' OR wait_event_type = 'Lock'",
        ) == 3
    });
    assert_eq!(waits(), 3);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_released_feed_is_followed_and_its_upgrade_lets_commits_run_side_by_side() {
    let (cluster, site) = namingo_with_feed();
    cluster.sql(RELEASED_FEED);
    site.ok("build");
    cluster.sql(&unnoticed("DELETE FROM domain WHERE id = 2"));
    cluster.sql("INSERT INTO domain_status VALUES (1, 'serverHold')");
    assert!(!publishes(&site, "one.koeln") && publishes(&site, "two.koeln"));
    // A full read takes in the deletion that the feed has missed, which `check` would report.
    site.ok("build --full");
    site.ok("check").says("zonegen mapping --feed");
    assert_eq!(site.ok("-q check").stderr, "");

    install_feed(&cluster, &site);
    site.ok("build");
    assert_eq!(site.ok("check").stderr, "");
    let writes = [
        "UPDATE host SET name = 'c.example' WHERE id = 1",
        "DELETE FROM domain_status",
    ];
    assert_commits_wait_side_by_side(&cluster, writes);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_released_feed_for_fred_works_though_it_does_not_watch_dsrecord() {
    let cluster = registry(&fred());
    let site = site(&cluster, "fred");
    install_feed(&cluster, &site);
    cluster.sql(RELEASED_FEED);
    cluster.sql(
        "CREATE TABLE dsrecord (keysetid int, keytag int, alg int, digesttype int, digest text)",
    );
    site.ok("build");
    cluster.sql(&unnoticed("DELETE FROM domain WHERE id = 2"));
    assert!(publishes(&site, "two.koeln"), "only what changed is read");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn commits_to_zonegens_own_store_run_side_by_side_too() {
    let cluster = Cluster::start();
    let site = Site::on_sqlite(&(shared(&cluster.url()) + PLAIN));
    register(&site, 2);
    let writes = [
        "DELETE FROM domain WHERE name = 'd0.koeln'",
        "DELETE FROM domain WHERE name = 'd1.koeln'",
    ];
    assert_commits_wait_side_by_side(&cluster, writes);
}

/// Takes the `first` lock, waits until `other` has met it, and takes the `second`. It would fail
/// if `other` kept what it has while it waits.
fn assert_gives_way(cluster: &Cluster, [first, second]: [&str; 2], other: impl FnOnce() + Send) {
    let mut registry = cluster.session();
    registry.run(&format!("BEGIN; {first}"));
    std::thread::scope(|scope| {
        scope.spawn(other);
        cluster.wait_until_blocked();
        let result = registry.try_run(&format!("{second}; COMMIT"));
        // The other side may be waiting for these locks.
        drop(registry);
        result.unwrap();
    });
    assert!(!cluster.folder.read("log").contains("deadlock"));
}

fn build(site: &Site) {
    Child::start(&mut site.command(&["build", "--full"]))
        .finish()
        .exits(0);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_reader_gives_way_to_a_migration_in_any_order() {
    let cluster = registry(&namingo());
    let site = site(&cluster, "namingo");
    for locks in [
        ["LOCK secdns", "LOCK domain"],
        ["LOCK host_addr", "LOCK host"],
        ["LOCK domain", "LOCK secdns"],
    ] {
        assert_gives_way(&cluster, locks, || build(&site));
    }

    cluster.sql("CREATE SCHEMA own");
    let url = format!("{}?options=-csearch_path=own", cluster.url());
    let site = Site::on_sqlite(&(shared(&url) + PLAIN));
    register(&site, 2);
    let locks = ["LOCK own.host", "LOCK own.domain"];
    assert_gives_way(&cluster, locks, || build(&site));
    assert_gives_way(&cluster, locks, || drop(site.ok("backup copy")));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn installing_upgrading_and_removing_the_feed_deadlock_no_writer() {
    let cluster = registry(&namingo());
    let site = site(&cluster, "namingo");
    let install = site.ok("mapping --feed").stdout;
    let remove = site.ok("mapping --feed --remove").stdout;
    let early = "UPDATE domain SET rgpstatus = NULL";
    let late = "UPDATE host_addr SET addr = addr";
    for writes in [[late, early], [early, late]] {
        for script in [&install, &install, &remove] {
            assert_gives_way(&cluster, writes, || drop(cluster.sql(script)));
        }
    }
    let leftovers = cluster.sql(
        "SELECT name::text FROM (SELECT relname FROM pg_class UNION SELECT proname FROM pg_proc
             UNION SELECT tgname FROM pg_trigger) AS it (name) WHERE name LIKE 'zonegen%'",
    );
    assert_eq!(leftovers, [""; 0]);
    cluster.sql(&remove);
    assert_complete(&site);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn writers_pass_an_installation_that_waits_for_a_long_transaction() {
    let cluster = registry(&namingo());
    let site = site(&cluster, "namingo");
    let mut long = cluster.session();
    long.run("BEGIN; UPDATE domain SET rgpstatus = NULL WHERE id = 2");
    std::thread::scope(|scope| {
        scope.spawn(|| install_feed(&cluster, &site));
        cluster.wait_until_blocked();
        let write = "SET lock_timeout = 60000; INSERT INTO domain VALUES (3, 'x.koeln')";
        let result = cluster.session().try_run(write);
        long.run("COMMIT");
        result.unwrap();
    });
}
