//! Judges each command by the manual. It shares no code with the review or the guards.
//!
//! The rules say what must never happen, and what must happen when nothing is in the way. Between
//! the two, zonegen is free. A broken rule panics.

mod changes;
mod clock;
mod evidence;
mod harm;
mod serials;
mod signatures;
mod status;

use std::rc::Rc;

pub use self::signatures::validate;

use self::changes::ChangeRules;
use self::clock::ClockRules;
use self::evidence::{Evidence, JudgedRun};
use self::serials::{SerialRules, seems_same};
use self::signatures::SignatureRules;
use self::status::StatusRules;
use super::content::ModelVersion;
use super::disk::ModelDisk;
use super::operator::{CommandReply, ModelCommand, StatusReply};
use super::secondaries::ModelIxfr;
use super::world::ModelWorld;
use super::{Tally, count};
use crate::guard::RefusalId;

#[derive(Default)]
pub struct Oracle {
    pub tally: Tally,
    changes: ChangeRules,
    clock: ClockRules,
    serials: SerialRules,
    signatures: SignatureRules,
    status: StatusRules,
}

impl Oracle {
    pub fn count(&mut self, situation: &'static str) {
        count(&mut self.tally, situation);
    }

    /// Every refusal ID that the operator has seen.
    pub fn shown_ids(&self) -> Vec<RefusalId> {
        self.changes.shown_ids()
    }

    /// Whether the last command said that the clock has jumped.
    pub fn doubts_clock(&self) -> bool {
        self.clock.error_when_doubted.is_some()
    }

    pub fn look_before(&self, world: &ModelWorld) -> Evidence {
        Evidence::gather(world, &self.serials.published)
    }

    /// Call it after every step.
    pub fn note_time(&mut self, world: &ModelWorld) {
        self.status.note_time(world);
    }

    /// Also brings the model of the journal up to date. `version` is what the command published.
    pub fn judge_command(
        &mut self,
        world: &mut ModelWorld,
        before: Evidence,
        command: &ModelCommand,
        reply: &CommandReply,
        version: Option<ModelVersion>,
    ) {
        let version = version.map(Rc::new);
        world.disk.journal.versions.extend(version.clone());
        let run = JudgedRun {
            world,
            before: &before,
            command,
            reply,
            version: version.as_ref(),
            head: world.disk.head(),
            wanted: world.registry.rows.content(world.site.edition),
            forces_clock: reply.accepted_clock || self.clock.is_forced(world, command),
        };
        let tally = &mut self.tally;
        count(tally, "commands");
        self.clock.judge(&run, tally);
        self.serials.judge(&run, tally);
        self.signatures.judge(&run, tally);
        let journal = self.changes.judge(&run, tally);
        world.disk.journal = journal;
        if reply.clock_jump.is_none() {
            world.machine.note_belief();
        }
    }

    pub fn judge_ixfr(&mut self, disk: &ModelDisk, ixfr: &ModelIxfr) {
        self.serials.judge_ixfr(disk, ixfr, &mut self.tally);
    }

    pub fn judge_status(&mut self, world: &ModelWorld, reply: &StatusReply) {
        let evidence = self.look_before(world);
        if let Some(id) = reply.refusal_id {
            self.changes.note_shown(id, world, &evidence);
        }
        self.status.judge(world, &evidence, reply, &mut self.tally);
    }

    pub fn judge_repair(&self, world: &ModelWorld) {
        let head = world.disk.head().unwrap();
        let wanted = world.registry.rows.content(world.site.edition);
        assert!(head.content == wanted, "the zone differs from the store");
        for secondary in &world.secondaries {
            let zone = secondary.zone.as_ref().unwrap();
            assert!(
                seems_same(zone, &head, world),
                "a secondary does not have the last version"
            );
        }
    }
}
