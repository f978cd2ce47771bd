//! The problems of one zone.

use jiff::{SignedDuration, Timestamp};

use super::facts::{Facts, PendingChange, ZoneFacts};
use super::problem::{Problem, ProblemCode};
use crate::dnssec::keys::KeyStatus;
use crate::journal::Head;

/// Under `serve` a change may take this long, and a second more for each 10,000 domains.
const DELAY_UNDER_SERVE: i64 = 60;

const RUN_A_BUILD: &str =
    "Run `zonegen build -v`. Then find out why cron or `serve` did not publish";

pub(super) fn judge_zone(facts: &Facts<'_>, zone: &ZoneFacts<'_>) -> Vec<Problem> {
    let mut judge = ZoneJudge {
        facts,
        zone,
        now: facts.time.now,
        problems: Vec::new(),
    };
    judge.last_run();
    judge.pending_change();
    match zone.head {
        Some(head) => {
            judge.signatures(head);
            judge.freeze(head);
            judge.keys(head);
        }
        None => judge.missing_head(),
    }
    judge.problems
}

struct ZoneJudge<'a> {
    facts: &'a Facts<'a>,
    zone: &'a ZoneFacts<'a>,
    now: Timestamp,
    problems: Vec<Problem>,
}

impl ZoneJudge<'_> {
    fn add(
        &mut self,
        code: ProblemCode,
        since: Timestamp,
        message: impl ToString,
        remedy: impl ToString,
    ) {
        let origin = Some(&self.zone.settings.origin);
        self.problems
            .push(Problem::new(code, origin, since, message, remedy));
    }

    fn missing_head(&mut self) {
        if let Some(error) = &self.zone.inspected.journal_error {
            let remedy = "Nothing is published or renewed until the history can be read";
            self.add(ProblemCode::HistoryUnreadable, self.now, error, remedy);
        } else if self.facts.site.journal_error.is_none() {
            let message = "the zone has not been published yet";
            self.add(
                ProblemCode::NotPublished,
                self.now,
                message,
                "Run `zonegen build`. If this machine replaces a lost one, run `zonegen restore` first",
            );
        }
    }

    fn last_run(&mut self) {
        let inspected = self.zone.inspected;
        if let Some(failure) = &inspected.run_failure {
            let origin = &self.zone.settings.origin;
            let message = format!("publishing {origin} failed: {}", failure.message);
            let remedy = "Fix the cause. The problem ends with the next successful run";
            self.add(ProblemCode::PublishFailed, failure.since, message, remedy);
        }
        if let Some(why) = &inspected.hooks.after_publish {
            let since = self.zone.head.map_or(self.now, |head| head.entry.at);
            let message = format!("after_publish failed: {why}");
            let remedy = "Fix the hook; the next run tries it again";
            self.add(ProblemCode::DeliveryFailed, since, message, remedy);
        }
    }

    fn pending_change(&mut self) {
        let inspected = self.zone.inspected;
        let (changes, written, refusal, holds) = match &inspected.pending {
            PendingChange::Unknown | PendingChange::Nothing => return,
            PendingChange::TemplateBroken(error) => {
                return self.add(
                    ProblemCode::TemplateBroken,
                    self.now,
                    error,
                    "Fix the template",
                );
            }
            PendingChange::Unreadable(error) => {
                let remedy = "No change is published until the zone can be loaded";
                return self.add(ProblemCode::StoreUnreadable, self.now, error, remedy);
            }
            PendingChange::Waiting {
                changes,
                since,
                refusal,
                holds,
            } => (*changes, *since, refusal, holds),
        };
        // The feed goes by the database's clock, which `--now` does not move.
        let since = written.unwrap_or(self.now).min(self.now);
        if let Some(refusal) = refusal {
            let origin = &self.zone.settings.origin;
            let mut message = format!("a change is refused: {}", refusal.text);
            let mut remedy = format!("Read `zonegen diff {origin}`");
            if !holds.is_empty() {
                message = format!("{}, because {message}", holds.message());
                remedy = holds.remedy(origin);
            }
            return self.add(ProblemCode::ChangeRefused, since, message, remedy);
        }
        if let Some(veto) = &inspected.hooks.veto {
            let message = format!("before_publish vetoed the last build: {veto}");
            let remedy = "Fix the fault that the hook found, or fix the hook";
            return self.add(ProblemCode::ChangeVetoed, since, message, remedy);
        }
        // A run that published a version has at least seen the change.
        if let Some(head) = self.zone.head
            && !head.frozen
            && self.now.duration_since(since.max(head.entry.at)) > self.longest_delay(head)
        {
            let message = match changes {
                1 => "1 change has not been published in time".to_owned(),
                _ => format!("{changes} changes have not been published in time"),
            };
            self.add(ProblemCode::ChangeLate, since, message, RUN_A_BUILD);
        }
    }

    fn longest_delay(&self, head: &Head) -> SignedDuration {
        let setting = self.zone.settings.max_delay.as_secs() as i64;
        if !self.facts.is_followed {
            return SignedDuration::from_secs(setting);
        }
        let under_serve = DELAY_UNDER_SERVE + (head.entry.published / 10_000) as i64;
        SignedDuration::from_secs(setting.min(under_serve))
    }

    fn signatures(&mut self, head: &Head) {
        let Some(expiry) = expiry_of(head) else {
            return;
        };
        let Some(renewal) = head.next_renewal(self.zone.settings) else {
            return;
        };
        let lifetimes = self.zone.settings.lifetimes;
        let by_its_date = lifetimes.inception(head.entry.at.as_second() as u32);
        let inception = head.signing.inception.unwrap_or(by_its_date);
        // A renewal needs a person once it is overdue by a quarter of `refresh`.
        let overdue = renewal.due().saturating_add(renewal.refresh / 4);
        let overdue = Timestamp::from_second(overdue.into()).unwrap_or(expiry);
        if expiry <= self.now {
            let message = format!("signatures expired at {expiry} and have not been renewed");
            self.add(ProblemCode::SignaturesInvalid, expiry, message, RUN_A_BUILD);
        } else if self.now.as_second() < inception.into() {
            let message = format!(
                "signatures are not valid yet, because the last version is dated {}",
                head.entry.at
            );
            let remedy = "Check the clock, and run `zonegen build`";
            self.add(ProblemCode::SignaturesInvalid, self.now, message, remedy);
        } else if overdue < self.now {
            let message = format!("signatures expire at {expiry} and have not been renewed");
            self.add(
                ProblemCode::SignaturesExpiring,
                overdue,
                message,
                RUN_A_BUILD,
            );
        }
    }

    fn freeze(&mut self, head: &Head) {
        if !head.frozen {
            return;
        }
        let origin = &self.zone.settings.origin;
        let since = self.zone.inspected.frozen_since.unwrap_or(head.entry.at);
        let mut message =
            format!("the zone is frozen until `zonegen thaw {origin}`, so even holds wait");
        let mut remedy = format!("Read `zonegen diff {origin}` before you thaw it");
        if let PendingChange::Waiting { holds, .. } = &self.zone.inspected.pending
            && !holds.is_empty()
        {
            message = format!("{message}. {}", holds.message());
            remedy = format!("{remedy}. {}", holds.remedy(origin));
        }
        self.add(ProblemCode::Frozen, since, message, remedy);
    }

    fn keys(&mut self, head: &Head) {
        let settings = self.zone.settings;
        let origin = &settings.origin;
        if self.zone.inspected.lacks_keys {
            let message = "a private key of the zone is missing on this machine, so this machine cannot \
                 sign or become the leader";
            let remedy = "`zonegen check` names the key; copy it from the leader or a backup";
            self.add(ProblemCode::KeysMissing, self.now, message, remedy);
        } else if let Some(fault) = &self.zone.inspected.key_file_fault {
            let remedy = "`zonegen check` shows whether more files are missing";
            self.add(ProblemCode::KeysMissing, self.now, fault, remedy);
        }
        let keys = KeyStatus {
            origin,
            settings: &settings.keys,
            state: &head.keys,
            now: self.now,
        };
        let steps = keys.steps();
        let remedy = format!("See `zonegen keys list {origin}`");
        let waiting: Vec<_> = steps.iter().filter(|step| step.must_act).collect();
        if let Some(first) = waiting.first() {
            let whats: Vec<_> = waiting.iter().map(|step| step.what.as_str()).collect();
            let message = format!("a key step needs your action: {}", whats.join("; "));
            self.add(
                ProblemCode::KeysWait,
                first.when.min(self.now),
                message,
                remedy,
            );
        }
        // Under a doubtful clock the steps wait on purpose.
        let grace = SignedDuration::from_secs(settings.max_delay.as_secs() as i64);
        let mut automatic = steps
            .iter()
            .filter(|step| !step.by_operator && !step.must_act);
        if self.facts.time.allows_key_steps()
            && let Some(step) = automatic.find(|step| self.now.duration_since(step.when) > grace)
        {
            let message = format!("a key step is overdue: {}", step.what);
            self.add(ProblemCode::KeyStepOverdue, step.when, message, RUN_A_BUILD);
        }
    }
}

/// When the version's first signature expires.
pub fn expiry_of(head: &Head) -> Option<Timestamp> {
    Timestamp::from_second(head.expiry?.into()).ok()
}
