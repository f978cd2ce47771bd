//! What the change feed costs a registry, and how soon its changes are served.

use std::time::{Duration, Instant};

use crate::cluster::Cluster;
use crate::harness::peers::{self, Mark, Serve};
use crate::harness::{Session, Site, TEMPLATE, wait_for};
use crate::measure::{PerSecond, poll, timed};
use crate::table::Table;

const WRITERS: usize = 16;
const ROUND: Duration = Duration::from_secs(5);

/// The columns of Namingo's tables that its mapping reads, with their keys.
const TABLES: &str = "
    CREATE TABLE domain (id serial PRIMARY KEY, name varchar(68) UNIQUE, rgpstatus varchar);
    CREATE TABLE host (id serial PRIMARY KEY, name varchar(255) UNIQUE);
    CREATE TABLE host_addr (host_id int REFERENCES host, addr varchar(45));
    CREATE TABLE domain_status (domain_id int REFERENCES domain, status varchar,
        UNIQUE (domain_id, status));
    CREATE TABLE domain_host_map (domain_id int REFERENCES domain, host_id int REFERENCES host,
        UNIQUE (domain_id, host_id));
    CREATE TABLE secdns (domain_id int REFERENCES domain, keytag int, alg int, digesttype int,
        digest varchar(96), UNIQUE (domain_id, digest));
    INSERT INTO host (name) VALUES ('a.example'), ('b.example')";

/// One commit that registers a domain, and fires the feed three times.
const CREATE: &str = "
    INSERT INTO domain (name) VALUES (gen_random_uuid() || '.koeln');
    INSERT INTO domain_host_map SELECT currval('domain_id_seq'), id FROM host;
    INSERT INTO domain_status VALUES (currval('domain_id_seq'), 'ok')";

pub fn feed(table: &Table) {
    let primary = Cluster::start();
    primary.sql(TABLES);
    let site = site(&primary);
    wake_up(table, &primary, &site);

    let replica = primary.hot_standby();
    set(&primary, "synchronous_commit = remote_apply");
    set(&primary, "synchronous_standby_names = '*'");
    wait_for("the replica to be synchronous", || {
        primary.sql("SELECT sync_state FROM pg_stat_replication") == ["sync"]
    });
    // Each commit waits until the replica has applied it, so this delay stands for a network.
    for delay in ["20 ms", "0 ms"] {
        set(&replica, &format!("recovery_min_apply_delay = '{delay}'"));
        let rates = table.repeat(|_| {
            primary.sql(&site.ok("mapping --feed --remove").stdout);
            let without = commit_rate(&primary);
            primary.sql(&site.ok("mapping --feed").stdout);
            (commit_rate(&primary), without)
        });
        let work = format!(
            "A registry's commits with the change feed: {WRITERS} writers, and a synchronous \
             replica that takes {delay}"
        );
        table.row(&work, "No feed", rates);
    }
}

fn site(cluster: &Cluster) -> Site {
    let site = Site::empty();
    site.write("template.zone", TEMPLATE);
    peers::write_secret(&site);
    let serving = peers::settings("127.0.0.1:0".parse().unwrap(), "", &[]);
    let store = format!(
        "[store]\nurl = \"{}\"\nmapping = \"namingo\"",
        cluster.url()
    );
    crate::registry::configure(&site, &format!("{store}\n{serving}"));
    site
}

fn set(cluster: &Cluster, setting: &str) {
    cluster.sql(&format!("ALTER SYSTEM SET {setting}"));
    cluster.sql("SELECT pg_reload_conf()");
}

fn wake_up(table: &Table, cluster: &Cluster, site: &Site) {
    cluster.sql(&site.ok("mapping --feed").stdout);
    let serve = Serve::start(site);
    serve.wait_for_log(Mark::START, "ready");
    let client = serve.client();
    let mut registry = cluster.session();
    let change = |_| {
        // A random pause, so that commits fall anywhere between two looks at the feed.
        std::thread::sleep(Duration::from_millis(fastrand::u64(200..400)));
        let before = client.serial("koeln");
        registry.run(CREATE);
        timed(|| poll(|| client.serial("koeln") != before))
    };
    let work = "One change in another system's small registry, from commit until served";
    table.alone(work, (0..21).map(change));
}

fn commit_rate(cluster: &Cluster) -> PerSecond {
    let sessions: Vec<_> = (0..WRITERS).map(|_| cluster.session()).collect();
    let start = Instant::now();
    let write = |mut session: Session| {
        let mut commits = 0;
        while start.elapsed() < ROUND {
            session.run(CREATE);
            commits += 1;
        }
        commits
    };
    let commits: u32 = std::thread::scope(|scope| {
        let spawn = |session| scope.spawn(move || write(session));
        let writers: Vec<_> = sessions.into_iter().map(spawn).collect();
        writers.into_iter().map(|it| it.join().unwrap()).sum()
    });
    PerSecond(f64::from(commits) / start.elapsed().as_secs_f64())
}
