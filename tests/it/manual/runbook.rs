//! The runbook's procedures that need no secondary. `recovery.rs` has the others.

use super::{Reader, published, rows};
use crate::harness::Site;
use crate::harness::page::{blocks, shell};

pub const PAGE: &str = include_str!("../../../docs/runbook.md");
const DOMAINS: u32 = 300;

fn reader() -> Reader {
    Reader::new(PAGE, published(DOMAINS))
}

/// Replaces the store's domains with the first `count`.
fn import(reader: &Reader, count: u32) {
    let text = format!("name,status,nameservers,ds\n{}\n", rows(count));
    reader.site.write("export.csv", text);
    reader.site.ok("import --replace export.csv");
}

/// A reader whose store has lost half its domains, which a build has refused.
fn reader_with_refusal() -> Reader {
    let reader = reader();
    import(&reader, DOMAINS / 2);
    reader.site.run("build").exits(3);
    reader
}

#[test]
fn the_first_commands_show_a_refusal() {
    let mut reader = reader_with_refusal();
    let run = reader.exits("Runbook", &[1, 1]);
    run.says("change_refused").says("- d299.koeln");
}

#[test]
fn a_hold_gets_out_behind_a_refusal() {
    let mut reader = reader_with_refusal();
    let heading = "Get a hold out";
    reader.ok(heading);
    reader.exits(heading, &[3]);
    assert!(!reader.ok(heading).stdout.contains("In the zone now"));
    assert!(!reader.publishes("phishing.koeln"));
    assert!(reader.publishes("d299.koeln"));
}

#[test]
fn a_hold_gets_out_of_a_frozen_zone_and_the_rest_keeps_waiting() {
    let mut reader = reader_with_refusal();
    reader.ok("Freeze a zone");
    let heading = "Get a hold out";
    reader.ok(heading).says("build --only phishing.koeln");
    reader.exits(heading, &[3]);
    reader.ok(heading).says("In the zone now");
    reader.ok(heading);
    assert!(!reader.publishes("phishing.koeln"));
    assert!(reader.publishes("d299.koeln"));
    reader.exits(heading, &[1]).says("[frozen");

    reader.ok("Freeze a zone");
    assert!(!reader.site.run("status").stdout.contains("[frozen"));
}

#[test]
fn a_list_of_holds_is_set_and_lifted() {
    let mut reader = reader();
    let list: String = (0..120).map(|n| format!("d{n}.koeln\n")).collect();
    reader.site.write("names.txt", list);
    reader.ok("Hold many domains");
    reader.site.run("build").exits(3);
    reader.ok("Hold many domains");
    assert!(!reader.publishes("d119.koeln"));
    // Lifting all of them would be a mass change too.
    reader.site.write("names.txt", "d1.koeln\nd2.koeln\n");
    reader.ok("Get a hold out");
    reader.site.ok("build --only phishing.koeln");
    let names = ["d1.koeln", "d2.koeln", "phishing.koeln"];
    assert_eq!(names.map(|name| reader.publishes(name)), [false; 3]);
    reader.ok("Lift a hold");
    assert_eq!(names.map(|name| reader.publishes(name)), [true; 3]);
}

const REFUSED: &str = "A change is refused";

/// Follows the steps that come before the choice between fixing and accepting.
fn read_the_refusal(reader: &mut Reader) {
    let example = reader.examples(REFUSED).remove(0);
    let refusal = reader.repeat(&example, 3).stderr;
    let (_, rest) = refusal.split_once("--accept ").unwrap();
    let id = rest.split('`').next().unwrap();
    reader.page.replace("3f9a1c07be", id);
    reader.exits(REFUSED, &[1]).says("150 domains").says(id);
}

#[test]
fn a_refused_accident_is_fixed() {
    let mut reader = reader_with_refusal();
    read_the_refusal(&mut reader);
    let site = &reader.site;
    site.ok("domain update d298.koeln --add-status serverHold");
    let complete = format!("name,status,nameservers,ds\n{}\n", rows(DOMAINS));
    site.write("domains.csv", complete);
    site.write("hosts.csv", "host,addresses\nns.d1.koeln,192.0.2.1\n");
    reader.ok(REFUSED);
    assert!(reader.publishes("d299.koeln") && !reader.publishes("d298.koeln"));
    reader.site.ok("status");
}

#[test]
fn a_refused_change_is_accepted() {
    let mut reader = reader_with_refusal();
    read_the_refusal(&mut reader);
    reader.page.skip(REFUSED, "sh");
    reader.ok(REFUSED);
    assert!(!reader.publishes("d299.koeln"));
    reader.site.ok("log koeln").says("registrar X left");
}

#[test]
fn a_bad_zone_is_rolled_back_and_a_newer_hold_stays() {
    let mut reader = reader();
    let good = reader.site.serial("koeln").to_string();
    reader.page.replace("1797634800", &good);
    let hold = "domain update phishing.koeln --add-status serverHold";
    import(&reader, DOMAINS - 10);
    reader.site.ok(hold);
    reader.site.ok("build");

    let heading = "A bad zone went out";
    reader.ok(heading).says(&good);
    reader.exits(heading, &[1]).says("- d299.koeln");
    reader.ok(heading).says("build --only phishing.koeln");
    assert!(reader.publishes("d299.koeln"));
    reader.ok(heading);
    assert!(!reader.publishes("phishing.koeln"));

    import(&reader, DOMAINS);
    reader.site.ok(hold);
    reader.ok(heading);
    reader.ok(heading);
    assert!(reader.publishes("d299.koeln") && !reader.publishes("phishing.koeln"));
    reader.site.ok("status");
}

#[test]
#[ignore = "needs faketime"]
fn a_jump_of_the_clock_is_accepted() {
    let mut reader = Reader::new(PAGE, Site::on_sqlite(""));
    reader.site.write(
        "export.csv",
        format!("name,status,nameservers,ds\n{}\n", rows(3)),
    );
    // The clock was five hours behind until now.
    let behind = "FAKETIME_DONT_FAKE_MONOTONIC=1 faketime -m -f -5h zonegen";
    let script = format!("{behind} import export.csv && {behind} build");
    shell(reader.site.root(), &script).exits(0);
    reader.site.run("status").exits(1).says("clock_jumped");
    reader.ok("The clock is wrong").says("the clock has jumped");
    reader.site.ok("status");
}

/// A new procedure needs a test, here or in `recovery.rs`.
#[test]
fn no_other_section_has_commands() {
    let mut headings: Vec<_> = blocks(PAGE).into_iter().map(|it| it.heading).collect();
    headings.dedup();
    let tested = [
        "Runbook",
        "Get a hold out",
        "Hold many domains",
        "Lift a hold",
        REFUSED,
        "A bad zone went out",
        "Freeze a zone",
        "The clock is wrong",
        "The machine is lost",
        "The history is lost",
    ];
    assert_eq!(headings, tested);
}
