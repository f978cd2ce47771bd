//! A history that is older than the keys, and a ZSK that no backup has.

use std::fs;

use super::Clocked;
use super::parent::{Answer, Parent, asking};
use crate::harness::{NS, Site};

/// The tags of the keys that sign the apex's records of a type.
pub fn signers(site: &Clocked, rtype: &str) -> Vec<String> {
    let mut tags = Vec::new();
    for rrsig in site.apex("RRSIG") {
        let fields: Vec<_> = rrsig.split(' ').collect();
        if fields[0] == rtype {
            tags.push(fields[6].to_owned());
        }
    }
    tags
}

pub fn tag_of(ds: &str) -> String {
    ds.split(' ').next().unwrap().to_owned()
}

#[test]
fn a_restored_zone_file_does_not_go_on_without_the_ksk_that_the_parent_names() {
    for restored in [
        &["state", "zones"][..],
        &["zones"],
        &["state", "zones", "keys"],
    ] {
        let parent = Parent::start();
        let mut site = Clocked::on(Site::on_sqlite(&asking(&[parent.address])));
        site.build();
        parent.set(Answer::Ds(site.ds(), 3600));
        site.build_after(26);
        site.tool("mkdir backup").exits(0);
        site.tool("cp -a state zones keys backup").exits(0);
        site.at("keys roll koeln ksk").exits(0);
        site.build_after(26);
        let ds = site.ds();
        parent.set(Answer::Ds(ds.clone(), 3600));
        site.at("keys ds-seen koeln").exits(0);
        site.build_after(3);
        assert_eq!(signers(&site, "DNSKEY"), [tag_of(&ds)]);

        let newest = site.read("zones/koeln.zone");
        site.tool("cp -a keys newest").exits(0);
        // Without the note, only the parent tells of the rollover.
        site.tool("rm -r state zones keys/koeln.recovery.json")
            .exits(0);
        for folder in restored {
            site.tool(&format!("rm -rf {folder}")).exits(0);
            site.tool(&format!("cp -a backup/{folder} .")).exits(0);
        }
        site.now += jiff::SignedDuration::from_hours(9 * 24);
        let refused = site.at("build koeln --force").exits(3);
        refused.says(&format!("has a DS for KSK {}", tag_of(&ds)));
        site.write("zones/koeln.zone", newest);
        site.tool("rm -r keys").exits(0);
        site.tool("mv newest keys").exits(0);
        site.build();
        assert_eq!(signers(&site, "DNSKEY"), [tag_of(&ds)]);
    }
}

/// Of the keys in a cached DNSKEY set, only the KSK can still sign (RFC 4035 §5.3.1).
#[test]
fn an_emergency_rollover_replaces_a_zsk_that_is_lost_for_good() {
    let mut site = Clocked::new("");
    site.build();
    site.build_after(26);
    site.at("keys ds-seen koeln").exits(0);
    let ksk = tag_of(&site.ds());
    let keys = site.apex("DNSKEY");
    let lost = signers(&site, "SOA").remove(0);
    fs::remove_file(site.path(&format!("keys/koeln/zsk-{lost}.json"))).unwrap();
    site.at("build koeln").exits(2).says("--emergency");

    site.at("keys roll koeln zsk --emergency").exits(0);
    // The DNSKEYs and the signatures from before are cached for a day.
    for hours in [0, 24] {
        site.build_after(hours);
        assert!(keys.iter().all(|key| site.apex("DNSKEY").contains(key)));
        for rtype in ["SOA", "NS"] {
            assert_eq!(signers(&site, rtype).len(), 2);
            assert!(signers(&site, rtype).contains(&ksk));
        }
    }
    site.build_after(26);
    site.build_after(26);
    assert_eq!(site.states(), "ksk active, zsk active");
    let zsks = signers(&site, "SOA");
    assert!(zsks.len() == 1 && zsks[0] != lost && zsks[0] != ksk);
    site.at("verify zones/koeln.zone").exits(0);
}

#[test]
fn a_lost_history_does_not_shorten_the_wait_for_a_ttl_that_was_lowered() {
    let mut site = Clocked::on(Site::on_sqlite("[defaults.keys]\ndnskey_ttl = \"4d\""));
    site.build();
    let old = signers(&site, "SOA").remove(0);
    site.configure("[defaults.keys]\ndnskey_ttl = \"1h\"");
    site.build_after(1);
    site.at("keys roll koeln zsk").exits(0);
    fs::remove_dir_all(site.path("state")).unwrap();
    // DNSKEY sets without the new ZSK are cached for four days.
    for hours in [1, 3, 91] {
        site.build_after(hours);
        assert!(signers(&site, "SOA").contains(&old));
    }
    site.build_after(3);
    assert!(!signers(&site, "SOA").contains(&old));
}

#[test]
fn a_compromised_ksk_stays_so_when_the_history_is_lost() {
    let mut site = Clocked::on(Site::on_sqlite(""));
    site.build();
    site.build_after(26);
    site.at("keys ds-seen koeln").exits(0);
    let stolen = tag_of(&site.ds());
    site.at("keys roll koeln ksk --emergency").exits(0);
    fs::remove_dir_all(site.path("state")).unwrap();
    site.build_after(1);
    let listing = site.listing();
    let keys = listing["keys"].as_array().unwrap().iter();
    let marked = keys.filter(|key| key["compromised"] == true);
    let tags: Vec<_> = marked.map(|key| key["tag"].to_string()).collect();
    assert_eq!(tags, [stolen]);
}

#[test]
fn a_zone_file_that_is_cut_between_its_dnskeys_hides_no_key() {
    let mut site = Clocked::on(Site::on_sqlite(""));
    site.build();
    site.at("keys roll koeln ksk").exits(0);
    let keys = site.apex("DNSKEY");
    for kept in [1, 2] {
        let text = site.read("zones/koeln.zone");
        let mut starts = text.match_indices("\tIN\tDNSKEY\t");
        let (last_kept, _) = starts.nth(kept - 1).unwrap();
        let end = last_kept + text[last_kept..].find('\n').unwrap();
        site.write("zones/koeln.zone", &text[..=end]);
        fs::remove_dir_all(site.path("state")).unwrap();
        site.now += jiff::SignedDuration::from_hours(1);
        site.at("build koeln --force").exits(0);
        assert_eq!(site.apex("DNSKEY"), keys);
        assert_eq!(signers(&site, "DNSKEY").len(), 2);
    }
}

#[test]
fn a_damaged_recovery_note_is_reported_and_kept_and_a_newer_one_is_refused() {
    let site = Clocked::new("");
    site.build();
    let path = "keys/koeln.recovery.json";
    site.write(path, "{");
    site.domains(&format!("plain.koeln,serverHold,{NS},"));
    site.at("keys roll koeln zsk").exits(2).says("is damaged");
    site.at("build koeln").exits(2).says("is damaged");
    site.at("check").exits(1).says("recovery.json is damaged");
    assert!(!site.read("zones/koeln.zone").contains("plain.koeln."));
    assert_eq!(site.apex("DNSKEY").len(), 3);
    assert_eq!(site.read(path), "{");

    let newer = r#"{"format": 2}"#;
    site.write(path, newer);
    let serial = site.serial("koeln");
    site.at("keys roll koeln ksk")
        .exits(2)
        .says("newer zonegen");
    assert_eq!(site.serial("koeln"), serial);
    assert_eq!(site.read(path), newer);
    fs::remove_file(site.path(path)).unwrap();
    site.build();
}

#[test]
fn a_lost_ksk_that_is_ready_stops_the_zone_only_if_the_parent_may_have_its_ds() {
    let parent = Parent::start();
    let mut site = Clocked::new(&asking(&[parent.address]));
    site.build();
    let old = site.ds();
    parent.set(Answer::Ds(old.clone(), 3600));
    site.at("keys roll koeln ksk").exits(0);
    site.build_after(26);
    let new = site.ds();
    fs::remove_file(site.path(&format!("keys/koeln/ksk-{}.json", tag_of(&new)))).unwrap();
    site.domains(&format!("plain.koeln,serverHold,{NS},"));
    for answer in [Answer::Cached(old.clone()), Answer::Ds(new, 3600)] {
        parent.set(answer);
        site.at("build koeln").exits(2).says("is missing");
        assert_eq!(signers(&site, "DNSKEY").len(), 2);
    }
    parent.set(Answer::Ds(old.clone(), 3600));
    site.at("build koeln").exits(2).says("is missing");
    assert!(!site.read("zones/koeln.zone").contains("plain.koeln."));
    assert_eq!(site.states(), "ksk active, ksk lost, zsk active");
    assert_eq!(site.ds(), old);
}

#[test]
fn a_wrong_ds_delays_no_hold_while_no_later_version_can_be_out() {
    let parent = Parent::start();
    let mut site = Clocked::new(&asking(&[parent.address]));
    site.build();
    parent.set(Answer::Ds(format!("7 13 2 {}", "AB".repeat(32)), 60));
    site.domains(&format!("plain.koeln,serverHold,{NS},"));
    site.build_after(23);
    assert!(!site.read("zones/koeln.zone").contains("plain.koeln."));
}

#[test]
fn a_stolen_key_is_given_up_again_after_a_restore_from_before_the_emergency() {
    for (role, rtype) in [("ksk", "DNSKEY"), ("zsk", "SOA")] {
        let mut site = Clocked::on(Site::on_sqlite(""));
        site.build();
        site.build_after(26);
        site.at("keys ds-seen koeln").exits(0);
        let stolen = signers(&site, rtype).remove(0);
        site.tool("mkdir backup").exits(0);
        site.tool("cp -a state zones backup").exits(0);
        site.at(&format!("keys roll koeln {role} --emergency"))
            .exits(0);
        let keys = site.apex("DNSKEY");
        site.tool("rm -r state zones").exits(0);
        site.tool("cp -a backup/state backup/zones .").exits(0);

        site.at("keys ds koeln")
            .exits(3)
            .says("give the parent no DS");
        site.at("keys list koeln").says("may name the wrong keys");
        site.build_after(1)
            .says("continuing from the recovery note in keys/");
        let listed = site.listing()["keys"].take();
        let mut listed = listed.as_array().unwrap().iter();
        let marked = listed.find(|key| key["compromised"] == true).unwrap();
        assert_eq!(marked["tag"].to_string(), stolen);
        assert_eq!(site.apex("DNSKEY"), keys);
        site.build_after(26);
        assert_ne!(tag_of(&site.ds()), stolen);
        assert!(!signers(&site, "SOA").contains(&stolen));
    }
}

/// With no secondary to ask, only `keys/` knows that resolvers no longer have the old ZSK.
#[test]
fn a_restore_of_history_and_zone_file_does_not_bring_back_a_zsk_that_has_left() {
    let mut site = Clocked::on(Site::on_sqlite(""));
    site.build();
    site.tool("mkdir backup").exits(0);
    site.tool("cp -a state zones backup").exits(0);
    site.at("keys roll koeln zsk").exits(0);
    for hours in [26, 4 * 24, 4 * 24, 26] {
        site.build_after(hours);
    }
    let keys = site.apex("DNSKEY");
    assert_eq!(keys.len(), 2);
    let zsk = signers(&site, "SOA");
    let serial = site.serial("koeln");
    site.tool("rm -r state zones").exits(0);
    site.tool("cp -a backup/state backup/zones .").exits(0);

    site.build();
    assert_eq!(site.apex("DNSKEY"), keys);
    assert_eq!(signers(&site, "SOA"), zsk);
    assert!(site.serial("koeln") > serial);
}

#[test]
fn a_zone_that_loses_history_and_zone_file_still_outwaits_the_ds_before_it_goes_unsigned() {
    let mut site = Clocked::on(Site::on_sqlite(""));
    site.build();
    site.configure("[defaults]\ndnssec = false");
    site.at("keys unsign koeln").exits(0);
    site.at("keys ds-gone koeln --ds-ttl 1d").exits(0);
    site.tool("rm -r state zones").exits(0);
    site.build_after(23);
    assert_eq!(site.apex("DNSKEY").len(), 2);
    site.build_after(3);
    assert!(site.apex("DNSKEY").is_empty());
}
