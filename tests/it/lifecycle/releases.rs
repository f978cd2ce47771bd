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

const TWO_NS_ONE_IN_DOM: &str = "--ns ns1.dom.koeln --ns ns1.host.example";

#[test]
fn a_create_never_takes_another_registrars_domain_out_of_the_zone() {
    let r = Registry::new("koeln");
    r.ok("beta", &format!("create user.koeln {TWO_NS_ONE_IN_DOM}"));
    r.refuses(2305, "gamma", "create dom.koeln").refuses(
        2305,
        "gamma",
        "create dom.koeln --pending",
    );
    assert_eq!(nameservers(&r), 2);
    r.ok("beta", "update user.koeln --add-ns ns2.host.example");
    assert_eq!(nameservers(r.ok("gamma", "create dom.koeln")), 2);
}

#[test]
fn a_first_owner_that_controls_a_nameserver_of_a_domain_without_a_registrar_earns_a_warning() {
    let r = Registry::new("koeln");
    r.import("user.koeln,ok,ns1.dom.koeln ns1.host.example ns2.host.example,,,");
    r.run("gamma", "domain create dom.koeln -q")
        .exits(0)
        .says("now controls nameservers of user.koeln");
    assert_eq!(nameservers(&r), 3);
}

#[test]
fn a_delete_in_add_grace_gives_a_dependent_domain_five_days_and_a_notice() {
    let r = Registry::with_domain("koeln");
    r.ok("beta", &format!("create user.koeln {TWO_NS_ONE_IN_DOM}"));
    r.day(1).ok("alpha", "delete dom.koeln");
    r.billed(&["charge alpha create 1", "refund alpha create 1"]);
    r.run("beta", "registrar notices")
        .says("dom.koeln is deleted; replace the nameservers");
    assert_eq!(nameservers(r.just_before(6)), 2);
    r.day(6)
        .run(STAFF, "tick")
        .says("left user.koeln with too few");
    r.run("beta", "registrar notices")
        .says("is out of the zone");
    // It is its registrar's matter, and that has been told.
    assert_eq!(nameservers(r.is_free().reports("")), 0);
}

#[test]
fn a_delete_in_add_grace_releases_at_once_if_only_the_registrars_own_domain_depends_on_it() {
    let r = Registry::with_domain("koeln");
    r.ok("alpha", &format!("create user.koeln {TWO_NS_ONE_IN_DOM}"));
    r.run("alpha", "domain delete dom.koeln -q")
        .exits(0)
        .says("left user.koeln with too few");
    r.is_free();
}

#[test]
fn a_stranded_domain_without_a_registrar_is_a_problem_until_somebody_acts() {
    for action in ["--add-ns ns2.host.example", "--add-status serverHold"] {
        let r = Registry::with_domain("koeln");
        r.import("user.koeln,ok,ns1.dom.koeln ns1.host.example,,,");
        r.day(100).ok("alpha", "delete dom.koeln");
        r.just_before(135).reports("");
        r.day(135).reports("nameservers_lost");
        r.ok(STAFF, &format!("update user.koeln {action}"))
            .reports("");
    }
}
