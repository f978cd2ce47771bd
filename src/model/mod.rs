//! The model test: seeded random histories, run through the real pipeline on SQLite.
//!
//! Each part of the [`world`] keeps its own state, and has steps that change it. [`history`] draws
//! the steps, and the [`oracle`] judges every command by the manual. A new part, with its steps and
//! its rules, needs a file of its own and a line in each of those three.

mod content;
mod disk;
mod history;
mod machine;
mod operator;
mod oracle;
mod registry;
mod rollovers;
mod secondaries;
mod site;
mod world;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

const QUICK_HISTORIES: u64 = 20;

/// A run ends after this many failed histories.
const MOST_FAILURES: usize = 10;

const MINUTE: i64 = 60;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// How often the oracle met each situation.
type Tally = BTreeMap<String, u64>;

/// The steps of one history, a line each.
type Story = Vec<String>;

/// What a history draws its steps from.
#[derive(Clone, Copy, PartialEq)]
enum Focus {
    Everything,
    /// A serial is reused only after several faults in a row, which are rare among all the others.
    Secondaries,
    Rollovers,
}

#[test]
fn the_guarantees_hold_in_random_histories() {
    let common = [
        "a mass change was refused",
        "a mass change was accepted",
        "a hold passed a refusal",
        "a jump of the clock was reported",
        "a zone file stood in for the history",
    ];
    let play =
        |seed, story: &mut _, tally: &mut _| history::play(seed, Focus::Everything, story, tally);
    play_histories(play, &common);
}

#[test]
fn the_guarantees_hold_with_stuck_silent_and_foreign_fed_secondaries() {
    let common = [
        "a secondary applied an IXFR",
        "a silent secondary had a version that was lost",
        "status named a problem",
    ];
    let play =
        |seed, story: &mut _, tally: &mut _| history::play(seed, Focus::Secondaries, story, tally);
    play_histories(play, &common);
}

/// Even a quick run must meet the `common` situations, or the histories have lost their bite.
/// Gives the number of histories, and what they met.
fn play_histories(play: impl Fn(u64, &mut Story, &mut Tally), common: &[&str]) -> (u64, Tally) {
    let first = number_in("ZONEGEN_MODEL_SEED").unwrap_or(1);
    let histories = number_in("ZONEGEN_MODEL_HISTORIES").unwrap_or(QUICK_HISTORIES);
    let mut tally = Tally::new();
    let mut failed_seeds = Vec::new();
    for seed in first..first + histories {
        let mut story = Story::new();
        if catch_unwind(AssertUnwindSafe(|| play(seed, &mut story, &mut tally))).is_err() {
            let story = story.join("\n");
            eprintln!("ZONEGEN_MODEL_SEED={seed} ZONEGEN_MODEL_HISTORIES=1\n{story}\n");
            failed_seeds.push(seed);
        }
        if failed_seeds.len() == MOST_FAILURES {
            break;
        }
    }
    for (situation, times) in &tally {
        println!("{times:8} {situation}");
    }
    assert!(failed_seeds.is_empty(), "seeds {failed_seeds:?} failed");
    if histories >= QUICK_HISTORIES {
        for situation in common {
            assert!(tally.contains_key(*situation), "never met: {situation}");
        }
    }
    (histories, tally)
}

fn number_in(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok()?;
    let number = text.parse();
    Some(number.unwrap_or_else(|_| panic!("{variable} is {text:?}; set it to a number")))
}

/// One of `choices`, each as likely as its weight. All weights may not be 0.
fn weighted<T: Clone>(rng: &mut fastrand::Rng, choices: &[(u32, T)]) -> T {
    let mut point = rng.u32(..choices.iter().map(|(weight, _)| weight).sum::<u32>());
    for (weight, choice) in choices {
        if point < *weight {
            return choice.clone();
        }
        point -= weight;
    }
    unreachable!("the point is below the sum of the weights")
}

/// The weight of a choice that is not always possible.
fn weight_if(is_possible: bool, weight: u32) -> u32 {
    if is_possible { weight } else { 0 }
}

fn count(tally: &mut Tally, situation: &str) {
    *tally.entry(situation.to_owned()).or_default() += 1;
}
