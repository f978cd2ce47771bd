//! The lifecycle, through the commands. Unless a test says otherwise, the domain is `dom.koeln`,
//! its registrar is `alpha`, and it is created on day 0.

mod afilias;
mod after_import;
mod billing;
mod commands;
mod host_objects;
mod hosts;
mod imported;
mod koeln;
mod locks;
mod malformed;
mod names;
mod overdue;
mod policies;
mod reasons;
mod releases;
mod reviewed;
mod safeguards;
mod statuses;
mod timers;
mod top;

use std::cell::Cell;

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use crate::harness::{Run, Site};

const DAY_0: &str = "2027-01-01T12:00:00Z";
const TWO_NS: &str = "--ns ns1.host.example --ns ns2.host.example";
const SECRET: &str = "Rh3in-4711";
const REQUEST: &str = "transfer request dom.koeln --auth-info Rh3in-4711";

/// The actor that takes no `--registrar`.
const STAFF: &str = "";

/// A site with a clock.
struct Registry {
    site: Site,
    now: Cell<Timestamp>,
}

impl Registry {
    fn new(policy: &str) -> Self {
        Self {
            site: Site::new(&defaults(policy)),
            now: Cell::new(time(0)),
        }
    }

    /// A registry whose policy is a built-in one with some text replaced.
    fn changed(policy: &str, changes: &[(&str, &str)]) -> Self {
        let registry = Self::new("policy.toml");
        let mut text = registry.site.ok(&format!("policy {policy}")).stdout;
        for (old, new) in changes {
            assert!(text.contains(old), "no {old:?} in {policy}");
            text = text.replace(old, new);
        }
        registry.site.write("policy.toml", text);
        registry
    }

    fn with_domain(policy: &str) -> Self {
        let registry = Self::new(policy);
        registry.create("dom.koeln");
        registry
    }

    #[track_caller]
    fn create(&self, name: &str) -> &Self {
        self.ok(
            "alpha",
            &format!("create {name} {TWO_NS} --auth-info {SECRET}"),
        )
    }

    /// Imports rows of `name,status,nameservers,registrar,created,expires`.
    #[track_caller]
    fn import(&self, rows: &str) -> &Self {
        let header = "name,status,nameservers,registrar,created,expires";
        self.site.write("in.csv", format!("{header}\n{rows}\n"));
        self.run(STAFF, "import in.csv").exits(0);
        self
    }

    fn day(&self, day: i64) -> &Self {
        self.now.set(time(day));
        self
    }

    /// Sets the clock to the last second before a day's timers.
    fn just_before(&self, day: i64) -> &Self {
        self.now
            .set(time(day - 1) + SignedDuration::from_secs(86_399));
        self
    }

    fn run(&self, actor: &str, line: &str) -> Run {
        let flag = if actor == STAFF { "" } else { "--registrar" };
        let now = self.now.get();
        self.site.run(&format!("{line} --now {now} {flag} {actor}"))
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        self.run(STAFF, &format!("{line} --json")).exits(0).json()
    }

    /// Runs a `domain` command, which must succeed.
    #[track_caller]
    fn ok(&self, actor: &str, line: &str) -> &Self {
        self.run(actor, &format!("domain {line}")).exits(0);
        self
    }

    /// Runs a `domain` command, which must be refused with an EPP code and change nothing.
    #[track_caller]
    fn refuses(&self, code: u16, actor: &str, line: &str) -> &Self {
        let name = line.split(' ').find(|word| word.contains('.')).unwrap();
        let show = || self.run(STAFF, &format!("domain show {name} --json"));
        let before = show().stdout;
        let run = self.run(actor, &format!("domain {line} --json")).exits(3);
        assert_eq!(run.json()["code"], code, "{}", run.stderr);
        assert!(run.stderr.contains(&format!("EPP {code}")), "{run:?}");
        assert_eq!(show().stdout, before);
        self
    }

    #[track_caller]
    fn show(&self) -> Value {
        self.json("domain show dom.koeln")
    }

    /// Asserts the EPP statuses and the grace statuses.
    #[track_caller]
    fn is(&self, epp: &str, grace: &str) -> &Self {
        let domain = self.show();
        let found = (words(&domain["status"]), words(&domain["rgp_status"]));
        assert_eq!(found, (epp.to_owned(), grace.to_owned()));
        self
    }

    #[track_caller]
    fn is_free(&self) -> &Self {
        let show = self.run(STAFF, "domain show dom.koeln");
        show.exits(3).says("EPP 2303");
        self
    }

    #[track_caller]
    fn expires(&self, date: &str) -> &Self {
        assert_eq!(self.show()["expires"], format!("{date}T12:00:00Z"));
        self
    }

    #[track_caller]
    fn belongs_to(&self, registrar: &str) -> &Self {
        assert_eq!(self.show()["registrar"], registrar);
        self
    }

    /// Builds the zone, and gives the data of the records of one name and type.
    #[track_caller]
    fn records(&self, name: &str, rtype: &str) -> Vec<String> {
        self.run(STAFF, "build koeln").exits(0);
        let data = |line: &String| {
            let fields: Vec<_> = line.splitn(5, ' ').collect();
            (fields[0] == format!("{name}.") && fields[3] == rtype).then(|| fields[4].to_owned())
        };
        self.site.zone("koeln").iter().filter_map(data).collect()
    }

    #[track_caller]
    fn in_zone(&self, published: bool) -> &Self {
        assert_eq!(self.show()["published"], published);
        assert_eq!(!self.records("dom.koeln", "NS").is_empty(), published);
        self
    }

    #[track_caller]
    fn history(&self) -> Vec<Value> {
        list(&self.json("domain history dom.koeln")["history"])
    }

    /// Asserts the domain's charges and refunds, each like `charge alpha create 1`.
    #[track_caller]
    fn billed(&self, expected: &[&str]) -> &Self {
        let lines = self.history();
        let bills = lines.iter().filter(|line| !line["item"].is_null());
        let bills = bills.map(|line| fields(line, "action registrar item years"));
        assert_eq!(bills.collect::<Vec<_>>(), expected);
        self
    }

    /// Asserts that both registrars' latest notice holds `text`.
    #[track_caller]
    fn told_both(&self, text: &str) -> &Self {
        for id in ["alpha", "beta"] {
            let notices = list(&self.json(&format!("registrar notices {id}"))["notices"]);
            let last = fields(notices.last().expect(id), "name detail");
            assert!(
                last.starts_with("dom.koeln") && last.contains(text),
                "{last}"
            );
        }
        self
    }
}

/// Unsigned zones, which are so small that any change would trip the guards.
fn defaults(policy: &str) -> String {
    format!(
        "[defaults]\npolicy = \"{policy}\"\ndnssec = false\n\
         max_removed_percent = 100\nmax_changed_percent = 100\n"
    )
}

fn time(day: i64) -> Timestamp {
    DAY_0.parse::<Timestamp>().unwrap() + SignedDuration::from_hours(24 * day)
}

fn list(value: &Value) -> Vec<Value> {
    value.as_array().unwrap().clone()
}

/// A JSON list as text with spaces between.
fn words(value: &Value) -> String {
    let text = |value: &Value| value.to_string().trim_matches('"').to_owned();
    list(value).iter().map(text).collect::<Vec<_>>().join(" ")
}

/// Some fields of a JSON object as text with spaces between.
fn fields(object: &Value, keys: &str) -> String {
    words(&keys.split(' ').map(|key| object[key].clone()).collect())
}
