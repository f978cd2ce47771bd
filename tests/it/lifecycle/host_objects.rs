//! The statuses, renames and reviews of hosts (RFC 5732).

use super::*;

const SET: &str = "host set ns1.dom.koeln --address 192.0.2.1";
const MOVE: &str = "host set ns1.dom.koeln --address 192.0.2.9";
const RENAME: &str = "host rename ns1.dom.koeln dns.dom.koeln";

/// `dom.koeln` has a host, which it and beta's `user.cologne` use.
fn with_host(policy: &str) -> Registry {
    let r = Registry::new(policy);
    let hosts = "--ns ns1.dom.koeln --ns ns.host.example";
    r.ok(
        "alpha",
        &format!("create dom.koeln {hosts} --auth-info {SECRET}"),
    );
    r.ok("beta", &format!("create user.cologne {hosts}"));
    r.json(SET);
    r
}

impl Registry {
    #[track_caller]
    fn host_refuses(&self, code: u16, actor: &str, line: &str) -> &Self {
        self.run(actor, line).exits(3).says(&format!("EPP {code}"));
        self
    }

    #[track_caller]
    fn host_is(&self, statuses: &str) -> &Self {
        assert_eq!(
            words(&self.json("host show ns1.dom.koeln")["status"]),
            statuses
        );
        self
    }
}

#[test]
fn a_domains_update_prohibition_covers_its_hosts() {
    for (status, owner) in [
        ("clientUpdateProhibited", "alpha"),
        ("serverUpdateProhibited", STAFF),
    ] {
        let r = with_host("koeln");
        r.create("other.koeln").json("host set ns.other.koeln");
        r.json("host set spare.dom.koeln");
        r.ok(owner, &format!("update dom.koeln --add-status {status}"));
        for line in [
            MOVE,
            RENAME,
            "host set ns2.dom.koeln",
            "host delete spare.dom.koeln",
            "host rename ns.other.koeln ns2.dom.koeln",
        ] {
            r.host_refuses(2304, "alpha", line);
        }
        assert_eq!(r.records("ns1.dom.koeln", "A"), ["192.0.2.1"]);
        r.json(MOVE);
    }
}

#[test]
fn a_hosts_own_prohibitions_bar_updates_and_deletion() {
    let r = with_host("koeln");
    let update = |change: &str| format!("host update ns1.dom.koeln --{change}");
    r.host_is("ok linked");
    r.host_refuses(2201, "alpha", &update("add-status serverUpdateProhibited"));
    r.host_refuses(2201, "beta", &update("add-status clientUpdateProhibited"));
    r.host_refuses(2201, STAFF, &update("add-status clientUpdateProhibited"));
    r.host_refuses(2306, STAFF, &update("add-status serverHold"));
    r.run("alpha", &update("add-status clientUpdateProhibited"))
        .exits(0);
    r.host_is("clientUpdateProhibited linked");
    r.host_refuses(2304, "alpha", MOVE)
        .host_refuses(2304, "alpha", RENAME);
    r.host_refuses(2304, "alpha", &update("add-status clientDeleteProhibited"));
    r.host_refuses(2304, STAFF, MOVE);
    r.host_refuses(2201, "alpha", &format!("{MOVE} --force"));
    r.json(&format!("{MOVE} --force"));
    r.run("alpha", &update("remove-status clientUpdateProhibited"))
        .exits(0);

    r.json(&update("add-status serverDeleteProhibited"));
    r.run("alpha", SET).exits(0);
    r.host_refuses(2304, "alpha", "host delete ns1.dom.koeln");
    r.refuses(2305, "alpha", "delete dom.koeln");
}

#[test]
fn a_host_is_in_transfer_with_its_domain() {
    let r = with_host("koeln");
    r.day(100)
        .ok("beta", REQUEST)
        .host_is("pendingTransfer linked");
    r.host_refuses(2304, "alpha", MOVE);
}

#[test]
fn the_domains_that_use_a_host_follow_its_rename() {
    let r = with_host("koeln");
    r.run("alpha", RENAME).exits(0).says("2 domains");
    assert_eq!(
        r.records("dom.koeln", "NS"),
        ["dns.dom.koeln.", "ns.host.example."]
    );
    assert_eq!(r.records("dns.dom.koeln", "A"), ["192.0.2.1"]);
    assert!(r.records("ns1.dom.koeln", "A").is_empty());
    r.run(STAFF, "domain show user.cologne")
        .says("dns.dom.koeln");
    r.run("beta", "registrar notices")
        .says("is now called dns.dom.koeln");
    r.host_refuses(2303, "alpha", RENAME);
}

#[test]
fn a_rename_hands_nobodys_domain_to_a_stranger_and_changes_no_locked_one() {
    let r = with_host("koeln");
    let to = |name: &str| format!("host rename ns1.dom.koeln {name}");
    r.ok("gamma", "create theirs.koeln")
        .json("host set ns2.dom.koeln");
    r.host_refuses(2201, "alpha", &to("ns.theirs.koeln"));
    r.host_refuses(2303, "alpha", &to("ns.free.koeln"));
    r.host_refuses(2302, "alpha", &to("ns2.dom.koeln"));
    r.host_refuses(2305, "alpha", &to("ns.sacrifice.example"));
    r.host_refuses(2305, STAFF, &to("ns.host.example"));
    r.ok(
        STAFF,
        "update user.cologne --add-status serverUpdateProhibited",
    );
    r.host_refuses(2305, "alpha", RENAME);
    r.json(&format!("{} --force", to("ns.outside.example")));
    assert_eq!(
        words(&r.json("host show ns.outside.example")["addresses"]),
        ""
    );
}

#[test]
fn a_domains_review_covers_its_hosts() {
    for (answer, first, second) in [("approve", "192.0.2.9", 0), ("reject", "192.0.2.1", 3)] {
        let r = with_host("reviewed");
        r.day(100).run("alpha", MOVE).exits(0).says("waits");
        r.run("alpha", "host set ns2.dom.koeln --address 192.0.2.2")
            .exits(0);
        r.is("pendingUpdate", "").host_is("pendingUpdate linked");
        assert_eq!(r.records("ns1.dom.koeln", "A"), ["192.0.2.1"]);
        r.ok(STAFF, &format!("{answer} dom.koeln")).is("ok", "");
        assert_eq!(r.records("ns1.dom.koeln", "A"), [first]);
        r.run(STAFF, "host show ns2.dom.koeln").exits(second);
    }
}

#[test]
fn a_rename_under_review_is_checked_again_at_its_approval() {
    let r = with_host("reviewed");
    r.run("alpha", RENAME).exits(0);
    r.ok(
        STAFF,
        "update user.cologne --add-status serverUpdateProhibited",
    );
    r.refuses(2305, STAFF, "approve dom.koeln");
    r.ok(
        STAFF,
        "update user.cologne --remove-status serverUpdateProhibited",
    );
    let approved = r.json("domain approve dom.koeln");
    assert!(words(&approved["nameservers"]).contains("dns.dom.koeln"));
}
