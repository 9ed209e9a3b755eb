//! The objects by name, and one object.

use dal_core::{
    Acceptance, FindOptions, Health, ListOptions, Object, ObjectId, ObjectInfo, Result,
};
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
    let (objects, next) = match as_prefix(&acting, &q).await? {
        Some(prefix) => listed(&acting, prefix, &after, health).await?,
        None => found(&acting, &q, after, health).await?,
    };
    let content = html! {
        div.heading { h1 { "Objects" } (tabs(&q, health)) }
        (widgets::search("Words of a name or of metadata, a folder, a SHA-256 or an id", &q))
        @if objects.is_empty() && next.is_none() { (empty("No object was found.")) } @else { (rows(&acting, &frame, &objects).await?) }
        (more(next, &[("q", &q), ("health", health.map_or("", Health::as_str))]))
    };
    Ok(frame.page("Objects", content))
}

/// The prefix that a search stands for, if it has no words, or is a path that names start with.
async fn as_prefix(acting: &Acting, text: &str) -> Result<Option<String>> {
    let own = acting.repository.name_prefix();
    let prefix = if acting.repository.holds(text).await? { text.into() } else { own + text };
    if !has_words(text) {
        return Ok(Some(prefix));
    }
    let mut probe = ListOptions::prefix(&prefix);
    probe.limit = 1;
    let is_path =
        text.contains('/') && !acting.repository.list_page(probe).await?.objects.is_empty();
    Ok(is_path.then_some(prefix))
}

pub(super) fn has_words(text: &str) -> bool {
    text.contains(char::is_alphanumeric)
}

/// What a search box's text asks for.
pub(super) fn search_for(text: &str, after: String) -> FindOptions {
    let mut options = FindOptions::default();
    match text.trim().parse() {
        Ok(sha256) => options.sha256 = Some(sha256),
        Err(_) => options.words.push(text.into()),
    }
    (options.limit, options.after) = (Some(ROWS), Some(after).filter(|after| !after.is_empty()));
    options
}

/// Objects, and the cursor of the next page.
type Rows = (Vec<Object>, Option<String>);

async fn listed(
    acting: &Acting,
    prefix: String,
    after: &str,
    health: Option<Health>,
) -> Result<Rows> {
    let mut options = ListOptions::prefix(prefix);
    (options.limit, options.after, options.health) = (ROWS, parse_cursor(after), health);
    let page = acting.repository.list_page(options).await?;
    Ok((page.objects, page.next.as_ref().map(cursor)))
}

async fn found(acting: &Acting, text: &str, after: String, health: Option<Health>) -> Result<Rows> {
    let (mut search, mut objects) = (search_for(text, after), Vec::new());
    loop {
        let found = acting.repository.find(search.clone()).await?;
        let assessed = acting.store().assess(&found.objects).await?;
        for (object, own) in found.objects.into_iter().zip(assessed) {
            objects.extend(health.is_none_or(|wanted| wanted == own.health).then_some(object));
        }
        search.after = found.next;
        if objects.len() >= ROWS || search.after.is_none() {
            return Ok((objects, search.after));
        }
    }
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
    let ObjectInfo { object, committed, copies, health, intact_on, accepted, removed, .. } =
        acting.repository.stat(id).await?;
    let place = acting.repository.place_of(&object).await?;
    let intact_on: Vec<_> = intact_on.iter().map(|tier| tier.as_str()).collect();
    let mut same_name = ListOptions::prefix(object.name.as_str());
    same_name.limit = ROWS;
    let mut versions = acting.repository.list_page(same_name).await?.objects;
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
            @if removed { dt { "Name" } dd { (Tone::Warning.badge("removed")) " " code { "dal rm --undo" } " brings it back." } }
            @if !committed { dt { "State" } dd { (Tone::Warning.badge("not committed")) } }
            dt { "Intact on" } dd { @if intact_on.is_empty() { "No tier" } @else { (intact_on.join(", ")) } }
            dt { "Size" } dd { (size(object.size)) " (" (count(object.size)) " bytes)" }
            @if let Some(found) = &object.identification { dt { "Format" } dd { (plain(&found.to_string())) } }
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
