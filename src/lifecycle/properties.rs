//! Random commands and clock jumps under every built-in policy.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::calendar::{add_seconds, add_years};
use super::*;
use crate::dns::Name;
use crate::registry::{NameserverLimits, Status};

const DAY: i64 = 86_400;

#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "most moves are commands")]
enum Move {
    /// By the sponsor of the moment if no actor is given.
    Run(Option<Actor>, Command),
    Wait(i64),
    /// Waits until this many seconds before the expiry, where timers and commands collide.
    NearExpiry(i64),
}

fn secret() -> Secret {
    Secret::new("password".to_owned())
}

fn hosts(numbers: Vec<u8>) -> Vec<Name> {
    let host = |number| format!("ns{number}.example").parse().unwrap();
    numbers.into_iter().map(host).collect()
}

fn create(pending: bool, years: u32) -> Command {
    Command::Create(Application {
        nameservers: hosts(vec![0, 1]),
        years: Some(years),
        auth: Some(secret().hash([0; 16])),
        pending,
        ..Application::default()
    })
}

fn update() -> impl Strategy<Value = Command> {
    let status = select(Status::all().map(StatusName::Known).collect::<Vec<_>>());
    let some_hosts = || prop::collection::vec(0..3u8, 0..3).prop_map(hosts);
    let changes = prop_oneof![
        status.clone().prop_map(|status| Changes {
            add_status: vec![status],
            ..Changes::default()
        }),
        status.prop_map(|status| Changes {
            remove_status: vec![status],
            ..Changes::default()
        }),
        (some_hosts(), some_hosts()).prop_map(|(add_ns, remove_ns)| Changes {
            add_ns,
            remove_ns,
            ..Changes::default()
        }),
    ];
    let force = prop::bool::weighted(0.2);
    (changes, force).prop_map(|(changes, force)| Command::Update { changes, force })
}

fn any_move() -> impl Strategy<Value = Move> {
    let registrar = |id: &str| Some(Actor::Registrar(id.to_owned()));
    let staff = Some(Actor::Registry);
    let actor = select(vec![None, None, staff, registrar("a"), registrar("b")]);
    let request = Command::Transfer(TransferOp::Request(Some(secret())));
    let command = prop_oneof![
        2 => (prop::bool::weighted(0.2), 1..3u32).prop_map(|(p, years)| create(p, years)),
        8 => update(),
        2 => (1..11u32).prop_map(|years| Command::Renew { years: Some(years) }),
        4 => Just(request),
        10 => select(vec![
            Command::Delete,
            Command::Restore { report: false },
            Command::Restore { report: true },
            Command::Transfer(TransferOp::Approve),
            Command::Transfer(TransferOp::Reject),
            Command::Transfer(TransferOp::Cancel),
            Command::Reassign { to: "b".to_owned() },
            Command::Approve,
            Command::Approve,
            Command::Reject,
        ]),
    ];
    // Waits that end on, just before and just after the policies' timers.
    let days = select(vec![1, 1, 2, 3, 5, 7, 30, 45, 60, 300, 362, 365]);
    prop_oneof![
        1 => (0..4i64).prop_map(|days| Move::NearExpiry(days * DAY)),
        12 => (actor, command).prop_map(|(actor, command)| Move::Run(actor, command)),
        3 => (days, -1..2i64).prop_map(|(days, seconds)| Move::Wait(days * DAY + seconds)),
    ]
}

/// RFC 5731 §2.3 and RFC 3915 §2, written out apart from the machine's own tables.
fn assert_statuses_are_allowed(life: &Life) {
    let domain = &life.entry.domain;
    let epp = domain.statuses.epp_names(!domain.nameservers.is_empty());
    let grace = domain.statuses.grace_names();
    let has = |name: &str| epp.contains(&name);
    assert!(!epp.is_empty() && (!has("ok") || epp.len() == 1), "{epp:?}");
    let pending = epp.iter().filter(|name| name.starts_with("pending"));
    assert!(pending.count() <= 1, "{epp:?}");
    for command in ["Delete", "Renew", "Transfer", "Update"] {
        let barred = ["client", "server"].map(|side| has(&format!("{side}{command}Prohibited")));
        let clash = has(&format!("pending{command}")) && barred.contains(&true);
        assert!(!clash, "{epp:?}");
    }
    let stages = ["redemptionPeriod", "pendingRestore", "pendingDelete"];
    match has("pendingDelete") {
        true => assert!(grace.len() == 1 && stages.contains(&grace[0]), "{grace:?}"),
        false => assert!(!grace.iter().any(|it| stages.contains(it)), "{grace:?}"),
    }
}

/// One domain that goes through the store's text form between any two steps.
#[derive(Default)]
struct Run {
    life: Option<Life>,
    events: Vec<Event>,
}

impl Run {
    fn accept(&mut self, step: Step) {
        self.events.extend(step.events);
        self.life = step.life.map(|life| {
            assert_statuses_are_allowed(&life);
            let state = State::from_json(&life.state.to_json()).unwrap();
            Life { state, ..life }
        });
    }

    fn advance(&mut self, rules: Rules, now: jiff::Timestamp) {
        if let Some(life) = self.life.take() {
            self.accept(advance(rules, life.entry, Some(life.state), now));
        }
    }

    /// The client and server statuses that no lock put there.
    fn manual(&self) -> Vec<Status> {
        let Some(life) = &self.life else {
            return Vec::new();
        };
        let automatic = |it| life.state.automatic.iter().any(|lock| lock.status() == it);
        let settable = |it: Status| ["client", "server"].contains(&&it.name()[..6]);
        let statuses = life.statuses().iter();
        statuses
            .filter(|&it| settable(it) && !automatic(it))
            .collect()
    }
}

fn play(policy: &Policy, unpaid: std::ops::Range<i64>, moves: Vec<Move>) -> Vec<Event> {
    let (zone, name) = ("koeln".parse().unwrap(), "dom.koeln".parse().unwrap());
    let mut now = "2027-03-01T00:00:00Z".parse().unwrap();
    let spell = add_seconds(now, unpaid.start * DAY)..add_seconds(now, unpaid.end * DAY);
    let rules = Rules {
        zone: &zone,
        policy,
        nameservers: NameserverLimits::default(),
        arrears: &Arrears(vec![("a".to_owned(), spell)]),
        seed: "",
        host_users: &[],
        add_grace: AddGraceTally::default(),
    };
    // One is looked at only when a command comes, the other whenever a timer is due.
    let (mut late, mut timely) = (Run::default(), Run::default());
    for step in [Move::Run(None, create(false, 1))].into_iter().chain(moves) {
        let manual = timely.manual();
        match &step {
            Move::Wait(seconds) => now = add_seconds(now, *seconds),
            Move::NearExpiry(seconds) => {
                let expires = timely.life.as_ref().and_then(|life| life.entry.expires);
                now = expires.map_or(now, |time| add_seconds(time, -seconds).max(now));
            }
            Move::Run(actor, command) => {
                late.advance(rules, now);
                assert_eq!((&late.life, &late.events), (&timely.life, &timely.events));
                let sponsor = late.life.as_ref().and_then(|it| it.entry.registrar.clone());
                let sponsor = Actor::Registrar(sponsor.unwrap_or_else(|| "a".to_owned()));
                let actor = actor.as_ref().unwrap_or(&sponsor);
                if let Ok(step) = execute(rules, &name, late.life.clone(), actor, command, now) {
                    late.accept(step.clone());
                    timely.accept(step);
                }
            }
        }
        let due = |run: &Run| next_due(policy, run.life.as_ref()?);
        while let Some(time) = due(&timely).filter(|&time| time <= now) {
            timely.advance(rules, time);
        }
        let Some(life) = &timely.life else { continue };
        if !matches!(step, Move::Run(_, Command::Update { .. })) {
            assert_eq!(timely.manual(), manual, "{step:?}");
        }
        assert_ne!(life.entry.domain.nameservers.len(), 1);
        assert!(life.entry.expires <= Some(add_years(now, 10)));
    }
    timely.events
}

fn assert_refunds_never_exceed_charges(events: &[Event]) {
    let mut balances = BTreeMap::<_, i64>::new();
    for event in events {
        let balance = balances.entry(event.item).or_default();
        match event.action {
            Action::Charge => *balance += i64::from(event.years),
            Action::Refund => *balance -= i64::from(event.years),
            _ => {}
        }
        assert!(*balance >= 0, "{event:?}");
    }
}

#[test]
fn no_commands_or_clock_jumps_reach_a_forbidden_state() {
    let seen = RefCell::new(BTreeSet::new());
    for (_, text) in BUILT_IN {
        let policy: Policy = toml::from_str(text).unwrap();
        policy.check().unwrap();
        let mut runner = TestRunner::new(Config {
            cases: 80,
            rng_seed: RngSeed::Fixed(5731),
            failure_persistence: None,
            ..Config::default()
        });
        let moves = prop::collection::vec(any_move(), 0..120);
        let result = runner.run(&(1..3000i64, 0..1500i64, moves), |(from, days, moves)| {
            let events = play(&policy, from..from + days, moves);
            assert_refunds_never_exceed_charges(&events);
            let actions = events.iter().map(|event| event.action.to_string());
            seen.borrow_mut().extend(actions);
            Ok(())
        });
        result.unwrap();
    }
    // The walks are worth something only if they get everywhere.
    let expected = "approve autoRenew bulkTransfer charge create delete graceEnd lockEnd notice \
        redemptionEnd refund reject release renew request restore restoreLapse restoreReport \
        restoreRequest transfer transferCancel transferReject transferRequest update";
    assert_eq!(Vec::from_iter(seen.into_inner()).join(" "), expected);
}
