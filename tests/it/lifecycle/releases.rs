//! What a release, and the name's next owner, do to the domains that use its hosts.

use super::*;

const THREE_NS: &str = "--ns ns1.dom.koeln --ns ns1.host.example --ns ns2.host.example";

/// Beta's `user.koeln` has a nameserver in `dom.koeln`, which is released on day 135.
fn deleted(r: Registry) -> Registry {
    r.create("dom.koeln")
        .ok("beta", &format!("create user.koeln {THREE_NS}"));
    r.json("host set ns1.dom.koeln --address 192.0.2.1");
    r.day(100).ok("alpha", "delete dom.koeln");
    r
}

fn nameservers(r: &Registry) -> usize {
    r.records("user.koeln", "NS").len()
}

#[test]
fn a_release_unlinks_its_hosts_and_tells_their_users() {
    let r = deleted(Registry::new("koeln"));
    assert_eq!(nameservers(r.just_before(135)), 3);
    let notice = "removed the nameserver ns1.dom.koeln, as dom.koeln was released";
    r.day(135)
        .run(STAFF, "diff koeln")
        .exits(1)
        .says("user.koeln");
    r.run("beta", "registrar notices").says(notice);
    assert_eq!(nameservers(&r), 2);
    assert_eq!(list(&r.json("registrar notices beta")["notices"]).len(), 1);
    r.run(STAFF, "domain history user.koeln").says(notice);
}

#[test]
fn a_purge_unlinks_too_and_many_releases_unlink_at_once() {
    let r = deleted(Registry::new("koeln"));
    assert_eq!(nameservers(r.ok(STAFF, "purge dom.koeln")), 2);
    for number in 0..10 {
        r.day(100).ok("alpha", &format!("create d{number}.koeln"));
        r.ok(
            "beta",
            &format!("update user.koeln --add-ns ns.d{number}.koeln"),
        );
        r.day(110).ok("alpha", &format!("delete d{number}.koeln"));
    }
    assert_eq!(nameservers(r.day(400)), 2);
}

#[test]
fn a_locked_domain_keeps_its_nameserver_and_then_no_registrar_gets_the_name() {
    let r = deleted(Registry::new("koeln"));
    r.ok(
        STAFF,
        "update user.koeln --add-status serverUpdateProhibited",
    );
    assert_eq!(nameservers(r.day(135)), 3);
    r.run("beta", "registrar notices")
        .says("ns1.dom.koeln stays");
    r.refuses(2305, "gamma", "create dom.koeln");
    r.ok(STAFF, "update user.koeln --remove-ns ns1.dom.koeln --force");
    r.ok("gamma", "create dom.koeln");
}

#[test]
fn an_update_under_review_does_not_bring_the_link_back() {
    let r = deleted(Registry::new("reviewed"));
    r.ok(
        "beta",
        "update user.koeln --add-ns ns2.dom.koeln --remove-ns ns1.dom.koeln",
    );
    r.day(135).ok("gamma", "create dom.koeln");
    assert_eq!(nameservers(r.ok(STAFF, "approve user.koeln")), 2);
}

#[test]
fn orphan_glue_and_its_links_end_with_the_next_owner() {
    let r = Registry::new("koeln");
    r.site.configure(&(defaults("koeln") + "glue = \"orphan\""));
    let r = deleted(r);
    assert_eq!(nameservers(r.day(135)), 3);
    r.ok("gamma", &format!("create dom.koeln {THREE_NS}"));
    assert_eq!(nameservers(&r), 2);
    assert!(r.records("ns1.dom.koeln", "A").is_empty());
}

#[test]
fn a_name_that_was_never_registered_brings_only_its_own_registrars_links() {
    for (registrar, left) in [("gamma", 2), ("beta", 3)] {
        let r = Registry::new("koeln");
        r.ok("beta", &format!("create user.koeln {THREE_NS}"));
        assert_eq!(nameservers(r.ok(registrar, "create dom.koeln")), left);
    }
}

#[test]
fn the_registry_can_stop_a_release_until_its_last_second() {
    let r = deleted(Registry::new("koeln"));
    r.just_before(135)
        .refuses(2304, "alpha", "restore dom.koeln");
    r.ok(STAFF, "restore dom.koeln")
        .day(200)
        .is("ok", "")
        .in_zone(true);
    r.run("alpha", "registrar notices")
        .says("stopped its release");
    assert_eq!(nameservers(&r), 3);
}
