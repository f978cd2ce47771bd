//! Several hosts in one URL, and a failover of the database.

use super::cluster::Cluster;
use super::replica::Replica;
use super::{PLAIN, publishes, register, shared};
use crate::harness::peers::{self, Mark, Port, Serve, Signal};
use crate::harness::{Site, wait_for};

fn url(ports: &[u16], query: &str) -> String {
    let hosts: Vec<_> = ports.iter().map(|it| format!("127.0.0.1:{it}")).collect();
    format!("postgres://admin@{}/postgres?{query}", hosts.join(","))
}

fn serving_site(url: &str) -> Site {
    let any = "127.0.0.1:0";
    let serving = peers::settings(any.parse().unwrap(), &format!("metrics = \"{any}\""), &[]);
    peers::site(&format!("{PLAIN}{}{serving}", shared(url)))
}

#[track_caller]
fn wait_until_withheld(serve: &Serve, name: &str) {
    wait_for(&format!("the hold on {name}"), || {
        let records = serve.client().axfr("koeln").records;
        records.iter().all(|it| !it.name.starts_with(name))
    });
}

/// The expected servers are those that PostgreSQL's manual gives for `target_session_attrs`.
#[test]
#[ignore = "needs PostgreSQL"]
fn the_first_host_of_the_wanted_kind_is_used() {
    let primary = Cluster::start();
    let site_at = |url: &str| Site::on_sqlite(&format!("{PLAIN}[store]\nurl = \"{url}\""));
    register(&site_at(&primary.url()), 2);
    let replica = Replica::of(&primary);
    replica.pause_replay();
    // Only the replica still has this domain.
    primary.sql("DELETE FROM domain WHERE name = 'd1.koeln'");

    let closed = Port::reserve();
    let [dead, main, copy] = [
        closed.address.port(),
        primary.port(),
        replica.cluster.port(),
    ];
    for (ports, target, is_replica) in [
        ([dead, copy, main], "read-write", false),
        ([dead, copy, main], "primary", false),
        ([main, dead, copy], "read-only", true),
        ([main, dead, copy], "standby", true),
        ([main, dead, copy], "prefer-standby", true),
        ([dead, main, dead], "prefer-standby", false),
        ([dead, copy, dead], "any", true),
    ] {
        let site = site_at(&url(&ports, &format!("target_session_attrs={target}")));
        assert_eq!(publishes(&site, "d1.koeln"), is_replica, "{target}");
    }
    // A write finds the primary unasked.
    register(&site_at(&url(&[copy, main], "")), 1);

    let site = site_at(&url(&[dead, copy], "target_session_attrs=read-write"));
    let run = site.run("build").exits(2);
    run.says(&format!("{dead}: Connection refused"))
        .says(&format!("{copy}: the server is read-only"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn serve_follows_a_failover_and_never_leads_on_a_replica() {
    let mut primary = Cluster::start();
    let setup = serving_site(&primary.url());
    register(&setup, 4);
    setup.ok("build");
    let replica = Replica::of(&primary);

    let on_replica = serving_site(&replica.cluster.url());
    let mut bystander = Serve::start(&on_replica);
    bystander.wait_for_log(Mark::START, "the history cannot be written");
    bystander.wait_for_log(Mark::START, "ready");
    assert_eq!(bystander.metric("zonegen_publisher"), Some(0.0));
    assert!(!bystander.log().contains("this process publishes"));
    bystander.stop();

    let ports = [replica.cluster.port(), primary.port()];
    let site = serving_site(&url(&ports, "target_session_attrs=read-write"));
    let serve = Serve::start(&site);
    serve.wait_for_log(Mark::START, "ready");
    site.ok("domain update d1.koeln --add-status serverHold");
    wait_until_withheld(&serve, "d1.koeln");

    replica.catch_up(&primary);
    primary.stop(Signal::QUIT);
    replica.cluster.sql("SELECT pg_promote()");
    site.ok("domain update d2.koeln --add-status serverHold");
    wait_until_withheld(&serve, "d2.koeln");
}
