//! The thread that keeps the log, the note for `status` and systemd's watchdog up to date.

use std::sync::Arc;
use std::time::Duration;

use tracing::debug;

use super::monitor::Monitor;
use super::systemd;
use crate::inspect::ServeNote;

const TICK: Duration = Duration::from_millis(500);

/// Runs until the process ends.
pub fn start(monitor: Arc<Monitor>) -> std::io::Result<()> {
    let watchdog = systemd::watchdog_interval();
    let work = move || {
        let mut written = None;
        loop {
            // Problems also begin by the mere passing of time.
            let (settings, problems) = monitor.judge();
            let is_noted = written.as_ref() == Some(&problems);
            if !is_noted || ServeNote::give_sign_of_life(&settings).is_err() {
                match problems.write(&settings) {
                    Ok(()) => written = Some(problems),
                    Err(error) => {
                        debug!("cannot save the list of problems for `zonegen status`: {error}")
                    }
                }
            }
            // A restart can help a loop that hangs. Against the other problems it would not.
            if watchdog.is_some() && !monitor.is_loop_stuck() {
                systemd::tell(sd_notify::NotifyState::Watchdog);
            }
            std::thread::sleep(watchdog.map_or(TICK, |interval| interval.min(TICK)));
        }
    };
    std::thread::Builder::new()
        .name("ticker".into())
        .spawn(work)?;
    Ok(())
}
