//! Where the policy `afilias` differs from `koeln`.

use super::*;

fn afilias() -> Registry {
    Registry::with_domain("afilias")
}

#[test]
fn renewal_comes_on_the_day_after_expiry() {
    let r = afilias();
    r.just_before(366).is("ok", "").expires("2028-01-01");
    r.in_zone(true);
    r.day(366).is("ok", "autoRenewPeriod").expires("2029-01-01");
    r.just_before(411).is("ok", "autoRenewPeriod");
    r.day(411).is("ok", "");
}

#[test]
fn a_transfer_adds_a_year_which_is_charged_on_success() {
    let r = afilias();
    r.day(100).ok("beta", REQUEST);
    r.billed(&["charge alpha create 1"]);
    r.day(105).expires("2029-01-01");
    r.billed(&["charge alpha create 1", "charge beta transfer 1"]);
}

#[test]
fn a_transfers_year_is_cut_at_ten_years_and_charged_in_full() {
    let r = afilias();
    r.ok("alpha", "renew dom.koeln --period 9");
    r.day(85).ok("beta", REQUEST).day(90).expires("2037-04-01");
    r.ok("beta", "delete dom.koeln").expires("2037-01-01");
    r.billed(&[
        "charge alpha create 1",
        "charge alpha renew 9",
        "charge beta transfer 1",
        "refund beta transfer 1",
    ]);
}

#[test]
fn a_transfer_in_auto_renew_grace_replaces_the_losing_registrars_year() {
    let r = afilias();
    r.day(370)
        .ok("beta", REQUEST)
        .day(375)
        .expires("2029-01-01");
    r.is("serverTransferProhibited", "transferPeriod").billed(&[
        "charge alpha create 1",
        "charge alpha autoRenew 1",
        "refund alpha autoRenew 1",
        "charge beta transfer 1",
    ]);
}

#[test]
fn a_transfer_in_renew_grace_refunds_nothing() {
    let r = afilias();
    r.day(100)
        .ok("alpha", "renew dom.koeln")
        .ok("beta", REQUEST);
    r.ok("alpha", "transfer approve dom.koeln");
    r.expires("2030-01-01").ok("beta", "delete dom.koeln");
    r.expires("2029-01-01").billed(&[
        "charge alpha create 1",
        "charge alpha renew 1",
        "charge beta transfer 1",
        "refund beta transfer 1",
    ]);
}

#[test]
fn a_renewal_and_a_delete_in_add_grace_refund_both() {
    let r = afilias();
    r.day(1).ok("alpha", "renew dom.koeln --period 2");
    r.is("serverTransferProhibited", "addPeriod renewPeriod");
    r.day(2).ok("alpha", "delete dom.koeln").is_free().billed(&[
        "charge alpha create 1",
        "charge alpha renew 2",
        "refund alpha renew 2",
        "refund alpha create 1",
    ]);
}

#[test]
fn a_delete_after_an_automatic_and_an_explicit_renewal_takes_back_both() {
    let r = afilias();
    r.day(370).ok("alpha", "renew dom.koeln --period 3");
    r.expires("2032-01-01").ok("alpha", "delete dom.koeln");
    r.is("pendingDelete", "redemptionPeriod");
    r.expires("2028-01-01").billed(&[
        "charge alpha create 1",
        "charge alpha autoRenew 1",
        "charge alpha renew 3",
        "refund alpha renew 3",
        "refund alpha autoRenew 1",
    ]);
}

#[test]
fn each_of_several_renewals_has_a_grace_period_of_its_own() {
    let r = afilias();
    r.day(370).ok("alpha", "renew dom.koeln --period 2");
    r.day(373).ok("alpha", "renew dom.koeln --period 3");
    r.day(376).is("ok", "autoRenewPeriod renewPeriod");
    r.ok("alpha", "delete dom.koeln").expires("2030-01-01");
}

#[test]
fn a_renewal_in_transfer_grace_does_not_refund_the_transfer() {
    let r = afilias();
    r.day(100).ok("beta", REQUEST);
    r.day(106).ok("beta", "renew dom.koeln");
    r.expires("2030-01-01").billed(&[
        "charge alpha create 1",
        "charge beta transfer 1",
        "charge beta renew 1",
    ]);
}

#[test]
fn a_domain_whose_hosts_others_use_cannot_be_deleted_as_it_can_under_koeln() {
    let setup = |policy| {
        let r = Registry::new(policy);
        let hosts = "--ns ns1.dom.koeln --ns dom.koeln";
        r.ok("alpha", &format!("create dom.koeln {hosts}"));
        r.ok("beta", &format!("create user.cologne {hosts}"));
        r.ok(
            "beta",
            "create near.koeln --ns ns.random.koeln --ns dom.koeln.example",
        );
        r.day(100);
        r
    };
    setup("koeln").ok("alpha", "delete dom.koeln");
    let r = setup("afilias");
    r.refuses(2305, "alpha", "delete dom.koeln");
    r.ok("beta", "delete user.cologne");
    r.day(134).refuses(2305, "alpha", "delete dom.koeln");
    r.day(135).ok("alpha", "delete dom.koeln");
}

#[test]
fn reserved_names_cannot_be_registered_as_they_can_where_nothing_is_reserved() {
    let r = Registry::new("afilias");
    let off = ("reserve_icann_names = true", "reserve_icann_names = false");
    let koeln = Registry::changed("koeln", &[off]);
    for label in ["nic", "WHOIS", "example", "de"] {
        let create = format!("create {label}.koeln");
        r.refuses(2306, "alpha", &create);
        // The template has its nameservers in nic.koeln.
        koeln.ok(if label == "nic" { STAFF } else { "alpha" }, &create);
    }
    r.ok("alpha", "create nice.koeln");
}

#[test]
fn auth_info_has_six_to_sixteen_characters() {
    let r = afilias();
    let set = |length| format!("update dom.koeln --auth-info {}", "ö".repeat(length));
    r.refuses(2306, "alpha", &set(5)).ok("alpha", &set(6));
    r.refuses(2306, "alpha", &set(17)).ok("alpha", &set(16));
    r.refuses(2306, "alpha", "create new.koeln --auth-info short");
}

#[test]
fn a_bulk_transfer_keeps_dates_statuses_and_timers_and_costs_nothing() {
    let r = afilias();
    r.ok("gamma", "create other.koeln").create("dom.cologne");
    r.ok("alpha", "update dom.koeln --add-status clientHold");
    let mut expected = r.day(2).show();
    let bulk = "registrar transfer alpha beta";
    r.run("beta", bulk).exits(3).says("EPP 2201");
    assert_eq!(words(&r.json(bulk)["domains"]), "dom.cologne dom.koeln");
    expected["registrar"] = "beta".into();
    assert_eq!(r.show(), expected);
    r.billed(&["charge alpha create 1"]).told_both("in bulk");
    assert_eq!(r.json("domain show other.koeln")["registrar"], "gamma");
    r.run(STAFF, bulk).exits(3).says("EPP 2303");
}

#[test]
fn a_bulk_transfer_of_some_domains_moves_all_of_them_or_none() {
    let r = afilias();
    r.create("dom.cologne").create("stays.koeln");
    let bulk = "registrar transfer alpha beta";
    let typo = r.run(STAFF, &format!("{bulk} dom.koeln typo.koeln"));
    typo.exits(3).says("typo.koeln");
    let moved = |rest| words(&r.json(&format!("{bulk} {rest}"))["domains"]);
    assert_eq!(moved("dom.koeln"), "dom.koeln");
    assert_eq!(moved("--zone cologne"), "dom.cologne");
}

#[test]
fn a_bulk_transfer_respects_a_timed_out_transfer_and_overtakes_a_pending_one() {
    let r = afilias();
    r.create("gone.koeln").day(100);
    r.ok("gamma", &REQUEST.replace("dom.", "gone."));
    r.day(103).ok("beta", REQUEST).day(106);
    let moved = r.json("registrar transfer alpha beta");
    assert_eq!(words(&moved["domains"]), "dom.koeln");
    r.day(110).is("ok", "").expires("2028-01-01");
}
