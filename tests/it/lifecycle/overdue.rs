//! Reviews and statuses that have waited too long for a person.

use super::*;
use crate::harness::NS;

impl Registry {
    /// Builds, and asserts which problems `status` then reports.
    #[track_caller]
    pub(super) fn reports(&self, codes: &str) -> &Self {
        self.run(STAFF, "build").exits(0);
        let status = self
            .run(STAFF, "status --json")
            .exits(i32::from(!codes.is_empty()));
        let problems = list(&status.json()["problems"]);
        let found = problems.iter().map(|it| it["code"].clone()).collect();
        assert_eq!(words(&found), codes, "{problems:?}");
        self
    }
}

#[test]
fn an_audit_under_citic_is_overdue_after_three_days() {
    let r = Registry::with_domain("citic");
    r.just_before(3).reports("");
    r.day(3).reports("review_overdue");
    r.run(STAFF, "status").says("dom.koeln (pendingCreate)");
    r.ok(STAFF, "approve dom.koeln").reports("");
}

#[test]
fn every_kind_of_review_can_be_overdue() {
    let commands: [&[&str]; 4] = [
        &["domain update dom.koeln --add-ns ns3.host.example"],
        &["domain renew dom.koeln"],
        &["host set ns.dom.koeln"],
        &[
            "domain delete dom.koeln",
            "domain restore dom.koeln --report",
        ],
    ];
    for lines in commands {
        let r = Registry::with_domain("reviewed");
        for line in lines {
            r.day(100).run("alpha", line).exits(0);
        }
        r.just_before(105).reports("");
        r.day(105).reports("review_overdue");
        r.ok(STAFF, "reject dom.koeln").reports("");
    }
}

#[test]
fn a_status_that_another_program_wrote_is_reported_and_releases_nothing() {
    let r = Registry::new("koeln");
    r.create("other.koeln");
    let sql = format!(
        "INSERT INTO domain (name, status, nameservers, due)
         VALUES ('dom.koeln', 'pendingDelete', '{NS}', 0)"
    );
    r.site.sql("registry.db", &sql);
    r.reports("status_stuck").day(300).is("pendingDelete", "");
    r.ok(STAFF, "purge dom.koeln").reports("");
}

#[test]
fn timers_that_stopped_at_a_malformed_value_are_reported_until_they_run_again() {
    let r = Registry::with_domain("koeln");
    r.site
        .sql("registry.db", "UPDATE domain SET lifecycle = '{'");
    r.day(5).reports("timers_stuck");
    r.run(STAFF, "status").says("dom.koeln");
    // Fixing the row is not enough, as it is no longer due.
    r.site
        .sql("registry.db", "UPDATE domain SET lifecycle = NULL");
    r.reports("timers_stuck");
    r.run(STAFF, "tick --all").exits(0);
    r.reports("");

    // A command meets the damage before any tick does, and a second one does not hide it.
    r.site
        .sql("registry.db", "UPDATE domain SET lifecycle = '{'");
    for change in ["--add-ns", "--remove-ns"] {
        r.ok(
            STAFF,
            &format!("update dom.koeln {change} ns3.host.example"),
        )
        .reports("timers_stuck");
    }
}
