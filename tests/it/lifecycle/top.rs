//! Where the policies `top` and `citic` differ from `koeln`, and from each other.

use super::*;

const LOCKS: &str = "serverTransferProhibited serverUpdateProhibited";
const HOLD: &str = "update dom.koeln --add-status serverHold";

/// A registry under each policy, with the domain registered.
fn both() -> [Registry; 2] {
    let registries = ["top", "citic"].map(Registry::with_domain);
    registries[1].ok(STAFF, "approve dom.koeln");
    registries
}

#[test]
fn auto_renew_grace_locks_transfers_and_updates() {
    for r in both() {
        r.day(365).is(LOCKS, "autoRenewPeriod").in_zone(true);
        r.refuses(2304, "beta", REQUEST);
        r.refuses(2304, "alpha", "update dom.koeln --add-status clientHold");
        r.just_before(410).is(LOCKS, "autoRenewPeriod");
        r.day(410).is("ok", "");
    }
}

#[test]
fn the_end_of_auto_renew_grace_leaves_staffs_lock_and_the_sixty_day_one() {
    let r = Registry::with_domain("top");
    r.ok(
        STAFF,
        "update dom.koeln --add-status serverUpdateProhibited",
    );
    r.day(410).is("serverUpdateProhibited", "");

    let policy = ("\nyears = 1\n", "\nyears = 0\n");
    let r = Registry::changed("top", &[policy]);
    r.create("dom.koeln").day(355).ok("beta", REQUEST);
    r.day(410).is("serverTransferProhibited", "");
    r.day(420).is("ok", "");
}

#[test]
fn the_transfer_lock_of_auto_renew_grace_waits_for_a_pending_transfer() {
    let r = Registry::with_domain("top");
    r.day(363).ok("beta", REQUEST).day(366);
    r.is("pendingTransfer serverUpdateProhibited", "autoRenewPeriod");
    r.day(368).is("serverTransferProhibited", "transferPeriod");
    r.expires("2029-01-01");
    r.day(366).ok("alpha", "transfer reject dom.koeln");
    r.is(LOCKS, "autoRenewPeriod");
}

#[test]
fn a_renewal_ends_auto_renew_grace_and_its_locks() {
    for r in both() {
        r.day(370).ok("alpha", "renew dom.koeln");
        r.is("ok", "renewPeriod").expires("2030-01-01");
        r.day(375).is("ok", "");
    }
}

#[test]
fn a_delete_outside_auto_renew_grace_goes_straight_to_pending_delete() {
    for r in both() {
        r.day(100).in_zone(true).ok("alpha", "delete dom.koeln");
        r.is("pendingDelete", "pendingDelete").in_zone(false);
        r.refuses(2304, "alpha", "restore dom.koeln");
        r.just_before(105).is("pendingDelete", "pendingDelete");
        r.day(105).is_free();
    }
}

#[test]
fn a_delete_in_add_grace_is_refunded_and_still_waits_five_days() {
    for r in both() {
        r.day(1).ok("alpha", "delete dom.koeln");
        r.is("pendingDelete", "pendingDelete");
        r.billed(&["charge alpha create 1", "refund alpha create 1"]);
        r.day(6).is_free();
    }
}

#[test]
fn a_delete_in_auto_renew_grace_leads_to_redemption_with_seven_days_for_a_report() {
    for r in both() {
        r.day(370).ok("alpha", "delete dom.koeln");
        r.is("pendingDelete", "redemptionPeriod").in_zone(false);
        r.ok("alpha", "restore dom.koeln");
        r.day(377).is("pendingDelete", "redemptionPeriod");
        r.just_before(377).is("pendingDelete", "pendingRestore");
        r.ok("alpha", "restore dom.koeln --report");
        r.is("ok", "").expires("2029-01-01").in_zone(true);
    }
}

#[test]
fn a_renewal_in_redemption_restores() {
    for r in both() {
        r.day(370).ok("alpha", "delete dom.koeln");
        r.day(380).ok("alpha", "renew dom.koeln --period 2");
        r.is("ok", "renewPeriod").expires("2030-01-01");
        r.in_zone(true);
    }
}

#[test]
fn expiry_leads_to_redemption_when_the_registrar_cannot_pay() {
    for r in both() {
        r.day(300).in_zone(true).json("registrar unpaid alpha");
        r.day(365).is("pendingDelete", "redemptionPeriod");
        r.in_zone(false).billed(&["charge alpha create 1"]);
        r.refuses(2104, "alpha", "restore dom.koeln --report");
        r.day(370).json("registrar paid alpha");
        r.ok("alpha", "restore dom.koeln --report").in_zone(true);
    }
}

#[test]
fn what_counts_is_whether_the_registrar_could_pay_at_the_expiry() {
    let r = Registry::with_domain("top");
    r.day(366).json("registrar unpaid alpha");
    r.is(LOCKS, "autoRenewPeriod");
    r.day(732).json("registrar paid alpha");
    r.json("tick");
    r.is("pendingDelete", "redemptionPeriod");
}

#[test]
fn an_unpaid_domain_is_renewed_under_koeln_or_under_a_delete_prohibition() {
    let [koeln, top] = ["koeln", "top"].map(Registry::with_domain);
    top.ok(
        STAFF,
        "update dom.koeln --add-status serverDeleteProhibited",
    );
    for r in [koeln, top] {
        r.json("registrar unpaid alpha");
        r.day(365).expires("2029-01-01").in_zone(true);
    }
}

#[test]
fn server_hold_bars_every_command_of_a_registrar_and_none_of_the_registry() {
    for r in both() {
        r.day(100).ok(STAFF, HOLD).in_zone(false);
        r.refuses(2304, "alpha", "renew dom.koeln");
        r.refuses(2304, "alpha", "delete dom.koeln");
        r.refuses(2304, "alpha", "update dom.koeln --add-status clientHold");
        r.refuses(2304, "beta", REQUEST);
        let host = r.run("alpha", "host set ns.dom.koeln --address 192.0.2.1");
        host.exits(3).says("EPP 2304");
        r.ok(STAFF, "delete dom.koeln");
        r.is("pendingDelete serverHold", "pendingDelete");
    }
}

#[test]
fn a_transfer_does_not_slip_past_server_hold_by_timing_out() {
    let r = Registry::with_domain("top");
    r.day(100).ok("beta", REQUEST).ok(STAFF, HOLD);
    r.refuses(2304, "alpha", "transfer approve dom.koeln");
    r.day(105).is("serverHold", "").belongs_to("alpha");
}

#[test]
fn only_citic_audits_every_registration_first() {
    Registry::with_domain("top").in_zone(true);
    let r = Registry::with_domain("citic");
    r.day(3).is("pendingCreate", "").in_zone(false);
    r.refuses(2304, "alpha", "delete dom.koeln");
    r.ok(STAFF, "approve dom.koeln").in_zone(true);
    r.just_before(8).is("serverTransferProhibited", "addPeriod");
    r.just_before(63).is("serverTransferProhibited", "");
    r.day(63).is("ok", "");
}

#[test]
fn under_citic_a_failed_audit_frees_the_name_and_a_delete_holds_it_five_days() {
    let r = Registry::with_domain("citic");
    r.ok(STAFF, "reject dom.koeln")
        .is_free()
        .create("dom.koeln");
    r.ok(STAFF, "delete dom.koeln");
    r.is("pendingDelete", "pendingDelete").day(5).is_free();
}
