//! A wait begins when the nameservers have the version.

use super::Clocked;
use crate::harness::peers::{self, Behaviour, Mark, Mock, Port, Serve};
use crate::harness::{NS, wait_for};

const PUBLISHED: &str = "ksk ready, zsk active, zsk published";
const TAKEN_OVER: &str = "ksk ready, zsk retiring, zsk active";

fn secondary(mock: &Mock) -> String {
    format!("[[secondary]]\naddress = \"{}\"\n", mock.address)
}

/// A zone whose secondary stays with the version from before a ZSK rollover.
fn rolling(mock: &Mock) -> Clocked {
    let mut site = Clocked::new(&secondary(mock));
    site.build();
    mock.set_serial("koeln", site.serial("koeln"));
    site.build();
    site.build_after(48);
    site.at("keys roll koeln zsk").exits(0);
    site
}

/// The new ZSK signs after the DNSKEY TTL of a day, and an hour for propagation.
#[track_caller]
fn assert_wait_begins_now(site: &mut Clocked) {
    site.build_after(24);
    assert_eq!(site.states(), PUBLISHED);
    site.build_after(1);
    assert_eq!(site.states(), TAKEN_OVER);
}

#[test]
fn a_secondary_that_stays_behind_pauses_a_rollover_visibly_while_signatures_are_renewed() {
    let mock = Mock::start();
    let mut site = rolling(&mock);
    site.build_after(20 * 24);
    assert_eq!(site.states(), PUBLISHED);
    site.at("verify zones/koeln.zone").exits(0);
    site.at("status").exits(1).says("paused").says("pass_over");

    let serial = site.serial("koeln");
    mock.set_serial("koeln", serial);
    assert!(!site.at("status").stdout.contains("paused"));
    site.build();
    assert_eq!(site.serial("koeln"), serial);
    assert!(!site.at("keys list koeln").stdout.contains("paused"));
    assert_wait_begins_now(&mut site);
}

#[test]
fn a_secondary_can_be_passed_over() {
    let mock = Mock::start();
    let mut site = rolling(&mock);
    mock.behave(Behaviour::Refuse);
    site.build_after(48);
    assert_eq!(site.states(), PUBLISHED);
    mock.behave(Behaviour::Answer);
    let pass_over = format!("[defaults.keys]\npass_over = [\"{}\"]", mock.address);
    site.configure(&(secondary(&mock) + &pass_over));
    site.build();
    assert_wait_begins_now(&mut site);
}

#[test]
fn a_failing_after_publish_pauses_a_rollover_until_it_succeeds() {
    let mut site = Clocked::new("[defaults]\nafter_publish = [\"test\", \"-e\", \"up\"]");
    site.write("up", "");
    site.build();
    std::fs::remove_file(site.path("up")).unwrap();
    site.at("keys roll koeln zsk").exits(4);
    site.now += jiff::SignedDuration::from_hours(48);
    site.at("build koeln").exits(4);
    site.at("keys list koeln")
        .says("make after_publish succeed");
    site.write("up", "");
    site.build();
    assert_wait_begins_now(&mut site);
}

#[test]
fn serve_begins_the_wait_when_the_secondary_has_the_version() {
    let (port, mock) = (Port::reserve(), Mock::start());
    let keys =
        "[defaults]\nds_ttl = 1\nglue_ttl = 1\n[defaults.keys]\ndnskey_ttl = 1\npropagation = 0\n";
    let serving = peers::settings(port.address, "", &[mock.address]);
    let site = peers::site(&(serving + keys));
    site.write(
        "templates/tld.zone",
        "$TTL 1\n@ SOA ns1.host.example. mail.example. 1 1800 900 604800 1\n\
         @ NS ns1.host.example.\n@ NS ns2.host.example.\n",
    );
    site.domains(&format!("plain.koeln,,{NS},"));
    site.ok("build");
    mock.set_serial("koeln", site.serial("koeln"));
    site.ok("keys roll koeln zsk");
    let serve = Serve::start(&site);
    serve.wait_for_log(Mark::START, "ready");
    let listing = || site.ok("keys list koeln").stdout;
    assert!(listing().contains("the nameservers should have serial"));
    mock.set_serial("koeln", site.serial("koeln"));
    wait_for("the new ZSK", || listing().contains("retiring"));
}
