//! `zonegen fetch`.

use std::fs;
use std::net::SocketAddr;

use super::{Primary, rows};
use crate::harness::peers::{self, Port, Secondary, Serve, Software};
use crate::harness::{NS, Site};

/// Any server that gives the zone can stand for a secondary here.
fn site_with(secondaries: &[SocketAddr]) -> Site {
    peers::site(&peers::settings(
        "127.0.0.1:0".parse().unwrap(),
        "",
        secondaries,
    ))
}

#[test]
fn the_newest_version_is_fetched_and_a_newer_file_stays() {
    let behind = Primary::start(3);
    let ahead = Primary::start(3);
    ahead.site.domains(&rows(4));
    ahead.site.ok("build");
    let serial = ahead.site.serial("koeln");
    ahead
        .serve
        .client()
        .wait_for_serial("koeln", |it| it == serial);
    let dead = Port::reserve();
    let site = site_with(&[dead.address, behind.serve.address, ahead.serve.address]);

    let fetched = site
        .ok("fetch koeln --json")
        .says("cannot get the serial from");
    assert_eq!(fetched.json()["zones"][0]["serial"], serial);
    assert_eq!(site.zone("koeln"), ahead.site.zone("koeln"));

    site.run(&format!("fetch koeln --from {}", behind.serve.address))
        .exits(3)
        .says("is newer than the secondary's");
    site.run(&format!("fetch koeln --from {}", dead.address))
        .exits(2)
        .says("nothing listens");
    site.run("fetch koeln --from 127.0.0.99")
        .exits(3)
        .says("is not a secondary");
    assert_eq!(site.zone("koeln"), ahead.site.zone("koeln"));
    site_with(&[])
        .run("fetch")
        .exits(3)
        .says("no [[secondary]]");
}

#[test]
fn a_missing_secret_is_to_be_restored_rather_than_made_anew() {
    let secondary = Port::reserve();
    let site = site_with(&[secondary.address]);
    fs::remove_dir_all(site.path("keys")).unwrap();
    let error = site.run("fetch koeln").exits(2).stderr;
    let restore = error.find("`zonegen restore FOLDER --only keys`").unwrap();
    assert!(restore < error.find("`zonegen tsig").unwrap(), "{error}");
}

/// The secondary knows the primary by an address that the system would not choose.
fn a_lost_zone_comes_back_with_the_printed_settings(software: Software) {
    let own = Port::reserve();
    let theirs = Port::reserve();
    let listen = SocketAddr::from(([127, 0, 0, 2], own.address.port()));
    let site = Site::on_sqlite(&peers::settings(listen, "", &[theirs.address]));
    peers::write_secret(&site);
    site.domains(&rows(600));
    let mut serve = Serve::start(&site);
    let serial = serve
        .client()
        .from([127, 0, 0, 1])
        .wait_for_serial("koeln", |_| true);
    let secondary = Secondary::start(software, &site, theirs.address);
    secondary
        .client()
        .wait_for_serial("koeln", |it| it == serial);
    serve.stop();
    let published = site.zone("koeln");
    for folder in ["state", "zones"] {
        fs::remove_dir_all(site.path(folder)).unwrap();
    }

    site.ok("fetch koeln");
    assert_eq!(site.zone("koeln"), published);
    site.ok(&format!("verify axfr://xfr@{}/koeln", theirs.address));
    site.domains(&format!("new.koeln,ok,{NS},"));
    let built = site.ok("build koeln --json").json();
    assert_eq!(built["zones"][0]["added"], 1);
    assert!(site.serial("koeln") > serial);
}

#[test]
#[ignore = "needs knotd"]
fn a_lost_zone_comes_back_from_knot() {
    a_lost_zone_comes_back_with_the_printed_settings(Software::Knot);
}

#[test]
#[ignore = "needs nsd"]
fn a_lost_zone_comes_back_from_nsd() {
    a_lost_zone_comes_back_with_the_printed_settings(Software::Nsd);
}

#[test]
#[ignore = "needs named"]
fn a_lost_zone_comes_back_from_bind() {
    a_lost_zone_comes_back_with_the_printed_settings(Software::Bind);
}
