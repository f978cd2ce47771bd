//! The faults of one machine with SQLite files.

use jiff::{SignedDuration, Timestamp};

use super::{Fault, METRICS, Watched, run_table};
use crate::harness::peers::{self, Behaviour, Mark, Mock, Serve, Signal};
use crate::harness::{NS, Site, TEMPLATE, wait_for};

/// `serve` only serves, and the test runs `build` as cron would.
const CRON: &str = "follow_store = false";

/// Hangs while the file `hang` exists, and fails while `fail` does.
const HOOK: &str = r#"["sh", "-c", "while [ -e hang ]; do sleep 1; done; [ ! -e fail ]"]"#;

struct Machine {
    serve: Serve,
    site: Site,
    settings: String,
    secondary: Mock,
}

impl Watched for Machine {
    fn watched(&self) -> (&Site, &Serve) {
        (&self.site, &self.serve)
    }
}

/// What to set up, as lines of the settings.
#[derive(Default)]
struct Setup<'a> {
    serve: &'a str,
    defaults: &'a str,
    has_secondary: bool,
}

impl Setup<'_> {
    fn start(self) -> Machine {
        let site = Site::on_sqlite("");
        self.start_in(site)
    }

    fn start_in(self, site: Site) -> Machine {
        let secondary = Mock::start();
        let mut secondaries = Vec::new();
        if self.has_secondary {
            secondaries.push(secondary.address);
        }
        let serve = format!("{METRICS}\n{}", self.serve);
        let settings = format!(
            "[defaults]\nserial = \"increment\"\n{}\n{}",
            self.defaults,
            peers::settings("127.0.0.1:0".parse().unwrap(), &serve, &secondaries)
        );
        site.configure(&settings);
        peers::write_secret(&site);
        let rows = (0..120).map(|number| format!("d{number}.koeln,ok,{NS},\n"));
        site.domains(&rows.collect::<String>());
        site.ok("build");
        secondary.set_serial("koeln", 1);
        secondary.set_serial("cologne", 1);
        Machine {
            serve: Serve::start(&site),
            site,
            settings,
            secondary,
        }
    }
}

fn under_serve() -> Machine {
    Setup::default().start()
}

fn under_cron() -> Machine {
    cron_with("")
}

fn cron_with(defaults: &str) -> Machine {
    Setup {
        serve: CRON,
        defaults,
        ..Setup::default()
    }
    .start()
}

fn serve_with_hook(hook: &str) -> Machine {
    let defaults = &format!("{hook} = {HOOK}\nhook_timeout = \"10m\"");
    Setup {
        defaults,
        ..Setup::default()
    }
    .start()
}

fn with_secondary() -> Machine {
    Setup {
        serve: CRON,
        has_secondary: true,
        ..Setup::default()
    }
    .start()
}

impl Machine {
    fn sql(&self, sql: &str) {
        self.site.sql("registry.db", sql);
    }

    fn change(&self) {
        self.sql(&format!(
            "INSERT INTO domain (name, nameservers) VALUES ('new.koeln', '{NS}')"
        ));
    }

    fn change_with(&self, file: &str) {
        self.site.write(file, "");
        self.change();
    }

    fn remove(&self, file: &str) {
        std::fs::remove_file(self.site.path(file)).unwrap();
    }

    fn build(&mut self) {
        self.site.ok("build");
    }

    /// Runs a command at another time.
    fn run_at(&self, hours: i64, command: &str) {
        let time = Timestamp::now() + SignedDuration::from_hours(hours);
        self.site.ok(&format!("{command} --now {time}"));
    }
}

const ACCIDENT: &str = "UPDATE domain SET nameservers = ''";

#[test]
fn a_change_that_stays_out_is_a_problem_until_it_is_published() {
    run_table(&[
        Fault {
            name: "cron is refused",
            code: "change_refused",
            start: under_cron,
            inject: |it| {
                it.sql(ACCIDENT);
                it.site.run("build").exits(3);
            },
            fix: |it| drop(it.site.ok("build --force")),
        },
        Fault {
            name: "serve is refused",
            code: "change_refused",
            start: under_serve,
            inject: |it| it.sql(ACCIDENT),
            fix: |it| it.sql(&format!("UPDATE domain SET nameservers = '{NS}'")),
        },
        Fault {
            name: "the hook vetoes",
            code: "change_vetoed",
            start: || serve_with_hook("before_publish"),
            inject: |it| it.change_with("fail"),
            fix: |it| {
                it.remove("fail");
                it.sql("DELETE FROM domain WHERE name = 'd1.koeln'");
            },
        },
        Fault {
            name: "cron has stopped",
            code: "change_late",
            start: || cron_with("max_delay = \"2s\""),
            inject: |it| it.change(),
            fix: Machine::build,
        },
        Fault {
            name: "a freeze is forgotten",
            code: "frozen",
            start: under_serve,
            inject: |it| drop(it.site.ok("freeze koeln")),
            fix: |it| drop(it.site.ok("thaw koeln")),
        },
        Fault {
            name: "before_publish hangs",
            code: "publisher_stuck",
            start: || serve_with_hook("before_publish"),
            inject: |it| it.change_with("hang"),
            fix: |it| it.remove("hang"),
        },
        Fault {
            name: "after_publish hangs",
            code: "publisher_stuck",
            start: || serve_with_hook("after_publish"),
            inject: |it| it.change_with("hang"),
            fix: |it| it.remove("hang"),
        },
        Fault {
            name: "after_publish fails",
            code: "delivery_failed",
            start: || cron_with(&format!("after_publish = {HOOK}")),
            inject: |it| {
                it.change_with("fail");
                it.site.run("build").exits(4);
            },
            fix: |it| {
                it.remove("fail");
                it.build();
            },
        },
    ]);
}

#[test]
fn signatures_and_keys_are_a_problem_when_their_time_is_missed() {
    run_table(&[
        Fault {
            name: "renewal is overdue",
            code: "signatures_expiring",
            start: || cron_with("signature_validity = \"14d\"\nsignature_refresh = \"10d\""),
            inject: |it| it.run_at(-8 * 24, "build"),
            fix: Machine::build,
        },
        Fault {
            name: "signatures have expired",
            code: "signatures_invalid",
            start: under_cron,
            inject: |it| it.run_at(-20 * 24, "build"),
            fix: Machine::build,
        },
        Fault {
            name: "signatures are not valid yet",
            code: "signatures_invalid",
            start: under_cron,
            inject: |it| it.run_at(20 * 24, "build"),
            fix: Machine::build,
        },
        Fault {
            name: "a key step is due",
            code: "key_step_overdue",
            start: under_cron,
            inject: |it| it.run_at(-4 * 24, "keys roll koeln zsk"),
            fix: Machine::build,
        },
    ]);
}

#[test]
fn a_secondary_is_a_problem_until_it_has_our_version() {
    run_table(&[
        Fault {
            name: "a secondary is stuck",
            code: "secondary_behind",
            start: with_secondary,
            inject: |it| {
                it.change();
                it.run_at(-1, "build koeln");
            },
            fix: |it| it.secondary.set_serial("koeln", it.site.serial("koeln")),
        },
        Fault {
            name: "a secondary is ahead",
            code: "secondary_ahead",
            start: with_secondary,
            inject: |it| it.secondary.set_serial("koeln", 500),
            fix: |it| it.secondary.set_serial("koeln", 1),
        },
        Fault {
            name: "another primary has fed a secondary",
            code: "secondary_diverged",
            start: with_secondary,
            inject: |it| it.secondary.set_foreign(true),
            fix: |it| it.secondary.set_foreign(false),
        },
        Fault {
            name: "a secondary is silent",
            code: "secondary_silent",
            start: with_secondary,
            inject: |it| it.secondary.behave(Behaviour::Silent),
            fix: |it| it.secondary.behave(Behaviour::Answer),
        },
    ]);
}

#[test]
fn a_broken_input_is_a_problem_until_it_is_fixed() {
    run_table(&[
        Fault {
            name: "the feed lacks a trigger",
            code: "feed_broken",
            start: under_serve,
            inject: |it| it.sql("DROP TRIGGER domain_delete"),
            fix: |it| {
                it.sql(
                    "CREATE TRIGGER domain_delete AFTER DELETE ON domain BEGIN
                     INSERT INTO store_change (kind, name) VALUES ('domain', old.name); END",
                );
            },
        },
        Fault {
            name: "a table of the store is gone",
            code: "store_unreadable",
            start: under_serve,
            inject: |it| it.sql("ALTER TABLE domain RENAME TO elsewhere"),
            fix: |it| it.sql("ALTER TABLE elsewhere RENAME TO domain"),
        },
        Fault {
            name: "the template is broken",
            code: "template_broken",
            start: under_serve,
            inject: |it| it.site.write("templates/tld.zone", "@ SOA"),
            fix: |it| it.site.write("templates/tld.zone", TEMPLATE),
        },
        Fault {
            name: "new settings name a secret that comes later",
            code: "settings_broken",
            start: under_serve,
            inject: |it| {
                let key = "[[tsig]]\nname = \"next\"\nsecret_file = \"later/next.secret\"";
                it.site.configure(&format!("{}{key}", it.settings));
            },
            fix: |it| drop(it.site.ok("tsig")),
        },
    ]);
}

#[test]
fn status_tells_of_a_serve_that_is_paused() {
    let mut machine = under_serve();
    machine.serve.wait_for_log(Mark::START, "ready");
    let is_stuck = |site: &Site| site.run("status").stdout.contains("[publisher_stuck since");
    assert!(!is_stuck(&machine.site));
    machine.serve.signal(Signal::STOP);
    wait_for("the problem", || is_stuck(&machine.site));
    machine.serve.signal(Signal::CONT);
    wait_for("its end", || !is_stuck(&machine.site));
}

#[test]
fn status_alone_tells_of_a_missing_secret() {
    let site = peers::site(&peers::settings("127.0.0.1:0".parse().unwrap(), "", &[]));
    site.domains("");
    site.ok("build");
    site.ok("status");
    std::fs::remove_file(site.path("keys/xfr.secret")).unwrap();
    site.run("status").exits(1).says("zonegen tsig xfr");
}

fn make_certificate(site: &Site, days: u32) {
    site.tool(&format!(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days {days} \
         -subj /CN=primary -keyout primary.key -out primary.pem"
    ))
    .exits(0);
}

#[test]
#[ignore = "needs openssl"]
fn a_certificate_is_a_problem_before_it_expires() {
    run_table(&[Fault {
        name: "the certificate ends in a week",
        code: "certificate_expiring",
        start: || {
            let site = Site::on_sqlite("");
            make_certificate(&site, 90);
            let serve = "[serve.tls]\nlisten = [\"127.0.0.1:0\"]\n\
                         certificate_file = \"primary.pem\"\nkey_file = \"primary.key\"";
            Setup {
                serve,
                ..Setup::default()
            }
            .start_in(site)
        },
        inject: |it| make_certificate(&it.site, 7),
        fix: |it| make_certificate(&it.site, 90),
    }]);
}
