//! A compromised or lost ZSK while the KSK is offline, with and without a standby.

use std::fs;

use super::{Machines, OFFLINE};

/// A zone whose standby ZSK all caches know.
fn with_standby(days: u32) -> Machines {
    let mut machines = Machines::with_moved_ksk();
    machines
        .online
        .configure(&format!("{OFFLINE}standby = true\n"));
    machines.ceremony(days, "").exits(0);
    machines.build_after(26);
    assert_eq!(machines.states(), "ksk active, zsk active, zsk standby");
    machines
}

fn is_listed(machines: &Machines, tag: u16) -> bool {
    machines.published.last().unwrap().dnskeys.contains(&tag)
}

#[test]
fn a_compromised_zsk_leaves_within_days_of_a_new_request() {
    let mut machines = Machines::offline_for(30);
    let stolen = machines.signers("SOA")[0];
    machines.at("keys roll koeln zsk --emergency").exits(3);
    assert!(machines.to_do().contains("is compromised"));
    let request = machines.request("--until +30d");
    let response = machines.sign(&request, "");
    machines.wait(23);
    machines.import(&response).exits(0);
    assert_eq!(machines.signers("SOA").len(), 2);
    assert_eq!(machines.to_do(), "");
    // Both sign for the longest TTL and the propagation (RFC 6781 §4.1.1.2).
    machines.build_after(25);
    assert!(!machines.signers("SOA").contains(&stolen));
    machines.build_after(26);
    assert!(!is_listed(&machines, stolen));
    machines.assert_every_mix_validates();
}

#[test]
fn a_standby_takes_over_from_a_compromised_zsk_at_once() {
    let mut machines = with_standby(90);
    let stolen = machines.signers("SOA")[0];
    machines.at("keys roll koeln zsk --emergency").exits(0);
    machines.build_after(0);
    assert!(!machines.signers("NS").contains(&stolen));
    machines.build_after(26);
    assert!(machines.to_do().contains("is compromised"));
    machines.ceremony(90, "").exits(0);
    assert!(!is_listed(&machines, stolen));
    assert_eq!(machines.states(), "ksk active, zsk active, zsk standby");
    assert_eq!(machines.to_do(), "");
    machines.assert_every_mix_validates();
}

#[test]
fn a_standby_takes_over_from_a_lost_zsk() {
    let mut machines = with_standby(90);
    let lost = machines.signers("SOA")[0];
    fs::remove_file(machines.online.path(&format!("keys/koeln/zsk-{lost}.json"))).unwrap();
    machines.build_after(1);
    assert_eq!(machines.states(), "ksk active, zsk retiring, zsk active");
    machines.build_after(8 * 24);
    machines.ceremony(90, "").exits(0);
    assert!(machines.states().ends_with("zsk active, zsk standby"));
    machines.assert_every_mix_validates();
}

#[test]
fn there_is_always_a_standby_while_the_zsks_roll_through_several_responses() {
    let mut machines = with_standby(70);
    for step in 1..=26 {
        machines.build_after(5 * 24);
        assert_eq!(machines.states().matches("standby").count(), 1);
        if step % 7 == 0 {
            machines.ceremony(70, "").exits(0);
        }
    }
    // 131 days, with a lifetime of 40.
    assert_eq!(machines.zsks_used(), 4);
    assert!(machines.published.iter().all(|version| version.zsks <= 3));
    machines.assert_every_mix_validates();
}

#[test]
fn a_new_zone_gets_a_standby_and_another_after_a_loss_of_the_history() {
    let mut machines = Machines::new(&format!("{OFFLINE}standby = true\n"));
    machines.ceremony(90, "--new-ksk").exits(0);
    machines.build_after(0);
    machines.build_after(26);
    assert!(machines.states().ends_with("zsk active, zsk standby"));
    fs::remove_dir_all(machines.online.path("state")).unwrap();
    // With the note, the standby would not be forgotten.
    fs::remove_file(machines.online.path("keys/koeln.recovery.json")).unwrap();
    for hours in [1, 26, 26] {
        machines.build_after(hours);
    }
    machines.ceremony(90, "").exits(0);
    assert_eq!(machines.states(), "ksk active, zsk active, zsk standby");
    machines.assert_every_mix_validates();
}

#[test]
fn a_standby_takes_over_in_time_under_a_response_that_was_made_without_one() {
    let mut machines = Machines::offline_for(75);
    let first = machines.signers("SOA")[0];
    let settings = format!("{OFFLINE}standby = true\n");
    machines.online.configure(&settings);
    for _ in 0..14 {
        machines.build_after(5 * 24);
    }
    assert!(!is_listed(&machines, first));
    machines.assert_every_mix_validates();
}

#[test]
fn a_request_says_that_an_offline_ksk_has_no_standby() {
    let machines = Machines::new(&format!("{}standby = true", super::OFFLINE));
    let request = machines.at("keys ksr koeln --until +30d").exits(0);
    assert!(request.stderr.contains("no standby KSK"), "{request:?}");
}
