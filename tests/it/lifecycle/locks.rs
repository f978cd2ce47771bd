//! SQLite's write lock. PostgreSQL's locks have their tests in `postgres/locks.rs`.

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Executor};

use super::*;
use crate::harness::{Child, wait_for};

#[test]
fn a_build_publishes_a_hold_while_another_program_writes_and_leaves_the_timers_for_later() {
    let r = Registry {
        site: Site::on_sqlite(&defaults("koeln")),
        now: Cell::new(time(0)),
    };
    r.create("dom.koeln").create("held.koeln").in_zone(true);
    r.ok(STAFF, "update held.koeln --add-status serverHold");

    let runtime = tokio::runtime::Runtime::new().unwrap();
    let options = SqliteConnectOptions::new().filename(r.site.path("registry.db"));
    let mut writer = runtime.block_on(options.connect()).unwrap();
    runtime.block_on(writer.execute("BEGIN IMMEDIATE")).unwrap();
    r.day(365)
        .run(STAFF, "build")
        .exits(0)
        .says("locked by another program");
    assert!(!r.site.read("zones/koeln.zone").contains("held.koeln"));
    assert_eq!(r.history().last().unwrap()["recorded"], false);

    runtime.block_on(writer.execute("ROLLBACK")).unwrap();
    assert!(!r.run(STAFF, "build").exits(0).stderr.contains("locked"));
    assert_eq!(r.history().last().unwrap()["recorded"], true);
}

#[test]
fn a_hold_says_that_it_waits_for_a_writer_and_is_placed_afterwards() {
    let r = Registry {
        site: Site::on_sqlite(&defaults("koeln")),
        now: Cell::new(time(0)),
    };
    r.create("dom.koeln");
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let options = SqliteConnectOptions::new().filename(r.site.path("registry.db"));
    let mut writer = runtime.block_on(options.connect()).unwrap();
    runtime.block_on(writer.execute("BEGIN IMMEDIATE")).unwrap();

    let line = format!("domain update dom.koeln --add-status serverHold -q --now {DAY_0}");
    let mut command = r.site.command(&line.split(' ').collect::<Vec<_>>());
    command.stderr(std::fs::File::create(r.site.path("said")).unwrap());
    let hold = Child::spawn(&mut command, std::time::Duration::from_secs(120));
    wait_for("the command to say that it waits", || {
        r.site
            .read("said")
            .contains("the hold is placed as soon as")
    });
    runtime.block_on(writer.execute("ROLLBACK")).unwrap();
    hold.finish().exits(0);
    r.in_zone(false);
}
