//! What the threads of `serve` are doing and have met, and which problems follow from that.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use crate::dns::Name;
use crate::health::{Problem, ProblemCode};

/// Work that takes longer than this, and much longer than it did before, is stuck.
pub const PATIENCE: Duration = Duration::from_secs(20);

/// Nothing tells how large a zone is before its first version, so that gets longer.
const FIRST_BUILD_PATIENCE: Duration = Duration::from_secs(600);

/// Where an error was met. Each has one at most.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Settings,
    Clock,
    Store,
    Timers,
    Journal,
    Template(Name),
    Loading(Name),
    Publishing(Name),
    Files(Name),
}

impl Topic {
    pub fn zone(&self) -> Option<&Name> {
        match self {
            Self::Settings | Self::Clock | Self::Store | Self::Timers | Self::Journal => None,
            Self::Template(zone)
            | Self::Loading(zone)
            | Self::Publishing(zone)
            | Self::Files(zone) => Some(zone),
        }
    }

    /// Whether only the leader meets such errors.
    pub fn is_the_leaders(&self) -> bool {
        matches!(self, Self::Clock | Self::Timers | Self::Publishing(_))
    }

    fn problem(&self, error: &str, now: Timestamp) -> Problem {
        let from_memory = "The last versions are served from memory, and zonegen keeps trying";
        let keeps_trying = "zonegen keeps trying";
        let (code, remedy) = match self {
            Self::Settings => (
                ProblemCode::SettingsBroken,
                "zonegen uses the last good settings until this is fixed",
            ),
            Self::Clock => (ProblemCode::PublishFailed, keeps_trying),
            Self::Store => (ProblemCode::StoreUnreadable, from_memory),
            Self::Timers => (ProblemCode::TimersStuck, keeps_trying),
            Self::Journal => (ProblemCode::HistoryUnreadable, from_memory),
            Self::Template(_) => (
                ProblemCode::TemplateBroken,
                "zonegen uses the last good template until this is fixed",
            ),
            Self::Loading(_) => (ProblemCode::NotServed, keeps_trying),
            Self::Publishing(_) => (ProblemCode::PublishFailed, keeps_trying),
            Self::Files(_) => (ProblemCode::DeliveryFailed, keeps_trying),
        };
        let message = match self {
            Self::Timers => format!("the lifecycle timers cannot be applied: {error}"),
            Self::Loading(zone) => format!("loading {zone} failed: {error}"),
            Self::Publishing(zone) => format!("publishing {zone} failed: {error}"),
            _ => error.to_owned(),
        };
        Problem::new(code, self.zone(), now, message, remedy)
    }
}

/// Work that can hang.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Work {
    /// One turn of the publish loop.
    Loop,
    /// One look of the health checks.
    Checks,
    Run(Name),
    Delivery(Name),
}

impl Work {
    fn problem(&self, since: Timestamp) -> Problem {
        let stuck = ProblemCode::PublisherStuck;
        let locks = "Look for locks in the store and the history";
        match self {
            Self::Loop => Problem::new(stuck, None, since, "`serve` makes no progress", locks),
            Self::Checks => {
                let message = "the health checks make no progress, so this list may be incomplete";
                Problem::new(ProblemCode::ChecksStuck, None, since, message, locks)
            }
            Self::Run(zone) => {
                let remedy = "Check whether before_publish or the key module hangs, and look for locks in \
                     the databases";
                Problem::new(
                    stuck,
                    Some(zone),
                    since,
                    "a publication makes no progress",
                    remedy,
                )
            }
            Self::Delivery(zone) => {
                let message = "writing the files or after_publish makes no progress";
                Problem::new(
                    stuck,
                    Some(zone),
                    since,
                    message,
                    "Check whether the hook or the disk hangs",
                )
            }
        }
    }
}

#[derive(Default)]
struct WorkTimes {
    /// `None` while it is idle.
    started: Option<Instant>,
    /// The longest that it has taken and still succeeded.
    longest: Duration,
}

#[derive(Default)]
pub struct Activity {
    pub errors: BTreeMap<Topic, String>,
    work: BTreeMap<Work, WorkTimes>,
}

impl Activity {
    pub fn begin(&mut self, work: Work) {
        self.work.entry(work).or_default().started = Some(Instant::now());
    }

    /// Work that succeeds sets the measure for the next time, so a hook may well be slow.
    pub fn end(&mut self, work: Work, succeeded: bool) {
        let times = self.work.entry(work).or_default();
        if let Some(started) = times.started.take()
            && succeeded
        {
            times.longest = times.longest.max(started.elapsed());
        }
    }

    /// How long the work has been going on; zero while it is idle.
    pub fn busy_for(&self, work: &Work) -> Duration {
        let started = self.work.get(work).and_then(|times| times.started);
        started.map_or(Duration::ZERO, |started| started.elapsed())
    }

    /// `size_of` gives the domains of a zone, or of all zones; `None` if nothing is published.
    pub fn problems(
        &self,
        now: Timestamp,
        size_of: impl Fn(Option<&Name>) -> Option<u64>,
    ) -> Vec<Problem> {
        let errors = self.errors.iter();
        let mut problems: Vec<_> = errors
            .map(|(topic, error)| topic.problem(error, now))
            .collect();
        for (work, times) in &self.work {
            let zone = match work {
                Work::Run(zone) | Work::Delivery(zone) => Some(zone),
                Work::Loop | Work::Checks => None,
            };
            let patience = match size_of(zone) {
                Some(domains) => PATIENCE + Duration::from_secs(domains / 10_000),
                None => FIRST_BUILD_PATIENCE,
            };
            let busy_for = self.busy_for(work);
            if busy_for > patience.max(3 * times.longest) {
                let since = now.checked_sub(Duration::from_secs(busy_for.as_secs()));
                problems.push(work.problem(since.unwrap_or(now)));
            }
        }
        problems
    }
}
