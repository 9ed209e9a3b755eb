//! Metrics. Counters are this process's own. Gauges come from the store's status as they are asked for.

use axum::http::{Method, StatusCode};
use dal_core::{Check, Status, TierStatus};
use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::encoding::text::{encode, encode_registry};
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};
use prometheus_client::registry::Registry;

type Labelled<M> = Family<Vec<(&'static str, String)>, M>;

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Answered {
    method: &'static str,
    route: &'static str,
    status: u16,
}

pub(crate) struct Metrics {
    counters: Registry,
    requests: Family<Answered, Counter>,
    runs: Labelled<Counter>,
    damaged: Counter,
    healed: Counter,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let (requests, runs, damaged, healed): (Family<_, _>, Labelled<_>, Counter, Counter) =
            Default::default();
        let mut counters = Registry::with_prefix("dal");
        counters.register("http_requests", "Requests answered", requests.clone());
        counters.register("runs", "Jobs and scheduled runs that ended", runs.clone());
        counters.register(
            "damage_found",
            "Checks and reads that found a copy corrupt or missing",
            damaged.clone(),
        );
        counters.register(
            "copies_repaired",
            "Damaged copies that were made good again",
            healed.clone(),
        );
        Self { counters, requests, runs, damaged, healed }
    }

    pub(crate) fn count_request(&self, method: &Method, route: &'static str, status: StatusCode) {
        let method = ["GET", "HEAD", "POST", "PUT", "DELETE"]
            .into_iter()
            .find(|known| method == known)
            .unwrap_or("other");
        self.requests.get_or_create(&Answered { method, route, status: status.as_u16() }).inc();
    }

    pub(crate) fn count_run(&self, kind: &str, succeeded: bool) {
        let state = if succeeded { "done" } else { "failed" };
        self.runs.get_or_create(&vec![("kind", kind.into()), ("state", state.into())]).inc();
    }

    pub(crate) fn count_check(&self, check: &Check) {
        if check.result.is_damage() { &self.damaged } else { &self.healed }.inc();
    }

    pub(crate) fn render(&self, status: &Status) -> String {
        let (mut gauges, mut text) = (Registry::with_prefix("dal"), String::new());
        for (name, help, value) in [
            ("objects", "Committed objects", status.objects),
            ("bytes", "The sum of their sizes", status.bytes),
            ("containers", "Containers", status.containers),
            (
                "unpreserved_objects",
                "Committed objects that are only in staging",
                status.unpreserved_objects,
            ),
            ("unpreserved_bytes", "The sum of their sizes", status.unpreserved_bytes),
            ("staged_objects", "Objects that are not yet on enough tiers", status.staged_objects),
            (
                "at_risk_objects",
                "Objects that are intact on too few tiers, or in pieces",
                status.at_risk_objects,
            ),
            ("lost_objects", "Objects of which no intact bytes are known", status.lost_objects),
            ("accepted_losses", "Lost objects that a person has given up", status.accepted_losses),
            (
                "preserve_overdue",
                "1 if objects have waited too long in staging",
                status.preserve_overdue.into(),
            ),
            ("transactions", "Transactions that are open or prepared", status.transactions),
            (
                "warnings",
                "Things that need attention, which the status names",
                status.warnings.len() as u64,
            ),
        ] {
            let gauge: Gauge = Gauge::default();
            gauge.set(value.cast_signed());
            gauges.register(name, help, gauge);
        }
        let mut per_tier = |name: &str, help: &str, value: fn(&TierStatus) -> u64| {
            let family = Labelled::<Gauge>::default();
            for tier in &status.tiers {
                family
                    .get_or_create(&vec![("tier", tier.name.to_string())])
                    .set(value(tier).cast_signed());
            }
            gauges.register(format!("tier_{name}"), help, family);
        };
        per_tier("reachable", "1 if the tier answered", |tier| tier.reachable.into());
        per_tier("copies", "Copies that count", |tier| tier.copies);
        per_tier("bytes", "The sum of their sizes", |tier| tier.bytes);
        per_tier("damaged_copies", "Copies that are corrupt or missing", |tier| tier.damaged);
        per_tier("lacking_copies", "Preserved containers with no copy here yet", |tier| {
            tier.lacking
        });
        per_tier("due_copies", "Copies whose audit is due", |tier| tier.due);
        per_tier("pending_deletions", "Superseded copies that wait to be deleted", |tier| {
            tier.pending_deletions
        });
        per_tier(
            "oldest_check_timestamp_seconds",
            "The time of the check that lies furthest back, or 0",
            |tier| tier.oldest_check.map_or(0, |time| time.as_second().cast_unsigned()),
        );
        per_tier(
            "locked_until_timestamp_seconds",
            "The end of the locks that DAL has set, or 0",
            |tier| tier.locked_until.map_or(0, |time| time.as_second().cast_unsigned()),
        );
        // A string takes every write.
        let _ =
            encode_registry(&mut text, &gauges).and_then(|()| encode(&mut text, &self.counters));
        text
    }
}
