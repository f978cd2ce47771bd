//! The README's tour: the demo, a hold, and a Knot secondary.

use super::{Example, Reader};
use crate::harness::page::{shell, shell_command};
use crate::harness::peers::process::Process;
use crate::harness::peers::{Port, Signal};
use crate::harness::{Site, wait_for};

const PAGE: &str = include_str!("../../../README.md");
const TOUR: &str = "A hold, from the registry to a secondary";

/// Runs a small demo, and publishes the hold.
fn demo_with_hold() -> Reader {
    let mut reader = Reader::new(PAGE, Site::empty());
    let small_demo = "zonegen demo --domains 600";
    reader
        .page
        .replace("cargo run --release -- demo", small_demo);
    reader.page.replace("cargo test", "true");
    reader.ok("zonegen");
    assert!(reader.publishes("xn--mller-kva.koeln"));

    let examples = reader.examples(TOUR);
    assert_eq!(examples.len(), 3);
    for (example, code) in examples.iter().zip([0, 1, 0]) {
        reader.repeat(example, code);
    }
    reader
}

#[test]
fn a_hold_takes_a_domain_out_of_the_demo() {
    let reader = demo_with_hold();
    assert!(!reader.publishes("xn--mller-kva.koeln"));
    reader.site.ok("verify zones/koeln.zone");
}

/// Uncomments the tables `[[tsig]]` and `[[secondary]]`.
fn uncomment(settings: &str) -> String {
    let (before, rest) = settings.split_once("# [[tsig]]").unwrap();
    let (tables, after) = rest.split_once("\n\n").unwrap();
    let tables = tables.replace("\n# ", "\n");
    format!("{before}[[tsig]]{tables}\n\n{after}")
}

/// Runs a line that ends with `&` as a process that the test can stop.
fn start_job(site: &Site, job: &str) -> Process {
    let script = match job.strip_prefix('(') {
        Some(group) => group.trim_end_matches(')').to_owned(),
        None => format!("exec {job}"),
    };
    Process::start(&mut shell_command(site.root(), &script), Signal::TERM)
}

fn wait_for_answer(site: &Site, example: &Example) {
    // kdig reads and prints umlauts only in a UTF-8 locale.
    let script = format!("export LC_ALL=C.UTF-8; {}", example.command);
    wait_for(&example.command, || {
        let mut run = shell(site.root(), &script);
        // The page shows the records without the empty line that kdig may put first.
        run.stdout = run.stdout.trim_start().to_owned();
        example.matches(&run)
    });
}

#[test]
#[ignore = "needs knotd and kdig"]
fn knot_follows_the_demo() {
    let mut reader = demo_with_hold();
    let [primary, secondary] = [(); 2].map(|()| Port::reserve());
    let settings = uncomment(&reader.site.read("zonegen.toml"))
        .replace("127.0.0.1:5300", &primary.address.to_string())
        .replace("127.0.0.1:5301", &secondary.address.to_string());
    reader.site.write("zonegen.toml", settings);
    reader.page.replace("5301", secondary.address.port());

    let mut jobs = Vec::new();
    for line in reader.page.take(TOUR, "sh") {
        match line.strip_suffix(" &") {
            Some(job) => jobs.push(start_job(&reader.site, job)),
            None => drop(shell(reader.site.root(), &line).exits(0)),
        }
    }
    let examples = reader.examples(TOUR);
    wait_for_answer(&reader.site, &examples[0]);
    reader.repeat(&examples[1], 0);
    wait_for_answer(&reader.site, &examples[2]);
    reader.page.assert_all_taken();
}
