//! Keys in a PKCS#11 module, on SoftHSM2.

use std::fs;
use std::process::Command;

use super::{ALGORITHMS, Clocked};
use crate::harness::peers::{self, Mark, Port, Serve};
use crate::harness::{DS, NS, Run, wait_for};

pub const PIN: &str = "correct-pin";

pub fn settings(algorithm: &str, pin: &str) -> String {
    format!(
        "[defaults]\nalgorithm = \"{algorithm}\"\n[defaults.keys.pkcs11]\n\
         module = \"/usr/lib/softhsm/libsofthsm2.so\"\ntoken = \"zones\"\n{pin}\n"
    )
}

/// A site with a token of its own, in the folder `tokens`.
pub(super) struct WithToken(pub Clocked);

impl WithToken {
    pub fn new(site: Clocked) -> Self {
        let tokens = site.path("tokens");
        fs::create_dir(&tokens).unwrap();
        site.write(
            "softhsm.conf",
            format!("directories.tokendir = {}\n", tokens.display()),
        );
        site.write("pin", format!("{PIN}\n"));
        let site = Self(site);
        site.util(&format!(
            "--init-token --free --label zones --so-pin 0000 --pin {PIN}"
        ));
        site
    }

    pub fn util(&self, line: &str) {
        let mut command = Command::new("softhsm2-util");
        command.args(line.split(' ')).current_dir(self.0.root());
        Run::of(command.env("SOFTHSM2_CONF", self.0.path("softhsm.conf"))).exits(0);
    }

    fn command(&self, line: &str) -> Command {
        let mut command = self.0.command(&line.split(' ').collect::<Vec<_>>());
        command.env("SOFTHSM2_CONF", self.0.path("softhsm.conf"));
        command.env("ZONE_PIN", PIN);
        command
    }

    pub fn at(&self, line: &str) -> Run {
        Run::of(&mut self.command(&format!("{line} --now {}", self.0.now)))
    }

    fn build_after(&mut self, hours: i64) {
        self.0.now += jiff::SignedDuration::from_hours(hours);
        self.at("build koeln").exits(0);
    }

    fn rename(&self, from: &str, to: &str) {
        fs::rename(self.0.path(from), self.0.path(to)).unwrap();
    }
}

#[test]
fn a_module_that_cannot_be_loaded_is_reported_and_no_file_key_is_made_instead() {
    let table = "module = \"absent.so\"\ntoken = \"t\"\npin_env = \"P\"";
    let site = Clocked::new(&format!("[defaults.keys.pkcs11]\n{table}"));
    site.at("build koeln")
        .exits(2)
        .says("PKCS#11 module")
        .says("absent.so");
    assert_eq!(fs::read_dir(site.path("keys/koeln")).unwrap().count(), 0);
}

#[test]
#[ignore = "needs SoftHSM2, and BIND's and Knot's tools"]
fn each_algorithm_signs_in_the_module_and_no_private_key_reaches_a_file() {
    for name in ALGORITHMS {
        let site = WithToken::new(Clocked::new(&settings(name, "pin_env = \"ZONE_PIN\"")));
        site.at("build koeln").exits(0);
        site.0.verify(&site.0.ds());
        let files: Vec<_> = fs::read_dir(site.0.path("keys/koeln")).unwrap().collect();
        assert_eq!(files.len(), 2);
        for file in files {
            assert!(
                !fs::read_to_string(file.unwrap().path())
                    .unwrap()
                    .contains("private")
            );
        }
    }
}

#[test]
#[ignore = "needs SoftHSM2 and dnssec-verify"]
fn many_threads_sign_through_the_module_at_once() {
    let site = Clocked::new(&settings("ecdsap256sha256", "pin_file = \"pin\""));
    let row = |n| format!("d{n}.koeln,,{NS},{DS}\n");
    site.domains(&(0..2000).map(row).collect::<String>());
    let site = WithToken::new(site);
    Run::of(site.command("build").env("RAYON_NUM_THREADS", "6")).exits(0);
    site.0
        .tool("dnssec-verify -o koeln zones/koeln.zone")
        .exits(0);
}

#[test]
#[ignore = "needs SoftHSM2, and BIND's and Knot's tools"]
fn file_keys_move_into_the_module_by_rollovers_and_a_standby_needs_no_files() {
    let mut site = WithToken::new(Clocked::new("").days_ago(16));
    site.build_after(0);
    (site.0).configure(&settings("ecdsap256sha256", "pin_file = \"pin\""));
    site.at("keys roll koeln ksk").exits(0);
    site.at("keys roll koeln zsk").exits(0);
    site.build_after(26);
    site.at("keys ds-seen koeln --ds-ttl 1h").exits(0);
    site.build_after(7 * 24);
    site.rename("keys", "elsewhere");
    site.build_after(7 * 24);
    assert_eq!(site.0.states(), "ksk active, zsk active");
    site.0.verify(&site.0.ds());
}

#[test]
#[ignore = "needs SoftHSM2"]
fn a_wrong_or_absent_pin_is_reported_without_being_shown() {
    let site = WithToken::new(Clocked::new(&settings("ed25519", "pin_file = \"pin\"")));
    site.0.write("pin", "mistyped");
    let run = site.at("build").exits(2).says("rejected the PIN");
    assert!(!run.stderr.contains("mistyped"));
    site.0
        .configure(&settings("ed25519", "pin_env = \"NO_SUCH_PIN\""));
    site.at("build").exits(2).says("NO_SUCH_PIN");
}

#[test]
#[ignore = "needs SoftHSM2"]
fn while_the_module_is_away_the_last_zone_stays_served() {
    let port = Port::reserve();
    let settings =
        peers::settings(port.address, "", &[]) + &settings("ecdsap256sha256", "pin_file = \"pin\"");
    let site = WithToken::new(Clocked::on(peers::site(&settings)));
    let mut serve = Serve::spawn(&mut site.command("serve"));
    let serial = serve.client().wait_for_serial("koeln", |_| true);
    serve.client().wait_for_serial("cologne", |_| true);

    let mark = serve.mark();
    site.rename("tokens", "away");
    site.0.domains(&format!("new.koeln,,{NS},{DS}"));
    serve.wait_for_log(mark, "PKCS#11");
    assert_eq!(serve.client().axfr("koeln").serial(), serial);
    Run::of(&mut site.command("build koeln"))
        .exits(2)
        .says("PKCS#11");
    Run::of(&mut site.command("check")).exits(1).says("PKCS#11");
    serve.stop();
    let serve = Serve::spawn(&mut site.command("serve"));
    serve.wait_for_log(Mark::START, "PKCS#11");
    assert_eq!(serve.client().wait_for_serial("koeln", |_| true), serial);

    site.rename("away", "tokens");
    let published = || site.0.read("zones/koeln.zone").contains("new.koeln.");
    wait_for("the module is used again", published);
}

/// .de in 2026: a signing device held another key under the same name.
#[test]
#[ignore = "needs SoftHSM2, openssl and BIND's tools"]
fn a_key_already_in_the_module_is_imported_and_a_swapped_one_signs_nothing() {
    let site = WithToken::new(Clocked::new(&settings(
        "ecdsap256sha256",
        "pin_file = \"pin\"",
    )));
    let load = || {
        let curve = "-algorithm EC -pkeyopt ec_paramgen_curve:P-256";
        site.0
            .tool(&format!("openssl genpkey {curve} -out key.pem"))
            .exits(0);
        site.util(&format!(
            "--import key.pem --token zones --label old --id 01 --pin {PIN}"
        ));
    };
    load();
    let entries = |folder| {
        fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path())
    };
    let mut objects: Vec<_> = entries(site.0.path("tokens")).flat_map(entries).collect();
    objects.retain(|path| {
        path.extension() == Some("object".as_ref()) && !path.ends_with("token.object")
    });
    site.0
        .tool("openssl pkey -in key.pem -pubout -outform DER -out key.der")
        .exits(0);
    let der = fs::read(site.0.path("key.der")).unwrap();
    let key = data_encoding::BASE64.encode(&der[der.len() - 64..]);
    site.0
        .write("K.key", format!("koeln. IN DNSKEY 257 3 13 {key}\n"));
    site.0
        .write("K.private", "Private-key-format: v1.3\nLabel: b2xkAA==\n");
    site.at("keys import koeln K.key").exits(0);
    site.at("build koeln").exits(0);
    assert!(site.0.apex("DNSKEY").contains(&format!("257 3 13 {key}")));
    site.0
        .tool("dnssec-verify -o koeln zones/koeln.zone")
        .exits(0);

    let zone = site.0.zone("koeln");
    for object in objects {
        fs::remove_file(object).unwrap();
    }
    site.at("keys roll koeln zsk")
        .exits(2)
        .says("restore the token");
    load();
    site.at("keys roll koeln zsk")
        .exits(3)
        .says("does not verify");
    assert_eq!(site.0.zone("koeln"), zone);
}

#[test]
#[ignore = "needs SoftHSM2"]
fn the_ksk_can_have_a_token_of_its_own() {
    let shared = settings("ecdsap256sha256", "pin_file = \"pin\"");
    let mut site = WithToken::new(Clocked::new(&shared));
    site.util("--init-token --free --label safe --so-pin 0000 --pin other-pin");
    site.0.write("ksk-pin", "other-pin");
    site.build_after(0);
    // The first KSK stays where it was made.
    site.0.configure(&format!(
        "{shared}[defaults.keys.ksk_pkcs11]\nmodule = \"/usr/lib/softhsm/libsofthsm2.so\"\n\
         token = \"safe\"\npin_file = \"ksk-pin\"\n"
    ));
    site.at("keys roll koeln ksk").exits(0);
    site.at("keys roll koeln zsk").exits(0);
    site.build_after(26);
    site.at("keys ds-seen koeln --ds-ttl 1h").exits(0);
    site.build_after(3);
    site.at("verify zones/koeln.zone").exits(0);

    // Only the new KSK is missing from the other token.
    site.0.configure(&shared);
    let tag = site.0.ds().split(' ').next().unwrap().to_owned();
    let check = site.at("check").exits(1).says(&format!("for key {tag},"));
    assert_eq!(check.stdout.matches("for key").count(), 1);
}
