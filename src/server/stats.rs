//! What the server has answered and refused: counted for the metrics, and logged.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::answer::{RefusalReason, RequestRefusal, TransferKind, ZoneTransfer};
use super::lock;
use super::metrics::Exposition;
use crate::dns::Name;

/// Anyone can cause a refusal, so only this many are logged in each window.
const MAX_LOGGED_REFUSALS: u32 = 30;
const LOG_WINDOW: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct ServerStats(Mutex<RequestCounts>);

#[derive(Default)]
struct RequestCounts {
    soa_answers: u64,
    transfers: BTreeMap<TransferSeries, u64>,
    bytes: BTreeMap<Name, u64>,
    refusals: BTreeMap<RefusalReason, u64>,
    log_window: Option<LogWindow>,
}

/// The labels of `zonegen_transfers_total`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct TransferSeries {
    zone: Name,
    kind: TransferKind,
    result: &'static str,
}

struct LogWindow {
    start: Instant,
    refusals: u32,
}

impl RequestCounts {
    /// Counts a refusal in the current log window, and tells how many came before it there.
    fn count_in_log_window(&mut self) -> u32 {
        if let Some(window) = &mut self.log_window
            && window.start.elapsed() < LOG_WINDOW
        {
            let earlier = window.refusals;
            window.refusals = earlier.saturating_add(1);
            return earlier;
        }
        self.log_window = Some(LogWindow {
            start: Instant::now(),
            refusals: 1,
        });
        0
    }
}

impl ServerStats {
    pub fn answered(&self, client: SocketAddr, refusal: Option<&RequestRefusal>) {
        match refusal {
            Some(refusal) => self.refused(client, refusal.reason, refusal),
            None => lock(&self.0).soa_answers += 1,
        }
    }

    pub fn refused(&self, client: SocketAddr, reason: RefusalReason, what: &dyn Display) {
        let mut counts = lock(&self.0);
        *counts.refusals.entry(reason).or_default() += 1;
        let earlier = counts.count_in_log_window();
        drop(counts);
        match earlier {
            ..MAX_LOGGED_REFUSALS => warn!(%client, "refused {what}: {reason}"),
            MAX_LOGGED_REFUSALS => warn!(
                "many requests are refused; for the next seconds they are counted but not logged"
            ),
            _ => {}
        }
    }

    /// Notes the end of a transfer, after `bytes` were sent.
    pub fn transferred(
        &self,
        client: SocketAddr,
        transfer: &ZoneTransfer,
        bytes: u64,
        result: Result<Duration, &io::Error>,
    ) {
        let zone = transfer.origin();
        let series = TransferSeries {
            zone: zone.clone(),
            kind: transfer.kind(),
            result: if result.is_ok() { "done" } else { "failed" },
        };
        let mut counts = lock(&self.0);
        *counts.transfers.entry(series).or_default() += 1;
        *counts.bytes.entry(zone.clone()).or_default() += bytes;
        drop(counts);
        match result {
            Ok(time) => info!(%zone, %client, bytes, "sent {transfer} in {time:.1?}"),
            Err(cause) => warn!(%zone, %client, bytes, "{transfer} was interrupted: {cause}"),
        }
    }

    pub fn write(&self, text: &mut Exposition) {
        let counts = lock(&self.0);
        text.counter("zonegen_soa_answers_total", "Requests answered with an SOA")
            .sample(&[], counts.soa_answers);
        text.counter("zonegen_transfers_total", "Zone transfers that ended");
        for (TransferSeries { zone, kind, result }, count) in &counts.transfers {
            text.sample(&[("zone", zone), ("kind", kind), ("result", result)], count);
        }
        text.counter("zonegen_transfer_bytes_total", "Bytes sent in transfers");
        for (zone, bytes) in &counts.bytes {
            text.sample(&[("zone", zone)], bytes);
        }
        let help = "Requests and connections that were refused";
        text.counter("zonegen_requests_refused_total", help);
        for (reason, count) in &counts.refusals {
            text.sample(&[("reason", &reason.codes().label)], count);
        }
    }
}
