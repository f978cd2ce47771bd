//! Guarantee 2: no serial names two contents.

use std::rc::Rc;

use super::evidence::JudgedRun;
use crate::model::content::{ModelVersion, is_newer};
use crate::model::disk::{ModelDisk, zone_file};
use crate::model::operator::ModelCommand;
use crate::model::secondaries::ModelIxfr;
use crate::model::world::ModelWorld;
use crate::model::{Tally, count};

#[derive(Default)]
pub struct SerialRules {
    /// Every version so far, whatever became of its journal.
    pub published: Vec<Rc<ModelVersion>>,
    sightings: Vec<Sighting>,
}

/// While `version` was made, a secondary said that it has `seen`, with the signatures to prove it.
struct Sighting {
    version: Rc<ModelVersion>,
    seen: Rc<ModelVersion>,
}

impl SerialRules {
    pub fn judge(&mut self, run: &JudgedRun<'_>, tally: &mut Tally) {
        judge_zone_file(run);
        let Some(version) = run.version else {
            return;
        };
        count(tally, "versions");
        for &known in &run.before.serials {
            let is_new = is_newer(version.serial, known);
            assert!(is_new, "serial {known} has gone out already");
        }
        for secondary in &run.world.secondaries {
            let Some(zone) = &secondary.zone else {
                continue;
            };
            if secondary.answer().is_none() {
                self.judge_silent(run, version, zone, tally);
            } else if run.world.site.options.dnssec {
                self.sightings.push(Sighting {
                    version: Rc::clone(version),
                    seen: Rc::clone(zone),
                });
            }
        }
        self.published.push(Rc::clone(version));
    }

    /// A silent secondary may have a version that the journal has lost.
    fn judge_silent(
        &self,
        run: &JudgedRun<'_>,
        version: &ModelVersion,
        theirs: &Rc<ModelVersion>,
        tally: &mut Tally,
    ) {
        let journal = &run.world.disk.journal;
        // What another primary gave it, nobody can know.
        if has(&journal.versions, theirs) || !has(&self.published, theirs) {
            return;
        }
        if theirs.serial != version.serial {
            return count(tally, "a silent secondary had a version that was lost");
        }
        // A journal that starts anew has no last version to leap from.
        if !Rc::ptr_eq(&journal.versions[0], &self.published[0]) {
            return count(
                tally,
                "limit: a new journal met a silent secondary's serial",
            );
        }
        panic!("a silent secondary has other content under this serial");
    }

    /// An IXFR may only miss if zonegen had no chance to see that the secondary has other content.
    pub fn judge_ixfr(&self, disk: &ModelDisk, ixfr: &ModelIxfr, tally: &mut Tally) {
        if ixfr.fits {
            return count(tally, "a secondary applied an IXFR");
        }
        let versions = &disk.journal.versions;
        let was_seen = self.sightings.iter().any(|sighting| {
            Rc::ptr_eq(&sighting.seen, &ixfr.from) && has(versions, &sighting.version)
        });
        assert!(
            !was_seen && !has(versions, &ixfr.from),
            "the IXFR from {} does not fit what the secondary has",
            ixfr.from.serial
        );
        count(
            tally,
            "limit: an IXFR met content that zonegen could not see",
        );
    }
}

fn has(versions: &[Rc<ModelVersion>], version: &Rc<ModelVersion>) -> bool {
    versions.iter().any(|it| Rc::ptr_eq(it, version))
}

/// Unsigned zones can only be told apart by their serials.
pub fn seems_same(one: &ModelVersion, other: &ModelVersion, world: &ModelWorld) -> bool {
    one.serial == other.serial && (one.text == other.text || !world.site.options.dnssec)
}

/// A new version is written to the zone file, and a build that goes well repairs the file.
fn judge_zone_file(run: &JudgedRun<'_>) {
    let is_repair = run.before.is_last_content_known
        && run.command.follows_store()
        && run.reply.complaints.is_empty();
    if let Some(head) = &run.head
        && (run.version.is_some() || is_repair)
        && *run.command != ModelCommand::CrashAfterCommit
    {
        let file = zone_file(&run.world.site).unwrap_or_default();
        let is_head = head.records() == file.lines().collect();
        assert!(is_head, "the zone file is not the last version");
    }
}
