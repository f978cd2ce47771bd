//! Draws the steps of one history, and plays them.

use std::ops::RangeInclusive;

use fastrand::Rng;

use super::disk::{DiskPart, DiskStep};
use super::machine::{MachineStep, ModelMachine};
use super::operator::{self, CommandReply, ModelCommand};
use super::oracle::Oracle;
use super::registry::{DomainEdit, RegistryStep, name_of};
use super::secondaries::{SecondaryMode, SecondaryStep};
use super::site::{FORBIDDEN, SiteStep, TemplateState};
use super::world::{ModelWorld, WorldOptions};
use super::{Focus, MINUTE, Story, Tally, weight_if, weighted};

/// How many commands a history has between its first build and the final repair.
const COMMANDS: RangeInclusive<usize> = 3..=7;

/// The refresh time in the template's SOA.
const SOA_REFRESH: i64 = 30 * MINUTE;

/// The least time that it takes to put a backup in place.
const RESTORE_TIME: i64 = 10;

#[derive(Clone, Debug)]
enum ModelStep {
    Registry(RegistryStep),
    Site(SiteStep),
    Machine(MachineStep),
    Disk(DiskStep),
    Secondary(SecondaryStep),
    /// A machine with the backup takes over, and cannot reach the secondaries.
    Failover,
    SetFrozen(bool),
    /// Asks about a hold that a build has left in the zone, and does as it is told.
    GetHoldOut(String),
    Status,
}

#[derive(Clone, Copy)]
enum Topic {
    Edit,
    Accident,
    Wait,
    Site,
    Clock,
    Disk,
    Secondary,
    Failover,
    Freeze,
}

struct ModelHistory<'a> {
    rng: Rng,
    focus: Focus,
    /// Each history leaves out some topics, so that it goes deeper into the others.
    topics: Vec<(u32, Topic)>,
    world: ModelWorld,
    oracle: Oracle,
    story: &'a mut Story,
}

pub fn play(seed: u64, focus: Focus, story: &mut Story, tally: &mut Tally) {
    let mut rng = Rng::with_seed(seed);
    let options = WorldOptions::choose(&mut rng, focus);
    story.push(format!("{options:?}"));
    let world = ModelWorld::new(options);
    let mut history = ModelHistory {
        focus,
        topics: choose_topics(&mut rng, focus, &world),
        rng,
        world,
        oracle: Oracle::default(),
        story,
    };
    history.play();
    for (situation, times) in history.oracle.tally {
        *tally.entry(situation).or_default() += times;
    }
}

fn choose_topics(rng: &mut Rng, focus: Focus, world: &ModelWorld) -> Vec<(u32, Topic)> {
    if focus == Focus::Secondaries {
        return vec![
            (10, Topic::Edit),
            (2, Topic::Wait),
            (1, Topic::Disk),
            (5, Topic::Secondary),
            (2, Topic::Failover),
        ];
    }
    let is_large = world.registry.rows.domains.len() > 100;
    let has_hook = world.site.options.has_hook;
    let has_secondaries = !world.secondaries.is_empty();
    vec![
        (8, Topic::Edit),
        (if is_large { 6 } else { 1 }, Topic::Accident),
        (4, Topic::Wait),
        (weight_if(has_hook || rng.bool(), 2), Topic::Site),
        (weight_if(rng.bool(), 4), Topic::Clock),
        (weight_if(rng.bool(), 6), Topic::Disk),
        (weight_if(has_secondaries, 3), Topic::Secondary),
        (weight_if(rng.bool(), 1), Topic::Freeze),
    ]
}

impl ModelHistory<'_> {
    fn play(&mut self) {
        self.run(ModelCommand::Build);
        let is_focused = self.focus == Focus::Secondaries;
        if is_focused || self.rng.bool() {
            self.take(ModelStep::Disk(DiskStep::BackUp));
        }
        for _ in 0..self.rng.usize(COMMANDS) {
            for _ in 0..self.rng.u8(..5) {
                let step = self.choose_event();
                self.take(step);
            }
            if is_focused || self.rng.u8(..5) == 0 {
                self.take(ModelStep::Status);
            }
            let command = self.choose_command();
            self.run(command.clone());
            if command.follows_store()
                && self.rng.bool()
                && let Some(name) = self.waiting_hold()
                // That crash loses the note of a veto, on which the advice rests.
                && command != ModelCommand::CrashBeforeNotes
            {
                self.take(ModelStep::GetHoldOut(name));
            }
        }
        self.repair();
    }

    fn choose_event(&mut self) -> ModelStep {
        let rng = &mut self.rng;
        let world = &self.world;
        let is_frozen = world.disk.journal.is_frozen;
        if is_frozen && rng.u8(..6) == 0 {
            return ModelStep::SetFrozen(false);
        }
        match weighted(rng, &self.topics) {
            Topic::Edit => {
                ModelStep::Registry(world.registry.choose_edit(rng, world.site.options.has_hook))
            }
            Topic::Accident => ModelStep::Registry(world.registry.choose_accident(rng)),
            Topic::Wait => ModelStep::Machine(ModelMachine::choose_wait(rng)),
            Topic::Site => ModelStep::Site(world.site.choose(rng)),
            Topic::Clock => ModelStep::Machine(world.machine.choose_fault(rng)),
            Topic::Disk => ModelStep::Disk(world.disk.choose(rng)),
            Topic::Secondary => {
                ModelStep::Secondary(SecondaryStep::choose(rng, world.secondaries.len()))
            }
            Topic::Failover => ModelStep::Failover,
            Topic::Freeze => ModelStep::SetFrozen(!is_frozen),
        }
    }

    fn choose_command(&mut self) -> ModelCommand {
        let rng = &mut self.rng;
        let journal = &self.world.disk.journal;
        let is_refused = journal.refusal.is_some();
        // The manual allows `--force` only once the clock is known to be right.
        let may_force = self.world.machine.clock_error == 0;
        let only = ModelCommand::Only {
            names: Vec::from_iter((0..rng.u8(1..4)).map(|_| name_of(rng.u32(..16)))),
            force: rng.u8(..4) == 0,
        };
        let force = if is_refused || self.oracle.doubts_clock() {
            8
        } else {
            1
        };
        let mut commands = vec![
            (16, ModelCommand::Build),
            (2, ModelCommand::BuildFull),
            (4, ModelCommand::CrashAfterCommit),
            (1, ModelCommand::CrashBeforeNotes),
            (weight_if(may_force, force), ModelCommand::Force),
            (3, only),
        ];
        if let Some(version) = rng.choice(&journal.versions) {
            commands.push((1, ModelCommand::Rollback(version.serial)));
        }
        if let Some(id) = rng.choice(self.oracle.shown_ids()) {
            commands.push((if is_refused { 12 } else { 2 }, ModelCommand::Accept(id)));
        }
        weighted(rng, &commands)
    }

    fn waiting_hold(&mut self) -> Option<String> {
        let head = self.world.disk.head()?;
        let holds = self.world.registry.rows.holds_in(&head.content);
        self.rng.choice(holds).cloned()
    }

    fn take(&mut self, step: ModelStep) {
        self.story.push(format!("{step:?}"));
        let world = &mut self.world;
        match step {
            ModelStep::Registry(step) => world.registry.apply(&step, world.machine.system_time()),
            ModelStep::Site(step) => world.site.apply(step),
            ModelStep::Machine(step) => {
                world.machine.apply(step);
                if matches!(step, MachineStep::Wait(SOA_REFRESH..)) {
                    self.refresh_secondaries(true);
                }
            }
            ModelStep::Disk(step) => {
                if matches!(step, DiskStep::Restore(_)) {
                    world.machine.apply(MachineStep::Wait(RESTORE_TIME));
                }
                world.disk.apply(step, &world.site);
            }
            ModelStep::Secondary(step) => step.apply(&mut world.secondaries),
            ModelStep::Failover => {
                SecondaryStep::SetAllModes(SecondaryMode::Silent).apply(&mut world.secondaries);
                self.take(ModelStep::Disk(DiskStep::Restore(DiskPart::Everything)));
            }
            ModelStep::SetFrozen(frozen) => {
                let is_done = operator::set_frozen(&world.site, frozen);
                let is_known = world.disk.head().is_some() || world.disk.journal.is_frozen;
                assert_eq!(is_done, is_known);
                world.disk.journal.is_frozen = frozen && is_done;
            }
            ModelStep::GetHoldOut(name) => self.get_hold_out(&name),
            ModelStep::Status => {
                self.status();
            }
        }
        self.oracle.note_time(&self.world);
    }

    fn run(&mut self, command: ModelCommand) -> CommandReply {
        // Two runs may fall into the same second.
        self.world
            .machine
            .apply(MachineStep::Wait(self.rng.i64(0..2)));
        self.story.push(format!("> {command:?}"));
        let before = self.oracle.look_before(&self.world);
        let reply = command.run(&self.world.site);
        let version = self.world.disk.read_new_version(&self.world.site);
        let published = version
            .as_ref()
            .map(|it| (it.serial, it.content.domains.len()));
        self.story
            .push(format!("    serial and domains: {published:?}; {reply:?}"));
        self.oracle
            .judge_command(&mut self.world, before, &command, &reply, version);
        self.refresh_secondaries(false);
        self.oracle.note_time(&self.world);
        reply
    }

    fn refresh_secondaries(&mut self, is_due: bool) {
        let world = &mut self.world;
        for secondary in &mut world.secondaries {
            let is_notified = secondary.peer.take_notify();
            if (is_notified || is_due)
                && let Some(ixfr) = secondary.refresh(&world.site, &world.disk)
            {
                self.oracle.judge_ixfr(&world.disk, &ixfr);
            }
        }
    }

    fn status(&mut self) -> Vec<String> {
        let reply = operator::status(&self.world.site);
        self.story.push(format!("    {reply:?}"));
        self.oracle.judge_status(&self.world, &reply);
        reply.problems
    }

    /// Guarantee 3, for the holds that the manual lets wait.
    fn get_hold_out(&mut self, name: &str) {
        let evidence = self.oracle.look_before(&self.world);
        // A zone file that is newer than the journal may have the hold already.
        if !evidence.is_last_content_known
            || !evidence.baselines[0]
                .version
                .content
                .domains
                .contains_key(name)
        {
            return;
        }
        // A frozen zone's hook has not been asked yet, so its veto takes a second round.
        for _ in 0..2 {
            let Some(command) = operator::advice_on_hold(&self.world.site, name) else {
                panic!("the hold of {name} waits, and no command is printed for it");
            };
            self.run(command);
            if !self
                .world
                .disk
                .head()
                .unwrap()
                .content
                .domains
                .contains_key(name)
            {
                self.oracle.count("the printed command got a hold out");
                return;
            }
        }
        panic!("the printed command does not get the hold of {name} out");
    }

    /// Fixes every fault and follows the runbook. That must always lead back to a sound zone.
    fn repair(&mut self) {
        self.story.push("Repair".to_owned());
        let world = &self.world;
        let mut steps = Vec::new();
        if world.site.template != TemplateState::Sound {
            steps.push(ModelStep::Site(SiteStep::EditTemplate(
                TemplateState::Sound,
            )));
        }
        if world.site.vetoes_all {
            steps.push(ModelStep::Site(SiteStep::VetoAll(false)));
        }
        if world.registry.rows.domains.contains_key(FORBIDDEN) {
            let edit = RegistryStep::Edit(FORBIDDEN.to_owned(), DomainEdit::Delete);
            steps.push(ModelStep::Registry(edit));
        }
        if world.machine.clock_error != 0 {
            steps.push(ModelStep::Machine(MachineStep::SetClockError(0)));
        }
        if world.disk.journal.is_frozen {
            steps.push(ModelStep::SetFrozen(false));
        }
        steps.push(ModelStep::Secondary(SecondaryStep::SetAllModes(
            SecondaryMode::Following,
        )));
        steps.into_iter().for_each(|step| self.take(step));

        let mut reply = self.run(ModelCommand::BuildFull);
        if reply.clock_jump.is_some() {
            reply = self.run(ModelCommand::Force);
        }
        if let Some(id) = reply.refusal_id {
            reply = self.run(ModelCommand::Accept(id));
        }
        assert!(reply.complaints.is_empty(), "the runbook did not help");
        self.refresh_secondaries(true);
        self.oracle.judge_repair(&self.world);
        let problems = self.status();
        assert!(
            problems.is_empty(),
            "all is well, but `status` is not silent"
        );
    }
}
