//! The operator's procedures, as they are typed.

use std::fs;

use hickory_proto::dnssec::rdata::DNSKEY;
use hickory_proto::dnssec::{Algorithm, DigestType, PublicKeyBuf};

use super::Clocked;
use crate::harness::Site;

fn built(settings: &str) -> Clocked {
    let site = Clocked::new(settings);
    site.build();
    site
}

#[test]
fn keys_ds_prints_the_digest_that_hickory_computes_from_the_published_ksk() {
    let site = Clocked::new("");
    site.at("keys ds koeln")
        .exits(3)
        .says("zonegen build koeln");
    site.at("keys roll koeln ksk").exits(3);
    site.at("keys ds bonn").exits(3).says("no zone bonn");
    site.build();
    let ksk = site.apex("DNSKEY").pop().unwrap();
    let key = ksk.strip_prefix("257 3 13 ").unwrap().as_bytes();
    let key = data_encoding::BASE64.decode(key).unwrap();
    let dnskey = DNSKEY::with_flags(257, PublicKeyBuf::new(key, Algorithm::ECDSAP256SHA256));
    let digest = dnskey.to_digest(&"koeln.".parse().unwrap(), DigestType::SHA256);
    let digest = data_encoding::HEXUPPER.encode(digest.unwrap().as_ref());
    let ds = format!("{} 13 2 {digest}", dnskey.calculate_key_tag().unwrap());

    let run = site.at("keys ds KOELN.").exits(0).says("must not publish");
    assert_eq!(run.stdout, format!("koeln. IN DS {ds}\n"));
    assert_eq!(site.at("keys ds koeln --json").json()["keys"][0]["ds"], ds);
    let run = site.at("keys ds koeln --dnskey -q");
    assert_eq!(
        (run.stdout, run.stderr),
        (format!("koeln. IN DNSKEY {ksk}\n"), "".into())
    );
}

#[test]
fn a_ksk_rollover_waits_for_the_operator_and_then_for_the_parents_ttl() {
    let mut site = built("");
    let old = site.ds();
    site.at("keys roll koeln ksk").exits(0).says("is published");
    site.at("keys roll koeln ksk").exits(3).says("under way");
    site.at("keys ds-seen koeln --ds-ttl 1d")
        .exits(3)
        .says("keep the old DS");
    site.at("keys list koeln")
        .says("To do from")
        .says("keys ds-seen koeln");
    assert_eq!(site.ds(), old);
    assert_eq!(site.at("keys ds koeln --all").stdout.lines().count(), 2);

    site.build_after(40 * 24);
    assert_eq!(site.states(), "ksk active, ksk ready, zsk active");
    assert_ne!(site.ds(), old);
    site.at("keys list").says("To do now");
    site.at("build cologne").exits(0);
    site.at("status").exits(1).says("keys ds-seen koeln");
    let serial = site.serial("koeln");
    site.at("keys ds-seen koeln").exits(3).says("--ds-ttl");
    assert_eq!(site.serial("koeln"), serial);

    site.at("keys ds-seen koeln --ds-ttl 3d").exits(0);
    site.at("status").exits(0);
    site.build_after(72);
    assert_eq!(site.apex("DNSKEY").len(), 3);
    site.build_after(1);
    assert_eq!(site.apex("DNSKEY").len(), 2);
    assert_eq!(site.states(), "ksk active, zsk active");
}

#[test]
fn a_changed_algorithm_is_refused_with_the_command_while_the_zone_goes_on() {
    let mut site = built("");
    let keys = site.apex("DNSKEY");
    site.at("keys roll koeln algorithm")
        .exits(3)
        .says("into the settings first");
    site.configure("[defaults]\nalgorithm = \"ed25519\"");
    site.domains("new.koeln,,a.host.example b.host.example,");
    site.at("build koeln -q")
        .exits(3)
        .says("zonegen keys roll koeln algorithm");
    assert_eq!(site.apex("DNSKEY"), keys);
    assert!(site.read("zones/koeln.zone").contains("new.koeln."));

    site.at("keys roll koeln algorithm").exits(0);
    site.build_after(25);
    assert_eq!(site.apex("DNSKEY").len(), 4);
}

#[test]
fn dnssec_can_be_switched_on_at_any_time_but_off_only_by_the_procedure() {
    let off = "[defaults]\ndnssec = false";
    let mut site = built(off);
    assert!(!site.path("keys").exists());
    site.configure("");
    site.build_after(1);
    let keys = site.apex("DNSKEY");
    assert_eq!(keys.len(), 2);

    site.at("keys unsign koeln").exits(3).says("dnssec = false");
    site.configure(off);
    site.at("build koeln")
        .exits(3)
        .says("zonegen keys unsign koeln");
    site.at("keys unsign koeln").exits(0);
    site.build_after(30 * 24);
    site.at("keys list koeln")
        .says("zonegen keys ds-gone koeln");
    site.at("keys ds-gone koeln").exits(3);
    site.at("keys ds-gone koeln --ds-ttl 86400").exits(0);
    site.build_after(24);
    assert_eq!(site.apex("DNSKEY"), keys);
    site.build_after(1);
    let zone = site.read("zones/koeln.zone");
    assert!(!["DNSKEY", "RRSIG", "NSEC"].iter().any(|t| zone.contains(t)));
}

#[test]
fn a_step_whose_publication_was_vetoed_starts_no_wait() {
    let mut site = built("");
    site.configure("[defaults]\nbefore_publish = [\"false\"]");
    for _ in 0..2 {
        assert_ne!(site.at("keys roll koeln zsk").code, Some(0));
    }
    site.configure("");
    site.build_after(48);
    assert_eq!(site.states(), "ksk ready, zsk active");
    site.at("keys roll koeln zsk").exits(0);
    site.build_after(24);
    assert_eq!(site.states(), "ksk ready, zsk active, zsk published");
    assert_eq!(fs::read_dir(site.path("keys/koeln")).unwrap().count(), 3);
}

#[test]
fn missing_keys_stop_the_zone_and_a_lost_history_does_not() {
    let mut site = Clocked::on(Site::on_sqlite(""));
    site.build();
    let (zone, keys) = (site.zone("koeln"), site.apex("DNSKEY"));
    fs::rename(site.path("keys"), site.path("backup")).unwrap();
    site.at("build koeln").exits(2).says("is missing");
    site.at("check").exits(1).says("is missing");
    fs::remove_dir_all(site.path("state")).unwrap();
    site.at("build koeln").exits(2).says("is missing");
    assert!(!site.path("keys").exists());
    assert_eq!(site.zone("koeln"), zone);

    fs::rename(site.path("backup"), site.path("keys")).unwrap();
    site.build_after(1);
    assert_eq!(site.apex("DNSKEY"), keys);
}

#[test]
fn a_restored_history_follows_the_keys_of_the_newer_zone_file() {
    let mut site = Clocked::on(Site::on_sqlite(""));
    site.build();
    site.tool("cp -r state backup").exits(0);
    site.at("keys roll koeln ksk").exits(0);
    site.build_after(26);
    site.at("keys ds-seen koeln --ds-ttl 1h").exits(0);
    site.build_after(2);
    let (keys, ds) = (site.apex("DNSKEY"), site.ds());
    fs::remove_dir_all(site.path("state")).unwrap();
    fs::rename(site.path("backup"), site.path("state")).unwrap();
    site.build_after(1);
    assert_eq!((site.apex("DNSKEY"), site.ds()), (keys, ds));
}

#[test]
fn faulty_key_settings_name_their_line_and_the_remedy() {
    let site = Clocked::new("");
    for (line, remedy) in [
        ("zsk_lifetime = 90", "like \"90d\""),
        ("rsa_bits = 1024", "2048, 3072 or 4096"),
        ("parent_servers = [\"a.example\"]", "is not an address"),
        ("zsk_livetime = \"9d\"", "zsk_lifetime"),
        (
            "pkcs11 = { module = \"m.so\", token = \"t\" }",
            "pin_file or pin_env",
        ),
    ] {
        site.configure(&format!("[defaults.keys]\n{line}"));
        site.at("keys list")
            .exits(2)
            .says("zonegen.toml:2")
            .says(remedy);
    }
}
