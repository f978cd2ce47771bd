//! The problems that concern all zones.

use jiff::SignedDuration;

use super::facts::Facts;
use super::problem::{Problem, ProblemCode};
use crate::store::StoreFault;

/// Long enough to get a new certificate, and shorter than the month in which ACME renews one.
const CERTIFICATE_WARNING: SignedDuration = SignedDuration::from_hours(14 * 24);

pub(super) fn judge_site(facts: &Facts<'_>) -> Vec<Problem> {
    let now = facts.time.now;
    let site = facts.site;
    let mut problems = Vec::new();
    let mut add = |code, since, message: &dyn ToString, remedy: &str| {
        problems.push(Problem::new(code, None, since, message.to_string(), remedy));
    };
    if let Some(jump) = facts.time.jump() {
        add(ProblemCode::ClockJumped, now, &jump, "correct the clock");
    }
    if let Some(error) = &site.store_error {
        let remedy = "No change is published until the store can be read";
        add(ProblemCode::StoreUnreadable, now, error, remedy);
    }
    for fault in &site.store_faults {
        let code = match fault {
            StoreFault::ReplicaLags(_) => ProblemCode::StoreLags,
            StoreFault::FeedBroken { .. } => ProblemCode::FeedBroken,
            StoreFault::TimersStuck { .. } => ProblemCode::TimersStuck,
        };
        add(code, fault.since().unwrap_or(now), fault, &fault.remedy());
    }
    if let Some(error) = &site.journal_error {
        let remedy = "Nothing is published or renewed until the history can be read";
        add(ProblemCode::HistoryUnreadable, now, error, remedy);
    }
    if let Some(error) = &site.secret_error {
        let remedy = if facts.zones.iter().all(|zone| zone.head.is_none()) {
            "If this machine replaces a lost one, first restore everything with `zonegen restore \
             FOLDER`. `serve` cannot start with these settings"
        } else {
            "`serve` cannot start with these settings"
        };
        add(ProblemCode::SettingsBroken, now, error, remedy);
    }
    if let Some(validity) = &site.certificate_validity
        && now < validity.start
    {
        let message = format!("the TLS certificate is valid only from {}", validity.start);
        let remedy = "Check the clock, or put the last certificate back";
        add(ProblemCode::CertificateNotYetValid, now, &message, remedy);
    }
    if let Some(validity) = &site.certificate_validity
        && let Ok(since) = validity.end.checked_sub(CERTIFICATE_WARNING)
        && since <= now
    {
        let message = format!("the TLS certificate is valid only until {}", validity.end);
        let remedy = "Replace the certificate file; `serve` loads the new one by itself";
        add(ProblemCode::CertificateExpiring, since, &message, remedy);
    }
    problems
}
