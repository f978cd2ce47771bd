//! Runs under a wrong clock at every stage of every procedure. Dropping a [`TestZone`] asserts
//! that resolvers never failed once the clock was right again.

use super::files::{foreign, place};
use super::zone::{DAY, HOUR, TestZone, ds_gone, ds_seen, signers};
use crate::dnssec::keys::horizon::after;
use crate::dnssec::keys::state::Unsigning;
use crate::dnssec::keys::vault::KeyStore;
use crate::dnssec::keys::*;

const HOURS: i64 = 5 * HOUR as i64;
const YEAR: i64 = 400 * DAY as i64;

#[derive(Clone, Copy, Debug, PartialEq)]
enum KeyProcedure {
    FirstSigning,
    /// From another signer, who used one key for both jobs.
    Takeover,
    Roll(Roll),
    Unsigning,
}

impl KeyProcedure {
    const ALL: [Self; 6] = [
        Self::FirstSigning,
        Self::Takeover,
        Self::Roll(Roll::Zsk),
        Self::Roll(Roll::Ksk),
        Self::Roll(Roll::Algorithm),
        Self::Unsigning,
    ];

    /// A zone that has just begun this procedure.
    fn begin(self) -> TestZone {
        let mut zone = TestZone::new();
        zone.settings.cds = true;
        zone.settings.zsk_lifetime = None;
        match self {
            Self::FirstSigning => {
                zone.dnssec = false;
                zone.build();
                zone.dnssec = true;
                zone.build();
            }
            Self::Takeover => {
                let key = foreign(Role::Ksk, zone.algorithm);
                let dnskey = key.public.dnskey.clone();
                place(&zone, &[key]);
                zone.caches.serve_single_key(dnskey.rdata(), DAY);
                zone.set_parent(vec![dnskey.ds(&zone.origin)]);
                zone.build();
            }
            Self::Roll(roll) => {
                zone = zone.secured();
                if roll == Roll::Algorithm {
                    zone.algorithm = Algorithm::Ed25519;
                }
                zone.ask(KeyAction::Roll(roll));
            }
            Self::Unsigning => {
                zone = zone.secured();
                zone.dnssec = false;
                zone.set_parent(Vec::new());
                zone.ask(ds_gone(DAY));
            }
        }
        zone
    }
}

fn next_time(zone: &TestZone) -> Option<Timestamp> {
    let step = zone.look(|status| status.steps()).into_iter().next()?;
    Some(step.when.max(zone.now))
}

/// Takes the next step at the first moment that `keys list` allows; false if none is left.
fn take_next_step(zone: &mut TestZone) -> bool {
    let Some(time) = next_time(zone) else {
        return false;
    };
    zone.now = time;
    zone.build();
    let steps = zone.look(|status| status.steps());
    if steps
        .iter()
        .any(|step| step.by_operator && step.when <= zone.now)
    {
        zone.hand_over_ds();
    }
    true
}

/// Calls `disturb` in each stage of each procedure, at its start and two hours before its end,
/// and then lets the procedure finish.
fn at_every_stage(disturb: impl Fn(&mut TestZone)) {
    for procedure in KeyProcedure::ALL {
        for is_late in [false, true] {
            for stage in 0.. {
                let mut zone = procedure.begin();
                for _ in 0..stage {
                    take_next_step(&mut zone);
                }
                let Some(end) = next_time(&zone) else {
                    assert!(stage > 0);
                    break;
                };
                zone.log.push(format!("{procedure:?}, stage {stage}"));
                if is_late {
                    zone.now = end - jiff::SignedDuration::from_hours(2);
                }
                // DNSKEYs that were listed too early stay, which validators have to accept
                // (RFC 6840 §5.11).
                zone.caches.lenient =
                    procedure == KeyProcedure::Roll(Roll::Algorithm) && stage == 0;
                disturb(&mut zone);
                finish(zone, procedure);
            }
        }
    }
}

fn finish(mut zone: TestZone, procedure: KeyProcedure) {
    // The longest is a ZSK rollover: up to two days, seven and two, and `propagation` twice.
    let deadline = after(zone.now, 11 * DAY + 2 * HOUR);
    while take_next_step(&mut zone) {
        assert!(zone.now <= deadline, "{}", zone.log.join("\n"));
    }
    match procedure {
        KeyProcedure::Unsigning => assert!(signers(&zone.records).is_empty()),
        _ => assert_eq!(zone.states(), ["KSK active", "ZSK active"]),
    }
}

/// No wait is longer than the manual's tables say for a step that is taken now.
#[track_caller]
fn assert_nothing_lies_ahead(zone: &TestZone) {
    let state = zone.state();
    let log = zone.log.join("\n");
    for key in &state.keys {
        let longest = match (key.role, key.phase) {
            (Role::Zsk, Phase::Retiring { .. }) => 7 * DAY,
            (Role::Zsk, Phase::Published { .. } | Phase::Withdrawn { .. })
            | (Role::Ksk, Phase::Retiring { .. }) => DAY + HOUR,
            _ => 2 * DAY + HOUR,
        };
        assert!(key.since <= zone.now, "{log}");
        assert!(key.until() <= Some(after(zone.now, longest)), "{log}");
    }
    if let Some(Unsigning::DsCached { until }) = state.unsigning {
        assert!(until <= after(zone.now, DAY + HOUR), "{log}");
    }
    for horizon in [state.dnskey_caches, state.zone_caches] {
        assert!(
            horizon.expiry(zone.now) <= after(zone.now, 2 * DAY),
            "{log}"
        );
    }
    let stored = Vault::new(&zone.folder(), &zone.settings).list().unwrap();
    assert!(stored.iter().all(|key| key.created <= zone.now));
}

/// Builds with the right clock, and once more to see that all is settled.
#[track_caller]
fn correct(zone: &mut TestZone) {
    zone.build();
    assert_nothing_lies_ahead(zone);
    let fixed = zone.committed.clone();
    zone.pass(60);
    zone.build();
    assert_eq!(zone.committed, fixed);
}

/// Leaves out what the first release did not store.
fn store_as_released(zone: &mut TestZone) {
    let mut state = serde_json::to_value(zone.state()).unwrap();
    state.as_object_mut().unwrap().remove("last_removal");
    for horizon in ["dnskey_caches", "zone_caches"] {
        state[horizon].as_object_mut().unwrap().remove("replaced");
    }
    zone.committed = Some(state.to_string());
}

#[test]
fn a_clock_hours_ahead_cuts_no_wait_short() {
    at_every_stage(|zone| {
        zone.with_clock_off(HOURS, TestZone::build);
        correct(zone);
    });
}

#[test]
fn a_clock_a_year_ahead_leaves_no_step_in_the_future() {
    at_every_stage(|zone| {
        zone.with_clock_off(YEAR, TestZone::build);
        correct(zone);
    });
}

#[test]
fn a_clock_that_is_behind_for_a_while_cuts_no_wait_short() {
    at_every_stage(|zone| {
        zone.with_clock_off(-3 * i64::from(DAY), TestZone::build);
        zone.build();
    });
}

#[test]
fn a_clock_one_hour_back_changes_nothing() {
    for procedure in KeyProcedure::ALL {
        let mut zone = procedure.begin();
        let before = zone.committed.clone();
        zone.with_clock_off(-i64::from(HOUR), TestZone::build);
        assert_eq!(zone.committed, before);
    }
}

#[test]
fn what_the_operator_asked_for_in_the_future_waits_from_now() {
    for procedure in KeyProcedure::ALL {
        let KeyProcedure::Roll(roll) = procedure else {
            continue;
        };
        let mut zone = TestZone::new().secured();
        zone.settings.zsk_lifetime = None;
        if roll == Roll::Algorithm {
            zone.algorithm = Algorithm::Ed25519;
        }
        zone.with_clock_off(YEAR, |zone| zone.ask(KeyAction::Roll(roll)));
        correct(&mut zone);
        finish(zone, procedure);
    }

    let mut zone = KeyProcedure::Roll(Roll::Ksk).begin();
    zone.run_for(2 * DAY);
    zone.set_parent(zone.wanted_ds());
    zone.with_clock_off(YEAR, |zone| zone.ask(ds_seen(None, DAY)));
    correct(&mut zone);
    finish(zone, KeyProcedure::Roll(Roll::Ksk));

    let mut zone = TestZone::new().secured();
    zone.settings.zsk_lifetime = None;
    zone.dnssec = false;
    zone.set_parent(Vec::new());
    zone.with_clock_off(YEAR, |zone| zone.ask(ds_gone(DAY)));
    correct(&mut zone);
    finish(zone, KeyProcedure::Unsigning);
}

#[test]
fn a_first_build_in_the_future_delays_neither_the_ds_nor_the_next_zsk() {
    for ahead in [HOURS, YEAR] {
        for is_released in [false, true] {
            let mut zone = TestZone::new();
            zone.with_clock_off(ahead, TestZone::build);
            if is_released {
                store_as_released(&mut zone);
                // That release also noted the time of the first build as the end of an earlier TTL.
                let built = zone.state().keys[0].since.to_string();
                let state = zone.committed.take().unwrap();
                assert!(state.contains("1970-01-01T00:00:00Z"));
                zone.committed = Some(state.replace("1970-01-01T00:00:00Z", &built));
            }
            correct(&mut zone);
            let steps = zone.look(|status| status.steps());
            assert!(steps[1].what.contains("gets a successor"));
            assert!(steps[1].when < after(zone.now, 90 * DAY));
        }
    }
}

#[test]
fn a_ttl_that_changed_in_the_future_hides_no_longer_one_from_before() {
    let mut zone = TestZone::new();
    zone.settings.zsk_lifetime = None;
    zone.settings.dnskey_ttl = Some(2 * DAY);
    let mut zone = zone.secured();
    zone.settings.dnskey_ttl = Some(HOUR);
    zone.build();
    let old_ttl_ends = after(zone.now, 2 * DAY);
    zone.settings.dnskey_ttl = Some(60);
    zone.with_clock_off(YEAR, TestZone::build);
    correct(&mut zone);
    zone.ask(KeyAction::Roll(Roll::Zsk));
    assert_eq!(zone.next_step, Some(after(old_ttl_ends, HOUR)));
    finish(zone, KeyProcedure::Roll(Roll::Zsk));
}

/// The first release went on with such a time even after the clock was corrected.
#[test]
fn a_released_state_waits_for_a_ttl_from_the_future_no_longer_than_signatures_last() {
    let mut zone = TestZone::new().secured();
    zone.settings.zsk_lifetime = None;
    let real = zone.now;
    zone.settings.dnskey_ttl = Some(HOUR);
    zone.with_clock_off(YEAR, |zone| zone.ask(KeyAction::Roll(Roll::Zsk)));
    let mut state = zone.state();
    state.keys.last_mut().unwrap().since = real;
    zone.committed = serde_json::to_string(&state).ok();
    store_as_released(&mut zone);
    zone.build();
    assert_eq!(zone.next_step, Some(after(zone.now, 14 * DAY + HOUR)));
}

#[test]
fn a_released_state_with_the_right_times_is_left_as_it_is() {
    at_every_stage(|zone| {
        store_as_released(zone);
        let before = zone.state();
        zone.build();
        assert_eq!(zone.state(), before);
    });
}

#[test]
fn a_key_made_in_the_future_is_not_taken_for_the_newer_one_when_the_history_is_lost() {
    let mut zone = TestZone::new();
    zone.with_clock_off(YEAR, TestZone::build);
    let mut zone = zone.secured();
    zone.ask(KeyAction::Roll(Roll::Ksk));
    let new = zone.state().newest_ksk().unwrap().tag();
    zone.committed = None;
    zone.file_is_newer = true;
    zone.build();
    assert_eq!(zone.state().newest_ksk().unwrap().tag(), new);
}

#[test]
fn a_key_that_left_too_early_and_is_lost_does_not_stop_the_zone() {
    let mut zone = KeyProcedure::Roll(Roll::Ksk).begin();
    let old = zone.state().active(Role::Ksk).unwrap().tag();
    take_next_step(&mut zone);
    zone.with_clock_off(YEAR, TestZone::build);
    std::fs::remove_file(zone.folder().join(format!("ksk-{old}.json"))).unwrap();
    correct(&mut zone);
    assert_eq!(zone.states(), ["KSK active", "ZSK active"]);
    assert!(zone.bogus.take().is_some(), "the old DS is still cached");
}
