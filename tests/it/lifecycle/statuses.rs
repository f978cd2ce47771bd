//! Client and server statuses: who sets them, and what they bar.

use super::*;

const KINDS: [&str; 5] = [
    "DeleteProhibited",
    "Hold",
    "RenewProhibited",
    "TransferProhibited",
    "UpdateProhibited",
];

fn add(status: &str) -> String {
    format!("update dom.koeln --add-status {status}")
}

fn remove(status: &str) -> String {
    format!("update dom.koeln --remove-status {status}")
}

fn on_day_100() -> Registry {
    let r = Registry::with_domain("koeln");
    r.day(100);
    r
}

#[test]
fn client_statuses_are_the_sponsors_and_server_statuses_the_registrys() {
    let r = on_day_100();
    for (side, owner, other) in [("client", "alpha", STAFF), ("server", STAFF, "alpha")] {
        for status in KINDS.map(|kind| format!("{side}{kind}")) {
            r.refuses(2201, other, &add(&status));
            r.ok(owner, &add(&status)).is(&status, "");
            r.refuses(2201, other, &remove(&status));
            r.ok(owner, &remove(&status));
        }
    }
    r.refuses(2201, "beta", &add("clientHold")).is("ok", "");
}

#[test]
fn each_prohibition_bars_its_command() {
    let r = on_day_100();
    let commands = [
        ("Delete", "alpha", "delete dom.koeln"),
        ("Renew", "alpha", "renew dom.koeln"),
        ("Transfer", "beta", REQUEST),
        ("Update", "alpha", "update dom.koeln --auth-info other"),
    ];
    for (side, owner) in [("client", "alpha"), ("server", STAFF)] {
        for (kind, actor, line) in commands {
            let status = format!("{side}{kind}Prohibited");
            r.ok(owner, &add(&status)).refuses(2304, actor, line);
            r.ok(owner, &remove(&status));
        }
    }
}

#[test]
fn an_update_prohibition_lets_only_its_own_removal_pass() {
    let r = on_day_100();
    r.ok("alpha", &add("clientUpdateProhibited"));
    r.refuses(2304, "alpha", &add("clientHold"));
    let lift = remove("clientUpdateProhibited");
    r.refuses(2304, "alpha", &format!("{lift} --add-ns ns3.host.example"));
    r.ok(STAFF, &add("serverUpdateProhibited"));
    r.refuses(2304, "alpha", &lift);
}

#[test]
fn nobody_sets_a_derived_pending_or_grace_status() {
    let r = on_day_100();
    for status in ["ok", "inactive", "pendingDelete", "addPeriod"] {
        r.refuses(2306, STAFF, &add(status));
    }
    r.refuses(2306, STAFF, &remove("serverHold"));
    let typo = r.run(STAFF, &format!("domain {}", add("serverHlod")));
    typo.exits(2).says("did you mean serverHold?");
    r.ok("alpha", "delete dom.koeln");
    r.refuses(2306, STAFF, &remove("pendingDelete"));
}

#[test]
fn the_registry_can_hold_a_domain_that_is_locked_or_in_transfer() {
    let r = on_day_100();
    r.ok("alpha", &add("clientUpdateProhibited"));
    r.ok("beta", REQUEST).ok(STAFF, &add("serverHold"));
    r.in_zone(false);
    r.refuses(2304, STAFF, &add("serverTransferProhibited"));
}

#[test]
fn only_the_registry_can_force_an_update_past_the_registrars_statuses() {
    let r = on_day_100();
    r.ok("alpha", &add("clientUpdateProhibited"));
    let update = "update dom.koeln --add-ns ns3.host.example";
    r.refuses(2304, STAFF, update);
    r.refuses(2201, "alpha", &format!("{update} --force"));
    r.ok(STAFF, &format!("{update} --force"));
    r.ok(STAFF, &(remove("clientUpdateProhibited") + " --force"));
    assert_eq!(r.is("ok", "").records("dom.koeln", "NS").len(), 3);
}

#[test]
fn the_registry_is_the_registrar_of_a_domain_that_has_none() {
    let r = Registry::new("koeln");
    r.ok(STAFF, "create dom.koeln")
        .ok(STAFF, &add("clientHold"));
    r.refuses(2201, "alpha", &remove("clientHold"));
}

#[test]
fn a_hold_outlasts_renewals_and_a_restore() {
    let r = on_day_100();
    r.ok(STAFF, &add("serverHold"))
        .ok("alpha", "renew dom.koeln");
    r.is("serverHold", "renewPeriod").in_zone(false);
    r.day(731)
        .is("serverHold", "autoRenewPeriod")
        .in_zone(false);
    r.ok("alpha", "delete dom.koeln");
    r.ok("alpha", "restore dom.koeln --report");
    r.is("serverHold", "").in_zone(false);
}

#[test]
fn the_end_of_the_sixty_days_leaves_a_lock_that_staff_set() {
    let r = Registry::with_domain("koeln");
    r.day(10).ok(STAFF, &add("serverTransferProhibited"));
    r.day(61).json("tick");
    r.is("serverTransferProhibited", "");
    r.ok(STAFF, &remove("serverTransferProhibited"))
        .is("ok", "");
}

#[test]
fn staff_lift_their_own_lock_first_and_the_automatic_one_second() {
    let r = Registry::with_domain("koeln");
    let lift = remove("serverTransferProhibited");
    r.day(10).ok(STAFF, &add("serverTransferProhibited"));
    let first = r.run(STAFF, &format!("domain {lift}"));
    first.says("the automatic serverTransferProhibited stays");
    r.ok(STAFF, &lift).is("ok", "").ok("beta", REQUEST);
}
