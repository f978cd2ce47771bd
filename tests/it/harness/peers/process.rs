//! A server that a test started, with its output in a file.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::harness::wait_for;

pub struct Process {
    child: Child,
    log: tempfile::NamedTempFile,
    /// What ends it when the test does.
    last_signal: Signal,
}

impl Process {
    pub fn start(command: &mut Command, last_signal: Signal) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let output = || log.as_file().try_clone().unwrap();
        command.stdin(Stdio::null());
        let child = command.stdout(output()).stderr(output()).spawn();
        Self {
            child: child.unwrap_or_else(|e| panic!("{command:?}: {e}")),
            log,
            last_signal,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Standard output and error so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_for(&format!("{text:?} in the log"), || {
            self.log().contains(text)
        });
    }

    /// Like [`wait_for`], but fails at once if the process ends.
    #[track_caller]
    pub fn wait_until(&mut self, what: &str, mut done: impl FnMut(&Self) -> bool) {
        wait_for(what, || {
            assert!(self.is_running(), "it ended before {what}");
            done(self)
        });
    }

    pub fn signal(&mut self, signal: Signal) {
        // Once it has been waited for, its id may be another's.
        if self.is_running() {
            kill_process(Pid::from_child(&self.child), signal).unwrap();
        }
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Waits for its end; `None` if a signal ended it.
    #[track_caller]
    pub fn exit_code(&mut self) -> Option<i32> {
        wait_for("the process to end", || !self.is_running());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(self.last_signal);
        let start = Instant::now();
        while self.is_running() && start.elapsed().as_secs() < 10 {
            std::thread::sleep(Duration::from_millis(10));
        }
        self.signal(Signal::KILL);
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(60)..].join("\n");
            eprintln!("--- the end of the log of process {}:\n{tail}", self.id());
        }
    }
}
