//! The parent's DS moves to the standby KSK.

use super::Clocked;
use super::losses::{lose, secure_site};
use super::parent::{Answer, Parent, asking};
use super::restores::{signers, tag_of};
use crate::harness::NS;
use crate::publishing::under;

pub fn standby_ds(site: &Clocked) -> String {
    let all = site.at("keys ds koeln --all").exits(0).stdout;
    let mut all = all.lines().map(|line| line.replace("koeln. IN DS ", ""));
    all.find(|ds| *ds != site.ds()).unwrap()
}

/// A resolver with the old DS needs the old KSK's signature over the DNSKEY set (RFC 4035 §5.2).
#[test]
fn the_signature_of_a_lost_ksk_stays_until_its_ds_has_left_the_caches() {
    let mut site = secure_site("standby = true\ncds = true");
    let lost = tag_of(&site.ds());
    let spare = tag_of(&standby_ds(&site));
    let keys = site.apex("DNSKEY");
    lose(&site, &format!("ksk-{lost}."));
    let seen = format!("keys ds-seen koeln --key {spare}");
    site.at(&seen).exits(3).says("--ds-ttl");
    site.at(&format!("{seen} --ds-ttl 2d")).exits(0);
    assert_eq!(tag_of(&site.ds()), spare);

    site.domains(&format!("plain.koeln,serverHold,{NS},"));
    for hours in [0, 48] {
        site.build_after(hours);
        assert!(under(&site, "plain.koeln").is_empty());
        assert_eq!(site.apex("DNSKEY"), keys);
        let signers = signers(&site, "DNSKEY");
        assert!(signers.contains(&lost) && signers.contains(&spare));
        assert!(site.apex("CDS").is_empty());
        site.at("verify zones/koeln.zone").exits(0);
        site.at("keys roll koeln zsk").exits(2);
    }
    site.build_after(1);
    assert!(!signers(&site, "DNSKEY").contains(&lost));
    assert_eq!(
        site.states(),
        "ksk active, ksk standby, zsk active, zsk standby"
    );
    assert_eq!(site.apex("CDS"), [site.ds()]);
    site.at("verify zones/koeln.zone").exits(0);
}

#[test]
fn a_standby_ksk_that_is_lost_too_does_not_take_over() {
    let site = secure_site("standby = true");
    let spare = tag_of(&standby_ds(&site));
    let serial = site.serial("koeln");
    lose(&site, "ksk-");
    site.at(&format!("keys ds-seen koeln --key {spare} --ds-ttl 1d"))
        .exits(3)
        .says("cannot take over");
    assert_eq!(site.serial("koeln"), serial);
}

/// This is how it looks after a restore from before a KSK rollover.
#[test]
fn status_tells_when_the_parent_has_only_the_ds_of_the_standby() {
    let parent = Parent::start();
    let mut site = Clocked::new(&(asking(&[parent.address]) + "standby = true"));
    site.build();
    parent.set(Answer::Ds(site.ds(), 3600));
    site.build_after(26);
    let spare = standby_ds(&site);
    parent.set(Answer::Ds(spare.clone(), 3600));
    site.build_after(7);
    site.at("status").exits(1).says("keys ds-seen koeln");
    assert_eq!(site.ds(), spare);

    site.at("keys ds-seen koeln --ds-ttl 1h").exits(0);
    site.build_after(3);
    assert_eq!(
        site.states(),
        "ksk active, ksk standby, zsk active, zsk standby"
    );
    assert_eq!(site.ds(), spare);
}
