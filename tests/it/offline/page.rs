//! The procedures of the manual's page on an offline KSK.

use std::fs;

use super::Machines;
use crate::harness::page::Page;
use crate::harness::{Run, Site};
use crate::keys::page::run_step;

const PAGE: &str = include_str!("../../../docs/offline-ksk.md");

fn carry(name: &str, from: &Site, to: &Site) {
    to.write(name, from.read(name));
}

impl Machines {
    #[track_caller]
    fn follow_online(&mut self, page: &mut Page, heading: &str) -> Run {
        if self.safe.path("koeln.skr").exists() {
            carry("koeln.skr", &self.safe, &self.online);
        }
        let run = run_step(page, heading, &self.online, self.now);
        self.note_version();
        run
    }

    /// Runs the next three blocks: the request, the signing and the import.
    #[track_caller]
    fn follow_ceremony(&mut self, page: &mut Page, heading: &str) {
        self.follow_online(page, heading);
        self.follow_offline(page, heading);
        self.follow_online(page, heading);
    }

    #[track_caller]
    fn follow_offline(&mut self, page: &mut Page, heading: &str) {
        carry("koeln.ksr", &self.online, &self.safe);
        run_step(page, heading, &self.safe, self.now);
    }
}

#[test]
fn the_procedures_of_the_page_work() {
    let mut page = Page::new(PAGE, &[]);
    let mut machines = Machines::new("");
    machines.build_after(0);
    machines.build_after(48);
    machines.at("keys ds-seen koeln").exits(0);
    let first_ksk = machines.parent_tag();
    page.replace("12345", first_ksk);

    let heading = "Taking the KSK offline";
    let template = "\n[zone.koeln]\ntemplate = \"templates/tld.zone\"";
    let safe_settings = page.take(heading, "toml").join("\n");
    machines.safe.write("zonegen.toml", safe_settings);
    let file = format!("keys/koeln/ksk-{first_ksk}.json");
    carry(&file, &machines.online, &machines.safe);
    let settings = page.take(heading, "toml").join("\n") + template;
    machines.online.write("zonegen.toml", &settings);
    machines.follow_ceremony(&mut page, heading);
    assert!(!machines.online.path(&file).exists());
    machines.build_after(24);
    assert_eq!(machines.to_do(), "");

    let stolen = machines.signers("SOA");
    let heading = "A compromised ZSK";
    // Without a successor, the command publishes and exits with 3, as the page says.
    let lines = page.take(heading, "sh");
    machines
        .at(lines[0].strip_prefix("zonegen ").unwrap())
        .exits(3);
    machines.follow_online(&mut page, heading);
    let response = machines.sign(&machines.online.read("koeln.ksr"), "");
    machines.import(&response).exits(0);
    for _ in 0..4 {
        machines.build_after(26);
    }
    assert!(
        !machines
            .published
            .last()
            .unwrap()
            .dnskeys
            .contains(&stolen[0])
    );

    let heading = "Replacing the KSK";
    machines.follow_ceremony(&mut page, heading);
    machines.build_after(26);
    machines
        .follow_online(&mut page, heading)
        .says(&machines.ds());
    machines.follow_online(&mut page, heading);
    machines.build_after(26);
    assert!(machines.states().contains("ksk unneeded"));
    let second_ksk = machines.parent_tag();
    page.replace("54321", second_ksk);
    let request = machines.request("--until +180d");
    machines.online.write("koeln.ksr", request);
    machines.follow_offline(&mut page, heading);
    machines.import(&machines.safe.read("koeln.skr")).exits(0);
    assert_eq!(machines.signers("DNSKEY"), [second_ksk]);

    machines.build_after(24);
    machines.follow_ceremony(&mut page, "Renewing the response");
    assert_eq!(machines.signers("DNSKEY"), [second_ksk]);

    let file = format!("keys/koeln/ksk-{second_ksk}.json");
    carry(&file, &machines.safe, &machines.online);
    let settings = settings.replace("offline_ksk = true", "offline_ksk = false");
    machines.online.write("zonegen.toml", settings);
    machines.follow_online(&mut page, "Going back online");
    fs::remove_file(machines.online.path("keys/koeln/offline.json")).unwrap();
    machines.build_after(10 * 24);
    assert_eq!(machines.signers("DNSKEY"), [second_ksk]);
    machines.assert_every_mix_validates();
    page.assert_all_taken();
}
