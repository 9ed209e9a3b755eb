//! Destroying an item, after a look at all that goes with it.

use std::sync::Arc;

use dal_core::ingest::{Item, ItemId};
use dal_core::operations::PurgeItem;
use dal_core::{Digest, ListOptions, Object, Removed, Result};
use maud::html;
use serde::Deserialize;

use super::super::{ROWS, items, objects};
use super::{Frame, Route, Subject, route};
use crate::Role;
use crate::access::Access::Whole;
use crate::background::jobs::Jobs;
use crate::http::{Acting, Form, Id, Part};
use crate::markup::{counted, plain, size};
use crate::wire::{Answer, Problem};

pub(super) fn routes() -> Vec<Route> {
    let admin = Whole(Role::Admin);
    vec![
        route("GET /console/items/{id}/purge", admin, ask, "What purging an item would destroy"),
        route("POST /console/items/{id}/purge", admin, purge, "Purge an item"),
    ]
}

async fn first_objects(acting: &Acting, item: &Item) -> Result<Vec<Object>> {
    let mut objects = Vec::new();
    for package in item.packages.iter().take(ROWS) {
        let mut options = ListOptions::prefix(package.prefix());
        (options.limit, options.removed) = (ROWS - objects.len(), Removed::Included);
        let page = acting.repository.list_page(options).await?;
        objects.extend(page.objects.into_iter().filter(|object| object.tx == Some(package.tx)));
        if objects.len() >= ROWS {
            break;
        }
    }
    Ok(objects)
}

async fn ask(acting: Acting, frame: Frame, Id(id): Id<ItemId>) -> Answer {
    let subject = Subject::new(acting, frame, id).await?;
    let Subject { acting, frame, item, .. } = &subject;
    let (all, bytes) = item
        .packages
        .iter()
        .fold((0, 0), |(all, bytes), package| (all + package.objects, bytes + package.bytes));
    let first = first_objects(acting, item).await?;
    let fields = html! {
        label { "Reason" input name="reason" required maxlength="500"; }
        p.muted { "The reason is kept for ever, so leave out anything confidential." }
        label { "Type the word purge" input name="word" required pattern="purge" autocomplete="off"; }
    };
    let content = html! {
        p.notice.bad {
            "This destroys " (counted(item.packages.len() as u64, "package")) " of the contractor " (item.contractor) " with " (counted(all, "object"))
            " and " (size(bytes)) " on every tier, and the item's description, history and published copies. It cannot be undone. "
            "To take " (plain(&item.name)) " only out of view, withdraw it."
        }
        h2 { "Packages" } (items::packages(frame, &item.packages))
        h2 { "Objects" } (objects::rows(acting, frame, &[], &first).await?)
        @if first.len() >= ROWS { p.muted { "Only the first files are listed. Open a package above to see all of its files." } }
        (subject.form("purge", fields, html! { button.danger { "Purge for good" } }))
    };
    Ok(subject.page("Purge", content))
}

#[derive(Deserialize)]
struct Order {
    seen: Digest,
    reason: String,
    word: String,
}

async fn purge(
    acting: Acting,
    frame: Frame,
    Part(jobs): Part<Arc<Jobs>>,
    Id(id): Id<ItemId>,
    Form(order): Form<Order>,
) -> Answer {
    let subject = Subject::new(acting, frame, id).await?;
    subject.require_as_seen(order.seen)?;
    if order.word != "purge" || order.reason.trim().is_empty() {
        return Err(Problem::bad_request(
            "nothing was purged: give a reason, and type the word purge",
        ));
    }
    let job =
        jobs.submit(&subject.acting.caller, PurgeItem::new(id, order.reason).into()).await?.job();
    Ok(subject.frame.redirect(format_args!("/console/jobs/{}", job.id)))
}
