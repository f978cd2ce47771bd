//! What happens by itself. Each timer fires at its own due time, however late it is noticed.

use jiff::Timestamp;
use serde::Serialize;

use super::event::in_years;
use super::locks::{Cause, Lock};
use super::machine::Machine;
use super::state::{Grace, Pending};
use super::{Action, Actor, Life, Policy, Rules, State, Step};
use crate::registry::{Registration, Status};

/// Brings a stored domain up to `now`. Without `state`, it joins from its dates and statuses.
pub fn advance(rules: Rules, entry: Registration, state: Option<State>, now: Timestamp) -> Step {
    let state = state.unwrap_or_else(|| State::adopt(&entry, rules.policy));
    let mut machine = Machine::new(rules, Life { entry, state }, Actor::Timer, now);
    machine.follow_statuses();
    machine.run_timers(now);
    machine.finish()
}

pub fn next_due(policy: &Policy, life: &Life) -> Option<Timestamp> {
    timers(policy, life).map(|(time, _)| time).min()
}

#[derive(Clone, Copy)]
enum Timer {
    Grace(Grace),
    Lock(Lock),
    Transfer,
    Redemption,
    RestoreReport,
    Release { earliest: Timestamp },
    Expiry,
}

/// The running timers. Of two that are due at once, the one listed first fires first.
fn timers<'a>(
    policy: &Policy,
    life: &'a Life,
) -> impl Iterator<Item = (Timestamp, Timer)> + use<'a> {
    let state = &life.state;
    let graces = state.graces.iter().map(|&it| (it.ends, Timer::Grace(it)));
    let locks = state.locks.iter().map(|&it| (it.ends, Timer::Lock(it)));
    let pending = state.pending.as_ref().and_then(|pending| match *pending {
        Pending::Transfer { deadline, .. } => Some((deadline, Timer::Transfer)),
        Pending::Redemption { ends } => Some((ends, Timer::Redemption)),
        Pending::Restore { report_due, .. } => Some((report_due?, Timer::RestoreReport)),
        Pending::Release { earliest, at } => Some((at, Timer::Release { earliest })),
        Pending::Create { .. } | Pending::Update(_) | Pending::Renew { .. } => None,
    });
    let renewal = super::adopt::live_expiry(&life.entry)
        .map(|expires| (policy.auto_renew.after_expiry.after(expires), Timer::Expiry));
    graces.chain(locks).chain(pending).chain(renewal)
}

impl Machine<'_> {
    pub(super) fn run_timers(&mut self, until: Timestamp) {
        self.actor = Actor::Timer;
        while !self.released {
            let next = timers(self.policy, &self.life).min_by_key(|&(time, _)| time);
            let Some((time, timer)) = next.filter(|&(time, _)| time <= until) else {
                return;
            };
            self.now = time;
            self.fire(timer);
            self.settle_locks();
        }
    }

    fn fire(&mut self, timer: Timer) {
        match timer {
            Timer::Grace(grace) => {
                let graces = &mut self.life.state.graces;
                graces.retain(|other| *other != grace);
                if !graces.iter().any(|other| other.item == grace.item) {
                    self.clear(grace.item.grace_status());
                }
                self.record(Action::GraceEnd, grace.item.grace_status());
            }
            Timer::Lock(lock) => {
                self.life.state.locks.retain(|other| *other != lock);
                self.settle_locks();
                let status = lock.status.status();
                if lock.cause != Cause::Import {
                    let rest = match self.life.has(status) {
                        true => ", which stays for another reason",
                        false => "",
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
            Timer::Lock(lock) if lock.cause == Cause::Import => "it can be transferred",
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
pub struct Upcoming {
    /// `None` if it takes a command.
    pub time: Option<Timestamp>,
    pub what: String,
}

/// What a domain waits for, and then its timers in order. Only the registry sees a random offset.
pub fn upcoming(rules: Rules, life: &Life, viewer: &Actor) -> Vec<Upcoming> {
    let mut machine = Machine::new(rules, life.clone(), Actor::Timer, Timestamp::MIN);
    let waits = awaited(life).map(|what| Upcoming { time: None, what });
    let mut list: Vec<_> = waits.collect();
    for (time, timer) in timers(rules.policy, life) {
        machine.now = time;
        let secret = viewer.registrar().is_some() && rules.policy.delete.random_offset.0 > 0;
        let (time, what) = match timer {
            Timer::Release { earliest } if secret => (earliest, "it may be released".to_owned()),
            _ => (time, machine.describe(timer)),
        };
        let time = Some(time);
        list.push(Upcoming { time, what });
    }
    list.sort_by_key(|upcoming| upcoming.time);
    list
}

fn awaited(life: &Life) -> impl Iterator<Item = String> {
    let state = &life.state;
    let review = |what| Some(format!("the registry approves or rejects {what}"));
    let request = state.pending.as_ref().and_then(|pending| match pending {
        Pending::Create { years } => review(format!("its registration for {}", in_years(*years))),
        Pending::Update(changes) => review(format!("the update: {changes}")),
        Pending::Renew { years } => review(format!("its renewal for {}", in_years(*years))),
        Pending::Restore { report_due, .. } if report_due.is_none() => review("its restore".into()),
        Pending::Transfer { to, .. } => Some(format!("its registrar answers the transfer to {to}")),
        _ => None,
    });
    let has_stage = life.statuses().iter().any(|status| status.is_grace());
    let untimed = life.statuses().iter().filter(move |&status| {
        let passing = status.is_grace() || status.name().starts_with("pending");
        let timed = state
            .graces
            .iter()
            .any(|it| it.item.grace_status() == status)
            || state.pending.as_ref().map(Pending::status) == Some(status);
        passing && !timed && !(status == Status::PendingDelete && has_stage)
    });
    let untimed =
        untimed.map(|it| format!("{it} stays until a command ends it: no timer is known"));
    request.into_iter().chain(untimed)
}
