//! Clocks and memory.

use std::fmt::Display;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::harness::{Run, Site, binary};

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Seconds(pub f64);

#[derive(Clone, Copy)]
pub struct Megabytes(pub f64);

#[derive(Clone, Copy)]
pub struct PerSecond(pub f64);

pub trait Figure: Display + Copy {
    /// Grows as the figure gets worse.
    fn value(self) -> f64;
}

impl Figure for PerSecond {
    fn value(self) -> f64 {
        1.0 / self.0
    }
}

impl Display for PerSecond {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:.0}/s", self.0)
    }
}

impl std::ops::Add for Seconds {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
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
pub fn quantile<F: Figure>(samples: impl IntoIterator<Item = F>, share: f64) -> F {
    let mut samples: Vec<_> = samples.into_iter().collect();
    samples.sort_by(|a, b| a.value().total_cmp(&b.value()));
    samples[((samples.len() - 1) as f64 * share).round() as usize]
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
    cost_with_exit(site, line, 0)
}

/// The command's output goes to the file `output`.
pub fn cost_with_exit(site: &Site, line: &str, exit: i32) -> Cost {
    // What earlier steps left unwritten must not be billed to this one.
    site.tool("sync");
    let _ = std::fs::remove_file(site.path("output"));
    let mut command = Command::new("time");
    command.args(["--quiet", "-f", "%M", "-o", "memory"]);
    command.args(["sh", "-c", "exec \"$@\" > output", "sh"]);
    for word in line.split(' ') {
        match word {
            "zonegen" => command.arg(binary()),
            other => command.arg(other),
        };
    }
    let time = timed(|| drop(Run::of(command.current_dir(site.root())).exits(exit)));
    let memory = from_kib(&site.read("memory"));
    Cost { time, memory }
}

/// The most memory that a running process has had resident.
pub fn peak_memory(process: u32) -> Megabytes {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    from_kib(status.split_once("VmHWM:").unwrap().1)
}

/// The processor time that a running process has used, in the kernel's ticks.
pub fn processor_ticks(process: u32) -> u64 {
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat")).unwrap();
    // After the name in brackets come the state, ten other fields, and user and system time.
    let fields = stat.rsplit_once(')').unwrap().1.split_whitespace();
    fields
        .skip(11)
        .take(2)
        .map(|it| it.parse::<u64>().unwrap())
        .sum()
}

fn from_kib(text: &str) -> Megabytes {
    let kib: f64 = text.split_whitespace().next().unwrap().parse().unwrap();
    Megabytes(kib * 1024.0 / 1e6)
}
