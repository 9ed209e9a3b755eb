//! The overview's charts. They are drawn from the containers' rows, and from no object's.

use std::collections::BTreeMap;

use dal_core::{Container, ContainerState, CopyState, Result, Status, Store, TierName};
use futures::TryStreamExt;
use jiff::Timestamp;
use maud::{Markup, html};

use super::widgets::empty;
use crate::markup::{count, counted, size};

const DAY: i64 = 86_400;

/// The bars of the chart of growth, each for a day or more.
const BARS: i64 = 30;

/// The days that each age of a check ends at, and its name.
const AGES: [(i64, &str); 5] = [
    (7, "under a week"),
    (30, "under a month"),
    (90, "under 90 days"),
    (i64::MAX, "older"),
    (0, "no good copy"),
];

pub(super) struct Charts {
    today: i64,
    /// The bytes of objects, by the day that their container was made.
    added: BTreeMap<i64, u64>,
    /// Each tier's containers, by the age of their last check.
    ages: BTreeMap<TierName, [u64; AGES.len()]>,
}

impl Charts {
    pub(super) async fn gather(store: &Store, status: &Status) -> Result<Self> {
        let (now, mut rows) = (store.now(), store.containers());
        let ages =
            status.tiers.iter().map(|tier| (tier.name.clone(), Default::default())).collect();
        let mut charts = Self { today: now.as_second() / DAY, added: BTreeMap::new(), ages };
        while let Some(row) = rows.try_next().await? {
            charts.count(&row, now);
        }
        Ok(charts)
    }

    fn count(&mut self, row: &Container, now: Timestamp) {
        if row.state != ContainerState::Superseded {
            let made = row.supersedes.first().unwrap_or(&row.id).created();
            *self.added.entry((made.as_second() / DAY).min(self.today)).or_default() += row.bytes;
        }
        for (tier, ages) in self.ages.iter_mut().filter(|_| row.state == ContainerState::Preserved)
        {
            let good =
                row.copies.iter().find(|copy| copy.tier == *tier && copy.state == CopyState::Ok);
            let days = good.map(|copy| now.duration_since(copy.checked).as_secs() / DAY);
            ages[days
                .and_then(|days| AGES.iter().position(|(end, _)| days < *end))
                .unwrap_or(AGES.len() - 1)] += 1;
        }
    }

    pub(super) fn growth(&self) -> Markup {
        let total: u64 = self.added.values().sum();
        let Some(first) = self.added.keys().next().filter(|_| total > 0) else {
            return empty("Nothing is stored yet.");
        };
        let step = (self.today - first) / BARS + 1;
        let day_of = |bar: i64| self.today - (BARS - 1 - bar) * step;
        let date = |bar| {
            Timestamp::from_second(day_of(bar) * DAY)
                .unwrap_or_default()
                .strftime("%Y-%m-%d")
                .to_string()
        };
        let held = |bar| self.added.range(..=day_of(bar)).map(|(_, bytes)| bytes).sum::<u64>();
        let summary =
            format!("Holdings grew from {} on {} to {} today", size(held(0)), date(0), size(total));
        html! {
            p.axis { (size(total)) }
            svg.growth viewBox={ "0 0 " (BARS * 10) " 100" } preserveAspectRatio="none" role="img" aria-label=(summary) {
                @for bar in 0..BARS {
                    @let height = held(bar) as f64 * 100.0 / total as f64;
                    rect x=(bar * 10 + 1) width="8" y=(format!("{:.2}", 100.0 - height)) height=(format!("{height:.2}")) {
                        title { (date(bar)) ": " (size(held(bar))) }
                    }
                }
            }
            p.axis { span { (date(0)) } span { "today" } }
        }
    }

    pub(super) fn ages(&self) -> Markup {
        if self.ages.values().flatten().all(|&containers| containers == 0) {
            return empty("Nothing is preserved yet.");
        }
        html! {
            @for (tier, ages) in &self.ages {
                @let total: u64 = ages.iter().sum();
                @let parts = || ages.iter().copied().zip(AGES).enumerate().filter(|(_, (number, _))| *number > 0);
                @let summary: Vec<_> = parts().map(|(_, (number, (_, name)))| format!("{} {name}", count(number))).collect();
                p.axis { strong { (tier) } span { (summary.join(", ")) } }
                svg.ages viewBox={ "0 0 " (total) " 1" } preserveAspectRatio="none" aria-hidden="true" {
                    @for (at, (number, (_, name))) in parts() {
                        rect class={ "age" (at) } x=(ages[..at].iter().sum::<u64>()) width=(number) height="1" {
                            title { (counted(number, "container")) ": " (name) }
                        }
                    }
                }
            }
            ul.legend { @for (at, (_, name)) in AGES.iter().enumerate() { li { span class={ "swatch age" (at) } {} (name) } } }
        }
    }
}
