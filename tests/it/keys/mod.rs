//! `zonegen keys`, and what `build` does about keys.

mod arrival;
mod commands;
mod continuity;
mod emergency;
mod evidence;
pub mod import;
mod losses;
mod module;
pub mod page;
mod parent;
mod recovery_note;
mod restores;
mod stages;
mod standby_ksk;
mod takeover;

use std::ops::Deref;

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use crate::harness::{DS, NS, Run, Site};

const ALGORITHMS: [&str; 5] = [
    "rsasha256",
    "rsasha512",
    "ecdsap256sha256",
    "ecdsap384sha384",
    "ed25519",
];

/// A site with a few domains in koeln, whose commands run on a clock that the test moves.
struct Clocked {
    site: Site,
    now: Timestamp,
}

impl Deref for Clocked {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}

impl Clocked {
    fn new(settings: &str) -> Self {
        Self::on(Site::new(settings))
    }

    fn on(site: Site) -> Self {
        site.domains(&format!("signed.koeln,,{NS},{DS}\nplain.koeln,,{NS},"));
        let now = Timestamp::from_second(Timestamp::now().as_second()).unwrap();
        Self { site, now }
    }

    fn at(&self, line: &str) -> Run {
        self.run(&format!("{line} --now {}", self.now))
    }

    #[track_caller]
    fn build(&self) -> Run {
        self.at("build koeln").exits(0)
    }

    #[track_caller]
    fn build_after(&mut self, hours: i64) -> Run {
        self.now += SignedDuration::from_hours(hours);
        self.build()
    }

    fn listing(&self) -> Value {
        self.at("keys list koeln --json").exits(0).json()["zones"][0].take()
    }

    /// Like `ksk active, zsk active`.
    fn states(&self) -> String {
        let listing = self.listing();
        let keys = listing["keys"].as_array().unwrap().iter();
        let states: Vec<_> = keys
            .map(|k| format!("{} {}", k["role"], k["state"]))
            .collect();
        states.join(", ").replace('"', "")
    }

    /// The rdata of the published records of a type at the apex.
    fn apex(&self, rtype: &str) -> Vec<String> {
        let rdata = |line: String| {
            let (_, rdata) = line.split_once(&format!(" IN {rtype} "))?;
            line.starts_with("koeln. ").then(|| rdata.to_owned())
        };
        self.zone("koeln").into_iter().filter_map(rdata).collect()
    }

    /// The rdata that `keys ds` prints.
    fn ds(&self) -> String {
        let printed = self.at("keys ds koeln").exits(0).stdout;
        printed.trim().replace("koeln. IN DS ", "")
    }

    /// Knot accepts the zone file at the test's time, and the key that `ds` names signs in it.
    #[track_caller]
    fn verify_then(&self, ds: &str) {
        self.check_with(&format!(
            "kzonecheck -o koeln -d on -t {}",
            self.now.as_second()
        ));
        self.tool("dnssec-dsfromkey -2 -f zones/koeln.zone koeln")
            .says(ds);
        let by_key = format!(" {} koeln. ", ds.split(' ').next().unwrap());
        let signs = |rdata: &String| rdata.starts_with("DNSKEY") && rdata.contains(&by_key);
        assert!(self.apex("RRSIG").iter().any(signs));
    }

    /// BIND accepts it too. It knows only the real clock, so the signatures must be valid today.
    #[track_caller]
    fn verify(&self, ds: &str) {
        self.verify_then(ds);
        self.check_with("dnssec-verify -o koeln");
    }

    #[track_caller]
    fn check_with(&self, tool: &str) {
        let run = self.tool(&format!("timeout 60 {tool} zones/koeln.zone"));
        assert_eq!(run.code, Some(0), "{tool} at {}: {run:?}", self.states());
    }

    /// Sets the clock back, so that later steps still lie in the past.
    fn days_ago(mut self, days: i64) -> Self {
        self.now -= SignedDuration::from_hours(24 * days);
        self
    }
}
