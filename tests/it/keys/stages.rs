//! Two years of rollovers, with real verifiers and a real secondary at each stage.

use std::collections::BTreeSet;

use super::Clocked;
use crate::harness::peers::{self, Port, Secondary, Serve, Software};
use crate::harness::{DS, NS};

struct Watched {
    site: Clocked,
    serve: Serve,
    knot: Secondary,
    /// The DS that the parent has.
    parent: String,
    verify: fn(&Clocked, &str),
    seen: BTreeSet<String>,
}

impl Watched {
    #[track_caller]
    fn check(&mut self) {
        (self.verify)(&self.site, &self.parent);
        let serial = self.site.serial("koeln");
        self.knot.client().wait_for_serial("koeln", |s| s == serial);
        let [copy, original] = [self.knot.client(), self.serve.client()].map(|c| c.axfr("koeln"));
        assert_eq!(copy.zone(), original.zone());
        let states = self.site.states();
        self.seen.extend(states.split(", ").map(str::to_owned));
    }

    #[track_caller]
    fn command(&mut self, line: &str) {
        self.site.at(line).exits(0);
        self.check();
    }

    /// Goes from one step that `keys list` announces to the next.
    fn follow_for(&mut self, days: i64) {
        let end = self.site.now + jiff::SignedDuration::from_hours(24 * days);
        loop {
            let step = self.site.listing()["steps"][0].take();
            let when: jiff::Timestamp = step["when"].as_str().unwrap().parse().unwrap();
            self.site.now = when.min(end).max(self.site.now);
            self.command("build koeln");
            if when > end {
                return;
            }
            if step["by_operator"] == true {
                self.parent = self.site.ds();
                self.command("keys ds-seen koeln --ds-ttl 1d");
            }
        }
    }
}

#[test]
#[ignore = "needs knotd, and BIND's and Knot's tools"]
fn each_stage_of_two_years_verifies_and_reaches_knot_by_ixfr() {
    let (primary, port) = (Port::reserve(), Port::reserve());
    let serving = peers::settings(primary.address, "follow_store = false", &[port.address]);
    let lifetimes = "signature_validity = \"366d\"\nsignature_refresh = \"359d\"";
    let settings =
        |lines: &str| format!("{serving}[defaults]\nkeys.cds = true\n{lifetimes}\n{lines}\n");
    let rsa = "algorithm = \"rsasha256\"";
    let site = Clocked::on(peers::site(&settings(rsa))).days_ago(731);
    // As in a real zone, most delegations are unsigned, so a difference is smaller than the zone.
    let row = |n| format!("d{n}.koeln,,{NS},{}\n", if n % 200 == 0 { DS } else { "" });
    site.domains(&(0..400).map(row).collect::<String>());
    // Nobody listens to the first NOTIFY.
    site.at("build").exits(4);
    let mut zone = Watched {
        serve: Serve::start(&site),
        knot: Secondary::start(Software::Knot, &site, port.address),
        parent: site.ds(),
        verify: Clocked::verify_then,
        seen: BTreeSet::new(),
        site,
    };
    zone.check();
    zone.follow_for(200);
    zone.site.now += jiff::SignedDuration::from_hours(30 * 24);
    zone.follow_for(150);

    // From here on, signatures are still valid today, and every kind of stage comes up.
    zone.verify = Clocked::verify;
    zone.seen.clear();
    zone.command("keys roll koeln ksk");
    zone.follow_for(100);
    zone.serve.restart(&zone.site);
    zone.site.configure(&settings(""));
    zone.command("keys roll koeln algorithm");
    zone.follow_for(50);
    zone.command("keys roll koeln zsk");
    zone.follow_for(200);

    assert_eq!(zone.parent.split(' ').nth(1), Some("13"));
    let ksk = "introduced published ready active retiring"
        .split(' ')
        .map(|s| format!("ksk {s}"));
    let zsk = "introduced published active retiring retired withdrawn".split(' ');
    assert_eq!(
        zone.seen,
        ksk.chain(zsk.map(|s| format!("zsk {s}"))).collect()
    );
    let log = zone.knot.process.log();
    let finished = |kind: &str| {
        let lines = log.lines().filter(|line| line.contains("finished"));
        lines
            .filter(|line| line.contains(&format!("[koeln.] {kind}, incoming")))
            .count()
    };
    assert!(finished("AXFR") == 1 && finished("IXFR") > 40, "{log}");
    assert!(!log.contains("AXFR-style"), "{log}");
}
