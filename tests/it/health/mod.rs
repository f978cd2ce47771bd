//! One list of problems. Each fault must show alike in `status`, `/health`, the metrics and the log,
//! and be gone from all four once it is fixed.

mod faults;
mod lifecycle;
mod module;
mod postgres;
mod watchdog;

use std::collections::BTreeSet;

use crate::harness::peers::{Mark, Serve};
use crate::harness::{Site, wait_for};

const METRICS: &str = "metrics = \"127.0.0.1:0\"";

/// A row of a table of faults. `S` is what the fault happens to.
struct Fault<S> {
    name: &'static str,
    code: &'static str,
    start: fn() -> S,
    inject: fn(&mut S),
    fix: fn(&mut S),
}

/// A machine whose problems can be looked at.
trait Watched {
    fn watched(&self) -> (&Site, &Serve);
}

/// The rows run side by side, as some must wait until work counts as stuck.
fn run_table<S: Watched>(faults: &[Fault<S>]) {
    let failed: Vec<_> = std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for fault in faults {
            let thread = std::thread::Builder::new().name(fault.name.to_owned());
            threads.push((
                fault.name,
                thread.spawn_scoped(scope, || run(fault)).unwrap(),
            ));
        }
        let outcomes = threads.into_iter().map(|(name, it)| (name, it.join()));
        let failures = outcomes.filter(|(_, outcome)| outcome.is_err());
        failures.map(|(name, _)| name).collect()
    });
    assert_eq!(failed, [""; 0]);
}

fn run<S: Watched>(fault: &Fault<S>) {
    let code = fault.code;
    let mut subject = (fault.start)();
    subject.watched().1.wait_for_log(Mark::START, "ready");
    wait_for_agreement(&subject, "no problem at all", BTreeSet::is_empty);

    let mark = subject.watched().1.mark();
    (fault.inject)(&mut subject);
    wait_for_agreement(&subject, code, |codes| codes.contains(code));
    let (site, serve) = subject.watched();
    site.run("status -q")
        .exits(1)
        .says(&format!("[{code} since"));
    serve.wait_for_log(mark, &format!("[{code} since"));

    let mark = serve.mark();
    (fault.fix)(&mut subject);
    wait_for_agreement(&subject, &format!("the end of {code}"), |codes| {
        !codes.contains(code)
    });
    let (_, serve) = subject.watched();
    serve.wait_for_log(mark, &format!("the problem has ended [{code}]"));
}

/// Waits until all three list the same codes, and those are as wanted.
fn wait_for_agreement(
    subject: &impl Watched,
    what: &str,
    is_wanted: impl Fn(&BTreeSet<String>) -> bool,
) {
    let (site, serve) = subject.watched();
    let mut last_difference = None;
    wait_for(what, || {
        let of_health = codes_of_health(serve);
        if !is_wanted(&of_health) {
            return false;
        }
        let lists = [of_health, codes_of_metrics(serve), codes_of_status(site)];
        let agree = lists[0] == lists[1] && lists[0] == lists[2];
        if !agree && last_difference.as_ref() != Some(&lists) {
            let thread = std::thread::current();
            eprintln!(
                "{:?}: /health, metrics and status have {lists:?}",
                thread.name()
            );
            last_difference = Some(lists);
        }
        agree
    });
}

fn codes_of_health(serve: &Serve) -> BTreeSet<String> {
    let (status, page) = serve.http("/health");
    let code_of = |line: &str| Some(line.rsplit_once('[')?.1.split_once(" since ")?.0.to_owned());
    let codes: BTreeSet<_> = page.lines().filter_map(code_of).collect();
    assert_eq!(status, if codes.is_empty() { 200 } else { 503 }, "{page}");
    codes
}

fn codes_of_metrics(serve: &Serve) -> BTreeSet<String> {
    let (_, page) = serve.http("/metrics");
    let code_of = |line: &str| {
        let labels = line.strip_prefix("zonegen_problem_since_timestamp_seconds{")?;
        Some(
            labels
                .split_once("code=\"")?
                .1
                .split_once('"')?
                .0
                .to_owned(),
        )
    };
    let codes: Vec<_> = page.lines().filter_map(code_of).collect();
    assert!(
        page.contains(&format!("\nzonegen_problems {}\n", codes.len())),
        "{page}"
    );
    codes.into_iter().collect()
}

fn codes_of_status(site: &Site) -> BTreeSet<String> {
    let run = site.run("status --json");
    let json = run.json();
    let problems = json["problems"].as_array().unwrap();
    run.exits(if problems.is_empty() { 0 } else { 1 });
    for problem in problems {
        assert!(
            problem["since"].is_string() && problem["remedy"] != "",
            "{problem}"
        );
    }
    let codes = problems
        .iter()
        .map(|it| it["code"].as_str().unwrap().to_owned());
    codes.collect()
}
