//! The holdings by format.

use std::sync::Arc;

use dal_core::ingest::FormatHolding;
use dal_core::{Result, Status};
use maud::{Markup, html};

use super::survey::{Reading, Survey};
use super::widgets::{self, empty};
use super::{Frame, ROWS, Route, route};
use crate::Role;
use crate::access::Access::Whole;
use crate::http::{Acting, Part, Query};
use crate::markup::{count, plain, sentence, size, table, time};
use crate::wire::Answer;
use crate::wire::headers::encoded;

const PATH: &str = "/console/formats";

/// The formats on the overview, and the misnamed files anywhere.
const FEW: usize = 10;

/// With more objects than this, the overview leaves it to its script to ask for a count.
const COUNTED_AT_ONCE: u64 = 250;

pub(crate) type Census = Arc<Survey<Vec<FormatHolding>>>;

pub(super) fn routes() -> Vec<Route> {
    vec![route("GET /console/formats", Whole(Role::Read), page, "The holdings by format")]
}

async fn counted(census: &Census, acting: &Acting) -> Reading<Vec<FormatHolding>> {
    let repository = acting.repository.clone();
    census.read(acting.store().now(), async move { repository.formats().await }).await
}

#[derive(serde::Deserialize)]
struct Length {
    few: Option<bool>,
}

async fn page(
    acting: Acting,
    frame: Frame,
    Part(census): Part<Census>,
    Query(length): Query<Length>,
) -> Answer {
    let reading = counted(&census, &acting).await;
    let rows =
        section(&acting, &frame, &reading, if length.few.is_some() { FEW } else { 10 * ROWS })
            .await?;
    let content = html! {
        (widgets::heading(&frame, ("overview", "Overview"), "Formats", html! {}))
        (widgets::live(reading.is_under_way, rows))
    };
    Ok(frame.page("Formats", content))
}

pub(super) async fn for_overview(
    acting: &Acting,
    frame: &Frame,
    census: &Census,
    status: &Status,
) -> Result<Markup> {
    let is_small = status.objects <= COUNTED_AT_ONCE;
    let reading = if is_small { counted(census, acting).await } else { census.last() };
    Ok(html! {
        h2 { "Formats" }
        div #live data-busy[!is_small || reading.is_under_way] data-from=(frame.href(format_args!("{PATH}?few=true"))) {
            (section(acting, frame, &reading, FEW).await?)
        }
        p { a href=(frame.href(PATH)) { "See all formats" } }
    })
}

async fn section(
    acting: &Acting,
    frame: &Frame,
    reading: &Reading<Vec<FormatHolding>>,
    most: usize,
) -> Result<Markup> {
    let (when, formats) = match &reading.last {
        None => return Ok(empty("The formats have not been counted yet.")),
        Some((_, Err(error))) => {
            return Ok(
                html! { p.notice.bad { "The formats could not be counted: " (sentence(&error.to_string())) } },
            );
        }
        Some((_, Ok(formats))) if formats.is_empty() => return Ok(empty("There is no file yet.")),
        Some((when, Ok(formats))) => (when, formats),
    };
    let mut misnamed = Vec::new();
    for &id in formats.iter().flat_map(|format| &format.misnamed).take(FEW) {
        // It may have been purged since.
        misnamed.extend(acting.repository.stat(id).await.ok().map(|info| info.object));
    }
    let all_misnamed: u64 = formats.iter().map(|format| format.wrong_extensions).sum();
    Ok(html! {
        (table("Formats", &["Format", "PRONOM id", ">Files", ">Size", ">Guessed by extension"], html! { @for format in formats.iter().take(most) { (row(frame, format)) } }))
        p.muted { "Counted at " (time(*when)) ", with every version of each file." }
        @if !misnamed.is_empty() {
            h2 { "Files whose extension contradicts their content" }
            (table("Wrong extensions", &["File", "Its format"], html! { @for object in &misnamed { tr {
                td.prose { (widgets::object_link(frame, object.id, &object.name)) }
                td.prose { @if let Some(found) = &object.identification { (plain(found)) } }
            } } }))
            @if all_misnamed > misnamed.len() as u64 { p.muted { "These are the first of " (count(all_misnamed)) "." } }
        }
    })
}

fn row(frame: &Frame, format: &FormatHolding) -> Markup {
    let sought = format.puid.as_deref().or(Some(&*format.name).filter(|name| name.contains('/')));
    html! { tr {
        td.prose { @match sought {
            Some(sought) => a href=(frame.href(format_args!("/console/objects?format={}", encoded(sought)))) { (plain(&format.name)) },
            None => (plain(&format.name)),
        } }
        td { (plain(format.puid.as_deref().unwrap_or_default())) } td.number { (count(format.objects)) }
        td.number { (size(format.bytes)) } td.number { (count(format.guessed)) }
    } }
}
