//! Real Knot, NSD and BIND as secondaries, configured with what `secondary-config` prints.

use std::collections::BTreeSet;

use super::{ANY_PORT, publish, register, serve};
use crate::harness::peers::{self, Port, Secondary, Serve, Software};
use crate::harness::{NS, Site, lines, wait_for};

/// Waits until the secondary has the primary's serials, and compares every record.
#[track_caller]
pub fn assert_follows(secondary: &Secondary, serve: &Serve) {
    for zone in ["koeln", "cologne"] {
        let serial = serve.client().wait_for_serial(zone, |_| true);
        secondary.client().wait_for_serial(zone, |s| s == serial);
        // While NSD reloads, a process with the old version may still take a connection.
        let mut theirs = None;
        wait_for("a transfer of the new version", || {
            theirs = secondary.client().try_axfr(zone).ok();
            theirs.as_ref().is_some_and(|axfr| axfr.serial() == serial)
        });
        assert!(theirs.unwrap().zone() == serve.client().axfr(zone).zone());
    }
}

/// How often koeln has gone out as a difference, and how often whole.
pub fn transfers(serve: &Serve) -> (f64, f64) {
    let running = || serve.metric("zonegen_transfers_running");
    wait_for("transfers to end", || running() == Some(0.0));
    let count = |kind| {
        let labels = format!("zone=\"koeln\",kind=\"{kind}\",result=\"done\"");
        let series = format!("zonegen_transfers_total{{{labels}}}");
        serve.metric(&series).unwrap_or(0.0)
    };
    (count("ixfr"), count("axfr") + count("ixfr_fallback"))
}

fn follows_by_notify_and_ixfr(software: Software) {
    let (own, theirs) = (Port::reserve(), Port::reserve());
    let metrics = format!("metrics = \"{ANY_PORT}\"");
    let site = peers::site(&peers::settings(own.address, &metrics, &[theirs.address]));
    register(&site, 0..400);
    site.domains("müller.koeln,ok,ns.müller.koeln ns.host.example,");
    site.hosts("ns.müller.koeln,192.0.2.7 2001:db8::7");
    let mut serve = serve(&site);
    let secondary = Secondary::start(software, &site, theirs.address);
    assert_follows(&secondary, &serve);

    let (_, whole) = transfers(&serve);
    publish(&site, &serve, 400..405);
    assert_follows(&secondary, &serve);
    // Each comparison takes the whole zone once.
    assert_eq!(transfers(&serve), (1.0, whole + 1.0));

    // Two publications that the secondary hears nothing of.
    serve.stop();
    site.configure(&peers::settings(own.address, &metrics, &[]));
    for name in ["d0.koeln", "müller.koeln"] {
        site.domains(&format!("{name},serverHold,{NS},"));
        site.ok("build");
    }
    site.configure(&peers::settings(own.address, &metrics, &[theirs.address]));
    serve = Serve::start(&site);
    publish(&site, &serve, 405..406);
    assert_follows(&secondary, &serve);
    assert!(matches!(transfers(&serve), (1.0.., 1.0)));

    site.ok("notify");
    let serial = f64::from(serve.client().serial("koeln").unwrap());
    let labels = format!("zone=\"koeln\",secondary=\"{}\"", theirs.address);
    let series = format!("zonegen_secondary_serial{{{labels}}}");
    wait_for("its serial", || serve.metric(&series) == Some(serial));
}

#[test]
#[ignore = "needs knotd"]
fn knot_follows_by_notify_and_ixfr_across_a_restart() {
    follows_by_notify_and_ixfr(Software::Knot);
}

#[test]
#[ignore = "needs nsd"]
fn nsd_follows_by_notify_and_ixfr_across_a_restart() {
    follows_by_notify_and_ixfr(Software::Nsd);
}

#[test]
#[ignore = "needs named"]
fn bind_follows_by_notify_and_ixfr_across_a_restart() {
    follows_by_notify_and_ixfr(Software::Bind);
}

#[test]
#[ignore = "needs knotd"]
fn knot_with_two_primaries_turns_to_the_one_that_runs() {
    let [first, second, theirs] = [(); 3].map(|()| Port::reserve());
    let site = peers::site(&peers::settings(first.address, "", &[theirs.address]));
    register(&site, 0..50);
    let mut serve = serve(&site);
    let primaries = format!("--primary {} --primary {}", first.address, second.address);
    let options = format!("{primaries} --verify-zonemd");
    let knot = Secondary::start_with(Software::Knot, &site, theirs.address, &options);
    assert_follows(&knot, &serve);
    serve.stop();
    site.configure(&peers::settings(second.address, "", &[theirs.address]));
    let mark = knot.process.mark();
    serve = Serve::start(&site);
    publish(&site, &serve, 50..51);
    assert_follows(&knot, &serve);
    knot.process
        .wait_for_log(mark, "ZONEMD, verification successful");
}

#[test]
#[ignore = "needs dig and kdig"]
fn dig_and_kdig_verify_a_transfer_with_each_algorithm() {
    let algorithms = ["sha1", "sha224", "sha256", "sha384", "sha512"];
    let mut settings = peers::settings(ANY_PORT.parse().unwrap(), "", &[]);
    for name in algorithms {
        settings += &format!(
            "[[tsig]]\nname = \"{name}\"\nalgorithm = \"hmac-{name}\"\nsecret_file = \"{name}\"\n\
             [[secondary]]\nnetwork = \"127.0.0.0/8\"\ntsig = \"{name}\"\n"
        );
    }
    let site = Site::new(&settings);
    peers::write_secret(&site);
    site.ok("tsig");
    register(&site, 0..400);
    let serve = serve(&site);
    let packed = |line: String| line.replace(' ', "").to_lowercase();
    let written: BTreeSet<_> = site.zone("koeln").into_iter().map(packed).collect();
    for (name, tool) in algorithms.iter().flat_map(|a| [(a, "dig"), (a, "kdig")]) {
        let (port, secret) = (serve.address.port(), site.read(name));
        let line = format!("{tool} @127.0.0.1 -p {port} -y hmac-{name}:{name}:{secret} koeln AXFR");
        let run = site.tool(&line).exits(0);
        let output = format!("{}{}", run.stdout, run.stderr);
        assert!(
            !output.contains("WARNING") && !output.contains("verify"),
            "{output}"
        );
        let records = lines(&run.stdout).filter(|line| !line.contains(" TSIG "));
        assert!(records.map(packed).collect::<BTreeSet<_>>() == written);
    }
}
