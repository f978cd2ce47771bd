//! Draws the steps of one history with rollovers, and plays them.
//!
//! The operator and the parent act in the very second from which zonegen allows it.

use fastrand::Rng;

use super::folder::{self, KeyFiles};
use super::operator::{ModelKeyCommand, list_keys};
use super::run::RolloverRun;
use super::stages::{AT_REST, LostPart, ROLLOVERS, Rollover, loss_at};
use crate::dnssec::keys::{Role, Roll};
use crate::model::disk::{DiskPart, DiskStep};
use crate::model::operator;
use crate::model::secondaries::{SecondaryMode, SecondaryStep};
use crate::model::world::{ModelWorld, WorldOptions};
use crate::model::{DAY, Focus, HOUR, MINUTE, Story, Tally, count, weight_if, weighted};

/// Builds come often enough to renew the signatures.
const LONGEST_WAIT: i64 = 4 * DAY;

/// No rollover needs more turns of [`RolloverHistory::advance`] than this.
const MOST_TURNS: usize = 40;

#[derive(Debug)]
struct KeyOptions {
    algorithm: &'static str,
    standby: bool,
    cds: bool,
    asks_parent: bool,
}

struct RolloverHistory<'a> {
    rng: Rng,
    options: KeyOptions,
    backup: KeyFiles,
    run: RolloverRun<'a>,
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
        options,
        backup: KeyFiles::default(),
        run: RolloverRun::new(ModelWorld::new(world), story, tally),
    };
    history.play();
}

impl RolloverHistory<'_> {
    fn play(&mut self) {
        self.write_settings();
        self.run.build();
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
            text += &format!("parent_servers = [\"{}\"]\n", self.run.parent.address);
        }
        self.run.world.site.write_settings(&text);
    }

    fn begin(&mut self, rollover: Rollover) {
        self.run.story.push(format!("Begin {rollover:?}"));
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
                self.run.world.site.options.dnssec ^= true;
                ModelKeyCommand::Unsign
            }
        };
        self.write_settings();
        self.run.run_key_command(command);
    }

    fn have_an_event(&mut self) {
        let secondaries = self.run.world.secondaries.len();
        let events = [
            (10, (|_| {}) as fn(&mut Self)),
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
        self.backup = KeyFiles::read(&self.run.world.site);
    }

    /// Loses or restores the keys, the journal, the zone file, or several of them.
    fn lose_something(&mut self) {
        self.run.has_had_loss = true;
        let stage = list_keys(&self.run.world.site, self.run.now()).stage;
        let choice = self.rng.u8(1..8);
        let mut is_restore = self.rng.u8(..3) > 0;
        for (index, part) in LostPart::ALL.into_iter().enumerate() {
            if choice & (1 << index) == 0 {
                continue;
            }
            count(self.run.tally, &loss_at(part, &stage));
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
        self.run.story.push(format!("{step:?}"));
        self.run.world.disk.apply(step, &self.run.world.site);
    }

    fn lose_keys(&mut self, is_restore: bool) {
        let site = &self.run.world.site;
        let private_keys = KeyFiles::read(site).private_keys();
        if self.rng.bool() {
            self.run.story.push("Lose keys/".to_owned());
            folder::lose_all(site);
        } else if !is_restore && let Some(path) = self.rng.choice(private_keys) {
            self.run.story.push(format!("Lose {}", path.display()));
            std::fs::remove_file(path).unwrap();
        }
        if is_restore {
            self.run.story.push("Copy keys/ from the backup".to_owned());
            self.backup.copy_back();
        }
    }

    fn edit_domain(&mut self) {
        let step = self.run.world.registry.choose_edit(&mut self.rng, false);
        self.run.story.push(format!("{step:?}"));
        self.run.world.registry.apply(&step, self.run.now());
    }

    fn wait_a_little(&mut self) {
        let seconds = weighted(&mut self.rng, &[(2, MINUTE), (2, HOUR), (1, 5 * HOUR)]);
        self.run.wait(seconds);
        self.run.build();
    }

    fn change_secondary(&mut self) {
        let modes = [
            (3, SecondaryMode::Following),
            (2, SecondaryMode::Stuck),
            (1, SecondaryMode::Silent),
        ];
        let index = self.rng.usize(..self.run.world.secondaries.len());
        let step = SecondaryStep::SetMode(index, weighted(&mut self.rng, &modes));
        self.run.story.push(format!("{step:?}"));
        step.apply(&mut self.run.world.secondaries);
    }

    fn have_a_key_stolen(&mut self) {
        let role = *self.rng.choice(&[Role::Ksk, Role::Zsk]).unwrap();
        self.begin(Rollover::Emergency(role));
    }

    /// Builds, and then does or waits for what `keys list` names next.
    fn advance(&mut self) {
        let reply = self.run.build();
        if let Some(complaint) = reply.complaints.first() {
            match ModelKeyCommand::named_in(complaint) {
                Some(command) => drop(self.run.run_key_command(command)),
                None if self.rng.bool() => self.follow_runbook(),
                None => {}
            }
        }
        let listing = list_keys(&self.run.world.site, self.run.now());
        let mut next = self.run.now() + LONGEST_WAIT;
        for step in &listing.steps {
            let when = step.when.as_second();
            if when > self.run.now() {
                next = next.min(when);
                continue;
            }
            let Some(command) = ModelKeyCommand::named_in(&step.what) else {
                // The step is overdue, or paused.
                next = next.min(self.run.now() + HOUR);
                continue;
            };
            let wanted = match command {
                ModelKeyCommand::DsSeen => listing.ds.clone(),
                ModelKeyCommand::DsGone => None,
                _ => self.run.parent.ds(),
            };
            // The parent takes a turn of its own, so that a loss can come between.
            if wanted == self.run.parent.ds() {
                self.run.run_key_command(command);
            } else {
                self.run.change_ds(wanted);
            }
            return;
        }
        if !listing.steps.is_empty() {
            self.run.wait(next - self.run.now());
        }
    }

    /// Brings back every key file that is missing, and the zone as the nameservers have it.
    fn follow_runbook(&mut self) {
        self.run.story.push("Follow the runbook".to_owned());
        let site = &self.run.world.site;
        self.run
            .archive
            .missing_from(&KeyFiles::read(site))
            .copy_back();
        if !self.run.build().complaints.is_empty() {
            self.fetch_zone();
        }
    }

    fn fetch_zone(&mut self) {
        self.run.story.push("Fetch the zone into zones/".to_owned());
        let text = &self.run.last_version.as_ref().unwrap().text;
        std::fs::write(self.run.world.site.path("zones/koeln.zone"), text).unwrap();
        self.run.build();
    }

    fn is_at_rest(&self) -> bool {
        let listing = list_keys(&self.run.world.site, self.run.now());
        let wanted = if self.run.world.site.options.dnssec {
            AT_REST
        } else {
            ""
        };
        self.run.world.disk.head().is_some() && listing.stage == wanted && listing.steps.is_empty()
    }

    fn finish_rollovers(&mut self) {
        for _ in 0..MOST_TURNS {
            self.advance();
            if self.run.is_over || self.is_at_rest() && self.run.build().complaints.is_empty() {
                return;
            }
        }
        let steps = list_keys(&self.run.world.site, self.run.now()).steps;
        panic!("the keys do not come to rest: {steps:?}");
    }

    /// With every fault fixed, each rollover must come to its end.
    fn repair(&mut self) {
        self.run.story.push("Repair".to_owned());
        SecondaryStep::SetAllModes(SecondaryMode::Following).apply(&mut self.run.world.secondaries);
        self.follow_runbook();
        // A build with nothing to do asks nobody, so only `status` shows a secondary that is ahead.
        self.fetch_zone();
        self.finish_rollovers();
        if self.run.is_over {
            return;
        }
        // After a loss, the parent may have no DS or that of a standby, and neither harms anyone.
        if !self.run.has_had_loss {
            let printed = list_keys(&self.run.world.site, self.run.now()).ds;
            assert_eq!(printed, self.run.parent.ds(), "the parent has another DS");
        }
        let problems = operator::status(&self.run.world.site).problems;
        assert!(problems.is_empty(), "`status` is not silent: {problems:?}");
    }
}
