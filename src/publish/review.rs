//! Decides what may go out. Every operation passes here, and nothing here does I/O.

use std::collections::BTreeSet;

use super::assessment::{Assessment, assess, waiting_holds};
use super::baseline::{Baseline, BaselineSource};
use super::candidate::{Candidate, CandidateKind, CandidateTerms};
use super::inputs::ZoneInputs;
use super::partial::with_only;
use super::request::{Operation, Override, PublishRequest};
use super::unsigned::UnsignedZone;
use crate::clock::{CheckedTime, ClockTrust};
use crate::config::ZoneSettings;
use crate::dns::{Name, Serial};
use crate::guard::{self, Dispute, FailedAcceptance, Refusal};
use crate::journal::{Head, JournalEntry, RecordedRefusal, SigningParams};

#[derive(Default)]
pub struct Verdict {
    /// In order of preference. The first that `before_publish` does not veto goes out.
    pub candidates: Vec<Candidate>,
    /// Why they have less than was asked for.
    pub refusals: Vec<Refusal>,
    /// The new holds that wait behind a refusal, and that `build --only` can publish.
    pub waiting_holds: Vec<Name>,
}

/// One zone under review.
#[derive(Clone, Copy)]
pub struct Review<'a> {
    pub zone: &'a ZoneInputs<'a>,
    pub baseline: &'a Baseline,
    pub request: &'a PublishRequest<'a>,
    /// The change that was refused last, if that still stands.
    pub recorded: Option<&'a RecordedRefusal>,
}

impl Review<'_> {
    /// `unsigned` is `None` if the operation keeps the content, or the store is unreadable.
    pub fn verdict(self, unsigned: Option<UnsignedZone>) -> Verdict {
        // Under a clock that is far behind, even a renewal does harm.
        if self.request.overrides != Override::Clock
            && let Err(refusal) =
                check_clock(self.zone.settings, self.baseline.head(), self.request.time)
        {
            return Verdict::halt(refusal);
        }
        match (self.request.operation, unsigned) {
            (Operation::Build, Some(unsigned)) => self.build(unsigned),
            (Operation::Only(domains), Some(unsigned)) => self.only(domains, &unsigned),
            (Operation::Rollback(serial), Some(unsigned)) => self.rollback(serial, unsigned),
            (Operation::Keys(_), _) => self.change_keys(),
            _ => self.partial_or_renewal(None, far_clock_jump(self.request.time)),
        }
    }

    fn build(self, unsigned: UnsignedZone) -> Verdict {
        let Assessment {
            refusal,
            passing_holds,
            ..
        } = assess(self.zone, self.baseline, &unsigned, self.recorded);
        let holds = || {
            self.partial(
                &unsigned,
                &passing_holds,
                "only the holds, while other changes wait",
            )
        };

        // The passing holds go out despite a broken template, a clock jump or a dispute.
        let jump = far_clock_jump(self.request.time);
        if self.zone.has_stand_in_template() || jump.is_some() {
            let mut verdict = self.partial_or_renewal(holds(), jump);
            // Only with a mass hold on record can later holds be told from it.
            if let Some(disputed @ Refusal::Disputed(_)) = refusal {
                verdict.refusals.push(disputed);
            }
            return verdict;
        }
        let accepted = match refusal.map(|refusal| self.apply_override(refusal)) {
            None => None,
            Some(Ok(dispute)) => Some(dispute),
            Some(Err(refusal)) => {
                let waiting = waiting_holds(&refusal, unsigned.content.as_ref(), &passing_holds);
                let mut verdict = self.partial_or_renewal(holds(), Some(refusal));
                verdict.waiting_holds = waiting;
                return verdict;
            }
        };

        // The hook may object to another part of the change than the holds.
        let mut fallbacks = Vec::new();
        if !self.zone.settings.before_publish.is_empty() {
            if has_more_than(&unsigned, &passing_holds, self.baseline) {
                fallbacks.extend(holds());
            }
            fallbacks.extend(self.renewal_despite_veto(unsigned.differs_from(self.baseline)));
        }
        let mut whole = self.whole(unsigned);
        if let Some(dispute) = accepted {
            whole.terms.forced = true;
            whole
                .terms
                .notes
                .push(format!("accepted the change {}", dispute.id));
        }
        let mut verdict = Verdict::of(whole);
        verdict.candidates.extend(fallbacks);
        verdict
    }

    /// Gives the dispute if the operator has accepted it, and else the refusal to report.
    fn apply_override(self, refusal: Refusal) -> Result<Dispute, Refusal> {
        let Refusal::Disputed(mut change) = refusal else {
            return Err(refusal);
        };
        let id = change.dispute.id;
        let is_as_recorded = |it: &RecordedRefusal| it.dispute.id == id && it.is_forceable;
        change.failed_acceptance = match self.request.overrides {
            Override::AnyChange => return Ok(change.dispute),
            Override::Accept(given) if given == id => return Ok(change.dispute),
            Override::Recorded if self.recorded.is_some_and(is_as_recorded) => {
                return Ok(change.dispute);
            }
            Override::Accept(given) => Some(FailedAcceptance::OtherId(given)),
            Override::Recorded => Some(FailedAcceptance::NotAsRecorded),
            Override::Clock => Some(FailedAcceptance::ForcedTheClock),
            Override::Nothing | Override::Force | Override::Veto => None,
        };
        Err(Refusal::Disputed(change))
    }

    /// The operator has named each domain, so neither the mass guard nor a freeze applies.
    fn only(self, domains: &BTreeSet<Name>, unsigned: &UnsignedZone) -> Verdict {
        let note = "only the named domains";
        let mut partial = self.partial(unsigned, domains, note);
        let mut refusal = None;
        if let Some(content) = partial.as_ref().and_then(|it| it.content.as_ref())
            && let Err(error) = guard::check_apex(&content.names, self.zone.origin())
        {
            partial = None;
            refusal = Some(error.into());
        }
        if let Some(partial) = &mut partial
            && self.request.overrides == Override::Veto
        {
            partial.terms.asks_hook = false;
            partial
                .terms
                .notes
                .push("without before_publish".to_owned());
        }
        self.partial_or_renewal(partial, refusal)
    }

    /// The operator has chosen content that has been out before, so the guards do not apply.
    fn rollback(self, serial: Serial, unsigned: UnsignedZone) -> Verdict {
        let mut whole = self.whole(unsigned);
        whole.terms.forced = true;
        whole.terms.frozen = true;
        whole.terms.notes = vec![JournalEntry::rollback_note(serial)];
        Verdict::of(whole)
    }

    /// There is no fallback, as the key change that the hook vetoed would ride along with it.
    fn change_keys(self) -> Verdict {
        if let Some(jump) = self.request.time.jump() {
            return Verdict::halt(jump.into());
        }
        match self.renewal() {
            Ok(Some(renewal)) => Verdict::of(renewal),
            Ok(None) => Verdict::default(),
            Err(refusal) => Verdict::halt(refusal),
        }
    }

    /// Offers `partial` if there is one, and else a renewal of the baseline.
    fn partial_or_renewal(self, partial: Option<Candidate>, refusal: Option<Refusal>) -> Verdict {
        let mut verdict = Verdict::default();
        verdict.refusals.extend(refusal);
        match self.renewal() {
            Ok(Some(renewal)) => {
                let fallback = self.renewal_despite_veto(partial.is_some());
                verdict.candidates.push(partial.unwrap_or(renewal));
                verdict.candidates.extend(fallback);
            }
            Ok(None) => {}
            Err(refusal) => verdict.refusals.push(refusal),
        }
        verdict
    }

    fn whole(self, unsigned: UnsignedZone) -> Candidate {
        let mut notes = Vec::new();
        if let Some(content) = &unsigned.content
            && !content.summary.comparison.others.is_empty()
        {
            notes.push("records outside the domains changed".to_owned());
        }
        Candidate {
            content: unsigned.content,
            params: unsigned.params,
            terms: CandidateTerms {
                kind: CandidateKind::Whole,
                sync: unsigned.sync,
                frozen: self.baseline.is_frozen(),
                forced: false,
                asks_hook: true,
                may_replace_unknown: true,
                notes,
            },
        }
    }

    /// The baseline with `domains` as `unsigned` has them; `None` if that changes nothing.
    fn partial(
        self,
        unsigned: &UnsignedZone,
        domains: &BTreeSet<Name>,
        note: &str,
    ) -> Option<Candidate> {
        let content = with_only(self.zone, unsigned.content.as_ref()?, domains)?;
        // It builds on the baseline, so what bars a renewal bars this too.
        let Ok(Some(mut candidate)) = self.renewal() else {
            return None;
        };
        let terms = &mut candidate.terms;
        terms.kind = CandidateKind::Partial;
        terms.notes.push(note.to_owned());
        // The place in the feed stays, so that the next build reads the waiting changes again.
        for change in &content.summary.withheld {
            terms.sync.withheld.apply(change);
        }
        if terms.sync.inputs != unsigned.sync.inputs {
            // The zone now mixes old and new rules, which only a full read sorts out.
            terms.sync.inputs = None;
            candidate.params.max_ttl = candidate.params.max_ttl.max(unsigned.params.max_ttl);
        }
        candidate.content = Some(content);
        Some(candidate)
    }

    /// The baseline's content as it is; `None` if there is none.
    fn renewal(self) -> Result<Option<Candidate>, Refusal> {
        let is_forced = self.request.overrides == Override::AnyChange;
        let head = self.baseline.head();
        let mut sync = head.map(|head| head.sync.clone()).unwrap_or_default();
        let params = match &self.baseline.source {
            BaselineSource::Empty | BaselineSource::Damaged(_) => return Ok(None),
            BaselineSource::Journal(head) => head.signing.params.clone(),
            BaselineSource::Recovered { file, head } => {
                if !file.is_known_whole && !is_forced {
                    return Err(Refusal::UnprovenFile);
                }
                // The file's content did not come from the store, so the next build reads all.
                sync.inputs = None;
                let params = match (head, &self.zone.template) {
                    (Some(head), _) => head.signing.params.clone(),
                    (None, Ok(it)) => SigningParams::of_template(self.zone.settings, &it.template),
                    (None, Err(_)) => return Ok(None),
                };
                params.fitted_to(&file.version.records().names)
            }
        };
        Ok(Some(Candidate {
            content: None,
            params,
            terms: CandidateTerms {
                kind: CandidateKind::Renewal,
                sync,
                frozen: self.baseline.is_frozen(),
                forced: false,
                asks_hook: true,
                // Old content under a newer serial would undo whatever the unknown version changed.
                may_replace_unknown: is_forced,
                notes: Vec::new(),
            },
        }))
    }

    /// A veto must not end in an expired zone, so signatures that are due go out without the hook.
    fn renewal_despite_veto(self, vetoed_new_content: bool) -> Option<Candidate> {
        // If the content was not new, the hook objects to the signatures themselves. It may be
        // right, so the renewal waits until half of their remaining life is used up.
        let refresh = self.zone.settings.lifetimes.refresh;
        let least_life = if vetoed_new_content {
            refresh
        } else {
            refresh / 2
        };
        let now = self.request.time.for_signing().latest;
        if !self.baseline.expires_by(now.saturating_add(least_life)) {
            return None;
        }
        let Ok(Some(mut renewal)) = self.renewal() else {
            return None;
        };
        renewal.terms.asks_hook = false;
        Some(renewal)
    }

    /// What the journal should have on record after a refusal.
    pub fn record_of(self, dispute: &Dispute) -> RecordedRefusal {
        // `--force` accepts only the first refusal on record, or one that a plain `build` printed.
        // The operator cannot have meant any other.
        let is_shown = self.request.is_command() && self.request.overrides == Override::Nothing;
        let was_forceable = match self.recorded {
            None => true,
            Some(recorded) => recorded.is_forceable && recorded.dispute.id == dispute.id,
        };
        RecordedRefusal {
            dispute: dispute.clone(),
            is_forceable: is_shown || was_forceable,
        }
    }
}

impl Verdict {
    fn of(candidate: Candidate) -> Self {
        Self {
            candidates: vec![candidate],
            refusals: Vec::new(),
            waiting_holds: Vec::new(),
        }
    }

    fn halt(refusal: Refusal) -> Self {
        Self {
            candidates: Vec::new(),
            refusals: vec![refusal],
            waiting_holds: Vec::new(),
        }
    }
}

/// Whether the change is more than these holds.
fn has_more_than(unsigned: &UnsignedZone, holds: &BTreeSet<Name>, baseline: &Baseline) -> bool {
    let Some(content) = &unsigned.content else {
        return false;
    };
    let comparison = &content.summary.comparison;
    comparison.domains.len() + comparison.others.len() > holds.len()
        || !unsigned.describe_changes(baseline).is_empty()
}

/// While it stands, only holds and renewals go out.
pub(super) fn far_clock_jump(time: CheckedTime) -> Option<Refusal> {
    let jump = time.jump()?;
    if jump.is_far() {
        Some(jump.into())
    } else {
        None
    }
}

pub(super) fn check_clock(
    zone: &ZoneSettings,
    head: Option<&Head>,
    time: CheckedTime,
) -> Result<(), Refusal> {
    let Some(head) = head else {
        return Ok(());
    };
    let is_signed = head.expiry.is_some();
    // A time set by `--now` says nothing about the system's clock.
    if is_signed && head.signing.system_clock && time.is_system_clock() {
        guard::check_clock(head.entry.at, time.now, zone.lifetimes)?;
    }
    Ok(())
}

/// What stands in the way of the zones that `--force` is given for.
#[derive(Default)]
pub(super) struct Obstacles {
    pub clock_is_behind: bool,
    pub has_recorded_refusal: bool,
}

/// Narrows `--force` to the one thing that the operator can have meant.
pub(super) fn aim_force(request: &PublishRequest<'_>, obstacles: &Obstacles) -> Override {
    if matches!(request.operation, Operation::Only(_)) {
        return Override::Veto;
    }
    let clock_is_meant = match request.time.trust {
        // A jump that no run has reported yet came after whatever refusal the operator saw.
        ClockTrust::Jumped { is_reported, .. } => is_reported || !obstacles.has_recorded_refusal,
        _ => obstacles.clock_is_behind,
    };
    if clock_is_meant {
        Override::Clock
    } else if obstacles.has_recorded_refusal {
        Override::Recorded
    } else {
        Override::AnyChange
    }
}
