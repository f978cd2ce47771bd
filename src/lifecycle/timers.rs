//! What happens by itself. Each timer fires at its own due time, however late it is noticed.

use jiff::Timestamp;
use serde::Serialize;

use super::adopt::live_expiry;
use super::event::in_years;
use super::lock::{AutomaticLock, LockCause};
use super::machine::DomainMachine;
use super::overdue::lacks_timer;
use super::state::{GracePeriod, PendingAction};
use super::{Action, Actor, DomainState, DomainTransition, LifecycleData, LifecycleRules, Policy};
use crate::registry::Registration;

/// Brings a stored domain up to `now`. After an import, and without `lifecycle`, its timers are
/// worked out from its dates and statuses.
pub fn advance(
    rules: LifecycleRules,
    registration: Registration,
    lifecycle: Option<LifecycleData>,
    now: Timestamp,
) -> DomainTransition {
    let is_new = lifecycle.is_none();
    let mut lifecycle = lifecycle.unwrap_or_default();
    let import = lifecycle.import.take();
    let state = DomainState {
        registration,
        lifecycle,
    };
    let mut machine = DomainMachine::new(rules, state, Actor::Timer, now);
    machine.follow_statuses();
    if is_new || import.is_some() {
        machine.adopt(import.as_ref());
    }
    machine.run_timers(now);
    machine.finish()
}

pub fn next_due(policy: &Policy, state: &DomainState) -> Option<Timestamp> {
    next_timer(policy, state).map(|next| next.due)
}

#[derive(Clone, Copy)]
struct RunningTimer {
    due: Timestamp,
    timer: Timer,
}

#[derive(Clone, Copy)]
enum Timer {
    Grace(GracePeriod),
    Lock(AutomaticLock),
    Transfer,
    Redemption,
    RestoreReport,
    Release { earliest: Timestamp },
    Expiry,
}

/// Of two that are due at once, the one listed first fires first.
fn running_timers(policy: &Policy, state: &DomainState) -> Vec<RunningTimer> {
    let mut timers = Vec::new();
    let mut add = |due, timer| timers.push(RunningTimer { due, timer });
    for &grace in &state.lifecycle.graces {
        add(grace.ends, Timer::Grace(grace));
    }
    for &lock in &state.lifecycle.locks {
        add(lock.ends, Timer::Lock(lock));
    }
    match state.lifecycle.pending {
        Some(PendingAction::Transfer { deadline, .. }) => add(deadline, Timer::Transfer),
        Some(PendingAction::Redemption { ends }) => add(ends, Timer::Redemption),
        Some(PendingAction::Restore {
            report_due: Some(due),
            ..
        }) => add(due, Timer::RestoreReport),
        Some(PendingAction::Release { earliest, at }) if !state.bars_release() => {
            add(at, Timer::Release { earliest });
        }
        // The rest waits for a person, and is reported when it is overdue.
        _ => {}
    }
    if let Some(expires) = live_expiry(&state.registration) {
        add(policy.auto_renew.after_expiry.after(expires), Timer::Expiry);
    }
    timers
}

fn next_timer(policy: &Policy, state: &DomainState) -> Option<RunningTimer> {
    let timers = running_timers(policy, state);
    timers.into_iter().min_by_key(|running| running.due)
}

impl DomainMachine<'_> {
    /// Fires one timer at a time, since each may start or end others.
    pub(super) fn run_timers(&mut self, until: Timestamp) {
        self.actor = Actor::Timer;
        while !self.released {
            let Some(next) = next_timer(self.policy, &self.state) else {
                return;
            };
            if next.due > until {
                return;
            }
            self.now = next.due;
            self.fire(next.timer);
            self.settle_locks();
        }
    }

    fn fire(&mut self, timer: Timer) {
        match timer {
            Timer::Grace(grace) => {
                let graces = &mut self.state.lifecycle.graces;
                graces.retain(|other| *other != grace);
                // Two renewals in a row share one status.
                if !graces.iter().any(|other| other.item == grace.item) {
                    self.clear(grace.item.grace_status());
                }
                self.record(Action::GraceEnd, grace.item.grace_status());
            }
            Timer::Lock(lock) => {
                self.state.lifecycle.locks.retain(|other| *other != lock);
                self.settle_locks();
                let status = lock.status.status();
                if lock.cause != LockCause::Import {
                    let rest = if self.state.has(status) {
                        ", which stays for another reason"
                    } else {
                        ""
                    };
                    self.record(Action::LockEnd, format!("{status}{rest}"));
                }
            }
            Timer::Transfer => self.time_out_transfer(),
            Timer::Redemption => {
                let outcome = self.schedule_release();
                self.record(Action::RedemptionEnd, outcome);
            }
            Timer::RestoreReport => {
                let outcome = self.resume_redemption();
                self.record(Action::RestoreLapse, format!("no report came; {outcome}"));
            }
            Timer::Release { .. } => self.release(),
            Timer::Expiry => self.expire(),
        }
    }

    fn describe(&self, timer: Timer) -> String {
        let text = match timer {
            Timer::Grace(grace) => return format!("{} ends", grace.item.grace_status()),
            Timer::Lock(lock) if lock.cause == LockCause::Import => "it can be transferred",
            Timer::Lock(lock) => return format!("the automatic {} ends", lock.status.status()),
            Timer::Transfer if self.timeout_approves() => "the transfer is approved by time-out",
            Timer::Transfer => "the transfer is rejected by time-out",
            Timer::Redemption => "redemption ends, and it can no longer be restored",
            Timer::RestoreReport => "without a restore report, redemption resumes",
            Timer::Release { .. } => "it is released",
            Timer::Expiry if self.lapses_unpaid() => "it enters redemption unless it is paid for",
            Timer::Expiry => "it is renewed automatically",
        };
        text.to_owned()
    }
}

/// Something that will happen to a domain, or that it waits for.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct UpcomingEvent {
    /// `None` if it takes a command.
    pub time: Option<Timestamp>,
    pub what: String,
}

/// What a domain waits for, and then its timers in order. Only the registry sees a random offset.
pub fn upcoming(rules: LifecycleRules, state: &DomainState, viewer: &Actor) -> Vec<UpcomingEvent> {
    let mut machine = DomainMachine::new(rules, state.clone(), Actor::Timer, Timestamp::MIN);
    let mut list = Vec::new();
    if let Some(what) = awaited_answer(state) {
        list.push(UpcomingEvent { time: None, what });
    }
    for status in state.statuses().iter() {
        if lacks_timer(state, status) {
            let what = format!("{status} stays until a command ends it: no timer is known");
            list.push(UpcomingEvent { time: None, what });
        }
    }
    let hides_offset =
        viewer.registrar().is_some() && rules.policy.delete.random_offset.seconds() > 0;
    for RunningTimer { due, timer } in running_timers(rules.policy, state) {
        machine.now = due;
        list.push(match timer {
            Timer::Release { earliest } if hides_offset => UpcomingEvent {
                time: Some(earliest),
                what: "it may be released".to_owned(),
            },
            _ => UpcomingEvent {
                time: Some(due),
                what: machine.describe(timer),
            },
        });
    }
    list.sort_by_key(|upcoming| upcoming.time);
    list
}

/// Whose answer the domain waits for, in words.
fn awaited_answer(state: &DomainState) -> Option<String> {
    let under_review = match state.lifecycle.pending.as_ref()? {
        PendingAction::Create { years } => format!("its registration for {}", in_years(*years)),
        PendingAction::Update(changes) => format!("the update: {changes}"),
        PendingAction::Hosts(changes) => {
            let changes: Vec<_> = changes.iter().map(ToString::to_string).collect();
            format!("the update of its hosts: {}", changes.join(", "))
        }
        PendingAction::Renew { years } => format!("its renewal for {}", in_years(*years)),
        PendingAction::Restore {
            report_due: None, ..
        } => "its restore".to_owned(),
        PendingAction::Transfer { to, .. } => {
            return Some(format!("its registrar answers the transfer to {to}"));
        }
        PendingAction::Release { .. } if state.bars_release() => {
            return Some("serverDeleteProhibited keeps it from being released".to_owned());
        }
        PendingAction::Restore { .. }
        | PendingAction::Redemption { .. }
        | PendingAction::Release { .. } => {
            return None;
        }
    };
    Some(format!("the registry approves or rejects {under_review}"))
}
