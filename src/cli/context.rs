//! What every command gets: the global flags, the clock and the terminal.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use clap::Args;
use jiff::Timestamp;
use serde::Serialize;

use super::exit::Failure;
use crate::clock::{self, CheckedTime};
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Name, NameError};

#[derive(Args, Clone)]
#[command(next_help_heading = "Global options")]
pub struct Context {
    /// The settings file. Paths in it are relative to its folder
    #[arg(short, long, global = true, value_name = "FILE")]
    #[arg(env = "ZONEGEN_CONFIG", default_value = "zonegen.toml")]
    pub config: PathBuf,
    /// Print one JSON document on standard output
    #[arg(long, global = true)]
    pub json: bool,
    /// Print nothing when all is well
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// Log each step and its time on standard error, as ZONEGEN_LOG=debug does
    #[arg(short, long, global = true)]
    pub verbose: bool,
    /// Set the clock for this command, like 2027-01-31T12:00:00Z
    #[arg(long = "now", global = true, value_name = "TIME", value_parser = parse_time)]
    pub set_time: Option<Timestamp>,
    /// Act as this registrar, not as the registry
    #[arg(long, global = true, value_name = "ID")]
    pub registrar: Option<String>,
}

impl Context {
    pub fn settings(&self) -> Result<Settings, Failure> {
        Ok(Settings::load(&self.config)?)
    }

    /// The time in whole seconds, unchecked. Nothing lasting may follow from it.
    pub fn now(&self) -> Timestamp {
        clock::whole_seconds(self.set_time.unwrap_or_else(Timestamp::now))
    }

    /// The checked time, for a command that writes nothing.
    pub fn time_to_read(&self, settings: &Settings) -> Result<CheckedTime, Failure> {
        match self.set_time {
            Some(_) => Ok(CheckedTime::set_by_hand(self.now())),
            None => Ok(clock::read(settings)?),
        }
    }

    /// The checked time, noted so that later commands can tell a jump.
    pub fn time_to_write(&self, settings: &Settings) -> Result<CheckedTime, Failure> {
        match self.set_time {
            Some(_) => Ok(CheckedTime::set_by_hand(self.now())),
            None => Ok(clock::read_and_note(settings)?),
        }
    }

    /// The checked time for a change to the store. It warns of a jump, even under `-q`.
    pub fn time_for_store(&self, settings: &Settings) -> Result<CheckedTime, Failure> {
        let time = self.time_to_write(settings)?;
        if let Some(jump) = time.jump() {
            note("warning", jump);
        }
        Ok(time)
    }

    /// Prints what a command did: as JSON, as text, or under `-q` not at all.
    pub fn report(&self, json: &impl Serialize, text: impl FnOnce() -> String) -> io::Result<()> {
        if self.quiet && !self.json {
            return Ok(());
        }
        self.answer(json, text)
    }

    /// Prints what a command was asked for, or what is wrong, even under `-q`.
    pub fn answer(&self, json: &impl Serialize, text: impl FnOnce() -> String) -> io::Result<()> {
        let text = if self.json {
            serde_json::to_string_pretty(json)?
        } else {
            text()
        };
        let mut out = self.stdout();
        if !text.is_empty() {
            writeln!(out, "{}", text.trim_end_matches('\n'))?;
        }
        out.flush()
    }

    /// Standard output for long results. Flush it at the end.
    pub fn stdout(&self) -> impl Write + use<> {
        io::BufWriter::with_capacity(1 << 16, Stdout)
    }

    /// Prints a warning, unless under `-q`.
    pub fn warn(&self, message: impl Display) {
        if !self.quiet {
            note("warning", message);
        }
    }

    pub fn colour(&self) -> bool {
        io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|v| v.is_empty())
    }

    /// A spinner with a message, which shows only on a terminal and clears itself when dropped.
    pub fn progress(&self, message: &str) -> indicatif::ProgressBar {
        if self.quiet || self.verbose || !io::stderr().is_terminal() {
            return indicatif::ProgressBar::hidden();
        }
        let bar = indicatif::ProgressBar::new_spinner().with_message(message.to_owned());
        bar.enable_steady_tick(std::time::Duration::from_millis(120));
        bar.with_finish(indicatif::ProgressFinish::AndClear)
    }
}

/// Prints a line on standard error. Unlike `eprintln!`, it survives a closed pipe.
pub fn note(level: &str, message: impl Display) {
    let line = super::wrap::for_stderr(format!("{level}: {message}"));
    let _ = writeln!(io::stderr(), "{line}");
}

/// Standard output, on which a closed pipe is no error.
struct Stdout;

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        unless_closed(io::stdout().write(bytes), bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        unless_closed(io::stdout().flush(), ())
    }
}

fn unless_closed<T>(result: io::Result<T>, instead: T) -> io::Result<T> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(instead),
        other => other,
    }
}

/// Signatures hold 32-bit times, which end in 2106.
pub fn parse_time(text: &str) -> Result<Timestamp, &'static str> {
    let in_utc = || {
        let civil: jiff::civil::DateTime = text.parse().ok()?;
        jiff::tz::Offset::UTC.to_timestamp(civil).ok()
    };
    let time = text.parse().ok().or_else(in_utc);
    time.filter(|time| (86_400..4_102_444_800).contains(&time.as_second()))
        .ok_or("write a time from 1970 to 2099, like 2027-01-31T12:00:00Z")
}

/// Reads a zone's name from the command line, where the root is `.` or `root`.
pub fn zone_name(text: &str) -> Result<Name, NameError> {
    if text.eq_ignore_ascii_case("root") {
        return Ok(Name::root());
    }
    // People write a TLD as `.koeln`.
    match text.strip_prefix('.') {
        Some(rest) if !rest.is_empty() => rest.parse(),
        _ => text.parse(),
    }
}

pub fn find_zone<'a>(settings: &'a Settings, name: &Name) -> Result<&'a ZoneSettings, Failure> {
    settings.zone(name).ok_or_else(|| {
        let known: Vec<_> = settings
            .zones
            .iter()
            .map(|z| z.origin.to_string())
            .collect();
        let known = known.join(", ");
        Failure::refused(format!(
            "there is no zone {name}; the settings have {known}"
        ))
    })
}

/// The named zones, or all if none is named.
pub fn select_zones<'a>(
    settings: &'a Settings,
    names: &[Name],
) -> Result<Vec<&'a ZoneSettings>, Failure> {
    for name in names {
        find_zone(settings, name)?;
    }
    let wanted = |zone: &&ZoneSettings| names.is_empty() || names.contains(&zone.origin);
    Ok(settings.zones.iter().filter(wanted).collect())
}
