//! The `before_publish` and `after_publish` commands.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use crate::config::{Settings, ZoneSettings};
use crate::dns::Serial;

/// How much of a failed command's output is shown.
const OUTPUT_TAIL: u64 = 2000;

/// One version of a zone, as a hook is told of it.
pub struct Hook<'a> {
    pub settings: &'a Settings,
    pub zone: &'a ZoneSettings,
    pub serial: Serial,
    pub file: &'a Path,
}

impl Hook<'_> {
    /// The file is the last argument, unless `{file}` puts it elsewhere.
    pub fn before_publish(&self) -> Result<(), HookError> {
        let mut words = self.zone.before_publish.clone();
        if !words.is_empty() && !words.iter().any(|word| word.contains("{file}")) {
            words.push("{file}".to_owned());
        }
        self.run(&words)
    }

    pub fn after_publish(&self) -> Result<(), HookError> {
        self.run(&self.zone.after_publish)
    }

    /// Runs an argument list in the settings' folder, without a shell.
    fn run(&self, words: &[String]) -> Result<(), HookError> {
        let Some(program) = words.first() else {
            return Ok(());
        };
        let program = program.clone();
        match self.wait_for(words) {
            Ok((Some(status), _)) if status.success() => Ok(()),
            Ok((Some(status), output)) => Err(HookError::Failed {
                program,
                status,
                output,
            }),
            Ok((None, _)) => Err(HookError::Slow(program, self.zone.hook_timeout.as_secs())),
            Err(cause) => Err(HookError::Start(program, cause)),
        }
    }

    /// The exit status, or `None` after the time-out, and the end of the output.
    fn wait_for(&self, words: &[String]) -> io::Result<(Option<ExitStatus>, String)> {
        let folder = std::path::absolute(self.settings.folder.join("."))?;
        let file = std::path::absolute(self.file)?.display().to_string();
        let (zone, serial) = (self.zone.origin.to_string(), self.serial.to_string());
        let fill = |word: &String| {
            let word = word.replace("{zone}", &zone).replace("{serial}", &serial);
            word.replace("{file}", &file)
        };
        let program = match words[0].contains('/') {
            true => folder.join(&words[0]),
            false => words[0].clone().into(),
        };
        // A file, unlike a pipe, is not held open against us by a daemon that the command starts.
        let mut output = tempfile::tempfile_in(self.settings.state_folder())?;
        let mut child = Command::new(program)
            .args(words[1..].iter().map(fill))
            .current_dir(folder)
            .env("ZONEGEN_ZONE", &zone)
            .env("ZONEGEN_SERIAL", &serial)
            .env("ZONEGEN_ZONE_FILE", &file)
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output.try_clone()?)
            .spawn()?;
        let start = Instant::now();
        let status = loop {
            match child.try_wait()? {
                None if start.elapsed() < self.zone.hook_timeout => {}
                None => break child.kill().and_then(|()| child.wait()).map(|_| None)?,
                status => break status,
            }
            std::thread::sleep(Duration::from_millis(5));
        };
        let (length, mut tail) = (output.metadata()?.len(), Vec::new());
        output.seek(SeekFrom::Start(length.saturating_sub(OUTPUT_TAIL)))?;
        output.take(OUTPUT_TAIL).read_to_end(&mut tail)?;
        Ok((status, String::from_utf8_lossy(&tail).trim().to_owned()))
    }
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
}
