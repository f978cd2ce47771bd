//! Several `serve` processes on one history.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hickory_proto::rr::RecordType;

use super::cluster::Cluster;
use super::{register, shared};
use crate::harness::peers::{self, Client, Mark, Port, Secondary, Serve, Signal, Software};
use crate::harness::{DS, NS, Session, Site, wait_for};

/// Two machines that share a database and the keys. The first one publishes at first.
struct Pair {
    serves: [Serve; 2],
    sites: [Site; 2],
    ports: [Port; 2],
    cluster: Cluster,
}

impl Pair {
    fn start(secondaries: &[std::net::SocketAddr], share_keys: bool) -> Self {
        let (cluster, ports) = (Cluster::start(), [(); 2].map(|()| Port::reserve()));
        let sites = ports.each_ref().map(|port| {
            let serving = peers::settings(port.address, "", secondaries);
            // Serials that count up would collide at once if two processes published unaware.
            let defaults = "[defaults]\nserial = \"increment\"\nmax_removed_percent = 100\n";
            peers::site(&format!("{defaults}{}{serving}", shared(&cluster.url())))
        });
        register(&sites[0], 300);
        let serves = [0, 1].map(|index| {
            let serve = Serve::start(&sites[index]);
            serve.wait_for_log(Mark::START, "ready");
            if share_keys && index == 0 {
                copy_keys(&sites);
            }
            serve
        });
        Self {
            serves,
            sites,
            ports,
            cluster,
        }
    }

    /// Whether it last said that it publishes.
    fn leads(&self, index: usize) -> bool {
        let log = self.serves[index].log();
        log.rfind("this process publishes") > log.rfind("standing by")
    }

    #[track_caller]
    fn leader(&self) -> usize {
        let mut leader = 0;
        wait_for("exactly one publisher", || {
            leader = usize::from(self.leads(1));
            self.leads(1 - leader) != self.leads(leader)
        });
        leader
    }

    /// Registers a domain by SQL, and waits until `client`'s server has it.
    #[track_caller]
    fn publish(&self, label: &str, client: &Client) {
        let name = format!("{label}.koeln");
        let sql = format!("INSERT INTO domain (name, nameservers) VALUES ('{name}', '{NS}')");
        self.cluster.sql(&sql);
        wait_for(&name, || {
            let records = client.axfr("koeln").records;
            records.iter().any(|it| it.name.starts_with(&name))
        });
    }
}

fn copy_keys([from, to]: &[Site; 2]) {
    let keys = from.path("keys");
    to.tool(&format!("cp -a {} .", keys.display())).exits(0);
}

/// Changes domains and glue in overlapping transactions until `done`, through any outage.
fn write_until(done: &AtomicBool, url: &str, writer: u64) {
    let mut random = fastrand::Rng::with_seed(writer);
    let mut session = None;
    while !done.load(Ordering::Relaxed) {
        let name = format!("w{writer}-{}.koeln", random.u32(..6));
        let change = match random.u32(..5) {
            0 => format!("DELETE FROM domain WHERE name = '{name}'"),
            1 => format!("UPDATE domain SET ds = '{DS}' WHERE name = '{name}'"),
            2 => format!("UPDATE domain SET status = 'serverHold' WHERE name = '{name}'"),
            _ => format!(
                "INSERT INTO domain (name, nameservers) VALUES ('{name}', 'ns.{name} ns.example')
                 ON CONFLICT (name) DO UPDATE SET status = '', ds = '';
                 INSERT INTO host VALUES ('ns.{name}', '192.0.2.{}')
                 ON CONFLICT (name) DO UPDATE SET addresses = excluded.addresses",
                random.u8(1..)
            ),
        };
        let sql = format!("{change}; SELECT pg_sleep({})", random.f32() * 0.6);
        let connected = session.take().map_or_else(|| Session::connect(url), Ok);
        match connected.and_then(|mut it| it.try_run(&sql).map(|_| it)) {
            Ok(it) => session = Some(it),
            Err(_) => std::thread::sleep(Duration::from_millis(100)),
        }
    }
}

/// Ends the writers even if the test fails.
struct Done<'a>(&'a AtomicBool);

impl Drop for Done<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// The records of koeln that do not depend on keys and serials.
fn content(client: &Client) -> Vec<impl PartialEq + use<>> {
    use RecordType::{A, AAAA, DS, NS};
    let zone = client.axfr("koeln").zone().into_iter();
    zone.filter(|it| matches!(it.rtype, NS | DS | A | AAAA))
        .collect()
}

/// Runs `upset` amid writers. Afterwards Knot must equal a rebuild from nothing, by IXFR alone.
fn survives(upset: impl FnOnce(&mut Pair, &mut dyn FnMut(&Pair, &[usize]))) {
    let port = Port::reserve();
    let mut pair = Pair::start(&[port.address], true);
    let [first, second] = pair.ports.each_ref().map(|port| port.address);
    let primaries = format!("--primary {first} --primary {second} --verify-zonemd");
    let knot = Secondary::start_with(Software::Knot, &pair.sites[0], port.address, &primaries);
    knot.client().wait_for_serial("koeln", |_| true);
    let (mut seen, mut steps) = (HashMap::new(), 0);
    let mut look = |client: &Client| {
        let transfer = client.axfr("koeln");
        let (serial, zone) = (transfer.serial(), transfer.zone());
        let first = seen.entry(serial).or_insert_with(|| zone.clone());
        assert!(*first == zone, "{serial} names two contents");
        serial
    };
    // Sees a new domain through to Knot, and notes what the running processes serve.
    let mut progress = |pair: &Pair, running: &[usize]| {
        for _ in 0..3 {
            steps += 1;
            pair.publish(&format!("step{steps}"), &knot.client());
            look(&knot.client());
            for &index in running {
                look(&pair.serves[index].client());
            }
        }
    };
    let (done, url) = (AtomicBool::new(false), pair.cluster.url());
    std::thread::scope(|scope| {
        let (done, url) = (Done(&done), &url);
        for writer in 0..3 {
            scope.spawn(move || write_until(done.0, url, writer));
        }
        progress(&pair, &[0, 1]);
        upset(&mut pair, &mut progress);
        progress(&pair, &[0, 1]);
    });
    pair.publish("last", &knot.client());
    let serial = look(&knot.client());
    for serve in &pair.serves {
        serve.client().wait_for_serial("koeln", |it| it == serial);
        look(&serve.client());
    }

    // Either process leads from every earlier version to the last.
    let last = seen.remove(&serial).unwrap();
    for (old, zone) in seen {
        for serve in &pair.serves {
            let (ixfr, mut zone) = (serve.client().ixfr("koeln", old), zone.clone());
            assert!(ixfr.is_incremental(), "from {old}");
            ixfr.apply(&mut zone);
            assert!(zone == last, "from {old}");
        }
    }
    let serials = "SELECT count(*) = count(DISTINCT entry::json ->> 'serial')
                   FROM zone_version WHERE zone = 'koeln'";
    assert_eq!(pair.cluster.sql(serials), ["t"]);

    let log = knot.process.log();
    let about = |text: &str| {
        let lines = log.lines().filter(|line| line.contains("[koeln.]"));
        lines.filter(|line| line.contains(text)).count()
    };
    let whole = |line: &&str| line.contains("[koeln.] AXFR, incoming") && line.contains("finished");
    assert_eq!(log.lines().filter(whole).count(), 1, "{log}");
    assert_eq!(
        about("AXFR-style") + about("verification failed"),
        0,
        "{log}"
    );
    assert!(about("IXFR, incoming") > 0 && about("ZONEMD, verification successful") > 1);

    let serving = peers::settings("127.0.0.1:0".parse().unwrap(), "", &[]);
    let afresh = Site::on_sqlite(&format!("[store]\nurl = \"{url}\"\n{serving}"));
    peers::write_secret(&afresh);
    let rebuilt = Serve::start(&afresh);
    rebuilt.wait_for_log(Mark::START, "ready");
    assert!(content(&knot.client()) == content(&rebuilt.client()));
}

#[test]
#[ignore = "needs PostgreSQL and knotd"]
fn knot_stays_right_when_the_publisher_is_killed() {
    survives(|pair, progress| {
        for _ in 0..2 {
            let leader = pair.leader();
            pair.serves[leader].signal(Signal::KILL);
            pair.serves[leader].exit_code();
            progress(pair, &[1 - leader]);
            pair.serves[leader] = Serve::start(&pair.sites[leader]);
            pair.serves[leader].wait_for_log(Mark::START, "standing by");
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL and knotd"]
fn knot_stays_right_when_the_publisher_is_paused_and_wakes_after_the_takeover() {
    survives(|pair, progress| {
        // The worst moment: it has signed a version, and is in the middle of committing it.
        let (leader, mut blocker) = (pair.leader(), pair.cluster.session());
        blocker.run("BEGIN; LOCK zone_change IN SHARE MODE");
        pair.cluster.wait_until_blocked();
        pair.serves[leader].signal(Signal::STOP);
        blocker.run("COMMIT");
        progress(pair, &[1 - leader]);
        pair.serves[leader].signal(Signal::CONT);
        assert_eq!(pair.leader(), 1 - leader);
    });
}

#[test]
#[ignore = "needs PostgreSQL and knotd"]
fn knot_stays_right_when_postgresql_restarts_or_crashes() {
    survives(|pair, progress| {
        for signal in [Signal::INT, Signal::QUIT] {
            pair.cluster.stop(signal);
            pair.cluster.launch();
            progress(pair, &[0, 1]);
            pair.leader();
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_publisher_that_wakes_with_a_signed_version_does_not_commit_it() {
    let mut pair = Pair::start(&[], true);
    // The hook runs between signing and the commit, and pauses its caller once.
    let hook = "test -e paused || { touch paused; kill -STOP $PPID; }";
    let hook = format!("[zone.koeln]\nbefore_publish = [\"sh\", \"-c\", \"{hook}\"]\n");
    let settings = pair.sites[0].read("zonegen.toml");
    let mark = pair.serves[0].mark();
    pair.sites[0].write("zonegen.toml", settings.replace("[zone.koeln]\n", &hook));
    pair.serves[0].wait_for_log(mark, "reloaded");
    pair.cluster
        .sql("DELETE FROM domain WHERE name = 'd1.koeln'");
    wait_for("the pause", || pair.sites[0].path("paused").exists());
    let clients = pair.serves.each_ref().map(Serve::client);
    pair.publish("meanwhile", &clients[1]);
    let taken_over = clients[1].axfr("koeln");

    let mark = pair.serves[0].mark();
    pair.serves[0].signal(Signal::CONT);
    pair.serves[0].wait_for_log(mark, "standing by");
    clients[0].wait_for_serial("koeln", |it| it == taken_over.serial());
    assert!(clients[0].axfr("koeln").zone() == taken_over.zone());
    assert!(!pair.serves[0].log().contains("removed=1"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn one_without_the_private_keys_serves_but_never_signs() {
    let mut pair = Pair::start(&[], false);
    let client = pair.serves[1].client();
    pair.serves[1].wait_for_log(Mark::START, "private keys are not on this machine");
    pair.publish("first", &client);
    let serial = client.serial("koeln");
    pair.serves[0].stop();
    // It follows the history, so it has been round its loop when it serves what `build` made.
    pair.cluster
        .sql("DELETE FROM domain WHERE name = 'd1.koeln'");
    pair.sites[0].ok("build");
    client.wait_for_serial("koeln", |it| Some(it) != serial);
    assert!(!pair.leads(1) && !pair.sites[1].path("keys/koeln").exists());

    copy_keys(&pair.sites);
    pair.publish("second", &client);
    assert!(pair.leads(1));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn commits_to_the_history_are_announced_to_listening_processes_and_those_to_the_store_are_not() {
    let pair = Pair::start(&[], true);
    // A session's last query is LISTEN until it next checks its connection.
    wait_for("both to listen", || {
        let listening = "SELECT count(*) FROM pg_stat_activity
                         WHERE query LIKE 'LISTEN%' OR query LIKE '%NOT pg_is_in_' || 'recovery%'";
        pair.cluster.sql(listening) == ["2"]
    });
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let url = pair.cluster.url();
        let mut listener = sqlx::postgres::PgListener::connect(&url).await.unwrap();
        listener.listen("zonegen").await.unwrap();
        let sql = "DELETE FROM domain WHERE name = 'd1.koeln'";
        sqlx::raw_sql(sql).execute(&mut listener).await.unwrap();
        let own = sqlx::query_scalar::<_, i32>("SELECT pg_backend_pid()");
        let own = own.fetch_one(&mut listener).await.unwrap();
        // A notification from the trigger would come first. It would make all commits take turns.
        let heard = tokio::time::timeout(Duration::from_secs(90), listener.recv());
        assert_ne!(heard.await.unwrap().unwrap().process_id(), own as u32);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn one_that_lacks_one_zones_keys_publishes_the_other_and_says_so() {
    let mut pair = Pair::start(&[], false);
    let client = pair.serves[1].client();
    client.wait_for_serial("cologne", |_| true);
    pair.serves[0].stop();
    copy_keys(&pair.sites);
    pair.serves[1].stop();
    std::fs::remove_dir_all(pair.sites[1].path("keys/cologne")).unwrap();
    pair.serves[1] = Serve::start(&pair.sites[1]);
    pair.serves[1].wait_for_log(Mark::START, "ready");
    pair.publish("first", &pair.serves[1].client());
    pair.serves[1].wait_for_log(Mark::START, "publishing cologne");
}
