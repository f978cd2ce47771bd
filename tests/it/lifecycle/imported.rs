//! Domains that came from an import, or whose rows another program changed.

use super::*;
use crate::harness::NS;

/// An import starts only the timers that follow from its dates. `after_import.rs` has the others.
fn without_new_timers() -> Registry {
    Registry::changed("koeln", &[("start_timers = true", "start_timers = false")])
}

/// `dom.koeln` with these statuses, created and expiring on these days.
fn imported(statuses: &str, created: i64, expires: i64) -> Registry {
    let r = without_new_timers();
    let (created, expires) = (time(created), time(expires));
    r.import(&format!(
        "dom.koeln,{statuses},{NS},alpha,{created},{expires}"
    ));
    r
}

fn changed(r: &Registry) -> Value {
    r.json("tick")["changed"].clone()
}

#[test]
fn an_imported_domain_is_renewed_at_its_expiry_and_keeps_its_locks() {
    let r = imported("serverTransferProhibited", -10, 365);
    assert_eq!(changed(r.just_before(365)), 0);
    assert_eq!(changed(r.day(365)), 1);
    r.is("serverTransferProhibited", "autoRenewPeriod");
    r.expires("2029-01-01")
        .billed(&["charge alpha autoRenew 1"]);
}

#[test]
fn imported_add_grace_runs_from_the_creation_date() {
    let r = imported("addPeriod", 0, 731);
    r.day(5).is("ok", "");
    r.day(4).ok("alpha", "delete dom.koeln").is_free();
    r.billed(&["refund alpha create 2"]);
}

#[test]
fn imported_auto_renew_grace_runs_from_a_year_before_the_expiry() {
    let r = imported("autoRenewPeriod", -365, 365);
    r.just_before(45).is("ok", "autoRenewPeriod");
    assert_eq!(changed(r.day(45)), 1);
    r.is("ok", "");
}

#[test]
fn a_domain_imported_young_waits_sixty_days_for_a_transfer() {
    let r = imported("", -10, 355);
    r.ok("alpha", &format!("update dom.koeln --auth-info {SECRET}"));
    r.just_before(50)
        .is("ok", "")
        .refuses(2106, "beta", REQUEST);
    r.day(50).ok("beta", REQUEST);
}

#[test]
fn a_status_whose_timer_is_unknown_stays() {
    let cases = [
        ("pendingDelete", "pendingDelete", ""),
        ("redemptionPeriod", "pendingDelete", "redemptionPeriod"),
        ("pendingRestore", "pendingDelete", "pendingRestore"),
        ("pendingCreate", "pendingCreate", ""),
    ];
    for (status, epp, grace) in cases {
        let r = imported(status, -400, 0);
        assert_eq!(changed(r.day(1000)), 0);
        r.is(epp, grace).expires("2027-01-01").in_zone(false);
        let show = r.run(STAFF, "domain show dom.koeln");
        show.says(&format!("{status} stays until a command ends it"));
    }
}

#[test]
fn a_domain_without_dates_stays_until_it_is_renewed() {
    let r = without_new_timers();
    r.import(&format!("dom.koeln,addPeriod,{NS},,,"));
    assert_eq!(changed(r.day(365)), 0);
    r.is("ok", "addPeriod").in_zone(true);
    r.ok(STAFF, "renew dom.koeln").expires("2029-01-01");
    r.day(400).ok(STAFF, "delete dom.koeln");
    r.is("pendingDelete", "redemptionPeriod");
}

#[test]
fn commands_end_the_statuses_that_no_timer_will() {
    let r = imported("redemptionPeriod", -400, 365);
    r.ok("alpha", "restore dom.koeln");
    r.day(300).is("pendingDelete", "redemptionPeriod");
    r.ok("alpha", "restore dom.koeln --report").in_zone(true);

    let r = imported("pendingTransfer renewPeriod", -400, 365);
    r.refuses(2304, "alpha", "transfer approve dom.koeln");
    r.ok("alpha", "transfer reject dom.koeln");
    r.ok(STAFF, "update dom.koeln --remove-status renewPeriod");
    r.is("ok", "");
}

#[test]
fn an_imported_domain_with_one_nameserver_can_still_be_held() {
    let r = Registry::new("koeln");
    r.import("dom.koeln,,ns1.host.example,,,");
    r.ok(STAFF, "update dom.koeln --add-status serverHold");
    r.is("serverHold", "");
}

#[test]
fn a_domain_in_no_configured_zone_waits_for_one() {
    let r = Registry::with_domain("koeln");
    r.create("dom.cologne");
    let settings = r.site.read("zonegen.toml");
    let without = settings.replace("[zone.koeln]", "[zone.bonn]");
    r.site.write("zonegen.toml", without);
    let tick = r.day(365).run(STAFF, "tick").exits(0);
    tick.says("1 domain changed")
        .says("no zone is configured for dom.koeln");
    assert_eq!(r.json("tick")["warnings"], serde_json::json!([]));
    r.expires("2028-01-01")
        .refuses(2306, STAFF, "renew dom.koeln");
    r.site.write("zonegen.toml", settings);
    assert_eq!(changed(&r), 1);
    r.expires("2029-01-01");
}

/// These change the store behind zonegen's back.
mod by_sql {
    use super::*;

    fn set(r: &Registry, columns: &str) {
        let sql = format!("UPDATE domain SET {columns} WHERE name = 'dom.koeln'");
        r.site.sql("registry.db", &sql);
    }

    #[test]
    fn a_hold_set_by_sql_outlasts_every_timer() {
        let r = Registry::with_domain("koeln");
        set(&r, "status = status || ' serverHold'");
        r.day(500).json("tick");
        r.is("serverHold", "").in_zone(false);
    }

    #[test]
    fn a_deletion_undone_by_sql_releases_nothing() {
        let r = Registry::with_domain("koeln");
        r.day(100).ok("alpha", "delete dom.koeln");
        set(&r, "status = '', rgp_status = ''");
        r.day(365).json("tick");
        r.is("ok", "autoRenewPeriod").in_zone(true);
        let history = r.run(STAFF, "domain history dom.koeln");
        history.says("another program removed redemptionPeriod");
    }

    #[test]
    fn a_transfer_prohibition_set_by_sql_stops_the_time_out() {
        let r = Registry::with_domain("koeln");
        r.day(100).ok("beta", REQUEST);
        set(&r, "status = status || ' serverTransferProhibited'");
        r.day(105).belongs_to("alpha");
    }

    #[test]
    fn malformed_values_survive_a_tick_and_go_on_record_when_replaced() {
        let r = Registry::with_domain("koeln");
        set(&r, "ds = 'junk', nameservers = nameservers || ' a..b'");
        set(&r, "status = status || ' serverHlod'");
        assert_eq!(changed(r.day(365)), 1);
        let show = || r.run(STAFF, "domain show dom.koeln").exits(0);
        show().says("\"junk\"").says("\"a..b\"").says("serverHlod");
        r.ok(STAFF, "update dom.koeln --remove-status serverHlod");
        let update = "domain update dom.koeln --add-ns ns3.host.example";
        let update = r.run(STAFF, update);
        update.says("dropped the malformed nameserver \"a..b\"");
        assert!(!show().says("\"junk\"").stderr.contains("a..b"));
    }

    #[test]
    fn an_unreadable_row_is_reported_once_and_stops_no_other() {
        let damages = [
            ("lifecycle = '{'", "malformed", "lifecycle = NULL"),
            ("lifecycle = '{\"format\":2}'", "newer", "lifecycle = NULL"),
            ("created = 'May'", "`created`", "created = NULL"),
            ("created = 1 << 60", "`created`", "created = NULL"),
        ];
        for (damage, cause, repair) in damages {
            let r = Registry {
                site: Site::on_sqlite(&defaults("koeln")),
                now: Cell::new(time(0)),
            };
            r.create("dom.koeln");
            r.ok("alpha", "create other.koeln").day(365);
            set(&r, damage);
            let tick = r.run(STAFF, "tick").exits(0);
            tick.says("1 domain changed").says("dom.koeln").says(cause);
            assert_eq!(r.run(STAFF, "tick -q").exits(0).stderr, "");
            r.run(STAFF, "domain renew dom.koeln").exits(2).says(cause);
            r.run(STAFF, "domain history dom.koeln").says("timers stop");
            set(&r, repair);
            r.json("tick --all");
            assert_eq!(r.expires("2029-01-01").json("tick")["changed"], 0);
        }
    }

    #[test]
    fn an_unreadable_row_still_keeps_its_hosts_from_being_deleted() {
        let r = Registry::with_domain("koeln");
        r.json("host set ns1.host.example");
        set(&r, "lifecycle = '{'");
        let delete = r.run(STAFF, "host delete ns1.host.example");
        delete.exits(3).says("dom.koeln");
    }

    #[test]
    fn a_row_with_a_malformed_name_stops_no_tick() {
        let r = Registry::with_domain("koeln");
        let sql = "INSERT INTO domain (name, due) VALUES ('a..koeln', 0)";
        r.site.sql("registry.db", sql);
        let tick = r.day(5).run(STAFF, "tick").exits(0);
        tick.says("a..koeln").says("1 domain changed");
        assert_eq!(r.run(STAFF, "tick").stderr, "");
    }
}
