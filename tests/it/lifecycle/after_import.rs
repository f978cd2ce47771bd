//! The timers that an import starts, and the charges that it must not cause.

use super::*;
use crate::harness::NS;

/// `dom.koeln` with these statuses, created and expiring on these days.
fn row(statuses: &str, created: i64, expires: i64) -> String {
    format!(
        "dom.koeln,{statuses},{NS},alpha,{},{}",
        time(created),
        time(expires)
    )
}

fn imported(row: &str) -> Registry {
    let r = Registry::new("koeln");
    r.import(row);
    r
}

#[test]
fn an_imported_deletion_gets_the_policys_full_time_from_the_import() {
    for (status, release) in [
        ("pendingDelete", 35),
        ("redemptionPeriod", 35),
        ("pendingRestore", 40),
    ] {
        let r = imported(&row(status, -400, 300));
        r.day(1).reports("");
        assert_eq!(
            words(&r.just_before(release).show()["status"]),
            "pendingDelete"
        );
        r.day(release).is_free().reports("");
    }
}

#[test]
fn an_imported_grace_period_without_a_date_ends_and_refunds_nothing() {
    for (status, days) in [
        ("addPeriod", 5),
        ("renewPeriod", 5),
        ("transferPeriod", 5),
        ("autoRenewPeriod", 45),
    ] {
        let r = imported(&format!("dom.koeln,{status},{NS},alpha,,"));
        r.day(days).is("ok", "").just_before(days).is("ok", status);
        r.ok("alpha", "delete dom.koeln").billed(&[]);
        r.is("pendingDelete", "redemptionPeriod");
    }
}

#[test]
fn no_date_makes_an_imported_grace_period_longer_than_the_policys() {
    imported(&row("autoRenewPeriod", -400, 2000))
        .day(45)
        .is("ok", "");
    imported(&row("addPeriod", 300, 2000)).day(5).is("ok", "");
}

#[test]
fn what_only_a_person_can_end_is_reported_once_it_is_overdue() {
    for (status, code, end) in [
        ("pendingCreate", "review_overdue", "approve"),
        ("pendingUpdate", "review_overdue", "reject"),
        ("pendingRenew", "review_overdue", "reject"),
        ("pendingTransfer", "status_stuck", "transfer reject"),
    ] {
        let r = imported(&row(status, -400, 300));
        r.just_before(5).reports("").day(5).reports(code);
        r.ok(STAFF, &format!("{end} dom.koeln")).reports("");
    }
}

#[test]
fn a_deletion_without_a_timer_or_under_a_delete_prohibition_is_reported() {
    let r = Registry::changed("koeln", &[("start_timers = true", "start_timers = false")]);
    r.import(&row("redemptionPeriod", -400, 300));
    r.just_before(30)
        .reports("")
        .day(30)
        .reports("status_stuck");

    let r = imported(&row("pendingDelete serverDeleteProhibited", -400, 300));
    r.day(100).reports("status_stuck");
    r.ok(STAFF, "restore dom.koeln").reports("");
}

#[test]
fn only_the_years_after_the_import_are_charged() {
    // 2017-01-01, and the import is on 2027-01-31.
    let old = row("", -5000, -3652);
    let r = Registry::new("top");
    r.create("other.koeln")
        .day(-4000)
        .json("registrar unpaid alpha");
    r.day(30).import(&old).json("registrar paid alpha");
    r.expires("2028-01-01").in_zone(true).billed(&[]);
    r.day(365).billed(&["charge alpha autoRenew 1"]);

    let r = Registry::new("koeln");
    r.day(30)
        .import(&old)
        .ok("alpha", "delete dom.koeln")
        .billed(&[]);
    r.import(&row("redemptionPeriod", -5000, -3652));
    r.ok("alpha", "restore dom.koeln --report");
    r.expires("2028-01-01").billed(&["charge alpha renew 1"]);
}

#[test]
fn importing_an_old_file_again_books_nothing_twice() {
    let pending = format!("dom.koeln,pendingCreate,{NS},alpha,,");
    for (row, actor, command, bill) in [
        (
            row("addPeriod", 0, 365),
            "alpha",
            "delete",
            "refund alpha create 1",
        ),
        (
            row("autoRenewPeriod", -400, 365),
            "alpha",
            "delete",
            "refund alpha autoRenew 1",
        ),
        (
            row("redemptionPeriod", -400, -10),
            "alpha",
            "restore --report",
            "charge alpha renew 1",
        ),
        (pending, STAFF, "approve", "charge alpha create 1"),
    ] {
        let r = Registry::new("koeln");
        for day in 1..3 {
            r.day(day).import(&row);
            r.ok(actor, &format!("{command} dom.koeln")).billed(&[bill]);
        }
    }
}

#[test]
fn a_renewal_that_an_import_has_put_back_is_charged_once_and_refunded_once() {
    let file = row("", -400, 10);
    let r = imported(&file);
    r.day(10).json("tick");
    for day in 11..13 {
        r.day(day).import(&file).ok("alpha", "delete dom.koeln");
        r.billed(&["charge alpha autoRenew 1", "refund alpha autoRenew 1"]);
    }
}
