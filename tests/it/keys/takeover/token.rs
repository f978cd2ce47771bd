//! Other signers' keys in a token, and KSKs and ZSKs of different sizes and stores.

use data_encoding::BASE64;

use super::{former_signer, key_files, write_pem};
use crate::harness::Site;
use crate::keys::Clocked;
use crate::keys::module::{PIN, WithToken, settings};

/// The size of the one RSA key of a role.
fn bits(site: &Site, role: &str) -> usize {
    let dnskey = key_files(site, role)[0]["dnskey"]
        .as_str()
        .unwrap()
        .to_owned();
    // Flags, protocol, algorithm, the exponent's length, and 65537 (RFC 3110 §2).
    (BASE64.decode(dnskey.as_bytes()).unwrap().len() - 8) * 8
}

#[test]
fn each_role_has_its_own_size_and_rsa_bits_stands_for_both() {
    for (keys, expected) in [
        ("ksk_rsa_bits = 3072", [3072, 2048]),
        ("rsa_bits = 3072\nzsk_rsa_bits = 2048", [3072, 2048]),
        (
            "ksk_rsa_bits = 4096\n[zone.koeln.keys]\nrsa_bits = 2048",
            [2048, 2048],
        ),
    ] {
        let site = Site::empty();
        site.write("t.zone", crate::harness::TEMPLATE);
        site.write(
            "zonegen.toml",
            format!(
                "[zone.koeln]\ntemplate = \"t.zone\"\nalgorithm = \"rsasha256\"\n\
                 [defaults.keys]\n{keys}"
            ),
        );
        let site = Clocked::on(site);
        site.build();
        assert_eq!([bits(&site, "ksk"), bits(&site, "zsk")], expected, "{keys}");
    }
}

#[test]
fn a_store_that_is_unknown_or_not_set_up_is_named() {
    for (line, remedy) in [
        ("ksk_store = \"pkcs11\"", "no pkcs11 table"),
        ("zsk_store = \"disk\"", "file"),
        ("zsk_rsa_bits = 1024", "2048, 3072 or 4096"),
    ] {
        let site = Site::on_sqlite(&format!("[defaults.keys]\n{line}"));
        site.run("keys list")
            .exits(2)
            .says("zonegen.toml:2")
            .says(remedy);
    }
}

#[test]
#[ignore = "needs SoftHSM2, and BIND's and Knot's tools"]
fn the_ksk_is_made_in_the_token_and_the_zsks_in_files() {
    let text = "[defaults.keys]\nzsk_store = \"file\"\n";
    let text = settings("ecdsap256sha256", "pin_file = \"pin\"") + text;
    let site = WithToken::new(Clocked::new(&text));
    site.at("build koeln").exits(0);
    site.at("keys roll koeln zsk").exits(0);
    let listing = site.0.listing();
    let keys = listing["keys"].as_array().unwrap().iter();
    let in_module: Vec<_> = keys.map(|key| key["in_module"] == true).collect();
    assert_eq!(in_module, [true, false, false]);
    site.0.verify(&site.0.ds());
    site.at("keys export koeln out")
        .exits(0)
        .says("stays in the token");
    assert_eq!(std::fs::read_dir(site.0.path("out")).unwrap().count(), 8);
}

/// PKCS#11 does not make `CKA_ID` unique, and a private key needs no public object.
#[test]
#[ignore = "needs SoftHSM2, and BIND's and Knot's tools"]
fn keys_with_a_shared_id_and_no_public_half_are_found_by_the_zones_dnskeys() {
    for name in ["rsasha256", "ecdsap256sha256", "ed25519"] {
        let old = former_signer(&format!("[defaults]\nalgorithm = \"{name}\""));
        let site = WithToken::new(Clocked::new(&settings(name, "pin_file = \"pin\"")));
        for role in ["ksk", "zsk"] {
            write_pem(&old, role, &site.0);
            site.0
                .tool(&format!("openssl pkey -in {role}.pem -out wrapped.pem"))
                .exits(0);
            site.util(&format!(
                "--import wrapped.pem --token zones --label {role} --id 01 --pin {PIN} \
                 --no-public-key --force"
            ));
        }
        site.0.write("old.zone", old.read("zones/koeln.zone"));
        site.at("import old.zone").exits(0);
        site.at("keys import koeln --token").exits(0).says("2 keys");
        site.at("build koeln").exits(0);
        assert_eq!(site.0.signers("SOA"), old.signers("SOA"));
        site.0.verify(&old.ds());
    }
}
