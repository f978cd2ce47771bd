//! The faults that need PostgreSQL.

use super::{Fault, METRICS, Watched, run_table};
use crate::harness::peers::{self, Mark, Serve, Signal};
use crate::harness::{NS, Session, Site};
use crate::postgres::cluster::Cluster;
use crate::postgres::replica::Replica;

struct Installation {
    serve: Serve,
    site: Site,
    /// If there is one, `serve` is its standby.
    leader: Option<(Serve, Site)>,
    /// A transaction of another program.
    session: Option<Session>,
    replica: Option<Replica>,
    cluster: Cluster,
}

impl Watched for Installation {
    fn watched(&self) -> (&Site, &Serve) {
        (&self.site, &self.serve)
    }
}

fn settings(store: &Cluster, history: &Cluster) -> String {
    format!(
        "[store]\nurl = \"{}\"\n[history]\nurl = \"{}\"\n{}",
        store.url(),
        history.url(),
        peers::settings("127.0.0.1:0".parse().unwrap(), METRICS, &[])
    )
}

fn built_site(cluster: &Cluster) -> Site {
    let site = Site::on_sqlite(&settings(cluster, cluster));
    peers::write_secret(&site);
    site.domains(&format!("one.koeln,ok,{NS},\ntwo.koeln,ok,{NS},"));
    site.ok("build");
    site
}

fn serving(site: Site, cluster: Cluster) -> Installation {
    Installation {
        serve: Serve::start(&site),
        site,
        leader: None,
        session: None,
        replica: None,
        cluster,
    }
}

fn one_machine() -> Installation {
    let cluster = Cluster::start();
    serving(built_site(&cluster), cluster)
}

fn reading_a_replica() -> Installation {
    let cluster = Cluster::start();
    let site = built_site(&cluster);
    let replica = Replica::of(&cluster);
    site.configure(&settings(&replica.cluster, &cluster));
    let mut installation = serving(site, cluster);
    installation.replica = Some(replica);
    installation
}

fn standby() -> Installation {
    let cluster = Cluster::start();
    let leaders_site = built_site(&cluster);
    let leader = Serve::start(&leaders_site);
    leader.wait_for_log(Mark::START, "this process publishes");
    let site = Site::on_sqlite(&settings(&cluster, &cluster));
    copy_keys(&leaders_site, &site);
    let mut installation = serving(site, cluster);
    installation.leader = Some((leader, leaders_site));
    installation
}

fn copy_keys(from: &Site, to: &Site) {
    to.tool(&format!("cp -a {} .", from.path("keys").display()))
        .exits(0);
}

/// Each commit of a version waits as long as the table `hang` has a row.
const HANGING_COMMIT: &str = "CREATE TABLE hang AS SELECT 1 AS one;
    CREATE FUNCTION hang() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        WHILE EXISTS (SELECT FROM hang) LOOP PERFORM pg_sleep(0.2); END LOOP;
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER hang AFTER INSERT ON zone_version
        DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION hang()";

#[test]
#[ignore = "needs PostgreSQL"]
fn a_fault_of_the_database_or_the_standby_is_a_problem_until_it_is_fixed() {
    run_table(&[
        Fault {
            name: "a commit hangs",
            code: "publisher_stuck",
            start: one_machine,
            inject: |it| {
                it.cluster.sql(HANGING_COMMIT);
                it.cluster
                    .sql("DELETE FROM domain WHERE name = 'one.koeln'");
            },
            fix: |it| drop(it.cluster.sql("DELETE FROM hang")),
        },
        Fault {
            name: "PostgreSQL is down",
            code: "history_unreadable",
            start: one_machine,
            inject: |it| it.cluster.stop(Signal::INT),
            fix: |it| it.cluster.launch(),
        },
        Fault {
            name: "the triggers are disabled",
            code: "feed_broken",
            start: one_machine,
            inject: |it| drop(it.cluster.sql("ALTER TABLE domain DISABLE TRIGGER ALL")),
            fix: |it| drop(it.cluster.sql("ALTER TABLE domain ENABLE TRIGGER ALL")),
        },
        Fault {
            name: "the replica is paused",
            code: "store_lags",
            start: reading_a_replica,
            inject: |it| it.replica.as_ref().unwrap().pause_replay(),
            fix: |it| it.replica.as_ref().unwrap().resume_replay(),
        },
        Fault {
            name: "a due row is locked",
            code: "timers_stuck",
            start: one_machine,
            inject: |it| {
                // zonegen's own write lock is taken first, so that `serve` cannot apply the timer in between.
                let session = it.session.insert(it.cluster.session());
                session.run("SELECT pg_advisory_lock(hashtext('zonegen store'))");
                session.run("UPDATE domain SET due = 1000000000 WHERE name = 'one.koeln'");
                session.run("BEGIN; SELECT name FROM domain WHERE name = 'one.koeln' FOR UPDATE");
                session.run("SELECT pg_advisory_unlock_all()");
            },
            fix: |it| it.session = None,
        },
        Fault {
            name: "the standby lacks the new key",
            code: "keys_missing",
            start: standby,
            inject: |it| drop(it.leader.as_ref().unwrap().1.ok("keys roll koeln zsk")),
            fix: |it| copy_keys(&it.leader.as_ref().unwrap().1, &it.site),
        },
    ]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_leader_that_cannot_read_the_store_gives_way_to_a_standby_that_can() {
    let cluster = Cluster::start();
    let site = built_site(&cluster);
    let mut replica = Replica::of(&cluster);
    site.configure(&settings(&replica.cluster, &cluster));
    let leader = Serve::start(&site);
    leader.wait_for_log(Mark::START, "this process publishes");
    let standbys_site = Site::on_sqlite(&settings(&cluster, &cluster));
    copy_keys(&site, &standbys_site);
    let standby = Serve::start(&standbys_site);
    standby.wait_for_log(Mark::START, "standing by");
    let before = standby.client().wait_for_serial("koeln", |_| true);

    replica.cluster.stop(Signal::INT);
    cluster.sql("UPDATE domain SET status = 'serverHold' WHERE name = 'one.koeln'");
    standby.wait_for_log(Mark::START, "this process publishes");
    // The former leader goes on serving what the other publishes.
    leader
        .client()
        .wait_for_serial("koeln", |serial| serial != before);
}
