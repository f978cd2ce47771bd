//! Lost files, a response that runs out, and a wrong clock.

use std::fs;

use super::Machines;
use crate::harness::{DS, NS};

#[test]
fn holds_get_out_until_the_last_signature_over_the_keys_expires() {
    let mut machines = Machines::offline_for(7);
    let hold = |name| format!("{name}.koeln,serverHold,{NS},{DS}");
    machines.online.domains(&hold("signed"));
    machines.build_after(20 * 24 + 23);
    assert!(!machines.online.read("zones/koeln.zone").contains("signed."));
    assert!(machines.to_do().contains("the zone is bogus from"));
    machines.wait(1);
    machines
        .at("build koeln")
        .exits(3)
        .says("no valid signature");
    machines.ceremony(60, "").exits(0);
    machines.build_after(0);
    assert_eq!(machines.to_do(), "");
}

#[test]
fn holds_get_out_after_the_end_unless_a_later_version_may_be_out() {
    let mut machines = Machines::offline_for(7);
    machines.build_after(20 * 24 + 23);
    let hold_after = |machines: &mut Machines, hours, name: &str| {
        machines.wait(hours);
        machines.online.domains(&format!("{name},serverHold,{NS},"));
        let run = machines.at("build koeln").exits(3);
        run.says("no valid signature");
        !machines.online.read("zones/koeln.zone").contains(name)
    };
    machines
        .online
        .domains(&format!("third.koeln,,{NS},\nfourth.koeln,,{NS},"));
    machines.build_after(0);
    assert!(hold_after(&mut machines, 2, "plain.koeln"));
    // A backup of this age would look the same.
    assert!(!hold_after(&mut machines, 48, "third.koeln"));
}

#[test]
fn without_its_response_a_zone_goes_on_and_says_so() {
    let mut machines = Machines::offline_for(90);
    let response = machines.online.read("koeln.skr");
    machines.online.write("keys/koeln/offline.json", "{");
    machines
        .at("check")
        .exits(1)
        .says("offline.json is damaged");
    machines
        .at("status")
        .exits(1)
        .says("offline.json is damaged");
    machines.build_after(8 * 24);
    assert!(machines.to_do().contains("missing or damaged"));
    fs::remove_file(machines.online.path("keys/koeln/offline.json")).unwrap();
    machines
        .at("check")
        .exits(1)
        .says("does not have the response");
    machines
        .at("status")
        .exits(1)
        .says("does not have the response");
    machines.import(&response).exits(0);
    assert_eq!(machines.to_do(), "");
}

#[test]
fn a_planned_zsk_that_is_lost_never_takes_over() {
    let mut machines = Machines::with_moved_ksk();
    let zsk = machines.signers("SOA");
    machines.ceremony(75, "").exits(0);
    for entry in fs::read_dir(machines.online.path("keys/koeln")).unwrap() {
        let name = entry.as_ref().unwrap().file_name().into_string().unwrap();
        if name.starts_with("zsk-") && name != format!("zsk-{}.json", zsk[0]) {
            fs::remove_file(entry.unwrap().path()).unwrap();
        }
    }
    machines.at("check").exits(1).says("is missing");
    machines.build_after(24);
    assert!(machines.to_do().contains("are missing"));
    for _ in 0..7 {
        machines.build_after(6 * 24);
    }
    assert_eq!(machines.signers("SOA"), zsk);
    machines.ceremony(75, "").exits(0);
    assert_eq!(machines.to_do(), "");
    machines.build_after(25);
    assert_eq!(machines.states(), "ksk active, zsk retiring, zsk active");
    machines.assert_every_mix_validates();
}

#[test]
fn the_history_can_be_lost_at_each_stage_of_both_rollovers() {
    for lost in [&["state"][..], &["state", "zones"]] {
        let mut machines = Machines::with_moved_ksk();
        let ds = machines.ds();
        let request = machines.request("--until +70d --new-zsk");
        let response = machines.sign(&request, "--new-ksk");
        machines.import(&response).exits(0);
        for hours in [1, 30, 5 * 24, 5 * 24, 5 * 24, 5 * 24, 5 * 24] {
            machines.build_after(hours);
            for folder in lost {
                fs::remove_dir_all(machines.online.path(folder)).unwrap();
            }
            machines.build_after(1);
            machines.at("keys ds koeln --all").exits(0).says(&ds);
            assert_eq!(machines.signers("DNSKEY").len(), 2);
            machines.build_after(26);
        }
        assert_eq!(machines.states(), "ksk active, ksk ready, zsk active");
        machines.assert_every_mix_validates();
    }
}

#[test]
fn the_right_period_comes_back_after_a_clock_that_was_ahead() {
    let mut machines = Machines::offline_for(90);
    let zsk = machines.signers("SOA");
    let right = machines.now;
    machines.build_after(39 * 24);
    assert_eq!(machines.states(), "ksk active, zsk active, zsk published");
    machines.now = right;
    machines.at("build koeln --force").exits(0);
    machines.build_after(1);
    assert_eq!(machines.states(), "ksk active, zsk active");
    assert_eq!(machines.signers("SOA"), zsk);
    machines.build_after(39 * 24);
    assert_eq!(machines.states(), "ksk active, zsk active, zsk published");
}
