//! Collects what `serve` knows, has the health model judge it, and logs what changes.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError, Weak};
use std::time::Duration;

use jiff::Timestamp;
use tracing::{error, info};

use super::Clock;
use super::activity::{Activity, PATIENCE, Topic, Work};
use super::metrics::{self, ZoneFigures};
use crate::clock::CheckedTime;
use crate::config::Settings;
use crate::dns::Name;
use crate::health::{
    self, Facts, InspectedZone, PendingChange, Problem, ProblemCode, SecondaryFacts, SiteFacts,
    ZoneFacts,
};
use crate::inspect::ServeNote;
use crate::journal::{Head, VersionCache};
use crate::publish::{Report, TemplateResult};
use crate::server::{Health, SecondarySerial, Server};
use crate::sync::lock;
use crate::zone::Version;

/// A run that has taken this long may be sitting on a change.
const LONG_RUN: Duration = Duration::from_secs(5);

pub struct Monitor {
    clock: Clock,
    /// The server calls the monitor in turn, so this does not keep it alive.
    server: OnceLock<Weak<Server>>,
    state: Mutex<MonitorState>,
    checks_wanted: Condvar,
    served_versions: Arc<VersionCache>,
}

struct MonitorState {
    settings: Arc<Settings>,
    templates: Vec<(Name, TemplateResult)>,
    /// Until `serve` is ready, zones are expected to be missing.
    is_ready: bool,
    is_leader: bool,
    activity: Activity,
    zones: BTreeMap<Name, ZoneFigures>,
    checked: CheckedFacts,
    wants_checks: bool,
    /// The last judgement.
    problems: ServeNote,
}

/// What the health checks are to look at.
pub struct CheckOrder {
    pub settings: Arc<Settings>,
    /// The zones for which no run of this process vouches that nothing waits.
    pub to_preview: Vec<(Name, TemplateResult)>,
    /// A preview starts from the served version, and so loads no second copy of the zone.
    pub versions: Arc<VersionCache>,
}

/// What they found.
#[derive(Default)]
pub struct CheckedFacts {
    /// `None` unless the clock has jumped.
    pub doubtful_time: Option<CheckedTime>,
    pub site: SiteFacts,
    pub zones: BTreeMap<Name, InspectedZone>,
}

impl Monitor {
    pub fn new(clock: Clock, settings: Arc<Settings>) -> Self {
        let state = MonitorState {
            settings,
            templates: Vec::new(),
            is_ready: false,
            is_leader: false,
            activity: Activity::default(),
            zones: BTreeMap::new(),
            checked: CheckedFacts::default(),
            wants_checks: false,
            problems: ServeNote::default(),
        };
        Self {
            clock,
            server: OnceLock::new(),
            state: Mutex::new(state),
            checks_wanted: Condvar::new(),
            served_versions: Arc::default(),
        }
    }

    pub fn attach(&self, server: &Arc<Server>) {
        let _ = self.server.set(Arc::downgrade(server));
    }

    /// Takes on the settings and templates in force, and forgets the zones that have left them.
    pub fn configure(&self, settings: &Arc<Settings>, templates: Vec<(Name, TemplateResult)>) {
        let mut state = lock(&self.state);
        state.settings = Arc::clone(settings);
        state.templates = templates;
        let is_configured = |origin: &Name| settings.zone(origin).is_some();
        state.zones.retain(|origin, _| is_configured(origin));
        self.served_versions.retain(is_configured);
        let errors = &mut state.activity.errors;
        errors.retain(|topic, _| topic.zone().is_none_or(is_configured));
        self.ask_for_checks(&mut state);
    }

    pub fn set_ready(&self) {
        let mut state = lock(&self.state);
        state.is_ready = true;
        // Until now that was no news, so neither is its end.
        let problems = &mut state.problems.all;
        problems.retain(|problem| problem.key.code != ProblemCode::NotPublished);
        self.ask_for_checks(&mut state);
    }

    pub fn set_error(&self, topic: Topic, error: Option<impl Display>) {
        let mut state = lock(&self.state);
        let error = error.map(|error| error.to_string());
        if state.activity.errors.get(&topic) == error.as_ref() {
            return;
        }
        match error {
            Some(error) => state.activity.errors.insert(topic, error),
            None => state.activity.errors.remove(&topic),
        };
        // The checks may have found the same, and must notice its end too.
        self.ask_for_checks(&mut state);
        drop(state);
        self.judge();
    }

    /// Notes the outcome under `topic`, and passes a success on.
    pub fn check<T>(&self, topic: Topic, result: Result<T, impl Display>) -> Option<T> {
        self.set_error(topic, result.as_ref().err());
        result.ok()
    }

    pub fn begin(&self, work: Work) {
        lock(&self.state).activity.begin(work);
    }

    pub fn end(&self, work: Work, succeeded: bool) {
        lock(&self.state).activity.end(work, succeeded);
    }

    pub fn is_loop_stuck(&self) -> bool {
        lock(&self.state).activity.busy_for(&Work::Loop) > PATIENCE
    }

    pub fn set_head(&self, origin: &Name, head: &Head) {
        let mut state = lock(&self.state);
        state.zones.entry(origin.clone()).or_default().head = Some(head.clone());
    }

    pub fn set_version(&self, head: &Head, version: &Arc<Version>) {
        self.served_versions.insert(&head.entry, version, None);
    }

    /// For a version or a freeze that another process has written.
    pub fn check_soon(&self) {
        self.ask_for_checks(&mut lock(&self.state));
    }

    pub fn set_leader(&self, is_leader: bool) {
        let mut state = lock(&self.state);
        state.is_leader = is_leader;
        if !is_leader {
            state
                .activity
                .errors
                .retain(|topic, _| !topic.is_the_leaders());
            for zone in state.zones.values_mut() {
                zone.last_run_went_well = false;
                zone.last_run_was_refused = false;
            }
        }
    }

    /// `latency` runs from the store's commit until the change was served.
    pub fn count(&self, report: &Report, latency: Option<Duration>) {
        let mut state = lock(&self.state);
        let zone = state.zones.entry(report.origin.clone()).or_default();
        zone.last_run_was_refused = !report.refusals.is_empty();
        if report.changed {
            zone.publications += 1;
        }
        if let Some(latency) = latency {
            zone.latency.observe(latency);
        }
    }

    pub fn end_run(&self, origin: &Name, went_well: bool) {
        let mut state = lock(&self.state);
        state.activity.end(Work::Run(origin.clone()), went_well);
        let zone = state.zones.entry(origin.clone()).or_default();
        let went_well_before = std::mem::replace(&mut zone.last_run_went_well, went_well);
        if went_well && let Some(checked) = state.checked.zones.get_mut(origin) {
            checked.pending = PendingChange::Nothing;
            checked.run_failure = None;
        }
        if !went_well || !went_well_before {
            self.ask_for_checks(&mut state);
        }
    }

    fn ask_for_checks(&self, state: &mut MonitorState) {
        state.wants_checks = true;
        self.checks_wanted.notify_one();
    }

    /// Waits until checks are asked for, or `pause` has passed. `None` before `serve` is ready.
    pub fn next_checks(&self, pause: Duration) -> Option<CheckOrder> {
        let waited = self
            .checks_wanted
            .wait_timeout_while(lock(&self.state), pause, |it| !it.wants_checks);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.wants_checks = false;
        if !state.is_ready {
            return None;
        }
        let mut to_preview = state.templates.clone();
        to_preview.retain(|(origin, _)| !state.vouches_for(origin));
        Some(CheckOrder {
            settings: Arc::clone(&state.settings),
            to_preview,
            versions: Arc::clone(&self.served_versions),
        })
    }

    pub fn set_checked(&self, checked: CheckedFacts) {
        lock(&self.state).checked = checked;
        self.judge();
    }

    /// Judges the present state, and logs each problem that begins, changes or ends.
    pub fn judge(&self) -> (Arc<Settings>, ServeNote) {
        let server = self.server.get().and_then(Weak::upgrade);
        let secondaries = server.map(|it| it.secondary_serials()).unwrap_or_default();
        let mut state = lock(&self.state);
        let mut new = state.judge(self.clock, secondaries);
        keep_starts_and_log(&state.problems.all, &mut new.all, state.is_ready);
        for own in &mut new.own {
            if let Some(listed) = new.all.iter().find(|it| it.key == own.key) {
                own.since = listed.since;
            }
        }
        state.count_refusals(&new.all);
        state.problems = new.clone();
        (Arc::clone(&state.settings), new)
    }

    pub fn health(&self) -> Health {
        let (_, problems) = self.judge();
        let state = lock(&self.state);
        Health {
            problems: problems.all.iter().map(ToString::to_string).collect(),
            metrics: metrics::render(&state.zones, &problems.all, state.is_leader),
        }
    }
}

impl MonitorState {
    /// Whether this process has just published all that the store has for the zone.
    fn vouches_for(&self, origin: &Name) -> bool {
        self.zones
            .get(origin)
            .is_some_and(|zone| zone.last_run_went_well)
            && self.activity.busy_for(&Work::Run(origin.clone())) < LONG_RUN
            && self.activity.busy_for(&Work::Loop) < LONG_RUN
    }

    fn head(&self, origin: &Name) -> Option<&Head> {
        self.zones.get(origin)?.head.as_ref()
    }

    fn judge(&self, clock: Clock, secondaries: Vec<SecondarySerial>) -> ServeNote {
        let time = self.checked.doubtful_time.unwrap_or(clock.trusted());
        let mut secondaries = secondary_facts(secondaries, clock);
        let unchecked = InspectedZone::default();
        let mut zones = Vec::new();
        for zone in &self.settings.zones {
            zones.push(ZoneFacts {
                settings: zone,
                head: self.head(&zone.origin),
                inspected: self.checked.zones.get(&zone.origin).unwrap_or(&unchecked),
                secondaries: secondaries.remove(&zone.origin).unwrap_or_default(),
            });
        }
        let own = self.activity.problems(time.now, |zone| self.size_of(zone));
        let facts = Facts {
            time,
            is_followed: self.settings.serve.follow_store,
            site: &self.checked.site,
            zones,
            of_serve: own.clone(),
        };
        let all = health::judge(&facts);
        ServeNote { own, all }
    }

    fn size_of(&self, zone: Option<&Name>) -> Option<u64> {
        match zone {
            Some(origin) => Some(self.head(origin)?.entry.published),
            None => {
                let heads = self.zones.values().flat_map(|zone| &zone.head);
                heads
                    .map(|head| head.entry.published)
                    .reduce(u64::saturating_add)
            }
        }
    }

    fn count_refusals(&mut self, problems: &[Problem]) {
        for (origin, zone) in &mut self.zones {
            let is_listed = problems.iter().any(|problem| {
                let code = problem.key.code;
                problem.key.zone.as_ref() == Some(origin)
                    && matches!(code, ProblemCode::ChangeRefused | ProblemCode::ChangeVetoed)
            });
            let is_refused = is_listed || zone.last_run_was_refused;
            if is_refused && !zone.is_refused {
                zone.refusals += 1;
            }
            zone.is_refused = is_refused;
        }
    }
}

fn secondary_facts(
    heard: Vec<SecondarySerial>,
    clock: Clock,
) -> BTreeMap<Name, Vec<SecondaryFacts>> {
    let mut facts: BTreeMap<Name, Vec<SecondaryFacts>> = BTreeMap::new();
    for secondary in heard {
        let Some(answer) = secondary.answer else {
            continue;
        };
        facts
            .entry(secondary.zone)
            .or_default()
            .push(SecondaryFacts {
                address: secondary.secondary,
                answer: answer.result,
                answered_since: Some(clock.shift(answer.since)),
                behind_since: secondary.behind_since,
                has_other_content: secondary.has_other_content,
            });
    }
    facts
}

/// A problem that goes on keeps the start that it had, and is not logged again.
fn keep_starts_and_log(old: &[Problem], new: &mut [Problem], is_ready: bool) {
    let mut old: BTreeMap<_, _> = old.iter().map(|it| (&it.key, it)).collect();
    // The zones are missing at every start, which is no news.
    let is_news = |problem: &Problem| is_ready || problem.key.code != ProblemCode::NotPublished;
    for problem in new {
        let before = old.remove(&problem.key);
        let start = before.map_or(Timestamp::MAX, |before| before.since);
        problem.since = problem.since.min(start);
        let is_logged = before.is_some_and(|before| {
            before.message == problem.message || problem.key.code.has_moving_text()
        });
        if !is_logged && is_news(problem) {
            error!("{problem}");
        }
    }
    for ended in old.into_values().filter(|ended| is_news(ended)) {
        let zone = ended.key.zone.iter().map(|zone| format!("{zone}: "));
        let secondary = ended
            .key
            .secondary
            .iter()
            .map(|it| format!("secondary {it}: "));
        let subject: String = zone.chain(secondary).collect();
        info!("{subject}the problem has ended [{}]", ended.key.code);
    }
}
