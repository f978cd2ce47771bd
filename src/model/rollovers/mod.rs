//! Guarantee 1 for the keys: files are lost and restored at every stage of every rollover, and no
//! mix of records that a resolver may have cached fails to validate.

mod folder;
mod history;
mod operator;
mod parent;
mod resolvers;
mod run;
mod stages;

use self::stages::{LostPart, ROLLOVERS, loss_at};
use super::play_histories;

/// From this many histories on, a run must have met each loss at each stage.
const THOROUGH_HISTORIES: u64 = 1000;

#[test]
fn no_cached_mix_fails_when_files_are_lost_during_rollovers() {
    let common = [
        "a cached mix was validated",
        "a build was refused after a loss",
        "a version went out after a loss",
    ];
    let (histories, tally) = play_histories(history::play, &common);
    if histories < THOROUGH_HISTORIES {
        return;
    }
    for (_, stages) in ROLLOVERS {
        for stage in stages {
            for part in LostPart::ALL {
                let situation = loss_at(part, stage);
                assert!(tally.contains_key(&situation), "never met: {situation}");
            }
        }
    }
}
