//! The ledger, and the monthly limit on add-grace refunds.

use super::*;

fn with_limit(limit: &str) -> Registry {
    Registry::changed("koeln", &[("domains = 50, percent = 10", limit)])
}

/// Creates and deletes a name, and gives what became of the refund.
fn taste(r: &Registry, actor: &str, name: &str) -> String {
    r.ok(actor, &format!("create {name}"));
    let delete = r.run(actor, &format!("domain delete {name} --json"));
    fields(&delete.exits(0).json()["events"][1], "action")
}

#[test]
fn the_fifty_first_add_grace_delete_of_a_month_is_not_refunded() {
    let r = Registry::new("koeln");
    for _ in 0..50 {
        assert_eq!(taste(&r, "alpha", "dom.koeln"), "refund");
    }
    assert_eq!(taste(&r, "alpha", "dom.koeln"), "refundWithheld");
    let month = &r.json("registrar ledger alpha")["zones"]["koeln"];
    assert_eq!(fields(month, "add_grace_limit total"), "50 1");
}

#[test]
fn the_limit_is_per_registrar_zone_and_month() {
    let r = with_limit("domains = 1, percent = 10");
    assert_eq!(taste(r.day(30), "alpha", "a.koeln"), "refund");
    assert_eq!(taste(&r, "alpha", "b.koeln"), "refundWithheld");
    assert_eq!(taste(&r, "alpha", "b.cologne"), "refund");
    assert_eq!(taste(&r, "beta", "b.koeln"), "refund");
    assert_eq!(taste(r.day(31), "alpha", "b.koeln"), "refund");
}

#[test]
fn later_registrations_raise_the_limit_and_the_ledger_gives_the_refund_back() {
    let r = with_limit("domains = 0, percent = 50");
    assert_eq!(taste(&r, "alpha", "a.koeln"), "refundWithheld");
    r.ok("alpha", "create b.koeln")
        .ok("alpha", "create c.koeln");
    let ledger = r.day(40).json("registrar ledger alpha --month 2027-01");
    let keys = "add_grace_limit add_grace_correction total";
    assert_eq!(fields(&ledger["zones"]["koeln"], keys), "1 -1 2");
}

#[test]
fn a_ledger_is_the_same_before_and_after_the_tick() {
    let r = Registry::with_domain("koeln");
    let totals = || r.json("registrar ledger alpha")["zones"].clone();
    r.day(370);
    let before = totals();
    assert_eq!(before["koeln"]["charged"]["autoRenew"], 1);
    assert_eq!(before["koeln"]["total"], 1);
    r.json("tick");
    assert_eq!(totals(), before);
}

#[test]
fn a_registrar_that_cannot_pay_can_do_only_what_is_free() {
    let r = Registry::with_domain("koeln");
    r.run("alpha", "registrar unpaid beta").exits(3);
    for id in ["alpha", "beta"] {
        assert_eq!(r.json(&format!("registrar unpaid {id}"))["changed"], true);
    }
    let again = r.run(STAFF, "registrar unpaid beta").exits(0);
    again.says("was already").says("beta has no domains");
    r.day(100).refuses(2104, "alpha", "renew dom.koeln");
    r.refuses(2104, "alpha", "create new.koeln");
    r.refuses(2104, "beta", REQUEST);
    r.ok("alpha", "update dom.koeln --add-status clientHold");
    r.json("registrar paid beta");
    r.ok("beta", REQUEST);
}

#[test]
fn a_registrar_sees_no_other_registrars_money() {
    let r = Registry::with_domain("koeln");
    r.day(100).ok("beta", REQUEST);
    r.run("beta", "registrar ledger alpha").exits(3);
    let history = r.run("beta", "domain history dom.koeln");
    let text = history.says("to beta: 1 year for transfer").stdout;
    assert!(!text.contains("to alpha"), "{text}");
}
