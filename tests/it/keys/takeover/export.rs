//! `keys export`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::{former_signer, signers};
use crate::harness::TEMPLATE;
use crate::keys::import::write_pair;
use crate::keys::{ALGORITHMS, Clocked};

const STEM: &str = "out/Kkoeln.+013+55648";

fn with_the_key_of_rfc_6605() -> Clocked {
    let site = Clocked::new("");
    write_pair(&site, "koeln");
    site.at("keys export koeln out").exits(3);
    site.at("keys import koeln K.+013+55648").exits(0);
    site.build();
    site
}

#[test]
fn the_key_of_rfc_6605_comes_out_as_it_is_printed_there_and_for_its_owner_alone() {
    let site = with_the_key_of_rfc_6605();
    site.at("keys export koeln out")
        .exits(0)
        .says("2 keys")
        .says("KSK 55648 still signs the whole zone");
    let printed = site.read("K.+013+55648.private").replace("v1.2", "v1.3");
    assert!(site.read(&format!("{STEM}.private")).starts_with(&printed));
    assert!(
        site.read("K.+013+55648.key")
            .ends_with(&site.read(&format!("{STEM}.key")))
    );
    let mode = |metadata: fs::Metadata| metadata.permissions().mode() & 0o777;
    assert_eq!(mode(site.path("out").metadata().unwrap()), 0o700);
    let entries = fs::read_dir(site.path("out")).unwrap();
    let modes: Vec<_> = entries
        .map(|it| mode(it.unwrap().metadata().unwrap()))
        .collect();
    assert_eq!(modes, [0o600; 6]);
}

#[test]
fn a_file_in_the_way_or_a_missing_key_stops_the_whole_export() {
    let site = with_the_key_of_rfc_6605();
    site.write(&format!("{STEM}.private"), "mine");
    site.at("keys export koeln out")
        .exits(2)
        .says("already exists");
    assert_eq!(site.read(&format!("{STEM}.private")), "mine");
    assert_eq!(fs::read_dir(site.path("out")).unwrap().count(), 1);
    fs::remove_file(site.path("keys/koeln/ksk-55648.json")).unwrap();
    site.at("keys export koeln other")
        .exits(2)
        .says("is missing");
    assert!(!site.path("other").exists());
}

/// BIND's smart signing goes by the times in the files.
#[test]
#[ignore = "needs BIND's tools"]
fn bind_lists_and_signs_with_the_same_keys_at_each_stage_of_a_rollover() {
    for name in ALGORITHMS {
        let mut site = Clocked::new(&format!("[defaults]\nalgorithm = \"{name}\"")).days_ago(10);
        site.build();
        site.write("plain", TEMPLATE);
        site.at("keys roll koeln zsk").exits(0);
        site.at("keys roll koeln ksk").exits(0);
        for hours in [0, 26, 7 * 24] {
            site.build_after(hours);
            site.at(&format!("keys export koeln {hours}")).exits(0);
            site.tool(&format!(
                "dnssec-signzone -S -x -K {hours} -O full -o koeln -f signed plain"
            ))
            .exits(0);
            let signed = site.read("signed");
            assert_eq!(signers(&signed, "DNSKEY"), site.signers("DNSKEY"));
            assert_eq!(signers(&signed, "SOA"), site.signers("SOA"));
            assert_eq!(signed.matches("IN DNSKEY").count(), 4);
            site.tool("dnssec-dsfromkey -2 -f signed koeln")
                .says(&site.ds());
        }
    }
}

#[test]
#[ignore = "needs Knot's tools"]
fn knot_signs_with_exported_keys() {
    let site = former_signer("");
    let exported = site.at("keys export koeln out --json").exits(0).json();
    let root = site.root().display();
    site.write(
        "knot.conf",
        format!(
            "database:\n  storage: {root}/knot\npolicy:\n  - id: kept\n    manual: on\n\
             zone:\n  - domain: koeln\n    storage: {root}/knot\n    dnssec-signing: on\n    \
             dnssec-policy: kept\n"
        ),
    );
    site.write("knot/koeln.zone", TEMPLATE);
    for key in exported["exported"].as_array().unwrap() {
        let file = key["files"][1].as_str().unwrap();
        site.tool(&format!("keymgr -c knot.conf koeln import-bind {file}"))
            .exits(0);
    }
    site.tool("kzonesign -c knot.conf -o out koeln").exits(0);
    for rtype in ["DNSKEY", "SOA"] {
        assert_eq!(
            signers(&site.read("out/koeln.zone"), rtype),
            site.signers(rtype)
        );
    }
}
