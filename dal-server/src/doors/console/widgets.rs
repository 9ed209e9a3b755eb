//! The pieces that several pages have.

use std::fmt::Display;

use dal_core::ingest::{Audience, Item, LostFile};
use dal_core::{ContainerCopy, ContainerState, Event, Health, Name, ObjectId};
use jiff::Timestamp;
use maud::{Markup, html};

use super::Frame;
use crate::markup::{self, Tone, plain, sentence, table, time};

/// The most events of one timeline that are shown.
const NEWEST: usize = 200;

/// A part of the page that the script asks for again and again, for as long as it is `busy`.
pub(super) fn live(busy: bool, content: Markup) -> Markup {
    html! {
        div #live data-busy[busy] { (content) }
        @if busy { noscript { p.muted { "Load the page again to see what has changed." } } }
    }
}

/// Without the id of a token or a person that has a name too.
pub(super) fn who(recorded: &str) -> String {
    let named = recorded.split_once(" (token ").or(recorded.split_once(" (subject "));
    plain(named.map_or(recorded, |(name, _)| name))
}

/// A link to an object by its last component, above the rest of its name.
pub(super) fn object_link(frame: &Frame, id: ObjectId, name: &Name) -> Markup {
    let (folder, file) = split(name);
    html! { a href=(frame.to("objects", id)) { (plain(file)) } @if !folder.is_empty() { small { (plain(folder)) } } }
}

/// The folder with its slash, and the rest.
pub(super) fn split(name: &Name) -> (&str, &str) {
    let name = name.as_str();
    name.split_at(name.trim_end_matches('/').rfind('/').map_or(0, |slash| slash + 1))
}

pub(super) fn empty(text: &str) -> Markup {
    html! { p.empty { (text) } }
}

/// A link to the following page, if there is one. `kept` is the rest of its query.
pub(super) fn more(after: Option<impl Display>, kept: &[(&str, &str)]) -> Markup {
    let query = after.map(|after| {
        let mut query = form_urlencoded::Serializer::for_suffix(String::from("?"), 1);
        query
            .extend_pairs(kept.iter().filter(|(_, value)| !value.is_empty()))
            .append_pair("after", &after.to_string())
            .finish()
    });
    html! { @if let Some(query) = query { p { a.button href=(query) rel="next" { "Next page" } } } }
}

/// A line of a list of facts.
pub(super) fn health(own: Health) -> Markup {
    html! { dt { "Health" } dd #health { (markup::health(own)) " " span.muted { (markup::meaning(own)) "." } } }
}

/// Nothing, if there are none.
pub(super) fn lost_files(frame: &Frame, files: &[LostFile]) -> Markup {
    html! { @if !files.is_empty() {
        h2 { "Lost files" }
        (table("Lost files", &["File", "Item", "Decision"], html! { @for LostFile { loss, item, .. } in files { tr {
            td.prose { @match item {
                Some(place) => a href=(frame.to("objects", loss.object.id)) { (plain(&place.path)) },
                None => (object_link(frame, loss.object.id, &loss.object.name)),
            } }
            td.prose { @if let Some(place) = item { a href=(frame.to("items", place.id)) { (plain(&place.name)) } } }
            td.prose { @match &loss.accepted {
                Some(word) => { "Accepted by " (who(&word.who)) ": " (plain(&word.reason)) },
                None => (Tone::Bad.badge("not decided yet")),
            } }
        } } }))
    } }
}

pub(super) fn container_state(state: ContainerState) -> Markup {
    if state == ContainerState::Preserved { Tone::Good } else { Tone::Neutral }.badge(state)
}

pub(super) fn copies(copies: &[ContainerCopy]) -> Markup {
    let mut copies: Vec<_> = copies.iter().collect();
    copies.sort_by_key(|copy| &copy.tier);
    html! {
        h2 { "Copies" }
        @if copies.is_empty() { (empty("It has no copy on a tier yet. Until it is preserved, staging holds the only one.")) } @else {
            (table("Copies", &["Tier", "State", "Last checked", "Method", "Copied"], html! { @for copy in copies { tr {
                th scope="row" { (copy.tier) } td { (Tone::of_copy(copy.state).badge(copy.state)) }
                td { (time(copy.checked)) } td.whole { (copy.method) } td { (time(copy.copied)) }
            } } }))
        }
    }
}

/// When, how it ended, what, and more about it.
pub(super) type Moment = (Timestamp, Tone, Markup, String);

pub(super) fn timeline(moments: Vec<Moment>) -> Markup {
    html! {
        @if moments.len() > NEWEST { p.muted { "These are the newest " (NEWEST) " of " (moments.len()) "." } }
        ol.timeline { @for (when, tone, what, detail) in &moments[moments.len().saturating_sub(NEWEST)..] {
            li class=(tone.class()) {
                p { strong { (what) } " " span.muted { (time(*when)) } }
                @for line in detail.lines() { p { (sentence(line)) } }
            }
        } }
    }
}

pub(super) fn history(events: Vec<Event>) -> Markup {
    let moments = events.into_iter().map(|event| {
        let tone = Tone::of_result(event.result);
        let what = html! {
            (event.kind) @if let Some(tier) = &event.tier { " on " (tier) }
            @if tone != Tone::Good { " " (tone.badge(event.result)) }
        };
        let method = event.method.map(|method| format!(" Method: {method}.")).unwrap_or_default();
        (
            event.time,
            tone,
            what,
            format!("By {}.{method}\n{}", who(&event.who), event.detail.unwrap_or_default()),
        )
    });
    html! { h2 { "History" } (timeline(moments.collect())) }
}

pub(super) fn heading(
    frame: &Frame,
    (section, name): (&str, &str),
    title: impl Display,
    actions: Markup,
) -> Markup {
    html! {
        p.crumb { a href=(frame.href(format_args!("/console/{section}"))) { (name) } }
        div.heading { h1 { (plain(title)) } div.actions { (actions) } }
    }
}

/// By its name, above its title.
pub(super) fn item_link(frame: &Frame, item: &Item) -> Markup {
    html! {
        a href=(frame.to("items", item.id)) { (plain(&item.name)) }
        @if let Some(title) = item.title() { br; span.muted { (plain(title)) } }
    }
}

pub(super) fn audience(audience: Audience) -> &'static str {
    if audience == Audience::Public { "Everyone" } else { "The institution" }
}

pub(super) fn description(item: &Item) -> Markup {
    html! { dl.facts { @for (key, values) in &item.meta {
        dt { (plain(key)) } dd { @for value in values.lines() { div { (plain(value)) } } }
    } } }
}
