//! Decides which zones get a run now. No I/O, and time is an argument.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use crate::dns::Name;
use crate::store::Cursor;

/// A failed or refused run is repeated after a pause that doubles from the first to the longest.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

/// Where the store's change feed ends. While this stays the same, the feed has nothing new.
#[derive(Clone, Debug, PartialEq)]
pub enum StorePosition {
    Unreachable,
    NoFeed,
    At(Cursor),
}

/// The present, as the schedule sees it.
#[derive(Clone)]
pub struct Moment {
    pub store: StorePosition,
    /// For pauses.
    pub instant: Instant,
    /// For signatures and keys. This clock can jump.
    pub time: Timestamp,
}

pub enum RunResult {
    Well,
    /// Refused, or failed.
    Unwell,
}

enum ZoneActivity {
    Due,
    Running {
        start: Moment,
        /// Whether something changed that the run has not seen.
        is_outdated: bool,
    },
    Waiting(Wait),
}

/// What must happen for another run to be worth it.
struct Wait {
    last_start: Moment,
    /// The next retry, poll or full read.
    until: Instant,
    /// When a signature or a key is due.
    next_due: Option<Timestamp>,
    /// Before this not even a change in the store starts a run.
    rest_until: Instant,
}

impl Wait {
    fn is_over(&self, now: &Moment) -> bool {
        if now.instant < self.rest_until {
            return false;
        }
        let clock_went_back = now.time < self.last_start.time;
        now.store != self.last_start.store
            || now.instant >= self.until
            || self.next_due.is_some_and(|due| now.time >= due)
            || clock_went_back
    }
}

struct ScheduledZone {
    activity: ZoneActivity,
    /// The pause after the last run, if that did not go well.
    retry: Option<Duration>,
}

#[derive(Default)]
pub struct Schedule {
    zones: BTreeMap<Name, ScheduledZone>,
}

impl Schedule {
    /// Takes on the zones of the settings. All of them are due.
    pub fn set_zones(&mut self, origins: &[Name]) {
        self.zones
            .retain(|origin, zone| origins.contains(origin) || zone.is_running());
        for origin in origins {
            let new = ScheduledZone {
                activity: ZoneActivity::Due,
                retry: None,
            };
            self.zones.entry(origin.clone()).or_insert(new);
        }
        self.make_all_due();
    }

    pub fn remove(&mut self, origin: &Name) {
        self.zones.remove(origin);
    }

    pub fn make_due(&mut self, origin: &Name) {
        if let Some(zone) = self.zones.get_mut(origin) {
            zone.make_due();
        }
    }

    pub fn make_all_due(&mut self) {
        self.zones.values_mut().for_each(ScheduledZone::make_due);
    }

    pub fn is_running(&self, origin: &Name) -> bool {
        self.zones
            .get(origin)
            .is_some_and(ScheduledZone::is_running)
    }

    pub fn is_any_running(&self) -> bool {
        self.zones.values().any(ScheduledZone::is_running)
    }

    pub fn are_all_running(&self) -> bool {
        self.zones.values().all(ScheduledZone::is_running)
    }

    /// Whether every zone's last run went well.
    pub fn is_all_well(&self) -> bool {
        self.zones.values().all(|zone| zone.retry.is_none())
    }

    /// Gives the zones of each run to start, and counts them as running.
    ///
    /// Zones that did not go well get a run apart, as reading their backlog again takes time.
    /// The others go together, so that one read of the store serves them all.
    pub fn start_due(&mut self, now: &Moment) -> Vec<Vec<Name>> {
        let mut zones = self.zones.values();
        let a_well_zone_is_due = zones.any(|zone| zone.retry.is_none() && zone.is_due(now));
        let mut well = Vec::new();
        let mut unwell = Vec::new();
        for (origin, zone) in &mut self.zones {
            if zone.retry.is_some() && zone.is_due(now) {
                unwell.push(origin.clone());
            } else if zone.retry.is_none() && a_well_zone_is_due && !zone.is_running() {
                well.push(origin.clone());
            } else {
                continue;
            }
            zone.activity = ZoneActivity::Running {
                start: now.clone(),
                is_outdated: false,
            };
        }
        let mut runs = vec![well, unwell];
        runs.retain(|zones| !zones.is_empty());
        runs
    }

    pub fn finish(&mut self, origin: &Name, end: RunEnd) {
        let Some(zone) = self.zones.get_mut(origin) else {
            return;
        };
        let ZoneActivity::Running { start, is_outdated } = &zone.activity else {
            return;
        };
        let mut rest = Duration::ZERO;
        let pause = match end.result {
            RunResult::Well => {
                zone.retry = None;
                match start.store {
                    StorePosition::NoFeed => end.poll,
                    _ => end.reconcile,
                }
            }
            RunResult::Unwell => {
                let retry = zone.retry.map_or(FIRST_RETRY, |last| last * 2);
                // Each run reads a refused backlog anew, so the zone rests as long as the run took.
                // New holds wait for that too.
                rest = (end.at - start.instant).min(LONGEST_RETRY);
                *zone.retry.insert(retry.min(LONGEST_RETRY))
            }
        };
        zone.activity = if *is_outdated {
            ZoneActivity::Due
        } else {
            ZoneActivity::Waiting(Wait {
                last_start: start.clone(),
                until: end.at + pause.max(FIRST_RETRY),
                // What was due already and did not get done is left to the retry.
                next_due: end.next_due.filter(|&due| due > start.time),
                rest_until: end.at + rest,
            })
        };
    }
}

/// How a zone's run ended.
pub struct RunEnd {
    pub result: RunResult,
    pub at: Instant,
    /// When a signature or a key is due next.
    pub next_due: Option<Timestamp>,
    /// The settings `store.poll` and `store.reconcile`.
    pub poll: Duration,
    pub reconcile: Duration,
}

impl ScheduledZone {
    fn is_running(&self) -> bool {
        matches!(self.activity, ZoneActivity::Running { .. })
    }

    fn is_due(&self, now: &Moment) -> bool {
        match &self.activity {
            ZoneActivity::Due => true,
            ZoneActivity::Running { .. } => false,
            ZoneActivity::Waiting(wait) => wait.is_over(now),
        }
    }

    fn make_due(&mut self) {
        match &mut self.activity {
            ZoneActivity::Running { is_outdated, .. } => *is_outdated = true,
            activity => *activity = ZoneActivity::Due,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A schedule for the zones `a` and `b`, with both clocks in seconds from its start.
    struct Timeline {
        schedule: Schedule,
        start: Instant,
        store: StorePosition,
    }

    fn name(text: &str) -> Name {
        text.parse().unwrap()
    }

    fn position(text: &str) -> StorePosition {
        StorePosition::At(serde_json::from_value(text.into()).unwrap())
    }

    fn time(second: u64) -> Timestamp {
        Timestamp::from_second(1_800_000_000 + second as i64).unwrap()
    }

    impl Timeline {
        /// Both zones are running since second 0.
        fn new(store: StorePosition) -> Self {
            let mut timeline = Self {
                schedule: Schedule::default(),
                start: Instant::now(),
                store,
            };
            timeline.schedule.set_zones(&[name("a"), name("b")]);
            assert_eq!(timeline.runs_at(0), ["a b"]);
            timeline
        }

        fn runs_at(&mut self, second: u64) -> Vec<String> {
            let now = Moment {
                store: self.store.clone(),
                instant: self.start + Duration::from_secs(second),
                time: time(second),
            };
            let join =
                |zones: &Vec<Name>| Vec::from_iter(zones.iter().map(Name::to_string)).join(" ");
            self.schedule.start_due(&now).iter().map(join).collect()
        }

        fn finish(&mut self, zone: &str, second: u64, result: RunResult, due: Option<u64>) {
            let end = RunEnd {
                result,
                at: self.start + Duration::from_secs(second),
                next_due: due.map(time),
                poll: Duration::from_secs(10),
                reconcile: Duration::from_secs(3600),
            };
            self.schedule.finish(&name(zone), end);
        }
    }

    const NONE: [&str; 0] = [];

    #[test]
    fn a_zone_that_hangs_keeps_no_other_from_following_the_store() {
        let mut timeline = Timeline::new(position("1"));
        timeline.finish("b", 0, RunResult::Well, None);
        assert_eq!(timeline.runs_at(5), NONE);
        timeline.store = position("2");
        assert_eq!(timeline.runs_at(6), ["b"]);
        // The slow zone has missed that change, and catches up when it is free.
        timeline.finish("a", 7, RunResult::Well, None);
        assert_eq!(timeline.runs_at(7), ["a"]);
    }

    #[test]
    fn a_store_without_a_feed_is_polled_and_one_with_a_feed_is_reconciled() {
        for (store, pause) in [(StorePosition::NoFeed, 10), (position("1"), 3600)] {
            let mut timeline = Timeline::new(store);
            timeline.finish("a", 0, RunResult::Well, None);
            timeline.finish("b", 1, RunResult::Well, None);
            assert_eq!(timeline.runs_at(pause - 1), NONE);
            assert_eq!(timeline.runs_at(pause), ["a b"]);
        }
    }

    #[test]
    fn a_due_signature_starts_a_run() {
        let mut timeline = Timeline::new(position("1"));
        timeline.finish("a", 0, RunResult::Well, Some(100));
        assert_eq!(timeline.runs_at(99), NONE);
        assert_eq!(timeline.runs_at(100), ["a"]);
    }

    #[test]
    fn a_refused_zone_is_tried_alone_after_pauses_that_double_up_to_30_seconds() {
        let mut timeline = Timeline::new(position("1"));
        timeline.finish("b", 0, RunResult::Well, None);
        let mut second = 0;
        for pause in [1, 2, 4, 8, 16, 30, 30] {
            timeline.finish("a", second, RunResult::Unwell, None);
            second += pause;
            assert_eq!(timeline.runs_at(second - 1), NONE);
            assert_eq!(timeline.runs_at(second), ["a"]);
        }
        timeline.finish("a", second, RunResult::Unwell, None);
        timeline.store = position("2");
        assert_eq!(timeline.runs_at(second), ["b", "a"]);
    }

    #[test]
    fn a_reload_during_a_run_leads_to_another() {
        let mut timeline = Timeline::new(position("1"));
        timeline.schedule.make_all_due();
        assert_eq!(timeline.runs_at(1), NONE);
        timeline.finish("a", 1, RunResult::Well, None);
        assert_eq!(timeline.runs_at(1), ["a"]);
    }
}
