//! What `keys/koeln.recovery.json` tells after the history is lost or restored.

use super::Clocked;
use super::losses::{lose, secure_site};
use super::restores::{signers, tag_of};
use crate::harness::{NS, Site};

/// Unsigned answers are cached for a day, and a DS would make them bogus (RFC 7583 §3.3.5).
#[test]
fn a_lost_history_does_not_end_the_wait_for_the_first_ds() {
    for was_unsigned in [false, true] {
        let mut site = Clocked::on(Site::on_sqlite("[defaults]\ndnssec = false"));
        if was_unsigned {
            site.build();
        }
        site.configure("[defaults.keys]\ncds = true");
        site.build_after(1);
        site.domains(&format!("third.koeln,,{NS},"));
        site.build_after(1);
        site.tool("rm -r state").exits(0);

        site.build_after(22);
        assert_eq!(site.states(), "ksk published, zsk active");
        assert!(site.apex("CDS").is_empty());
        site.at("keys ds koeln").says("must not publish the DS");
        site.build_after(26);
        assert_eq!(site.states(), "ksk ready, zsk active");
        assert_eq!(site.apex("CDS"), [site.ds()]);
    }
}

#[test]
fn a_backup_from_before_the_zone_was_signed_does_not_end_that_wait_either() {
    let mut site = Clocked::on(Site::on_sqlite("[defaults]\ndnssec = false"));
    site.build();
    site.tool("cp -a state backup").exits(0);
    site.configure("[defaults.keys]\ncds = true");
    site.build_after(1);
    site.tool("rm -r state keys/koeln.recovery.json").exits(0);
    site.tool("mv backup state").exits(0);
    site.build_after(1);
    assert_eq!(site.states(), "ksk published, zsk active");
    assert!(site.apex("CDS").is_empty());
}

#[test]
fn a_restore_from_before_a_rollover_was_taken_back_keeps_the_old_ksk() {
    let mut site = secure_site("");
    let old = tag_of(&site.ds());
    site.at("keys roll koeln ksk").exits(0);
    site.build_after(26);
    site.at("keys ds-seen koeln --ds-ttl 1d").exits(0);
    site.tool("cp -a state backup").exits(0);
    site.at(&format!("keys ds-seen koeln --key {old} --ds-ttl 1d"))
        .exits(0);
    site.tool("rm -r state").exits(0);
    site.tool("mv backup state").exits(0);
    site.build_after(26);
    assert_eq!(signers(&site, "DNSKEY"), [old]);
}

#[test]
fn a_signed_history_that_is_restored_after_the_zone_went_unsigned_leaves_it_unsigned() {
    for is_note_restored in [false, true] {
        let mut site = secure_site("");
        site.tool("mkdir backup").exits(0);
        site.tool("cp -a state keys backup").exits(0);
        site.configure("[defaults]\ndnssec = false");
        site.at("keys unsign koeln").exits(0);
        site.at("keys ds-gone koeln --ds-ttl 1d").exits(0);
        site.build_after(26);
        // A longer TTL changes the key state, and the old keys then move to retired/.
        site.configure("[defaults]\ndnssec = false\nds_ttl = \"2d\"");
        site.build_after(1);
        assert!(site.path("keys/koeln/retired").exists());
        site.domains(&format!("third.koeln,,{NS},"));
        site.build_after(1);

        site.tool("rm -r state").exits(0);
        site.tool("cp -a backup/state .").exits(0);
        if is_note_restored {
            site.tool("cp -a backup/keys .").exits(0);
        }
        site.at("keys ds koeln").exits(3);
        site.build_after(1);
        assert!(site.apex("DNSKEY").is_empty());
        assert_eq!(site.states(), "");
    }
}

#[test]
fn an_unsigned_zone_file_alone_does_not_make_a_signed_zone_unsigned() {
    let mut site = secure_site("");
    let keys = site.apex("DNSKEY");
    let mut other = Clocked::on(Site::on_sqlite("[defaults]\ndnssec = false"));
    other.now = site.now;
    other.build_after(48);
    site.write("zones/koeln.zone", other.read("zones/koeln.zone"));
    site.configure("[defaults]\ndnssec = false");
    site.now = other.now;
    site.at("build koeln").exits(3).says("keys unsign koeln");
    assert_eq!(site.apex("DNSKEY"), keys);
}

#[test]
fn a_rollover_keeps_its_place_when_the_history_is_lost() {
    let mut site = secure_site("");
    site.at("keys roll koeln ksk").exits(0);
    site.build_after(26);
    let new = site.ds();
    site.tool("rm -r state").exits(0);
    site.at("keys ds koeln")
        .exits(3)
        .says("give the parent no DS");
    site.build_after(1);
    assert_eq!(site.states(), "ksk active, ksk ready, zsk active");
    assert_eq!(site.ds(), new);
}

#[test]
fn the_log_tells_which_key_signs_in_place_of_a_lost_zsk() {
    let mut site = secure_site("");
    let ksk = tag_of(&site.ds());
    let lost = signers(&site, "SOA").remove(0);
    lose(&site, "zsk-");
    site.at("keys roll koeln zsk --emergency").exits(0);
    let mut told = String::new();
    for _ in 0..2 {
        told += &site.listing()["steps"].to_string();
        site.build_after(26);
    }
    told += &site.at("log koeln --json").exits(0).stdout;
    let signs = |key: String| told.contains(&format!("{key} (ecdsap256sha256) also signs"));
    assert!(signs(format!("KSK {ksk}")), "{told}");
    assert!(!signs(format!("ZSK {lost}")), "{told}");
    assert!(!told.contains(&format!("ZSK {ksk}")), "{told}");
    assert!(!told.contains(&format!("KSK {ksk} is removed")), "{told}");
}
