//! The objects by name, and one object.

use dal_core::{Acceptance, Health, ListOptions, Object, ObjectId, ObjectInfo, Result};
use maud::{Markup, html};
use serde::Deserialize;

use super::widgets::{self, empty, more};
use super::{Frame, ROWS, Route, route};
use crate::Role;
use crate::access::Access::{Own, Whole};
use crate::http::{Acting, Id, Query, blank_as_none};
use crate::markup::{self, Tone, count, plain, size, table, time};
use crate::wire::Answer;
use crate::wire::headers::encoded;
use crate::wire::pages::{cursor, parse_cursor};

pub(super) fn routes() -> Vec<Route> {
    vec![
        route("GET /console/objects", Own(Role::Read), list, "The objects by name")
            .gives_nothing(303),
        route("GET /console/objects/{id}", Own(Role::Read), object, "An object's page"),
    ]
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Search {
    pub(super) q: String,
    pub(super) after: String,
    #[serde(deserialize_with = "blank_as_none")]
    health: Option<Health>,
}

async fn list(acting: Acting, frame: Frame, Query(search): Query<Search>) -> Answer {
    let Search { q, after, health } = search;
    if let Ok(id) = q.parse::<ObjectId>()
        && acting.repository.stat(id).await.is_ok()
    {
        return Ok(frame.redirect(format_args!("/console/objects/{id}")));
    }
    let own = acting.repository.name_prefix();
    let mut options = ListOptions::prefix(format!("{own}{}", q.strip_prefix(&own).unwrap_or(&q)));
    (options.limit, options.after, options.health) = (ROWS, parse_cursor(&after), health);
    let page = acting.store().list_page(options).await?;
    let content = html! {
        div.heading { h1 { "Objects" } (tabs(&q, health)) }
        (widgets::search("The start of a name, or an id", &q))
        @if page.objects.is_empty() { (empty("No object was found.")) } @else { (rows(&acting, &frame, &page.objects).await?) }
        (more(page.next.as_ref().map(cursor), &[("q", &q), ("health", health.map_or("", Health::as_str))]))
    };
    Ok(frame.page("Objects", content))
}

fn tabs(prefix: &str, chosen: Option<Health>) -> Markup {
    let tabs = [
        ("All", None),
        ("Staged", Some(Health::Staged)),
        ("At risk", Some(Health::AtRisk)),
        ("Lost", Some(Health::Lost)),
    ];
    html! { nav.tabs aria-label="Which objects" { @for (label, health) in tabs {
        a href={ "?q=" (encoded(prefix)) "&health=" (health.map_or("", Health::as_str)) }
            aria-current=[(health == chosen).then_some("true")] { (label) }
    } } }
}

pub(super) async fn rows(acting: &Acting, frame: &Frame, objects: &[Object]) -> Result<Markup> {
    let found = acting.store().assess(objects).await?;
    Ok(table(
        "Objects",
        &["Name", "Health", ">Size", "Stored"],
        html! { @for (object, found) in objects.iter().zip(found) { tr {
            td.prose { (widgets::object_link(frame, object.id, &object.name)) } td { (markup::health(found.health)) }
            td.number { (size(object.size)) } td { (time(object.stored)) }
        } } },
    ))
}

/// What can be done about a lost object.
fn way_on(id: ObjectId, accepted: Option<&Acceptance>) -> Markup {
    html! { p.notice.bad role="alert" {
        @match accepted {
            Some(word) => { (widgets::who(&word.who)) " accepted this loss on " (time(word.time)) ": " q { (plain(&word.reason)) } ". " },
            None => "No copy has this file intact. A repair looks for its bytes everywhere in the store. ",
        }
        "If you have the original, " code { "dal repair --from PATH" } " heals it."
        @if accepted.is_none() { " Otherwise " code { "dal repair --accept-loss " (id) " --reason TEXT --yes" } " gives it up." }
    } }
}

async fn object(acting: Acting, frame: Frame, Id(id): Id<ObjectId>) -> Answer {
    let ObjectInfo { object, committed, copies, health, intact_on, accepted, .. } =
        acting.repository.stat(id).await?;
    let place = acting.repository.place_of(&object).await?;
    let intact_on: Vec<_> = intact_on.iter().map(|tier| tier.as_str()).collect();
    let mut same_name = ListOptions::prefix(object.name.as_str());
    same_name.limit = ROWS;
    let mut versions = acting.store().list_page(same_name).await?.objects;
    versions.retain(|version| version.name == object.name);
    let (folder, file) = widgets::split(&object.name);
    let download = html! { a.button.primary href=(frame.href(format_args!("/v1/objects/{id}"))) { "Download" } };
    let content = html! {
        (widgets::heading(&frame, ("objects", "Objects"), file, download))
        @if health == Health::Lost { (way_on(id, accepted.as_ref())) }
        dl.facts {
            @if !folder.is_empty() { dt { "In" } dd { a href=(frame.href(format_args!("/console/objects?q={}", encoded(folder)))) { (plain(folder)) } } }
            @if let Some(place) = &place { dt { "Item" } dd { a href=(frame.to("items", place.id)) { (plain(&place.name)) } } }
            (widgets::health(health))
            @if !committed { dt { "State" } dd { (Tone::Warning.badge("not committed")) } }
            dt { "Intact on" } dd { @if intact_on.is_empty() { "No tier" } @else { (intact_on.join(", ")) } }
            dt { "Size" } dd { (size(object.size)) " (" (count(object.size)) " bytes)" }
            dt { "SHA-256" } dd { code { (object.sha256) } }
            dt { "Id" } dd { code { (id) } }
            @if frame.may(Whole(Role::Read)) { dt { "Container" } dd { a href=(frame.to("containers", object.container)) { code { (object.container) } } } }
            @if let Some(modified) = object.modified { dt { "Modified" } dd { (time(modified)) } }
            @for (key, value) in &object.meta { dt { (plain(key)) } dd { (plain(value)) } }
        }
        @if health != Health::Lost { (widgets::copies(&copies)) }
        @if versions.len() > 1 { h2 { "Versions under this name" } (rows(&acting, &frame, &versions).await?) }
        (widgets::history(acting.store().log(id).await?))
    };
    Ok(frame.page(file, content))
}
