//! Decides how far the system's clock can be trusted. No I/O. Lengths of time are in seconds.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::time::{CheckedTime, ClockTrust};
use crate::guard::ClockJump;

const MINUTE: i64 = 60;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// A step of the clock up to this size is an ordinary correction.
const TOLERANCE: i64 = 15 * MINUTE;

/// A machine that was off for longer needs a person to confirm its clock.
const LONGEST_DOWNTIME: i64 = 10 * DAY;

/// After the machine's start, its clock gets this long to be set.
const START_UP: i64 = 15 * MINUTE;

/// For this long after that, signatures allow for a clock that started out ahead.
const CONFIRMATION: i64 = DAY;

/// The note is written again once it is this old, so that most runs write nothing.
const NOTE_AGE: i64 = HOUR;

/// One start of the machine.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Boot {
    pub id: String,
    pub uptime: i64,
}

/// A time that was believed, or while a jump stands, the time that was expected.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrustedReading {
    time: Timestamp,
    boot: Option<Boot>,
    /// How much of `time` rests only on the clock's own word about the last downtime.
    downtime: i64,
    /// Until when that is kept in mind.
    unconfirmed_until: Timestamp,
    /// The size of a jump that a run has met since.
    reported_jump: Option<i64>,
    /// Whether a downtime of unknown length is missing from `time`, because the clock has not been
    /// believed since the machine started.
    #[serde(default)]
    lacks_downtime: bool,
}

impl TrustedReading {
    pub fn new(time: Timestamp, boot: Option<Boot>) -> Self {
        Self {
            time,
            boot,
            downtime: 0,
            unconfirmed_until: time,
            reported_jump: None,
            lacks_downtime: false,
        }
    }
}

pub struct ClockEvidence {
    pub system: Timestamp,
    pub boot: Option<Boot>,
    pub last: Option<TrustedReading>,
}

/// The time, and a reading to note if the last one should be replaced.
type Judgement = (CheckedTime, Option<TrustedReading>);

/// `ask_database` is called only if the machine has started anew.
pub fn judge(
    evidence: ClockEvidence,
    ask_database: impl FnOnce() -> Option<Timestamp>,
) -> Judgement {
    let ClockEvidence { system, boot, last } = evidence;
    let Some(last) = last else {
        let first = TrustedReading::new(system, boot);
        return (believed(&first), Some(first));
    };
    match (&last.boot, &boot) {
        (Some(then), Some(now)) if then.id == now.id && then.uptime <= now.uptime => {
            let elapsed = now.uptime - then.uptime;
            if last.lacks_downtime {
                let earliest = plus(last.time, elapsed);
                return judge_after_downtime(system, boot, last, earliest, ask_database);
            }
            judge_same_boot(system, boot, last, elapsed)
        }
        (Some(_), Some(now)) => {
            let earliest = plus(last.time, now.uptime);
            judge_after_downtime(system, boot, last, earliest, ask_database)
        }
        _ => {
            let earliest = last.time;
            judge_after_downtime(system, boot, last, earliest, ask_database)
        }
    }
}

/// The machine has been running since the last reading, so the time that has passed is known.
fn judge_same_boot(
    system: Timestamp,
    boot: Option<Boot>,
    last: TrustedReading,
    elapsed: i64,
) -> Judgement {
    let expected = plus(last.time, elapsed);
    let step = seconds_between(expected, system);
    let downtime = if expected < last.unconfirmed_until {
        last.downtime
    } else {
        0
    };
    // A step back within the unconfirmed downtime is the clock being set after the start.
    if step > TOLERANCE || step < -downtime - TOLERANCE {
        let expected = TrustedReading {
            time: expected,
            boot,
            ..last.clone()
        };
        return jumped(system, expected, &last);
    }
    let is_outdated = elapsed > NOTE_AGE || step.abs() > MINUTE || last.reported_jump.is_some();
    let reading = TrustedReading {
        downtime: (downtime + step.min(0)).max(0),
        unconfirmed_until: last.unconfirmed_until,
        ..TrustedReading::new(system, boot)
    };
    let time = believed(&reading);
    if is_outdated {
        return (time, Some(reading));
    }
    (time, None)
}

/// The machine may have been off, so all that is known is that it is not before `earliest`.
fn judge_after_downtime(
    system: Timestamp,
    boot: Option<Boot>,
    last: TrustedReading,
    earliest: Timestamp,
    ask_database: impl FnOnce() -> Option<Timestamp>,
) -> Judgement {
    let downtime = seconds_between(earliest, system);
    if !(-TOLERANCE..=LONGEST_DOWNTIME).contains(&downtime) {
        let expected = TrustedReading {
            lacks_downtime: true,
            ..TrustedReading::new(earliest, boot)
        };
        return jumped(system, expected, &last);
    }
    // A database that agrees proves nothing, as it may run on this machine. One that is behind us,
    // but not before what is certain, is the better witness.
    if downtime > TOLERANCE
        && let Some(database) = ask_database()
        && seconds_between(database, system) > TOLERANCE
        && seconds_between(earliest, database) > -TOLERANCE
    {
        let expected = TrustedReading::new(super::whole_seconds(database), boot);
        return jumped(system, expected.clone(), &expected);
    }
    let reading = TrustedReading {
        downtime: downtime.max(0),
        unconfirmed_until: plus(system, CONFIRMATION),
        ..TrustedReading::new(system, boot)
    };
    // Without a boot clock every run comes here, and most of them need not write.
    let is_same_as_noted = reading.boot.is_none() && downtime.abs() < TOLERANCE;
    let time = believed(&reading);
    if is_same_as_noted {
        return (time, None);
    }
    (time, Some(reading))
}

fn believed(reading: &TrustedReading) -> CheckedTime {
    let earliest = plus(reading.time, -reading.downtime);
    let is_starting = reading.boot.as_ref().is_some_and(|it| it.uptime < START_UP);
    let trust = if reading.downtime <= TOLERANCE {
        ClockTrust::Trusted
    } else if is_starting {
        ClockTrust::JustStarted { earliest }
    } else {
        ClockTrust::Unconfirmed { earliest }
    };
    let now = reading.time;
    CheckedTime { now, trust }
}

fn jumped(system: Timestamp, mut expected: TrustedReading, last: &TrustedReading) -> Judgement {
    let jump = ClockJump {
        system,
        expected: expected.time,
    };
    let is_this_jump = |reported: i64| (reported - jump.seconds()).abs() <= TOLERANCE;
    let is_reported = last.reported_jump.is_some_and(is_this_jump);
    let time = CheckedTime {
        now: expected.time,
        trust: ClockTrust::Jumped { jump, is_reported },
    };
    // The note keeps up while the jump stands, or a restart would set the time back to its start.
    if is_reported && seconds_between(last.time, expected.time) <= NOTE_AGE {
        return (time, None);
    }
    expected.reported_jump = Some(jump.seconds());
    (time, Some(expected))
}

fn plus(time: Timestamp, seconds: i64) -> Timestamp {
    time.checked_add(SignedDuration::from_secs(seconds))
        .unwrap_or(time)
}

fn seconds_between(from: Timestamp, to: Timestamp) -> i64 {
    to.as_second() - from.as_second()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A machine that has run for a month, and whose clock was right at second 0.
    struct SimulatedMachine {
        boot: Boot,
        note: Option<TrustedReading>,
        database: Option<i64>,
    }

    fn at(second: i64) -> Timestamp {
        Timestamp::from_second(1_800_000_000 + second).unwrap()
    }

    impl SimulatedMachine {
        fn new() -> Self {
            let mut machine = Self {
                boot: Boot {
                    id: "first".to_owned(),
                    uptime: 30 * DAY,
                },
                note: None,
                database: None,
            };
            assert_eq!(machine.run(0, 0).trust, ClockTrust::Trusted);
            machine
        }

        fn restart(&mut self) {
            self.boot.id.push('+');
            self.boot.uptime = 0;
        }

        /// A run after `elapsed` seconds, with the clock at `clock`.
        fn run(&mut self, elapsed: i64, clock: i64) -> CheckedTime {
            self.boot.uptime += elapsed;
            let evidence = ClockEvidence {
                system: at(clock),
                boot: Some(self.boot.clone()),
                last: self.note.clone(),
            };
            let (time, reading) = judge(evidence, || self.database.map(at));
            self.note = reading.or(self.note.take());
            time
        }
    }

    fn signing_span(time: CheckedTime) -> (i64, i64) {
        let span = time.for_signing();
        let second = |time: u32| i64::from(time) - at(0).as_second();
        (second(span.earliest), second(span.latest))
    }

    #[test]
    fn a_long_pause_between_runs_and_a_small_correction_are_trusted() {
        let mut machine = SimulatedMachine::new();
        assert_eq!(machine.run(90 * DAY, 90 * DAY).trust, ClockTrust::Trusted);
        assert_eq!(machine.run(60, 90 * DAY + 600).trust, ClockTrust::Trusted);
    }

    #[test]
    fn a_jump_of_hours_fires_no_timer_and_is_signed_for_both_times() {
        let mut machine = SimulatedMachine::new();
        let time = machine.run(300, 300 + 5 * HOUR);
        assert_eq!(time.for_timers(), at(300));
        assert_eq!(signing_span(time), (300, 300 + 5 * HOUR));
        assert!(!time.allows_key_steps());
        // It is not believed just because it stays.
        let later = machine.run(3 * DAY, 300 + 5 * HOUR + 3 * DAY);
        assert!(matches!(
            later.trust,
            ClockTrust::Jumped {
                is_reported: true,
                ..
            }
        ));
        assert_eq!(machine.run(0, 300 + 3 * DAY).trust, ClockTrust::Trusted);
    }

    #[test]
    fn a_jump_of_a_year_either_way_is_ignored() {
        for clock in [365 * DAY, -365 * DAY] {
            let time = SimulatedMachine::new().run(300, clock);
            assert!(time.jump().unwrap().is_far());
            assert_eq!(signing_span(time), (300, 300));
            assert!(time.for_timers() <= at(300));
        }
    }

    #[test]
    fn the_time_that_passes_while_a_jump_stands_survives_restarts() {
        let mut machine = SimulatedMachine::new();
        let year = 365 * DAY;
        machine.run(60, year);
        machine.run(8 * DAY, year + 8 * DAY);
        machine.restart();
        assert_eq!(machine.run(60, year + 9 * DAY).now, at(8 * DAY + 120));
        machine.run(8 * DAY, year + 17 * DAY);
        machine.restart();
        assert_eq!(machine.run(60, year + 18 * DAY).now, at(16 * DAY + 180));
        // Once the clock is corrected, the two days that the machine was off are no jump.
        assert_eq!(machine.run(START_UP, 18 * DAY).jump(), None);
    }

    #[test]
    fn a_machine_that_was_off_for_days_carries_on_once_its_clock_had_time_to_be_set() {
        let mut machine = SimulatedMachine::new();
        machine.restart();
        let time = machine.run(60, 4 * DAY);
        assert_eq!((time.now, time.for_timers()), (at(4 * DAY), at(60)));
        assert_eq!(signing_span(time), (60, 4 * DAY));
        let time = machine.run(START_UP, 4 * DAY + START_UP);
        assert_eq!(time.for_timers(), time.now);
        assert!(time.allows_key_steps());
        assert_eq!(
            machine.run(DAY, 5 * DAY + START_UP).trust,
            ClockTrust::Trusted
        );
    }

    #[test]
    fn a_clock_that_starts_hours_ahead_and_is_then_set_does_no_harm_and_needs_nobody() {
        let mut machine = SimulatedMachine::new();
        machine.restart();
        let time = machine.run(30, 5 * HOUR);
        assert_eq!(time.for_timers(), at(30));
        assert_eq!(signing_span(time).0, 30);
        assert_eq!(machine.run(60, 120).trust, ClockTrust::Trusted);
    }

    #[test]
    fn after_a_restart_a_gap_of_months_or_a_step_back_is_a_jump() {
        for clock in [60 * DAY, -2 * HOUR] {
            let mut machine = SimulatedMachine::new();
            machine.restart();
            assert_eq!(machine.run(60, clock).jump().unwrap().expected, at(60));
        }
    }

    #[test]
    fn after_a_restart_the_database_shows_a_clock_that_is_days_ahead() {
        let mut machine = SimulatedMachine::new();
        machine.restart();
        machine.database = Some(HOUR);
        assert_eq!(machine.run(60, 3 * DAY).jump().unwrap().expected, at(HOUR));
        // A database whose own clock is impossible counts for nothing.
        let mut machine = SimulatedMachine::new();
        machine.restart();
        machine.database = Some(-365 * DAY);
        assert_eq!(machine.run(60, 3 * DAY).jump(), None);
    }
}
