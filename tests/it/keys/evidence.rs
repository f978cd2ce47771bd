//! A recovery uses all that is left: the note, the key files and the zone file's signatures.

use jiff::SignedDuration;

use super::Clocked;
use super::losses::{lose, secure_site};
use super::restores::{signers, tag_of};
use super::standby_ksk::standby_ds;
use crate::harness::{NS, Site};
use crate::publishing::under;

const UNSIGNED: &str = "[defaults]\ndnssec = false";

impl Clocked {
    fn wait(&mut self, hours: i64) {
        self.now += SignedDuration::from_hours(hours);
    }

    fn sh(&self, line: &str) {
        self.tool(line).exits(0);
    }

    fn back_up(&self) {
        self.sh("mkdir backup");
        self.sh("cp -a state zones keys backup");
    }

    /// Only the zone file stays, as after `fetch`.
    fn restore_history_and_keys(&self) {
        self.sh("rm -r state keys");
        self.sh("cp -a backup/state backup/keys .");
    }

    fn hold(&self) {
        self.domains(&format!("plain.koeln,serverHold,{NS},"));
    }
}

#[test]
fn the_note_alone_keeps_a_lost_key_from_being_dropped() {
    for (role, rtype) in [("ksk", "DNSKEY"), ("zsk", "SOA")] {
        let site = secure_site("");
        let lost = signers(&site, rtype).remove(0);
        site.at("keys roll koeln ksk").exits(0);
        site.sh("rm -r state zones");
        lose(&site, &format!("{role}-{lost}."));
        site.at("build koeln")
            .exits(2)
            .says(&format!("{lost} is missing"));
        assert!(!site.path("zones/koeln.zone").exists());
    }
}

#[test]
fn the_note_alone_keeps_its_serial_from_being_used_again() {
    let site = Clocked::on(Site::on_sqlite("[defaults]\nserial = \"increment\""));
    site.build();
    site.at("keys roll koeln zsk").exits(0);
    assert_eq!(site.serial("koeln"), 2);
    site.sh("rm -r state zones");
    site.build();
    assert_eq!(site.serial("koeln"), 3);
}

#[test]
fn key_files_alone_keep_a_zone_from_going_unsigned() {
    let site = secure_site("");
    let ksk = tag_of(&site.ds());
    site.configure(UNSIGNED);
    site.sh("rm -r state zones keys/koeln.recovery.json");
    site.at("build koeln --force").exits(3).says(&ksk);
    assert!(!site.path("zones/koeln.zone").exists());
    site.configure("");
    site.build();
    assert_eq!(signers(&site, "DNSKEY"), [ksk]);
}

#[test]
fn the_keys_of_a_zone_that_went_unsigned_are_retired() {
    let mut site = secure_site("");
    let ksk = tag_of(&site.ds());
    site.configure(UNSIGNED);
    site.at("keys unsign koeln").exits(0);
    site.at("keys ds-gone koeln --ds-ttl 1d").exits(0);
    site.build_after(26);
    let serial = site.serial("koeln");
    site.build_after(26);
    assert_eq!(site.serial("koeln"), serial);
    let retired = format!("keys/koeln/retired/ksk-{ksk}.json");
    assert!(site.path(&retired).exists());
    site.sh("rm -r state zones keys/koeln.recovery.json");
    site.build();
    assert!(site.apex("DNSKEY").is_empty());
}

#[test]
fn a_key_file_that_is_later_than_a_restore_stops_the_build() {
    for (role, restored) in [("ksk", "state"), ("ksk", "zones"), ("zsk", "state")] {
        let mut site = secure_site("");
        site.back_up();
        site.wait(1);
        site.at(&format!("keys roll koeln {role}")).exits(0);
        site.build_after(26);
        let keys = site.apex("DNSKEY");
        let newest = site.read("zones/koeln.zone");
        site.sh("rm -r state zones keys/koeln.recovery.json");
        site.sh(&format!("cp -a backup/zones backup/{restored} ."));
        site.hold();
        site.at("build koeln").exits(3).says("zonegen fetch");
        site.at("status").exits(1).says("zonegen fetch");
        site.write("zones/koeln.zone", newest);
        site.build();
        assert_eq!(site.apex("DNSKEY"), keys);
    }
}

#[test]
fn a_key_that_never_went_out_stops_nothing_once_it_is_retired() {
    let mut site = secure_site("");
    let ksk = tag_of(&site.ds());
    site.configure("[defaults]\nbefore_publish = [\"false\"]");
    site.wait(1);
    site.at("keys roll koeln ksk").exits(3);
    site.configure("");
    site.wait(26);
    site.hold();
    site.at("build koeln").exits(3).says("retired/");
    site.sh("mkdir keys/koeln/retired");
    for entry in site.path("keys/koeln").read_dir().unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if name.starts_with("ksk-") && name != format!("ksk-{ksk}.json") {
            site.sh(&format!("mv keys/koeln/{name} keys/koeln/retired"));
        }
    }
    site.build();
    assert!(under(&site, "plain.koeln").is_empty());
}

/// Unsigned answers are cached for a day, and a DS would make them bogus (RFC 7583 §3.3.5).
#[test]
fn a_zone_that_was_just_signed_waits_for_its_first_ds_without_history_and_note() {
    for cds in [true, false] {
        let mut site = Clocked::on(Site::on_sqlite(&format!("[defaults.keys]\ncds = {cds}")));
        site.build();
        site.sh("rm -r state keys/koeln.recovery.json");
        site.build_after(1);
        assert_eq!(site.states(), "ksk published, zsk active");
        assert!(site.apex("CDS").is_empty());
    }
}

#[test]
fn a_restore_after_the_zone_went_unsigned_waits_for_a_first_ds_again() {
    let mut site = secure_site("cds = true");
    site.back_up();
    site.configure(UNSIGNED);
    site.at("keys unsign koeln").exits(0);
    site.at("keys ds-gone koeln --ds-ttl 1d").exits(0);
    site.build_after(26);
    site.restore_history_and_keys();
    site.configure("[defaults.keys]\ncds = true");
    site.build_after(1);
    assert_eq!(site.states(), "ksk published, zsk active");
    assert!(site.apex("CDS").is_empty());
    site.build_after(26);
    assert_eq!(site.apex("CDS"), [site.ds()]);
}

#[test]
fn a_restore_from_before_an_emergency_goes_on_with_the_ksk_that_the_parent_has() {
    for ds_ttl in ["1d", "0"] {
        let mut site = secure_site("standby = true\ncds = true");
        let stolen = tag_of(&site.ds());
        let spare = standby_ds(&site);
        site.back_up();
        site.at("keys roll koeln ksk --emergency").exits(0);
        site.at("keys ds-seen koeln --ds-ttl 1d").exits(0);
        site.build_after(26);
        site.restore_history_and_keys();

        let seen = format!("keys ds-seen koeln --key {} --ds-ttl", tag_of(&spare));
        site.at("build koeln").exits(2).says(&seen);
        let printed = site.at("keys ds koeln --all").exits(0).stdout;
        assert_eq!(printed.trim(), format!("koeln. IN DS {spare}"));
        site.at(&format!("{seen} {ds_ttl}")).exits(0);
        for hours in [0, 26] {
            site.build_after(hours);
            assert!(!signers(&site, "DNSKEY").contains(&stolen));
            assert!(site.apex("CDS").iter().all(|cds| *cds == spare));
            site.at("verify zones/koeln.zone").exits(0);
        }
        assert_eq!(site.apex("CDS"), [spare]);
    }
}

/// A resolver with the old DS needs the old KSK's signature over the DNSKEY set (RFC 4035 §5.2).
#[test]
fn the_standby_takes_over_from_a_ksk_that_is_lost_with_the_history() {
    for gone in ["state", "state keys/koeln.recovery.json"] {
        let mut site = secure_site("standby = true");
        let lost = tag_of(&site.ds());
        let spare = standby_ds(&site);
        let keys = site.apex("DNSKEY");
        site.domains(&format!("third.koeln,,{NS},"));
        site.build_after(1);
        lose(&site, &format!("ksk-{lost}."));
        site.at("keys list koeln").says("nowhere");
        site.hold();

        // The second time, the lost key is retiring already.
        for _ in 0..2 {
            site.sh(&format!("rm -r {gone}"));
            site.at("build koeln").exits(2);
            site.at("keys ds koeln --all").exits(0).says(&spare);
            let tag = tag_of(&spare);
            site.at(&format!("keys ds-seen koeln --key {tag} --ds-ttl 1d"))
                .exits(0);
            assert!(!site.at("status --json").stdout.contains("publish_failed"));
            site.build_after(1);
            site.domains(&format!("third.koeln,serverHold,{NS},"));
            site.build_after(1);
            assert!(under(&site, "plain.koeln").is_empty());
            assert_eq!(site.apex("DNSKEY"), keys);
            assert!(signers(&site, "DNSKEY").contains(&lost));
            site.at("verify zones/koeln.zone").exits(0);
        }
        site.build_after(24);
        assert!(!signers(&site, "DNSKEY").contains(&lost));
        assert_eq!(site.ds(), spare);
    }
}

#[test]
fn a_restore_from_before_an_emergency_neither_revives_the_zsk_nor_rolls_the_ksk() {
    // Both ZSKs were made at the same time, so that only their random tags put them in order.
    for _ in 0..4 {
        let mut site = secure_site("standby = true\ncds = true");
        let ds = site.ds();
        site.back_up();
        site.at("keys roll koeln zsk --emergency").exits(0);
        let successor = signers(&site, "SOA");
        site.restore_history_and_keys();
        for hours in [1, 26] {
            site.build_after(hours);
            assert_eq!(signers(&site, "SOA"), successor);
            assert!(site.states().starts_with("ksk active, ksk standby"));
            assert_eq!(site.apex("CDS"), [ds.as_str()]);
        }
    }
}

#[test]
fn a_rollover_that_a_restore_abandons_is_not_shown_as_done() {
    let mut site = secure_site("");
    site.back_up();
    site.at("keys roll koeln zsk").exits(0);
    site.restore_history_and_keys();
    site.build_after(1);
    let listing = site.at("keys list koeln").says("Removing an unused key");
    assert!(!listing.stdout.contains("done"));
}

#[test]
fn a_trial_ends_without_its_history_and_keys_even_if_the_note_stays() {
    for (settings, dnskeys) in [(UNSIGNED, 0), ("", 2)] {
        for has_old_file in [true, false] {
            let mut site = Clocked::on(Site::on_sqlite(UNSIGNED));
            site.build();
            let unsigned = site.read("zones/koeln.zone");
            site.configure("");
            site.build_after(1);
            let trial_keys = site.apex("DNSKEY");
            site.sh("rm -r state keys/koeln");
            site.configure(settings);
            let refused = site.at("build koeln").exits(2).says("To end a trial");
            let text = refused.stdout + &refused.stderr;
            assert!(!text.contains("standby") && !text.contains("--emergency"));

            site.sh("rm -r state zones/koeln.zone");
            if has_old_file {
                site.write("zones/koeln.zone", unsigned);
            }
            site.build_after(1);
            let keys = site.apex("DNSKEY");
            assert_eq!(keys.len(), dnskeys);
            assert!(keys.iter().all(|key| !trial_keys.contains(key)));
        }
    }
}
