//! Imports and statuses in a store that a release wrote.

use jiff::{SignedDuration, Timestamp};

use super::fixture::{Fixture, Kind};
use super::releases;
use crate::harness::NS;

fn a_dry_run_leaves_the_old_format(kind: Kind) {
    for release in releases() {
        let site = &Fixture::restore(&release, kind).site;
        site.write("in.csv", format!("name,nameservers\nadded.koeln,{NS}\n"));
        site.ok("import --dry-run in.csv").says("+ added.koeln");
        // Each of these fails if the format has been raised.
        for (file, part) in [("registry.db", "store"), ("state/history.db", "history")] {
            let check = format!(
                "CREATE TABLE probe_{part} (version BIGINT CHECK (version = 1));
                 INSERT INTO probe_{part} SELECT version FROM zonegen_format"
            );
            site.sql(file, &check);
        }
    }
}

/// Redemption lasts 30 days under `koeln`. The database's own clock dates the upgrade.
fn an_old_status_is_reported_once_its_time_has_passed_since_the_upgrade(kind: Kind) {
    for release in releases() {
        let site = &Fixture::restore(&release, kind).site;
        let insert = format!(
            "INSERT INTO domain (name, status, rgp_status, nameservers)
             VALUES ('aaa.koeln', 'pendingDelete', 'redemptionPeriod', '{NS}')"
        );
        site.sql("registry.db", &insert);
        for (days, is_reported) in [(29, false), (31, true)] {
            let now = Timestamp::now() + SignedDuration::from_hours(24 * days);
            let status = site.run(&format!("status --now {now:.0}"));
            let found = status.stdout.contains("aaa.koeln (redemptionPeriod)");
            assert_eq!(found, is_reported, "{status:?}");
        }
    }
}

#[test]
fn a_dry_run_leaves_the_old_format_in_sqlite() {
    a_dry_run_leaves_the_old_format(Kind::Sqlite);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_dry_run_leaves_the_old_format_in_postgres() {
    a_dry_run_leaves_the_old_format(Kind::Postgres);
}

#[test]
fn an_upgrade_alone_reports_no_status_in_sqlite() {
    an_old_status_is_reported_once_its_time_has_passed_since_the_upgrade(Kind::Sqlite);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_upgrade_alone_reports_no_status_in_postgres() {
    an_old_status_is_reported_once_its_time_has_passed_since_the_upgrade(Kind::Postgres);
}
