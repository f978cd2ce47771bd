//! Writes zone files and runs `after_publish` on a thread of its own, so that serving never waits.

use std::collections::HashMap;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::monitor::{Monitor, Topic};
use crate::config::Settings;
use crate::db::Access;
use crate::dns::Name;
use crate::history::{Entry, History};
use crate::publish::{Emit, Outputs, PublishError};
use crate::zone::Version;

/// How soon files or a hook that failed are tried again.
const RETRY: Duration = Duration::from_secs(15);

/// After writing, the thread rests this many times as long, which leaves the cores to publishing.
const REST: u32 = 4;

pub struct Delivery {
    pub settings: Arc<Settings>,
    pub entry: Entry,
    pub version: Arc<Version>,
    /// The NOTIFY, if it waits for the hook.
    pub then: Option<Box<dyn FnOnce() + Send>>,
}

pub struct Deliverer {
    sender: mpsc::Sender<Delivery>,
    thread: JoinHandle<()>,
}

impl Deliverer {
    pub fn start(monitor: Arc<Monitor>) -> std::io::Result<Self> {
        let (sender, receiver) = mpsc::channel();
        let thread = std::thread::Builder::new().name("files".into());
        let thread = thread.spawn(move || work(&receiver, &monitor))?;
        Ok(Self { sender, thread })
    }

    /// A later version takes the place of one that still waits.
    pub fn send(&self, delivery: Delivery) {
        let _ = self.sender.send(delivery);
    }

    /// Writes what is waiting, and ends.
    pub fn finish(self) {
        drop(self.sender);
        let _ = self.thread.join();
    }
}

fn work(receiver: &mpsc::Receiver<Delivery>, monitor: &Monitor) {
    let mut waiting: HashMap<Name, Delivery> = HashMap::new();
    let (mut rested, mut is_open) = (Instant::now(), true);
    while is_open {
        let mut deadline = Instant::now() + RETRY;
        loop {
            match receiver.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(new) => {
                    let start = new.then.as_ref().map_or(rested, |_| Instant::now());
                    deadline = deadline.min(start);
                    waiting.insert(new.version.origin().clone(), new);
                }
                Err(error) => break is_open = error == mpsc::RecvTimeoutError::Timeout,
            }
        }
        let start = Instant::now();
        waiting.retain(|origin, delivery| {
            let result = deliver(delivery);
            // This process serves the version even if the hook failed.
            delivery.then.take().into_iter().for_each(|notify| notify());
            monitor
                .check(Topic::Files(origin.clone()), result)
                .is_none()
        });
        rested = Instant::now() + start.elapsed() * REST;
    }
}

fn deliver(delivery: &Delivery) -> Result<(), PublishError> {
    let Delivery {
        settings,
        entry,
        version,
        ..
    } = delivery;
    let Some(zone) = settings.zone(version.origin()) else {
        return Ok(());
    };
    // Opening waits for a build that is still writing the files or running the hook.
    let mut outputs = Outputs::open(settings, zone)?;
    if !settings.serve.follow_store || outputs.are_ahead_of(entry) {
        return Ok(());
    }
    outputs.write_zone_file(entry, None, || Ok(Arc::clone(version)))?;
    let history = History::open(&settings.history, Access::Read)?;
    outputs.write_ixfr_files(&history.read()?, entry, Emit::Both)?;
    outputs.run_hook(entry)
}
