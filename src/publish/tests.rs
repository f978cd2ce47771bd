//! The review and the choice of a serial, on zones that exist only in memory.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;

use super::baseline::{Baseline, BaselineSource};
use super::candidate::CandidateKind::{self, Partial, Renewal, Whole};
use super::inputs::{TemplateFile, ZoneInputs};
use super::observed::Observed;
use super::recovery::RecoveredFile;
use super::request::{Operation, Override, PublishRequest};
use super::review::{Obstacles, Review, Verdict, aim_force};
use super::serial::{SerialDoubts, next_serial, shares_serials};
use super::summary::summarise;
use super::unsigned::UnsignedZone;
use crate::client::SoaAnswer;
use crate::clock::{CheckedTime, ClockTrust};
use crate::config::Settings;
use crate::dns::{Name, Record, Rtype, Serial};
use crate::guard::{ClockJump, Refusal, RefusalId};
use crate::journal::{Head, RecordedRefusal, SigningParams, SyncState};
use crate::output::Emit;
use crate::registry::{Domain, Status};
use crate::zone::{
    Content, DelegationsBuilder, Draft, Records, SerialScheme, Template, Tree, Version,
};

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn now() -> Timestamp {
    "2027-01-31T12:00:00Z".parse().unwrap()
}

fn domains(numbers: Range<u32>) -> Vec<Domain> {
    let domain = |number| Domain {
        nameservers: vec![name("a.example"), name("b.example")],
        ..Domain::new(name(&format!("d{number}.koeln")))
    };
    numbers.map(domain).collect()
}

fn with_status(mut store: Vec<Domain>, numbers: Range<usize>, status: Status) -> Vec<Domain> {
    for domain in &mut store[numbers] {
        domain.statuses = [status].into_iter().collect();
    }
    store
}

/// The zone koeln, which has published the domains 0 to 1999.
struct ReviewedZone {
    settings: Settings,
    template: Arc<TemplateFile>,
    recorded: Option<RecordedRefusal>,
}

impl ReviewedZone {
    fn new(extra_settings: &str) -> Self {
        let settings = Settings::sample(Path::new(""), extra_settings);
        let host = name("ns.example");
        let timers = [7, 1800, 900, 86_400, 3600].map(u32::to_be_bytes).concat();
        let record = |rtype, rdata| Record {
            owner: name("koeln"),
            rtype,
            rdata,
            ttl: 3600,
        };
        let records = [
            record(Rtype::SOA, [host.wire(), host.wire(), &timers].concat()),
            record(Rtype::NS, host.wire().to_vec()),
        ];
        let template = TemplateFile {
            template: Template::new(&name("koeln"), &records).unwrap(),
            files: Vec::new(),
            warnings: Vec::new(),
            is_stand_in: false,
        };
        Self {
            settings,
            template: Arc::new(template),
            recorded: None,
        }
    }

    fn inputs(&self) -> ZoneInputs<'_> {
        ZoneInputs {
            settings: &self.settings.zones[0],
            template: Ok(Arc::clone(&self.template)),
        }
    }

    fn content(&self, store: Vec<Domain>) -> Content {
        let template = &self.template.template;
        let rules = &self.settings.zones[0].rules;
        let mut delegations = DelegationsBuilder::default();
        for domain in store {
            delegations.add(domain, template, rules);
        }
        Draft::whole(
            template,
            rules,
            &Tree::default(),
            vec![delegations.finish()],
        )
        .finish(Vec::new())
    }

    fn baseline(&self) -> Baseline {
        let names = self.content(domains(0..2000)).names;
        let file = RecoveredFile {
            version: Arc::new(Version::new(Records::without_nsec3(names)).unwrap()),
            is_known_whole: true,
        };
        Baseline {
            source: BaselineSource::Recovered { file, head: None },
            unknown_serials: Vec::new(),
            unknown_dnskeys: Vec::new(),
            imported_serial: None,
            shares_serials: false,
            has_lost_freeze: false,
            later_keys: None,
            key_note: Default::default(),
            warning: None,
        }
    }

    /// Reviews a store's content, and keeps the record of a refusal as the pipeline does.
    fn review(&mut self, store: Vec<Domain>, request: PublishRequest<'_>) -> Verdict {
        let zone = self.inputs();
        let baseline = self.baseline();
        let previous = baseline.version(|_| Err(())).unwrap();
        let mut content = summarise(&zone, self.content(store), previous, &HashMap::new());
        content.summary.published = zone.count_domains(&content.names);
        let unsigned = UnsignedZone {
            content: Some(content),
            params: SigningParams::of_template(zone.settings, &self.template.template),
            sync: SyncState::default(),
            changed_at: None,
            recent_changes: Vec::new(),
        };
        let review = Review {
            zone: &zone,
            baseline: &baseline,
            request: &request,
            recorded: self.recorded.as_ref(),
        };
        let verdict = review.verdict(Some(unsigned));
        let dispute = verdict.refusals.iter().find_map(Refusal::dispute);
        self.recorded = dispute.map(|dispute| review.record_of(dispute));
        verdict
    }

    fn refusal_id(&mut self, store: Vec<Domain>) -> RefusalId {
        self.review(store, build(Override::Nothing)).refusals[0]
            .id()
            .unwrap()
    }
}

fn build(overrides: Override) -> PublishRequest<'static> {
    PublishRequest {
        overrides,
        emit: Some(Emit::Both),
        ..serve()
    }
}

fn serve() -> PublishRequest<'static> {
    PublishRequest::new(Operation::Build, CheckedTime::set_by_hand(now()))
}

fn jumped(days: i64, is_reported: bool) -> CheckedTime {
    let jump = ClockJump {
        system: now() + jiff::SignedDuration::from_hours(24 * days),
        expected: now(),
    };
    let trust = ClockTrust::Jumped { jump, is_reported };
    CheckedTime { now: now(), trust }
}

/// Each candidate's kind, and how many domains it changes.
fn candidates(verdict: &Verdict) -> Vec<(CandidateKind, usize)> {
    let describe = |candidate: &super::Candidate| {
        let changes = candidate
            .content
            .as_ref()
            .map(|it| it.summary.changes.len());
        (candidate.terms.kind, changes.unwrap_or(0))
    };
    verdict.candidates.iter().map(describe).collect()
}

#[test]
fn a_small_change_goes_out_whole_and_a_mass_change_leaves_a_renewal() {
    let mut zone = ReviewedZone::new("");
    assert_eq!(
        candidates(&zone.review(domains(0..1900), serve())),
        [(Whole, 100)]
    );
    assert_eq!(
        candidates(&zone.review(domains(0..1899), serve())),
        [(Renewal, 0)]
    );
}

#[test]
fn holds_pass_a_refusal_up_to_the_guards_allowance() {
    let held = |count| with_status(domains(0..1800), 0..count, Status::ServerHold);
    let review = |store| candidates(&ReviewedZone::new("").review(store, serve()));
    assert_eq!(review(held(100)), [(Partial, 100)]);
    assert_eq!(review(held(101)), [(Renewal, 0)]);
}

#[test]
fn a_hold_that_comes_after_a_refused_mass_hold_passes_and_keeps_the_id() {
    let mut zone = ReviewedZone::new("");
    let mass_hold = with_status(domains(0..2000), 0..500, Status::ClientHold);
    let id = zone.refusal_id(mass_hold.clone());
    let verdict = zone.review(
        with_status(mass_hold, 900..901, Status::ClientHold),
        serve(),
    );
    assert_eq!(candidates(&verdict), [(Partial, 1)]);
    assert_eq!(verdict.refusals[0].id(), Some(id));
}

#[test]
fn unrelated_changes_keep_the_id_with_or_without_a_record_and_growth_does_not() {
    let id = ReviewedZone::new("").refusal_id(domains(0..1800));
    let mut busy = [domains(0..1800), domains(5000..5010)].concat();
    busy = with_status(busy, 0..3, Status::PendingDelete);
    busy = with_status(busy, 3..4, Status::ServerHold);
    busy[4].nameservers[0] = name("c.example");
    let mut zone = ReviewedZone::new("");
    assert_eq!(zone.refusal_id(busy.clone()), id);
    assert_eq!(zone.refusal_id(busy), id);
    assert_ne!(zone.refusal_id(domains(0..1799)), id);
    assert_ne!(ReviewedZone::new("").refusal_id(domains(200..2000)), id);
}

#[test]
fn the_id_covers_where_the_domains_move_to() {
    let moved = |host| {
        let mut store = domains(0..2000);
        store
            .iter_mut()
            .for_each(|it| it.nameservers[0] = name(host));
        store
    };
    let mut zone = ReviewedZone::new("");
    let id = zone.refusal_id(moved("c.example"));
    let accept = build(Override::Accept(id));
    assert_eq!(
        candidates(&zone.review(moved("d.example"), accept)),
        [(Renewal, 0)]
    );
    assert_eq!(
        candidates(&zone.review(moved("c.example"), accept)),
        [(Whole, 2000)]
    );
}

#[test]
fn force_takes_the_recorded_change_or_less_but_nothing_that_grew_unseen() {
    let forced_after = |steps: &[(u32, PublishRequest<'_>)], left| {
        let mut zone = ReviewedZone::new("");
        for &(left, request) in steps {
            zone.review(domains(0..left), request);
        }
        candidates(&zone.review(domains(0..left), build(Override::Recorded)))[0].0
    };
    let shown = build(Override::Nothing);
    assert_eq!(forced_after(&[(1800, shown)], 1800), Whole);
    assert_eq!(forced_after(&[(1800, serve())], 1850), Whole);
    assert_eq!(forced_after(&[(1800, shown)], 20), Renewal);
    assert_eq!(forced_after(&[(1800, shown), (20, serve())], 20), Renewal);
    assert_eq!(
        forced_after(&[(1800, shown), (20, build(Override::Recorded))], 20),
        Renewal
    );
    assert_eq!(forced_after(&[(1800, shown), (20, shown)], 20), Whole);
}

#[test]
fn forcing_the_clock_accepts_no_change() {
    let verdict = ReviewedZone::new("").review(domains(0..20), build(Override::Clock));
    assert_eq!(candidates(&verdict), [(Renewal, 0)]);
}

#[test]
fn force_is_aimed_at_what_the_operator_can_have_seen() {
    let aim = |time, has_recorded_refusal| {
        let obstacles = Obstacles {
            clock_is_behind: false,
            has_recorded_refusal,
        };
        aim_force(&PublishRequest::new(Operation::Build, time), &obstacles)
    };
    assert_eq!(aim(serve().time, false), Override::AnyChange);
    assert_eq!(aim(serve().time, true), Override::Recorded);
    assert_eq!(aim(jumped(365, true), true), Override::Clock);
    assert_eq!(aim(jumped(365, false), true), Override::Recorded);
}

#[test]
fn after_a_far_jump_of_the_clock_only_holds_go_out() {
    let store = || with_status(domains(0..1990), 0..1, Status::ServerHold);
    let review = |days| {
        let request = PublishRequest::new(Operation::Build, jumped(days, false));
        candidates(&ReviewedZone::new("").review(store(), request))
    };
    assert_eq!(review(3), [(Whole, 11)]);
    assert_eq!(review(365), [(Partial, 1)]);
}

#[test]
fn only_takes_the_named_domains_and_a_veto_falls_back_to_the_holds() {
    let store = || with_status(domains(0..1990), 0..2, Status::ServerHold);
    let named = BTreeSet::from(["d0.koeln", "d5.koeln", "d1999.koeln"].map(name));
    let mut only = serve();
    only.operation = Operation::Only(&named);
    assert_eq!(
        candidates(&ReviewedZone::new("").review(store(), only)),
        [(Partial, 2)]
    );
    let with_hook = ReviewedZone::new("before_publish = [\"check\"]").review(store(), serve());
    assert_eq!(candidates(&with_hook), [(Whole, 12), (Partial, 2)]);
}

/// A journal whose last version has serial 7, the SOA signature 70, and is 5 seconds old.
fn journal_baseline() -> Baseline {
    let written = now() - jiff::SignedDuration::from_secs(5);
    let mut head = Head::sample(&name("koeln"), Serial(7), written, now());
    head.entry.soa_signatures = vec![70];
    head.entry.incarnation = Some(1);
    Baseline {
        source: BaselineSource::Journal(head),
        ..ReviewedZone::new("").baseline()
    }
}

/// The next serial, and whether IXFR starts anew. `None` is a silent secondary.
fn next_for(
    baseline: &Baseline,
    secondary: Option<(u32, u64)>,
    incarnation: u64,
    may_replace_unknown: bool,
) -> Result<(u32, bool), Refusal> {
    let answer = |(serial, signature)| SoaAnswer {
        serial: Serial(serial),
        signatures: vec![signature],
    };
    let observed = Observed {
        soas: Vec::from_iter(secondary.map(answer)),
        has_silent: secondary.is_none(),
        none_can_be_asked: false,
    };
    let entries = [baseline.head().unwrap().entry.clone()];
    let doubts = SerialDoubts::find(baseline, &observed, &entries, Some(incarnation));
    let next = next_serial(
        SerialScheme::Increment,
        baseline,
        doubts,
        may_replace_unknown,
        now(),
    )?;
    Ok((next.serial.0, next.restarts_ixfr))
}

#[test]
fn the_next_serial_is_above_all_that_went_out_and_old_content_never_replaces_unknown() {
    let mut baseline = journal_baseline();
    baseline.imported_serial = Some(Serial(40));
    let next = |serial, may_replace| next_for(&baseline, Some((serial, 0)), 1, may_replace);
    assert_eq!(next(30, true).unwrap(), (41, false));
    assert_eq!(next(50, true).unwrap(), (51, false));
    assert!(matches!(
        next(50, false),
        Err(Refusal::Overtaken(Serial(50)))
    ));
}

#[test]
fn the_serial_leaps_only_if_a_secondary_has_or_may_have_other_content() {
    let next = |secondary, incarnation| {
        next_for(&journal_baseline(), secondary, incarnation, true).unwrap()
    };
    assert_eq!(next(Some((7, 70)), 2), (8, false));
    assert_eq!(next(None, 1), (8, false));
    assert_eq!(next(None, 2), (10_013, false));
    assert_eq!(next(Some((7, 71)), 1), (10_013, true));
}

#[test]
fn an_imported_serial_is_shared_if_its_primary_has_counted_through_ours() {
    let mut entries = [journal_baseline().head().unwrap().entry.clone()];
    let is_shared = |entries: &[_], before: u32, imported| {
        shares_serials(entries, Some(Serial(before)), Serial(imported))
    };
    assert!(is_shared(&entries, 6, 7) && is_shared(&entries, 6, 20));
    assert!(!is_shared(&entries, 5, 6) && !is_shared(&entries, 7, 20));
    let time = entries[0].at.as_second() as u32;
    entries[0].serial = Serial(time);
    assert!(!is_shared(&entries, time - 60, time + 60) && is_shared(&entries, time - 60, time));
}
