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
enum RandomMove {
    /// By the sponsor of the moment if no actor is given.
    Run(Option<Actor>, DomainCommand),
    Wait(i64),
    /// Waits until this many seconds before the expiry, where timers and commands collide.
    NearExpiry(i64),
}

fn secret() -> AuthSecret {
    AuthSecret::new("password".to_owned())
}

fn hosts(numbers: Vec<u8>) -> Vec<Name> {
    let host = |number| format!("ns{number}.example").parse().unwrap();
    numbers.into_iter().map(host).collect()
}

fn create(pending: bool, years: u32) -> DomainCommand {
    DomainCommand::Create(CreateRequest {
        nameservers: hosts(vec![0, 1]),
        years: Some(years),
        auth: Some(secret().hash([0; 16])),
        pending,
        ..CreateRequest::default()
    })
}

fn update() -> impl Strategy<Value = DomainCommand> {
    let status = select(Status::all().map(StatusName::Known).collect::<Vec<_>>());
    let some_hosts = || prop::collection::vec(0..3u8, 0..3).prop_map(hosts);
    let changes = prop_oneof![
        status.clone().prop_map(|status| DomainUpdate {
            add_status: vec![status],
            ..DomainUpdate::default()
        }),
        status.prop_map(|status| DomainUpdate {
            remove_status: vec![status],
            ..DomainUpdate::default()
        }),
        (some_hosts(), some_hosts()).prop_map(|(add_ns, remove_ns)| DomainUpdate {
            add_ns,
            remove_ns,
            ..DomainUpdate::default()
        }),
    ];
    let force = prop::bool::weighted(0.2);
    (changes, force).prop_map(|(changes, force)| DomainCommand::Update { changes, force })
}

fn any_move() -> impl Strategy<Value = RandomMove> {
    let registrar = |id: &str| Some(Actor::Registrar(id.to_owned()));
    let staff = Some(Actor::Registry);
    let actor = select(vec![None, None, staff, registrar("a"), registrar("b")]);
    let request = DomainCommand::Transfer(TransferOp::Request(Some(secret())));
    let command = prop_oneof![
        2 => (prop::bool::weighted(0.2), 1..3u32).prop_map(|(p, years)| create(p, years)),
        8 => update(),
        2 => (1..11u32).prop_map(|years| DomainCommand::Renew { years: Some(years), current_expiry: None }),
        4 => Just(request),
        10 => select(vec![
            DomainCommand::Delete,
            DomainCommand::Restore { report: false },
            DomainCommand::Restore { report: true },
            DomainCommand::Transfer(TransferOp::Approve),
            DomainCommand::Transfer(TransferOp::Reject),
            DomainCommand::Transfer(TransferOp::Cancel),
            DomainCommand::Reassign { to: "b".to_owned() },
            DomainCommand::Approve,
            DomainCommand::Approve,
            DomainCommand::Reject,
        ]),
    ];
    // Waits that end on, just before and just after the policies' timers.
    let days = select(vec![1, 1, 2, 3, 5, 7, 30, 45, 60, 300, 362, 365]);
    prop_oneof![
        1 => (0..4i64).prop_map(|days| RandomMove::NearExpiry(days * DAY)),
        12 => (actor, command).prop_map(|(actor, command)| RandomMove::Run(actor, command)),
        3 => (days, -1..2i64).prop_map(|(days, seconds)| RandomMove::Wait(days * DAY + seconds)),
    ]
}

/// RFC 5731 §2.3 and RFC 3915 §2, written out apart from the machine's own tables.
fn assert_statuses_are_allowed(state: &DomainState) {
    let domain = &state.registration.domain;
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
    if has("pendingDelete") {
        assert!(grace.len() == 1 && stages.contains(&grace[0]), "{grace:?}");
    } else {
        assert!(!grace.iter().any(|it| stages.contains(it)), "{grace:?}");
    }
}

/// One domain that goes through the store's text form between any two steps.
#[derive(Default)]
struct SimulatedDomain {
    state: Option<DomainState>,
    events: Vec<Event>,
}

impl SimulatedDomain {
    fn accept(&mut self, step: DomainTransition) {
        self.events.extend(step.events);
        self.state = step.state.map(|state| {
            assert_statuses_are_allowed(&state);
            let lifecycle = LifecycleData::from_json(&state.lifecycle.to_json()).unwrap();
            DomainState { lifecycle, ..state }
        });
    }

    fn advance(&mut self, rules: LifecycleRules, now: jiff::Timestamp) {
        if let Some(state) = self.state.take() {
            self.accept(advance(
                rules,
                state.registration,
                Some(state.lifecycle),
                now,
            ));
        }
    }

    /// The client and server statuses that no lock put there.
    fn manual(&self) -> Vec<Status> {
        let Some(state) = &self.state else {
            return Vec::new();
        };
        let automatic = |it| {
            state
                .lifecycle
                .automatic
                .iter()
                .any(|lock| lock.status() == it)
        };
        let settable = |it: Status| ["client", "server"].contains(&&it.name()[..6]);
        let statuses = state.statuses().iter();
        statuses
            .filter(|&it| settable(it) && !automatic(it))
            .collect()
    }
}

fn play(policy: &Policy, unpaid: std::ops::Range<i64>, moves: Vec<RandomMove>) -> Vec<Event> {
    let zone = "koeln".parse().unwrap();
    let name = "dom.koeln".parse().unwrap();
    let mut now = "2027-03-01T00:00:00Z".parse().unwrap();
    let spell = add_seconds(now, unpaid.start * DAY)..add_seconds(now, unpaid.end * DAY);
    let mut arrears = Arrears::default();
    arrears.add("a".to_owned(), spell);
    let rules = LifecycleRules {
        zone: &zone,
        policy,
        nameservers: NameserverLimits::default(),
        arrears: &arrears,
        seed: "",
        ties: &DomainTies::default(),
        timers_now: jiff::Timestamp::MAX,
        add_grace: AddGraceTally::default(),
        timers_stopped: false,
    };
    // One is looked at only when a command comes, the other whenever a timer is due.
    let mut late = SimulatedDomain::default();
    let mut timely = SimulatedDomain::default();
    for step in [RandomMove::Run(None, create(false, 1))]
        .into_iter()
        .chain(moves)
    {
        let manual = timely.manual();
        match &step {
            RandomMove::Wait(seconds) => now = add_seconds(now, *seconds),
            RandomMove::NearExpiry(seconds) => {
                let expires = timely
                    .state
                    .as_ref()
                    .and_then(|state| state.registration.expires);
                now = expires.map_or(now, |time| add_seconds(time, -seconds).max(now));
            }
            RandomMove::Run(actor, command) => {
                late.advance(rules, now);
                assert_eq!((&late.state, &late.events), (&timely.state, &timely.events));
                let sponsor = late
                    .state
                    .as_ref()
                    .and_then(|it| it.registration.registrar.clone());
                let sponsor = Actor::Registrar(sponsor.unwrap_or_else(|| "a".to_owned()));
                let actor = actor.as_ref().unwrap_or(&sponsor);
                if let Ok(step) = execute(rules, &name, late.state.clone(), actor, command, now) {
                    late.accept(step.clone());
                    timely.accept(step);
                }
            }
        }
        let due = |run: &SimulatedDomain| next_due(policy, run.state.as_ref()?);
        while let Some(time) = due(&timely).filter(|&time| time <= now) {
            timely.advance(rules, time);
        }
        let Some(state) = &timely.state else { continue };
        if !matches!(step, RandomMove::Run(_, DomainCommand::Update { .. })) {
            assert_eq!(timely.manual(), manual, "{step:?}");
        }
        assert_ne!(state.registration.domain.nameservers.len(), 1);
        assert!(state.registration.expires <= Some(add_years(now, 10)));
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
