//! NOTIFY in the background, and how long each secondary takes to follow.
//!
//! Each pair of zone and secondary has its own task, so a dead secondary delays no other. A task
//! has one NOTIFY under way at a time and then turns to the newest serial, which thins out a burst.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::time::timeout;
use tracing::{info, warn};

use super::exchange;
use crate::config::serve::{Secondary, ServeSettings};
use crate::dns::{Name, Record, Serial};
use crate::server::metrics::{Exposition, Histogram, Labels};
use crate::server::{Task, lock};
use crate::zone::Version;

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(300);
/// The bounds of the pause between two SOA queries to a secondary.
const QUICKEST_POLL: Duration = Duration::from_millis(10);
const SLOWEST_POLL: Duration = Duration::from_secs(30);
/// How many serials are timed for a secondary that lags.
const MAX_AWAITED: usize = 4096;

type Acknowledged = Box<dyn FnOnce(Serial) + Send>;
type News = watch::Receiver<Option<Arc<Announcement>>>;

#[derive(Default)]
pub struct Announcer(Mutex<BTreeMap<Name, Audience>>);

/// The secondaries of one zone.
#[derive(Default)]
struct Audience {
    latest: watch::Sender<Option<Arc<Announcement>>>,
    links: Vec<Link>,
}

struct Announcement {
    soa: Record,
    serial: Serial,
    /// Who has yet to answer, and what to call when nobody has.
    waiting: Mutex<(Vec<SocketAddr>, Option<Acknowledged>)>,
}

struct Link {
    secondary: Secondary,
    progress: Arc<Mutex<Progress>>,
    _notifier: Task,
    /// Only metrics need the secondary's serial.
    poller: Option<Task>,
}

#[derive(Clone, Default)]
struct Progress {
    answered: u64,
    failed: u64,
    /// From the last SOA query that was answered.
    serial: Option<Serial>,
    /// Whether the last SOA query was answered.
    up: bool,
    /// Serials that the secondary has yet to show, oldest first, with the time of their change.
    awaited: VecDeque<(Serial, Instant)>,
    delays: Histogram,
}

impl Announcer {
    /// A new or changed secondary is told the latest serial. Needs the server's runtime.
    pub fn configure(&self, settings: &ServeSettings, origins: &[Name]) {
        let mut zones = lock(&self.0);
        zones.retain(|origin, _| origins.contains(origin));
        for origin in origins {
            let audience = zones.entry(origin.clone()).or_default();
            audience.configure(settings, origin);
        }
    }

    pub fn announce(&self, version: &Version, changed_at: Option<Instant>, done: Acknowledged) {
        let serial = version.serial();
        let zones = lock(&self.0);
        let Some(audience) = zones.get(version.origin()) else {
            return;
        };
        for link in audience.links.iter().filter(|link| link.poller.is_some()) {
            let awaited = &mut lock(&link.progress).awaited;
            let room = awaited.len() < MAX_AWAITED;
            awaited.extend(changed_at.filter(|_| room).map(|at| (serial, at)));
        }
        let addresses: Vec<_> = (audience.links.iter().map(|l| l.secondary.address)).collect();
        let (now, later) = match addresses.is_empty() {
            true => (Some(done), None),
            false => (None, Some(done)),
        };
        audience.latest.send_replace(Some(Arc::new(Announcement {
            soa: version.soa().to_record(),
            serial,
            waiting: Mutex::new((addresses, later)),
        })));
        drop(zones);
        if let Some(done) = now {
            done(serial);
        }
    }

    pub fn write(&self, text: &mut Exposition) {
        let mut rows = Vec::new();
        for (zone, audience) in lock(&self.0).iter() {
            for link in &audience.links {
                let progress = lock(&link.progress).clone();
                rows.push((zone.clone(), link.secondary.address, progress));
            }
        }
        let each = |write: &mut dyn FnMut(&Labels<'_>, &Progress)| {
            for (zone, secondary, progress) in &rows {
                write(&[("zone", zone), ("secondary", secondary)], progress);
            }
        };
        text.counter("zonegen_notifies_total", "NOTIFY attempts");
        each(&mut |labels, progress| {
            for (result, count) in [("answered", progress.answered), ("failed", progress.failed)] {
                text.sample(&[labels, &[("result", &result)]].concat(), count);
            }
        });
        text.gauge(
            "zonegen_secondary_up",
            "1 if it answered the last SOA query",
        );
        each(&mut |labels, progress| _ = text.sample(labels, u8::from(progress.up)));
        text.gauge("zonegen_secondary_serial", "The serial it last answered");
        each(&mut |labels, progress| {
            if let Some(serial) = progress.serial {
                text.sample(labels, serial);
            }
        });
        let help = "The age of the oldest change that it does not serve yet";
        text.gauge("zonegen_secondary_lag_seconds", help);
        each(&mut |labels, progress| {
            text.sample(labels, progress.lag().unwrap_or_default().as_secs_f64());
        });
        let help = "From a change in the store until the secondary answers its serial";
        text.histogram("zonegen_commit_to_secondary_seconds", help);
        each(&mut |labels, progress| _ = text.observations(labels, &progress.delays));
    }
}

impl Audience {
    fn configure(&mut self, settings: &ServeSettings, origin: &Name) {
        let mut old = std::mem::take(&mut self.links);
        let poll = settings.metrics.is_some();
        for secondary in settings.secondaries_of(origin) {
            let same = |link: &Link| link.secondary.address == secondary.address;
            let link = match old.iter().position(same).map(|at| old.swap_remove(at)) {
                Some(link) if link.secondary == *secondary && link.poller.is_some() == poll => link,
                changed => {
                    let progress = changed.map(|link| link.progress).unwrap_or_default();
                    self.link(origin, secondary, progress, poll)
                }
            };
            self.links.push(link);
        }
        if let Some(latest) = &*self.latest.borrow() {
            for removed in old {
                latest.settle(removed.secondary.address);
            }
        }
    }

    fn link(
        &self,
        origin: &Name,
        secondary: &Secondary,
        progress: Arc<Mutex<Progress>>,
        poll: bool,
    ) -> Link {
        let worker = Worker {
            origin: origin.clone(),
            secondary: secondary.clone(),
            progress: progress.clone(),
            news: self.latest.subscribe(),
        };
        Link {
            secondary: secondary.clone(),
            progress,
            poller: poll.then(|| Task::spawn(worker.clone().poll())),
            _notifier: Task::spawn(worker.notify()),
        }
    }
}

impl Announcement {
    /// No longer waits for this secondary.
    fn settle(&self, secondary: SocketAddr) {
        let (addresses, done) = &mut *lock(&self.waiting);
        addresses.retain(|&address| address != secondary);
        if let Some(done) = done.take_if(|_| addresses.is_empty()) {
            let serial = self.serial;
            tokio::task::spawn_blocking(move || done(serial));
        }
    }
}

impl Progress {
    fn lag(&self) -> Option<Duration> {
        self.awaited.front().map(|(_, since)| since.elapsed())
    }

    fn saw(&mut self, serial: Option<Serial>) {
        self.up = serial.is_some();
        let Some(serial) = serial else { return };
        self.serial = Some(serial);
        let reached = |(awaited, _): &mut (Serial, Instant)| !awaited.is_newer_than(serial);
        while let Some((_, since)) = self.awaited.pop_front_if(reached) {
            self.delays.observe(since.elapsed());
        }
    }
}

#[derive(Clone)]
struct Worker {
    origin: Name,
    secondary: Secondary,
    progress: Arc<Mutex<Progress>>,
    news: News,
}

impl Worker {
    async fn notify(mut self) {
        let (zone, address) = (self.origin.clone(), self.secondary.address);
        let mut retry = FIRST_RETRY;
        // A failure is logged when it is new, not at each retry.
        let mut complaint = None;
        loop {
            let latest = self.news.borrow_and_update().clone();
            let Some(latest) = latest else {
                self.pause(Duration::MAX).await;
                continue;
            };
            let serial = latest.serial;
            match exchange::notify(&self.secondary, &latest.soa).await {
                Ok(()) => {
                    lock(&self.progress).answered += 1;
                    if complaint.take().is_some() {
                        info!(%zone, "{address} answers NOTIFY again");
                    }
                    latest.settle(address);
                    retry = FIRST_RETRY;
                    self.pause(Duration::MAX).await;
                }
                Err(error) => {
                    lock(&self.progress).failed += 1;
                    let text = Some(error.to_string());
                    if complaint != text {
                        warn!(%zone, "NOTIFY {serial} to {address} failed: {error}");
                        complaint = text;
                    }
                    retry = match self.pause(retry).await {
                        true => FIRST_RETRY,
                        false => (retry * 2).min(LAST_RETRY),
                    };
                }
            }
        }
    }

    /// Asks often just after a change and rarely later, so a delay is measured to about a tenth.
    async fn poll(mut self) {
        let mut since = Instant::now();
        loop {
            let serial = exchange::serial(&self.secondary, &self.origin).await.ok();
            let latest = self.news.borrow_and_update().as_ref().map(|l| l.serial);
            let lag = {
                let mut progress = lock(&self.progress);
                progress.saw(serial);
                progress.lag()
            };
            let pause = match latest.is_some() && serial != latest {
                true => lag.unwrap_or_else(|| since.elapsed()) / 10,
                false => SLOWEST_POLL,
            };
            tokio::time::sleep(QUICKEST_POLL).await;
            if self.pause(pause.min(SLOWEST_POLL)).await {
                since = Instant::now();
            }
        }
    }

    /// Waits for `time`; `true` if a new announcement ended the wait.
    async fn pause(&mut self, time: Duration) -> bool {
        match timeout(time, self.news.changed()).await {
            // The zone was removed, and this task is about to be.
            Ok(Err(_)) => std::future::pending().await,
            changed => changed.is_ok(),
        }
    }
}
