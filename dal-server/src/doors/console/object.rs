//! One object, with the other versions under its name.

use dal_core::{Acceptance, Health, Name, Object, ObjectId, ObjectInfo, Result};
use maud::{Markup, html};

use super::objects::{rows, trail};
use super::{Frame, ROWS, Route, route, widgets};
use crate::Role;
use crate::access::Access::{Own, Whole};
use crate::http::{Acting, Id};
use crate::markup::{Tone, count, plain, size, time};
use crate::wire::Answer;

pub(super) fn routes() -> Vec<Route> {
    vec![route("GET /console/objects/{id}", Own(Role::Read), object, "An object's page")]
}

/// The newest first, and how many there are in all.
async fn newest_versions(acting: &Acting, name: &Name) -> Result<(Vec<Object>, usize)> {
    let versions = acting.store().versions_of(name).await?;
    let all = versions.len();
    Ok((versions.into_iter().rev().take(ROWS).map(|version| version.object).collect(), all))
}

/// What can be done about a lost object.
fn way_on(id: ObjectId, accepted: Option<&Acceptance>) -> Markup {
    html! { p.notice.bad role="alert" {
        @match accepted {
            Some(word) => { (widgets::who(&word.who)) " accepted this loss on " (time(word.time)) ": " q { (plain(&word.reason)) } ". " },
            None => "No copy has this file intact. A repair looks for its bytes everywhere in the store. ",
        }
        "If you have the original, " code { "dal repair --from PATH" } " heals it."
        @if accepted.is_none() { " Otherwise " code { "dal repair --accept-loss " (id) " --reason TEXT --yes" } " records that it is lost." }
    } }
}

async fn object(acting: Acting, frame: Frame, Id(id): Id<ObjectId>) -> Answer {
    let ObjectInfo { object, committed, copies, health, intact_on, accepted, removed, .. } =
        acting.repository.stat(id).await?;
    let place = acting.repository.place_of(&object).await?;
    let intact_on: Vec<_> = intact_on.iter().map(|tier| tier.as_str()).collect();
    let (versions, all_versions) = newest_versions(&acting, &object.name).await?;
    let newer = versions.first().filter(|newest| newest.id > id);
    let (folder, file) = widgets::split(&object.name);
    let download = html! { a.button.primary href=(frame.href(format_args!("/v1/objects/{id}"))) { "Download" } };
    let content = html! {
        (widgets::heading(&frame, ("objects", "Objects"), file, download))
        @if health == Health::Lost { (way_on(id, accepted.as_ref())) }
        @if let Some(newest) = newer { p.notice.warning { "This is an older version. " a href=(frame.to("objects", newest.id)) { "See the newest" } "." } }
        dl.facts {
            @if !folder.is_empty() { dt { "In" } dd { (trail(&frame, folder)) } }
            @if let Some(place) = &place { dt { "Item" } dd { a href=(frame.to("items", place.id)) { (plain(&place.name)) } } }
            (widgets::health(health))
            @if removed { dt { "Name" } dd { (Tone::Warning.badge("removed")) " " code { "dal rm --undo" } " brings it back." } }
            @if !committed { dt { "State" } dd { (Tone::Warning.badge("not committed")) } }
            dt { "Intact on" } dd { @if intact_on.is_empty() { "No tier" } @else { (intact_on.join(", ")) } }
            dt { "Size" } dd { (size(object.size)) " (" (count(object.size)) " bytes)" }
            @if let Some(found) = &object.identification { dt { "Format" } dd { (plain(found)) } }
            dt { "SHA-256" } dd { code { (object.sha256) } }
            dt { "Id" } dd { code { (id) } }
            @if frame.may(Whole(Role::Read)) { dt { "Container" } dd { a href=(frame.to("containers", object.container)) { code { (object.container) } } } }
            @if let Some(modified) = object.modified { dt { "Modified" } dd { (time(modified)) } }
            @for (key, value) in &object.meta { dt { (plain(key)) } dd { (plain(value)) } }
        }
        @if health != Health::Lost { (widgets::copies(&copies)) }
        @if versions.len() > 1 { h2 { "Versions under this name" } (rows(&acting, &frame, &[], &versions).await?) }
        @if all_versions > versions.len() { p.muted { "These are the newest " (versions.len()) " of " (count(all_versions as u64)) "." } }
        (widgets::history(acting.store().log(id).await?))
    };
    Ok(frame.page(file, content))
}
