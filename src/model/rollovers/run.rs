//! Runs commands, passes each version on to the nameservers, and asks the resolvers about it.

use std::rc::Rc;

use super::folder::KeyFiles;
use super::operator::{ModelKeyCommand, list_keys};
use super::parent::ModelParent;
use super::resolvers::{ModelResolvers, VersionAnswers};
use crate::dns::Ds;
use crate::model::content::{ModelVersion, is_newer};
use crate::model::disk::zone_file;
use crate::model::machine::MachineStep;
use crate::model::operator::{CommandReply, ModelCommand};
use crate::model::oracle::validate;
use crate::model::world::ModelWorld;
use crate::model::{Story, Tally, count};

pub struct RolloverRun<'a> {
    pub world: ModelWorld,
    pub parent: ModelParent,
    resolvers: ModelResolvers,
    /// What the nameservers have, if they load the zone file and zonegen cannot ask them.
    pub last_version: Option<Rc<ModelVersion>>,
    /// Every key file that there ever was, as a careful operator has them somewhere.
    pub archive: KeyFiles,
    /// `keys/` as it was when `last_version` went out.
    last_key_files: KeyFiles,
    pub has_had_loss: bool,
    /// Whether a version was made while nothing in zonegen's reach showed the one before.
    was_blind: bool,
    /// Set once that has done harm. Nothing more is asked of the history then.
    pub is_over: bool,
    pub story: &'a mut Story,
    pub tally: &'a mut Tally,
}

impl<'a> RolloverRun<'a> {
    pub fn new(world: ModelWorld, story: &'a mut Story, tally: &'a mut Tally) -> Self {
        Self {
            world,
            parent: ModelParent::start(),
            resolvers: ModelResolvers::new(),
            last_version: None,
            archive: KeyFiles::default(),
            last_key_files: KeyFiles::default(),
            has_had_loss: false,
            was_blind: false,
            is_over: false,
            story,
            tally,
        }
    }

    pub fn now(&self) -> i64 {
        self.world.machine.true_time
    }

    pub fn wait(&mut self, seconds: i64) {
        self.story.push(format!("Wait {seconds}"));
        self.world.machine.apply(MachineStep::Wait(seconds));
        self.let_resolvers_fetch();
    }

    pub fn change_ds(&mut self, ds: Option<Ds>) {
        self.story.push(format!("The parent has {ds:?}"));
        // `keys ds` may then have named a KSK that was replaced.
        if !self.is_last_version_in_reach() {
            return self.give_up();
        }
        self.parent.set_ds(ds);
        self.let_resolvers_fetch();
    }

    fn give_up(&mut self) {
        if !self.is_over {
            count(
                self.tally,
                "limit: all was out of date, and no secondary could tell",
            );
        }
        self.is_over = true;
    }

    pub fn build(&mut self) -> CommandReply {
        let reply = self.run("build", |world| ModelCommand::Build.run(&world.site));
        if self.has_had_loss && !reply.complaints.is_empty() {
            count(self.tally, "a build was refused after a loss");
        }
        reply
    }

    pub fn run_key_command(&mut self, command: ModelKeyCommand) -> CommandReply {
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
        let mut serials = Vec::new();
        // A parent without a DS frees a new start. Only the key state tells that one was just removed.
        if self.parent.ds().is_some() || world.site.zone().keys.parent_servers.is_empty() {
            serials.extend(world.secondaries.iter().filter_map(|it| it.answer()));
        }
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
            Err(_) if self.was_blind => self.give_up(),
            Err(mix) => panic!("resolvers fail: {mix}"),
        }
    }
}
