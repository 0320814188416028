//! What a node tells Prometheus of itself and of the sites that it runs.

use std::{fmt, sync::Arc};

use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric},
    metrics::{
        MetricType,
        counter::{ConstCounter, Counter},
        family::Family,
        gauge::ConstGauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use tokio::sync::watch;

use super::sites::directory::{Directory, SiteHealth};
use crate::site::Gauges;

#[derive(Clone)]
pub struct Metrics {
    refusals: Family<[(&'static str, &'static str); 1], Counter>,
    pub site_failures: Counter,
    pub store_errors: Counter,
    pub store_seconds: Histogram,
    pub plan_seconds: Histogram,
}

type HealthMetric = (&'static str, &'static str, fn(&SiteHealth) -> u64);

type GaugeMetric = (&'static str, &'static str, fn(&Gauges) -> Option<f64>);

const LEVELS: [GaugeMetric; 3] = [
    ("site_power_watts", "What the chargers' meters show", |g| Some(g.power.0)),
    ("site_capacity_watts", "What the chargers may take, if limited", |g| g.capacity.map(|c| c.0)),
    ("sessions_active", "Open sessions", |g| Some(g.sessions as f64)),
];

const GAUGES: [HealthMetric; 4] = [
    ("site_up", "Whether the site is running", |v| u64::from(!v.failed)),
    ("store_failing", "Whether the site's last write failed", |v| u64::from(v.store_failing)),
    ("chargers_online", "Chargers that have a socket", |v| v.traffic.online),
    ("cpms_backlog", "Messages that wait for a CPMS", |v| v.traffic.backlog),
];

const COUNTERS: [HealthMetric; 13] = [
    ("ocpp_received", "Messages from chargers", |v| v.traffic.received),
    ("ocpp_sent", "Messages to chargers", |v| v.traffic.sent),
    ("ocpp_errors", "Messages answered with a CALLERROR", |v| v.traffic.errors),
    ("ocpp_timeouts", "Calls that a charger did not answer in time", |v| v.traffic.timeouts),
    ("sessions", "Sessions begun", |v| v.counters.sessions),
    ("bids_won", "Bids that won", |v| v.counters.bids_won),
    ("bids_lost", "Bids that lost", |v| v.counters.bids_lost),
    ("promises_broken", "Promises broken", |v| v.counters.promises_broken),
    ("plans", "Plans made", |v| v.counters.plans),
    ("plan_fallbacks", "Times that the simple plan took over", |v| v.counters.plan_fallbacks),
    ("profiles_sent", "Charging profiles sent", |v| v.counters.profiles_sent),
    ("profiles_refused", "Charging profiles refused", |v| v.counters.profiles_refused),
    ("records_dropped", "Samples and log entries that were never stored", |v| {
        v.counters.records_dropped
    }),
];

struct Sites(watch::Receiver<Arc<Directory>>);

impl Metrics {
    /// Counts a connection or a login that was turned away or cut off.
    pub fn refused(&self, reason: &'static str) {
        self.refusals.get_or_create(&[("reason", reason)]).inc();
    }

    pub fn registry(&self, directory: watch::Receiver<Arc<Directory>>) -> Registry {
        let Self { refusals, site_failures, store_errors, store_seconds, plan_seconds } =
            self.clone();
        let mut registry = Registry::with_prefix("wattbid");
        registry.register("refusals", "Connections and logins turned away or cut off", refusals);
        registry.register("site_failures", "Times that a site failed", site_failures);
        registry.register("store_errors", "Writes that failed", store_errors);
        registry.register("store_write_seconds", "Time to make a batch durable", store_seconds);
        registry.register("plan_seconds", "Time to make a plan", plan_seconds);
        registry.register_collector(Box::new(Sites(directory)));
        registry
    }
}

impl Default for Metrics {
    fn default() -> Self {
        let seconds = || Histogram::new(exponential_buckets(0.000_25, 4.0, 9));
        Self {
            refusals: Family::default(),
            site_failures: Counter::default(),
            store_errors: Counter::default(),
            store_seconds: seconds(),
            plan_seconds: seconds(),
        }
    }
}

impl Collector for Sites {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let directory = self.0.borrow().clone();
        let here = directory.handles.iter().filter(|d| *d.running.borrow() || d.health().failed);
        let sites: Vec<_> =
            here.map(|handle| ([("site", label(&handle.id))], handle.health())).collect();
        for (kind, figures) in [(MetricType::Gauge, &GAUGES[..]), (MetricType::Counter, &COUNTERS)]
        {
            for (name, help, read) in figures {
                let mut family = encoder.encode_descriptor(name, help, None, kind)?;
                for (labels, health) in &sites {
                    let metric = family.encode_family(labels)?;
                    match kind {
                        MetricType::Gauge => ConstGauge::new(read(health)).encode(metric)?,
                        _ => ConstCounter::new(read(health)).encode(metric)?,
                    }
                }
            }
        }
        let running = directory.handles.iter().filter(|handle| *handle.running.borrow());
        let sites: Vec<_> = running.map(|d| (label(&d.id), d.gauges.borrow().clone())).collect();
        encode_gauges(&mut encoder, &sites)
    }
}

fn encode_gauges(encoder: &mut DescriptorEncoder, sites: &[(String, Gauges)]) -> fmt::Result {
    for (name, help, read) in LEVELS {
        let mut family = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
        for (site, gauges) in sites {
            if let Some(value) = read(gauges) {
                ConstGauge::new(value).encode(family.encode_family(&[("site", site.as_str())])?)?;
            }
        }
    }
    let mut family =
        encoder.encode_descriptor("alerts", "Alerts that still hold", None, MetricType::Gauge)?;
    for (site, gauges) in sites {
        for (kind, &count) in &gauges.alerts {
            let labels = [("site", site.clone()), ("kind", label(kind))];
            ConstGauge::new(count).encode(family.encode_family(&labels)?)?;
        }
    }
    Ok(())
}

impl fmt::Debug for Sites {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Sites")
    }
}

/// Text that cannot end its label.
fn label(text: &str) -> String {
    text.replace(['\\', '"', '\n'], "_")
}
