//! Keys that are lost for good, and copies that bring back old ones.

use std::fs;

use super::Clocked;
use super::restores::{signers, tag_of};
use crate::harness::Site;
use crate::publishing::under;

/// A zone whose first DS is confirmed.
pub fn secure_site(keys: &str) -> Clocked {
    let mut site = Clocked::on(Site::on_sqlite(&format!("[defaults.keys]\n{keys}")));
    site.build();
    site.build_after(26);
    site.at("keys ds-seen koeln").exits(0);
    site
}

pub fn lose(site: &Clocked, start: &str) {
    for entry in site.path("keys/koeln").read_dir().unwrap() {
        let entry = entry.unwrap();
        if entry.file_name().to_string_lossy().starts_with(start) {
            fs::remove_file(entry.path()).unwrap();
        }
    }
}

fn finish_zsk_rollover(site: &mut Clocked) {
    site.at("keys roll koeln zsk").exits(0);
    for hours in [26, 4 * 24, 4 * 24, 26] {
        site.build_after(hours);
    }
}

/// Cached DNSKEY sets have no ZSK that can sign, and cached signatures need the old DNSKEYs.
#[track_caller]
fn assert_emergency_keeps_validating(site: &mut Clocked) {
    let old_keys = site.apex("DNSKEY");
    site.at("build koeln").exits(2).says("zsk --emergency");
    site.at("keys roll koeln zsk --emergency").exits(0);
    assert!(signers(site, "SOA").contains(&tag_of(&site.ds())));
    let keys = site.apex("DNSKEY");
    assert!(old_keys.iter().all(|key| keys.contains(key)));
    site.at("verify zones/koeln.zone").exits(0);
    site.build_after(26);
    site.build_after(26);
    assert_eq!(
        site.states().matches("zsk").count(),
        site.states().matches("ksk").count()
    );
}

#[test]
fn an_emergency_replaces_a_lost_zsk_whose_spare_is_lost_too() {
    let mut with_standby = secure_site("standby = true");
    let mut rolling = secure_site("");
    rolling.at("keys roll koeln zsk").exits(0);
    for site in [&mut with_standby, &mut rolling] {
        lose(site, "zsk-");
        assert_emergency_keeps_validating(site);
    }
}

#[test]
fn an_emergency_replaces_a_zsk_that_is_newer_than_the_backup() {
    let mut site = secure_site("");
    site.ok("backup copy");
    finish_zsk_rollover(&mut site);
    site.tool("rm -r keys state").exits(0);
    site.ok("restore copy --only keys,history");
    assert_emergency_keeps_validating(&mut site);
}

#[test]
fn a_standby_ksk_takes_over_from_a_lost_one_once_the_old_ds_has_left_the_caches() {
    let site = secure_site("standby = true");
    let lost = tag_of(&site.ds());
    let mut ksks = signers(&site, "DNSKEY");
    ksks.retain(|tag| *tag != lost);
    lose(&site, &format!("ksk-{lost}."));
    site.at("build koeln")
        .exits(2)
        .says("a standby KSK can take over");
    site.at("domain update plain.koeln --add-status serverHold")
        .says("the hold is not taking effect, because a private key");

    let seen = format!("keys ds-seen koeln --key {}", ksks[0]);
    site.at(&format!("{seen} --ds-ttl 0 --no-lookup")).exits(0);
    assert_eq!(tag_of(&site.ds()), ksks[0]);
    assert!(signers(&site, "DNSKEY").contains(&ksks[0]));
    site.build();
    assert!(under(&site, "plain.koeln").is_empty());
}

#[test]
fn switching_dnssec_off_is_refused_even_without_history_and_zone_file() {
    let site = secure_site("");
    let keys = site.apex("DNSKEY");
    site.configure("[defaults]\ndnssec = false");
    site.tool("rm -r state zones").exits(0);
    site.at("build koeln").exits(3).says("keys unsign koeln");
    assert_eq!(site.apex("DNSKEY"), keys);
}

#[test]
fn an_old_copy_over_the_whole_site_does_not_bring_back_a_retired_zsk() {
    let mut site = secure_site("");
    site.tool("mkdir copy").exits(0);
    site.tool("cp -a keys state zones copy").exits(0);
    finish_zsk_rollover(&mut site);
    finish_zsk_rollover(&mut site);
    site.tool("rm -r state zones").exits(0);
    site.tool("cp -a copy/keys copy/state copy/zones .")
        .exits(0);
    site.at("build koeln")
        .exits(2)
        .says("has since been retired");
}
