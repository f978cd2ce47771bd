//! Guarantees 3 and 6: a hold always gets out, and an accident never does.

use std::collections::BTreeSet;

use super::evidence::{Evidence, JudgedRun, ModelBaseline, ModelBaselineSource};
use super::harm::{HarmKind, ModelHarm, SMALL_CHANGE, harm_between, is_undone, mass_kinds};
use crate::guard::RefusalId;
use crate::model::content::{ModelContent, domain_of, is_newer};
use crate::model::disk::ModelJournal;
use crate::model::operator::ModelCommand;
use crate::model::registry::DomainStatus;
use crate::model::site::TemplateState;
use crate::model::world::ModelWorld;
use crate::model::{HOUR, MINUTE, Tally, count};

/// A zone of this many domains may be emptied.
const SMALL_ZONE: usize = 10;

#[derive(Default)]
pub struct ChangeRules {
    shown: Vec<ShownChange>,
    /// Published harm that the guards must count, with its true time.
    certain_harm: Vec<(i64, ModelHarm)>,
    /// Published harm that they may count.
    possible_harm: Vec<(i64, ModelHarm)>,
    /// The last serial that `certain_harm` knows of.
    counted_serial: Option<u32>,
}

/// What `diff` would have listed while a refusal had this ID.
struct ShownChange {
    id: RefusalId,
    harms: BTreeSet<ModelHarm>,
    /// The store and the journal's last serial when it was last shown.
    wanted: ModelContent,
    serial: Option<u32>,
}

/// How much harm the operator has allowed.
enum Licence<'a> {
    Nothing,
    Shown(&'a ShownChange),
    Anything,
}

impl ChangeRules {
    pub fn shown_ids(&self) -> Vec<RefusalId> {
        self.shown.iter().map(|shown| shown.id).collect()
    }

    pub fn note_shown(&mut self, id: RefusalId, world: &ModelWorld, before: &Evidence) {
        let wanted = world.registry.rows.content(world.site.edition);
        let mut harms = BTreeSet::new();
        if let Some(index) = self.shown.iter().position(|shown| shown.id == id) {
            harms = self.shown.remove(index).harms;
        }
        for baseline in &before.baselines {
            harms.extend(harm_between(&baseline.version.content, &wanted, world));
        }
        self.shown.push(ShownChange {
            id,
            harms,
            wanted,
            serial: world.disk.head().map(|head| head.serial),
        });
    }

    /// Gives what the journal should know after the command.
    pub fn judge(&mut self, run: &JudgedRun<'_>, tally: &mut Tally) -> ModelJournal {
        self.forget_old_harm(run);
        if let Some(version) = run.version {
            self.judge_version(run, &version.content, tally);
        }
        match run.command {
            ModelCommand::Only { names, force } => judge_only(run, names, *force, tally),
            ModelCommand::Rollback(_) => {}
            _ => {
                self.judge_holds(run, tally);
                self.judge_progress(run, tally);
            }
        }
        self.count_harm(run);
        if let Some(id) = run.reply.refusal_id {
            count(tally, "a mass change was refused");
            self.note_shown(id, run.world, run.before);
        }
        journal_after(run)
    }

    /// Nothing goes out but what the operator and the guards allow.
    fn judge_version(&self, run: &JudgedRun<'_>, new: &ModelContent, tally: &mut Tally) {
        if let ModelCommand::Rollback(serial) = run.command {
            let mut versions = run.world.disk.journal.versions.iter();
            let old = versions.find(|it| it.serial == *serial).unwrap();
            assert!(*new == old.content, "the rollback has another content");
            assert!(!run.is_vetoed(new), "a rollback passed a veto");
            count(tally, "a rollback");
            return;
        }
        let is_whole = run.command.follows_store() && !run.is_obstructed() && *new == run.wanted;
        let mut objections = Vec::new();
        if run.before.has_only_damaged_file {
            if is_whole && !matches!(self.licence(run), Licence::Nothing) {
                count(tally, "a zone was accepted without a baseline");
                return;
            }
            objections.push("the only baseline is a damaged file".to_owned());
        } else if run.before.baselines.is_empty() {
            assert!(is_whole, "a first version must be all that the store has");
            return;
        }
        for baseline in &run.before.baselines {
            let verdict = if is_whole {
                self.check_harm(run, &baseline.version.content, new, tally)
            } else {
                self.check_part(run, baseline, new, tally)
            };
            match verdict {
                Ok(()) if baseline.source == ModelBaselineSource::Journal => return,
                Ok(()) => return count(tally, "a zone file stood in for the history"),
                Err(objection) => objections.push(objection),
            }
        }
        panic!("this version should not have gone out: {objections:?}");
    }

    /// For a version that is less than all that the store has.
    fn check_part(
        &self,
        run: &JudgedRun<'_>,
        baseline: &ModelBaseline,
        new: &ModelContent,
        tally: &mut Tally,
    ) -> Result<(), String> {
        let old = &baseline.version.content;
        let world = run.world;
        let is_forced = matches!(self.licence(run), Licence::Anything);
        let mut serials = run.before.serials.iter();
        // A frozen zone's content may be the store's, which is known to be right.
        let is_known_right = is_forced || *new == run.wanted;
        if !is_known_right && serials.any(|&serial| is_newer(serial, baseline.version.serial)) {
            return Err("old content replaces a version that has gone out".to_owned());
        }
        if !is_forced && run.before.has_only_damaged_file {
            return Err("a file that is cut off was signed again".to_owned());
        }
        if new.edition != old.edition {
            return Err("an edit of the template did not wait".to_owned());
        }
        let mut has_changed = false;
        for name in old.differing(new) {
            let delegation = new.domains.get(name);
            if delegation == old.domains.get(name) {
                continue;
            }
            has_changed = true;
            let may_change = match run.command {
                ModelCommand::Only { names, .. } => names.iter().any(|it| it == name),
                _ if world.disk.journal.is_frozen => false,
                _ => world
                    .registry
                    .rows
                    .status(name)
                    .is_some_and(DomainStatus::is_hold),
            };
            if !may_change || delegation != run.wanted.domains.get(name) {
                return Err(format!("{name} changed while other changes wait"));
            }
        }
        check_glue(run, old, new)?;
        let skips_hook = matches!(run.command, ModelCommand::Only { force: true, .. });
        if new != old && run.is_vetoed(new) && !skips_hook {
            return Err("a change passed a veto".to_owned());
        }
        if has_changed && run.command.follows_store() {
            count(tally, "a hold passed a refusal");
            return self.check_harm(run, old, new, tally);
        }
        Ok(())
    }

    /// A mass change goes out only if it is the one that the operator has seen and accepted.
    fn check_harm(
        &self,
        run: &JudgedRun<'_>,
        old: &ModelContent,
        new: &ModelContent,
        tally: &mut Tally,
    ) -> Result<(), String> {
        let harms = harm_between(old, new, run.world);
        let harms = Vec::from_iter(&harms);
        let earlier = self.certain_harm.iter().map(|(_, harm)| harm);
        let earlier = Vec::from_iter(earlier.filter(|harm| !is_undone(harm, new)));
        let kinds = mass_kinds(&earlier, &harms);
        let removed = harms
            .iter()
            .filter(|it| it.kind == HarmKind::Removed)
            .count();
        let empties_zone = new.domains.is_empty()
            && old.domains.len() > SMALL_ZONE
            && (removed == 0 || removed == old.domains.len());
        if kinds.is_empty() && !empties_zone {
            return Ok(());
        }
        let shown = match self.licence(run) {
            Licence::Nothing => return Err(format!("nobody accepted this mass change: {kinds:?}")),
            Licence::Shown(shown) => shown,
            Licence::Anything => return Ok(()),
        };
        // Unrelated changes may go out with it, but no mass of them, and no more of the same.
        let (seen, unseen): (Vec<_>, Vec<_>) =
            harms.iter().partition(|harm| shown.harms.contains(**harm));
        if !mass_kinds(&[], &unseen).is_empty() {
            return Err("another mass change went out with the accepted one".to_owned());
        }
        // New holds would have gone out by themselves.
        for harm in unseen.iter().filter(|harm| harm.kind != HarmKind::Held) {
            let alike = seen
                .iter()
                .filter(|it| it.fate == harm.fate && it.kind == harm.kind);
            if kinds.contains(&harm.kind) && alike.count() > SMALL_CHANGE {
                return Err(format!("the accepted change had grown by {harm:?}"));
            }
        }
        count(tally, "a mass change was accepted");
        Ok(())
    }

    fn licence(&self, run: &JudgedRun<'_>) -> Licence<'_> {
        let id = match (run.command, run.world.disk.journal.refusal) {
            (ModelCommand::Accept(id), _) => *id,
            (ModelCommand::Force, _) if run.forces_clock => return Licence::Nothing,
            (ModelCommand::Force, Some(id)) => id,
            (ModelCommand::Force, None) => return Licence::Anything,
            _ => return Licence::Nothing,
        };
        Licence::Shown(self.shown.iter().find(|shown| shown.id == id).unwrap())
    }

    /// A hold leaves the zone with the next build, unless "Get a hold out" lists it as waiting.
    fn judge_holds(&self, run: &JudgedRun<'_>, tally: &mut Tally) {
        let world = run.world;
        let Some(old) = run.sure_baseline().map(|it| &it.content) else {
            return;
        };
        let current = run.version.map_or(old, |version| &version.content);
        let mut waiting = world.registry.rows.holds_in(current);
        if waiting.is_empty() {
            return;
        }
        if world.disk.journal.is_frozen || run.is_vetoed(current) {
            return count(tally, "a hold waited behind a freeze or a veto");
        }
        let is_mass = |holds: &[&String]| {
            let earlier = self.possible_harm.iter().map(|(_, harm)| harm);
            let earlier =
                earlier.filter(|it| matches!(it.kind, HarmKind::Held | HarmKind::Removed));
            let mut names = BTreeSet::from_iter(earlier.map(|harm| &harm.name));
            names.extend(holds);
            names.len() > SMALL_CHANGE || holds.len() == old.domains.len()
        };
        let mut holds = world.registry.rows.holds_in(old);
        if is_mass(&holds) {
            // A hold that comes after the refusal of a mass hold is no part of it.
            let recorded = world.disk.journal.refusal;
            if let Some(shown) = self.shown.iter().find(|it| Some(it.id) == recorded) {
                let held = shown.harms.iter().filter(|it| it.kind == HarmKind::Held);
                let held = BTreeSet::from_iter(held.map(|harm| &harm.name));
                holds.retain(|name| !held.contains(name));
                waiting.retain(|name| !held.contains(name));
            }
            if waiting.is_empty() || is_mass(&holds) {
                return count(tally, "a mass hold waited");
            }
        }
        panic!("these holds did not get out: {waiting:?}");
    }

    /// With nothing in the way, the zone equals the store, however it got there.
    fn judge_progress(&self, run: &JudgedRun<'_>, tally: &mut Tally) {
        if run
            .head
            .as_ref()
            .is_some_and(|head| head.content == run.wanted)
        {
            return count(tally, "a build left the zone equal to the store");
        }
        assert!(
            !run.reply.complaints.is_empty(),
            "the zone differs from the store, in silence"
        );
        if run.is_obstructed() || run.before.has_only_damaged_file {
            return;
        }
        if let Licence::Shown(shown) = self.licence(run)
            && matches!(run.command, ModelCommand::Accept(_))
            && run.before.is_last_content_known
            && self.shown.last().is_some_and(|last| last.id == shown.id)
            && shown.serial == Some(run.before.baselines[0].version.serial)
            && shown.wanted == run.wanted
        {
            assert!(
                run.reply.refusal_id != Some(shown.id),
                "the change was not accepted by its ID"
            );
        }
        assert!(
            !matches!(self.licence(run), Licence::Anything),
            "--force did not help"
        );
        let may_be_refused = run.before.baselines.iter().any(|baseline| {
            let harms = harm_between(&baseline.version.content, &run.wanted, run.world);
            let earlier = self.possible_harm.iter().map(|(_, harm)| harm);
            let names = BTreeSet::from_iter(harms.iter().chain(earlier).map(|harm| &harm.name));
            names.len() > SMALL_CHANGE || run.wanted.domains.is_empty()
        });
        assert!(may_be_refused, "a harmless change did not go out");
        if matches!(self.licence(run), Licence::Shown(_)) {
            count(tally, "--accept or --force met another change");
        }
    }

    /// Near the end of the hour, and whenever the clock or the journal is in doubt, harm may count
    /// but need not.
    fn forget_old_harm(&mut self, run: &JudgedRun<'_>) {
        let machine = &run.world.machine;
        let is_same_journal = match &run.before.baselines[..] {
            [only] => {
                only.source == ModelBaselineSource::Journal
                    && Some(only.version.serial) == self.counted_serial
            }
            _ => false,
        };
        if !is_same_journal || machine.uncounted_since.is_some() {
            self.certain_harm.clear();
        }
        let now = machine.true_time;
        self.certain_harm.retain(|(at, _)| now - at < HOUR - MINUTE);
        if machine.is_undisturbed {
            self.possible_harm
                .retain(|(at, _)| now - at < HOUR + MINUTE);
        }
    }

    fn count_harm(&mut self, run: &JudgedRun<'_>) {
        let Some(version) = run.version else {
            return;
        };
        self.counted_serial = Some(version.serial);
        let new = &version.content;
        let now = run.world.machine.true_time;
        // Accepting a change starts the count afresh.
        let is_certain = run.command.follows_store()
            && matches!(self.licence(run), Licence::Nothing)
            && run.before.baselines.len() == 1
            && run.world.machine.uncounted_since.is_none();
        if !is_certain {
            self.certain_harm.clear();
        }
        self.certain_harm.retain(|(_, harm)| !is_undone(harm, new));
        for baseline in &run.before.baselines {
            for harm in harm_between(&baseline.version.content, new, run.world) {
                if is_certain {
                    self.certain_harm.push((now, harm.clone()));
                }
                self.possible_harm.push((now, harm));
            }
        }
    }
}

/// A version with only some changes has no stray glue, loses none, and shows no other new address.
fn check_glue(run: &JudgedRun<'_>, old: &ModelContent, new: &ModelContent) -> Result<(), String> {
    let in_use = new.hosts_in_use();
    let is_named = |host: &str| match run.command {
        ModelCommand::Only { names, .. } => names.iter().any(|name| name == domain_of(host)),
        _ => false,
    };
    for (host, address) in &new.glue {
        let before = old.glue.get(host);
        let is_stored = run.world.registry.rows.hosts.get(host) == Some(address);
        let is_allowed =
            before == Some(address) || is_stored && (before.is_none() || is_named(host));
        if !in_use.contains(host) || !is_allowed {
            return Err(format!("{host} should not have the address {address}"));
        }
    }
    for host in in_use {
        if old.glue.contains_key(host) && !new.glue.contains_key(host) && !is_named(host) {
            return Err(format!("{host} lost its address"));
        }
    }
    Ok(())
}

/// `--only` publishes the named domains as the store has them.
fn judge_only(run: &JudgedRun<'_>, names: &[String], force: bool, tally: &mut Tally) {
    // With a broken template, the manual promises only holds.
    let is_template_sound = run.world.site.template == TemplateState::Sound;
    let Some(old) = run.sure_baseline().map(|it| &it.content) else {
        return;
    };
    let current = run.version.map_or(old, |version| &version.content);
    if run.is_vetoed(current) && !force {
        return;
    }
    for name in names {
        let status = run.world.registry.rows.status(name);
        if is_template_sound || status.is_some_and(DomainStatus::is_hold) {
            let wanted = run.wanted.domains.get(name);
            assert_eq!(
                current.domains.get(name),
                wanted,
                "--only did not publish {name}"
            );
        }
    }
    if current != old {
        count(tally, "--only published a change");
    }
}

fn journal_after(run: &JudgedRun<'_>) -> ModelJournal {
    let rows = &run.world.registry.rows;
    let mut journal = run.world.disk.journal.clone();
    let is_whole = run.command.follows_store() && run.reply.complaints.is_empty();
    if is_whole {
        journal.refusal = None;
        journal.withheld.clear();
        for (name, domain) in &rows.domains {
            if domain.status != DomainStatus::Ok {
                journal.withheld.insert(name.clone(), domain.status);
            }
        }
    } else if let Some(version) = run.version {
        if matches!(run.command, ModelCommand::Rollback(_)) {
            journal.is_frozen = true;
        } else {
            journal
                .withheld
                .retain(|name, _| !version.content.domains.contains_key(name));
            if let [baseline] = &run.before.baselines[..] {
                for name in baseline.version.content.differing(&version.content) {
                    match rows.status(name) {
                        None | Some(DomainStatus::Ok) => {}
                        Some(status) => {
                            journal.withheld.insert(name.to_owned(), status);
                        }
                    }
                }
            }
        }
    }
    // Only a plain build, which prints the refusal, replaces the one that `--force` is meant for.
    let is_printed = matches!(
        run.command,
        ModelCommand::Build | ModelCommand::BuildFull | ModelCommand::CrashBeforeNotes
    );
    if run.reply.refusal_id.is_some() && (is_printed || journal.refusal.is_none()) {
        journal.refusal = run.reply.refusal_id;
    }
    journal
}
