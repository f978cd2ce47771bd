//! What the server has answered and refused: counted for the metrics, and logged.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::answer::{Kind, Reason, Refusal, Transfer};
use super::lock;
use super::metrics::Exposition;
use crate::dns::Name;

/// Anyone can cause a refusal, so only this many are logged in each window.
const COMPLAINTS: u32 = 30;
const WINDOW: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Stats(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    soa_answers: u64,
    /// By zone, kind and result.
    transfers: BTreeMap<(Name, Kind, &'static str), u64>,
    bytes: BTreeMap<Name, u64>,
    refusals: BTreeMap<Reason, u64>,
    /// When the window began, and the complaints in it.
    complaints: Option<(Instant, u32)>,
}

impl Stats {
    pub fn answered(&self, client: SocketAddr, refusal: Option<&Refusal>) {
        match refusal {
            Some(refusal) => self.refused(client, refusal.reason, refusal),
            None => lock(&self.0).soa_answers += 1,
        }
    }

    pub fn refused(&self, client: SocketAddr, reason: Reason, what: &dyn Display) {
        let mut counts = lock(&self.0);
        *counts.refusals.entry(reason).or_default() += 1;
        let window = counts.complaints.filter(|(at, _)| at.elapsed() < WINDOW);
        let (since, earlier) = window.unwrap_or((Instant::now(), 0));
        counts.complaints = Some((since, earlier.saturating_add(1)));
        drop(counts);
        match earlier {
            ..COMPLAINTS => warn!(%client, "refused {what}: {reason}"),
            COMPLAINTS => warn!("many refusals; for some seconds they are only counted"),
            _ => {}
        }
    }

    /// Notes the end of a transfer, after `bytes` were sent.
    pub fn transferred(
        &self,
        client: SocketAddr,
        transfer: &Transfer,
        bytes: u64,
        result: Result<Duration, &io::Error>,
    ) {
        let zone = transfer.origin();
        let outcome = if result.is_ok() { "done" } else { "failed" };
        let series = (zone.clone(), transfer.kind(), outcome);
        let mut counts = lock(&self.0);
        *counts.transfers.entry(series).or_default() += 1;
        *counts.bytes.entry(zone.clone()).or_default() += bytes;
        drop(counts);
        match result {
            Ok(time) => info!(%zone, %client, bytes, "sent {transfer} in {time:.1?}"),
            Err(cause) => warn!(%zone, %client, bytes, "{transfer} broke off: {cause}"),
        }
    }

    pub fn write(&self, text: &mut Exposition) {
        let counts = lock(&self.0);
        text.counter("zonegen_soa_answers_total", "Requests answered with an SOA")
            .sample(&[], counts.soa_answers);
        text.counter("zonegen_transfers_total", "Zone transfers that ended");
        for ((zone, kind, result), count) in &counts.transfers {
            text.sample(&[("zone", zone), ("kind", kind), ("result", result)], count);
        }
        text.counter("zonegen_transfer_bytes_total", "Bytes sent in transfers");
        for (zone, bytes) in &counts.bytes {
            text.sample(&[("zone", zone)], bytes);
        }
        let help = "Requests and connections that were refused";
        text.counter("zonegen_requests_refused_total", help);
        for (reason, count) in &counts.refusals {
            text.sample(&[("reason", &reason.label())], count);
        }
    }
}
