//! What is published now, and the embargoes that end soon.

use std::sync::Arc;

use dal_core::ingest::{Ingest, Item, ItemId, Right};
use dal_core::{Contractor, Result};
use futures::{StreamExt, TryStreamExt};
use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};
use serde::Deserialize;

use super::survey::Survey;
use super::widgets::{self, empty, live, more};
use super::{Frame, ROWS, Route, route};
use crate::Role;
use crate::access::Access::Own;
use crate::http::{Acting, Part, Query, blank_as_none};
use crate::markup::{count, sentence, table, time};
use crate::wire::Answer;

const SOON: SignedDuration = SignedDuration::from_hours(90 * 24);

/// The most items with rights that one page looks at.
const LOOKED_AT: usize = 10 * ROWS;

/// The first end of an embargo of each item that has one soon, in that order.
pub(crate) type Embargoes = Arc<Survey<Vec<(Timestamp, ItemId, Contractor)>>>;

pub(super) fn routes() -> Vec<Route> {
    vec![route(
        "GET /console/published",
        Own(Role::Read),
        page,
        "What is published, and the embargoes that end soon",
    )]
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Place {
    #[serde(deserialize_with = "blank_as_none")]
    after: Option<ItemId>,
}

fn ending_soon(rights: &[Right], now: Timestamp) -> impl Iterator<Item = &Right> {
    let soon = now.saturating_add(SOON).unwrap_or(now);
    rights.iter().filter(move |right| right.is_in_force(soon) && !right.is_in_force(now))
}

async fn page(
    acting: Acting,
    frame: Frame,
    Part(embargoes): Part<Embargoes>,
    Query(place): Query<Place>,
) -> Answer {
    let (ingest, now) = (acting.ingest()?, acting.store().now());
    let (mut open, mut next) = (Vec::new(), None);
    let mut all = ingest.items_with_rights(place.after).enumerate();
    while let Some((looked_at, found)) = all.next().await {
        let (item, mut rights) = found?;
        let (id, is_own) = (item.id, acting.repository.reaches(&item.contractor));
        rights.retain(|right| right.is_in_force(now));
        open.extend((is_own && !rights.is_empty()).then_some((item, rights)));
        // A contractor is told no other's id.
        if is_own && (open.len() == ROWS || looked_at >= LOOKED_AT) {
            next = Some(id);
            break;
        }
    }
    let content = html! {
        h1 { "Published" }
        @if place.after.is_none() { h2 { "Embargoes that end within 90 days" } (soon(&acting, &frame, &embargoes).await?) }
        h2 { "Open now" }
        @if open.is_empty() { (empty(if next.or(place.after).is_none() { "No item is published." } else { "None of this page's items is published." })) } @else {
            (table("Published items", &["Item", "For", "Contractor"], html! { @for (item, rights) in &open { tr {
                td.prose { (widgets::item_link(&frame, item)) } td { (audiences(rights.iter())) } td { (item.contractor) }
            } } }))
        }
        (more(next, &[]))
        p.muted { "This list shows what the items' rights allow. The published files themselves are in the DIP area, a folder that DAL keeps in step with those rights." }
    };
    Ok(frame.page("Published", content))
}

fn audiences<'a>(rights: impl Iterator<Item = &'a Right>) -> Markup {
    html! { @for right in rights { div {
        (widgets::audience(right.audience)) @if right.restricted { ", only converted files" }
    } } }
}

async fn walk(ingest: Ingest, now: Timestamp) -> Result<Vec<(Timestamp, ItemId, Contractor)>> {
    let first_end = async |(item, rights): (Item, Vec<Right>)| {
        let end = ending_soon(&rights, now).filter_map(|right| right.start).min();
        Ok(end.map(|end| (end, item.id, item.contractor)))
    };
    let mut ends: Vec<_> =
        ingest.items_with_rights(None).try_filter_map(first_end).try_collect().await?;
    ends.sort();
    Ok(ends)
}

async fn soon(acting: &Acting, frame: &Frame, embargoes: &Embargoes) -> Result<Markup> {
    let (ingest, now) = (acting.ingest()?, acting.store().now());
    let reading = embargoes.read(now, walk(ingest.clone(), now)).await;
    let (when, ends) = match &reading.last {
        None => return Ok(live(true, empty("Looking for embargoes…"))),
        Some((_, Err(error))) => {
            return Ok(html! { p.notice.bad { (sentence(&error.to_string())) } });
        }
        Some((when, Ok(ends))) => (*when, ends),
    };
    let own: Vec<_> =
        ends.iter().filter(|(.., contractor)| acting.repository.reaches(contractor)).collect();
    let mut rows = Vec::new();
    // Each may have been withdrawn, moved or purged since the walk.
    for &(_, id, _) in own.iter().copied().take(ROWS) {
        let rights = ingest.item_rights(id).await?;
        let Some(end) = ending_soon(&rights, now).filter_map(|right| right.start).min() else {
            continue;
        };
        let item = ingest.item(id).await?;
        rows.extend(acting.repository.reaches(&item.contractor).then(|| {
            html! { tr {
                td.prose { (widgets::item_link(frame, &item)) } td { (time(end)) }
                td { (audiences(ending_soon(&rights, now))) } td { (item.contractor) }
            } }
        }));
    }
    let content = html! {
        @if rows.is_empty() { (empty("No embargo ends that soon.")) } @else {
            (table("Embargoes", &["Item", "Opens", "For", "Contractor"], html! { @for row in rows { (row) } }))
        }
        @if own.len() > ROWS { p.muted { "These are the first of " (count(own.len() as u64)) "." } }
        @if when < now { p.muted { "An embargo that was set after " (time(when)) " may be missing." } }
    };
    Ok(live(reading.is_under_way, content))
}
