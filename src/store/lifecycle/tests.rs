//! Commands under a clock that may be far ahead.

use jiff::Timestamp;

use super::{Caller, HostOptions};
use crate::config::Settings;
use crate::dns::Name;
use crate::lifecycle::{Action, Actor, CreateRequest, DomainCommand, HostChange};

#[test]
fn a_clock_that_may_be_ahead_releases_and_bills_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("zonegen.toml");
    std::fs::write(&path, "[zone.koeln]\ntemplate = 't.zone'\n").unwrap();
    let settings = Settings::load(&path).unwrap();
    let time = |date: &str| format!("{date}T00:00:00Z").parse::<Timestamp>().unwrap();
    let caller = |now, timers_now| Caller {
        settings: &settings,
        actor: &Actor::Registry,
        now: time(now),
        timers_now: time(timers_now),
        warn: |_| {},
        find_published: &|_| Ok(None),
    };
    let [kept, deleted, host] =
        ["a.koeln", "b.koeln", "ns.a.koeln"].map(|it| it.parse::<Name>().unwrap());
    let create = DomainCommand::Create(CreateRequest::default());
    for name in [&kept, &deleted] {
        caller("2027-01-01", "2027-01-01")
            .execute(name, &create, None)
            .unwrap();
    }
    let today = caller("2027-06-01", "2027-06-01");
    today
        .execute(&deleted, &DomainCommand::Delete, None)
        .unwrap();

    let ahead = caller("2035-01-01", "2027-06-02");
    assert!(ahead.execute(&deleted, &create, None).is_err());
    let restore = DomainCommand::Restore { report: true };
    ahead.execute(&deleted, &restore, None).unwrap();
    let set = HostChange::Set {
        name: host,
        addresses: Vec::new(),
    };
    ahead.change_host(&set, HostOptions::default()).unwrap();
    ahead.execute(&kept, &DomainCommand::Delete, None).unwrap();

    for name in [&kept, &deleted] {
        let lines = today.history(name).unwrap().items;
        let count = |action| lines.iter().filter(|it| it.event.action == action).count();
        assert_eq!([count(Action::Charge), count(Action::Release)], [1, 0]);
    }
}
