//! The pages on running unattended, monitoring, the lifecycle and verifying.

use super::{Reader, published};
use crate::harness::page::shell;
use crate::harness::peers::{self, Port, Serve};
use crate::harness::{NS, Site, wait_for};

const OPERATING: &str = include_str!("../../../docs/operating.md");
const MONITORING: &str = include_str!("../../../docs/monitoring.md");
const LIFECYCLE: &str = include_str!("../../../docs/lifecycle.md");
const VERIFY: &str = include_str!("../../../docs/verify.md");
const CRONTAB: &str = include_str!("../../../packaging/zonegen.cron");

/// `odd/primary.rs` loads the page's zone statements into Knot, NSD and BIND.
#[test]
fn a_zone_is_set_up_and_follows_from_cron_and_under_serve() {
    let old = Site::on_sqlite("[defaults]\ndnssec = false\n");
    old.domains(&super::rows(3));
    old.ok("build");
    let mut reader = Reader::new(OPERATING, Site::empty());
    let root = reader.site.root().display().to_string();
    reader.page.replace("/var/lib/zonegen", &root);
    reader.page.replace("/path/to", old.path("zones").display());
    reader.page.replace("sudo -u zonegen ", "");
    reader.ok("Install");
    assert!(reader.publishes("phishing.koeln"));

    reader.site.write("packaging/zonegen.cron", CRONTAB);
    reader.page.replace("/etc/cron.d/zonegen", "crontab");
    reader.ok("From cron");
    let hold = "domain update phishing.koeln --add-status serverHold";
    reader.site.ok(hold);
    let crontab = reader.site.read("crontab");
    for job in crontab.lines().filter(|line| line.contains(" * ")) {
        // Five fields for the time, and one for the user.
        let command: Vec<_> = job.split_whitespace().skip(6).collect();
        let run = shell(reader.site.root(), &command.join(" ")).exits(0);
        assert_eq!(run.stdout + &run.stderr, "");
    }
    assert!(!reader.publishes("phishing.koeln"));

    let settings = reader.site.read("zonegen.toml").replace(":5300", ":0");
    reader.site.write("zonegen.toml", settings);
    reader.ok("Under serve");
    reader.site.ok(&hold.replace("--add", "--remove"));
    wait_for("the lifted hold", || reader.publishes("phishing.koeln"));
}

#[test]
fn a_problem_shows_in_status_and_health() {
    let mut reader = Reader::new(MONITORING, published(1));
    let port = Port::reserve();
    reader.page.replace("127.0.0.1:9530", port.address);
    let status = reader.page.take("Monitoring", "sh");
    reader.page.skip("Monitoring", "text");
    let settings = reader.settings("Monitoring") + "listen = [\"127.0.0.1:0\"]\n";
    reader.site.configure(&settings);
    assert_eq!(reader.run_lines(&status, &[0]).stdout, "");

    reader.site.ok("freeze koeln");
    reader.run_lines(&status, &[1]).says("[frozen since");
    let serve = Serve::start(&reader.site);
    wait_for("/health to report the freeze", || {
        let (code, text) = serve.http("/health");
        code == 503 && text.contains("[frozen since")
    });
}

#[test]
fn a_domain_goes_through_the_lifecycle() {
    let mut reader = Reader::new(LIFECYCLE, Site::new(""));
    // It is old enough to be past the transfer lock and the add grace period.
    let header = "name,nameservers,registrar,created";
    let row = format!("alt.koeln,{NS},alpha,2020-01-01");
    reader.site.write("old.csv", format!("{header}\n{row}\n"));
    reader.site.ok("import old.csv");
    let show = |reader: &Reader, name| reader.site.ok(&format!("domain show {name} --json"));

    reader.ok("The lifecycle");
    show(&reader, "neu.koeln").says("serverHold");
    reader.ok("Hosts").says("2001:db8::1");
    reader.ok("Transfer a domain");
    assert_eq!(show(&reader, "alt.koeln").json()["registrar"], "beta");
    let run = reader.ok("Delete and restore a domain");
    run.says("redemptionPeriod");
    reader.site.ok("build");
    assert!(reader.publishes("alt.koeln") && !reader.publishes("neu.koeln"));

    reader.ok("Your own policy");
    let policy = reader.settings("Your own policy");
    reader.site.configure(&format!("[defaults]\n{policy}"));
    reader.site.ok("check");
    reader.page.skip("States", "mermaid");
    reader.page.assert_all_taken();
}

#[test]
fn a_file_and_a_served_zone_are_verified() {
    let listen = "127.0.0.1:0".parse().unwrap();
    let site = peers::site(&peers::settings(listen, "follow_store = false", &[]));
    site.domains(&super::rows(3));
    site.ok("build");
    let mut reader = Reader::new(VERIFY, site);
    reader.start_serve();
    let serve = reader.serve.as_ref().unwrap();
    serve.client().wait_for_serial("koeln", |_| true);
    reader.page.replace("192.0.2.53", serve.address);
    // Signatures last 14 days, so they have expired by then.
    let late = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(15 * 24);
    reader
        .page
        .replace("2027-01-31T12:00:00Z", format!("{late:.0}"));
    let run = reader.exits("Verifying a zone", &[0, 1, 0]);
    run.says("is valid").says("expired");
    reader.page.assert_all_taken();
}
