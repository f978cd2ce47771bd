//! When each fact becomes a problem.

use std::path::Path;

use jiff::{SignedDuration, Timestamp};

use super::ProblemCode::*;
use super::*;
use crate::client::PeerError;
use crate::clock::CheckedTime;
use crate::config::Settings;
use crate::dns::Serial;
use crate::journal::Head;

const DAY: i64 = 86_400;

fn at(second: i64) -> Timestamp {
    Timestamp::from_second(1_800_000_000).unwrap() + SignedDuration::from_secs(second)
}

/// A zone that published serial 7 at second 0, with signatures that last 12 days.
#[derive(Default)]
struct Scene {
    site: SiteFacts,
    inspected: InspectedZone,
    is_followed: bool,
}

impl Scene {
    fn codes_at(&self, second: i64, secondary: Option<SecondaryFacts>) -> Vec<ProblemCode> {
        let settings = Settings::sample(Path::new(""), "");
        let zone = &settings.zones[0];
        let head = Head::sample(&zone.origin, Serial(7), at(0), at(12 * DAY));
        let facts = Facts {
            time: CheckedTime::set_by_hand(at(second)),
            is_followed: self.is_followed,
            site: &self.site,
            zones: vec![ZoneFacts {
                settings: zone,
                head: Some(&head),
                inspected: &self.inspected,
                secondaries: Vec::from_iter(secondary),
            }],
            of_serve: Vec::new(),
        };
        judge(&facts).iter().map(|it| it.key.code).collect()
    }

    /// The first second, up to 20 days, at which there is a problem, and that problem.
    fn first_problem(&self, secondary: impl Fn() -> Option<SecondaryFacts>) -> (i64, ProblemCode) {
        let mut well = -1;
        let mut unwell = 20 * DAY;
        while unwell - well > 1 {
            let middle = well.midpoint(unwell);
            if self.codes_at(middle, secondary()).is_empty() {
                well = middle;
            } else {
                unwell = middle;
            }
        }
        (unwell, self.codes_at(unwell, secondary())[0])
    }
}

#[test]
fn signatures_are_a_problem_before_they_start_and_when_their_renewal_is_overdue() {
    let scene = Scene::default();
    // They are due with 7 days left, and overdue a quarter of that later.
    let overdue = 5 * DAY + 7 * DAY / 4 + 1;
    assert_eq!(scene.first_problem(|| None), (overdue, SignaturesExpiring));
    assert_eq!(scene.codes_at(12 * DAY, None), [SignaturesInvalid]);
    assert_eq!(scene.codes_at(-3600, None), []);
    assert_eq!(scene.codes_at(-3601, None), [SignaturesInvalid]);
}

#[test]
fn a_change_is_late_after_15_minutes_under_cron_and_after_one_under_serve() {
    let mut scene = Scene::default();
    scene.inspected.pending = PendingChange::Waiting {
        changes: 1,
        since: Some(at(100)),
        refusal: None,
        holds: WaitingHolds::default(),
    };
    assert_eq!(scene.first_problem(|| None), (100 + 901, ChangeLate));
    scene.is_followed = true;
    assert_eq!(scene.first_problem(|| None), (100 + 61, ChangeLate));
}

#[test]
fn a_certificate_is_a_problem_before_its_start_and_14_days_before_its_end() {
    let mut scene = Scene::default();
    scene.site.certificate_validity = Some(at(0)..at(15 * DAY));
    assert_eq!(scene.first_problem(|| None), (DAY, CertificateExpiring));
    scene.site.certificate_validity = Some(at(1)..at(15 * DAY));
    assert_eq!(scene.codes_at(0, None), [CertificateNotYetValid]);
}

#[test]
fn a_secondary_gets_a_minute_to_follow_and_seconds_to_answer() {
    let first_problem = |answer: Result<u32, PeerError>, behind_since, has_other_content| {
        Scene::default().first_problem(|| {
            Some(SecondaryFacts {
                address: "192.0.2.53:53".parse().unwrap(),
                answer: answer.clone().map(Serial),
                answered_since: Some(at(0)),
                behind_since,
                has_other_content,
            })
        })
    };
    assert_eq!(
        first_problem(Ok(6), Some(at(0)), false),
        (61, SecondaryBehind)
    );
    assert_eq!(first_problem(Ok(8), None, false), (5, SecondaryAhead));
    assert_eq!(first_problem(Ok(7), None, true), (0, SecondaryDiverged));
    assert_eq!(
        first_problem(Err(PeerError::Timeout), None, false),
        (5, SecondarySilent)
    );
    assert_eq!(
        first_problem(Err(PeerError::NotAuthoritative), None, false),
        (60, SecondarySilent)
    );
}
