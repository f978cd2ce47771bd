//! Backups that are older than the zone, and responses from the wrong safe.

use std::fs;

use super::{Machines, OFFLINE};

impl Machines {
    fn back_up(&self) {
        self.online.tool("mkdir backup").exits(0);
        self.online.tool("cp -a keys state backup").exits(0);
    }

    fn lose(&self, folder: &str) {
        fs::remove_dir_all(self.online.path(folder)).unwrap();
    }

    fn restore_history(&self) {
        self.lose("state");
        self.online.tool("cp -a backup/state state").exits(0);
    }

    fn restore_response(&self) {
        let old = self.online.read("backup/keys/koeln/offline.json");
        self.online.write("keys/koeln/offline.json", old);
        // With the note, the newer period would go on.
        fs::remove_file(self.online.path("keys/koeln.recovery.json")).unwrap();
    }

    #[track_caller]
    fn assert_builds_ask_for_the_newer_response(&self) {
        let zone = self.online.read("zones/koeln.zone");
        for line in ["build koeln", "build koeln --full --force"] {
            self.at(line).exits(3).says("import the newer response");
        }
        assert_eq!(self.online.read("zones/koeln.zone"), zone);
    }
}

#[test]
fn a_restored_response_does_not_drop_a_ksk_that_signs_the_zone_file() {
    for is_rollover_over in [false, true] {
        let mut machines = Machines::offline_for(30);
        machines.back_up();
        machines.build_after(24);
        machines.ceremony(30, "--new-ksk").exits(0);
        machines.build_after(26);
        machines.at("keys ds-seen koeln --ds-ttl 1d").exits(0);
        machines.build_after(26);
        if is_rollover_over {
            let only_new = format!("--key {}", machines.parent_tag());
            machines.ceremony(30, &only_new).exits(0);
        }
        let signers = machines.signers("DNSKEY");
        let newer = machines.online.read("koeln.skr");
        machines.restore_history();
        machines.restore_response();
        machines.assert_builds_ask_for_the_newer_response();
        machines.import(&newer).exits(0);
        machines.build_after(1);
        assert_eq!(machines.signers("DNSKEY"), signers);
    }
}

#[test]
fn a_restored_response_does_not_drop_the_zsk_that_signs_the_zone_file() {
    let mut machines = Machines::offline_for(30);
    let older = machines.online.read("koeln.skr");
    machines.back_up();
    machines.build_after(24);
    let request = machines.request("--until +30d --new-zsk");
    let newer = machines.sign(&request, "");
    machines.import(&newer).exits(0);
    machines.build_after(26);
    let zsk = machines.signers("SOA");
    machines.restore_history();
    machines.restore_response();
    machines.assert_builds_ask_for_the_newer_response();
    machines.import(&older).exits(3).says("would not have");
    machines.import(&newer).exits(0);
    machines.build_after(26);
    assert_eq!(machines.signers("SOA"), zsk);
    machines.assert_every_mix_validates();
}

#[test]
fn a_rebuilt_machine_refuses_the_response_of_an_unrelated_ksk() {
    for lost in [&["state"][..], &["state", "zones"]] {
        let mut machines = Machines::offline_for(30);
        let ksk = machines.parent_tag();
        for folder in lost {
            machines.lose(folder);
        }
        machines.wait(24);
        let request = machines.request("--until +30d");
        let foreign = Machines::new(OFFLINE).sign(&request, "--new-ksk");
        let stored = machines.online.read("keys/koeln/offline.json");
        let refused = machines.import(&foreign).exits(3);
        refused.says(&format!("signed by key {ksk}"));
        assert_eq!(machines.online.read("keys/koeln/offline.json"), stored);
        machines.import(&machines.sign(&request, "")).exits(0);
        machines.build_after(0);
        assert_eq!(machines.signers("DNSKEY"), [ksk]);
    }
}

#[test]
fn a_ksk_stays_online_while_it_signs_the_zone() {
    let mut machines = Machines::new("");
    machines.build_after(0);
    let zsk = format!("keys/koeln/zsk-{}.json", machines.signers("SOA")[0]);
    fs::remove_file(machines.online.path(&zsk)).unwrap();
    machines.at("keys roll koeln zsk --emergency").exits(0);
    machines.online.configure(OFFLINE);
    let early = machines.at("keys ksr koeln --until +30d");
    early.exits(3).says("also signs the zone");
    machines.build_after(50);
    machines.request("--until +30d");
}

#[test]
fn an_import_whose_build_fails_says_that_the_response_is_stored() {
    let mut machines = Machines::offline_for(30);
    let response = machines.sign(&machines.request("--until +35d --new-zsk"), "");
    let zsk = format!("keys/koeln/zsk-{}.json", machines.signers("SOA")[0]);
    fs::remove_file(machines.online.path(&zsk)).unwrap();
    let run = machines.import(&response);
    run.exits(2).says("the response is stored");
}

#[test]
fn an_older_response_of_the_same_length_is_reported_and_gives_way_to_the_newer() {
    let mut machines = Machines::offline_for(30);
    machines.back_up();
    let request = machines.request("--until +30d --new-zsk");
    let newer = machines.sign(&request, "");
    machines.import(&newer).exits(0);
    machines.restore_response();
    let complaint = "does not have the response that the zone follows";
    machines.at("status").exits(1).says(complaint);
    machines.import(&newer).exits(0);
    assert!(!machines.at("status").stdout.contains(complaint));
}

#[test]
fn after_a_loss_of_the_history_keys_ds_says_that_it_cannot_tell_the_ksk() {
    let mut machines = Machines::offline_for(30);
    machines.build_after(24);
    machines.ceremony(30, "--new-ksk").exits(0);
    machines.build_after(26);
    machines.at("keys ds-seen koeln --ds-ttl 1d").exits(0);
    let new = machines.ds();
    machines.lose("state");
    machines.at("keys ds koeln").exits(3);
    machines.build_after(1);
    assert_eq!(machines.ds(), new);

    machines.lose("state");
    fs::remove_file(machines.online.path("keys/koeln.recovery.json")).unwrap();
    machines.build_after(1);
    let refused = machines.at("keys ds koeln").exits(3);
    let refused = refused.says("nothing here shows which KSK the parent has");
    assert_eq!(refused.stdout, "");
    machines.at("keys ds koeln --all").exits(0).says(&new);
    machines.build_after(26);
    assert_eq!(machines.ds(), new);
}
