//! The procedures after a loss, with a Knot secondary that has a newer zone than the backup.

use std::fs;

use super::{BACKUP, Reader, backup, rows, runbook};
use crate::harness::peers::{self, Port, Secondary, Software};
use crate::harness::{Site, wait_for};

/// All that outlives the primary.
struct Outside {
    knot: Secondary,
    ports: [Port; 2],
    _backups: Site,
    ds: String,
    /// The last serial that Knot got before the loss.
    serial: u32,
}

/// A primary under `serve`, which has put `phishing.koeln` on hold since its backup.
fn start(page: &str) -> (Reader, Outside) {
    let ports = [(); 2].map(|()| Port::reserve());
    let site = Site::on_sqlite(&peers::settings(ports[0].address, "", &[ports[1].address]));
    peers::write_secret(&site);
    site.domains(&rows(20));
    let mut reader = Reader::new(page, site);
    reader.start_serve();
    let client = reader.serve.as_ref().unwrap().client();
    let first = client.wait_for_serial("koeln", |_| true);
    client.wait_for_serial("cologne", |_| true);
    let knot = Secondary::start(Software::Knot, &reader.site, ports[1].address);
    knot.client().wait_for_serial("cologne", |_| true);

    let backups = Site::empty();
    let folder = backups.path("backup").display().to_string();
    reader.site.run_args(&["backup", &folder]).exits(0);
    reader.page.replace(BACKUP, folder);
    reader.page.replace("192.0.2.53", knot.address);
    let hold = "domain update phishing.koeln --add-status serverHold";
    reader.site.ok(hold);
    let outside = Outside {
        serial: knot.client().wait_for_serial("koeln", |it| it > first),
        ds: reader.site.ok("keys ds koeln --all").stdout,
        knot,
        ports,
        _backups: backups,
    };
    (reader, outside)
}

impl Outside {
    /// Knot must follow again, with the same KSK, and without ever getting the held domain back.
    fn assert_recovered(&self, reader: &Reader) {
        let site = &reader.site;
        assert!(!reader.publishes("phishing.koeln") && reader.publishes("d2.koeln"));
        assert_eq!(site.ok("keys ds koeln --all").stdout, self.ds);
        let recovered = site.serial("koeln");
        assert!(recovered >= self.serial);
        site.ok("domain update d1.koeln --add-status serverHold");
        let client = self.knot.client();
        client.wait_for_serial("koeln", |serial| serial > recovered);
        let source = format!("axfr://xfr@{}/koeln", self.ports[1].address);
        wait_for("Knot to have the store's content", || {
            site.run(&format!("diff koeln --against {source}")).code == Some(0)
        });
        site.ok(&format!("verify {source}"));
    }
}

#[test]
#[ignore = "needs knotd"]
fn a_lost_machine_is_replaced() {
    let (mut reader, outside) = start(runbook::PAGE);
    reader.serve = None;
    let settings = reader.site.read("zonegen.toml");
    reader.site = Site::on_sqlite("");
    reader.site.write("zonegen.toml", settings);

    let heading = "The machine is lost";
    reader.ok(heading);
    reader.ok(heading).says(&outside.serial.to_string());
    reader.exits(heading, &[1]).says("+ phishing.koeln");
    reader.ok(heading);
    reader.ok(heading);
    let serial = reader.site.serial("koeln");
    let client = outside.knot.client();
    client.wait_for_serial("koeln", |it| it == serial);
    reader.ok(heading).says("up to date").says("is valid");
    outside.assert_recovered(&reader);
}

fn replace_the_history(has_backup: bool) {
    let (mut reader, outside) = start(runbook::PAGE);
    let heading = "The history is lost";
    reader.ok(heading);
    // SQLite could rebuild the database from an intact `-wal` file.
    for file in ["state/history.db", "state/history.db-wal"] {
        reader.site.write(file, [b'x'; 8192]);
    }
    fs::remove_dir_all(reader.site.path("zones")).unwrap();
    reader.site.run("build").exits(2);

    reader.ok(heading);
    if has_backup {
        reader.ok(heading);
    } else {
        reader.page.skip(heading, "sh");
    }
    reader.ok(heading).says(&outside.serial.to_string());
    reader.ok(heading);
    reader.ok(heading);
    outside.assert_recovered(&reader);
}

#[test]
#[ignore = "needs knotd"]
fn a_damaged_history_is_restored() {
    replace_the_history(true);
}

#[test]
#[ignore = "needs knotd"]
fn a_damaged_history_is_replaced_without_a_backup() {
    replace_the_history(false);
}

#[test]
#[ignore = "needs knotd"]
fn both_databases_are_restored() {
    let (mut reader, outside) = start(backup::PAGE);
    for _ in 0..4 {
        reader.ok("Restore");
    }
    reader.exits("Restore", &[1]).says("+ phishing.koeln");
    reader.ok("Restore");
    reader.ok("Restore");
    outside.assert_recovered(&reader);
}
