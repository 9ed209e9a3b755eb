//! The items by name, and one item.

use std::collections::BTreeMap;
use std::future::ready;

use dal_core::Concern;
use dal_core::Health;
use dal_core::ingest::ItemQuery;
use dal_core::ingest::{Item, ItemFile, ItemId, LostFile, Package};
use futures::{StreamExt, TryStreamExt};
use maud::{Markup, html};

use super::corrections;
use super::search::Search;
use super::widgets::{self, empty, more, timeline};
use super::{Frame, ROWS, Route, route};
use crate::Role;
use crate::access::Access::Own;
use crate::http::{Acting, Id, Query};
use crate::markup::{Tone, count, health, plain, size, table, time};
use crate::wire::Answer;
use crate::wire::headers::encoded;
use crate::wire::pages::ItemPage;

/// An item with more objects than this has its files listed package by package, in pages.
const FILES_LISTED: u64 = 1000;

pub(super) fn routes() -> Vec<Route> {
    vec![
        route("GET /console/items", Own(Role::Read), list, "The items by name").gives_nothing(303),
        route("GET /console/items/{id}", Own(Role::Read), item, "An item's page"),
    ]
}

async fn list(acting: Acting, frame: Frame, Query(search): Query<Search>) -> Answer {
    let Search { q, after, .. } = &search;
    if let Ok(id) = q.parse::<ItemId>()
        && acting
            .ingest()?
            .item(id)
            .await
            .is_ok_and(|item| acting.repository.reaches(&item.contractor))
    {
        return Ok(frame.redirect(format_args!("/console/items/{id}")));
    }
    let page = if search.has_words() || search.has_filters() {
        let found = acting.repository.find_items(None, &search.options()?).await?;
        ItemPage { next: found.next.and_then(|next| next.parse().ok()), items: found.items }
    } else {
        let mut query = ItemQuery::default();
        (query.prefix, query.after) = (q.clone(), after.parse().ok());
        acting.items(query, ROWS).await?
    };
    let mut healths = Vec::new();
    for item in &page.items {
        healths.push(acting.ingest()?.item_health(item.id).await?);
    }
    let row = |item: &Item, own: Health| {
        html! { tr {
            td.prose { (widgets::item_link(&frame, item)) }
            td { (health(own)) } td { (item.contractor) }
            td.number { (item.packages.len()) } td.number { (size(item.packages.iter().map(|package| package.bytes).sum())) }
            td { (time(item.packages.last().map_or(item.created, |package| package.time))) }
        } }
    };
    let content = html! {
        h1 { "Items" }
        (search.form("Words of a name or of a description, or an id"))
        @if page.items.is_empty() { (empty("No item was found.")) } @else {
            (table("Items", &["Name", "Health", "Contractor", ">Packages", ">Size", "Last changed"], html! { @for (item, own) in page.items.iter().zip(healths) { (row(item, own)) } }))
        }
        (more(page.next, &search.pairs()))
    };
    Ok(frame.page("Items", content))
}

async fn item(acting: Acting, frame: Frame, Id(id): Id<ItemId>) -> Answer {
    acting.repository.require(Concern::Item(id)).await?;
    let ingest = acting.ingest()?;
    let (item, rights) = (ingest.item(id).await?, ingest.item_rights(id).await?);
    let (own, held_back) = (ingest.item_health(id).await?, ingest.held_back(id).await?);
    let mut lost = Vec::new();
    if own == Health::Lost {
        let is_its =
            |file: &LostFile| ready(file.item.as_ref().is_some_and(|place| place.id == item.id));
        lost = ingest.losses().try_filter(is_its).take(ROWS).try_collect().await?;
    }
    let is_small = item.packages.iter().map(|package| package.objects).sum::<u64>() <= FILES_LISTED;
    let (current, formats, events) = match is_small {
        true => ingest.item_detail(id).await.map(|detail| {
            (files(&frame, &detail.files), formats_of(&detail.files), detail.events)
        })?,
        false => (
            empty("There are too many files to list here. Open a package above to see its files."),
            String::new(),
            ingest.item_events(id).await?,
        ),
    };
    let moments = events.into_iter().map(|event| {
        let tone = match event.outcome.as_str() {
            "failure" => Tone::Bad,
            "warning" => Tone::Warning,
            _ => Tone::Good,
        };
        (event.time, tone, html! { (plain(event.kind)) }, event.detail)
    });
    let download = html! { a.button.primary href=(frame.href(format_args!("/v1/items/{id}/dip"))) { "Download DIP" } };
    let content = html! {
        (widgets::heading(&frame, ("items", "Items"), &item.name, download))
        dl.facts {
            (widgets::health(own))
            dt { "Contractor" } dd { (item.contractor) }
            dt { "Id" } dd { code { (id) } }
            @if !formats.is_empty() { dt { "Formats" } dd { (plain(&formats)) } }
            dt { "Rights" } dd #rights {
                @if rights.is_empty() { "It is published for nobody." }
                @for right in &rights { div { (plain(right.describe())) } }
                @for number in &held_back { div { "These rights do not cover package " (number) ". Its files stay unpublished until someone publishes the item again." } }
            }
        }
        (corrections::offered(&frame, &item, &rights))
        @if !item.meta.is_empty() {
            h2 { "Description" }
            (widgets::description(&item))
        }
        (widgets::lost_files(&frame, &lost))
        h2 { "Packages" } (packages(&frame, &item.packages))
        h2 { "Files" } (current)
        h2 { "History" } (timeline(moments.collect()))
    };
    Ok(frame.page(&item.name, content))
}

/// Such as `3 image/tiff, 1 text/plain`.
fn formats_of(files: &[ItemFile]) -> String {
    let mut counts = BTreeMap::<_, u64>::new();
    files.iter().for_each(|file| *counts.entry(file.format_in_words()).or_default() += 1);
    let counted = counts
        .into_iter()
        .filter(|(format, _)| format != "-")
        .map(|(format, files)| format!("{} {format}", count(files)));
    counted.collect::<Vec<_>>().join(", ")
}

pub(super) fn packages(frame: &Frame, packages: &[Package]) -> Markup {
    table(
        "Packages",
        &["Package", "Made", "By", ">Objects", ">Size", "Download"],
        html! { @for package in packages.iter().rev() { tr {
            th scope="row" { (package.number) } td { (time(package.time)) } td.prose { (widgets::who(&package.who)) }
            td.number { a href=(frame.href(format_args!("/console/objects?q={}", encoded(&package.prefix())))) { (count(package.objects)) } }
            td.number { (size(package.bytes)) }
            td.whole {
                a href=(frame.href(format_args!("/v1/aips/{}", encoded(&package.aip)))) { "AIP" } " · "
                a href=(frame.href(format_args!("/v1/items/{}/dip?package={}", package.item, package.number))) { "DIP as it was" }
            }
        } } },
    )
}

fn files(frame: &Frame, files: &[ItemFile]) -> Markup {
    table(
        "Files",
        &["Path", "Health", "Format", ">Size", ">Package", "Download"],
        html! { @for file in files { tr {
            td.prose {
                a href=(frame.to("objects", file.id)) { (plain(file.path.as_str())) }
                @if let Some(source) = &file.source { br; span.muted { "converted from " (plain(source.as_str())) } }
            }
            td { @if let Some(own) = file.health { (health(own)) } }
            td { (plain(file.format_in_words())) } td.number { (size(file.size)) } td.number { (file.package) }
            td { a href=(frame.href(format_args!("/v1/objects/{}", file.id))) { "File" span.unseen { " " (plain(file.path.as_str())) } } }
        } } },
    )
}
