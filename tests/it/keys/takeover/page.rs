//! The procedures of the manual's page on moving a signed zone.

use super::former_signer;
use crate::harness::Site;
use crate::harness::page::Page;
use crate::keys::Clocked;

const PAGE: &str = include_str!("../../../../docs/takeover-keys.md");

/// A site with only the zone file of `old`.
fn site_beside(old: &Clocked) -> Clocked {
    let site = Clocked {
        site: Site::empty(),
        now: old.now,
    };
    site.write("koeln.zone", old.read("zones/koeln.zone"));
    site
}

#[test]
fn the_procedures_of_the_page_work() {
    let old = former_signer("");
    let folder = old.path("bind").display().to_string();
    let mut page = Page::new(PAGE, &[("/var/lib/bind/keys", folder)]);
    old.follow(&mut page, "Moving a zone away");

    let site = site_beside(&old);
    site.follow(&mut page, "Moving a signed zone here")
        .says(&old.ds());
    site.follow(&mut page, "Moving a signed zone here");
    assert_eq!(site.states(), "ksk active, zsk active");
    for rtype in ["DNSKEY", "SOA"] {
        assert_eq!(site.signers(rtype), old.signers(rtype));
    }

    let heading = "With an offline KSK";
    let site = site_beside(&old);
    site.at("init --from koeln.zone").exits(0);
    let setting = page.take(heading, "toml").join("\n");
    let settings = site.read("zonegen.toml");
    site.write("zonegen.toml", format!("{settings}\n{setting}\n"));
    let zsk = old.signers("SOA").pop_first().unwrap();
    page.replace("+013+54321", format!("+013+{zsk:05}"));
    site.follow(&mut page, heading).says(&old.ds());
    old.write("koeln.ksr", site.read("koeln.ksr"));
    site.write(
        "koeln.skr",
        old.at("keys sign-ksr koeln koeln.ksr").exits(0).stdout,
    );
    site.follow(&mut page, heading);
    assert_eq!(site.apex("DNSKEY"), old.apex("DNSKEY"));
    assert_eq!(site.states(), "ksk active, zsk active");
    page.assert_all_taken();
}
