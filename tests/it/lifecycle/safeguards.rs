//! Restores under a prohibition, auth info after a transfer, repeated renewals, and older policy files.

use super::*;

/// RFC 3915 §4.2.5 and RFC 5731 §2.3.
#[test]
fn a_restore_is_an_update() {
    for (status, owner) in [
        ("clientUpdateProhibited", "alpha"),
        ("serverUpdateProhibited", STAFF),
    ] {
        let r = Registry::with_domain("top");
        r.ok(owner, &format!("update dom.koeln --add-status {status}"));
        r.day(370).ok("alpha", "delete dom.koeln");
        r.refuses(2304, "alpha", "restore dom.koeln --report");
        r.refuses(2304, "alpha", "renew dom.koeln");
        r.ok(owner, &format!("update dom.koeln --remove-status {status}"));
        r.ok("alpha", "restore dom.koeln --report").in_zone(true);
    }
}

#[test]
fn a_transfer_clears_the_auth_info_unless_the_policy_keeps_it() {
    let r = Registry::with_domain("koeln");
    r.day(100).ok("beta", REQUEST);
    r.day(200).refuses(2202, "alpha", REQUEST);
    let keep = ("clears_auth_info = true", "clears_auth_info = false");
    let r = Registry::changed("koeln", &[keep]);
    r.create("dom.koeln").day(100).ok("beta", REQUEST);
    r.day(200).ok("alpha", REQUEST);
}

/// RFC 5731 §3.2.3.
#[test]
fn a_renewal_that_names_the_expiry_can_be_repeated_safely() {
    let r = Registry::with_domain("koeln");
    let renew = "renew dom.koeln --current-expiry 2028-01-01";
    r.ok("alpha", renew).refuses(2306, "alpha", renew);
    r.ok(
        "alpha",
        "renew dom.koeln --current-expiry 2029-01-01T12:00:00Z",
    );
    r.expires("2030-01-01");
    let malformed = r.run("alpha", "domain renew dom.koeln --current-expiry May");
    malformed.exits(2).says("like 2028-01-31");
}

#[test]
fn a_policy_file_of_the_first_release_keeps_its_values_and_gets_the_safe_defaults() {
    let r = Registry::new("policy.toml");
    r.site
        .write("policy.toml", include_str!("first-release-policy.toml"));
    r.refuses(2306, "alpha", "create whois.koeln");
    r.create("dom.koeln").day(100).ok("beta", REQUEST);
    r.day(105).belongs_to("beta").expires("2028-01-01");
    assert_eq!(r.show()["has_auth_info"], false);
}
