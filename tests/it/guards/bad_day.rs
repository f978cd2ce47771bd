//! Urgent holds after a cut-off import, and the advice after a restore.

use std::ops::Range;

use super::*;
use crate::harness::page::shell;
use crate::harness::peers;

const HOLD: &str = "--add-status serverHold";
const OWN_HOSTS: &str = "ns.own.koeln ns2.host.example";

fn write_dump(site: &Site, file: &str, rows: &str) {
    site.write(file, format!("name,status,nameservers,ds\n{rows}"));
}

fn write_names(site: &Site, numbers: Range<usize>) {
    let names: String = numbers.map(|n| format!("d{n}.koeln\n")).collect();
    site.write("names", names);
}

fn is_in_zone(site: &Site, name: &str) -> bool {
    !under(site, name).is_empty()
}

/// The zone has 400 domains and `own.koeln`. A refused import has left only the first 200.
fn after_cut_off_import() -> Site {
    let site = Site::new(INCREMENT);
    let own = format!("own.koeln,ok,{OWN_HOSTS},{DS}\n");
    write_dump(&site, "whole.csv", &(plain(400) + &own));
    site.write("hosts.csv", "host,addresses\nns.own.koeln,192.0.2.7\n");
    site.ok("import whole.csv hosts.csv");
    site.ok("build");
    write_dump(&site, "cut.csv", &plain(200));
    site.write("cut-hosts.csv", "host,addresses\nns.d1.koeln,192.0.2.1\n");
    site.ok("import --replace cut.csv cut-hosts.csv");
    site.run("build").exits(3);
    site
}

#[test]
fn a_domain_that_only_the_zone_has_is_held_and_stays_held_after_the_repair() {
    let site = after_cut_off_import();
    let explained = site.ok("explain own.koeln").stdout;
    assert!(explained.starts_with("own.koeln is still in the zone"));
    site.ok(&format!("domain update own.koeln {HOLD} --reason order-12"))
        .says("put back into the store from the published zone (serial 1)")
        .says("--keep-holds")
        .says("only when `zonegen build`");
    site.ok("domain history own.koeln")
        .says("put back")
        .says("order-12");
    let explained = site.ok("explain own.koeln").stdout;
    assert!(explained.starts_with("own.koeln is still in the zone"));

    write_names(&site, 198..203);
    assert_eq!(
        site.ok("domain hold names --json").json()["put_back"],
        json!(["d200.koeln", "d201.koeln", "d202.koeln"])
    );
    let held = ["own.koeln", "d198.koeln", "d202.koeln"];
    site.run("build").exits(3).says("6 removed");
    assert_eq!(held.map(|name| is_in_zone(&site, name)), [false; 3]);
    assert!(is_in_zone(&site, "d203.koeln"));

    site.ok("import --replace --keep-holds whole.csv hosts.csv");
    site.ok("build");
    assert_eq!(held.map(|name| is_in_zone(&site, name)), [false; 3]);
    assert!(is_in_zone(&site, "d203.koeln"));
    site.ok("status");
}

#[test]
fn a_domain_is_put_back_with_all_its_records() {
    let site = after_cut_off_import();
    let before = under(&site, "own.koeln");
    assert_eq!(before.len(), 4);
    site.ok(&format!("domain update own.koeln {HOLD}"));
    site.run("build").exits(3);
    assert!(!is_in_zone(&site, "own.koeln"));
    site.ok("domain update own.koeln --remove-status serverHold");
    site.ok("build --only own.koeln");
    assert_eq!(under(&site, "own.koeln"), before);
}

#[test]
fn only_the_registrys_hold_on_a_delegated_name_puts_a_domain_back() {
    let site = after_cut_off_import();
    site.write(
        "templates/tld.zone",
        format!("{TEMPLATE}d301 NS ns.host.example.\n"),
    );
    for command in [
        format!("nowhere.koeln {HOLD}"),
        format!("ns.own.koeln {HOLD}"),
        format!("d301.koeln {HOLD}"),
        format!("d300.koeln {HOLD} --registrar alpha"),
        "d300.koeln --add-status clientHold --registrar alpha".to_owned(),
        "d300.koeln --add-status serverUpdateProhibited".to_owned(),
    ] {
        let run = site.run(&format!("domain update {command}"));
        run.exits(3).says("it is not registered (EPP 2303)");
    }
    // A command that fails takes the domain out again.
    let failing = format!("domain update d300.koeln {HOLD} --remove-ns ns9.example");
    site.run(&failing).exits(3);
    site.run("domain show d300.koeln").exits(3);
}

#[test]
fn a_list_of_holds_names_all_lines_that_fail() {
    let site = after_cut_off_import();
    site.write("names", "d1.koeln\na.koeln\nd300.koeln\nb.example\n");
    site.run("domain hold names")
        .exits(3)
        .says("2 faults")
        .says("names:2: a.koeln")
        .says("names:4: b.example");
    site.run("domain show d300.koeln").exits(3);
    assert!(!site.ok("domain show d1.koeln").stdout.contains("Hold"));

    write_names(&site, 390..530);
    let run = site.run("domain hold names").exits(3);
    run.says("130 faults").says("and 30 more");
    let json = site.run("domain hold names --json").exits(3).json();
    assert_eq!(json["fault_count"], 130);
    assert_eq!(json["faults"][0]["line"], 11);
    assert_eq!(json["code"], 2303);
}

/// Runs the `build --only` that `status` prints.
fn follow_status(site: &Site, expected: &str) {
    let status = site.run("status koeln").exits(1).says(expected).stdout;
    let mut quoted = status.split('`');
    let command = quoted.find(|it| it.starts_with("zonegen build --only"));
    shell(site.root(), command.unwrap()).exits(0);
}

#[test]
fn status_counts_the_waiting_holds_and_its_command_publishes_only_them() {
    let site = after_cut_off_import();
    write_names(&site, 100..250);
    site.ok("domain hold names");
    let refused = site.run("build -q").exits(3).stderr;
    assert!(
        refused.starts_with("warning: koeln: 150 holds are waiting. To publish the holds"),
        "{refused}"
    );
    follow_status(&site, "150 holds are waiting");
    let names = ["d99.koeln", "d100.koeln", "d249.koeln", "d250.koeln"];
    let in_zone = names.map(|name| is_in_zone(&site, name));
    assert_eq!(in_zone, [true, false, false, true]);

    site.ok(&format!("domain update d0.koeln {HOLD}"))
        .says("too many holds in the last hour");
    follow_status(&site, "1 hold is waiting");
    assert!(!is_in_zone(&site, "d0.koeln"));
    assert!(!site.run("status koeln").exits(1).stdout.contains("hold"));

    site.ok("freeze koeln");
    write_names(&site, 1..3);
    site.ok("domain hold names");
    follow_status(&site, "2 holds are waiting");
    assert!(!is_in_zone(&site, "d2.koeln") && is_in_zone(&site, "d250.koeln"));
}

#[test]
fn an_import_says_whose_holds_it_counts_and_removes() {
    let site = built("", &plain(3));
    write_names(&site, 1..3);
    site.ok("domain hold names");
    write_dump(&site, "dump.csv", &rows(0..1, "clientHold,,"));
    site.ok("import --replace --keep-holds dump.csv")
        .says("1 domain (1 withheld by the files)");
    site.ok("import --replace dump.csv")
        .says("the import removes 2 domains that have a hold or lock: d1.koeln, d2.koeln");
}

#[test]
fn after_a_restore_each_command_points_to_the_newer_version_of_a_secondary() {
    let mock = Mock::start();
    let settings = format!("[[secondary]]\naddress = \"{}\"\n{INCREMENT}", mock.address);
    let old = Site::on_sqlite(&settings);
    old.domains(&plain(2));
    old.ok("build");
    mock.set_serial("koeln", 1);
    assert_eq!(old.ok("diff koeln --full").stderr, "");
    let backup = old.path("backup").display().to_string();
    old.run_args(&["backup", &backup]).exits(0);
    mock.set_serial("koeln", 2);

    let new = Site::on_sqlite(&settings);
    let restore = ["restore", backup.as_str()];
    new.run_args(&restore).exits(0).says("run `zonegen fetch`");
    new.run("status koeln")
        .exits(1)
        .says("first run `zonegen fetch koeln`");
    new.ok("diff koeln --full -q")
        .says("has a newer version (serial 2)")
        .says("`zonegen fetch koeln`");
    new.ok("build koeln --full -q")
        .says("replaces serial 2")
        .says("are lifted now");
    assert_eq!(new.serial("koeln"), 3);

    let alone = Site::on_sqlite(INCREMENT);
    assert!(!alone.run_args(&restore).exits(0).stdout.contains("fetch"));
}

#[test]
fn the_first_advice_on_a_new_machine_names_the_restore_and_the_cutover() {
    let serving = peers::settings("127.0.0.1:0".parse().unwrap(), "", &[]);
    let status = Site::on_sqlite(&serving).run("status").exits(1);
    status
        .says("there is no keys/xfr.secret")
        .says("first restore everything with `zonegen restore FOLDER`");

    let site = Site::empty();
    site.write("old.zone", built("", &plain(1)).read("zones/koeln.zone"));
    let advice = site.ok("init --from old.zone").stdout;
    let stop = advice.find("docs/cutover.md").unwrap();
    assert!(stop < advice.find("zonegen keys import").unwrap());
}

#[test]
fn diff_names_the_keys_that_differ() {
    let [ours, theirs] = [(); 2].map(|()| built("", &plain(1)));
    ours.write("theirs.zone", theirs.read("zones/koeln.zone"));
    for command in [
        "diff koeln --against theirs.zone",
        "diff --files theirs.zone zones/koeln.zone",
    ] {
        let text = ours.run(command).exits(1).stdout;
        for (sign, site) in [('-', &theirs), ('+', &ours)] {
            for signature in of_type(site, "RRSIG") {
                // The key tag is the seventh field of the data (RFC 4034 §3.2).
                let line = format!("{sign} DNSKEY with key tag {}\n", field(&signature, 10));
                assert!(text.contains(&line), "{line}{text}");
            }
        }
        let json = ours.run(&format!("{command} --json")).exits(1).json();
        assert_eq!(json["zones"][0]["notes"][0], "the DNSKEY records differ");
    }
}
