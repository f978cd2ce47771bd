//! Clocks, memory and the table.

use std::fmt::Display;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::harness::{Run, Site};

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Seconds(pub f64);

#[derive(Clone, Copy)]
pub struct Megabytes(pub f64);

pub struct PerSecond(pub f64);

pub trait Figure: Display + Copy {
    fn value(self) -> f64;
}

impl Figure for Seconds {
    fn value(self) -> f64 {
        self.0
    }
}

impl Figure for Megabytes {
    fn value(self) -> f64 {
        self.0
    }
}

impl Display for Seconds {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0 {
            ..1.0 => write!(f, "{:.0} ms", self.0 * 1000.0),
            ..10.0 => write!(f, "{:.2} s", self.0),
            _ => write!(f, "{:.1} s", self.0),
        }
    }
}

impl Display for Megabytes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:.0} MB", self.0)
    }
}

pub fn timed(work: impl FnOnce()) -> Seconds {
    let start = Instant::now();
    work();
    Seconds(start.elapsed().as_secs_f64())
}

/// The value that this share of `samples` does not exceed.
pub fn quantile(samples: impl IntoIterator<Item = Seconds>, share: f64) -> Seconds {
    let mut samples: Vec<_> = samples.into_iter().collect();
    samples.sort_by(|a, b| a.0.total_cmp(&b.0));
    samples[((samples.len() - 1) as f64 * share).round() as usize]
}

pub fn median(runs: usize, run: impl FnMut(usize) -> Seconds) -> Seconds {
    quantile((0..runs).map(run), 0.5)
}

/// Asks every millisecond, which costs the server next to nothing.
pub fn poll(mut done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(
            start.elapsed().as_secs() < 1800,
            "a server made no progress"
        );
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[derive(Clone, Copy)]
pub struct Cost {
    pub time: Seconds,
    pub memory: Megabytes,
}

/// Runs a command line in `site` under GNU time; it must succeed.
pub fn cost(site: &Site, line: &str) -> Cost {
    // What earlier steps left unwritten must not be billed to this one.
    site.tool("sync");
    let words = line.split(' ').map(|word| match word {
        "zonegen" => env!("CARGO_BIN_EXE_zonegen"),
        other => other,
    });
    let mut command = Command::new("time");
    command.args(["-f", "%M", "-o", "memory"]).args(words);
    let time = timed(|| drop(Run::of(command.current_dir(site.root())).exits(0)));
    let memory = from_kib(&site.read("memory"));
    Cost { time, memory }
}

/// The most memory that a running process has had resident.
pub fn peak_memory(process: u32) -> Megabytes {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    from_kib(status.split_once("VmHWM:").unwrap().1)
}

fn from_kib(text: &str) -> Megabytes {
    let kib: f64 = text.split_whitespace().next().unwrap().parse().unwrap();
    Megabytes(kib * 1024.0 / 1e6)
}

/// Prints Markdown, a row as soon as it is measured.
pub struct Table(());

impl Table {
    pub fn start() -> Self {
        println!("| Work | zonegen | Against | Its figure | Ratio |\n|---|--:|---|--:|--:|");
        Self(())
    }

    /// The ratio is the other's figure over zonegen's, so above 1 zonegen is ahead.
    pub fn row<F: Figure>(&self, work: &str, ours: F, other: &str, theirs: F) {
        let ratio = theirs.value() / ours.value();
        println!("| {work} | {ours} | {other} | {theirs} | {ratio:.2} |");
    }

    /// Here more is better, so the ratio is zonegen's figure over the other's.
    pub fn rate_row(&self, work: &str, ours: PerSecond, other: &str, theirs: PerSecond) {
        let ratio = ours.0 / theirs.0;
        println!(
            "| {work} | {:.0}/s | {other} | {:.0}/s | {ratio:.2} |",
            ours.0, theirs.0
        );
    }

    pub fn alone(&self, work: &str, ours: impl Figure) {
        println!("| {work} | {ours} | | | |");
    }
}
