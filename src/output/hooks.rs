//! The `before_publish` and `after_publish` commands.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use tracing::debug;

use super::OutputError;
use super::files::RenderedZone;
use super::on_disk::OnDiskState;
use super::process_tree::ProcessMark;
use super::progress::OutputProgress;
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Name, Serial};
use crate::files::{FileError, Lock};
use crate::note::{self, NewerNoteError};

/// How many bytes of a failed command's output are shown.
const OUTPUT_TAIL: u64 = 2000;

/// Has `before_publish` judge a rendered zone. It is killed as soon as `is_interrupted`.
pub fn ask_before_publish(
    settings: &Settings,
    zone: &ZoneSettings,
    rendered: &RenderedZone<'_>,
    serial: Serial,
    is_interrupted: &dyn Fn() -> bool,
) -> Result<(), HookError> {
    // The file is the last argument, unless `{file}` puts it elsewhere.
    let mut words = zone.before_publish.clone();
    if !words.iter().any(|word| word.contains("{file}")) {
        words.push("{file}".to_owned());
    }
    let call = HookCall {
        settings,
        zone,
        serial,
        file: rendered.temporary_path(),
        is_interrupted,
    };
    call.run(&words)
}

/// Notes for `status` what `before_publish` said to the last change.
pub fn note_veto(
    settings: &Settings,
    zone: &ZoneSettings,
    veto: String,
) -> Result<(), OutputError> {
    OutputProgress::update(settings, &zone.origin, |it| it.veto = Some(veto))
}

pub fn forget_veto(settings: &Settings, zone: &ZoneSettings) -> Result<(), OutputError> {
    if HookFailures::read(settings, zone)?.veto.is_none() {
        return Ok(());
    }
    OutputProgress::update(settings, &zone.origin, |it| it.veto = None)
}

/// Runs `after_publish`, unless it has succeeded for this version's files.
pub(super) fn run_after_publish(
    settings: &Settings,
    zone: &ZoneSettings,
    serial: Serial,
) -> Result<(), OutputError> {
    let origin = &zone.origin;
    // A zone's hooks run one at a time. Publishing does not take this lock, so it never waits.
    let _lock = Lock::take(&note::path(settings, origin, "hook.lock"))?;
    let before = OutputProgress::read(settings, origin)?;
    if before.hook == Some(serial) {
        return Ok(());
    }
    if OnDiskState::read(settings, origin)?.is_ahead_of(serial) {
        // Whoever wrote the newer files runs the hook for them.
        return Ok(());
    }
    let call = HookCall {
        settings,
        zone,
        serial,
        file: &settings.zone_file(origin),
        is_interrupted: &|| false,
    };
    let result = call.run(&zone.after_publish);
    OutputProgress::update(settings, origin, |progress| {
        // A zone file that was written while the hook ran still needs a run of its own.
        if result.is_ok() && progress.zone_file == before.zone_file {
            progress.hook = Some(serial);
        } else {
            progress.hook = None;
        }
        progress.hook_failure = result.as_ref().err().map(ToString::to_string);
    })?;
    result.map_err(OutputError::AfterPublish)
}

/// The serial for which `after_publish` last ran on this machine, if it succeeded.
pub fn last_hook_success(
    settings: &Settings,
    origin: &Name,
) -> Result<Option<Serial>, NewerNoteError> {
    Ok(OutputProgress::read(settings, origin)?.hook)
}

/// A command holds this from before its commit until its `after_publish` has run.
pub fn begin_delivery(settings: &Settings, zone: &ZoneSettings) -> Result<Lock, FileError> {
    Lock::share(&note::path(settings, &zone.origin, "delivery.lock"))
}

/// Waits for the commands that have published a version and not yet run its `after_publish`: the
/// lock is free once each has let go of its share, whether or not the hook succeeded.
pub fn wait_for_deliveries(settings: &Settings, zone: &ZoneSettings) -> Result<(), FileError> {
    Lock::take(&note::path(settings, &zone.origin, "delivery.lock"))?;
    Ok(())
}

/// How the hooks of a zone failed when they last ran on this machine.
#[derive(Clone, Default)]
pub struct HookFailures {
    pub veto: Option<String>,
    pub after_publish: Option<String>,
}

impl HookFailures {
    pub fn read(settings: &Settings, zone: &ZoneSettings) -> Result<Self, NewerNoteError> {
        let progress = OutputProgress::read(settings, &zone.origin)?;
        // A hook that has left the settings no longer counts.
        let mut failures = Self::default();
        if !zone.before_publish.is_empty() {
            failures.veto = progress.veto;
        }
        if !zone.after_publish.is_empty() {
            failures.after_publish = progress.hook_failure;
        }
        Ok(failures)
    }
}

/// One version of a zone, as a hook is told of it.
struct HookCall<'a> {
    settings: &'a Settings,
    zone: &'a ZoneSettings,
    serial: Serial,
    file: &'a Path,
    is_interrupted: &'a dyn Fn() -> bool,
}

impl HookCall<'_> {
    /// Runs a program with its arguments in the settings' folder, without a shell.
    fn run(&self, words: &[String]) -> Result<(), HookError> {
        let Some((program, arguments)) = words.split_first() else {
            return Ok(());
        };
        let started = Instant::now();
        let cannot_run = |cause| HookError::Start(program.clone(), cause);
        // A file, unlike a pipe, is not held open against us by a daemon that the command starts.
        let output = tempfile::tempfile_in(self.settings.state_folder()).map_err(cannot_run)?;
        let mark = ProcessMark::new();
        let mut command = self
            .command(program, arguments, &output)
            .map_err(cannot_run)?;
        mark.put_on(&mut command);
        let mut child = command.spawn().map_err(cannot_run)?;
        let end = self.wait_or_kill(&mut child, &mark).map_err(cannot_run)?;
        debug!(zone = %self.zone.origin, program, ?end, took = ?started.elapsed(), "ran a hook");
        match end {
            HookEnd::Exited(status) if status.success() => Ok(()),
            HookEnd::Interrupted => Err(HookError::Interrupted),
            HookEnd::Exited(status) => Err(HookError::Failed {
                program: program.clone(),
                status,
                output: read_tail(output).map_err(cannot_run)?,
            }),
            HookEnd::TimedOut => Err(HookError::Slow(
                program.clone(),
                self.zone.hook_timeout.as_secs(),
            )),
        }
    }

    fn command(&self, program: &str, arguments: &[String], output: &File) -> io::Result<Command> {
        let folder = std::path::absolute(self.settings.folder.join("."))?;
        let file = std::path::absolute(self.file)?.display().to_string();
        let zone = self.zone.origin.to_string();
        let serial = self.serial.to_string();
        let fill_in = |word: &String| {
            word.replace("{zone}", &zone)
                .replace("{serial}", &serial)
                .replace("{file}", &file)
        };
        // As in a shell, only a name without a slash is looked up on the PATH.
        let program = if program.contains('/') {
            folder.join(program)
        } else {
            PathBuf::from(program)
        };
        let mut command = Command::new(program);
        command
            .args(arguments.iter().map(fill_in))
            .current_dir(folder)
            .env("ZONEGEN_ZONE", &zone)
            .env("ZONEGEN_SERIAL", &serial)
            .env("ZONEGEN_ZONE_FILE", &file)
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output.try_clone()?);
        Ok(command)
    }

    fn wait_or_kill(&self, child: &mut Child, mark: &ProcessMark) -> io::Result<HookEnd> {
        let started = Instant::now();
        let end = loop {
            if let Some(status) = child.try_wait()? {
                return Ok(HookEnd::Exited(status));
            }
            if started.elapsed() >= self.zone.hook_timeout {
                break HookEnd::TimedOut;
            }
            if (self.is_interrupted)() {
                break HookEnd::Interrupted;
            }
            std::thread::sleep(Duration::from_millis(5));
        };
        // A step that ran on could later put an old zone in the place of a newer one.
        mark.kill_all(child);
        child.wait()?;
        Ok(end)
    }
}

#[derive(Debug)]
enum HookEnd {
    Exited(ExitStatus),
    TimedOut,
    Interrupted,
}

fn read_tail(mut output: File) -> io::Result<String> {
    let length = output.metadata()?.len();
    output.seek(SeekFrom::Start(length.saturating_sub(OUTPUT_TAIL)))?;
    let mut tail = Vec::new();
    output.take(OUTPUT_TAIL).read_to_end(&mut tail)?;
    Ok(String::from_utf8_lossy(&tail).trim().to_owned())
}

#[derive(Debug, thiserror::Error)]
pub enum HookError {
    #[error("cannot run {0}: {1}")]
    Start(String, io::Error),
    #[error("{program} ended with {status}{}{output}", if output.is_empty() { "" } else { ": " })]
    Failed {
        program: String,
        status: ExitStatus,
        output: String,
    },
    #[error("{0} was stopped after {1} seconds; make it quicker, or raise hook_timeout")]
    Slow(String, u64),
    #[error("the hook was stopped so that a more urgent run could start")]
    Interrupted,
}
