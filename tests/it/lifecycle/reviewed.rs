//! The rows of the transition tables of the policy `reviewed`. A test's comment names the tables
//! that have its rows: 2 (all states), 3 (deletion), 4 (commands) and 5 (the registry's moves).

use super::*;

const ADD_NS: &str = "update dom.koeln --add-ns ns3.host.example";

fn registered() -> Registry {
    let r = Registry::with_domain("reviewed");
    r.day(100);
    r
}

fn after(line: &str) -> Registry {
    let r = registered();
    r.ok("alpha", line);
    r
}

fn applied_for() -> Registry {
    let r = Registry::new("reviewed");
    let line = format!("create dom.koeln {TWO_NS} --period 2 --pending");
    r.ok("alpha", &line);
    r
}

/// Deleted on day 100, with the restore requested on day 110.
fn restoring() -> Registry {
    let r = after("delete dom.koeln");
    r.day(110).ok("alpha", "restore dom.koeln");
    r
}

/// Tables 2 and 4.
#[test]
fn available_to_registered_is_what_a_create_does_by_default() {
    let r = Registry::with_domain("reviewed");
    r.is("serverTransferProhibited", "addPeriod").in_zone(true);
}

/// Tables 2 and 4.
#[test]
fn available_to_pending_create_publishes_nothing() {
    let r = applied_for();
    r.day(1000).is("pendingCreate", "").in_zone(false);
    r.refuses(2302, "beta", "create dom.koeln");
    r.refuses(2304, "alpha", ADD_NS);
}

/// Tables 2 and 5.
#[test]
fn pending_create_to_registered_takes_the_registrys_approval() {
    let r = applied_for();
    r.refuses(2201, "alpha", "approve dom.koeln");
    r.ok(STAFF, "approve dom.koeln").in_zone(true);
    r.expires("2029-01-01");
    r.refuses(2304, STAFF, "approve dom.koeln");
    let notices = r.run("alpha", "registrar notices");
    notices.exits(0).says("pendingCreate approved");
}

/// Tables 2 and 5.
#[test]
fn pending_create_to_available_on_rejection_costs_nothing() {
    let r = applied_for();
    r.refuses(2201, "alpha", "reject dom.koeln");
    r.ok(STAFF, "reject dom.koeln").is_free().billed(&[]);
}

/// Tables 2 and 4.
#[test]
fn registered_to_pending_transfer_on_request() {
    let r = registered();
    r.ok("beta", REQUEST)
        .is("pendingTransfer", "")
        .in_zone(true);
}

/// Tables 2, 4 and 5.
#[test]
fn pending_transfer_to_registered_whatever_the_outcome() {
    let r = registered();
    for (actor, step) in [("alpha", "reject"), ("beta", "cancel"), (STAFF, "reject")] {
        r.ok("beta", REQUEST);
        r.ok(actor, &format!("transfer {step} dom.koeln"));
        r.is("ok", "").belongs_to("alpha");
    }
    r.ok("beta", REQUEST)
        .ok(STAFF, "transfer approve dom.koeln");
    r.day(160).is("ok", "").belongs_to("beta");
    r.expires("2029-01-01");
}

/// Tables 2, 3, 4 and 5.
#[test]
fn registered_to_redemption_on_a_delete_by_the_registrar_or_the_registry() {
    for actor in ["alpha", STAFF] {
        let r = registered();
        r.in_zone(true).ok(actor, "delete dom.koeln");
        r.is("pendingDelete", "redemptionPeriod").in_zone(false);
    }
}

#[test]
fn no_row_leads_from_registered_to_available_even_in_add_grace() {
    let r = Registry::with_domain("reviewed");
    r.day(1).ok("alpha", "delete dom.koeln");
    r.is("pendingDelete serverTransferProhibited", "redemptionPeriod");
    r.ok(STAFF, "restore dom.koeln --report");
    r.expires("2028-01-01").billed(&[
        "charge alpha create 1",
        "refund alpha create 1",
        "charge alpha renew 1",
    ]);
}

/// Tables 2 and 4.
#[test]
fn registered_to_pending_update_leaves_the_zone_as_it_was() {
    let r = after(ADD_NS);
    r.day(200).is("pendingUpdate", "");
    assert_eq!(r.records("dom.koeln", "NS").len(), 2);
    r.refuses(2304, "alpha", "renew dom.koeln");
    let lock = "update dom.koeln --add-status serverUpdateProhibited";
    r.refuses(2304, STAFF, lock);
    let show = r.run(STAFF, "domain show dom.koeln");
    show.says("the update: add nameserver ns3.host.example");
}

/// Tables 2 and 5.
#[test]
fn pending_update_to_registered_changes_the_zone_only_on_approval() {
    for (answer, nameservers) in [("approve", 3), ("reject", 2)] {
        let r = after(ADD_NS);
        r.ok(STAFF, &format!("{answer} dom.koeln")).is("ok", "");
        assert_eq!(r.records("dom.koeln", "NS").len(), nameservers);
    }
}

#[test]
fn an_update_that_could_never_be_approved_is_refused_at_once() {
    let line = "update dom.koeln --remove-ns ns1.host.example";
    registered().refuses(2306, "alpha", line);
}

/// Tables 2 and 4.
#[test]
fn registered_to_pending_renew_adds_no_year_yet() {
    let r = after("renew dom.koeln --period 2");
    r.is("pendingRenew", "").expires("2028-01-01").in_zone(true);
    r.billed(&["charge alpha create 1"]);
}

/// Tables 2 and 5.
#[test]
fn pending_renew_to_registered_adds_the_years_only_on_approval() {
    let answers = [
        ("approve", "renewPeriod", "2030-01-01"),
        ("reject", "", "2028-01-01"),
    ];
    for (answer, grace, expiry) in answers {
        let r = after("renew dom.koeln --period 2");
        r.ok(STAFF, &format!("{answer} dom.koeln"));
        r.is("ok", grace).expires(expiry);
    }
}

/// Tables 2 and 4.
#[test]
fn registered_to_registered_for_statuses_and_for_what_the_registry_does_itself() {
    let r = after("update dom.koeln --add-status clientHold");
    r.is("clientHold", "").in_zone(false);
    r.ok(STAFF, ADD_NS).ok(STAFF, "renew dom.koeln");
    r.is("clientHold", "renewPeriod").expires("2029-01-01");
}

/// Tables 3 and 4.
#[test]
fn redemption_to_pending_restore_on_request() {
    let r = restoring();
    r.is("pendingDelete", "pendingRestore").in_zone(false);
}

/// Table 3.
#[test]
fn redemption_to_pending_delete_after_thirty_days() {
    let r = after("delete dom.koeln");
    r.day(130).is("pendingDelete", "pendingDelete");
}

/// Tables 3 and 4.
#[test]
fn pending_restore_to_pending_restore_on_the_report() {
    let r = restoring();
    r.ok("alpha", "restore dom.koeln --report").day(200);
    r.is("pendingDelete", "pendingRestore").in_zone(false);
    r.refuses(2304, "alpha", "restore dom.koeln --report");
}

/// Tables 2, 3 and 5.
#[test]
fn pending_restore_to_registered_on_approval_of_the_report() {
    let r = restoring();
    r.refuses(2304, STAFF, "approve dom.koeln");
    r.ok("alpha", "restore dom.koeln --report");
    r.ok(STAFF, "approve dom.koeln").is("ok", "").in_zone(true);
}

/// Table 3.
#[test]
fn pending_restore_to_redemption_on_time_out() {
    restoring().day(115).is("pendingDelete", "redemptionPeriod");
}

/// Table 3.
#[test]
fn pending_restore_to_redemption_on_rejection() {
    let r = restoring();
    r.ok("alpha", "restore dom.koeln --report");
    r.day(120).ok(STAFF, "reject dom.koeln");
    r.just_before(140).is("pendingDelete", "redemptionPeriod");
    r.day(140).is("pendingDelete", "pendingDelete");
}

/// Tables 2, 3 and 5.
#[test]
fn pending_delete_to_available_by_time_or_by_the_registrys_purge() {
    let r = after("delete dom.koeln");
    r.day(135).is_free();
    r.day(131).refuses(2201, "alpha", "purge dom.koeln");
    r.ok(STAFF, "purge dom.koeln").is_free();
    r.create("dom.koeln")
        .refuses(2304, STAFF, "purge dom.koeln");
}
