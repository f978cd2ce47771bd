//! What is known of the secondaries, for the owner of the server and for the metrics.

use std::fmt::Display;
use std::net::SocketAddr;
use std::time::Duration;

use jiff::Timestamp;

use super::progress::{SecondaryProgress, SerialAnswer};
use crate::client::SoaAnswer;
use crate::dns::Name;
use crate::server::metrics::Exposition;

/// What one secondary has said about one zone.
#[derive(Clone, Debug)]
pub struct SecondarySerial {
    pub zone: Name,
    pub secondary: SocketAddr,
    /// `None` until the first SOA query has ended, about three seconds at most after the start.
    pub answer: Option<SerialAnswer>,
    /// The signatures over the SOA that it gave last.
    pub signatures: Vec<u64>,
    /// Whether these show that it has other content than our version of that serial.
    pub has_other_content: bool,
    /// When the oldest version was published that it lacks; `None` if there is none.
    pub behind_since: Option<Timestamp>,
}

impl SecondarySerial {
    /// `None` unless it answered the last query.
    pub fn soa(&self) -> Option<SoaAnswer> {
        Some(SoaAnswer {
            serial: *self.answer.as_ref()?.result.as_ref().ok()?,
            signatures: self.signatures.clone(),
        })
    }
}

/// One secondary's progress in one zone.
pub struct ProgressRow {
    pub zone: Name,
    pub secondary: SocketAddr,
    pub progress: SecondaryProgress,
    pub has_other_content: bool,
    pub behind_since: Option<Timestamp>,
}

impl ProgressRow {
    pub fn into_serial(self) -> SecondarySerial {
        SecondarySerial {
            zone: self.zone,
            secondary: self.secondary,
            answer: self.progress.answer,
            signatures: self.progress.last_signatures,
            has_other_content: self.has_other_content,
            behind_since: self.behind_since,
        }
    }

    fn labels(&self) -> [(&str, &dyn Display); 2] {
        [("zone", &self.zone), ("secondary", &self.secondary)]
    }

    fn lag(&self, now: Timestamp) -> Duration {
        match self.behind_since {
            // A publication in the future, by a clock that was wrong, counts as no lag.
            Some(since) => Duration::try_from(now.duration_since(since)).unwrap_or_default(),
            // Of a secondary that never answered, only the changes since the start are known.
            None if self.progress.last_serial.is_none() => {
                self.progress.longest_wait().unwrap_or_default()
            }
            None => Duration::ZERO,
        }
    }
}

pub fn write_metrics(rows: &[ProgressRow], now: Timestamp, text: &mut Exposition) {
    text.counter("zonegen_notifies_total", "NOTIFY attempts");
    for row in rows {
        let [zone, secondary] = row.labels();
        let answered = row.progress.notifies_answered;
        let failed = row.progress.notifies_failed;
        text.sample(&[zone, secondary, ("result", &"answered")], answered);
        text.sample(&[zone, secondary, ("result", &"failed")], failed);
    }

    let help = "1 if the secondary answered the last SOA query";
    text.gauge("zonegen_secondary_up", help);
    for row in rows {
        text.sample(&row.labels(), u8::from(row.progress.is_up()));
    }

    text.gauge(
        "zonegen_secondary_serial",
        "The serial in the secondary's last answer",
    );
    for row in rows {
        if let Some(serial) = row.progress.last_serial {
            text.sample(&row.labels(), serial);
        }
    }

    let help = "The age of the oldest change that the secondary does not serve yet";
    text.gauge("zonegen_secondary_lag_seconds", help);
    for row in rows {
        text.sample(&row.labels(), row.lag(now).as_secs_f64());
    }

    let help = "Time from a change in the store until the secondary serves it";
    text.histogram("zonegen_commit_to_secondary_seconds", help);
    for row in rows {
        text.observations(&row.labels(), &row.progress.delays);
    }
}
