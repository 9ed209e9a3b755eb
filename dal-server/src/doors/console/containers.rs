//! The map of copies by tier, and one container.

use dal_core::{Container, ContainerId, ContainerState, ObjectId, TierName};
use futures::{StreamExt, TryStreamExt};
use maud::{Markup, html};
use serde::Deserialize;

use super::widgets::{self, container_state, empty, more};
use super::{Frame, ROWS, Route, jobs, objects, route};
use crate::Role;
use crate::access::Access::Whole;
use crate::http::{Acting, Id, Query, blank_as_none};
use crate::markup::{Tone, count, counted, size, table, time};
use crate::wire::Answer;

/// The most containers on the map.
const MAPPED: usize = 300;

pub(super) fn routes() -> Vec<Route> {
    vec![
        route("GET /console/containers", Whole(Role::Read), map, "The map of copies"),
        route("GET /console/containers/{id}", Whole(Role::Read), container, "A container's page"),
    ]
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Which {
    show: String,
    #[serde(deserialize_with = "blank_as_none")]
    after: Option<ContainerId>,
}

/// What there is of a container on a tier.
fn copy(row: &Container, tier: &TierName) -> (Tone, &'static str) {
    match (row.state, row.copies.iter().find(|copy| copy.tier == *tier)) {
        (ContainerState::Superseded, Some(_)) => (Tone::Warning, "to be deleted"),
        (ContainerState::Superseded, None) => (Tone::Neutral, "deleted"),
        (_, Some(copy)) => (Tone::of_copy(copy.state), copy.state.as_str()),
        (ContainerState::Preserved, None) => (Tone::Warning, "no copy"),
        (_, None) => (Tone::Neutral, "in staging"),
    }
}

async fn map(acting: Acting, frame: Frame, Query(which): Query<Which>) -> Answer {
    let (tiers, only_troubled) = (acting.store().tiers_in_use(), which.show == "attention");
    let is_shown = |row: &Container| {
        !only_troubled || tiers.iter().any(|tier| copy(row, tier).0 >= Tone::Warning)
    };
    let rows = acting
        .store()
        .containers_after(which.after)
        .try_filter(|row| std::future::ready(is_shown(row)));
    let rows: Vec<_> = rows.take(MAPPED).try_collect().await?;
    let headings = ["Container", "State"].into_iter().chain(tiers.iter().map(TierName::as_str));
    let headings: Vec<_> = headings.chain([">Objects", ">Size", "Made"]).collect();
    let content = html! {
        div.heading { h1 { "Containers" } nav.tabs aria-label="Which containers" {
            a href="?" aria-current=[(!only_troubled).then_some("true")] { "All" }
            a href="?show=attention" aria-current=[only_troubled.then_some("true")] { "Needing attention" }
        } }
        @if rows.is_empty() { (empty(if only_troubled { "No container needs attention." } else { "There are no containers here." })) } @else {
            (grid(&frame, &tiers, &rows))
            (table("Containers", &headings, html! { @for row in &rows { tr {
                td { a href=(frame.to("containers", row.id)) { code { (row.id) } } } td { (container_state(row.state)) }
                @for (tone, word) in tiers.iter().map(|tier| copy(row, tier)) { td { (tone.badge(word)) } }
                td.number { (count(row.objects)) } td.number { (size(row.size)) } td { (time(row.id.created())) }
            } } }))
            (more(rows.get(MAPPED - 1).map(|last| last.id), &[("show", &which.show)]))
        }
    };
    Ok(frame.page("Containers", content))
}

/// The table below it says the same to a keyboard and a screen reader.
fn grid(frame: &Frame, tiers: &[TierName], rows: &[Container]) -> Markup {
    let legend = [
        (Tone::Good, "verified"),
        (Tone::Bad, "corrupt or missing"),
        (Tone::Warning, "lacking or unverified"),
        (Tone::Neutral, "in staging"),
    ];
    html! { section.card aria-hidden="true" {
        @for tier in tiers { div.map {
            strong { (tier) }
            div { @for row in rows {
                @let (tone, word) = copy(row, tier);
                a class={ "swatch " (tone.class()) } href=(frame.to("containers", row.id)) title={ (row.id) ": " (word) } tabindex="-1" {}
            } }
        } }
        ul.legend { @for (tone, name) in legend { li { span class={ "swatch " (tone.class()) } {} (name) } } }
    } }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Page {
    #[serde(deserialize_with = "blank_as_none")]
    after: Option<ObjectId>,
}

async fn container(
    acting: Acting,
    frame: Frame,
    Id(id): Id<ContainerId>,
    Query(page): Query<Page>,
) -> Answer {
    let (row, events) = (acting.store().container(id).await?, acting.store().log(id).await?);
    let held = acting.store().objects_in(id, page.after, ROWS).await?;
    let actions = html! {
        @if row.state == ContainerState::Preserved { (jobs::button(&frame, "audit", "Audit it", Some(id))) }
        @if row.copies.iter().any(|copy| Tone::of_copy(copy.state) == Tone::Bad) { (jobs::button(&frame, "repair", "Repair now", None)) }
    };
    let content = html! {
        (widgets::heading(&frame, ("containers", "Containers"), id, actions))
        dl.facts {
            dt { "State" } dd { (container_state(row.state)) }
            dt { "Size" } dd { (size(row.size)) ", with " (counted(row.objects, "object")) }
            @if let Some(sha256) = row.sha256 { dt { "SHA-256" } dd { code { (sha256) } } }
        }
        (widgets::copies(&row.copies))
        (widgets::history(events))
        h2 { "Objects" }
        @if held.is_empty() { (empty("It holds no further objects.")) } @else { (objects::rows(&acting, &frame, &[], &held).await?) }
        (more(held.get(ROWS - 1).map(|last| last.id), &[]))
    };
    Ok(frame.page("Container", content))
}
