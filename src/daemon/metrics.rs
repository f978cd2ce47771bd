//! The metrics about zones and publishing. Those about the network are the server's.

use std::collections::BTreeMap;
use std::fmt::Display;

use crate::dns::Name;
use crate::health::Problem;
use crate::journal::Head;
use crate::server::metrics::{Exposition, Histogram};

/// What this process knows about one zone.
#[derive(Default)]
pub struct ZoneFigures {
    /// The served version.
    pub head: Option<Head>,
    /// Of this process, as the leader.
    pub last_run_went_well: bool,
    pub last_run_was_refused: bool,
    pub publications: u64,
    pub refusals: u64,
    pub is_refused: bool,
    pub latency: Histogram,
}

/// A metric with one value for each zone.
struct ZoneMetric {
    name: &'static str,
    help: &'static str,
    read: fn(&ZoneFigures, &Head) -> Option<u64>,
}

const ZONE_METRICS: [ZoneMetric; 8] = [
    ZoneMetric {
        name: "zonegen_serial",
        help: "The serial that is served",
        read: |_, head| Some(head.entry.serial.0.into()),
    },
    ZoneMetric {
        name: "zonegen_published_domains",
        help: "Domains in the zone",
        read: |_, head| Some(head.entry.published),
    },
    ZoneMetric {
        name: "zonegen_published_timestamp_seconds",
        help: "When the zone was last published",
        read: |_, head| head.entry.at.as_second().try_into().ok(),
    },
    ZoneMetric {
        name: "zonegen_signature_expiry_timestamp_seconds",
        help: "When the first signature expires",
        read: |_, head| head.expiry.map(u64::from),
    },
    ZoneMetric {
        name: "zonegen_frozen",
        help: "1 while the zone is frozen",
        read: |_, head| Some(head.frozen.into()),
    },
    ZoneMetric {
        name: "zonegen_refused",
        help: "1 while a change is refused",
        read: |zone, _| Some(zone.is_refused.into()),
    },
    ZoneMetric {
        name: "zonegen_refusals_total",
        help: "How many refusals have started",
        read: |zone, _| Some(zone.refusals),
    },
    ZoneMetric {
        name: "zonegen_publications_total",
        help: "Versions that this process published",
        read: |zone, _| Some(zone.publications),
    },
];

/// In Prometheus's text format. Zones that are not served yet are left out.
pub fn render(
    zones: &BTreeMap<Name, ZoneFigures>,
    problems: &[Problem],
    is_leader: bool,
) -> String {
    let mut served = Vec::new();
    for (origin, figures) in zones {
        if let Some(head) = &figures.head {
            served.push((origin, figures, head));
        }
    }
    let mut text = Exposition::default();
    text.gauge("zonegen_problems", "Problems that the health check lists");
    text.sample(&[], problems.len());
    let help = "When a problem that the health check lists began";
    text.gauge("zonegen_problem_since_timestamp_seconds", help);
    for Problem { key, since, .. } in problems {
        let mut labels: Vec<(&str, &dyn Display)> = vec![("code", &key.code)];
        if let Some(zone) = &key.zone {
            labels.push(("zone", zone));
        }
        if let Some(secondary) = &key.secondary {
            labels.push(("secondary", secondary));
        }
        text.sample(&labels, since.as_second());
    }
    let help = "1 if this process publishes, 0 if it only serves";
    text.gauge("zonegen_publisher", help);
    text.sample(&[], u8::from(is_leader));

    for metric in ZONE_METRICS {
        if metric.name.ends_with("_total") {
            text.counter(metric.name, metric.help);
        } else {
            text.gauge(metric.name, metric.help);
        }
        for &(origin, figures, head) in &served {
            if let Some(value) = (metric.read)(figures, head) {
                text.sample(&[("zone", origin)], value);
            }
        }
    }

    let help = "Withheld domains by reason; a domain counts once for each of its reasons";
    text.gauge("zonegen_withheld_domains", help);
    for &(origin, _, head) in &served {
        for (reason, count) in head.sync.withheld.by_reason() {
            text.sample(&[("zone", origin), ("reason", &reason.name())], count);
        }
    }

    let help = "Time from a change in the store until it is served";
    text.histogram("zonegen_commit_to_published_seconds", help);
    for &(origin, figures, _) in &served {
        text.observations(&[("zone", origin)], &figures.latency);
    }
    text.finish()
}
