//! Draws the steps of one history with rollovers, and plays them.
//!
//! The operator and the parent act in the very second from which zonegen allows it.

use std::rc::Rc;

use fastrand::Rng;

use super::folder::{self, KeyFiles};
use super::operator::{ModelKeyCommand, list_keys};
use super::parent::ModelParent;
use super::resolvers::{ModelResolvers, VersionAnswers};
use crate::dnssec::keys::{Role, Roll};
use crate::model::content::{ModelVersion, is_newer};
use crate::model::disk::{DiskPart, DiskStep, zone_file};
use crate::model::machine::MachineStep;
use crate::model::operator::{self, CommandReply, ModelCommand};
use crate::model::oracle::validate;
use crate::model::secondaries::{SecondaryMode, SecondaryStep};
use crate::model::world::{ModelWorld, WorldOptions};
use crate::model::{DAY, Focus, HOUR, MINUTE, Story, Tally, count, weight_if, weighted};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rollover {
    Zsk,
    Ksk,
    Algorithm,
    Emergency(Role),
    /// Going unsigned, or being signed again.
    SwitchDnssec,
}

/// Each rollover with its stages, from the tables of the manual's page on keys.
pub const ROLLOVERS: [(Rollover, &[&str]); 6] = [
    (
        Rollover::Zsk,
        &[
            "KSK active, ZSK active, ZSK published",
            "KSK active, ZSK retiring, ZSK active",
            "KSK active, ZSK retired, ZSK active",
        ],
    ),
    (
        Rollover::Ksk,
        &[
            "KSK active, KSK published, ZSK active",
            "KSK active, KSK ready, ZSK active",
            "KSK retiring, KSK active, ZSK active",
        ],
    ),
    (
        Rollover::Algorithm,
        &[
            "KSK active, KSK introduced, ZSK active, ZSK introduced",
            "KSK active, KSK published, ZSK active, ZSK active",
            "KSK active, KSK ready, ZSK active, ZSK active",
            "KSK retiring, KSK active, ZSK active, ZSK active",
            "KSK active, ZSK withdrawn, ZSK active",
        ],
    ),
    (
        Rollover::Emergency(Role::Zsk),
        &["KSK active, ZSK covering, ZSK active"],
    ),
    // Its stages are those of any KSK rollover.
    (Rollover::Emergency(Role::Ksk), &[]),
    (
        Rollover::SwitchDnssec,
        &[
            AT_REST,
            "",
            "KSK published, ZSK active",
            "KSK ready, ZSK active",
        ],
    ),
];

const AT_REST: &str = "KSK active, ZSK active";

/// Builds come often enough to renew the signatures.
const LONGEST_WAIT: i64 = 4 * DAY;

/// No rollover needs more turns of [`RolloverHistory::advance`] than this.
const MOST_TURNS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LostPart {
    Keys,
    Journal,
    ZoneFile,
}

impl LostPart {
    pub const ALL: [Self; 3] = [Self::Keys, Self::Journal, Self::ZoneFile];
}

pub fn loss_at(part: LostPart, stage: &str) -> String {
    format!("{part:?} lost or restored at: {stage}")
}

#[derive(Debug)]
struct KeyOptions {
    algorithm: &'static str,
    standby: bool,
    cds: bool,
    asks_parent: bool,
}

struct RolloverHistory<'a> {
    rng: Rng,
    world: ModelWorld,
    options: KeyOptions,
    parent: ModelParent,
    resolvers: ModelResolvers,
    /// What the nameservers have, if they load the zone file and zonegen cannot ask them.
    last_version: Option<Rc<ModelVersion>>,
    backup: KeyFiles,
    /// Every key file that there ever was, as a careful operator has them somewhere.
    archive: KeyFiles,
    /// `keys/` as it was when `last_version` went out.
    last_key_files: KeyFiles,
    has_had_loss: bool,
    /// Whether a version was made while nothing in zonegen's reach showed the one before.
    was_blind: bool,
    /// Set once resolvers have failed for that reason. Nothing more is asked of the history then.
    is_over: bool,
    story: &'a mut Story,
    tally: &'a mut Tally,
}

pub fn play(seed: u64, story: &mut Story, tally: &mut Tally) {
    let mut rng = Rng::with_seed(seed);
    let world = WorldOptions::choose(&mut rng, Focus::Rollovers);
    let options = KeyOptions {
        algorithm: "ecdsap256sha256",
        standby: rng.u8(..4) == 0,
        cds: rng.bool(),
        asks_parent: rng.bool(),
    };
    story.push(format!("{world:?} {options:?}"));
    let mut history = RolloverHistory {
        rng,
        world: ModelWorld::new(world),
        options,
        parent: ModelParent::start(),
        resolvers: ModelResolvers::new(),
        last_version: None,
        backup: KeyFiles::default(),
        archive: KeyFiles::default(),
        last_key_files: KeyFiles::default(),
        has_had_loss: false,
        was_blind: false,
        is_over: false,
        story,
        tally,
    };
    history.play();
}

impl RolloverHistory<'_> {
    fn play(&mut self) {
        self.write_settings();
        self.build();
        self.back_up();
        if self.rng.u8(..8) > 0 {
            self.finish_rollovers();
        }
        if self.rng.bool() {
            self.back_up();
        }
        for _ in 0..self.rng.u8(1..3) {
            let (rollover, _) = *self.rng.choice(&ROLLOVERS).unwrap();
            self.begin(rollover);
            for _ in 0..self.rng.u8(2..12) {
                self.have_an_event();
                self.advance();
            }
        }
        self.repair();
    }

    fn write_settings(&mut self) {
        let KeyOptions {
            algorithm,
            standby,
            cds,
            asks_parent,
        } = self.options;
        let mut text = format!(
            "algorithm = \"{algorithm}\"\n[zone.koeln.keys]\nzsk_lifetime = 0\n\
             standby = {standby}\ncds = {cds}\n"
        );
        if asks_parent {
            text += &format!("parent_servers = [\"{}\"]\n", self.parent.address);
        }
        self.world.site.write_settings(&text);
    }

    fn begin(&mut self, rollover: Rollover) {
        self.story.push(format!("Begin {rollover:?}"));
        let command = match rollover {
            Rollover::Zsk => ModelKeyCommand::Roll(Roll::Zsk),
            Rollover::Ksk => ModelKeyCommand::Roll(Roll::Ksk),
            Rollover::Emergency(role) => ModelKeyCommand::Emergency(role),
            // The manual has settings changed only while no rollover is under way.
            _ if !self.is_at_rest() => return,
            Rollover::Algorithm => {
                self.options.algorithm = match self.options.algorithm {
                    "ed25519" => "ecdsap256sha256",
                    _ => "ed25519",
                };
                ModelKeyCommand::Roll(Roll::Algorithm)
            }
            Rollover::SwitchDnssec => {
                self.world.site.options.dnssec ^= true;
                ModelKeyCommand::Unsign
            }
        };
        self.write_settings();
        self.run_key_command(command);
    }

    fn have_an_event(&mut self) {
        let secondaries = self.world.secondaries.len();
        let events: [(u32, fn(&mut Self)); 7] = [
            (10, |_| {}),
            (2, Self::back_up),
            (5, Self::lose_something),
            (2, Self::edit_domain),
            (2, Self::wait_a_little),
            (weight_if(secondaries > 0, 2), Self::change_secondary),
            (1, Self::have_a_key_stolen),
        ];
        weighted(&mut self.rng, &events)(self);
    }

    fn back_up(&mut self) {
        self.apply_to_disk(DiskStep::BackUp);
        self.backup = KeyFiles::read(&self.world.site);
    }

    /// Loses or restores the keys, the journal, the zone file, or several of them.
    fn lose_something(&mut self) {
        self.has_had_loss = true;
        let stage = list_keys(&self.world.site, self.now()).stage;
        let choice = self.rng.u8(1..8);
        let mut is_restore = self.rng.u8(..3) > 0;
        for (index, part) in LostPart::ALL.into_iter().enumerate() {
            if choice & (1 << index) == 0 {
                continue;
            }
            count(self.tally, &loss_at(part, &stage));
            // Mostly all parts fare alike.
            is_restore ^= self.rng.u8(..5) == 0;
            match part {
                LostPart::Keys => self.lose_keys(is_restore),
                LostPart::Journal => self.lose_from_disk(DiskPart::Journal, is_restore),
                LostPart::ZoneFile => self.lose_from_disk(DiskPart::ZoneFile, is_restore),
            }
        }
        if choice == 0b111 {
            self.lose_from_disk(DiskPart::Notes, is_restore);
        }
    }

    fn lose_from_disk(&mut self, part: DiskPart, is_restore: bool) {
        if is_restore {
            self.apply_to_disk(DiskStep::Restore(part));
        } else {
            self.apply_to_disk(DiskStep::Lose(part));
        }
    }

    fn apply_to_disk(&mut self, step: DiskStep) {
        self.story.push(format!("{step:?}"));
        self.world.disk.apply(step, &self.world.site);
    }

    fn lose_keys(&mut self, is_restore: bool) {
        let site = &self.world.site;
        let private_keys = KeyFiles::read(site).private_keys();
        if self.rng.bool() {
            self.story.push("Lose keys/".to_owned());
            folder::lose_all(site);
        } else if !is_restore && let Some(path) = self.rng.choice(private_keys) {
            self.story.push(format!("Lose {}", path.display()));
            std::fs::remove_file(path).unwrap();
        }
        if is_restore {
            self.story.push("Copy keys/ from the backup".to_owned());
            self.backup.copy_back();
        }
    }

    fn edit_domain(&mut self) {
        let step = self.world.registry.choose_edit(&mut self.rng, false);
        self.story.push(format!("{step:?}"));
        self.world.registry.apply(&step, self.now());
    }

    fn wait_a_little(&mut self) {
        let seconds = weighted(&mut self.rng, &[(2, MINUTE), (2, HOUR), (1, 5 * HOUR)]);
        self.wait(seconds);
        self.build();
    }

    fn change_secondary(&mut self) {
        let modes = [
            (3, SecondaryMode::Following),
            (2, SecondaryMode::Stuck),
            (1, SecondaryMode::Silent),
        ];
        let index = self.rng.usize(..self.world.secondaries.len());
        let step = SecondaryStep::SetMode(index, weighted(&mut self.rng, &modes));
        self.story.push(format!("{step:?}"));
        step.apply(&mut self.world.secondaries);
    }

    fn have_a_key_stolen(&mut self) {
        let role = *self.rng.choice(&[Role::Ksk, Role::Zsk]).unwrap();
        self.begin(Rollover::Emergency(role));
    }

    /// Builds, and then does or waits for what `keys list` names next.
    fn advance(&mut self) {
        let reply = self.build();
        if let Some(complaint) = reply.complaints.first() {
            match ModelKeyCommand::named_in(complaint) {
                Some(command) => drop(self.run_key_command(command)),
                None if self.rng.bool() => self.follow_runbook(),
                None => {}
            }
        }
        let listing = list_keys(&self.world.site, self.now());
        let mut next = self.now() + LONGEST_WAIT;
        for step in &listing.steps {
            let when = step.when.as_second();
            if when > self.now() {
                next = next.min(when);
                continue;
            }
            let Some(command) = ModelKeyCommand::named_in(&step.what) else {
                // The step is overdue, or paused.
                next = next.min(self.now() + HOUR);
                continue;
            };
            let wanted = match command {
                ModelKeyCommand::DsSeen => listing.ds.clone(),
                ModelKeyCommand::DsGone => None,
                _ => self.parent.ds(),
            };
            // The parent takes a turn of its own, so that a loss can come between.
            if wanted == self.parent.ds() {
                self.run_key_command(command);
            } else {
                self.story.push(format!("The parent has {wanted:?}"));
                self.parent.set_ds(wanted);
                self.let_resolvers_fetch();
            }
            return;
        }
        if !listing.steps.is_empty() {
            self.wait(next - self.now());
        }
    }

    /// Brings back every key file that is missing, and the zone as the nameservers have it.
    fn follow_runbook(&mut self) {
        self.story.push("Follow the runbook".to_owned());
        let site = &self.world.site;
        self.archive.missing_from(&KeyFiles::read(site)).copy_back();
        if !self.build().complaints.is_empty() {
            self.fetch_zone();
        }
    }

    fn fetch_zone(&mut self) {
        self.story.push("Fetch the zone into zones/".to_owned());
        let text = &self.last_version.as_ref().unwrap().text;
        std::fs::write(self.world.site.path("zones/koeln.zone"), text).unwrap();
        self.build();
    }

    fn is_at_rest(&self) -> bool {
        let listing = list_keys(&self.world.site, self.now());
        let wanted = if self.world.site.options.dnssec {
            AT_REST
        } else {
            ""
        };
        self.world.disk.head().is_some() && listing.stage == wanted && listing.steps.is_empty()
    }

    fn finish_rollovers(&mut self) {
        for _ in 0..MOST_TURNS {
            self.advance();
            if self.is_over || self.is_at_rest() && self.build().complaints.is_empty() {
                return;
            }
        }
        let steps = list_keys(&self.world.site, self.now()).steps;
        panic!("the keys do not come to rest: {steps:?}");
    }

    /// With every fault fixed, each rollover must come to its end.
    fn repair(&mut self) {
        self.story.push("Repair".to_owned());
        SecondaryStep::SetAllModes(SecondaryMode::Following).apply(&mut self.world.secondaries);
        self.follow_runbook();
        // A build with nothing to do asks nobody, so only `status` shows a secondary that is ahead.
        self.fetch_zone();
        self.finish_rollovers();
        if self.is_over {
            return;
        }
        let ds = list_keys(&self.world.site, self.now()).ds;
        assert_eq!(ds, self.parent.ds(), "the parent has another DS");
        let problems = operator::status(&self.world.site).problems;
        assert!(problems.is_empty(), "`status` is not silent: {problems:?}");
    }

    fn now(&self) -> i64 {
        self.world.machine.true_time
    }

    fn wait(&mut self, seconds: i64) {
        self.story.push(format!("Wait {seconds}"));
        self.world.machine.apply(MachineStep::Wait(seconds));
        self.let_resolvers_fetch();
    }

    fn build(&mut self) -> CommandReply {
        let reply = self.run("build", |world| ModelCommand::Build.run(&world.site));
        if self.has_had_loss && !reply.complaints.is_empty() {
            count(self.tally, "a build was refused after a loss");
        }
        reply
    }

    fn run_key_command(&mut self, command: ModelKeyCommand) -> CommandReply {
        self.run(&format!("{command:?}"), |world| command.run(&world.site))
    }

    fn run(&mut self, name: &str, command: impl Fn(&ModelWorld) -> CommandReply) -> CommandReply {
        let is_blind = !self.is_last_version_in_reach();
        let reply = command(&self.world);
        let stage = list_keys(&self.world.site, self.now()).stage;
        let complaints = &reply.complaints;
        self.story.push(format!("> {name}: {stage} {complaints:?}"));
        let key_files = KeyFiles::read(&self.world.site);
        self.archive.update(&key_files);
        if let Some(version) = self.world.disk.read_new_version(&self.world.site) {
            self.was_blind |= is_blind;
            self.last_key_files = key_files;
            self.take_version(Rc::new(version));
        }
        let world = &mut self.world;
        for secondary in &mut world.secondaries {
            secondary.refresh(&world.site, &world.disk);
        }
        self.let_resolvers_fetch();
        reply
    }

    fn take_version(&mut self, version: Rc<ModelVersion>) {
        let answers = VersionAnswers::of(&version);
        let serial = version.serial;
        self.story
            .push(format!("    {serial}: {}", answers.describe()));
        // Checking the signatures takes most of the time, so it is done only for new signers.
        let last = self.last_version.as_deref().map(VersionAnswers::of);
        if last != Some(answers) && version.text.contains("\tRRSIG\t") {
            validate(&version, self.now());
        }
        if self.has_had_loss {
            count(self.tally, "a version went out after a loss");
        }
        self.world.disk.journal.versions.push(Rc::clone(&version));
        self.last_version = Some(version);
    }

    /// Whether the journal, the zone file, `keys/` or a secondary that answers is as new as the
    /// keys that went out last.
    fn is_last_version_in_reach(&self) -> bool {
        let Some(last) = &self.last_version else {
            return true;
        };
        let world = &self.world;
        let mut serials = Vec::from_iter(world.secondaries.iter().filter_map(|it| it.answer()));
        serials.extend(world.disk.head().map(|head| head.serial));
        serials.extend(zone_file(&world.site).map(|text| ModelVersion::parse(text).serial));
        serials.iter().any(|&it| !is_newer(last.serial, it))
            || KeyFiles::read(&world.site) == self.last_key_files
    }

    fn let_resolvers_fetch(&mut self) {
        let secondaries = &self.world.secondaries;
        let mut served = Vec::from_iter(secondaries.iter().filter_map(|it| it.zone.as_ref()));
        if secondaries.is_empty() {
            served.extend(&self.last_version);
        }
        let served = Vec::from_iter(served.into_iter().map(|it| VersionAnswers::of(it)));
        let now = self.now();
        self.resolvers
            .fetch(now, &served, self.parent.ds().as_ref());
        match self.resolvers.validate(now) {
            _ if self.is_over => {}
            Ok(0) => {}
            Ok(_) => count(self.tally, "a cached mix was validated"),
            Err(_) if self.was_blind => {
                count(
                    self.tally,
                    "limit: all was out of date, and no secondary could tell",
                );
                self.is_over = true;
            }
            Err(mix) => panic!("resolvers fail: {mix}"),
        }
    }
}
