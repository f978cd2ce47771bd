//! Setting up a Knot secondary, and replacing its TSIG key.

use std::process::Command;

use super::{Reader, published};
use crate::harness::Site;
use crate::harness::peers::process::Process;
use crate::harness::peers::{Client, Port, Signal};

const PAGE: &str = include_str!("../../../docs/secondaries.md");

/// Starts Knot in a new folder, with the `zonegen.conf` of `primary`.
fn start_knot(primary: &Site, port: &Port) -> (Process, Site) {
    let folder = Site::empty();
    let main = format!(
        "server:\n  listen: 127.0.0.1@{}\n  rundir: .\n  \
         udp-workers: 1\n  tcp-workers: 1\n  background-workers: 1\n\
         database:\n  storage: .\ntemplate:\n  - id: default\n    storage: .\n\
         include: zonegen.conf\n",
        port.address.port()
    );
    folder.write("knot.conf", main);
    folder.write("zonegen.conf", primary.read("zonegen.conf"));
    let mut command = Command::new("knotd");
    command.args(["-c", "knot.conf"]).current_dir(folder.root());
    let process = Process::start(&mut command, Signal::TERM);
    for zone in ["koeln", "cologne"] {
        let serial = primary.serial(zone);
        Client::new(port.address).wait_for_serial(zone, |it| it == serial);
    }
    (process, folder)
}

#[test]
#[ignore = "needs knotd"]
fn a_secondary_is_set_up_and_gets_a_new_key() {
    let [primary, secondary] = [(); 2].map(|()| Port::reserve());
    let mut reader = Reader::new(PAGE, published(3));
    reader.page.replace("192.0.2.1:53", primary.address);
    reader.page.replace("192.0.2.53:53", secondary.address);
    reader.page.replace("192.0.2.53", secondary.address.ip());

    let heading = "Set up a secondary";
    reader.ok(heading);
    let settings = reader.settings(heading);
    reader.site.configure(&settings);
    reader.start_serve();
    let print = reader.page.take(heading, "sh");
    reader.run_lines(&print, &[0]);
    let knot = start_knot(&reader.site, &secondary);
    let notify = reader.examples(heading).remove(0);
    reader.repeat(&notify, 0);
    reader.site.ok("status").says("up to date");

    drop(knot);
    let run = reader.exits("A secondary does not follow", &[4]);
    run.says("nothing listens on that port");

    let heading = "Replace a TSIG key";
    reader.ok(heading);
    let both_keys = settings.clone() + &reader.settings(heading);
    let new_key = settings.replace("xfr", "new");
    for settings in [both_keys, new_key] {
        reader.site.configure(&settings);
        reader.run_lines(&print, &[0]);
        let _knot = start_knot(&reader.site, &secondary);
        reader.repeat(&notify, 0);
    }
    let old_secret = reader.site.read("keys/xfr.secret");
    assert!(!reader.site.read("zonegen.conf").contains(old_secret.trim()));
}
