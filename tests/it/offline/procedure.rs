//! The procedures of the manual.

use super::{Machines, OFFLINE};
use crate::harness::{DS, NS, Site, TEMPLATE};

#[test]
fn a_zone_takes_its_ksk_offline_and_back_with_the_same_ds() {
    let mut machines = Machines::with_moved_ksk();
    let ds = machines.ds();
    let ksk = machines.parent_tag();
    // A hold gets out while the request is being signed.
    let request = machines.request("--until +60d");
    machines
        .online
        .domains(&format!("signed.koeln,serverHold,{NS},{DS}"));
    machines.build_after(24);
    assert!(!machines.online.read("zones/koeln.zone").contains("signed."));
    assert!(machines.to_do().contains("keys import-skr koeln"));

    let response = machines.sign(&request, "");
    machines.import(&response).exits(0).says(&ds);
    assert_eq!(machines.ds(), ds);
    assert_eq!(machines.signers("DNSKEY"), [ksk]);
    assert_eq!(machines.to_do(), "");
    machines.at("keys list koeln").says("offline");
    assert!(!machines.at("check").stdout.contains("keys/koeln"));
    for absent in ["registry.db", "state", "zones"] {
        assert!(!machines.safe.path(absent).exists(), "{absent}");
    }
    let serial = machines.online.serial("koeln");
    machines.import(&response).exits(0);
    machines.build_after(0);
    assert_eq!(machines.online.serial("koeln"), serial);
    machines
        .at("keys roll koeln zsk")
        .exits(3)
        .says("--new-zsk");

    machines.online.configure("");
    machines.wait(6 * 24);
    machines
        .at("build koeln")
        .exits(3)
        .says("put the KSK's file back");
    let name = format!("keys/koeln/ksk-{ksk}.json");
    machines.online.write(&name, machines.safe.read(&name));
    machines.build_after(1);
    machines.at("keys roll koeln zsk").exits(0);
    assert_eq!(machines.ds(), ds);
    machines.assert_every_mix_validates();
}

#[test]
fn a_new_zone_never_has_its_ksk_online() {
    let mut machines = Machines::new(OFFLINE);
    machines.at("build koeln").exits(3).says("keys ksr koeln");
    let request = machines.request("--until +100d --format bind");
    machines.safe.write("koeln.ksr", &request);
    let without_ksk = machines.safe.run("keys sign-ksr koeln koeln.ksr");
    without_ksk.exits(2).says("--new-ksk");
    let response = machines.sign(&request, "--new-ksk");
    let start = machines.now.strftime("%Y%m%d%H%M%S");
    assert!(response.starts_with(&format!(";; SignedKeyResponse 1.0 {start} (")));
    machines.import(&response).exits(0);
    machines.build_after(0);
    assert_eq!(machines.states(), "ksk published, zsk active");
    assert!(machines.apex("CDS").is_empty());
    machines.build_after(25);
    assert!(machines.apex("CDS")[0].ends_with(&machines.ds()));
    machines.at("keys ds-seen koeln").exits(0);
    let verify = machines.at("verify zones/koeln.zone");
    verify.exits(0);
}

#[test]
fn zsks_roll_across_two_responses_and_status_warns_four_weeks_ahead() {
    let mut machines = Machines::offline_for(70);
    for _ in 0..13 {
        machines.build_after(72);
    }
    machines.build_after(71);
    assert_eq!(machines.to_do(), "");
    machines.build_after(1);
    machines.at("status").exits(1).says("the response ends at");
    // The first response goes on while the second is being signed, and is asked for twice.
    let request = machines.request("--until +90d");
    machines.build_after(120);
    machines.request("--until +100d");
    machines.build_after(120);
    machines.import(&machines.sign(&request, "")).exits(0);
    assert_eq!(machines.to_do(), "");
    for _ in 0..15 {
        machines.build_after(100);
    }
    // They come after 0, 39 and 79 days.
    assert_eq!(machines.zsks_used(), 3);
    assert!(machines.published.iter().all(|version| version.zsks <= 2));
    machines.assert_every_mix_validates();
}

#[test]
fn a_zsk_waits_a_whole_ttl_from_the_build_that_published_it() {
    let mut machines = Machines::with_moved_ksk();
    let old = machines.signers("SOA");
    let request = machines.request("--until +60d --new-zsk");
    machines.build_after(4 * 24);
    machines.wait(4 * 24);
    machines.import(&machines.sign(&request, "")).exits(0);
    assert_eq!(machines.states(), "ksk active, zsk active, zsk published");
    machines.build_after(24);
    assert_eq!(machines.signers("SOA"), old);
    machines.build_after(1);
    assert_eq!(machines.states(), "ksk active, zsk retiring, zsk active");
    for _ in 0..4 {
        machines.build_after(6 * 24);
    }
    assert_eq!(machines.states(), "ksk active, zsk active");
    machines.assert_every_mix_validates();
}

#[test]
fn a_period_waits_while_it_lacks_a_zsk_whose_signatures_are_cached() {
    let mut machines = Machines::with_moved_ksk();
    let request = machines.request("--until +60d --new-zsk");
    machines.import(&machines.sign(&request, "")).exits(0);
    // The plan drops the old key after 23 days and 2 hours.
    machines.build_after(23 * 24 + 3);
    assert_eq!(machines.states(), "ksk active, zsk retiring, zsk active");
    machines.build_after(1);
    machines.build_after(24);
    assert_eq!(machines.apex("DNSKEY 256").len(), 2);
    machines.build_after(1);
    assert_eq!(machines.apex("DNSKEY 256").len(), 1);
    machines.assert_every_mix_validates();
}

#[test]
fn a_ksk_rollover_takes_two_responses() {
    let mut machines = Machines::offline_for(60);
    let old = machines.parent_tag();
    machines.ceremony(60, "--new-ksk").exits(0);
    let both = machines.signers("DNSKEY");
    let new = *both.iter().find(|&&tag| tag != old).unwrap();
    assert_eq!(machines.parent_tag(), old);
    assert!(machines.apex("CDS").is_empty());
    machines.at("keys ds-seen koeln --ds-ttl 2d").exits(3);
    let again = machines.safe.run("keys sign-ksr koeln koeln.ksr --new-ksk");
    again.exits(3).says("finish their rollover");

    machines.build_after(25);
    assert_eq!(machines.parent_tag(), new);
    assert!(machines.apex("CDS")[0].ends_with(&machines.ds()));
    assert!(machines.to_do().contains("replace the parent's DS"));
    let only_new = format!("--key {new}");
    let strands = format!("KSK {old} does not sign");
    machines.ceremony(60, &only_new).exits(3).says(&strands);
    machines.at("keys ds-seen koeln --ds-ttl 2d").exits(0);
    machines.build_after(48);
    machines.ceremony(60, &only_new).exits(3).says(&strands);
    machines.build_after(1);
    assert_eq!(machines.states(), "ksk active, zsk active, ksk unneeded");
    assert_eq!(machines.signers("DNSKEY"), both);
    machines.ceremony(60, &only_new).exits(0);
    assert_eq!(machines.signers("DNSKEY"), [new]);
    assert_eq!(machines.states(), "ksk active, zsk active");
}

#[test]
fn a_refused_response_changes_nothing() {
    let mut machines = Machines::offline_for(40);
    let older = machines.online.read("koeln.skr");
    machines.ceremony(50, "").exits(0);
    let request = machines.request("--until +90d");
    let response = machines.sign(&request, "");
    let stranger = Machines::new(OFFLINE);
    let other_ksk = stranger.sign(&request, "--new-ksk");
    let other_zsks = machines.sign(&stranger.request("--until +90d"), "");
    let before = machines.online.read("keys/koeln/offline.json");
    let serial = machines.online.serial("koeln");
    machines.wait(1);
    for (text, code, expected) in [
        (&request[..], 2, "this is a request"),
        (&response[..response.rfind(";;").unwrap()], 2, "cut off"),
        (&response.replace("\t86400\t", "\t600\t"), 3, "not verify"),
        (&other_ksk, 3, "the parent's DS may still name that key"),
        (&other_zsks, 3, "other ZSKs"),
        (&older, 3, "have the whole request signed"),
    ] {
        machines.import(text).exits(code).says(expected);
    }
    assert_eq!(machines.online.read("keys/koeln/offline.json"), before);
    assert_eq!(machines.online.serial("koeln"), serial);
}

#[test]
fn a_request_needs_the_setting_and_a_sensible_end_and_lifetime() {
    let machines = Machines::new("");
    let ksr = |until| machines.at(&format!("keys ksr koeln --until {until}"));
    ksr("+30d").exits(3).says("offline_ksk = true");
    machines.online.configure(OFFLINE);
    ksr("2020-01-01").exits(2).says("give a time after");
    ksr("2099-01-01").exits(2).says("ten years");
    ksr("2030").exits(2).says("+180d");
    machines.online.configure(&OFFLINE.replace("40d", "2d"));
    ksr("+30d").exits(3).says("zsk_lifetime");
}

#[test]
fn a_template_dnskey_goes_out_with_the_next_response() {
    let mut machines = Machines::offline_for(60);
    let stranger = Machines::new(OFFLINE).request("--until +1d");
    let dnskey = stranger.lines().nth(1).unwrap();
    let template = format!("{TEMPLATE}{}\n", dnskey.replace("koeln.", "@"));
    machines.online.write("templates/tld.zone", template);
    machines.at("build koeln").exits(3).says("is left out");
    assert_eq!(machines.apex("DNSKEY 256").len(), 1);
    machines.ceremony(60, "").exits(0);
    machines.build_after(30);
    assert_eq!(machines.apex("DNSKEY 256").len(), 2);
    assert_eq!(machines.states(), "ksk active, zsk active");
}

#[test]
fn a_zone_is_taken_over_with_its_zsk_alone() {
    let former = Machines::with_moved_ksk();
    let zsk = former.signers("SOA");
    former.at("keys export koeln pairs").exits(0);
    let mut machines = Machines::new("");
    machines.now = former.now;
    machines.safe = former.safe;
    machines.online = Site::empty();
    let zone = former.online.read("zones/koeln.zone");
    machines.online.write("koeln.zone", zone);
    machines.at("init --from koeln.zone").exits(0);
    machines.online.write("templates/tld.zone", TEMPLATE);
    let waits = OFFLINE.replace("zsk_lifetime", "generate = false\nzsk_lifetime");
    machines.online.configure(&waits);
    machines.at("keys ksr koeln --until +60d").exits(3);
    let pair = format!("pairs/Kkoeln.+013+{:05}.key", zsk[0]);
    let import = format!("keys import koeln {}", former.online.path(&pair).display());
    machines.at(&import).exits(0);
    let request = machines.request("--until +60d");

    let other_ksk = Machines::new("").sign(&request, "--new-ksk");
    machines.import(&other_ksk).exits(0);
    machines.at("build koeln").exits(3).says("old signer");
    machines.import(&machines.sign(&request, "")).exits(0);
    machines.build_after(0);
    assert_eq!(machines.signers("SOA"), zsk);
    assert_eq!(machines.states(), "ksk active, zsk active");
}

#[test]
fn a_response_from_an_earlier_time_offline_is_not_followed_once_the_keys_have_moved_on() {
    let mut machines = Machines::offline_for(30);
    let name = format!("keys/koeln/ksk-{}.json", machines.parent_tag());
    machines.online.write(&name, machines.safe.read(&name));
    machines.online.configure("");
    machines.at("keys roll koeln zsk").exits(0);
    machines.build_after(0);
    machines.build_after(25);
    machines.online.configure(OFFLINE);
    machines.build_after(1);
    assert_eq!(machines.states(), "ksk active, zsk retiring, zsk active");
    assert!(machines.to_do().contains("keys import-skr koeln"));
    machines.ceremony(30, "").exits(0);
    machines.at("check").exits(1).says("still has KSK");
    machines.assert_every_mix_validates();
}

#[test]
fn standby_keys_leave_when_the_ksk_goes_offline() {
    let mut machines = Machines::new("[defaults.keys]\nstandby = true\n");
    machines.build_after(0);
    machines.build_after(48);
    machines.at("keys ds-seen koeln").exits(0);
    assert_eq!(machines.apex("DNSKEY").len(), 4);
    let name = format!("keys/koeln/ksk-{}.json", machines.parent_tag());
    machines.safe.write(&name, machines.online.read(&name));
    machines.online.configure(OFFLINE);
    machines.ceremony(60, "").exits(0);
    machines.build_after(24);
    assert_eq!(machines.states(), "ksk active, zsk active");
    assert_eq!(machines.apex("DNSKEY").len(), 2);
    let emergency = machines.at("keys roll koeln zsk --emergency");
    emergency.exits(3).says("--new-zsk");
    machines.assert_every_mix_validates();
}
