//! Guarantee 5: silence means that all is well.

use super::evidence::Evidence;
use super::serials::seems_same;
use super::signatures::are_signatures_current;
use crate::model::content::is_newer;
use crate::model::operator::StatusReply;
use crate::model::secondaries::SecondaryMode;
use crate::model::site::TemplateState;
use crate::model::world::ModelWorld;
use crate::model::{MINUTE, Tally, count};

/// The default of `max_delay`.
const LONGEST_DELAY: i64 = 15 * MINUTE;

const LONGEST_LAG: i64 = MINUTE;

#[derive(Default)]
pub struct StatusRules {
    /// The journal's last serial, and the true time since which that has been so.
    head: Option<(u32, i64)>,
    /// The true time since which that version has differed from the store, in a zone that is not
    /// frozen.
    differs_since: Option<i64>,
}

impl StatusRules {
    pub fn note_time(&mut self, world: &ModelWorld) {
        let now = world.machine.true_time;
        let Some(head) = world.disk.head() else {
            self.head = None;
            self.differs_since = None;
            return;
        };
        if self.head.is_none_or(|(serial, _)| serial != head.serial) {
            self.head = Some((head.serial, now));
            self.differs_since = None;
        }
        // An edit of the template is dated by the real clock, so the model cannot make it late.
        let wanted = world.registry.rows.content(head.content.edition);
        if head.content == wanted || world.disk.journal.is_frozen {
            self.differs_since = None;
        } else if self.differs_since.is_none() {
            self.differs_since = Some(now);
        }
    }

    pub fn judge(
        &self,
        world: &ModelWorld,
        evidence: &Evidence,
        reply: &StatusReply,
        tally: &mut Tally,
    ) {
        if !reply.problems.is_empty() {
            return count(tally, "status named a problem");
        }
        count(tally, "status was silent");
        let machine = &world.machine;
        let head = world
            .disk
            .head()
            .expect("silence, but nothing is published");
        let is_signed_well = are_signatures_current(&head, machine.true_time);
        assert!(is_signed_well, "silence, but signatures do not hold");
        assert!(
            !world.disk.journal.is_frozen,
            "silence, but the zone is frozen"
        );
        let is_clock_right = machine.clock_error == 0 || machine.awaits_ntp();
        assert!(is_clock_right, "silence, but the clock is wrong");
        let is_template_sound = world.site.template == TemplateState::Sound;
        assert!(is_template_sound, "silence, but the template is broken");

        // An age can only be told by a clock that was right when the wait began.
        let is_older =
            |since: i64, limit| machine.is_undisturbed && machine.true_time - since > limit;
        let wanted = world.registry.rows.content(world.site.edition);
        let is_in_file = evidence
            .baselines
            .iter()
            .any(|it| it.version.content == wanted);
        if let Some(since) = self.differs_since
            && !is_in_file
        {
            assert!(
                !is_older(since, LONGEST_DELAY),
                "silence, but a change is late"
            );
            count(tally, "status was silent about a waiting change");
        }
        for secondary in &world.secondaries {
            let answers = secondary.mode != SecondaryMode::Silent;
            let (true, Some(zone)) = (answers, &secondary.zone) else {
                panic!("silence, but a secondary gives no serial");
            };
            if is_newer(head.serial, zone.serial) {
                let is_late = self
                    .head
                    .is_some_and(|(_, since)| is_older(since, LONGEST_LAG));
                assert!(!is_late, "silence, but a secondary is behind");
            } else {
                let is_current = seems_same(zone, &head, world);
                assert!(is_current, "silence, but a secondary has another zone");
            }
        }
    }
}
