//! The states A to T of the policy of .koeln.

use super::*;

fn koeln() -> Registry {
    Registry::with_domain("koeln")
}

fn without_transfer_year() -> Registry {
    let r = Registry::changed("koeln", &[("\nyears = 1", "\nyears = 0")]);
    r.create("dom.koeln");
    r
}

/// Deleted on day 100.
fn deleted() -> Registry {
    let r = koeln();
    r.day(100).ok("alpha", "delete dom.koeln");
    r
}

/// Requested by beta on day 100.
fn in_transfer() -> Registry {
    let r = koeln();
    r.day(100).ok("beta", REQUEST);
    r
}

#[test]
fn a_create_sets_the_expiry_and_starts_five_days_of_add_grace() {
    let r = koeln();
    assert_eq!(r.show()["created"], DAY_0);
    r.expires("2028-01-01").billed(&["charge alpha create 1"]);
    r.just_before(5).is("serverTransferProhibited", "addPeriod");
    r.day(5).is("serverTransferProhibited", "");
    r.refuses(2302, "beta", "create DOM.koeln.");
}

#[test]
fn a_period_is_one_to_ten_years() {
    let r = Registry::new("koeln");
    r.refuses(2004, "alpha", "create dom.koeln --period 0");
    r.refuses(2004, "alpha", "create dom.koeln --period 11");
    r.ok("alpha", "create dom.koeln --period 10");
    r.expires("2037-01-01").billed(&["charge alpha create 10"]);
}

#[test]
fn b_a_domain_with_nameservers_is_ok_and_published_and_one_without_is_inactive() {
    let r = koeln();
    r.day(60).is("ok", "").in_zone(true);
    let both = "--remove-ns ns1.host.example --remove-ns ns2.host.example";
    r.ok("alpha", &format!("update dom.koeln {both}"));
    r.is("inactive", "").in_zone(false);
}

#[test]
fn b_a_domain_has_no_nameservers_or_two_to_thirteen() {
    let r = Registry::new("koeln");
    let create = |count: usize| {
        let hosts = (0..count).map(|i| format!(" --ns ns{i}.host.example"));
        format!("create dom.koeln{}", hosts.collect::<String>())
    };
    r.refuses(2306, "alpha", &create(1));
    r.refuses(2306, "alpha", &(create(1) + " --ns NS0.host.example."));
    r.refuses(2306, "alpha", &create(14));
    r.ok("alpha", &create(13));
    assert_eq!(r.records("dom.koeln", "NS").len(), 13);
    r.refuses(2306, "alpha", "update dom.koeln --add-ns more.host.example");
}

#[test]
fn c_an_update_of_nameservers_or_of_a_hold_reaches_the_zone() {
    let r = koeln();
    let remove = "update dom.koeln --remove-ns ns2.host.example";
    r.day(60).refuses(2306, "alpha", remove);
    r.ok("alpha", &format!("{remove} --add-ns ns3.host.example"));
    let expected = ["ns1.host.example.", "ns3.host.example."];
    assert_eq!(r.records("dom.koeln", "NS"), expected);
    r.ok("alpha", "update dom.koeln --add-status clientHold");
    r.is("clientHold", "").in_zone(false);
    r.ok("alpha", "update dom.koeln --remove-status clientHold");
    r.is("ok", "").in_zone(true);
}

#[test]
fn d_expiry_renews_even_under_renew_prohibitions() {
    let r = koeln();
    r.ok(
        "alpha",
        "update dom.koeln --add-status clientRenewProhibited",
    );
    r.ok(STAFF, "update dom.koeln --add-status serverRenewProhibited");
    r.day(365).expires("2029-01-01").in_zone(true);
    r.refuses(2304, "alpha", "renew dom.koeln");
}

#[test]
fn e_a_delete_in_auto_renew_grace_costs_nothing() {
    let r = koeln();
    r.just_before(365).is("ok", "");
    r.day(365).is("ok", "autoRenewPeriod");
    r.just_before(410).ok("alpha", "delete dom.koeln");
    r.is("pendingDelete", "redemptionPeriod").in_zone(false);
    r.billed(&[
        "charge alpha create 1",
        "charge alpha autoRenew 1",
        "refund alpha autoRenew 1",
    ]);
}

#[test]
fn f_auto_renew_grace_ends_after_45_days() {
    let r = koeln();
    r.just_before(410).is("ok", "autoRenewPeriod");
    r.day(410).is("ok", "").ok("alpha", "delete dom.koeln");
    r.billed(&["charge alpha create 1", "charge alpha autoRenew 1"]);
}

#[test]
fn g_either_kind_of_renewal_shows_in_the_whois_text() {
    let r = koeln();
    let says = |text| r.run(STAFF, "domain show dom.koeln").exits(0).says(text);
    r.day(365);
    says("Registry Expiry Date: 2029-01-01T12:00:00Z");
    r.ok("alpha", "renew dom.koeln --period 3");
    says("Registry Expiry Date: 2032-01-01T12:00:00Z");
}

#[test]
fn h_a_renewal_has_five_days_of_grace_and_stops_ten_years_ahead() {
    let r = koeln();
    r.day(100)
        .refuses(2306, "alpha", "renew dom.koeln --period 10");
    r.ok("alpha", "renew dom.koeln --period 9");
    r.expires("2037-01-01");
    r.just_before(105).is("ok", "renewPeriod");
    r.day(105).is("ok", "");
    r.just_before(365).refuses(2306, "alpha", "renew dom.koeln");
    r.day(365).ok("alpha", "renew dom.koeln");
}

#[test]
fn i_only_the_sponsor_or_the_registry_starts_a_deletion() {
    let r = koeln();
    r.day(100).refuses(2201, "beta", "delete dom.koeln");
    r.refuses(2303, "alpha", "delete other.koeln");
    r.ok(STAFF, "delete dom.koeln");
    r.refuses(2304, "alpha", "delete dom.koeln");
}

#[test]
fn j_a_delete_in_add_grace_releases_at_once_with_a_refund() {
    let r = koeln();
    r.in_zone(true).just_before(5);
    r.ok("alpha", "delete dom.koeln").is_free();
    assert!(r.records("dom.koeln", "NS").is_empty());
    r.billed(&["charge alpha create 1", "refund alpha create 1"]);
    r.ok("beta", "create dom.koeln").belongs_to("beta");
}

#[test]
fn k_a_released_name_is_free_and_every_charge_in_grace_was_refunded() {
    let r = in_transfer();
    r.ok("alpha", "transfer approve dom.koeln");
    r.day(101).ok("beta", "renew dom.koeln --period 2");
    r.day(102).ok("beta", "delete dom.koeln");
    r.day(137).is_free().billed(&[
        "charge alpha create 1",
        "charge beta transfer 1",
        "charge beta renew 2",
        "refund beta renew 2",
        "refund beta transfer 1",
    ]);
    r.ok("gamma", "create dom.koeln").belongs_to("gamma");
    assert_eq!(r.show()["has_auth_info"], false);
}

#[test]
fn l_a_deleted_domain_leaves_the_zone_long_before_it_expires() {
    let r = koeln();
    r.day(5).in_zone(true).ok("alpha", "delete dom.koeln");
    r.expires("2028-01-01").in_zone(false);
    r.is("pendingDelete serverTransferProhibited", "redemptionPeriod");
    r.billed(&["charge alpha create 1"]);
}

#[test]
fn m_redemption_allows_nothing_but_a_restore_by_the_last_registrar() {
    let r = deleted();
    r.is("pendingDelete", "redemptionPeriod").in_zone(false);
    r.refuses(2304, "alpha", "renew dom.koeln");
    r.refuses(2304, "alpha", "update dom.koeln --add-ns ns3.host.example");
    r.refuses(2304, "beta", REQUEST);
    r.refuses(2302, "beta", "create dom.koeln");
    r.refuses(2201, "beta", "restore dom.koeln");
}

#[test]
fn n_redemption_ends_after_thirty_days() {
    let r = deleted();
    r.just_before(130).is("pendingDelete", "redemptionPeriod");
    r.day(130).is("pendingDelete", "pendingDelete");
    r.in_zone(false);
}

#[test]
fn o_pending_delete_cannot_be_restored_and_ends_after_five_days() {
    let r = deleted();
    r.day(130)
        .refuses(2304, "alpha", "restore dom.koeln --report");
    r.just_before(135).is("pendingDelete", "pendingDelete");
    r.day(135).is_free();
}

#[test]
fn o_a_random_offset_spreads_releases_and_is_kept_from_registrars() {
    let offset = ("random_offset = \"0s\"", "random_offset = \"2d\"");
    let r = Registry::changed("koeln", &[offset]);
    let names = ["a.koeln", "b.koeln", "c.koeln"];
    for name in names {
        r.day(0).ok("alpha", &format!("create {name}"));
        r.day(100).ok("alpha", &format!("delete {name}"));
    }
    let release = |actor, name| -> Timestamp {
        let show = r.run(actor, &format!("domain show {name} --json")).json();
        show["next"][0]["time"].as_str().unwrap().parse().unwrap()
    };
    r.day(131);
    let foreseen = names.map(|name| release(STAFF, name));
    assert!(
        foreseen
            .iter()
            .all(|it| (time(135)..=time(137)).contains(it))
    );
    assert!(foreseen.iter().any(|&it| it != foreseen[0]));
    assert_eq!(release("alpha", "a.koeln"), time(135));
    r.day(200).json("tick");
    let history = list(&r.json("domain history a.koeln")["history"]);
    let last = fields(history.last().unwrap(), "action time");
    assert_eq!(last, format!("release {}", foreseen[0]));
}

#[test]
fn p_a_restore_with_its_report_brings_the_domain_back_at_once() {
    let r = deleted();
    r.in_zone(false).just_before(130);
    r.ok("alpha", "restore dom.koeln --report");
    r.is("ok", "").in_zone(true).day(200).is("ok", "");
}

#[test]
fn p_the_report_may_follow_within_five_days() {
    let r = deleted();
    r.day(128).ok("alpha", "restore dom.koeln");
    r.is("pendingDelete", "pendingRestore").in_zone(false);
    r.refuses(2304, "alpha", "restore dom.koeln");
    r.just_before(133).ok("alpha", "restore dom.koeln --report");
    r.is("ok", "").in_zone(true);
}

#[test]
fn p_without_a_report_redemption_resumes_where_it_was_paused() {
    let r = deleted();
    r.day(110).ok("alpha", "restore dom.koeln");
    r.just_before(115).is("pendingDelete", "pendingRestore");
    r.day(115).is("pendingDelete", "redemptionPeriod");
    r.just_before(135).is("pendingDelete", "redemptionPeriod");
    r.day(135).is("pendingDelete", "pendingDelete");
}

#[test]
fn p_a_domain_that_expired_while_deleted_is_renewed_by_its_restore() {
    let r = koeln();
    r.day(360).ok("alpha", "delete dom.koeln");
    r.day(370).expires("2028-01-01");
    r.ok("alpha", "restore dom.koeln --report");
    r.is("ok", "").expires("2029-01-01");
    r.billed(&["charge alpha create 1", "charge alpha renew 1"]);
}

#[test]
fn q_a_request_charges_the_gaining_registrar_and_tells_both() {
    let r = in_transfer();
    r.is("pendingTransfer", "").belongs_to("alpha");
    r.in_zone(true).told_both("from alpha to beta requested");
    r.billed(&["charge alpha create 1", "charge beta transfer 1"]);
}

#[test]
fn q_a_request_needs_another_registrar_and_the_right_auth_info() {
    let r = koeln();
    r.day(100).refuses(2106, "alpha", REQUEST);
    r.refuses(2003, STAFF, REQUEST);
    r.refuses(2202, "beta", "transfer request dom.koeln");
    r.refuses(2202, "beta", &REQUEST.replace("Rh3", "rh3"));
    r.ok("alpha", "update dom.koeln --auth-info another");
    r.refuses(2202, "beta", REQUEST);
    r.ok("beta", "transfer request dom.koeln --auth-info another");
}

#[test]
fn q_transfers_are_locked_for_sixty_days_after_a_create_and_after_a_transfer() {
    let r = koeln();
    r.just_before(60).refuses(2304, "beta", REQUEST);
    r.day(60).ok("beta", REQUEST);
    r.day(61).ok("alpha", "transfer approve dom.koeln");
    r.just_before(121).refuses(2304, "alpha", REQUEST);
    r.ok("beta", &format!("update dom.koeln --auth-info {SECRET}"));
    r.day(121).is("ok", "").ok("alpha", REQUEST);
}

#[test]
fn r_a_pending_transfer_waits_for_the_right_party_and_bars_other_commands() {
    let r = in_transfer();
    r.refuses(2300, "gamma", REQUEST);
    r.refuses(2201, "beta", "transfer approve dom.koeln");
    r.refuses(2201, "beta", "transfer reject dom.koeln");
    r.refuses(2201, "alpha", "transfer cancel dom.koeln");
    r.refuses(2304, "alpha", "renew dom.koeln");
    r.refuses(2304, "alpha", "delete dom.koeln");
    r.refuses(2304, "alpha", "update dom.koeln --add-status clientHold");
    r.just_before(105).is("pendingTransfer", "");
}

#[test]
fn s_an_approved_transfer_moves_the_domain_and_can_be_set_to_add_no_year() {
    let r = without_transfer_year();
    r.day(100).ok("beta", REQUEST);
    r.day(102).ok("alpha", "transfer approve dom.koeln");
    r.belongs_to("beta").expires("2028-01-01").in_zone(true);
    r.told_both("approved");
    r.refuses(2201, "alpha", "renew dom.koeln");
    r.just_before(107);
    r.is("serverTransferProhibited", "transferPeriod");
    r.day(107).is("serverTransferProhibited", "");
}

/// ICANN's transfer policy, on the term of a registration.
#[test]
fn s_a_transfer_adds_a_year_which_replaces_an_automatic_one() {
    in_transfer().day(105).expires("2029-01-01");
    let r = koeln();
    r.day(370).ok("beta", REQUEST).day(375);
    r.expires("2029-01-01").billed(&[
        "charge alpha create 1",
        "charge alpha autoRenew 1",
        "charge beta transfer 1",
        "refund alpha autoRenew 1",
    ]);
}

#[test]
fn s_silence_for_five_days_approves() {
    let r = in_transfer();
    r.day(105).belongs_to("beta").told_both("by time-out");
    r.refuses(2301, "beta", "transfer reject dom.koeln");
}

#[test]
fn s_the_length_and_the_outcome_of_the_time_out_can_be_changed() {
    let changes = [
        ("timeout = \"5d\"", "timeout = \"2d\""),
        ("on_timeout = \"approve\"", "on_timeout = \"reject\""),
    ];
    let r = Registry::changed("koeln", &changes);
    r.create("dom.koeln").day(100).ok("beta", REQUEST);
    r.day(102).is("ok", "").belongs_to("alpha");
    r.told_both("rejected by time-out");
}

#[test]
fn s_a_transfer_that_adds_no_year_keeps_the_automatic_one_and_its_charge() {
    let r = without_transfer_year();
    r.day(370)
        .ok("beta", REQUEST)
        .day(375)
        .expires("2029-01-01");
    r.is("serverTransferProhibited", "transferPeriod").billed(&[
        "charge alpha create 1",
        "charge alpha autoRenew 1",
        "charge beta transfer 1",
    ]);
}

#[test]
fn t_a_rejected_or_cancelled_transfer_is_refunded() {
    let endings = [
        ("alpha", "reject", "rejected"),
        ("beta", "cancel", "cancelled"),
    ];
    for (actor, step, told) in endings {
        let r = in_transfer();
        r.ok(actor, &format!("transfer {step} dom.koeln"));
        r.day(110).is("ok", "").belongs_to("alpha").told_both(told);
        r.billed(&[
            "charge alpha create 1",
            "charge beta transfer 1",
            "refund beta transfer 1",
        ]);
    }
}

#[test]
fn a_launch_application_is_published_and_charged_only_once_approved() {
    let r = Registry::new("koeln");
    r.ok("alpha", &format!("create dom.koeln {TWO_NS} --pending"));
    r.day(31).is("pendingCreate", "").in_zone(false).billed(&[]);
    r.refuses(2304, STAFF, "delete dom.koeln");
    r.ok(STAFF, "approve dom.koeln").in_zone(true);
    r.is("serverTransferProhibited", "addPeriod");
    r.expires("2028-02-01").billed(&["charge alpha create 1"]);
}
