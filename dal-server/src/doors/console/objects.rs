//! The objects, by folder or as a search finds them.

use dal_core::ingest::ItemId;
use dal_core::{Health, ListOptions, Name, Object, ObjectId, Result};
use maud::{Markup, html};

use super::search::Search;
use super::widgets::{self, empty, more};
use super::{Frame, ROWS, Route, route};
use crate::Role;
use crate::access::Access::Own;
use crate::http::{Acting, Query};
use crate::markup::{self, Tone, plain, size, table, time};
use crate::wire::Answer;
use crate::wire::headers::encoded;
use crate::wire::pages::{cursor, parse_cursor};

pub(super) fn routes() -> Vec<Route> {
    vec![
        route(
            "GET /console/objects",
            Own(Role::Read),
            list,
            "The objects, by folder or by a search",
        )
        .gives_nothing(303),
    ]
}

#[derive(Default)]
struct Rows {
    folders: Vec<Name>,
    objects: Vec<Object>,
    /// The cursor of the next page.
    next: Option<String>,
}

async fn list(acting: Acting, frame: Frame, Query(mut search): Query<Search>) -> Answer {
    if let Ok(id) = search.q.parse::<ObjectId>()
        && acting.repository.stat(id).await.is_ok()
    {
        return Ok(frame.redirect(format_args!("/console/objects/{id}")));
    }
    if search.folder.is_empty() {
        search.folder = acting.repository.name_prefix();
    } else if !search.folder.ends_with('/') {
        search.folder.push('/');
    }
    let is_browsing = search.q.is_empty() && !search.has_filters() && search.health.is_none();
    let Rows { folders, objects, next } = match as_prefix(&acting, &search).await? {
        Some(prefix) => listed(&acting, prefix, &search, is_browsing).await?,
        None => found(&acting, &search).await?,
    };
    let (is_empty, is_root) = (
        folders.is_empty() && objects.is_empty(),
        search.folder == acting.repository.name_prefix(),
    );
    let tar = frame.href(format_args!("/v1/folders/tar?folder={}", encoded(&search.folder)));
    let content = html! {
        div.heading { h1 { "Objects" } (tabs(&search)) }
        @if !is_root { div.heading {
            (trail(&frame, &search.folder))
            @if is_browsing && !is_empty { a.button href=(tar) { "Download this folder" } }
        } }
        (search.form(if is_root { "Words of a name or of metadata, a path, a SHA-256 or an id" } else { "Search in this folder" }))
        @if is_empty && next.is_none() { (empty("No object was found.")) } @else { (rows(&acting, &frame, &folders, &objects).await?) }
        (more(next, &search.pairs()))
    };
    Ok(frame.page("Objects", content))
}

/// The prefix that a search stands for, if it has no words, or is a path that names start with.
async fn as_prefix(acting: &Acting, search: &Search) -> Result<Option<String>> {
    let Search { q, folder, .. } = search;
    let is_whole_path = q.contains('/')
        && *folder == acting.repository.name_prefix()
        && acting.repository.holds(q).await?;
    let prefix = if is_whole_path { q.clone() } else { format!("{folder}{q}") };
    if search.has_filters() || !search.has_words() {
        return Ok(Some(prefix).filter(|_| !search.has_filters()));
    }
    let mut probe = ListOptions::prefix(&prefix);
    probe.limit = 1;
    let is_path = q.contains('/') && !acting.repository.list_page(probe).await?.objects.is_empty();
    Ok(is_path.then_some(prefix))
}

async fn listed(acting: &Acting, prefix: String, search: &Search, one_level: bool) -> Result<Rows> {
    let mut options = ListOptions::prefix(prefix);
    (options.limit, options.after) = (ROWS, parse_cursor(&search.after));
    (options.health, options.one_level) = (search.health, one_level);
    let page = acting.repository.list_page(options).await?;
    Ok(Rows { next: page.next.as_ref().map(cursor), folders: page.folders, objects: page.objects })
}

async fn found(acting: &Acting, search: &Search) -> Answer<Rows> {
    let (mut options, mut rows) = (search.options()?, Rows::default());
    // A health that few have must not make one page walk through every match.
    for _ in 0..10 {
        let found = acting.repository.find(options.clone()).await?;
        let assessed = acting.store().assess(&found.objects).await?;
        for (object, own) in found.objects.into_iter().zip(assessed) {
            rows.objects
                .extend(search.health.is_none_or(|wanted| wanted == own.health).then_some(object));
        }
        options.after = found.next;
        if rows.objects.len() >= ROWS || options.after.is_none() {
            break;
        }
    }
    Ok(Rows { next: options.after, ..rows })
}

fn tabs(search: &Search) -> Markup {
    let tabs = [
        ("All", None),
        ("Staged", Some(Health::Staged)),
        ("At risk", Some(Health::AtRisk)),
        ("Lost", Some(Health::Lost)),
    ];
    let [kept @ .., _health] = search.pairs();
    let kept = kept.into_iter().filter(|(_, value)| !value.is_empty());
    let kept: String = kept.map(|(key, value)| format!("{key}={}&", encoded(value))).collect();
    html! { nav.tabs aria-label="Which objects" { @for (label, health) in tabs {
        a href={ "?" (kept) "health=" (health.map_or("", Health::as_str)) } aria-current=[(health == search.health).then_some("true")] { (label) }
    } } }
}

fn to_folder(frame: &Frame, folder: &str) -> String {
    frame.href(format_args!("/console/objects?folder={}", encoded(folder)))
}

/// A link to `folder`, and to each that it is in.
pub(super) fn trail(frame: &Frame, folder: &str) -> Markup {
    let steps = folder.match_indices('/').map(|(slash, _)| &folder[..=slash]);
    html! { p.trail {
        a href=(to_folder(frame, "")) { "All" }
        @for (step, name) in steps.zip(folder.split('/')) {
            " / " a href=(to_folder(frame, step)) { @if name.trim().is_empty() { "(no name)" } @else { (plain(name)) } }
        }
    } }
}

/// An item's folder has its id for a name, so this adds the name that people know.
async fn folder_row(acting: &Acting, frame: &Frame, folder: &Name) -> Markup {
    let name = folder.as_str().rsplit('/').nth(1).unwrap_or_default();
    let mut item = None;
    if let (Ok(id), Ok(ingest)) = (name.parse::<ItemId>(), acting.ingest()) {
        item =
            ingest.item(id).await.ok().filter(|item| acting.repository.reaches(&item.contractor));
    }
    html! { tr {
        td.prose {
            a.folder href=(to_folder(frame, folder.as_str())) { (plain(name)) "/" }
            @if let Some(item) = item { small { "The item " (plain(&item.name)) } }
        }
        td {} td {} td {}
    } }
}

pub(super) async fn rows(
    acting: &Acting,
    frame: &Frame,
    folders: &[Name],
    objects: &[Object],
) -> Result<Markup> {
    let found = acting.store().assess(objects).await?;
    let mut newest = Vec::new();
    for versions in objects.chunk_by(|one, next| one.name == next.name) {
        let own = acting.store().named(&versions[0].name, None).await.ok().map(|object| object.id);
        newest.extend(versions.iter().map(|_| (own, versions.len())));
    }
    let rows = html! {
        @for folder in folders { (folder_row(acting, frame, folder).await) }
        @for ((object, found), (newest, versions)) in objects.iter().zip(found).zip(newest) { tr {
            td.prose {
                (widgets::object_link(frame, object.id, &object.name))
                @if newest.is_some_and(|newest| newest != object.id) { " " (Tone::Neutral.badge("older version")) }
                @else if newest.is_some() && versions > 1 { " " (Tone::Good.badge("newest")) }
            }
            td { (markup::health(found.health)) } td.number { (size(object.size)) } td { (time(object.stored)) }
        } }
    };
    Ok(table("Objects", &["Name", "Health", ">Size", "Stored"], rows))
}
