//! Takes the key steps that are due, signs a candidate, and checks the result.

use std::sync::Arc;
use std::time::Instant;

use tracing::debug;
use xxhash_rust::xxh3::xxh3_64;

use super::candidate::{Candidate, CandidateKind, CandidateTerms};
use super::continuity::ContinuityCheck;
use super::error::PublishError;
use super::found_keys::{apex_of_newer_file, carry_over_key_signatures, dnskeys_of_newer_file};
use super::key_watch::can_see_arrival;
use super::observed::Observed;
use super::report::Report;
use super::request::Operation;
use super::serial::{SerialDoubts, next_serial};
use super::unsigned::ContentSummary;
use super::zone_run::ZoneRun;
use crate::client::SoaAnswer;
use crate::dnssec::keys::{KeyContext, KeySigning, KeyState, PreparedKeys};
use crate::dnssec::{FirstExpiries, SignScope, Signer};
use crate::guard::{self, Refusal};
use crate::journal::{Head, Signing, SigningParams};
use crate::zone::{Records, Tree, Version};

/// A candidate after signing.
pub(super) struct SignedCandidate {
    /// `None` if it came out equal to the last version.
    pub version: Option<Arc<Version>>,
    /// `None` if the content is the baseline's.
    pub summary: Option<ContentSummary>,
    /// Whether a secondary with an earlier serial must get the whole zone.
    pub restarts_ixfr: bool,
    pub keys: KeyState,
    pub signing: Signing,
    pub terms: CandidateTerms,
}

/// Calls `on_draft` as soon as a new version is known but for its digest.
pub(super) fn sign(
    run: ZoneRun<'_>,
    candidate: Candidate,
    report: &mut Report,
    on_draft: impl FnOnce(&Version),
) -> Result<SignedCandidate, PublishError> {
    let zone = run.zone.origin();
    let (keys, mut continuity) = take_key_steps(run, &candidate.params, report)?;
    let mut signed = SignedCandidate {
        version: None,
        summary: None,
        restarts_ixfr: false,
        keys: keys.state.clone(),
        signing: Signing {
            params: candidate.params,
            apex_keys: apex_fingerprint(&keys),
            system_clock: run.request.time.is_system_clock(),
            expiry_bound: run
                .baseline
                .head()
                .and_then(|head| head.signing.expiry_bound),
            first_expiries: run
                .baseline
                .head()
                .and_then(|head| head.signing.first_expiries),
            inception: run.baseline.head().and_then(|head| head.signing.inception),
        },
        terms: candidate.terms,
    };
    signed.terms.notes.splice(..0, keys.steps.iter().cloned());
    if run.baseline.later_keys.is_some() {
        let note = "the last key change is not in the history; continuing from the recovery note in \
             keys/";
        signed.terms.notes.insert(0, note.to_owned());
    }
    let mut new_names = None;
    if let Some(content) = candidate.content {
        new_names = Some(content.names);
        signed.summary = Some(content.summary);
    }

    // Only the store's content is known to be right, so only that takes the place of another primary's.
    let leaves_shared_serial =
        run.baseline.shares_serials && signed.terms.kind == CandidateKind::Whole;
    let is_overtaken = leaves_shared_serial
        || serial_doubts(run, &run.secondaries.known(zone))?.needs_new_serial();
    let Some(scope) = choose_scope(run, &signed, is_overtaken) else {
        debug!(%zone, "nothing changed, and no signature is due");
        return Ok(signed);
    };

    let started = Instant::now();
    let signer = Signer {
        origin: zone,
        keys: keys.set.as_ref(),
        denial: signed.signing.params.denial,
        zonemd: signed.signing.params.zonemd,
        verify: run.zone.settings.verify,
        lifetimes: run.zone.settings.lifetimes,
        time: run.request.time.for_signing(),
    };
    let (reusable, names) = signer_inputs(run, new_names)?;
    let records = signer.sign(&reusable, names, scope)?;
    debug!(%zone, ?scope, took = ?started.elapsed(), "signed");
    let head = run.baseline.head();
    let keys_are_as_before = head.is_some_and(|head| head.keys == signed.keys);
    if keys_are_as_before && !is_overtaken && records == reusable {
        debug!(%zone, "the signed zone equals the last version");
        if has_overlong_signatures(run) {
            // All were examined, and none was too long after all.
            signed.signing.expiry_bound = Some(latest_expiry(run));
        }
        return Ok(signed);
    }

    let next = next_serial(
        run.zone.settings.serial,
        run.baseline,
        serial_doubts(run, &run.secondaries.before_publishing(run.settings, zone))?,
        signed.terms.may_replace_unknown,
        run.request.time.now,
    )?;
    signed.terms.notes.extend(next.notes);
    signed.restarts_ixfr = next.restarts_ixfr;
    report.unseen_serial = next.unseen;
    continuity.check(&keys)?;
    signed.terms.notes.splice(..0, signed.keys.take_findings());
    if can_see_arrival(run.settings, run.zone.settings) {
        let last = run.baseline.keys();
        signed
            .keys
            .begin_rollout(last, next.serial, run.request.time.now);
    }
    let new_bound = Some(latest_expiry(run));
    signed.signing.expiry_bound = match scope {
        SignScope::All => new_bound,
        SignScope::Changes => signed.signing.expiry_bound.max(new_bound),
    };
    let started = Instant::now();
    let draft = signer.draft(records, next.serial)?;
    on_draft(&draft);
    let version = signer.add_digest(draft)?;
    let last_serial = head.map(|head| head.entry.serial);
    guard::check_version(&reusable, last_serial, &version).map_err(Refusal::from)?;
    debug!(%zone, serial = next.serial.0, took = ?started.elapsed(), "made the digest and checked the chain");
    signed.signing.first_expiries = FirstExpiries::of(version.records());
    signed.signing.inception = Some(signer.lifetimes.inception(signer.time.earliest));
    signed.version = Some(Arc::new(version));
    Ok(signed)
}

/// Reads from the journal only what these answers call for.
fn serial_doubts(run: ZoneRun<'_>, observed: &Observed) -> Result<SerialDoubts, PublishError> {
    let mut entries = Vec::new();
    let mut incarnation = None;
    if let Some(head) = run.baseline.head() {
        let is_older = |soa: &SoaAnswer| head.entry.serial.is_newer_than(soa.serial);
        let mut signed = observed
            .soas
            .iter()
            .filter(|soa| !soa.signatures.is_empty());
        if signed.any(is_older) {
            entries = run
                .journal
                .connect()?
                .read()?
                .entries(run.zone.origin(), head)?;
        } else {
            entries.push(head.entry.clone());
        }
        if observed.has_silent || observed.none_can_be_asked {
            incarnation = Some(run.journal.connect()?.incarnation()?);
        }
    }
    Ok(SerialDoubts::find(
        run.baseline,
        observed,
        &entries,
        incarnation,
    ))
}

fn take_key_steps<'a>(
    run: ZoneRun<'a>,
    params: &SigningParams,
    report: &mut Report,
) -> Result<(PreparedKeys, ContinuityCheck<'a>), PublishError> {
    let zone = run.zone.settings;
    let head = run.baseline.head();
    // Caches may still hold records with the last version's TTLs.
    let last_max_ttl = head.map_or(0, |head| head.signing.params.max_ttl);
    let request = match run.request.operation {
        Operation::Keys(request) => Some(request),
        _ => None,
    };
    let context = KeyContext {
        origin: &zone.origin,
        folder: &run.settings.key_folder(&zone.origin),
        dnssec: zone.dnssec,
        algorithm: zone.algorithm,
        lifetimes: zone.lifetimes,
        settings: &zone.keys,
        template_keys: &params.template_key_records(&zone.origin),
        soa_ttl: params.soa_ttl,
        max_ttl: params.max_ttl.max(last_max_ttl),
        state: run.baseline.keys(),
        note: &run.baseline.key_note,
        found_dnskeys: dnskeys_of_newer_file(run),
        found_apex: &apex_of_newer_file(run.baseline),
        request,
        now: run.request.time.now,
        is_paused: !run.request.time.allows_key_steps(),
    };
    let mut continuity = ContinuityCheck::new(run, &context)?;
    let mut keys = continuity.prepare_keys(&context)?;
    if let Some(set) = &mut keys.set
        && matches!(set.key_signing, KeySigning::Kept { .. })
        && signs_afresh(run)
        && let Some(last) = run.baseline.version(|head| run.journal.version(head))?
    {
        carry_over_key_signatures(set, &last, context.now);
    }
    // After a veto a second candidate is signed, and only its refusal counts.
    let is_key_refusal = |error: &PublishError| matches!(error, PublishError::KeyRefusal(_));
    report.refusals.retain(|earlier| !is_key_refusal(earlier));
    if let Some(refusal) = keys.refusal.take() {
        report.refusals.push(refusal.into());
    }
    report
        .errors
        .retain(|earlier| !matches!(earlier, PublishError::Key(_)));
    report
        .errors
        .extend(keys.faults.drain(..).map(PublishError::from));
    report.next_key_step = keys.next_step;
    Ok((keys, continuity))
}

fn apex_fingerprint(keys: &PreparedKeys) -> u64 {
    let mut bytes = Vec::new();
    if let Some(set) = &keys.set {
        for record in &set.apex {
            record.view().write_canonical(&mut bytes);
        }
    }
    xxh3_64(&bytes)
}

/// Which names the signer must examine; `None` if none.
fn choose_scope(
    run: ZoneRun<'_>,
    candidate: &SignedCandidate,
    is_overtaken: bool,
) -> Option<SignScope> {
    let Some(head) = run.baseline.head() else {
        return Some(SignScope::All);
    };
    if run.request.full || signs_afresh(run) {
        return Some(SignScope::All);
    }
    let is_signed_as_before = head.keys == candidate.keys
        && head.signing.params == candidate.signing.params
        && head.signing.apex_keys == candidate.signing.apex_keys;
    let lifetimes = run.zone.settings.lifetimes;
    let now = run.request.time.now.as_second();
    // After the clock went back, signatures may not be valid yet.
    let last_inception = lifetimes.inception(head.entry.at.as_second() as u32);
    if !is_signed_as_before || now < last_inception.into() || has_overlong_signatures(run) {
        return Some(SignScope::All);
    }
    let summary = candidate.summary.as_ref();
    let has_changes = summary.is_some_and(|summary| !summary.comparison.is_empty());
    if has_changes || has_due_signatures(run, head) || is_overtaken {
        return Some(SignScope::Changes);
    }
    None
}

fn has_due_signatures(run: ZoneRun<'_>, head: &Head) -> bool {
    let zone = run.zone.settings;
    let now = run.request.time.for_signing().latest;
    // The KSK's signatures are all at the apex, which every run of the signer examines.
    if let Some(first) = head.signing.first_expiries
        && !head.keys.follows_response()
        && zone.ksk_lifetimes().is_overlong(first.ksk, now)
    {
        return true;
    }
    head.next_renewal(zone)
        .is_some_and(|renewal| renewal.due() <= now)
}

/// When a ZSK's signature that is made now expires at the latest.
fn latest_expiry(run: ZoneRun<'_>) -> u32 {
    let now = run.request.time.for_signing().latest;
    now.saturating_add(run.zone.settings.lifetimes.validity)
}

/// Whether signatures may stem from a longer `signature_validity`, or from a clock that was ahead.
fn has_overlong_signatures(run: ZoneRun<'_>) -> bool {
    // As much as the signer itself allows for a clock that steps back.
    const SLACK: u32 = 3600;
    match run.baseline.head() {
        Some(head) if head.expiry.is_some() => {
            let bound = head.signing.expiry_bound;
            bound.is_none_or(|bound| bound > latest_expiry(run).saturating_add(SLACK))
        }
        _ => false,
    }
}

/// Neither a zone file nor a version that is being rolled back is trusted for its signatures.
fn signs_afresh(run: ZoneRun<'_>) -> bool {
    run.baseline.is_recovered() || matches!(run.request.operation, Operation::Rollback(_))
}

/// The records whose signatures may be kept, and the names to sign.
fn signer_inputs(
    run: ZoneRun<'_>,
    new_names: Option<Tree>,
) -> Result<(Records, Tree), PublishError> {
    let last = match run.baseline.version(|head| run.journal.version(head))? {
        Some(version) => version.records().clone(),
        None => Records::default(),
    };
    let names = new_names.unwrap_or_else(|| last.names.clone());
    if signs_afresh(run) {
        return Ok((Records::default(), names));
    }
    Ok((last, names))
}
