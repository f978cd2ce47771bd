//! Chooses the next serial, so that no serial names two contents. No I/O.

use jiff::Timestamp;

use super::baseline::Baseline;
use super::observed::Observed;
use crate::dns::Serial;
use crate::guard::Refusal;
use crate::journal::{Head, JournalEntry};
use crate::zone::SerialScheme;

/// A leap skips this many serials, and one more for each second since the last version.
const LEAP: u32 = 10_000;

/// The seconds that a leap allows for at most, which is about a year.
const LONGEST_GAP: i64 = 1 << 25;

/// Why serials may be out there with other content than the journal has for them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SerialDoubts {
    /// The newest serial that has gone out and that the journal lacks.
    pub unknown: Option<Serial>,
    /// A secondary has another primary's version under this serial of ours.
    pub diverged: Option<Serial>,
    /// The journal may have lost commits, and a secondary does not say what it has.
    pub may_have_lost: bool,
}

impl SerialDoubts {
    /// `entries` are the versions to compare the secondaries' with, oldest first. `incarnation` is
    /// that of the journal's database now.
    pub fn find(
        baseline: &Baseline,
        observed: &Observed,
        entries: &[JournalEntry],
        incarnation: Option<u64>,
    ) -> Self {
        let of_secondaries = observed.soas.iter().map(|soa| soa.serial);
        let serials = of_secondaries.chain(baseline.unknown_serials.iter().copied());
        let unknown = serials.filter(|&serial| baseline.journal_lacks(serial));

        // Whoever has an older serial gets the whole zone already.
        let restart = entries.iter().rposition(|it| it.restarts_ixfr);
        let mut since_restart = entries[restart.unwrap_or(0)..].iter().rev();
        let diverged = since_restart.find(|entry| {
            let mut soas = observed.soas.iter();
            soas.any(|soa| soa.differs_from(entry.serial, &entry.soa_signatures))
        });

        let written_in = baseline.head().and_then(|head| head.entry.incarnation);
        let has_restarted = written_in
            .zip(incarnation)
            .is_some_and(|(then, now)| then != now);
        // A zone file that is ahead of the journal has survived the loss, and tells the last serial.
        let is_blind = observed.none_can_be_asked && baseline.unknown_serials.is_empty();
        Self {
            unknown: unknown.reduce(Serial::or_newer),
            diverged: diverged.map(|entry| entry.serial),
            may_have_lost: has_restarted && (observed.has_silent || is_blind),
        }
    }

    /// Such secondaries take no notice of us until a new serial overtakes theirs.
    pub fn needs_new_serial(self) -> bool {
        self.unknown.is_some() || self.diverged.is_some()
    }
}

pub struct NextSerial {
    pub serial: Serial,
    /// Whether a secondary with an earlier serial must get the whole zone.
    pub restarts_ixfr: bool,
    /// A serial that has gone out, and whose content the new version replaces unseen.
    pub unseen: Option<Serial>,
    /// For the log.
    pub notes: Vec<String>,
}

pub fn next_serial(
    scheme: SerialScheme,
    baseline: &Baseline,
    doubts: SerialDoubts,
    may_replace_unknown: bool,
    now: Timestamp,
) -> Result<NextSerial, Refusal> {
    let mut notes = Vec::new();
    let mut restarts_ixfr = false;
    let mut leaps = false;
    let mut unseen = None;
    if let Some(unknown) = doubts.unknown {
        // A recovered zone file gives the content of its serial, even though the journal lacks it.
        let content_is_lost = baseline.serial().is_none_or(|it| unknown.is_newer_than(it));
        if content_is_lost && !may_replace_unknown {
            return Err(Refusal::Overtaken(unknown));
        }
        // The store has the content of an imported zone file.
        if content_is_lost && baseline.imported_serial != Some(unknown) {
            unseen = Some(unknown);
        }
        notes.push(format!(
            "a zone file or a secondary has serial {unknown}, which is not in the history; the \
             new serial is higher"
        ));
    }
    if let Some(serial) = doubts.diverged {
        notes.push(format!(
            "a secondary has different content under serial {serial}, so it gets the whole zone"
        ));
        restarts_ixfr = true;
        leaps = true;
    }
    if baseline.shares_serials {
        notes.push(
            "an imported zone has used the same serials as zonegen, so secondaries get the whole \
             zone"
                .to_owned(),
        );
        restarts_ixfr = true;
        leaps |= other_primary_counts_alongside(baseline);
    }
    if doubts.may_have_lost {
        let note = "the history's database has restarted or been replaced, and a secondary did not \
             report its serial";
        notes.push(note.to_owned());
        leaps = true;
    }

    let own = baseline.head().map(|head| head.entry.serial);
    let taken = [own, doubts.unknown, baseline.imported_serial].into_iter();
    let mut last = taken.flatten().reduce(Serial::or_newer);
    if leaps && let (Some(from), Some(head)) = (last, baseline.head()) {
        let leap = leap_length(head, now);
        notes.push(format!("skipped {leap} serials that may be in use"));
        last = Some(Serial(from.0.wrapping_add(leap)));
    }
    Ok(NextSerial {
        serial: scheme.next_after(own, last, now),
        restarts_ixfr,
        unseen,
        notes,
    })
}

/// A second import shows that the other primary is still running. If its serials are close to ours,
/// the two would meet again.
fn other_primary_counts_alongside(baseline: &Baseline) -> bool {
    let (Some(head), Some(imported)) = (baseline.head(), baseline.imported_serial) else {
        return false;
    };
    let distance = imported.0.wrapping_sub(head.entry.serial.0).cast_signed();
    head.sync.imported_serial.is_some() && distance.unsigned_abs() < LEAP
}

/// It grows with time, as the number of versions does that may have gone out meanwhile. So two
/// leaps from one version do not land on the same serial either.
fn leap_length(head: &Head, now: Timestamp) -> u32 {
    let gap = now.as_second() - head.entry.at.as_second();
    LEAP + gap.clamp(0, LONGEST_GAP) as u32
}

/// Whether a primary that has counted from `before` to `imported` may have used one of our serials.
pub(super) fn shares_serials(
    entries: &[JournalEntry],
    before: Option<Serial>,
    imported: Serial,
) -> bool {
    entries.iter().any(|entry| {
        let was_passed = imported.is_newer_than(entry.serial)
            && before.is_some_and(|before| entry.serial.is_newer_than(before));
        // Two primaries that count meet at every number. Two clocks hardly meet at one second.
        let is_time = i64::from(entry.serial.0) == entry.at.as_second();
        entry.serial == imported || was_passed && !is_time
    })
}
