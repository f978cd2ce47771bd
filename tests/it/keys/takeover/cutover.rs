//! The first build after `zonegen fetch` has put the former signer's zone into zones/.

use super::{former_signer, successor_of, write_pem};
use crate::harness::peers::{self, Serve};
use crate::keys::Clocked;

/// The former signer's own server stands for the secondary.
fn after_fetch(key_settings: &str) -> (Clocked, Clocked) {
    let anywhere = "127.0.0.1:0".parse().unwrap();
    let serving = peers::settings(anywhere, "follow_store = false", &[]);
    let old = Clocked::on(peers::site(&serving));
    old.build();
    let serve = Serve::start(&old);
    serve.client().wait_for_serial("koeln", |_| true);

    let site = successor_of(&old);
    let settings = site.read("zonegen.toml") + key_settings;
    let (before, rest) = settings.split_once("\n[serve]").unwrap();
    let (_, after) = rest.split_once("\n[defaults]").unwrap();
    let serving = peers::settings(anywhere, "", &[serve.address]);
    site.write(
        "zonegen.toml",
        format!("{before}\n{serving}[defaults]{after}"),
    );
    peers::write_secret(&site);
    site.at("fetch koeln").exits(0);
    // The stand-in would take no version from here.
    site.write("zonegen.toml", settings);
    (old, site)
}

#[test]
fn a_spare_key_stands_by_and_starts_no_rollover() {
    let (old, mut site) = after_fetch("");
    let signers = old.signers("SOA");
    // The old signer lists a ZSK that has yet to sign.
    old.at("keys roll koeln zsk").exits(0);
    site.write("zones/koeln.zone", old.read("zones/koeln.zone"));
    site.at("import zones/koeln.zone").exits(0);
    let folder = site.path("bind");
    old.at(&format!("keys export koeln {}", folder.display()))
        .exits(0);
    let files = folder.read_dir().unwrap();
    let files = files.map(|entry| entry.unwrap().path().display().to_string());
    site.at(&format!(
        "keys import koeln {}",
        Vec::from_iter(files).join(" ")
    ))
    .exits(0);

    for hours in [0, 26, 26] {
        site.build_after(hours);
        assert_eq!(site.states(), "ksk active, zsk active, zsk standby");
        assert_eq!(site.signers("SOA"), signers);
    }
}

#[test]
fn without_imported_keys_the_fetched_zone_stops_new_ones() {
    let (old, site) = after_fetch("");
    let settings = site.read("zonegen.toml").replace("generate = false", "");
    site.write("zonegen.toml", settings);
    site.at("build koeln").exits(2).says("is missing");
    assert_eq!(site.apex("DNSKEY"), old.apex("DNSKEY"));
}

#[test]
fn an_offline_ksk_stays_offline() {
    let (old, mut site) = after_fetch("offline_ksk = true\n");
    write_pem(&old, "zsk", &site);
    let imported = site.at("keys import koeln zsk.pem").exits(0);
    assert_eq!(imported.says("zonegen keys ksr koeln").stderr, "");
    assert_eq!(site.ds(), old.ds());
    site.at("build koeln").exits(3).says("keys import-skr");

    let request = site.at("keys ksr koeln --until +60d").exits(0).stdout;
    let import_from = |safe: &Clocked| {
        safe.write("koeln.ksr", &request);
        let response = safe.at("keys sign-ksr koeln koeln.ksr").exits(0);
        site.write("koeln.skr", response.stdout);
        site.at("keys import-skr koeln koeln.skr")
    };
    import_from(&former_signer("")).exits(3);
    import_from(&old).exits(0);
    for hours in [0, 26] {
        site.build_after(hours);
        assert_eq!(site.states(), "ksk active, zsk active");
        assert_eq!(site.apex("DNSKEY"), old.apex("DNSKEY"));
        assert_eq!(site.signers("SOA"), old.signers("SOA"));
        site.at("verify zones/koeln.zone").exits(0);
    }
}

/// The signatures of a ZSK that has just stopped signing are still cached (RFC 7583 §3.2.1).
#[test]
fn a_takeover_with_an_offline_ksk_keeps_the_old_signers_idle_zsk_for_a_while() {
    let mut old = former_signer("");
    let first_zsk = old.signers("SOA").pop_first().unwrap();
    old.at("keys roll koeln zsk").exits(0);
    old.build_after(26);
    old.build_after(8 * 24);
    assert_eq!(old.states(), "ksk ready, zsk retired, zsk active");
    old.tool(&format!("rm keys/koeln/zsk-{first_zsk}.json"))
        .exits(0);

    let mut site = super::successor_of(&old);
    let settings = site.read("zonegen.toml");
    let offline = "generate = false\noffline_ksk = true\n#";
    site.write(
        "zonegen.toml",
        settings.replace("\ngenerate = false", &format!("\n{offline}")),
    );
    write_pem(&old, "zsk", &site);
    site.at("keys import koeln zsk.pem").exits(0);
    let request = site.at("keys ksr koeln --until +60d").exits(0).stdout;
    old.write("koeln.ksr", request);
    let response = old.at("keys sign-ksr koeln koeln.ksr").exits(0);
    site.write("koeln.skr", response.stdout);
    site.at("keys import-skr koeln koeln.skr").exits(0);
    for hours in [0, 24] {
        site.build_after(hours);
        assert_eq!(site.apex("DNSKEY"), old.apex("DNSKEY"));
    }
    for _ in 0..5 {
        site.build_after(6 * 24);
    }
    assert_eq!(site.apex("DNSKEY").len(), 2);
    assert_eq!(site.signers("SOA"), old.signers("SOA"));
}

#[test]
fn the_same_keys_can_be_imported_again_after_a_trial() {
    let old = former_signer("");
    let site = super::successor_of(&old);
    write_pem(&old, "ksk", &site);
    write_pem(&old, "zsk", &site);
    site.at("keys import koeln ksk.pem zsk.pem").exits(0);
    site.build();
    site.at("keys roll koeln zsk").exits(0);
    site.tool("rm -r state zones keys/koeln").exits(0);
    site.at("keys import koeln ksk.pem zsk.pem").exits(0);
    site.build();
    assert_eq!(site.apex("DNSKEY"), old.apex("DNSKEY"));
}

#[test]
fn a_spare_ksk_that_is_not_imported_is_logged_as_a_ksk() {
    let old = former_signer("");
    let in_use = old.signers("DNSKEY");
    // A new KSK that loses its private key stays listed, and signs nothing.
    old.at("keys roll koeln ksk").exits(0);
    let spare = *old.signers("DNSKEY").difference(&in_use).next().unwrap();
    old.tool(&format!("rm keys/koeln/ksk-{spare}.json"))
        .exits(0);
    old.at("build koeln").exits(2);

    let site = super::successor_of(&old);
    write_pem(&old, "ksk", &site);
    write_pem(&old, "zsk", &site);
    site.at("keys import koeln ksk.pem zsk.pem").exits(0);
    site.build()
        .says(&format!("KSK {spare} (ecdsap256sha256) stays until"));
    site.at("keys list koeln")
        .says(&format!("KSK {spare} is removed"));
}
