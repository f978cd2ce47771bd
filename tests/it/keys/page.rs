//! The procedures of the manual's page on keys.

use std::fs;

use jiff::Timestamp;

use super::Clocked;
use super::losses::{lose, secure_site};
use super::restores::{signers, tag_of};
use super::standby_ksk::standby_ds;
use crate::harness::page::{Page, shell};
use crate::harness::peers::{self, Serve};
use crate::harness::{Run, Site};

const PAGE: &str = include_str!("../../../docs/keys.md");
const AT_REST: &str = "ksk active, zsk active";

/// Runs the next block of commands under `heading` at a time. All must succeed.
#[track_caller]
pub fn run_step(page: &mut Page, heading: &str, site: &Site, now: Timestamp) -> Run {
    let lines = page.take(heading, "sh").join("\n");
    let clock = format!("zonegen() {{ command zonegen --now {now} \"$@\"; }}");
    shell(site.root(), &format!("set -e\n{clock}\n{lines}")).exits(0)
}

impl Clocked {
    #[track_caller]
    pub fn follow(&self, page: &mut Page, heading: &str) -> Run {
        run_step(page, heading, self, self.now)
    }

    /// Builds each day for so many days.
    fn run_for_days(&mut self, days: u32) {
        for _ in 0..days {
            self.build_after(26);
        }
        self.at("verify zones/koeln.zone").exits(0);
    }

    /// The second half of a procedure that ends with another DS.
    #[track_caller]
    fn replace_ds(&mut self, page: &mut Page, heading: &str) {
        let old = self.ds();
        self.run_for_days(2);
        let printed = self.follow(page, heading).stdout;
        self.follow(page, heading);
        self.run_for_days(2);
        assert_eq!(self.states(), AT_REST);
        let new = self.ds();
        assert!(new != old && printed.contains(&new), "{printed}");
        assert_eq!(signers(self, "DNSKEY"), [tag_of(&new)]);
    }
}

#[test]
fn the_procedures_of_the_page_work() {
    let mut page = Page::new(PAGE, &[]);
    let mut site = Clocked::on(Site::on_sqlite(""));
    sign_and_roll(&mut page, &mut site);
    replace_stolen_keys(&mut page, &mut site);
    change_algorithm_and_go_unsigned(&mut page, &mut site);
    replace_lost_ksk(&mut page);
    fetch_lost_zone(&mut page);
    end_trial(&mut page);

    let heading = "When a wait begins";
    page.replace("192.0.2.53", "127.0.0.1");
    site.configure(&page.take(heading, "toml").join("\n"));
    site.build();
    // The test below has these.
    page.skip("Hardware modules", "toml");
    page.skip("Hardware modules", "sh");
    page.assert_all_taken();
}

fn end_trial(page: &mut Page) {
    let site = secure_site("");
    let old = site.ds();
    site.follow(page, "Ending a trial");
    assert_ne!(site.ds(), old);
}

fn sign_and_roll(page: &mut Page, site: &mut Clocked) {
    site.follow(page, "The first DS");
    let example = page.take("Reading `keys list`", "console");
    let printed = site.at(example[0].strip_prefix("$ zonegen ").unwrap());
    assert_eq!(
        without_numbers(printed.stdout.lines()),
        without_numbers(&example[1..])
    );
    site.run_for_days(1);
    site.follow(page, "The first DS").says(&site.ds());
    site.follow(page, "The first DS");
    assert_eq!(site.states(), AT_REST);

    let zsk = signers(site, "SOA");
    site.follow(page, "Replacing the ZSK");
    site.run_for_days(9);
    assert_eq!(site.states(), AT_REST);
    assert_ne!(signers(site, "SOA"), zsk);

    site.follow(page, "Replacing the KSK");
    site.replace_ds(page, "Replacing the KSK");

    let ds = site.ds();
    site.at("keys roll koeln ksk").exits(0);
    page.replace("12345", tag_of(&ds));
    site.follow(page, "Taking a rollover back");
    site.run_for_days(1);
    assert_eq!(signers(site, "DNSKEY"), [tag_of(&ds)]);
}

/// Tags and times differ from run to run, and so do the widths of the columns.
fn without_numbers(lines: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    let keep = |it: &char| !it.is_ascii_digit() && *it != ' ';
    let strip = |line: &str| line.chars().filter(keep).collect();
    lines.into_iter().map(|line| strip(line.as_ref())).collect()
}

fn replace_stolen_keys(page: &mut Page, site: &mut Clocked) {
    let zsk = signers(site, "SOA");
    site.follow(page, "A compromised key");
    site.run_for_days(1);
    assert_eq!(site.states(), AT_REST);
    assert_ne!(signers(site, "SOA"), zsk);

    let ds = site.ds();
    site.follow(page, "A compromised key");
    site.run_for_days(1);
    assert_ne!(site.ds(), ds);
    site.at("keys ds-seen koeln --ds-ttl 1d").exits(0);
    site.run_for_days(1);
    assert_eq!(site.states(), AT_REST);
}

fn change_algorithm_and_go_unsigned(page: &mut Page, site: &mut Clocked) {
    let heading = "Changing the algorithm";
    let edit = |site: &Clocked, lines: Vec<String>| {
        let settings = lines.join("\n") + "\ntemplate = \"templates/tld.zone\"";
        site.write("zonegen.toml", settings);
    };
    edit(site, page.take(heading, "toml"));
    site.follow(page, heading);
    site.replace_ds(page, heading);
    assert!(site.ds().contains(" 15 2 "));

    let heading = "Going unsigned";
    edit(site, page.take(heading, "toml"));
    site.follow(page, heading);
    site.follow(page, heading);
    site.build_after(26);
    assert!(site.apex("DNSKEY").is_empty());
}

fn replace_lost_ksk(page: &mut Page) {
    let mut site = secure_site("");
    site.configure(&page.take("Standby keys", "toml").join("\n"));
    site.run_for_days(2);
    let spare = standby_ds(&site);
    lose(&site, &format!("ksk-{}.", tag_of(&site.ds())));
    site.follow(page, "A lost KSK").says(&spare);
    page.replace("54321", tag_of(&spare));
    site.follow(page, "A lost KSK");
    site.run_for_days(1);
    assert_eq!(site.ds(), spare);
}

/// Another zonegen that has the zone stands for the secondary.
fn fetch_lost_zone(page: &mut Page) {
    let anywhere = "127.0.0.1:0".parse().unwrap();
    let serving = peers::settings(anywhere, "follow_store = false", &[]);
    let other = Clocked::on(Site::on_sqlite(&serving));
    peers::write_secret(&other);
    other.build();
    let serve = Serve::start(&other);
    serve.client().wait_for_serial("koeln", |_| true);

    let settings = peers::settings(anywhere, "", &[serve.address]);
    let site = Clocked::on(Site::on_sqlite(&settings));
    site.tool(&format!("cp -a {} .", other.path("keys").display()))
        .exits(0);
    let lines = page.take("A lost history", "sh");
    shell(site.root(), &lines[0]).exits(0);
    // The stand-in refuses the NOTIFY, which is exit code 4.
    let built = shell(site.root(), &lines[1..].join("\n"));
    assert!(matches!(built.code, Some(0 | 4)), "{built:?}");
    assert_eq!(site.apex("DNSKEY"), other.apex("DNSKEY"));
    assert!(site.serial("koeln") > other.serial("koeln"));
}

#[test]
#[ignore = "needs SoftHSM2"]
fn the_procedure_for_a_hardware_module_works() {
    let pins = "--label zones --so-pin 0000 --pin 1234".to_owned();
    let mut page = Page::new(PAGE, &[("--label zones", pins)]);
    let settings = page.take("Hardware modules", "toml").join("\n");
    let site = Clocked::new(&settings);
    fs::create_dir(site.path("tokens")).unwrap();
    let tokens = site.path("tokens").display().to_string();
    site.write("softhsm.conf", format!("directories.tokendir = {tokens}\n"));
    site.write("keys/pin", "1234\n");
    let lines = page.take("Hardware modules", "sh").join("\n");
    let script = format!("set -e\nexport SOFTHSM2_CONF=softhsm.conf\n{lines}");
    shell(site.root(), &script).exits(0);
    let listing = site.listing();
    let keys = listing["keys"].as_array().unwrap();
    assert!(keys.len() == 2 && keys.iter().all(|key| key["in_module"] == true));
}
